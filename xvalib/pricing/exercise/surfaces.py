"""Each early-exercise option's stopping problem, and its intrinsic and continuation values as surfaces."""

from functools import partial
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Bools, Floats
from xvalib.kernels.backend import Backend
from xvalib.kernels.exercise import Surfaces, read_surfaces
from xvalib.market.curves import DAYS_PER_YEAR
from xvalib.models.factors import FactorKind
from xvalib.models.gaussian import GaussianModel
from xvalib.pricing.linear.cash_flows import Growths, growths_of, joined, lognormal_flows
from xvalib.pricing.linear.expansion import rate_slopes, second_slopes
from xvalib.pricing.linear.loadings import LognormalFlows
from xvalib.pricing.stopping.problem import Solution, StoppingProblem, Surface, UnfitMethod
from xvalib.pricing.stopping.two_rates import two_rate_problem
from xvalib.pricing.stopping.underlyings import MARGIN_DAYS, driver_factors, equity_problem, swaption_problem
from xvalib.products.book import FlowKind, Swap
from xvalib.simulation.block import PlanCache
from xvalib.snapshot.inputs import Inputs

DAYS = 2**20  # more than any day number. The key of an exercise is its option's number times this, plus its day
_NOTHING = Surface(0.0, 1.0, np.zeros((1, 4)))
_KNOTS, _REACH = np.linspace(-1, 1, 193), 7.0  # of an intrinsic value; in deviations
_LEVELS = np.polynomial.hermite_e.hermegauss(4)[0]
_TO_POWERS = np.linalg.inv(np.vander(_LEVELS, increasing=True))


class Lookup(NamedTuple):
    surface: Surface
    exercisable: int
    drivers: list[int]  # their rows


