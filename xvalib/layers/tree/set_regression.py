"""The expected discounted sum of a netting set's later flows, given survival, by regression."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from xvalib.arrays import Floats
from xvalib.estimators.splines import REFITS, Fit, Regressions, fit_all, kept_by_refit
from xvalib.kernels.design import Observations
from xvalib.layers.tree.outer import OuterPaths
from xvalib.layers.tree.regressors import regressors, regressors_used
from xvalib.layers.tree.sweep import Sweep
from xvalib.layers.tree.tree import Tree
from xvalib.models.timeline import Timeline
from xvalib.simulation.block import Block, PlanCache
from xvalib.simulation.groups import MporGroup
from xvalib.simulation.resources import ComputeResources, Progress

_EARLY_DAYS, _EARLY_SHARE = 366, 0.25


class PathwiseTarget:
    """The target of a backward regression: all that falls after a date, summed on each path and discounted.

    Regressing on these sums, and not on the next date's fit, keeps the errors of the fits from piling up. The first
    dates are the exception: the market has hardly moved there, so the noise of the sums would drown what it explains.
    """

    def __init__(self, resources: ComputeResources, timeline: Timeline, shape: tuple[int, int]) -> None:
        self._flows, self._later = resources.columns(*shape), resources.columns(*shape)
        self._resources, self._timeline, self._shape = resources, timeline, shape

    def takes_fit(self, index: int) -> bool:
        """Return whether the sums start again from that grid date's fit."""
        days = self._timeline.days
        return self._timeline.on_grid(index) and days[index] <= min(_EARLY_DAYS, _EARLY_SHARE * days[-1])

    def seen_from(
        self, index: int, weights: Callable[[slice], tuple[Floats | float, Floats | float]], discount: Floats,
        controls: Floats | None = None,
    ) -> Floats:  # fmt: skip
        """Return the sums as of a close-out date, `[rows, paths]`. On a grid date, `take_in` must follow.

        `weights` gives some rows' weights of the next flow, and of all later ones. `controls` have mean zero.
        """
        target = self._resources.columns(*self._shape)
        for rows in self._resources.slabs(*self._shape):
            next_flow, later = weights(rows)
            sums = next_flow * self._flows[rows]
            sums += later * self._later[rows]
            if controls is not None:
                sums += controls[rows]
            np.divide(sums, discount, out=target[rows])
            if self._timeline.on_grid(index):
                self._later[rows] = sums
        return target

    def take_in(self, flows: Floats, discount: Floats) -> None:
        """Move back to a grid date, which has these flows."""
        np.multiply(flows, discount, out=self._flows)

    def restart(self, fitted: Floats, discount: Floats) -> None:
        """Replace all that falls after the grid date by its fit."""
        np.multiply(fitted, discount, out=self._later)


@dataclass(frozen=True)
class SetFits:
    """Regressions for each netting set, by the quantity's label and the date. The last date has none."""

    by_label: dict[str, dict[int, Fit]]
    refits: dict[str, list[Fit]]  # at the end of today's window


@dataclass(frozen=True)
class SetStream:
    """A flow on each grid date, whose expected discounted sum is to be fitted on the market and an input of its own."""

    label: str
    group: MporGroup
    own: Callable[[Block, int], Floats]
    flow: Callable[[Block, int], Floats]
    # Of the next grid date's flow and of all later ones, given the counterparties' probability of survival to that
    # date, the years until then, and their rows. None: the flow is that expected sum already.
    weights: Callable[[Floats, float, slice], tuple[Floats, Floats]] | None
    signed: bool = False  # whether the sum can be negative; such a fit is only a regressor, and is kept linear
    scale: Callable[[Block, int], Floats] | None = None  # to which the sum is about in proportion
    control: Callable[[Block, int], Floats] | None = None  # of mean zero and discounted: for the step from a date


def while_alive(rate: float) -> Callable[[Floats, float, slice], tuple[Floats, Floats]]:
    """Return the weights of a flow that accrues at a yearly rate for as long as the counterparty survives."""
    return lambda survival, years, rows: (rate * years * survival, survival)


