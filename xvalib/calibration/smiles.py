"""A local volatility that reprices a smile's quotes under random rates, fitted one expiry at a time."""

import math
from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq, least_squares, minimize_scalar
from scipy.special import ndtr, ndtri

from xvalib.arrays import Floats, Ints
from xvalib.calibration.records import FittedQuotes, Misfit, SmileQuotes, SpotOptions, UnfitQuotes
from xvalib.market.curves import DAYS_PER_YEAR, Market
from xvalib.models.factors import Factor, FactorKind
from xvalib.models.gaussian import GaussianModel
from xvalib.models.local_volatility import LocalVolatility, SmileSlice
from xvalib.models.smile_grid import SmileGrid, time_value
from xvalib.store.keys import fingerprint

_TOLERANCE = 0.003  # of a quote. The simulation's steps add to it
_STEEPEST = 32.0  # of a slice's slopes, beyond which those steps would be too many
_BEND = 8.0  # that needs as many steps as a slope of one
_POINTS = 385  # of a slice
_SMOOTHING = 2e-3  # the weight of a bend in the log of the local volatility, beside a relative miss of a quote
_LOWEST, _HIGHEST = 0.02, 10.0  # local volatilities, as multiples of the quotes
_LEAST_REFERENCE = 1e-4
_FURTHEST = 6.0  # deviations from the forward, beyond which an option is worth too little to fit
_MOST_RECENT = 512
_recent: dict[str, tuple[Factor, SpotOptions]] = {}  # fits, as a study asks for the same ones several times


def strikes_of(factor: Factor, quoted: SpotOptions, market: Market) -> Floats:
    """Return each quote's moneyness. Raises UnfitQuotes for one that has none, or that has an arbitrage."""
    smile, days = quoted.smile, quoted.expiries
    assert smile is not None
    deviations, own = quoted.fit.quotes * np.sqrt(days / DAYS_PER_YEAR), market.discount_curve(factor.currency).at(days)
    if factor.kind is FactorKind.FX:
        base = market.discount_curve(market.base_currency).at(days)
        forwards, strikes = market.fx[factor.currency] * own / base, smile.strikes
        forwards, own = (1 / forwards, base) if smile.inverted else (forwards, own)
    else:
        paid = np.exp(-market.equities[factor.name].dividend_yield * days / DAYS_PER_YEAR)
        forwards = market.lognormal_spot(factor.name) * paid / own
        strikes = smile.strikes - market.escrow(factor.name, days)
    found, causes = np.log(np.where(strikes > 0, strikes, np.nan) / forwards), {}
    for n, deviation in enumerate(deviations.tolist()):
        if np.isnan(smile.strikes[n]):
            found[n] = _by_delta(smile, n, deviation, own[n])
        if np.isnan(found[n]):
            by_delta = np.isnan(smile.strikes[n])
            causes[n] = "no strike has that delta" if by_delta else "its strike is below the dividends that follow"
        elif not abs(found[n]) < _FURTHEST * deviation:
            causes[n] = f"it is more than {_FURTHEST:g} standard deviations from the forward, {forwards[n]:.6g}"
    if causes := causes or _arbitrages(quoted, found, deviations):
        raise UnfitQuotes(Misfit(factor.name, n, quoted.fit.buckets[n], causes[n]) for n in sorted(causes))
    return -found if smile.inverted else found


def _by_delta(smile: SmileQuotes, n: int, deviation: float, discount: float) -> float:
    """Return the moneyness of a quote in the pair as it is written, or NaN. `discount` is its first currency's."""
    kind, sign = smile.delta_types[n], math.copysign(1.0, smile.deltas[n])
    if not smile.deltas[n]:
        return 0.0 if not kind else deviation**2 / (-2 if kind.endswith("premium") else 2)
    delta = abs(smile.deltas[n]) / (discount if kind.startswith("spot") else 1.0)
    if not kind.endswith("premium"):
        return float(deviation**2 / 2 - sign * deviation * ndtri(delta))

    def excess(moneyness: float) -> float:
        return float(math.exp(moneyness) * ndtr(-sign * (moneyness / deviation + deviation / 2)) - delta)

    low, high = -12 * deviation - deviation**2, 12 * deviation + 1
    if sign > 0:  # a call's delta rises and then falls, and the higher of its two strikes is the one
        low = minimize_scalar(lambda each: -excess(each), bounds=(low, deviation), method="bounded").x
    return float(brentq(excess, low, high, xtol=1e-14)) if excess(low) * excess(high) < 0 else math.nan


