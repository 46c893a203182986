"""Each layer's other methods, against closed forms and against the default on the same outer paths."""

import logging
from pathlib import Path

import numpy as np
import pytest

import flows
from tests.layers.books import (
    CSA,
    MATURITY,
    NOTIONAL,
    certain_reserves,
    figure,
    mixed_bank,
    one_set_each,
    paths_of,
    profile,
    run,
    share_book,
    tree_of,
)
from tests.layers.textbook import Textbook
from xvalib.estimators.means import mean_of
from xvalib.layers.mtm import NestedMtm
from xvalib.layers.tree.branching import Branching
from xvalib.simulation.resources import ComputeResources

FULL_TREE = Path(__file__).parents[1] / "cases" / "full_tree" / "run.toml"
ALL_NESTED = {
    f"layers__{layer}__{key}": value
    for layer, inner in {"mtm": 2, "im": 3, "cva": 2, "fva": 4}.items()
    for key, value in {"method": "nested", "inner_paths": inner, "recursive": True}.items()
}


def error_row(results, layer, source, metric=None):
    (row,) = (
        r for r in results.errors.to_pylist() if (r["layer"], r["source"], r["metric"]) == (layer, source, metric)
    )
    return row


def test_cash_flows_are_the_textbooks(tmp_path):
    tree = tree_of(tmp_path, one_set_each(), "1D")
    block = paths_of(tree, 50)
    textbook, expected = Textbook(tree, block), np.zeros((len(tree.inputs.book.ids), 50))
    for trade, currency, payment, amount in textbook.amounts(tree.timeline.last):
        expected[trade] += amount * textbook.spot(currency, payment) / textbook.account("EUR", payment) * (payment > 90)
    found = tree.analytic.cash_flows(block, tree.groups[0], 90, tree.timeline.last)
    np.testing.assert_allclose(found, expected, atol=5e-6 * NOTIONAL)


def test_nested_values_are_the_analytic_ones_on_average(tmp_path):
    tree = tree_of(tmp_path, one_set_each(**CSA))
    (group,), block = tree.groups, paths_of(tree, 400)
    nested = NestedMtm(Branching(tree, ComputeResources(tree.backend, 1, 10**9), range(64)))
    for index in (0, tree.timeline.lagged(tree.timeline.grid[3], 14), tree.timeline.grid[6]):
        exact = tree.analytic.value(block.blank(), group, index)
        gaps = nested.value(block, group, index) - exact
        for weighted in (gaps, gaps * np.sign(exact - np.median(exact, axis=1, keepdims=True))):
            mean, error = mean_of(weighted)
            assert (np.abs(mean) <= 4 * error + 1e-5 * NOTIONAL).all()


@pytest.fixture(scope="module")
def full_tree():
    def with_(**overrides):
        sizes = {"simulation.paths": 3000, "layers.ec.outer_paths": 48, "layers.ec.inner_paths": 1280}
        sizes |= {key.replace("__", "."): value for key, value in overrides.items()}
        return flows.run(FULL_TREE, overrides=sizes | {"layers.ec.today_paths": 20_480})

    return with_


