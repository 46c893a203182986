"""`xva stress` as a user meets it: its files, its store, and its errors."""

import csv
import json

import numpy as np
import pytest

from flows.cli import main
from tests.stress.stressed_book import drop, put, scenario_rows, stress, write_book, write_table
from xvalib.errors import Diagnostics, InputError
from xvalib.inputs.run_file.reader import read_settings
from xvalib.inputs.tables.reader import read_snapshot
from xvalib.inputs.tables.scenarios import read_scenarios
from xvalib.market.curves import accrued
from xvalib.pricing.analytic import AnalyticMtm
from xvalib.studies.stress.cases import StressedBook
from xvalib.studies.stress.outcomes import StressTest

KEYS = {"metrics": ["cva"]}


@pytest.fixture(scope="module")
def run_file(tmp_path_factory):
    return write_book(tmp_path_factory.mktemp("book"))


def book_of(run_file, *overrides):
    settings = read_settings(run_file, overrides)
    return StressedBook(*read_snapshot(settings.sources), settings.bank)


@pytest.fixture(scope="module")
def book(run_file):
    return book_of(run_file)


def checked(book, rows):
    diagnostics = Diagnostics()
    scenarios = read_scenarios(book.snapshot.sources, scenario_rows({"crash": rows}), diagnostics)
    diagnostics.raise_problems()
    book.check(scenarios[0], diagnostics)
    return scenarios[0], diagnostics.notices


@pytest.mark.parametrize(
    ("rows", "column", "cause"),
    [
        ("ratse,EUR,1bp", "risk", 'Did you mean "rates"'),
        ("rates,EUR-ESTER,1bp", "factor", 'Did you mean "EUR-ESTR"'),
        ("rates,EUR,100", "shift", "Write 100% or 100bp"),
        ("rates,EUR,", "shift", "is blank"),
        ("rates,EUR,1bp,1Y;rates,EUR,2bp,12M", "factor", "row 2 has the same scenario, risk, factor and tenor"),
        ("spot,ACME,-100%", "shift", "would leave no spot"),
        ("spot,ACME,0.1,1Y", "tenor", "applies only to rates"),
        ("spot,JPYEUR,0.1", "factor", 'no pair, equity or commodity "JPYEUR"'),
        ("spot,USDEUR,0.1;spot,EURUSD,0.1", "factor", "other pairs already say"),
        ("credit,Dealer,-120bp", "shift", "a spread of Dealer negative: -20bp"),
        ("credit,Dealer,5%,1Y;credit,Dealer,0,3Y", "shift", "credit.csv, row 6 (Dealer), column cds_spread"),
        ("credit,SYSTEM,2%", "shift", "more than its whole hazard rate"),
        ("credit,Fund,-290bp", "shift", "the shift that fits Fund to its curve is negative"),
        ("recovery,Fund,0.5", "shift", "at least 0 and below 1"),
        ("recovery,SYSTEM,0.1", "factor", 'no credit name "SYSTEM"'),
        ("volatility,Fund,0.1,1Y", "tenor", "cannot take a shape"),
        ("correlation,EUR,0.1", "factor", "two different factors"),
        ("correlation,EUR|USD,0.6", "shift", "between -1 and 1"),
        ("correlation,USD|USDEUR,0.9", "shift", "EUR, USD, USDEUR could not all hold"),
        ("funding,TREASURY,1bp", "factor", 'must be "all"'),
        ("funding,all,-60bp", "shift", "bank.im_funding_spread negative"),
        ("funding,all,1bp,1Y", "tenor", "is one number"),
        ("default,Mill,", "factor", 'no counterparty "Mill"'),
        ("default,Corp,1", "shift", "does not apply to a default"),
    ],
)
def test_a_bad_row_is_named_with_its_scenario_and_cause(book, rows, column, cause):
    with pytest.raises(InputError) as error:
        checked(book, rows)
    problem = error.value.problems[0]
    assert (problem.file, problem.label, problem.column) == ("the scenarios", "crash", column)
    assert problem.row in (2, 3) and cause in problem.cause


def test_a_row_that_moves_nothing_of_the_books_has_a_notice(tmp_path):
    book = book_of(write_book(tmp_path, drop("trades", "SHARES", "BOND")))
    _, notices = checked(book, "spot,ACME,0.1;spot,USDEUR,0.1;credit,Mill,1bp;credit,Corp,1bp")
    assert [each.rpartition(": ")[2] for each in notices] == ["ACME in crash.", "Mill in crash."]


def test_a_misspelt_scenario_has_a_notice_and_another_sign_has_none(book):
    rows, diagnostics = dict.fromkeys(("Rates +1%", "rates+1%", "rates -1%"), "rates,all,1%"), Diagnostics()
    assert len(read_scenarios(book.snapshot.sources, scenario_rows(rows), diagnostics)) == 3
    assert [each.rpartition(": ")[2] for each in diagnostics.notices] == ['"Rates +1%" and "rates+1%".']


def test_an_implied_correlation_is_what_the_shift_adds_to(run_file):
    book = book_of(run_file, "conventions.unlisted_correlations=implied")
    book.snapshot.market.model.correlations["ACME", "EUR"] = 0.5  # Fund follows ACME, at -0.4
    scenario, _ = checked(book, "correlation,Fund|EUR,0.05")
    assert book.shifted(scenario).snapshot.market.model.correlations["EUR", "Fund"] == pytest.approx(-0.2 + 0.05)


