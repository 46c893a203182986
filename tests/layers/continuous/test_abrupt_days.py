"""Continuous time where a step holds a sudden change: a reset, a short trade's end, a first call, the book's end."""

from datetime import date, timedelta
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from tests.inputs.run_folder import AS_OF, load
from tests.layers.books import CSA, figure, run, share_book
from tests.layers.continuous.test_closed_forms import CONTINUOUS, HAZARD, LGD, SHARES, assert_holds, call, over_defaults
from tests.layers.credit.books import certain_market, name, receivable
from xvalib.report.page import render_page
from xvalib.simulation.cuts import jump_days, short_margined_sets, uncut_resets

pytestmark = pytest.mark.slow

RESETS = np.array([0, 181, 365, 546, 732, 914, 1096, 1278])  # days: each 15 January and July, or the Monday after
EQUITY_SWAP = {"type": "equity_swap", "strike": "", "currency": "EUR", "index": "EUR-ESTR", "float_frequency": "6M"}
EQUITY_SWAP |= {"start": AS_OF, "maturity": date(2029, 7, 15), "payment_lag": 0}


def test_the_exposure_of_an_equity_swap_starts_again_at_each_reset(tmp_path):
    book = share_book(volatility=0.3, rate=0.0)
    book["trades"][0] |= EQUITY_SWAP
    results = run(tmp_path, book, **CONTINUOUS, metrics=["cva"], simulation__paths=40_000)
    years = RESETS / 365

    def exposure(t):
        return SHARES * call(100, 0.3 * (t - years[years < t].max()) ** 0.5)

    assert_holds(figure(results, "cva"), over_defaults(exposure, years[-1], years[1:-1]))


def test_a_set_with_few_resetting_trades_is_named_and_not_cut(tmp_path):
    book = share_book(volatility=0.3)
    (forward,) = book["trades"]
    book["trades"] = [forward | EQUITY_SWAP, *(forward | {"id": f"F{n}"} for n in range(10))]
    inputs = load(tmp_path, "simulation.time_integration=continuous", **book)
    assert uncut_resets(inputs) == [inputs.netting_sets[0].name]
    assert not jump_days(inputs)


@pytest.mark.parametrize(("days", "mpor"), [(7, 14), (20, 14), (20, 90)])
def test_the_margin_of_a_short_trade_falls_as_it_ends(tmp_path, days, mpor):
    book = share_book(volatility=0.3, rate=0.0, **CSA | {"mpor_days": mpor}, im="post", im_confidence=0.9)
    book["trades"][0]["maturity"] = AS_OF + timedelta(days)
    results = run(tmp_path, book, **CONTINUOUS, metrics=["mva"], simulation__paths=8192)

    def posted(t):
        deviation = 0.3 * min(mpor / 365, days / 365 - t) ** 0.5
        return np.exp(-HAZARD * t) * SHARES * 100 * -np.expm1(-deviation * norm.ppf(0.9) - deviation**2 / 2)

    # Time has whole days, so the most that can be charged is each morning's margin for all that day.
    (mva, error), mornings = figure(results, "mva"), sum(posted(day / 365) for day in range(days)) / 365
    assert 0.01 * quad(posted, 0, days / 365)[0] - 4 * error < mva < 0.01 * mornings + 4 * error
    assert any("half a day's margin" in notice for notice in results.notices)


@pytest.mark.parametrize(("days", "im", "named"), [(30, "post", True), (30, "none", False), (90, "post", False)])
def test_only_a_short_set_under_initial_margin_is_named(tmp_path, days, im, named):
    book = share_book(volatility=0.3, **CSA, im=im)
    book["trades"][0]["maturity"] = AS_OF + timedelta(days)
    assert bool(short_margined_sets(load(tmp_path, "simulation.time_integration=continuous", **book))) == named


@pytest.mark.parametrize("mpor", [5, 10, 14, 20, 30])
def test_an_initial_balance_lasts_for_one_margin_period(tmp_path, mpor):
    sets = [{"netting_set": "NS", "counterparty": "ALPHA", **CSA, "mpor_days": mpor, "initial_collateral": 0}]
    credit = [name("ALPHA", HAZARD), name("BANK", 0.01)]
    book = certain_market([receivable("NS", 1e6, date(2027, 3, 1))], credit, sets=sets)
    results = run(tmp_path, book, **CONTINUOUS, metrics=["cva"], simulation__paths=16_384)
    assert_holds(figure(results, "cva"), LGD * 1e6 * -np.expm1(-HAZARD * mpor / 365), 1e-3)


def test_capital_for_a_risky_name_stays_level_until_its_last_months(tmp_path):
    hazard, hurdle, beyond, end = 0.1, 0.1, 0.025, date(2032, 12, 29)
    book = certain_market([receivable("NS", 1e6, end)], [name("ALPHA", hazard), name("BANK", 0.01)])
    settings = {"bank__funding_spread": 0.0, "simulation__paths": 20_000, "layers__ec__outer_paths": 4096}
    results = run(tmp_path, book, **CONTINUOUS, **settings, layers__ec__inner_paths=512, metrics=["cva", "ec", "kva"])
    years = (end - AS_OF).days / 365

    def charge(t):
        last = min(t + 1, years)
        in_tail = min(-np.expm1(hazard * (t - last)) / beyond, 1)
        now, then = -np.expm1(hazard * np.subtract([t, last], years))
        return hurdle * np.exp(-(hurdle + hazard) * t) * LGD * 1e6 * (in_tail + (1 - in_tail) * then - now)

    kva = sum(quad(charge, *ends)[0] for ends in pairwise([0, years - 1, years - 0.253, years]))
    assert_holds(figure(results, "kva"), kva, 3e-3)


def test_a_book_that_ends_before_any_future_capital_says_how_much_kva_it_leaves_out(tmp_path):
    book = certain_market([receivable("NS", 1e8, AS_OF + timedelta(1))], [name("ALPHA", 0.5), name("BANK", 0.01)])
    results = run(tmp_path, book, **CONTINUOUS, simulation__paths=256, metrics=["cva", "ec", "kva"])
    most = 0.1 * figure(results, "ec")[0] / 365
    assert any(notice.endswith(f"KVA is given as 0. It is up to {most:,.2f}.") for notice in results.notices)
    assert "time grid" not in render_page(results, "")


@pytest.mark.parametrize(("forwards", "cut"), [(9, True), (10, False)])
def test_a_short_option_cuts_a_margined_set_of_which_it_is_a_tenth(tmp_path, forwards, cut):
    book = share_book(volatility=0.3, **CSA, im="both")
    (forward,) = book["trades"]
    option = forward | {"type": "equity_option", "option_type": "call", "maturity": AS_OF + timedelta(102)}
    book["trades"] = [option, *(forward | {"id": f"F{n}"} for n in range(forwards))]
    assert bool(jump_days(load(tmp_path, "simulation.time_integration=continuous", **book))) == cut
