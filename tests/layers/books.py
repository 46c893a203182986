"""Small invented books, as trees and as whole runs."""

from datetime import date

import numpy as np

import flows
from tests.inputs.run_folder import EQUITY_FORWARD, FX_FORWARD, SWAP, TABLES, daily_fixings, load, write_run
from xvalib.kernels.backend import Backend
from xvalib.layers.engine.engine import Engine
from xvalib.layers.evaluation.cubes import write_im, write_mtm, write_reserves
from xvalib.layers.evaluation.fva import find_fva
from xvalib.layers.tree.tree import Tree
from xvalib.sampling.streams import Stream, root_ids
from xvalib.settings import Layers
from xvalib.simulation.resources import ComputeResources

VOLATILITIES = {"EUR": 0.012, "USD": 0.016, "GBP": 0.01, "USDEUR": 0.12, "GBPEUR": 0.09, "STOCK": 0.25}
REVERSIONS = {"EUR": 0.03, "USD": 0.2, "GBP": 0.08}
CORRELATIONS = {
    ("EUR", "USD"): 0.5, ("EUR", "GBP"): 0.3, ("USD", "USDEUR"): 0.3, ("EUR", "USDEUR"): -0.1, ("GBP", "GBPEUR"): -0.4,
    ("USDEUR", "GBPEUR"): 0.2, ("STOCK", "USDEUR"): -0.3, ("STOCK", "USD"): 0.3,
}  # fmt: skip
MARKET = {
    "model": [{"factor": f, "volatility": v, "mean_reversion": REVERSIONS.get(f)} for f, v in VOLATILITIES.items()],
    "correlations": [{"factor1": a, "factor2": b, "correlation": rho} for (a, b), rho in CORRELATIONS.items()],
    "fixings": [row for index in ("EUR-EURIBOR-6M", "USD-SOFR") for row in daily_fixings(index)],
}
_SHORT = {"start": date(2025, 10, 8), "maturity": date(2028, 4, 8)}
MIXED = {
    "IBOR": SWAP | _SHORT,
    "IBOR_STUB": SWAP | {"index": "EUR-EURIBOR-3M", "maturity": date(2027, 11, 2), "direction": "receiver"},
    "SOFR": SWAP | _SHORT | {"currency": "USD", "index": "USD-SOFR", "fixed_rate": 0.04, "spread": 0.002},
    "XCCY": SWAP | {
        "type": "xccy_swap", "index": None, "maturity": date(2028, 3, 16), "currency2": "GBP", "notional2": 9e5,
        "index2": "GBP-SONIA", "float_frequency2": "3M",
    },
    "FORWARD": FX_FORWARD | {"maturity": date(2027, 7, 7)},
    "CROSS_LATE": FX_FORWARD | {"underlying": "GBPUSD", "strike": 1.3, "payment_date": date(2027, 10, 9)},
    "FX_CALL": FX_FORWARD | {"type": "fx_option", "option_type": "call", "maturity": date(2027, 10, 6)},
    "EURUSD_PUT": FX_FORWARD | {"type": "fx_option", "option_type": "put", "underlying": "EURUSD", "strike": 1.2},
    "SHARE": EQUITY_FORWARD | {"quantity": 1e4, "maturity": date(2027, 4, 10)},
    "SHARE_LATE": EQUITY_FORWARD | {"quantity": 1e4, "maturity": date(2026, 8, 20), "payment_date": date(2028, 1, 5)},
    "SHARE_PUT": EQUITY_FORWARD | {
        "type": "equity_option", "option_type": "put", "direction": "sell", "quantity": 1e4,
        "maturity": date(2026, 12, 1), "payment_date": date(2027, 4, 6),
    },
}  # fmt: skip
NOTIONAL = 1e6
MATURITY = 1101 / 365  # in years, of the forward in `share_book`
FUNDED = {"bank.funding_spread": 0.01, "bank.hurdle_rate": 0.1, "bank.name": "BANK", "simulation.grid": "3M"}
SMALL = {
    "simulation__paths": 1203, "layers__ec__outer_paths": 6, "layers__ec__inner_paths": 500,
    "layers__ec__today_paths": 5000,
}  # fmt: skip
TREE = ["scenarios", "mtm", "im", "cva", "fva", "capital"]
CSA = {"csa": "bilateral", "mpor_days": 14}


def one_set_each(trades=MIXED, **terms):
    return MARKET | {
        "trades": [trade | {"id": name, "netting_set": name} for name, trade in trades.items()],
        "netting_sets": [{"netting_set": name, "counterparty": "ALPHA", **terms} for name in trades],
    }


