"""Callable swaps, American swaptions, par-yield settlement, and packages of several options."""

from datetime import date, timedelta

import numpy as np
import pytest

from tests.exercise.twins import quantlib_swaption
from tests.inputs.run_folder import AMERICAN, AS_OF, CDS, SWAP, daily_fixings, load, noticed, only_problem
from tests.layers.books import CSA, NOTIONAL, figure, paths_of, run
from tests.layers.exercise.contracts import (
    BERMUDAN,
    EUR_SWAP,
    EUROPEAN,
    EXERCISABLES,
    USD_SWAP,
    assert_no_drift,
    book_of,
    by_name,
    exercise_tree,
)
from xvalib.kernels.exercise import UNEXERCISED

RATE, VOLATILITY, REVERSION = 0.03, 0.01, 0.05
FLAT = {
    "curves": [{"curve": name, "tenor": "30Y", "zero_rate": RATE} for name in ("EUR-ESTR", "USD-SOFR", "GBP-SONIA")],
    "model": [{"factor": "EUR", "volatility": VOLATILITY, "mean_reversion": REVERSION}],
    "correlations": "factor1,factor2,correlation\n",
}
CALLS = {"callable": "bank", "exercise_dates": "2027-03-01|2027-09-01"}
WINDOW = EUROPEAN | {"exercise": "american", "exercise_dates": "2026-08-03|2027-06-01"}
PAR_YIELD = EUROPEAN | {"settlement": "cash", "cash_method": "par_yield"}


def after(days):
    return AS_OF + timedelta(days)


def yearly(first, last, **terms):
    """Return an overnight swap of 365-day periods between two such years from today."""
    dates = {"start": after(365 * first), "maturity": after(365 * last), "roll": "unadjusted", "payment_lag": 0}
    legs = {"fixed_frequency": "365D", "float_frequency": "365D", "fixed_day_count": "ACT/365F", "index": "EUR-ESTR"}
    return SWAP | dates | legs | {"fixed_rate": 0.031} | terms


def values(folder, trades, tables=None, **settings):
    tree = exercise_tree(folder, book_of(trades) | (tables or {}), **settings)
    return dict(zip(tree.inputs.book.ids, tree.analytic.npv(), strict=True))


def bond(years, until, x):
    """Return a Hull-White discount factor on the flat curve, where the short rate is `x` above its forward."""
    slope = -np.expm1(-REVERSION * (until - years)) / REVERSION
    return np.exp(-RATE * (until - years) - slope * x - slope**2 * variance(years) / 2)


def variance(years):
    return VOLATILITY**2 * -np.expm1(-2 * REVERSION * years) / (2 * REVERSION)


def american_payer(days, first, last, strike):
    """Return the price of a unit by backward induction, with a first period from the day of exercise."""
    x, value, times = np.linspace(-0.08, 0.08, 801), 0.0, np.append(0, days[days > 0]) / 365
    for now, later in reversed(list(zip(times, [*times[1:], None], strict=True))):
        if later:
            step = later - now
            mean = np.exp(-REVERSION * step) * (x - variance(now) * np.expm1(-REVERSION * step) / REVERSION)
            moves = np.exp(-((x - mean[:, None]) ** 2) / (2 * variance(step)))
            value = bond(now, later, x) * (moves @ value) / moves.sum(axis=1)
        if now or not days[0]:
            edges = np.append(max(now, first), np.arange(max(int(now), first) + 1, last + 1))
            bonds = bond(now, edges[:, None], x)
            value = np.maximum(value, bonds[0] - bonds[-1] - strike * np.diff(edges) @ bonds[1:])
    return value[400]


