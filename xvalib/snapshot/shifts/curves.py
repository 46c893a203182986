"""Shifts of zero rates and of funding spreads, and the curves that are fitted on the shifted ones."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from xvalib.arrays import Floats
from xvalib.calibration.curves import refit_curves
from xvalib.calibration.futures import ROUNDS, with_convexity
from xvalib.calibration.records import Misfit, ParRates, UnfitQuotes
from xvalib.market.curves import DAYS_PER_YEAR, Curve
from xvalib.market.forwards import InflationIndex, of_kind, requoted
from xvalib.products.basis_swaps import UnreachableBasis, fit_discount_curve
from xvalib.settings import Bank, Spread, TermSpread
from xvalib.snapshot.market_data import MarketData
from xvalib.snapshot.model import short_rate_alone
from xvalib.snapshot.shifts.shift import ALL, Shape, ShiftChecks, added, pillars_for
from xvalib.snapshot.snapshot import Snapshot, strip_ends

_ROUNDING = 1e-15  # of a spread
_BENT = 0.25  # of a shape's largest shift: how far a curve may stray from it between two pillars, with no notice
_STRAYS = "some curves take a shape at their pillars, and are far from it between. Add pillars"


def shift_rates(snapshot: Snapshot, shapes: Sequence[Shape], checks: ShiftChecks) -> Snapshot:
    """Return it with those curves given by their shifted zero rates. Any other keeps its quotes. Raises UnfitQuotes.

    An inflation index moves only by its own name.
    """
    indices, moves = of_kind(snapshot.market.forwards.values, InflationIndex), dict[str, list[Shape]]()
    quotes = {each.factor: _inflation(indices[each.factor], each, checks) for each in shapes if each.factor in indices}
    market = replace(snapshot.market, forwards=requoted(snapshot.market.forwards, quotes))
    curves, currencies = market.curves.catalogue.values, curve_currencies(snapshot)
    for shape in (each for each in shapes if each.factor not in indices):
        names = [name for name in curves if shape.factor in (ALL, currencies[name])]
        if not (names := [shape.factor] if shape.factor in curves else names):
            checks.unknown(shape, "curve or currency", [*curves, *indices, *filter(None, currencies.values())])
            continue
        checks.note_if_idle(shape, names)
        for name in names:
            moves.setdefault(name, []).append(shape)
        if len(shape.knots) and any(_strays(curves[name], shape) for name in names if name in checks.needed):
            checks.note(shape, _STRAYS)

    def unmoved(by_curve: dict) -> dict:
        return {name: each for name, each in by_curve.items() if name not in moves}

    own = market.curves
    own = replace(own, par_rates=unmoved(own.par_rates), basis=unmoved(own.basis), basis_swaps=unmoved(own.basis_swaps))
    given = {name: _shifted(curves[name], each) for name, each in moves.items()}
    return replace(snapshot, market=_refitted(replace(market, curves=own), given, {}, snapshot.sources.as_of))


def _inflation(index: InflationIndex, shape: Shape, checks: ShiftChecks) -> Floats:
    """Return the shifted rates of an index's swaps."""
    checks.note_if_idle(shape, [shape.factor])
    if shape.is_missed_by(index.days):
        checks.note(shape, _STRAYS)
    if (rates := index.quotes + shape.at(index.days)).min() <= -1.0:
        checks.fail(shape, "shift", f"would take an inflation rate of {shape.factor} to -100% or less")
    return rates


def curve_currencies(snapshot: Snapshot) -> dict[str, str]:
    """Return each curve's currency: that which it discounts, funds, projects or pays on collateral; or else blank."""
    sources, base = snapshot.sources, snapshot.sources.base_currency
    known = {name: name[:3] for name in snapshot.market.curves.catalogue.values if name[3:4] == "-"}
    sets = [each.terms for each in snapshot.agreements.values.values()]
    known = {each.collateral_index: each.csa_currency or base for each in sets} | known
    known |= {name: index.currency for name, index in snapshot.market.indices.own.items()}
    known |= dict.fromkeys(sources.funding_curves.values(), base)
    known |= {name: currency for currency, name in sources.discounting.items()}
    return {name: known.get(name, "") for name in snapshot.market.curves.catalogue.values}


def _shifted(curve: Curve, shapes: Sequence[Shape]) -> Curve:
    days = pillars_for(curve.days, shapes).days
    return Curve(days, curve.log_at(days) - added(shapes, days) * days / DAYS_PER_YEAR)


def _strays(curve: Curve, shape: Shape) -> bool:
    """Return whether the shift of a zero rate, somewhere up to the last pillar, is far from the shape."""
    days = np.arange(1, curve.days[-1] + 1)
    shifts = (curve.log_at(days) - _shifted(curve, [shape]).log_at(days)) * DAYS_PER_YEAR / days
    return bool(np.abs(shifts - shape.at(days)).max() > _BENT * np.abs(shape.at(shape.knots)).max() + 1e-12)


