"""The initial margin of a loaded netting set with new linear flows, whose deltas and gammas add to the set's own.

These are the tree's layers of margin. They differ only in keeping, from quote to quote, all that the flows leave alone.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.linear import Sparse
from xvalib.kernels.margin import Cubics
from xvalib.layers.collateral.delta_gamma import DeltaGammaMargin, MarginPlan
from xvalib.layers.revaluation.margin import Misfit, RevaluedMargin
from xvalib.layers.revaluation.shocks import Options, Resolution
from xvalib.layers.tree.tree import Tree
from xvalib.pricing.pricer import Sensitivities
from xvalib.pricing.sampled import Moment, Part, SampledMtm
from xvalib.simulation.block import Block
from xvalib.simulation.groups import MporGroup
from xvalib.studies.whatif.added_flows import Amount, as_greeks, greek_kinds
from xvalib.studies.whatif.loaded_sets import LoadedSet
from xvalib.studies.whatif.moments import PartialMoments

_ADDED = "added Greeks"


class NewGreeks(Protocol):
    """The Greeks of the new flows, on a date or in a period."""

    def kinds(self, amount: Amount, place: int) -> Ints: ...

    def rows(self, amount: Amount, place: int, block: Block) -> Floats: ...


class _OwnGreeks(NamedTuple):
    """A set's own deltas and gammas at a margin call, with the maps from those alone to the moments of its gain."""

    values: Floats  # [rows, paths]
    kinds: Ints
    whitening: Sparse
    cubics: Cubics


class QuotedFormula(DeltaGammaMargin):
    """The margin by delta and gamma: over the set's margin period, or over one day for any other group."""

    def __init__(self, loaded: LoadedSet, added: NewGreeks) -> None:
        super().__init__(loaded.tree.analytic, loaded.tree.scenarios)
        self._loaded, self._added, self._own = loaded, added, loaded.tree.delta_gamma
        self.fitted_to = self._own, loaded.tree.groups

    def _compute(self, block: Block, group: MporGroup, index: int) -> Floats:
        loaded = self._loaded
        group, amount = (group, Amount.GREEKS) if group is loaded.group else (loaded.one_day, Amount.DAILY_GREEKS)

        def own(paths: Block) -> _OwnGreeks:
            return self._own_greeks(paths, self._own.plan(group, index)[0], self._mtm.basis_values(paths, index))

        return self._of_sum(block, group, index, own, amount, index)

    def on_days(self, block: Block, part: Part, group: MporGroup, sampled: SampledMtm) -> Floats:
        def own(paths: Block) -> _OwnGreeks:
            basis_values = sampled.basis_values(paths, part, group, Moment.CALL)
            plan, _ = self._own.plan_on_days(part, group, sampled, len(basis_values))
            return self._own_greeks(paths, plan, basis_values)

        period = int(self._loaded.dates.periods[1].searchsorted(part.period.first))
        return self._of_sum(block, group, sampled.date(part, group, Moment.CALL), own, Amount.CALL_GREEKS, period)

    def _own_greeks(self, block: Block, plan: MarginPlan, basis_values: Floats) -> _OwnGreeks:
        kinds = np.concatenate([greek_kinds(n > 0, each[:, 1], each[:, 2]) for n, each in enumerate(plan.kinds)])
        values = self._own.greeks(block, plan, basis_values).copy()  # a view would not count towards the memory
        return _OwnGreeks(values, kinds, plan.whitening, plan.moments)

    def _of_sum(
        self, block: Block, group: MporGroup, call: int, own: Callable[[Block], _OwnGreeks], amount: Amount, place: int
    ) -> Floats:
        """Return the margins at a call on that date, from the set's `own` Greeks and those that the flows add."""
        kept, key, kinds = self._loaded.kept, (amount, place, *_named(block)), self._added.kinds(amount, place)

        def prepare() -> PartialMoments:
            values, held, whitening, cubics = kept(key, lambda: own(block.blank()))
            if len(both := np.union1d(held, kinds)) > len(held):
                day = int(self._scenarios.timeline.days[call])
                whitening, cubics, _ = self.moment_maps(group, day, *as_greeks(both))
            return PartialMoments.of(whitening, cubics, values, (both.searchsorted(held), both.searchsorted(kinds)))

        moments = kept((*key, kinds.tobytes()), prepare).with_greeks(self._added.rows(amount, place, block))
        return self._own.of_moments(group, moments)


class QuotedRevaluation(RevaluedMargin):
    """The margin of `auto`, for a `tree` with a `QuotedFormula`. Which options it revalues depends on the new flows."""

    def __init__(self, tree: Tree, loaded: LoadedSet, added: NewGreeks) -> None:
        assert loaded.revalued is not None
        super().__init__(tree)
        self._loaded, self._added, self._own, self._pilot = loaded, added, loaded.revalued, loaded.revalued._pilot

    def _choose_together(self, group: MporGroup) -> dict[int, Any]:
        return {}  # each date is looked at only when it is asked for

    def _held(self, group: MporGroup, index: int) -> dict[int, list[Options]]:
        return self._loaded.kept(("options", index), partial(self._own._held, group, index))

    def _misfit(self, options: Options, block: Block, reach: float) -> Misfit:
        return self._loaded.kept(("misfit", options), partial(self._own._misfit, options, block, reach))

    def _plan(
        self, group: MporGroup, row: int, index: int, resolution: Resolution, options: list[Options],
        added: Sequence[Sensitivities] = (),
    ) -> Callable[[Block], Floats]:  # fmt: skip
        kinds = self._added.kinds(Amount.GREEKS, index)

        def make() -> Callable[[Block], Floats]:
            new = [Sensitivities(*as_greeks(kinds), partial(_fill, index))] if len(kinds) else []
            return self._own._plan(group, row, index, resolution, options, [*added, *new])

        plan = self._loaded.kept(("revaluation", resolution, *options, kinds.tobytes()), make)

        def quantiles(block: Block) -> Floats:
            paths = block.blank()
            paths.recall(_ADDED, index, partial(self._added.rows, Amount.GREEKS, index, block))
            if block.source is self._pilot():  # its few paths, whose basis is worth keeping
                basis = partial(self._tree.analytic.basis_values, block.blank(), index)
                paths.recall("basis", index, partial(self._loaded.kept, ("basis", index, *_named(block)), basis))
            return plan(paths)

        return quantiles


def _named(block: Block) -> tuple[int, int, int]:
    """Return what tells a block's paths from any others that are valued on the same date."""
    return block.size, int(block.ids[0]), int(block.ids[-1])


def _fill(index: int, block: Block, basis_values: Floats, out: Floats) -> None:
    """Add the new flows' Greeks. The block brings them, so that a plan serves any quote with Greeks of those kinds."""
    out += block.recall(_ADDED, index, _missing)


def _missing() -> Floats:
    raise LookupError("the block does not hold the Greeks of the new trades")
