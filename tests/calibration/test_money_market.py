"""Deposits, FRAs and futures."""

import math
from datetime import date

import numpy as np
import pytest
import QuantLib as ql
from scipy.integrate import quad

from tests.calibration.quoted_market import changed, factor_of, swaptions
from tests.inputs.run_folder import AS_OF, SWAP, TABLES, load, noticed, only_problem
from tests.market.quantlib_twin import discount_curve, evaluation_date, ql_date
from xvalib.snapshot.bumping import refit
from xvalib.snapshot.quotes import calibration_table, list_quotes

NAME = "EUR-EURIBOR-3M"
FUTURES = {date(2026, 9, 16): 97.8, date(2027, 12, 15): 97.45, date(2030, 12, 18): 96.9}
ROWS = [
    {"curve": NAME, "instrument": "deposit", "par_rate": 0.0205},
    {"curve": NAME, "instrument": "fra", "start": "3M", "par_rate": 0.0212},
    *({"curve": NAME, "instrument": "future", "start": day, "futures_price": price} for day, price in FUTURES.items()),
    {"curve": NAME, "tenor": "12Y", "par_rate": 0.03},
    *(row for row in TABLES["curves"] if row["curve"] != NAME),
]
BOOK = {"curves": ROWS, "trades": [SWAP | {"index": NAME}]}
STRIP = swaptions(NAME, "lognormal_volatility", {1: 0.3, 3: 0.32, 6: 0.28})
MATRIX = [*STRIP, *(row | {"swap_tenor": "1Y", "lognormal_volatility": 0.35} for row in STRIP)]
FITTED = BOOK | {"volatilities": STRIP, "model": [{"factor": "EUR", "mean_reversion": 0.05}]}
STEPS = [{"factor": "EUR", "tenor": t, "volatility": v, "mean_reversion": 0.2} for t, v in (("1Y", 0.02), ("3Y", 0.01))]


def convexity(factor, fixing, start, end):
    """Return the integral of the covariance that defines it, by quadrature."""
    a = factor.mean_reversion

    def b(t, day):
        return -math.expm1(-a * (day / 365 - t)) / a if a else day / 365 - t

    def integrand(t):
        sigma = factor.volatilities[np.searchsorted(factor.days, t * 365)]
        return sigma**2 * (b(t, end) - b(t, start)) * b(t, end)

    return quad(integrand, 0, fixing / 365, points=[day / 365 for day in factor.days if day < fixing] or None)[0]


@pytest.mark.parametrize(
    "tables",
    [
        {},
        {"model": STEPS},
        {"model": [{"factor": "EUR", "volatility": 0.01}]},
        FITTED,
        FITTED | {"volatilities": MATRIX},
    ],
    ids=["flat", "stepped", "no reversion", "fitted on that curve", "fitted to a matrix"],
)
def test_quantlib_reprices_each_quote_with_the_convexity_of_the_final_model(tmp_path, tables):
    inputs = load(tmp_path, **BOOK | tables)
    assert not noticed(inputs, "convexity")
    with evaluation_date(AS_OF):
        handle = discount_curve(AS_OF, inputs.market.curves[NAME])
        index = ql.Euribor3M(handle)
        for helper, rate in ((ql.DepositRateHelper(0.0, index), 0.0205), (ql.FraRateHelper(0.0, 3, index), 0.0212)):
            assert index.fixing(index.fixingDate(helper.earliestDate())) == pytest.approx(rate, abs=1e-12)
        for day, price in FUTURES.items():
            dates = index.fixingDate(ql_date(day)), ql_date(day), index.maturityDate(ql_date(day))
            tau, c = (
                (dates[2] - dates[1]) / 360,
                convexity(factor_of(inputs, "EUR"), *(d - ql_date(AS_OF) for d in dates)),
            )
            assert c > 1e-6
            assert 1 + tau * index.fixing(dates[0]) == pytest.approx(
                (1 + tau * (1 - price / 100)) / math.exp(c), abs=1e-12
            )
    rows = [row for row in calibration_table(inputs).to_pylist() if row["factor"] == NAME]
    assert [row["bucket"] for row in rows] == ["deposit 3M", "fra 3M", *(f"future {day}" for day in FUTURES), "12Y"]
    assert max(abs(row["error"]) for row in rows) < 1e-12


