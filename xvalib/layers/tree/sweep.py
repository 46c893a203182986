"""A pass over the outer paths, one date at a time."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice, product
from typing import TypeVar

from xvalib.arrays import Floats
from xvalib.layers.tree.outer import OuterPaths
from xvalib.layers.tree.states import StateWindows
from xvalib.simulation.block import Block

Part = TypeVar("Part")
Whole = TypeVar("Whole")
History = Callable[[int], tuple[int, int]]  # given a date, the first and last whose states its work reads
_RUN = 8  # dates whose columns are held together, for each thread


class Sweep:
    """Dates run side by side if one block holds all the paths. Otherwise the blocks of a date do."""

    def __init__(self, outer: OuterPaths, history: History, defaults: bool = False, rows: int = 0) -> None:
        """`rows` is how many numbers a path needs beyond the tree's own."""
        tree, resources = outer.tree, outer.resources
        rows += tree.working_rows
        self._outer, self._history, self._defaults = outer, history, defaults
        whole = resources.takes_whole(rows, outer.paths)
        self.spans = [slice(0, outer.paths)] if whole else outer.spans(rows)
        most = resources.window_bytes // (16 * tree.model.width * outer.paths)
        self._windows = StateWindows(outer.states, tree.timeline.last, most)
        if defaults or tree.credit_sets:
            _ = outer.default_dates  # before the threads ask for it

    def block(self, index: int, span: slice) -> Block:
        return self._outer.block(span, *self._history(index), defaults=self._defaults, states=self._windows.states)

    def over(
        self, dates: Sequence[int], part: Callable[[int, slice], Part], whole: Callable[[int, Iterable[Part]], Whole]
    ) -> Iterator[Whole]:
        """Yield, for each date in turn, `whole` of the `part` of each span. Several spans come in order."""
        resources, spans = self._outer.resources, self.spans
        if len(spans) == 1:
            yield from resources.map(lambda index: whole(index, [part(index, spans[0])]), dates)
            return
        parts = resources.map(lambda item: part(*item), product(dates, spans))
        for index in dates:
            yield whole(index, islice(parts, len(spans)))

    def columns(
        self, dates: Sequence[int], compute: Callable[[int, Block], Sequence[Floats]]
    ) -> Iterator[list[tuple[int, Sequence[Floats]]]]:
        """Yield runs of dates, each date with its values on all the paths. The next run may overwrite those."""
        outer, held = self._outer, list[Floats]()

        def joined(index: int, parts: Iterable[Sequence[Floats]]) -> tuple[int, Sequence[Floats]]:
            return index, outer.joined(self.spans, parts, held)

        size = _RUN * outer.resources.threads if len(self.spans) == 1 else 1
        for start in range(0, len(dates), size):
            run = dates[start : start + size]
            yield list(self.over(run, lambda index, span: compute(index, self.block(index, span)), joined))