@pytest.mark.slow
@pytest.mark.parametrize(
    ("layer", "settings"),
    [
        ("mtm", {"method": "regression", "outer_paths": 100_000}),
        ("mtm", {"method": "nested", "recursive": False}),
        ("im", {"method": "regression"}),
        ("im", {"method": "nested", "recursive": False}),
        ("im", {"method": "nested", "recursive": False, "outer_paths": 1001}),
        ("im", {"method": "multilevel", "recursive": False}),
        ("cva", {"method": "nested", "recursive": False, "inner_paths": 32, "outer_paths": 1500}),
        ("fva", {"method": "nested", "recursive": False, "inner_paths": 32, "outer_paths": 1500}),
    ],
)
def test_a_method_agrees_with_the_default_on_the_same_paths(full_tree, layer, settings):
    """The tolerances are those of the reference values, which hold for the default."""
    base, other = full_tree(), full_tree(**{f"layers__{layer}__{key}": value for key, value in settings.items()})
    assert figure(other, "ca") != figure(base, "ca")
    for name, tolerance in (("NS_A", 0.015), ("NS_B", 0.03)):
        expected = figure(base, "cva", "netting_set", name)[0]
        assert figure(other, "cva", "netting_set", name)[0] == pytest.approx(expected, rel=tolerance)
    for metric, tolerance in (("mva", 0.015), ("fva", 0.015), ("ec", 0.04), ("kva", 0.05)):
        assert figure(other, metric)[0] == pytest.approx(figure(base, metric)[0], rel=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "outer", "inner"), [("regression", 20_000, 8), ("multilevel", 2048, 1280), ("unconditional", 20_000, 8)]
)
def test_capital_by_other_methods(full_tree, method, outer, inner):
    results = full_tree(
        simulation__paths=20_000,
        layers__ec__method=method,
        layers__ec__outer_paths=outer,
        layers__ec__inner_paths=inner,
    )
    (kva, error), reference = figure(results, "kva"), 25_771.41
    if method == "unconditional":  # a shortfall over all nodes at once is at least the mean of their own
        assert 4 * error < kva - reference < 0.15 * reference
        assert error_row(results, "ec", "regression", "kva")["effect"] > 0
    else:
        assert error < 0.015 * kva
        assert kva == pytest.approx(reference, abs=4 * error)


@pytest.mark.slow
def test_all_layers_nested_at_once_within_a_small_memory_limit(tmp_path, monkeypatch):
    book, found = mixed_bank(), []
    book["trades"] = [trade for trade in book["trades"] if trade["id"].endswith(("IBOR_STUB", "FX_CALL"))]
    sizes = {"simulation__paths": 6, "layers__ec__outer_paths": 2, "layers__ec__inner_paths": 5}
    for threads, limit in ((1, "4GB"), (2, "8MB")):
        monkeypatch.setenv("XVA_HOME", str(tmp_path / limit))
        results = run(
            tmp_path, book, simulation__grid="9M", layers__ec__today_paths=20, simulation__threads=threads,
            simulation__memory_limit=limit, **sizes, **ALL_NESTED,
        )  # fmt: skip
        found.append((results.xva, results.profiles, results.errors))
    assert found[0] == found[1]
    assert [stage.method for stage in results.stages[2:-1]] == ["nested"] * 5
    assert all(figure(results, metric)[0] > 0 for metric in ("cva", "mva", "ec", "kva"))