def _refitted(
    market: MarketData, given: Mapping[str, Curve], quoted: Mapping[str, ParRates], as_of: date
) -> MarketData:
    """Return the market with these curves and quotes, and all that rests on them fitted again."""
    own, old = market.curves, market.curves.catalogue.values
    curves, par_rates = {**old, **given}, {**own.par_rates, **quoted}
    moved = refit_curves(curves, par_rates, {*given, *quoted})
    left = dict(own.basis)
    while ready := [name for name, needs in left.items() if left.keys().isdisjoint(needs)]:
        for name in (name for name in ready if moved.intersection(left.pop(name))):
            swaps, (*projections, other) = own.basis_swaps[name], (curves[each] for each in own.basis[name])
            histories = [market.fixings.values.get(index.name, {}) for index in swaps.indices]
            try:
                curves[name] = fit_discount_curve(swaps, as_of, projections, other, histories)
            except UnreachableBasis as error:
                at = str(swaps.maturities[error.position])
                raise UnfitQuotes([Misfit(name, error.position, at, "no discount factor reprices it")]) from None
            moved.add(name)
    fx = dict(market.fx.values)
    for pair in (pair for pair in fx if pair[:3] in own.value_dates):  # whose quote is for a later day, and is held
        logs = (n * (curves[name].log_at(day) - old[name].log_at(day)) for name, day, n in own.value_dates[pair[:3]])
        fx[pair] *= math.exp(sum(logs))
    own = replace(own, catalogue=replace(own.catalogue, values=curves), par_rates=par_rates)
    return replace(market, curves=own, fx=replace(market.fx, values=fx))


def with_convexities(snapshot: Snapshot) -> Snapshot:
    """Return it with its futures at the convexity of its own model. Raises UnfitQuotes."""
    sources, market = snapshot.sources, snapshot.market
    names = [name for name, par in market.curves.par_rates.items() if par.futures is not None]
    end = strip_ends(snapshot)
    for _ in range(ROUNDS):
        old, rates = market.curves.par_rates, {n[:3]: short_rate_alone(n[:3], market, sources, end) for n in names}
        new = {name: with_convexity(old[name], rate) for name in names if (rate := rates[name[:3]])}
        if not (stale := {name: par for name, par in new.items() if par is not old[name]}):
            return replace(snapshot, market=market)
        market = _refitted(market, {}, stale, sources.as_of)
    raise UnfitQuotes([Misfit(names[0], 0, "futures", "their convexity and the volatility do not settle")])


def shift_funding(
    snapshot: Snapshot, bank: Bank, shapes: Sequence[Shape], checks: ShiftChecks
) -> tuple[Snapshot, Bank]:
    """Return both with every funding spread shifted. A funding curve is copied first, as trades may use it too."""
    for shape in (each for each in shapes if each.factor != ALL):
        checks.fail(shape, "factor", f'must be "{ALL}": the shift applies to all the funding spreads of the bank')
    if (found := next((each for each in shapes if each.factor == ALL), None)) is None:
        return snapshot, bank
    shape, posts = found, any(each.terms.im in ("post", "both") for each in snapshot.agreements.values.values())
    flat = {"borrowing_spread": bank.borrowing_spread, "lending_spread": bank.lending_spread}
    flat["im_funding_spread"] = bank.im_funding_spread if posts else None
    changes: dict = {key: value + shape.size for key, value in flat.items() if value is not None}
    if len(shape.knots) and changes:
        checks.fail(shape, "tenor", f"bank.{min(changes)} is one number, and cannot take a shape. Leave it blank")
    changes["funding_spread"] = spread = _shifted_spread(bank.funding_spread, shape)
    forwards = (
        np.diff(np.multiply(spread.days, spread.spreads), prepend=0) if isinstance(spread, TermSpread) else spread
    )
    for key, lowest in (
        ("funding_spread", np.min(forwards)),
        ("im_funding_spread", changes.get("im_funding_spread", 0)),
    ):
        if lowest < -_ROUNDING:
            checks.fail(shape, "shift", f"would make bank.{key} negative")

    catalogue, keys = snapshot.market.curves.catalogue, dict(snapshot.sources.funding_curves)
    curves = dict(catalogue.values)
    for key, name in {"borrowing_curve": bank.borrowing_curve, "lending_curve": bank.lending_curve}.items():
        if name in catalogue.values:
            changes[key] = keys[f"shifted {key}"] = copied = f"{name}\n(shifted)"  # no table has such a name
            curves[copied] = _shifted(catalogue.values[name], [shape])
    own = replace(snapshot.market.curves, catalogue=replace(catalogue, names=frozenset(curves), values=curves))
    market, sources = replace(snapshot.market, curves=own), replace(snapshot.sources, funding_curves=keys)
    return replace(snapshot, market=market, sources=sources), replace(bank, **changes)


def _shifted_spread(spread: Spread, shape: Shape) -> Spread:
    if isinstance(spread, TermSpread):
        curve = Curve(np.array(spread.days), -np.multiply(spread.days, spread.spreads) / DAYS_PER_YEAR)
    elif len(shape.knots):
        days = np.maximum(shape.knots[-1:], 1)
        curve = Curve(days, -spread * days / DAYS_PER_YEAR)
    else:
        return spread + shape.size
    curve = _shifted(curve, [shape])
    return TermSpread(tuple(curve.days.tolist()), tuple((-curve.logs / curve.days * DAYS_PER_YEAR).tolist()))
