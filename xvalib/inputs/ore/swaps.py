"""Readers of ORE's trades that are made of legs: swaps, caps, swaptions, bonds and default swaps."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from xvalib.inputs.ore.deals import (
    BondTerms,
    Cells,
    OreTrade,
    cash_flow,
    direction,
    exercise_dates,
    is_long,
    with_premiums,
)
from xvalib.inputs.ore.forwards import payment_dates
from xvalib.inputs.ore.leg_rows import leg_rows, swap_row
from xvalib.inputs.ore.legs import OreLeg, fx_reset, moves_notional, per_period, read_leg
from xvalib.inputs.ore.parsers import one_of, parse_calendar, parse_day, parse_days, parse_flag, parse_fx_index
from xvalib.inputs.ore.schedules import adjust
from xvalib.inputs.text.cells import parse_currency, parse_whole
from xvalib.inputs.text.xml_tree import Node, parse_positive, parse_real
from xvalib.market.calendars import as_dates, calendar_of
from xvalib.market.schedules import ScheduleRule, coupon_periods

_BOTH_LEGS = ("type", "currency", "notional", "notional_steps", "start", "maturity", "exchange")  # of a basis swap
_OF_FEES = ("ExerciseFeeSettlementPeriod", "ExerciseFeeSettlementCalendar", "ExerciseFeeSettlementConvention")
_USUAL_SETTLEMENT = timedelta(7)
_PAR_YIELD = "ParYieldCurve"  # ORE's default for cash settlement


def swap(data: Node, deal: OreTrade) -> list[Cells]:
    """Return one row if a type of swap has these legs, and else the rows of each leg."""
    data.expect("Settlement", str, "Physical", "the engine has no non-deliverable swaps")
    listed = [node for node in _leg_nodes(data) if node.value("LegType", str) == "Cashflow"]
    legs = [_leg(node, deal) for node in _leg_nodes(data) if node not in listed]
    flows = [row for node in listed for row in _listed_flows(node, deal)]
    if all(leg.paid_by(deal.as_of) == len(leg.payments) for leg in legs):
        for leg in legs:
            leg.node.ignore(*(child.name for child in leg.node.children))
        return flows
    if row := _fixed_against_floating(legs, deal):
        return [row, *flows]
    by_leg = [leg_rows(leg, deal) for leg in legs]
    paired = _paired(by_leg[0][0], by_leg[1][0]) if list(map(len, by_leg)) == [1, 1] else None
    for number, node in [(at, node) for at, leg in enumerate(legs) if (node := fx_reset(leg.node))]:
        if not paired or paired["type"] != "xccy_swap" or "resetting_leg" in paired:
            raise node.error("the engine resets one leg of two, which exchange every notional and have level spreads")
        _reset(paired, node, number, legs, deal)
    return [*([paired] if paired else [row for rows in by_leg for row in rows]), *flows]


def _leg_nodes(data: Node) -> list[Node]:
    if not (nodes := data.all("LegData")):
        raise data.error("has no LegData")
    return nodes


def _leg(node: Node, deal: OreTrade, payer: bool | None = None) -> OreLeg:
    leg = read_leg(node, deal.as_of, payer)
    deal.falls_due(*leg.payments.tolist())
    return leg


def _listed_flows(node: Node, deal: OreTrade) -> list[Cells]:
    sign, currency = -1.0 if node.value("Payer", parse_flag) else 1.0, node.value("Currency", parse_currency)
    node.ignore("DayCounter", "PaymentConvention")
    amounts = node.need("CashflowData").items("Cashflow", "Amount")
    flows = [(each.parsed(parse_real), each.attribute("date", parse_day)) for each in amounts]
    deal.falls_due(*(day for _, day in flows))
    return [cash_flow(currency, sign * amount, day) for amount, day in flows if amount and day > deal.as_of]


def _fixed_against_floating(legs: list[OreLeg], deal: OreTrade) -> Cells | None:
    if len(legs) != 2 or legs[0].currency != legs[1].currency or any(map(moves_notional, legs)):
        return None
    floating, fixed = legs if legs[0].index else legs[::-1]
    return swap_row(floating, fixed, deal.as_of) if floating.index and not fixed.index else None


def _paired(first: Cells, second: Cells) -> Cells | None:
    """Return two `leg` rows as one cross-currency or basis swap, if they make one."""
    if first["direction"] == second["direction"] or {first["type"], second["type"]} != {"leg"}:
        return None
    if first["currency"] == second["currency"]:
        alike = all(first.get(column) == second.get(column) for column in _BOTH_LEGS)
        if not (alike and "index" in first and "index" in second) or "exchange" in first:
            return None
        own_stub = {"stub": "short_front"} if "stub" in first else {}
        return first | {"type": "basis_swap"} | _suffixed(own_stub | second, ("direction", *_BOTH_LEGS))
    if not first.get("exchange") == second.get("exchange") == "both":
        return None
    return _without(first, "exchange") | {"type": "xccy_swap"} | _suffixed(second, ("type", "direction", "exchange"))


def _suffixed(row: Cells, shared: tuple[str, ...]) -> Cells:
    return {column + "2": cell for column, cell in _without(row, *shared).items()}


def _without(row: Cells, *columns: str) -> Cells:
    return {column: cell for column, cell in row.items() if column not in columns}


def _reset(row: Cells, node: Node, number: int, legs: list[OreLeg], deal: OreTrade) -> None:
    own, other = legs[number], legs[1 - number]
    if (
        node.value("ForeignCurrency", str) != other.currency
        or (other.notionals != node.value("ForeignAmount", parse_real)).any()
    ):
        raise node.error("in the engine, a resetting leg follows the other leg's notional")
    if np.ptp(own.notionals):
        raise node.error("a resetting leg has no notionals of its own after the first")
    calendar = own.schedule.calendar
    node.expect("FixingCalendar", parse_calendar, calendar, "the engine counts fixing days on the leg's calendar")
    deal.fx_index = node.value("FXIndex", parse_fx_index)
    row |= {"resetting_leg": number + 1, "fx_fixing_lag": node.value("FixingDays", parse_whole, 2)}
    if own.level_runs(deal.as_of)[0].dates[0] > own.dates[0] or not own.node.items("Notionals", "Notional"):
        del row["notional" + "2" * number]  # the row's first period resets too


def cap_floor(data: Node, deal: OreTrade) -> list[Cells]:
    """Return cap, floor or collar rows. Whoever is long a collar has bought the cap and sold the floor."""
    leg, bought = _leg(data.need("LegData"), deal, payer=False), is_long(data)
    if leg.index is None or moves_notional(leg) or leg.varying.keys() - {"gearing"}:
        raise leg.node.error("the engine's caps and floors are on a floating leg with no bounds and no exchanges")
    if not (kinds := [name for name in ("Cap", "Floor") if data.items(name + "s", name)]):
        raise data.error("has no Caps and no Floors")
    columns = zip(("strike", "strike2"), kinds, strict=False)
    strikes = {column: per_period(data, name, leg.dates) - leg.rates for column, name in columns}
    side: Cells = {"type": "collar" if len(kinds) == 2 else kinds[0].lower(), "direction": direction(bought)}
    rows = [_without(row, "spread") | side for row in leg_rows(replace(leg, varying=leg.varying | strikes), deal)]
    return with_premiums(rows, data, bought, deal)


def swaption(data: Node, deal: OreTrade) -> list[Cells]:
    option = data.need("OptionData")
    row, style = _exercisable(data, option, ("European", "Bermudan", "American"), deal)
    settlement = option.value("Settlement", one_of("Physical", "Cash"), "Physical")
    if settlement == "Cash":
        if option.value("SettlementMethod", one_of(_PAR_YIELD, "CollateralizedCashPrice"), _PAR_YIELD) == _PAR_YIELD:
            if style == "European":
                row["cash_method"] = "par_yield"
            else:
                deal.note("As in ORE, cash-settled swaptions with early exercise pay the swap's value")
        _check_payment_lag(option, deal)
    option.ignore("SettlementMethod", "PaymentData")
    side = {"type": "swaption", "direction": direction(bought := is_long(option)), "option_type": row["direction"]}
    terms = {"exercise": style.lower(), "settlement": settlement.lower()}
    return with_premiums([row | side | terms], option, bought, deal)


def _check_payment_lag(option: Node, deal: OreTrade) -> None:
    """Raise if cash is paid long after exercise. The lag moves ORE's exposure, though not its value today."""
    if payments := payment_dates(option, exercises := exercise_dates(option)):
        lags = [paid - day for day, paid in zip(exercises, payments, strict=False)]
        if len(payments) != len(exercises) or not timedelta(0) <= min(lags) <= max(lags) <= _USUAL_SETTLEMENT:
            raise option.need("PaymentData").error("is not within a week of exercise, when the engine's swaption pays")
        if max(lags):
            deal.note("These swaptions pay on the day of exercise, and in ORE up to a week later")


