"""FVA by regression and on inner paths, and the backward pass over the outer paths that gives today's figure.

Defaults are simulated, since the borrowing is not linear in them. A default indicator for each name would be too many
regressors, with too few defaults each. Survival enters through three sums over the survivors: the net funding
position, their reserves, and their expected funding need, which is each set's unsecured value over its remaining life.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Bools, Floats
from xvalib.estimators.regression import fitted_by_node
from xvalib.estimators.shares import completed
from xvalib.estimators.splines import REFITS, Fit, Regressions, fit_all, kept_by_refit
from xvalib.kernels.design import Observations
from xvalib.kernels.linear import Sparse, sparse_from_entries
from xvalib.layers.collateral.interfaces import Balances
from xvalib.layers.fva.clients import Clients
from xvalib.layers.tree.branching import Branching
from xvalib.layers.tree.outer import OuterPaths
from xvalib.layers.tree.set_regression import (
    FittedStreams,
    PathwiseTarget,
    SetFits,
    SetStream,
    fit_streams,
    while_alive,
)
from xvalib.layers.tree.sweep import Sweep
from xvalib.layers.tree.tree import Tree
from xvalib.market.curves import accrued
from xvalib.models.timeline import Timeline
from xvalib.sampling.streams import Stream
from xvalib.settings import Spread
from xvalib.simulation.block import Block, PlanCache
from xvalib.simulation.groups import MporGroup
from xvalib.simulation.resources import Progress

NESTED_FVA_CUBE = "nested-fva"
_SUMS = 3  # the regressors before the market's: the share of sets that are open, their reserves and expected need
_MOST_CREDIT_FACTORS = 64  # that are each a regressor. More are pooled: the reserves still tell whose intensity is high


@dataclass(frozen=True)
class FvaFits:
    expected_needs: SetFits
    by_closeout: dict[int, Fit]  # none where FVA is zero
    refits: list[Fit]  # at the end of today's window


class Funding(NamedTuple):
    spread: Spread
    symmetric: bool = False  # whether a surplus earns the spread too
    spectrum: float | None = None

    def cost(self, timeline: Timeline, start: int, end: int) -> float:
        """Return the cost of borrowing a unit between two dates, given the FVA that is left on the second.

        In continuous time, half of that cost is itself still in reserve on an average day between them.
        """
        cost = float(accrued(self.spread, timeline.days[start], timeline.days[end]))
        return cost / (1 + cost / 2) if timeline.integration else cost

    def funding_need(self, net_funding: Floats, fva: Floats) -> Floats:
        return net_funding - fva if self.symmetric else np.maximum(net_funding - fva, 0.0)


class FvaSolution(NamedTuple):
    fits: FvaFits
    by_path: Floats  # the discounted funding cost, whose mean is today's FVA
    grid_gap: Floats  # that, less the same sum on the left ends of the steps
    by_set: Floats  # the netting sets' shares, summed over each batch of paths; with no rows unless they were asked for
    borrows: Bools  # [steps, paths]: where the bank has a funding need; likewise


class _SetShares:
    """The derivative of the funding cost to the size of each netting set, taken in backward from the last step.

    FVA is itself cash in hand, so each earlier step on which the bank borrows saves its own cost on all later ones.
    """

    def __init__(self, outer: OuterPaths, clients: Clients) -> None:
        self._outer, self._clients, self._borrows = outer, clients, list[Bools]()
        self._totals = outer.resources.columns(len(outer.tree.inputs.netting_sets), outer.paths)
        self._left = outer.tree.backend.zeros(outer.paths) + 1.0

    def take_in(self, by_group: Sequence[Floats], cost: float, discount: Floats, borrows: Bools) -> None:
        self._borrows.append(borrows)
        self._left *= 1 - cost * borrows
        self._clients.accrue_by_set(self._totals, by_group, cost * discount * borrows / self._left)

    def result(self, by_path: Floats) -> tuple[Floats, Bools]:
        """Return the fields `by_set` and `borrows` of the solution."""
        scheme, backend = self._outer.scheme, self._outer.tree.backend
        self._totals *= self._left
        sums = completed(scheme.batch_sums(self._totals, backend), scheme.batch_sums(by_path, backend))
        return sums, np.array(backend.get(tuple(self._borrows[::-1])))


def _expected_need(tree: Tree, group: MporGroup) -> SetStream:
    return SetStream(
        group.label("expected-need"), group, lambda block, index: tree.mtm.value(block, group, index),
        lambda block, end: tree.steps.unsecured(block, group, end), while_alive(1.0), signed=True,
    )  # fmt: skip


def fit_expected_needs(outer: OuterPaths, progress: Progress) -> SetFits:
    """Return the fits of each netting set's expected remaining funding need."""
    return fit_streams(outer, [_expected_need(outer.tree, group) for group in outer.tree.groups], progress)


