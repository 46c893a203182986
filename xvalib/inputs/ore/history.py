"""ORE's fixings and its changes to calendars, as far as the book meets them."""

from collections.abc import Sequence
from datetime import date

from xvalib.inputs.ore.deals import OreTrade
from xvalib.inputs.ore.elements import read_xml
from xvalib.inputs.ore.ledger import Ledger
from xvalib.inputs.ore.master import Master
from xvalib.inputs.ore.pieces import Cells
from xvalib.inputs.ore.quotes import read_lines
from xvalib.inputs.ore.spellings import parse_calendar, parse_day, parse_flag
from xvalib.market.calendars import as_dates, calendar_of
from xvalib.market.indices import find_index


def read_fixings(master: Master, deals: Sequence[OreTrade]) -> list[Cells]:
    """Of the indices in use, and of the prices on which an unpaid trade has fixed or a leg has reset."""
    if master.setup.child("fixingDataFile") is None:
        return []
    names = {name.upper(): name for deal in deals for name in deal.cells("index", "index2")}
    sources: dict[frozenset[str], list[str]] = {}
    for deal in deals:
        if deal.maturity <= master.as_of:
            names |= {f"EQ-{name}".upper(): name for name in deal.underlyings("equity_")}
        if deal.fx_index and (deal.maturity <= master.as_of or deal.cells("resetting_leg")):
            *source, first, second = deal.fx_index.split("-")
            if sources.setdefault(frozenset((first, second)), source) != source:
                raise deal.node.unfit(
                    f"the engine has one source of fixings for each pair, and {deal.fx_index} is a second"
                )
            for pair in ((first, second), (second, first)):
                names["-".join((*source, *pair))] = "".join(pair)
    skips_today = master.setup.value("implyTodaysFixings", parse_flag, False)
    fixings: dict[tuple[str, date], float] = {}
    for day, name, value in read_lines(master.files("fixingDataFile"), lambda name: name.upper() in names):
        if day < master.as_of or (day == master.as_of and not skips_today):
            fixings.setdefault((names[name.upper()], day), value)
    return [{"index": name, "date": day, "rate": value} for (name, day), value in sorted(fixings.items())]


def list_calendar_changes(master: Master, deals: Sequence[OreTrade], ledger: Ledger) -> None:
    if master.setup.child("calendarAdjustment") is None:
        return
    used = {name for deal in deals for cell in deal.cells("calendar", "calendar2") for name in cell.split("|")}
    used |= {find_index(name).calendar for deal in deals for name in deal.cells("index", "index2")}
    for node in read_xml(master.files("calendarAdjustment")[0], "CalendarAdjustments").all("Calendar"):
        try:
            calendar = parse_calendar(name := node.attributes.get("name", ""))
        except ValueError:
            continue  # a trade on that calendar is listed itself
        for group, is_open in (("AdditionalHolidays", False), ("AdditionalBusinessDays", True)):
            for each in node.items(group, "Date") if used.intersection(calendar) else ():
                day = each.parsed(parse_day)
                if day > master.as_of and calendar_of(calendar).is_open(as_dates([day]))[0] != is_open:
                    cause = f"the engine's calendars cannot be changed, and {day} differs"
                    ledger.omit(f"calendarAdjustment/{name}", each.unfit(cause))
