"""Shifts of credit spreads and recoveries, and a book's credit after them."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from xvalib.arrays import Floats, Ints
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
from xvalib.snapshot.shifts.shift import ALL, Shape, ShiftChecks, added, with_missed_knots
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
    by_name, shocks = dict[str, list[Shape]](), dict(market.shocks.values)
    for shape in (*spreads, *recoveries):
        of_shock = shape.shifts[0].risk == "credit" and shape.factor in shocks
        if shape.factor in names and of_shock:
            checks.fail(shape, "factor", f'"{shape.factor}" is both a credit name and a shock. Rename the shock')
        elif shape.factor == ALL or shape.factor in names:
            by_name.setdefault(shape.factor, []).append(shape)
        elif of_shock:
            shock = shocks[shape.factor]
            recovery = float(np.mean([names[member].recovery for member in shock.members]))
            if found := _shifted_hazards(shock.survival, (recovery, recovery), [shape], shape.factor, checks):
                shocks[shape.factor] = replace(shock, survival=from_hazard_rates(found[0].tolist(), found[1].tolist()))
        else:
            with_shocks = shape.shifts[0].risk == "credit"
            checks.unknown(shape, "credit name" + " or shock" * with_shocks, [*names, *(shocks if with_shocks else ())])
            continue
        if shape.factor != ALL:
            checks.note_if_idle(shape, [shape.factor])

    def shapes_of(name: str | None) -> list[Shape]:
        return [] if name is None else [*by_name.get(name, ()), *shapes_of(proxies.get(name))]

    quotes, freed = dict(market.credit.values), by_name.keys() & proxies.keys()
    for name in sorted({*quotes, *freed}):
        if name in checks.needed and (own := [*shapes_of(name), *by_name.get(ALL, ())]):
            old = _as_own(names[name], name, snapshot) if name in freed else names[name]
            quotes[name] = _shifted(old, own, checks)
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


def _shifted(quotes: CreditQuotes, shapes: Sequence[Shape], checks: ShiftChecks) -> CreditQuotes:
    name, days = quotes.owner, np.array(quotes.days, dtype=np.int64)
    spreads, recoveries = ([each for each in shapes if each.shifts[0].risk == risk] for risk in ("credit", "recovery"))
    recovery = quotes.recovery + sum(each.size for each in recoveries)
    if recoveries and not -_ROUNDING <= recovery < 1 - _ROUNDING:
        cause = f"would make the recovery of {name} {recovery:.4g}, which must be at least 0 and below 1"
        checks.fail(recoveries[0], "shift", cause)
        return quotes
    recovery = max(recovery, 0.0)
    if quotes.column == "cds_spread":
        for shape in (each for each in spreads if len(each.missed_by(days))):
            checks.note(shape, "some CDS quotes are too far apart to follow a shape, and take it at their own tenors")
        values = _not_negative(quotes.values + added(spreads, days), spreads, name, checks)
        return replace(quotes, recovery=recovery, values=values.tolist())
    by_rates = quotes.column == "hazard_rate"
    curve = from_hazard_rates(quotes.days, quotes.values) if by_rates else Curve(days, np.log(quotes.values))
    if (found := _shifted_hazards(curve, (quotes.recovery, recovery), spreads, name, checks)) is None:
        return quotes
    pillars = [quotes.pillars[n] for n in np.minimum(days.searchsorted(found[0]), len(days) - 1)]
    own = {"days": found[0].tolist(), "values": found[1].tolist(), "pillars": pillars}
    return replace(quotes, recovery=recovery, column="hazard_rate", **own)


def _shifted_hazards(
    survival: Curve, recoveries: tuple[float, float], shapes: Sequence[Shape], name: str, checks: ShiftChecks
) -> tuple[Ints, Floats] | None:
    """Return pillars, and the hazard rate up to each whose spread at the second recovery is the shifted one."""
    if recoveries[1] == 1:
        checks.fail(shapes[0], "factor", f"{name} has a recovery of 1, so no hazard rate gives it a spread")
        return None
    days = with_missed_knots(survival.days, shapes)
    rates = hazard_rates(survival)[np.minimum(survival.days.searchsorted(days), len(survival.days) - 1)]
    spreads = _not_negative(rates * (1 - recoveries[0]) + added(shapes, days), shapes, name, checks)
    return days, spreads / (1 - recoveries[1])


def _not_negative(spreads: Floats, shapes: Sequence[Shape], name: str, checks: ShiftChecks) -> Floats:
    if (lowest := spreads.min()) < -_ROUNDING and shapes:
        checks.fail(shapes[0], "shift", f"would make a spread of {name} negative: {lowest * 1e4:.4g}bp")
    return np.maximum(spreads, 0.0)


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
