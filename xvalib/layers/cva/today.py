"""Today's CVA, DVA and MVA, and the exposure profiles, from the outer paths."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats
from xvalib.estimators.means import Estimates
from xvalib.kernels.accruals import Accrual, accrue
from xvalib.layers.collateral.closeout import POSTED, RECEIVED
from xvalib.layers.cva.scopes import Scopes, Summaries
from xvalib.layers.cva.shares import GridShares
from xvalib.layers.cva.weights import (
    ACCRUING,
    FLOWS,
    NEGATIVE,
    POSITIVE,
    POSTED_MARGIN,
    RECEIVED_MARGIN,
    left_end_weights,
    path_weights,
    step_flows,
    step_weights,
)
from xvalib.layers.tree.outer import OuterPaths
from xvalib.layers.tree.steps import GridSteps
from xvalib.layers.tree.sweep import Sweep
from xvalib.layers.tree.tree import Tree
from xvalib.settings import Bank
from xvalib.simulation.block import Block, PlanCache
from xvalib.simulation.groups import MporGroup
from xvalib.simulation.resources import Progress
from xvalib.simulation.survival import Party

_SIDES: tuple[tuple[Party, int, float], ...] = (("client", RECEIVED, 1.0), ("bank", POSTED, -1.0))

_DISCOUNTED = {"epe": POSITIVE, "ene": NEGATIVE}
_MARGINS = {"posted_im": POSTED_MARGIN, "received_im": RECEIVED_MARGIN}
_PROFILES = ("epe", "ene", "pfe", "posted_im", "received_im", "ee")


@dataclass(frozen=True)
class Valuation:
    by_path: dict[str, Floats]  # cva, dva, mva and the others: [sets, paths]
    profiles: dict[str, list[Estimates]]  # for each date of the profiles, by scope
    grid_gaps: dict[str, Estimates]  # the bank's figures, less the same sums on the left ends. Only on a grid
    shares: Floats | None = None  # of CVA, summed over each batch of paths: [trades, batches]


class _BlockStep(NamedTuple):
    """What one block of paths gives on one date."""

    span: slice
    accruals: list[tuple[str, Accrual]]  # by metric
    gaps: list[tuple[str, Floats]]  # what else they add to the grid's gaps
    exposures: list[Floats]  # the scopes' totals
    moments: dict[str, Floats]  # of the profiles' means, on the host
    weighted: list[Sequence[Floats]]  # each group's basis, for the trades' shares, on the host


class _Step(NamedTuple):
    waiting: list[_BlockStep]  # that are yet to be added to the totals
    profiles: dict[str, Estimates]
    shares: Floats | None


def value_today(
    outer: OuterPaths, scopes: Scopes, bank: Bank, pfe_level: float | None, progress: Progress,
    others: Sequence[str] = (), shares: bool = False,
) -> Valuation:  # fmt: skip
    """Return CVA, DVA, MVA and the `others` among `FLOWS` by path, with their time-step bias.

    Profiles are found if they have a `pfe_level`. On a grid, the same pass finds the trades' `shares` if asked.
    """
    return _Pass(outer, scopes, bank, ("cva", "dva", "mva", *others), pfe_level, shares).run(progress)


class _Pass:
    """One pass over the dates. Each block keeps its own totals, so that all its arrays stay in cache together."""

    def __init__(
        self, outer: OuterPaths, scopes: Scopes, bank: Bank, metrics: Sequence[str], pfe_level: float | None,
        shares: bool,
    ) -> None:  # fmt: skip
        tree, timeline, profiles, self._pfe_level = outer.tree, outer.tree.timeline, bool(pfe_level), pfe_level or 0.0
        self._outer, self._tree, self._backend, self._bank, self._metrics = outer, tree, tree.backend, bank, metrics
        self._on_grid, self._profile = not timeline.integration, set(timeline.profile.tolist() * profiles)
        self._shares, self._has_im = shares and self._on_grid, any(group.has_im for group in tree.groups)
        self._gapped = [each for n, each in enumerate(metrics) if n < 3 or each in ACCRUING] * self._on_grid
        self._sweep, self._summaries = Sweep(outer, self._history), Summaries(outer, scopes, by_group=True)
        self._rows, self._shifts = (
            PlanCache(lambda group: tree.backend.put(group.members)),
            PlanCache(self._gap_weights),
        )
        self._step_weights = lru_cache(4)(lambda step: step_weights(tree, step, bank.im_funding_spread))
        self._sets, self._scopes = len(tree.inputs.netting_sets), len(scopes.keys)
        self._totals = {metric: outer.resources.columns(self._sets, outer.paths).reshape(-1) for metric in metrics}
        self._gaps = {metric: tree.backend.zeros(outer.paths) for metric in metrics}
        self._exposures, self._grid_shares = list[Floats](), GridShares(outer)

    def run(self, progress: Progress) -> Valuation:
        outer, dates = self._outer, sorted({*self._tree.timeline.grid.tolist(), *self._profile})
        found: dict[str, list[Estimates]] = {name: [] for name in _PROFILES if self._profile}
        shares = self._no_shares()
        for done, step in enumerate(self._sweep.over(dates, self._on_block, self._on_date), 1):
            for block in step.waiting:
                self._add(block)
            for name, estimates in step.profiles.items():
                found[name].append(estimates)
            if shares is not None and step.shares is not None:
                shares += step.shares
            progress(done, len(dates))
        self._exposures.clear()
        gaps = {metric: outer.scheme.mean(self._gaps[metric], self._backend) for metric in self._gapped}
        by_path = {metric: self._by_path(metric) for metric in self._metrics}
        del self._sweep, self._grid_shares  # whose arrays would otherwise wait for the cycle collector
        return Valuation(by_path, found, gaps, shares)

    def _history(self, index: int) -> tuple[int, int]:
        first = self._tree.steps.first_read(index) if self._tree.timeline.on_grid(index) else index
        looks_back = self._shares and not self._outer.by_formula  # or else the block does so by itself
        return min(first, self._tree.earliest(index)) if looks_back else first, index

    def _no_shares(self) -> Floats | None:
        return np.zeros((len(self._tree.inputs.book.ids), len(self._outer.scheme.sizes))) if self._shares else None

    def _gap_weights(self, index: int) -> Floats:
        """Return each set's weight in the gaps of CVA, DVA and MVA, and then zeros. Shape `[4, sets]`."""
        step, weights = int(self._tree.timeline.grid.searchsorted(index)), np.zeros((4, self._sets))
        if self._on_grid:
            weights[:3] = self._step_weights(step) - self._step_weights(step + 1)
        return weights

    def _on_block(self, index: int, span: slice) -> _BlockStep:
        tree, block, shown = self._tree, self._sweep.block(index, span), []
        step, weighted = _BlockStep(span, [], [], [], {}, []), list[list[Floats]]()
        for group in tree.groups:
            flows = step_flows(tree.steps, block, group, index, self._metrics) if tree.timeline.on_grid(index) else {}
            accruals = self._accruals(block, group, index, flows, step.gaps) if flows else {}
            step.accruals.extend(accruals.items())
            if self._shares and index:
                weighted.append(self._grid_shares.weighted_basis(block, group, index, accruals["cva"]))
            if index in self._profile:
                shown.append(flows if self._on_grid else step_flows(GridSteps(tree), block, group, index, ()))
        moments = {}
        for name, flow in (_DISCOUNTED | _MARGINS).items() if index in self._profile else ():
            if name in _DISCOUNTED or self._has_im:
                totals = self._summaries.totals(self._of_all_groups(shown, flow, block.size))
                discount = tree.scenarios.discount(block, index) if name in _DISCOUNTED else None
                moments[name] = self._summaries.moments(totals, discount)
                if flow == POSITIVE:
                    step.exposures.extend(totals)
                    moments["ee"] = self._summaries.moments(totals)
        fetched = iter(self._backend.get((*moments.values(), *(each for own in weighted for each in own))))
        step.moments.update((name, next(fetched)) for name in moments)
        step.weighted.extend([next(fetched) for _ in own] for own in weighted)
        return step

    def _of_all_groups(self, by_group: list[dict[int, Floats]], flow: int, paths: int) -> Floats:
        sizes, zeros = (len(group.sets) for group in self._tree.groups), self._backend.zeros
        parts = [own[flow] if flow in own else zeros(size, paths) for own, size in zip(by_group, sizes, strict=True)]
        return parts[0] if len(parts) == 1 else np.concatenate([zeros(0, paths), *parts])

    def _accruals(
        self, block: Block, group: MporGroup, index: int, flows: dict[int, Floats], gaps: list[tuple[str, Floats]]
    ) -> dict[str, Accrual]:
        """Return the step's accrual of each metric, and append to `gaps` what those leave out of the grid's gaps."""
        tree, discount, found = self._tree, self._tree.scenarios.discount(block, index), {}
        for n, metric in enumerate(self._metrics):
            if (flow := flows.get(FLOWS[metric])) is not None:
                weights = path_weights(metric, tree, block, group, index, self._bank)
                shifts = self._backend.put(self._shifts(index)[min(n, 3), group.members])
                found[metric] = Accrual(self._rows(group), flow, weights, shifts, discount)
                if metric in ACCRUING and self._on_grid:
                    shift = weights - left_end_weights(metric, tree, block, group, index, self._bank)
                    gaps.append((metric, discount * (shift * flow).sum(axis=0)))
        if self._on_grid and (excess := excess_losses(tree, block, group, index)) is not None:
            gaps += zip(("cva", "dva"), 2 * discount * excess, strict=True)  # half of a gap is its effect
        return found

    def _on_date(self, index: int, blocks: Iterable[_BlockStep]) -> _Step:
        """Return a date's summaries. Blocks of part of the paths come in order, so they are added in at once."""
        outer, whole, kept, waiting = self._outer, len(self._sweep.spans) == 1, [], []
        for block in blocks:
            kept.append((block.moments, block.weighted))
            if whole:
                waiting.append(block)
                continue
            self._add(block)
            self._exposures += [
                outer.resources.columns(len(each), outer.paths) for each in block.exposures[len(self._exposures) :]
            ]
            for columns, values in zip(self._exposures, block.exposures, strict=False):
                columns[:, block.span] = values
        profiles = {}
        if index in self._profile:
            profiles = dict.fromkeys(_PROFILES, Estimates(*np.zeros((2, self._scopes))))
            profiles |= {name: self._summaries.mean_of([moments[name] for moments, _ in kept]) for name in kept[0][0]}
            exposures = waiting[0].exposures if whole else self._exposures
            profiles["pfe"] = self._summaries.quantile(exposures, self._pfe_level)
        if (shares := self._no_shares()) is not None and index:
            for n, group in enumerate(self._tree.groups):
                self._grid_shares.add_step(group, index, [weighted[n] for _, weighted in kept], shares)
        return _Step(waiting, profiles, shares)

    def _of_span(self, totals: Floats, span: slice) -> Floats:
        return totals[self._sets * span.start : self._sets * span.stop].reshape(self._sets, span.stop - span.start)

    def _add(self, block: _BlockStep) -> None:
        span = block.span
        for metric, step in block.accruals:
            totals, gap = self._of_span(self._totals[metric], span), self._gaps[metric][span]
            self._backend.launch(accrue, span.stop - span.start, step, totals, gap)
        for metric, gap in block.gaps:
            self._gaps[metric][span] += gap

    def _by_path(self, metric: str) -> Floats:
        """Return the blocks' totals side by side, and let go of them."""
        totals, paths = self._totals.pop(metric), self._outer.paths
        if len(self._sweep.spans) == 1 or (FLOWS[metric] == POSTED_MARGIN and not self._has_im):  # all zeros
            return totals.reshape(self._sets, paths)
        whole = self._outer.resources.columns(self._sets, paths)
        for span in self._sweep.spans:
            whole[:, span] = self._of_span(totals, span)
        return whole