@pytest.mark.parametrize("holder", ["bank", "counterparty"])
@pytest.mark.parametrize("direction", ["payer", "receiver"])
def test_a_callable_swap_is_its_swap_and_quantlibs_bermudan(tmp_path, holder, direction):
    swap, bought = yearly(1, 5, direction=direction), 1 if holder == "bank" else -1
    calls = {"callable": holder, "exercise_dates": f"{after(730)}|{after(1095)}|{after(1460)}"}
    found = values(tmp_path, {"PLAIN": swap, "CALLABLE": swap | calls}, FLAT)
    pays = bought * (1 if direction == "receiver" else -1)
    option = quantlib_swaption([2, 3, 4], 5, 0.031, pays, RATE, VOLATILITY, REVERSION) * NOTIONAL / 100
    assert found["CALLABLE"] - found["PLAIN"] == pytest.approx(bought * option, rel=3e-4)


@pytest.mark.parametrize(
    ("first", "window", "strike"), [(1, (300, 900), 0.031), (0, (-50, 600), 0.028), (0, (-50, 600), 0)]
)
def test_an_american_swaption_has_the_price_of_a_naive_induction(tmp_path, first, window, strike):
    """The last is so deep in the money that it is worth the swap today."""
    terms = WINDOW | {"exercise_dates": "|".join(str(after(day)) for day in window), "fixed_rate": strike}
    found = values(tmp_path, {"OPTION": yearly(first, 4) | terms}, FLAT, american_steps=30)
    expected = american_payer(np.linspace(max(window[0], 0), window[1], 31), first, 4, strike)
    assert found["OPTION"] == pytest.approx(NOTIONAL * expected, rel=3e-4)


@pytest.mark.parametrize(("side", "sign"), [("payer", 1), ("receiver", -1)])
def test_par_yield_settlement_against_quadrature(tmp_path, side, sign):
    terms = PAR_YIELD | {"option_type": side, "exercise_dates": after(657)}
    normal = np.linspace(-8, 8, 16001)
    bonds = bond(1.8, np.arange(2, 13)[:, None], normal * np.sqrt(variance(1.8)))
    par = (bonds[0] - bonds[-1]) / bonds[1:].sum(axis=0)
    cash = bonds[0] * ((1 + par) ** -np.arange(1, 11)[:, None]).sum(axis=0) * np.maximum(sign * (par - 0.031), 0)
    expected = NOTIONAL * np.exp(-RATE * 1.8) * np.average(cash, weights=np.exp(-(normal**2) / 2))
    assert values(tmp_path, {"CASH": yearly(2, 12) | terms}, FLAT)["CASH"] == pytest.approx(expected, rel=5e-5)


CONVENTIONS = {
    "STEPS": EUR_SWAP | {"notional_steps": "2027-09-03=6e5", "fixed_rate_steps": "2028-03-03=0.03"},
    "STUB": EUR_SWAP
    | {"maturity": date(2028, 7, 3), "stub": "short_back", "stub_indices": "EUR-EURIBOR-3M|EUR-EURIBOR-6M"},
    "ARREARS": EUR_SWAP | {"in_arrears": "true", "gearing": 1.5, "fixed_rate": 0.038},
    "COMPOUNDED": EUR_SWAP
    | {"index": "EUR-EURIBOR-3M", "float_frequency": "6M", "compounding": "flat", "spread": 0.002},
    "LOOKBACK": USD_SWAP | {"fixed_frequency": "6M", "lookback_days": 5, "lockout_days": 2, "payment_lag": 2},
}


def test_a_swaption_that_is_sure_to_be_exercised_is_its_swap_under_any_convention(tmp_path):
    """A payer at a very low rate exercises at once: on the start, or within a period of a seasoned swap."""
    trades, day = {}, date(2026, 10, 14)
    for name, swap in CONVENTIONS.items():
        swap = {key: value for key, value in swap.items() if key != "fixed_rate_steps"} | {"fixed_rate": -0.1}
        swap["fixing_lag"] = 0  # as in a broken period
        trades |= {f"{name}_SWAP": swap, f"{name}_WHOLE": swap | EUROPEAN, f"{name}_FROM": swap | {"start": day}}
        trades[f"{name}_FROM"] |= {"first_regular_date": date(2027, 3, 3)} if name == "STUB" else {}
        trades[f"{name}_BROKEN"] = swap | WINDOW | {"exercise_dates": f"{day}|2027-06-01"}
    found = values(tmp_path, trades)
    for name in CONVENTIONS:
        assert found[f"{name}_WHOLE"] == pytest.approx(found[f"{name}_SWAP"], abs=1e-6 * NOTIONAL), name
        assert found[f"{name}_BROKEN"] == pytest.approx(found[f"{name}_FROM"], abs=1e-6 * NOTIONAL), name


