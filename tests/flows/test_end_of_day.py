"""The end-of-day run and its comparison with the previous one, in process."""

import csv
import json
import math
import shutil
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

import flows
from flows.end_of_day import EndOfDayRequest, MissingData, end_of_day, end_of_day_job, own_date, repeated
from xvalib.errors import InputError
from xvalib.examples import copy_example
from xvalib.inputs.run_file.reader import read_settings
from xvalib.studies.moves import CAUSES

FIRST, SECOND, EXPIRY = date(2026, 1, 15), date(2026, 2, 16), date(2027, 1, 15)
VOLATILITY, RECOVERY = 0.25, 0.4
TRADES = "id,netting_set,type,direction,underlying,quantity,strike,maturity,option_type,exercise\n"
RUN_FILE = """
base_currency = "EUR"
metrics = ["cva"]
discounting.EUR = "EUR-ESTR"
simulation = {paths = 500, grid = "1M"}
[inputs]
"""


def deliver(*, spot=100.0, rate=0.03, hazard=0.05, calls=None, sets="NS_A,A,\nNS_B,B,\n", names="AB"):
    """The day's files, over those of the day before. `calls` are bought at 100, by id: netting set and quantity."""
    trades = "".join(
        f"{name},{netting_set},equity_option,buy,STOCK,{quantity},100,{EXPIRY},call,european\n"
        for name, (netting_set, quantity) in (calls or {"KEPT": ("NS_A", 1000)}).items()
    )
    tables = {
        "trades": TRADES + trades,
        "netting_sets": "netting_set,counterparty,csa\n" + sets,
        "curves": f"curve,tenor,zero_rate\nEUR-ESTR,30Y,{rate}\n",
        "credit": "name,tenor,hazard_rate,recovery\n" + "".join(f"{each},9Y,{hazard},{RECOVERY}\n" for each in names),
        "model": f"factor,volatility\nEUR,0\nSTOCK,{VOLATILITY}\n",
        "spots": f"name,value,currency\nSTOCK,{spot},EUR\n",
    }
    for table, text in tables.items():
        Path(f"{table}.csv").write_text(text)
    Path("run.toml").write_text(RUN_FILE + "".join(f'{table} = "{table}.csv"\n' for table in tables))


def run_day(day, *overrides, run_file="run.toml", **options):
    request = EndOfDayRequest(str(run_file), "runs", day, overrides, **options)
    return end_of_day(end_of_day_job(request.run), request)


def move(results, name="total"):
    (row,) = (row for row in results.tables["moves"].to_pylist() if (row["name"], row["metric"]) == (name, "cva"))
    return row


def call_cva(day, spot=100.0, rate=0.03, hazard=0.05):
    """A bought option's discounted exposure is its price, on each monthly grid date before its expiry."""
    years = (EXPIRY - day).days / 365
    width = VOLATILITY * math.sqrt(years)
    upper = (math.log(spot / 100) + rate * years) / width + width / 2
    price = spot * norm.cdf(upper) - 100 * math.exp(-rate * years) * norm.cdf(upper - width)
    last_close_out = date(2026, 12, day.day)
    return (1 - RECOVERY) * price * -math.expm1(-hazard * (last_close_out - day).days / 365)


def test_each_cause_of_the_move_matches_its_closed_form():
    market, many = {"spot": 110.0, "rate": 0.04, "hazard": 0.06}, "simulation.paths=16000"
    deliver(calls={"KEPT": ("NS_A", 1000), "ENDED": ("NS_B", 500)})
    run_day(FIRST, many)
    deliver(**market, calls={"KEPT": ("NS_A", 1000), "NEW": ("NS_C", 200)}, sets="NS_A,A,\nNS_C,C,\n", names="AC")
    results = run_day(SECOND, many)
    before, aged, after = call_cva(FIRST), call_cva(SECOND), call_cva(SECOND, **market)
    expected = {
        "previous": 1500 * before,
        "settings": 0,
        "ended_trades": -500 * before,
        "time": 1000 * (aged - before),
        "market": 1000 * (after - aged),
        "new_trades": 200 * after,
        "agreements": 0,
        "unexplained": 0,
        "current": 1200 * after,
    }
    bank = move(results)
    noise = 3 * bank["std_error"] / bank["current"]
    assert noise < 0.06
    assert {column: bank[column] for column in expected} == pytest.approx(expected, rel=noise, abs=1e-9)
    assert move(results, "B")["ended_trades"] == -move(results, "B")["previous"] < 0
    assert move(results, "C")["new_trades"] == move(results, "C")["current"] > 0
    assert not [notice for notice in results.notices if "noise" in notice or "unexplained" in notice]
    with open("runs/2026-02-16/moves.csv", newline="") as file:
        assert float(next(csv.DictReader(file))["market"]) == bank["market"]
    assert "Against the run of 2026-01-15" in Path("runs/2026-02-16/report.html").read_text()


