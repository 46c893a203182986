"""The columns and readers of trades on an inflation index or a commodity."""

from datetime import date

from xvalib.inputs.text.cells import parse_calendars, parse_currency, parse_frequency, parse_months
from xvalib.inputs.text.rows import Row
from xvalib.inputs.trades import columns
from xvalib.inputs.trades.columns import PRICE_COLUMNS, SIGN_HINT, TradeType
from xvalib.market.calendars import ROLLS
from xvalib.market.dates import Tenor
from xvalib.market.forwards import USUAL_ROLL
from xvalib.market.schedules import ScheduleRule
from xvalib.products.commodity import CommodityForward, CommodityOption, CommoditySwap
from xvalib.products.inflation import InflationSwap
from xvalib.products.trade import Trade

_SCHEDULE = ("start", "maturity", "calendar", "roll", "payment_lag")
_INFLATION = ("inflation_type", "index_lag", "interpolation", "base_index")


def _schedule(row: Row, frequency: Tenor) -> tuple[date, date, ScheduleRule]:
    was_ok, row.ok = row.ok, True
    start, maturity = row.day("start"), row.day("maturity")
    if row.ok and maturity <= start:
        row.fail("maturity", f"{maturity} is not after the start, {start}")
    row.ok &= was_ok
    calendar, roll = row.read("calendar", parse_calendars, (), USUAL_ROLL[0]), row.choice("roll", ROLLS, USUAL_ROLL[1])
    return start, maturity, ScheduleRule(frequency, calendar, roll, row.business_days("payment_lag", 0))


def _inflation_swap(row: Row) -> Trade:
    size = columns.receiver_sign(row) * row.positive("notional", SIGN_HINT)
    is_yearly = row.choice("inflation_type", ("zero_coupon", "year_on_year"), "zero_coupon") == "year_on_year"
    start, maturity, rule = _schedule(row, Tenor(12 * is_yearly))
    if (rate := row.rate("fixed_rate")) <= -1.0:
        row.fail("fixed_rate", "a rate of -100% or less cannot compound")
    return InflationSwap(
        row.text("index"), row.read("currency", parse_currency, ""), size, start, maturity, rate, rule,
        row.read("index_lag", parse_months, InflationSwap.lag, InflationSwap.lag),
        row.choice("interpolation", ("flat", "linear"), "flat") == "linear",
        row.positive("base_index") if "base_index" in row else None,
    )  # fmt: skip


def _forward_terms(row: Row, *, may_be_free: bool) -> tuple[str, float, float, date, date, date]:
    quantity, strike, maturity, payment = columns.price_terms(row, "quantity", may_be_free=may_be_free)
    if (contract := row.day("contract_date", maturity)) < maturity and row.ok:
        row.fail("contract_date", f"{contract} is before the maturity, {maturity}")
    return row.text("underlying"), quantity, strike, maturity, payment, contract


def _commodity_forward(row: Row) -> Trade:
    return CommodityForward(*_forward_terms(row, may_be_free=True))


def _commodity_option(row: Row) -> Trade:
    if row.choice("exercise", ("european", "bermudan", "american"), "european") not in ("european", ""):
        row.fail("exercise", "a commodity_option can only be european")
    return CommodityOption(*_forward_terms(row, may_be_free=False), columns.call_sign(row))


def _commodity_swap(row: Row) -> Trade:
    quantity = columns.buyer_sign(row) * row.positive("quantity", SIGN_HINT)
    row.refuse_percent("strike")
    start, maturity, rule = _schedule(row, row.read("float_frequency", parse_frequency, Tenor(1), Tenor(1)))
    return CommoditySwap(row.text("underlying"), quantity, row.not_negative("strike"), maturity, start, rule)


_FORWARD = ("quantity", *PRICE_COLUMNS, "contract_date")
FORWARD_TYPES = {
    CommodityForward.type: TradeType(_commodity_forward, _FORWARD),
    CommodityOption.type: TradeType(_commodity_option, (*_FORWARD, "option_type", "exercise")),
    CommoditySwap.type: TradeType(_commodity_swap, ("underlying", "quantity", "strike", "float_frequency", *_SCHEDULE)),
    InflationSwap.type: TradeType(
        _inflation_swap, ("currency", "notional", "fixed_rate", "index", *_SCHEDULE, *_INFLATION)
    ),
}