class _StreamFits:
    """One stream's regressions, as they are made backward from the last date."""

    def __init__(self, outer: OuterPaths, stream: SetStream) -> None:
        self._tree, self.stream = outer.tree, stream
        self.survival = survival = outer.tree.survivals.of(stream.group)
        needed = {"own": True, "flows": True, "scale": stream.scale, "control": stream.control}
        needed |= {"step survival": survival.random, "alive": survival.simulated}
        self.names = [name for name, wanted in needed.items() if wanted]
        shape = len(stream.group.sets), outer.paths
        self.sums = PathwiseTarget(outer.resources, outer.tree.timeline, shape) if stream.weights else None
        self.fits: dict[int, Fit] = {}
        self.refits: list[Fit] = []

    def read(self, block: Block, index: int) -> list[Floats]:
        """Return the values of `names`, each `[sets, paths]`."""
        stream, timeline, survival = self.stream, self._tree.timeline, self.survival
        found = [part(block, index) for part in (stream.own, stream.flow, stream.scale, stream.control) if part]
        if survival.random:
            found.append(survival.survival_probability(block, index, timeline.next_or_last(index)))
        return [*found, np.sign(survival.survival_probability(block, 0, index))] if survival.simulated else found

    def problems(
        self, index: int, discount: Floats, shared: Floats, columns: dict[str, Floats], refit_paths: list[Floats]
    ) -> list[Regressions]:
        """Step back to a date. Return its regression, if it needs one, and then a refit on each of `refit_paths`."""
        tree, stream, timeline, target = self._tree, self.stream, self._tree.timeline, columns["flows"]
        if self.sums and index < timeline.last:
            target = self.sums.seen_from(
                index, partial(self._weights, index, columns), discount, columns.get("control")
            )
        if self.sums and timeline.on_grid(index):
            self.sums.take_in(columns["flows"], discount)
        if index == timeline.last:
            return []
        target = np.divide(target, columns["scale"], out=target if self.sums else None) if stream.scale else target
        kept = [columns.get("alive", tree.backend.empty(0, 0))]
        if not stream.signed:
            kept += [each * columns["alive"] for each in refit_paths] if "alive" in columns else refit_paths
        uses, floor = regressors_used(tree, stream.group, index), -np.inf if stream.signed else 0.0
        return [
            Regressions(Observations(shared, columns["own"], target, each), uses, floor, not stream.signed)
            for each in kept
        ]

    def _weights(self, index: int, columns: dict[str, Floats], rows: slice) -> tuple[Floats, Floats]:
        assert self.stream.weights is not None
        after = self._tree.timeline.next_on_grid(index)
        survival = columns["step survival"] if self.survival.random else self.survival.certain(index, after)
        return self.stream.weights(survival[rows], self._tree.timeline.years(index, after), rows)

    def restart(self, index: int, discount: Floats, shared: Floats, columns: dict[str, Floats]) -> None:
        if self.sums and self.sums.takes_fit(index):
            fitted = self._tree.backend.put(self.fits[index]).predict(shared, columns["own"], self._tree.backend)
            self.sums.restart(
                np.multiply(fitted, columns["scale"], out=fitted) if self.stream.scale else fitted, discount
            )


def fit_streams(outer: OuterPaths, streams: list[SetStream], progress: Progress) -> SetFits:
    """Return the regressions of each stream on every close-out date, made backward from the last."""
    tree, timeline, tables = outer.tree, outer.tree.timeline, [_StreamFits(outer, stream) for stream in streams]
    stochastic = any(table.survival.stochastic or table.stream.control for table in tables)
    waiting: list[tuple[_StreamFits, int, list[Regressions]]] = []

    def history(index: int) -> tuple[int, int]:
        first = tree.steps.first_read(index) if timeline.integration else index
        return first, timeline.next_or_last(index) if stochastic else index

    def read(index: int, block: Block) -> Sequence[Floats]:
        by_stream = [part for table in tables for part in table.read(block, index)]
        return [tree.scenarios.discount(block, index), regressors(tree, block, index), *by_stream]

    def solve() -> None:
        fits = fit_all([each for *_, own in waiting for each in own], tree.backend, outer.resources.map)
        for table, index, own in waiting:
            table.fits[index], *refits = islice(fits, len(own))
            table.refits += refits
        waiting.clear()

    closeouts = timeline.closeouts[::-1]
    for run in Sweep(outer, history).columns(closeouts, read):
        for index, (discount, shared, *rest) in run:
            found = iter(rest)
            columns = [{name: next(found) for name in table.names} for table in tables]
            refitted = range(REFITS if index == timeline.window_ends[0] else 0)
            refit_paths = [tree.backend.put(kept_by_refit(outer.paths, refit)) for refit in refitted]
            for table, own in zip(tables, columns, strict=True):
                if problems := table.problems(index, discount, shared, own, refit_paths):
                    waiting.append((table, index, problems))
            if index < timeline.last and any(table.sums and table.sums.takes_fit(index) for table in tables):
                solve()
                for table, own in zip(tables, columns, strict=True):
                    table.restart(index, discount, shared, own)
        problems = []  # which would keep a target alive through the next run
        solve()
        progress(closeouts.index(run[-1][0]) + 1, len(closeouts))
    refits = {table.stream.label: table.refits for table in tables if table.refits}
    return SetFits({table.stream.label: table.fits for table in tables}, refits)


class FittedStreams:
    """The fitted streams' values on any block."""

    def __init__(self, tree: Tree, fits: SetFits) -> None:
        self._tree = tree
        self._fits = PlanCache(lambda label, index: tree.backend.put(fits.by_label[label][index]))
        self._refits = PlanCache(lambda label, refit: tree.backend.put(fits.refits[label][refit]))

    def at(self, stream: SetStream, block: Block, index: int, refit: int | None = None) -> Floats:
        tree = self._tree
        if index == tree.timeline.last:
            return tree.backend.zeros(len(stream.group.sets), block.size)
        fit = self._fits(stream.label, index) if refit is None else self._refits(stream.label, refit)
        values = fit.predict(regressors(tree, block, index), stream.own(block, index), tree.backend)
        return values * stream.scale(block, index) if stream.scale else values
