"""CVA and FVA of a CDS book by the reduced equation (4.8 and 4.9 of Abbas-Turki, Crépey and Diallo).

The counterparty never defaults on these paths. Each shock that contains it counts by its probability, with the jump
that it would cause in the book, and its intensity adds to the discounting.
"""

from functools import partial
from itertools import pairwise

import numpy as np

from xvalib.arrays import Floats
from xvalib.estimators.regression import least_squares
from xvalib.kernels.credit import DefaultDates
from xvalib.kernels.linear import sparse
from xvalib.layers.tree.outer import OuterPaths
from xvalib.layers.tree.steps import ContinuousSteps
from xvalib.market.curves import accrued
from xvalib.models.sparse import SparseMatrix
from xvalib.settings import Spread
from xvalib.simulation.block import Block, PlanCache
from xvalib.simulation.groups import MporGroup
from xvalib.simulation.resources import Progress
from xvalib.simulation.survival import ConditionalSurvival

_ROWS = 4  # before the drivers: the discount with survival, the step's expected loss, the value, and the survival


class ReducedPaths:
    """The outer paths on which one counterparty never defaults. Its netting sets have no margin."""

    def __init__(self, outer: OuterPaths, counterparty: str) -> None:
        tree = outer.tree
        assert tree.cds is not None
        self._outer, self._tree, self._cds = outer, tree, tree.cds
        intensities, self.name = tree.defaults.intensities, tree.defaults.intensities.place[counterparty]
        self.sets = np.flatnonzero([each.counterparty == counterparty for each in tree.inputs.netting_sets])
        shocks = intensities.shocks_of.row(self.name)[0]
        rows = [np.arange(len(shocks)), np.full(len(shocks), len(shocks))]  # each shock, and then all of them
        selected = SparseMatrix.of(rows, shocks, 1.0, (len(shocks) + 1, len(intensities.shocks)))
        self._survival = ConditionalSurvival(selected, None, tree.defaults)
        self._triggered = intensities.members.take(shocks).dense()[:, tree.cds.legs.names]  # [shocks, swaps]
        self._lgd = 1 - tree.inputs.credit.counterparties[counterparty].recovery
        self._jumps = PlanCache(lambda index, n: tree.backend.put(sparse(self._jump_weights(index, n))))

    def _jump_weights(self, index: int, netting_set: int) -> Floats:
        legs, live = self._cds.legs, self._cds.live(index)
        return 1.0 * self._triggered[:, live] * (self._tree.inputs.book.netting_set[legs.trades[live]] == netting_set)

    def follow(self, span: slice) -> tuple[Floats, Floats, DefaultDates]:
        """Return discounted losses `[sets, paths]`, the backward pass's `[steps, rows, paths]`, and default dates."""
        tree, backend = self._tree, self._tree.backend
        block = self._outer.bare_block(span, 0, tree.timeline.last)
        block.default_dates = tree.defaults.simulate(block, self.name)
        losses, steps = backend.zeros(len(self.sets), block.size), []
        for start, end in pairwise(tree.timeline.grid.tolist()):
            survival, rows = self._survival.survival_probability(block, start, end), backend.zeros(_ROWS, block.size)
            rows[0] = tree.scenarios.discount(block, end) * self._survival.survival_probability(block, 0, start)[-1]
            for total, n in zip(losses, self.sets.tolist(), strict=True):
                group = next(group for group in tree.groups if group.row_of[n] >= 0)
                step_loss = self._loss_within if tree.timeline.integration else self._loss_at_end
                loss, value = (
                    step_loss(block, group, n, start, end),
                    tree.steps.unsecured(block, group, end)[group.row_of[n]],
                )
                total += rows[0] * loss
                rows[1] += loss
                rows[2] += value
            rows[3] = survival[-1]
            steps.append(np.concatenate([rows, tree.scenarios.drivers(block, end)]))
            block.forget(end)
        return losses, np.stack(steps), block.default_dates

    def _loss_at_end(self, block: Block, group: MporGroup, netting_set: int, start: int, end: int) -> Floats:
        """Return the set's expected loss over a step of the grid, given survival to its start. Shape `[paths]`."""
        survival = self._survival.survival_probability(block, start, end)
        hazards = -np.log(survival)
        probabilities = hazards[:-1] / np.where(hazards[-1] == 0, 1.0, hazards[-1]) * (1 - survival[-1])
        net_value = self._tree.closeout.net_value(block, group, end)[group.row_of[netting_set]]
        return self._loss(block, netting_set, (start, end), net_value, probabilities)

    def _loss_within(self, block: Block, group: MporGroup, netting_set: int, start: int, end: int) -> Floats:
        """Return the same in continuous time, as of the step's end. Each shock strikes on the path's own day."""
        tree, survival, losses = self._tree, self._survival, self._tree.backend.zeros(block.size)
        assert isinstance(tree.steps, ContinuousSteps)
        within, discount = tree.steps.within, tree.scenarios.discount
        within.net_value(block, group, end)  # once, for all the parts to inherit
        for part, paths, places in within.parts(block, group, end):
            if part.sets[netting_set]:
                middle = part.period.middle
                reached = survival.survival_probability(paths, start, middle)
                densities = survival.tilt(paths, start, middle, end) * (
                    1 - survival.survival_probability(paths, start, end)
                )
                net_value = within.net_value(paths, group, end)[group.row_of[netting_set]]
                loss = self._loss(
                    paths, netting_set, (middle - 1, middle), net_value, (densities / reached * reached[-1])[:-1]
                )
                losses[places if isinstance(places, slice) else tree.backend.put(places)] = loss
        return losses * discount(block, tree.steps.date(end)) / discount(block, end)

    def _loss(
        self, block: Block, netting_set: int, dates: tuple[int, int], net_value: Floats, weights: Floats
    ) -> Floats:
        """Return the sum over the shocks of their `weights`, times the loss if they struck between two dates."""
        changes = block.recall("jumps", dates[1], partial(self._cds.default_changes, block, *dates))
        net_values = net_value + self._tree.backend.combine(self._jumps(dates[0], netting_set), changes)
        return self._lgd * (weights * np.maximum(net_values, 0.0)).sum(axis=0)


