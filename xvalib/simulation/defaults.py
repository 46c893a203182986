"""Who defaults when, in the common-shock model, and sums over those who live or die."""

import numpy as np

from xvalib.arrays import Bools, Floats, Ints
from xvalib.kernels import credit as kernels
from xvalib.kernels.backend import Backend
from xvalib.kernels.credit import NEVER, Deaths, Owners, Shocks
from xvalib.kernels.linear import Dates, Survivors
from xvalib.models.credit import Credit
from xvalib.models.forms import PathLaw
from xvalib.models.intensities import Intensities
from xvalib.sampling.streams import Sampler
from xvalib.simulation.block import Block
from xvalib.simulation.groups import Group
from xvalib.simulation.plans import Plans


class Defaults:
    """A block's `deaths` has a row for each counterparty, each other reference name, and each shock in `shared`."""

    def __init__(
        self, credit: Credit, intensities: Intensities, law: PathLaw, sampler: Sampler, backend: Backend
    ) -> None:
        self._sampler, self._backend, self._model, days = sampler, backend, law.model, law.timeline.days
        self.intensities, self._place = intensities, intensities.place
        self._recoveries = np.array([obligor.recovery for obligor in credit.obligors.values()])
        self._log_survival, self.shifts = intensities.log_survival(days), intensities.shifts(days)

        names = list(credit.counterparties | credit.references)
        referred = intensities.contains[:, [self._place[name] for name in credit.references]].any(axis=1)
        parties = [self._place[name] for name in (*credit.counterparties, credit.bank_name) if name in self._place]
        # A shock that strikes both a reference name and a party to a trade: its date decides what is owed.
        self.shared = np.flatnonzero(referred & intensities.contains[:, parties].any(axis=1))
        self.names = (*names, *(f"the names of {intensities.shocks[shock]}" for shock in self.shared))
        struck = np.column_stack(
            [intensities.contains[:, : len(names)], np.equal.outer(range(len(intensities.shocks)), self.shared)]
        )
        self._drawn = np.flatnonzero(struck.any(axis=1))
        self._struck = struck[self._drawn]

        self.names_of = Plans(self._names_of)
        self._unweighted = Plans(lambda group: self.owners(group, np.ones(len(group.sets))))
        self._shocks, self._hazards = Plans(self._shocks_sparing), Plans(self._hazards_from)

    def _names_of(self, group: Group) -> Ints:
        return np.array([self._place[netting_set.counterparty] for netting_set in group.sets])

    def loss_given_default(self, group: Group) -> Floats:
        return 1 - self._recoveries[self.names_of(group)]

    def survival(self, group: Group, start: int, end: int) -> Floats:
        """For each set, the chance by its curve that its counterparty lives to one date, if it lived to another."""
        logs = self._log_survival[self.names_of(group)]
        return np.exp(logs[:, end] - logs[:, start])

    def _shocks_sparing(self, name: int | None) -> Shocks:
        struck = self._struck if name is None else self._struck & ~self._struck[:, name, None]
        loadings = self.intensities.loadings[self._drawn]
        integrals = (loadings > 0) @ (self._model.credit_states + 2)
        starts, members = np.append(0, struck.sum(axis=1).cumsum()), np.nonzero(struck)[1].copy()
        return self._backend.put(Shocks(starts, members, loadings.sum(axis=1), integrals))

    def _hazards_from(self, origin: int, last: int) -> Floats:
        shifts = self.shifts[self._drawn, origin : last + 1] - self.shifts[self._drawn, origin, None]
        return self._backend.put(np.column_stack([shifts, shifts.max(axis=1)]))

    def simulate(self, block: Block, sparing: int | None = None) -> Deaths:
        """From today to the block's last date. The shocks on the name `sparing` never strike."""
        deaths = self._backend.empty(len(self.names), block.size, dtype=np.int32)
        deaths.fill(NEVER)
        self._strike(block, deaths, 0, self._sampler.default_uniforms(block.ids, len(self._drawn)), sparing)
        return deaths

    def continue_from(self, block: Block, numbers: Ints) -> None:
        """Add the defaults of inner paths, numbered within their nodes, to those that they inherited."""
        assert block.deaths is not None
        uniforms = self._sampler.stratified_uniforms(block.ids, numbers, len(self._drawn))
        self._strike(block, block.deaths, block.origin, uniforms, None)

    def _strike(self, block: Block, deaths: Deaths, origin: int, uniforms: Floats, sparing: int | None) -> None:
        block.require(origin, block.last)
        arguments = self._shocks(sparing), self._hazards(origin, block.last), Dates(block.first, origin, block.last)
        self._backend.launch(kernels.strike_names, block.size, *arguments, uniforms, block.states, deaths)

    def owners(self, group: Group, weights: Floats) -> Owners:
        return self._backend.put(Owners(self.names_of(group), weights))

    def add_living(self, total: Floats, block: Block, group: Group, values: Floats, index: int) -> None:
        """Add the values of the sets whose counterparty lives on a date."""
        self.add_dying(total, block, self._unweighted(group), values, index, NEVER)

    def add_dying(self, total: Floats, block: Block, owners: Owners, values: Floats, after: int, until: int) -> None:
        self._backend.launch(kernels.add_dying, block.size, owners, values, block.deaths, after, until, total)

    def survivors(self, alive: Bools, group: Group, nodes: Ints) -> Survivors:
        """From `alive[counterparties, nodes]`, and the node of each inner path."""
        living = alive[self.names_of(group)].T
        ends = nodes.searchsorted(np.arange(len(living)), side="right")
        rows = np.ascontiguousarray(np.argsort(~living, axis=1, kind="stable"))
        return self._backend.put(Survivors(nodes, ends, rows, living.sum(axis=1)))

    def sorted_defaults(self, block: Block, group: Group, stops: list[int]) -> list[Ints]:
        """For each step between the stops, the paths on which some counterparty of the group defaults."""
        assert block.deaths is not None
        deaths = block.deaths.take(self._unweighted(group).names, axis=0).reshape(-1)
        found = np.flatnonzero((deaths > stops[0]) & (deaths <= stops[-1]))
        steps = np.searchsorted(stops, self._backend.get(deaths.take(found))) - 1
        steps, paths = np.divmod(np.unique(steps * block.size + self._backend.get(found) % block.size), block.size)
        return np.split(paths, steps.searchsorted(np.arange(1, len(stops) - 1)))