def callable_swap(data: Node, deal: OreTrade) -> list[Cells]:
    option = data.need("OptionData")
    row, _ = _exercisable(data, option, ("European", "Bermudan"), deal)
    option.expect("Settlement", str, "Physical", "the engine's callable swap ends when it is called")
    ours = is_long(option)
    return with_premiums([row | {"callable": "bank" if ours else "counterparty"}], option, ours, deal)


def _exercisable(data: Node, option: Node, styles: tuple[str, ...], deal: OreTrade) -> tuple[Cells, str]:
    """Return the swap's row with its exercise dates, and the style of exercise."""
    legs = [read_leg(node, deal.as_of) for node in _leg_nodes(data)]
    style, dates = option.value("Style", one_of(*styles)), exercise_dates(option)
    option.ignore("OptionType", "PayOffAtExpiry", "NoticeCalendar", "NoticeConvention", *_OF_FEES)
    option.expect("NoticePeriod", parse_days, 0, "the engine's exercise has no notice period")
    cause = "in the engine only American exercise breaks a period"
    option.expect("MidCouponExercise", parse_flag, style == "American", cause)
    if (row := _fixed_against_floating(legs, deal)) is None:
        raise data.error("the engine exercises into a fixed and a floating leg with one roll and a level spread")
    days = as_dates(dates)
    for leg in legs if style != "American" else ():
        rolled = adjust(leg.dates[:-1], tuple(str(row["calendar"]).split("|")), str(row["roll"]))
        if (rolled.searchsorted(days) != leg.dates[:-1].searchsorted(days)).any():
            raise leg.node.error("the engine rolls its periods' starts, and an exercise date would then enter another")
    deal.falls_due(*dates)
    return row | {"exercise_dates": "|".join(map(str, dates))}, style


