"""The inputs after some quotes have moved. What no bump reaches is shared with the original, as the same object."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from xvalib.arrays import Floats
from xvalib.calibration.curves import QuotedCds, refit_curves
from xvalib.calibration.futures import ROUNDS, with_convexity
from xvalib.calibration.matrices import interpolated
from xvalib.calibration.records import FittedQuotes, Misfit, ParRates, UnfitQuotes
from xvalib.calibration.volatilities import fit_volatilities, moved_smiles, repriced_swaptions
from xvalib.market.curves import DAYS_PER_YEAR, Curve
from xvalib.models.credit import Credit, Obligor
from xvalib.snapshot.inputs import Inputs
from xvalib.snapshot.intensity_checks import ROUNDING
from xvalib.snapshot.quotes import Quote, hazard_rates, zero_rates

Moves = dict[str, list[Quote]]  # by name

_PARTS = {
    "par_rate": "curves", "zero_rate": "curves", "spot": "spots", "cds_spread": "names", "hazard_rate": "names",
    "shock_hazard_rate": "shocks", "normal_volatility": "model", "lognormal_volatility": "model",
    "model_volatility": "model", "price": "forwards", "inflation_rate": "forwards",
}  # fmt: skip
_EXCEEDED = "the common shocks of {} would exceed its whole hazard rate"


def refit(inputs: Inputs, bumped: Iterable[Quote], *, hold_volatilities: bool = False) -> Inputs:
    """Return the inputs with some of `list_quotes(inputs)` at new values. The others are held, and fitted again.

    A curve moves the volatilities that its swaptions imply, and so the scenarios; `hold_volatilities` holds the
    model's volatilities in place of those quotes. The parameters of a CIR factor are always held, and its shift
    takes a credit bump. A volatility moves the convexity of futures, and so their curve.
    Raises UnfitQuotes if no model has the new quotes.
    """
    moves: dict[str, Moves] = defaultdict(dict)
    for quote in bumped:
        others = moves[_PARTS[quote.kind]].setdefault(quote.factor, [])
        if any(each.position == quote.position for each in others):
            raise ValueError(f"{quote.factor} {quote.bucket} is bumped twice")
        _check_value(quote)
        others.append(quote)
    inputs, moved = _move_curves(before := inputs, moves["curves"])
    inputs = _move_model(inputs, moves["model"], moved, hold_volatilities)
    if inputs.dynamics is not before.dynamics:
        inputs, adjusted = _move_convexities(inputs, hold_volatilities)
        moved |= adjusted
    inputs = _move_smiles(_move_spots(_move_value_dates(inputs, before, moved), moves["spots"], before))
    return _move_credit(_move_forwards(inputs, moves["forwards"]), moves["names"], moves["shocks"], moved)


def with_rates_added(inputs: Inputs, added: Mapping[str, Curve]) -> Inputs:
    """Return the inputs with some curves' discount factors times these, as `refit` with `hold_volatilities` would.

    Those curves gain the pillars of what is added, and lose their own quotes.
    """
    curves, calibration = inputs.market.curves | inputs.calibration.curves, inputs.calibration
    curves |= {name: product_of(curves[name], each) for name, each in added.items()}
    par_rates = {name: each for name, each in calibration.par_rates.items() if name not in added}
    moved, names = _refit_curves(inputs, curves, par_rates, set(added))
    moved = _move_smiles(_move_value_dates(_move_model(moved, {}, names, True), inputs, names))
    return _move_credit(moved, {}, {}, names)


def with_hazards_added(inputs: Inputs, added: Mapping[str, Curve]) -> Inputs:
    """Return the inputs with some names' survival probabilities times these. Their own shocks take the change."""
    obligors = inputs.credit.obligors
    obligors |= {
        name: replace(obligors[name], survival=product_of(obligors[name].survival, each))
        for name, each in added.items()
    }
    spreads = {name: each for name, each in inputs.calibration.cds_spreads.items() if name not in added}
    calibration = replace(inputs.calibration, cds_spreads=spreads)
    return replace(inputs, credit=_with_obligors(inputs.credit, obligors), calibration=calibration)


