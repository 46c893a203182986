"""Rounding, foreign cash, unenforceable netting, FCA, FBA and COLVA: against a naive twin, and closed forms."""

from itertools import pairwise

import numpy as np
import pytest

import flows
from tests.inputs.run_folder import AS_OF, CDS, FX_FORWARD, TABLES, load, noticed, only_problem, write_run
from tests.layers.agreements import END, KEYS, RATES, SETS, TRADES, book_of, by_key
from tests.layers.books import CSA, MATURITY, figure, paths_of, run, share_book, tree_of
from xvalib.errors import InputError
from xvalib.inputs.run_file.reader import read_settings
from xvalib.kernels.backend import Backend
from xvalib.layers.collateral import slabs
from xvalib.layers.tree.tree import Tree

HAZARDS = {"ALPHA": 0.02, "BETA": 0.03, "BANK": 0.01}


def trade_by_trade(folder):
    """Return the run's paths by day: each trade's value and unpaid flows, the dollar's spot, and the discount."""
    dollar = FX_FORWARD | {"notional": 1, "strike": 1e-12, "maturity": END}
    alone = {name: {"counterparty": "ALPHA", **CSA} for name in (*TRADES, "~DOLLAR")}
    trades = [each | {"id": name, "netting_set": name} for name, each in (TRADES | {"~DOLLAR": dollar}).items()]
    inputs = load(folder / "twin", "simulation.grid=6M", **book_of(alone) | {"trades": trades})
    tree = Tree(inputs, 1, Backend(), timeline=tree_of(folder / "own", book_of(), "6M").timeline)
    block, (group,), found = paths_of(tree, KEYS["simulation.paths"]), tree.groups, {}
    for index, day in enumerate(tree.timeline.days.tolist()):
        values, unpaid = tree.mtm.value(block, group, index), tree.analytic.unpaid(block, group, index)
        spot = (values[-1] + unpaid[-1]) * np.exp(RATES["USD-SOFR"] * max((END - AS_OF).days - day, 0) / 365)
        found[day] = values[:-1], unpaid[:-1], spot, tree.scenarios.discount(block, index)
    return found, inputs.grid.tolist(), [each.name for each in group.sets[:-1]]


def naive_balances(terms, paths, grid):
    """Return the balance after each call, in the collateral's own currency."""
    lag, balances, held = terms.get("mpor_days", 0), {}, None
    receive, post = (terms.get(f"threshold_{side}", 0) for side in ("receive", "post"))
    for day in sorted({*grid, *(max(each - lag, 0) for each in grid)}):
        values, _, spot, _ = paths[day]
        value = values.sum(axis=0) / (spot if "csa_currency" in terms else 1)
        target = np.maximum(value - receive, 0) - (0 if post == "Unlimited" else np.maximum(-value - post, 0))
        unit = terms.get("rounding")
        rounded = np.sign(target) * np.ceil(np.abs(target) / unit) * unit if unit else target
        if held is None:
            held = rounded * 0 + terms.get("initial_collateral", rounded)
        else:
            called = (target - held >= terms.get("mta_receive", 0)) | (held - target >= terms.get("mta_post", 0))
            held = np.where(called, rounded, held)
        balances[day] = held * ("csa" in terms)
    return balances


def naive_figures(terms, paths, grid):
    """Return a set's figures, and under `shares` the loss on each trade's own positive part."""
    balances, lag, amount = (
        naive_balances(terms, paths, grid),
        terms.get("mpor_days", 0),
        terms.get("independent_amount", 0),
    )
    client, own = HAZARDS[terms["counterparty"]], HAZARDS["BANK"]
    found = dict.fromkeys(("cva", "dva", "fca", "fba", "colva", "shares"), 0.0)
    for start, end in pairwise(grid):
        (values, unpaid, spot, discount), before, step = paths[end], start / 365, (end - start) / 365
        spot, owed = spot if "csa_currency" in terms else 1, values + unpaid * (lag > 0)
        net, held = owed.sum(axis=0) - balances[max(end - lag, 0)] * spot, balances[end] * spot
        claims = net[None] if terms.get("netting_enforceable", True) else owed
        assets, debts = np.maximum(claims, 0), np.maximum(-claims, 0)
        loss = (
            0.6 * np.exp(-client * before) * -np.expm1(-client * step) * np.maximum(assets.sum(0) - max(amount, 0), 0)
        )
        gain = 0.6 * np.exp(-own * before) * -np.expm1(-own * step) * np.maximum(debts.sum(0) + min(amount, 0), 0)
        alive, base = np.exp(-(client + own) * before), np.exp(RATES["EUR-ESTR"] * step)
        basis = RATES["USD-FEDFUNDS"] - RATES["USD-SOFR"] if "collateral_index" in terms else 0
        flows = {
            "cva": loss,
            "dva": gain,
            "fca": alive * (np.exp(RATES["BORROW"] * step) - base) * np.maximum(net, 0),
            "fba": alive * (base * np.exp(-0.002 * step) - base) * np.maximum(-net, 0),
            "colva": held * step * (np.where(held > 0, 0.002, -0.001) + basis),
            "shares": loss * assets / np.maximum(assets.sum(axis=0), 1e-300),
        }
        found = {name: total + (discount * flows[name]).mean(axis=-1) for name, total in found.items()}
    return found


