"""A reader for each of ORE's trade types, which returns a trade's rows of the trades table: none if it has matured."""

from contextlib import suppress
from dataclasses import replace
from datetime import date, timedelta
from itertools import zip_longest

import numpy as np

from xvalib.inputs.ore.deals import OreTrade, direction, exercise_dates, is_long, refuse_unpaid_premiums
from xvalib.inputs.ore.elements import Node
from xvalib.inputs.ore.legs import OreLeg, exchanges, moves_notional, per_period, read_index, read_leg
from xvalib.inputs.ore.parsers import (
    one_of,
    parse_calendar,
    parse_day,
    parse_days,
    parse_flag,
    parse_fx_index,
    parse_positive,
    parse_real,
)
from xvalib.inputs.ore.pieces import Cells, Piece, cover_leg, cover_swap
from xvalib.inputs.ore.schedules import adjust
from xvalib.inputs.text.cells import parse_currency, parse_whole
from xvalib.market.calendars import as_dates, calendar_of


def swap(data: Node, deal: OreTrade) -> list[Cells]:
    legs = _read_legs(data, deal)
    data.expect("Settlement", str, "Physical", "the engine has no non-deliverable swaps")
    if all(leg.paid_by(deal.as_of) == len(leg.payments) for leg in legs):
        data.ignore("LegData")
        return []
    if len({leg.currency for leg in legs}) > 1:
        return _cross_currency(data, legs, deal)
    return _single_currency(data, legs, deal)


def _read_legs(data: Node, deal: OreTrade) -> list[OreLeg]:
    if not (nodes := data.all("LegData")):
        raise data.error("has no LegData")
    return [read_leg(node, deal.as_of) for node in nodes]


def _single_currency(data: Node, legs: list[OreLeg], deal: OreTrade) -> list[Cells]:
    """Return swap rows. A floating leg with no fixed one, as in a basis swap, is a swap at a fixed rate of 0."""
    for leg in legs:
        if moves_notional(leg):
            raise leg.node.need("Notionals").error("the engine exchanges notionals only between two currencies")
    floating, fixed = [leg for leg in legs if leg.index], [leg for leg in legs if not leg.index]
    if len(fixed) > len(floating):
        raise data.error("in one currency, the engine needs a floating leg for each fixed leg")
    rows = []
    for leg, other in zip_longest(floating, fixed):
        if other is None:
            covered = [each.frame() | {"fixed_rate": 0.0} | each.coupon() for each in cover_leg(leg, deal.as_of)]
        else:
            covered = cover_swap(leg, other, deal.as_of)
        rows += [{"type": "swap", "direction": "receiver" if leg.payer else "payer"} | row for row in covered]
    return rows


def _cross_currency(data: Node, legs: list[OreLeg], deal: OreTrade) -> list[Cells]:
    """Return a row for each pair of pieces. Where two meet, their exchanges cancel, or leave the amortisation."""
    if len(legs) != 2 or legs[0].payer == legs[1].payer:
        raise data.error("the engine's cross-currency swap has one leg paid and one received")
    legs = [leg.on_payment_dates() for leg in legs]
    for leg in legs:
        _check_exchanges(leg, deal)
    count = max(len(cover_leg(leg, deal.as_of)) for leg in legs)
    first, second = (cover_leg(leg, deal.as_of, count) for leg in legs)
    if len(first) != len(second):
        raise data.error("one leg needs more rows of the trades table than the other has periods left")
    rows = [
        {"type": "xccy_swap", "direction": "payer" if legs[0].payer else "receiver"}
        | one.frame()
        | one.coupon()
        | {column + "2": cell for column, cell in (other.frame() | other.coupon()).items()}
        for one, other in zip(first, second, strict=True)
    ]
    resetting = [(at, node) for at, leg in enumerate(legs) if (node := leg.node.need("Notionals").child("FXReset"))]
    for number, node in resetting:
        if len(rows) > 1 or len(resetting) > 1:
            raise node.error("the engine resets one leg, of a swap with level rates and regular periods")
        _reset(rows[0], node, number, (first[0], second[0]), deal)
    return rows