def test_a_shape_makes_a_term_structure_of_the_funding_spread(tmp_path):
    run_file = write_book(tmp_path, put("netting_sets", "MARGINED", "im", "receive"))
    run_file.write_text(run_file.read_text().replace("lending_spread = 0.002", ""))
    scenario, _ = checked(book := book_of(run_file), "funding,all,10bp,1Y;funding,all,30bp,2Y")
    spread = book.shifted(scenario).bank.funding_spread
    days = np.array([100, 365, 500, 730, 3650])
    expected = 0.008 + np.interp(days, [365, 730], [0.001, 0.003])
    assert accrued(spread, 0 * days, days) * 365 / days == pytest.approx(expected, abs=2e-6)


def test_a_flat_curve_follows_a_shape_between_its_tenors_and_beyond(book):
    rows = "rates,USD,-25bp,1Y;rates,USD,50bp,4Y;credit,Insurer,0,1Y;credit,Insurer,2%,4Y"
    scenario, _ = checked(book, rows + ";volatility,ACME,0,1Y;volatility,ACME,1,4Y")
    inputs, days = book.case(scenario, book.shifted(scenario)).inputs, np.arange(1, 3651)
    rise, ends = np.interp(days, [365, 1461], [0, 1]), np.array([200, 730, 1096, 1461, 3650])
    zero_rates = -inputs.market.curves["USD-SOFR"].log_at(days) * 365 / days
    assert zero_rates == pytest.approx(0.038 - 0.0025 + 0.0075 * rise, abs=2.5e-5)  # a piece bends by 0.2bp
    hazards = -inputs.credit.counterparties["Insurer"].survival.log_at(ends) * 365
    assert hazards == pytest.approx(np.cumsum(0.03 + 0.02 / 0.6 * rise)[ends - 1], rel=2e-3)
    (acme,) = (each for each in inputs.dynamics.factors if each.name == "ACME")
    variances = np.cumsum(acme.volatilities[acme.days.searchsorted(days)] ** 2)
    assert variances[ends - 1] == pytest.approx(np.cumsum((0.25 * (1 + rise)) ** 2)[ends - 1], rel=2e-3)


def test_a_curve_that_strays_from_a_shape_between_its_pillars_has_a_notice(tmp_path):
    book = book_of(write_book(tmp_path, put("curves", "EUR-EURIBOR-6M", "tenor", "1Y", "30Y")))
    assert not checked(book, "rates,EUR-ESTR,0,1Y;rates,EUR-ESTR,1%,3Y")[1]
    (notice,) = checked(book, "rates,EUR,0,1Y;rates,EUR,1%,30Y")[1]
    assert "far from it between" in notice


def test_an_equity_may_not_fall_below_its_dividends(tmp_path):
    run_file = write_book(tmp_path)
    write_table(tmp_path / "dividends.csv", [{"name": "ACME", "date": "2026-06-01", "amount": 30}])
    with pytest.raises(InputError, match="dividends of ACME would be worth 29"):
        checked(book_of(run_file, "inputs.dividends=dividends.csv"), "spot,all,-0.75")


@pytest.mark.slow
def test_credit_scenarios_value_only_the_trades_on_their_names_and_are_stored(tmp_path, monkeypatch):
    run_file, planned, asked = write_book(tmp_path, put("spots", "ACME", "value", 101)), [], []
    plan, outcomes = AnalyticMtm._plan_values, StressTest.outcomes
    stress(run_file, {"first": "credit,Insurer,1bp"}, KEYS)
    monkeypatch.setattr(AnalyticMtm, "_plan_values", lambda mtm, n: planned.append(mtm._book.ids) or plan(mtm, n))
    monkeypatch.setattr(StressTest, "outcomes", lambda test, own, base: outcomes(test, asked.extend(own) or own, base))
    others = {"renamed": "credit,Insurer,1bp", "dealer": "credit,Dealer,1%", "levels": "credit,Sector,1%"}
    stress(run_file, others, KEYS)
    assert ([each.name for each in asked], planned) == (["dealer", "levels"], [])
    stress(run_file, {"both": "credit,Corp,1%;credit,Mill,1%"}, KEYS)
    assert {tuple(ids) for ids in planned} == {("BOND", "CDS")}


@pytest.mark.slow
def test_the_built_in_set_is_listed_and_can_be_read_again(tmp_path, capsys):
    one_swap = drop("trades", "DOLLARS", "POUNDS", "SHARES", "CDS", "BOND"), drop("netting_sets", "MARGINED")
    run_file = write_book(tmp_path, *one_swap, put("credit", "Fund", "recovery", 0.05))
    command, out = ["stress", str(run_file), "--set=metrics=cva"], tmp_path / "out"
    assert main([*command, f"--out={out}"]) == 0
    printed, page = capsys.readouterr().out, (out / "report.html").read_text()
    for text in ("rates -100bp", "steepener", "-25bp", "is left out"):
        assert text in " ".join(printed.split()) and text in page
    assert "spots +10%" not in page
    with (out / "stress.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0]) == ["scenario", "scope", "name", "metric", "base", "value", "change", "std_error"]
    assert main([*command, f"--scenarios={out / 'shifts.csv'}", "--json", "--strict"]) == 0
    again = json.loads(capsys.readouterr().out)["results"]
    assert [row["value"] for row in again] == [float(row["value"]) for row in rows]


def test_what_cannot_be_done_is_refused_before_any_path(tmp_path, run_file, capsys):
    table = write_table(tmp_path / "mine.csv", [row | {"note": "x"} for row in scenario_rows({"up": "rates,all,1%"})])
    (tmp_path / "manifest.json").write_text("{}")
    for option, message in {
        "--strict": 'column "note" is not known',
        "--set=simulation.local_models=true": "simulation.local_models",
        "--set=metrics=exposure": "none of them is an adjustment",
        f"--out={tmp_path}": "holds the results of another command",
        f"--scenarios={tmp_path / 'lost.csv'}": "lost.csv",
    }.items():
        assert main(["stress", str(run_file), f"--scenarios={table}", option]) == 2
        assert message in capsys.readouterr().err