def test_every_figure_is_that_of_a_naive_twin_on_the_same_paths(tmp_path, monkeypatch):
    monkeypatch.setattr(slabs, "SLAB", 3)
    found = by_key(flows.run(write_run(tmp_path, **book_of()), overrides=KEYS))
    paths, grid, trades = trade_by_trade(tmp_path)
    twins = {name: naive_figures(terms, paths, grid) for name, terms in SETS.items()}
    for metric in ("cva", "dva", "fca", "fba", "colva"):
        for name, twin in twins.items():
            assert found["netting_set", name, metric] == pytest.approx(twin[metric], rel=1e-7), (name, metric)
        beta = twins["GROSS"][metric] + twins["DOLLARS"][metric]
        assert found["counterparty", "BETA", metric] == pytest.approx(beta, rel=1e-7)
        assert found["bank", "total", metric] == pytest.approx(sum(each[metric] for each in twins.values()), rel=1e-7)
    assert [found["trade", f"GROSS-{name}", "cva"] for name in trades] == pytest.approx(twins["GROSS"]["shares"])
    assert twins["DOLLARS"]["colva"] and twins["GROSS"]["fba"] < 0 < twins["GROSS"]["fca"]


@pytest.mark.parametrize(("whose", "hazard"), [("both", 0.03), ("counterparty", 0.02), ("none", 0.0)])
@pytest.mark.parametrize("quantity", [1e4, -1e4])
def test_funding_of_a_certain_value_has_a_closed_form(tmp_path, whose, hazard, quantity):
    keys = {"bank__funding_survival": whose, "bank__funding_spread": ["1Y=1%"], "bank__lending_spread": "-20bp"}
    book = share_book(volatility=0, quantity=quantity)
    results = run(tmp_path, book, metrics=["fca", "fba"], simulation__paths=4, simulation__grid="1Y", **keys)
    value, years = quantity * (100 - 95 * np.exp(-0.02 * MATURITY)), np.array([0, 365, 730, 1096]) / 365
    weights = np.exp(-hazard * years[:-1] + 0.02 * np.diff(years))
    assert figure(results, "fca")[0] == pytest.approx(max(value, 0) * weights @ np.expm1(0.01 * np.diff(years)))
    assert figure(results, "fba")[0] == pytest.approx(max(-value, 0) * weights @ np.expm1(-0.002 * np.diff(years)))
    # A sum on left ends has one more step: the last, which starts before the forward pays and ends after.
    (gap,) = (row["size"] for row in results.errors.to_pylist() if row["metric"] == "fca")
    assert gap == pytest.approx(-max(value, 0) * np.exp(-hazard * years[-1] + 0.02) * np.expm1(0.01))


@pytest.mark.parametrize(("quantity", "spread"), [(1e4, 0.002), (-1e4, -0.001)])
def test_colva_of_a_full_balance_is_the_value_times_its_carry(tmp_path, quantity, spread):
    terms = {"collateral_spread_receive": 0.002, "collateral_spread_post": -0.001, "collateral_index": "EUR-OTHER"}
    book = share_book(volatility=0.2, quantity=quantity, **CSA | terms)
    book["curves"].append({"curve": "EUR-OTHER", "tenor": "1Y", "zero_rate": 0.025})
    results = run(tmp_path, book, metrics=["colva"], simulation__paths=4096, simulation__sampler="rqmc")
    certain = run(tmp_path / "certain", book | {"model": share_book(volatility=0)["model"]}, metrics=["colva"])
    value = quantity * (100 - 95 * np.exp(-0.02 * MATURITY))
    assert figure(certain, "colva")[0] == pytest.approx(value * (spread + 0.005) * 1096 / 365)
    assert figure(results, "colva")[0] > figure(certain, "colva")[0] + 3 * figure(results, "colva")[1]  # it is convex


def test_trades_that_offset_call_no_rounding_amount(tmp_path):
    parts = {"A": (1234567.89, "buy"), "B": (9876543.21, "buy"), "C": (11111111.1, "sell")}
    trades = {name: FX_FORWARD | {"notional": size, "direction": side} for name, (size, side) in parts.items()}
    tree = tree_of(tmp_path, book_of({"FLAT": {"counterparty": "ALPHA", **CSA, "rounding": 1e4}}, trades))
    block, (group,) = paths_of(tree, 50), tree.groups
    assert any(tree.mtm.value(block, group, index).any() for index in tree.timeline.grid.tolist())  # by rounding
    assert not any(tree.vm.balance(block, group, index).any() for index in tree.timeline.grid.tolist())


