"""The convexity of interest rate futures in the Hull-White model.

A futures rate is the mean of the index's rate in the bank-account measure of its own currency:
`1 + tau * futures rate = (1 + tau * forward) * exp(convexity)`.
"""

from dataclasses import replace
from itertools import product

import numpy as np

from xvalib.arrays import Floats
from xvalib.calibration.records import Futures, ParRates
from xvalib.models.factors import Dynamics
from xvalib.models.gaussian import GaussianModel, hull_white_b

ROUNDS = 30  # of fitting a curve and a volatility in turn. Each gains some three digits
_SETTLED = 1e-13  # of a convexity


def convexities(futures: Futures, short_rate: Dynamics) -> Floats:
    """Return the log of the ratio of each future's mean growth to its forward growth, given a currency's factors."""
    model, total = GaussianModel(short_rate), np.zeros(len(futures.fixing))
    start, end = (
        hull_white_b(model.reversions[:, None], days - futures.fixing) for days in (futures.start, futures.end)
    )
    for one, other in product(range(len(model.factors)), repeat=2):
        variance, with_integral = (model.covariance(2 * one, 2 * other + n, 0, futures.fixing) for n in (0, 1))
        total += (end - start)[one] * (end[other] * variance + with_integral)
    return total


def with_convexity(par: ParRates, short_rate: Dynamics) -> ParRates:
    """Return the quotes with the convexity of this short rate on their futures; the same object if they have it."""
    if par.futures is None:
        return par
    growths, floating = np.exp(convexities(par.futures, short_rate)), par.swaps.floating.copy()
    if np.abs(floating[par.futures.flows] - growths).max() <= _SETTLED:
        return par
    floating[par.futures.flows] = growths
    return replace(par, swaps=par.swaps._replace(floating=floating))
