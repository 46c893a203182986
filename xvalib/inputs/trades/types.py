"""Each type of trade: the columns that it reads, and its reader. A reader reports faults on its row."""

from functools import partial

from xvalib.inputs.text.cells import parse_currency
from xvalib.inputs.text.rows import Row
from xvalib.inputs.trades import columns, legs
from xvalib.inputs.trades.columns import BREAK_COLUMNS, PRICE_COLUMNS, SIGN_HINT, TradeType
from xvalib.inputs.trades.exotics import with_exotics
from xvalib.inputs.trades.forwards import FORWARD_TYPES
from xvalib.inputs.trades.legs import BOUND_COLUMNS, DATE_COLUMNS, FLOATING_COLUMNS, LEG_COLUMNS, SCHEDULE_COLUMNS
from xvalib.inputs.trades.options import EXERCISABLE_TYPES, EXERCISES, OPTION_COLUMNS
from xvalib.inputs.trades.scripts import SCRIPT_TYPES
from xvalib.market.dates import Tenor
from xvalib.market.indices import Index
from xvalib.products.bond import Bond, CashFlow
from xvalib.products.breaks import BREAK_COLUMN
from xvalib.products.cap_floor import Cap, Collar, Floor
from xvalib.products.cds import CreditDefaultSwap
from xvalib.products.equity import EquityForward
from xvalib.products.equity_swap import EquitySwap
from xvalib.products.fra import Fra
from xvalib.products.fx import FxForward, FxOption, FxSwap, NonDeliverableForward
from xvalib.products.legs import LegTerms
from xvalib.products.parts import Leg, Payment
from xvalib.products.resets import RESET_COLUMN
from xvalib.products.swap import BasisSwap, CrossCurrencySwap, SingleLeg
from xvalib.products.trade import Trade

_QUARTER = Tenor(3)
_CDS_CONVENTIONS = Index("CDS", ("WEEKENDS",), "ACT/360", "ACT/360", _QUARTER, roll="following")
_LONGEST_FX_LAG = 10  # business days


def _basis_swap(row: Row) -> Trade:
    sign, terms = columns.holder_sign(row), legs.leg_terms(row, floats=True)
    index = legs.read_index(row, "index2", terms.currency, terms.conventions)
    second = legs.with_date_columns(row, terms._replace(conventions=index, suffix="2"))
    pair = legs.floating_leg(row, terms, sign), legs.floating_leg(row, second, -sign)
    return BasisSwap(pair, columns.break_clause(row))


def _xccy_swap(row: Row) -> Trade:
    sign, resetting = columns.receiver_sign(row), row.choice(RESET_COLUMN, ("none", "1", "2"), "none")
    terms, first = _xccy_leg(row, sign, "", None, resetting == "1")
    _, second = _xccy_leg(row, -sign, "2", terms, resetting == "2")
    if first.currency and first.currency == second.currency:
        row.fail("currency2", f"both legs are in {first.currency}")
    lag = row.business_days("fx_fixing_lag", CrossCurrencySwap.fx_fixing_lag, _LONGEST_FX_LAG)
    if resetting == "none":
        row.refuse(["fx_fixing_lag"], f"has no effect without a {RESET_COLUMN}")
    else:
        row.refuse([BREAK_COLUMN], "is not supported on a swap with a resetting leg")
    side, clause = {"1": 0, "2": 1}.get(resetting), columns.break_clause(row)
    return CrossCurrencySwap((first, second), clause, side, lag, f"notional{'2' * (side == 1)}" in row)


def _xccy_leg(row: Row, sign: float, suffix: str, dates_of: LegTerms | None, resets: bool) -> tuple[LegTerms, Leg]:
    if resets:
        row.refuse(["notional_steps" + suffix], "does not apply to a resetting leg, which follows the other's steps")
        row.refuse((column + suffix for column in BOUND_COLUMNS), "is not supported on a resetting leg")
    return legs.fixed_or_floating_leg(row, sign, suffix, dates_of, 1.0 if resets else None)


