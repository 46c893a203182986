"""A book whose names each have a CIR intensity: its plans grow in proportion, and its correlations are checked."""

import numpy as np
import pytest

from benchmarks.names import write_names
from tests.inputs.run_folder import TABLES, load, only_problem, read_inputs, read_settings
from tests.layers.books import paths_of
from tests.layers.credit.books import cir, name, shock
from xvalib import limits
from xvalib.kernels.backend import Backend
from xvalib.layers.tree.regressors import regressors_used
from xvalib.layers.tree.tree import Tree
from xvalib.sampling.streams import Stream

IMPLIED = "conventions.unlisted_correlations=implied"


def numbers_in(value, seen):
    """Return the size of all the arrays that an object keeps."""
    if id(value) in seen or isinstance(value, type):
        return 0
    seen[id(value)] = value
    if isinstance(value, np.ndarray):
        return value.size
    if isinstance(value, dict):
        return sum(numbers_in(each, seen) for each in value.values())
    parts = value if isinstance(value, tuple | list) else [vars(value)] if hasattr(value, "__dict__") else []
    return sum(numbers_in(each, seen) for each in parts)


def planned(folder, names):
    """Return the numbers in the plans of the model, the paths, the defaults and survival, and those of one path."""
    overrides = ["simulation.grid=2Y"]
    tree = Tree(read_inputs(read_settings(write_names(folder, names, 8), overrides).sources), 1, Backend())
    block, (group,), (start, end) = paths_of(tree, 2), tree.groups, tree.timeline.grid[1:3].tolist()
    tree.branch(block, start, end, (np.arange(2), np.arange(2)), Stream.CAPITAL)
    for party in ("client", "bank alone"):
        tree.survivals.of(group, party).tilt(block, start, end, end)
    tree.survivals.risk(block, group, start, (365,) * names)
    tree.scenarios.drivers(block, start)
    kept = tree.inputs.dynamics, tree.scenarios, tree.defaults, tree.survivals, regressors_used(tree, group, start)
    return np.array(
        [numbers_in((*kept, tree.analytic.last_payments), {id(tree.inputs.book): None}), tree.scenarios.rows]
    )


@pytest.mark.slow
def test_plans_grow_in_proportion_to_the_names(tmp_path):
    few, more, most = (planned(tmp_path / str(names), names) for names in (160, 320, 480))
    assert (most - 2 * more + few < 160).all()  # one table of names by names would give 51,200


def followers(count, correlation, *pairs):
    """Return tables in which that many names, of which the first is the client, follow the short rate."""
    names = ["ALPHA", *(f"N{n:04}" for n in range(1, count))]
    links = [*(("EUR", each, correlation) for each in names), *pairs]
    return {
        "credit": [name(each, 0.02) for each in names],
        "model": [*TABLES["model"], *(cir(each, 0.5, 0.01, 0.05, 0.01) for each in names)],
        "correlations": [{"factor1": a, "factor2": b, "correlation": value} for a, b, value in links],
    }


def test_names_that_follow_one_rate_need_implied_correlations(tmp_path):
    tables = followers(300, 0.3)
    cause = only_problem(tmp_path, **tables).cause
    assert 'unlisted_correlations = "implied"' in cause
    assert cause.count("N0") + cause.count("ALPHA") == 12  # as 11 times 0.09 is below one
    assert load(tmp_path, IMPLIED, **tables).dynamics.correlations([0, 1])[0, 1] == pytest.approx(0.3)
    assert load(tmp_path, **followers(300, 0.05)).dynamics.correlations([0, 1])[0, 1] == pytest.approx(0.05)


@pytest.mark.slow
def test_implied_correlations_that_cannot_hold_name_their_rows(tmp_path):
    problem = only_problem(tmp_path, IMPLIED, **followers(300, 0.8, ("N0007", "N0200", 0.1)))
    assert "EUR, N0007, N0200 (rows 9, 202, 302; implied" in problem.cause


def test_factors_behind_one_name_may_not_be_correlated_through_the_market(tmp_path):
    def tables(*pairs):
        given = followers(1, 0.3, ("EUR", "CRISIS", 0.5), *pairs)
        given["model"].append(cir("CRISIS", 0.5, 0.002, 0.02, 0.002))
        return given | {"shocks": [shock("CRISIS", "ALPHA", 0.004)]}

    assert "implied correlation of 0.15" in only_problem(tmp_path, IMPLIED, **tables()).cause
    assert load(tmp_path, IMPLIED, **tables(("ALPHA", "CRISIS", 0))).dynamics.correlations([1, 2])[0, 1] == 0


def test_too_dense_a_table_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "CORRELATED_FACTORS", 10)
    tables = followers(12, 0.1)
    tables["netting_sets"] = [each | {"counterparty": "N0011"} for each in TABLES["netting_sets"]]
    assert "12 factors that are all tied to each other" in only_problem(tmp_path, **tables).cause
    assert len(load(tmp_path, IMPLIED, **tables).dynamics.factors) == 2
