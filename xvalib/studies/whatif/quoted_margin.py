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
from xvalib.kernels.population import GreekRows, moments_of_sum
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

_ADDED = "added Greeks"
_Maps = tuple[Sparse, Cubics, Ints]


class NewGreeks(Protocol):
    """The Greeks of the new flows, on a date or in a period."""

    def kinds(self, amount: Amount, place: int) -> Ints: ...

    def rows(self, amount: Amount, place: int, block: Block) -> Floats: ...


class _OwnGreeks(NamedTuple):
    """A set's own deltas and gammas at a margin call, with the maps from those alone to the moments of its gain."""

    values: Floats  # [rows, paths]
    kinds: Ints
    maps: _Maps


class QuotedFormula(DeltaGammaMargin):
    """The margin by delta and gamma: over the set's margin period, or over one day for any other group."""

    def __init__(self, loaded: LoadedSet, added: NewGreeks) -> None:
        super().__init__(loaded.tree.analytic, loaded.tree.scenarios)
        self._loaded, self._added, self._own = loaded, added, loaded.tree.delta_gamma
        self.fitted_to = self._own, loaded.tree.groups

    def _compute(self, block: Block, group: MporGroup, index: int) -> Floats:
        loaded = self._loaded
        group, amount = (group, Amount.GREEKS) if group is loaded.group else (loaded.one_day, Amount.DAILY_GREEKS)

        def own() -> _OwnGreeks:
            paths = block.blank()
            return self._own_greeks(paths, self._own.plan(group, index)[0], self._mtm.basis_values(paths, index))

        stored = loaded.kept((amount, index, block.size, int(block.ids.sum())), own)
        return self._of_sum(block, group, index, stored, amount, index)

    def on_days(self, block: Block, part: Part, group: MporGroup, sampled: SampledMtm) -> Floats:
        def own() -> _OwnGreeks:
            basis_values = sampled.basis_values(paths := block.blank(), part, group, Moment.CALL)
            plan, _ = self._own.plan_on_days(part, group, sampled, len(basis_values))
            return self._own_greeks(paths, plan, basis_values)

        period = int(self._loaded.dates.periods[1].searchsorted(part.period.first))
        stored = self._loaded.kept((Amount.CALL_GREEKS, period), own)
        return self._of_sum(block, group, sampled.date(part, group, Moment.CALL), stored, Amount.CALL_GREEKS, period)

    def _own_greeks(self, block: Block, plan: MarginPlan, basis_values: Floats) -> _OwnGreeks:
        kinds = np.concatenate([greek_kinds(n > 0, each[:, 1], each[:, 2]) for n, each in enumerate(plan.kinds)])
        values = self._own.greeks(block, plan, basis_values).copy()  # a view would not count towards the memory
        return _OwnGreeks(values, kinds, (plan.whitening, plan.moments, plan.spans))

    def _of_sum(self, block: Block, group: MporGroup, call: int, own: _OwnGreeks, amount: Amount, place: int) -> Floats:
        kinds, added = self._added.kinds(amount, place), self._added.rows(amount, place, block)

        def together() -> tuple[_Maps, int, Ints, Ints]:
            both, day = np.union1d(own.kinds, kinds), int(self._scenarios.timeline.days[call])
            maps = self.moment_maps(group, day, *as_greeks(both)) if len(both) > len(own.kinds) else own.maps
            return maps, len(both), both.searchsorted(own.kinds), both.searchsorted(kinds)

        maps, size, old, new = self._loaded.kept(("maps", amount, place, kinds.tobytes()), together)
        moments = np.empty((2, block.size))
        moments_of_sum(*maps, size, GreekRows(own.values, old), GreekRows(added, new), moments)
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
            return plan(paths)

        return quantiles


def _fill(index: int, block: Block, basis_values: Floats, out: Floats) -> None:
    """Add the new flows' Greeks. The block brings them, so that a plan serves any quote with Greeks of those kinds."""
    out += block.recall(_ADDED, index, _missing)


def _missing() -> Floats:
    raise LookupError("the block does not hold the Greeks of the new trades")
