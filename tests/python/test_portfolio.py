"""A portfolio gives what the command gives on the same tables as files."""

import inspect
import pickle
import subprocess
import sys
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

import flows
from flows import InputError, Portfolio
from flows.cli import main
from xvalib.inputs.run_file.reader import KNOWN_KEYS

FEW = {"simulation": {"paths": 64, "grid": "2Y", "threads": 1}}
SET_FEW = ["--set=simulation.paths=64", "--set=simulation.grid=2Y", "--set=simulation.threads=1"]
NEW = {
    "id": "NEW-1", "netting_set": "SEASONED", "type": "swap", "direction": "payer", "currency": "EUR", "notional": 3e7,
    "start": date(2026, 2, 3), "maturity": date(2031, 2, 3), "fixed_rate": 0.03, "index": "EUR-EURIBOR-6M",
}  # fmt: skip


@pytest.fixture
def swap(example):
    return example("swap")


def of_frames(book, **changes):
    return Portfolio(**book.keys | book.tables | FEW | changes)


def problems(action):
    with pytest.raises(InputError) as caught:
        action()
    return [(each.file, each.row, each.column) for each in caught.value.problems], str(caught.value)


def test_frames_give_the_figures_of_the_files_and_share_their_cubes(swap):
    expected = flows.run(swap.run_file, overrides=FEW)
    tables = {
        "trades": pd.read_csv(swap.paths["trades"], parse_dates=["start", "maturity"], index_col="id"),
        "netting_sets": swap.tables["netting_sets"].astype("category"),
        "curves": pl.read_csv(swap.paths["curves"], try_parse_dates=True),
        "credit": pyarrow.csv.read_csv(swap.paths["credit"]),
        "model": swap.tables["model"].to_dict("records"),
        "fixings": swap.paths["fixings"],
    }
    book = of_frames(swap, **tables, as_of=np.datetime64("2026-01-15", "ns"), shocks=[])
    tables["trades"]["notional"] *= 2  # too late
    found = book.run()
    assert (found.xva, found.profiles, found.npv) == (expected.xva, expected.profiles, expected.npv)
    assert [stage.name for stage in found.stages if stage.state == "computed"] == ["inputs", "report"]
    assert pickle.loads(pickle.dumps(book)).run().stages[0].state == "cached"

    doubled = flows.run(swap.run_file, overrides=FEW | {"inputs": {"trades": tables["trades"]}})
    assert doubled.frame("npv").npv.tolist() == pytest.approx((2 * found.frame("npv").npv).tolist(), rel=1e-12)


@pytest.mark.slow
def test_the_desks_export_as_frames_is_the_same_book(example):
    desk, options = example("desk"), {"metrics": ["cva", "dva"], "overrides": {"simulation.paths": 32}}
    expected = Portfolio.read(desk.run_file).run(**options)
    for read in (pd.read_csv, lambda path: pl.read_csv(path, try_parse_dates=True)):
        tables = {name: read(path) for name, path in desk.paths.items()}
        assert Portfolio(**desk.keys, inputs=tables).run(strict=True, **options).xva == expected.xva


def test_errors_name_the_table_the_row_and_the_column(swap):
    trades, credit = swap.tables["trades"].copy(), swap.tables["credit"].astype(object)
    trades.loc[1, "index"], trades.loc[0, "notional"], credit.loc[0, "recovery"] = "EUR-EURIBR-6M", np.nan, "x"
    book = of_frames(swap, trades=trades, credit=credit)
    places, text = problems(book.check)
    assert set(places) == {("credit", 2, "recovery"), ("trades", 2, "notional"), ("trades", 3, "index")}
    assert "trades, row 3 (IRS_SEASONED), column index: " in text and 'Did you mean "EUR-EURIBOR-6M"?' in text
    assert problems(book.run)[0] == places
    extra = of_frames(swap, trades=swap.tables["trades"].assign(trader="A. N. Other"))
    assert "trader" in repr(extra.check()) and "trader" in problems(lambda: extra.run(strict=True))[1]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"curve": []}, 'Portfolio, key curve: no such keyword. Did you mean "curves"?'),
        ({"paths": 5}, 'Did you mean simulation={"paths": ...}?'),
        ({"simulation": {"path": 5}}, 'Portfolio, key simulation.path: no such key. Did you mean "simulation.paths"?'),
        ({"simulation": {"paths": -5}}, "Portfolio, key simulation.paths: must be from 2"),
        ({"simulation": 5}, "key simulation: must be a section"),
        ({"bank": {"name": object()}}, "Portfolio, key bank.name: a run file cannot hold"),
        ({"metrics": "cvaa"}, 'Did you mean "cva"?'),
        ({"as_of": pd.NaT}, "key as_of"),
        ({"as_of": pd.Timestamp("2026-01-15 17:00")}, "has a time of day"),
        ({"curves": None}, "key inputs.curves: is missing"),
        ({"curves": "nowhere.csv"}, "nowhere.csv: no such file"),
        ({"curves": {"curve": ["A", "B"], "date": []}}, "different lengths"),
        ({"inputs": {"curves": []}}, "is given twice"),
    ],
)
def test_a_bad_keyword_is_refused_at_once(swap, changes, message):
    assert message in problems(lambda: of_frames(swap, **changes))[1]