def product_of(curve: Curve, other: Curve) -> Curve:
    """Return the product of two curves on every day, with the pillars of both."""
    days = np.union1d(curve.days, other.days)
    return Curve(days, curve.log_at(days) + other.log_at(days))


def _check_value(quote: Quote) -> None:
    if not math.isfinite(quote.value):
        raise _unfit(quote, f"it is {quote.value}")
    is_rate = _PARTS[quote.kind] == "curves" or quote.kind == "inflation_rate"
    if (quote.value < 0 and not is_rate) or (quote.value == 0 and quote.is_price):
        raise _unfit(quote, f"a {quote.kind} cannot be {quote.value:g}")


def _move_curves(inputs: Inputs, moves: Moves) -> tuple[Inputs, set[str]]:
    """Return the moved inputs, and the names of the curves that moved."""
    if not moves:
        return inputs, set()
    market, calibration = inputs.market, inputs.calibration
    curves, par_rates, moved = market.curves | calibration.curves, dict(calibration.par_rates), set(moves)
    for name, quotes in moves.items():
        if given := [quote for quote in quotes if quote.kind == "zero_rate"]:
            curve, rates = curves[name], zero_rates(curves[name])
            curves[name] = Curve(curve.days, curve.logs - (_set(rates, given) - rates) * curve.days / DAYS_PER_YEAR)
        if quoted := [quote for quote in quotes if quote.kind == "par_rate"]:
            par = par_rates[name]
            by_swap = [replace(quote, position=par.pillars.tolist().index(quote.position)) for quote in quoted]
            par_rates[name] = replace(par, fit=_requoted(par.fit, by_swap))
    return _refit_curves(inputs, curves, par_rates, moved)


def _refit_curves(
    inputs: Inputs, curves: dict[str, Curve], par_rates: dict[str, ParRates], stale: set[str]
) -> tuple[Inputs, set[str]]:
    """Return the inputs with the `stale` curves, and those that they discount, fitted again; and all their names."""
    market, calibration, moved = inputs.market, inputs.calibration, refit_curves(curves, par_rates, stale)
    market = replace(market, curves={name: curves[name] for name in market.curves})
    calibration = replace(calibration, par_rates=par_rates, curves={name: curves[name] for name in calibration.curves})
    return replace(inputs, market=market, calibration=calibration), moved


def _move_convexities(inputs: Inputs, hold: bool) -> tuple[Inputs, set[str]]:
    """Return the inputs with futures at the convexity of the moved model, and the names of the curves that moved."""
    moved: set[str] = set()
    for _ in range(ROUNDS):
        rates = {name: own for name in inputs.market.fx if (own := inputs.dynamics.short_rate(name))}
        old = inputs.calibration.par_rates
        new = {name: with_convexity(par, rates[name[:3]]) if name[:3] in rates else par for name, par in old.items()}
        if not (stale := {name for name in old if new[name] is not old[name]}):
            return inputs, moved
        inputs, stale = _refit_curves(inputs, inputs.market.curves | inputs.calibration.curves, new, stale)
        inputs, moved = _move_model(inputs, {}, stale, hold), moved | stale
    raise UnfitQuotes([Misfit(min(moved), 0, "futures", "their convexity and the volatility do not settle")])


def _move_value_dates(inputs: Inputs, before: Inputs, moved: set[str]) -> Inputs:
    """Return the inputs with today's FX rates such that, on the moved curves, those for the value dates are held."""
    new, old = (each.market.curves | each.calibration.curves for each in (inputs, before))
    fx = {
        currency: inputs.market.fx[currency] * math.exp(sum(logs))
        for currency, discounts in inputs.calibration.value_dates.items()
        if (
            logs := [n * (new[name].log_at(day) - old[name].log_at(day)) for name, day, n in discounts if name in moved]
        )
    }
    return replace(inputs, market=replace(inputs.market, fx=inputs.market.fx | fx)) if fx else inputs


