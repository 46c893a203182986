"""When quoted instruments start and end: spot lags from a holiday, standard CDS maturities, and FX value dates."""

from datetime import date, timedelta

import pytest
import QuantLib as ql

from tests.calibration.quoted_market import changed, linear_npvs
from tests.inputs.run_folder import AS_OF, CDS, FX_FORWARD, TABLES, load, only_problem
from tests.market.quantlib_twin import ql_date
from xvalib.calibration.swaps import spot_date
from xvalib.kernels.backend import Backend
from xvalib.layers.tree.tree import Tree
from xvalib.market.cds import standard_maturity
from xvalib.market.dates import Tenor
from xvalib.market.indices import built_in_index
from xvalib.products.basis_swaps import basis_start
from xvalib.snapshot.bumping import refit
from xvalib.snapshot.quotes import list_quotes

SATURDAY = date(2026, 1, 24)
SPREADS = {1: 0.006, 2: 0.03, 5: 0.05}
CREDIT = [
    *(
        {"name": "BETA", "tenor": f"{n}Y", "recovery": 0.4, "cds_spread": s, "maturity_rule": "standard"}
        for n, s in SPREADS.items()
    ),
    TABLES["credit"][0],
]
SPOTS = [
    {"name": "EURUSD", "value": 1.16, "value_date": date(2026, 1, 20)},
    {"name": "GBPUSD", "value": 1.34, "value_date": date(2026, 1, 16)},
    TABLES["spots"][2],
]


@pytest.mark.parametrize(
    ("name", "day"), [("EUR-ESTR", 27), ("EUR-EURIBOR-6M", 28), ("GBP-SONIA", 26), ("CAD-CORRA", 26)]
)
def test_a_spot_lag_counts_from_a_saturday_but_no_rate_fixes_before_it(name, day):
    assert spot_date(built_in_index(name), SATURDAY) == date(2026, 1, day)


@pytest.mark.parametrize(
    ("name", "as_of", "day"),
    [("EUR-ESTR", SATURDAY, 27), ("EUR-EURIBOR-3M", SATURDAY, 28), ("EUR-EURIBOR-3M", date(2026, 1, 19), 21)],
)
def test_so_does_that_of_a_basis_swap(name, as_of, day):
    assert basis_start(built_in_index(name), built_in_index("USD-SOFR"), as_of) == date(2026, 1, day)


def test_standard_maturities_are_quantlibs_on_every_day():
    for day in (AS_OF + timedelta(n) for n in range(400)):
        for months in (6, 60):
            expected = ql.cdsMaturity(ql_date(day), ql.Period(months, ql.Months), ql.DateGeneration.CDS2015)
            assert standard_maturity(day, Tenor(months)) == expected.to_date()


@pytest.mark.parametrize("as_of", [AS_OF, date(2026, 3, 20), date(2026, 9, 19)])
def test_a_booked_cds_at_its_standard_quote_is_worth_nothing_also_after_a_bump(tmp_path, as_of):
    def at(shift):
        trades = [
            CDS | {"id": n, "start": as_of, "maturity": standard_maturity(as_of, Tenor(12 * n))}
            | {"fixed_rate": spread + shift, "include_last_day": "true"}
            for n, spread in SPREADS.items()
        ]  # fmt: skip
        return load(tmp_path, f"as_of={as_of}", credit=CREDIT, trades=trades)

    above = at(1e-3)
    for inputs in (at(0.0), refit(above, [each.bumped(1e-3) for each in list_quotes(above) if each.factor == "BETA"])):
        # On a million. A day's premium is 17 to 139.
        assert Tree(inputs, 1, Backend()).analytic.npv() == pytest.approx([0.0] * 3, abs=0.1)


def test_a_forward_to_the_value_date_at_the_spot_is_worth_nothing_whatever_the_curves(tmp_path):
    deals = [
        {"id": row["name"], "underlying": row["name"], "strike": row["value"], "maturity": row["value_date"]}
        for row in SPOTS[:2]
    ]
    inputs = load(tmp_path, spots=SPOTS, trades=[FX_FORWARD | deal for deal in deals])
    bumped = refit(inputs, [each.bumped(0.01) for each in list_quotes(inputs) if each.factor == "USD-SOFR"])
    assert bumped.market.fx["GBP"] != inputs.market.fx["GBP"]
    for each in (inputs, bumped):
        assert list(linear_npvs(each).values()) == pytest.approx([0.0, 0.0], abs=1e-8)


@pytest.mark.parametrize(
    ("table", "at", "cells", "column", "words"),
    [
        ("credit", 1, {"maturity_rule": None}, "maturity_rule", "one rule a name"),
        ("credit", 1, {"maturity_rule": "imm"}, "maturity_rule", "standard"),
        ("credit", 0, {"tenor": "1M"}, "tenor", "whole quarters"),
        ("credit", 0, {"tenor": "0M"}, "tenor", "ends on 2025-12-20"),
        ("spots", 0, {"value_date": date(2026, 1, 14)}, "value_date", "must be from as_of"),
        ("spots", 1, {"name": "CHFUSD"}, "value_date", "the curve that discounts CHF"),
        ("spots", 2, {"value_date": date(2026, 1, 19)}, "value_date", "only to a currency pair"),
    ],
)
def test_a_bad_cell_is_one_problem_on_its_row(tmp_path, table, at, cells, column, words):
    problem = only_problem(tmp_path, **{table: changed({"credit": CREDIT, "spots": SPOTS}[table], at, **cells)})
    assert (problem.file, problem.row, problem.column) == (f"{table}.csv", at + 2, column)
    assert words in problem.cause
