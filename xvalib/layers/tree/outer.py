"""The outer paths: making their cubes, and reading them back as blocks or as whole columns."""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats
from xvalib.kernels.credit import DefaultDates
from xvalib.layers.tree.tree import Tree
from xvalib.sampling.scheme import SamplingScheme
from xvalib.sampling.streams import Stream, root_ids
from xvalib.simulation.block import Block
from xvalib.simulation.groups import MporGroup
from xvalib.simulation.resources import ComputeResources, Progress
from xvalib.store.cubes import Cube, CubeWriter, left_out

_STATES = "x", "integral", "shock", "level", "level integral"  # a cube's name for each `State`


class Quantity(NamedTuple):
    """What one cube holds: its label, its rows' names, its dates, and how to compute a date's values."""

    label: str
    names: Sequence[str]
    indices: Sequence[int]
    compute: Callable[[Block, int], Floats | None]

    @classmethod
    def of(
        cls, group: MporGroup, name: str, indices: Sequence[int],
        layer: Callable[[Block, MporGroup, int], Floats | None], sides: Sequence[str] = ("",),
    ) -> "Quantity":  # fmt: skip
        names = [netting_set.name + side for side in sides for netting_set in group.sets]
        return cls(group.label(name), names, indices, lambda block, index: layer(block, group, index))


def path_quantities(tree: Tree) -> list[Quantity]:
    """Return what the pricers store of each whole path, such as exercise days and payoffs."""

    def at_end(label: str, names: list[str], compute: Callable[[Block], Floats]) -> Quantity:
        return Quantity(label, names, [tree.timeline.last], lambda block, _: compute(block))

    return [at_end(*each) for pricer in tree.pricers for each in pricer.path_quantities() if each[1]]


