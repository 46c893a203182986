"""A payoff on paths of its own under a local volatility, which has no distribution to draw from but by steps.

The paths hold just the factors that the payoff needs. Those of today's value have just its own days, so that value
depends neither on the run's seed nor on the other trades.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.backend import Backend
from xvalib.kernels.linear import DateSpan
from xvalib.kernels.local_volatility import Tables, look_up
from xvalib.models.factors import Dynamics
from xvalib.models.gaussian import GaussianModel, lower_root
from xvalib.models.timeline import Anchors
from xvalib.pricing.paths.logs import Logs, MarketLogs, joined
from xvalib.pricing.paths.training import PATHS, SPREAD_DAYS, Outcome, TrainingPaths
from xvalib.products.path_payoffs import Observation, PathPayoff
from xvalib.sampling.scheme import SamplingScheme
from xvalib.sampling.streams import Ids, Sampler
from xvalib.simulation.local_volatility import LocalVolatilities, tables_on
from xvalib.simulation.whole_paths import WholePaths

_SEED = 2**31 - 1  # not that of a usual run, whose paths these would be
_ANCHORS, _LONGEST_WATCH = 16, 31  # Sobol steps up to the last observation; days of a continuous barrier's bridge
_PRICE_PATHS, _FEWEST_PATHS, _CHUNK, _NUMBERS = 2**17, 2**13, 2**11, 2**24  # fewer paths where they would hold more


class _Drawn(NamedTuple):
    """What is kept of some paths. The last axis of each array is theirs."""

    logs: Floats  # of the payoff
    nodes: np.ndarray  # [dates, states, paths]: in single precision, like the next two
    untouched: np.ndarray  # [dates, paths]: the chance that a continuous barrier is never touched after each date
    reached: np.ndarray  # and that it has not been touched by then


class _Walk:
    """Paths through a payoff's days and some of the timeline's dates, which are in order and start with today."""

    def __init__(self, training: TrainingPaths, dates: Ints, paths: int) -> None:
        self._training, self._market, whole, self.paths = training, training.market, training.market.model, paths
        own = whole.factor_of[training.states].tolist()
        needed = {n for each in (0, *own) for n in (each, *whole.rate_factors(each), int(whole.fx_of[each]))}
        factors = sorted(needed - {-1})
        model = GaussianModel(Dynamics(tuple(whole.factors[n] for n in factors), whole.dynamics.correlations(factors)))
        self._model, self._columns = model, np.flatnonzero(np.isin(whole.factor_of, factors))

        read, payoff = self._market.days[training.logs.dates], training.payoff
        expiry = max(each.day for each in payoff.observations)
        anchors = np.union1d(np.arange(_ANCHORS + 1) * expiry // _ANCHORS, read.max())
        watched = np.arange(0, expiry * bool(payoff.continuous_barrier), _LONGEST_WATCH)
        self._days = days = np.unique(np.concatenate([anchors, watched, read, self._market.days[dates]]))
        self._reads, self._dates = days.searchsorted(read), days.searchsorted(self._market.days[dates])
        self._kept, self._expiry = self._columns.searchsorted(training.states), int(days.searchsorted(expiry))
        sampler = Sampler(_SEED, backend := Backend(), SamplingScheme("rqmc", paths, 1))
        self._whole = WholePaths(model, Anchors(anchors, anchors), days, sampler, backend)
        self._local = LocalVolatilities(model, days, days, sampler, backend)
        steps = zip(days[: self._expiry].tolist(), days[1:].tolist(), strict=False)
        self._scales = [self._scale(*step) for step in steps] if payoff.continuous_barrier else []

    def gaussian(self) -> Iterator[tuple[Ids, Floats]]:
        """Yield some paths at a time, with the states of the lognormal reference, `[days, states, paths]`."""
        for start in range(0, self.paths, _CHUNK):
            ids = np.arange(start, start + _CHUNK, dtype=np.uint64)
            yield ids, self._whole.states(ids).reshape(len(self._days), -1, _CHUNK)

    def corrected(self, ids: Ids, states: Floats) -> Floats:
        """Return those states under the local volatility, in their place."""
        self._local.correct(ids, DateSpan(0, 0, len(self._days) - 1), states.reshape(-1, len(ids)))
        return states

    def dispersed(self, states: Floats, random: "np.random.Generator") -> Floats:
        """Return the same Gaussian shocks, from starts that are spread as the states are after `SPREAD_DAYS`."""
        covariance = self._model.covariances(0, np.array([SPREAD_DAYS]))[0]
        starts, (own, above) = (
            lower_root(covariance) @ random.normal(size=states.shape[1:]),
            self._model.transition(self._days),
        )
        return states + own[..., None] * starts + above[..., None] * np.roll(starts, 1, axis=0)

    def logs(self, logs: Logs, states: Floats) -> Floats:
        """Return logs, `[logs, paths]`, from the states of each one's own day."""
        return np.einsum("ns,nsp->np", logs.weights[:, self._columns], states) + logs.constants[:, None]

    def kept(self, states: Floats, watch: bool = True) -> _Drawn:
        logs, dates = self.logs(self._training.logs, states[self._reads]), np.minimum(self._dates, self._expiry)
        nodes = states[self._dates][:, self._kept].astype(np.float32)
        if not (self._scales and watch):
            return _Drawn(logs, nodes, *np.ones((2, 0, states.shape[-1])))
        steps, ones = self._untouched(states), np.ones((1, states.shape[-1]))
        after, before = np.vstack([steps, ones])[::-1].cumprod(axis=0)[::-1], np.vstack([ones, steps]).cumprod(axis=0)
        return _Drawn(logs, nodes, after[dates].astype(np.float32), before[dates].astype(np.float32))

    def _scale(self, start: int, end: int) -> tuple[Tables, float]:
        """Return the distance to the barrier on Lamperti's scale, at both ends of a step; and the step's variance."""
        barrier, price = self._training.payoff.continuous_barrier, self._training.payoff.observations[-1][:2]
        assert barrier is not None
        nodes, scale = self._market.even_scale(*price, start, end, level := np.log([barrier.level]))
        state = int(self._market.model.state_of[self._market.smile_of(*price)[0]])
        variance = float(self._market.model.covariance(state, state, start, np.array([end]))[0])
        distances = barrier.side * (np.interp(level, nodes, scale) - scale)
        return tables_on(np.tile(nodes, (1, 2, 1)), np.tile(distances, (1, 2, 1, 1))), variance

    def _untouched(self, states: Floats) -> Floats:
        """Return the chance that each step's bridge does not touch the barrier. Shape `[steps, paths]`."""
        weights, daily = self._market.prices(*self._training.payoff.observations[-1][:2])
        prices = sum(weight * states[:, self._columns.searchsorted(state)] for state, weight in weights.items())
        prices, out = prices + daily[self._days, None], np.empty((len(self._scales), states.shape[-1]))
        for n, (scale, variance) in enumerate(self._scales):
            look_up.on_cpu(0, out.shape[1], scale, ends := prices[n : n + 2].copy())
            first, last = np.maximum(ends, 0.0)
            out[n] = -np.expm1(-2 * first * last / variance)
        return out