def layers_of(tree, block, n):
    (group,), grid = tree.groups, tree.timeline.grid.tolist()
    found = {
        "value": tree.mtm.value(block, group, grid[n]),
        "unpaid": tree.analytic.unpaid(block, group, grid[n]),
        "flows": tree.analytic.cash_flows(block, group, grid[n - 1], grid[n]),
        "margin": tree.im.margins(block, group, tree.lagged(grid[n]))[0],
    }
    return {name: by_name(tree, rows) for name, rows in found.items() if rows is not None}


@pytest.mark.slow
def test_a_cancelled_path_has_nothing_left_and_any_other_has_the_swap(tmp_path):
    trades = {name: swap | CALLS for name, swap in CONVENTIONS.items()}
    trades |= {f"{name}_PLAIN": swap for name, swap in CONVENTIONS.items()}
    tree = exercise_tree(tmp_path, book_of(trades, **CSA, im="both"))
    block = paths_of(tree, 200)
    days = dict(zip(tree.exercisables.surfaces.names, tree.exercisables.exercises.days(block), strict=True))
    for layer, found in layers_of(tree, block, 9).items():  # after the last call, and with a coupon to come
        for name in CONVENTIONS:
            kept = days[f"{name}:cancel"] == UNEXERCISED
            assert 0 < kept.mean() < 1
            np.testing.assert_allclose(found[name], kept * found[f"{name}_PLAIN"], atol=1e-3, err_msg=layer)


@pytest.mark.slow
def test_an_exercised_american_swaption_is_the_swap_from_that_day(tmp_path):
    swap, days = yearly(0, 3), (400, 450, 500, 550)
    trades = {str(day): swap | {"start": after(day)} for day in days}
    trades["OPTION"] = swap | WINDOW | {"exercise_dates": f"{after(400)}|{after(550)}"}
    tree = exercise_tree(tmp_path, book_of(trades, **CSA, im="both") | FLAT, american_steps=3)
    block = paths_of(tree, 300)
    (exercised,) = tree.exercisables.exercises.days(block)
    assert set(exercised) == {*days, UNEXERCISED}
    for n in (7, 8, 9):  # the broken period runs, is due, and is past
        for layer, found in layers_of(tree, block, n).items():
            expected = sum(found[str(day)] * (exercised == day) for day in days)
            np.testing.assert_allclose(found["OPTION"], expected, atol=1e-3, err_msg=layer)


@pytest.mark.slow
def test_each_is_a_martingale(tmp_path):
    trades = {name: swap | CALLS | {"callable": "counterparty"} for name, swap in CONVENTIONS.items()}
    trades |= {"TERM": EUR_SWAP | WINDOW, "OVERNIGHT": CONVENTIONS["LOOKBACK"] | WINDOW | {"direction": "sell"}}
    trades |= {"CASH": EUR_SWAP | WINDOW | {"settlement": "cash"}, "PAR_YIELD": EUR_SWAP | PAR_YIELD}
    assert_no_drift(exercise_tree(tmp_path, book_of(trades), "1M"), 20_000)


