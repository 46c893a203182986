"""The convexity of interest rate futures in the Hull-White model.

A futures rate is the mean of the index's rate in the bank-account measure of its own currency:
`1 + tau * futures rate = (1 + tau * forward) * exp(convexity)`.
"""

from dataclasses import replace

import numpy as np

from xvalib.arrays import Floats
from xvalib.calibration.records import Futures, ParRates
from xvalib.models.factors import Dynamics, Factor
from xvalib.models.gaussian import GaussianModel, hull_white_b

ROUNDS = 30  # of fitting a curve and a volatility in turn. Each gains some three digits
_SETTLED = 1e-13  # of a convexity


def convexities(futures: Futures, short_rate: Factor) -> Floats:
    """Return the log of the ratio of each future's mean growth to its forward growth."""
    model = GaussianModel(Dynamics((short_rate,), np.ones((1, 1))))
    start, end = (hull_white_b(model.reversions[0], days - futures.fixing) for days in (futures.start, futures.end))
    variance, with_integral = (model.covariance(0, state, 0, futures.fixing) for state in (0, 1))
    return (end - start) * (end * variance + with_integral)


def with_convexity(par: ParRates, short_rate: Factor) -> ParRates:
    """Return the quotes with the convexity of this short rate on their futures; the same object if they have it."""
    if par.futures is None:
        return par
    growths, floating = np.exp(convexities(par.futures, short_rate)), par.swaps.floating.copy()
    if np.abs(floating[par.futures.flows] - growths).max() <= _SETTLED:
        return par
    floating[par.futures.flows] = growths
    return replace(par, swaps=par.swaps._replace(floating=floating))
