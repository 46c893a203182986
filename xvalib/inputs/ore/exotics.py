"""Readers of ORE's barrier, touch, digital and Asian options, and of its target redemption forwards on FX."""

import math
from collections.abc import Callable
from datetime import date

from xvalib.inputs.ore import forwards
from xvalib.inputs.ore.deals import Cells, OreTrade, cash_flow, direction, exercise_dates, is_long, with_premiums
from xvalib.inputs.ore.parsers import one_of, parse_day, parse_days, parse_flag, parse_fx_index
from xvalib.inputs.ore.schedules import read_schedule
from xvalib.inputs.text.cells import parse_currency
from xvalib.inputs.text.xml_tree import Node, parse_positive, parse_real

_BARRIERS = {"UpAndOut": "up_out", "UpAndIn": "up_in", "DownAndOut": "down_out", "DownAndIn": "down_in"}
_LAST_PAYMENTS = {"TargetFull": "full", "TargetExact": "exact", "TargetTruncated": "none"}
_TURNED = {"up": "down", "down": "up", "call": "put", "put": "call"}


def _fx_barrier(data: Node, deal: OreTrade) -> list[Cells]:
    return _with_barrier(forwards.fx_option(data, deal), data, deal)


def _equity_barrier(data: Node, deal: OreTrade) -> list[Cells]:
    data.need("OptionData").value("Style", one_of("European"))
    return _with_barrier(forwards.equity_option(data, deal), data, deal)


def _fx_binary(data: Node, deal: OreTrade) -> list[Cells]:
    """Return a digital or a touch. One that pays the foreign currency is on the inverse pair."""
    first, second = (data.value(f"{side}Currency", parse_currency) for side in ("Foreign", "Domestic"))
    paid_in, deal.fx_index = (
        data.value("PayoffCurrency", one_of(first, second), second),
        data.value("FXIndex", parse_fx_index, ""),
    )
    rows = _binary(
        data,
        {"type": "fx_option", "underlying": first + second, "payout": data.value("PayoffAmount", parse_positive)},
        paid_in,
        deal,
    )
    if paid_in == first and rows and (row := rows[0])["type"] == "fx_option":
        row["underlying"] = second + first
        row |= {column: 1 / float(str(row[column])) for column in ("strike", "barrier") if column in row}
        for column in row.keys() & {"option_type", "barrier_type"}:
            side, *rest = str(row[column]).partition("_")
            row[column] = _TURNED[side] + "".join(rest)
    return rows


def _equity_binary(data: Node, deal: OreTrade) -> list[Cells]:
    currency, payout = data.value("PayoffCurrency", parse_currency), data.value("PayoffAmount", parse_positive)
    payout *= data.value("Quantity", parse_positive) if data.child("Strike") else 1.0
    return _binary(
        data, {"type": "equity_option", "underlying": deal.equity(data, currency), "payout": payout}, currency, deal
    )


def _binary(data: Node, row: Cells, currency: str, deal: OreTrade) -> list[Cells]:
    option, is_touch = (
        data.need("OptionData"),
        not data.name.removesuffix("OptionData").removesuffix("Barrier").endswith("Digital"),
    )
    if is_touch:
        option.expect("PayOffAtExpiry", parse_flag, True, "the engine's touch pays at its expiry")
        option.ignore("OptionType", "Style")
        row |= {"payoff": "touch"}
    else:
        option.value("Style", one_of("European"), "")
        row |= {
            "payoff": "digital",
            "strike": data.value("Strike", parse_positive),
            "option_type": _call_or_put(option),
        }
    rows = _european(option, row, deal)
    return _with_barrier(rows, data, deal, currency) if is_touch or data.child("BarrierData") else rows


