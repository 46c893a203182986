"""Amortising notionals, resetting legs, breaks and basis curves."""

from dataclasses import replace
from datetime import date
from itertools import pairwise

import numpy as np
import pytest

from tests.inputs.run_folder import (
    AS_OF,
    CAP,
    FIXED_XCCY,
    FX_FORWARD,
    SWAP,
    TABLES,
    XCCY,
    daily_fixings,
    load,
    noticed,
    only_problem,
)
from tests.layers.books import CSA, MARKET, one_set_each, paths_of, tree_of
from tests.layers.textbook import Textbook
from tests.products.today import linear_values
from xvalib.market.curves import Curve


def values_on_paths(folder, trades, paths=64, grid="3M", **terms):
    """Return the grid's days, and each trade's values `[dates, paths]`."""
    tree = tree_of(folder, one_set_each(trades, **terms), grid)
    block, (group,) = paths_of(tree, paths), tree.groups
    values = np.array([tree.analytic.value(block, group, int(index)).copy() for index in tree.timeline.grid])
    return tree.timeline.days[tree.timeline.grid], dict(zip(sorted(trades), values.swapaxes(0, 1), strict=True))


@pytest.mark.parametrize("trade", [SWAP, SWAP | {"index": "EUR-ESTR"}, CAP, XCCY, FIXED_XCCY])
def test_an_amortising_trade_is_a_sum_of_bullets(tmp_path, trade):
    def bullet(share, year):
        sizes = {column: share * trade[column] for column in ("notional", "notional2") if column in trade}
        return trade | sizes | {"maturity": date(year, 3, 16)}

    steps = {  # the second is a Thursday, and the third a Saturday
        column.replace("notional", "notional_steps"): f"2028-03-16={size / 4}|2027-03-16={size * 0.75}|2030-03-16=0"
        for column, size in trade.items()
        if column.startswith("notional")
    }
    trades = {
        "WHOLE": bullet(1, 2031) | steps,
        "A": bullet(0.25, 2027),
        "B": bullet(0.5, 2028),
        "C": bullet(0.25, 2030),
    }
    _, values = values_on_paths(tmp_path, trades)
    assert np.abs(values["WHOLE"]).max() > 1e4
    np.testing.assert_allclose(values["WHOLE"], values["A"] + values["B"] + values["C"], atol=1e-5)


def test_a_step_within_a_period_is_noticed(tmp_path):
    assert noticed(load(tmp_path, trades=[SWAP | {"notional_steps": "2027-09-16=5e5"}]), "next period", "SWP")
    assert not noticed(load(tmp_path, trades=[SWAP | {"notional_steps": "2030-03-16=5e5"}]), "next period")


@pytest.mark.parametrize(
    ("trade", "column", "cause"),
    [
        (SWAP | {"notional_steps": "5e5|4e5"}, "notional_steps", "not a date and a notional"),
        (SWAP | {"notional_steps": "2027-03-16=-5"}, "notional_steps", "outstanding"),
        (SWAP | {"notional_steps": "2037-03-16=5"}, "notional_steps", "not between"),
        (SWAP | {"notional_steps": "2027-03-16=5|2027-03-16=4"}, "notional_steps", "twice"),
        (SWAP | {"break_date": "2031-03-16"}, "break_date", "not before the maturity"),
        (CAP | {"break_date": "2028-03-16"}, "break_date", "does not apply"),
        (FX_FORWARD | {"break_date": "2026-06-01", "payment_date": "2027-02-01"}, "break_date", "not supported"),
        (XCCY | {"break_date": "2028-03-16", "resetting_leg": 2}, "break_date", "not supported"),
        (XCCY | {"resetting_leg": 3}, "resetting_leg", "not one of"),
        (XCCY | {"fx_fixing_lag": 1}, "fx_fixing_lag", "no effect"),
        (XCCY | {"resetting_leg": 2, "notional_steps2": "2027-03-16=5"}, "notional_steps2", "follows the other"),
    ],
)
def test_bad_terms(tmp_path, trade, column, cause):
    problem = only_problem(tmp_path, trades=[trade])
    assert (problem.row, problem.column) == (2, column)
    assert cause in problem.cause


