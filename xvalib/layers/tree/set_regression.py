"""The expected discounted sum of a netting set's later flows, given survival, by regression."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from xvalib.arrays import Floats
from xvalib.estimators.regression import REFITS, Fit, RowFit, fit_row, kept_by_refit
from xvalib.layers.tree.outer import OuterPaths
from xvalib.layers.tree.regressors import regressor_count, regressors, regressors_used
from xvalib.layers.tree.tree import Tree
from xvalib.models.timeline import Timeline
from xvalib.simulation.block import Block, PlanCache
from xvalib.simulation.groups import MporGroup
from xvalib.simulation.resources import ComputeResources, Progress

FlowWeights = Callable[[int], tuple[Floats, Floats]]  # by row: of the next grid date's flow, and of all later flows
_EARLY_DAYS, _EARLY_SHARE = 366, 0.25


class PathwiseTarget:
    """The target of a backward regression: all that falls after a date, summed on each path and discounted.

    Regressing on these sums, and not on the next date's fit, keeps the errors of the fits from piling up. The first
    dates are the exception: the market has hardly moved there, so the noise of the sums would drown what it explains.
    """

    def __init__(
        self, resources: ComputeResources, timeline: Timeline, shape: tuple[int, int], weights: FlowWeights,
        controls: Floats | None = None,
    ) -> None:  # fmt: skip
        """Start the sums. `controls` is to hold, for each date that they are seen from, a term of mean zero to add."""
        self._flows, self._later = resources.columns(*shape), resources.columns(*shape)
        self._timeline, self._weights, self._controls = timeline, weights, controls

    def seen_from(self, index: int) -> Callable[[int], Floats]:
        """Return the sums by row, as seen from a close-out date before the grid date that was last stepped to."""
        next_flow, later = self._weights(index)

        def sums(row: int) -> Floats:
            plain = next_flow[row] * self._flows[row] + later[row] * self._later[row]
            return plain if self._controls is None else plain + self._controls[row]

        return sums

    def step_to(self, index: int, flows: Floats, discount: Floats, fitted: Callable[[], Floats]) -> None:
        """Move back to a grid date, and take in its flows."""
        days = self._timeline.days
        if index == self._timeline.last:
            self._later.fill(0.0)
        elif days[index] <= min(_EARLY_DAYS, _EARLY_SHARE * days[-1]):
            np.multiply(fitted(), discount, out=self._later)
        else:
            seen = self.seen_from(index)
            for row in range(len(flows)):
                self._later[row] = seen(row)
        np.multiply(flows, discount, out=self._flows)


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
    # Of the next grid date's flow and of all later ones, given its counterparty's probability of survival to that
    # date and the years until then. None: the flow is that expected sum already.
    weights: Callable[[Floats, float], tuple[Floats, Floats]] | None
    signed: bool = False  # whether the sum can be negative; such a fit is only a regressor, and is kept linear
    scale: Callable[[Block, int], Floats] | None = None  # to which the sum is about in proportion
    control: Callable[[Block, int], Floats] | None = None  # of mean zero and discounted: for the step from a date


def while_alive(rate: float) -> Callable[[Floats, float], tuple[Floats, Floats]]:
    """Return the weights of a flow that accrues at a yearly rate for as long as the counterparty survives."""
    return lambda survival, years: (rate * years * survival, survival)


class _Columns:
    """A stream's values on one date, on all the paths. Those that no path differs in have a single column."""

    def __init__(self, outer: OuterPaths, stream: SetStream) -> None:
        self._tree, self.stream, self.survival = outer.tree, stream, outer.tree.survivals.of(stream.group)
        shape = len(stream.group.sets), outer.paths
        needed = {"own": True, "flows": True, "scale": stream.scale, "control": stream.control}
        needed |= {"step survival": self.survival.random, "survival": self.survival.simulated}
        self.columns = {name: outer.resources.columns(*shape) for name, wanted in needed.items() if wanted}
        timeline, controls = outer.tree.timeline, self.columns.get("control")
        self.sums = stream.weights and PathwiseTarget(outer.resources, timeline, shape, self._weights, controls)

    def read(self, block: Block, index: int) -> list[Floats]:
        stream, timeline = self.stream, self._tree.timeline
        found = [part(block, index) for part in (stream.own, stream.flow, stream.scale, stream.control) if part]
        if self.survival.random:
            found.append(self.survival.survival_probability(block, index, timeline.next_or_last(index)))
        return [*found, self.survival.survival_probability(block, 0, index)] if self.survival.simulated else found

    def _weights(self, index: int) -> tuple[Floats, Floats]:
        assert self.stream.weights is not None
        after = self._tree.timeline.next_on_grid(index)
        survival = self.columns["step survival"] if self.survival.random else self.survival.certain(index, after)
        return self.stream.weights(survival, self._tree.timeline.years(index, after))

    def scaled(self, values: Floats) -> Floats:
        return values * self.columns["scale"] if self.stream.scale else values


