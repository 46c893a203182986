"""Local volatility on the paths: it reprices its quotes, keeps all values martingales, and is lognormal when flat."""

from datetime import date, timedelta
from itertools import pairwise

import numpy as np
import pytest

from tests.calibration.quoted_market import options
from tests.inputs.run_folder import AS_OF, CDS, EQUITY_FORWARD, FX_FORWARD, SWAPTION, TABLES, XCCY, load
from tests.layers.books import CSA, MARKET, MIXED, one_set_each, paths_of, tree_of
from tests.layers.smile.surfaces import (
    FX,
    LOGNORMAL,
    STOCK,
    black,
    forward_and_bond,
    price_and_deflator,
    repriced,
    smiling,
    surface,
)
from xvalib.kernels.backend import Backend
from xvalib.layers.margin import NestedMargin
from xvalib.layers.mtm import NestedMtm
from xvalib.layers.tree.branching import Branching
from xvalib.layers.tree.tree import Tree
from xvalib.sampling.scheme import SamplingScheme
from xvalib.sampling.streams import Stream, root_ids
from xvalib.simulation.resources import ComputeResources

pytestmark = pytest.mark.slow

SECOND_FACTORS = [
    {"factor": "EUR-2", "volatility": 0.015, "mean_reversion": 0.7},
    {"factor": "USD-2", "volatility": 0.012, "mean_reversion": 0.02},
]
LONG = (365, 7305)
OPTIONS = {name: MIXED[name] for name in ("FX_CALL", "EURUSD_PUT", "SHARE_PUT")}
OPTIONS["FAR_PUT"] = MIXED["SHARE_PUT"] | {"strike": 65, "maturity": date(2028, 1, 15), "payment_date": None}
_DOLLARS = {"currency": "USD", "index": "USD-SOFR", "fixed_rate": 0.04, "maturity": date(2029, 3, 16)}
_OIL = EQUITY_FORWARD | {"underlying": "OIL", "quantity": 1e4, "strike": 70, "maturity": date(2027, 9, 1)}
OTHERS = {
    "BERMUDAN": SWAPTION | _DOLLARS | {"settlement": "cash"},
    "CDS": CDS | {"currency": "USD", "maturity": date(2028, 12, 20)},
    "RESETS": XCCY | {"resetting_leg": 2},
    "OIL": _OIL | {"type": "commodity_forward"},
    "OIL_CALL": _OIL | {"type": "commodity_option", "option_type": "call"},
}
OIL = {
    "model": [*MARKET["model"], {"factor": "OIL", "volatility": 0.35, "mean_reversion": 0.4}],
    "spots": [*TABLES["spots"], {"name": "OIL", "value": 72, "currency": "USD"}],
    "curves": [*TABLES["curves"], {"curve": "OIL", "tenor": "3Y", "price": 68}],
    "correlations": [*MARKET["correlations"], {"factor1": "OIL", "factor2": "USDEUR", "correlation": -0.4}],
}


def tree_on(folder, rows, scheme=None, **market):
    days = sorted({row["expiry"] for row in rows})
    tables = smiling(rows, **market) | {"trades": [EQUITY_FORWARD | {"maturity": days[-1]}]}
    return Tree(load(folder, f"simulation.grid=[{','.join(map(str, days))}]", **tables), 5, Backend(), scheme)


@pytest.mark.parametrize(
    ("rows", "second"),
    [
        ([*surface("USDEUR", (7, 91, 730), 0.1, 0.3), *surface("STOCK", (7, 91, 730), 0.24, -0.6)], []),
        (surface("STOCK", (365, 1826), 0.16, -0.75, 1.2, (-2, -1, 0, 0.5, 1)), []),
        (surface("USDEUR", LONG, 0.14, 0.3, 1.2, growth=0.005), SECOND_FACTORS),
    ],
    ids=["both", "a foreign equity alone", "four rate factors"],
)
def test_the_paths_reprice_every_quote(tmp_path, rows, second):
    misses, errors = repriced(tree_on(tmp_path, rows, model=MARKET["model"] + second), rows, 100_000)
    assert errors.max() < 0.0025
    assert (np.abs(misses) < 0.001 + 3.5 * errors).all() and np.abs(misses).max() < 0.005


@pytest.mark.parametrize("sampler", ["antithetic", "rqmc", "direct", "inner"])
def test_other_ways_to_a_date_give_a_far_put_its_quoted_value(tmp_path, sampler):
    paths, row = 2**16, STOCK[5]
    tree = tree_on(tmp_path, STOCK, SamplingScheme("mc" if sampler == "inner" else sampler, paths, 1))
    ids, last = root_ids(Stream.OUTER, 0, paths), tree.timeline.last
    if sampler == "inner":
        block = tree.branch(tree.from_today(ids), 1, last, (np.arange(paths), np.zeros(paths, int)), Stream.CVA)
    else:
        block = tree.scenarios.straight_to(ids, last, last) if sampler == "direct" else tree.from_today(ids)
    price, deflator = price_and_deflator(tree, block, "STOCK", 730)
    paid, (forward, bond) = (
        np.maximum(row["strike"] - price, 0) * deflator,
        forward_and_bond(tree.inputs.market, "STOCK", 730),
    )
    quoted = bond * black(forward, row["strike"], row[LOGNORMAL] * np.sqrt(2), -1)
    assert paid.mean() == pytest.approx(quoted, abs=4 * paid.std() / np.sqrt(paths))
    assert quoted > 4 * bond * black(forward, row["strike"], 0.24 * np.sqrt(2), -1)


