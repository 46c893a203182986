"""Who defaults when, in the common-shock model, and sums over those who live or die."""

import numpy as np

from xvalib.arrays import Bools, Floats, Ints
from xvalib.kernels import credit as kernels
from xvalib.kernels.backend import Backend
from xvalib.kernels.credit import NEVER, Deaths, Owners, Shocks
from xvalib.kernels.linear import Survivors
from xvalib.layers.block import Block
from xvalib.layers.groups import Group
from xvalib.layers.plans import Plans
from xvalib.models.credit import Credit
from xvalib.models.timeline import Timeline
from xvalib.sampling.streams import Ids, Sampler


class Defaults:
    def __init__(self, credit: Credit, timeline: Timeline, sampler: Sampler, backend: Backend) -> None:
        self.names = tuple(credit.counterparties)
        self._sampler, self._backend = sampler, backend
        self._place = {name: n for n, name in enumerate(self.names)}
        obligors, dates = credit.counterparties.values(), len(timeline.days)
        self._recoveries = np.array([obligor.recovery for obligor in obligors])
        self._log_survival = np.reshape([obligor.survival.log_at(timeline.days) for obligor in obligors], (-1, dates))

        common = np.reshape([shock.survival.log_at(timeline.days) for shock in credit.shocks], (-1, dates))
        members = [[self._place[name] for name in shock.members if name in self._place] for shock in credit.shocks]
        own = self._log_survival.copy()
        for struck, log_survival in zip(members, common, strict=True):
            own[struck] -= log_survival
        # An own intensity that is negative by rounding is zero.
        self._shock_logs = np.concatenate([np.minimum.accumulate(own, axis=1), common])
        members = [[n] for n in range(len(self.names))] + members
        starts = np.cumsum([0, *map(len, members)])
        self._shocks = backend.put(Shocks(starts, np.array([n for each in members for n in each], dtype=np.int64)))
        self.names_of = Plans(self._names_of)
        self._unweighted = Plans(lambda group: self.owners(group, np.ones(len(group.sets))))
        self._shock_survival = Plans(self._survival_of_shocks)

    def _names_of(self, group: Group) -> Ints:
        return np.array([self._place[netting_set.counterparty] for netting_set in group.sets])

    def loss_given_default(self, group: Group) -> Floats:
        return 1 - self._recoveries[self.names_of(group)]

    def survival(self, group: Group, start: int, end: int) -> Floats:
        """For each set, the chance that its counterparty lives to one date, given that it lived to another."""
        logs = self._log_survival[self.names_of(group)]
        return np.exp(logs[:, end] - logs[:, start])

    def _survival_of_shocks(self, origin: int, last: int) -> Floats:
        return self._backend.put(np.exp(self._shock_logs[:, origin : last + 1] - self._shock_logs[:, origin, None]))

    def simulate(self, ids: Ids) -> Deaths:
        """From today to the last date."""
        deaths = self._backend.empty(len(self.names), len(ids), dtype=np.int32)
        deaths.fill(NEVER)
        shocks, dates = self._shock_logs.shape
        self._strike(deaths, 0, dates - 1, self._sampler.default_uniforms(ids, shocks))
        return deaths

    def continue_from(self, block: Block, last: int, numbers: Ints) -> None:
        """Add the defaults of inner paths, numbered within their nodes, to those that they inherited."""
        assert block.deaths is not None
        uniforms = self._sampler.stratified_uniforms(block.ids, numbers, len(self._shock_logs))
        self._strike(block.deaths, block.origin, last, uniforms)

    def _strike(self, deaths: Deaths, origin: int, last: int, uniforms: Floats) -> None:
        survival = self._shock_survival(origin, last)
        self._backend.launch(kernels.strike_names, deaths.shape[1], self._shocks, survival, origin, uniforms, deaths)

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
