"""Independent tasks that take turns, so that they share their launches and their waits."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextvars import copy_context
from typing import Any, TypeVar

from greenlet import getcurrent, greenlet

from xvalib.kernels.backend import holding_lock
from xvalib.kernels.queued.queue import Queue

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_TASKS = 256  # of one map, begun and not yet yielded


class _Task(greenlet):
    def __init__(self, work: Callable[[Any], Any], item: Any) -> None:
        super().__init__()
        self.gr_context, self._work, self._item = copy_context(), work, item
        self.results: list[Any] = []  # which its one result leaves when it is yielded
        self.error: Exception | None = None

    def run(self) -> None:
        holding_lock.set(False)  # its turn passes only to its own map, which still knows
        try:
            self.results.append(self._work(self._item))
        except Exception as error:
            self.error = error

    def take_turn(self) -> None:
        self.parent = getcurrent()
        self.switch()


def current_task() -> int:
    return id(getcurrent())


def wait(queue: Queue) -> None:
    """Return once the queue has been flushed. A task first lets the others add to it."""
    if isinstance(task := getcurrent(), _Task) and task.parent is not None and not holding_lock.get():
        task.parent.switch()
    else:
        queue.flush()


def in_turns(queue: Queue, work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Yield the results in the order of their items. Each task runs until it waits, and one flush serves them all.

    While memory is crowded, only the oldest task goes on.
    """
    tasks: deque[_Task] = deque()
    unstarted = (_Task(work, item) for item in items)

    def finished() -> Iterator[Result]:
        while tasks and tasks[0].dead:
            if (task := tasks.popleft()).error:
                raise task.error
            yield task.results.pop()

    try:
        while True:
            for task in list(tasks):
                if not task.dead and (task is tasks[0] or not queue.crowded):
                    task.take_turn()
                    yield from finished()
            while not tasks or (len(tasks) < _MOST_TASKS and not queue.crowded):
                if (new := next(unstarted, None)) is None:
                    break
                tasks.append(new)
                new.take_turn()
                yield from finished()
            if not tasks:
                return
            wait(queue)
    finally:
        for task in tasks:
            if not task.dead:
                task.parent = getcurrent()
                task.throw()
