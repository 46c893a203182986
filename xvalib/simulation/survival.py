"""Default probabilities given a path, which stand in for default indicators wherever that is exact.

A netting set's value depends on the shocks that contain the names of its CDS, so those stay simulated.
"""

from dataclasses import replace
from typing import Literal

import numpy as np

from xvalib.arrays import Floats
from xvalib.kernels.credit import Pairs, zero_defaulted
from xvalib.kernels.linear import Sparse, exponentiate, sparse_from_entries
from xvalib.market.curves import DAYS_PER_YEAR
from xvalib.models.gaussian import hull_white_b
from xvalib.models.sparse import SparseMatrix
from xvalib.simulation.block import Block, PlanCache
from xvalib.simulation.defaults import Defaults
from xvalib.simulation.groups import MporGroup
from xvalib.snapshot.inputs import Inputs

Party = Literal["client", "bank", "client alone", "bank alone"]  # alone: by a shock without the other

_LEAST_RISK = 0.05  # the least expected intensity, as a multiple of the curve's


class ConditionalSurvival:
    """Survival probabilities given a path, each row for some shocks. One column means that none is random.

    `shocks[rows, shocks]` has ones for those of each row, and `simulated` for any that count by their indicators.
    """

    def __init__(self, shocks: SparseMatrix, simulated: SparseMatrix | None, defaults: Defaults) -> None:
        scenarios, drawn = defaults.scenarios, shocks - shocks if simulated is None else shocks * simulated
        self._model, self._backend, averaged = scenarios.model, scenarios.backend, shocks - drawn
        self._shifts, self._loadings = averaged @ defaults.shifts, averaged @ defaults.intensities.loadings
        shared, first = drawn.take_columns(defaults.shared), len(defaults.names) - len(defaults.shared)
        self._pairs = self._backend.put(Pairs(shared.rows, first + shared.columns))
        self.simulated, self.stochastic = shared.any(), self._loadings.any()
        self._drawn_shifts, self._days = drawn @ defaults.shifts, scenarios.timeline.days
        self._todays, self._hazards = defaults.intensities.parameters[2], PlanCache(self._hazard_forms)
        self._logs, self.certain = PlanCache(self._log_forms), PlanCache(self._by_curve)

    @property
    def random(self) -> bool:
        return self.simulated or self.stochastic

    def _by_curve(self, start: int, end: int) -> Floats:
        return self._backend.put(np.exp(self._shifts[:, start] - self._shifts[:, end])[:, None])

    def _log_forms(self, start: int, end: int) -> Sparse:
        loadings, dates = self._loadings, np.array([start, end] if start else [end])
        columns = self._model.integrals[loadings.columns, None] + dates * self._model.width
        values = loadings.values[:, None] * [1.0, -1.0][-len(dates) :]
        constants = self._shifts[:, start] - self._shifts[:, end]
        forms = sparse_from_entries(loadings.rows.repeat(len(dates)), columns.ravel(), values.ravel(), constants)
        return self._backend.put(forms)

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
        loadings, rows = self._loadings, self._loadings.rows
        constants = self._shifts[:, end] - self._shifts[:, start] + years * (loadings @ self._todays)
        columns, values = model.levels[loadings.columns] + middle * model.width, loadings.values * years * raised[rows]
        return self._backend.put(sparse_from_entries(rows, columns, values, constants * raised))

    def default_probability(self, block: Block, start: int, end: int) -> Floats:
        """Return the probability that the first default since today is in `(start, end]`. Shape `[rows, paths]`."""
        return self.survival_probability(block, 0, start) - self.survival_probability(block, 0, end)


class DefaultProbabilities:
    """The conditional survival of each netting set's two parties, and its counterparty's expected intensity."""

    def __init__(self, inputs: Inputs, defaults: Defaults) -> None:
        self._inputs, self._defaults, self._backend = inputs, defaults, defaults.scenarios.backend
        self._model, self._days = defaults.scenarios.model, defaults.scenarios.timeline.days
        self._intensities = intensities = defaults.intensities
        book, shape = inputs.book, (len(inputs.netting_sets), len(intensities.names))
        pairs = [(each.trade, intensities.place[name]) for each in book.contracts for name in each.credit_names]
        trades, names = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
        counts = SparseMatrix.of(book.netting_set[trades], names, 1.0, shape) @ intensities.shocks_of
        self._simulated = replace(counts, values=np.ones_like(counts.values))  # [sets, shocks]
        self._survivals, self._risks = PlanCache(self._survival), PlanCache(self._risk_forms)
        self._loadings = PlanCache(lambda group: intensities.whole_loadings.take(defaults.names_of(group)))

    def of(self, group: MporGroup, party: Party = "client") -> ConditionalSurvival:
        return self._survivals(group, party)

    def _survival(self, group: MporGroup, party: Party) -> ConditionalSurvival:
        shocks_of, place = self._intensities.shocks_of, self._intensities.place.get(self._inputs.credit.bank_name or "")
        client = shocks_of.take(self._defaults.names_of(group))
        bank = client - client if place is None else shocks_of.take(np.full(len(client), place))
        own = client if party.startswith("client") else bank
        shocks = own - client * bank if party.endswith("alone") else own
        return ConditionalSurvival(shocks, self._simulated.take(group.members), self._defaults)

    def loadings(self, group: MporGroup) -> SparseMatrix:
        """Return the loadings of each counterparty's whole intensity. Shape `[sets, credit factors]`."""
        return self._loadings(group)

    def risk(self, block: Block, group: MporGroup, index: int, days: tuple[int, ...]) -> Floats:
        """Return each counterparty's expected intensity over `days` from a date, as a multiple of its curve's."""
        block.require(index, index)
        forms = self._risks(group, index, days)
        return np.maximum(self._backend.combine(forms, block.states, block.offset), _LEAST_RISK)

    def _risk_forms(self, group: MporGroup, index: int, days: tuple[int, ...]) -> Sparse:
        intensities, model, names = self._intensities, self._model, self._defaults.names_of(group)
        loadings, lengths = self.loadings(group), np.array(days, dtype=np.int64)
        rows, ends = loadings.rows, self._days[index] + lengths[:, None] * [0, 1]
        usual = -np.diff(intensities.curve_logs(names, ends))[:, 0]
        moves = (np.diff(loadings.starts) > 0) & (usual > 0)
        per_usual = np.divide(1.0, usual, out=np.zeros(len(usual)), where=moves)
        speeds, means, todays = intensities.parameters[:3, loadings.columns]
        response = hull_white_b(speeds, lengths[rows])
        expected = loadings.values * (means * lengths[rows] / DAYS_PER_YEAR + (todays - means) * response)
        whole = np.diff(intensities.whole_shifts(names, ends))[:, 0] + loadings.row_sums(expected)
        columns = model.levels[loadings.columns] + index * model.width
        values, constants = loadings.values * response * per_usual[rows], np.where(moves, whole * per_usual, 1.0)
        return self._backend.put(sparse_from_entries(rows, columns, values, constants))
