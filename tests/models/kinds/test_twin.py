"""Inflation and commodity trades, in the corners of their conventions, against a naive twin."""

from datetime import date, timedelta

import numpy as np
import pytest

from tests.inputs.run_folder import AS_OF
from tests.layers.books import paths_of, run, tree_of
from tests.models.kinds.book import CPI, FACTORS, FORWARD, ZERO_COUPON, book, model
from tests.models.kinds.twin import Twin
from xvalib.models.forms import Forms
from xvalib.pricing.linear.loadings import observed, state_loadings

LINEAR, YEARLY = ZERO_COUPON | {"interpolation": "linear"}, ZERO_COUPON | {"inflation_type": "year_on_year"}
SWAP = FORWARD | {"type": "commodity_swap", "quantity": 2e3}


def term(start, maturity, **others):
    return {"start": date.fromisoformat(start), "maturity": date.fromisoformat(maturity), **others}


TRADES = {
    "MONTH_ENDS": LINEAR | term("2025-05-31", "2029-03-31"),
    "LEAP_DAY": LINEAR | term("2025-08-31", "2028-02-29", index_lag="2M"),
    "UNPUBLISHED_BASE": LINEAR | term("2026-02-10", "2031-08-10", index_lag="2M"),
    "HALF_PUBLISHED_BASE": LINEAR | term("2026-02-10", "2027-08-10"),
    "FORWARD_START": ZERO_COUPON | term("2027-02-10", "2029-12-25", index_lag="0M", calendar="UK", payment_lag=2),
    "STUB": YEARLY | term("2025-07-31", "2029-03-31", base_index=309.0),
    "LONG_LAG": YEARLY | term("2026-09-05", "2030-05-05", index_lag="8M", roll="following", direction="receiver"),
    "PAST_BASE": YEARLY | term("2024-07-01", "2028-07-01", base_index=200.0, interpolation="linear"),
    "ENDS_TODAY": SWAP | term("2025-12-15", "2026-06-15", payment_lag=5, calendar="UK"),
    "RUNNING": SWAP | term("2026-01-05", "2026-10-31", direction="sell"),
    "BEYOND_THE_CURVE": SWAP | term("2027-11-20", "2028-05-31", float_frequency="3M", roll="following"),
    "FIXED": FORWARD | {"maturity": date(2026, 1, 13), "payment_date": date(2026, 9, 1)},
    "FIXES_TODAY": FORWARD | {"maturity": AS_OF, "payment_date": date(2026, 9, 1), "contract_date": date(2026, 7, 1)},
    "PAID_EARLY": FORWARD | {"contract_date": date(2030, 1, 1), "payment_date": date(2028, 1, 3)},
    "PAID_LATE": FORWARD | {"payment_date": date(2030, 1, 3)},
    "PUT": FORWARD | {"type": "commodity_option", "option_type": "put", "direction": "sell"}
    | {"contract_date": date(2028, 1, 1), "payment_date": date(2029, 1, 3)},
}  # fmt: skip


def tables_of(trades):
    """Return the book with stepped volatilities, past prices, and quotes that each have their own lag."""
    tables, steps, lags = book(trades), {"7M": 1.3, "2Y": 0.6, "3Y": 1.0}, {"2Y": "1M", "5Y": "8M"}
    prices = [{"index": "OIL", "date": AS_OF - timedelta(n), "rate": 60 + n * 7 % 11} for n in range(40)]
    return tables | {
        "model": [
            r | {"tenor": t, "volatility": r["volatility"] * k} for r in tables["model"] for t, k in steps.items()
        ],
        "curves": [r | {"index_lag": lags.get(r["tenor"], "3M")} if r["curve"] == CPI else r for r in tables["curves"]],
        "fixings": tables["fixings"][:11] + prices,
    }


def test_todays_values(tmp_path):
    tree, twin = tree_of(tmp_path, tables_of(TRADES), "5Y"), Twin(tables_of(TRADES))
    expected = [twin.npv(TRADES[name]) for name in tree.inputs.book.ids]
    assert tree.analytic.npv() == pytest.approx(expected, abs=0.02)


