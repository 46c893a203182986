"""The value grid: backward induction by quadrature, for a swaption in one or two factors, or an equity and its rate."""

from functools import cache, cached_property

import numpy as np

from xvalib.arrays import Floats
from xvalib.kernels import convolution as moves
from xvalib.pricing.stopping.problem import Costs, DriverSteps, OptionPrice, StoppingProblem, Surface
from xvalib.pricing.stopping.underlyings import MARGIN_DAYS

_REACH = 6.0  # deviations either side
_KNOTS_A_STEP, _KNOTS_A_DAY = 1.5, 1.15  # in the deviation of the shortest step, and of an average day
_FEWEST, _MOST = 100, 1500  # knots either side
_SURFACE_KNOTS = 6.0, 24  # in the deviation of the step to the next exercise; and at least, either side
_TODAY_KNOTS = 256  # either side. A cubic's slope jumps at a knot, which a small bump's gamma would magnify.
_PAYOFFS_AT_ONCE = 8192  # larger temporaries are mapped afresh, which takes longer than the induction
_LEAST_DEVIATION = 1e-7
_LEVELS = np.polynomial.hermite_e.hermegauss(9)[0]  # of the rate, in deviations
_NODES = np.linspace(-5, 5, 41)


def solve_on_grid(problem: StoppingProblem, costs: Costs | None = None, knots: int | None = None) -> "GridSolution":
    clean = GridSolution(problem, knots, continues=costs is not None)
    return clean if costs is None else GridSolution(problem, knots, (costs, clean))


@cache
def _rates(stochastic: bool) -> tuple[moves.Rates, Floats]:
    """Return the levels of the short rate, and the map from values at them to a polynomial's coefficients.

    Near a rate of zero the exercise boundary runs along the index, so the value has a kink in the rate. A polynomial
    through the levels would miss its mean by the inverse of their number. One fitted under the rate's distribution
    keeps its first moments, which is what an expectation needs.
    """
    levels, nodes = (_LEVELS, _NODES) if stochastic else (np.zeros(1), np.zeros(1))
    to_powers = np.linalg.inv(np.vander(levels, increasing=True)).astype(np.float64)
    powers, roots = np.vander(nodes, len(levels), increasing=True), np.exp(-(nodes**2) / 4)
    return moves.Rates(levels, powers @ to_powers, np.linalg.pinv(powers * roots[:, None]) * roots), to_powers


