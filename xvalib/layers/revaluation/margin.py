"""Initial margin by delta and gamma, but by revaluing a netting set's options on the dates where those would miss.

The options are revalued along rays through the space of the few moves that drive them. The rest of the set adds one
dimension, and the margin is the quantile of the whole gain. Nothing is fitted, so it serves any node on any date.
"""

from collections.abc import Callable, Sequence
from functools import partial
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.rays import WORK_ROWS, ray_quantiles
from xvalib.layers.collateral.interfaces import TwoSidedMargin
from xvalib.layers.revaluation.european import european_options
from xvalib.layers.revaluation.exercisable import exercisable_options
from xvalib.layers.revaluation.rest import Rest
from xvalib.layers.revaluation.sets import option_sets, sets_beyond_revaluation
from xvalib.layers.revaluation.shocks import (
    INNER,
    OUTER,
    TODAY,
    Options,
    Period,
    Resolution,
    Shocks,
    orthonormal,
    rays_of,
)
from xvalib.layers.tree.tree import Tree
from xvalib.pricing.pricer import Sensitivities
from xvalib.sampling.streams import Stream, root_ids
from xvalib.simulation.block import Block, PlanCache
from xvalib.simulation.groups import MporGroup

_PILOT_PATHS = 256
# Errors, as shares of the mean margin. Revaluation takes over by degrees between each pair, so a bump makes no jump.
_SUSPECTED, _EVIDENT = (0.002, 0.004), (0.02, 0.04)  # of the rough estimate: worth measuring, and in no need of it
_MEASURED = (0.003, 0.006)
_IGNORED = 0.0002  # the error below which some options of a revalued set stay with delta and gamma
_BY_CORRELATION = 0.2  # of an option's error: what reaches the margin of a set that other trades dominate
_MOST_AXES, _EXPLAINED = 6, 0.85  # and the share of the variance of each option's main move that they must hold
_LESSER_MOVE = 0.3  # the weight of an option's other moves, where there are too many axes
_TINY = 1e-100  # keeps a margin that is nil from dividing
_CHUNK = 12  # times the back end's largest block: the numbers that a chunk of nodes may take


_Quantiles = Callable[[Block], Floats]  # of a set's loss and of its gain at some nodes, `[2, paths]`


class _Choice(NamedTuple):
    share: float  # of the margin that comes from revaluation
    options: list[Options]
    left_out: bool = False  # whether options that matter found no axis


class Misfit(NamedTuple):
    """How a parabola fits the gain of some options, out to the margin's quantile. Each is `[paths]`."""

    missed: Floats
    bend: Floats
    size: Floats

    def error(self, margin: Floats) -> float:
        """Return about how much of the mean margin delta and gamma miss through those options."""
        # Two moments no longer give the quantile where gamma is a large part of it.
        missed = self.missed + self.bend * np.minimum(self.bend / margin, 1.0) / 4
        return float((missed * np.minimum(_BY_CORRELATION + self.size / margin, 1.0)).sum() / margin.sum())


