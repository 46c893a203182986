"""Shifts of credit spreads and recoveries, and a book's credit after them."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xvalib.calibration.curves import QuotedCds
from xvalib.calibration.records import UnfitQuotes
from xvalib.errors import Diagnostics
from xvalib.market.curves import Curve
from xvalib.snapshot.agreements import with_proxies
from xvalib.snapshot.credit import build_credit, from_hazard_rates
from xvalib.snapshot.inputs import Inputs
from xvalib.snapshot.intensity_checks import check_shifts
from xvalib.snapshot.market_data import CreditQuotes
from xvalib.snapshot.quotes import hazard_rates
from xvalib.snapshot.shifts.shift import ALL, Shape, ShiftChecks, added, pillars_for
from xvalib.snapshot.snapshot import Snapshot

_ROUNDING = 1e-15  # of a spread or a recovery


def shift_credit(
    snapshot: Snapshot, spreads: Sequence[Shape], recoveries: Sequence[Shape], checks: ShiftChecks
) -> Snapshot:
    """Return it with those spreads and recoveries moved. `all` is every name that the book needs, and no shock.

    A proxy moves the names that use it. One of those that is named itself gets a curve of its own.
    """
    market, agreements = snapshot.market, snapshot.agreements.values
    names = with_proxies(market.credit, agreements.values(), Diagnostics()).values
    proxies = {each.terms.counterparty: each.credit_curve for each in agreements.values() if each.credit_curve}
    proxies = {name: proxy for name, proxy in proxies.items() if name not in market.credit.values}
    by_name, shocks, moves = dict[str, list[Shape]](), dict(market.shocks.values), _Moves()
    for shape in (*spreads, *recoveries):
        of_shock = shape.risk == "credit" and shape.factor in shocks
        if shape.factor in names and of_shock:
            checks.fail(shape, "factor", f'"{shape.factor}" is both a credit name and a shock. Rename the shock')
        elif shape.factor == ALL or shape.factor in names:
            by_name.setdefault(shape.factor, []).append(shape)
        elif of_shock:
            shock = shocks[shape.factor]
            recovery = float(np.mean([names[member].recovery for member in shock.members]))
            move, rates = moves.of(shock.survival.days.tolist(), [shape]), hazard_rates(shock.survival).tolist()
            rates = move.applied(rates, (recovery, recovery), shape.factor, checks)
            shocks[shape.factor] = replace(shock, survival=from_hazard_rates(move.days, rates))
        else:
            with_shocks = shape.risk == "credit"
            checks.unknown(shape, "credit name" + " or shock" * with_shocks, [*names, *(shocks if with_shocks else ())])
            continue
        if shape.factor != ALL:
            checks.note_if_idle(shape, [shape.factor])

    def shapes_of(name: str | None) -> list[Shape]:
        return [] if name is None else [*by_name.get(name, ()), *shapes_of(proxies.get(name))]

    quotes, freed = dict(market.credit.values), by_name.keys() & proxies.keys()
    for name in sorted({*quotes, *freed} if ALL in by_name else by_name):
        if name in checks.needed and (own := [*shapes_of(name), *by_name.get(ALL, ())]):
            old = _as_own(names[name], name, snapshot) if name in freed else names[name]
            quotes[name] = _shifted(old, own, moves, checks)
    if freed := freed & quotes.keys():
        snapshot = snapshot.with_agreements(
            replace(each, credit_curve=None) if each.terms.counterparty in freed else each
            for each in agreements.values()
        )
    credit = replace(market.credit, names=market.credit.names | freed, values=quotes)
    return replace(snapshot, market=replace(market, credit=credit, shocks=replace(market.shocks, values=shocks)))


def _as_own(quotes: CreditQuotes, name: str, snapshot: Snapshot) -> CreditQuotes:
    """Return a proxy's quotes as the name's own, on the CIR factor that drove it."""
    factors, link = snapshot.market.model.factors.values, quotes.link
    has_row = [each in factors and factors[each].kind.is_intensity for each in (name, quotes.owner)]
    if has_row == [False, True] and not link.factor:
        link = replace(link, factor=quotes.owner, loading=1.0)
    return replace(quotes, owner=name, link=link)


def _shifted(quotes: CreditQuotes, shapes: Sequence[Shape], moves: "_Moves", checks: ShiftChecks) -> CreditQuotes:
    name, old = quotes.owner, quotes.recovery
    spreads, recoveries = ([each for each in shapes if each.risk == risk] for risk in ("credit", "recovery"))
    recovery = old + sum(each.size for each in recoveries)
    if recoveries and not -_ROUNDING <= recovery < 1 - _ROUNDING:
        cause = f"would make the recovery of {name} {recovery:.4g}, which must be at least 0 and below 1"
        checks.fail(recoveries[0], "shift", cause)
        return quotes
    recovery, rates = max(recovery, 0.0), quotes.values
    if quotes.column == "cds_spread":
        days = np.array(quotes.days, dtype=np.int64)
        for shape in (each for each in spreads if each.is_missed_by(days)):
            checks.note(shape, "some CDS quotes are too far apart to follow a shape, and take it at their own tenors")
        values = _not_negative((quotes.values + added(spreads, days)).tolist(), spreads, name, checks)
        return replace(quotes, recovery=recovery, values=values)
    if quotes.column == "survival_probability":
        rates = hazard_rates(Curve(np.array(quotes.days), np.log(quotes.values))).tolist()
    move = moves.of(quotes.days, spreads)
    values, pillars = move.applied(rates, (old, recovery), name, checks), [quotes.pillars[n] for n in move.places]
    return replace(quotes, recovery=recovery, column="hazard_rate", days=move.days, values=values, pillars=pillars)


class _Move(NamedTuple):
    """What some shapes do to the hazard rates on some pillars."""

    shapes: Sequence[Shape]
    days: list[int]  # the pillars after it
    places: list[int]  # of the hazard rate that held up to each of those
    spreads: list[float]  # added up to each

    def applied(
        self, rates: list[float], recoveries: tuple[float, float], name: str, checks: ShiftChecks
    ) -> list[float]:
        """Return the hazard rates whose spreads at the second recovery are the shifted ones at the first."""
        if recoveries[1] == 1:
            checks.fail(self.shapes[0], "factor", f"{name} has a recovery of 1, so no hazard rate gives it a spread")
            return [rates[n] for n in self.places]
        spreads = [rates[n] * (1 - recoveries[0]) + shift for n, shift in zip(self.places, self.spreads, strict=True)]
        return [spread / (1 - recoveries[1]) for spread in _not_negative(spreads, self.shapes, name, checks)]


class _Moves:
    """Each is worked out once, as thousands of names share their pillars and their shapes."""

    def __init__(self) -> None:
        self._known: dict[tuple[tuple[int, ...], ...], _Move] = {}

    def of(self, pillars: Sequence[int], shapes: Sequence[Shape]) -> _Move:
        if (key := (tuple(pillars), tuple(map(id, shapes)))) not in self._known:
            days, readings = pillars_for(old := np.array(pillars, dtype=np.int64), shapes)
            places = np.minimum(old.searchsorted(days), len(old) - 1)
            self._known[key] = _Move(shapes, days.tolist(), places.tolist(), added(shapes, readings).tolist())
        return self._known[key]


def _not_negative(spreads: list[float], shapes: Sequence[Shape], name: str, checks: ShiftChecks) -> list[float]:
    if (lowest := min(spreads)) < -_ROUNDING and shapes:
        checks.fail(shapes[0], "shift", f"would make a spread of {name} negative: {lowest * 1e4:.4g}bp")
    return [max(spread, 0.0) for spread in spreads]


def resolve_credit(shifted: Snapshot, snapshot: Snapshot, inputs: Inputs, diagnostics: Diagnostics) -> Inputs:
    """Return the `inputs` of `snapshot` with the credit and CIR factors of `shifted`, and no trade resolved again.

    What is unchanged is the same object. The calibration keeps its old CDS quotes. Raises InputError.
    """
    sources, market, credit = shifted.sources, shifted.market, inputs.credit
    old, new = (with_proxies(s.market.credit, s.agreements.values.values(), diagnostics) for s in (snapshot, shifted))
    discount, known = inputs.market.discount_curve(sources.base_currency), dict[str, Curve]()
    cds, obligors = QuotedCds(inputs.as_of, discount), credit.obligors
    for name, obligor in obligors.items():
        if (quotes := new.values[name]) is old.values[name]:
            known[quotes.owner] = obligor.survival
        elif quotes.column == "cds_spread" and quotes.owner not in known:
            fit = replace(inputs.calibration.cds_spreads[name], quotes=np.array(quotes.values))
            with suppress(UnfitQuotes):  # the bootstrap then says why, and names the row
                known[quotes.owner], _ = cds.refit(name, replace(obligor, recovery=quotes.recovery), fit)
    names = credit.counterparties, credit.references
    credit, built = build_credit(
        sources, *names, new, market.shocks, market.model.factors, discount, diagnostics, known
    )
    diagnostics.raise_problems()

    dynamics, levels = inputs.dynamics, {each.name: (each.initial_value, each.long_run_mean) for each in built}
    if moved := {f.name for f in dynamics.intensities if levels[f.name] != (f.initial_value, f.long_run_mean)}:
        renewed = {each.name: each for each in built if each.name in moved}
        dynamics = replace(dynamics, factors=tuple(renewed.get(each.name, each) for each in dynamics.factors))
    inputs = replace(inputs, credit=credit, dynamics=dynamics)
    check_shifts(inputs, market.model.origins, diagnostics)
    diagnostics.raise_problems()
    return replace(inputs, notices=(*inputs.notices, *diagnostics.notices))


def moved_names(shifted: Snapshot, snapshot: Snapshot) -> set[str]:
    """Return the credit names whose quotes, or whose proxy's, differ between the two."""
    old, new = (with_proxies(s.market.credit, s.agreements.values.values(), Diagnostics()) for s in (snapshot, shifted))
    return {name for name, quotes in new.values.items() if quotes is not old.values[name]}


def moved_by_shocks_and_factors(shifted: Inputs, inputs: Inputs) -> set[str]:
    """Return the names that have a common shock or a CIR factor that `resolve_credit` has changed."""
    pairs = zip(shifted.dynamics.factors, inputs.dynamics.factors, strict=True)
    factors = {new.name for new, old in pairs if new is not old}
    names = {name for name, each in shifted.credit.obligors.items() if each.driver and each.driver.factor in factors}
    for new, old in zip(shifted.credit.shocks, inputs.credit.shocks, strict=True):
        if not np.array_equal(new.survival.logs, old.survival.logs) or (new.driver and new.driver.factor in factors):
            names.update(new.members)
    return names
