"""Netting sets whose netting is not enforceable: on a default, each trade is a claim of its own.

The sum of the trades' positive parts exceeds the positive part of their sum by the *netting benefit*, which is the
smaller of what is owed either way. The negative parts do so by the same amount, so one row serves both exposures.
"""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.backend import Backend
from xvalib.kernels.daily import Daily
from xvalib.kernels.linear import Sparse, sparse, sparse_from_entries
from xvalib.kernels.valuation import Pieces, add_coefficients
from xvalib.pricing.analytic import AnalyticMtm
from xvalib.pricing.linear.cash_flows import LognormalFlows
from xvalib.pricing.linear.expansion import Expansion
from xvalib.pricing.sampled import Moment, Part, SampledMtm
from xvalib.simulation.block import Block, PlanCache
from xvalib.simulation.groups import MporGroup

LABEL = "netting-benefit"
_SLAB = 64  # trades valued at a time


class Slab(NamedTuple):
    trades: Ints
    rows: Ints  # of their netting sets in the group, where kernels can read them
    by_set: Sparse  # from the trades to all the group's sets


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
        assets, liabilities = self._backend.zeros(2, len(group.sets), paths)
        for slab, own in claims:
            assets += self._backend.combine(slab.by_set, np.maximum(own, 0.0))
            liabilities += self._backend.combine(slab.by_set, np.maximum(-own, 0.0))
        return np.minimum(assets, liabilities)

    def claims_on_days(
        self, block: Block, part: Part, group: MporGroup, moment: Moment, sampled: SampledMtm
    ) -> Iterator[tuple[Slab, Floats]]:
        """Yield `claims` in continuous time, on each path's own day."""
        basis_values = sampled.basis_values(block, part, group, moment)
        for slab, matrix in zip(self.slabs(group), self._daily_plans(part, group, moment, sampled), strict=True):
            yield slab, self._analytic.days.combine(matrix, basis_values, block)

    def _plan_days(self, part: Part, group: MporGroup, moment: Moment, sampled: SampledMtm) -> list[Sparse | Daily]:
        (flows, expansion), matrices = sampled.flows(part, group, moment), []
        for slab in self.slabs(group):
            place = np.full(self._trades, -1)
            place[slab.trades] = np.arange(len(slab.trades))
            rows = np.where(flows.entry > 0, -1, place[flows.trade])
            matrices.append(self._backend.put(expansion.matrix(rows, len(slab.trades))))
        return matrices

    def claims(self, block: Block, group: MporGroup, index: int) -> Iterator[tuple[Slab, Floats]]:
        """Yield a few trades at a time, with each one's value and unpaid flows. Shape `[trades, paths]`."""
        analytic, combine = self._analytic, self._backend.combine
        bases = [analytic.basis_values(block, index)]
        if group.has_unpaid:
            bases.append(analytic.unpaid_basis_values(block, group, index))
        for slab, (value, *unpaid) in zip(self.slabs(group), self._plans(group, index), strict=True):
            claims = combine(value, bases[0])
            yield slab, claims + combine(unpaid[0], bases[1]) if unpaid else claims

    @staticmethod
    def working_rows(group: MporGroup) -> int:
        """Return about how many numbers a path needs while a group's trades are valued."""
        return 4 * _SLAB * group.has_gross

    def _slabs(self, group: MporGroup) -> list[Slab]:
        rows, put = self._analytic.rows_of_trades(group), self._backend.put
        trades = np.flatnonzero((rows >= 0) & group.is_gross[rows])
        trades, slabs = trades[np.argsort(rows[trades], kind="stable")], []
        for own in (trades[start : start + _SLAB] for start in range(0, len(trades), _SLAB)):
            by_set = sparse_from_entries(rows[own], np.arange(len(own)), np.ones(len(own)), np.zeros(len(group.sets)))
            slabs.append(Slab(own, put(rows[own]), put(by_set)))
        return slabs

    def _plan(self, group: MporGroup, index: int) -> list[tuple[Sparse, ...]]:
        """Return each slab's coefficients: on the basis of the values, and on that of any unpaid flows."""
        analytic, slabs = self._analytic, self.slabs(group)
        parts = [analytic.live(index), *([analytic.overdue(group, index)] if group.has_unpaid else [])]
        return list(zip(*(self._coefficients(slabs, *part) for part in parts), strict=True))

    def _coefficients(self, slabs: list[Slab], flows: LognormalFlows, expansion: Expansion) -> Iterator[Sparse]:
        place = np.full(self._trades, -1)
        for number, slab in enumerate(slabs):
            place[slab.trades] = number * _SLAB + np.arange(len(slab.trades))
        rows = expansion.rows_of_value(np.where(flows.entry > 0, -1, place[flows.trade]))
        order = np.argsort(rows, kind="stable")
        starts = rows[order].searchsorted(_SLAB * np.arange(len(slabs) + 1))
        for number, slab in enumerate(slabs):
            own, matrix = order[starts[number] : starts[number + 1]], np.zeros((len(slab.trades), expansion.basis.size))
            add_coefficients(Pieces._make(each[own] for each in expansion.pieces), rows[own] - number * _SLAB, matrix)
            yield self._backend.put(sparse(matrix))