class RevaluedMargin(TwoSidedMargin):
    """The margin of `auto`. A set that is scaled to actual amounts keeps the delta-gamma margin that they scale."""

    def __init__(self, tree: Tree) -> None:
        self._tree, self._candidates, self._smile_sets = tree, option_sets(tree.inputs), tree.smile_sets
        self._pilot = PlanCache(lambda: tree.from_today(root_ids(Stream.CHECK, 0, _PILOT_PATHS)))
        self._on_date, self._on_margin_dates = PlanCache(self._choose), PlanCache(self._choose_together)
        self._plans = PlanCache(self._plan_chosen)

    def revalued_sets(self) -> Ints:
        """Return the netting sets whose options are revalued on some date."""
        return self._sets_where(lambda choice: choice.share > 0)

    def unchecked_sets(self) -> Ints:
        """Return the netting sets in which some options keep delta and gamma, however much those miss."""
        tree, sets = self._tree, self._tree.inputs.netting_sets
        others = sets_beyond_revaluation(tree.inputs) if tree.inputs.early_exercise.extinguish else tree.option_sets
        scaled = [n for n in self._candidates if {sets[n].im_posted_today, sets[n].im_received_today} != {None}]
        found = [*others, *scaled, *self._sets_where(lambda choice: choice.left_out)]
        return self._candidates[np.isin(self._candidates, found + self._smile_sets)]

    def _sets_where(self, holds: Callable[[_Choice], bool]) -> Ints:
        found = {
            int(group.members[row])
            for group in self._tree.groups
            for index in self._tree.timeline.margin_dates(group.mpor_days)
            for row, choice in self._choices(group, index).items()
            if holds(choice)
        }
        return np.array(sorted(found), dtype=np.int64)

    def is_delta_gamma(self, group: MporGroup, index: int) -> bool:
        return not self._choices(group, index)

    def _compute(self, block: Block, group: MporGroup, index: int) -> Floats:
        tree, sets, choices = self._tree, len(group.sets), self._choices(group, index)
        margins = tree.delta_gamma._compute(block, group, index)
        for row, choice in choices.items():
            if index:
                quantiles = self._plans(group, row, index, INNER if _is_inner(block, index) else OUTER)(block)
            else:
                quantiles = self._plans(group, row, index, TODAY)(tree.scenarios.today())
            for side, threshold in enumerate(group.im_thresholds[:, row].tolist()):
                margin = margins[side * sets + row]
                margin *= 1 - choice.share
                margin += choice.share * np.maximum(quantiles[side] - threshold, 0.0)
        return margins

    def _period(self, day: int, group: MporGroup) -> Period:
        """Return a margin period, with the credit factors that move a contract of a set that may be revalued."""
        tree, sets = self._tree, self._tree.inputs.book.netting_set
        lives = (life for each in tree.pricers for life in each.lifetimes())
        factors = {int(n) for trade, own, _ in lives if sets[trade] in self._candidates for n in own}
        return Period(tree.model, day, group.mpor_days, [n for n in factors if n >= tree.model.market_factors])

    def _choices(self, group: MporGroup, index: int) -> dict[int, _Choice]:
        found = self._on_margin_dates(group).get(index) if index else None
        return self._on_date(group, index) if found is None else found

    def _choose_together(self, group: MporGroup) -> dict[int, dict[int, _Choice]]:
        """Return the choices on all margin dates after today, made side by side so that they share a device's waits."""
        dates = [index for index in self._tree.timeline.margin_dates(group.mpor_days) if index]
        return dict(zip(dates, self._tree.backend.map(partial(self._choose, group), dates), strict=True))

    def _held(self, group: MporGroup, index: int) -> dict[int, list[Options]]:
        """Return, by row, the options that are live on a date and could be revalued."""
        tree, day = self._tree, int(self._tree.timeline.days[index])
        rows = [row for row in group.row_of[self._candidates].tolist() if row >= 0 and group.by_var[row]]
        period, held = self._period(day, group), dict[int, list[Options]]()
        rows = np.setdiff1d(rows, group.row_of[self._smile_sets]).tolist() if self._smile_sets else rows
        for row in (row for row in rows if np.isnan(group.im_today[:, row]).all()):
            of_set = tree, period, index, int(group.members[row])
            held[row] = [*european_options(*of_set), *exercisable_options(*of_set)]
        return held

    def _choose(self, group: MporGroup, index: int) -> dict[int, _Choice]:
        """Return, by row, the sets to revalue on a date: those whose options a parabola misses on some pilot paths."""
        if not any((held := self._held(group, index)).values()):
            return {}
        tree, block = self._tree, self._pilot().blank() if index else self._tree.scenarios.today()
        margins = tree.backend.get(tree.delta_gamma._compute(block, group, index)).reshape(2, len(group.sets), -1)

        def choose(row: int) -> _Choice | None:
            options = held[row]
            exchanged = np.isfinite(group.im_thresholds[:, row])
            thresholds = group.im_thresholds[exchanged, row, None] + _TINY
            by_formula = margins[exchanged, row] + thresholds  # the quantiles, or the thresholds if those are higher
            reach = max(NormalDist().inv_cdf(group.sets[row].im_confidence), 2.0)
            misfits = tree.backend.map(partial(self._misfit, block=block, reach=reach), options)
            errors = np.array([each.error(by_formula.mean(axis=0)) for each in misfits])
            if not (suspected := _ramp(errors.sum(), _SUSPECTED)):
                return None
            chosen, left_out = _within_axes(options, errors)
            if (share := _ramp(errors.sum(), _EVIDENT)) < suspected:
                quantiles = tree.backend.get(self._plan(group, row, index, OUTER if index else TODAY, chosen)(block))
                revalued = np.maximum(quantiles[exchanged], thresholds)
                gaps = (by_formula - revalued) / revalued.mean(axis=1, keepdims=True)
                # Errors that cancel over the nodes still move the exposure beyond the margin.
                error = max(np.abs(gaps.mean(axis=1)).max(), np.abs(gaps).mean(axis=1).max() / 2)
                share = max(share, min(suspected, _ramp(error, _MEASURED)))
            return _Choice(share, chosen, left_out) if share else None

        return {row: choice for row, choice in zip(held, tree.backend.map(choose, held), strict=True) if choice}

    def _misfit(self, options: Options, block: Block, reach: float) -> Misfit:
        shocks = Shocks(orthonormal(options.moves[:1]), np.array([[-reach], [-1.0], [0.0], [1.0], [reach]]), 1, INNER)
        revaluer = options.revaluer(shocks)
        low, down, centre, up, high = self._tree.backend.get(revaluer.gains(revaluer.inputs(block)))
        slope, bend = reach * (up - down) / 2, reach**2 * ((up + down) / 2 - centre)
        missed = np.maximum(np.abs(high - centre - slope - bend), np.abs(low - centre + slope - bend))
        size = np.maximum(np.abs(high - centre), np.abs(low - centre))
        if options.is_decided:  # its Greeks also miss that exercise ends its risk, or changes it
            missed = np.maximum(missed, size / 3)
        return Misfit(missed, np.abs(bend), size)

    def _plan_chosen(self, group: MporGroup, row: int, index: int, resolution: Resolution) -> _Quantiles:
        return self._plan(group, row, index, resolution, self._choices(group, index)[row].options)

    def _plan(
        self, group: MporGroup, row: int, index: int, resolution: Resolution, options: list[Options],
        added: Sequence[Sensitivities] = (),
    ) -> _Quantiles:  # fmt: skip
        tree, backend = self._tree, self._tree.backend
        period = self._period(int(tree.timeline.days[index]), group)
        rest, axes = Rest(tree, period, index, int(group.members[row]), options, added), _axes(options)
        has_axis = rest.needs_axis(Shocks(axes, np.zeros((0, len(axes))), 0, resolution))
        dimensions = len(axes) + has_axis
        sizes = resolution.rays[min(dimensions, len(resolution.rays)) - 1]
        if any(each.needs_paths(resolution) for each in options):
            sizes = max(sizes, resolution.with_paths)
        rays = rays_of(dimensions, sizes, 1 - group.sets[row].im_confidence, resolution.halvings, period.start // 32)
        shocks = Shocks(axes, rays.points[:, : len(axes)], sizes[0], resolution)
        revaluers, of_rest, rays = (
            [each.revaluer(shocks) for each in options],
            rest.plan(shocks, has_axis),
            backend.put(rays),
        )
        rows = 2 * len(shocks.points) + max(each.rows for each in revaluers)
        chunk = max(_CHUNK * backend.best_block(1) // rows // 16 * 16, 16)

        def quantiles(block: Block) -> Floats:
            inputs, out = [of_rest(block), *(each.inputs(block) for each in revaluers)], backend.empty(2, block.size)
            for start in range(0, block.size, chunk):
                others, first, *later = (each[:, start : start + chunk].copy() for each in inputs)
                gains, size = revaluers[0].gains(first), first.shape[1]
                for revaluer, nodes in zip(revaluers[1:], later, strict=True):
                    gains += revaluer.gains(nodes)
                knots, work, found = (backend.empty(count, size) for count in (len(gains), WORK_ROWS, 2))
                backend.launch(ray_quantiles, size, rays, others, gains, knots, work, found)
                out[:, start : start + chunk] = found
            return out

        return quantiles


def _ramp(error: float, ends: tuple[float, float]) -> float:
    return float(np.clip((error - ends[0]) / (ends[1] - ends[0]), 0.0, 1.0))


def _axes(options: list[Options]) -> Floats:
    """Return the axes of some options' moves; or, if those are too many, their leading principal components."""
    moves = np.concatenate([*(each.moves[:1] for each in options), *(each.moves[1:] for each in options)])
    if len(axes := orthonormal(moves)) <= _MOST_AXES:
        return axes
    sizes = np.linalg.norm(moves, axis=1, keepdims=True) + _TINY
    moves = moves / sizes * np.where(np.arange(len(moves)) < len(options), 1.0, _LESSER_MOVE)[:, None]
    return orthonormal(np.linalg.eigh(moves @ moves.T)[1][:, ::-1][:, :_MOST_AXES].T @ moves)


def _fit_axes(options: list[Options]) -> bool:
    mains = np.array([each.moves[0] for each in options])
    return bool((((mains @ _axes(options).T) ** 2).sum(axis=1) >= _EXPLAINED * (mains**2).sum(axis=1)).all())


def _within_axes(options: list[Options], errors: Floats) -> tuple[list[Options], bool]:
    """Return the options that matter most and that the axes can hold, and whether the others matter too."""
    chosen: list[int] = []
    for n in np.argsort(-errors, kind="stable").tolist():
        if not chosen or (errors[n] > _IGNORED and _fit_axes([options[m] for m in (*chosen, n)])):
            chosen.append(n)
    return [options[n] for n in sorted(chosen)], bool(np.delete(errors, chosen).sum() > _EVIDENT[0])


def _is_inner(block: Block | None, index: int) -> bool:
    """Return whether a block's paths have branched before a date."""
    while block is not None and not (block.parent is not None and block.origin < index):
        block = block.parent or block.source
    return block is not None