def mixed_bank():
    """Return a book with every product under each kind of agreement."""
    sets = {
        "OPEN": {"counterparty": "ALPHA"},
        "SLOW": {"counterparty": "ALPHA", **CSA, "threshold_receive": 2e4, "mta_receive": 1e4, "mta_post": 3e4},
        "MARGINED": {"counterparty": "BETA", **CSA, "mpor_days": 10, "im": "both", "im_confidence": 0.8},
    }
    return MARKET | {
        "trades": [t | {"id": f"{s}-{name}", "netting_set": s} for s in sets for name, t in MIXED.items()],
        "netting_sets": [{"netting_set": name} | terms for name, terms in sets.items()],
        "shocks": [{"shock": "CRISIS", "names": "ALPHA|BETA", "hazard_rate": 0.005}],
    }


def share_book(*, volatility, rate=0.02, hazard=0.02, quantity=1e4, strike=95, **terms):
    """Return a book of one forward on a EUR share for three years, with a flat, certain rate."""
    trade = {"quantity": abs(quantity), "direction": "buy" if quantity > 0 else "sell", "strike": strike}
    return {
        "trades": [EQUITY_FORWARD | trade | {"maturity": date(2029, 1, 20)}],
        "netting_sets": [TABLES["netting_sets"][0] | terms],
        "curves": [{"curve": name, "tenor": "1Y", "zero_rate": rate} for name in ("EUR-ESTR", "USD-SOFR", "GBP-SONIA")],
        "credit": [row | ({"hazard_rate": hazard} if row["name"] == "ALPHA" else {}) for row in TABLES["credit"]],
        "model": [{"factor": "EUR", "volatility": 0}, {"factor": "STOCK", "volatility": volatility}],
        "spots": [{"name": "STOCK", "value": 100, "currency": "EUR"}],
    }


def tree_of(folder, tables, grid="3M"):
    return Tree(load(folder, f"simulation.grid={grid}", **tables), 5, Backend())


def paths_of(tree, paths):
    return tree.from_today(root_ids(Stream.OUTER, 0, paths))


def quiet(done, total):
    pass


def fitted(folder, book, bank, grid="3M", paths=10_000, layers=None):
    """Return an engine with the cubes and fits of every stage up to FVA."""
    tree = tree_of(folder, book, grid)
    engine = Engine(tree, ComputeResources(tree.backend, 1, 4 * 10**9), paths, bank, layers or Layers())
    for name in ("scenarios", "mtm", "im"):
        (cubes := folder / name).mkdir()
        if name == "scenarios":
            engine.outer().write_scenarios(cubes, quiet)
        else:
            engine = engine.with_fits(
                **{name: {"mtm": write_mtm, "im": write_im}[name](engine, cubes, lambda _: quiet)}
            )
        engine = engine.with_cubes(cubes)
    engine = engine.with_fits(cva=write_reserves(engine, folder, lambda _: quiet))
    return find_fva(engine, lambda _: quiet)[0]


def run(folder, tables, rerun=None, **overrides):
    """Run a book. Keys may be given as `simulation__paths`."""
    overrides = FUNDED | {key.replace("__", "."): value for key, value in overrides.items()}
    return flows.run(write_run(folder, **tables), overrides=overrides, rerun=rerun)


def figure(results, metric, scope="bank", name="total"):
    (row,) = (r for r in results.xva.to_pylist() if (r["scope"], r["name"], r["metric"]) == (scope, name, metric))
    return row["value"], row["std_error"]


def profile(results, metric, scope="bank", name="total"):
    """Return a profile's years, values and standard errors."""
    rows = [r for r in results.profiles.to_pylist() if (r["scope"], r["name"], r["metric"]) == (scope, name, metric)]
    return np.array([((r["date"] - results.as_of).days / 365, r["value"], r["std_error"]) for r in rows]).T


def computed(results):
    """Return the names of the tree's stages that were not found in the store."""
    return [stage.name for stage in results.stages if stage.state == "computed" and stage.name in TREE]


def certain_reserves(years, value, hazard, spread):
    """Return the discounted CVA and FVA on each date, given survival, for a certain discounted value."""
    cva, fva = np.zeros((2, len(years)))
    for k in range(len(years) - 2, -1, -1):
        step = years[k + 1] - years[k]
        survival, owed = np.exp(-hazard * step), value * (years[k + 1] < MATURITY)
        cva[k] = 0.6 * (1 - survival) * owed + survival * cva[k + 1]
        fva[k] = survival * (step * spread * max(owed - cva[k + 1] - fva[k + 1], 0) + fva[k + 1])
    return cva, fva
