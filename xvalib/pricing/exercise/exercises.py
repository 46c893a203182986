"""When each right is exercised along a path, and what it then pays."""

from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.backend import Backend
from xvalib.kernels.exercise import UNEXERCISED, Decisions, Surfaces, decide, read_surfaces
from xvalib.kernels.linear import Sparse
from xvalib.models.bisection import Bisection, BridgeLoadings
from xvalib.models.forms import PathCovariance
from xvalib.pricing.exercise.surfaces import ExerciseSurfaces, Lookup
from xvalib.pricing.observables import Quotes
from xvalib.sampling.streams import Sampler
from xvalib.simulation.block import Block
from xvalib.simulation.plans import PlanCache


class ExerciseStep(NamedTuple):
    """The decisions that fall after one simulated date, and up to the next."""

    state_loadings: Sparse
    normals: Ints
    surfaces: Surfaces
    decisions: Decisions


class Exercises:
    """A block's arrays cover all its dates, so whoever reads them compares the days with their own date."""

    def __init__(
        self,
        pricing: ExerciseSurfaces,
        quotes: Quotes,
        path_covariance: PathCovariance,
        sampler: Sampler,
        backend: Backend,
    ) -> None:
        self._pricing, self._quotes, self._sampler, self._backend = pricing, quotes, sampler, backend
        self._model, self._timeline, self._bisection = (
            path_covariance.model,
            path_covariance.timeline,
            Bisection(path_covariance),
        )
        self.cash = np.flatnonzero(~pricing.physical)
        self.payoff_rows = np.where(pricing.physical, -1, 2 * np.cumsum(~pricing.physical) - 2)
        days = np.concatenate(pricing.days)
        order = np.argsort(days, kind="stable")
        self._days, self._exercisables = (
            days[order],
            np.repeat(np.arange(len(pricing.days)), list(map(len, pricing.days)))[order],
        )
        self._firsts = self._days.searchsorted(path_covariance.timeline.days, side="right")
        self.step = PlanCache(self._plan)
        self._steps = PlanCache(lambda index, priced: backend.put(self.step(index, priced)))

    def days(self, block: Block) -> Floats:
        """`[rights, paths]`."""
        return block.recall("exercised", self._timeline.last, lambda: self._state(block)[: len(self.payoff_rows)])

    def payoffs(self, block: Block) -> Floats:
        """Two rows for each right that is settled in cash: in its currency, and discounted to today. For a unit."""
        return block.recall("payoffs", self._timeline.last, lambda: self._state(block)[len(self.payoff_rows) :])

    def freeze(self, block: Block) -> None:
        """Let inner paths keep their nodes' state, and take no decision."""
        block.recall("exercises", self._timeline.last, lambda: self._inherited(block))

    def _state(self, block: Block) -> Floats:
        return block.recall("exercises", self._timeline.last, lambda: self._follow(block))

    def _follow(self, block: Block) -> Floats:
        if block.source is not None:
            return self._both(block.source)
        state, exercisables = self._inherited(block), len(self.payoff_rows)
        if self._pricing.settings.extinguish:
            for index in self.steps_of(block):
                state_loadings, choices = self.choices(block, index, False)
                decisions = self._steps(index, False).decisions
                payoffs = state[exercisables:] if len(self.cash) else state
                self._backend.launch(
                    decide, block.size, decisions, choices, state_loadings, state[:exercisables], payoffs
                )
        return state

    def _both(self, block: Block) -> Floats:
        return np.concatenate([self.days(block), self.payoffs(block)]) if len(self.cash) else self.days(block)

    def _inherited(self, block: Block) -> Floats:
        exercisables = len(self.payoff_rows)
        if block.parent is None or block.columns is None:
            state = self._backend.zeros(exercisables + 2 * len(self.cash), block.size)
            state[:exercisables] = UNEXERCISED
            return state
        state = self._both(block.parent).take(block.columns, axis=1)
        state[:exercisables] = np.where(
            state[:exercisables] > float(self._timeline.days[block.origin]), UNEXERCISED, state[:exercisables]
        )
        return state

    def steps_of(self, block: Block) -> list[int]:
        """The ends of the block's own steps that hold a decision."""
        ends = range(max(block.origin, 0) + 1, block.last + 1)
        return [index for index in ends if self._firsts[index] > self._firsts[index - 1]]

    def choices(self, block: Block, index: int, priced: bool) -> tuple[Floats, Floats]:
        """A step's readings; and for each of its decisions, the intrinsic value and that of waiting.

        If `priced`, even a right that enters a swap has its deflator among the readings.
        """
        backend, step, width = self._backend, self._steps(index, priced), block.width
        block.require(index - 1, index)
        source = backend.empty(2 * (width + len(step.normals)), block.size)
        source[: 2 * width] = block.states[(index - 1) * width - block.offset : (index + 1) * width - block.offset]
        if len(step.normals):
            self._sampler.between_dates(block.ids, step.normals, source[2 * width :])
        state_loadings, choices = (
            backend.combine(step.state_loadings, source),
            backend.empty(len(step.surfaces.scales), block.size),
        )
        backend.launch(read_surfaces, block.size, step.surfaces, state_loadings, choices)
        return state_loadings, choices

    def _plan(self, index: int, priced: bool) -> ExerciseStep:
        pricing, part = self._pricing, slice(*self._firsts[index - 1 : index + 1])
        rows: dict[tuple[bool, int, int], int] = {}  # by whether it is a driver, its factor, and its day
        lookups, deflators = [], []
        for n, day in zip(self._exercisables[part].tolist(), self._days[part].tolist(), strict=True):
            drivers = [rows.setdefault((True, factor, day), len(rows)) for factor in pricing.factors[n]]
            lookups += [Lookup(pricing.intrinsic(n, day), n, drivers), Lookup(pricing.continuation(n, day), n, drivers)]
            pays = priced or not pricing.physical[n]
            deflators.append(rows.setdefault((False, int(pricing.rates[n]), day), len(rows)) if pays else 0)
        entries, constants, model, end = [], [], self._model, int(self._timeline.days[index])
        for row, (is_driver, factor, day) in enumerate(rows):
            states, daily = (self._quotes.driver if is_driver else self._quotes.deflator)(factor)
            read = dict.fromkeys(states, day)
            constants.append(daily[day])
            if not is_driver and (fx := model.fx_of[factor]) >= 0:
                # A payoff earns its currency's short rate, and is converted at the step's end. That is worth the same,
                # and needs no draw of the FX rate, which would lack its correlation with the drivers.
                spot = int(model.state_of[fx])
                read[spot], variances = end, model.daily_covariance(spot, spot, end)
                constants[-1] -= (variances[end] - variances[day]) / 2
            entries += [(row, state, read[state], scale) for state, scale in states.items()]
        forms = self._bisection.forms(
            BridgeLoadings._make(map(np.array, zip(*entries, strict=True))), np.array(constants)
        )
        exercisables = self._exercisables[part]
        decisions = Decisions(
            exercisables, self._days[part].astype(float), self.payoff_rows[exercisables], np.array(deflators)
        )
        return ExerciseStep(*forms, pricing.packed(lookups), decisions)

    def working_rows(self) -> int:
        busiest = int(np.diff(self._firsts).argmax()) + 1
        step = self.step(busiest, False)
        passing = 2 * len(step.normals) + len(step.state_loadings.constants) + len(step.surfaces.scales)
        return 2 * (len(self.payoff_rows) + 2 * len(self.cash) + passing)
