"""Readers of ORE's forwards and options. Each returns a trade's rows of the trades table: none if it has matured."""

from datetime import date

from xvalib.inputs.ore.conventions import Settlement, joint_calendar
from xvalib.inputs.ore.deals import Cells, OreTrade, direction, exercise_dates, is_long, with_premiums
from xvalib.inputs.ore.indices import read_index
from xvalib.inputs.ore.parsers import one_of, parse_calendar, parse_day, parse_days, parse_fx_index, parse_roll
from xvalib.inputs.ore.schedules import adjust
from xvalib.inputs.text.cells import parse_currency
from xvalib.inputs.text.xml_tree import Node, parse_positive, parse_real
from xvalib.market.calendars import as_dates, calendar_of


def forward_rate_agreement(data: Node, deal: OreTrade) -> list[Cells]:
    """Return the FRA's row. ORE rolls its end, but not its start."""
    start, end = data.value("StartDate", parse_day), data.value("EndDate", parse_day)
    deal.falls_due(start)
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


def fx_forward(data: Node, deal: OreTrade) -> list[Cells]:
    """Return the forward's row. Unless it names a day, ORE pays the pair's spot days after the `ValueDate`."""
    bought, sold = _amounts(data)
    maturity, currencies = data.value("ValueDate", parse_day), (bought[0], sold[0])
    in_cash = data.value("Settlement", one_of("Physical", "Cash"), "Physical") == "Cash"
    terms = data.child("SettlementData") or Node("SettlementData", {}, data.file, data.line)
    if (paid_in := terms.value("Currency", str, sold[0])) not in currencies:
        raise terms.need("Currency").error("the engine settles a forward in one of its two currencies")
    deal.fx_index = (fx_index := terms.value("FXIndex", parse_fx_index, "")) or deal.fx_index
    if (payment := terms.value("Date", parse_day, maturity if in_cash and not fx_index else None)) is None:
        usual = deal.conventions.settlement(currencies, fx_index)
        payment = _lagged(maturity, terms.child("Rules") or terms, "Payment", usual)
    terms.ignore("Rules")
    buys = not in_cash or paid_in == sold[0]
    row = {"type": "fx_forward", "direction": direction(buys)} | (_pair(bought, sold) if buys else _pair(sold, bought))
    if in_cash and payment > maturity and fx_index:  # around a holiday, ORE fixes on the day before
        return dated(
            row, adjust(as_dates([maturity]), joint_calendar(*currencies), "preceding")[0].item(), payment, deal
        )
    return dated(row, payment, payment, deal)


def fx_swap(data: Node, deal: OreTrade) -> list[Cells]:
    """Return one row if both exchanges are to come and have an amount in common, and else a forward for each."""
    data.expect("Settlement", str, "Physical", "the engine's FX swap exchanges its currencies")
    bought, sold = _amounts(data, "Near")
    near, far = data.value("NearDate", parse_day), data.value("FarDate", parse_day)
    back = (
        (sold[0], data.value("FarBoughtAmount", parse_positive)),
        (bought[0], data.value("FarSoldAmount", parse_positive)),
    )
    for buys, at_near, at_far in ((True, (sold, bought), back), (False, (bought, sold), back[::-1])):
        if at_near[0] == at_far[0] and deal.as_of < near < far:
            row = {"type": "fx_swap", "direction": direction(buys)} | _pair(*at_far)
            return [row | {"start": near, "near_strike": _pair(*at_near)["strike"], "maturity": far}]
    forward: Cells = {"type": "fx_forward", "direction": "buy"}
    return [*dated(forward | _pair(bought, sold), near, near, deal), *dated(forward | _pair(*back), far, far, deal)]


def fx_option(data: Node, deal: OreTrade) -> list[Cells]:
    deal.fx_index = data.value("FXIndex", parse_fx_index, "")
    return _option(data.need("OptionData"), {"type": "fx_option"} | _pair(*_amounts(data)), ("European",), deal)


def equity_forward(data: Node, deal: OreTrade) -> list[Cells]:
    maturity = data.value("Maturity", parse_day)
    row = {"type": "equity_forward", "direction": direction(is_long(data))} | equity_terms(data, deal)
    return dated(row, maturity, maturity, deal)


def equity_option(data: Node, deal: OreTrade) -> list[Cells]:
    row = {"type": "equity_option"} | equity_terms(data, deal)
    return _option(data.need("OptionData"), row, ("European", "American"), deal)


def _lagged(day: date, rules: Node, prefix: str, usual: Settlement) -> date:
    """Return the day on which ORE's `Rules` pay what is due on that one."""
    calendar = calendar_of(rules.value(prefix + "Calendar", parse_calendar, usual.calendar) or ("NONE",))
    lag, roll = (
        rules.value(prefix + "Lag", parse_days, usual.lag),
        rules.value(prefix + "Convention", parse_roll, usual.roll),
    )
    return calendar.advance(as_dates([day]), lag, roll)[0].item()


def payment_dates(option: Node, exercises: list[date]) -> list[date]:
    """Return the days on which an option's `PaymentData` pays; none if it has none."""
    data = option.child("PaymentData") or option
    if rules := data.child("Rules"):
        rules.value("RelativeTo", one_of("Expiry", "Exercise"), "")
        return [_lagged(day, rules, "", Settlement()) for day in exercises]
    return sorted(each.parsed(parse_day) for each in data.items("Dates", "Date"))


def _amounts(data: Node, prefix: str = "") -> list[tuple[str, float]]:
    sides = (prefix + "Bought", prefix + "Sold")
    return [(data.value(f"{s}Currency", parse_currency), data.value(f"{s}Amount", parse_positive)) for s in sides]


def _pair(first: tuple[str, float], second: tuple[str, float]) -> Cells:
    return {"underlying": first[0] + second[0], "notional": first[1], "strike": second[1] / first[1]}


def equity_terms(data: Node, deal: OreTrade) -> Cells:
    name = deal.equity(data, currency := data.value("Currency", parse_currency))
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
    if (rules := (option.child("PaymentData") or option).child("Rules")) and style == "American":
        rules.expect("RelativeTo", str, "Expiry", "the engine's American option has no lag from exercise to payment")
    payments = payment_dates(option, dates)
    if len(payments) > 1:
        raise option.need("PaymentData").error(f"an option has one payment date, not {len(payments)}")
    kind = option.value("OptionType", one_of("Call", "Put"))
    row |= {"direction": direction(is_long(option)), "option_type": kind.lower(), "exercise": style.lower()}
    return with_premiums(dated(row, dates[0], (payments or dates)[0], deal), option, is_long(option), deal)


def dated(row: Cells, maturity: date, payment: date, deal: OreTrade) -> list[Cells]:
    deal.falls_due(payment)
    if max(maturity, payment) <= deal.as_of:
        return []
    return [row | {"maturity": maturity} | ({"payment_date": payment} if payment != maturity else {})]
