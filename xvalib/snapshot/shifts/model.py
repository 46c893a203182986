"""Shifts of volatilities and correlations."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from xvalib.calibration.records import SpotOptions
from xvalib.errors import name_some
from xvalib.models.correlations import SplitTable, TooManyCorrelated, correlation_matrix, inconsistent_group
from xvalib.models.factors import Factor, FactorKind
from xvalib.snapshot.market_data import ModelParameters, VolatilityQuotes
from xvalib.snapshot.shifts.shift import ALL, Shape, ShiftChecks, pillars_for
from xvalib.snapshot.snapshot import Snapshot

_ROUNDING = 1e-12  # of a correlation


def shift_volatilities(snapshot: Snapshot, shapes: Sequence[Shape], checks: ShiftChecks) -> Snapshot:
    """Return it with those factors' volatilities scaled: a fitted one's quotes, by their expiries."""
    model = snapshot.market.model
    factors, quoted = dict(model.factors.values), dict(model.volatilities.values)
    crosses = {
        pair: name
        for name, each in quoted.items()
        if isinstance(options := each.instruments, SpotOptions) and options.cross
        for pair in (options.cross, options.cross[3:] + options.cross[:3])
    }
    for shape in shapes:
        name = crosses.get(shape.factor) or _factor_named(shape.factor, model)[0]
        if name != ALL and name not in factors:
            checks.unknown(shape, "model factor", [*factors, *crosses])
            continue
        checks.note_if_idle(shape, names := list(factors) if name == ALL else [name])
        lowest = 1 + shape.at(np.append(shape.knots, 0)).min()
        for name in names:
            if lowest < 0 or (lowest == 0 and name in quoted):
                checks.fail(shape, "shift", f"would make a volatility of {name} {'negative' if lowest else 'quote 0'}")
            elif name in quoted:
                quoted[name] = _scaled_quotes(quoted[name], shape)
            elif factors[name].kind.is_intensity and len(shape.knots):
                checks.fail(shape, "tenor", f"the credit factor {name} has one volatility, and cannot take a shape")
            else:
                factors[name] = _scaled(factors[name], shape)
    volatilities = replace(model.volatilities, values=quoted)
    model = replace(model, factors=replace(model.factors, values=factors), volatilities=volatilities)
    return replace(snapshot, market=replace(snapshot.market, model=model))


def _factor_named(name: str, model: ModelParameters) -> tuple[str, float]:
    """Return the model's name for a factor, and -1 if it is a pair the other way round, or else 1."""
    inverse = model.factors.values.get(name[3:] + name[:3])
    if name not in model.factors.values and inverse is not None and inverse.kind is FactorKind.FX:
        return inverse.name, -1.0
    return name, 1.0


def _scaled_quotes(quotes: VolatilityQuotes, shape: Shape) -> VolatilityQuotes:
    options = quotes.instruments
    values = options.fit.quotes * (1 + shape.at(options.expiries))
    return replace(quotes, instruments=replace(options, fit=replace(options.fit, quotes=values, repriced=values)))


def _scaled(factor: Factor, shape: Shape) -> Factor:
    """Return it with each piece scaled by the shape. The last piece has no end."""
    last = max(factor.days.max(initial=0) + 1, shape.knots.max(initial=0))
    ends, readings = pillars_for(np.append(factor.days, last), [shape])
    volatilities = factor.volatilities[factor.days.searchsorted(ends)] * (1 + shape.at(readings))
    return replace(factor, days=ends[:-1], volatilities=volatilities)


def shift_correlations(snapshot: Snapshot, shapes: Sequence[Shape], checks: ShiftChecks) -> Snapshot:
    """Return it with those correlations moved, and never repaired. `all` is every pair that the table lists."""
    model, implied = snapshot.market.model, snapshot.sources.implied_correlations
    correlations, origins = dict(model.correlations), dict(model.correlation_origins)
    credit = {name for name, factor in model.factors.values.items() if factor.kind.is_intensity}
    moved: dict[tuple[str, str], Shape] = {}
    for shape in shapes:
        if (signs := _pairs(shape, model, checks)) is None:
            continue
        checks.note_if_idle(shape, (first for first, second in signs if second in checks.needed))
        for pair, sign in signs.items():
            if pair not in correlations and implied and not credit.isdisjoint(pair):
                correlations[pair] = _implied(pair, model, credit)
            correlations[pair] = correlations.get(pair, 0.0) + sign * shape.size
            origins[pair], moved[pair] = shape.shifts[0].origin, shape
    if beyond := [pair for pair in moved if abs(correlations[pair]) > 1 + _ROUNDING]:
        for pair in beyond:
            cause = f"would make the correlation of {pair[0]} with {pair[1]} {correlations[pair]:.4g}"
            checks.fail(moved[pair], "shift", f"{cause}, and it must be between -1 and 1")
    elif moved:
        correlations |= {pair: float(np.clip(correlations[pair], -1, 1)) for pair in moved}
        if cause := _invalidity(correlations, credit if implied else ()):
            checks.fail(next(iter(moved.values())), "shift", cause)
    origins = {pair: origin for pair, origin in origins.items() if correlations[pair]}
    model = replace(model, correlations=correlations, correlation_origins=origins)
    return replace(snapshot, market=replace(snapshot.market, model=model))


def _pairs(shape: Shape, model: ModelParameters, checks: ShiftChecks) -> dict[tuple[str, str], float] | None:
    """Return the pairs of factors that a row names, each with the sign of its shift; None if the row is at fault."""
    if shape.factor == ALL:
        return dict.fromkeys(model.correlations, 1.0)
    named = sorted(_factor_named(part.strip(), model) for part in shape.factor.split("|"))
    if len(named) != 2 or named[0][0] == named[1][0]:
        checks.fail(shape, "factor", "needs two different factors with | between them, as in EUR|USD")
        return None
    for name in (unknown := [name for name, _ in named if name not in model.factors.values]):
        checks.unknown(shape, "model factor", model.factors.values, name)
    return None if unknown else {(named[0][0], named[1][0]): named[0][1] * named[1][1]}


def _implied(pair: tuple[str, str], model: ModelParameters, credit: Collection[str]) -> float:
    """Return the correlation of a pair that is not listed, through the market factors that each follows."""
    market, followers = sorted(model.factors.values.keys() - credit), sorted(set(pair).intersection(credit))
    table = SplitTable.of(market, followers, model.correlations, implied=True)
    first, second = (np.concatenate([table.market_root, table.loadings])[[*market, *followers].index(n)] for n in pair)
    return float(first @ second)


def _invalidity(correlations: dict[tuple[str, str], float], implied: Collection[str]) -> str:
    """Return why the correlations cannot all hold, or nothing. The unlisted ones of the factors `implied` are so."""
    names = sorted({name for pair in correlations for name in pair})
    market, followers = [name for name in names if name not in implied], [name for name in names if name in implied]
    try:
        group = [market[n] for n in inconsistent_group(correlation_matrix(market, correlations))]
        if followers and not group:
            residuals = SplitTable.of(market, followers, correlations, implied=True).residuals
            group = [followers[n] for n in inconsistent_group(residuals)]
    except TooManyCorrelated as error:
        return str(error)
    cause = f"the correlations of {name_some(group, 30)} could not all hold: their matrix is not positive semi-definite"
    return cause if group else ""