def _reset(row: Cells, node: Node, number: int, pieces: tuple[Piece, Piece], deal: OreTrade) -> None:
    own, other = pieces[number], pieces[1 - number].leg
    if (
        node.value("ForeignCurrency", str) != other.currency
        or (other.notionals != node.value("ForeignAmount", parse_real)).any()
    ):
        raise node.error("in the engine, a resetting leg follows the other leg's notional")
    if np.ptp(own.leg.notionals):
        raise node.error("a resetting leg has no notionals of its own after the first")
    calendar = own.leg.schedule.calendar
    node.expect("FixingCalendar", parse_calendar, calendar, "the engine counts fixing days on the leg's calendar")
    deal.fx_index = node.value("FXIndex", parse_fx_index)
    row |= {"resetting_leg": number + 1, "fx_fixing_lag": node.value("FixingDays", parse_whole, 2)}
    if own.first or not own.leg.node.items("Notionals", "Notional"):
        del row["notional" + "2" * number]  # the row's first period resets too


def _check_exchanges(leg: OreLeg, deal: OreTrade) -> None:
    at_start, at_end, in_between = exchanges(leg)
    node, today = leg.node.need("Notionals"), np.datetime64(deal.as_of)
    amortises = (np.diff(leg.notionals)[leg.dates[1:-1] > today] != 0.0).any()
    if not at_end or (not at_start and leg.dates[0] > today) or (amortises and not in_between):
        raise node.error("the engine's cross-currency swap exchanges every notional and every change in it")
    if (adjust(leg.dates, leg.payment_calendar, leg.payment_roll) != leg.dates)[leg.dates > today].any():
        raise node.error("the engine exchanges notionals on the accrual dates, and some of these are holidays")
    leg.node.expect("NotionalPaymentLag", parse_days, 0, "the engine exchanges notionals with no lag")


def forward_rate_agreement(data: Node, deal: OreTrade) -> list[Cells]:
    """Return the FRA's row. ORE rolls its end, but not its start."""
    start, end = data.value("StartDate", parse_day), data.value("EndDate", parse_day)
    if start <= deal.as_of:
        return []
    index = read_index(data, deal.as_of)
    row: Cells = {
        "type": "fra",
        "direction": "payer" if is_long(data) else "receiver",
        "currency": data.value("Currency", parse_currency),
        "notional": data.value("Notional", parse_positive),
        "start": start,
        "maturity": adjust(as_dates([end]), index.calendar, "modified_following")[0].item(),
        "roll": "unadjusted",
        "fixed_rate": data.value("Strike", parse_real),
        "index": index.name,
    }
    return [row]


def cap_floor(data: Node, deal: OreTrade) -> list[Cells]:
    """Return cap and floor rows. Whoever is long a collar has bought the cap and sold the floor."""
    leg, bought = read_leg(data.need("LegData"), deal.as_of), is_long(data)
    if leg.index is None or moves_notional(leg):
        raise leg.node.error("the engine's caps and floors are on a floating leg with no exchange of notional")
    refuse_unpaid_premiums(data, deal.as_of)
    if not (kinds := [name for name in ("Cap", "Floor") if data.items(name + "s", name)]):
        raise data.error("has no Caps and no Floors")
    rows = []
    for number, name in enumerate(kinds):
        strikes = replace(leg, rates=per_period(data, name, leg.dates) - leg.rates)
        side: Cells = {"type": name.lower(), "direction": direction(bought == (number == 0))}
        for piece in cover_leg(strikes, deal.as_of):
            terms = {"strike": piece.rate, "index": leg.index.name, "float_frequency": f"{piece.rule.frequency}"}
            rows.append(side | piece.frame() | terms)
    return rows


