"""The methods that simulate: Longstaff and Schwartz's, and Jain and Oosterlee's stochastic grid bundling.

Bundling regresses within each bundle of paths, now or later. All leave a smooth surface at each exercise date: a spline
through what they found on their paths. Where paths are too few, it goes through *tail points* that are valued from the
next date's surface by quadrature. With bundling, an average's surfaces are valued in that way throughout.
"""

from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats
from xvalib.kernels.lookahead import RATE_REACH, Ahead, expect_ahead
from xvalib.kernels.regressions import fit_bundles
from xvalib.pricing.stopping.paths import StoppingStep, even_normals, safe_root, steps_between, walk
from xvalib.pricing.stopping.problem import Costs, OptionPrice, Solution, StoppingProblem, Surface
from xvalib.pricing.stopping.surfaces import Region, index_slopes, read, tables_of

_MOST_FOR_CUBES = 12  # equities: the third moment of their average costs the cube of their number
_REPLICATIONS = 8  # of the backward pass, the first included
_FRESH_SETS, _FEWEST_FRESH = 16, 1024  # out of sample; and paths in each set
_TRUSTED = 2.0  # deviations of the paths' index, beyond which the tail points begin
_TAIL_WEIGHT = 1 / 128  # of each tail point, as a share of the paths
_INTERVALS = 16, 192  # of a spline: at least and at most
_WIDEST = 0.3  # interval that follows an exponential
_PAYOFF_KNOTS = 1024
_SURFACE_KNOTS = 2.5, 48, 400  # between exercise dates: in the deviation of the step to the next; at least; at most
_REACH = 6.0  # deviations either side
_NODES_APART = 0.03, 0.3  # deviations: at least and at most
_AVERAGE_APART = 0.6  # at most, for an average: its surfaces take many more points, and are less exact anyway
_DRAWS = 16  # of a step's noise, for the mean of an average's shares
_TAIL_POINTS = 8  # at most, about each index
_ROOT_3 = 3**0.5  # the outer nodes of Gauss and Hermite's rule of three


def basis_size(problem: StoppingProblem, later: bool) -> int:
    return 1 + _degree(problem, later) + max(problem.names - 1, 0) + 3 * (problem.has_rate and problem.names > 0)


def regress_now(problem: StoppingProblem, before: Floats, values: Floats, bundles: int) -> Floats:
    """Return the expectation of the values at a step's end, by a fit on the drivers at its start. `[paths]`."""
    basis = _basis(problem, before, _level(problem, before).mean(), _degree(problem, False))
    return _fitted(basis[1], bundles, basis, values, basis)


def regress_later(
    problem: StoppingProblem, step: StoppingStep, before: Floats, after: Floats, values: Floats, bundles: int
) -> Floats:
    """Return the expectation of the values at a step's end, by a fit on functions there whose means are exact."""
    centre, degree = _level(problem, after).mean(), _degree(problem, True)
    expected = _expected_basis(problem, step.expected(before), step.covariance, centre, degree)
    return _fitted(expected[1], bundles, _basis(problem, after, centre, degree), values, expected)


def _fitted(ranked: Floats, bundles: int, basis: Floats, values: Floats, at: Floats) -> Floats:
    out = np.empty(len(values))
    fit_bundles(ranked.argsort(), bundles, basis, values, at, out)
    return out


def _degree(problem: StoppingProblem, later: bool) -> int:
    if problem.names <= 1:
        return 5 if later else 4
    return 3 if later and problem.names <= _MOST_FOR_CUBES else 2


def _level(problem: StoppingProblem, drivers: Floats) -> Floats:
    """Return the index; but for an average the mean price itself, whose log has no known moments."""
    return np.exp(drivers[: problem.names]).mean(axis=0) if problem.names > 1 else drivers[0]


def _basis(problem: StoppingProblem, drivers: Floats, centre: float, degree: int) -> Floats:
    """Return powers of the level; each price of an average but the last; the rate, its square, and rate * level."""
    level = _level(problem, drivers) - centre
    rows = [np.ones_like(level)]
    for _ in range(degree):
        rows.append(rows[-1] * level)
    rows += list(np.exp(drivers[: max(problem.names - 1, 0)]))
    if problem.has_rate and problem.names:
        rows += [drivers[-1], drivers[-1] ** 2, drivers[-1] * level]
    return np.array(rows)


