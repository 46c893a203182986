"""Each type of trade: the columns that it reads, and its reader. A reader reports faults on its row."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from xvalib.inputs.text.cells import is_pair, split_list
from xvalib.inputs.text.rows import Row
from xvalib.inputs.trades import columns
from xvalib.inputs.trades.columns import FIXED_COLUMNS, FLOATING_COLUMNS, LEG_COLUMNS, PRICE_COLUMNS, SCHEDULE_COLUMNS
from xvalib.market.indices import Index
from xvalib.products.breaks import BREAK_COLUMN
from xvalib.products.cap_floor import Cap, Floor
from xvalib.products.cds import CreditDefaultSwap
from xvalib.products.equity import EquityForward, EquityOption
from xvalib.products.fra import Fra
from xvalib.products.fx import FxForward, FxOption
from xvalib.products.legs import LegTerms
from xvalib.products.parts import Leg
from xvalib.products.resets import RESET_COLUMN
from xvalib.products.swap import CrossCurrencySwap, InterestRateSwap
from xvalib.products.swaption import Swaption
from xvalib.products.trade import Trade

_EXERCISES = ("european", "bermudan", "american")
_CDS_CONVENTIONS = Index("CDS", "WEEKENDS", "ACT/360", "ACT/360", fixed_months=3)
_LONGEST_FX_LAG = 10  # business days


class TradeType(NamedTuple):
    read: Callable[[Row], Trade]
    columns: tuple[str, ...]  # beside those of every trade. Any other filled cell is an error


def _swap_legs(row: Row, terms: LegTerms, sign: float) -> tuple[Leg, Leg]:
    return columns.fixed_leg(row, terms, sign), columns.floating_leg(row, terms, -sign)


def _swap(row: Row) -> Trade:
    sign, terms = columns.receiver_sign(row), columns.leg_terms(row, floats=True)
    return InterestRateSwap(_swap_legs(row, terms, sign), columns.break_date(row))


def _xccy_swap(row: Row) -> Trade:
    sign, resetting = columns.receiver_sign(row), row.choice(RESET_COLUMN, ("none", "1", "2"), "none")
    terms, first = _xccy_leg(row, sign, "", None, resetting == "1")
    _, second = _xccy_leg(row, -sign, "2", terms, resetting == "2")
    if first.currency and first.currency == second.currency:
        row.fail("currency2", f"both legs are in {first.currency}")
    lag = columns.business_days(row, "fx_fixing_lag", CrossCurrencySwap.fx_fixing_lag, _LONGEST_FX_LAG)
    if resetting == "none":
        row.refuse(["fx_fixing_lag"], f"has no effect without a {RESET_COLUMN}")
    else:
        row.refuse([BREAK_COLUMN], "is not supported on a swap with a resetting leg")
    side = {"1": 0, "2": 1}.get(resetting)
    return CrossCurrencySwap((first, second), columns.break_date(row), side, lag, f"notional{'2' * (side == 1)}" in row)


def _xccy_leg(row: Row, sign: float, suffix: str, dates_of: LegTerms | None, resets: bool) -> tuple[LegTerms, Leg]:
    coupon, size = row.one_of(("fixed_rate" + suffix, "index" + suffix)).removesuffix(suffix), 1.0 if resets else None
    terms = columns.leg_terms(row, floats=coupon == "index", suffix=suffix, dates_of=dates_of, usual_notional=size)
    if resets:
        row.refuse(["notional_steps" + suffix], "does not apply to a resetting leg, which follows the other's steps")
    if not coupon:
        return terms, terms.fixed(sign, math.nan)
    if coupon == "index":
        row.refuse((column + suffix for column in FIXED_COLUMNS), "does not apply to a floating leg")
        return terms, columns.floating_leg(row, terms, sign)
    row.refuse((column + suffix for column in FLOATING_COLUMNS), "does not apply to a fixed leg")
    return terms, columns.fixed_leg(row, terms, sign)


def _fra(row: Row) -> Trade:
    sign, terms = -columns.receiver_sign(row), columns.leg_terms(row, floats=True)
    return Fra((terms.floating(sign),), row.rate("fixed_rate"))


def _cap_or_floor(kind: type[Cap] | type[Floor], row: Row) -> Trade:
    bought, terms = columns.buyer_sign(row), columns.leg_terms(row, floats=True)
    return kind((replace(columns.floating_leg(row, terms, bought), rate=-row.rate("strike")),))


def _swaption(row: Row) -> Trade:
    bought, terms = columns.buyer_sign(row), columns.leg_terms(row, floats=True)
    legs = _swap_legs(row, terms, columns.receiver_sign(row, "option_type"))
    style = row.choice("exercise", _EXERCISES[:2], "european")
    physical = row.choice("settlement", ("physical", "cash"), "physical") == "physical"
    if len(dates := columns.exercise_dates(row, terms.maturity)) > 1 and style == "european":
        row.fail("exercise_dates", f"a european swaption has one, not {len(dates)}. Is its exercise bermudan?")
    return Swaption(legs, bought, dates, physical)


def _cds(row: Row) -> Trade:
    bought, name = columns.buyer_sign(row), row.text("underlying")
    terms = columns.leg_terms(row, floats=False, conventions=_CDS_CONVENTIONS, usual_roll="following")
    if (leg := columns.fixed_leg(row, terms, bought)).rate < 0.0:
        row.fail("fixed_rate", f"must not be negative, and is {row.cells['fixed_rate']}{columns.SIGN_HINT}")
    return CreditDefaultSwap((leg,), name)


def _pair(row: Row) -> str:
    """Return the row's currency pair; empty if it is at fault."""
    if (name := row.text("underlying")) and not is_pair(name):
        row.fail("underlying", f'"{name}" is not a currency pair such as USDEUR, which is EUR per USD')
    return name * is_pair(name)


