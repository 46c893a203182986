"""Default probabilities given a path, which stand in for default indicators wherever that is exact.

A netting set's value depends on the shocks that contain the names of its CDS, so those stay simulated.
"""

from typing import Literal

import numpy as np

from xvalib.arrays import Bools, Floats
from xvalib.kernels.backend import Backend
from xvalib.kernels.credit import Pairs, zero_defaulted
from xvalib.kernels.linear import Sparse, exponentiate, sparse
from xvalib.market.curves import DAYS_PER_YEAR
from xvalib.models.forms import PathCovariance
from xvalib.models.gaussian import hull_white_b
from xvalib.simulation.block import Block, PlanCache
from xvalib.simulation.defaults import Defaults
from xvalib.simulation.groups import MporGroup
from xvalib.snapshot.inputs import Inputs

Party = Literal["client", "bank", "client alone", "bank alone"]  # alone: by a shock without the other

_LEAST_RISK = 0.05  # the least expected intensity, as a multiple of the curve's


class ConditionalSurvival:
    """Survival probabilities given a path, each row for some shocks. One column means that none is random."""

    def __init__(
        self, shocks: Bools, simulated: Bools, defaults: Defaults, covariance: PathCovariance, backend: Backend
    ) -> None:
        self._model, self._backend, averaged = covariance.model, backend, shocks & ~simulated
        self._shifts, self._loadings = averaged @ defaults.shifts, averaged @ defaults.intensities.loadings
        rows, shared = np.nonzero((shocks & simulated)[:, defaults.shared])
        self._pairs = self._backend.put(Pairs(rows.copy(), shared + len(defaults.names) - len(defaults.shared)))
        self.simulated, self.stochastic = bool(len(rows)), bool(self._loadings.any())
        self._drawn_shifts, self._days = (shocks & simulated) @ defaults.shifts, covariance.timeline.days
        self._todays, self._hazards = defaults.intensities.parameters[2], PlanCache(self._hazard_forms)
        self._logs, self.certain = PlanCache(self._log_forms), PlanCache(self._by_curve)

    @property
    def random(self) -> bool:
        return self.simulated or self.stochastic

    def _by_curve(self, start: int, end: int) -> Floats:
        return self._backend.put(np.exp(self._shifts[:, start] - self._shifts[:, end])[:, None])

    def _log_forms(self, start: int, end: int) -> Sparse:
        model = self._model
        matrix = np.zeros((len(self._shifts), 2, model.width))
        matrix[:, 0, model.credit_states + 2] = self._loadings * bool(start)
        matrix[:, 1, model.credit_states + 2] = -self._loadings
        forms = sparse(matrix.reshape(len(matrix), -1), self._shifts[:, start] - self._shifts[:, end])
        side, state = np.divmod(forms.columns, model.width)
        return self._backend.put(forms._replace(columns=np.where(side, end, start) * model.width + state))

    def survival_probability(self, block: Block, start: int, end: int) -> Floats:
        """Return the probability of no default in `(start, end]`, `[rows, paths]`. Today's states need not be held."""
        if not self.random:
            return self.certain(start, end)
        survival = self._averaged(block, start, end)
        if self.simulated:
            self._backend.launch(zero_defaulted, block.size, self._pairs, block.default_dates, start, end, survival)
        return survival

    def _averaged(self, block: Block, start: int, end: int) -> Floats:
        """Return the probability that none of the shocks that are not simulated arrives in `(start, end]`."""
        if self.stochastic:
            block.require(start or end, end)
        survival = self._backend.combine(self._logs(start, end), block.states, block.offset)
        self._backend.launch(exponentiate, block.size, survival)
        return survival

    def tilt(self, block: Block, start: int, middle: int, end: int) -> Floats:
        """Return the density of a default on the date `middle`, over its mean in `(start, end]`. `[rows, paths]`.

        An exposure on that date moves with the intensity on that date, and less with the mean one of the step.
        """
        survival, reached = self.survival_probability(block, start, end), self._averaged(block, start, middle)
        hazards = np.maximum(self._backend.combine(self._hazards(start, middle, end), block.states, block.offset), 0.0)
        spread = (survival > 0) & (survival < 1)  # a negative shift can take a path's intensity below zero
        return reached * np.where(spread, hazards / np.where(spread, 1 - survival, 1.0), 1.0)

    def _hazard_forms(self, start: int, middle: int, end: int) -> Sparse:
        """Return the intensity times the step. It is raised for the simulated shocks after `middle`, which hide it."""
        model, years = self._model, (self._days[end] - self._days[start]) / DAYS_PER_YEAR
        raised = np.exp(self._drawn_shifts[:, end] - self._drawn_shifts[:, middle])
        matrix = np.zeros((len(self._shifts), model.width))
        matrix[:, model.credit_states + 1] = self._loadings * years * raised[:, None]
        constants = self._shifts[:, end] - self._shifts[:, start] + years * self._loadings @ self._todays
        forms = sparse(matrix, constants * raised)
        return self._backend.put(forms._replace(columns=forms.columns + middle * model.width))

    def default_probability(self, block: Block, start: int, end: int) -> Floats:
        """Return the probability that the first default since today is in `(start, end]`. Shape `[rows, paths]`."""
        return self.survival_probability(block, 0, start) - self.survival_probability(block, 0, end)


