"""Clean values in continuous time: within each step, on each path's own day, in the market of the step's middle.

Cash flows follow that day through their coefficients. A contract does not, so its netting set's step is cut into
periods on the days when it jumps, and each period has a middle of its own.
"""

from dataclasses import dataclass
from enum import Enum
from functools import cached_property, lru_cache

import numpy as np

from xvalib.arrays import Bools, Floats, Ints
from xvalib.models.timeline import Period
from xvalib.pricing.analytic import AnalyticMtm, ValuePlan
from xvalib.pricing.linear.expansion import Expansion, expand
from xvalib.pricing.linear.loadings import LognormalFlows
from xvalib.pricing.linear.sampled import Closing, SampledFlows, sampled_flows, without_interest
from xvalib.pricing.pricer import LiveFlows, PaymentPeriod, PricingContext, Valued
from xvalib.simulation.block import Block, PlanCache
from xvalib.simulation.groups import MporGroup
from xvalib.simulation.plans import LargePlans

_DAYS = 2**20  # more than any book lives


class Moment(Enum):
    """Which of a netting set's values belongs to a path's day."""

    NOW = "now"  # its clean value
    CLOSEOUT = "closeout"  # that, with the flows of the margin period of risk, which are unpaid
    CALL = "call"  # its clean value a margin period earlier
    JOINT = "joint"  # as CLOSEOUT, where a reference name has defaulted at the same instant


@dataclass(frozen=True, eq=False)
class Part:
    """Some netting sets in a step, or in one period of it."""

    end: int  # the step's grid date
    period: Period
    sets: Bools  # of all the netting sets
    is_cut: bool  # whether the period is less than the step, and so holds only some of the paths