def bond(data: Node, deal: OreTrade) -> list[Cells]:
    """Return the bond's row. Its curve, spread and recovery are checked once the market is known."""
    if len(nodes := _leg_nodes(data)) > 1:
        raise nodes[1].error("the engine's bond has one leg")
    leg, size = _leg(nodes[0], deal), data.value("BondNotional", parse_real, 1.0)
    if size == 0.0 or fx_reset(leg.node):
        raise data.error("the engine's bond has a notional that is known and not 0")
    data.ignore("IssuerId", "SettlementDays", "Calendar", "IssueDate", "PriceQuoteMethod", "PriceQuoteBaseValue")
    issuer = data.value("CreditCurveId", str, "")
    issuer *= data.value("CreditRisk", parse_flag, True)
    deal.bonds.append(
        BondTerms(data, leg.currency, data.value("ReferenceCurveId", str), data.value("SecurityId", str), issuer)
    )
    held = replace(leg, payer=leg.payer != (size < 0.0), notionals=abs(size) * leg.notionals, redeems=True)
    if len(rows := leg_rows(held, deal)) > 1 or (rows and "exchange" not in rows[0]):
        raise leg.node.error("the engine's bond has a level spread, and repays on its coupons' dates")
    return [_without(row, "exchange") | {"type": "bond"} | ({"underlying": issuer} if issuer else {}) for row in rows]


def equity_swap(data: Node, deal: OreTrade) -> list[Cells]:
    """Return the row of a swap on a fixed number of shares, whose two legs share their periods."""
    nodes = sorted(_leg_nodes(data), key=lambda node: node.value("LegType", str) != "Equity")
    if [node.value("LegType", str) for node in nodes] != ["Equity", "Floating"]:
        raise data.error("the engine's equity swap has one Equity leg and one Floating leg")
    terms, follows = nodes[0].need("EquityLegData"), nodes[1].child("Indexings")
    shares, floating = read_leg(nodes[0], deal.as_of, kinds=("Equity",)), _leg(nodes[1], deal)
    if not terms.value("NotionalReset", parse_flag, False) and len(shares.payments) > 1:
        raise terms.error("has no NotionalReset, and the engine's equity swap is on a fixed number of shares")
    terms.expect("FixingDays", parse_whole, 0, "the engine takes the price on each period's first and last day")
    terms.expect("DividendFactor", parse_real, 1.0, "the engine passes on the whole dividend")
    rows = leg_rows(floating, deal)
    alike = np.array_equal(shares.dates, floating.dates) and np.array_equal(shares.payments, floating.payments)
    if not alike or len(rows) > 1 or shares.payer == floating.payer or shares.currency != floating.currency:
        raise data.error("the engine's equity swap has opposite legs, with one currency, schedule and spread")
    price, quantity = terms.value("InitialPrice", parse_positive, None), terms.value("Quantity", parse_positive, None)
    if quantity is None and (price is None or np.ptp(shares.notionals) or not nodes[0].items("Notionals", "Notional")):
        raise terms.error("needs a Quantity, or an InitialPrice and one Notional")
    row: Cells = {"type": "equity_swap", "direction": direction(floating.payer)}
    row |= {"underlying": deal.equity(terms, shares.currency), "quantity": quantity or shares.notionals[0] / price}
    row |= {"return_type": terms.value("ReturnType", one_of("Price", "Total")).lower()}
    resets = follows is not None and follows.value("FromAssetLeg", parse_flag, False)
    dropped = ("notional", "notional_steps") if resets else ()
    return [_without(each, *dropped) | row | ({"strike": price} if price else {}) for each in rows]


