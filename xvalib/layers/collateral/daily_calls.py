"""Variation margin in continuous time, where there is a call on every day.

Without a minimum transfer amount, only the last call matters. With one, the calls that the balance can still remember
are made on a Brownian bridge between two valuations, whose volatility is by the set's deltas and gammas.
"""

import zlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from statistics import NormalDist
from typing import NamedTuple, Protocol

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.daily_calls import Walk, Walkers, call_daily
from xvalib.kernels.margin import call_margin
from xvalib.layers.collateral.closeout import call_terms
from xvalib.layers.collateral.delta_gamma import bare
from xvalib.layers.collateral.interfaces import ImLayer
from xvalib.pricing.linear.loadings import LognormalFlows
from xvalib.pricing.pricer import PricingContext
from xvalib.sampling.streams import Ids, Stream, root_ids
from xvalib.simulation.block import Block, PlanCache
from xvalib.simulation.groups import MporGroup

_PILOT, _QUIET = 256, 0.25  # paths that show how long a balance is remembered; the quantile of their volatilities
_STEADY = 0.3  # the spread of a volatility over those paths, within which its mean will do
_CALLS = 32  # at most, between two valuations
_MEMORY = 2.0  # of the time that a value takes to move by the minimum
_SLOW = 6.0  # days' deviations, on a quiet path and over a set's life
_LONG_AGO = 2**20  # days
_FIRST_DRAW = 2**31  # among those between dates


class Valuation(NamedTuple):
    """A netting set's value and its balance after the call, in the collateral's currency. Each is `[sets, paths]`."""

    value: Floats
    balance: Floats


class _Typical(NamedTuple):
    """The sets' daily deviations on a date, from the pilot paths."""

    quiet: Floats
    mean: Floats
    varying: tuple[int, ...]  # the rows of the sets whose paths differ in it


class Payments(Protocol):
    """What the calls read of a book's cash flows. `AnalyticMtm` describes each."""

    @property
    def flows(self) -> LognormalFlows: ...

    @property
    def last_payments(self) -> Ints: ...

    def rows(self, flows: LognormalFlows, group: MporGroup) -> Ints: ...


