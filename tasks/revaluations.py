"""The full revaluations behind the sensitivities. Each is an artifact of its own, so a long run resumes."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property, partial
from itertools import groupby

import numpy as np

from tasks.reading import load_snapshot
from tasks.runtime.stage import Item, Stage, T
from tasks.runtime.work import admit, duration
from xvalib.arrays import Ints
from xvalib.estimators.means import Batches
from xvalib.layers.engine.engine import Engine
from xvalib.layers.engine.work import plan_work
from xvalib.layers.evaluation import figures
from xvalib.snapshot.inputs import Inputs
from xvalib.snapshot.quotes import Quote
from xvalib.snapshot.snapshot import Snapshot
from xvalib.studies.risk.bumps import Bump
from xvalib.studies.risk.moves import Move, Pack

Figures = dict[str, Batches]  # by metric

SHARED = frozenset(("fva", "ca", "kva"))  # the bank's figures of which each netting set has an Euler share
LONG = 900.0  # seconds of one core, beyond which revaluations leave out the buckets unless they are asked for
_PLANNING = 0.005  # seconds for each grid date of a revaluation; in continuous time, for each simulated date
_log = logging.getLogger("xvalib.work")


class Revaluations:
    """The figures of edited inputs, on a run's random numbers. Given `sets`, the trades of the others are left out."""

    def __init__(self, stage: Stage, engine: Engine, reads: tuple[object, ...]) -> None:
        self._stage, self._engine, self.reads, self._inputs = stage, engine, reads, engine.analytic_tree.inputs
        self._bases: dict[object, Figures] = {}
        self._warned = LONG / 8  # seconds: a shorter part of the work gets no warning

    @cached_property
    def snapshot(self) -> Snapshot:
        return load_snapshot(self._stage.job, self._stage.parents[0])

    def seconds(self, metrics: Sequence[str], sets: Ints | None = None) -> float:
        """Return the estimated seconds of one revaluation."""
        settings, timeline = replace(self._stage.settings, metrics=tuple(metrics)), self._engine.analytic_tree.timeline
        share = 1.0 if sets is None else len(sets) / len(self._inputs.netting_sets)
        dates = len(timeline.days) if timeline.integration else share * len(self._inputs.grid)
        return share * plan_work(settings, self._inputs).total + _PLANNING * dates

    def admit(self, count: int, metrics: Sequence[str], sets: Ints | None = None) -> None:
        """Raise InputError if so many revaluations would exceed the work limit, and warn if they are long."""
        seconds = count * self.seconds(metrics, sets)
        admit(self._stage.work, self._stage.settings, seconds / self._stage.work.total)
        if seconds > self._warned:
            self._warned = seconds
            _log.warning("The revaluations are estimated at %s of one core.", duration(seconds))

    def figures(self, edit: object, metrics: list[str], sets: Ints | None, moved: Callable[[], Inputs]) -> Figures:
        """Return the figures of the `moved` inputs, which `edit` describes in full."""
        return self._kept(edit, metrics, sets, lambda: _revalue(self._engine, _only(moved(), sets), metrics))

    def _kept(self, edit: object, metrics: list[str], sets: Ints | None, compute: Callable[[], Figures]) -> Figures:
        return self._stage.record("bump", (self.reads, metrics, sets, edit), Figures, compute)

    def base(self, metrics: list[str], sets: Ints | None = None) -> Figures:
        if (key := (tuple(metrics), None if sets is None else sets.tobytes())) not in self._bases:
            self._bases[key] = self.figures(None, metrics, sets, lambda: self._inputs)
        return self._bases[key]

    def of_bumps(self, bumps: list[Bump], metrics: list[str], sets: Ints | None = None) -> Iterator[Figures]:
        """Yield the changes that each bump makes."""
        self.admit(len(bumps), metrics, sets)
        base, progress = self.base(metrics, sets) if bumps else {}, self._stage.progress("revaluations")
        for done, (found, share) in enumerate(self._spread(Revaluations._bumped, bumps, metrics, sets), 1):
            yield {
                metric: Batches((sums - base[metric].sums) / share, sizes) for metric, (sums, sizes) in found.items()
            }
            progress(done, len(bumps))

    def _spread(
        self, method: "_Method[Item, T]", items: list[Item], metrics: list[str], sets: Ints | None
    ) -> Iterator[T]:
        work = partial(_pieces, method, self.reads, metrics, sets)
        return self._stage.spread(self._engine, work, items, len(items) * self.seconds(metrics, sets))

    def _bumped(self, bumps: Sequence[Bump], metrics: list[str], sets: Ints | None) -> Iterator[tuple[Figures, float]]:
        """Yield the figures after each bump, and the share of it that was made."""
        inputs = _only(self._inputs, sets)
        for bump in bumps:
            moved, share = bump.applied(inputs)
            yield self._kept(bump.quotes, metrics, sets, partial(_revalue, self._engine, moved, metrics)), share

    def of_packs(self, packs: list[Pack], metrics: list[str], sets: Ints | None = None) -> list[Figures]:
        """Return each pack's weighted sum of changes. A move is revalued once, whatever number of packs need it."""
        if not packs:
            return []
        uses: dict[tuple[Quote, ...], dict[Move, list[tuple[int, float]]]] = {}  # by the move's market
        for n, pack in enumerate(packs):
            for weight, move in pack.terms():
                uses.setdefault(move.market, {}).setdefault(move, []).append((n, weight))
        self.admit(count := sum(map(len, uses.values())), metrics, sets)
        base, progress, done = self.base(metrics, sets), self._stage.progress("further revaluations"), 0
        totals = [{name: Batches(np.zeros(each.sums.shape), each.sizes) for name, each in base.items()} for _ in packs]
        moves = [move for own in uses.values() for move in own]
        for move, found in self._spread(Revaluations._moved, moves, metrics, sets):
            for n, weight in uses[move.market][move]:
                for metric, total in totals[n].items():
                    total.sums[:] += weight * (found[metric].sums - base[metric].sums)
            progress(done := done + 1, count)
        return totals

    def _moved(self, moves: Sequence[Move], metrics: list[str], sets: Ints | None) -> Iterator[tuple[Move, Figures]]:
        for _, own in groupby(moves, lambda move: move.market):
            yield from self._in_one_market(list(own), metrics, sets)

    def _in_one_market(
        self, moves: list[Move], metrics: list[str], sets: Ints | None
    ) -> Iterator[tuple[Move, Figures]]:
        """Yield the figures of each move. They share the market's cubes, which are written only if one is needed."""
        with ExitStack() as stack:
            engines: list[Engine] = []

            def compute(move: Move) -> Figures:
                if not engines:
                    inputs = move.in_market(_only(self._inputs, sets))
                    engines.append(stack.enter_context(figures.with_cubes(self._engine, inputs)))
                moved = move.rest(engines[0].analytic_tree.inputs, self.snapshot if move.correlations else None)
                return _revalue(engines[0], moved, metrics)

            for move in moves:
                yield move, self._kept(move, metrics, sets, partial(compute, move))


_Method = Callable[[Revaluations, Sequence[Item], list[str], Ints | None], Iterator[T]]


def _pieces(
    method: _Method[Item, T], reads: tuple[object, ...], metrics: list[str], sets: Ints | None, stage: Stage,
    engine: Engine, items: Sequence[Item],
) -> Iterator[T]:  # fmt: skip
    return method(Revaluations(stage, engine, reads), items, metrics, sets)


def _revalue(engine: Engine, inputs: Inputs, metrics: list[str]) -> Figures:
    return figures.revalue(engine, inputs, metrics, shares=not SHARED.isdisjoint(metrics))


def _only(inputs: Inputs, sets: Ints | None) -> Inputs:
    return inputs if sets is None else replace(inputs, book=inputs.book.only(np.isin(inputs.book.netting_set, sets)))
