"""SA-CVA of a book in every market, against runs on edited tables and an aggregation with whole matrices."""

from collections import defaultdict
from itertools import product
from math import sqrt

import pytest

from tests.regulatory.capital.books import HEDGES, OIS, OPEN, figures, portfolio
from tests.regulatory.capital.test_further_markets import COMMODITIES, INFLATION, SECOND, further_book

pytestmark = pytest.mark.slow

BUCKETS = {"BRENT": 2, "POWER": 2, "GOLD": 7}
TENORS = ("1Y", "2Y", "5Y", "10Y", "30Y")
UPPER = (0.91, 0.72, 0.55, 0.31), (0.87, 0.72, 0.45), (0.91, 0.68), (0.83,)
WEIGHTS = {
    **{("rates", "delta", t): w for t, w in zip(TENORS, (0.0111, 0.0093, 0.0074, 0.0074, 0.0074), strict=True)},
    ("rates", "delta", "inflation"): 0.0111, ("fx", "delta", "all"): 0.11,
    ("commodity", "delta", "2"): 0.35, ("commodity", "delta", "7"): 0.2,
}  # fmt: skip
SPREADS = {"ALPHA": 0.05, "BETA": 0.085}


def weight(row):
    if row["class"] == "counterparty":
        return SPREADS[row["factor"]]
    key = row["class"], row["measure"], row["bucket" if row["class"] == "commodity" else "tenor"]
    return 1.0 if row["measure"] == "vega" else WEIGHTS[key]


def rho(one, other):
    """Each bucket of spreads has one name."""
    if one is other or one["class"] == "counterparty":
        return 1.0 if one is other else 0.9
    if "inflation" in (one["tenor"], other["tenor"]):
        return 0.4
    first, second = sorted(TENORS.index(each["tenor"]) for each in (one, other))
    return UPPER[first][second - first - 1]


def naive_capital(rows):
    classes, total = defaultdict(lambda: defaultdict(list)), 0.0
    for row in rows:
        weighted = weight(row) * (row["sensitivity"] - row["hedge"])
        classes[row["class"], row["measure"]][row["bucket"]].append(row | {"ws": weighted})
    for (kind, _), buckets in classes.items():
        gamma, ks, sums = {"rates": 0.5, "fx": 0.6, "commodity": 0.2, "counterparty": 0.15}[kind], [], []
        for own in buckets.values():
            squares = sum(rho(a, b) * a["ws"] * b["ws"] for a, b in product(own, own))
            ks.append(sqrt(squares + 0.01 * sum((weight(row) * row["hedge"]) ** 2 for row in own)))
            sums.append(max(-ks[-1], min(sum(row["ws"] for row in own), ks[-1])))
        total += sqrt(sum(k**2 for k in ks) + gamma * (sum(sums) ** 2 - sum(each**2 for each in sums)))
    return total


def edited(tables, names, **columns):
    """Return the tables with each table's column moved in the rows of those names: by 1bp, or else by 1 %."""

    def moved(row, column):
        if names.isdisjoint(row.values()):
            return row
        return row | {column: row[column] + 1e-4 if column == "inflation_rate" else 1.01 * row[column]}

    return tables | {table: [moved(row, column) for row in tables[table]] for table, column in columns.items()}


def test_commodities_inflation_and_a_second_rate_factor(tmp_path):
    swap = COMMODITIES[0] | {"type": "commodity_forward", "start": None, "float_frequency": None, "quantity": 500}
    tables = further_book(A=(OPEN, swap, *COMMODITIES[1:]), B=({"counterparty": "BETA"}, INFLATION, OIS))
    tables["entities"] = [row | {"sa_cva_bucket": BUCKETS.get(row["name"])} for row in tables["entities"]]
    tables |= {"model": [*tables["model"], SECOND], "cva_hedges": HEDGES[:1]}

    def cva(own):
        return figures(portfolio(tmp_path / "edited", own, {"metrics": ["cva"]}).run())["total", "cva"]

    results = portfolio(tmp_path, tables, {"metrics": ["cva"]}).sensitivities(metrics="sa_cva", method="bump")
    rows, base = results.tables["sa_cva"].to_pylist(), cva(tables)
    found = {(row["class"], row["measure"], row["bucket"], row["tenor"]): row["sensitivity"] for row in rows}
    edits = {
        ("rates", "delta", "EUR", "inflation"): edited(tables, {"EUR-CPI"}, curves="inflation_rate"),
        ("rates", "vega", "EUR", "inflation"): edited(tables, {"EUR-CPI", "EUR-CPI-REAL"}, model="volatility"),
        ("rates", "vega", "EUR", "all"): edited(tables, {"EUR", "EUR-2"}, model="volatility"),
        ("commodity", "delta", "2", "all"): edited(tables, {"BRENT", "POWER"}, curves="price", spots="value"),
        ("commodity", "vega", "7", "all"): edited(tables, {"GOLD"}, model="volatility"),
    }
    for key, own in edits.items():
        bump = 1e-4 if key[1:] == ("delta", "EUR", "inflation") else 0.01
        assert found[key] == pytest.approx((cva(own) - base) / bump, rel=1e-5) and found[key], key
    assert {key[2] for key in found if key[0] == "rates"} == {"EUR", "USD"}
    assert figures(results)["total", "sa_cva"] == pytest.approx(naive_capital(rows))
