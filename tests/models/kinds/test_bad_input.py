"""Each slip in the tables of inflation, commodities and second factors is one error, which names its cell."""

from datetime import date

import pytest

from tests.inputs.run_folder import load, noticed, only_problem
from tests.models.kinds.book import COMMODITY, CPI, FACTORS, FORWARD, INFLATION, ZERO_COUPON, book, model

TABLES = book({"ZERO_COUPON": ZERO_COUPON, "OIL": FORWARD})
TABLES["fixings"] = TABLES["fixings"][:11]


def edited(table, key, **cells):
    """Return a table with other cells in the last row that holds the key; without that row if none are given."""
    rows = list(TABLES[table])
    at = max(n for n, row in enumerate(rows) if key in row.values())
    rows[at : at + 1] = [rows[at] | cells] if cells else []
    return {table: rows}


def trade(terms, **cells):
    return {"trades": [terms | {"id": "T", "netting_set": "OIL"} | cells]}


def without(name):
    return model({key: each for key, each in FACTORS.items() if key != name})


@pytest.mark.parametrize(
    ("tables", "file", "column", "words"),
    [
        (edited("curves", "OIL", price=-3), "curves", "price", "positive"),
        (edited("curves", "OIL", zero_rate=0.02), "curves", "zero_rate", "cannot be mixed"),
        (edited("curves", CPI, index_lag="10D"), "curves", "index_lag", "whole number of months"),
        (edited("curves", CPI, tenor="1M"), "curves", "tenor", "is published"),
        (edited("curves", "EUR-ESTR", index_lag="3M"), "curves", "index_lag", "only beside an inflation_rate"),
        (edited("spots", "OIL"), "curves", "curve", "spot for the commodity"),
        (edited("spots", "OIL", dividend_yield=0.01), "curves", "curve", "dividend_yield"),
        (edited("fixings", date(2025, 2, 1), date=date(2025, 2, 28)), "fixings", "date", "first day of the month"),
        (edited("fixings", date(2025, 6, 1)), "trades", "index", "2025-06-01"),
        (edited("fixings", date(2025, 2, 1), rate="2.1%"), "fixings", "rate", "the level itself"),
        (edited("seasonality", CPI), "seasonality", "month", "lacks 12"),
        (edited("seasonality", CPI, month=13), "seasonality", "month", "from 1 to 12"),
        (edited("seasonality", CPI, factor=100.2), "seasonality", "factor", "near 1"),
        (edited("model", CPI, mean_reversion=0.1), "model", "mean_reversion", "inflation index"),
        (without(f"{CPI}-REAL"), "model", "factor", "the real rate of USD-CPI"),
        (trade(ZERO_COUPON, index="USD-SOFR"), "trades", "index", "not an inflation index"),
        (trade(ZERO_COUPON, currency="EUR"), "trades", "index", "the swap's currency"),
        (trade(INFLATION["INTERPOLATED"], index_lag="0M"), "trades", "index_lag", "is too short"),
        (trade(FORWARD, underlying="STOCK"), "trades", "underlying", "not a commodity"),
        (trade(FORWARD, type="equity_forward"), "trades", "underlying", "that name to a commodity"),
        (trade(ZERO_COUPON, type="swap"), "trades", "index", "that name to an inflation index"),
        (trade(FORWARD, contract_date=date(2027, 1, 1)), "trades", "contract_date", "before the maturity"),
        (trade(COMMODITY["OIL_PUT"], exercise="american"), "trades", "exercise", "only be european"),
        (trade(COMMODITY["OIL_SWAP"], start=date(2025, 12, 31)), "trades", "underlying", "2026-01-01"),
    ],
)
def test_a_slip_names_its_cell(tmp_path, tables, file, column, words):
    problem = only_problem(tmp_path, **TABLES | tables)
    assert (problem.file, problem.column) == (f"{file}.csv", column)
    assert words in problem.cause


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (edited("fixings", date(2025, 11, 1), rate=101.1), "from 317 in October 2025 to 101.1 in November 2025"),
        (trade(ZERO_COUPON, base_index=250), "another base year: T (314.2 in June 2025)"),
        (edited("curves", "OIL", price=6600), "different units: OIL (69 and 6600)"),
        (edited("curves", "OIL"), "OIL ends on 2027-01-15. Its last price is held flat to 2027-09-15"),
        (edited("curves", CPI), "USD-CPI ends on 2027-10-01. Its last rate of inflation is held flat to 2028-06-01"),
    ],
)
def test_a_slip_that_could_be_meant_gets_a_notice(tmp_path, tables, words):
    assert noticed(load(tmp_path, **TABLES | tables), words)


def test_sound_tables_get_none_of_those(tmp_path):
    inputs = load(tmp_path, **TABLES | edited("trades", CPI, base_index=314.5))
    assert not any(noticed(inputs, words) for words in ("base year", "units", "held flat"))
