"""When each early-exercise option is exercised along a path, and what it then pays."""

from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats
from xvalib.kernels.exercise import Decisions, Surfaces, decide
from xvalib.models.bisection import BridgeLoadings
from xvalib.pricing.exercise.surfaces import ExerciseSurfaces, Lookup, values_of
from xvalib.pricing.memory import PathMemory
from xvalib.pricing.pricer import PricingContext
from xvalib.simulation.between_dates import FormsBetweenDates
from xvalib.simulation.block import Block, PlanCache


class ExerciseStep(NamedTuple):
    """The decisions that fall after one simulated date, and up to the next."""

    observables: FormsBetweenDates  # drivers and log deflators
    surfaces: Surfaces
    decisions: Decisions


class Exercises(PathMemory):
    """Exercise days and payoffs. They cover all a block's dates, so a reader compares the days with its own date."""

    def __init__(self, surfaces: ExerciseSurfaces, context: PricingContext) -> None:
        self._pricing, self._observables, self._scenarios = surfaces, context.observables, context.scenarios
        self._model, self.cash = context.scenarios.model, np.flatnonzero(~surfaces.physical)
        super().__init__(context, len(surfaces.physical), 2 * len(self.cash))
        self.payoff_rows = np.where(surfaces.physical, -1, 2 * np.cumsum(~surfaces.physical) - 2)
        days = np.concatenate(surfaces.days)
        order = np.argsort(days, kind="stable")
        options = np.repeat(np.arange(len(surfaces.days)), list(map(len, surfaces.days)))
        self._days, self._exercisables = days[order], options[order]
        self._firsts = self._days.searchsorted(self._timeline.days, side="right")
        self.step = PlanCache(self._plan)
        self._steps = PlanCache(self._on_device)

    def _on_device(self, index: int, priced: bool) -> ExerciseStep:
        observables, surfaces, decisions = self.step(index, priced)
        return ExerciseStep(observables, self._backend.put(surfaces), self._backend.put(decisions))

    def days(self, block: Block) -> Floats:
        """Return the day of each option's exercise, or `UNEXERCISED`. Shape `[options, paths]`."""
        return block.recall("exercised", self._timeline.last, lambda: self._state(block)[: len(self.payoff_rows)])

    def payoffs(self, block: Block) -> Floats:
        """Return two rows for a unit of each cash-settled option: its payoff in its currency, and discounted."""
        return block.recall("payoffs", self._timeline.last, lambda: self._state(block)[len(self.payoff_rows) :])

    def freeze(self, block: Block) -> None:
        """Let inner paths keep their nodes' state, and take no decision."""
        block.recall("exercises", self._timeline.last, lambda: self._inherited(block))

    def _state(self, block: Block) -> Floats:
        return block.recall("exercises", self._timeline.last, lambda: self._follow(block))

    def _advance(self, block: Block, state: Floats) -> None:
        count = len(self.payoff_rows)
        for index in self.steps_of(block) if self._pricing.settings.extinguish else ():
            observed, choices = self.choices(block, index, False)
            decisions = self._steps(index, False).decisions
            payoffs = state[count:] if len(self.cash) else state
            self._backend.launch(decide, block.size, decisions, choices, observed, state[:count], payoffs)

    def rows(self, block: Block) -> Floats:
        return np.concatenate([self.days(block), self.payoffs(block)]) if len(self.cash) else self.days(block)

    def steps_of(self, block: Block) -> list[int]:
        """Return the end dates of the block's own steps that hold a decision."""
        ends = range(max(block.origin, 0) + 1, block.last + 1)
        return [index for index in ends if self._firsts[index] > self._firsts[index - 1]]

    def choices(self, block: Block, index: int, priced: bool) -> tuple[Floats, Floats]:
        """Return a step's observables; and for each of its decisions, the intrinsic and the continuation value.

        If `priced`, even an option that enters a swap has its deflator among the observables.
        """
        backend, step = self._backend, self._steps(index, priced)
        observed = step.observables.read(block)
        return observed, values_of(step.surfaces, observed, backend)

    def _plan(self, index: int, priced: bool) -> ExerciseStep:
        surfaces, part = self._pricing, slice(*self._firsts[index - 1 : index + 1])
        rows: dict[tuple[bool, int, int], int] = {}  # by whether it is a driver, its factor, and its day
        lookups, deflators = [], []
        for n, day in zip(self._exercisables[part].tolist(), self._days[part].tolist(), strict=True):
            drivers = [rows.setdefault((True, factor, day), len(rows)) for factor in surfaces.factors[n]]
            lookups += [
                Lookup(surfaces.intrinsic(n, day), n, drivers),
                Lookup(surfaces.continuation(n, day), n, drivers),
            ]
            pays = priced or not surfaces.physical[n]
            deflators.append(rows.setdefault((False, int(surfaces.rates[n]), day), len(rows)) if pays else 0)
        entries, constants, model, end = [], [], self._model, int(self._timeline.days[index])
        for row, (is_driver, factor, day) in enumerate(rows):
            states, daily = (self._observables.driver if is_driver else self._observables.deflator)(factor)
            read = dict.fromkeys(states, day)
            constants.append(daily[day])
            if not is_driver and (fx := model.fx_of[factor]) >= 0:
                # A payoff earns its currency's short rate, and is converted at the step's end. That is worth the same,
                # and needs no draw of the FX rate, which would lack its correlation with the drivers.
                spot = int(model.state_of[fx])
                read[spot], variances = end, model.daily_covariance(spot, spot, end)
                constants[-1] -= (variances[end] - variances[day]) / 2
            entries += [(row, state, read[state], scale) for state, scale in states.items()]
        loadings = BridgeLoadings._make(map(np.array, zip(*entries, strict=True)))
        forms = FormsBetweenDates(self._scenarios, index, loadings, np.array(constants))
        options = self._exercisables[part]
        decisions = Decisions(options, self._days[part].astype(float), self.payoff_rows[options], np.array(deflators))
        return ExerciseStep(forms, surfaces.packed(lookups), decisions)

    def working_rows(self) -> int:
        busiest = int(np.diff(self._firsts).argmax()) + 1
        step = self.step(busiest, False)
        passing = step.observables.rows + len(step.surfaces.scales)
        return 2 * (len(self.payoff_rows) + 2 * len(self.cash) + passing)
