"""Swaps, cross-currency swaps, FRAs, caps, floors and swaptions."""

from dataclasses import replace
from itertools import zip_longest

import numpy as np

from xvalib.inputs.ore.deals import OreTrade, direction, exercise_dates, is_long, refuse_unpaid_premiums
from xvalib.inputs.ore.elements import Node
from xvalib.inputs.ore.legs import OreLeg, exchanges, moves_notional, read_index, read_leg
from xvalib.inputs.ore.period_values import per_period
from xvalib.inputs.ore.pieces import Cells, Piece, cover_leg, cover_swap
from xvalib.inputs.ore.schedules import adjust
from xvalib.inputs.ore.spellings import (
    one_of,
    parse_calendar,
    parse_day,
    parse_days,
    parse_fx_index,
    parse_positive,
    parse_real,
)
from xvalib.inputs.text.cells import parse_currency, parse_whole
from xvalib.market.calendars import as_dates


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
        raise data.unfit("has no LegData")
    return [read_leg(node, deal.as_of) for node in nodes]


def _single_currency(data: Node, legs: list[OreLeg], deal: OreTrade) -> list[Cells]:
    """A floating leg with no fixed one, as in a basis swap, is a swap at a fixed rate of 0."""
    for leg in legs:
        if moves_notional(leg):
            raise leg.node.need("Notionals").unfit("the engine exchanges notionals only between two currencies")
    floating, fixed = [leg for leg in legs if leg.index], [leg for leg in legs if not leg.index]
    if len(fixed) > len(floating):
        raise data.unfit("in one currency, the engine needs a floating leg for each fixed leg")
    rows = []
    for leg, other in zip_longest(floating, fixed):
        if other is None:
            covered = [each.frame() | {"fixed_rate": 0.0} | each.coupon() for each in cover_leg(leg, deal.as_of)]
        else:
            covered = cover_swap(leg, other, deal.as_of)
        rows += [{"type": "swap", "direction": "receiver" if leg.payer else "payer"} | row for row in covered]
    return rows


def _cross_currency(data: Node, legs: list[OreLeg], deal: OreTrade) -> list[Cells]:
    """Where two pieces of a leg meet, their exchanges of notional cancel, or leave the amortisation."""
    if len(legs) != 2 or legs[0].payer == legs[1].payer:
        raise data.unfit("the engine's cross-currency swap has one leg paid and one received")
    legs = [leg.on_payment_dates() for leg in legs]
    for leg in legs:
        _check_exchanges(leg, deal)
    count = max(len(cover_leg(leg, deal.as_of)) for leg in legs)
    first, second = (cover_leg(leg, deal.as_of, count) for leg in legs)
    if len(first) != len(second):
        raise data.unfit("one leg needs more rows of the trades table than the other has periods left")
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
            raise node.unfit("the engine resets one leg, of a swap with level rates and regular periods")
        _reset(rows[0], node, number, (first[0], second[0]), deal)
    return rows


def _reset(row: Cells, node: Node, number: int, pieces: tuple[Piece, Piece], deal: OreTrade) -> None:
    own, other = pieces[number], pieces[1 - number].leg
    if (
        node.value("ForeignCurrency", str) != other.currency
        or (other.notionals != node.value("ForeignAmount", parse_real)).any()
    ):
        raise node.unfit("in the engine, a resetting leg follows the other leg's notional")
    if np.ptp(own.leg.notionals):
        raise node.unfit("a resetting leg has no notionals of its own after the first")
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
        raise node.unfit("the engine's cross-currency swap exchanges every notional and every change in it")
    if (adjust(leg.dates, leg.payment_calendar, leg.payment_roll) != leg.dates)[leg.dates > today].any():
        raise node.unfit("the engine exchanges notionals on the accrual dates, and some of these are holidays")
    leg.node.expect("NotionalPaymentLag", parse_days, 0, "the engine exchanges notionals with no lag")


def forward_rate_agreement(data: Node, deal: OreTrade) -> list[Cells]:
    """ORE rolls its end, but not its start."""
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
        "maturity": adjust(as_dates([end]), (index.calendar,), "modified_following")[0].item(),
        "roll": "unadjusted",
        "fixed_rate": data.value("Strike", parse_real),
        "index": index.name,
    }
    return [row]


def cap_floor(data: Node, deal: OreTrade) -> list[Cells]:
    """Whoever is long a collar has bought the cap and sold the floor."""
    leg, bought = read_leg(data.need("LegData"), deal.as_of), is_long(data)
    if leg.index is None or moves_notional(leg):
        raise leg.node.unfit("the engine's caps and floors are on a floating leg with no exchange of notional")
    refuse_unpaid_premiums(data, deal.as_of)
    if not (kinds := [name for name in ("Cap", "Floor") if data.items(name + "s", name)]):
        raise data.unfit("has no Caps and no Floors")
    rows = []
    for number, name in enumerate(kinds):
        struck = replace(leg, rates=per_period(data, name, leg.dates) - leg.rates)
        side: Cells = {"type": name.lower(), "direction": direction(bought == (number == 0))}
        for piece in cover_leg(struck, deal.as_of):
            terms = {"strike": piece.rate, "index": leg.index.name, "float_frequency": f"{piece.rule.months}M"}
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
        raise data.unfit("the engine's swaption is on one fixed and one floating leg in one currency")
    bought, rows = is_long(option), _single_currency(data, legs, deal)
    if len(rows) > 1:
        raise data.unfit("the engine's swaption has one rate, and regular periods back from its end")
    terms = {"exercise": style.lower(), "exercise_dates": "|".join(map(str, dates)), "settlement": settlement.lower()}
    return [
        row | {"type": "swaption", "direction": direction(bought), "option_type": row["direction"]} | terms
        for row in rows
    ]