@pytest.mark.slow
def test_a_package_of_options_and_default_swaps_has_the_figures_of_its_rows(tmp_path):
    rows = [EUR_SWAP | EUROPEAN, EUR_SWAP | BERMUDAN | {"option_type": "receiver"}, EUR_SWAP | CALLS, EUR_SWAP | WINDOW]
    rows += [EXERCISABLES["PUT"], CDS | {"maturity": date(2028, 6, 20)}]
    rows += [CDS | {"direction": "sell", "maturity": date(2027, 6, 20)}]
    settings = {"simulation__paths": 500, "early_exercise__american_steps": 10, "simulation__grid": "6M"}
    settings["metrics"] = ["cva", "dva", "mva", "fva", "risky_value_clean_closeout"]

    def results(package):
        trades = [row | {"id": f"T{n}", "netting_set": "ALL", "package": package} for n, row in enumerate(rows)]
        return run(tmp_path / f"book{package}", book_of({"ALL": {}}, **CSA, im="post") | {"trades": trades}, **settings)

    apart, together = results(""), results("P")
    assert together.npv["npv"].to_pylist() == pytest.approx([sum(apart.npv["npv"].to_pylist())])
    for metric in ("cva", "dva", "mva", "fva"):
        assert figure(together, metric)[0] == pytest.approx(figure(apart, metric)[0], rel=1e-6)
    table = together.tables["exercise"]
    assert table["id"].unique().to_pylist() == ["P:1", "P:2", "P:cancel:3", "P:4", "P:5"]
    assert table["value"] == apart.tables["exercise"]["value"]


def test_an_american_option_is_worth_at_least_what_exercise_pays_today(tmp_path):
    put = AMERICAN | {"strike": 200, "direction": "sell"}
    bermudan = put | {"exercise": "bermudan", "exercise_dates": "2026-01-15|2026-01-16|2027-01-15"}
    results = run(
        tmp_path, book_of({"A": put, "B": bermudan}), simulation__paths=64, metrics=["risky_value_risky_closeout"]
    )
    american, later = results.npv["npv"].to_pylist()
    assert american == pytest.approx(-0.86 * 100 * 100, rel=1e-9)
    assert later > american + 0.1
    assert results.tables["exercise"]["value"].to_pylist()[:2] == pytest.approx([american] * 2)


def test_rights_that_have_run_out_are_noticed(tmp_path):
    seasoned = EUR_SWAP | {"start": date(2025, 9, 3)}
    trades = [seasoned | CALLS | {"exercise_dates": "2026-01-15"}]
    trades += [seasoned | WINDOW | {"id": "W", "exercise_dates": "2025-09-01|2026-01-15"}]
    inputs = load(tmp_path, trades=trades, fixings=daily_fixings("EUR-EURIBOR-6M"))
    assert not inputs.book.contracts
    assert noticed(inputs, "not cancelled") and noticed(inputs, "lapsed")


@pytest.mark.parametrize(
    ("terms", "column", "cause"),
    [
        (CALLS | {"callable": "both"}, "callable", "not one of"),
        (CALLS | {"callable": ""}, "exercise_dates", "unless callable"),
        (CALLS | {"exercise_dates": ""}, "exercise_dates", "is blank"),
        (CALLS | {"exercise_dates": "2028-06-01"}, "exercise_dates", "cancels nothing"),
        (CALLS | {"floor_rate": 0}, "floor_rate", "may still be cancelled"),
        (CALLS | {"break_date": "2027-06-01"}, "break_date", "may still be cancelled"),
        (EUROPEAN | {"cap_rate": 0.05}, "cap_rate", "not supported on a swaption"),
        (WINDOW | {"exercise_dates": "2026-08-03"}, "exercise_dates", "has two"),
        (WINDOW | {"fixed_day_count": "30E/360 ISDA"}, "fixed_day_count", "not supported"),
        (PAR_YIELD | {"settlement": ""}, "cash_method", "unless the settlement is cash"),
        (PAR_YIELD | BERMUDAN, "cash_method", "only to a european"),
        (PAR_YIELD | {"notional_steps": "2027-09-03=6e5"}, "notional_steps", "par_yield"),
        (PAR_YIELD | {"fixed_frequency": "zero"}, "cash_method", "regular frequency"),
    ],
)
def test_what_cannot_be_priced_is_refused(tmp_path, terms, column, cause):
    problem = only_problem(tmp_path, trades=[EUR_SWAP | terms])
    assert problem.column == column
    assert cause in problem.cause


def test_a_callable_swap_needs_its_exercise_to_be_followed(tmp_path):
    assert "callable" in only_problem(tmp_path, "early_exercise.extinguish=false", trades=[EUR_SWAP | CALLS]).cause