def _expected_basis(problem: StoppingProblem, means: Floats, covariance: Floats, centre: float, degree: int) -> Floats:
    names, variance, third, with_rate = problem.names, covariance[0, 0], 0.0, covariance[0, -1]
    prices = np.exp(means[:names] + covariance.diagonal()[:names, None] / 2) if names > 1 else means[:0]
    level = (prices.mean(axis=0) if names > 1 else means[0]) - centre
    if names > 1:
        parts, excess = prices / names, np.expm1(covariance[:names, :names])
        pulls = excess @ parts
        variance, with_rate = (parts * pulls).sum(axis=0), covariance[-1, :names] @ parts
        third = 3 * (parts * pulls**2).sum(axis=0)
        for name in range(names if degree > 2 else 0):
            linked = excess[name, :, None] * parts
            third += parts[name] * (linked * (excess @ linked)).sum(axis=0)
    rows = [np.ones_like(level), level]
    for power in range(2, degree + 1):  # a normal's moments; an average stops at the third, and adds its skew to that
        rows.append(level * rows[-1] + (power - 1) * variance * rows[-2] + (third if power == 3 else 0.0))
    rows += list(prices[:-1])
    if problem.has_rate and names:
        rows += [means[-1], means[-1] ** 2 + covariance[-1, -1], means[-1] * level + with_rate]
    return np.array(rows)


class ExerciseDecision(NamedTuple):
    """An exercise date whose continuation value has been fitted, and its value as seen from an earlier time."""

    problem: StoppingProblem
    payoffs: Surface
    continuation: Surface
    detail: float  # the width in the index of the narrowest feature of `continuation`

    def choices(self, drivers: Floats) -> tuple[Floats, Floats]:
        """Return the intrinsic and the continuation value. Each has shape `[paths]`."""
        index = self.problem.index(drivers)
        continuation = np.maximum(read(self.continuation, self.problem, drivers, index), 0.0)
        return read(self.payoffs, self.problem, drivers, index), continuation

    def value(self, drivers: Floats) -> Floats:
        return np.maximum(*self.choices(drivers))

    def expectation(self, step: StoppingStep, drivers: Floats) -> Floats:
        """Return the expected discounted value, by quadrature, from the start of a step to this date. `[paths]`."""
        names = self.problem.names
        deviation = np.sqrt(max(step.covariance.diagonal()[: max(names, 1)].max(), 1e-300))
        apart = min(max(self.detail / deviation, _NODES_APART[0]), _AVERAGE_APART if names > 1 else _NODES_APART[1])
        half = int((_REACH + deviation * bool(names)) / apart)
        nodes, out = np.linspace(-half * apart, half * apart, 2 * half + 1), np.empty(drivers.shape[1])
        weights = np.exp(-(nodes**2) / 2)
        tables = tables_of(self.payoffs), tables_of(self.continuation)
        covariance, noise = np.ascontiguousarray(step.covariance), np.zeros((0, 0))
        if names > 1:
            noise = safe_root(covariance[:names, :names]) @ even_normals(names, _DRAWS)
        ahead = Ahead(*tables, names, self.continuation.scale, RATE_REACH, covariance, self.continuation.shape, noise)
        expect_ahead(ahead, np.ascontiguousarray(step.expected(drivers).T), nodes, weights / weights.sum(), out)
        return out * step.discount(drivers)

    def control_variate(self, step: StoppingStep, before: Floats, after: Floats) -> Floats:
        """Return most of the surprise in the value over a step, `[paths]`. Its mean is zero however poor the fit."""
        expected = step.expected(before)
        noise = after - expected
        slopes = index_slopes(self.problem, expected if self.problem.names > 1 else expected[:, :1])
        loads = np.dot(step.covariance, slopes)
        variance = (loads * slopes).sum(axis=0)
        per_deviation = (variance > 1e-18) / np.sqrt(np.maximum(variance, 1e-18))
        loads, shock = loads * per_deviation, (noise * slopes).sum(axis=0) * per_deviation
        down, middle, up = (self.value(expected + side * loads) for side in (-_ROOT_3, 0.0, _ROOT_3))
        out = (up - down) / (2 * _ROOT_3) * shock + (up + down - 2 * middle) / 6 * (shock**2 - 1)
        if self.continuation.scale:
            bump = np.sqrt(max(step.covariance[-1, -1], 1e-18))
            expected[-1] += bump
            out += (self.value(expected) - middle) / bump * (noise[-1] - loads[-1] * shock)
        return out


class SimulationPlan(NamedTuple):
    method: str
    paths: int
    bundles: int
    seed: int
    replication: int = 0


class RiskyTerms(NamedTuple):
    costs: Costs
    clean: Solution | None  # that is closed out at; None if nothing is earned on it


