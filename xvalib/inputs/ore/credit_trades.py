"""Credit default swaps."""

from datetime import timedelta

from xvalib.inputs.ore.deals import OreTrade, direction
from xvalib.inputs.ore.elements import Node
from xvalib.inputs.ore.legs import OreLeg, moves_notional, read_leg
from xvalib.inputs.ore.pieces import Cells, cover_leg
from xvalib.inputs.ore.spellings import parse_day, parse_flag, parse_real
from xvalib.inputs.text.cells import parse_whole
from xvalib.market.calendars import as_dates, calendar_of


def default_swap(data: Node, deal: OreTrade) -> list[Cells]:
    leg, name = read_leg(data.need("LegData"), deal.as_of), data.value("CreditCurveId", str)
    if leg.index or moves_notional(leg):
        raise leg.node.unfit("the engine's CDS has a fixed premium and no exchange of notional")
    data.ignore("IssuerId", "ReferenceObligation")
    data.expect("SettlesAccrual", parse_flag, True, "the engine's CDS pays the accrued premium at default")
    data.expect("PaysAtDefaultTime", parse_flag, True, "the engine's CDS pays at default")
    data.expect("ProtectionPaymentTime", str, "atDefault", "the engine's CDS pays at default")
    _refuse_opening_flows(data, leg, deal)
    rows: list[Cells] = [
        {"type": "cds", "direction": direction(leg.payer), "underlying": name}
        | piece.frame()
        | {"start": leg.dates[piece.first].item()}
        | piece.coupon()
        for piece in cover_leg(leg, deal.as_of, is_cds=True)
    ]
    if rows and leg.day_count == "ACT/360":
        deal.note("ORE's CDS premium also accrues on the maturity date, and the engine's does not")
    return rows


def _refuse_opening_flows(data: Node, leg: OreLeg, deal: OreTrade) -> None:
    """An upfront fee and the rebate of accrued premium matter only until they are settled."""
    first = leg.dates[0].item()
    start = data.value("ProtectionStart", parse_day, first)
    if start > max(first, deal.as_of + timedelta(1)) or max(start, deal.as_of) < first - timedelta(3):
        raise data.need("ProtectionStart").unfit(f"the engine's protection starts with the first period, on {first}")
    traded = data.value("TradeDate", parse_day, start - timedelta(1))
    lag = data.value("CashSettlementDays", parse_whole, 3)
    usual = calendar_of(leg.schedule.calendar or ("WEEKENDS",)).advance(as_dates([traded]), min(max(lag, 0), 30))
    settled = data.value("UpfrontDate", parse_day, usual[0].item())
    fee, rebates = data.value("UpfrontFee", parse_real, 0.0), data.value("RebatesAccrual", parse_flag, True)
    if settled > deal.as_of and (fee or (rebates and leg.schedule.rule in ("CDS", "CDS2015") and traded >= first)):
        raise data.unfit(f"an upfront fee or accrual rebate is due on {settled}, and the engine's CDS has none")