@pytest.mark.parametrize("day", [date(2027, 3, 16), date(2027, 3, 17), date(2027, 5, 20), date(2026, 2, 20)])
def test_a_break_keeps_every_value_before_it_and_leaves_none_after(tmp_path, day):
    kinds = {"IBOR": SWAP, "OIS": SWAP | {"index": "EUR-ESTR"}, "XCCY": XCCY}
    kinds["FORWARD"] = FX_FORWARD | {"maturity": date(2030, 1, 15)}
    trades = kinds | {f"{name}-B": trade | {"break_date": day} for name, trade in kinds.items()}
    days, values = values_on_paths(tmp_path, trades, 2048, "1M")
    before = days < (day - AS_OF).days
    for name in kinds:
        whole, broken = values[name], values[f"{name}-B"]
        np.testing.assert_allclose(broken[0], whole[0], atol=1e-6)
        # A term rate that has fixed by the break is discounted to first order: the product of two half-year moves.
        gaps = np.abs(broken - whole)[before] / (1e6 * (0.012 * 0.5) ** 2)
        assert np.sqrt((gaps**2).mean(axis=1)).max() < 2
        assert np.quantile(gaps.max(axis=0), 0.99) < 3**2
        assert not broken[~before].any()
        assert whole[~before].any()


def test_a_broken_swap_keeps_its_sensitivity_to_each_curve(tmp_path):
    inputs = load(tmp_path, trades=[SWAP, SWAP | {"id": "BROKEN", "break_date": "2027-05-20"}])
    before = linear_values(inputs)
    for name, curve in inputs.market.curves.items():
        curves = inputs.market.curves | {name: Curve(curve.days, curve.logs - 1e-6 * curve.days / 365)}
        after = linear_values(replace(inputs, market=replace(inputs.market, curves=curves)))
        assert after["BROKEN"] - before["BROKEN"] == pytest.approx(after["SWP"] - before["SWP"], abs=1e-4)


def test_a_break_that_has_passed(tmp_path):
    inputs = load(tmp_path, trades=[SWAP | {"start": "2020-03-16", "break_date": AS_OF}])
    assert not len(inputs.book.flows.trade)
    assert noticed(inputs, "break_date has passed", "SWP")