def _joined(parts: Sequence[_Drawn]) -> _Drawn:
    return _Drawn._make(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))


def _paths(most: int, numbers: int) -> int:
    return max(min(most, 1 << (_NUMBERS // numbers).bit_length() - 1), _FEWEST_PATHS)


class SmilePaths(TrainingPaths):
    """`has_plain` says whether the same option with no barrier has a value to go by."""

    def __init__(self, payoff: PathPayoff, market: MarketLogs, dates: Sequence[int], has_plain: bool) -> None:
        self._has_plain = has_plain
        super().__init__(payoff, market, dates)

    def _draw(self) -> None:
        dates, random = self._dates, np.random.default_rng(_SEED)
        walk = _Walk(self, dates, _paths(PATHS, len(dates) * (len(self.states) + 2) // 2 + 4 * len(self.logs.dates)))
        early = int(self.market.days[dates].searchsorted(SPREAD_DAYS))
        own, spread, moves, forms = [], [], [], [self._move_forms(index) for index in dates.tolist()]
        for ids, states in walk.gaussian():
            twin = walk.kept(states, False)
            moves.append(
                [later @ twin.logs - self.at(now, nodes) for (later, now), nodes in zip(forms, twin.nodes, strict=True)]
            )
            logs, *by_date = walk.kept(walk.corrected(ids, walk.dispersed(states, random)))
            spread.append(_Drawn(logs, *(each[:early].copy() for each in by_date)))
            own.append(walk.kept(walk.corrected(ids, states)))
        self._drawn, self._dispersed, self._draws = _joined(own), _joined(spread), random.random(walk.paths)
        self._moves = [np.hstack(each) for each in zip(*moves, strict=True)]
        self.outcome = self.follow(self._drawn.logs)

    def _move_forms(self, index: int) -> tuple[Floats, Logs]:
        """Return the weights that average each underlying's later logs, and those averages' expectations on a date."""
        observed = [rows for n in range(len(self.payoff.underlyings)) if len(rows := self.ahead(n, index))]
        means, expected = np.zeros((len(observed), len(self.logs.dates))), self.expected(index)
        for row, own in zip(means, observed, strict=True):
            row[own] = 1 / len(own)
        return means, Logs(means @ expected.weights, means @ expected.constants, np.full(len(means), index))

    def follow(self, logs: Floats) -> Outcome:
        outcome = super().follow(logs)
        return outcome if self._has_plain else outcome._replace(plain=None)

    def _watched(self, outcome: Outcome, drawn: _Drawn, place: int) -> Outcome:
        return outcome._replace(later=outcome.later * drawn.untouched[place]) if len(drawn.untouched) else outcome

    def outcome_on(self, index: int) -> Outcome:
        """Return the outcome, with a continuous barrier's past as an event and its future as a probability."""
        outcome = self._watched(self.outcome, self._drawn, place := int(self._dates.searchsorted(index)))
        if len(self._drawn.reached):
            outcome = outcome._replace(ended=np.where(self._draws < self._drawn.reached[place], outcome.ended, 0.0))
        return outcome

    def with_volatilities(self, levels: Logs, index: int) -> Logs:
        """Return them with the FX rates behind a cross, whose local volatilities depend on their own levels."""
        market, base = self.market, self.market.model.factors[0].currency
        crosses = (
            each for each in self.payoff.underlyings if market.factors.get(each[0], math.inf) < market.model.rates
        )
        names = sorted({name for each in crosses if base not in each for name in each} & market.model.dynamics.smiles)
        spots = [Observation(name, base, int(market.days[index])) for name in names]
        return joined(levels, market.observed(spots)) if spots else levels

    def for_price(self) -> Outcome:
        walk = _Walk(self, self._dates[:1], _paths(_PRICE_PATHS, 2 * len(self.logs.dates)))
        drawn = _joined([walk.kept(walk.corrected(*each)) for each in walk.gaussian()])
        return self._watched(self.follow(drawn.logs), drawn, 0)

    def nodes(self, index: int) -> Floats:
        return self._drawn.nodes[self._dates.searchsorted(index)].astype(float)

    def moves(self, index: int, levels: Floats) -> Floats:
        """Return the lognormal reference's moves, since a local volatility's have a mean that depends on the node."""
        return self._moves[int(self._dates.searchsorted(index))]

    def spread(self, index: int, nodes: Floats) -> tuple[Floats, Outcome]:
        place, later = int(self._dates.searchsorted(index)), self.logs.dates[:, None] > index
        outcome = self.follow(np.where(later, self._dispersed.logs, self._drawn.logs))
        return self._dispersed.nodes[place].astype(float), self._watched(outcome, self._dispersed, place)