def _leg(row: Row) -> Trade:
    _, leg = legs.fixed_or_floating_leg(row, columns.holder_sign(row))
    exchange = row.choice("exchange", ("none", "end", "both"), "none")
    return SingleLeg((leg._replace(exchange=exchange),), columns.break_clause(row))


def _bond(row: Row) -> Trade:
    _, leg = legs.fixed_or_floating_leg(row, columns.holder_sign(row))
    row.choice("exchange", ("end",), "end")
    return Bond((leg._replace(exchange="end", issuer=row.cells.get("underlying", "")),))


def _cash_flow(row: Row) -> Trade:
    amount = columns.holder_sign(row) * row.positive("notional", SIGN_HINT)
    return CashFlow(Payment(row.read("currency", parse_currency, ""), amount, row.day("payment_date")))


def _fra(row: Row) -> Trade:
    sign, terms = -columns.receiver_sign(row), legs.leg_terms(row, floats=True)
    return Fra((terms.floating(sign),), row.rate("fixed_rate"))


def _capped_leg(row: Row, bought: float) -> Leg:
    """Return the floating leg of a cap or a floor, with minus the strike as its spread."""
    terms = legs.leg_terms(row, floats=True)
    leg = legs.floating_leg(row, terms, bought, _QUARTER if terms.conventions.is_overnight else None)
    legs.require_one_fixing(row, leg, "compounding" if leg.coupon.compounding else "averaging")
    return leg._replace(rate=-row.rate("strike"))


def _cap_or_floor(kind: type[Cap] | type[Floor], row: Row) -> Trade:
    return kind((_capped_leg(row, columns.buyer_sign(row)),))


def _collar(row: Row) -> Trade:
    cap = _capped_leg(row, columns.holder_sign(row))
    floor = cap._replace(notional=-cap.notional, rate=-row.rate("strike2"))
    if floor.rate < cap.rate:
        row.note("a collar's strike is its cap's and strike2 its floor's, but here the floor is the higher")
    return Collar((cap, floor))


def _cds(row: Row) -> Trade:
    bought, name = columns.buyer_sign(row), row.text("underlying")
    terms = legs.leg_terms(row, floats=False, conventions=_CDS_CONVENTIONS)
    if (leg := legs.fixed_leg(row, terms, bought)).rate < 0.0:
        row.fail("fixed_rate", f"must not be negative, and is {row.cells['fixed_rate']}{SIGN_HINT}")
    return CreditDefaultSwap((leg,), name, row.flag("include_last_day"))


def _fx_forward(row: Row) -> Trade:
    terms = columns.price_terms(row, "notional")
    return FxForward(columns.pair(row), *terms, columns.break_clause(row))


def _fx_swap(row: Row) -> Trade:
    terms, start = columns.price_terms(row, "notional"), row.day("start")
    if row.ok and terms[2] <= start:
        row.fail("maturity", f"{terms[2]} is not after the start, {start}")
    if row.ok and terms[3] != terms[2]:
        row.fail("payment_date", "an fx_swap exchanges its currencies on its start and its maturity. Leave it blank")
    return FxSwap(columns.pair(row), *terms, start, row.positive("near_strike"), columns.break_clause(row))


def _ndf(row: Row) -> Trade:
    terms = columns.price_terms(row, "notional")
    return NonDeliverableForward(columns.pair(row), *terms)


def _fx_option(row: Row) -> Trade:
    terms, sign = columns.price_terms(row, "notional"), columns.call_sign(row)
    if (style := row.choice("exercise", EXERCISES, "european")) in EXERCISES[1:]:
        row.fail("exercise", f"an fx_option cannot be {style}, only european")
    return FxOption(columns.pair(row), *terms, sign)


def _one_equity(row: Row) -> str:
    """Return the row's equity; empty if it is at fault."""
    if "|" in (name := row.text("underlying")):
        row.fail("underlying", "only an equity_option may be on an average. Enter a forward on each equity")
    return "" if "|" in name else name