def _move_spots(inputs: Inputs, moves: Moves, before: Inputs) -> Inputs:
    """Return the moved inputs. No volatility but that of a smile depends on a spot."""
    if not moves:
        return inputs
    fx, equities = dict(inputs.market.fx), dict(inputs.market.equities)
    currencies = {currency + inputs.market.base_currency: currency for currency in fx}
    for name, (quote,) in moves.items():
        if quote.risk == "fx_delta":
            fx[currencies[name]] = quote.value * (fx[currencies[name]] / before.market.fx[currencies[name]])
        else:
            equities[name] = replace(equities[name], spot=quote.value)
    return replace(inputs, market=replace(inputs.market, fx=fx, equities=equities))


def _move_forwards(inputs: Inputs, moves: Moves) -> Inputs:
    old = inputs.market.forwards
    moved = {name: replace(old[name], quotes=_set(old[name].quotes, quotes)) for name, quotes in moves.items()}
    return replace(inputs, market=replace(inputs.market, forwards=old | moved)) if moved else inputs


def _move_smiles(inputs: Inputs) -> Inputs:
    """Return the inputs with each smile's quotes held, at their own strikes or deltas, in a moved market."""
    if not (stale := moved_smiles(inputs.dynamics, inputs.market, inputs.calibration)):
        return inputs
    dynamics, calibration = fit_volatilities(inputs.dynamics, inputs.market, inputs.calibration, stale)
    return replace(inputs, dynamics=dynamics, calibration=calibration)


def _move_model(inputs: Inputs, moves: Moves, curves: set[str], hold: bool) -> Inputs:
    market, calibration, dynamics = inputs.market, inputs.calibration, inputs.dynamics
    swaptions, options = dict(calibration.swaptions), dict(calibration.spot_options)
    drifted = {name for name, each in swaptions.items() if {each.index, market.discounting[name]} & curves}
    if not moves and not drifted:
        return inputs
    factors = {factor.name: factor for factor in dynamics.factors}
    matrices, crosses = dict(calibration.matrices), {each.cross: name for name, each in options.items()}
    moves = {crosses.get(name, name): quotes for name, quotes in moves.items()}
    for name, quotes in moves.items():
        if name in matrices:
            cells = matrices[name].cells
            matrices[name] = replace(matrices[name], cells=replace(cells, fit=_requoted(cells.fit, quotes)))
            swaptions[name] = interpolated(swaptions[name], matrices[name])
        elif name in swaptions:
            swaptions[name] = replace(swaptions[name], fit=_requoted(swaptions[name].fit, quotes))
        elif name in options:
            options[name] = replace(options[name], fit=_requoted(options[name].fit, quotes))
        else:
            factors[name] = replace(factors[name], volatilities=_set(factors[name].volatilities, quotes))
    calibration = replace(calibration, swaptions=swaptions, spot_options=options, matrices=matrices)
    for name in drifted - moves.keys() if hold else ():
        calibration = repriced_swaptions(dynamics, name, market, calibration)
    if stale := set(moves) if hold else drifted | moves.keys():
        dynamics = replace(dynamics, factors=tuple(factors.values()))
        dynamics, calibration = fit_volatilities(dynamics, market, calibration, stale)
    return replace(inputs, dynamics=dynamics, calibration=calibration)


