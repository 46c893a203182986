"""Piecewise-constant volatilities: short rates first, then the FX rates and equities that drift at them.

A price is fitted to at-the-money options. Its log at an expiry is its own noise, plus the integral of the short rate in
which it is quoted, less that of a foreign one. It is Gaussian, so an implied volatility is its standard deviation a
year whatever the strike, and that variance is a quadratic in the latest volatility.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.calibration.records import Calibration, Misfit, SpotOptions, UnfitQuotes
from xvalib.market.curves import DAYS_PER_YEAR, Market
from xvalib.models.factors import Dynamics, Factor, FactorKind
from xvalib.models.gaussian import GaussianModel

ByState = dict[int, float]  # by state


def fit_volatilities(
    dynamics: Dynamics, market: Market, calibration: Calibration, stale: Collection[str]
) -> tuple[Dynamics, Calibration]:
    """Return the model refitted for the `stale` factors, and the prices that drift at them. Raises UnfitQuotes."""
    factors, curves = list(dynamics.factors), market.curves | calibration.curves
    swaptions, options = dict(calibration.swaptions), dict(calibration.spot_options)
    misfits: list[Misfit] = []
    for number, factor in enumerate(dynamics.factors):  # short rates come first
        name = factor.name
        try:
            if factor.kind.is_short_rate and name in swaptions and name in stale:
                from xvalib.calibration.swaptions import fit_short_rate  # SciPy is slow to import

                quoted, discount = swaptions[name], market.discount_curve(name)
                factors[number], swaptions[name] = fit_short_rate(factor, quoted, curves[quoted.index], discount)
            elif name in options:
                reads = {name, *_short_rates_of(factor, market.base_currency)}
                if not reads.isdisjoint(stale) and reads.isdisjoint(each.name for each in misfits):
                    so_far = replace(dynamics, factors=tuple(factors))
                    factors[number], options[name] = _fit_spot(number, options[name], so_far)
        except UnfitQuotes as error:
            misfits += error.misfits
    if misfits:
        raise UnfitQuotes(misfits)
    return replace(dynamics, factors=tuple(factors)), replace(calibration, swaptions=swaptions, spot_options=options)


def _short_rates_of(factor: Factor, base: str) -> dict[str, float]:
    """Return the currencies whose short rates are in a price's drift, with their signs."""
    return {base: 1.0, factor.currency: -1.0} if factor.kind is FactorKind.FX else {factor.currency: 1.0}


def _fit_spot(number: int, quoted: SpotOptions, dynamics: Dynamics) -> tuple[Factor, SpotOptions]:
    """Return the factor with this number, fitted given the short rates, and its options repriced."""
    factor, expiries, fit = dynamics.factors[number], quoted.expiries, quoted.fit
    model, own, rates = _model(replace(factor, days=expiries[:0], volatilities=np.ones(1)), number, dynamics)
    starts, years = np.append(0, expiries[:-1]), expiries / DAYS_PER_YEAR
    lengths, of_rates = np.diff(years, prepend=0.0), _covariance(model, rates, rates, 0, expiries)
    expiry, piece = np.tril_indices(len(expiries))
    onwards = np.zeros((len(expiries), len(expiries) + 1))
    onwards[expiry, piece] = _covariance(model, own, rates, starts[piece], expiries[expiry])
    with_rates = -np.diff(onwards)  # [expiry, piece], for a unit of volatility on that piece

    volatilities, misfits, first = np.zeros(len(expiries)), [], 0
    for at, quote in enumerate(fit.quotes):
        # After a quote that is left out, the next one's volatility spans both pieces.
        settled = of_rates[at] + volatilities @ (volatilities * lengths + 2 * with_rates[at])
        length, slope = lengths[first : at + 1].sum(), with_rates[at, first : at + 1].sum()
        least = max(settled - min(slope, 0.0) ** 2 / length, 0.0)
        if quote <= 0 or quote**2 * years[at] < least:
            sources = f"the short rates and the quotes up to {fit.buckets[first - 1]}" if first else "the short rates"
            cause = f"it is too low: {sources} already give at least {np.sqrt(least / years[at]) * 100:.4g}%"
            misfits.append(Misfit(factor.name, at, fit.buckets[at], cause))
            continue
        # Where both roots are positive, the larger is the one that rises with the quote.
        root = np.sqrt(max(slope**2 + length * (quote**2 * years[at] - settled), 0.0))
        volatilities[first : at + 1], first = max(root - slope, 0.0) / length, at + 1
    if misfits:
        raise UnfitQuotes(misfits)

    factor = replace(factor, days=expiries[:-1], volatilities=volatilities)
    model, own, rates = _model(factor, number, dynamics)
    variances = _covariance(model, own | rates, own | rates, 0, expiries)
    return factor, replace(quoted, fit=replace(fit, repriced=np.sqrt(variances / years)))


def _model(factor: Factor, number: int, dynamics: Dynamics) -> tuple[GaussianModel, ByState, ByState]:
    """Return the model of the factor and its short rates, and the weights of its states and theirs in the log price."""
    signs = _short_rates_of(factor, dynamics.factors[0].currency)
    rates = [n for n, each in enumerate(dynamics.factors) if each.kind.is_short_rate and each.currency in signs]
    correlation = dynamics.correlation[np.ix_([*rates, number], [*rates, number])]
    model = GaussianModel(Dynamics((*(dynamics.factors[n] for n in rates), factor), correlation))
    integrals = {int(model.state_of[n]) + 1: signs[each.currency] for n, each in enumerate(model.factors[:-1])}
    return model, {int(model.state_of[-1]): 1.0}, integrals


def _covariance(model: GaussianModel, first: ByState, second: ByState, start: Ints | int, end: Ints) -> Floats:
    terms = [a * b * model.covariance(i, j, start, end) for i, a in first.items() for j, b in second.items()]
    return np.sum(terms, axis=0)
