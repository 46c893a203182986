"""XVA attribution: the snapshots between two runs, each differing from the one before it by a single cause."""

from collections.abc import Iterator

from xvalib.models.gaussian import GaussianModel
from xvalib.simulation.dates import timeline_of
from xvalib.snapshot.inputs import Inputs
from xvalib.snapshot.snapshot import Snapshot


def attribution_steps(before: Snapshot, now: Snapshot) -> Iterator[tuple[str, Snapshot]]:
    """Yield each cause, and the snapshot after it. What is then left to reach `now` is the change of agreements.

    Ended trades go first, as today's market may lack their curves. If none has ended, that step is left out.
    """
    ids, agreements = {trade.book_id for trade in now.trades}, now.agreements.values
    kept = before.select(lambda trade: trade.book_id in ids, before.agreements.names & agreements.keys())
    if (len(kept.trades), kept.agreements.names) != (len(before.trades), before.agreements.names):
        yield "ended_trades", kept
    yield "time", kept.roll(now)
    called = [each.with_balances_of(agreements[name]) for name, each in kept.agreements.values.items()]
    yield "market", now.select(netting_sets=()).add(kept.trades, called)
    yield "new_trades", now.with_agreements([*agreements.values(), *called])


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