@pytest.mark.parametrize("trade", [FIXED_XCCY, XCCY, XCCY | {"spread2": 0.003}])
def test_a_resetting_swap_is_a_strip_of_swaps_at_the_forward_rates(tmp_path, trade):
    trade = trade | {"maturity": date(2027, 3, 16)}
    market = load(tmp_path, trades=[trade]).market
    months = int(trade.get("fixed_frequency2", "3M")[0])
    edges = [date(2026 + (2 + month) // 12, (2 + month) % 12 + 1, 16) for month in range(0, 13, months)]
    strip = [trade | {"id": "0", "maturity": edges[1]}]
    for start, end in pairwise(edges[1:]):
        day = (np.busday_offset(start, -2).item() - AS_OF).days
        rate = market.discount_curve("EUR").at(day) / market.discount_curve("USD").at(day) / market.fx["USD"]
        strip.append(trade | {"id": str(start), "start": start, "maturity": end, "notional2": 1e6 * float(rate)})
    values = linear_values(load(tmp_path, trades=[*strip, trade | {"resetting_leg": 2}]))
    assert values.pop("SWP") == pytest.approx(sum(values.values()), abs=1e-6)


@pytest.mark.parametrize("lag", [0, 2, 10])
def test_a_floating_leg_pays_each_paths_reset_times_its_growth(tmp_path, lag):
    """A path's amount is today's value times a martingale, so this holds only if today's convexity is right."""
    trade = XCCY | {"start": date(2026, 6, 16), "maturity": date(2026, 9, 16), "float_frequency": "3M"}
    trade |= {"fx_fixing_lag": lag, "payment_lag": 0, "payment_lag2": 0}
    trades = {
        "SOFR": trade | {"resetting_leg": 2, "notional2": "", "index": "EUR-ESTR"},
        "CROSS": trade | {"resetting_leg": 2, "notional2": "", "currency": "GBP", "index": "GBP-SONIA"},
        "EURIBOR": trade | {"resetting_leg": 1, "notional": ""},
    }
    tree = tree_of(tmp_path, one_set_each(trades, **CSA), "1D")
    block, (group,), end = paths_of(tree, 16), tree.groups, (trade["maturity"] - AS_OF).days
    textbook = Textbook(tree, block)
    assert tree.inputs.book.flows.reset.any()
    for day in (end - 80, end - 1):
        np.testing.assert_allclose(tree.analytic.value(block, group, day), textbook.values(day)[0], atol=1e-4)
    np.testing.assert_allclose(tree.analytic.unpaid(block, group, end), textbook.values(end, 14)[1], atol=1e-4)


def test_a_resetting_swap_is_exposed_to_the_fx_move_since_its_reset(tmp_path):
    trade = XCCY | {"resetting_leg": 2, "index": "EUR-ESTR", "float_frequency": "3M"}
    days, values = values_on_paths(tmp_path, {"A": trade}, 4000, "[2027-08-16]")
    since = (date(2027, 8, 16) - date(2027, 6, 14)).days
    assert days[1] == (date(2027, 8, 16) - AS_OF).days
    assert values["A"][1].std() == pytest.approx(1e6 * 0.12 * (since / 365) ** 0.5, rel=0.05)


def test_an_unpaid_break_is_the_value_on_its_day(tmp_path):
    trade, day = SWAP | {"index": "EUR-ESTR", "payment_lag": 0, "maturity": date(2036, 3, 16)}, date(2027, 5, 20)
    trades = {"BROKEN": trade | {"break_date": day}, "WHOLE": trade}
    tree = tree_of(tmp_path, one_set_each(trades, **CSA), f"[{day}, 2027-05-30]")
    block, (group,), (_, on, after) = paths_of(tree, 64), tree.groups, tree.timeline.grid[:3].tolist()
    value = tree.analytic.value(block, group, on)[1].copy()
    assert value.std() > 5e4
    np.testing.assert_allclose(tree.analytic.unpaid(block, group, after)[0], value, atol=1e6 * 2e-5)


def test_a_past_reset_takes_its_fixing(tmp_path):
    trade = XCCY | {"start": date(2025, 9, 16), "maturity": date(2026, 3, 16)}
    fixings = [*daily_fixings("USD-SOFR"), *daily_fixings("EUR-EURIBOR-3M")]
    trades = [trade | {"resetting_leg": 2}, trade | {"id": "PLAIN", "notional2": 1.25e6}]
    assert "no fixing of EURUSD on 2025-12-12" in only_problem(tmp_path, trades=trades, fixings=fixings).cause
    fixings.append({"index": "USDEUR", "date": "2025-12-12", "rate": 0.8})
    values = linear_values(load(tmp_path, trades=trades, fixings=fixings))
    assert values["SWP"] == pytest.approx(values["PLAIN"], abs=1e-6)


SPREADS = {1: -0.0008, 3: -0.0015, 7: -0.0021}
BASIS = [
    {"curve": "USD-IN-EUR", "tenor": f"{years}Y", "basis_spread": spread, "index": "EUR-ESTR", "index2": "USD-SOFR"}
    for years, spread in SPREADS.items()
]


@pytest.mark.parametrize("quote", ["zero_rate", "par_rate"])
def test_a_basis_curve_reprices_its_swaps(tmp_path, quote):
    curves = [{"curve": row["curve"], "tenor": row["tenor"], quote: row["zero_rate"]} for row in TABLES["curves"]]
    tables = {"curves": [*curves, *BASIS], "model": MARKET["model"]}
    market = load(tmp_path, "discounting.USD=USD-IN-EUR", trades=[XCCY], **tables).market
    rate = market.discount_curve("EUR").at(5) / market.discount_curve("USD").at(5) / market.fx["USD"]
    swap = XCCY | {"index": "EUR-ESTR", "float_frequency": "3M", "notional2": 1e6 * float(rate)}
    swap |= {"start": date(2026, 1, 20), "calendar": "TARGET|US", "calendar2": "TARGET|US"}  # the 19th is a US holiday
    trades = [swap | {"id": n, "maturity": date(2026 + n, 1, 20), "spread": spread} for n, spread in SPREADS.items()]
    values = linear_values(load(tmp_path, "discounting.USD=USD-IN-EUR", trades=trades, **tables))
    np.testing.assert_allclose(list(values.values()), 0.0, atol=1e-6)
    assert min(map(abs, linear_values(load(tmp_path, trades=trades, curves=curves)).values())) > 500


def test_a_basis_curve_must_discount_one_of_its_currencies(tmp_path):
    assert "must discount either EUR or USD" in only_problem(tmp_path, curves=[*TABLES["curves"], *BASIS]).cause
