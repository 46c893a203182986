"""`xva explain`, and the market's move by kind of risk."""

import json
import shutil
from datetime import date
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

import flows
from flows.api import launch
from flows.explain import ExplainRequest
from tests.flows.stock_options import TODAY, call_cva, write_book
from xvalib.studies.moves import CAUSES, RISKS

RELEASED = Path(__file__).parents[1] / "compatibility" / "format_1"
LATER = date(2026, 2, 16)
EDITS = {
    "rates": {"rate": 0.06}, "credit": {"hazard": 0.08}, "fx": {"fx": 1.0}, "equity": {"spot": 110.0},
    "volatility": {"volatility": 0.35}, "other_market": {"correlation": 0.5},
}  # fmt: skip


def explain(old, new, *overrides, **options):
    return launch(ExplainRequest(str(old), str(new), overrides=overrides, **options))


def move(results, name="total", metric="cva"):
    (row,) = (row for row in results.tables["moves"].to_pylist() if (row["name"], row["metric"]) == (name, metric))
    return row


def moving(row):
    return {column for column in (*CAUSES, *RISKS) if row[column] != 0}


def cva(run_file):
    return flows.run(run_file).xva["value"][0].as_py()


@pytest.mark.slow
@pytest.mark.parametrize("day", [TODAY, LATER])
def test_one_kind_of_quote_shows_in_its_own_column_alone(day):
    old, aged = write_book("old"), cva(write_book("aged", day))
    for risk, edit in EDITS.items():
        results = explain(old, new := write_book(risk, day, **edit))
        bank = move(results)
        assert moving(bank) == {"market", risk, *["time"] * (day > TODAY)}
        assert bank[risk] == bank["market"] == cva(new) - aged
        computed = [stage.name for stage in results.stages if stage.state == "computed"]
        assert not [name for name in computed if name.startswith("move") and name != "move: time"]


@pytest.mark.slow
def test_the_kinds_of_risk_follow_their_closed_forms_in_order():
    market, expected = {}, {"time": call_cva(LATER) - call_cva()}
    for risk, edit in EDITS.items():
        expected[risk] = call_cva(LATER, **market | edit) - call_cva(LATER, **market)
        market |= edit
    results = explain(write_book("old", paths=16000), write_book("new", LATER, paths=16000, **market))
    row = move(results, "A")
    for cause, amount in expected.items():
        assert abs(row[cause] - amount) < 4 * row[f"{cause}_std_error"] < 0.02 * row["current"], cause
    for row in results.tables["moves"].to_pylist():
        assert sum(row[risk] for risk in RISKS) == pytest.approx(row["market"], abs=1e-9)
        assert row["previous"] + sum(row[cause] for cause in CAUSES) == pytest.approx(row["current"], abs=1e-9)
    assert move(results, "B")["credit"] == 0
    assert {stage.name: stage.method for stage in results.stages}["move: credit"] == "cva"  # no trade is valued again


@pytest.mark.slow
def test_a_paired_error_is_the_spread_of_the_move_over_seeds():
    old, new = write_book("old"), write_book("new", spot=101.0)
    rows = [move(explain(old, new, f"simulation.seed={seed}")) for seed in range(16)]
    spread = np.std([row["market"] for row in rows], ddof=1)
    for column in ("paired_std_error", "market_std_error", "equity_std_error"):
        assert np.mean([row[column] for row in rows]) == pytest.approx(spread, rel=0.5)
    assert rows[0]["std_error"] > 5 * spread and rows[0]["credit_std_error"] == 0
    assert move(explain(old, new, "simulation.sampler=sobol"))["equity_std_error"] is None


@pytest.mark.slow
def test_folders_give_what_their_run_files_do_once_those_are_gone(xva):
    old, new = write_book("old"), write_book("new", LATER, quantity=1500, hazard=0.07, spot=90.0)
    expected = [explain(old, new, *overrides).tables["moves"] for overrides in ((), ("simulation.seed=3",))]
    for name, run_file in (("old", old), ("new", new)):
        flows.run(run_file, out="results")
        shutil.rmtree(name)
        Path("results").rename(name)
    done = xva("explain", "old", "new", "--out=out", "--json")
    assert pq.read_table("out/moves.parquet").equals(expected[0])
    assert json.loads(done.out)["results"][0]["new_trades"] == expected[0]["new_trades"][0].as_py() > 0
    assert "by kind of risk" in Path("out/report.html").read_text()
    assert "Credit" in xva("explain", "old", "new").out
    assert explain("old", "new", "simulation.seed=3").tables["moves"].equals(expected[1])
    assert xva("verify", "out").status == 0