class DefaultProbabilities:
    """The conditional survival of each netting set's two parties, and its counterparty's expected intensity."""

    def __init__(self, inputs: Inputs, defaults: Defaults) -> None:
        self._inputs, self._defaults, self._backend = inputs, defaults, defaults.scenarios.backend
        self._model, self._days = defaults.scenarios.model, defaults.scenarios.timeline.days
        self._intensities = intensities = defaults.intensities
        self._simulated = np.zeros((len(inputs.netting_sets), len(intensities.shocks)), dtype=bool)
        for each in inputs.book.contracts:
            for name in each.credit_names:
                self._simulated[inputs.book.netting_set[each.trade]] |= intensities.contains[:, intensities.place[name]]
        self._survivals, self._risks = PlanCache(self._survival), PlanCache(self._risk_forms)

    def of(self, group: MporGroup, party: Party = "client") -> ConditionalSurvival:
        return self._survivals(group, party)

    def _survival(self, group: MporGroup, party: Party) -> ConditionalSurvival:
        contains, bank_name = self._intensities.contains, self._inputs.credit.bank_name
        client = contains[:, self._defaults.names_of(group)].T
        bank = np.zeros_like(client)
        if bank_name in self._intensities.place:
            bank[:] = contains[:, self._intensities.place[bank_name]]
        shocks = {"client": client, "bank": bank, "client alone": client & ~bank, "bank alone": bank & ~client}[party]
        simulated, covariance = self._simulated[group.members], self._defaults.scenarios.path_covariance
        return ConditionalSurvival(shocks, simulated, self._defaults, covariance, self._backend)

    def loadings(self, group: MporGroup) -> Floats:
        """Return the loadings of each counterparty's whole intensity. Shape `[sets, credit factors]`."""
        return self._intensities.whole_loadings[self._defaults.names_of(group)]

    def risk(self, block: Block, group: MporGroup, index: int, days: tuple[int, ...]) -> Floats:
        """Return each counterparty's expected intensity over `days` from a date, as a multiple of its curve's."""
        block.require(index, index)
        forms = self._risks(group, index, days)
        return np.maximum(self._backend.combine(forms, block.states, block.offset), _LEAST_RISK)

    def _risk_forms(self, group: MporGroup, index: int, days: tuple[int, ...]) -> Sparse:
        intensities, model, day = self._intensities, self._model, int(self._days[index])
        matrix, constants = np.zeros((len(group.sets), model.width)), np.ones(len(group.sets))
        for row, (name, length) in enumerate(zip(self._defaults.names_of(group), days, strict=True)):
            loadings, ends = intensities.whole_loadings[name], np.array([day, day + length])
            if loadings.any() and (usual := -np.diff(intensities.curves[name].log_at(ends))[0]) > 0:
                speeds, means, todays = intensities.parameters[:3]
                response = hull_white_b(speeds, length)
                expected = loadings @ (means * length / DAYS_PER_YEAR + (todays - means) * response)
                matrix[row, model.credit_states + 1] = loadings * response / usual
                constants[row] = (np.diff(intensities.whole_shift(name, ends))[0] + expected) / usual
        forms = sparse(matrix, constants)
        return self._backend.put(forms._replace(columns=forms.columns + index * model.width))
