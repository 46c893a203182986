"""A case small enough for the simulator, which still launches every kernel of the tree."""

from datetime import date

import pytest

from tests.inputs.run_folder import write_run
from tests.layers.books import CSA, MARKET, MIXED

_SOON = {"maturity": date(2027, 4, 8)}
TABLES = MARKET | {
    "trades": [
        MIXED["IBOR"] | _SOON | {"id": "SWAP", "netting_set": "OPEN"},
        MIXED["FORWARD"] | _SOON | {"id": "FORWARD", "netting_set": "OPEN", "strike": 0.8},
        MIXED["FX_CALL"] | _SOON | {"id": "CALL", "netting_set": "MARGINED"},
    ],
    "netting_sets": [
        {"netting_set": "OPEN", "counterparty": "ALPHA", "independent_amount": 1e3},
        {"netting_set": "MARGINED", "counterparty": "BETA", **CSA, "mta_post": 5e3, "im": "both", "im_confidence": 0.7}
        | {"initial_collateral": 2e4},
    ],
    "credit": [
        {"name": name, "tenor": "5Y", "recovery": 0.4, "hazard_rate": 0.3} for name in ("ALPHA", "BETA", "BANK")
    ],
    "shocks": [{"shock": "CRISIS", "names": "ALPHA|BETA", "hazard_rate": 0.1}],
}
SETTINGS = """
[bank]
name = "BANK"
funding_spread = 0.02
hurdle_rate = 0.1
ec_confidence = 0.8
[simulation]
paths = 210  # enough for a spline's first knot
grid = "1x3M,8M"
[layers.im]
method = "analytic"  # revaluing the call would take the simulator hours
[layers.ec]
outer_paths = 6
inner_paths = 50
today_paths = 101
"""


def write_tiny(folder):
    return write_run(folder, SETTINGS, **TABLES)


def nearly(row):
    return {key: pytest.approx(x, rel=1e-8, abs=1e-8) if isinstance(x, float) else x for key, x in row.items()}
