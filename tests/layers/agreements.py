"""An invented book under every kind of collateral term, with a set whose netting is not enforceable."""

from datetime import date

from tests.inputs.run_folder import EQUITY_FORWARD, FX_FORWARD, SWAP, TABLES
from tests.layers.books import CSA

RATES = {"EUR-ESTR": 0.02, "EUR-EURIBOR-6M": 0.023, "USD-SOFR": 0.04, "USD-FEDFUNDS": 0.043, "BORROW": 0.031}
END = date(2028, 1, 10)  # five days before a grid date, so that a close-out finds it unpaid
_SWAP = SWAP | {"maturity": date(2028, 1, 10), "start": date(2026, 7, 10), "notional": 1e7, "fixed_rate": 0.023}
TRADES = {
    "SWAP": _SWAP,
    "FORWARD": FX_FORWARD | {"direction": "sell", "maturity": END, "strike": 0.83},
    "CALL": FX_FORWARD | {"type": "fx_option", "option_type": "call", "maturity": date(2027, 7, 7)},
    "SHARE": EQUITY_FORWARD | {"quantity": 4000, "maturity": date(2027, 4, 10)},
}
_CLIENT = {"counterparty": "ALPHA"}
_MINIMUMS = {"mta_receive": 1.2e4, "mta_post": 7e3, "mta_at_end": "applies"}
_SPREADS = {"collateral_spread_receive": 0.002, "collateral_spread_post": -0.001}
SETS = {
    "OPEN": _CLIENT | {"independent_amount": -5e3},
    "GROSS": {"counterparty": "BETA", "netting_enforceable": False, "independent_amount": 2e4},
    "ONE_WAY": _CLIENT | CSA | _SPREADS | {"threshold_receive": 2e4, "threshold_post": "Unlimited", "mpor_days": 0},
    "ROUNDED": _CLIENT | CSA | _MINIMUMS | _SPREADS | {"rounding": 1e4, "threshold_post": 5e3},
    "DOLLARS": {"counterparty": "BETA"} | CSA | _MINIMUMS | _SPREADS | {
        "csa_currency": "usd", "collateral_index": "USD-FEDFUNDS", "rounding": 5e3, "threshold_receive": 3e4,
        "initial_collateral": 1.1e4,
    },
}  # fmt: skip
MARKET = {
    "curves": [{"curve": name, "tenor": "1Y", "zero_rate": rate} for name, rate in RATES.items()],
    "model": [row | ({"volatility": 0} if row["factor"] == "USD" else {}) for row in TABLES["model"]],
}
KEYS = {
    "bank.name": "BANK", "bank.borrowing_curve": "BORROW", "bank.lending_spread": -0.002, "simulation.grid": "6M",
    "metrics": ["exposure", "cva", "dva", "fca", "fba", "colva"], "simulation.paths": 512,
}  # fmt: skip


def book_of(sets=SETS, trades=TRADES):
    """Return the tables of a book that has all the trades in each netting set."""
    return MARKET | {
        "trades": [t | {"id": f"{s}-{name}", "netting_set": s} for s in sets for name, t in trades.items()],
        "netting_sets": [{"netting_set": name} | terms for name, terms in sets.items()],
    }


def by_key(rows):
    rows = rows if isinstance(rows, list) else rows.xva.to_pylist()
    return {(row["scope"], row["name"], row["metric"]): row["value"] for row in rows}