class RegressedFva:
    def __init__(self, clients: Clients, fits: FvaFits) -> None:
        self._clients, self._by_closeout = clients, fits.by_closeout
        self._tree = tree = clients.tree
        self._expected_needs = [_expected_need(tree, group) for group in tree.groups]
        self._fitted = FittedStreams(tree, fits.expected_needs)
        self._fits = PlanCache(lambda index: tree.backend.put(fits.by_closeout[index]))
        self._refits = PlanCache(lambda refit: tree.backend.put(fits.refits[refit]))
        self._pooling = PlanCache(self._plan_pooling)

    def _plan_pooling(self) -> Sparse:
        """Return the map from all the factors to the market's, and the sum of the credit factors."""
        market, factors = self._tree.model.market_factors, np.arange(len(self._tree.model.factors))
        pooling = sparse_from_entries(np.minimum(factors, market), factors, np.ones(len(factors)), np.zeros(market + 1))
        return self._tree.backend.put(pooling)

    def reserve(self, block: Block, index: int, balances: Balances, refit: int | None = None) -> Floats:
        if index not in self._by_closeout:
            return self._tree.backend.zeros(block.size)
        return self.predict(self.regressors(block, index, balances), index, balances.net_funding, refit)

    def predict(self, regressors: Floats, index: int, net_funding: Floats, refit: int | None = None) -> Floats:
        fit = self._fits(index) if refit is None else self._refits(refit)
        return fit.predict(regressors, net_funding[None], self._tree.backend)[0] * (regressors[0] > 0)

    def regressors(self, block: Block, index: int, balances: Balances) -> Floats:
        tree = self._tree
        drivers = tree.scenarios.drivers(block, index)
        if len(tree.model.intensities) > _MOST_CREDIT_FACTORS:
            drivers = tree.backend.combine(self._pooling(), drivers)
        rows = tree.backend.empty(_SUMS + len(drivers), block.size)
        rows[0], rows[1], rows[2] = 0.0, balances.reserves, 0.0
        self._clients.add_open_share(rows[0], block, index)
        for stream in self._expected_needs:
            tree.defaults.add_surviving(rows[2], block, stream.group, self._fitted.at(stream, block, index), index)
        np.multiply(drivers, rows[0], out=rows[_SUMS:])
        return rows