def test_without_netting_a_close_out_is_that_of_a_set_for_each_trade(tmp_path):
    swaps = {"SOLD": CDS | {"direction": "sell", "maturity": END}, "BOUGHT": CDS | {"maturity": END, "notional": 4e5}}
    trades = swaps | {"CALL": TRADES["CALL"], "FORWARD": TRADES["FORWARD"]}
    book = book_of({"~GROSS": {"counterparty": "ALPHA", "netting_enforceable": "FALSE"}}, trades)
    book["trades"] += [each | {"id": name, "netting_set": name} for name, each in trades.items()]
    book["netting_sets"] += [{"netting_set": name, "counterparty": "ALPHA"} for name in trades]
    book["credit"] = [row | {"hazard_rate": 0.5} for row in TABLES["credit"]]
    tree = tree_of(tmp_path, book, "6M")
    block, (group,) = paths_of(tree, 60), tree.groups
    for index in tree.timeline.grid[1:].tolist():
        assert tree.analytic.unpaid(block, group, index).any()
        for side in (tree.closeout.exposure, tree.closeout.negative_exposure):
            *alone, together = side(block, group, index)
            np.testing.assert_allclose(together, sum(alone), atol=1e-6)


def test_a_currency_and_curves_that_no_trade_uses_join_the_market(tmp_path):
    book = book_of({"DOLLARS": SETS["DOLLARS"]}, {"SWAP": TRADES["SWAP"]})
    inputs = load(tmp_path, "bank.borrowing_curve=BORROW", **book)
    assert [factor.name for factor in inputs.dynamics.factors] == ["EUR", "USD", "USDEUR"]
    assert inputs.market.curves.keys() == RATES.keys() and not noticed(inputs, "no live trade uses")


@pytest.mark.parametrize(
    ("terms", "column", "cause"),
    [
        ({"netting_enforceable": "false"}, "netting_enforceable", "under a CSA"),
        ({"netting_enforceable": "maybe"}, "netting_enforceable", "not one of true, false"),
        ({"rounding": -5}, "rounding", "negative"),
        ({"rounding": 0.0001}, "rounding", "at least 0.01"),
        ({"mta_post": "unlimited"}, "mta_post", "not a number"),
        ({"csa_currency": "JPY"}, "csa_currency", "no curve for JPY"),
        ({"csa_currency": "dollars"}, "csa_currency", "three letters"),
        ({"collateral_index": "EUR-ESTER"}, "collateral_index", 'Did you mean "EUR-ESTR"'),
        ({"threshold_post": "inf"}, "threshold_post", '"unlimited"'),
        ({"collateral_spread_post": 25}, "collateral_spread_post", "25bp"),
    ],
)
def test_a_bad_term_is_refused_by_row_and_column(tmp_path, terms, column, cause):
    problem = only_problem(tmp_path, netting_sets=[TABLES["netting_sets"][0] | CSA | terms])
    assert (problem.file, problem.row, problem.column) == ("netting_sets.csv", 2, column) and cause in problem.cause


def test_an_index_of_another_currency_is_named(tmp_path):
    inputs = load(tmp_path, netting_sets=[TABLES["netting_sets"][0] | CSA | {"collateral_index": "USD-SOFR"}])
    assert noticed(inputs, "EUR collateral of NS earns USD-SOFR")


def test_the_rows_of_a_package_net_where_nothing_else_does(tmp_path):
    sets = {"~GROSS": {"counterparty": "ALPHA", "netting_enforceable": False}, "NET": {"counterparty": "ALPHA"}}
    book = book_of(sets)
    book["trades"] = [each | {"package": each["netting_set"] + "-ALL"} for each in book["trades"]]
    tree = tree_of(tmp_path, book, "6M")
    net, packaged = tree.closeout.exposure(paths_of(tree, 40), tree.groups[0], int(tree.timeline.grid[1]))
    assert net.any() and np.array_equal(net, packaged)


def test_terms_without_a_csa_are_named_and_need_no_market(tmp_path):
    terms = {"csa_currency": "JPY", "rounding": 1e3, "collateral_index": "JPY-TONA", "collateral_spread_post": 0.01}
    inputs = load(tmp_path, netting_sets=[TABLES["netting_sets"][0] | terms])
    assert all(noticed(inputs, f"{column} has no effect", "NS") for column in terms)


@pytest.mark.parametrize(
    ("keys", "column", "cause"),
    [
        (["metrics=fca", "bank.name=BANK"], "metrics", "fca needs bank.borrowing_curve or"),
        (["metrics=fba", "bank.lending_spread=0.01"], "bank.name", "funding_survival"),
        (["bank.lending_spread=0.01", "bank.lending_curve=EUR-ESTR"], "bank.lending_spread", "Keep one"),
        (["bank.borrowing_curve=EUR-ESTER"], "bank.borrowing_curve", 'Did you mean "EUR-ESTR"'),
        (["bank.funding_survival=bank"], "bank.funding_survival", "counterparty"),
    ],
)
def test_a_bad_funding_key_is_refused(tmp_path, keys, column, cause):
    with pytest.raises(InputError) as caught:
        load(tmp_path, *keys)
    (problem,) = caught.value.problems
    assert problem.column == column and cause in problem.cause


def test_a_funding_key_without_its_metric_is_named(tmp_path):
    notices = read_settings(write_run(tmp_path), ["bank.lending_spread=0.01", "bank.funding_survival=none"]).notices
    assert sum("is ignored" in each for each in notices) == 2
