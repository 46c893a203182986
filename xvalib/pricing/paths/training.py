"""A payoff on paths of its own, which hold just its observations and deflators, from their exact joint distribution.

They are always the same Sobol points. So what is learnt on them depends neither on the run's seed nor on the other
trades, and moves smoothly with a bump.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.backend import Backend
from xvalib.kernels.exercise import UNEXERCISED
from xvalib.market.curves import DAYS_PER_YEAR
from xvalib.pricing.paths.history import Followed
from xvalib.pricing.paths.images import VOLATILITY_BUMP
from xvalib.pricing.paths.logs import Logs, MarketLogs, joined
from xvalib.products.path_payoffs import PathOption, PathPayoff
from xvalib.sampling.scheme import SamplingScheme
from xvalib.sampling.streams import Sampler

SPREAD_DAYS = 60  # before that day, nodes are spread as widely as on it, so that a fit has slopes and can be shocked
PATHS, _NUMBERS, _FEWEST_PATHS = 2**15, 2**22, 2**13  # fewer paths are taken where they would hold more numbers
_FEW, _PRICE_PATHS = 2, 2**19  # observations, up to which today's value takes that many paths
_LEADING = 6  # observations, whose Sobol dimensions come before those of the nodes
_TOGETHER = 8  # dates whose nodes are drawn in one pass over the normals
_JITTER = 1e-10  # of a variance, so that a log that the others determine still has a root


class Outcome(NamedTuple):
    """What a payoff does on some paths. The last axis of each array is theirs."""

    logs: Floats  # of its observations, and then of its deflators
    later: Floats  # each due with all those after it, discounted to today
    plain: Floats | None  # the same for a European option with no barrier
    memories: list[Floats]
    ended: Floats


@lru_cache(maxsize=2)
def _normals(count: int, paths: int) -> Floats:
    sampler = Sampler(1, Backend(), SamplingScheme("rqmc", paths, 1))
    return sampler.quasi_normals(np.arange(paths, dtype=np.uint64), count, count)


def _root(covariance: Floats, variances: Floats) -> Floats:
    return np.linalg.cholesky(covariance + np.diag(_JITTER * variances + 1e-30)).astype(float)


def _bridge_order(count: int) -> Ints:
    """Return the last of some numbers, and then the middles of the gaps that are left, the widest first."""
    order, gaps = [count - 1], [(-1, count - 1)]
    for low, high in gaps:  # which grows
        if high - low > 1:
            order.append(middle := (low + high) // 2)
            gaps += [(low, middle), (middle, high)]
    return np.array(order, dtype=np.int64)


class TrainingPaths:
    """They serve fits on `dates`, which are in order."""

    def __init__(self, payoff: PathPayoff, market: MarketLogs, dates: Sequence[int]) -> None:
        self._dates, self._nodes = np.union1d(0, dates).astype(np.int64), dict[int, Floats]()
        self.payoff, self.market, self._count = payoff, market, (count := len(payoff.observations))
        paid = {each: n for n, each in enumerate(sorted({(due.day, due.currency) for due in payoff.dues}))}
        self._deflators, self._levels = (
            [count + paid[each.day, each.currency] for each in payoff.dues],
            market.levels(payoff.observations),
        )
        deflators = market.deflators([each[1] for each in paid], [each[0] for each in paid])
        self.logs, factors = joined(market.observed(payoff.observations), deflators), market.model.factor_of
        self.states = np.flatnonzero(np.isin(factors, factors[np.flatnonzero(self.logs.weights.any(axis=0))]))
        names = {name: n for n, name in enumerate(payoff.underlyings)}
        self._underlyings = np.array([names[each[:2]] for each in payoff.observations])
        self._draw()

    def _draw(self) -> None:
        market, count = self.market, self._count
        by_day = np.argsort(self.logs.dates[:count], kind="stable")
        self._order = np.append(by_day[_bridge_order(count)], count + _bridge_order(len(self.logs.dates) - count))
        covariance = market.covariance(self.logs.take(self._order))
        root, size, nodes = _root(covariance, covariance.diagonal()), len(self._order), 2 * len(self.states)
        paths, leading = max(min(PATHS, 1 << (_NUMBERS // size).bit_length() - 1), _FEWEST_PATHS), min(_LEADING, count)
        self._normals = _normals(-(-(size + nodes) // 64) * 64, paths)[: size + nodes]
        self._own = leading + np.arange(nodes).reshape(2, -1)  # the rows for the nodes, and for their spread
        self._root = root[np.argsort(self._order)]
        self._whitening = np.insert(np.linalg.inv(root), [leading] * nodes, 0.0, axis=0)
        loadings = np.insert(self._root, [leading] * nodes, 0.0, axis=1)
        self.outcome = self.follow(loadings @ self._normals + self.logs.constants[:, None])

    def follow(self, logs: Floats) -> Outcome:
        payoff, (scales, shifts), values = self.payoff, self._levels, np.exp(logs)
        if shifts.any():
            values[: self._count] = values[: self._count] * scales[:, None] + shifts[:, None]
        followed = Followed(payoff, values.__getitem__, ended := np.full(logs.shape[1], UNEXERCISED), payoff.last_day())
        later = np.zeros((len(payoff.dues) + 1, len(ended)))
        for n in reversed(range(len(payoff.dues))):
            np.add(later[n + 1], followed.amounts[n] * values[self._deflators[n]], out=later[n])
        plain = None
        if isinstance(payoff, PathOption) and payoff.is_european:
            plain = payoff.payoff.at(values[self._count - 1]) * values[-1]
        return Outcome(logs, later, plain, followed.memories, ended)

    def outcome_on(self, index: int) -> Outcome:
        """Return the outcome that a fit on a date takes."""
        return self.outcome

    def moves(self, index: int, levels: Floats) -> Floats:
        """Return the mean of each live underlying's later logs, less its expectation: the first rows of `levels`."""
        observed = [rows for n in range(len(self.payoff.underlyings)) if len(rows := self.ahead(n, index))]
        return np.array([self.outcome.logs[own].mean(axis=0) for own in observed]) - levels[: len(observed)]

    def with_volatilities(self, levels: Logs, index: int) -> Logs:
        """Return the regressors of a date, and after them any that set the prices' volatilities."""
        return levels

    def for_price(self) -> Outcome:
        """Return the outcome whose mean is today's value. With few observations, it has more paths."""
        if self._count > _FEW:
            return self.outcome
        drawn, rest = self._root[:, : self._count], self._root[:, self._count :]
        means = self.logs.constants + (rest**2).sum(axis=1) / 2
        return self.follow(drawn @ _normals(_FEW, _PRICE_PATHS)[: self._count] + means[:, None])

    def nodes(self, index: int) -> Floats:
        """Return the `states` on a date, drawn given each path's logs. Shape `[states, paths]`."""
        if index not in self._nodes:
            dates = [index, *self._dates[self._dates > index][: _TOGETHER - 1].tolist()]
            drawn = np.vstack([*map(self._node_loadings, dates)]) @ self._normals
            self._nodes = dict(zip(dates, np.split(drawn, len(dates)), strict=True))
        return self._nodes[index]

    def _node_loadings(self, index: int) -> Floats:
        loadings = (self._whitening @ self.market.with_states(self.logs.take(self._order), index)[:, self.states]).T
        whole = self.market.covariances[index][np.ix_(self.states, self.states)]
        loadings[:, self._own[0]] = _root(whole - loadings @ loadings.T, 100 * whole.diagonal())
        return loadings

    def at(self, logs: Logs, nodes: Floats) -> Floats:
        """Return some logs of the nodes' date. Shape `[logs, paths]`."""
        return logs.weights[:, self.states] @ nodes + logs.constants[:, None]

    def expected(self, index: int) -> Logs:
        """Return the expectations on a date of the `logs` after it. The others have no weights."""
        ahead = self.logs._replace(weights=self.logs.weights * (self.logs.dates > index)[:, None])
        return self.market.expected(ahead._replace(dates=np.maximum(ahead.dates, index)), index)

    def ahead(self, underlying: int, index: int) -> Ints:
        """Return the observations of one of the payoff's `underlyings` that lie after a date."""
        return np.flatnonzero((self._underlyings == underlying) & (self.logs.dates[: self._count] > index))

    @cached_property
    def _spread(self) -> Floats:
        covariance = self.market.spread(SPREAD_DAYS)[np.ix_(self.states, self.states)]
        return _root(covariance, covariance.diagonal()) @ self._normals[self._own[1]]

    def spread(self, index: int, nodes: Floats) -> tuple[Floats, Outcome]:
        """Return the nodes of an early date moved further apart, and the outcome of the same shocks from those."""
        shifts = np.sqrt(1 - self.market.days[index] / SPREAD_DAYS) * self._spread
        return nodes + shifts, self.follow(self.outcome.logs + self.expected(index).weights[:, self.states] @ shifts)

    def with_vega(self, underlying: int, index: int, nodes: Floats, outcome: Outcome) -> Outcome:
        """Return the outcome at a higher implied volatility of one price after a date, and at the same forwards."""
        market, rows, logs = self.market, self.ahead(underlying, index), outcome.logs.copy()
        own, days = self.logs.take(rows), market.days[self.logs.dates[rows]]
        variances = np.maximum(market.paired(own, own, index), 1e-18)
        paid = market.deflators([self.payoff.underlyings[underlying][1]] * len(rows), days.tolist())
        more = VOLATILITY_BUMP * np.sqrt((days - market.days[index]) / DAYS_PER_YEAR / variances) * (variances > 1e-16)
        centres = market.expected(own, index).plus(market.paired(own, paid, index) + variances * (1 + more / 2))
        logs[rows] += more[:, None] * (logs[rows] - self.at(centres, nodes))
        return self.follow(logs)
