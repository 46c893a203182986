"""Regressors that tell a netting set's reserves which of its options were exercised.

The set's value does not: a swap that was entered and an option that was not can be worth the same, and have very
different risk. So these are rough expected exposures of its options and entered swaps, at a few later horizons, each
from a mean and a deviation. They read only the date's own state and the days of exercise.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.exercise import UNEXERCISED, EventIndicators, add_indicated
from xvalib.kernels.linear import Sparse, sparse_from_entries
from xvalib.pricing.exercise.exercises import Exercises
from xvalib.pricing.exercise.surfaces import ExerciseSurfaces
from xvalib.pricing.pricer import PricingContext, indicators
from xvalib.simulation.block import Block, PlanCache

HORIZONS = np.array([0.1, 0.3, 0.6])  # as shares of the remaining life of the set's options
_BUMP_DAYS = 91  # an option's slope is taken over its drivers' deviation in this time
_WIDTH = 2 / np.pi  # of the hyperbola that is a normal's expected positive part at a mean of zero, in variances

# Given a date, some options and a move of each one's drivers: a function that reads their continuation values.
Reader = Callable[[int, Ints, list[Floats]], Callable[[Block], Floats]]


class _Plan(NamedTuple):
    read: Callable[[Block], Floats] | None  # each open option with its drivers moved down, and then up
    options: EventIndicators  # from those rows, to the moments
    rates: Sparse  # a row of ones, and then the rate factors
    swaps: EventIndicators  # from those rows, to the moments
    widths: Sparse  # from the squared moments, to each set and horizon. Factors count as independent
    moments: int  # rows: the means by set and horizon; then the deviations by set, factor and horizon


class ExposureProxies:
    """`sets` has each option's netting set, as a row among those that have any."""

    def __init__(
        self, context: PricingContext, surfaces: ExerciseSurfaces, exercises: Exercises, reader: Reader, sets: Ints
    ) -> None:
        self._observables, self._backend, self._market = context.observables, context.backend, context.inputs.market
        self._surfaces, self._exercises, self._reader, self._sets = surfaces, exercises, reader, sets
        self._dates, self._plans = context.scenarios.timeline.days, PlanCache(self._plan)
        self._last_days = np.array([each.last_day(surfaces.settings.extinguish) for each in surfaces.exercisables])

    def add(self, block: Block, index: int, out: Floats) -> None:
        """Add to `[sets * horizons, paths]`, in the base currency."""
        if self._last_days.max() <= self._dates[index]:
            return
        plan, backend, days = self._plans(index), self._backend, self._exercises.days(block)
        moments, to_base = backend.zeros(plan.moments, block.size), self._observables.exchange_rates(block, index)
        if plan.read:
            backend.launch(add_indicated, block.size, plan.options, plan.read(block), days, to_base, moments)
        rates = self._observables.read(plan.rates, block, index)
        backend.launch(add_indicated, block.size, plan.swaps, rates, days, to_base, moments)
        means, squares = moments[: len(out)], moments * moments
        out += (means + np.sqrt(squares[: len(out)] + backend.combine(plan.widths, squares))) / 2

    def _plan(self, index: int) -> _Plan:
        surfaces, model, day, count = self._surfaces, self._surfaces.model, int(self._dates[index]), len(HORIZONS)
        ends, horizons = np.zeros(self._sets.max() + 1), np.arange(count)
        np.maximum.at(ends, self._sets, self._last_days)
        means, risks, opened, moves = len(ends) * count, dict[tuple[int, int], int](), list[int](), list[Floats]()
        options, swaps = [np.zeros((5, 0))], [np.zeros((5, 0))]
        for n in np.flatnonzero(self._last_days > day).tolist():
            row, factors, rate = int(self._sets[n]), surfaces.factors[n], int(surfaces.rates[n])
            later, state = day + np.ceil((ends[row] - day) * HORIZONS).astype(np.int64), int(model.state_of[factors[0]])
            spreads = np.sqrt(model.covariance(state, state, day, np.append(later, day + _BUMP_DAYS)))
            deviations, bump = spreads[:-1], max(spreads[-1], 1e-9)
            of_means = row * count + horizons
            of_risks = means + risks.setdefault((row, factors[0]), len(risks)) * count + horizons

            def entries(source: int, targets: Ints, weights: Floats, n: int = n, rate: int = rate) -> Floats:
                return np.array(np.broadcast_arrays(source, n, rate, targets, surfaces.quantities[n] * weights))

            kept = 1.0 * (later < surfaces.expiries[n])
            if surfaces.physical[n] and surfaces.settings.extinguish:
                values, slopes, own_slopes, kept = self._swap(n, day, later)
                swaps += [entries(0, of_means, values), entries(1 + factors[0], of_means, slopes)]
                swaps.append(entries(0, of_risks, own_slopes * deviations))
            for side in (-1, 1) * int(surfaces.expiries[n] > day):
                options.append(entries(len(opened), of_means, kept / 2))
                options.append(entries(len(opened), of_risks, side * kept * deviations / (2 * bump)))
                moves.append(np.where(np.arange(len(factors)) < max(surfaces.problem(n).names, 1), side * bump, 0.0))
                opened.append(n)

        targets = (np.array([row for row, _ in risks])[:, None] * count + horizons).ravel()
        order = targets.argsort(kind="stable")
        widths = sparse_from_entries(targets[order], means + order, np.full(len(order), _WIDTH), np.zeros(means))
        drivers = map(self._observables.driver, range(max(model.rates, model.second_of.max() + 1)))
        rates = self._observables.on_date([({}, np.ones(day + 1)), *drivers], index)
        (*of_options, by_option), (*of_swaps, by_swap), put = np.hstack(options), np.hstack(swaps), self._backend.put
        return _Plan(
            self._reader(index, np.array(opened), moves) if opened else None,
            put(indicators(of_options, day, UNEXERCISED, by_option)), put(rates),
            put(indicators(of_swaps, 0, day, by_swap)), put(widths), means + len(order),
        )  # fmt: skip

    def _swap(self, n: int, day: int, later: Ints) -> tuple[Floats, Floats, Floats, Floats]:
        """Return four things of what an option's swap pays after each `later` day, seen from `day` on today's curves.

        They are its value; its slope in the short rate of `day`; that in the rate of the later day; and its share of
        the slope of the swap that the next exercise would enter.
        """
        surfaces, days, currency = self._surfaces, self._surfaces.days[n], self._surfaces.exercisables[n].currency
        flows, discount = surfaces.entered_flows(n, int(days[0])), self._market.discount_curve(currency)
        values = flows.value / self._market.fx[currency] * np.exp(-discount.log_at(day))
        unpaid, slopes = flows.payment > later[:, None], values * surfaces.slopes(n, flows, day)[0]
        own = [(values * surfaces.slopes(n, flows, each)[0]) @ (flows.payment > each) for each in later.tolist()]
        whole = slopes @ (flows.payment > days[min(int(days.searchsorted(day, side="right")), len(days) - 1)])
        shares = np.clip(unpaid @ slopes / whole, 0.0, 1.0) if whole else np.zeros(len(later))
        return unpaid @ values, unpaid @ slopes, np.array(own), shares