def _asian(data: Node, deal: OreTrade) -> list[Cells]:
    option, currency = data.need("OptionData"), data.value("Currency", parse_currency)
    option.value("PayoffType", one_of("Asian"))
    option.value("PayoffType2", one_of("Arithmetic"), "")
    option.value("Style", one_of("European"), "")
    row: Cells
    if data.name.startswith("Fx"):
        row = {
            "type": "fx_option",
            "underlying": _fixed_pair(data, currency, deal),
            "strike": data.value("Strike", parse_positive),
        }
        row["notional"] = data.value("Quantity", parse_positive)
    else:
        row = {"type": "equity_option"} | forwards.equity_terms(data, deal)
    row |= {"option_type": _call_or_put(option), "fixing_dates": _listed(_dates(data.need("ObservationDates")))}
    return _european(option, row, deal, data.value("Settlement", parse_day, None))


def _tarf(data: Node, deal: OreTrade) -> list[Cells]:
    """Return its row, with the gains of its past fixings. It needs one strike, at which its two ranges meet."""
    pair, option = _fixed_pair(data, data.value("Currency", parse_currency), deal), data.need("OptionData")
    amount, strike = data.value("FixingAmount", parse_positive), data.value("Strike", parse_positive)
    data.expect("SettlementLag", parse_days, 0, "the engine's TaRF pays on its fixing dates")
    data.ignore("SettlementConvention")
    sign, gains, losses = _leverages(data.need("RangeBounds"), strike)
    barrier = data.need("Barriers").need("BarrierData")
    in_points = barrier.value("Type", one_of("CumulatedProfitCap", "CumulatedProfitCapPoints")).endswith("Points")
    target, rule = (
        _level(barrier) / (1.0 if in_points else amount * gains),
        option.value("PayoffType", one_of(*_LAST_PAYMENTS)),
    )
    stated = data.value("TargetAmount", parse_positive, 0.0) / amount or data.value("TargetPoints", parse_positive, 0.0)
    if rule == "TargetExact" and not math.isclose(stated, target * (1.0 if in_points else gains)):
        raise barrier.error("the engine's TaRF has one target, and this differs from the TargetAmount or TargetPoints")
    dates, history, accumulated = _dates(data.need("ScheduleData")), deal.fx_fixings(pair), 0.0
    deal.falls_due(*dates)
    for day in (day for day in dates if day < deal.as_of and dates[-1] > deal.as_of):
        if day not in history and accumulated < target:
            raise data.need("ScheduleData").error(f"the fixings have no {deal.fx_index} on {day}")
        accumulated += max(sign * (history.get(day, strike) - strike), 0.0)
    row: Cells = {
        "type": "fx_tarf",
        "direction": direction(is_long(option)),
        "underlying": pair,
        "notional": amount * gains,
    }
    row |= {"strike": strike, "option_type": "call" if sign > 0 else "put", "maturity": dates[-1], "target": target}
    row |= {"fixing_dates": _listed([day for day in dates if day >= deal.as_of]), "leverage": losses / gains}
    row |= {"accumulated": accumulated, "last_payment": _LAST_PAYMENTS[rule]}
    return with_premiums([row] * (dates[-1] > deal.as_of and accumulated < target), option, is_long(option), deal)


def _leverages(node: Node, strike: float) -> tuple[float, float, float]:
    """Return 1 if a TaRF gains above its strike and else -1, and the leverages of its gains and of its losses."""
    ranges = {
        (each.value("RangeFrom", parse_real, 0.0), each.value("RangeTo", parse_real, math.inf)): each.value(
            "Leverage", parse_real
        )
        for each in node.all("RangeBound")
    }
    whole = ranges.pop((0.0, math.inf), 0.0)
    below, above = (whole + ranges.pop(each, 0.0) for each in ((0.0, strike), (strike, math.inf)))
    if ranges or below * above < 0 or not (above > 0 or below < 0):
        raise node.error("the engine's TaRF has a range of gains and one of losses, which meet at its strike")
    return (1.0, above, below) if above > 0 else (-1.0, -below, -above)


