"""The table that a launch reads, and the walk of a thread through it.

A launch's table holds the number of lanes, and then for each lane its first block of threads and the address of its
first record. A record is an operation: its code, its threads, the address of the lane's next record, and its arguments.
"""

from collections.abc import Callable

from xvalib.kernels.jit import inline
from xvalib.kernels.queued.addresses import WORD, word

CODE, THREADS, NEXT, ARGUMENTS = range(4)  # the words of a record

Run = Callable[[int, int, int, int], None]  # of a code, a span of threads, and the address of the arguments


@inline
def lane_of(table: int, block: int) -> tuple[int, int]:
    """Return the first record of the lane that a block of threads works on, and the block's place in that lane."""
    low, high = 0, word(table, 0)
    while high - low > 1:
        middle = (low + high) >> 1
        if word(table, 1 + 2 * middle) <= block:
            low = middle
        else:
            high = middle
    return word(table, 2 + 2 * low), block - word(table, 1 + 2 * low)


def walker(run: Run) -> Callable[[int, int, int], None]:
    """Return the function that takes a span of threads through a lane, from its first record."""

    @inline
    def walk(start: int, stop: int, record: int) -> None:
        while record:
            if start < word(record, THREADS):
                run(word(record, CODE), start, min(stop, word(record, THREADS)), record + WORD * ARGUMENTS)
            record = word(record, NEXT)

    return walk
