"""An invented book with each trade that the rules describe, under each kind of agreement."""

from datetime import date

import flows
from tests.inputs.run_folder import CDS, EQUITY_FORWARD, FX_FORWARD, SWAP, XCCY, write_run
from tests.layers.books import CSA, MARKET
from xvalib.metrics import REGULATORY_CAPITAL

# The 16th of March and of September are business days up to 2029, so no period rolls.
OIS = SWAP | {"index": "EUR-ESTR", "maturity": date(2029, 3, 16), "fixed_frequency": "1Y", "fixed_day_count": "ACT/360"}
OIS |= {"float_frequency": "1Y", "payment_lag": 0, "fixed_rate": 0.022}
_OPTION = OIS | {"type": "swaption", "direction": "buy", "option_type": "payer", "start": date(2027, 3, 16)}
_OPTION |= {"exercise": "european", "exercise_dates": "2027-03-12", "settlement": "physical"}
_CAP = {key: OIS[key] for key in ("currency", "notional", "start", "index", "float_frequency", "payment_lag")}
_CAP |= {"type": "cap", "direction": "buy", "maturity": date(2028, 3, 16), "strike": 0.02}
_CALL = {"type": "equity_option", "option_type": "call", "quantity": 2000, "maturity": date(2027, 10, 6)}
TRADES = {
    "LONG": SWAP | {"maturity": date(2031, 9, 16)},
    "STEPS": OIS | {"direction": "receiver", "notional": 3e6, "notional_steps": "2027-03-16=2000000|2028-03-16=500000"},
    "DOLLARS": OIS | {"currency": "USD", "index": "USD-SOFR", "fixed_rate": 0.04},
    "FRA": SWAP | {"type": "fra", "notional": 9e6, "start": date(2026, 9, 16), "maturity": date(2027, 3, 16)},
    "PHYSICAL": _OPTION | {"option_type": "receiver"},
    "CASH": _OPTION | {"direction": "sell", "settlement": "cash", "fixed_rate": -0.002},
    "BERMUDAN": _OPTION | {"exercise": "bermudan", "exercise_dates": "2027-03-12|2028-03-14", "notional": 2e6},
    "CAP": _CAP,
    "FLOOR": _CAP | {"type": "floor", "direction": "sell", "index": "EUR-EURIBOR-6M", "float_frequency": "6M"}
    | {"maturity": date(2027, 3, 16), "strike": 0.023},
    "XCCY": XCCY,
    "FORWARD": FX_FORWARD | {"maturity": date(2027, 7, 7)},
    "CROSS": FX_FORWARD | {"underlying": "USDGBP", "strike": 0.75, "maturity": date(2028, 2, 3)},
    "INVERSE": FX_FORWARD | {"type": "fx_option", "option_type": "call", "underlying": "EURUSD", "strike": 1.2},
    "SHARES": EQUITY_FORWARD | {"direction": "sell", "quantity": 1000, "maturity": date(2028, 6, 2)},
    "CALL": EQUITY_FORWARD | _CALL,
    "CDS": CDS | {"underlying": "GAMMA", "maturity": date(2028, 12, 20)},
    "SOLD": CDS | {"underlying": "BETA", "direction": "sell", "currency": "USD", "maturity": date(2027, 12, 20)},
}  # fmt: skip
ENTITIES = [
    {"name": "ALPHA", "sector": "financial", "rating": "A", "risk_weight": 0.3},
    {"name": "BETA", "sector": "consumer", "rating": "BB", "risk_weight": 1.0},
    {"name": "GAMMA", "sector": "technology", "rating": "BBB", "risk_weight": 0.75},
    {"name": "INDEX", "sector": "industrial", "rating": "B", "is_index": "true"},
    {"name": "STOCK", "sa_cva_bucket": 7},
]
HEDGES = [
    {"counterparty": client, "name": name, "relation": relation, "notional": notional, "maturity": maturity}
    for client, name, relation, notional, maturity in (
        ("ALPHA", "ALPHA", "direct", 2e4, date(2028, 6, 20)),
        ("ALPHA", "GAMMA", "sector", 3e4, date(2030, 6, 20)),
        ("BETA", "GAMMA", "related", 4e4, date(2027, 6, 20)),
        ("", "INDEX", "index", 1e4, date(2029, 6, 20)),
    )
]
OPEN = {"counterparty": "ALPHA"}
MARGINED = {"counterparty": "BETA", **CSA, "threshold_receive": 2e4, "threshold_post": 1e4}
SETTINGS = {
    "metrics": REGULATORY_CAPITAL, "bank.hurdle_rate": 0.1, "bank.capital_ratio": 0.105, "simulation.paths": 64,
    "simulation.grid": "1Y", "simulation.time_integration": "grid", "simulation.seed": 5,
}  # fmt: skip


def book(**sets):
    """Return the tables of some netting sets, each given as its terms and then its trades: names, or rows."""
    hazards = {"ALPHA": 0.1, "BETA": 0.2, "GAMMA": 0.3, "INDEX": 0.05, "BANK": 0.01}
    return MARKET | {
        "trades": [
            (TRADES[each] | {"id": f"{name}-{each}"} if isinstance(each, str) else each) | {"netting_set": name}
            for name, (_, *trades) in sets.items()
            for each in trades
        ],
        "netting_sets": [{"netting_set": name} | terms for name, (terms, *_) in sets.items()],
        "credit": [{"name": name, "tenor": "5Y", "recovery": 0.4, "hazard_rate": h} for name, h in hazards.items()],
        "entities": ENTITIES,
    }


def portfolio(folder, tables, settings=None):
    return flows.Portfolio.read(write_run(folder, **tables), overrides=SETTINGS | (settings or {}))


def figures(results):
    """Return the values of `xva` by name and metric."""
    return {(row["name"], row["metric"]): row["value"] for row in results.xva.to_pylist()}
