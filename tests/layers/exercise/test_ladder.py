"""The dates that physical swaptions add, and their value on the paths of a coarse grid."""

from datetime import date

import numpy as np
import pytest

from benchmarks.early_exercise import bermudans
from tests.inputs.run_folder import AS_OF, load
from tests.layers.books import NOTIONAL, figure, profile, run
from tests.layers.exercise.contracts import (
    BERMUDAN,
    EUR_SWAP,
    EUROPEAN,
    USD_SWAP,
    book_of,
    discounted_gains,
    exercise_tree,
)
from tests.layers.exercise.test_rights import FLAT, RATE, REVERSION, WINDOW, bond, variance
from xvalib.sampling.streams import Stream, root_ids
from xvalib.simulation.dates import timeline_of

ONE_YEAR = EUR_SWAP | {"maturity": date(2027, 9, 3), "fixed_rate": 0.025}


def added_days(folder, trades, grid="1Y", *overrides):
    inputs = load(folder, f"simulation.grid={grid}", *overrides, **book_of(trades))
    return set(timeline_of(inputs).days.tolist()) - set(inputs.grid.tolist())


@pytest.mark.parametrize("strike", [0.03, 0.038])
def test_exposure_and_cva_after_exercise_against_quadrature(tmp_path, strike):
    """A yearly grid sees this swap once, in its first period. Without the added dates, both are 4 to 9 % low."""
    terms = {"exercise_dates": "2026-09-03", "fixing_lag": 0, "fixed_day_count": "ACT/360", "fixed_rate": strike}
    curves = [*FLAT["curves"], {"curve": "EUR-EURIBOR-6M", "tenor": "30Y", "zero_rate": RATE}]
    credit = [{"name": name, "tenor": "5Y", "recovery": 0.4, "hazard_rate": 0.02} for name in ("ALPHA", "BANK")]
    book = book_of({"A": ONE_YEAR | EUROPEAN | terms}) | FLAT | {"curves": curves, "credit": credit}
    settings = {"simulation__grid": "1Y", "simulation__paths": 2**15, "simulation__sampler": "rqmc"}
    results = run(tmp_path, book, **settings, metrics=["exposure", "cva"])

    start, middle, end = ((day - AS_OF).days / 365 for day in (date(2026, 9, 3), date(2027, 3, 3), date(2027, 9, 3)))
    first, second = strike * np.diff([start, middle, end]) * 365 / 360
    normal = np.linspace(-7, 7, 1401)
    weights, decayed = np.exp(-(normal**2) / 2) / np.exp(-(normal**2) / 2).sum(), np.exp(-REVERSION * (1 - start))
    moves = np.sqrt(variance(start)) * normal[:, None]  # under the forward measure of the grid date
    fixing, later = moves - variance(start) * (1 - decayed) / REVERSION, decayed * moves
    later = later + np.sqrt(variance(1 - start)) * normal
    exercised = 1 - first * bond(start, middle, fixing) - (1 + second) * bond(start, end, fixing) > 0
    swap = (1 / bond(start, middle, fixing) - first) * bond(1, middle, later) - (1 + second) * bond(1, end, later)
    epe = NOTIONAL * np.exp(-RATE) * weights @ (exercised * np.maximum(swap, 0)) @ weights
    assert profile(results, "epe")[1][1] == pytest.approx(epe, rel=0.01)
    assert figure(results, "cva")[0] == pytest.approx(0.6 * -np.expm1(-0.02) * epe, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("trade", "blocks"),
    [(EUR_SWAP | BERMUDAN, 20), (ONE_YEAR | WINDOW, 15), (USD_SWAP | WINDOW, 15)],
    ids=["bermudan", "american", "overnight"],
)
def test_the_swap_entered_is_worth_what_cash_settlement_pays(tmp_path, trade, blocks):
    book = book_of({"A": trade, "CASH": trade | {"settlement": "cash"}})
    tree, gaps = exercise_tree(tmp_path, book, "1Y", american_steps=100), []
    for first in range(0, 10_000 * blocks, 10_000):
        block = tree.from_today(root_ids(Stream.OUTER, first, first + 10_000))
        gains, exercised = discounted_gains(tree, block)[1], tree.exercisables.exercises.days(block)[0]
        gaps.append(((gains[:, 0] - gains[:, 1]) * (tree.inputs.grid[:-1, None] < exercised)).sum(axis=0).mean())
    assert abs(np.mean(gaps)) < 0.01 * tree.analytic.npv()[0]


def test_dates_are_added_only_where_the_loss_would_matter(tmp_path):
    option = ONE_YEAR | EUROPEAN
    assert 1 <= len(added_days(tmp_path, {"A": option})) <= 2
    assert not added_days(tmp_path, {"A": option | {"settlement": "cash"}})
    assert not added_days(tmp_path, {"A": option}, "1Y", "early_exercise.extinguish=false")
    assert not added_days(tmp_path, {"A": option}, "1x229D,1Y") & set(range(365))  # the grid has the exercise date
    distant = {"start": date(2036, 9, 3), "maturity": date(2056, 9, 3), "exercise_dates": "2036-09-01"}
    assert not added_days(tmp_path, {"A": option | distant})


def test_a_swaptions_dates_do_not_depend_on_the_book_and_a_large_book_shares_them(tmp_path):
    trades = {each["id"]: each | {"settlement": "physical"} for each in bermudans(["A"], 200)}
    exercises = {day for each in trades.values() for day in each["exercise_dates"].split("|")}
    days = added_days(tmp_path, trades)
    assert 0 < len(days) < len(exercises) / 20
    own = added_days(tmp_path, {"A": ONE_YEAR | WINDOW})
    assert added_days(tmp_path, trades | {"A": ONE_YEAR | WINDOW}) == days | own


def test_a_swaption_that_the_finest_steps_do_not_serve_is_named(tmp_path):
    window = {"start": date(2046, 3, 5), "maturity": date(2046, 9, 5), "exercise_dates": "2046-03-05|2046-09-01"}
    trades = {"DISTANT": EUR_SWAP | WINDOW | window, "NEAR": ONE_YEAR | WINDOW}
    results = run(tmp_path, book_of(trades), simulation__paths=64, simulation__grid="1Y", metrics=["cva"])
    assert any(notice.startswith("On the paths, DISTANT may lose") for notice in results.notices)
