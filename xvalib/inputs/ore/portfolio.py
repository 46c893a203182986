"""ORE's portfolio files."""

from collections.abc import Callable
from datetime import date
from functools import cache, partial

from xvalib.errors import did_you_mean
from xvalib.inputs.ore import exotics, forwards, swaps
from xvalib.inputs.ore.conventions import FxConventions
from xvalib.inputs.ore.deals import Cells, OreTrade
from xvalib.inputs.ore.elements import ImportLog
from xvalib.inputs.ore.market import read_history
from xvalib.inputs.ore.master import Master
from xvalib.inputs.ore.schedules import read_schedule
from xvalib.inputs.text.xml_tree import Node, read_xml

_READERS: dict[str, Callable[[Node, OreTrade], list[Cells]]] = {
    "Swap": swaps.swap,
    "CrossCurrencySwap": swaps.swap,
    "CallableSwap": swaps.callable_swap,
    "CapFloor": swaps.cap_floor,
    "Swaption": swaps.swaption,
    "Bond": swaps.bond,
    "EquitySwap": swaps.equity_swap,
    "CreditDefaultSwap": swaps.default_swap,
    "ForwardRateAgreement": forwards.forward_rate_agreement,
    "FxForward": forwards.fx_forward,
    "FxSwap": forwards.fx_swap,
    "FxOption": forwards.fx_option,
    "EquityForward": forwards.equity_forward,
    "EquityOption": forwards.equity_option,
    **exotics.READERS,
}
_COMPOSITE = "CompositeTrade"


def read_portfolio(master: Master, breaks_count: bool, log: ImportLog) -> list[OreTrade]:
    """Return the live trades that the engine can hold, and log the others."""
    deals, seen, conventions = [], dict[str, Node](), FxConventions(master)
    history = cache(partial(read_history, master))
    for file in master.files("portfolioFile"):
        portfolio = read_xml(file, "Portfolio")
        for node in portfolio.all("Trade"):
            if not (name := node.attributes.get("id", "").strip()):
                raise node.error("has no id")
            if (first := seen.setdefault(name, node)) is not node:
                raise node.error(f'the id "{name}" is already on line {first.line} of {first.file}')
            with log.attempt(name, "trade"):
                deal = _read_trade(OreTrade(name, node, master.as_of, log, conventions, history), breaks_count)
                if deal.rows:
                    deals.append(deal)
                else:
                    deal.note("Matured trades have no row")
        for stray in portfolio.children:
            if stray.tag != "Trade":
                raise stray.error("a portfolio holds only Trade elements")
    return deals


def _read_trade(deal: OreTrade, breaks_count: bool) -> OreTrade:
    node = deal.node
    deal.rows = _rows(node, deal)
    envelope = node.need("Envelope")
    deal.counterparty, deal.netting_set = envelope.value("CounterParty", str), envelope.value("NettingSetId", str, "")
    _check_additional_fields(envelope)
    envelope.ignore("PortfolioIds", "AdditionalFields")
    if (actions := node.child("TradeActions")) and deal.rows:
        if breaks_count:
            _add_break(actions, deal)
        else:
            deal.note("TradeActions have no effect, as in ORE when exerciseNextBreak is off")
    node.ignore("TradeActions")
    if deal.rows:
        node.refuse_unread()
    return deal


def _rows(node: Node, deal: OreTrade) -> list[Cells]:
    """Return the rows of a `Trade`, or of a composite's `SubTrade`."""
    named = node.need(node.tag + "Type")
    if (kind := named.text) not in (*_READERS, _COMPOSITE):
        raise named.error(f'the engine has no trade like "{kind}"{did_you_mean(kind, _READERS)}')
    usual = "SwapData" if kind in ("CrossCurrencySwap", "EquitySwap") else kind + "Data"
    data = node.child(kind + "Data") or node.need(usual)
    if kind != _COMPOSITE:
        return _READERS[kind](data, deal)
    data.ignore("Currency", "NotionalCalculation", "NotionalOverride")  # of ORE's reports
    rows, fx_indices = [], set[str]()
    for part in (*data.need("Components").all("Trade"), *data.need("Components").all("SubTrade")):
        if envelope := part.child("Envelope"):
            _check_additional_fields(envelope)
        part.ignore("Envelope")
        if not (own := _rows(part, deal)):
            part.ignore(*(child.name for child in part.children))
        rows += own
        if len(fx_indices := fx_indices | {deal.fx_index} - {""}) > 1:
            raise part.error("a composite trade with two FX indices is not carried over")
    return rows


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
        if str(first) < max(str(row.get(column, "")) for column in ("maturity", "maturity2", "payment_date")):
            row["break_date"] = first  # the engine refuses it on a type that cannot break


def _check_additional_fields(envelope: Node) -> None:
    """Refuse the one additional field that changes ORE's price. The rest are the user's own labels."""
    if (fields := envelope.child("AdditionalFields")) and (curve := fields.child("discount_curve")):
        raise curve.error("the engine discounts all trades in a currency on one curve")
