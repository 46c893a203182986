"""A run's paths in memory, and each netting set's values and margins on them, kept for one quote after another.

A set has a tree of its own, which works out whatever is not kept.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, TypeVar, cast

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.backend import Backend
from xvalib.layers.collateral import gross
from xvalib.layers.collateral.daily_calls import over_one_day
from xvalib.layers.engine.engine import Engine
from xvalib.layers.revaluation.margin import RevaluedMargin
from xvalib.layers.revaluation.sets import option_sets
from xvalib.layers.tree.outer import OuterPaths, Quantity
from xvalib.layers.tree.quantities import gross_quantities, margin_quantities, value_quantities
from xvalib.layers.tree.tree import Tree
from xvalib.sampling.streams import Ids, Sampler, Stream, root_ids
from xvalib.simulation.block import Block
from xvalib.simulation.groups import MporGroup
from xvalib.simulation.plans import PlanMemory
from xvalib.studies.whatif.unit_plans import SetDates

Kept = TypeVar("Kept")
_TREES = 64  # of netting sets, that are kept


class _KeptDraws(Sampler):
    """A sampler that draws the normals of daily margin calls once, for all netting sets and quotes."""

    def __init__(self, tree: Tree, memory: PlanMemory) -> None:
        super().__init__(tree.seed, Backend(), tree.scheme)
        self._memory = memory

    def between_dates(self, ids: Ids, numbers: Ints, out: Floats) -> None:
        for pair, rows in zip(numbers[:, None], out.reshape(len(numbers), 2, -1), strict=True):
            if found := self._memory.find(key := ("normals", int(pair[0]), len(ids), int(ids[0]))):
                rows[:] = found[0]
            else:
                super().between_dates(ids, pair, rows)
                self._memory.keep(key, rows.copy(), False)


class LoadedPaths:
    """The states of all the outer paths, and up to half of the memory limit of what the netting sets have on them."""

    def __init__(self, engine: Engine) -> None:
        outer = engine.outer()
        self.tree, self.scheme, self.bank = (tree := engine.analytic_tree), outer.scheme, engine.bank
        self.revalues, self.memory = engine.layers.im.method == "auto", PlanMemory(outer.resources.memory_limit // 2)
        timeline, host = tree.timeline, replace(outer.resources, backend=Backend())
        states = host.columns(len(timeline.days) * tree.model.width, outer.paths)
        self.block = Block(root_ids(Stream.OUTER, 0, outer.paths), 0, tree.model.width, states)
        self.days = np.zeros((len(timeline.grid) * bool(timeline.integration), outer.paths), np.int64)
        for step in range(1, len(self.days)):
            self.days[step] = tree.days.on_host(self.block, int(timeline.grid[step]))
        self.set, self.sampler = lru_cache(_TREES)(partial(LoadedSet, self)), _KeptDraws(tree, self.memory)
        self.chunks = np.arange(0, outer.paths, self.scheme.chunk)  # the first path of each
        self._read(outer)
        for group in tree.groups:  # while the store, which may be pruned later, still has the book's plans
            tree.delta_gamma.scales(group)

    def _read(self, outer: OuterPaths) -> None:
        """Read the states, and every set's values and initial margins if those leave room for some sets' Greeks."""
        tree, get, wanted = outer.tree, outer.tree.backend.get, dict[int, list[tuple[Quantity, Ints, Ints]]]()
        for group in tree.groups:
            margined = np.flatnonzero([each.im != "none" for each in group.sets])
            for each, dates in _first_needed(tree, group):
                rows = np.arange(len(group.sets))[:, None]
                rows = rows if len(each.names) == len(rows) else np.column_stack([margined, margined + len(rows)])
                for index in dates:
                    wanted.setdefault(index, []).append((each, group.members[rows[:, 0]], rows))
        if 12 * outer.paths * sum(rows.size for own in wanted.values() for *_, rows in own) > self.memory.limit:
            wanted.clear()
        kept = {
            (place, each.label, index): np.empty((rows.shape[1], outer.paths))
            for index, own in wanted.items()
            for each, places, rows in own
            for place in places.tolist()
        }

        def read(span: slice) -> None:
            block = outer.block(span, 0, tree.timeline.last)
            self.block.states[:, span] = get(block.states)
            for index in sorted(wanted):
                for each, places, rows in wanted[index]:
                    values = get(cast(Floats, each.compute(block, index))).reshape(len(each.names), -1)
                    for place, own in zip(places.tolist(), rows, strict=True):
                        kept[place, each.label, index][:, span] = values[own]
                block.forget(index)

        outer.resources.each(read, outer.spans(tree.scenarios.rows + 40 * len(tree.inputs.netting_sets)))
        for key, values in kept.items():
            self.memory.keep(key, values, False)


def _quantities(tree: Tree, group: MporGroup) -> list[Quantity]:
    """Return what is kept of a group: all its cubes but those of variation margin, which is quick to call again."""
    margins = [each for each in margin_quantities(tree, group) if not each.label.startswith("vm")]
    return value_quantities(tree, group) + gross_quantities(tree, group) + margins


def _first_needed(tree: Tree, group: MporGroup) -> list[tuple[Quantity, list[int]]]:
    """Return those quantities, each with the dates that today's figures read."""
    timeline, whole = tree.timeline, {group.label(name) for name in ("value", "unpaid", "im", gross.LABEL)}
    dates = {0} if timeline.integration else set(timeline.calls(group.mpor_days).tolist())
    return [(q, [n for n in q.indices if q.label not in whole or n in dates]) for q in _quantities(tree, group)]


