"""Default dates in the common-shock model, and sums over the netting sets that survive or default."""

from collections.abc import Iterable

import numpy as np

from xvalib.arrays import Bools, Floats, Ints
from xvalib.kernels import credit as kernels
from xvalib.kernels.credit import NEVER, CounterpartyWeights, DefaultDates, Shocks
from xvalib.kernels.draws import copy_nodes
from xvalib.kernels.linear import DateSpan, Survivors
from xvalib.models.credit import Credit
from xvalib.models.intensities import Intensities
from xvalib.models.sparse import SparseMatrix
from xvalib.sampling.keys import keys_of, name_keys
from xvalib.sampling.streams import Bits, Sampler
from xvalib.simulation.block import Block, PlanCache
from xvalib.simulation.groups import MporGroup
from xvalib.simulation.scenarios import Scenarios


class Defaults:
    """Default dates: a row for each counterparty, each other reference name, and each shock in `shared`."""

    def __init__(self, credit: Credit, intensities: Intensities, scenarios: Scenarios, sampler: Sampler) -> None:
        self.scenarios, self._sampler, self._backend = scenarios, sampler, scenarios.backend
        self._model, days = scenarios.model, scenarios.timeline.days
        self.intensities, self._place = intensities, intensities.place
        self._recoveries = np.array([obligor.recovery for obligor in credit.obligors.values()])
        self._log_survival = intensities.curve_logs(np.arange(len(intensities.names)), days)
        self.shifts = intensities.shifts(days)

        names, count = list(credit.counterparties | credit.references), len(intensities.shocks)
        parties = [name for name in (*credit.counterparties, credit.bank_name) if name in self._place]
        # A shock that contains both a reference name and a party to a trade: its date decides what is owed.
        self.shared = np.intersect1d(self._shocks_on(credit.references), self._shocks_on(parties))
        self.names = (*names, *(f"the names of {intensities.shocks[shock]}" for shock in self.shared))
        of_names = intensities.shocks_of.take(np.arange(len(names)))
        shocks = np.append(of_names.columns, self.shared)
        rows = np.append(of_names.rows, len(names) + np.arange(len(self.shared)))
        self._drawn = np.unique(shocks)
        self._members = SparseMatrix.of(shocks, rows, 1.0, (count, len(self.names))).take(self._drawn)
        keys = keys_of(name_keys(intensities.shocks), np.arange(count) < len(intensities.names))
        self._keys = self._backend.put(keys[self._drawn])  # a common shock may have an obligor's name

        self.names_of = PlanCache(self._names_of)
        self._unweighted = PlanCache(lambda group: self.counterparty_weights(group, np.ones(len(group.sets))))
        self._shocks, self._hazards = PlanCache(self._shocks_excluding), PlanCache(self._hazards_from)

    def _shocks_on(self, names: Iterable[str]) -> Ints:
        return self.intensities.shocks_of.take([self._place[name] for name in names]).columns

    def _names_of(self, group: MporGroup) -> Ints:
        return np.array([self._place[netting_set.counterparty] for netting_set in group.sets])

    def loss_given_default(self, group: MporGroup) -> Floats:
        return 1 - self._recoveries[self.names_of(group)]

    def survival(self, group: MporGroup, start: int, end: int) -> Floats:
        """Return each counterparty's probability of survival to `end`, given survival to `start`, by its curve."""
        names = self.names_of(group)
        return np.exp(self._log_survival[names, end] - self._log_survival[names, start])

    def _shocks_excluding(self, name: int | None) -> Shocks:
        members, loadings = self._members, self.intensities.loadings.take(self._drawn)
        if name is not None:
            spared = np.isin(members.rows, members.transposed().row(name)[0])
            members = SparseMatrix.of(members.rows, members.columns, ~spared, members.shape)
        integrals = np.zeros(len(members), dtype=np.int64)
        integrals[loadings.rows] = self._model.integrals[loadings.columns]
        return self._backend.put(Shocks(members.starts, members.columns, loadings.row_sums(loadings.values), integrals))

    def _hazards_from(self, origin: int, last: int) -> Floats:
        shifts = self.shifts[self._drawn, origin : last + 1] - self.shifts[self._drawn, origin, None]
        return self._backend.put(np.column_stack([shifts, shifts.max(axis=1)]))

    def simulate(self, block: Block, excluding: int | None = None) -> DefaultDates:
        """Return the default dates up to the block's last date, `[names, paths]`, with no shock on `excluding`."""
        default_dates = self._backend.empty(len(self.names), block.size, dtype=np.int32)
        default_dates.fill(NEVER)
        uniforms = self._sampler.default_uniforms(block.ids, self._keys)
        self._add_defaults(block, default_dates, 0, uniforms, excluding)
        return default_dates

    def inherited(self, parent: Block, block: Block) -> DefaultDates:
        """Return the default dates of a block's inner paths so far: those of their nodes, up to the origin."""
        assert parent.default_dates is not None
        known = np.where(parent.default_dates > block.origin, np.int32(NEVER), parent.default_dates)
        out = self._backend.empty(len(known), block.size, dtype=np.int32)
        self._backend.launch(copy_nodes, block.size, block.columns, known, out)
        return out

    def continue_from(self, block: Block, numbers: Ints) -> None:
        """Add the defaults of inner paths, numbered within their nodes, to those that they inherited."""
        assert block.default_dates is not None
        uniforms = self._sampler.stratified_uniforms(block.ids, numbers, self._keys)
        self._add_defaults(block, block.default_dates, block.origin, uniforms, None)

    def _add_defaults(self, block: Block, out: DefaultDates, origin: int, uniforms: Bits, name: int | None) -> None:
        """Draw the shocks after `origin`, but for those on `name`, and put their dates in `out`."""
        block.require(origin, block.last)
        arguments = self._shocks(name), self._hazards(origin, block.last), DateSpan(block.first, origin, block.last)
        self._backend.launch(kernels.apply_shocks, block.size, *arguments, uniforms, block.states, out)

    def counterparty_weights(self, group: MporGroup, weights: Floats) -> CounterpartyWeights:
        return self._backend.put(CounterpartyWeights(self.names_of(group), weights))

    def add_surviving(self, total: Floats, block: Block, group: MporGroup, values: Floats, index: int) -> None:
        """Add to `total` the values of the sets whose counterparty survives to a date."""
        self.add_defaulting(total, block, self._unweighted(group), values, index, NEVER)

    def add_defaulting(
        self, total: Floats, block: Block, weights: CounterpartyWeights, values: Floats, after: int, until: int
    ) -> None:
        """Add to `total` the weighted values of the sets whose counterparty defaults on the dates `(after, until]`."""
        launch = self._backend.launch
        launch(kernels.add_defaulting, block.size, weights, values, block.default_dates, after, until, total)

    def survivors(self, alive: Bools, group: MporGroup, nodes: Ints) -> Survivors:
        """Return the surviving sets of each node, from `alive[counterparties, nodes]` and each inner path's node."""
        surviving = alive[self.names_of(group)].T
        ends = nodes.searchsorted(np.arange(len(surviving)), side="right")
        rows = np.ascontiguousarray(np.argsort(~surviving, axis=1, kind="stable"))
        return self._backend.put(Survivors(nodes, ends, rows, surviving.sum(axis=1)))

    def sorted_defaults(self, block: Block, group: MporGroup, closeouts: list[int]) -> list[Ints]:
        """Return, for each step between close-out dates, the paths on which a counterparty of the group defaults."""
        assert block.default_dates is not None
        default_dates = self._backend.get(block.default_dates.take(self._unweighted(group).names, axis=0)).reshape(-1)
        found = np.flatnonzero((default_dates > closeouts[0]) & (default_dates <= closeouts[-1]))
        steps = np.searchsorted(closeouts, default_dates[found]) - 1
        steps, paths = np.divmod(np.unique(steps * block.size + found % block.size), block.size)
        return np.split(paths, steps.searchsorted(np.arange(1, len(closeouts) - 1)))