def _equity_forward(row: Row) -> Trade:
    terms = columns.price_terms(row, "quantity", may_be_free=True)
    return EquityForward(_one_equity(row), *terms)


def _equity_swap(row: Row) -> Trade:
    sign, resets = columns.holder_sign(row), "notional" not in row
    terms = legs.leg_terms(row, floats=True, usual_notional=1.0, usual_currency="")
    leg = legs.floating_leg(row, terms._replace(currency=terms.conventions.currency), -sign)
    if resets:
        row.refuse(("notional_steps", *BOUND_COLUMNS), "needs a notional, in place of one that follows the shares")
    row.refuse_percent("strike")
    is_total = row.choice("return_type", ("price", "total"), "price") == "total"
    quantity, price = sign * row.positive("quantity", SIGN_HINT), row.positive("strike") if "strike" in row else None
    return EquitySwap((leg,), _one_equity(row), quantity, is_total, price, resets)


def _second(names: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(name + "2" for name in names)


_FLOATING_LEG = (*SCHEDULE_COLUMNS, "notional_steps", *FLOATING_COLUMNS)
_CAP_COLUMNS = (*SCHEDULE_COLUMNS, "notional_steps", *legs.INDEX_COLUMNS, *legs.COUPON_COLUMNS, "strike")
_FORWARD_COLUMNS = ("notional", *PRICE_COLUMNS)
_XCCY_COLUMNS = (*LEG_COLUMNS, *_second(LEG_COLUMNS), RESET_COLUMN, "fx_fixing_lag", *BREAK_COLUMNS)
_OTHER_TYPES = {
    BasisSwap.type: TradeType(_basis_swap, (*_FLOATING_LEG, *_second(DATE_COLUMNS + FLOATING_COLUMNS), *BREAK_COLUMNS)),
    Bond.type: TradeType(_bond, (*LEG_COLUMNS, "exchange", "underlying")),
    Cap.type: TradeType(partial(_cap_or_floor, Cap), _CAP_COLUMNS),
    CashFlow.type: TradeType(_cash_flow, ("currency", "notional", "payment_date")),
    Collar.type: TradeType(_collar, (*_CAP_COLUMNS, "strike2")),
    CreditDefaultSwap.type: TradeType(
        _cds, ("underlying", *SCHEDULE_COLUMNS, *legs.PREMIUM_LEG_COLUMNS, "include_last_day")
    ),
    CrossCurrencySwap.type: TradeType(_xccy_swap, _XCCY_COLUMNS),
    EquityForward.type: TradeType(_equity_forward, ("quantity", *PRICE_COLUMNS)),
    EquitySwap.type: TradeType(_equity_swap, (*_FLOATING_LEG, "underlying", "quantity", "strike", "return_type")),
    Floor.type: TradeType(partial(_cap_or_floor, Floor), _CAP_COLUMNS),
    Fra.type: TradeType(_fra, ("currency", "notional", "start", "maturity", "fixed_rate", "index", "calendar", "roll")),
    FxForward.type: TradeType(_fx_forward, (*_FORWARD_COLUMNS, *BREAK_COLUMNS)),
    FxOption.type: TradeType(_fx_option, ("notional", *OPTION_COLUMNS)),
    FxSwap.type: TradeType(_fx_swap, (*_FORWARD_COLUMNS, "start", "near_strike", *BREAK_COLUMNS)),
    NonDeliverableForward.type: TradeType(_ndf, _FORWARD_COLUMNS),
    SingleLeg.type: TradeType(_leg, (*LEG_COLUMNS, "exchange", *BREAK_COLUMNS)),
}
TRADE_TYPES = dict(sorted((with_exotics(_OTHER_TYPES | EXERCISABLE_TYPES) | FORWARD_TYPES | SCRIPT_TYPES).items()))
OPTION_TYPES = ("cap", "floor", "swaption", "fx_option", "equity_option", "commodity_option")  # which take a premium
