"""The `Parameters` of ORE's simulation file, as the run file's `[simulation]`."""

from datetime import date

from xvalib.inputs.ore.elements import Node
from xvalib.inputs.ore.ledger import Ledger
from xvalib.inputs.ore.master import omit_unread
from xvalib.inputs.ore.schedules import adjust
from xvalib.inputs.ore.spellings import parse_calendar, parse_day_count, split_commas
from xvalib.inputs.text.cells import parse_tenor, parse_whole
from xvalib.market.calendars import as_dates, calendar_of
from xvalib.market.dates import LAST_DATE, Tenor

_MOST_DATES = 20_000
_SAMPLING = ("Scenario", "Ordering", "DirectionIntegers", "Discretization", "TimeStepsPerYear")


def read_parameters(node: Node, as_of: date, ledger: Ledger) -> tuple[dict[str, object], list[date]]:
    """The other keys, and the grid."""
    calendar: tuple[str, ...] = ("WEEKENDS",)
    with ledger.attempt("Simulation/Calendar"):
        calendar = node.value("Calendar", parse_calendar, ("TARGET",))
    with ledger.attempt("Simulation/DayCounter"):
        node.value("DayCounter", parse_day_count, "")
    grid = node.value("Grid", lambda text: _parse_grid(text, as_of, calendar))
    settings: dict[str, object] = {
        "paths": node.value("Samples", parse_whole),
        "seed": node.value("Seed", parse_whole, 1),
    }
    if (sequence := node.value("Sequence", str, "")).startswith(("Sobol", "Burley")):
        settings["sampler"] = "rqmc"  # which, unlike plain Sobol, knows its error
    elif sequence.endswith("Antithetic"):
        settings["sampler"] = "antithetic"
    node.ignore(*_SAMPLING, "CloseOutLag", "MporMode")  # the last two belong to the netting sets
    omit_unread(node, ledger, "Simulation/")
    return settings, grid


def _parse_grid(text: str, as_of: date, calendar: tuple[str, ...]) -> list[date]:
    """`81,3M`, or a list of tenors. ORE moves each date to the next business day."""
    if not (parts := split_commas(text)):
        raise ValueError("lists no date")
    if parts[0].isdecimal() and len(parts) <= 2:
        count, step = int(parts[0]), parse_tenor((*parts, "1Y")[1])
        if not 0 < count <= _MOST_DATES or step == Tenor():
            raise ValueError(f"must have from 1 to {_MOST_DATES:,} steps, each longer than zero")
        if step == Tenor(days=1) and calendar:
            today = as_dates([as_of])
            return [calendar_of(calendar).advance(today, number + 1)[0].item() for number in range(count)]
        tenors = [Tenor(step.months * number, step.days * number) for number in range(1, count + 1)]
    else:
        tenors = [parse_tenor(part) for part in parts]
    if any(tenor.months * 31 + tenor.days > (LAST_DATE - as_of).days for tenor in tenors):
        raise ValueError(f"must end by {LAST_DATE}")
    days = adjust(as_dates([tenor.after(as_of) for tenor in tenors]), calendar, "following")
    return sorted(set(days.tolist()) - {as_of})
