"""The outer paths: making their cubes, and reading them back as blocks or as whole columns."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats
from xvalib.kernels.credit import Deaths
from xvalib.layers.block import Block
from xvalib.layers.groups import Group
from xvalib.layers.machine import Machine, Progress
from xvalib.layers.tree import Tree
from xvalib.sampling.streams import Stream, root_ids
from xvalib.store.cubes import Cube, CubeWriter

BATCHES = 32  # of paths, for the errors of figures that are too many to keep path by path


class _Quantity(NamedTuple):
    """What a cube holds."""

    label: str
    names: Sequence[str]
    indices: Sequence[int]
    compute: Callable[[Block, int], Floats | None]

    @classmethod
    def of(
        cls, group: Group, name: str, indices: Sequence[int], layer: Callable[[Block, Group, int], Floats | None],
        sides: Sequence[str] = ("",),
    ) -> "_Quantity":  # fmt: skip
        names = [netting_set.name + side for side in sides for netting_set in group.sets]
        return cls(group.label(name), names, indices, lambda block, index: layer(block, group, index))


class OuterPaths:
    def __init__(self, tree: Tree, machine: Machine, paths: int, folders: Iterable[Path] = ()) -> None:
        self.tree, self.machine, self.paths = tree, machine, paths
        self._cubes = {cube.name: Cube(cube) for folder in folders for cube in folder.iterdir() if cube.is_dir()}
        # Blocks are whole chunks, and sums go chunk by chunk, so that no sum depends on the size of a block.
        self.chunk = min(250, -(-paths // BATCHES))

    def spans(self, rows: int) -> list[slice]:
        """Blocks that fit in memory with that many numbers a path, and that share out evenly among the threads."""
        threads, chunks = self.machine.threads, -(-self.paths // self.chunk)
        blocks = -(-self.paths // (self.machine.block_size(rows, self.chunk) * threads)) * threads
        size = -(-chunks // blocks) * self.chunk
        return [slice(start, min(start + size, self.paths)) for start in range(0, self.paths, size)]

    def block(self, span: slice, first: int, last: int, *, defaults: bool = False) -> Block:
        """With the states of some dates, and with every stored value on call."""
        states = self.tree.backend.put(self._cubes["states"].read(range(first, last + 1), span.start, span.stop))
        deaths = self.deaths[:, span].copy() if defaults else None
        ids = root_ids(Stream.OUTER, span.start, span.stop)
        return Block(ids, first, self.tree.model.width, states, deaths, partial(self._stored, span))

    def _stored(self, span: slice, label: str, index: int) -> Floats | None:
        if label not in self._cubes or index not in self._cubes[label]:
            return None
        return self.tree.backend.put(self._cubes[label].read([index], span.start, span.stop))

    @cached_property
    def deaths(self) -> Deaths:
        tree = self.tree
        deaths = self.machine.columns(len(tree.defaults.names), self.paths, np.int32)
        for span in self.spans(4 * len(deaths) + 1):
            deaths[:, span] = tree.defaults.simulate(root_ids(Stream.OUTER, span.start, span.stop))
        return deaths

    def gather(
        self, index: int, compute: Callable[[Block], Sequence[Floats]], into: Sequence[Floats], defaults: bool = False
    ) -> None:
        """Fill whole columns with values that need no state but that date's."""

        def fill(span: slice) -> None:
            for columns, values in zip(into, compute(self.block(span, index, index, defaults=defaults)), strict=True):
                columns[..., span] = values

        self.machine.each(fill, self.spans(self.tree.working_rows))

    def write_scenarios(self, folder: Path, progress: Progress) -> None:
        tree, model = self.tree, self.tree.model
        names = [
            f"{model.factors[factor].name}:{('x', 'integral', 'shock')[kind]}"
            for factor, kind in zip(model.factor_of, model.kinds, strict=True)
        ]
        states = _Quantity(
            "states", names, range(len(tree.timeline.days)),
            lambda block, index: block.states[index * model.width : (index + 1) * model.width],
        )  # fmt: skip

        def simulated(span: slice) -> Block:
            return tree.scenarios.from_today(root_ids(Stream.OUTER, span.start, span.stop))

        self._write(folder, [states], self.spans(tree.scenarios.rows), simulated, progress)

    def write_mtm(self, folder: Path, progress: Progress) -> None:
        tree, quantities = self.tree, []
        for group in tree.groups:
            quantities.append(_Quantity.of(group, "value", tree.timeline.stops_and_lags(group.lag), tree.mtm.value))
            if group.lag:
                quantities.append(_Quantity.of(group, "unpaid", tree.timeline.stops, tree.mtm.unpaid))
        self._store(folder, quantities, progress)

    def write_im(self, folder: Path, progress: Progress) -> None:
        tree, quantities = self.tree, []
        for group in tree.groups:
            dates = tree.timeline.stops_and_lags(group.lag)
            if group.has_vm:
                quantities.append(_Quantity.of(group, "vm", dates, tree.vm.balance))
            if group.has_im:
                quantities.append(_Quantity.of(group, "im", dates, tree.im.margins, (":posted", ":received")))
        self._store(folder, quantities, progress)

    def _store(self, folder: Path, quantities: Sequence[_Quantity], progress: Progress) -> None:
        if quantities:
            spans = self.spans(self.tree.scenarios.rows + self.tree.working_rows)
            self._write(folder, quantities, spans, lambda span: self.block(span, 0, self.tree.timeline.last), progress)

    def _write(
        self, folder: Path, quantities: Sequence[_Quantity], spans: list[slice], block_of: Callable[[slice], Block],
        progress: Progress,
    ) -> None:  # fmt: skip
        tree = self.tree
        dates = [{index: int(tree.timeline.days[index]) for index in each.indices} for each in quantities]
        grid = set(tree.timeline.grid.tolist())

        def write(span: slice) -> None:
            block = block_of(span)
            with ExitStack() as stack:
                writers = [
                    stack.enter_context(CubeWriter(folder / each.label, each.names, days, span.start, span.stop))
                    for each, days in zip(quantities, dates, strict=True)
                ]
                for index in range(len(tree.timeline.days)):
                    for each, days, writer in zip(quantities, dates, writers, strict=True):
                        if index in days:
                            values = each.compute(block, index)
                            assert values is not None
                            writer.append(_finite(tree.backend.get(values), each.label, tree, index))
                    if index in grid:
                        block.forget(tree.lagged(index))

        for done, _ in enumerate(self.machine.map(write, spans), 1):
            progress(done, len(spans))


def _finite(values: Floats, label: str, tree: Tree, index: int) -> Floats:
    if not np.isfinite(values).all():
        raise FloatingPointError(f"{label} is not finite on {tree.timeline.date(index)}")
    return values