@dataclass(frozen=True)
class OuterPaths:
    """A tree's first `paths` outer paths, and the cubes of them that `folders` hold."""

    tree: Tree
    resources: ComputeResources
    paths: int
    folders: Sequence[Path] = ()
    stream: Stream = Stream.OUTER
    hidden: str = ""  # a stored quantity that is to be computed afresh

    @cached_property
    def _cubes(self) -> dict[str, Cube]:
        cubes: dict[str, Cube] = {}
        for folder in self.folders:
            replaced = left_out(folder)
            cubes = {label: cube for label, cube in cubes.items() if label not in replaced}
            cubes |= {cube.name: Cube(cube) for cube in folder.iterdir() if any(cube.glob("*.arrow"))}
        return {label: cube for label, cube in cubes.items() if label.partition("_")[0] != self.hidden}

    @cached_property
    def by_formula(self) -> bool:
        """Whether some cube is left out, so that a block needs all the states that its formula reads."""
        return any(map(left_out, self.folders))

    @cached_property
    def scheme(self) -> SamplingScheme:
        """The sampling scheme. A part of the paths, and the paths of another stream, count as independent."""
        whole = self.stream == Stream.OUTER and self.paths == self.tree.scheme.paths
        return self.tree.scheme if whole else SamplingScheme("mc", self.paths)

    @property
    def chunk(self) -> int:
        """The number of paths of which each block is a multiple."""
        return self.scheme.chunk

    @property
    def direct(self) -> bool:
        """Whether each date has paths of its own, so that nothing is stored."""
        return self.tree.scheme.sampler == "direct" and self.stream == Stream.OUTER

    def first(self, paths: int) -> "OuterPaths":
        return replace(self, paths=paths)

    def spans(self, rows: int, paths: slice | None = None) -> list[slice]:
        """Return blocks that fit in memory with `rows` numbers a path, and share out evenly among the threads."""
        start, stop = (paths.start, paths.stop) if paths else (0, self.paths)
        unit = max(SamplingScheme("mc", stop - start).chunk, 1) if paths else self.chunk  # no sums over a slice
        threads, chunks = self.resources.threads, -((start - stop) // unit)
        blocks = -((start - stop) // (self.resources.block_size(rows, unit) * threads)) * threads
        size = -(-chunks // max(blocks, 1)) * unit
        return [slice(first, min(first + size, stop)) for first in range(start, stop, max(size, 1))]

    def block(
        self, span: slice, first: int, last: int, *, defaults: bool = False,
        states: Callable[[slice, int, int], Floats] | None = None,
    ) -> Block:  # fmt: skip
        """Return some paths with the states of the dates `first` to `last`, and every stored value on call."""
        tree = self.tree
        if self.by_formula:
            first = tree.earliest(tree.timeline.previous_on_grid(first) if tree.timeline.integration else first)
        block = self.bare_block(span, first, last, states)
        block.default_dates = self.default_dates[:, span].copy() if defaults or tree.credit_sets else None
        block.stored = partial(self._stored, span)
        return block

    def bare_block(
        self, span: slice, first: int, last: int, states: Callable[[slice, int, int], Floats] | None = None
    ) -> Block:
        ids = root_ids(self.stream, span.start, span.stop)
        if self.direct:
            return self.tree.scenarios.straight_to(ids, self.tree.earliest(last), last)
        held = states(span, first, last) if states else self.states(range(first, last + 1), span)
        return Block(ids, first, self.tree.model.width, held)

    def states(self, dates: range, span: slice) -> Floats:
        """Return the stored states, `[dates * states, paths]`, where kernels can read them."""
        return self.tree.backend.put(self._cubes["states"].read(dates, span.start, span.stop))

    def _stored(self, span: slice, label: str, index: int) -> Floats | None:
        if label not in self._cubes or index not in self._cubes[label]:
            return None
        return self.read(label, index, span)

    def read(self, label: str, index: int, span: slice) -> Floats:
        return self.tree.backend.put(self._cubes[label].read([index], span.start, span.stop))

    @cached_property
    def default_dates(self) -> DefaultDates:
        tree = self.tree
        default_dates = self.resources.columns(len(tree.defaults.names), self.paths, np.int32)
        for span in self.spans(4 * len(default_dates) + tree.scenarios.rows):
            default_dates[:, span] = tree.defaults.simulate(self.bare_block(span, 0, tree.timeline.last))
        return default_dates

    def joined(self, spans: list[slice], parts: Iterable[Sequence[Floats]], held: list[Floats]) -> Sequence[Floats]:
        """Return whole columns of the values on each of the spans, which cover the first paths in order.

        They are put into `held`, which is first given room if it is empty. One span's own arrays need none.
        """
        for span, found in zip(spans, parts, strict=True):
            if not held:
                if len(spans) == 1:
                    return found
                rooms = (self.resources.columns(math.prod(each.shape[:-1]), spans[-1].stop) for each in found)
                held.extend(room.reshape(*each.shape[:-1], -1) for room, each in zip(rooms, found, strict=True))
            for columns, values in zip(held, found, strict=True):
                columns[..., span] = values
        return held

    def gather(self, first: int, last: int, compute: Callable[[Block], Sequence[Floats]], into: list[Floats]) -> None:
        """Fill whole columns with values that read the states of the dates `first` to `last`, on all the threads."""
        spans = self.spans(self.tree.working_rows + (last - first) * self.tree.model.width)
        self.joined(spans, self.resources.map(lambda span: compute(self.block(span, first, last)), spans), into)

    def on_date(self, index: int, paths: int, values: Callable[[Block], Floats], since: int | None = None) -> Floats:
        """Return values on a grid date of the first paths, with their defaults: `[rows, paths]`, on the host.

        They may read the states of earlier dates, from `since` on. It takes only the calling thread.
        """
        first = index if since is None else since
        count = -(-paths // self.resources.block_size(self.tree.working_rows + (index - first) * self.tree.model.width))
        spans = [slice(paths * n // count, paths * (n + 1) // count) for n in range(count)]
        parts = ([values(self.block(span, first, index, defaults=True))] for span in spans)
        return self.tree.backend.get(self.joined(spans, parts, [])[0])

    def write_scenarios(self, folder: Path, progress: Progress) -> None:
        tree, model = self.tree, self.tree.model
        names = [f"{model.factors[n].name}:{_STATES[model.kinds[state]]}" for state, n in enumerate(model.factor_of)]
        dates, width = range(len(tree.timeline.days)), model.width
        states = Quantity("states", names, dates, lambda block, n: block.states[n * width : (n + 1) * width])

        def simulated(span: slice) -> Block:
            return tree.scenarios.from_today(root_ids(self.stream, span.start, span.stop))

        if self.direct:
            return
        if self.stream == Stream.OUTER:  # whose states serve any book
            self._write(folder, [states], self.spans(tree.scenarios.rows), simulated, progress)
        else:
            spans = self.spans(tree.scenarios.rows + tree.working_rows)
            self._write(folder, [states, *path_quantities(tree)], spans, simulated, progress)

    def store(self, folder: Path, quantities: Sequence[Quantity], paths: slice, progress: Progress) -> None:
        """Compute values on some of the paths, and add them to a cube of each quantity."""
        if quantities and not self.direct:
            spans = self.spans(self.tree.scenarios.rows + self.tree.working_rows, paths)
            self._write(folder, quantities, spans, self._whole_paths, progress)

    def _whole_paths(self, span: slice) -> Block:
        block = self.bare_block(span, 0, self.tree.timeline.last)
        block.default_dates, block.stored = self.tree.defaults.simulate(block), partial(self._stored, span)
        return block

    def _write(
        self, folder: Path, quantities: Sequence[Quantity], spans: list[slice], block_of: Callable[[slice], Block],
        progress: Progress,
    ) -> None:  # fmt: skip
        tree = self.tree
        dates = [{index: int(tree.timeline.days[index]) for index in each.indices} for each in quantities]
        grid, done = set(tree.timeline.grid.tolist()), count(1)
        most = min(tree.backend.slab, self.resources.window_bytes // 8)  # numbers that are fetched in one wait

        def write(span: slice) -> None:
            block = block_of(span)
            with ExitStack() as stack:
                writers = [
                    stack.enter_context(CubeWriter(folder / each.label, each.names, days, span.start, span.stop))
                    for each, days in zip(quantities, dates, strict=True)
                ]
                waiting: list[tuple[CubeWriter, str, int, Floats]] = []
                for index in range(len(tree.timeline.days)):
                    for each, days, writer in zip(quantities, dates, writers, strict=True):
                        if index in days:
                            values = each.compute(block, index)
                            assert values is not None
                            waiting.append((writer, each.label, index, values))
                    if index == tree.timeline.last or sum(len(each[3]) for each in waiting) * block.size > most:
                        found = tree.backend.get(tuple(each[3] for each in waiting))
                        for (writer, label, date, _), values in zip(waiting, found, strict=True):
                            writer.append(_finite(values, label, tree, date))
                        waiting.clear()
                    if index in grid:
                        block.forget(tree.lagged(index))
                        progress(next(done), len(spans) * len(grid))

        self.resources.each(write, spans)


def _finite(values: Floats, label: str, tree: Tree, index: int) -> Floats:
    if not np.isfinite(values).all():
        raise FloatingPointError(f"{label} is not finite on {tree.timeline.date(index)}")
    return values