def test_a_bad_option_runs_nothing(swap):
    book = of_frames(swap)
    for action, message in [
        (lambda: book.run(metric="cva"), 'Did you mean "metrics"?'),
        (lambda: book.run(paths=5), 'Did you mean overrides={"simulation.paths": ...}?'),
        (lambda: book.sensitivities(risks=["ir_deltas"]), 'Did you mean "ir_delta"?'),
        (lambda: book.sensitivities(method="exact"), "is not one of auto, bump"),
        (lambda: book.compare("cva", outer_paths=[1.5]), "not a whole number"),
        (lambda: book.run(overrides={"trades": "other.csv"}), 'Did you mean "inputs.trades"?'),
        (lambda: Portfolio(asof="2026-01-15"), 'Did you mean "as_of"?'),
        (book.aggregate, "inputs.cube"),
    ]:
        assert message in problems(action)[1]
    assert not list(Path("store").glob("artifacts/*/*"))


def test_every_table_and_section_of_the_run_file_is_a_keyword():
    wanted = {key.removeprefix("inputs.").partition(".")[0] for key in KNOWN_KEYS}
    assert wanted <= inspect.signature(Portfolio).parameters.keys()


def test_add_and_remove_equal_files_edited_by_hand(swap):
    """The book's file has semicolons, decimal commas and day-first dates, which only the removed row shows to be so."""
    trades, sets = swap.tables["trades"], swap.tables["netting_sets"]
    trades.loc[0, ["start", "maturity"]] = "2026-04-03", "2036-04-03"
    dated = trades.assign(**{c: pd.to_datetime(trades[c]).dt.strftime("%d/%m/%Y") for c in ("start", "maturity")})
    dated.assign(notional=["100.000.000", "oops"]).to_csv(swap.paths["trades"], sep=";", decimal=",", index=False)
    other, terms = NEW | {"id": "A-1", "netting_set": "MORE"}, {"netting_set": "MORE", "counterparty": "ALPHA"}
    secured = {"netting_set": "NEW", "counterparty": "ALPHA", "csa": "bilateral", "mpor_days": 14}
    amended = NEW | {"id": "IRS_SEASONED", "fixed_rate": "2.5%"}

    book = Portfolio.read(swap.run_file, FEW)
    edited = book.add([NEW, other], netting_sets=[terms, secured]).remove("IRS_SEASONED", ["NEW-1"]).add(amended)
    found = edited.run(out="out")
    assert problems(book.check)[0] == [("trades.csv", 3, "notional")]  # the first portfolio is as it was

    pd.concat([trades[:1], pd.DataFrame([other, amended])]).to_csv(swap.paths["trades"], index=False)
    pd.concat([sets[1:], pd.DataFrame([terms, secured])]).to_csv(swap.paths["netting_sets"], index=False)
    expected = flows.run(swap.run_file, overrides=FEW)
    assert (found.xva, found.npv) == (expected.xva, expected.npv)
    assert "the added netting sets: these replace the terms of earlier netting sets: NEW." in found.notices
    assert flows.run("out/as_read/run.toml").xva == expected.xva


def test_each_source_of_an_edited_book_has_its_own_name_and_rows(swap):
    legs = [NEW | {"id": name, "package": "PAIR"} for name in ("LEG-1", "LEG-2")]
    book = Portfolio.read(swap.run_file).add([*legs, NEW | {"id": "IRS_20Y"}]).add(NEW | {"notional": None})
    places, text = problems(book.remove("IRS_SEASOND", "LEG-1").check)
    assert set(places) == {
        ("the removed trades", 2, "id"), ("the removed trades", 3, "id"),
        ("the added trades", 4, "id"), ("the added trades (2)", 2, "notional"),
    }  # fmt: skip
    assert all(each in text for each in ('"IRS_SEASONED"?', 'part of the package "PAIR"', "row 2 of trades.csv"))
    assert "1 " in dict(book.remove("PAIR", "IRS_20Y", "NEW-1").check().understood)["Trades"]


@pytest.mark.slow
def test_each_study_writes_what_its_command_writes(swap):
    book, added = of_frames(swap), pd.DataFrame([NEW])
    added.to_csv("added.csv", index=False)
    ladder = {"risks": ["ir_delta"], "metrics": "cva"}
    search = {"compression.evaluations": 100, "compression.frontier_points": 2}
    studies = {
        "whatif --add added.csv --remove IRS_20Y": lambda **out: book.whatif(add=added, remove="IRS_20Y", **out),
        "risk --risk ir_delta --metric cva --set metrics=cva": lambda **out: book.sensitivities(**ladder, **out),
        "compress --netting-set NEW " + " ".join(f"--set={key}={value}" for key, value in search.items()):
            lambda **out: book.compress("NEW", overrides=search, **out),
    }  # fmt: skip
    for line, study in studies.items():
        command, *options = line.split()
        assert main([command, str(swap.run_file), *options, *SET_FEW, "--out", command]) == 0
        found = study(out=f"python-{command}")
        for name, table in {"xva": found.xva, **found.tables}.items():
            assert table.equals(pq.read_table(f"{command}/{name}.parquet")), (command, name)
        assert "&lt;figure" in found.plot()._repr_html_()
        assert Portfolio.verify(f"python-{command}").verified


