"""Hull-White short rates with lognormal FX rates and equities, as one Gaussian state of mean zero.

A short rate has two states: `x`, with `dx = -a x dt + sigma dW`, and its integral. An FX rate or an equity has one:
the integral of `sigma dW`. No drift is simulated. A discounted price is a martingale whose log is linear in these
states, so it is `today's price * exp(form - variance(form) / 2)`, which holds the curves and quanto terms exactly.

A credit factor has such a Brownian state too, and after it two that are not Gaussian, and have no covariance here.
"""

from dataclasses import replace
from functools import cache
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import ArrayLike

from xvalib.arrays import Floats, Ints
from xvalib.market.curves import DAYS_PER_YEAR
from xvalib.models.factors import Dynamics, Factor, FactorKind, Motions, State

_NO_REVERSION = 1e-100  # stands for zero: the formulas reach their limits without dividing by it
_FOR_EVER = 2**40


def decay(reversion: ArrayLike, days: ArrayLike) -> Floats:
    """Return the share of `x` that is expected to be left after some days: `exp(-a t)`."""
    return np.exp(np.multiply(reversion, days) / -DAYS_PER_YEAR)


def hull_white_b(reversion: ArrayLike, days: ArrayLike) -> Floats:
    """Return Hull and White's `B`, in years: what a unit of `x` is expected to add to its integral over some days."""
    return -np.expm1(np.multiply(reversion, days) / -DAYS_PER_YEAR) / np.asarray(reversion)