def solve_fva(
    outer: OuterPaths, clients: Clients, funding: Funding, expected_needs: SetFits, nested: int, progress: Progress,
    shares: bool = False,
) -> FvaSolution:  # fmt: skip
    """Return FVA's fits and costs by path. If `nested` outer paths have values in the cube NESTED, it fits to those."""
    tree, resources, timeline, backend = outer.tree, outer.resources, outer.tree.timeline, outer.tree.backend
    fits, closeouts = FvaFits(expected_needs, {}, []), timeline.closeouts
    layer, by_set = RegressedFva(clients, fits), _SetShares(outer, clients) if shares else None
    (by_path, left_sum), costs = backend.zeros(2, outer.paths), PathwiseTarget(resources, timeline, (1, outer.paths))

    def history(index: int) -> tuple[int, int]:
        return tree.steps.first_read(index) if timeline.integration else index, index

    def read(index: int, block: Block) -> list[Floats]:
        balances = clients.balances(block, index)
        found = [tree.scenarios.discount(block, index), balances.net_funding, layer.regressors(block, index, balances)]
        found += [clients.unsecured(block, index), balances.cash] if timeline.integration else []
        return [*found, *clients.net_funding_by_set(block, index)] if shares else found

    def fit(index: int, regressors: Floats, net_funding: Floats, target: Floats) -> None:
        size, floor = target.shape[1], -np.inf if funding.symmetric else 0.0
        shared, own = (
            each[:, :size].copy() if size < outer.paths else each for each in (regressors, net_funding[None])
        )
        kept = [np.sign(shared[:1])]
        if index == timeline.window_ends[0]:
            kept += [kept[0] * backend.put(kept_by_refit(size, refit)) for refit in range(REFITS)]
        uses = [np.arange(len(shared))]
        problems = [
            Regressions(Observations(shared, own, target, each), uses, floor, True, funding.spectrum) for each in kept
        ]
        fits.by_closeout[index], *refits = fit_all(problems, backend)
        fits.refits.extend(refits)

    def charge(end: int, discount: Floats, reserve: Floats, of_sets: list[Floats], net_funding: Floats) -> Floats:
        """Take in the step that ends on a grid date, and return its funding need."""
        funding_need = funding.funding_need(net_funding, reserve)
        by_path[:] += (cost := funding.cost(timeline, timeline.previous_on_grid(end), end)) * discount * funding_need
        if by_set and end:
            by_set.take_in(of_sets, cost, discount, funding_need > (-np.inf if funding.symmetric else 0.0))
        costs.take_in(funding_need[None], discount)
        if costs.takes_fit(end):
            costs.restart(reserve[None], discount)
        return funding_need

    waiting = None  # in continuous time, a step's need waits for the cash at its start
    by_date = chain.from_iterable(Sweep(outer, history, defaults=True).columns(closeouts[::-1], read))
    for done, (index, (discount, net_funding, regressors, *rest)) in enumerate(by_date, 1):
        within, of_sets = (rest[:2], rest[2:]) if timeline.integration else ([], rest)
        if waiting:
            charge(*waiting[:4], waiting[4] - within[1] * discount / waiting[1] / 2)
        reserve, unit_cost = backend.zeros(outer.paths), funding.cost(timeline, index, timeline.next_or_last(index))
        if index < timeline.last:
            if nested:
                target = outer.read(NESTED_FVA_CUBE, index, slice(0, nested))
            else:
                target = costs.seen_from(index, partial(_cost_weights, unit_cost), discount)
            fit(index, regressors, net_funding, target)
            reserve = layer.predict(regressors, index, net_funding)
            if nested:
                reserve[:nested] = target[0]
        if within:
            waiting = index, discount.copy(), reserve, [each.copy() for each in of_sets], within[0] - within[1] / 2
        elif timeline.on_grid(index):
            left_sum += unit_cost * discount * charge(index, discount, reserve, of_sets, net_funding)
        progress(done, len(closeouts))
    shared = by_set.result(by_path) if by_set else (np.zeros((0, 0)), np.zeros((0, 0), dtype=bool))
    return FvaSolution(fits, *backend.get((by_path, by_path - left_sum)), *shared)


def _cost_weights(unit_cost: float, rows: slice) -> tuple[float, float]:
    return unit_cost, 1.0


class NestedFva:
    """FVA on inner paths: each node solves the backward equation with small regressions of its own."""

    def __init__(self, branching: Branching, clients: Clients, funding: Funding) -> None:
        self._branching, self._clients, self._funding = branching, clients, funding

    def reserve(self, block: Block, index: int, balances: Balances, refit: int | None = None) -> Floats:
        tree = self._clients.tree
        if index == tree.timeline.last or not self._funding.spread:
            return tree.backend.zeros(block.size)

        def compute() -> Floats:
            dates = index, tree.timeline.last
            costs = self._branching.reduce(block, dates, Stream.FVA, partial(self._solve, index))
            return costs / tree.scenarios.discount(block, index)

        return block.recall("fva", index, compute)

    def _solve(self, origin: int, paths: Block, inner: int) -> Floats:
        """Return each node's mean funding cost over its `inner` paths, discounted to today. Shape `[nodes]`."""
        tree, timeline = self._clients.tree, self._clients.tree.timeline
        steps, start, before = [], origin, self._clients.balances(paths, origin) if timeline.integration else None
        for end in timeline.grid[timeline.grid > origin].tolist():
            after = self._clients.balances(paths, end)
            through = self._clients.net_funding(paths, end, before or after, after)
            rows = np.stack([tree.scenarios.discount(paths, end), *after[:2], through])
            steps.append((self._funding.cost(timeline, start, end), rows.reshape(4, -1, inner)))
            paths.forget(tree.lagged(end))
            start, before = end, after
        later = tree.backend.zeros(paths.size // inner, inner)
        for cost, (discount, net_funding, reserves, through) in reversed(steps):
            regressors = np.stack([np.maximum(net_funding, 0.0), net_funding, reserves])
            fva = np.maximum(fitted_by_node(regressors, later / discount, tree.backend), 0.0)
            later += cost * discount * np.maximum(through - fva, 0.0)
        return later.mean(axis=1)
