"""An option on one equity or on the mean price of several, settled in cash."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from xvalib.inputs.text.cells import split_list
from xvalib.inputs.text.tables import Row
from xvalib.products.book import Average
from xvalib.products.exercise_dates import dates_ahead, note, read_exercise_dates
from xvalib.products.parts import EquityExercise, Part
from xvalib.products.reference_data import ReferenceData
from xvalib.products.underlyings import (
    EXERCISES,
    OPTION_COLUMNS,
    Deal,
    cash_option,
    find_equity,
    live_equity,
    read_deal,
    read_option_sign,
)

COLUMNS = ("quantity", *OPTION_COLUMNS, "exercise_dates")


def read(row: Row, data: ReferenceData) -> Sequence[Part]:
    deal, sign = read_deal(row, "quantity"), read_option_sign(row)
    style = row.choice("exercise", EXERCISES, "european")
    dates = _read_dates(row, style, deal.maturity)
    if style == "european" and "|" not in row.cells.get("underlying", ""):
        equity = live_equity(row, deal, data)
        return cash_option(row, deal, sign, equity, data) if equity else []
    names: list[str] = row.read("underlying", _parse_names, [])
    if row.ok and deal.payment != deal.maturity:
        row.refuse(["payment_date"], "an option with early exercise, or on an average, pays on the day of exercise")
    if (row.ok and deal.maturity <= data.as_of) or not (currency := _currency(row, names, data)):
        return []
    times = _times(row, style, dates, deal, data)
    return [EquityExercise(currency, deal.quantity, times, Average(tuple(names), sign, deal.strike))]


def _read_dates(row: Row, style: str, maturity: date) -> list[date]:
    if style == "american":
        row.refuse(["exercise_dates"], "does not apply to american exercise")
    if style != "bermudan" and (style != "european" or "exercise_dates" not in row):
        return [maturity]
    dates = read_exercise_dates(row, maturity)
    if row.ok and style == "european" and dates != [maturity]:
        row.fail("exercise_dates", f"a european option has only its maturity, {maturity}. Is its exercise bermudan?")
    return dates


def _parse_names(text: str) -> list[str]:
    if not (names := sorted(split_list(text))):
        raise ValueError("lists no equity")
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ValueError(f'lists "{repeated[0]}" twice. An average has equal weights')
    return names


def _currency(row: Row, names: list[str], data: ReferenceData) -> str | None:
    """That of all the equities; None if the row is at fault."""
    priced = {equity.currency: name for name in names if (equity := find_equity(row, name, data))}
    if len(priced) > 1:
        listed = " and ".join(f"{name} is in {currency}" for currency, name in priced.items())
        row.fail("underlying", f"the equities of an average must share a currency, but {listed}")
    return next(iter(priced)) if row.ok else None


def _times(row: Row, style: str, dates: list[date], deal: Deal, data: ReferenceData) -> np.ndarray:
    if style == "american":
        steps = data.sources.early_exercise.american_steps
        return (deal.maturity - data.as_of).days * np.arange(1, steps + 1) / steps
    if dates[-1] < deal.maturity:
        note(row, "a bermudan equity option may also be exercised at its maturity, which exercise_dates leaves out")
        dates = [*dates, deal.maturity]
    return np.array([(day - data.as_of).days for day in dates_ahead(row, dates)], dtype=np.float64)
