"""The regressed reserves of a set in which some options have been exercised."""

import numpy as np
import pytest

from benchmarks.early_exercise import bermudans
from tests.layers.books import MARKET, fitted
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
