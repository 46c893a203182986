"""CDS values, cash flows and margin."""

import random
from datetime import date, timedelta
from itertools import pairwise

import numpy as np
import pytest
import QuantLib as ql

from tests.inputs.run_folder import AS_OF, TABLES
from tests.layers.books import CSA, NOTIONAL, paths_of, profile, run, tree_of
from tests.layers.credit.books import (
    FAST,
    SLOW,
    cds,
    certain_market,
    cir_survival,
    is_about,
    level_and_integral,
    name,
    swaps_apart,
)
from tests.layers.textbook import Textbook
from tests.market import quantlib_twin as twin
from xvalib.kernels.credit import NEVER
from xvalib.layers.margin import NestedMargin, clean_gain
from xvalib.layers.mtm import NestedMtm
from xvalib.layers.tree.branching import Branching
from xvalib.market.dates import add_months
from xvalib.sampling.streams import Stream
from xvalib.simulation.resources import ComputeResources

LOADINGS = {"BETA": [(FAST, 2), (SLOW, 0.5)], "GAMMA": [(SLOW, 1)], "DELTA": []}


def branching(tree, inner):
    return Branching(tree, ComputeResources(tree.backend, 1, 10**9), range(inner))


def test_values_today_are_quantlibs(tmp_path):
    rng, trades = random.Random(1), []
    for n in range(12):
        start = AS_OF + timedelta(rng.randint(-300, 100))
        terms = {"start": start, "maturity": add_months(start, rng.choice([12, 31, 120])), "roll": "unadjusted"}
        trades.append(cds(f"C{n:02}", "BETA", fixed_rate=rng.choice([0.01, 0.05]), **terms))
    credit = [name("ALPHA", 0.02), *(name("BETA", h, "FAST") | {"tenor": t} for t, h in (("1Y", 0.04), ("4Y", 0.09)))]
    tree = tree_of(tmp_path, {"trades": trades, "credit": credit, "model": [*TABLES["model"], FAST]}, "1Y")
    with twin.evaluation_date(AS_OF):
        dates, survival = twin.pillars(AS_OF, tree.inputs.credit.references["BETA"].survival)
        hazards = ql.HazardRateCurve(dates, [0.04, 0.04, 0.09], ql.Actual365Fixed())
        hazards.enableExtrapolation()
        assert hazards.survivalProbability(dates[-1]) == pytest.approx(survival[-1])
        discount = twin.discount_curve(AS_OF, tree.inputs.market.discount_curve("EUR"))
        engine = ql.IntegralCdsEngine(ql.Period("1D"), ql.DefaultProbabilityTermStructureHandle(hazards), 0.4, discount)
        for trade, found in zip(trades, tree.analytic.npv(), strict=True):
            schedule = twin.schedule(trade["start"], trade["maturity"], 3, "TARGET", "unadjusted")
            swap = ql.CreditDefaultSwap(
                ql.Protection.Buyer, NOTIONAL, trade["fixed_rate"], schedule, ql.Unadjusted, ql.Actual360()
            )
            swap.setPricingEngine(engine)
            # QuantLib puts a default at the end of its day, which is worth up to a fifth of a basis point.
            assert found == pytest.approx(swap.NPV(), abs=2e-5 * NOTIONAL)


def daily_sum(tree, block, index, swap):
    """Value a CDS as a sum over the days left, with the textbook's zero bonds and survival probabilities."""
    day, obligor = int(tree.timeline.days[index]), tree.inputs.credit.references[swap.name]
    textbook, days = Textbook(tree, block), np.arange(day, max(swap.last_day(), day) + 1)
    read, textbook.state = textbook.state, lambda factor, _, part=0: read(factor, index, part)  # not daily paths
    survival = (obligor.survival.at(days) / obligor.survival.at(day))[:, None]
    for factor, loading in LOADINGS[swap.name]:
        level = level_and_integral(tree, block, index, [FAST, SLOW].index(factor))[0]
        usual = cir_survival(factor, days[:, None] / 365, loading=loading)
        survival = survival * usual[0] / usual * cir_survival(factor, (days[:, None] - day) / 365, level, loading)
    bonds = textbook.bond(swap.currency, day, days[:, None])
    midday, on_default = days[1:] - 0.5, np.zeros(len(days) - 1)
    on_default[(midday > swap.starts[0]) & (midday < swap.ends[-1])] = 1 - obligor.recovery
    value = np.zeros(block.size)
    for start, end, payment, premium in zip(swap.starts, swap.ends, swap.payments, swap.premiums, strict=True):
        if payment > day:
            on_default -= premium * np.clip((midday - start) / (end - start), 0, 1) * (midday < payment)
            value -= premium * bonds[payment - day] * survival[payment - day]
    value += on_default @ (np.sqrt(bonds[1:] * bonds[:-1]) * -np.diff(survival, axis=0))
    alive = block.default_dates[tree.defaults.names.index(swap.name)] > index
    return swap.notional * value * textbook.spot(swap.currency, day) * alive


