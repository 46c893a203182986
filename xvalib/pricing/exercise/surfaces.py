"""Each right's stopping problem, and its solution as surfaces."""

from functools import partial
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.exercise import Surfaces
from xvalib.models.gaussian import GaussianModel
from xvalib.pricing.linear.cash_flows import terms_of
from xvalib.pricing.linear.coupons import rate_slopes
from xvalib.pricing.stopping.problem import Problem
from xvalib.pricing.stopping.solution import Solution, Surface, UnfitMethod
from xvalib.pricing.stopping.underlyings import MARGIN_DAYS, driver_factors, equity_problem, swaption_problem
from xvalib.products.book import Swap
from xvalib.simulation.plans import Plans
from xvalib.snapshot.inputs import Inputs

_NOTHING = Surface(0.0, 1.0, np.zeros((1, 4)))
_KNOTS, _REACH = np.linspace(-1, 1, 193), 7.0  # of an intrinsic value; in deviations


class Lookup(NamedTuple):
    surface: Surface
    right: int
    drivers: list[int]  # their rows


class RightPricing:
    """Rights are numbered as in the book."""

    def __init__(self, inputs: Inputs, model: GaussianModel, seed: int) -> None:
        self.rights, self.settings, self.seed = inputs.book.rights, inputs.early_exercise, seed
        self._market, self.model, self._ids = inputs.market, model, inputs.book.ids
        rates = {factor.currency: n for n, factor in enumerate(model.factors[: model.rates])}
        self.factors = [driver_factors(right, model) for right in self.rights]
        self.trades = np.array([right.trade for right in self.rights])
        self.rates = np.array([rates[right.currency] for right in self.rights])
        self.quantities = np.array([right.quantity for right in self.rights])
        self.days = [np.unique(np.ceil(right.times - 1e-9)).astype(np.int64) for right in self.rights]
        self.expiries = np.array([days[-1] for days in self.days])
        swaps = {n: right.underlying for n, right in enumerate(self.rights) if isinstance(right.underlying, Swap)}
        self.physical = np.array([n in swaps and swaps[n].physical for n in range(len(self.rights))])
        flows = terms_of(inputs.book, inputs.market, model, [swap.flows for swap in swaps.values()])
        owners = np.repeat(np.array(list(swaps), dtype=np.int64), [len(swap.entries) for swap in swaps.values()])
        entries = np.concatenate([flows.entry[:0], *(swap.entries for swap in swaps.values())])
        self._flows = flows._replace(trade=self.trades[owners], entry=entries)
        self.enterable = self._flows.take(self.physical[owners] & (entries > 0) & self.settings.extinguish)
        self.problem = Plans(self._problem)
        self.solution = Plans(self._solve)
        self._intrinsic = Plans(self._tabulate)

    def _problem(self, n: int) -> Problem:
        if not isinstance(self.rights[n].underlying, Swap):
            return equity_problem(self.rights[n], self._market, self.model)
        return swaption_problem(self.rights[n], self.factors[n][0], self._market, self.model, partial(self.entered, n))

    def _solve(self, n: int) -> Solution:
        from xvalib.pricing.stopping.methods import solve

        try:
            return solve(self.problem(n), self.settings, self.seed)
        except UnfitMethod as error:
            raise UnfitMethod(f"trade {self._ids[self.trades[n]]!r}: {error}") from None

    def entered(self, n: int, day: int) -> tuple[Floats, Floats]:
        """The flows that exercise on a day enters: their values today, and their logs' slopes in the rate."""
        own = self._flows.take(slice(*self._flows.trade.searchsorted([self.trades[n], self.trades[n] + 1])))
        flows = own.take(own.entry >= day)
        return flows.value / self._market.fx[self.rights[n].currency], rate_slopes(flows, self.model, day)

    def waiting(self, n: int, day: int) -> Surface:
        return self.solution(n).surface(day) if day < self.rights[n].times[-1] else _NOTHING

    def intrinsic(self, n: int, day: int) -> Surface:
        """Nothing, on a day on which it cannot be exercised."""
        return self._intrinsic(n).get(day, _NOTHING)

    def _tabulate(self, n: int) -> dict[int, Surface]:
        problem, days, drivers = self.problem(n), self.days[n], np.arange(max(self.problem(n).names, 1))
        variances = problem.covariances(days + MARGIN_DAYS)[:, drivers, drivers].max(axis=1)
        reach = _REACH * np.maximum(np.sqrt(variances), 1e-6) + variances * bool(problem.names)
        index = problem.index(problem.means(days).T)[:, None] + reach[:, None] * _KNOTS
        return {
            day: Surface(knots[0], knots[1] - knots[0], values[None])
            for day, knots, values in zip(
                days.tolist(), index, problem.intrinsic(days.astype(float), index), strict=True
            )
        }

    def packed(self, lookups: list[Lookup]) -> Surfaces:
        places: dict[int, int] = {}
        tables, layouts, sources, size = [np.zeros(0)], [], list[int](), 0
        for surface, right, drivers in lookups:
            if id(surface) not in places:
                places[id(surface)], size = size, size + surface.tables.size
                tables.append(surface.tables.ravel())
            (terms, knots), names = surface.tables.shape, self.problem(right).names
            layouts.append((places[id(surface)], knots, surface.powers, terms - surface.powers, names, len(sources)))
            sources += drivers
        scales = [(each.surface.first, 1 / each.surface.spacing, each.surface.scale) for each in lookups]
        return Surfaces(
            _ints(layouts).reshape(-1, 6), np.reshape(scales, (-1, 3)), np.concatenate(tables), _ints(sources)
        )


def _ints(values: object) -> Ints:
    return np.array(values, dtype=np.int64)