def excess_losses(tree: Tree, block: Block, group: MporGroup, end: int) -> Floats | None:
    """Return what `late_protection` adds to CVA and DVA. Shape `[2, paths]`, not discounted."""
    by_side = zip(("cva", "dva"), late_protection(tree, block, group, end), strict=False)
    losses = [(path_weights(metric, tree, block, group, end) * excess).sum(axis=0) for metric, excess in by_side]
    return np.stack(losses) if losses else None


def late_protection(tree: Tree, block: Block, group: MporGroup, end: int) -> list[Floats]:
    """Return what closing out CDS at the step's end adds to both exposures, each `[sets, paths]`; or nothing.

    Such a close-out finds all the protection payments of the step unpaid. In continuous time, only those of a margin
    period of risk would be, and what the party's own shock triggers. The excess is in proportion to the step, and a sum
    on left ends has it too.
    """
    start, lagged = tree.timeline.previous_on_grid(end), tree.timeline.lagged(end, group.mpor_days)
    if tree.cds is None or lagged <= start or not group.has_unpaid:
        return []
    early = tree.backend.zeros(len(group.sets), block.size)
    tree.cds.add_triggered(block, group, (start, lagged), end, early)
    net_value, excess = tree.closeout.net_value(block, group, end), []
    for party, side, sign in _SIDES:
        late = tree.closeout.uncovered(sign * net_value, block, group, end, side)
        prompt = tree.closeout.uncovered(sign * (net_value - early), block, group, end, side)
        # No shock has hit both the party and a reference name.
        apart = tree.survivals.of(group, party).survival_probability(block, start, end) > 0
        excess.append(apart * (late - prompt))
    return excess