def swaption(data: Node, deal: OreTrade) -> list[Cells]:
    option, legs = data.need("OptionData"), _read_legs(data, deal)
    style, dates = option.value("Style", one_of("European", "Bermudan")), exercise_dates(option)
    settlement = option.value("Settlement", one_of("Physical", "Cash"), "Physical")
    if settlement == "Cash":
        method = "CollateralizedCashPrice"
        option.expect("SettlementMethod", str, method, f"the engine's cash settlement is {method}")
        if option.child("SettlementMethod") is None:
            deal.note("Cash-settled swaptions with no SettlementMethod pay the swap's value on the day of exercise")
    option.ignore("OptionType", "PayOffAtExpiry", "SettlementMethod", "NoticeCalendar", "NoticeConvention")
    option.expect("NoticePeriod", parse_days, 0, "the engine's swaptions have no notice period")
    refuse_unpaid_premiums(option, deal.as_of)
    if len(legs) != 2 or bool(legs[0].index) == bool(legs[1].index) or legs[0].currency != legs[1].currency:
        raise data.error("the engine's swaption is on one fixed and one floating leg in one currency")
    bought, rows = is_long(option), _single_currency(data, legs, deal)
    if len(rows) > 1:
        raise data.error("the engine's swaption has one rate, and regular periods back from its end")
    terms = {"exercise": style.lower(), "exercise_dates": "|".join(map(str, dates)), "settlement": settlement.lower()}
    side = {"type": "swaption", "direction": direction(bought)}
    return [row | side | {"option_type": row["direction"]} | terms for row in rows]


def default_swap(data: Node, deal: OreTrade) -> list[Cells]:
    leg, name = read_leg(data.need("LegData"), deal.as_of), data.value("CreditCurveId", str)
    if leg.index or moves_notional(leg):
        raise leg.node.error("the engine's CDS has a fixed premium and no exchange of notional")
    data.ignore("IssuerId", "ReferenceObligation")
    data.expect("SettlesAccrual", parse_flag, True, "the engine's CDS pays the accrued premium at default")
    data.expect("PaysAtDefaultTime", parse_flag, True, "the engine's CDS pays at default")
    data.expect("ProtectionPaymentTime", str, "atDefault", "the engine's CDS pays at default")
    _refuse_opening_flows(data, leg, deal)
    side: Cells = {"type": "cds", "direction": direction(leg.payer), "underlying": name}
    pieces = cover_leg(leg, deal.as_of, is_cds=True)
    rows = [side | each.frame() | {"start": leg.dates[each.first].item()} | each.coupon() for each in pieces]
    if rows and leg.day_count == "ACT/360":
        deal.note("ORE's CDS premium also accrues on the maturity date, and the engine's does not")
    return rows


def _refuse_opening_flows(data: Node, leg: OreLeg, deal: OreTrade) -> None:
    """Raise for an upfront fee or a rebate of accrued premium that has yet to settle, or an unusual start."""
    first = leg.dates[0].item()
    start = data.value("ProtectionStart", parse_day, first)
    if start > max(first, deal.as_of + timedelta(1)) or max(start, deal.as_of) < first - timedelta(3):
        raise data.need("ProtectionStart").error(f"the engine's protection starts with the first period, on {first}")
    traded = data.value("TradeDate", parse_day, start - timedelta(1))
    lag = data.value("CashSettlementDays", parse_whole, 3)
    usual = calendar_of(leg.schedule.calendar or ("WEEKENDS",)).advance(as_dates([traded]), min(max(lag, 0), 30))
    settled = data.value("UpfrontDate", parse_day, usual[0].item())
    fee, rebates = data.value("UpfrontFee", parse_real, 0.0), data.value("RebatesAccrual", parse_flag, True)
    if settled > deal.as_of and (fee or (rebates and leg.schedule.rule in ("CDS", "CDS2015") and traded >= first)):
        raise data.error(f"an upfront fee or accrual rebate is due on {settled}, and the engine's CDS has none")


def fx_forward(data: Node, deal: OreTrade) -> list[Cells]:
    bought, sold = _amounts(data)
    maturity = data.value("ValueDate", parse_day)
    payment = _rolled(maturity, "following", bought[0], sold[0])
    in_cash, paid_in = data.value("Settlement", one_of("Physical", "Cash"), "Physical") == "Cash", sold[0]
    if settlement := data.child("SettlementData"):
        payment, paid_in = settlement.value("Date", parse_day, payment), settlement.value("Currency", str, sold[0])
        deal.fx_index = settlement.value("FXIndex", parse_fx_index, "")
        if paid_in not in (bought[0], sold[0]):
            raise settlement.need("Currency").error("the engine settles a forward in one of its two currencies")
    buys = not in_cash or paid_in == sold[0]
    row = {"type": "fx_forward", "direction": direction(buys)} | (_pair(bought, sold) if buys else _pair(sold, bought))
    fixes_first = in_cash and payment > maturity and deal.fx_index
    return _dated(row, _rolled(maturity, "preceding", bought[0], sold[0]) if fixes_first else payment, payment, deal)