def _european(option: Node, row: Cells, deal: OreTrade, payment: date | None = None) -> list[Cells]:
    dates = exercise_dates(option)
    if len(dates) > 1 or len(payments := forwards.payment_dates(option, dates)) > 1:
        raise option.error("this option has one exercise date and one payment date")
    option.ignore("Settlement", "PayOffAtExpiry", "AutomaticExercise")
    row = row | {"direction": direction(is_long(option))}
    return with_premiums(
        forwards.dated(row, dates[0], payment or (payments or dates)[0], deal), option, is_long(option), deal
    )


def _with_barrier(rows: list[Cells], data: Node, deal: OreTrade, currency: str = "") -> list[Cells]:
    """Return the rows with the option's barrier; or, if a fixing since its `StartDate` touched that, what is left."""
    barrier, start = data.need("BarrierData"), data.value("StartDate", parse_day, deal.as_of)
    kind, level = _BARRIERS[barrier.value("Type", one_of(*_BARRIERS))], _level(barrier)
    barrier.value("Style", one_of("American"), "")
    barrier.expect("Rebate", parse_real, 0.0, "ORE's rebates are not carried over")
    data.ignore("Calendar", "EQIndex")
    if not rows or (row := rows[0])["type"] == "cashflow":
        return rows
    history, name = dict[date, float](), str(row["underlying"])
    if start < deal.as_of:
        history = (
            deal.fx_fixings(name) if row["type"] == "fx_option" and data.need("FXIndex") else deal.history(f"EQ-{name}")
        )
    past = [
        price
        for day, price in history.items()
        if start <= day < min(deal.as_of, date.fromisoformat(str(row["maturity"])))
    ]
    if start < deal.as_of and not past:
        deal.note("These barriers are taken as not touched, as there is no fixing since their StartDate")
    if not any(price >= level if kind.startswith("up") else price <= level for price in past):
        return [row | {"barrier": level, "barrier_type": kind}, *rows[1:]]
    deal.note("These barriers were touched before the asofDate, and only what is left is carried over")
    if kind.endswith("in") and row.get("payoff") != "touch":
        return rows
    left = []
    if kind.endswith("in"):
        amount, day = float(str(row["payout"])), date.fromisoformat(str(row.get("payment_date", row["maturity"])))
        left.append(cash_flow(currency, amount if row["direction"] == "buy" else -amount, day))
    return with_premiums(left, option := data.need("OptionData"), is_long(option), deal)


def _level(barrier: Node) -> float:
    if len(levels := barrier.items("Levels", "Level")) != 1:
        raise barrier.error(f"the engine's barrier has one Level, not {len(levels)}")
    return levels[0].parsed(parse_positive)


def _fixed_pair(data: Node, currency: str, deal: OreTrade) -> str:
    """Return the pair of an `Underlying`, and keep its source of fixings."""
    (underlying := data.need("Underlying")).value("Type", one_of("FX"))
    deal.fx_index = underlying.value("Name", lambda text: parse_fx_index(f"FX-{text}"))
    if not (pair := "".join(deal.fx_index.split("-")[2:])).endswith(currency):
        raise data.need("Currency").error(f"the engine pays a trade on {pair} in {pair[3:]}")
    return pair


def _call_or_put(option: Node) -> str:
    return option.value("OptionType", one_of("Call", "Put")).lower()


def _dates(schedule: Node) -> list[date]:
    return list(read_schedule(schedule, fewest=1).dates.tolist())


def _listed(dates: list[date]) -> str:
    return "|".join(map(str, dates))


READERS: dict[str, Callable[[Node, OreTrade], list[Cells]]] = {
    "FxBarrierOption": _fx_barrier,
    **dict.fromkeys(("FxDigitalOption", "FxDigitalBarrierOption", "FxTouchOption"), _fx_binary),
    "EquityBarrierOption": _equity_barrier,
    **dict.fromkeys(("EquityDigitalOption", "EquityTouchOption"), _equity_binary),
    **dict.fromkeys(("FxAsianOption", "EquityAsianOption"), _asian),
    "FxTaRF": _tarf,
}