def _arbitrages(quoted: SpotOptions, moneyness: Floats, deviations: Floats) -> dict[int, str]:
    """Return why some quotes' calls are not falling and convex in the strike, or are below an earlier expiry's."""
    strikes, names, causes = np.exp(moneyness), quoted.fit.buckets, dict[int, str]()
    calls, earlier = strikes * time_value(moneyness, deviations) + np.maximum(1 - strikes, 0.0), list[int]()
    for own in _by_expiry(quoted.expiries, moneyness):
        if len(same := np.flatnonzero(np.diff(moneyness[own]) < 1e-3 * deviations[own[1:]])):
            causes |= {int(own[at + 1]): f"it has the strike of the {names[own[at]]} quote" for at in same}
            continue
        slopes = np.append(np.diff(calls[own], prepend=1.0) / np.diff(strikes[own], prepend=0.0), 0.0)
        for at in np.flatnonzero(np.diff(slopes) < -1e-12).tolist():
            others = " and ".join(names[n] for n in own[max(at - 1, 0) : at + 2] if n != own[at])
            causes[int(own[at])] = f"it has an arbitrage: it is too high beside {others}, so a spread costs less than 0"
        for n in (n for n in earlier if strikes[own[0]] <= strikes[n] <= strikes[own[-1]]):
            if np.interp(strikes[n], strikes[own], calls[own]) < calls[n]:
                nearest = int(own[np.abs(moneyness[own] - moneyness[n]).argmin()])
                causes.setdefault(nearest, f"it has an arbitrage: it is worth less than the earlier {names[n]} quote")
        earlier = own.tolist()
    return causes


def _by_expiry(expiries: Ints, moneyness: Floats) -> list[Ints]:
    """Return the quotes of each expiry, in the order of their moneyness."""
    order = np.lexsort((moneyness, expiries))
    return np.split(order, np.flatnonzero(np.diff(expiries[order])) + 1)


def at_the_money(quoted: SpotOptions, moneyness: Floats) -> tuple[SpotOptions, list[int]]:
    """Return the volatility at each expiry's forward, and the position of the quote that is nearest to each."""
    groups, fit = _by_expiry(quoted.expiries, moneyness), quoted.fit
    nearest = [int(own[np.abs(moneyness[own]).argmin()]) for own in groups]
    quotes = np.array([np.interp(0.0, moneyness[own], fit.quotes[own]) for own in groups])
    names = tuple(fit.buckets[n] for n in nearest)
    return SpotOptions(quoted.expiries[nearest], FittedQuotes(names, quotes, quotes)), nearest


def fit_smile(model: GaussianModel, quoted: SpotOptions, moneyness: Floats) -> tuple[Factor, SpotOptions]:
    """Return the model's last factor with its local volatility, and the quotes repriced. Raises UnfitQuotes."""
    key = fingerprint(model.dynamics, quoted, moneyness)
    if (found := _recent.get(key)) is None:
        if len(_recent) >= _MOST_RECENT:
            _recent.clear()
        found = _recent[key] = _fit_expiries(model, quoted, moneyness)
    return found


def _fit_expiries(model: GaussianModel, quoted: SpotOptions, moneyness: Floats) -> tuple[Factor, SpotOptions]:
    factor, fit, groups = model.factors[-1], quoted.fit, _by_expiry(quoted.expiries, moneyness)
    slices, repriced = list[SmileSlice](), fit.quotes.copy()
    for own, reference in zip(groups, factor.volatilities, strict=True):
        grid = SmileGrid(model, len(model.factors) - 1, expiry := int(quoted.expiries[own[0]]))
        root = math.sqrt(expiry / DAYS_PER_YEAR)
        strikes, deviations, weights = moneyness[own], fit.quotes[own] * root, np.ones(len(own))
        if len(own) == 1:
            strikes, deviations, weights = _borrowed_shape(int(own[0]), groups, quoted, moneyness)
        slices.append(_fit_slice(grid, tuple(slices), strikes, deviations, weights, reference))
        repriced[own] = [grid.implied(LocalVolatility(tuple(slices)), each) / root for each in moneyness[own].tolist()]
        misses = fit.quotes[own] / repriced[own]
        slices[-1] = replace(slices[-1], misses=np.interp(strikes, moneyness[own], misses))
        if reference < _LEAST_REFERENCE or not np.abs(1 / misses - 1).max() <= _TOLERANCE:
            worst = int(own[np.abs(1 / misses - 1).argmax()])
            cause = (
                f"the nearest local volatility gives {repriced[worst] * 100:.4g}% for it. Beside the other quotes and "
                f"the short rates' volatility it is too {'low' if repriced[worst] > fit.quotes[worst] else 'high'}"
            )
            raise UnfitQuotes([Misfit(factor.name, worst, fit.buckets[worst], cause)])
        slope, bend = _roughness(slices[-1])
        if slope > _STEEPEST:
            worst = int(own[slices[-1].at(moneyness[own]).argmax()])
            cause = f"it is nearly an arbitrage: it needs a local volatility of {slices[-1].local.max():.0%}"
            raise UnfitQuotes([Misfit(factor.name, worst, fit.buckets[worst], cause)])
        refinement = 2 ** math.ceil(math.log2(np.clip(max(slope, bend / _BEND), 1, _STEEPEST)))
        if factor.smile:  # a bumped smile keeps its steps, and so its random numbers
            refinement = factor.smile.slices[len(slices) - 1].refinement
        slices[-1] = replace(slices[-1], refinement=refinement)
    assert quoted.smile is not None
    quoted = replace(quoted, fit=replace(fit, repriced=repriced), smile=replace(quoted.smile, moneyness=moneyness))
    return replace(factor, smile=LocalVolatility(tuple(slices))), quoted