class LoadedSet:
    """One netting set as the book holds it."""

    def __init__(self, paths: LoadedPaths, place: int) -> None:
        self.paths, self.place, self.terms = paths, place, paths.tree.inputs.netting_sets[place]
        self.tree = tree = paths.tree.with_inputs(paths.tree.inputs.select_sets(np.array([place])), Backend())
        (self.group,), self.dates = tree.groups, SetDates(tree, self.terms)
        self.one_day, self.block = over_one_day(self.group, (0,)), replace(paths.block.blank(), source=None)
        self.block.default_dates = tree.defaults.simulate(self.block) if tree.credit_sets else None
        self.revalued = RevaluedMargin(tree) if paths.revalues and len(option_sets(tree.inputs)) else None
        self._quantities = {each.label: each for each in _quantities(tree.with_layers(im=self.revalued), self.group)}

    def kept(self, key: tuple[Any, ...], make: Callable[[], Kept]) -> Kept:
        """Return what was made under that key, or else make it and keep it while there is room."""
        if found := self.paths.memory.find(key := (self.place, *key)):
            return cast(Kept, found[0])
        self.paths.memory.keep(key, made := make(), False)
        return made

    def stored(self, label: str, index: int) -> Floats | None:
        """Return the set's rows of a cube of values or initial margins, or the market's; None for any other label."""
        if label == "discount":
            return self.tree.scenarios.discount(self.paths.block, index)[None]
        if label == "sampled days":
            return cast(Floats, self.paths.days[self.tree.timeline.grid.searchsorted(index)])
        if (quantity := self._quantities.get(label)) is None:
            return None

        def make() -> Floats:
            return np.array(quantity.compute(self.block.blank(), index)).reshape(len(quantity.names), -1).copy()

        return self.kept((label, index), make)

    def stored_paths(self) -> Block:
        """Return all the paths, with what is `stored` on call."""
        block = self.block.blank()
        block.stored = self.stored
        return block

    def pilot(self, ids: Ids) -> Block:
        """Return the paths with these ids, on which the tree looks at a set's volatility."""
        return self.kept(("pilot", ids.tobytes()), partial(self.tree.from_today, ids))
