"""Rounding, foreign cash, unenforceable netting, FCA, FBA and COLVA, through every layer and command."""

import csv
import json
import math
from collections import Counter

import pytest

import flows
from flows.api import as_overrides
from flows.cli import main
from tests.inputs.run_folder import TABLES, write_csv, write_run
from tests.layers.agreements import KEYS, SETS, TRADES, book_of, by_key
from tests.whatif.small_bank import whatif
from xvalib.inputs.run_file.document import override_texts

pytestmark = pytest.mark.slow

PER_SET = ("cva", "dva", "fca", "fba", "colva")
WHOLE_TREE = KEYS | {
    "metrics": [*PER_SET, "fva", "ec", "kva"], "bank.funding_spread": 0.01, "bank.hurdle_rate": 0.1,
    "layers.ec.today_paths": 2048, "layers.ec.outer_paths": 16, "layers.ec.inner_paths": 128,
}  # fmt: skip
LINEAR = {name: TRADES[name] for name in ("SWAP", "FORWARD")}


@pytest.fixture
def xva(capsys):
    def command(*words, keys=KEYS, status=0):
        ended = main([*map(str, words), "--json", *(f"--set={each}" for each in override_texts(keys.items()))])
        out, err = capsys.readouterr()
        assert ended == status, err
        return json.loads(out) if status == 0 else out + err

    return command


def test_every_layer_sees_a_set_that_does_not_net_as_its_trades_apart(tmp_path):
    terms = {"counterparty": "ALPHA"}
    together = book_of({"GROSS": terms | {"netting_enforceable": False}}) | {
        "credit": [row | {"hazard_rate": 0.08} for row in TABLES["credit"]]
    }
    apart = together | {
        "trades": [each | {"netting_set": each["id"]} for each in together["trades"]],
        "netting_sets": [terms | {"netting_set": each["id"]} for each in together["trades"]],
    }
    keys = WHOLE_TREE | {"simulation.paths": 2048}
    ours, theirs = (
        flows.run(write_run(tmp_path / str(n), **each), overrides=keys) for n, each in enumerate((together, apart))
    )
    assert ours.martingale.passed
    for metric, tolerance in {"cva": 1e-9, "dva": 1e-9, "fva": 0.01, "ec": 0.02, "kva": 0.03}.items():
        key = "bank", "total", metric
        assert by_key(ours)[key] == pytest.approx(by_key(theirs)[key], rel=tolerance), metric


@pytest.mark.parametrize(
    "keys",
    [
        {"layers.mtm.method": "regression", "layers.im.method": "regression", "layers.ec.method": "regression"},
        {"layers.mtm.method": "nested", "layers.mtm.inner_paths": 512, "layers.mtm.outer_paths": 128}
        | {"layers.mtm.recursive": False},
        {"layers.cva.method": "nested", "layers.cva.inner_paths": 32, "layers.cva.recursive": False}
        | {"layers.fva.method": "nested", "layers.fva.inner_paths": 16, "layers.fva.recursive": False},
        {"layers.im.method": "multilevel", "layers.im.inner_paths": 64, "layers.im.outer_paths": 64},
    ],
    ids=["regression", "nested values", "nested reserves", "multilevel"],
)
def test_each_method_agrees_with_the_default(tmp_path, keys):
    margined = SETS["DOLLARS"] | {"im": "both", "im_confidence": 0.7}
    run = write_run(tmp_path, **book_of(SETS | {"MARGINED": margined}))
    base, other = (flows.run(run, overrides=WHOLE_TREE | each) for each in ({}, keys))
    assert base.martingale.passed
    errors = {(row["scope"], row["name"], row["metric"]): row["std_error"] for row in base.xva.to_pylist()}
    for key, value in by_key(base).items():
        if key[0] == "bank" and key[2] != "kva":
            assert by_key(other)[key] == pytest.approx(value, abs=3 * errors[key]), key


def test_local_models_keep_the_collaterals_currency(tmp_path):
    run = write_run(tmp_path, **book_of({name: SETS[name] for name in ("OPEN", "DOLLARS")}, {"SWAP": TRADES["SWAP"]}))
    whole, local = (flows.run(run, overrides=KEYS | {"simulation.local_models": each}) for each in (False, True))
    assert "2 local models" in local.stages[1].method
    ones, others = (dict(zip(by_key(each), each.xva.to_pylist(), strict=True)) for each in (whole, local))
    assert ones.keys() ^ others.keys() == {("bank", "total", "peak_pfe"), ("bank", "total", "eepe")}  # do not add up
    for one, other in ((ones[key], row) for key, row in others.items()):
        assert one["value"] == pytest.approx(other["value"], abs=4 * math.hypot(one["std_error"], other["std_error"]))


def test_a_changed_term_or_key_is_never_served_from_the_store(tmp_path):
    def figures(sets, rerun=None, **keys):
        return by_key(flows.run(write_run(tmp_path, **book_of(sets, LINEAR)), overrides=KEYS | keys, rerun=rerun))

    before = figures(SETS | {"GROSS": SETS["GROSS"] | {"netting_enforceable": True}})
    for keys in (
        {},
        {"bank.lending_spread": 0.003},
        {"bank.funding_survival": "none"},
        {"bank.borrowing_curve": "USD-SOFR"},
    ):
        after = figures(SETS, **keys)
        assert before != after == figures(SETS, "inputs", **keys)
        before = after


