"""The stored states of outer paths, for work that goes from date to date and looks back on each."""

from collections.abc import Callable
from typing import NamedTuple

from xvalib.arrays import Floats

_AHEAD = 16  # dates that are read beyond twice those asked for


class _Window(NamedTuple):
    dates: range
    states: Floats


class StateWindows:
    """A reader that reads ahead, in the direction of the work. A coupon in flight looks back to its fixing, so without
    that the cost would grow as the square of the dates.
    """

    def __init__(self, read: Callable[[range, slice], Floats], last: int, most: int) -> None:
        """`last` is the last date, and `most` the dates that two windows of every span have room for."""
        self._read, self._last, self._most = read, last, most
        self._windows: dict[int, tuple[_Window, ...]] = {}  # the last two of each span, as threads work out of order

    def states(self, span: slice, first: int, last: int) -> Floats:
        """Return `[dates * states, paths]`, which must not be changed."""
        known, size = self._windows.get(span.start, ()), min(2 * (last + 1 - first) + _AHEAD, self._most)
        if size <= last + 1 - first:
            return self._read(range(first, last + 1), span)
        window = next((each for each in known if first in each.dates and last in each.dates), None)
        if window is None:
            backward = last < known[0].dates[-1] if known else 2 * last > self._last
            start = max(last + 1 - size, 0) if backward else max(first - 1, 0) if size > last + 2 - first else first
            if not backward and self._last + 1 - start <= min(size * 3 // 2, self._most):
                size = self._last + 1 - start  # a further window would read mostly the same dates again
            dates = range(start, min(start + size, self._last + 1))
            window = _Window(dates, self._read(dates, span))
            self._windows[span.start] = window, *known[:1]
        width, start = len(window.states) // len(window.dates), window.dates.start
        return window.states[(first - start) * width : (last + 1 - start) * width]