def fx_option(data: Node, deal: OreTrade) -> list[Cells]:
    deal.fx_index = data.value("FXIndex", parse_fx_index, "")
    return _option(data.need("OptionData"), {"type": "fx_option"} | _pair(*_amounts(data)), ("European",), deal)


def equity_forward(data: Node, deal: OreTrade) -> list[Cells]:
    maturity = data.value("Maturity", parse_day)
    row = {"type": "equity_forward", "direction": direction(is_long(data))} | _equity(data, deal)
    return _dated(row, maturity, maturity, deal)


def equity_option(data: Node, deal: OreTrade) -> list[Cells]:
    row = {"type": "equity_option"} | _equity(data, deal)
    return _option(data.need("OptionData"), row, ("European", "American"), deal)


def _rolled(day: date, roll: str, *currencies: str) -> date:
    """Return a business day in both currencies. Around a holiday, ORE fixes on the day before and pays on the next."""
    names = {"WEEKENDS"}
    for currency in currencies:
        with suppress(ValueError):
            names.update(parse_calendar(currency))
    return adjust(as_dates([day]), tuple(sorted(names)), roll)[0].item()


def _amounts(data: Node) -> list[tuple[str, float]]:
    sides = ("Bought", "Sold")
    return [(data.value(f"{s}Currency", parse_currency), data.value(f"{s}Amount", parse_positive)) for s in sides]


def _pair(first: tuple[str, float], second: tuple[str, float]) -> Cells:
    return {"underlying": first[0] + second[0], "notional": first[1], "strike": second[1] / first[1]}


def _equity(data: Node, deal: OreTrade) -> Cells:
    named = data.child("Underlying") or data
    named.expect("Type", str, "Equity", "an equity trade needs an equity")
    name = named.text if named is not data and not named.children else named.value("Name", str)
    deal.equity_currency = currency = data.value("Currency", parse_currency)
    other_currency = f"the engine's strike is in the trade's currency, {currency}"
    data.expect("StrikeCurrency", str, currency, other_currency)
    if strike_data := data.child("StrikeData"):
        price = strike_data.child("StrikePrice") or strike_data
        price.expect("Currency", str, currency, other_currency)
        strike = price.value("Value", parse_real)
    else:
        strike = data.value("Strike", parse_real)
    return {"underlying": name, "quantity": data.value("Quantity", parse_positive), "strike": strike}


def _option(option: Node, row: Cells, styles: tuple[str, ...], deal: OreTrade) -> list[Cells]:
    style, dates = option.value("Style", one_of(*styles)), exercise_dates(option)
    if len(dates) > 1:
        raise option.need("ExerciseDates").error(f"a {style} option has one date, not {len(dates)}")
    option.ignore("Settlement", "PayOffAtExpiry", "AutomaticExercise")
    refuse_unpaid_premiums(option, deal.as_of)
    payments = [each.parsed(parse_day) for each in (option.child("PaymentData") or option).items("Dates", "Date")]
    if len(payments) > 1:
        raise option.need("PaymentData").error(f"an option has one payment date, not {len(payments)}")
    kind = option.value("OptionType", one_of("Call", "Put"))
    row |= {"direction": direction(is_long(option)), "option_type": kind.lower(), "exercise": style.lower()}
    return _dated(row, dates[0], (payments or dates)[0], deal)


def _dated(row: Cells, maturity: date, payment: date, deal: OreTrade) -> list[Cells]:
    if max(maturity, payment) <= deal.as_of:
        return []
    return [row | {"maturity": maturity} | ({"payment_date": payment} if payment != maturity else {})]