def test_a_huge_run_is_refused_before_it_starts_and_a_heavy_one_is_announced(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("XVA_HOME", str(tmp_path / "store"))
    huge = {key: value for key, value in ALL_NESTED.items() if "inner" not in key}
    with pytest.raises(flows.InputError, match=r"years of one core.*work_limit=none"):
        run(tmp_path, mixed_bank(), **huge)
    assert not list(tmp_path.glob("store/artifacts/scenarios/*"))
    overrides = {key.replace("__", "."): value for key, value in huge.items()} | {"simulation.work_limit": "none"}
    with caplog.at_level(logging.WARNING):
        flows.run(FULL_TREE, overrides=overrides | {"simulation.paths": 10}, until="scenarios")
    assert "inner steps" in caplog.text


def test_symmetric_fva_pays_on_a_surplus(tmp_path):
    book = share_book(volatility=0.2, strike=1e-6, hazard=1e-9, quantity=-1e4)
    results = run(
        tmp_path, book, metrics=["exposure", "fva"], layers__fva__method="symmetric", bank__funding_spread=0.2
    )
    years = profile(results, "epe")[0]
    expected = -1e6 * (1 - np.prod(1 - 0.2 * np.diff(years[years < MATURITY])))
    assert figure(results, "fva")[0] == pytest.approx(expected, abs=4 * figure(results, "fva")[1])


@pytest.fixture(scope="module")
def certain(tmp_path_factory):
    """Return a receivable of 500,000 whose only risk is the client's default."""
    folder, book = tmp_path_factory.mktemp("certain"), share_book(volatility=0, rate=0, strike=50, hazard=0.1)
    settings = {"bank__funding_spread": 0.1, "simulation__paths": 20_000, "layers__ec__outer_paths": 200}
    return lambda **more: run(folder, book, **settings | more)


def test_the_reserves_over_time(certain):
    results = certain()
    years = profile(results, "epe")[0]
    alive, rows = np.exp(-0.1 * years), results.profiles.to_pylist()
    ec = profile(results, "expected_ec")[1]
    kva = [0.1 * (np.diff(years)[k:] * (np.exp(-0.1 * (years - t)) * ec)[k + 1 :]).sum() for k, t in enumerate(years)]
    cva, fva = certain_reserves(years, 5e5, 0.1, 0.1)
    for name, mean in (("cva", cva * alive), ("fva", fva * alive), ("kva", np.array(kva))):
        found = {m: [r["value"] for r in rows if r["metric"] == m] for m in (f"expected_{name}", f"{name}_q75")}
        np.testing.assert_allclose(found[f"expected_{name}"], mean, atol=0.03 * mean[0])
        np.testing.assert_allclose(found[f"{name}_q75"], mean / alive, atol=0.04 * mean[0])


def test_the_grid_reports_the_gap_between_its_two_sums(certain):
    results = certain()
    years, epe, _ = profile(results, "epe")
    loss_rates = 0.6 * -np.diff(np.exp(-0.1 * years))
    assert error_row(results, "cva", "grid", "cva")["size"] == pytest.approx(loss_rates @ np.diff(epe))
    charge = 0.1 * np.exp(-0.1 * years) * profile(results, "expected_ec")[1]
    assert error_row(results, "ec", "grid", "kva")["size"] == pytest.approx(np.diff(years) @ np.diff(charge))
    continuous = 0.6 * 5e5 * (1 - np.exp(-0.1 * (years[-2] + years[-1]) / 2))  # had the trade ended in mid-step
    assert figure(results, "cva")[0] - error_row(results, "cva", "grid", "cva")["effect"] == pytest.approx(
        continuous, rel=1e-3
    )
    assert any("grid" in notice and "CVA by -" in notice for notice in results.notices)


@pytest.mark.slow
def test_capital_that_funds_margin_settles_where_the_equations_do(certain):
    """The tail is a default in the first step: it loses 300,000 and frees the reserves, which then fund nothing."""
    results = certain(bank__capital_funds_margin=True, bank__ec_confidence=0.99)
    years, ec, _ = profile(results, "expected_ec")
    cva, _ = certain_reserves(years, 5e5, 0.1, 0.1)
    funding_need = (years < years[-2]) * 2e5 + (years == years[-2]) * 5e5  # the value less reserves and capital
    first, *_, before, last = (r["size"] for r in results.errors.to_pylist() if r["source"] == "iteration")
    assert last == figure(results, "fva")[0] == pytest.approx(before, rel=2e-3)
    assert first > 1.5 * last
    assert last == pytest.approx(0.1 * np.diff(years) @ (np.exp(-0.1 * years) * funding_need)[1:], rel=0.1)
    assert ec[0] > 3e5 - cva[0] - last - 1e4


def test_a_nested_bias_is_measured_and_warned_of(tmp_path):
    settings = {"metrics": ["cva"], "simulation__paths": 16_000}
    exact = run(tmp_path, share_book(volatility=0.25), **settings)
    rough = run(
        tmp_path, share_book(volatility=0.25), layers__mtm__method="nested", layers__mtm__inner_paths=8, **settings
    )
    row, bias = error_row(rough, "mtm", "nested", "cva"), figure(rough, "cva")[0] - figure(exact, "cva")[0]
    assert row["effect"] == pytest.approx(bias, rel=0.35)
    assert row["exceeds_interval"]
    assert any("layers.mtm.inner_paths" in notice for notice in rough.notices)


@pytest.mark.slow
def test_what_a_poor_regression_does_to_capital_is_measured(full_tree):
    good, poor = full_tree(simulation__paths=20_000), full_tree(simulation__paths=20_000, layers__fva__spectrum=0.5)
    assert error_row(good, "fva", "regression")["size"] < 0.05 < error_row(poor, "fva", "regression")["size"]
    before, after = (error_row(each, "fva", "regression", "ec")["effect"] for each in (good, poor))
    assert after - before == pytest.approx(figure(poor, "ec")[0] - figure(good, "ec")[0], rel=0.3)


@pytest.mark.slow
def test_the_formula_for_margin_is_measured_where_it_fails(tmp_path):
    book = share_book(volatility=0.25, **CSA, im="post")
    book["trades"][0] |= {"type": "equity_option", "option_type": "call", "strike": 108, "maturity": "2026-03-31"}
    settings = {"metrics": ["mva"], "simulation__grid": "2W", "simulation__paths": 2000}
    analytic, nested = (run(tmp_path, book, layers__im__method=each, **settings) for each in ("analytic", "nested"))
    row = error_row(analytic, "im", "formula", "mva")
    gap = figure(analytic, "mva")[0] - figure(nested, "mva")[0]
    assert row["effect"] == pytest.approx(gap, abs=3 * row["std_error"])
    assert row["effect"] > 3 * row["std_error"]
    assert error_row(analytic, "im", "formula")["size"] > 1.05


@pytest.mark.slow
def test_nested_margin_takes_no_noise_from_a_nested_value_that_does_not_recurse(tmp_path):
    book = share_book(volatility=0.25, im="both", **CSA)
    book["trades"][0]["maturity"] = "2036-01-20"
    settings = {
        "metrics": ["exposure"],
        "simulation__grid": "5Y",
        "simulation__paths": 256,
        "layers__im__method": "nested",
    }
    values = {"layers__mtm__method": "nested", "layers__mtm__inner_paths": 32, "layers__mtm__recursive": False}
    exact, noisy = (profile(run(tmp_path, book, **settings | more), "posted_im")[2, 0] for more in ({}, values))
    assert noisy < 1.2 * exact  # the spread over today's nodes, which the values' noise would swell


def late_risk(folder, **settings):
    """Run a book with no default in the first year, so that today's capital is the move in the reserves alone."""
    book = share_book(volatility=0.25)
    book["credit"] = [
        {"name": "ALPHA", "tenor": t, "recovery": 0.4, "hazard_rate": h} for t, h in (("1Y", 0), ("5Y", 0.05))
    ]
    book["credit"].append({"name": "BANK", "tenor": "1Y", "recovery": 0.4, "hazard_rate": 0.01})
    sizes = {"simulation__grid": "1Y", "layers__ec__today_paths": 20_000, "layers__ec__outer_paths": 2}
    return run(folder, book, metrics=["ec"], bank__funding_spread=0, simulation__paths=20_000, **sizes | settings)


def test_todays_capital_takes_no_one_paths_nested_reserve(tmp_path):
    settings = {"layers__cva__method": "nested", "layers__cva__inner_paths": 2, "layers__cva__recursive": False}
    (exact, error), (nested, other) = (figure(late_risk(tmp_path, **more), "ec") for more in ({}, settings))
    assert nested == pytest.approx(exact, abs=3 * np.hypot(error, other))


def test_the_bias_that_recursion_puts_in_capital_is_measured(tmp_path):
    settings = {"layers__cva__method": "nested", "layers__cva__inner_paths": 8, "layers__cva__recursive": True}
    exact, rough = late_risk(tmp_path), late_risk(tmp_path, **settings)
    bias = figure(rough, "ec")[0] - figure(exact, "ec")[0]
    row = error_row(rough, "cva", "nested", "ec")
    assert row["effect"] == pytest.approx(bias, abs=3 * np.hypot(row["std_error"], figure(rough, "ec")[1]))
    assert row["exceeds_interval"]
    assert rough.martingale.passed


@pytest.mark.slow
@pytest.mark.parametrize("time", ["grid", "continuous"])
def test_kva_is_shared_out_over_nested_reserves_that_start_from_a_balance(tmp_path, time):
    """Under a minimum transfer amount the balance rests on earlier calls, whose states the inner paths lack."""
    book = share_book(volatility=0.3, hazard=0.3, threshold_receive=1e5, mta_receive=3e4, mta_post=3e4, **CSA)
    settings = {"metrics": ["kva"], "simulation__paths": 64, "simulation__grid": "6M", "bank__ec_confidence": 0.8}
    settings["layers__cva"] = {"method": "nested", "inner_paths": 2, "recursive": True}
    settings["layers__ec"] = {"outer_paths": 4, "inner_paths": 20, "today_paths": 20}
    results = run(tmp_path, book, simulation__time_integration=time, **settings)
    assert figure(results, "kva", "netting_set", "NS")[0] == pytest.approx(figure(results, "kva")[0]) != 0
