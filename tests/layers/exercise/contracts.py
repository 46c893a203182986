"""Invented early-exercise options of every kind. None has an exercise date on a grid date, unless it says so."""

from datetime import date

import numpy as np

from tests.inputs.run_folder import AMERICAN, CAP, SWAP, TABLES, load
from tests.layers.books import MARKET, NOTIONAL, one_set_each, paths_of
from xvalib.kernels.backend import Backend
from xvalib.layers.tree.branching import Branching
from xvalib.layers.tree.tree import Tree
from xvalib.simulation.resources import ComputeResources

EUR_SWAP = SWAP | {"start": date(2026, 9, 3), "maturity": date(2028, 9, 3), "fixed_frequency": "6M"}
USD_SWAP = EUR_SWAP | {"currency": "USD", "index": "USD-SOFR", "fixed_rate": 0.041, "float_frequency": "6M"}
EUROPEAN = {"type": "swaption", "direction": "buy", "option_type": "payer", "exercise_dates": "2026-09-01"}
BERMUDAN = EUROPEAN | {"exercise": "bermudan", "exercise_dates": "2026-09-01|2027-03-01|2027-09-01|2028-03-01"}
_CASH, _PUT = {"settlement": "cash"}, AMERICAN | {"quantity": 1e3, "strike": 108, "maturity": date(2027, 3, 3)}
_QUARTERLY = {"exercise": "bermudan", "exercise_dates": "2026-06-01|2026-09-01|2026-12-01|2027-03-03"}
SWAPTIONS = {
    "EUROPEAN": EUR_SWAP | EUROPEAN,
    "BERMUDAN": EUR_SWAP | BERMUDAN | {"option_type": "receiver"},
    "BERMUDAN_CASH": EUR_SWAP | BERMUDAN | _CASH | {"direction": "sell"},
    "ON_THE_GRID": EUR_SWAP | BERMUDAN | _CASH | {"exercise_dates": "2026-07-15|2027-01-15"},
    "USD": USD_SWAP | BERMUDAN | {"direction": "sell"},
    "USD_CASH": USD_SWAP | BERMUDAN | _CASH | {"option_type": "receiver"},
}
ONE_FACTOR = SWAPTIONS | {"PUT": _PUT | _QUARTERLY, "AMERICAN": _PUT}  # with their short rate
EXERCISABLES = ONE_FACTOR | {"BASKET": _PUT | _QUARTERLY | {"underlying": "STOCK|OTHER", "strike": 98}}
TWO_SHARES = {
    "spots": [*TABLES["spots"], {"name": "OTHER", "value": 80, "currency": "USD"}],
    "model": [*MARKET["model"], {"factor": "OTHER", "volatility": 0.3}],
    "correlations": [*MARKET["correlations"], {"factor1": "STOCK", "factor2": "OTHER", "correlation": 0.6}],
}
TERM_CAP = CAP | {"start": date(2026, 3, 16), "maturity": date(2028, 3, 16)}
SOFR_CAP = TERM_CAP | {
    "currency": "USD",
    "index": "USD-SOFR",
    "strike": 0.041,
    "float_frequency": "6M",
    "payment_lag": 0,
}
SEASONED = {"start": date(2025, 10, 8), "maturity": date(2027, 10, 8)}
CAPS = {
    "TERM": TERM_CAP,
    "TERM_FLOOR": TERM_CAP | {"type": "floor", "direction": "sell", "index": "EUR-EURIBOR-3M"},
    "FIXING_TODAY": TERM_CAP | {"start": date(2026, 1, 19), "maturity": date(2027, 1, 19), "strike": 0.02},
    "TERM_IN_FLIGHT": TERM_CAP | SEASONED | {"strike": 0.021},
    "OVERNIGHT": TERM_CAP | {"index": "EUR-ESTR", "float_frequency": "1Y", "payment_lag": 0, "strike": 0.02},
    "SOFR": SOFR_CAP,
    "SOFR_FLOOR_IN_FLIGHT": SOFR_CAP | SEASONED | {"type": "floor", "strike": 0.033},
}


def book_of(trades, **terms):
    return one_set_each(trades, **terms) | TWO_SHARES


def exercise_tree(folder, tables, grid="3M", **settings):
    settings = {"american_steps": 40} | settings
    overrides = [f"early_exercise.{key}={value}" for key, value in settings.items()]
    return Tree(load(folder, f"simulation.grid={grid}", *overrides, **tables), 5, Backend())


def branching(tree, inner):
    return Branching(tree, ComputeResources(tree.backend, 1, 4 * 10**9), range(inner))


def by_name(tree, rows):
    """Return the rows by netting set's name, for a tree with one group of sets."""
    return dict(zip((each.name for each in tree.groups[0].sets), rows, strict=True))


def discounted_gains(tree, block):
    """Return each grid step's first discounted value, and its change with the flows paid. `[steps, sets, paths]`."""
    (group,), grid = tree.groups, tree.timeline.grid.tolist()
    values = np.array([tree.scenarios.discount(block, n) * tree.mtm.value(block, group, n) for n in grid])
    gains = np.diff(values, axis=0)
    for gain, start, end in zip(gains, grid, grid[1:], strict=False):
        if (flows := tree.analytic.cash_flows(block, group, start, end)) is not None:
            gain += flows
    return values[:-1], gains


def assert_no_drift(tree, paths):
    """Assert that gains have no drift: in all, in each step, and in each step against the value before it."""
    before, gains = discounted_gains(tree, paths_of(tree, paths))
    scaled = (before - before.mean(axis=2, keepdims=True)) / (before.std(axis=2, keepdims=True) + 1)
    assert (gains.std(axis=2).max(axis=0) > 100).all()
    for gain in (gains.sum(axis=0), gains, gains * scaled):
        mean, error = gain.mean(axis=-1), gain.std(axis=-1) / np.sqrt(paths)
        drifting = (np.abs(mean) > 4 * error + 1e-6 * NOTIONAL).reshape(-1, gains.shape[1]).any(axis=0)
        assert not [name for name, drifts in by_name(tree, drifting).items() if drifts]