@pytest.mark.parametrize("seed", range(4))
def test_one_change_shows_under_its_own_cause_and_rows_add_up(seed):
    size = np.random.default_rng(seed).uniform(1.1, 1.5)
    cause, changes, overrides = [
        ("market", {"hazard": 0.05 * size}, ()),
        ("new_trades", {"calls": {"KEPT": ("NS_A", 1000 * size)}}, ()),
        ("agreements", {"sets": "NS_A,A,bilateral\nNS_B,B,\n"}, ()),
        ("settings", {}, ("simulation.seed=7",)),
    ][seed]
    deliver()
    run_day(FIRST)
    deliver(**changes)
    results = run_day(FIRST + timedelta(1), *overrides)
    assert {each for each in CAUSES if abs(move(results)[each]) > 1e-8} == {"time", cause}
    for row in results.tables["moves"].to_pylist():
        assert row["previous"] + sum(row[each] for each in CAUSES) == pytest.approx(row["current"], abs=1e-9)


def test_time_alone_moves_a_book_whose_last_trade_in_a_stock_has_matured():
    def with_short_forward():
        deliver()
        for table, row in (
            ("trades", "SHORT,NS_B,equity_forward,buy,OTHER,1000,50,2026-02-01,,"),
            ("spots", "OTHER,60,EUR"),
            ("model", "OTHER,0.3"),
        ):
            Path(f"{table}.csv").write_text(f"{Path(f'{table}.csv').read_text()}{row}\n")

    with_short_forward()
    run_day(FIRST, "simulation.grid=1W")
    results = run_day(SECOND, "simulation.grid=1W")
    assert move(results, "B")["time"] == -move(results, "B")["previous"] < 0
    assert not [notice for notice in results.notices if "noise" in notice]


def test_a_new_collateral_balance_is_a_move_of_the_market():
    deliver()
    for offset in (0, 1):
        header = "netting_set,counterparty,csa,mta_receive,mta_post,initial_collateral"
        Path("netting_sets.csv").write_text(f"{header}\nNS_A,A,bilateral,1e6,1e6,{5000 * offset}\n")
        results = run_day(FIRST + timedelta(offset))
    assert move(results)["market"] < -1 and move(results)["agreements"] == 0


def test_a_kept_trade_is_read_alike_once_the_row_that_showed_its_format_has_ended():
    deliver(calls={"KEPT": ("NS_A", 1000), "ENDED": ("NS_B", 500)})
    Path("trades.csv").write_text(
        TRADES.replace(",", ";")
        + "KEPT;NS_A;equity_option;buy;STOCK;1.000;100;01/02/2027;call;european\n"
        + "ENDED;NS_B;equity_option;buy;STOCK;500;99,5;01/15/2027;call;european\n"
    )
    run_day(FIRST)
    Path("trades.csv").write_text(TRADES + "KEPT,NS_A,equity_option,buy,STOCK,1000,100,2027-01-02,call,european\n")
    kept = move(run_day(FIRST + timedelta(1)), "A")
    assert {each for each in CAUSES if abs(kept[each]) > 1e-8} == {"time"}


def test_the_previous_run_is_the_latest_whole_one_before_the_date():
    deliver()
    assert "no earlier run" in run_day(FIRST).notices[-1]
    for offset in (1, 5):
        assert "moves" not in run_day(FIRST + timedelta(offset), compare=False).tables
    Path("runs/2026-01-16/xva.parquet").write_bytes(b"cut short")
    backfilled = run_day(FIRST + timedelta(4))
    assert move(backfilled)["previous_as_of"] == FIRST
    assert "The run of 2026-01-16 is not compared with" in backfilled.notices[-1]
    run_day(FIRST + timedelta(4), compare=False)
    assert not Path("runs/2026-01-19/moves.csv").exists()


