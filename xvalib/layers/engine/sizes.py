"""The counts of a book that its memory and its disk space follow from. They take no kernel and no plan."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xvalib.market.curves import DAYS_PER_YEAR
from xvalib.market.forwards import Commodity
from xvalib.models.credit import Credit
from xvalib.models.factors import FactorKind
from xvalib.models.timeline import Timeline
from xvalib.products.book import FlowKind
from xvalib.simulation.dates import timeline_of
from xvalib.snapshot.inputs import Inputs

_FINE_STEPS = 16  # of a CIR factor, in a year
_DELIVERIES = 300  # the basis functions that a commodity's later prices share
_SECOND_FACTOR = 2  # how many times a currency's basis functions it adds


class GroupSizes(NamedTuple):
    """The netting sets of one margin period of risk."""

    mpor_days: int
    sets: int
    has_vm: bool
    has_im: bool
    has_minimums: bool
    has_gross: bool


@dataclass(frozen=True)
class BookSizes:
    """A book's counts. A *row* is one number for each path."""

    timeline: Timeline
    trades: int
    flows: int  # with the options, and the flows that contracts may turn into
    margined_flows: int  # of the netting sets that have initial margin
    groups: tuple[GroupSizes, ...]
    counterparties: int
    shared_counterparties: int  # that have several netting sets
    names: int  # that can default
    market_factors: int
    market_states: int
    intensities: int
    basis: int  # about the most basis functions of a date
    coefficients: float  # on them, of a netting set on an average date
    contracts: int
    quick_to_value: bool
    scheduled_trades: int  # whose initial margin is by the schedule, which values them one by one
    joint_defaults: bool  # whether one shock can default both a counterparty and a reference name

    @classmethod
    def of(cls, inputs: Inputs) -> "BookSizes":
        book, sets, timeline, factors = inputs.book, inputs.netting_sets, timeline_of(inputs), inputs.dynamics.factors
        rates = sum(factor.kind.is_short_rate for factor in factors)
        integrals = sum(factor.kind.has_integral for factor in factors)
        intensities, parties = len(inputs.dynamics.intensities), Counter(each.counterparty for each in sets)
        flows = len(book.flows.trade) + len(book.options.trade)
        flows += sum(len(part.trade) for each in book.contracts for part in each.underlying_flows)
        margined = sum(sets[n].im != "none" for n in book.netting_set.tolist()) / max(len(book.ids), 1)
        # A currency has a series of its own, and one for each node that the coupons in flight are interpolated from.
        in_flight = min(2 * len(timeline.days) * DAYS_PER_YEAR / max(timeline.days[-1], 1), 100, 6 * len(book.ids))
        prices = min(int((book.flows.kind == FlowKind.PRICE).sum()), 2 * (len(factors) - intensities))
        own = 3 * len(book.options.trade) + len(book.contracts)
        doubled = len(inputs.dynamics.named(FactorKind.SECOND_RATE))
        series = int((rates + _SECOND_FACTOR * doubled) * (16 + in_flight)) + prices + dated_prices(inputs)
        coefficients = min(0.8 * series, 9 * (len(book.ids) / max(len(sets), 1)) ** 0.5) + own / 2 / max(len(sets), 1)
        return cls(
            timeline, len(book.ids), flows, int(margined * flows), _groups(inputs), len(parties),
            sum(count > 1 for count in parties.values()), len(inputs.credit.counterparties | inputs.credit.references),
            len(factors) - intensities, len(factors) - intensities + integrals, intensities, series + own, coefficients,
            len(book.contracts), is_quick_to_value(inputs),
            int(np.array([each.im_rule == "schedule" for each in sets], dtype=bool)[book.netting_set].sum()),
            _has_joint_defaults(inputs.credit),
        )  # fmt: skip

    @property
    def sets(self) -> int:
        return sum(group.sets for group in self.groups)

    @property
    def margined_sets(self) -> int:
        """The netting sets of the groups that have initial margin."""
        return sum(group.sets for group in self.groups if group.has_im)

    @property
    def factors(self) -> int:
        return self.market_factors + self.intensities

    @property
    def states(self) -> int:
        """The states of one date."""
        return self.market_states + 2 * self.intensities

    @property
    def scenario_rows(self) -> int:
        """About the rows of a path from today to the last date, with its draws."""
        days = self.timeline.days
        knots = len(days) + bool(self.intensities) * int(_FINE_STEPS * days[-1] / DAYS_PER_YEAR)
        return knots * (4 * self.market_states + 3 * min(self.intensities, 32)) + 2 * len(days) * self.intensities

    @property
    def greeks(self) -> int:
        """About the deltas and gammas of a netting set with initial margin."""
        factors = min(self.market_factors, 2 + self.trades // max(self.sets, 1), 12)
        return factors * (factors + 3) // 2

    @property
    def profile_rows(self) -> int:
        """The rows of the table of exposure profiles."""
        return 6 * (1 + self.counterparties + self.sets) * len(self.timeline.profile)


def dated_prices(inputs: Inputs) -> int:
    """Return about the most basis functions that commodities and inflation indices add on a date.

    Each distinct payment of an index is one. So is that of a commodity once it has fixed; until then it shares some.
    """
    book, flows, count = inputs.book, inputs.book.flows, 0
    for name in inputs.market.forwards.keys() & set(book.names):
        own = (flows.kind == FlowKind.PRICE) & (flows.reference == book.names.index(name))
        keys = np.unique((flows.reset[own] << 40) + (flows.fixing[own] << 20) + flows.payment[own])
        if isinstance(inputs.market.forwards[name], Commodity):
            fixings, payments = keys >> 20, np.sort(keys % 2**20)
            unpaid = np.arange(len(keys)) + 1 - payments.searchsorted(fixings, side="right")
            count += int(unpaid.max(initial=0)) + min(3 * len(keys), _DELIVERIES)
        else:
            count += len(keys)
    return count


def is_quick_to_value(inputs: Inputs) -> bool:
    """Return whether a netting set's value takes about as long to work out from its coefficients as to read."""
    book = inputs.book
    return not (inputs.continuous or book.contracts) and len(book.options.trade) + dated_prices(inputs) <= len(
        inputs.netting_sets
    )


def _has_joint_defaults(credit: Credit) -> bool:
    parties, names = credit.counterparties.keys(), credit.references.keys()
    return bool(parties & names) or any(parties & {*each.members} and names & {*each.members} for each in credit.shocks)


def _groups(inputs: Inputs) -> tuple[GroupSizes, ...]:
    groups = []
    for days in sorted({each.mpor_days for each in inputs.netting_sets}):
        sets = [each for each in inputs.netting_sets if each.mpor_days == days]
        margins = any(each.csa != "none" for each in sets), any(each.im != "none" for each in sets)
        minimums = any(each.mta_receive or each.mta_post for each in sets)
        groups.append(GroupSizes(days, len(sets), *margins, minimums, not all(s.netting_enforceable for s in sets)))
    return tuple(groups)