class GridSolution:
    """The solution on a grid. All exercise dates share the knots, counted from that date's mean."""

    def __init__(
        self, problem: StoppingProblem, knots: int | None, risky: tuple[Costs, "GridSolution"] | None = None,
        continues: bool = False,
    ) -> None:  # fmt: skip
        self._problem, self._risky, times = problem, risky, problem.times
        rates, self._to_powers = _rates(problem.size > 1)
        self._levels = rates.levels
        starts = np.append(0.0, times[:-1])
        steps = problem.steps(starts, times)
        reach, shortest = self._reach(times).max(), np.sqrt(max(steps.covariance[:, 0, 0].min(), 1e-300))
        wanted = reach * _KNOTS_A_STEP / shortest
        if not problem.has_rate:  # then knots are cheap enough to resolve the day before an exercise
            wanted = max(wanted, _KNOTS_A_DAY * _REACH * np.sqrt(times[-1] + MARGIN_DAYS))
        self._half = knots // 2 if knots else int(min(max(wanted, _FEWEST), _MOST))
        self._spacing = reach / self._half
        payoffs = self._payoffs()

        shape = (len(times), len(self._levels), payoffs.shape[-1])
        self._continuation = np.empty(shape if continues else (1, *shape[1:]))
        self._held, earned = np.empty(shape), np.empty((0, 0, 0))
        if risky:
            earned = risky[0].over(times[:-1], times[1:])[1][:, None, None] * risky[1]._continuation[:-1]
        between = self._moves(steps, starts, times, np.full(len(times), self._spacing), np.full(len(times), self._half))
        moves.step_back(payoffs, between[1:], rates, earned, self._continuation, self._held)
        today = np.empty(shape[1:])
        moves.expect(self._held[0], between[0], self._levels, today)
        self.value = float(today[len(today) // 2, self._half])
        if risky:
            self.value += float(risky[0].over(starts[:1], times[:1])[1][0]) * risky[1].value

    def price(self) -> OptionPrice:
        return OptionPrice(self.value)

    def _payoffs(self) -> Floats:
        times, offsets = self._problem.times, self._spacing * np.arange(-self._half, self._half + 1)
        means, count = self._problem.means(times)[:, :1], max(_PAYOFFS_AT_ONCE // len(offsets), 1)
        rates, parts = self._rate_deviations(times)[:, None] * self._levels, range(0, len(times), count)
        spans = (slice(first, first + count) for first in parts)
        return np.concatenate([self._problem.payoffs(times[own], means[own] + offsets, rates[own]) for own in spans])

    def _reach(self, times: Floats) -> Floats:
        """Return the grid's half-width. An equity's payoff grows so fast that it matters a variance further out."""
        variance = self._problem.covariances(times + MARGIN_DAYS)[:, 0, 0]
        return _REACH * np.maximum(np.sqrt(variance), _LEAST_DEVIATION) + variance * self._problem.names

    def _rate_deviations(self, times: Floats) -> Floats:
        return np.maximum(np.sqrt(self._problem.covariances(times + MARGIN_DAYS)[:, -1, -1]), _LEAST_DEVIATION)

    def _moves(self, steps: DriverSteps, starts: Floats, ends: Floats, spacings: Floats, halves: Floats) -> Floats:
        """Return the kernel's transitions to the knots, from outputs `halves` spacings either side of the mean."""
        problem, knot, out = self._problem, self._spacing, np.zeros((len(starts), moves.COLUMNS))
        first = problem.means(starts)[:, 0] - halves * spacings
        variance = np.maximum(steps.covariance[:, 0, 0], 0.0)
        expected = steps.matrix[:, 0, 0] * first + steps.shift[:, 0]
        out[:, moves.ORIGIN] = self._half + (expected - problem.means(ends)[:, 0]) / knot
        out[:, moves.SLOPE] = steps.matrix[:, 0, 0] * (spacings / knot)
        out[:, moves.DEVIATION] = np.sqrt(variance) / knot
        out[:, moves.REACH] = _REACH + np.sqrt(variance) * problem.names
        out[:, moves.LOG_DISCOUNT] = steps.log_discount + steps.rate_weights[:, 0] * first
        out[:, moves.DISCOUNT_SLOPE] = steps.rate_weights[:, 0] * spacings
        if self._risky:
            out[:, moves.LOG_DISCOUNT] += np.log(self._risky[0].over(starts, ends)[0])
        if problem.size > 1:
            before, after = self._rate_deviations(starts), self._rate_deviations(ends)
            slope = steps.covariance[:, 0, 1] / np.maximum(variance, (1e-3 * knot) ** 2)
            left = np.maximum(steps.covariance[:, 1, 1] - slope**2 * variance, 0.0)
            out[:, moves.CROSS] = steps.matrix[:, 0, 1] * before / knot
            out[:, moves.DISCOUNT_CROSS] = steps.rate_weights[:, 1] * before
            out[:, moves.RATE_SHIFT] = steps.shift[:, 1] / after
            out[:, moves.RATE_DECAY] = steps.matrix[:, 1, 1] * before / after
            out[:, moves.RATE_PER_KNOT], out[:, moves.RATE_VARIANCE] = slope * knot / after, left / after**2
        return out

    def _layouts(self, times: Floats) -> Floats:
        """Return, for a surface at each time: the next exercise, first knot, spacing, knots, scale and transition."""
        problem = self._problem
        following = problem.times.searchsorted(times, side="right")
        ends, reach = problem.times[following], self._reach(times)
        steps = problem.steps(times, ends)
        deviation = np.sqrt(np.maximum(steps.covariance[:, 0, 0], 0.0))
        spacing = np.maximum(np.minimum(deviation / _SURFACE_KNOTS[0], reach / _SURFACE_KNOTS[1]), self._spacing)
        spacing = np.where(times > 0, spacing, reach / _TODAY_KNOTS)
        half, scale = np.maximum(np.ceil(reach / spacing), 2), (problem.size > 1) / self._rate_deviations(times)
        first = problem.means(times)[:, 0] - half * spacing
        transitions = self._moves(steps, times, ends, spacing, half)
        return np.column_stack([following, first, spacing, 2 * half + 1, scale, transitions])

    @cached_property
    def _daily_layouts(self) -> Floats:
        return self._layouts(np.arange(np.ceil(self._problem.times[-1])))

    def surface(self, time: float) -> Surface:
        layout = self._daily_layouts[int(time)] if time == int(time) else self._layouts(np.array([time]))[0]
        following, first, spacing, knots, scale = layout[:5].tolist()
        values = np.empty((len(self._levels), int(knots)))
        moves.expect(self._held[int(following)], layout[5:], self._levels, values)
        tables = self._to_powers @ values
        if self._risky:
            costs, clean = self._risky
            earned = costs.over(np.array([time]), self._problem.times[[int(following)]])[1]
            tables += earned * clean.surface(time).tables
        return Surface(first, spacing, tables, len(tables), scale, tilt=float(self._problem.tilts(time)))
