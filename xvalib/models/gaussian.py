"""Hull-White short rates with lognormal FX rates and equities, as one Gaussian state of mean zero.

A short rate has two states: `x`, with `dx = -a x dt + sigma dW`, and its integral. An FX rate or an equity has one:
the integral of `sigma dW`. A currency's second factor and a real rate are short rates too, an inflation index is the
real economy's FX rate, and a commodity has just an `x`.

No drift is simulated. A discounted price is a martingale whose log is linear in these states, so it is
`today's price * exp(form - variance(form) / 2)`, which holds the curves and quanto terms exactly.

The credit factors come after the market's. Their states are not Gaussian, and have no moments here.
"""

from dataclasses import replace
from functools import cache, cached_property, lru_cache
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import ArrayLike

from xvalib.arrays import Bools, Floats, Ints
from xvalib.market.curves import DAYS_PER_YEAR
from xvalib.models.factors import REAL, SECOND, Dynamics, Factor, FactorKind, Motions, State
from xvalib.models.sparse import SparseMatrix

_NO_REVERSION = 1e-100  # stands for zero: the formulas reach their limits without dividing by it
_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(4)
_FOR_EVER = 2**40
DETERMINED = 1e-13  # the share of a variance below which a root takes it to be explained


def decay(reversion: ArrayLike, days: ArrayLike) -> Floats:
    """Return the share of `x` that is expected to be left after some days: `exp(-a t)`."""
    return np.exp(np.multiply(reversion, days) / -DAYS_PER_YEAR)


def hull_white_b(reversion: ArrayLike, days: ArrayLike) -> Floats:
    """Return Hull and White's `B`, in years: what a unit of `x` is expected to add to its integral over some days."""
    return -np.expm1(np.multiply(reversion, days) / -DAYS_PER_YEAR) / np.asarray(reversion)