def _call_sign(row: Row) -> float:
    return columns.sign_of(row, "option_type", "call", ("call", "put"))


def _fx_forward(row: Row) -> Trade:
    terms = columns.price_terms(row, "notional")
    return FxForward(_pair(row), *terms, columns.break_date(row))


def _fx_option(row: Row) -> Trade:
    terms, sign = columns.price_terms(row, "notional"), _call_sign(row)
    if (style := row.choice("exercise", _EXERCISES, "european")) in _EXERCISES[1:]:
        row.fail("exercise", f"an fx_option cannot be {style}, only european")
    return FxOption(_pair(row), *terms, sign)


def _equity_forward(row: Row) -> Trade:
    terms = columns.price_terms(row, "quantity", may_be_free=True)
    if "|" in (name := row.text("underlying")):
        row.fail("underlying", "only an equity_option may be on an average. Enter a forward on each equity")
    return EquityForward("" if "|" in name else name, *terms)


def _equity_option(row: Row) -> Trade:
    terms, sign = columns.price_terms(row, "quantity"), _call_sign(row)
    style, maturity = row.choice("exercise", _EXERCISES, "european"), terms[2]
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


_CAP_COLUMNS = (*SCHEDULE_COLUMNS, "notional_steps", "index", "float_frequency", "strike")
_OPTION_COLUMNS = (*PRICE_COLUMNS, "option_type", "exercise")
_XCCY_COLUMNS = (*LEG_COLUMNS, *(column + "2" for column in LEG_COLUMNS), RESET_COLUMN, "fx_fixing_lag", BREAK_COLUMN)
TRADE_TYPES = {
    Cap.type: TradeType(partial(_cap_or_floor, Cap), _CAP_COLUMNS),
    CreditDefaultSwap.type: TradeType(_cds, ("underlying", *SCHEDULE_COLUMNS, *FIXED_COLUMNS)),
    EquityForward.type: TradeType(_equity_forward, ("quantity", *PRICE_COLUMNS)),
    EquityOption.type: TradeType(_equity_option, ("quantity", *_OPTION_COLUMNS, "exercise_dates")),
    Floor.type: TradeType(partial(_cap_or_floor, Floor), _CAP_COLUMNS),
    Fra.type: TradeType(_fra, ("currency", "notional", "start", "maturity", "fixed_rate", "index", "calendar", "roll")),
    FxForward.type: TradeType(_fx_forward, ("notional", *PRICE_COLUMNS, BREAK_COLUMN)),
    FxOption.type: TradeType(_fx_option, ("notional", *_OPTION_COLUMNS)),
    InterestRateSwap.type: TradeType(_swap, (*LEG_COLUMNS, BREAK_COLUMN)),
    Swaption.type: TradeType(_swaption, (*LEG_COLUMNS, "option_type", "exercise", "exercise_dates", "settlement")),
    CrossCurrencySwap.type: TradeType(_xccy_swap, _XCCY_COLUMNS),
}