def fit_streams(outer: OuterPaths, streams: list[SetStream], progress: Progress) -> SetFits:
    """Return the regressions of each stream on every close-out date, made backward from the last."""
    tree, resources, timeline = outer.tree, outer.resources, outer.tree.timeline
    fits: dict[str, dict[int, Fit]] = {stream.label: {} for stream in streams}
    refits: dict[str, list[Fit]] = {}
    discount, drivers = tree.backend.empty(outer.paths), resources.columns(regressor_count(tree), outer.paths)
    tables = [_Columns(outer, stream) for stream in streams]

    def read(index: int, block: Block) -> list[Floats]:
        by_stream = [part for table in tables for part in table.read(block, index)]
        return [tree.scenarios.discount(block, index), regressors(tree, block, index), *by_stream]

    def fit(table: _Columns, index: int, target: Callable[[int], Floats], refit: int | None = None) -> Fit:
        stream, columns = table.stream, table.columns
        used = regressors_used(tree, stream.group, index)
        kept = slice(None) if refit is None else tree.backend.put(kept_by_refit(outer.paths, refit))
        shared = drivers[:, kept]

        def row_fit(row: int) -> RowFit:
            inputs = [shared, columns["own"][row][kept], target(row)[kept]]
            if stream.scale:
                inputs[2] = inputs[2] / columns["scale"][row][kept]
            if "survival" in columns:
                surviving = np.flatnonzero(columns["survival"][row][kept] > 0)
                inputs = [each.take(surviving, axis=-1) for each in inputs]
            return fit_row(inputs[0], used[row], inputs[1], inputs[2], tree.backend, not stream.signed)

        return Fit.of(list(resources.map(row_fit, range(len(used)))), -np.inf if stream.signed else 0.0)

    def undiscounted(sums: Callable[[int], Floats], row: int) -> Floats:
        return sums(row) / discount

    def fitted(table: _Columns, index: int) -> Floats:
        fit = tree.backend.put(fits[table.stream.label][index])
        return table.scaled(fit.predict(drivers, table.columns["own"], tree.backend))

    closeouts = timeline.closeouts
    into = [discount, drivers, *(each for table in tables for each in table.columns.values())]
    stochastic = any(table.survival.stochastic or table.stream.control for table in tables)
    for done, index in enumerate(reversed(closeouts), 1):
        first = tree.steps.first_read(index) if timeline.integration else index
        history = first, timeline.next_or_last(index) if stochastic else index
        outer.gather(index, partial(read, index), into, history=history)
        for table in tables:
            label, flows, sums = table.stream.label, table.columns["flows"], table.sums
            if index < timeline.last:
                target = partial(undiscounted, sums.seen_from(index)) if sums else flows.__getitem__
                fits[label][index] = fit(table, index, target)
                if index == timeline.window_ends[0] and not table.stream.signed:
                    refits[label] = [fit(table, index, target, refit) for refit in range(REFITS)]
            if sums and timeline.on_grid(index):
                sums.step_to(index, flows, discount, partial(fitted, table, index))
        progress(done, len(closeouts))
    return SetFits(fits, refits)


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