def test_later_values_are_the_daily_sums(tmp_path):
    book = swaps_apart()
    book["trades"][0]["maturity"] = date(2046, 2, 3)
    tree = tree_of(tmp_path, book, "1Y")
    block = paths_of(tree, 100)
    for index in tree.timeline.grid[[0, 1, 2, 3, 12, 20]].tolist():
        expected = [daily_sum(tree, block, index, swap) for swap in tree.inputs.book.cds]
        np.testing.assert_allclose(tree.analytic.value(block, tree.groups[0], index), expected, atol=1e-6 * NOTIONAL)


@pytest.mark.parametrize("grid", ["3M", "1Y"])
def test_value_and_flows_are_a_martingale(tmp_path, grid):
    tree = tree_of(tmp_path, swaps_apart(**CSA), grid)
    (group,), block, dates = tree.groups, paths_of(tree, 40_000), tree.timeline.grid.tolist()

    def held(index):
        return tree.scenarios.discount(block, index) * tree.analytic.value(block, group, index)

    for start, end in ((0, dates[1]), (dates[1], dates[3]), (dates[2], dates[-1])):
        closeouts = [date for date in dates if start <= date <= end]
        flows = sum(tree.analytic.cash_flows(block, group, *step) for step in pairwise(closeouts))
        gains = held(end) + flows - (before := held(start))
        assert is_about(gains, 0)
        assert is_about(gains * (before > np.median(before, axis=1, keepdims=True)), 0)


@pytest.mark.parametrize("grid", ["3M", "1Y"])
def test_nested_values_are_the_analytic_ones(tmp_path, grid):
    """C is on a risky name with no factor, and ends within a step: little but the rates is left to sample."""
    tree = tree_of(tmp_path, swaps_apart(), grid)
    (group,), block = tree.groups, paths_of(tree, 500)
    for index in tree.timeline.grid[:2].tolist():
        exact = tree.analytic.value(block.blank(), group, index)
        gaps = NestedMtm(branching(tree, 64)).value(block, group, index) - exact
        assert not gaps[exact == 0].any()
        for side in (exact, tree.scenarios.drivers(block, index)[:1]):
            assert is_about(gaps * np.sign(side - np.median(side, axis=1, keepdims=True)), 0, 1e-5 * NOTIONAL)
        assert is_about(gaps, 0, 1e-5 * NOTIONAL)


def test_regressed_values_give_the_analytic_exposure(tmp_path):
    settings = {"metrics": ["exposure"], "simulation__paths": 1000, "simulation__grid": "1Y"}
    exact = run(tmp_path, swaps_apart(), **settings)
    fitted = run(tmp_path, swaps_apart(), layers__mtm={"method": "regression", "outer_paths": 60_000}, **settings)
    for netting_set in "ABCD":
        expected, found = (profile(each, "epe", "netting_set", netting_set)[1] for each in (exact, fitted))
        # A default moves a flow by 0.6 of the notional, so the fit's own error is about 0.6 * sqrt(0.2 / 60,000).
        np.testing.assert_allclose(found, expected, atol=4e-3 * NOTIONAL)


def test_delta_gamma_margin_is_the_quantile_of_the_markets_moves(tmp_path):
    """The formula sees neither a name's default nor the carry that pays for it, and takes the factors as normal."""
    tree = tree_of(tmp_path, swaps_apart(**CSA, im="both", im_confidence=0.9), "1Y")
    (group,), block, paths = tree.groups, paths_of(tree, 40), np.arange(20_000)
    for index in tree.timeline.grid[:2].tolist():
        levels = [level_and_integral(tree, block, index, n)[0] for n in (0, 1)]
        node = np.flatnonzero((np.min(levels, axis=0) > 0.015) & (block.default_dates > index).all(axis=0))[0]
        inner = tree.branch(block, index, tree.timeline.ahead(index, 14), (0 * paths + node, paths), Stream.MARGIN)
        gains = clean_gain(tree, inner, group, index)[:, (inner.default_dates == NEVER).all(axis=0)]
        expected = np.abs(np.quantile(gains - gains.mean(axis=1, keepdims=True), [0.1, 0.9], axis=1))
        found = tree.delta_gamma.margins(block, group, index)[..., node]
        np.testing.assert_allclose(found, expected, rtol=0.1)


def test_nested_margin_holds_the_jump_to_default(tmp_path):
    """The name defaults within the margin period more often than the tail, which is then its protection payment."""
    book = certain_market([cds("A", "BETA", fixed_rate=0)], [name("ALPHA", 0.02), name("BETA", 0.8)])
    book["netting_sets"] = [book["netting_sets"][0] | CSA | {"im": "both", "im_confidence": 0.99}]
    tree = tree_of(tmp_path, book, "1Y")
    margins = NestedMargin(branching(tree, 2000), True).margins(paths_of(tree, 1), tree.groups[0], 0)
    left, later = 0.6 * NOTIONAL * np.exp(-0.8 * np.array([1070, 1056]) / 365)
    assert margins.ravel() == pytest.approx([later - left, left], rel=1e-6)
