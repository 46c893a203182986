"""ORE's portfolio files."""

from collections.abc import Callable, Iterable
from datetime import date
from pathlib import Path

from xvalib.errors import did_you_mean
from xvalib.inputs.ore import trade_types
from xvalib.inputs.ore.deals import OreTrade
from xvalib.inputs.ore.elements import ImportLog, Node, read_xml
from xvalib.inputs.ore.pieces import Cells
from xvalib.inputs.ore.schedules import read_schedule

_READERS: dict[str, Callable[[Node, OreTrade], list[Cells]]] = {
    "Swap": trade_types.swap,
    "CrossCurrencySwap": trade_types.swap,
    "ForwardRateAgreement": trade_types.forward_rate_agreement,
    "CapFloor": trade_types.cap_floor,
    "Swaption": trade_types.swaption,
    "FxForward": trade_types.fx_forward,
    "FxOption": trade_types.fx_option,
    "EquityForward": trade_types.equity_forward,
    "EquityOption": trade_types.equity_option,
    "CreditDefaultSwap": trade_types.default_swap,
}


def read_portfolio(files: Iterable[Path], as_of: date, breaks_count: bool, log: ImportLog) -> list[OreTrade]:
    """Return the live trades that the engine can hold, and log the others."""
    deals, seen = [], dict[str, Node]()
    for file in files:
        portfolio = read_xml(file, "Portfolio")
        for node in portfolio.all("Trade"):
            if not (name := node.attributes.get("id", "").strip()):
                raise node.error("has no id")
            if (first := seen.setdefault(name, node)) is not node:
                raise node.error(f'the id "{name}" is already on line {first.line} of {first.file}')
            with log.attempt(name, "trade"):
                deal = _read_trade(OreTrade(name, node, as_of, log), breaks_count)
                if deal.rows:
                    deals.append(deal)
                else:
                    deal.note("Matured trades have no row")
        for stray in portfolio.children:
            if stray.tag != "Trade":
                raise stray.error("a portfolio holds only Trade elements")
    return deals


def _read_trade(deal: OreTrade, breaks_count: bool) -> OreTrade:
    node, kind = deal.node, deal.node.value("TradeType", str)
    if kind not in _READERS:
        raise node.need("TradeType").error(f'the engine has no trade like "{kind}"{did_you_mean(kind, _READERS)}')
    envelope = node.need("Envelope")
    deal.counterparty, deal.netting_set = envelope.value("CounterParty", str), envelope.value("NettingSetId", str, "")
    _check_additional_fields(envelope)
    envelope.ignore("PortfolioIds", "AdditionalFields")
    data = node.child(kind + "Data") or node.need("SwapData" if kind == "CrossCurrencySwap" else kind + "Data")
    deal.rows = _READERS[kind](data, deal)
    if (actions := node.child("TradeActions")) and deal.rows:
        if breaks_count:
            _add_break(actions, deal)
        else:
            deal.note("TradeActions have no effect, as in ORE when exerciseNextBreak is off")
    node.ignore("TradeActions")
    if deal.rows:
        node.refuse_unread()
    return deal


def _add_break(actions: Node, deal: OreTrade) -> None:
    """Set the rows' break date. ORE ends a trade at its next mutual break, and takes no other action."""
    days = [
        day
        for action in actions.all("TradeAction")
        if (action.value("Type", str), action.value("Owner", str)) == ("Break", "Mutual")
        for day in read_schedule(action.need("Schedule"), fewest=1).dates.tolist()
    ]
    first = min((day for day in days if day > deal.as_of), default=date.max)
    for row in deal.rows:
        if str(first) < max(str(row["maturity"]), str(row.get("maturity2", ""))):
            row["break_date"] = first  # the engine refuses it on a type that cannot break


def _check_additional_fields(envelope: Node) -> None:
    """Refuse the one additional field that changes ORE's price. The rest are the user's own labels."""
    if (fields := envelope.child("AdditionalFields")) and (curve := fields.child("discount_curve")):
        raise curve.error("the engine discounts all trades in a currency on one curve")