def test_a_what_if_is_the_difference_of_two_runs(tmp_path, xva):
    book, keys = book_of(), WHOLE_TREE | {"metrics": [*PER_SET, "fva"]}
    added = [
        TRADES["FORWARD"] | {"id": f"NEW-{name}", "netting_set": name, "direction": "buy"}
        for name in ("GROSS", "DOLLARS")
    ]
    write_csv(tmp_path / "new.csv", added)
    run = write_run(tmp_path / "before", **book)
    kept = [each for each in book["trades"] if each["id"] != "ROUNDED-SWAP"]
    before = by_key(flows.run(run, overrides=keys))
    after = by_key(flows.run(write_run(tmp_path / "after", **book | {"trades": kept + added}), overrides=keys))
    words = "--add", tmp_path / "new.csv", "--remove", "ROUNDED-SWAP", "--out", tmp_path / "out"
    changes = by_key(xva("whatif", run, *words, keys=keys)["results"])
    assert changes["netting_set", "GROSS", "cva"] > 0 and changes["netting_set", "DOLLARS", "colva"]
    for key in changes.keys() - {("bank", "total", "ftp")}:
        assert changes[key] == pytest.approx(after[key] - before[key], rel=1e-6, abs=1e-6), key


@pytest.mark.parametrize("name", ["ONE_WAY", "ROUNDED", "DOLLARS", "GROSS"])
def test_a_quick_quote_is_that_of_the_tree(tmp_path, name):
    run, metrics = write_run(tmp_path, **book_of(trades=LINEAR)), ["cva", "dva", "fca", "fba", "colva"]
    trade = TRADES["FORWARD"] | {"id": "NEW", "netting_set": name, "direction": "buy", "notional": 4e5}
    quick = flows.LoadedBook(run, overrides=KEYS).quote(trade, metrics=metrics)
    full = whatif(run, *as_overrides(KEYS), add=[trade])
    assert full.stages and bool(quick.stages) == (name == "GROSS")
    assert by_key(quick) == pytest.approx({key: by_key(full)[key] for key in by_key(quick)}, rel=1e-6)


def test_risk_is_that_of_bumped_runs(tmp_path, xva):
    book = book_of(trades=LINEAR)
    run = write_run(tmp_path / "book", **book)

    def moved_by(size, table, key, name, column):
        rows = (TABLES | book)[table]
        return {table: [row | {column: row[column] + size * (row[key] == name)} for row in rows]}

    bumped = {
        name: moved_by(1e-4, "curves", "curve", name, "zero_rate") for name in ("BORROW", "USD-FEDFUNDS", "USD-SOFR")
    }
    bumped["USDEUR"] = moved_by(0.86e-3, "spots", "name", "USDEUR", "value")
    bumped["BETA"] = moved_by(1e-4, "credit", "name", "BETA", "hazard_rate")
    xva("risk", run, *(f"--factor={name}" for name in bumped), "--buckets", "parallel", "--out", tmp_path / "out")
    with (tmp_path / "out" / "sensitivities.csv").open() as stream:
        rows = [row for row in csv.DictReader(stream) if row["name"] == "BETA" and "delta" in row["risk"]]
    found, base = (
        Counter({(row["factor"], row["metric"]): float(row["value"]) for row in rows}),
        by_key(flows.run(run, overrides=KEYS)),
    )
    for factor, tables in bumped.items():
        moved = by_key(flows.run(write_run(tmp_path / factor, **book | tables), overrides=KEYS))
        for key in (("counterparty", "BETA", metric) for metric in PER_SET):
            assert found[factor, key[2]] == pytest.approx(moved[key] - base[key], rel=1e-6, abs=1e-8), (factor, key)
    assert found["BORROW", "fca"] > 0 and found["USD-FEDFUNDS", "colva"] and found["BETA", "cva"] > 0


def test_compression_searches_on_the_terms_or_refuses(tmp_path, xva):
    run = write_run(tmp_path, **book_of(trades=LINEAR))
    keys = KEYS | {"compression": {"evaluations": 60, "population": 10, "finalists": 1, "frontier_points": 0}}
    keys["compression"] |= {"products": ["fx_forward"], "maturities": ["1Y", "18M"]}
    xva("compress", run, "--netting-set", "DOLLARS", "--out", tmp_path / "out", keys=keys)
    with (tmp_path / "out" / "finalists.csv").open() as stream:
        (best,) = csv.DictReader(stream)
    assert float(best["search_saving"]) == pytest.approx(float(best["tree_saving"]), rel=1e-3)
    funded = keys | {"metrics": ["cva", "fva"], "bank.funding_spread": 0.01, "compression.objective": "fva"}
    xva("compress", run, "--netting-set", "GROSS", "--out", tmp_path / "gross", keys=funded)
    with (tmp_path / "gross" / "finalists.csv").open() as stream:
        (best,) = csv.DictReader(stream)
    assert float(best["search_saving"]) == pytest.approx(float(best["tree_saving"]), rel=0.25)  # but for the reserves
    assert "not enforceable" in xva("compress", run, "--netting-set", "GROSS", keys=keys, status=2)


def test_aggregating_a_runs_cube_gives_back_its_figures(tmp_path, xva):
    sets = SETS | {"DOLLARS": SETS["ROUNDED"] | {"collateral_index": "EUR-EURIBOR-6M"}}
    run, cube = write_run(tmp_path, **book_of(sets)), {"inputs.cube": str(tmp_path / "out" / "cube.arrow")}
    ours = by_key(flows.run(run, out=tmp_path / "out", overrides=KEYS | {"outputs.cube": "cube.arrow"}))
    again = by_key(xva("aggregate", run, "--out", tmp_path / "again", keys=KEYS | cube)["results"])
    assert again == pytest.approx({key: value for key, value in ours.items() if key[0] != "trade"}, rel=1e-8)
    write_run(tmp_path, **book_of())
    assert "exchange rate on each path" in xva("aggregate", run, "--out", tmp_path / "x", keys=KEYS | cube, status=2)