def test_an_option_is_worth_blacks_value_at_its_quote(tmp_path):
    rows = [*FX, *STOCK]
    trades = [
        (EQUITY_FORWARD if row["factor"] == "STOCK" else FX_FORWARD)
        | {"type": "equity_option" if row["factor"] == "STOCK" else "fx_option", "id": f"{n:02}"}
        | {"strike": row["strike"], "maturity": row["expiry"], "option_type": "call" if n % 2 else "put"}
        for n, row in enumerate(rows)
    ]
    tree = tree_of(tmp_path, smiling() | {"trades": trades})
    for n, (row, trade, value) in enumerate(zip(rows, trades, tree.analytic.npv(), strict=True)):
        day, size = (row["expiry"] - AS_OF).days, trade.get("quantity") or trade["notional"]
        forward, bond = forward_and_bond(tree.inputs.market, row["factor"], day)
        wanted = black(forward, row["strike"], row[LOGNORMAL] * np.sqrt(day / 365), 1 if n % 2 else -1)
        assert value == pytest.approx(size * bond * wanted, rel=1e-7)


def test_discounted_values_and_paid_flows_are_martingales(tmp_path):
    trades = {name: each for name, each in (MIXED | OPTIONS | OTHERS).items() if "IBOR" not in name}
    tree = tree_of(
        tmp_path, one_set_each(trades) | smiling(model=OIL["model"]) | {k: OIL[k] for k in OIL if k != "model"}, "6M"
    )
    (group,), block, grid = tree.groups, paths_of(tree, 60_000), tree.timeline.grid.tolist()
    today, paid = tree.analytic.value(block, group, 0), 0.0
    for start, end in pairwise(grid):
        flows = tree.analytic.cash_flows(block, group, start, end)
        paid += 0.0 if flows is None else flows
        gains = tree.scenarios.discount(block, end) * tree.analytic.value(block, group, end) + paid - today
        assert (np.abs(gains.mean(axis=1)) < 4 * gains.std(axis=1) / np.sqrt(block.size)).all()


def test_an_options_value_at_a_node_is_the_mean_over_its_inner_paths(tmp_path):
    tree = tree_of(tmp_path, one_set_each(OPTIONS) | smiling(), "6M")
    (group,), block, index = tree.groups, paths_of(tree, 6), int(tree.timeline.grid[1])
    resources = ComputeResources(tree.backend, 1, 10**9)
    nested = [
        NestedMtm(Branching(tree, resources, range(n, n + 2000))).value(block.blank(), group, index)
        for n in range(0, 40_000, 2000)
    ]
    errors, exact = np.std(nested, axis=0, ddof=1) / np.sqrt(len(nested)), tree.analytic.value(block, group, index)
    assert np.median(errors / np.abs(exact)) < 0.015
    assert (np.abs(np.mean(nested, axis=0) - exact) < 4.5 * errors + 1e-3 * np.abs(exact).mean(axis=1)[:, None]).all()


def test_a_flat_smile_under_certain_rates_is_the_lognormal_model(tmp_path):
    levels, model = {"USDEUR": 0.1, "STOCK": 0.25}, [row | {"volatility": 0} for row in MARKET["model"]]
    flat = [row | {LOGNORMAL: levels[row["factor"]]} for row in (*FX, *STOCK)]
    plain = [row for name, level in levels.items() for row in options(name, {AS_OF + timedelta(181): level})]
    tables, found = one_set_each(OPTIONS | {"SHARE": MIXED["SHARE"]}, im="both", **CSA), []
    for tree in (tree_of(tmp_path, tables | smiling(rows, model), "6M") for rows in (flat, plain)):
        (group,), block, dates = tree.groups, paths_of(tree, 500), tree.timeline.grid[:4].tolist()
        found.append([[each(block, group, n) for n in dates] for each in (tree.analytic.value, tree.im.margins)])
    for ours, lognormal in zip(*found, strict=True):
        np.testing.assert_allclose(ours, lognormal, rtol=0, atol=2e-4 * np.abs(lognormal).max())


def test_initial_margin_follows_the_nodes_local_volatility(tmp_path):
    trades = {name: (MIXED | OPTIONS)[name] for name in ("SHARE", "FORWARD", "FX_CALL")}
    tree = tree_of(
        tmp_path, one_set_each(trades, im="both", im_confidence=0.9, **CSA | {"mpor_days": 2}) | smiling(), "6M"
    )
    (group,), block, index = tree.groups, paths_of(tree, 8), int(tree.timeline.grid[2])
    index = tree.timeline.lagged(index, 2)
    nested = NestedMargin(Branching(tree, ComputeResources(tree.backend, 1, 10**9), range(20_000)), False)
    formula = tree.im.margins(block, group, index)
    np.testing.assert_allclose(formula, nested.margins(block.blank(), group, index), rtol=0.05)
