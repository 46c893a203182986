"""Netting sets whose netting is not enforceable: on a default, each trade is a claim of its own.

The sum of the trades' positive parts exceeds the positive part of their sum by the *netting benefit*, which is the
smaller of what is owed either way. The negative parts do so by the same amount, so one row serves both exposures.
"""

from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

from xvalib.arrays import Floats
from xvalib.kernels.backend import Backend
from xvalib.kernels.daily import Daily
from xvalib.kernels.linear import Sparse
from xvalib.layers.collateral.slabs import SLAB, Slab, assets_and_liabilities, slab_matrices, slabs_of
from xvalib.pricing.analytic import AnalyticMtm
from xvalib.pricing.linear.expansion import Expansion
from xvalib.pricing.linear.loadings import LognormalFlows
from xvalib.pricing.sampled import Moment, Part, SampledMtm
from xvalib.simulation.block import Block, PlanCache
from xvalib.simulation.groups import MporGroup

__all__ = ["LABEL", "GrossClaims", "Slab"]

LABEL = "netting-benefit"


class GrossClaims:
    """The trades of such sets one by one, always by formula: a fitted or nested value is that of a whole set."""

    def __init__(self, analytic: AnalyticMtm, trades: int, backend: Backend) -> None:
        self._analytic, self._trades, self._backend = analytic, trades, backend
        self.slabs, self._plans = PlanCache(self._slabs), PlanCache(self._plan)
        self._daily_plans = PlanCache(self._plan_days)

    def netting_benefit(self, block: Block, group: MporGroup, index: int) -> Floats | None:
        """Return what a close-out loses for lack of netting, `[sets, paths]`; None if all the group's sets net."""
        if not group.has_gross:
            return None
        compute = partial(self.benefit_of, self.claims(block, group, index), group, block.size)
        return block.recall(group.label(LABEL), index, compute)

    def benefit_of(self, claims: Iterable[tuple[Slab, Floats]], group: MporGroup, paths: int) -> Floats:
        """Return the lesser of each set's assets and liabilities, `[sets, paths]`, from its trades' claims."""
        assets, liabilities = assets_and_liabilities(claims, len(group.sets), paths, self._backend)
        return np.minimum(assets, liabilities)

    def claims_on_days(
        self, block: Block, part: Part, group: MporGroup, moment: Moment, sampled: SampledMtm
    ) -> Iterator[tuple[Slab, Floats]]:
        """Yield `claims` in continuous time, on each path's own day."""
        basis_values = sampled.basis_values(block, part, group, moment)
        for slab, matrix in zip(self.slabs(group), self._daily_plans(part, group, moment, sampled), strict=True):
            yield slab, self._analytic.days.combine(matrix, basis_values, block)

    def _plan_days(self, part: Part, group: MporGroup, moment: Moment, sampled: SampledMtm) -> list[Sparse | Daily]:
        return self._matrices(group, *sampled.flows(part, group, moment))

    def claims(self, block: Block, group: MporGroup, index: int) -> Iterator[tuple[Slab, Floats]]:
        """Yield a few trades at a time, with each one's value and unpaid flows. Shape `[trades, paths]`."""
        analytic, combine = self._analytic, self._analytic.days.combine
        bases = [analytic.basis_values(block, index)]
        if group.has_unpaid:
            bases.append(analytic.unpaid_basis_values(block, group, index))
        for slab, (value, *unpaid) in zip(self.slabs(group), self._plans(group, index), strict=True):
            claims = combine(value, bases[0], block)
            yield slab, claims + combine(unpaid[0], bases[1], block) if unpaid else claims

    def values(self, block: Block, group: MporGroup, index: int) -> Iterator[Floats]:
        """Yield the clean values of each slab's trades. Shape `[trades, paths]`."""
        basis_values = self._analytic.basis_values(block, index)
        return (self._analytic.days.combine(value, basis_values, block) for value, *_ in self._plans(group, index))

    @staticmethod
    def working_rows(group: MporGroup) -> int:
        """Return about how many numbers a path needs while a group's trades are valued."""
        return 4 * SLAB * group.has_gross

    def _slabs(self, group: MporGroup) -> list[Slab]:
        rows = self._analytic.rows_of_trades(group)
        return slabs_of(np.where(group.is_gross[rows], rows, -1), self._backend)

    def _plan(self, group: MporGroup, index: int) -> list[tuple[Sparse | Daily, ...]]:
        """Return each slab's coefficients: on the basis of the values, and on that of any unpaid flows."""
        parts = [self._analytic.live(index), *([self._analytic.overdue(group, index)] if group.has_unpaid else [])]
        return list(zip(*(self._matrices(group, *part) for part in parts), strict=True))

    def _matrices(self, group: MporGroup, flows: LognormalFlows, expansion: Expansion) -> list[Sparse | Daily]:
        return [self._backend.put(each) for each in slab_matrices(self.slabs(group), self._trades, flows, expansion)]