def _roughness(own: SmileSlice) -> tuple[float, float]:
    """Return the volatility's largest slope and bend, as shares of itself, over one of its deviations to the expiry."""
    scale = math.sqrt(own.expiry / DAYS_PER_YEAR) * (len(own.local) - 1) / (own.ends[1] - own.ends[0])
    slopes, bends = np.abs(np.diff(own.local)), np.abs(np.diff(own.local, 2)) * own.local[1:-1]
    return float(slopes.max() * scale), float(bends.max() * scale**2)


def _borrowed_shape(
    n: int, groups: list[Ints], quoted: SpotOptions, moneyness: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return strikes, deviations and weights for an expiry's only quote, in the shape of the smiles either side."""
    days, quotes = quoted.expiries, quoted.fit.quotes
    smiles, deviations = [own for own in groups if len(own) > 1], quotes * np.sqrt(days / DAYS_PER_YEAR)
    shapes = [(moneyness[own] / np.interp(0.0, moneyness[own], deviations[own]), quotes[own]) for own in smiles]
    standard, place = (
        shapes[np.abs([days[own[0]] - days[n] for own in smiles]).argmin()][0],
        moneyness[n] / deviations[n],
    )
    standard = np.sort(np.append(standard[np.abs(standard - place) > 0.3], place))
    standard = standard if len(standard) > 1 else place + np.arange(-1.0, 2.0)
    ratios = np.array([np.interp(standard, *shape) / np.interp(place, *shape) for shape in shapes])
    ratio = np.array([np.interp(days[n], [days[own[0]] for own in smiles], each) for each in ratios.T])
    return standard * deviations[n], ratio * deviations[n], np.where(standard == place, 1.0, 0.02)


def _fit_slice(
    grid: SmileGrid, earlier: tuple[SmileSlice, ...], strikes: Floats, deviations: Floats, weights: Floats, start: float
) -> SmileSlice:
    """Return the slice whose log is a cubic spline through the strikes that best fits the quotes.

    Beyond the last strike on each side, its slope falls to nothing over half a deviation of that quote.
    """
    spline, reach = CubicSpline(strikes, np.eye(len(strikes)), bc_type="natural"), deviations[[0, -1]] * [-0.5, 0.5]
    low, high = (strikes[[0, -1]] + reach).tolist()
    inside = np.clip(nodes := np.linspace(low, high, _POINTS), *strikes[[0, -1]])
    beyond = (nodes - inside) * (1 - (nodes - inside) / np.where(nodes < inside, *reach) / 2)
    basis = spline(inside) + spline(inside, 1) * beyond[:, None]
    level = grid.deviation / math.sqrt(grid.expiry / DAYS_PER_YEAR)

    def slice_of(logs: Floats) -> SmileSlice:
        local = np.exp(np.clip(basis @ logs, math.log(_LOWEST * level), math.log(_HIGHEST * level)))
        return SmileSlice(grid.expiry, strikes, np.ones(len(strikes)), (low, high), local)

    guess = np.log(max(start, _LOWEST * level) * deviations / grid.deviation)
    values, wanted = (
        grid.last_slice_pricer(LocalVolatility((*earlier, slice_of(guess))), strikes),
        time_value(strikes, deviations),
    )
    elasticities = np.log(time_value(strikes, deviations * 1.001) / wanted) / 0.001

    def residuals(logs: Floats) -> Floats:
        misses = np.log(np.maximum(values(slice_of(logs)) / wanted, 1e-30)) / elasticities
        return np.append(weights * misses, _SMOOTHING * np.diff(logs, 2))

    found = least_squares(residuals, guess, method="lm", xtol=1e-9, ftol=1e-12, x_scale=1.0)
    # The density is quick to fit. One more step allows for the little by which each option's own grid differs from it.
    smile = LocalVolatility((*earlier, slice_of(found.x)))
    misses = np.log([grid.implied(smile, each) for each in strikes.tolist()] / deviations)
    return slice_of(found.x - np.linalg.lstsq(found.jac, np.append(weights * misses, found.fun[len(strikes) :]))[0])