def test_other_settings_show_under_settings_and_have_no_paired_error():
    results = explain(write_book("old"), write_book("new", paths=300, hazard=0.06))
    bank = move(results)
    assert moving(bank) == {"settings", "market", "credit"}
    assert bank["settings"] == cva(write_book("restated", paths=300)) - bank["previous"]
    assert bank["paired_std_error"] is None and bank["credit_std_error"] > 0


@pytest.mark.slow
def test_groups_have_moves_unless_the_earlier_tables_lack_their_column():
    old, new = (
        write_book(name, more='outputs.group_by = ["desk"]', spot=spot) for name, spot in (("a", 100), ("b", 105))
    )
    results = explain(old, new)
    assert move(results, "flow")["equity"] == pytest.approx(move(results, "A")["equity"]) != 0
    assert move(results, "flow")["equity_std_error"] is None
    trades = Path(write_book("a")).with_name("trades.csv")
    trades.write_text("".join(line.rpartition(",")[0] + "\n" for line in trades.read_text().splitlines()))
    lacking = explain(old, new)
    assert "desk" not in lacking.tables["moves"]["scope"].to_pylist() and "cannot be grouped" in lacking.notices[0]
    assert move(lacking)["equity"] == move(results)["equity"]


def test_a_counterparty_that_was_replaced_is_a_change_of_agreements():
    old, new = write_book("old"), write_book("new")
    Path("new/netting_sets.csv").write_text("netting_set,counterparty\nNS_A,C\nNS_B,B\n")
    Path("new/credit.csv").write_text(Path("new/credit.csv").read_text().replace("A,9Y,0.05", "C,9Y,0.1"))
    assert moving(move(explain(old, new))) == {"agreements"}


@pytest.mark.slow
def test_quotes_that_do_not_fit_the_old_model_go_to_other_market():
    old, new = write_book("old"), write_book("new", rate=0.05, spot=110.0)
    Path("new/credit.csv").write_text("name,tenor,hazard_rate,recovery,factor\nA,9Y,0.05,0.4,X\nB,9Y,0.02,0.4,\n")
    model = "factor,volatility,mean_reversion,long_run_mean,initial_value\nX,0.05,0.5,0.01,0.01\n"
    Path("new/model.csv").write_text(model + "EUR,0,,,\nUSD,0,,,\nUSDEUR,0.1,,,\nSTOCK,0.25,,,\n")
    results = explain(old, new)
    bank = move(results)
    assert (bank["credit"], bank["equity"], bank["unexplained"]) == (None, None, 0)
    assert bank["rates"] + bank["other_market"] == pytest.approx(bank["market"]) and bank["rates"] != 0
    assert "from credit on is all under other market" in results.notices[0]


@pytest.mark.slow
def test_a_released_night_is_explained_from_its_stored_figures():
    night = shutil.copytree(RELEASED / "nights" / "2026-01-15", Path("moved"))
    shutil.copytree(night / "as_read", "book")
    Path("book/spots.csv").write_text("name,value\nUSDEUR,0.88\n")
    stored = pq.read_table(night / "xva.parquet")["value"][0].as_py()
    forward, back = explain(night, "book/run.toml"), explain("book/run.toml", night)
    assert moving(move(forward)) == moving(move(back)) == {"settings", "market", "fx"}
    assert move(forward)["previous"] == move(back)["current"] == stored
    assert move(forward)["settings"] == -move(back)["settings"] and move(forward)["fx"] == -move(back)["fx"]
    assert any("written by another engine" in notice for notice in forward.notices)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["later/run.toml", "book/run.toml"], "Give the earlier run first"),
        (["book/run.toml", "book/dollars.toml"], "Both need the same base_currency"),
        (["book", "later/run.toml"], "Its run file is"),
        (["absent.toml", "book/run.toml"], "absent.toml: cannot read"),
        (["book/run.toml", "later/run.toml", "--until=mtm"], "--until"),
        (["book/run.toml", "later", "--out=later"], "holds one of the two runs"),
        (["book/run.toml", "later/run.toml", "--out=mine"], "moves.csv, which is not xva's own"),
    ],
)
def test_what_cannot_be_explained_is_refused_before_any_work(xva, stages, arguments, message):
    text = Path(write_book("book")).read_text()
    write_book("later", LATER)
    Path("book/dollars.toml").write_text(text.replace('= "EUR"', '= "USD"'))
    Path("mine").mkdir()
    Path("mine/moves.csv").write_text("mine")
    done = xva("explain", *arguments)
    assert (done.status, stages.calls) == (2, {}) and message in done.err


def test_a_bad_table_is_named_with_its_side(xva):
    old, new = write_book("old", hazard="high"), write_book("new")
    for sides in ((old, new), (new, old)):
        done = xva("explain", *sides)
        assert done.status == 2 and f"{Path('old').absolute()}" in done.err and "credit.csv, row 2" in done.err
