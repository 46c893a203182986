"""A funding spread with a term structure, and initial margin that is scaled to today's."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from tests.inputs.run_folder import AS_OF, SWAP, load, noticed, only_problem
from tests.layers.books import CSA, figure, one_set_each, paths_of, profile, run, share_book, tree_of
from xvalib.errors import InputError
from xvalib.market.curves import Curve
from xvalib.models.credit import Obligor
from xvalib.pricing.exercise.risky import CleanCloseout, RiskyCloseout
from xvalib.settings import TermSpread

TERMS = ["1Y=50bp", "2Y=100bp"]  # forward spreads of 50bp, and then 150bp


@pytest.mark.parametrize("method", ["regression", "nested"])
def test_fva_of_a_certain_receivable_follows_the_forward_spreads(tmp_path, method):
    keys = {"bank__funding_spread": "|".join(TERMS), "bank__im_funding_spread": 0, "layers__fva__method": method}
    book = share_book(volatility=0, rate=0, hazard=0)
    results = run(tmp_path, book, metrics=["fva"], simulation__paths=64, layers__fva__inner_paths=8, **keys)
    days, fva = [(date(2026 + n // 4, 1 + 3 * (n % 4), 15) - AS_OF).days for n in range(13)], 0.0
    for start, end in zip(days[-2::-1], days[:0:-1], strict=True):
        fva += (0.005 if end <= 365 else 0.015) * (end - start) / 365 * (5e4 - fva)
    assert figure(results, "fva")[0] == pytest.approx(fva, rel=1e-9)


def test_risky_values_pay_the_forward_spreads():
    safe, spread = Obligor(0.4, Curve(np.array([9999]), np.zeros(1))), TermSpread((365, 730), (0.005, 0.01))
    period, cost = (np.array([73.0]), np.array([1095.0])), 0.005 * 0.8 + 0.015 * 2
    assert RiskyCloseout(safe, safe, spread).over(*period)[0] == pytest.approx(np.exp(-cost))
    assert CleanCloseout(safe, safe, spread).over(*period)[1] == pytest.approx(-cost)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1Y=50bp|12M=60bp", "twice"),
        ("1Y=200bp|2Y=50bp", "negative"),
        ("1Y=50", "would be 5000%"),
        ("[0.01, 0.02]", "not a tenor and a spread"),
        ("2026-01-15=1%", "not after as_of"),
        ("1Y=50bp", "cannot follow funding_spread"),
    ],
)
def test_a_bad_term_structure(tmp_path, text, cause):
    listed = [] if "follow" in cause else ["bank.im_funding_spread=0"]
    assert cause in only_problem(tmp_path, f"bank.funding_spread={text}", *listed).cause


@pytest.mark.parametrize("method", ["analytic", "regression", "nested"])
def test_margin_is_scaled_to_the_actual_amount(tmp_path, method):
    def margins(method, **terms):
        book = share_book(volatility=0.25, **CSA, im="both", **terms)
        keys = {"layers__im__method": method, "layers__im__inner_paths": 200, "simulation__grid": "1Y"}
        results = run(tmp_path, book, metrics=["exposure"], simulation__paths=256, **keys)
        return results, *(profile(results, side)[1][:3] for side in ("posted_im", "received_im"))

    scale = (3e5 + 1e3) / margins("analytic")[1][0]
    _, posted, received = margins(method)
    results, scaled, untouched = margins(method, im_posted_today=3e5, im_threshold=1e3)
    np.testing.assert_allclose(scaled, scale * posted - 1e3, rtol=1e-3)  # a fit can fall below the threshold
    np.testing.assert_allclose(untouched, received - 1e3, rtol=1e-3)
    assert noticed(results, f"NS posted x {scale:.3g}.")
    assert method != "analytic" or scaled[0] == pytest.approx(3e5)


def test_a_bump_keeps_the_scale(tmp_path):
    tree = tree_of(tmp_path, share_book(volatility=0.25, **CSA, im="receive", im_received_today=3e5))
    market = tree.inputs.market
    doubled = replace(market, equities={"STOCK": replace(market.equities["STOCK"], spot=200.0)})
    bumped = tree.with_inputs(replace(tree.inputs, market=doubled))
    assert bumped.im.margins(paths_of(bumped, 1), bumped.groups[0], 0)[1, 0, 0] == pytest.approx(6e5)


def test_a_part_of_the_book_keeps_the_scales_of_its_own_sets(tmp_path):
    book = one_set_each({"A": SWAP, "B": SWAP}, **CSA, im="post")
    for terms, amount in zip(book["netting_sets"], (5e4, 9e4), strict=True):
        terms["im_posted_today"] = amount
    tree = tree_of(tmp_path, book)
    part = tree.with_inputs(tree.inputs.select_sets(np.array([1])))
    assert part.im.margins(paths_of(part, 1), part.groups[0], 0)[0, 0, 0] == pytest.approx(9e4)


def test_an_amount_that_cannot_be_met(tmp_path):
    book = share_book(volatility=0, **CSA, im="post", im_posted_today=1e5, im_received_today=1e5)
    assert noticed(load(tmp_path, **book), 'im_received_today has no effect where im is "post"')
    with pytest.raises(InputError, match="cannot scale the initial margin of NS"):
        run(tmp_path, book, metrics=["exposure"], simulation__paths=8)