@pytest.mark.slow
def test_the_mean_and_deviation_of_later_values(tmp_path):
    trades, paths = {name: TRADES[name] for name in TRADES.keys() - {"PUT"}}, 40_000
    tree, twin = tree_of(tmp_path, tables_of(trades), "[2026-06-10,2028-02-14,2032-01-01]"), Twin(tables_of(trades))
    block, (group,) = paths_of(tree, paths), tree.groups
    for index in tree.timeline.grid[1:3]:
        rows = tree.mtm.value(block, group, index) * tree.scenarios.discount(block, index)
        for terms, row in zip(group.sets, rows, strict=True):
            values, covariance = twin.covariance(trades[terms.name], int(tree.timeline.days[index]))
            deviation = np.sqrt(abs(values @ np.expm1(covariance) @ values))
            assert row.mean() == pytest.approx(values.sum(), abs=4 * deviation / np.sqrt(paths) + 0.02), terms.name
            assert row.std() == pytest.approx(deviation, rel=0.02, abs=0.02), terms.name  # four standard errors


@pytest.mark.parametrize(("start", "days"), [(0, 11), (31, 11), (31, 30)])
def test_an_average_keeps_its_deviation_with_one_day_a_week(tmp_path, start, days):
    first, last = AS_OF + timedelta(start), AS_OF + timedelta(start + days)
    trade = SWAP | {"start": first, "maturity": last, "float_frequency": "1Y", "payment_lag": 10}
    tree = tree_of(tmp_path, tables := tables_of({"SWAP": trade}), f"[{last + timedelta(3)},2027-01-01]")
    forms, flows = Forms(tree.scenarios.path_covariance, tree.timeline.grid[1], 1), tree.analytic.flows
    forms.add(0, *observed(flows, tree.model))
    logs = sum(loading for _, _, (_, loading) in Twin(tables).payments(trade))
    assert np.sqrt(forms.moments()[0][0]) == pytest.approx(np.linalg.norm(logs), rel=0.003)


@pytest.mark.parametrize("oil", [(0.9, 0.3), (0.4, 0.0), (0.0, 2.0)])
def test_deliveries_share_few_basis_functions_and_keep_each_ones_exponential(tmp_path, oil):
    tables = book({"SWAP": SWAP | term("2026-01-31", "2030-01-31", strike=0)}) | model(FACTORS | {"OIL": oil})
    tree = tree_of(tmp_path, tables, "[2027-03-17,2031-01-01]")
    index, block = tree.timeline.grid[1], paths_of(tree, 64)
    flows = tree.analytic.live_flows(index).flows
    forms = Forms(tree.scenarios.path_covariance, index, len(flows.value))
    forms.add(np.arange(len(flows.value)), *state_loadings(flows, tree.model))
    logs = tree.backend.combine(forms.matrix(-forms.moments()[0] / 2), block.states, block.offset)
    found = tree.mtm.value(block, tree.groups[0], index)[0] * tree.scenarios.discount(block, index)
    assert np.sqrt(np.mean((found - flows.value @ np.exp(logs)) ** 2)) < 1e-7 * flows.value.sum()
    assert len(tree.analytic.basis(index).series.states) < len(flows.value) / 5


@pytest.mark.slow
def test_the_cash_flows_give_each_rate_and_price(tmp_path):
    yearly = YEARLY | term("2025-05-10", "2026-05-10", index_lag="6M", base_index=310.0)
    trades = {"PAYS": yearly, "RECEIVES": yearly | {"direction": "receiver"}, "FIXED": TRADES["FIXED"]}
    trades["SOLD"] = SWAP | term("2026-01-13", "2026-01-16", direction="sell")
    results = run(tmp_path, tables_of(trades), metrics=["exposure"], simulation__paths=16, outputs__cashflows=True)
    rows = {row["id"]: row for row in results.tables["cashflows"].to_pylist() if row["leg"] != "fixed"}
    assert [rows[name]["rate"] for name in ("PAYS", "RECEIVES")] == pytest.approx([317.7 / 310 - 1] * 2)
    tomorrow = 72 * (69 / 72) ** (1 / 365)
    assert [rows[name]["fixing"] for name in ("FIXED", "SOLD")] == pytest.approx([63, (67 + 72 + tomorrow) / 3])
