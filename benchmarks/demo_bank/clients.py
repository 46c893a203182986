"""The invented counterparties of the demo bank: their credit, their agreements and what they trade."""

from dataclasses import dataclass

from benchmarks.run_tables import Row

BANK, BANK_SPREAD = "Demo Bank", 60
CDS_SHAPE = {"1Y": 0.55, "3Y": 0.78, "5Y": 1.0, "10Y": 1.25, "20Y": 1.33}  # as multiples of the five-year spread
SHOCKS = {"SYSTEMIC": 0.0005, "dealer": 0.0012, "fund": 0.001, "corporate": 0.001}


@dataclass(frozen=True)
class Client:
    name: str
    sector: str
    spread: int  # five-year CDS spread, in basis points
    recovery: float = 0.4


@dataclass(frozen=True)
class Account:
    """A netting set and the business done in it."""

    name: str
    client: Client
    terms: Row
    trades: dict[str, int]  # kind of trade -> how many
    size: float  # typical notional, in millions of EUR
    payer_share: float = 0.5  # of the swaps, those on which the bank pays fixed
    longest: int = 20  # years


def _margined(threshold: int = 0, mta: int = 250_000, csa: str = "bilateral") -> Row:
    sides = {"bilateral": ("receive", "post"), "receive": ("receive",), "post": ("post",)}[csa]
    thresholds = {f"threshold_{side}": threshold for side in sides}
    minimums = {f"mta_{side}": mta for side in sides}
    return {"csa": csa, **thresholds, **minimums, "mta_at_end": "waived", "mpor_days": 14}


UNSECURED: Row = {"csa": "none"}
INITIAL_MARGIN: Row = _margined(mta=500_000) | {"im": "both", "im_confidence": 0.99}

_ALDERMOOR, _BRENVIK = Client("Aldermoor Bank", "dealer", 52), Client("Brenvik Securities", "dealer", 68)

# Borrowers pay fixed to the bank and long-term investors receive it, so the unsecured book is roughly level,
# and the bank borrows on some paths and has a surplus on others.
ACCOUNTS = (
    Account("ALDERMOOR-IM", _ALDERMOOR, INITIAL_MARGIN, {"swap": 72, "xccy": 6, "fx": 12, "fx_option": 5}, 35),
    Account("ALDERMOOR-LEGACY", _ALDERMOOR, _margined(), {"swap": 36, "xccy": 4}, 30),
    Account("BRENVIK-IM", _BRENVIK, INITIAL_MARGIN, {"swap": 72, "xccy": 6, "fx": 10, "equity": 7}, 35),
    Account("BRENVIK-LEGACY", _BRENVIK, _margined(5_000_000), {"swap": 28, "xccy": 2}, 30),
    Account("CASTELLANE", Client("Castellane Markets", "dealer", 60), INITIAL_MARGIN | _margined(mta=50_000),
            {"swap": 68, "xccy": 6, "fx": 10, "fx_option": 6}, 35),
    Account("DUNHOLT", Client("Dunholt Capital", "dealer", 85), INITIAL_MARGIN | {"im_threshold": 5_000_000},
            {"swap": 55, "fx": 10, "equity": 5}, 30),
    Account("ESKERDAL", Client("Eskerdal Savings", "dealer", 105), _margined(2_000_000), {"swap": 55}, 20, 0.4, 15),
    Account("FENWRAY", Client("Fenwray Pensions", "fund", 48), _margined(), {"swap": 52, "fx": 8}, 30, 0.7),
    Account("GALDREN", Client("Galdren Life", "fund", 72), _margined(10_000_000, 500_000),
            {"swap": 46, "equity": 4}, 25, 0.7),
    Account("HESPERINE", Client("Hesperine Macro Fund", "fund", 260, 0.25),
            _margined(mta=100_000) | {"independent_amount": 2_000_000},
            {"swap": 24, "fx": 8, "fx_option": 6, "equity": 4}, 25, longest=10),
    Account("ISMARK", Client("Ismark Property", "fund", 210, 0.35), _margined(3_000_000, csa="receive"),
            {"swap": 25}, 15, 0.3, 12),
    Account("JORVALE", Client("Jorvale Development Agency", "public", 32), _margined(csa="post"),
            {"swap": 30, "xccy": 5}, 25, 0.6),
    Account("KESTWICK", Client("Kestwick Region", "public", 55), UNSECURED, {"swap": 30}, 20, 0.4),
    Account("LUMARRA", Client("Lumarra Energy", "corporate", 95), UNSECURED,
            {"swap": 30, "xccy": 5, "fx": 10}, 20, 0.6),
    Account("MORVANE", Client("Morvane Airways", "corporate", 290, 0.3), UNSECURED,
            {"swap": 12, "xccy": 2, "fx": 16, "fx_option": 5}, 12, 0.35, 10),
    Account("NORDREL", Client("Nordrel Shipping", "corporate", 340, 0.3), UNSECURED,
            {"swap": 18, "fx": 7}, 12, 0.35, 10),
    Account("OSTRAVIN", Client("Ostravin Telecom", "corporate", 115), UNSECURED,
            {"swap": 29, "xccy": 6}, 20, 0.65, 15),
    Account("PELLUCA", Client("Pelluca Pharma", "corporate", 58), UNSECURED,
            {"swap": 16, "xccy": 4, "fx": 12, "fx_option": 3}, 20, 0.65, 12),
    Account("QUARNE", Client("Quarne Motors", "corporate", 150), UNSECURED,
            {"swap": 18, "xccy": 3, "fx": 14}, 18, longest=10),
    Account("RIVENHAL", Client("Rivenhal Toll Roads", "corporate", 135, 0.5), UNSECURED, {"swap": 20}, 20, 0.3),
    Account("SOLVARRE", Client("Solvarre Foods", "corporate", 88), UNSECURED, {"swap": 15, "fx": 10}, 12, longest=10),
    Account("TARNMERE", Client("Tarnmere Water", "corporate", 120), _margined(15_000_000, 1_000_000),
            {"swap": 26, "xccy": 2}, 20, 0.55),
)  # fmt: skip


def client_tables() -> dict[str, list[Row]]:
    clients = list(dict.fromkeys(account.client for account in ACCOUNTS))
    return {
        "netting_sets": [{"netting_set": a.name, "counterparty": a.client.name, **a.terms} for a in ACCOUNTS],
        "credit": [
            {"name": c.name, "tenor": tenor, "recovery": c.recovery, "cds_spread": f"{round(c.spread * shape)}bp"}
            for c in [Client(BANK, "dealer", BANK_SPREAD), *clients]
            for tenor, shape in CDS_SHAPE.items()
        ],
        "shocks": [
            {
                "shock": shock if shock == "SYSTEMIC" else f"{shock.upper()}S",
                "names": "|".join(c.name for c in clients if shock in ("SYSTEMIC", c.sector)),
                "hazard_rate": hazard_rate,
            }
            for shock, hazard_rate in SHOCKS.items()
        ],
    }
