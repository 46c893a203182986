"""What some new linear flows add to a netting set's values and Greeks, on any paths that start today."""

from collections.abc import Mapping
from enum import IntEnum
from functools import partial
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.population import add_exponentials
from xvalib.pricing.linear.greeks import Greeks, greek_loadings, on_own_rows
from xvalib.simulation.block import Block
from xvalib.simulation.scenarios import Scenarios
from xvalib.studies.whatif.exponentials import Valuations, exponentials

_FIELD = 2**15  # more than any factor's number, and any margin period
_PLACES = 2**14  # more than any date's index, and any period's


class Amount(IntEnum):
    """What is added: on whole dates, or on each path's day in a period of continuous time."""

    VALUE = 0
    UNPAID = 1
    GREEKS = 2
    DAILY_GREEKS = 3  # over one day, and not over the margin period of risk
    NOW = 4  # the first by period
    CLOSEOUT = 5
    CALL = 6
    CALL_GREEKS = 7


class Asked(NamedTuple):
    """The flows behind an amount, whose rows are its dates or its periods."""

    valued: Valuations
    risk_days: int = 0  # for Greeks, the days that they are over
    due: Ints | None = None  # and the days on which the flows' risk ends, if not those of their payments


def greek_kinds(is_gamma: bool, factors: Ints, others: Ints) -> Ints:
    """Return one number for each kind of Greek, by which deltas come before gammas, each in the order of `Greeks`."""
    return (is_gamma * _FIELD + factors) * _FIELD + others


def as_greeks(kinds: Ints) -> tuple[Greeks, Greeks]:
    """Return one netting set's deltas and gammas of these kinds, as coefficients on a row for each."""
    parts = np.split(kinds, [kinds.searchsorted(_FIELD**2)])
    return on_own_rows(*(Greeks(0 * own, own // _FIELD % _FIELD, own % _FIELD, np.zeros((0, 0))) for own in parts))


class AddedFlows:
    """One plan for all the amounts asked. A date's are worked out together, when a block first needs one."""

    def __init__(self, asked: Mapping[Amount, Asked], scenarios: Scenarios) -> None:
        parts = [(amount, *part) for amount, each in asked.items() for part in _terms(each, scenarios)]
        valued = Valuations.joined(*(part for _, part, _ in parts))
        slots = np.concatenate([(part.dates * len(Amount) + amount) * _PLACES + part.rows for amount, part, _ in parts])
        keys, rows = np.unique(
            slots * (2 * _FIELD**2) + np.concatenate([each[2] for each in parts]), return_inverse=True
        )
        self._pieces = exponentials(valued._replace(rows=rows), scenarios, True)
        slots, self._kinds = np.divmod(keys, 2 * _FIELD**2)
        slots, firsts = np.unique(slots, return_index=True)
        dates, (amounts, places) = slots // (len(Amount) * _PLACES), np.divmod(slots % (len(Amount) * _PLACES), _PLACES)
        spans = zip(dates.tolist(), firsts.tolist(), [*firsts[1:].tolist(), len(keys)], strict=False)
        self._slots = dict(zip(zip(amounts.tolist(), places.tolist(), strict=True), spans, strict=True))
        every = np.arange(len(scenarios.timeline.days) + 1)
        self._rows = np.append(firsts, len(keys))[dates.searchsorted(every)].tolist()
        self._factors = (self._pieces.rates // scenarios.model.width).searchsorted(every).tolist()
        self._label = f"added {id(self)}"

    def has(self, amount: Amount, place: int) -> bool:
        """Return whether any flow adds to an amount on a date, or in a period."""
        return (amount, place) in self._slots

    def kinds(self, amount: Amount, place: int) -> Ints:
        """Return the `greek_kinds` of its rows."""
        return self._kinds[slice(*self._slots.get((amount, place), (0, 0, 0))[1:])]

    def rows(self, amount: Amount, place: int, block: Block, days: Ints) -> Floats:
        """Return an amount, `[rows, paths]`, on whole paths that stand on `days[steps, paths]`. It may have no rows."""
        if (found := self._slots.get((amount, place))) is None:
            return np.zeros((0, block.size))
        date, first, last = found
        values, offset = block.recall(self._label, date, partial(self._on_date, block, days, date)), self._rows[date]
        return values[first - offset : last - offset]

    def _on_date(self, block: Block, days: Ints, date: int) -> Floats:
        block.require(0, date)
        out, factors = np.zeros((self._rows[date + 1] - self._rows[date], block.size)), self._factors
        add_exponentials(self._pieces, (factors[date], factors[date + 1]), block.states, days, self._rows[date], out)
        return out


def _terms(asked: Asked, scenarios: Scenarios) -> list[tuple[Valuations, Ints]]:
    """Return the flows whose values add up to an amount, each with the kind of Greek that it adds to, or 0."""
    valued, none = asked.valued, np.zeros(len(asked.valued.rows), np.int64)
    if not asked.risk_days:
        return [(valued, none)]
    at_risk = valued.flows if asked.due is None else valued.flows._replace(payment=asked.due)
    both = greek_loadings(at_risk, none, scenarios.model, scenarios.timeline.days[valued.dates], asked.risk_days)
    found = []
    for is_gamma, (flow, factors, others, multiples) in zip((False, True), both, strict=True):
        terms = valued.take(flow)
        terms.flows.value[:] *= multiples
        found.append((terms, greek_kinds(is_gamma, factors, others)))
    return found