class SimulatedSolution:
    def __init__(
        self, problem: StoppingProblem, plan: SimulationPlan, risk: RiskyTerms | None = None,
        dates: "_ExerciseDates | None" = None, decisions: dict[int, ExerciseDecision] | None = None,
    ) -> None:  # fmt: skip
        self.problem, self.plan, self._risk = problem, plan, risk
        self._dates = dates or _ExerciseDates(problem)
        starts = self._dates.starts
        free = np.ones(len(starts)), np.zeros(len(starts))
        self._kept, self._earned = risk.costs.over(starts, problem.times) if risk else free
        self._clean = [risk.clean.surface(time) for time in starts] if risk and risk.clean else []
        # Bundles blur how an average's value depends on its shares, so its surfaces come from quadrature alone.
        self._by_quadrature = problem.names > 1 and plan.method != "lsm"
        self._decisions = decisions if decisions and self._by_quadrature else {len(starts) - 1: self._dates.last}
        self.value = self._step_back()

    def _random(self, fresh: bool) -> np.random.Generator:
        return np.random.default_rng([self.plan.seed % 2**64, self.plan.replication, int(fresh)])

    def _earnings(self, date: int, drivers: Floats) -> Floats | float:
        """Return what the clean close-out earns over the step to a date, valued at the step's start."""
        return self._earned[date] * read(self._clean[date], self.problem, drivers) if self._clean else 0.0

    def _step_back(self) -> float:
        problem, plan, dates = self.problem, self.plan, self._dates
        drivers = list(walk(problem, dates.steps, 1, plan.paths, self._random(fresh=False)))
        decision = dates.last
        values = decision.value(drivers[-1])
        for date in range(len(dates.steps) - 1, -1, -1):
            step, after, before = dates.steps[date], drivers.pop(), drivers[-1]
            if plan.method == "sgbm_later":
                values = regress_later(problem, step, before, after, values, plan.bundles if date else 1)
            else:
                values = values - decision.control_variate(step, before, after)
            if plan.method == "sgbm_now" and date:
                values = regress_now(problem, before, values, plan.bundles)
            continuation = self._kept[date] * step.discount(before) * values + self._earnings(date, before)
            if date:
                if date - 1 not in self._decisions:
                    self._decisions[date - 1] = self._fit(date - 1, before, continuation)
                decision = self._decisions[date - 1]
                payoffs, fitted = decision.choices(before)
                exercised = (payoffs > (fitted if plan.method == "lsm" else continuation)) & (payoffs > 0)
                values = np.where(exercised, payoffs, continuation)
        return max(float(continuation.mean()), 0.0)

    def _fit(self, date: int, drivers: Floats, continuation: Floats) -> ExerciseDecision:
        region, intervals, index = self._dates.regions[date], self._dates.intervals[date], self.problem.index(drivers)
        detail = (region.high - region.low) / intervals
        if self._by_quadrature:
            knots = np.linspace(region.low, region.high, intervals + 1)
            surface = region.through(knots, self._stepped_back(date + 1, region.points(knots)))
            return ExerciseDecision(self.problem, self._dates.payoffs[date], surface, detail)
        far = region.low + detail / 2 * (np.arange(2 * intervals) + 0.5)
        far = far[np.abs(far - index.mean()) > _TRUSTED * index.std()]
        every = (len(region.weights) // _TAIL_POINTS) | 1  # odd, so that each index has others than the last
        tails = region.points(far)[:, ::every]
        weights = np.tile(region.weights, len(far))[::every] * every * len(index) * _TAIL_WEIGHT
        weights = np.append(np.ones(len(index)), weights)
        values = np.append(continuation, self._stepped_back(date + 1, tails))
        index = np.append(index, far.repeat(len(region.weights))[::every])
        surface = region.fit(intervals, np.hstack([drivers, tails]), index, values, weights)
        return ExerciseDecision(self.problem, self._dates.payoffs[date], surface, detail)

    def _stepped_back(self, date: int, drivers: Floats) -> Floats:
        """Return the continuation value at the start of the step to a date, by quadrature. Shape `[points]`."""
        expected = self._decisions[date].expectation(self._dates.steps[date], drivers)
        return self._kept[date] * expected + self._earnings(date, drivers)

    def price(self) -> OptionPrice:
        return self._price

    @cached_property
    def _price(self) -> OptionPrice:
        """The price. Replications show the direct estimate's noise, and its distance from the other shows its bias."""
        direct, fresh = np.array([each.value for each in self.replications]), self._out_of_sample()
        fresh_error = fresh.std(ddof=1) / np.sqrt(len(fresh))
        error = np.sqrt(direct.var(ddof=1) + (direct.mean() - fresh.mean()) ** 2 + fresh_error**2)
        return OptionPrice(self.value, float(error), float(fresh.mean()), float(fresh_error))

    @property
    def replications(self) -> list["SimulatedSolution"]:
        """This solution, and others on independent paths."""
        return [self, *self._others]

    @cached_property
    def _others(self) -> list["SimulatedSolution"]:
        risks = [self._risk] * _REPLICATIONS
        if self._risk and isinstance(self._risk.clean, SimulatedSolution):
            risks = [RiskyTerms(self._risk.costs, clean) for clean in self._risk.clean.replications]
        plans = [self.plan._replace(replication=n) for n in range(_REPLICATIONS)]
        shared = self._dates, self._decisions
        return [SimulatedSolution(self.problem, plans[n], risks[n], *shared) for n in range(1, _REPLICATIONS)]

    def _out_of_sample(self) -> Floats:
        """Return the value of following the fitted rule, on each of some independent sets of paths."""
        paths = max(self.plan.paths // 4, _FEWEST_FRESH)
        total, weight = np.zeros(_FRESH_SETS * paths), np.ones(_FRESH_SETS * paths)  # a weight is 0 once exercised
        moves = pairwise(walk(self.problem, self._dates.steps, _FRESH_SETS, paths, self._random(fresh=True)))
        for date, (step, (before, after)) in enumerate(zip(self._dates.steps, moves, strict=True)):
            total += weight * self._earnings(date, before)
            weight *= self._kept[date] * step.discount(before)
            payoffs, continuation = (decision := self._decisions[date]).choices(after)
            total += weight * (payoffs * (payoffs > continuation) - decision.control_variate(step, before, after))
            weight *= payoffs <= continuation
        return total.reshape(_FRESH_SETS, -1).mean(axis=1)

    def surface(self, time: float) -> Surface:
        times = self.problem.times
        following = int(times.searchsorted(time, side="right"))
        if following and times[following - 1] == time:
            return self._decisions[following - 1].continuation
        surface = self._looking_ahead(time, following)
        if following:
            return surface
        # Quadrature and the paths differ a little over the first step. That is made up today, and fades over the step.
        gap, today = self._gap_today
        gap *= 1 - time / times[0]
        if abs(gap) < today / 2:
            return surface._replace(tables=surface.tables * (1 + gap / today))
        surface.tables[0] += gap
        return surface

    @cached_property
    def _gap_today(self) -> tuple[float, float]:
        today = float(read(self._looking_ahead(0.0, 0), self.problem, self.problem.means(0.0)[:, None])[0])
        return self.value - today, today

    def _looking_ahead(self, time: float, following: int) -> Surface:
        problem, start, end = self.problem, np.array([time], dtype=np.float64), self.problem.times[[following]]
        region, (step,) = Region(problem, time), steps_between(problem, start, end)
        wanted = _SURFACE_KNOTS[0] * (region.high - region.low) / _deviations(problem, start, end)[0]
        knots = int(np.clip(wanted if time else np.inf, *_SURFACE_KNOTS[1:]))  # today's is bumped for Greeks
        index = np.linspace(region.low, region.high, knots)
        points = region.points(index)
        values = self._decisions[following].expectation(step, points)
        if self._risk:
            kept, earned = self._risk.costs.over(start, end)
            values *= kept
            if self._risk.clean:
                values += earned * read(self._risk.clean.surface(time), problem, points)
        return region.through(index, values)


class _ExerciseDates:
    """The steps, regions and payoffs of a problem, which its replications share."""

    def __init__(self, problem: StoppingProblem) -> None:
        times = problem.times
        self.starts = np.append(0.0, times[:-1])
        self.steps = steps_between(problem, self.starts, times)
        self.regions = [Region(problem, time) for time in times]
        low, high = np.array([(region.low, region.high) for region in self.regions]).T
        # A continuation value is smooth over the next step's deviation at least, and more so far from the last date.
        to_next = _deviations(problem, times[:-1], times[1:])
        to_last = _deviations(problem, times[:-1], times[-1:].repeat(len(times) - 1))
        apart = np.minimum(np.maximum(to_next / 2, to_last / 6), _WIDEST)
        self.intervals = np.clip((high - low)[:-1] / apart, *_INTERVALS).astype(np.int64).tolist()
        first, spacing = low - (high - low) / 2, 2 * (high - low) / (_PAYOFF_KNOTS - 1)
        payoffs = problem.intrinsic(times, first[:, None] + spacing[:, None] * np.arange(_PAYOFF_KNOTS))
        self.payoffs = [Surface(*each) for each in zip(first, spacing, payoffs[:, None], strict=True)]
        region = self.regions[-1]
        nothing = np.zeros((region.powers, 4))
        expired = Surface(0.0, 1.0, nothing, region.powers, region.scale)
        self.last = ExerciseDecision(problem, self.payoffs[-1], expired, np.inf)


def _deviations(problem: StoppingProblem, starts: Floats, ends: Floats) -> Floats:
    """Return the standard deviation of the index over each step, near its mean."""
    slopes = index_slopes(problem, problem.means(ends).T)
    return np.sqrt(np.maximum(np.einsum("is,sij,js->s", slopes, problem.steps(starts, ends).covariance, slopes), 1e-18))
