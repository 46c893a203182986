"""Continuous time against the sums on a daily grid, on the same paths.

Those sums lose the last day of each flow, so they are low by up to half a percent on trades of about a year.
"""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from tests.inputs.run_folder import load
from tests.layers import agreements
from tests.layers.books import CSA, MIXED, one_set_each, paths_of
from tests.layers.credit.books import cds, swaps_apart
from tests.layers.exercise.contracts import CAPS, ONE_FACTOR, book_of
from xvalib.kernels.backend import Backend
from xvalib.layers.checks.layers import figures
from xvalib.layers.tree.tree import Tree
from xvalib.settings import Bank
from xvalib.simulation.dates import timeline_of

pytestmark = pytest.mark.slow

MARGINED = CSA | {"im": "both", "im_confidence": 0.6}
BANK = Bank(im_funding_spread=0.01, borrowing_spread=0.01, lending_spread=0.005)
SHORT = {key: MIXED[key] for key in ("IBOR_STUB", "FORWARD", "FX_CALL", "SHARE", "SHARE_PUT")}
SHORT |= {"SOFR": MIXED["SOFR"] | {"maturity": date(2027, 10, 8), "float_frequency": "3M"}}


def assert_twins(folder, tables, paths, metrics=("cva", "dva", "mva"), slack=0.006):
    settings = "simulation.grid=1D", "simulation.time_integration=continuous", "bank.name=BANK"
    inputs = load(folder, *settings, **tables)
    own = timeline_of(inputs)
    days, integration = np.arange(own.days[-1] + 1), replace(own.integration, profile=inputs.grid)
    own = replace(
        own, days=days, grid=own.days[own.grid], window_ends=own.days[own.window_ends], integration=integration
    )
    until = days[: inputs.grid[-1] + 1 + max(each.mpor_days for each in inputs.netting_sets)]
    daily = replace(own, grid=until, window_ends=0 * until + until[-1], integration=None)
    trees = [Tree(inputs, 5, Backend(), timeline=each) for each in (own, daily)]
    block = paths_of(trees[0], paths)
    found, expected = (figures(tree, replace(block, _known={}), BANK, None, metrics)[0] for tree in trees)
    gaps, sizes = found - expected, np.abs(expected.mean(axis=2))
    errors = gaps.reshape(*gaps.shape[:2], -1, 16).mean(axis=3).std(axis=2) / np.sqrt(paths / 16)
    assert (sizes.max(axis=1) > 0)[:2].all()
    excess = np.abs(gaps.mean(axis=2)) - 4 * errors - slack * sizes - 1e-4 * sizes.max(axis=0)
    assert (excess <= 0).all(), (gaps.mean(axis=2) / (sizes + 1e-300)).round(4)


@pytest.mark.parametrize("terms", [{}, MARGINED], ids=["unsecured", "margined"])
def test_cash_flows_and_european_options(tmp_path, terms):
    assert_twins(tmp_path, one_set_each(SHORT | {"CAP": CAPS["TERM_IN_FLIGHT"]}, **terms), 2048)


def test_minimum_transfers_hold_back_as_daily_calls_do(tmp_path):
    """Each minimum is from a part of a day's move to four days'. Without them, CVA would be up to a fifth lower."""
    terms = CSA | {"mta_receive": 2.5e3, "mta_post": 2e3, "mta_at_end": "waived"}
    trades = {key: SHORT[key] for key in ("IBOR_STUB", "FORWARD", "SOFR")}
    assert_twins(tmp_path, one_set_each(trades, **terms), 2048, ("cva", "dva"), slack=0.02)


def test_collateral_terms_and_the_funding_of_each_set(tmp_path):
    assert_twins(tmp_path, agreements.book_of(), 2048, ("cva", "dva", "fca", "fba", "colva"), slack=0.01)


@pytest.mark.parametrize("terms", [{}, MARGINED], ids=["unsecured", "margined"])
def test_early_exercise(tmp_path, terms):
    short = {"maturity": date(2027, 9, 3), "exercise_dates": "2026-09-01|2027-03-01"}
    trades = {key: ONE_FACTOR[key] | short for key in ("BERMUDAN", "BERMUDAN_CASH")} | {"PUT": ONE_FACTOR["PUT"]}
    assert_twins(tmp_path, book_of(trades, **terms), 2048, slack=0.008)


def test_wrong_way_risk_over_a_margin_period(tmp_path):
    """The seller's intensity is the name's factor. Weighting by the step's mean intensity would lose 5 % here."""
    book = swaps_apart(**CSA)
    book["trades"] = [cds("A", "GAMMA", netting_set="A", maturity=date(2027, 2, 20))]
    book["netting_sets"], book["shocks"] = [book["netting_sets"][0] | {"counterparty": "BETA"}], None
    book["model"] = book["model"][:-1]
    book["credit"] = [
        row | ({"factor": "FAST", "loading": 1.5} if row["name"] == "GAMMA" else {}) for row in book["credit"]
    ]
    assert_twins(tmp_path, {key: rows for key, rows in book.items() if rows}, 8192, ("cva", "dva"), slack=0.01)


def test_margin_on_a_swaption_that_turns_into_a_swap(tmp_path):
    once = ONE_FACTOR["BERMUDAN"] | {"maturity": date(2029, 9, 3), "exercise_dates": "2027-09-01"}
    assert_twins(tmp_path, book_of({"SWAPTION": once}, **MARGINED), 2048, slack=0.008)
