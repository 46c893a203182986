"""Default probabilities given a path, which stand in for default indicators wherever that is exact.

A netting set's value depends on the shocks that strike the names of its CDS, so those stay simulated.
"""

from typing import Literal

import numpy as np

from xvalib.arrays import Bools, Floats
from xvalib.kernels.backend import Backend
from xvalib.kernels.credit import Pairs, strike_out
from xvalib.kernels.linear import Sparse, exponentiate, sparse
from xvalib.market.curves import DAYS_PER_YEAR
from xvalib.models.forms import PathLaw
from xvalib.models.gaussian import duration
from xvalib.simulation.block import Block
from xvalib.simulation.defaults import Defaults
from xvalib.simulation.groups import Group
from xvalib.simulation.plans import Plans
from xvalib.snapshot.inputs import Inputs

Party = Literal["client", "bank", "client alone", "bank alone"]  # alone: by a shock that spares the other

_LEAST_RISK = 0.05  # of the curve's


class Watch:
    """Rows that each watch some shocks. Its arrays have a single column where nothing depends on the path."""

    def __init__(self, shocks: Bools, simulated: Bools, defaults: Defaults, law: PathLaw, backend: Backend) -> None:
        self._law, self._backend, averaged = law, backend, shocks & ~simulated
        self._shifts, self._loadings = averaged @ defaults.shifts, averaged @ defaults.intensities.loadings
        rows, shared = np.nonzero((shocks & simulated)[:, defaults.shared])
        self._pairs = backend.put(Pairs(rows.copy(), shared + len(defaults.names) - len(defaults.shared)))
        self.simulated, self.stochastic = bool(len(rows)), bool(self._loadings.any())
        self._logs, self.certain = Plans(self._log_forms), Plans(self._by_curve)

    @property
    def random(self) -> bool:
        return self.simulated or self.stochastic

    def _by_curve(self, start: int, end: int) -> Floats:
        return self._backend.put(np.exp(self._shifts[:, start] - self._shifts[:, end])[:, None])

    def _log_forms(self, start: int, end: int) -> Sparse:
        model = self._law.model
        matrix = np.zeros((len(self._shifts), 2, model.width))
        matrix[:, 0, model.credit_states + 2], matrix[:, 1, model.credit_states + 2] = (
            self._loadings * bool(start),
            -self._loadings,
        )
        forms = sparse(matrix.reshape(len(matrix), -1), self._shifts[:, start] - self._shifts[:, end])
        side, state = np.divmod(forms.columns, model.width)
        return self._backend.put(forms._replace(columns=np.where(side, end, start) * model.width + state))

    def spared(self, block: Block, start: int, end: int) -> Floats:
        """The chance that none strikes after one date and up to another. Today's states need not be held."""
        if not self.random:
            return self.certain(start, end)
        if self.stochastic:
            block.require(start or end, end)
        chances = self._backend.combine(self._logs(start, end), block.states, block.offset)
        self._backend.launch(exponentiate, block.size, chances)
        if self.simulated:
            self._backend.launch(strike_out, block.size, self._pairs, block.deaths, start, end, chances)
        return chances

    def struck(self, block: Block, start: int, end: int) -> Floats:
        """The chance, seen from today, that the first strikes after one date and up to another."""
        return self.spared(block, 0, start) - self.spared(block, 0, end)


class Odds:
    def __init__(self, inputs: Inputs, defaults: Defaults, law: PathLaw, backend: Backend) -> None:
        self._inputs, self._defaults, self._law, self._backend = inputs, defaults, law, backend
        self._intensities = intensities = defaults.intensities
        self._simulated = np.zeros((len(inputs.netting_sets), len(intensities.shocks)), dtype=bool)
        for each in inputs.book.protections:
            self._simulated[inputs.book.netting_set[each.trade]] |= intensities.contains[
                :, intensities.place[each.name]
            ]
        self._watches, self._risks = Plans(self._watch), Plans(self._risk_forms)

    def of(self, group: Group, party: Party = "client") -> Watch:
        return self._watches(group, party)

    def _watch(self, group: Group, party: Party) -> Watch:
        contains, bank_name = self._intensities.contains, self._inputs.credit.bank_name
        client = contains[:, self._defaults.names_of(group)].T
        bank = np.zeros_like(client)
        if bank_name in self._intensities.place:
            bank[:] = contains[:, self._intensities.place[bank_name]]
        shocks = {"client": client, "bank": bank, "client alone": client & ~bank, "bank alone": bank & ~client}[party]
        return Watch(shocks, self._simulated[group.members], self._defaults, self._law, self._backend)

    def loadings(self, group: Group) -> Floats:
        """`[sets, credit factors]`, of each counterparty's whole intensity."""
        return self._intensities.whole_loadings[self._defaults.names_of(group)]

    def risk(self, block: Block, group: Group, index: int, days: tuple[int, ...]) -> Floats:
        """Each counterparty's expected intensity over that many days from a date, as a multiple of its curve's."""
        block.require(index, index)
        return np.maximum(
            self._backend.combine(self._risks(group, index, days), block.states, block.offset), _LEAST_RISK
        )

    def _risk_forms(self, group: Group, index: int, days: tuple[int, ...]) -> Sparse:
        intensities, model, day = self._intensities, self._law.model, int(self._law.timeline.days[index])
        matrix, constants = np.zeros((len(group.sets), model.width)), np.ones(len(group.sets))
        for row, (name, length) in enumerate(zip(self._defaults.names_of(group), days, strict=True)):
            loadings, ends = intensities.whole_loadings[name], np.array([day, day + length])
            if loadings.any() and (usual := -np.diff(intensities.curves[name].log_at(ends))[0]) > 0:
                speeds, means, todays = intensities.parameters[:3]
                felt = duration(speeds, length)
                expected = loadings @ (means * length / DAYS_PER_YEAR + (todays - means) * felt)
                matrix[row, model.credit_states + 1] = loadings * felt / usual
                constants[row] = (np.diff(intensities.whole_shift(name, ends))[0] + expected) / usual
        forms = sparse(matrix, constants)
        return self._backend.put(forms._replace(columns=forms.columns + index * model.width))
