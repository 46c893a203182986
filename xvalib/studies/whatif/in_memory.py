"""A run's paths and netting sets, held in memory so that new linear trades can be priced without the tree."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from xvalib.arrays import Floats, Ints
from xvalib.kernels.backend import Backend
from xvalib.kernels.population import (
    CallSchedule,
    Population,
    PopulationCosts,
    StoredSet,
    Units,
    add_exponentials,
    sum_cost_changes,
    sum_squared_gains,
)
from xvalib.layers.collateral.closeout import POSTED, RECEIVED
from xvalib.layers.cva.weights import path_weights
from xvalib.layers.fva.reserve import Funding
from xvalib.layers.tree.outer import OuterPaths
from xvalib.layers.tree.tree import Tree, unsecured_value
from xvalib.simulation.block import Block
from xvalib.simulation.groups import MporGroup
from xvalib.studies.whatif.units import UnitPlan

_FOR_EVER = 2**40  # days
_NET_VALUE = 1e13  # a bank that owes this much always borrows, which makes its FVA symmetric


class InMemorySet(NamedTuple):
    stored: StoredSet
    calls: CallSchedule
    costs: PopulationCosts


class InMemoryCube:
    """Some sets' paths, to cost new trades on: cva, dva, or funding (borrowing, without reserves or defaults)."""

    def __init__(
        self, outer: OuterPaths, sets: Collection[int], costs: Sequence[str], funding: Funding | None = None
    ) -> None:
        self.tree, self.scheme, self._costs, self._funding = outer.tree, outer.scheme, costs, funding
        self._host, tree = replace(outer.resources, backend=Backend()), outer.tree
        self.states = self._host.columns(len(tree.timeline.days) * tree.model.width, outer.paths)
        self.sets: dict[int, InMemorySet] = {}
        groups = {each: rows for each in tree.groups if len(rows := np.flatnonzero(np.isin(each.members, list(sets))))}
        for group, rows in groups.items():
            self._allocate(group, rows)

        def fill(span: slice) -> None:
            block = outer.block(span, 0, tree.timeline.last)
            self.states[:, span] = tree.backend.get(block.states)
            for group, rows in groups.items():
                self._fill(block, span, group, rows)

        outer.resources.each(fill, outer.spans(tree.scenarios.rows + 40 * len(tree.inputs.netting_sets)))

    def _allocate(self, group: MporGroup, rows: Ints) -> None:
        timeline, paths, count = self.tree.timeline, self.scheme.paths, len(self._costs)
        steps = len(timeline.grid)
        with_offsets = "funding" in self._costs or any(group.sets[n].im != "none" for n in rows)
        calls = len(timeline.calls(group.mpor_days))
        sizes = calls, steps * group.has_unpaid, count * steps, count * steps * with_offsets
        whole = self._host.columns(len(rows) * sum(sizes), paths).reshape(len(rows), -1, paths)
        for row, own in zip(rows.tolist(), whole, strict=True):
            values, unpaid, weights, offsets = np.split(own, list(accumulate(sizes[:-1])))
            held = group.sets[row].independent_amount
            caps = {"cva": -max(held, 0.0), "dva": min(held, 0.0), "funding": np.inf}
            costs = PopulationCosts(
                np.array([-1.0 if name == "dva" else 1.0 for name in self._costs]),
                np.array([name == "funding" for name in self._costs], dtype=bool),
                np.array([caps[name] for name in self._costs]),
                weights.reshape(count, steps, paths), offsets.reshape(count, steps * with_offsets, paths),
                np.zeros((count, steps, -(-paths // self.scheme.chunk))),
            )  # fmt: skip
            stored = StoredSet(values, unpaid)
            self.sets[int(group.members[row])] = InMemorySet(stored, _calls(self.tree, group, row), costs)

    def _fill(self, block: Block, span: slice, group: MporGroup, rows: Ints) -> None:
        tree, get = self.tree, self.tree.backend.get
        sets = [(row, self.sets[int(group.members[row])]) for row in rows.tolist()]
        for call, index in enumerate(tree.timeline.calls(group.mpor_days).tolist()):
            values, step = get(tree.mtm.value(block, group, index)), sets[0][1].calls.steps[call]
            unpaid = get(tree.analytic.unpaid(block, group, index)) if step > 0 and group.has_unpaid else None
            parts = [self._cost_parts(name, block, group, index) for name in self._costs if step > 0]
            for row, (stored, _, costs) in sets:
                stored.values[call, span] = values[row]
                if unpaid is not None:
                    stored.unpaid[step, span] = unpaid[row]
                for cost, (weights, flows, offsets) in enumerate(parts):
                    sums, first = self.scheme.chunk_sums(weights[row] * flows[row]), span.start // self.scheme.chunk
                    costs.weights[cost, step, span] = weights[row]
                    costs.before[cost, step, first : first + len(sums)] = sums
                    if costs.offsets.shape[1]:
                        cap = 0.0 if costs.funded[cost] else costs.caps[cost]
                        costs.offsets[cost, step, span] = offsets[row] + cap
            block.forget(index)

    def _cost_parts(self, name: str, block: Block, group: MporGroup, index: int) -> tuple[Floats, Floats, Floats]:
        """Return a cost's weights, its exposure, and what is owed beyond the set's value and VM: `[sets, paths]`."""
        tree, get, timeline = self.tree, self.tree.backend.get, self.tree.timeline
        discount = tree.scenarios.discount(block, index)
        if name == "funding":
            assert self._funding is not None
            surviving = {each: tree.survivals.of(each).survival_probability(block, 0, index) for each in tree.groups}
            owed = {each: surviving[each] * unsecured_value(tree, block, each, index) for each in tree.groups}
            total = sum(each.sum(axis=0) for each in owed.values())
            others = total - owed[group] + _NET_VALUE * self._funding.symmetric
            rate = self._funding.cost(timeline, timeline.previous_on_grid(index), index)
            funding_need = np.maximum(others + unsecured_value(tree, block, group, index), 0.0)
            return get(rate * surviving[group] * discount), get(funding_need), get(others)
        exposure = (tree.closeout.exposure if name == "cva" else tree.closeout.negative_exposure)(block, group, index)
        margins = tree.im.margins(block, group, timeline.lagged(index, group.mpor_days))
        side = RECEIVED if name == "cva" else POSTED
        offsets = np.zeros((len(group.sets), 1)) if margins is None else -get(margins[side])
        return get(path_weights(name, tree, block, group, index) * discount), get(exposure), offsets

    def units(self, plans: Sequence[UnitPlan], place: int, dtype: DTypeLike = np.float64) -> Units:
        calls, starts = self.sets[place].calls, [0, *accumulate(len(plan.columns) for plan in plans)]
        shape, rows = (starts[-1], self.scheme.paths), np.full((len(plans), len(calls.days) + len(calls.lagged)), -1)
        values = self._host.columns(*shape, dtype) if len(plans) > 1 else np.zeros(shape, dtype)

        def value(n: int) -> None:
            own = values[starts[n] : starts[n + 1]]
            exact = own if own.dtype == np.float64 else np.zeros(own.shape)  # the legs of a swap nearly cancel
            add_exponentials(plans[n].pieces, self.states, exact)
            if exact is not own:
                own[:] = exact
            rows[n, plans[n].columns] = np.arange(starts[n], starts[n + 1])

        (self._host if len(plans) > 1 else replace(self._host, threads=1)).each(value, range(len(plans)))
        return Units(values, rows, np.array([plan.last_day for plan in plans], dtype=np.int64))

    def cost_changes(self, place: int, units: Units, population: Population) -> Floats:
        """Return the change in each cost, summed over each chunk's paths. Shape `[members, costs, chunks]`."""
        own = self.sets[place]
        out = np.empty((len(population.units), len(self._costs), own.costs.before.shape[2]))
        return self._launch(partial(sum_cost_changes, self.scheme.chunk, *own, units), population, out)

    def gain_deviations(self, place: int, units: Units, population: Population) -> Floats:
        """Return the root mean square gain over the margin period up to each date. Shape `[members, grid dates]`."""
        stored, calls, _ = self.sets[place]
        out = np.zeros((len(population.units), len(calls.lagged)))
        self._launch(partial(sum_squared_gains, stored, calls, units), population, out)
        return np.sqrt(out / self.scheme.paths)

    def _launch(self, kernel: Callable[[Population, Floats], None], population: Population, out: Floats) -> Floats:
        """Fill and return `out`, with one call of the kernel on each thread for its share of the members."""
        size = max(-(-len(out) // self._host.threads), 1)
        parts = [slice(n, n + size) for n in range(0, len(out), size)]
        host = self._host if len(parts) > 1 else replace(self._host, threads=1)
        host.each(lambda part: kernel(Population._make(each[part] for each in population), out[part]), parts)
        if not np.isfinite(out).all():
            raise FloatingPointError("the value of a new trade is not finite")
        return out


def _calls(tree: Tree, group: MporGroup, row: int) -> CallSchedule:
    timeline, terms = tree.timeline, group.sets[row]
    calls = timeline.calls(group.mpor_days)
    steps = np.where(np.isin(calls, timeline.grid), timeline.grid.searchsorted(calls), -1)
    lagged = calls.searchsorted([timeline.lagged(index, group.mpor_days) for index in timeline.grid])
    return CallSchedule(
        timeline.days[calls], steps, lagged, terms.csa != "none",
        float(terms.threshold_receive if terms.csa in ("bilateral", "receive") else np.inf),
        float(terms.threshold_post if terms.csa in ("bilateral", "post") else np.inf),
        float(terms.mta_receive), float(terms.mta_post),
        float(np.nan if terms.initial_collateral is None else terms.initial_collateral),
        _FOR_EVER if terms.mta_at_end == "applies" else int(tree.analytic.last_payments[group.members[row], 0]),
        group.mpor_days,
    )  # fmt: skip