def _move_credit(inputs: Inputs, names: Moves, shocks: Moves, curves: set[str]) -> Inputs:
    market, credit, spreads = inputs.market, inputs.credit, dict(inputs.calibration.cds_spreads)
    stale = {*names, *(spreads if market.discounting[market.base_currency] in curves else ())}
    if not stale and not shocks:
        return inputs
    obligors, cds = credit.obligors, QuotedCds(inputs.as_of, market.discount_curve(market.base_currency))
    for name in sorted(stale):
        if name in spreads:
            survival, spreads[name] = cds.refit(name, obligors[name], _requoted(spreads[name], names.get(name, [])))
        else:
            survival = _with_hazard_rates(obligors[name].survival, names[name])
        obligors[name] = replace(obligors[name], survival=survival)
    common = {shock.name: shock for shock in credit.shocks}
    for name, quotes in shocks.items():
        common[name] = replace(common[name], survival=_with_hazard_rates(common[name].survival, quotes))
    credit = replace(_with_obligors(credit, obligors), shocks=tuple(common.values()))
    culprits = {member: shocks[each.name] for each in credit.shocks if each.name in shocks for member in each.members}
    if culprit := _first_exceeded(credit, culprits | names):
        raise _unfit((culprits | names)[culprit][0], _EXCEEDED.format(culprit))
    return replace(inputs, credit=credit, calibration=replace(inputs.calibration, cds_spreads=spreads))


def with_recoveries(inputs: Inputs, shifts: Mapping[str, float]) -> Inputs:
    """Return the inputs with these amounts added to some names' recoveries, at unchanged spreads.

    A name's spreads are its CDS quotes, or else its hazard rates times `1 - R`. Raises UnfitQuotes.
    """
    market, obligors, spreads = inputs.market, inputs.credit.obligors, dict(inputs.calibration.cds_spreads)
    cds = QuotedCds(inputs.as_of, market.discount_curve(market.base_currency))
    for name, shift in shifts.items():
        old, recovery = obligors[name], obligors[name].recovery + shift
        if not (0 <= recovery < 1 and old.recovery < 1):
            raise UnfitQuotes([Misfit(name, 0, "recovery", f"it cannot go from {old.recovery:g} to {recovery:g}")])
        scaled = Curve(old.survival.days, old.survival.logs * (1 - old.recovery) / (1 - recovery))
        obligors[name] = replace(old, recovery=recovery, survival=scaled)
        if name in spreads:
            survival, spreads[name] = cds.refit(name, obligors[name], spreads[name])
            obligors[name] = replace(obligors[name], survival=survival)
    credit = _with_obligors(inputs.credit, obligors)
    if culprit := _first_exceeded(credit, shifts):
        raise UnfitQuotes([Misfit(culprit, 0, "recovery", _EXCEEDED.format(culprit))])
    return replace(inputs, credit=credit, calibration=replace(inputs.calibration, cds_spreads=spreads))


def _with_obligors(credit: Credit, obligors: Mapping[str, Obligor]) -> Credit:
    return replace(
        credit,
        counterparties={name: obligors[name] for name in credit.counterparties},
        references={name: obligors[name] for name in credit.references},
        bank=obligors.get(credit.bank_name or "", credit.bank),
    )


def _first_exceeded(credit: Credit, names: Iterable[str]) -> str | None:
    """Return the first of these names whose common shocks add up to more than its whole intensity, if any."""
    obligors, members = credit.obligors, [(set(each.members), each.survival) for each in credit.shocks]
    for name in names:
        whole, common = obligors[name].survival, [survival for own, survival in members if name in own]
        if not common:
            continue
        days = np.unique(np.concatenate([each.days for each in (whole, *common)]))
        own = Curve(days, whole.log_at(days) - sum(each.log_at(days) for each in common))
        if hazard_rates(own).min() < -ROUNDING:
            return name
    return None


def _with_hazard_rates(survival: Curve, quotes: list[Quote]) -> Curve:
    rates, years = hazard_rates(survival), np.diff(survival.days, prepend=0) / DAYS_PER_YEAR
    return Curve(survival.days, survival.logs - np.cumsum((_set(rates, quotes) - rates) * years))


def _requoted(fit: FittedQuotes, quotes: list[Quote]) -> FittedQuotes:
    return replace(fit, quotes=_set(fit.quotes, quotes))


def _set(values: Floats, quotes: list[Quote]) -> Floats:
    values = values.copy()
    for quote in quotes:
        values[quote.position] = quote.value
    return values


def _unfit(quote: Quote, cause: str) -> UnfitQuotes:
    return UnfitQuotes([Misfit(quote.factor, quote.position, quote.bucket, cause)])
