"""Swaption matrices, FX volatilities by delta, and pairs without the base currency."""

import math
from datetime import date

import numpy as np
import pytest
import QuantLib as ql

from tests.calibration.quoted_market import changed, factor_of, options
from tests.inputs.run_folder import AS_OF, FX_FORWARD, SWAP, TABLES, load, noticed, only_problem
from xvalib.kernels.backend import Backend
from xvalib.layers.tree.tree import Tree
from xvalib.report.calibration import summary
from xvalib.snapshot.bumping import refit
from xvalib.snapshot.inputs import Inputs
from xvalib.snapshot.local_models import local_models
from xvalib.snapshot.quotes import calibration_table, list_quotes
from xvalib.store.keys import fingerprint
from xvalib.store.records import load_record, save_record
from xvalib.studies.risk.bumps import list_bumps

NORMAL, LOGNORMAL = "normal_volatility", "lognormal_volatility"
EUR = {"factor": "EUR", "index": "EUR-EURIBOR-6M"}
QUOTES = {(n, tenor): 0.009 - 1e-4 * n - 2e-4 * math.sqrt(tenor) for n in (1, 3, 5, 8) for tenor in (1, 2, 5)}
CELLS = [EUR | {"expiry": f"{n}Y", "swap_tenor": f"{tenor}Y", NORMAL: quote} for (n, tenor), quote in QUOTES.items()]
MATRIX = {"volatilities": CELLS, "model": [{"factor": "EUR", "mean_reversion": 0.03}]}
STARTS = {1: date(2027, 1, 19), 3: date(2029, 1, 17), 5: date(2031, 1, 17)}

RATES = [row for row in TABLES["model"] if row["factor"] in ("EUR", "USD", "GBP", "USDEUR")]
CORRELATIONS = {("EUR", "USD"): 0.5, ("USD", "GBPEUR"): -0.2, ("GBP", "USDEUR"): 0.25, ("GBPEUR", "USDEUR"): 0.4}
CROSS = {
    "trades": [FX_FORWARD | {"underlying": "GBPEUR", "strike": 1.15}],
    "model": RATES,
    "volatilities": options("GBPUSD", {"1Y": 0.11, "4Y": 0.12}),
    "correlations": [{"factor1": a, "factor2": b, "correlation": rho} for (a, b), rho in CORRELATIONS.items()],
}
SMILE = [
    {"factor": "EURUSD", "expiry": "1Y", "quote": kind, "delta": delta, "delta_type": "spot", LOGNORMAL: value}
    for kind, delta, value in (
        ("atm", "", 0.08),
        ("rr", 0.25, -0.004),
        ("bf", 0.25, 0.002),
        ("rr", 0.1, -0.007),
        ("bf", 0.1, 0.007),
    )
]
BY_DELTA = {"trades": [FX_FORWARD], "model": RATES[:3], "volatilities": SMILE}


@pytest.mark.parametrize("given", [False, True], ids=["the last payment", "the run file's date"])
def test_a_matrix_is_fitted_as_its_interpolated_coterminals_are(tmp_path, given):
    end = date(2033, 6, 15) if given else date(2031, 3, 17)
    inputs = load(tmp_path, *[f"calibration.coterminal.EUR={end}"] * given, **MATRIX)
    strip = [
        EUR | {"expiry": f"{n}Y", "maturity": end}
        | {NORMAL: np.interp((end - start).days / 365, [1, 2, 5], [QUOTES[n, tenor] for tenor in (1, 2, 5)])}
        for n, start in STARTS.items()
    ]  # fmt: skip
    if not given:  # a table of one tenor for each expiry has no swap that is shorter than its index
        strip.pop()
    expected, found = factor_of(load(tmp_path, **MATRIX | {"volatilities": strip}), "EUR"), factor_of(inputs, "EUR")
    assert found.days.tolist() == [365, 1096]
    assert found.volatilities[: len(strip)] == pytest.approx(expected.volatilities, rel=1e-11)


