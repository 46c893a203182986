"""XVA attribution: the snapshots between two runs, each differing from the one before it by a single cause."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from xvalib.models.gaussian import GaussianModel
from xvalib.simulation.dates import timeline_of
from xvalib.snapshot.agreements import Agreement
from xvalib.snapshot.entities import RegulatoryTables
from xvalib.snapshot.inputs import Inputs
from xvalib.snapshot.market_data import MarketData
from xvalib.snapshot.snapshot import Snapshot
from xvalib.store.keys import fingerprint
from xvalib.studies.market_moves import MarketMove


def attribution_steps(before: Snapshot, now: Snapshot) -> Iterator[tuple[str, Snapshot]]:
    """Yield each cause, and the snapshot after it. The last is `now` itself. Most that change nothing are left out.

    Ended trades go first, as today's market may lack their curves. The market moves one kind of risk at a time.
    """
    ids, agreements = {trade.book_id for trade in now.trades}, now.agreements.values
    kept = before.select(lambda trade: trade.book_id in ids, before.agreements.names & agreements.keys())
    if (len(kept.trades), kept.agreements.names) != (len(before.trades), before.agreements.names):
        yield "ended_trades", kept
    called = [each.with_balances_of(agreements[name]) for name, each in kept.agreements.values.items()]
    arrived = replace(now, trades=kept.trades, market=_with_former_names(now, kept)).with_agreements(called)
    held, rated, hedged = _regulatory_tables(kept, now)
    arrived = replace(arrived, regulatory=rated)
    move = MarketMove(kept, replace(arrived, agreements=kept.agreements, regulatory=held))
    kinds = move.moved()
    if "other_market" not in kinds and not (held is rated and _agree(called, kept.agreements.values)):
        kinds.append("other_market")
    # Whatever is found to have moved, the last of these steps is the new market to the letter.
    causes = ["time", *kinds] if before.sources.as_of < now.sources.as_of else kinds or ["other_market"]
    for count, cause in enumerate(causes[:-1], 1):
        yield cause, move.after(causes[:count])
    yield causes[-1], arrived
    if _agree(called, agreements):
        yield "new_trades", now
    else:
        traded = replace(now, market=arrived.market).with_agreements([*agreements.values(), *called])
        hedged = hedged and hedged.without_hedges_of(_clients(now) - _clients(traded))
        yield (
            "new_trades",
            replace(traded, regulatory=hedged),
        )
        yield "agreements", now


def _regulatory_tables(kept: Snapshot, now: Snapshot) -> list[RegulatoryTables | None]:
    """Return those before the other market, after it, and after the new trades. Each has the names of both runs.

    Ratings, weights and the calibration of SIMM move with the other market, and hedges of CVA with the trades.
    """
    if (old := kept.regulatory) is None or (new := now.regulatory) is None:
        return [now.regulatory] * 3
    held, hedged = old.with_names_of(new), new.with_names_of(old)
    same = old.same_terms(new) and fingerprint(old.simm_calibration) == fingerprint(new.simm_calibration)
    rated = replace(hedged, hedges=old.hedges, simm_calibration=new.simm_calibration or old.simm_calibration)
    return [held, held if same else rated, hedged]


def _clients(snapshot: Snapshot) -> set[str]:
    return {each.terms.counterparty for each in snapshot.agreements.values.values()}


def _agree(some: Iterable[Agreement], others: Mapping[str, Agreement]) -> bool:
    """Return whether each has the terms, the proxy and the groups of the other one of its name."""
    pairs = ((each, others[each.terms.name]) for each in some)
    return all((a.terms, a.credit_curve, a.groups) == (b.terms, b.credit_curve, b.groups) for a, b in pairs)


def _with_former_names(now: Snapshot, kept: Snapshot) -> MarketData:
    """Return the new market, with the old credit of any name that it lacks and an old agreement needs."""
    credit, old = now.market.credit, kept.market.credit.values
    needed = {each.credit_curve or each.terms.counterparty for each in kept.agreements.values.values()}
    former = {name: replace(old[name], standard=False) for name in sorted(needed - credit.names) if name in old}
    credit = replace(credit, names=credit.names.union(former), values=credit.values | former)
    return replace(now.market, credit=credit) if former else now.market


def share_random_numbers(one: Inputs, other: Inputs, sampler: str) -> bool:
    """Return whether the factors that two runs have in common take the same draws.

    They do unless the model table's rows differ.
    """
    if sampler == "direct":  # which numbers its draws by the simulated factors and dates
        return _direct_draws(one) == _direct_draws(other)
    first, second = (_draws_by_factor(each, sampler in ("sobol", "rqmc")) for each in (one, other))
    return all(first[name] == second[name] for name in first.keys() & second.keys())


def _direct_draws(inputs: Inputs) -> tuple[list[str], int]:
    return [factor.name for factor in inputs.dynamics.factors], len(timeline_of(inputs).days)


def _draws_by_factor(inputs: Inputs, sobol: bool) -> dict[str, object]:
    model = GaussianModel(inputs.dynamics)
    motions = model.motions
    draws: dict[str, object] = {}
    for row, factor in enumerate(model.factors):
        driving = motions.loadings.row(row)[0]
        names, places = [motions.names[n] for n in driving], motions.places[driving].tolist()
        draws[factor.name] = (names, places, motions.factors, motions.rates) if sobol else names
    return draws
