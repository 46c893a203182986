"""The readers of barrier, digital, touch and Asian options, and of target redemption forwards."""

from collections.abc import Callable
from datetime import date
from functools import partial

from xvalib.inputs.text.rows import Row
from xvalib.inputs.trades import columns
from xvalib.inputs.trades.columns import SIGN_HINT, TradeType
from xvalib.inputs.trades.options import EXERCISES
from xvalib.products.exotics import ExoticEquityOption, ExoticFxOption, ExoticTerms, FxTarf
from xvalib.products.trade import Trade

_BARRIER_COLUMNS = ("barrier", "barrier_type", "barrier_dates", "rebate")
_EXOTIC_COLUMNS = (*_BARRIER_COLUMNS, "payoff", "payout", "fixing_dates")
_TARF_COLUMNS = ("underlying", "notional", "strike", "option_type", "maturity", "fixing_dates", "target", "leverage")
_BARRIER_TYPES = ("up_out", "up_in", "down_out", "down_in")


def with_exotics(types: dict[str, TradeType]) -> dict[str, TradeType]:
    """Return the types with further columns for the FX and equity options, and with the TaRF."""
    options = {
        name: TradeType(partial(_option, types[name].read, size), (*types[name].columns, *_EXOTIC_COLUMNS))
        for name, size in ((ExoticFxOption.type, "notional"), (ExoticEquityOption.type, "quantity"))
    }
    return types | options | {FxTarf.type: TradeType(_tarf, (*_TARF_COLUMNS, "accumulated", "last_payment"))}


def _option(plain: Callable[[Row], Trade], size_column: str, row: Row) -> Trade:
    kind = row.choice("payoff", ("vanilla", "digital", "touch"), "vanilla")
    if kind == "vanilla" and not any(column in row for column in _EXOTIC_COLUMNS if column != "payoff"):
        return plain(row)
    maturity = row.day("maturity")
    if (payment := row.day("payment_date", maturity)) < maturity and row.ok:
        row.fail("payment_date", f"{payment} is before the maturity, {maturity}")
    terms, size = _terms(row, kind, maturity), 1.0
    if kind == "vanilla":
        size = row.positive(size_column, SIGN_HINT)
    elif kind:
        row.refuse([size_column], f"does not apply to a {kind}, whose size is its payout")
    if kind == "touch":
        row.refuse(("strike", "option_type", "fixing_dates"), "does not apply to a touch")
    strike, sign = (terms.barrier, 1.0) if kind == "touch" else (row.positive("strike"), columns.call_sign(row))
    row.refuse_percent("strike", "barrier")
    if (style := row.choice("exercise", EXERCISES, "european")) in EXERCISES[1:]:
        row.fail("exercise", f"an option with a barrier, a payout or fixing_dates cannot be {style}, only european")
    shared = columns.buyer_sign(row) * size, strike, maturity, payment, sign
    if size_column == "notional":
        return ExoticFxOption(columns.pair(row), *shared, terms)
    row.refuse(["exercise_dates"], "does not apply to an option with a barrier, a payout or fixing_dates")
    if "|" in (name := row.text("underlying")):
        row.fail("underlying", "an option with a barrier, a payout or fixing_dates is on one equity. Write a script")
    return ExoticEquityOption("" if "|" in name else name, *shared, exotic=terms)


def _terms(row: Row, kind: str, maturity: date) -> ExoticTerms:
    if kind == "vanilla":
        row.refuse(["payout"], "has no effect unless the payoff is digital or touch")
    payout = row.positive("payout", SIGN_HINT) if kind in ("digital", "touch") else 0.0
    terms = ExoticTerms(kind, payout, fixing_dates=_dates_by(row, "fixing_dates", maturity))
    if kind != "touch" and "barrier" not in row and "barrier_type" not in row:
        row.refuse(_BARRIER_COLUMNS[2:], "has no effect without a barrier")
        return terms
    if kind != "touch" and terms.fixing_dates and "barrier_dates" not in row:
        row.fail("barrier", "cannot be watched continuously on an option with fixing_dates. List its barrier_dates")
    return terms._replace(
        barrier=row.positive("barrier"), barrier_type=row.choice("barrier_type", _BARRIER_TYPES),
        barrier_dates=_dates_by(row, "barrier_dates", maturity), rebate=row.not_negative("rebate", 0.0),
    )  # fmt: skip


def _dates_by(row: Row, column: str, maturity: date) -> tuple[date, ...]:
    """Return the dates that a cell lists, if any. None may be after the maturity."""
    dates = columns.listed_dates(row, column) if column in row else ()
    if row.ok and (late := [day for day in dates if day > maturity]):
        row.fail(column, f"{late[0]} is after the maturity, {maturity}")
    return dates


def _tarf(row: Row) -> Trade:
    quantity, dates = (
        columns.buyer_sign(row) * row.positive("notional", SIGN_HINT),
        columns.listed_dates(row, "fixing_dates"),
    )
    last, strike, target = dates[-1] if dates else row.table.as_of, row.positive("strike"), row.positive("target")
    if (maturity := row.day("maturity", last)) != last and row.ok:
        row.fail("maturity", f"{maturity} is not the last of the fixing_dates, {last}. Leave it blank")
    row.refuse_percent("strike", "target", "accumulated")
    if row.ok and target > strike * len(dates):
        row.note("a target is in units of the rate, and these exceed the strike on every fixing", f"{target:g}")
    leverage, accumulated = row.not_negative("leverage", 1.0), row.not_negative("accumulated", 0.0)
    rule = row.choice("last_payment", ("full", "exact", "none"), "full")
    terms = columns.call_sign(row), dates, target, leverage, accumulated, rule
    return FxTarf(columns.pair(row), quantity, strike, last, last, *terms)