class GaussianModel:
    """The layout of the state, and its moments. Factors are numbered as in the `Dynamics`."""

    def __init__(self, dynamics: Dynamics) -> None:
        self.factors, self.correlation = dynamics.factors, dynamics.correlation
        states = [factor.kind.terms.states for factor in self.factors]
        self.rates = sum(factor.kind.is_short_rate for factor in self.factors)
        self.factor_of: Ints = np.repeat(np.arange(len(states)), list(map(len, states)))  # by state
        self.state_of: Ints = np.searchsorted(self.factor_of, np.arange(len(states)))  # by factor: its first
        self.kinds: Ints = np.concatenate(states)
        self.width = len(self.kinds)
        self.credit_states: Ints = np.flatnonzero(self.kinds == State.LEVEL) - 1  # each credit factor's first
        # By credit factor: the state that holds its level less today's, and the one that holds the level's integral.
        self.levels, self.integrals = self.credit_states + 1, self.credit_states + 2
        speeds = [factor.mean_reversion * factor.kind.is_short_rate for factor in self.factors]
        self.reversions: Floats = np.array([speed or _NO_REVERSION for speed in speeds])
        rate_of = {factor.currency: n for n, factor in enumerate(self.factors) if factor.kind.is_short_rate}
        fx_of = {self.factors[0].currency: -1}
        fx_of |= {factor.currency: n for n, factor in enumerate(self.factors) if factor.kind is FactorKind.FX}
        if lacking := sorted({factor.currency for factor in self.factors} - (rate_of.keys() & fx_of.keys())):
            raise LookupError(f"the model lacks the short rate or the FX rate of {', '.join(lacking)}")
        # By factor, the short rate and the FX rate of its currency; the base currency's FX rate is -1.
        self.rate_of: Ints = np.array([rate_of[factor.currency] for factor in self.factors])
        self.fx_of: Ints = np.array([fx_of[factor.currency] for factor in self.factors])
        self._numbers = {(factor.kind, factor.name): n for n, factor in enumerate(self.factors)}
        self._daily: dict[tuple[int, int], Floats] = {}
        count, names = len(self.factors), tuple(factor.name for factor in self.factors)
        self.motions = dynamics.motions or Motions(
            names, np.arange(count), lower_root(self.correlation), count, self.rates
        )
        self.places: Ints = self.motions.places[[self.motions.names.index(name) for name in names]]  # in the table

    def with_unit_volatilities(self) -> "GaussianModel":
        factors = (replace(factor, days=factor.days[:0], volatilities=np.ones(1)) for factor in self.factors)
        return GaussianModel(Dynamics(tuple(factors), self.correlation, self.motions))

    def volatilities(self, days: Ints) -> Floats:
        """Return the volatilities over the day that follows each of `days`. Shape `[days, factors]`."""
        return np.array([_volatility(factor, days) for factor in self.factors]).T

    def number(self, kind: FactorKind, name: str) -> int:
        """Return the number of a factor. One that the model lacks raises."""
        if (kind, name) not in self._numbers:
            raise LookupError(f"the model has no {kind.value} factor {name!r}")
        return self._numbers[kind, name]

    def transition(self, days: ArrayLike) -> tuple[Floats, Floats]:
        """Return the weights of each state's expectation, some days on, on itself and on the state above it."""
        reversions, days = self.reversions[self.factor_of], np.asarray(days)[..., None]
        own = np.where(self.kinds == State.RATE, decay(reversions, days), 1.0)
        return own, np.where(self.kinds == State.INTEGRAL, hull_white_b(reversions, days), 0.0)

    def covariance(self, first: int, second: int, start: ArrayLike, end: Ints) -> Floats:
        """Return the covariance of two states on the days `end`, given the state on the days `start`."""
        one, other = self.factor_of[first], self.factor_of[second]
        if self.correlation[one, other] == 0 or not len(end) or max(self.kinds[[first, second]]) > State.SPOT:
            return np.zeros(len(end))
        edges = np.array(sorted({0, *self.factors[one].days, *self.factors[other].days, _FOR_EVER}))
        products = _volatility(self.factors[one], edges[:-1]) * _volatility(self.factors[other], edges[:-1])
        responses = [(self.kinds[s], self.reversions[self.factor_of[s]]) for s in (first, second)]
        integral = _response_integral(*responses, 1 << int(end.max()).bit_length())
        before_end = integral[end - np.clip(edges[:, None], start, end)]
        return self.correlation[one, other] * (products[:, None] * (before_end[:-1] - before_end[1:])).sum(axis=0)

    def daily_covariance(self, first: int, second: int, last: int) -> Floats:
        """Return the covariance of two states, seen from today, on every day up to at least `last`."""
        if len(self._daily.get((first, second), ())) <= last:
            self._daily[first, second] = self.covariance(first, second, 0, np.arange(1 << last.bit_length()))
        return self._daily[first, second]

    def covariances(self, start: ArrayLike, end: Ints) -> Floats:
        """Return the covariance on the days `end`, given the state on `start`. Shape `[days, states, states]`."""
        out = np.zeros((len(end), self.width, self.width))
        for first, second in combinations_with_replacement(np.flatnonzero(self.kinds <= State.SPOT).tolist(), 2):
            out[:, first, second] = out[:, second, first] = self.covariance(first, second, start, end)
        return out

    def paired_covariances(self, first: Ints, second: Ints, days: Ints) -> Floats:
        """Return the covariance, seen from today, of a different pair of states on each day."""
        pairs, out = first * self.width + second, np.empty(len(days))
        for pair in np.unique(pairs):
            chosen = pairs == pair
            out[chosen] = self.covariance(pair // self.width, pair % self.width, 0, days[chosen])
        return out

    def shock_covariances(self, start: int, days: int) -> Floats:
        """Return the covariance of the integrals of `sigma dW` from `start`. Shape `[days + 1, factors, factors]`."""
        daily = self.volatilities(start + np.arange(days))
        steps = daily[:, :, None] * daily[:, None, :] * self.correlation / DAYS_PER_YEAR
        return np.concatenate([np.zeros_like(steps[:1]), steps.cumsum(axis=0)])


def _volatility(factor: Factor, days: Ints) -> Floats:
    """Return the volatility over the day that follows each of `days`."""
    return factor.volatilities[np.searchsorted(factor.days, days, side="right")]


@cache
def _response_integral(first: tuple[int, float], second: tuple[int, float], days: int) -> Floats:
    """Return the running integral of the product of two states' responses to a shock, day by day.

    The closed forms cancel badly at small mean reversions; Gauss-Legendre on each day is exact to rounding.
    """
    nodes, weights = np.polynomial.legendre.leggauss(4)
    ages = np.arange(days)[:, None] + (nodes + 1) / 2
    product = np.ones_like(ages)
    for kind, reversion in (first, second):
        product *= hull_white_b(reversion, ages) if kind == State.INTEGRAL else decay(reversion, ages)
    return np.append(0.0, np.cumsum((product * weights).sum(axis=1))) / (2 * DAYS_PER_YEAR)


def lower_root(covariances: Floats) -> Floats:
    """Return Cholesky factors on the last two axes. A state that those above it determine gets a column of zeros."""
    root, left = np.zeros(covariances.shape), covariances.astype(float)
    for n in range(covariances.shape[-1]):
        pivot = left[..., n, n]
        free = pivot > 1e-13 * covariances[..., n, n]
        column = left[..., n:, n] * (free / np.sqrt(np.where(free, pivot, 1.0)))[..., None]
        root[..., n:, n] = column
        left[..., n:, n:] -= column[..., :, None] * column[..., None, :]
    return root