class SampledMtm:
    def __init__(self, context: PricingContext, groups: tuple[MporGroup, ...], analytic: AnalyticMtm) -> None:
        self._inputs, self._scenarios, self._groups = context.inputs, context.scenarios, groups
        self._analytic, self._timeline, self._days = analytic, context.scenarios.timeline, context.days
        self.parts, self._plans = PlanCache(self._parts), LargePlans(self._plan, context.plans, self._spills)
        self._flows = lru_cache(maxsize=4)(self._sampled_flows)
        self.live = lru_cache(maxsize=4)(self._live)

    def _spills(self, plan: ValuePlan) -> bool:
        return not plan.fills and isinstance(plan.basis.series.starts, np.ndarray)

    def _parts(self, end: int) -> list[Part]:
        """Return the parts of a step. Each netting set is in one of them on each day."""
        assert self._timeline.integration is not None
        cuts, (whole,), sets = self._timeline.integration.cuts, self._timeline.periods(end), self._inputs.netting_sets
        members: dict[Period, list[int]] = {}
        for n, netting_set in enumerate(sets):
            for period in self._timeline.periods(end, netting_set.name) if netting_set.name in cuts else (whole,):
                members.setdefault(period, []).append(n)
        return [Part(end, each, np.isin(range(len(sets)), own), each != whole) for each, own in members.items()]

    def date(self, part: Part, group: MporGroup, moment: Moment) -> int:
        """Return the date whose market a value is in."""
        return self._timeline.lagged(part.period.middle, group.mpor_days * (moment is Moment.CALL))

    def value(self, block: Block, part: Part, group: MporGroup, moment: Moment) -> Floats:
        """Return the values, `[sets, paths]`. They are zero for a set or a path that is outside the part."""
        coefficients = self._plans(*self._key(part, group, moment)).coefficients[group.mpor_days]
        return self._days.combine(coefficients, self.basis_values(block, part, group, moment), block)

    def basis_values(self, block: Block, part: Part, group: MporGroup, moment: Moment) -> Floats:
        key = self._key(part, group, moment)

        def compute() -> Floats:
            return self._analytic.evaluate(self._plans(*key), block, self.date(part, group, moment))

        if key[1] is not None or part.is_cut or len(self._groups) == 1 or self._inputs.book.credit_names:
            return compute()
        block.forget(part.end, "sampled basis")  # which all the groups share, unless a joint default changes it
        return block.recall("sampled basis", part.end, compute)

    def flows(self, part: Part, group: MporGroup, moment: Moment) -> tuple[LognormalFlows, Expansion]:
        """Return the flows behind `value`, with one more for each contract, and their expansion."""
        return self._analytic.whole(*self._valued(*self._key(part, group, moment)))

    def copies(self, part: Part, group: MporGroup, moment: Moment) -> tuple[LiveFlows, SampledFlows]:
        """Return the cash flows behind `value`, and what they are copies of."""
        key = self._key(part, group, moment)
        return self.live(*key), self._flows(*key[:2])

    def at_risk(self, part: Part, group: MporGroup) -> LiveFlows:
        """Return the flows at the call, for its initial margin: each is at risk until its own payment."""
        live = self.live(part, group, Moment.CALL)
        return live._replace(flows=live.flows._replace(payment=self._flows(part, group).due))

    @staticmethod
    def _key(part: Part, group: MporGroup, moment: Moment) -> tuple[Part, MporGroup | None, Moment]:
        """Return what a plan depends on. With no margin period to look back over, all the groups share one."""
        shared = moment is Moment.NOW or (not group.mpor_days and moment is not Moment.JOINT)
        return (part, None, Moment.NOW) if shared else (part, group, moment)

    def _chosen(self, part: Part, group: MporGroup | None) -> Bools:
        return (part.sets if group is None else part.sets & (group.row_of >= 0))[self._inputs.book.netting_set]

    def _closing(self, part: Part, group: MporGroup | None) -> Closing:
        first, last, middle = part.period
        return Closing(first, last, group.mpor_days if group else 0, int(self._timeline.days[middle]))

    def _sampled_flows(self, part: Part, group: MporGroup | None) -> SampledFlows:
        flows, closing, chosen = self._analytic.flows, self._closing(part, group), self._chosen(part, group)
        first = int(flows.payment.searchsorted(closing.paid_after, side="right"))
        return sampled_flows(flows, first + np.flatnonzero(chosen[flows.trade[first:]]), closing, self._is_cut)

    def _is_cut(self, flows: Ints, days: Ints) -> Bools:
        sets = self._inputs.book.netting_set[self._analytic.flows.trade[flows]]
        keys = sets.astype(np.int64) * _DAYS + days
        return self._cuts[self._cuts.searchsorted(keys, side="right") - 1] == keys

    @cached_property
    def _cuts(self) -> Ints:
        """Each set's cuts as one sorted number each, after a -1."""
        assert self._timeline.integration is not None
        cuts, sets = self._timeline.integration.cuts, enumerate(self._inputs.netting_sets)
        return np.concatenate([[-1], *(n * _DAYS + cuts[each.name] for n, each in sets if each.name in cuts)])

    def _live(self, part: Part, group: MporGroup | None, moment: Moment) -> LiveFlows:
        sampled, closing = self._flows(part, group), self._closing(part, group)
        index = self._timeline.lagged(part.period.middle, closing.mpor_days * (moment is Moment.CALL))
        flows = sampled.flows
        if closing.mpor_days and moment is not Moment.CALL:
            flows = without_interest(sampled, self._analytic.flows, self._inputs.market, self._scenarios.model)
        expansion = expand(flows, None, self._scenarios, index)._replace(lives=sampled.lives, days=closing.days)
        return LiveFlows(index, flows, expansion, self._chosen(part, group), sampled.numbers)

    def _valued(self, part: Part, group: MporGroup | None, moment: Moment) -> tuple[LiveFlows, list[Valued]]:
        live, pricers = self.live(part, group, moment), self._analytic.pricers
        valued = [each.held(live) for each in pricers]
        if group is not None and moment is not Moment.CALL:
            day, before = self._timeline.days[[live.date, max(live.date - 1, 0)]].tolist()
            after = day - group.mpor_days
            period = PaymentPeriod(after, day, False, after if group.mpor_days else before)
            none = live._replace(flows=live.flows.take(slice(0)))  # as the unpaid ones are still among those held
            valued += [each.due(none, self._chosen(part, group), period) for each in pricers]
        return live, valued

    def _plan(self, part: Part, group: MporGroup | None, moment: Moment) -> ValuePlan:
        return self._analytic.plan(*self._valued(part, group, moment), (group,) if group else self._groups)
