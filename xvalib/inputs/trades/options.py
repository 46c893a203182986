"""The readers of swaps and of the trades that may have early exercise."""

from xvalib.inputs.text.cells import split_list
from xvalib.inputs.text.rows import Row
from xvalib.inputs.trades import columns, legs
from xvalib.inputs.trades.columns import BREAK_COLUMNS, PRICE_COLUMNS, TradeType
from xvalib.inputs.trades.legs import BOUND_COLUMNS, LEG_COLUMNS
from xvalib.market.day_counts import NEEDS_MATURITY
from xvalib.products.equity import EquityOption
from xvalib.products.legs import LegTerms
from xvalib.products.parts import Leg
from xvalib.products.swap import InterestRateSwap
from xvalib.products.swaption import CallableSwap, Swaption
from xvalib.products.trade import Trade

EXERCISES = ("european", "bermudan", "american")
OPTION_COLUMNS = (*PRICE_COLUMNS, "option_type", "exercise")


def swap_legs(row: Row, terms: LegTerms, sign: float) -> tuple[Leg, Leg]:
    """Return the fixed leg, which is received if `sign` is 1, and the floating one."""
    return legs.fixed_leg(row, terms, sign), legs.floating_leg(row, terms, -sign)


def _swap(row: Row) -> Trade:
    sign, terms = columns.receiver_sign(row), legs.leg_terms(row, floats=True)
    pair, clause = swap_legs(row, terms, sign), columns.break_clause(row)
    if "callable" in row and (holder := row.choice("callable", ("none", "bank", "counterparty"))) != "none":
        dates = columns.exercise_dates(row, terms.maturity)
        return CallableSwap(pair, clause, 1.0 if holder == "bank" else -1.0, dates)
    if "exercise_dates" in row:
        row.fail("exercise_dates", "has no effect unless callable says who may cancel: bank or counterparty")
    return InterestRateSwap(pair, clause)


def _swaption(row: Row) -> Trade:
    bought, terms = columns.buyer_sign(row), legs.leg_terms(row, floats=True)
    entered = swap_legs(row, terms, columns.receiver_sign(row, "option_type"))
    style = row.choice("exercise", EXERCISES, "european")
    physical = row.choice("settlement", ("physical", "cash"), "physical") == "physical"
    if len(dates := columns.exercise_dates(row, terms.maturity)) > 1 and style == "european":
        row.fail("exercise_dates", f"a european swaption has one, not {len(dates)}. Is its exercise bermudan?")
    row.refuse(BOUND_COLUMNS, "is not supported on a swaption")
    if style == "american":
        if row.ok and len(dates) != 2:
            row.fail("exercise_dates", f"an american swaption has two, its window's first and last, not {len(dates)}")
        for leg, column in zip(entered, ("fixed_day_count", "float_day_count"), strict=True):
            if leg.day_count == NEEDS_MATURITY:
                row.fail(column, f"{leg.day_count} is not supported on an american swaption")
    if physical:
        row.refuse(["cash_method"], "has no effect unless the settlement is cash")
    if par_yield := row.choice("cash_method", ("swap_value", "par_yield"), "swap_value") == "par_yield":
        _check_par_yield(row, entered[0], style)
    return Swaption(entered, bought, dates, physical, style == "american", par_yield)


def _check_par_yield(row: Row, fixed: Leg, style: str) -> None:
    if style in EXERCISES[1:]:
        row.fail("cash_method", f"par_yield applies only to a european swaption, and this one is {style}")
    row.refuse(("notional_steps", "fixed_rate_steps", "fixed_dates"), "cannot go with a par_yield settlement")
    if row.ok and (fixed.coupon.annual or not fixed.rule.frequency):
        row.fail("cash_method", "par_yield needs a fixed leg of simple coupons at a regular frequency")


def _equity_option(row: Row) -> Trade:
    terms, sign = columns.price_terms(row, "quantity"), columns.call_sign(row)
    style, maturity = row.choice("exercise", EXERCISES, "european"), terms[2]
    listed = style == "bermudan" or (style == "european" and "exercise_dates" in row)
    dates = columns.exercise_dates(row, maturity) if listed else ()
    if style == "american":
        row.refuse(["exercise_dates"], "does not apply to american exercise")
    if row.ok and style == "european" and dates not in ((), (maturity,)):
        row.fail("exercise_dates", f"a european option has only its maturity, {maturity}. Is its exercise bermudan?")
    names: tuple[str, ...] = row.read("underlying", _parse_names, ())
    basket = names if "|" in row.cells.get("underlying", "") else ()
    return EquityOption(next(iter(names), ""), *terms, sign, style, dates, basket)


def _parse_names(text: str) -> tuple[str, ...]:
    if not (names := split_list(text)):
        raise ValueError("lists no equity")
    if repeated := sorted(name for name in names if names.count(name) > 1):
        raise ValueError(f'lists "{repeated[0]}" twice. An average has equal weights')
    return tuple(names)


_SWAPTION_COLUMNS = ("option_type", "exercise", "exercise_dates", "settlement", "cash_method")
EXERCISABLE_TYPES = {
    EquityOption.type: TradeType(_equity_option, ("quantity", *OPTION_COLUMNS, "exercise_dates")),
    InterestRateSwap.type: TradeType(_swap, (*LEG_COLUMNS, *BREAK_COLUMNS, "callable", "exercise_dates")),
    Swaption.type: TradeType(_swaption, (*LEG_COLUMNS, *_SWAPTION_COLUMNS)),
}
