"""Early-exercise options by the layers' other methods, against their surfaces."""

from datetime import date

import numpy as np
import pytest

from tests.inputs.run_folder import SWAPTION
from tests.layers.books import CSA, MIXED, NOTIONAL, paths_of, quiet
from tests.layers.exercise.contracts import EXERCISABLES, ONE_FACTOR, book_of, branching, by_name, exercise_tree
from xvalib.estimators.means import mean_of
from xvalib.layers.engine.engine import Engine
from xvalib.layers.margin import NestedMargin, RegressedMargin, fit_margins
from xvalib.layers.mtm import NestedMtm
from xvalib.settings import Bank, Layers
from xvalib.simulation.resources import ComputeResources


def nested_gaps(tree, nodes, inner, index):
    """Return the nested values less those by the surfaces, and the latter."""
    (group,), block = tree.groups, paths_of(tree, nodes)
    exact = tree.analytic.value(block.blank(), group, index)
    return NestedMtm(branching(tree, inner)).value(block, group, index) - exact, exact


@pytest.mark.parametrize("extinguish", ["true", "false"])
def test_inner_paths_that_follow_the_rule_find_the_surfaces_value(tmp_path, extinguish):
    tree = exercise_tree(tmp_path, book_of(ONE_FACTOR | {"SWAP": MIXED["IBOR"]}), "1M", extinguish=extinguish)
    for index in tree.timeline.grid[[0, 6, 14, 25]].tolist():
        gaps, exact = nested_gaps(tree, 300, 32, index)
        for weighted in (gaps, gaps * np.sign(exact - np.median(exact, axis=1, keepdims=True))):
            mean, error = mean_of(weighted)
            assert (np.abs(mean) <= 4 * error + 1e-5 * NOTIONAL).all()


@pytest.mark.parametrize("extinguish", ["true", "false"])
def test_nested_longstaff_schwartz_sees_ahead_on_few_paths_and_converges_on_many(tmp_path, extinguish):
    trades = {name: EXERCISABLES[name] for name in ("BERMUDAN", "USD_CASH", "PUT", "BASKET")}
    tree = exercise_tree(tmp_path, book_of(trades), method="lsm", extinguish=extinguish)
    index = int(tree.timeline.grid[1])
    mean, error = mean_of(nested_gaps(tree, 2000, 8, index)[0] * np.sign(tree.analytic.npv())[:, None])
    assert (mean > 4 * error).all()
    gaps, exact = nested_gaps(tree, 40, 2048, index)
    assert (np.abs(gaps.mean(axis=1)) < 0.02 * np.abs(exact.mean(axis=1))).all()


def test_an_option_that_is_never_extinguished_is_worth_at_least_its_exercise(tmp_path):
    """So its discounted mean keeps today's value up to the first exercise date, and then falls."""
    tree = exercise_tree(tmp_path, book_of({"OPTION": EXERCISABLES["ON_THE_GRID"]}), extinguish="false")
    block, (group,) = paths_of(tree, 100_000), tree.groups
    values = [tree.scenarios.discount(block, n) * tree.mtm.value(block, group, n)[0] for n in tree.timeline.grid]
    means, errors = mean_of(np.array(values))
    assert (np.abs(means[1:3] - tree.analytic.npv()) < 4 * errors[1:3]).all()
    assert means[3] < means[2] - 8 * errors[2]
    last = exercise_tree(tmp_path, book_of({"OPTION": EXERCISABLES["ON_THE_GRID"] | {"exercise_dates": "2027-01-15"}}))
    assert (np.abs(means[3:5] - last.analytic.npv()) < 4 * errors[3:5]).all()
    assert not values[5].any()


def test_delta_gamma_margin_is_near_the_nested(tmp_path):
    """Away from the exercise dates, whose kink no parabola follows."""
    tree = exercise_tree(tmp_path, book_of(EXERCISABLES, **CSA, im="both", im_confidence=0.975))
    (group,), block = tree.groups, paths_of(tree, 24)
    nested = NestedMargin(branching(tree, 4000), True)
    for index in tree.timeline.grid[[0, 1, 3]].tolist():
        found, expected = tree.im.margins(block.blank(), group, index), nested.margins(block, group, index)
        assert expected.mean(axis=2).min() > 100
        for side in range(2):
            ratios = by_name(tree, found[side].sum(axis=1) / expected[side].sum(axis=1))
            assert ratios == pytest.approx(dict.fromkeys(ratios, 1.0), abs=0.05)
            gaps = np.abs(found[side] - expected[side]).sum(axis=1) / expected[side].sum(axis=1)
            assert gaps.max() < 0.08


def test_regressed_margin_is_the_swaps_where_it_was_entered_and_nothing_elsewhere(tmp_path):
    terms = {"exercise": "european", "exercise_dates": "2027-03-12", "start": date(2027, 3, 16)}
    tree = exercise_tree(tmp_path, book_of({"A": SWAPTION | terms}, **CSA, im="both", im_confidence=0.9), "1Y")
    engine = Engine(tree, ComputeResources(tree.backend, 1, 4 * 10**9), 100, Bank(), Layers())
    with engine.training_paths(10_000, quiet) as training:
        layer = RegressedMargin(tree, fit_margins(training, True, quiet))
    (group,), block, index = tree.groups, paths_of(tree, 500), int(tree.timeline.grid[3])
    entered = tree.analytic.value(block, group, index)[0] != 0
    fitted = layer.margins(block.blank(), group, index)[:, 0]
    exact = NestedMargin(branching(tree, 200), True).margins(block.blank(), group, index)[:, 0]
    assert 0.2 < entered.mean() < 0.8
    np.testing.assert_allclose(fitted[:, entered].mean(axis=1), exact[:, entered].mean(axis=1), rtol=0.06)
    assert fitted[:, ~entered].mean() < 0.03 * exact[:, entered].mean()
