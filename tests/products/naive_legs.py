"""A leg's dates and coupons, one at a time, as the manual states them. QuantLib gives holidays and day counts."""

import math
from datetime import timedelta
from itertools import pairwise

import numpy as np
import QuantLib as ql

from tests.market.quantlib_twin import CALENDARS, DAY_COUNTS, ROLLS, ql_date

INDICES = {
    "EUR-EURIBOR-1M": ql.Euribor1M(), "EUR-EURIBOR-3M": ql.Euribor3M(), "EUR-EURIBOR-6M": ql.Euribor6M(),
    "EUR-ESTR": ql.Estr(),
}  # fmt: skip
TARGET = CALENDARS["TARGET"]


def counted(anchor, frequency, count, roll_day):
    if frequency.endswith("D"):
        day = anchor + count * int(frequency[:-1])
    else:
        day = anchor + ql.Period(count * int(frequency[:-1]), ql.Months)
    third_wednesday = ql.Date.nthWeekday(3, ql.Wednesday, day.month(), day.year())
    return {"eom": ql.Date.endOfMonth(day), "imm": third_wednesday}.get(roll_day, day)


def periods(row, frequency):
    """Return each period's rolled start and end, and whether it is a stub."""
    start, maturity, stub = ql_date(row["start"]), ql_date(row["maturity"]), row.get("stub", "short_front")
    first = ql_date(row.get("first_regular_date", row["start"]))
    last = ql_date(row.get("last_regular_date", row["maturity"]))
    anchor, far, step = (first, last, 1) if stub.endswith("back") else (last, first, -1)
    dates = []
    while step * ((day := counted(anchor, frequency, step * (len(dates) + 1), row.get("roll_day"))) - far) < 0:
        dates.append(day)
    if day != far and stub.startswith("long"):
        dates = dates[:-1]
    rolled = [
        (*(TARGET.adjust(each, ROLLS[row.get("roll", "modified_following")]) for each in (a, b)),
         b <= first or a >= last or (day != far and far in (a, b)))
        for a, b in pairwise(sorted({start, first, last, maturity, *dates}))
    ]  # fmt: skip
    return [each for each in rolled if each[0] < each[1]]


def coupons(row, growth, fixings):
    """Yield each payment date and coupon on a unit. `growth(index, fixing, start, end)` gives a rate not yet fixed."""
    name, spread, gearing = row["index"], row.get("spread", 0.0), row.get("gearing", 1.0)
    index = INDICES[name]
    years = DAY_COUNTS[row.get("float_day_count", "ACT/360")].yearFraction

    def rate(of, fixing):
        if (of, fixing.to_date()) in fixings:
            return fixings[of, fixing.to_date()]
        start = INDICES[of].valueDate(fixing)
        end = INDICES[of].maturityDate(start)
        return (growth(of, fixing, start, end) - 1) * 360 / (end - start)

    def fixed_before(day):
        return TARGET.advance(day, -row.get("fixing_lag", index.fixingDays()), ql.Days, ql.Preceding)

    for start, end, is_stub in periods(row, row["float_frequency"]):
        payment, length = TARGET.advance(end, row["payment_lag"], ql.Days).to_date(), years(start, end)
        if payment <= row["as_of"]:
            continue
        if isinstance(index, ql.OvernightIndex):
            coupon = (gearing * _overnight(row, start, end, lambda day: rate(name, day)) + spread) * length
        elif row.get("compounding") or row.get("averaging"):
            edges = sorted({start, end, *(a for a, _, _ in periods(row, name[-2:]) if start < a < end)})
            parts = [(rate(name, fixed_before(a)), years(a, b)) for a, b in pairwise(edges)]
            coupon = _resets(row.get("compounding"), parts, spread, length)
        else:
            fixing = fixed_before(end if row.get("in_arrears") else start)
            names = row["stub_indices"].split("|") if is_stub and row.get("stub_indices") else [name]
            rates, ends = [rate(each, fixing) for each in names], [INDICES[each].maturityDate(start) for each in names]
            share = (end - ends[0]) / (ends[1] - ends[0]) if len(names) > 1 else 0.0
            coupon = (gearing * (rates[0] + share * (rates[-1] - rates[0])) + spread) * length
        yield payment, np.clip(coupon, row.get("floor_rate", -1) * length, row.get("cap_rate", 1) * length)


def _overnight(row, start, end, rate):
    days = list(TARGET.businessDayList(start, end))
    observed = [TARGET.advance(day, -row.get("lookback_days", 0), ql.Days) for day in days]
    weights = [(b - a) / 360 for a, b in pairwise(observed if row.get("observation_shift") else days)]
    last = max(len(weights) - 1 - row.get("lockout_days", 0), 0)
    interest = [rate(observed[min(n, last)]) * weight for n, weight in enumerate(weights)]
    return (sum(interest) if row.get("averaging") else math.prod(1 + each for each in interest) - 1) / sum(weights)


def _resets(compounding, parts, spread, length):
    if compounding == "straight":
        return math.prod(1 + (rate + spread) * weight for rate, weight in parts) - 1
    if compounding == "spread_exclusive":
        return math.prod(1 + rate * weight for rate, weight in parts) - 1 + spread * length
    total = 0.0
    for rate, weight in parts:
        total = total + ((rate + spread) * weight + total * rate * weight if compounding else rate * weight)
    return total if compounding else total + spread * length


def random_dates(rng, as_of, frequency):
    """Return the schedule columns of a leg of up to four years, which may have begun."""
    start = as_of + timedelta(rng.randint(-300, 200))
    row = {"start": start, "maturity": start + timedelta(rng.randint(200, 1400))}
    row |= {"stub": rng.choice(["short_front", "long_front", "short_back", "long_back"])}
    row |= {"roll": rng.choice(["modified_following", "following", "preceding"]), "payment_lag": rng.choice([0, 2])}
    if frequency.endswith("M") and rng.random() < 0.4:
        row["roll_day"] = rng.choice(["eom", "imm"])
    if rng.random() < 0.3:
        row["first_regular_date"] = start + timedelta(rng.randint(0, 70))
    if rng.random() < 0.3:
        row["last_regular_date"] = row["maturity"] - timedelta(rng.randint(0, 70))
    return row