def test_the_error_on_a_cell_is_that_of_the_quote_which_gives_the_same_variance(tmp_path):
    table = calibration_table(inputs := load(tmp_path, **MATRIX))
    rows = {row["bucket"]: row for row in table.to_pylist() if row["kind"] == NORMAL}
    assert [row["quote"] for row in rows.values()] == pytest.approx(list(QUOTES.values()))
    assert max(abs(row["error"]) for row in table.to_pylist() if row["kind"] == "coterminal_" + NORMAL) < 1e-12
    assert abs(rows["1Yx1Y"]["error"]) > 1e-5 and "Of a swaption matrix" in summary(table)
    alone = load(tmp_path, **MATRIX | {"volatilities": [CELLS[0] | {NORMAL: rows["1Yx1Y"]["repriced"]}]})
    assert factor_of(alone, "EUR").volatilities[0] == pytest.approx(factor_of(inputs, "EUR").volatilities[0], rel=1e-9)


def test_a_book_that_ends_before_the_first_expiry_is_fitted_to_the_shortest_swaption(tmp_path):
    book = MATRIX | {"trades": [SWAP | {"maturity": date(2026, 9, 16)}]}
    found, expected = (factor_of(load(tmp_path, **book | {"volatilities": rows}), "EUR") for rows in (CELLS, CELLS[:1]))
    assert found.volatilities == pytest.approx(expected.volatilities, rel=1e-12)


@pytest.mark.parametrize(("end", "expiries"), [("2026-07-31", [90]), ("2026-08-03", [90]), ("2026-08-14", [90, 194])])
def test_a_swap_of_a_few_days_that_accrues_oddly_is_left_out(tmp_path, end, expiries):
    rows = [CELLS[0] | {"expiry": expiry} for expiry in ("3M", date(2026, 7, 28))]
    inputs = load(tmp_path, f"calibration.coterminal.EUR={end}", **MATRIX | {"volatilities": rows})
    assert inputs.calibration.swaptions["EUR"].expiries.tolist() == expiries


def test_each_cell_that_the_fit_reads_is_a_bucket(tmp_path):
    bumps, notices = list_bumps(load(tmp_path, **MATRIX), ["ir_vega"], [])
    assert [each.bucket for each in bumps] == ["all", "1Yx2Y", "1Yx5Y", "3Yx2Y", "3Yx5Y", "5Yx1Y"]
    assert "swaption matrices" in notices[0]


@pytest.mark.parametrize(
    ("tables", "factor", "bucket", "at", "column"),
    [(MATRIX, "EUR", "3Yx2Y", 4, NORMAL), (CROSS, "GBPUSD", "1Y", 0, LOGNORMAL)],
)
def test_a_bump_of_stored_inputs_gives_what_the_bumped_file_does(tmp_path, tables, factor, bucket, at, column):
    save_record(tmp_path / "inputs.parquet", load(tmp_path, **tables))
    inputs = load_record(tmp_path / "inputs.parquet", Inputs)
    (quote,) = [each.bumped(1e-4) for each in list_quotes(inputs) if (each.factor, each.bucket) == (factor, bucket)]
    again = load(tmp_path, **tables | {"volatilities": changed(tables["volatilities"], at, **{column: quote.value})})
    assert fingerprint(refit(inputs, [quote]).dynamics) == fingerprint(again.dynamics) != fingerprint(inputs.dynamics)


@pytest.mark.parametrize("pair", ["GBPUSD", "USDGBP"])
def test_an_option_on_a_cross_is_worth_blacks_price_at_its_quote(tmp_path, pair):
    """The last pair is fitted through a currency that a cross has fitted."""
    quotes = {(pair, 1): 0.11, (pair, 4): 0.12, ("CHFGBP", 1): 0.13}
    tables = {
        "spots": [*TABLES["spots"], {"name": "CHFEUR", "value": 1.05}],
        "curves": [*TABLES["curves"], {"curve": "CHF-SARON", "tenor": "5Y", "zero_rate": 0.005}],
        "model": [*RATES, {"factor": "CHF", "volatility": 0.006}],
        "volatilities": [row for (name, n), quote in quotes.items() for row in options(name, {f"{n}Y": quote})],
        "trades": [
            FX_FORWARD | {"id": f"{name}{n}", "type": "fx_option", "option_type": "call", "underlying": name}
            | {"strike": 1.0, "maturity": date(2026 + n, 1, 15)}
            for name, n in quotes
        ],
    }  # fmt: skip
    inputs = load(tmp_path, "discounting.CHF=CHF-SARON", **CROSS | tables)
    values, market = dict(zip(inputs.book.ids, Tree(inputs, 1, Backend()).analytic.npv(), strict=True)), inputs.market
    for (name, n), quote in quotes.items():
        day = (date(2026 + n, 1, 15) - AS_OF).days
        first, second = (market.fx[each] * float(market.discount_curve(each).at(day)) for each in (name[:3], name[3:]))
        black = ql.blackFormula(ql.Option.Call, 1.0, first / second, quote * math.sqrt(day / 365), second)
        assert values[f"{name}{n}"] == pytest.approx(1e6 * black, rel=1e-9)


