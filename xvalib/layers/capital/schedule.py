"""The capital stage as lists of independent tasks, which threads, a device or other processes take side by side."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

from xvalib.arrays import Floats
from xvalib.layers.capital.windows import Windows
from xvalib.layers.engine.engine import Engine
from xvalib.layers.engine.shards import sharded_map
from xvalib.layers.fva.loss import TradingLoss
from xvalib.layers.tree.outer import OuterPaths
from xvalib.simulation.block import PlanCache
from xvalib.simulation.resources import Progress

Job = Callable[["LossSimulator"], list[Floats]]  # it must pickle, and its results are on the host


class Task(NamedTuple):
    date: int  # the index of the first that it works on
    job: Job
    receive: Callable[[list[Floats]], object]  # takes the job's results, in the thread that runs the list


class LossSimulator:
    """The trading loss and the outer paths, which all the tasks of one process share. In `flat`, no layer branches."""

    def __init__(self, engine: Engine) -> None:
        self.engine, self.loss = engine, engine.loss()
        self.flat = engine.flat().loss() if engine.inner else self.loss
        # These must not refer back to the simulator, or each shard's default dates would wait for the cycle collector.
        self.outer = PlanCache(partial(_with_defaults, engine, engine.paths))
        self._root = PlanCache(partial(_with_defaults, engine, 1, self.loss))

    def windows(self, index: int, nodes: slice, loss: TradingLoss | None = None) -> Windows:
        """Return the windows that open on a later date, at those outer paths. Each task needs its own."""
        return Windows(self.outer(loss or self.loss), loss or self.loss, index, nodes)

    def todays_windows(self) -> Windows:
        """Return the windows of today's node. Each task needs its own."""
        return Windows(self._root(), self.loss, 0, slice(0, 1), self.flat)

    def __call__(self, job: Job) -> list[Floats]:
        return job(self)

    def run(self, tasks: Iterable[Task], progress: Progress, share: float = 1.0) -> None:
        """Run the tasks, which are that share of the stage's work.

        They go in order of their dates, and else as given, so that a date's plans are needed only for a while.
        """
        ordered = sorted(tasks, key=lambda task: task.date)
        results = sharded_map(self.engine, LossSimulator, [task.job for task in ordered], share, self)
        for done, (task, found) in enumerate(zip(ordered, results, strict=True), 1):
            task.receive(found)
            progress(done, len(ordered))


def _with_defaults(engine: Engine, paths: int, loss: TradingLoss) -> OuterPaths:
    outer = engine.outer(loss.tree).first(paths)
    _ = outer.default_dates  # drawn here, so that only one thread does
    return outer
