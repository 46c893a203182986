"""Small invented books with CDS and CIR intensities."""

from datetime import date

import numpy as np

from tests.inputs.run_folder import CDS, EQUITY_FORWARD, SWAP, TABLES
from tests.layers.books import CSA, MARKET, share_book
from xvalib.estimators.means import mean_of

SOON = {"maturity": date(2028, 12, 20)}


def cir(factor, speed, mean, volatility, today):
    terms = {"mean_reversion": speed, "long_run_mean": mean, "volatility": volatility, "initial_value": today}
    return {"factor": factor, **terms}


def name(called, hazard, factor=None, loading=None, recovery=0.4):
    terms = {"hazard_rate": hazard, "recovery": recovery, "factor": factor, "loading": loading}
    return {"name": called, "tenor": "5Y", **terms}


def shock(called, names, hazard, factor=None, loading=None):
    return {"shock": called, "names": names, "hazard_rate": hazard, "factor": factor, "loading": loading}


def cds(called, underlying, **terms):
    return CDS | SOON | {"id": called, "underlying": underlying} | terms


def cir_survival(row, years, level=None, loading=1.0):
    """Return the textbook's `E exp(-loading * integral of y)`."""
    speed, variance = row["mean_reversion"], loading * row["volatility"] ** 2
    root = np.sqrt(speed**2 + 2 * variance)
    grown = np.expm1(root * years)
    below = 2 * root + (speed + root) * grown
    power = 2 * speed * loading * row["long_run_mean"] / variance
    level = row["initial_value"] if level is None else level
    return (2 * root * np.exp((speed + root) * years / 2) / below) ** power * np.exp(
        -2 * grown / below * loading * level
    )


def is_about(samples, expected, slack=0.0):
    """Return whether each row's mean is within four standard errors."""
    mean, error = mean_of(np.asarray(samples, dtype=float))
    return (np.abs(mean - expected) <= 4 * error + slack).all()


def agree(one, other):
    return abs(one[0] - other[0]) <= 4 * np.hypot(one[1], other[1])


FAST, SLOW = cir("FAST", 1.5, 0.03, 0.35, 0.02), cir("SLOW", 0.1, 0.03, 0.2, 0.03)


def swaps_apart(**terms):
    """Return a set for each CDS: on two factors in dollars, on one, on a curve alone, and starting later."""
    trades = [
        cds("A", "BETA", currency="USD", fixed_rate=0.05, maturity=date(2029, 11, 3)),
        cds("B", "GAMMA", direction="sell", fixed_rate=0.03, payment_lag=3),
        cds("C", "DELTA", fixed_frequency="6M", maturity=date(2028, 2, 1)),
        cds("D", "GAMMA", start=date(2026, 11, 20), maturity=date(2029, 5, 20)),
    ]
    return MARKET | {
        "trades": [trade | {"netting_set": trade["id"]} for trade in trades],
        "netting_sets": [{"netting_set": trade["id"], "counterparty": "ALPHA", **terms} for trade in trades],
        "model": [*MARKET["model"], FAST, SLOW],
        "credit": [
            name("ALPHA", 0.05), name("BETA", 0.12, "FAST", 2), name("GAMMA", 0.05, "SLOW"),
            name("DELTA", 0.3, recovery=0.25), name("BANK", 0.01),
        ],
        "shocks": [shock("CRASH", "ALPHA|BETA", 0.02, "SLOW", 0.5)],
    }  # fmt: skip


def certain_market(trades, credit, shocks=(), rate=0.0, sets=TABLES["netting_sets"]):
    """Return a flat rate, and a share of 100 that grows at it."""
    tables = {"trades": trades, "credit": credit, "netting_sets": sets} | ({"shocks": shocks} if shocks else {})
    return share_book(volatility=0, rate=rate) | tables


def receivable(netting_set, amount, maturity=date(2029, 1, 15)):
    """Return a trade that, in a certain market at a zero rate, is worth that amount until it matures."""
    terms = {"quantity": abs(amount) / 50, "strike": 50, "direction": "buy" if amount > 0 else "sell"}
    return EQUITY_FORWARD | terms | {"id": f"F-{netting_set}", "netting_set": netting_set, "maturity": maturity}


def one_client():
    """Return a book of unsecured CDS bought from a client who shares a factor and two shocks with the names."""
    return MARKET | {
        "trades": [
            cds("A", "BETA", fixed_rate=0.02),
            cds("B", "GAMMA", currency="USD"),
            cds("C", "DELTA", direction="sell", fixed_rate=0.04, notional=5e5),
        ],
        "model": [*MARKET["model"], FAST, SLOW],
        "credit": [
            name("ALPHA", 0.09, "FAST"), name("BETA", 0.12, "FAST", 2), name("GAMMA", 0.06, "FAST"),
            name("DELTA", 0.06, "SLOW"), name("BANK", 0.02),
        ],
        "shocks": [shock("PAIR", "ALPHA|BETA", 0.03, "SLOW", 0.7), shock("ALL", "ALPHA|BETA|GAMMA|DELTA|BANK", 0.01)],
    }  # fmt: skip


def credit_bank():
    """Return swaps and CDS under each kind of agreement. BETA is a counterparty and a reference name."""
    swap = SWAP | SOON | {"notional": 5e6}
    trades = {
        "OPEN": [*one_client()["trades"], swap],
        "SWAPS": [swap | {"direction": "receiver", "fixed_rate": 0.035}],
        "MARGINED": [cds("M", "DELTA", notional=2e6), swap],
    }
    return one_client() | {
        "trades": [t | {"id": f"{s}-{t['id']}", "netting_set": s} for s, held in trades.items() for t in held],
        "netting_sets": [
            {"netting_set": "OPEN", "counterparty": "ALPHA"},
            {"netting_set": "SWAPS", "counterparty": "BETA"},
            {"netting_set": "MARGINED", "counterparty": "GAMMA", **CSA, "im": "both", "im_confidence": 0.9},
        ],
    }


def level_and_integral(tree, block, index, factor=0):
    row = (index - block.first) * block.width + tree.model.levels[factor]
    return block.states[row] + tree.defaults.intensities.factors[factor].initial_value, block.states[row + 1]