class GaussianModel:
    """The layout of the state, and its moments. Factors are numbered as in the `Dynamics`."""

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics, self.factors, self.correlation = dynamics, dynamics.factors, dynamics.correlation
        self.intensities = dynamics.intensities
        states = [factor.kind.terms.states for factor in self.factors]
        self.rates = sum(factor.kind.is_short_rate for factor in self.factors)
        self.integrated = sum(factor.kind.has_integral for factor in self.factors)  # with second and real rates
        self.factor_of: Ints = np.repeat(np.arange(len(states)), list(map(len, states)))  # by state
        self.state_of: Ints = np.searchsorted(self.factor_of, np.arange(len(states)))  # by factor: its first
        self.kinds: Ints = np.concatenate(states)
        self.width = len(self.kinds)
        self.market_factors = len(states) - len(self.intensities)
        self.market_width = int((self.kinds <= State.SPOT).sum())
        self.levels: Ints = self.state_of[self.market_factors :]  # by credit factor: its level less today's
        self.integrals: Ints = self.levels + 1
        speeds = [factor.mean_reversion * (State.RATE in own) for factor, own in zip(self.factors, states, strict=True)]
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
        # By factor, or else -1: the second factor of its currency, and the real rate of an inflation index.
        second, real, number = FactorKind.SECOND_RATE, FactorKind.REAL_RATE, self._numbers.get
        self.second_of: Ints = np.array([number((second, each.currency + SECOND), -1) for each in self.factors])
        self.real_of: Ints = np.array([number((real, each.name + REAL), -1) for each in self.factors])
        self.has_second_rates = bool((self.second_of >= 0).any())
        self._daily: dict[tuple[int, int], Floats] = {}

    @cached_property
    def motions(self) -> Motions:
        if self.dynamics.motions is not None:
            return self.dynamics.motions
        names, root = tuple(each.name for each in self.factors), SparseMatrix.from_dense(lower_root(self.correlation))
        return Motions(names, np.arange(len(names)), root, len(names), self.integrated, self.market_factors)

    @cached_property
    def places(self) -> Ints:
        """Each factor's place in the model table."""
        place = dict(zip(self.motions.names, self.motions.places.tolist(), strict=True))
        return np.array([place[factor.name] for factor in self.factors])

    def market_at_unit_volatilities(self) -> "GaussianModel":
        """Return the model of the market's factors alone, each with a volatility of one."""
        market = self.factors[: self.market_factors]
        factors = tuple(replace(factor, days=factor.days[:0], volatilities=np.ones(1)) for factor in market)
        motions = self.motions.driving(range(len(market)), [factor.name for factor in market])
        return GaussianModel(Dynamics(factors, self.correlation[: len(market), : len(market)], motions))

    def volatilities(self, days: Ints, factors: Ints | None = None) -> Floats:
        """Return the volatilities over the day that follows each of `days`. `[days, factors]`, or the market's."""
        chosen = self.factors[: self.market_factors] if factors is None else [self.factors[n] for n in factors]
        return np.reshape([_volatility(factor, days) for factor in chosen], (len(chosen), len(days))).T

    def number(self, kind: FactorKind, name: str) -> int:
        """Return the number of a factor. One that the model lacks raises."""
        if (kind, name) not in self._numbers:
            raise LookupError(f"the model has no {kind.value} factor {name!r}")
        return self._numbers[kind, name]

    def is_kind(self, kind: FactorKind) -> Bools:
        """Return which factors are of a kind."""
        return np.array([factor.kind is kind for factor in self.factors])

    def rate_factors(self, factor: int) -> list[int]:
        """Return the one or two factors that add up to the short rate of a factor's currency."""
        return [int(each[factor]) for each in (self.rate_of, self.second_of) if each[factor] >= 0]

    def accrual(self, factor: int, weight: float = 1.0) -> dict[int, float]:
        """Return the states that add up to the integral of that short rate, each with this weight."""
        return {int(self.state_of[n]) + 1: weight for n in self.rate_factors(factor)}

    def driver(self, factor: int) -> dict[int, float]:
        """Return the states' weights in a rate factor, or in the log of a price or an index, but for a constant."""
        own, kind = {int(self.state_of[factor]): 1.0}, self.factors[factor].kind
        if kind is FactorKind.FX:
            return own | self.accrual(factor, -1.0) | self.accrual(0)
        if kind is FactorKind.INFLATION:
            own[int(self.state_of[self.real_of[factor]]) + 1] = -1.0
        return own | self.accrual(factor) if kind in (FactorKind.EQUITY, FactorKind.INFLATION) else own

    def transition(self, days: ArrayLike) -> tuple[Floats, Floats]:
        """Return the weights of each market state's expectation, some days on, on itself and on the state above it."""
        kinds, days = self.kinds[: self.market_width], np.asarray(days)[..., None]
        reversions = self.reversions[self.factor_of[: self.market_width]]
        own = np.where(kinds == State.RATE, decay(reversions, days), 1.0)
        return own, np.where(kinds == State.INTEGRAL, hull_white_b(reversions, days), 0.0)

    def covariance(self, first: int, second: int, start: ArrayLike, end: Ints) -> Floats:
        """Return the covariance of two states on the days `end`, given the state on the days `start`."""
        one, other = self.factor_of[first], self.factor_of[second]
        if max(first, second) >= self.market_width or self.correlation[one, other] == 0 or not len(end):
            return np.zeros(len(end))
        return self.correlation[one, other] * self._overlap([first, second], start, end)

    def covariance_by_piece(self, first: int, second: int, starts: Ints, ends: Ints) -> Floats:
        """Return what each of some consecutive periods adds to a covariance at the end of each. `[ends, periods]`."""
        end, piece = np.tril_indices(len(ends))
        onwards = np.zeros((len(ends), len(ends) + 1))
        onwards[end, piece] = self.covariance(first, second, starts[piece], ends[end])
        return -np.diff(onwards)

    def _overlap(self, states: list[int], start: ArrayLike, end: Ints) -> Floats:
        """Return that covariance at a correlation of one. With one state, the other is a Brownian motion."""
        factors = [self.factors[n] for n in self.factor_of[states]]
        edges = np.array(sorted({0, *factors[0].days, *factors[-1].days, _FOR_EVER}))
        products = np.prod([_volatility(factor, edges[:-1]) for factor in factors], axis=0)
        responses = [(self.kinds[s], self.reversions[self.factor_of[s]]) for s in states]
        responses.append((State.SPOT, _NO_REVERSION))
        integral = _response_integral(*responses[:2], 1 << int(end.max()).bit_length())
        before_end = integral[end - np.clip(edges[:, None], start, end)]
        return (products[:, None] * (before_end[:-1] - before_end[1:])).sum(axis=0)

    def daily_covariance(self, first: int, second: int, last: int) -> Floats:
        """Return the covariance of two states, seen from today, on every day up to at least `last`."""
        if len(self._daily.get((first, second), ())) <= last:
            self._daily[first, second] = self.covariance(first, second, 0, np.arange(1 << last.bit_length()))
        return self._daily[first, second]

    def covariances(self, start: ArrayLike, end: Ints) -> Floats:
        """Return the market's covariance on the days `end`, given the state on `start`. `[days, states, states]`."""
        out = np.zeros((len(end), self.market_width, self.market_width))
        for first, second in combinations_with_replacement(range(self.market_width), 2):
            out[:, first, second] = out[:, second, first] = self.covariance(first, second, start, end)
        return out

    def motion_roots(self, places: Ints, start: ArrayLike, end: Ints, states: Ints | None = None) -> Floats:
        """Return the moves of the motions at some places of the table, as standard normals on the days `end`.

        They are rows of the lower root of the covariance, given the state on `start`, of the market's states (or just
        these) and then the moves. Shape `[days, motions, states + motions]`.
        """
        states = np.arange(self.market_width) if states is None else states
        rows, count = self.motions.loadings.take(self.factor_of[states]).dense(), len(states)
        loadings = rows @ (self.motions.places[:, None] == places)
        deviations = np.sqrt(np.maximum(end - np.asarray(start), 1) / DAYS_PER_YEAR)
        overlaps = np.reshape([self._overlap([n], start, end) / deviations for n in states], (count, len(end)))
        joint = np.tile(np.eye(count + len(places)), (len(end), 1, 1))
        joint[:, :count, :count] = self.covariances(start, end)[:, states[:, None], states]
        joint[:, count:, :count] = overlaps.T[:, None, :] * loadings.T
        return lower_root(joint)[:, count:] * (end > np.asarray(start))[:, None, None]

    def paired_covariances(self, first: Ints, second: Ints, days: Ints) -> Floats:
        """Return the covariance, seen from today, of a different pair of states on each day."""
        pairs, out = first * self.width + second, np.empty(len(days))
        for pair in np.unique(pairs):
            chosen = pairs == pair
            out[chosen] = self.covariance(pair // self.width, pair % self.width, 0, days[chosen])
        return out

    def covariances_across(self, first: Ints, first_days: Ints, second: Ints, second_days: Ints) -> Floats:
        """Return the covariance, seen from today, of each pair of states, which have a day each."""
        swapped, apart = first_days > second_days, np.abs(first_days - second_days)
        early, late = np.where(swapped, second, first), np.where(swapped, first, second)
        days, reversions = np.minimum(first_days, second_days), self.reversions[self.factor_of[late]]
        out = self.paired_covariances(early, late, days)
        out *= np.where(self.kinds[late] == State.RATE, decay(reversions, apart), 1.0)
        accrues = (self.kinds[late] == State.INTEGRAL) & (apart > 0)
        with_rate = self.paired_covariances(early[accrues], late[accrues] - 1, days[accrues])
        out[accrues] += with_rate * hull_white_b(reversions[accrues], apart[accrues])
        return out

    def shock_covariances(self, start: int, days: int, factors: Ints | None = None) -> Floats:
        """Return the covariance of the integrals of `sigma dW` from `start`. Shape `[days + 1, factors, factors]`.

        The factors are the market's, unless others are given.
        """
        factors = np.arange(self.market_factors) if factors is None else factors
        daily = self.volatilities(start + np.arange(days), factors)
        steps = daily[:, :, None] * daily[:, None, :] * self.dynamics.correlations(factors) / DAYS_PER_YEAR
        return np.concatenate([np.zeros_like(steps[:1]), steps.cumsum(axis=0)])


def _volatility(factor: Factor, days: Ints) -> Floats:
    """Return the volatility over the day that follows each of `days`."""
    return factor.volatilities[np.searchsorted(factor.days, days, side="right")]


@cache
def _response_integral(first: tuple[int, float], second: tuple[int, float], days: int) -> Floats:
    """Return the running integral of the product of two states' responses to a shock, day by day.

    The closed forms cancel badly at small mean reversions; Gauss-Legendre on each day is exact to rounding.
    """
    daily = (_responses(*first, days) * _responses(*second, days) * _GAUSS_WEIGHTS[:, None]).sum(axis=0)
    return np.append(0.0, np.cumsum(daily)) / (2 * DAYS_PER_YEAR)


@lru_cache(maxsize=32)
def _responses(kind: int, reversion: float, days: int) -> Floats:
    """Return a state's response to a shock at Gauss and Legendre's points of each later day. Shape `[4, days]`."""
    ages = np.arange(days) + (_GAUSS_NODES[:, None] + 1) / 2
    return hull_white_b(reversion, ages) if kind == State.INTEGRAL else decay(reversion, ages)


def lower_root(covariances: Floats) -> Floats:
    """Return Cholesky factors on the last two axes. A state that those above it determine gets a column of zeros."""
    root = np.zeros(covariances.shape)
    for n in range(covariances.shape[-1]):
        left = covariances[..., n:, n] - np.einsum("...ik,...k->...i", root[..., n:, :n], root[..., n, :n])
        free = left[..., 0] > DETERMINED * covariances[..., n, n]
        root[..., n:, n] = left * (free / np.sqrt(np.where(free, left[..., 0], 1.0)))[..., None]
    return root
