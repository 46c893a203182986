"""A notional, rate or strike for each period of a leg."""

from datetime import date, timedelta

import numpy as np

from xvalib.arrays import Floats
from xvalib.inputs.ore.elements import Node
from xvalib.inputs.ore.spellings import one_of, parse_day, parse_flag, parse_real
from xvalib.inputs.text.cells import parse_tenor
from xvalib.market.calendars import Dates
from xvalib.market.dates import Tenor

_AMORTISATIONS = ("FixedAmount", "RelativeToInitialNotional", "RelativeToPreviousNotional")
_ROLLING_SLACK = timedelta(4)  # ORE's allowance for holidays when it spaces amortisations


def per_period(parent: Node, name: str, dates: Dates, default: float | None = None) -> Floats:
    """Values go to the periods in turn, or from their `startDate` on. The last one holds to the end."""
    starts, nodes = dates[:-1], parent.items(name + "s", name)
    if not nodes and default is None:
        raise parent.unfit(f"has no {name}")
    values = np.array([node.parsed(parse_real) for node in nodes] or [default or 0.0], dtype=np.float64)
    if not any(node.attributes.get("startDate") for node in nodes[1:]):
        if len(values) > len(starts):
            raise nodes[len(starts)].unfit(f"there are more of these than the leg's {len(starts)} periods")
        return values[np.minimum(np.arange(len(starts)), len(values) - 1)]
    changes = np.array([_start_date(node) for node in nodes[1:]], dtype="datetime64[D]")
    if (np.diff(changes) < np.timedelta64(0)).any():
        raise nodes[0].unfit("the startDates are not in order")
    return values[np.searchsorted(changes, starts, "right")]


def _start_date(node: Node) -> date:
    try:
        return parse_day(node.attributes.get("startDate", ""))
    except ValueError as error:
        raise node.unfit(f"its startDate: {error}") from None


def notionals(leg: Node, dates: Dates) -> Floats:
    resets = leg.need("Notionals").child("FXReset") is not None
    amounts = per_period(leg, "Notional", dates, 1.0 if resets else None)
    for node in leg.items("Amortizations", "AmortizationData"):
        _amortise(node, amounts, dates[:-1].tolist())
    if (amounts <= 0.0).any():
        day = dates[np.argmax(amounts <= 0.0)]
        raise leg.need("Notionals").unfit(f"the notional from {day} is not above 0, as the engine's must be")
    return amounts


def _amortise(node: Node, amounts: Floats, starts: list[date]) -> None:
    kind, size = node.value("Type", one_of(*_AMORTISATIONS)), node.value("Value", parse_real)
    first, last = node.value("StartDate", parse_day, date.min), node.value("EndDate", parse_day, date.max)
    step, latest = node.value("Frequency", parse_tenor, Tenor()), None
    node.value("Underflow", parse_flag, False)  # a notional that reaches zero is refused either way
    for at, start in enumerate(starts[1:], 1):
        if first <= start < last and (latest is None or start > step.after(latest) - _ROLLING_SLACK):
            basis = (1.0, amounts[0], amounts[at - 1])[_AMORTISATIONS.index(kind)]
            amounts[at], latest = amounts[at - 1] - size * basis, start
        elif latest is not None:
            amounts[at] = amounts[at - 1]