def solve_reduced(
    outer: OuterPaths, paths: ReducedPaths, funding: tuple[Spread, float | None] | None, progress: Progress
) -> tuple[Floats, Floats | None]:
    """Return each set's CVA by path, and FVA by path if `funding` gives its spread and the spectrum to keep."""
    tree, resources, backend, grid = outer.tree, outer.resources, outer.tree.backend, outer.tree.timeline.grid.tolist()
    rows = _ROWS + len(tree.model.factors)
    cva = resources.columns(len(paths.sets), outer.paths)
    default_dates = resources.columns(len(tree.defaults.names), outer.paths, np.int32)
    steps = resources.columns((len(grid) - 1) * rows, outer.paths).reshape(-1, rows, outer.paths)
    spans = outer.spans(tree.scenarios.rows + tree.working_rows + 2 * len(grid) * rows)
    for done, (span, found) in enumerate(zip(spans, resources.map(paths.follow, spans), strict=True), 1):
        cva[:, span], steps[:, :, span], default_dates[:, span] = found
        progress(done, len(spans))
    if funding is None:
        return cva, None

    def inputs(step: int, target: Floats, part: slice) -> Floats:
        indicators = 1.0 * (default_dates[:, part] <= grid[step + 1])
        return np.concatenate([steps[step, _ROWS:, part], indicators, steps[step, 2:3, part], target[None, part]])

    later, fva = backend.zeros(2, outer.paths)
    for step in range(len(grid) - 2, -1, -1):
        discount, loss, value, survival = steps[step, :_ROWS]
        rows_of = partial(inputs, step, later / (discount * survival))
        *slopes, constant = least_squares(rows_of, outer.paths, backend, funding[1])
        fit = backend.put(sparse(np.array([slopes]), np.array([constant])))
        reserves = np.concatenate([backend.combine(fit, rows_of(span))[0] for span in spans])
        funding_need = np.maximum(value - np.maximum(reserves, 0.0), 0.0)
        unit_cost = float(accrued(funding[0], *tree.timeline.days[grid[step : step + 2]]))
        cost = unit_cost * discount * survival * funding_need
        if tree.timeline.integration:  # on an average day, half of the step's own costs are still in reserve
            held = np.maximum(reserves, 0.0) * np.sqrt(survival) + loss / 2
            cost = unit_cost / (1 + unit_cost / 2) * discount * np.sqrt(survival) * np.maximum(value - held, 0.0)
        fva += cost
        later += cost + discount * loss
    return cva, fva