class DailyCalls:
    def __init__(
        self, context: PricingContext, analytic: Payments, margin: ImLayer,
        from_today: Callable[[Ids], Block],
    ) -> None:  # fmt: skip
        self._context, self._analytic, self._margin = context, analytic, margin
        self._timeline, self._backend = context.scenarios.timeline, context.backend
        self._pilot = PlanCache(lambda: from_today(root_ids(Stream.CHECK, 0, _PILOT)))
        self._terms = PlanCache(lambda group, minimums: self._backend.put(call_terms(group, minimums)))
        self._one_day, self._on_date = PlanCache(over_one_day), PlanCache(self._typical_deviations)
        self._on_grid = PlanCache(self._typical_together)
        self._walks, self._payments = PlanCache(self._walk), PlanCache(self._large_payments)

    def target(self, group: MporGroup, values: Floats) -> Floats:
        """Return the balance after a call that has no minimum. Shape `[sets, paths]`."""
        balances = self._backend.empty(*values.shape)
        self._backend.launch(call_margin, values.shape[1], self._terms(group, False), values, values, balances)
        return balances

    def after(
        self, block: Block, group: MporGroup, end: int, lag: int, values: Floats, earlier: Valuation, gap: int
    ) -> Floats:
        """Return the balance `lag` days before each path's day in a step, from a valuation `gap` days before that.

        The inner paths of the whole bank make just the last call: there, the balance only enters its borrowing.
        """
        backend, start = self._backend, self._timeline.previous_on_grid(end)
        walk, pairs = self._walks(group, end, lag, 1 if block.survivors else gap)
        normals, balances = backend.zeros(2 * max(len(pairs), 1), block.size), earlier.balance.copy()
        deviations = backend.zeros(*values.shape)
        if len(pairs):
            self._context.sampler.between_dates(block.ids, pairs, normals)
            deviations += block.recall(group.label("daily move"), end, partial(self._on_paths, block, group, start))
        days, moves = self._context.days.of(block, end), earlier.value - values
        walkers = Walkers(days, normals, deviations, values, backend.empty(block.size), moves)
        backend.launch(call_daily, block.size, self._terms(group, True), walk, walkers, balances)
        return balances

    def slow_sets(self, group: MporGroup) -> list[str]:
        """Return the sets whose minimum is so many days' moves that the payments between valuations matter to it."""
        timeline, minimums = self._timeline, np.maximum(group.terms("mta_receive"), group.terms("mta_post"))
        if not (timeline.integration and group.has_minimums):
            return []
        lives = self._analytic.last_payments[group.members, 0]
        steps = np.diff(np.minimum(timeline.days[timeline.grid, None], lives), axis=0)
        moves = (steps * [self._typical(group, start).quiet for start in timeline.grid[:-1].tolist()]).sum(axis=0)
        return [each.name for each, slow in zip(group.sets, minimums * lives > _SLOW * moves, strict=True) if slow]

    def _on_paths(self, block: Block, group: MporGroup, index: int) -> Floats:
        """Return each set's daily deviation, `[sets, paths]`: its mean, where the paths hardly differ in it."""
        typical, backend = self._typical(group, index), self._backend
        steady = typical.mean * np.isin(range(len(group.sets)), typical.varying, invert=True)
        means = backend.zeros(len(group.sets), block.size) + backend.put(steady[:, None])
        return means + self._deviations(block, group, index, typical.varying) if typical.varying else means

    def _deviations(self, block: Block, group: MporGroup, index: int, rows: tuple[int, ...]) -> Floats:
        """Return the deviation of some sets' moves over a day from a date, in their collateral's currency; else 0."""
        market = self._context.inputs.market
        margins = self._margin.margins(block.blank(), self._one_day(group, rows), index)
        assert margins is not None
        rates = np.array([[market.fx[each.csa_currency or market.base_currency]] for each in group.sets])
        return (margins[0] + margins[1]) / self._backend.put(2 * rates)

    def _typical(self, group: MporGroup, index: int) -> _Typical:
        return self._on_grid(group).get(index) or self._on_date(group, index)

    def _typical_together(self, group: MporGroup) -> dict[int, _Typical]:
        """Return the deviations on all grid dates, found side by side so that they share a device's waits."""
        dates = self._timeline.grid.tolist()
        return dict(zip(dates, self._backend.map(partial(self._typical_deviations, group), dates), strict=True))

    def _typical_deviations(self, group: MporGroup, index: int) -> _Typical:
        rows = tuple(np.flatnonzero(group.terms("mta_receive") + group.terms("mta_post")).tolist())
        found = self._backend.get(self._deviations(self._pilot(), group, index, rows))
        varying = found.std(axis=1) > _STEADY * found.mean(axis=1)
        quiet = np.quantile(found, _QUIET, axis=1)
        return _Typical(quiet, found.mean(axis=1), tuple(np.flatnonzero(varying).tolist()))

    def _large_payments(self, group: MporGroup) -> list[Ints]:
        """Return, for each set, a day long ago and then those whose expected cash flows exceed its minimum."""
        flows, market = self._analytic.flows, self._context.inputs.market
        rows = np.where(flows.sign == 0, self._analytic.rows(flows, group), -1)
        keys, day = np.unique((rows * _LONG_AGO + flows.payment)[rows >= 0], return_inverse=True)
        own, days = np.divmod(keys, _LONG_AGO)
        amounts = np.bincount(day, flows.value[rows >= 0]) / self._context.scenarios.base_curve.at(days)
        rates = np.array([market.fx[each.csa_currency or market.base_currency] for each in group.sets])
        # Cash that the bank receives lowers the value, so the bank returns margin.
        large = np.abs(amounts) > np.where(
            amounts > 0, *((rates * group.terms(f"mta_{side}"))[own] for side in ("post", "receive"))
        )
        by_set = np.split(days[large], own[large].searchsorted(np.arange(1, len(group.sets))))
        return [np.append(-_LONG_AGO, each) for each in by_set]

    def _walk(self, group: MporGroup, end: int, lag: int, gap: int) -> tuple[Walk, Ints]:
        """Return the calls of a step, and the numbers of their pairs of normals."""
        timeline, start = self._timeline, self._timeline.previous_on_grid(end)
        assert timeline.integration is not None
        deviations = self._typical(group, start).quiet
        minimums = np.maximum(group.terms("mta_receive"), group.terms("mta_post"))
        ratios = minimums / np.maximum(deviations, 1e-6 * minimums + 1e-300)
        trading = self._analytic.last_payments[group.members, 0] + lag > timeline.days[start]
        spans = np.minimum(np.ceil(_MEMORY * ratios**2) + (ratios > 0), gap - 1) * trading
        counts = np.minimum(spans + 1, _CALLS).astype(np.int64)
        later = np.maximum(counts[:, None] - 1 - np.arange(counts.max()), 0)  # calls
        leads = later + (spans + 1 - counts)[:, None] * (later / (_CALLS - 1)) ** 2
        signs = np.array([1.0 - 2 * (zlib.crc32(each.name.encode()) >> 16 & 1) for each in group.sets])
        stranded = np.array([each.mta_at_end == "applies" for each in group.sets])
        until = np.where(stranded, timeline.integration.horizon, self._analytic.last_payments[group.members, 0]) + lag
        first = _FIRST_DRAW + (2 * int(timeline.grid.searchsorted(end)) + bool(lag)) * _CALLS
        days = np.arange(*timeline.days[[start, end]])
        before, after = (self._typical(group, index).mean for index in (start, end))
        ratios = np.divide(after, before, out=np.ones(len(before)), where=before > 0)
        scales = 1 + (np.minimum(ratios, 2.0) - 1)[:, None] * np.maximum(days - lag - days[0], 0) / len(days)
        ages = np.array(
            [days - lag - paid[paid.searchsorted(days - lag, side="right") - 1] for paid in self._payments(group)]
        )
        walk = Walk(float(gap), leads, counts, signs, until, int(days[0]), ages.astype(float), scales)
        return self._backend.put(walk), self._backend.put(
            first + np.arange((counts.max() + 1) // 2 * (counts.max() > 1))
        )


def over_one_day(group: MporGroup, rows: tuple[int, ...]) -> MporGroup:
    """Return a group whose initial margin is one deviation of a day's move, for the sets of these rows."""
    level = NormalDist().cdf(1.0)
    sets = (
        replace(bare(each), im="both" if row in rows else "none", im_confidence=level)
        for row, each in enumerate(group.sets)
    )
    return replace(group, mpor_days=1, sets=tuple(sets))