@pytest.mark.parametrize(
    ("tables", "bucket", "table", "at", "cells"),
    [
        (FITTED, "deposit 3M", "curves", 0, {"par_rate": 0.0215}),
        (FITTED, "fra 3M", "curves", 1, {"par_rate": 0.0222}),
        (FITTED, "future 2030-12-18", "curves", 4, {"futures_price": 96.8}),
        (FITTED, "3Yx7Y", "volatilities", 1, {"lognormal_volatility": 0.321}),
        (BOOK | {"model": STEPS}, "after 1Y", "model", 1, {"volatility": 0.011}),
    ],
)
def test_a_bump_gives_what_the_bumped_file_does(tmp_path, tables, bucket, table, at, cells):
    inputs, again = load(tmp_path, **tables), load(tmp_path, **tables | {table: changed(tables[table], at, **cells)})
    bumped = refit(inputs, [each.bumped(1e-3) for each in list_quotes(inputs) if each.bucket == bucket])
    logs = [each.market.curves[NAME].logs for each in (inputs, bumped, again)]
    assert logs[1] == pytest.approx(logs[2], abs=1e-11) and logs[0] != pytest.approx(logs[2], abs=1e-7)
    assert factor_of(bumped, "EUR").volatilities == pytest.approx(factor_of(again, "EUR").volatilities, rel=1e-9)


def test_a_date_or_a_tenor_that_agrees_changes_nothing(tmp_path):
    rows = changed(changed(changed(ROWS, 0, tenor="3M"), 1, tenor="6M"), 2, date=date(2026, 12, 16))
    curves = [load(tmp_path, **BOOK | {"curves": each}).market.curves[NAME] for each in (ROWS, rows[::-1])]
    assert curves[0].logs.tolist() == curves[1].logs.tolist()


def test_futures_of_a_currency_without_a_volatility_get_a_notice(tmp_path):
    future = {"curve": "SEK-STIBOR-3M", "instrument": "future", "start": date(2026, 9, 16), "futures_price": 98}
    assert noticed(load(tmp_path, curves=[*TABLES["curves"], future]), "no convexity", "SEK-STIBOR-3M")


@pytest.mark.parametrize(
    ("at", "cells", "column", "words"),
    [
        (0, {"tenor": "1W"}, "tenor", "covers one period of EUR-EURIBOR-3M"),
        (0, {"start": "1M"}, "start", "starts on the spot date"),
        (0, {"instrument": "bond"}, "instrument", "deposit"),
        (1, {"start": None}, "start", "is blank"),
        (1, {"start": "0M"}, "start", "the deposit on row 2 ends on the same day"),
        (1, {"instrument": None, "tenor": "2Y"}, "start", "applies only to an fra or a future"),
        (1, {"instrument": "future"}, "par_rate", "quoted by its futures_price"),
        (2, {"instrument": None}, "futures_price", 'needs the instrument "future"'),
        (2, {"futures_price": 0.022}, "futures_price", "100 less the rate"),
        (2, {"start": "9M"}, "start", "starts on a date"),
        (2, {"start": date(2026, 1, 16)}, "start", "fixed on 2026-01-14"),
        (2, {"date": date(2026, 9, 16)}, "date", "to 2026-12-16"),
        (2, {"curve": "EUR-ESTR"}, "instrument", "is overnight"),
        (6, {"instrument": "deposit"}, "instrument", "applies only beside a par_rate"),
    ],
)
def test_a_bad_quote_is_one_problem_on_its_row(tmp_path, at, cells, column, words):
    problem = only_problem(tmp_path, **BOOK | {"curves": changed(ROWS, at, **cells)})
    assert (problem.file, problem.row, problem.column) == ("curves.csv", at + 2, column)
    assert words in problem.cause
