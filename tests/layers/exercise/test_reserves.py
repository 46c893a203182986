"""The regressed reserves of a set in which some options have been exercised."""

from datetime import date

import numpy as np
import pytest

from benchmarks.early_exercise import bermudans
from tests.layers.books import MARKET, SMALL, figure, fitted, run, share_book
from tests.layers.exercise.contracts import branching
from xvalib.layers.cva.reserves import NestedReserves, RegressedReserves
from xvalib.sampling.streams import Stream, root_ids
from xvalib.settings import Bank


@pytest.mark.slow
def test_reserves_of_bought_and_sold_bermudans_against_inner_paths(tmp_path):
    """In three currencies. Regressors that do not see the exercises are 20 % off."""
    trades = [each | {"settlement": "physical"} for each in bermudans(["NS"], 10)]
    engine = fitted(tmp_path, MARKET | {"trades": trades}, Bank(), "1Y", 20_000)
    tree = engine.tree()
    block, (group,), index = tree.from_today(root_ids(Stream.CHECK, 0, 200)), tree.groups, int(tree.timeline.grid[9])
    nested = NestedReserves(branching(tree, 512), 0.0).parts(block.blank(), group, index)
    regressed = RegressedReserves(tree, 0.0, engine.fits.cva).parts(block, group, index)
    assert np.sqrt(((regressed - nested) ** 2).mean() / (nested**2).mean()) < 0.14


@pytest.mark.slow
@pytest.mark.parametrize(("exercise", "strike", "seed"), [("european", 400, 2), ("american", 600, 3)])
def test_an_option_far_from_the_money_leaves_capital_alone(tmp_path, exercise, strike, seed):
    book = share_book(volatility=0.25)
    forward = book["trades"][0] | {"maturity": date(2028, 7, 20)}
    call = forward | {"id": "CALL", "type": "equity_option", "option_type": "call", "exercise": exercise}
    call |= {"strike": strike, "maturity": date(2027, 1 if strike == 400 else 4, 20)}
    settings = SMALL | {"metrics": ["ec"], "simulation__seed": seed, "early_exercise__american_steps": 10}
    alone, both = (run(tmp_path, book | {"trades": [forward, *more]}, **settings) for more in ([], [call]))
    assert figure(both, "ec") == pytest.approx(figure(alone, "ec"), rel=0.05)
