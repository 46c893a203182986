"""The right to enter the periods of a swap that start on or after the day of exercise."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from xvalib.inputs.text.tables import Row
from xvalib.market.calendars import as_dates
from xvalib.market.schedules import coupon_periods
from xvalib.products.exercise_dates import dates_ahead, note, read_exercise_dates
from xvalib.products.legs import LEG_COLUMNS, buyer_sign, fixed_leg, floating_leg, live_legs, read_frame
from xvalib.products.parts import Leg, Part, Swaption
from xvalib.products.reference_data import ReferenceData

COLUMNS = (*LEG_COLUMNS, "option_type", "exercise", "exercise_dates", "settlement")
_NEAR_MISS = np.timedelta64(7, "D")  # an exercise date so soon after a period's start was probably meant to enter it


def read(row: Row, data: ReferenceData) -> Sequence[Part]:
    bought, frame = buyer_sign(row), read_frame(row, floats=True)
    sign = 1.0 if row.choice("option_type", ("payer", "receiver")) == "receiver" else -1.0
    legs = [fixed_leg(row, frame, sign), floating_leg(row, frame, -sign)]
    style = row.choice("exercise", ("european", "bermudan"), "european")
    physical = row.choice("settlement", ("physical", "cash"), "physical") == "physical"
    dates = read_exercise_dates(row, frame.maturity)
    if style == "european" and len(dates) > 1:
        row.fail("exercise_dates", f"a european swaption has one, not {len(dates)}. Is its exercise bermudan?")
    if not row.ok or not (dates := _useful_dates(row, legs, dates)):
        return []
    if not (ahead := dates_ahead(row, dates)):
        if physical and frame.maturity > data.as_of:
            text = "swaptions with no exercise date left are taken as lapsed. If one was exercised, enter its swap"
            note(row, text, dates[-1])
        return []
    _note_broken_periods(row, legs, ahead)
    return [Swaption(tuple(legs), bought, tuple(ahead), physical)] if live_legs(row, frame, legs, data) else []


def _period_starts(leg: Leg) -> np.ndarray:
    return coupon_periods(leg.rule, as_dates([leg.start]), as_dates([leg.maturity])).start


def _useful_dates(row: Row, legs: list[Leg], dates: list[date]) -> list[date]:
    """Those that enter some period."""
    last_start = max((day for leg in legs for day in _period_starts(leg).tolist()), default=date.min)
    useful = [day for day in dates if day <= last_start]
    if not useful:
        row.fail("exercise_dates", f"no period of the swap starts on or after {dates[0]}, so exercise enters nothing")
    elif len(useful) < len(dates):
        note(row, "exercise dates after the start of the swap's last period enter nothing", dates[len(useful)])
    return useful


def _note_broken_periods(row: Row, legs: list[Leg], dates: list[date]) -> None:
    days, entered = as_dates(dates), []
    for starts in map(_period_starts, legs):
        first = starts.searchsorted(days)
        entered.append(np.append(starts, as_dates([date.max]))[first])
        if len(missed := np.flatnonzero((first > 0) & (days - starts[first - 1] <= _NEAR_MISS))):
            note(row, "an exercise date just after the start of a period does not enter that period", dates[missed[0]])
    if len(uneven := np.flatnonzero(entered[0] != entered[1])):
        note(row, "exercise enters whole periods, so the two legs begin on different dates", dates[uneven[0]])
