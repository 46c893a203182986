"""Forwards and options on currencies and equities."""

from contextlib import suppress
from datetime import date

from xvalib.inputs.ore.deals import OreTrade, direction, exercise_dates, is_long, refuse_unpaid_premiums
from xvalib.inputs.ore.elements import Node
from xvalib.inputs.ore.pieces import Cells
from xvalib.inputs.ore.schedules import adjust
from xvalib.inputs.ore.spellings import one_of, parse_calendar, parse_day, parse_fx_index, parse_positive, parse_real
from xvalib.inputs.text.cells import parse_currency
from xvalib.market.calendars import as_dates


def fx_forward(data: Node, deal: OreTrade) -> list[Cells]:
    bought, sold = _amounts(data)
    maturity = data.value("ValueDate", parse_day)
    payment = _rolled(maturity, "following", bought[0], sold[0])
    in_cash, paid_in = data.value("Settlement", one_of("Physical", "Cash"), "Physical") == "Cash", sold[0]
    if settlement := data.child("SettlementData"):
        payment, paid_in = settlement.value("Date", parse_day, payment), settlement.value("Currency", str, sold[0])
        deal.fx_index = settlement.value("FXIndex", parse_fx_index, "")
        if paid_in not in (bought[0], sold[0]):
            raise settlement.need("Currency").unfit("the engine settles a forward in one of its two currencies")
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
    """If a value date is a holiday in either currency, ORE fixes on the day before and pays on the day after."""
    names = {"WEEKENDS"}
    for currency in currencies:
        with suppress(ValueError):
            names.update(parse_calendar(currency))
    return adjust(as_dates([day]), tuple(sorted(names)), roll)[0].item()


def _amounts(data: Node) -> list[tuple[str, float]]:
    return [
        (data.value(side + "Currency", parse_currency), data.value(side + "Amount", parse_positive))
        for side in ("Bought", "Sold")
    ]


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
        raise option.need("ExerciseDates").unfit(f"a {style} option has one date, not {len(dates)}")
    option.ignore("Settlement", "PayOffAtExpiry", "AutomaticExercise")
    refuse_unpaid_premiums(option, deal.as_of)
    payments = [each.parsed(parse_day) for each in (option.child("PaymentData") or option).items("Dates", "Date")]
    if len(payments) > 1:
        raise option.need("PaymentData").unfit(f"an option has one payment date, not {len(payments)}")
    kind = option.value("OptionType", one_of("Call", "Put"))
    row |= {"direction": direction(is_long(option)), "option_type": kind.lower(), "exercise": style.lower()}
    return _dated(row, dates[0], (payments or dates)[0], deal)


def _dated(row: Cells, maturity: date, payment: date, deal: OreTrade) -> list[Cells]:
    if max(maturity, payment) <= deal.as_of:
        return []
    return [row | {"maturity": maturity} | ({"payment_date": payment} if payment != maturity else {})]