def test_a_move_that_cannot_be_split_is_called_unexplained():
    deliver()
    run_day(FIRST)
    shutil.rmtree("runs/2026-01-15/as_read")
    deliver(spot=110.0)
    results = run_day(SECOND)
    bank = move(results)
    assert bank["market"] is None and bank["unexplained"] == bank["current"] - bank["previous"] > 0
    assert "spots.csv: is missing, or is not what was read on 2026-01-15" in results.notices[-1]
    assert results.notices[-1] in json.loads(Path("runs/2026-02-16/manifest.json").read_text())["notices"]


def test_an_end_of_day_run_can_be_repeated_from_its_own_folder(monkeypatch):
    deliver()
    results = run_day(FIRST, "simulation.seed=5")
    deliver(spot=1.0)
    monkeypatch.setenv("XVA_HOME", "another store")
    assert flows.run("runs/2026-01-15/as_read/run.toml").xva.equals(results.xva)


def test_only_missing_files_are_worth_waiting_for(tmp_path):
    copy_example("full_tree", tmp_path / "book")
    copy_example("swap", tmp_path / "swap")
    for run_file in (tmp_path / "book" / "run.toml", tmp_path / "swap" / "run.toml"):
        for table in read_settings(run_file).sources.files:
            with pytest.raises(MissingData, match=rf"2026-01-15.{table}\.csv"):
                run_day(FIRST, f'inputs.{table}="{{as_of}}/{table}.csv"', run_file=run_file)
    with pytest.raises(InputError, match=r"simulation\.paths") as caught:
        run_day(FIRST, 'inputs.curves="late.csv"', "simulation.paths=-1", run_file=run_file)
    assert not isinstance(caught.value, MissingData)
    assert not Path("runs").exists()


def test_a_book_with_no_date_in_its_paths_keeps_its_own():
    deliver()
    assert own_date("run.toml", ()) is None  # it has none
    assert own_date("run.toml", [f"as_of={FIRST}"]) == FIRST
    assert own_date("run.toml", [f"as_of={FIRST}", "inputs.spots={as_of}/spots.csv"]) is None


def test_a_rerun_has_the_nights_own_overrides_and_keeps_what_it_replaces():
    deliver()
    shutil.copy("spots.csv", "other.csv")
    first = run_day(FIRST, "metrics=cva,fva", "bank.funding_spread=1%", "inputs.spots=other.csv", compare=False)
    earlier = Path(f"runs/{FIRST}/xva.csv").read_bytes()
    Path("spots.csv").unlink()

    def again(*overrides):
        request = repeated(EndOfDayRequest("run.toml", "runs", FIRST, overrides, "fva", False), ["metrics=dva"])
        return end_of_day(end_of_day_job(request.run), request)

    same = again()
    assert same.xva == first.xva
    assert [stage.name for stage in same.stages if stage.state == "computed"] == ["fva", "report"]
    assert again("bank.funding_spread=2%").xva != first.xva
    kept = list(Path(f"runs/{FIRST}/replaced").iterdir())
    assert [(folder / "xva.csv").read_bytes() for folder in kept] == [earlier] * 2
    assert flows.Portfolio.verify(kept[0]).verified
    with pytest.raises(InputError, match="has no stage fva"):
        again("metrics=cva")
    with pytest.raises(InputError, match="has no stage regulatory"):
        repeated(EndOfDayRequest("run.toml", "runs", FIRST, rerun="regulatory"))
    assert "has no stage capital" in str(run_day(FIRST, "inputs.spots=other.csv", rerun="capital").notices)


@pytest.mark.parametrize("listed", [[], ["b.py"], ["b.py", "c.py", "a.py"]])
def test_a_rerun_has_the_scripts_that_its_night_listed(listed):
    deliver()
    for name in ("a.py", "b.py", "c.py"):
        Path(name).write_text(f"# {name}\n")
    Path("run.toml").write_text(Path("run.toml").read_text() + 'scripts = ["a.py", "b.py"]\n')
    run_day(FIRST, f"inputs.scripts={listed}", compare=False)
    request = repeated(EndOfDayRequest("run.toml", "runs", FIRST, rerun="cva"))
    files = end_of_day_job(request.run).settings.sources.files
    assert [Path(files[table]).name for table in files if table.startswith("scripts")] == listed