@pytest.mark.slow
def test_a_novation_is_the_book_with_the_trade_moved(swap):
    book, moved = of_frames(swap), swap.tables["trades"][1:].assign(netting_set="NEW")
    before, after = (each.run().frame().value[0] for each in (book, book.remove("IRS_SEASONED").add(moved)))
    assert book.whatif(novate="IRS_SEASONED", to="NEW").frame().value[0] == pytest.approx(after - before, rel=1e-6)


@pytest.mark.slow
def test_a_move_is_explained_from_a_portfolio_a_run_file_or_a_folder(swap):
    old, credit = of_frames(swap), swap.tables["credit"]
    new = of_frames(swap, credit=credit.assign(recovery=credit.recovery / 2)).add(NEW)
    before, after = old.run(out="old").frame().value[0], new.run().frame().value[0]
    for earlier in (old, "old", Path("old/as_read/run.toml")):
        explained = new.explain(earlier)
        cva = explained.frame("moves").query("scope == 'bank' and metric == 'cva'").iloc[0]
        assert (cva.previous, cva.current) == (before, after) and cva.rates == 0 != cva.credit
        assert cva.credit + cva.new_trades == pytest.approx(after - before)
    assert f"{cva.credit:,.0f}" in repr(explained)

    pd.read_parquet(kept := "old/as_read/trades.parquet").assign(notional=1).to_parquet(kept)
    assert not Portfolio.verify("old")


def test_arguments_of_the_wrong_kind_are_refused_by_name(swap):
    book = of_frames(swap)
    with pytest.raises(TypeError, match="old: give a portfolio"):
        book.explain(swap.tables["credit"])
    with pytest.raises(InputError, match="to: takes one netting set"):
        book.whatif(novate="IRS_20Y", to=["A", "B"])


@pytest.mark.slow
def test_quick_quotes_take_frames(swap):
    book = of_frames(swap).remove("IRS_20Y")
    quoted, priced = book.load().quote(pl.DataFrame([NEW])), book.whatif(NEW, metrics="cva")
    assert not quoted.stages and repr(quoted).startswith("Change in XVA")
    assert quoted.frame().value[0] == pytest.approx(priced.frame().value[0], rel=2e-4)


@pytest.mark.slow
def test_tuned_counts_repeat_the_figure_from_python_and_from_their_folder(swap):
    book = of_frames(swap)
    tuned = book.tune("cva", 0.1, out="tuned")
    again = book.run(overrides=tuned.summary["counts"])
    cva = again.frame().query("scope == 'bank' and metric == 'cva'").iloc[0]
    assert (cva.ci_high - cva.value) / cva.value == pytest.approx(tuned.summary["relative_error"], rel=0.01)
    assert flows.run("tuned/run.toml").xva == again.xva
    compared = book.compare("cva", layers="mtm", methods="analytic", outer_paths=[32, 64])
    assert {32, 64} <= set(compared.frame("compare").outer_paths)


@pytest.mark.slow
def test_a_cube_may_be_a_frame(example):
    cube = example("cube")
    assert main(["aggregate", str(cube.run_file), "--out", "files"]) == 0
    long = cube.tables["cube"].astype({"date": "datetime64[ns]", "id": "category"}).sort_values("path")
    listed = long.groupby(["id", "netting_set", "date"], observed=True).agg(list).drop(columns="path")
    for frame in (long, listed):
        book = Portfolio(**cube.keys | cube.tables | {"cube": frame})
        assert book.aggregate(out="out").xva.equals(pq.read_table("files/xva.parquet"))
    assert Portfolio.read("out/as_read/run.toml").aggregate().xva.equals(pq.read_table("files/xva.parquet"))
    assert "cannot be added to a cube" in problems(lambda: book.remove("FWD-1"))[1]


@pytest.mark.slow
def test_dicts_need_neither_pandas_nor_polars(swap):
    code = f"""
import sys

class Absent:
    def find_spec(self, name, *_):
        if name in ("pandas", "polars"):
            raise ModuleNotFoundError(name)

sys.meta_path.insert(0, Absent())
import datetime, flows
book = flows.Portfolio.read({str(swap.run_file)!r}).add({NEW!r})
results = book.run(until="inputs")
print(book, results)
results.frame()
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert "in memory, 1 row" in done.stdout
    assert "ImportError: frame() needs pandas" in done.stderr