def test_a_cross_takes_the_larger_root_and_brings_its_other_currency_into_the_model(tmp_path):
    model = [row | {"volatility": 0} if len(row["factor"]) == 3 else row for row in RATES]
    inputs = load(tmp_path, **CROSS | {"model": model, "volatilities": options("GBPUSD", {"1Y": 0.095})})
    for each in (inputs, *local_models(inputs)):
        (quote,) = [
            quote.bumped(0.001) for quote in list_quotes(each) if quote.factor == "USDEUR" and quote.bucket == "flat"
        ]
        for known, moved in ((0.1, each), (0.101, refit(each, [quote]))):
            root = 0.4 * known + math.sqrt(0.095**2 - (1 - 0.4**2) * known**2)
            assert factor_of(moved, "GBPEUR").volatilities == pytest.approx([root], rel=1e-12)


def test_a_crosss_quotes_by_delta_are_fitted_at_the_money_with_a_notice(tmp_path):
    by_delta = [row | {"factor": "GBPUSD"} for row in changed(SMILE, 0, **{LOGNORMAL: 0.11})]
    inputs, plain = (
        load(tmp_path, **CROSS | {"volatilities": rows}) for rows in (by_delta, options("GBPUSD", {"1Y": 0.11}))
    )
    assert fingerprint(inputs.dynamics) == fingerprint(plain.dynamics)
    assert noticed(inputs, "rr and bf", "not used") and not noticed(plain, "rr and bf")


@pytest.mark.parametrize(
    ("tables", "at", "cells", "column", "words"),
    [
        (MATRIX, 1, {"strike": 0.03}, "strike", "at the money"),
        (MATRIX, 1, {"swap_tenor": "12M"}, "swap_tenor", "row 2 has the same expiry and swap"),
        (MATRIX, 1, {NORMAL: None, LOGNORMAL: 0.3}, LOGNORMAL, "one kind of quote an expiry"),
        (MATRIX, 4, {NORMAL: 0.002}, NORMAL, "the co-terminal 3Yx"),
        (MATRIX, 1, {"quote": "rr"}, "quote", "only to a currency pair"),
        (BY_DELTA, 0, {"delta": 0.5}, "delta", "does not apply at the money"),
        (BY_DELTA, 1, {"delta": None}, "delta", "is blank"),
        (BY_DELTA, 1, {"delta": 0.75}, "delta", "below 0.5"),
        (BY_DELTA, 1, {"delta_type": "premium"}, "delta_type", "spot_premium"),
        (BY_DELTA, 1, {"expiry": "2Y"}, "expiry", "has no atm quote"),
        (BY_DELTA, 3, {"delta": "25%"}, "delta", "row 3 has the same"),
        (CROSS, 0, {LOGNORMAL: 0.05}, LOGNORMAL, "volatility of USD already give at least"),
        (CROSS, 1, {"factor": "USDGBP"}, "factor", "the other way round"),
        (CROSS | {"model": RATES[:3]}, 0, {}, "factor", "neither GBP nor USD"),
        (CROSS | {"model": TABLES["model"]}, 0, {}, "factor", "both GBP and USD"),
        (CROSS | {"spots": TABLES["spots"][1:]}, 0, {}, "factor", 'no FX rate "USDEUR"'),
    ],
)
def test_a_bad_quote_is_one_problem_on_its_row(tmp_path, tables, at, cells, column, words):
    problem = only_problem(tmp_path, **tables | {"volatilities": changed(tables["volatilities"], at, **cells)})
    assert (problem.file, problem.row, problem.column) == ("volatilities.csv", at + 2, column)
    assert words in problem.cause


def test_a_coterminal_date_that_cannot_be_used_is_said_to_be_so(tmp_path):
    assert (
        only_problem(tmp_path, "calibration.coterminal.EUR=2026-06-15", **MATRIX).column == "calibration.coterminal.EUR"
    )
    assert noticed(load(tmp_path, "calibration.coterminal.USD=2036-01-15", **MATRIX), "coterminal.USD has no effect")
