"""Breaks: on that day a trade ends, and what is left of it is paid at its clean value.

A later flow becomes a flow on the break date, whose amount is a discount factor as it is seen then.
"""

from collections.abc import Callable, Iterator, Sequence
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from xvalib.arrays import Bools, Floats, Ints
from xvalib.errors import RowCheck
from xvalib.market.curves import Curve
from xvalib.products.book import FlowKind
from xvalib.products.parts import Break, Caplets, Leg, Part
from xvalib.products.trade import ReferenceData

BREAK_COLUMN = "break_date"
FlowColumns = dict[str, Any]
_NEAR_PAYMENT = 7  # days, within which a growth ends with its coupon


class BreakClause(NamedTuple):
    day: date
    is_optional: bool = False


def with_break(
    clause: BreakClause | None, maturity: date, data: ReferenceData, row: RowCheck, parts: Callable[[], Sequence[Part]]
) -> Sequence[Part]:
    """Return a trade's parts and its break. After the break it is like a matured trade, and `parts` is not called."""
    if clause is None:
        return parts()
    day = clause.day
    if row.ok and day >= maturity:
        row.fail(BREAK_COLUMN, f"{day} is not before the maturity, {maturity}")
    if clause.is_optional and data.sources.optional_breaks == "ignored":
        row.note('optional breaks are ignored, unless conventions.optional_breaks is "exercised"', day)
        return parts()
    if row.ok and day <= data.as_of:
        row.note(f"trades whose {BREAK_COLUMN} has passed are taken as ended and settled", day)
        return []
    live = parts()
    if any(isinstance(part, Caplets) or (isinstance(part, Leg) and part.coupon.in_arrears) for part in live):
        row.fail(BREAK_COLUMN, "is not supported with a cap_rate, a floor_rate or a rate in arrears. Leave it blank")
    return [*live, Break(day)] if live else []


def settled(
    flows: FlowColumns, breaks: Ints, discount: tuple[int, Curve], projection: Curve | None
) -> Iterator[FlowColumns]:
    """Yield flows on the days `breaks`, in place of later flows of one kind, currency and reference.

    `discount` is the number of the currency's discount curve among the book's names, and that curve.
    """
    number, curve = discount
    amount, fixing, start, end, payment = (flows[name] for name in ("amount", "fixing", "start", "end", "payment"))
    everywhere, none = np.ones(len(breaks), dtype=bool), np.zeros_like(breaks)

    def paid(chosen: Bools, amounts: Floats, **changes: Any) -> FlowColumns:
        columns = flows | {"amount": amounts, "payment": breaks} | changes
        return {name: np.broadcast_to(column, len(breaks))[chosen] for name, column in columns.items()}

    def seen(chosen: Bools, amounts: Floats, reference: Any, first: Ints, last: Ints) -> FlowColumns:
        kind = int(FlowKind.TERM_RATE)
        return paid(chosen, amounts, kind=kind, reference=reference, fixing=breaks, start=first, end=last)

    def ratio(of: Curve, first: Ints, last: Ints) -> Floats:
        return np.exp(of.log_at(first) - of.log_at(last))

    if projection is None:
        yield seen(everywhere, amount, number, payment, breaks)
        return
    # The growth is known up to `split` by the break. The rest of it undoes as much of the discounting.
    overnight = flows["kind"] == FlowKind.OVERNIGHT
    split = np.where(overnight, np.clip(breaks, start, end), np.where(fixing < breaks, end, start))
    begun, ahead = split != start, split != end
    bond = np.maximum(payment - (end - split), breaks)
    worth = amount * ratio(projection, start, end) * ratio(curve, payment, breaks)  # on today's forward curves
    yield seen(bond > breaks, worth / ratio(curve, bond, breaks), number, bond, breaks)
    # What has fixed on the path is added to first order. That is exact where no discounting is left.
    yield paid(begun, worth / ratio(projection, start, split), end=split)
    constant = worth * (1.0 * (bond == breaks) - begun)
    yield paid(constant != 0.0, constant, kind=int(FlowKind.FIXED), reference=-1, fixing=none, start=none, end=none)
    # These two add the rest of the growth, and take back the discounting that stood for it. For a growth that ends with
    # its coupon, they cancel on every path, and are how a bump to either curve reaches the basis frozen in `worth`.
    first, last = np.where(np.abs(payment - end) > _NEAR_PAYMENT, (bond, payment), (split, end))
    yield seen(ahead, worth / ratio(projection, split, end), flows["reference"], split, end)
    yield seen(ahead, -worth / ratio(curve, first, last), number, first, last)


def last_day(clause: BreakClause | None, maturity: date, data: ReferenceData) -> date:
    """Return the day on which a trade ends: its maturity, or a break that counts."""
    return clause.day if clause and not (clause.is_optional and data.sources.optional_breaks == "ignored") else maturity