def default_swap(data: Node, deal: OreTrade) -> list[Cells]:
    leg, name = _leg(data.need("LegData"), deal), data.value("CreditCurveId", str)
    paid = leg.paid_by(deal.as_of)
    if leg.index or moves_notional(leg) or len({*zip(leg.rates[paid:], leg.notionals[paid:], strict=True)}) > 1:
        raise leg.node.error("the engine's CDS has one fixed premium, on one notional that is not exchanged")
    data.ignore("IssuerId", "ReferenceObligation")
    data.expect("SettlesAccrual", parse_flag, True, "the engine's CDS pays the accrued premium at default")
    data.expect("PaysAtDefaultTime", parse_flag, True, "the engine's CDS pays at default")
    data.expect("ProtectionPaymentTime", str, "atDefault", "the engine's CDS pays at default")
    fee, settled = _upfront(data, leg, deal)
    if paid == len(leg.payments):
        return []
    start, maturity, inner = leg.dates[0].item(), leg.dates[-1].item(), leg.dates[1:-1]
    rule = ScheduleRule(leg.schedule.tenor, leg.payment_calendar or ("NONE",), leg.payment_roll, leg.payment_lag)
    if (rule.adjust(inner) != inner)[max(paid - 1, 0) :].any():
        raise leg.node.error("the engine rolls accrual and payment dates alike, but for a CDS's start and maturity")
    counted = coupon_periods(rule._replace(roll="unadjusted"), leg.dates[:1], leg.dates[-1:]).start[1:]
    row: Cells = {
        "type": "cds", "direction": direction(leg.payer), "underlying": name, "currency": leg.currency,
        "notional": float(leg.notionals[-1]), "start": start, "maturity": maturity, "calendar": "|".join(rule.calendar),
        "roll": rule.roll, "payment_lag": rule.payment_lag, "fixed_rate": float(leg.rates[-1]),
        "fixed_day_count": leg.day_count, "include_last_day": leg.day_count == "ACT/360",
    }  # fmt: skip
    if rule.frequency and np.array_equal(rule.adjust(counted), inner):
        row["fixed_frequency"] = f"{rule.frequency}"
    else:
        row |= {"fixed_dates": "|".join(map(str, inner))} if len(inner) else {"fixed_frequency": "zero"}
    if fee and settled > deal.as_of:
        row |= {"premium": fee * leg.notionals[0] * (1.0 if leg.payer else -1.0), "premium_date": settled}
    return [row]


def _upfront(data: Node, leg: OreLeg, deal: OreTrade) -> tuple[float, date]:
    """Return the buyer's fee, as a share of the notional, and its date. Raise for an unusual start or a rebate."""
    first = leg.dates[0].item()
    start = data.value("ProtectionStart", parse_day, first)
    if start > max(first, deal.as_of + timedelta(1)) or max(start, deal.as_of) < first - timedelta(3):
        raise data.need("ProtectionStart").error(f"the engine's protection starts with the first period, on {first}")
    traded = data.value("TradeDate", parse_day, start - timedelta(1))
    lag = data.value("CashSettlementDays", parse_whole, 3)
    usual = calendar_of(leg.schedule.calendar or ("WEEKENDS",)).advance(as_dates([traded]), min(max(lag, 0), 30))
    settled = data.value("UpfrontDate", parse_day, usual[0].item())
    rebates = data.value("RebatesAccrual", parse_flag, True)
    if settled > deal.as_of and rebates and leg.schedule.rule in ("CDS", "CDS2015") and traded >= first:
        raise data.error(f"a rebate of accrued premium is due on {settled}, and the engine's CDS has none")
    return data.value("UpfrontFee", parse_real, 0.0), settled
