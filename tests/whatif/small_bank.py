"""A few invented trades in a netting set of each kind."""

from datetime import date
from pathlib import Path

from flows.api import launch
from flows.whatif import WhatIfRequest
from tests.inputs.run_folder import CDS, FX_FORWARD, SWAP, SWAPTION, TABLES, write_run
from xvalib.settings import ChangeRequest

END = date(2029, 3, 16)
RUN = """
[bank]
name = "BANK"
funding_spread = 0.01
hurdle_rate = 0.1
[simulation]
paths = 1000
grid = "1Y"
threads = 1
[layers.ec]
outer_paths = 16
inner_paths = 200
today_paths = 2048
"""
CSA = {"csa": "bilateral", "mpor_days": 14}
SETS = [
    {"netting_set": "NS", "counterparty": "ALPHA"},
    {"netting_set": "OTHER", "counterparty": "BETA"},
    {"netting_set": "CSA", "counterparty": "BETA", **CSA, "threshold_receive": 4000, "mta_receive": 2000}
    | {"mta_post": 1000, "mta_at_end": "waived", "independent_amount": 300},
    {"netting_set": "IM", "counterparty": "ALPHA", **CSA, "im": "both", "im_confidence": 0.9},
]


def swap(name, netting_set, **terms):
    return SWAP | {"id": name, "netting_set": netting_set, "maturity": END} | terms


DOLLARS = {"currency": "USD", "index": "USD-SOFR", "fixed_rate": 0.041}
TRADES = [
    swap("A", "NS", fixed_rate=0.02),
    swap("B", "OTHER", **DOLLARS),
    swap("C", "CSA", direction="receiver", maturity=date(2027, 9, 16)),
    swap("D", "IM"),
    FX_FORWARD,
]
EVERY_SET = [
    *SETS,
    {"netting_set": "GROSS", "counterparty": "GAMMA", "netting_enforceable": "false"},
    {"netting_set": "FOREIGN", "counterparty": "GAMMA", **CSA, "csa_currency": "USD", "threshold_post": 5000}
    | {"rounding": 500, "initial_collateral": 1000, "independent_amount": -200},
]
EVERY_TRADE = [*TRADES, swap("G1", "GROSS"), swap("G2", "GROSS", direction="receiver"), swap("F", "FOREIGN")]
CONTINUOUS = "simulation.time_integration=continuous"
PROTECTION = CDS | {"maturity": date(2028, 12, 20)}
OPTION = SWAPTION | {"maturity": END, "exercise_dates": "2027-03-12|2028-03-14"}
CREDIT = [*TABLES["credit"], {"name": "GAMMA", "tenor": "5Y", "recovery": 0.3, "hazard_rate": 0.05}]


def write_bank(folder, trades=TRADES, sets=SETS, **tables):
    return write_run(folder, RUN, **{"trades": trades, "netting_sets": sets, "credit": CREDIT} | tables)


def write_varied_bank(folder, more=()):
    """With a Bermudan, and protection on a name that can default with its seller, whose intensity moves with rates."""
    return write_bank(
        folder,
        [*TRADES, PROTECTION, OPTION, *more],
        model=[*TABLES["model"], {"factor": "ALPHA", "volatility": 0.08, "mean_reversion": 0.5}],
        correlations=[{"factor1": "EUR", "factor2": "ALPHA", "correlation": 0.5}],
        shocks=[{"shock": "BOTH", "names": "ALPHA|BETA", "hazard_rate": 0.004}],
    )


def whatif(run_file, *overrides, add=(), sets=(), **more):
    """Return the changes from adding some rows of trades, or the table at a `Path`."""
    change = ChangeRequest(str(add) if isinstance(add, Path) else tuple(add), netting_sets=tuple(sets), **more)
    return launch(WhatIfRequest(str(run_file), None, overrides, change=change))


def values(rows):
    rows = rows if isinstance(rows, list) else rows.to_pylist()
    return {(row["scope"], row["name"], row["metric"]): row["value"] for row in rows}
