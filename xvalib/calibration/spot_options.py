"""Piecewise-constant volatilities of an FX rate or an equity, from at-the-money options.

The log of the price at an expiry is its own noise, plus the integral of the short rate in which it is quoted, less
that of a foreign one. It is Gaussian, so an implied volatility is its standard deviation a year whatever the strike,
and that variance is a quadratic in the latest volatility.
"""

from dataclasses import replace

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.calibration.records import Misfit, SpotOptions, UnfitQuotes
from xvalib.market.curves import DAYS_PER_YEAR
from xvalib.models.factors import Dynamics, Factor, FactorKind
from xvalib.models.gaussian import GaussianModel

Weights = dict[int, float]  # by state


def short_rates_of(factor: Factor, base: str) -> dict[str, float]:
    """The currencies whose short rates are in a price's drift, with their signs."""
    return {base: 1.0, factor.currency: -1.0} if factor.kind is FactorKind.FX else {factor.currency: 1.0}


def fit_spot(number: int, quoted: SpotOptions, dynamics: Dynamics) -> tuple[Factor, SpotOptions]:
    """The factor with this number, given the short rates of `dynamics`. Raises UnfitQuotes."""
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


def _model(factor: Factor, number: int, dynamics: Dynamics) -> tuple[GaussianModel, Weights, Weights]:
    """The factor with just its short rates. The log of the price is the sum of its own states and theirs."""
    signs = short_rates_of(factor, dynamics.factors[0].currency)
    rates = [n for n, each in enumerate(dynamics.factors) if each.kind.is_short_rate and each.currency in signs]
    correlation = dynamics.correlation[np.ix_([*rates, number], [*rates, number])]
    model = GaussianModel(Dynamics((*(dynamics.factors[n] for n in rates), factor), correlation))
    integrals = {int(model.state_of[n]) + 1: signs[each.currency] for n, each in enumerate(model.factors[:-1])}
    return model, {int(model.state_of[-1]): 1.0}, integrals


def _covariance(model: GaussianModel, first: Weights, second: Weights, start: Ints | int, end: Ints) -> Floats:
    terms = [a * b * model.covariance(i, j, start, end) for i, a in first.items() for j, b in second.items()]
    return np.sum(terms, axis=0)
