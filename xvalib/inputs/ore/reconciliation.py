"""Each trade's value today, here and in ORE."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from xvalib.inputs.ore.deals import OreTrade
from xvalib.inputs.ore.ledger import Ledger
from xvalib.market.curves import Market

TOLERANCE = 1e-5  # of notional
_LINEAR = {"swap", "xccy_swap", "fra", "fx_forward", "equity_forward"}
_RESETTING = "resetting xccy_swap"


class Match(NamedTuple):
    """In the base currency."""

    id: str
    type: str
    notional: float
    ore_npv: float
    npv: float
    difference: float  # as a share of the notional

    @property
    def is_linear(self) -> bool:
        return self.type in _LINEAR


def reconcile(
    deals: Sequence[OreTrade], ours: Mapping[str, float], theirs: Mapping[str, float], market: Market, ledger: Ledger
) -> list[Match]:
    """`ours` is by row, and `theirs` by trade."""
    matches = []
    for deal in deals:
        if deal.id not in theirs:
            deal.note("ORE's npv report has no value for these trades, so theirs were not checked")
            continue
        value, notional = sum(ours[str(row["id"])] for row in deal.named_rows()), _notional(deal, market)
        kind = _RESETTING if deal.cells("resetting_leg") else str(deal.rows[0]["type"])
        matches.append(Match(deal.id, kind, notional, theirs[deal.id], value, (value - theirs[deal.id]) / notional))
    for match in sorted(matches, key=lambda match: -abs(match.difference)):
        if not abs(match.difference) <= TOLERANCE:
            ledger.notice_about(_reason(match), f"{match.id} ({match.difference:.1e})")
    return matches


def _reason(match: Match) -> str:
    if match.is_linear:
        return f"CHECK THESE TRADES. They miss ORE's values by more than {TOLERANCE:g} of notional"
    if match.type == _RESETTING:
        return "ORE values FX resets without the convexity that the engine adds. They differ, as shares of notional"
    if match.type == "cds":
        return "CDS values differ from ORE's, by these shares of notional"
    return "ORE prices options on market volatilities, the engine on the model. They differ, as shares of notional"


def _notional(deal: OreTrade, market: Market) -> float:
    """The largest that a row starts with. An equity's is its shares at today's price."""
    leg = "" if deal.cells("notional", "quantity") else "2"
    size = max(map(float, deal.cells("notional" + leg, "quantity")))
    if deal.equity_currency:
        equity = market.equities.get(deal.underlyings("equity_").pop())
        price = equity.spot if equity else abs(float(deal.cells("strike").pop())) or 1.0
        return size * price * market.fx.get(deal.equity_currency, 1.0)
    return size * market.fx.get(str(deal.rows[0].get("currency" + leg) or deal.rows[0]["underlying"])[:3], 1.0)