class ExerciseSurfaces:
    """The solved stopping problems, numbered as in `Book.exercisables`. A surface is a unit's, in its currency."""

    def __init__(self, inputs: Inputs, model: GaussianModel, seed: int) -> None:
        self.exercisables, self.settings, self.seed = inputs.book.exercisables, inputs.early_exercise, seed
        self._market, self.model, self.names = inputs.market, model, inputs.book.exercisable_names
        self.factors = [driver_factors(option, model) for option in self.exercisables]
        self.trades = np.array([option.trade for option in self.exercisables])
        self.rates = np.array([model.number(FactorKind.RATE, each.currency) for each in self.exercisables])
        self.quantities = np.array([option.quantity for option in self.exercisables])
        self.days = [np.unique(np.ceil(option.times - 1e-9)).astype(np.int64) for option in self.exercisables]
        self.expiries = np.array([days[-1] for days in self.days])
        swaps = {n: each.underlying for n, each in enumerate(self.exercisables) if isinstance(each.underlying, Swap)}
        self.physical = np.array([n in swaps and swaps[n].physical for n in range(len(self.exercisables))])
        flows = lognormal_flows(inputs.book, inputs.market, model, [swap.flows for swap in swaps.values()])
        options = np.repeat(np.array(list(swaps), dtype=np.int64), [len(swap.entries) for swap in swaps.values()])
        entries = np.concatenate([flows.entry[:0], *(swap.entries for swap in swaps.values())])
        self._broken = np.concatenate([np.zeros(0, dtype=bool), *(swap.broken for swap in swaps.values())])
        # A broken period's term rate fixes as the holder decides, even on a holiday, not on the business day before.
        fixing = np.maximum(flows.fixing, entries * (self._broken & (flows.kind == FlowKind.TERM_RATE)))
        flows = flows._replace(trade=self.trades[options], entry=options * DAYS + entries, fixing=fixing)
        self._flows, self._options = flows, options
        self.exercise_keys = np.concatenate([n * DAYS + days for n, days in enumerate(self.days)])
        self._growths = growths_of([swap.flows for swap in swaps.values()])
        delivered = self.physical[options] & (entries > 0) & self.settings.extinguish
        self.underlying_flows, self.underlying_growths = self._delivered(delivered)
        self.problem = PlanCache(self._problem)
        self.solution = PlanCache(self._solve)
        self._intrinsic = PlanCache(self._tabulate)

    def _delivered(self, chosen: Bools) -> tuple[LognormalFlows, Growths]:
        """Return these flows so that exercise on a day enters all whose `entry` is that day or later.

        A broken period must not be entered by an earlier exercise, so it has an opposite with the previous day's key.
        """
        broken = self._flows.take(chosen & self._broken)
        previous = np.append(-1, self.exercise_keys)[self.exercise_keys.searchsorted(broken.entry)]
        opposite = broken._replace(value=-broken.value, entry=previous)
        undone = previous // DAYS == broken.entry // DAYS
        numbers = np.append(np.flatnonzero(chosen), np.flatnonzero(chosen & self._broken)[undone])
        growths = Growths._make(column[numbers] for column in self._growths)
        return joined(self._flows.take(chosen), opposite.take(undone)), growths

    def underlying(self, n: int) -> tuple[LognormalFlows, Growths, Bools]:
        """Return all the flows that a swaption may enter, their growths, and which are of broken periods."""
        span = slice(*self._options.searchsorted([n, n + 1]))
        return self._flows.take(span), Growths._make(column[span] for column in self._growths), self._broken[span]

    def _problem(self, n: int) -> StoppingProblem:
        if not isinstance(self.exercisables[n].underlying, Swap):
            return equity_problem(self.exercisables[n], self._market, self.model)
        if len(self.factors[n]) > 1:
            entered = partial(self._entered_in_both, n)
            return two_rate_problem(self.exercisables[n], self.factors[n], self._market, self.model, entered)
        entered = partial(self.entered, n)
        return swaption_problem(self.exercisables[n], self.factors[n][0], self._market, self.model, entered)

    def _solve(self, n: int) -> Solution:
        from xvalib.pricing.stopping.methods import solve

        try:
            return solve(self.problem(n), self.settings, self.seed)
        except UnfitMethod as error:
            raise UnfitMethod(f"trade {self.names[n]!r}: {error}") from None

    def entered_flows(self, n: int, day: int) -> LognormalFlows:
        """Return the flows that exercise on a day enters."""
        span, key = slice(*self._options.searchsorted([n, n + 1])), n * DAYS + day
        own = self._flows.take(span)
        return own.take(np.where(self._broken[span], own.entry == key, own.entry >= key))

    def entered(self, n: int, day: int) -> tuple[Floats, Floats]:
        """Return the flows that exercise on a day enters: their values today, and their logs' slopes in the rate."""
        flows = self.entered_flows(n, day)
        # The few days that a lookback has already observed move with that day's rate, as a term rate just fixed does.
        observed = (flows.kind == FlowKind.OVERNIGHT) * np.maximum(np.minimum(flows.end, day) - flows.fixing, 0)
        slopes = rate_slopes(flows, self.model, day) + observed / DAYS_PER_YEAR
        return flows.value / self._market.fx[self.exercisables[n].currency], slopes

    def _entered_in_both(self, n: int, day: int) -> tuple[Floats, Floats]:
        """Return the same, with the slopes in each of two factors. Shape `[2, flows]`."""
        flows, (values, slopes) = self.entered_flows(n, day), self.entered(n, day)
        return values, self.slopes(n, flows, day) + (slopes - rate_slopes(flows, self.model, day))

    def slopes(self, n: int, flows: LognormalFlows, day: int) -> Floats:
        """Return the slopes of some flows' log values on a day, in a swaption's drivers. Shape `[drivers, flows]`."""
        by_factor = (rate_slopes if factor == self.rates[n] else second_slopes for factor in self.factors[n])
        return np.array([each(flows, self.model, day) for each in by_factor])

    def continuation(self, n: int, day: int) -> Surface:
        return self.solution(n).surface(day) if day < self.exercisables[n].times[-1] else _NOTHING

    def intrinsic(self, n: int, day: int) -> Surface:
        """Return the value of exercise, which is zero on a day that allows none."""
        return self._intrinsic(n).get(day, _NOTHING)

    def value_at_once(self, n: int) -> float:
        """Return what exercise today pays: zero, but for an American option in the money."""
        tables = self.intrinsic(n, 0).tables
        return max(float(tables[0, tables.shape[1] // 2]), 0.0)

    def _tabulate(self, n: int) -> dict[int, Surface]:
        problem, drivers = self.problem(n), np.arange(max(self.problem(n).names, 1))
        days = np.append(0, self.days[n]) if self.exercisables[n].is_american else self.days[n]
        variances = problem.covariances(days + MARGIN_DAYS)[:, drivers, drivers].max(axis=1)
        reach = _REACH * np.maximum(np.sqrt(variances), 1e-6) + variances * bool(problem.names)
        index = problem.index(problem.means(days).T)[:, None] + reach[:, None] * _KNOTS
        if problem.size > 1 and not problem.names:  # a polynomial in the second rate factor too
            deviations = np.maximum(np.sqrt(problem.covariances(days + MARGIN_DAYS)[:, 1, 1]), 1e-6)
            tables = _TO_POWERS @ problem.payoffs(days.astype(float), index, deviations[:, None] * _LEVELS)
            terms = zip(days.tolist(), index, tables, 1 / deviations, problem.tilts(days), strict=True)
            return {
                day: Surface(knots[0], knots[1] - knots[0], own, len(own), scale, tilt=tilt)
                for day, knots, own, scale, tilt in terms
            }
        by_day = zip(days.tolist(), index, problem.intrinsic(days.astype(float), index), strict=True)
        return {day: Surface(knots[0], knots[1] - knots[0], values[None]) for day, knots, values in by_day}

    def packed(self, lookups: list[Lookup]) -> Surfaces:
        """Return surfaces as the kernel `read_surfaces` takes them, with each table once."""
        places: dict[int, int] = {}
        tables, layouts, sources, size = [np.zeros(0)], [], list[int](), 0
        for surface, option, drivers in lookups:
            if id(surface) not in places:
                places[id(surface)], size = size, size + surface.tables.size + surface.shape.size
                tables += [surface.tables.ravel(), surface.shape.ravel()]
            (terms, knots), names = surface.tables.shape, self.problem(option).names
            layouts.append((places[id(surface)], knots, surface.powers, terms - surface.powers, names, len(sources)))
            sources += drivers
        scales = [(each.first, 1 / each.spacing, each.scale, each.tilt) for each, _, _ in lookups]
        layout, rows = np.array(layouts, dtype=np.int64).reshape(-1, 6), np.array(sources, dtype=np.int64)
        names = int(layout[:, 4].max(initial=1))
        return Surfaces(layout, np.reshape(scales, (-1, 4)), np.concatenate(tables), rows, names)


def values_of(surfaces: Surfaces, drivers: Floats, backend: Backend) -> Floats:
    """Return the values of packed surfaces at `drivers[rows, paths]`. Shape `[surfaces, paths]`."""
    paths = drivers.shape[1]
    prices, out = backend.empty(surfaces.names, paths), backend.empty(len(surfaces.scales), paths)
    backend.launch(read_surfaces, paths, surfaces, drivers, prices, out)
    return out
