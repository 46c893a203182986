"""Each early-exercise option's stopping problem, and its intrinsic and continuation values as surfaces."""

from functools import partial
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats
from xvalib.kernels.exercise import Surfaces
from xvalib.models.factors import FactorKind
from xvalib.models.gaussian import GaussianModel
from xvalib.pricing.linear.cash_flows import lognormal_flows
from xvalib.pricing.linear.expansion import rate_slopes
from xvalib.pricing.stopping.problem import Solution, StoppingProblem, Surface, UnfitMethod
from xvalib.pricing.stopping.underlyings import MARGIN_DAYS, driver_factors, equity_problem, swaption_problem
from xvalib.products.book import Swap
from xvalib.simulation.block import PlanCache
from xvalib.snapshot.inputs import Inputs

_NOTHING = Surface(0.0, 1.0, np.zeros((1, 4)))
_KNOTS, _REACH = np.linspace(-1, 1, 193), 7.0  # of an intrinsic value; in deviations


class Lookup(NamedTuple):
    surface: Surface
    exercisable: int
    drivers: list[int]  # their rows


class ExerciseSurfaces:
    """The solved stopping problems, numbered as in `Book.exercisables`. A surface is a unit's, in its currency."""

    def __init__(self, inputs: Inputs, model: GaussianModel, seed: int) -> None:
        self.exercisables, self.settings, self.seed = inputs.book.exercisables, inputs.early_exercise, seed
        self._market, self.model, self._ids = inputs.market, model, inputs.book.ids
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
        self._flows = flows._replace(trade=self.trades[options], entry=entries)
        self.underlying_flows = self._flows.take(self.physical[options] & (entries > 0) & self.settings.extinguish)
        self.problem = PlanCache(self._problem)
        self.solution = PlanCache(self._solve)
        self._intrinsic = PlanCache(self._tabulate)

    def _problem(self, n: int) -> StoppingProblem:
        if not isinstance(self.exercisables[n].underlying, Swap):
            return equity_problem(self.exercisables[n], self._market, self.model)
        entered = partial(self.entered, n)
        return swaption_problem(self.exercisables[n], self.factors[n][0], self._market, self.model, entered)

    def _solve(self, n: int) -> Solution:
        from xvalib.pricing.stopping.methods import solve

        try:
            return solve(self.problem(n), self.settings, self.seed)
        except UnfitMethod as error:
            raise UnfitMethod(f"trade {self._ids[self.trades[n]]!r}: {error}") from None

    def entered(self, n: int, day: int) -> tuple[Floats, Floats]:
        """Return the flows that exercise on a day enters: their values today, and their logs' slopes in the rate."""
        own = self._flows.take(slice(*self._flows.trade.searchsorted([self.trades[n], self.trades[n] + 1])))
        flows = own.take(own.entry >= day)
        return flows.value / self._market.fx[self.exercisables[n].currency], rate_slopes(flows, self.model, day)

    def continuation(self, n: int, day: int) -> Surface:
        return self.solution(n).surface(day) if day < self.exercisables[n].times[-1] else _NOTHING

    def intrinsic(self, n: int, day: int) -> Surface:
        """Return the value of exercise, which is zero on a day that allows none."""
        return self._intrinsic(n).get(day, _NOTHING)

    def _tabulate(self, n: int) -> dict[int, Surface]:
        problem, days, drivers = self.problem(n), self.days[n], np.arange(max(self.problem(n).names, 1))
        variances = problem.covariances(days + MARGIN_DAYS)[:, drivers, drivers].max(axis=1)
        reach = _REACH * np.maximum(np.sqrt(variances), 1e-6) + variances * bool(problem.names)
        index = problem.index(problem.means(days).T)[:, None] + reach[:, None] * _KNOTS
        by_day = zip(days.tolist(), index, problem.intrinsic(days.astype(float), index), strict=True)
        return {day: Surface(knots[0], knots[1] - knots[0], values[None]) for day, knots, values in by_day}

    def packed(self, lookups: list[Lookup]) -> Surfaces:
        """Return surfaces as the kernel `read_surfaces` takes them, with each table once."""
        places: dict[int, int] = {}
        tables, layouts, sources, size = [np.zeros(0)], [], list[int](), 0
        for surface, option, drivers in lookups:
            if id(surface) not in places:
                places[id(surface)], size = size, size + surface.tables.size
                tables.append(surface.tables.ravel())
            (terms, knots), names = surface.tables.shape, self.problem(option).names
            layouts.append((places[id(surface)], knots, surface.powers, terms - surface.powers, names, len(sources)))
            sources += drivers
        scales = [(each.surface.first, 1 / each.surface.spacing, each.surface.scale) for each in lookups]
        layout, rows = np.array(layouts, dtype=np.int64).reshape(-1, 6), np.array(sources, dtype=np.int64)
        return Surfaces(layout, np.reshape(scales, (-1, 3)), np.concatenate(tables), rows)
