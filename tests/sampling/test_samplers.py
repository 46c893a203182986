"""Each sampler's figures and error bars, against Black's formula and against pseudo-random paths."""

import numpy as np
import pytest
from scipy import stats

from flows.cli import main
from tests.inputs.run_folder import AMERICAN, CDS, SWAP, TABLES, load, write_run
from tests.layers.books import CSA, MIXED, figure, mixed_bank, one_set_each, run, share_book
from tests.risk.ladders import black_cva
from xvalib.errors import InputError
from xvalib.kernels.backend import Backend
from xvalib.layers.cva.scopes import Scopes
from xvalib.layers.cva.today import value_today
from xvalib.layers.tree.outer import OuterPaths
from xvalib.layers.tree.tree import Tree
from xvalib.sampling.scheme import SamplingScheme
from xvalib.sampling.streams import Stream, root_ids
from xvalib.settings import Bank
from xvalib.simulation.resources import ComputeResources

SAMPLERS = ("antithetic", "sobol", "rqmc", "direct")
LINEAR = {"metrics": ["exposure", "cva", "dva", "mva"], "simulation__grid": "1Y"}


@pytest.mark.slow
@pytest.mark.parametrize(("sampler", "paths"), [("antithetic", 1001), ("rqmc", 1001), ("direct", 512)])
def test_intervals_cover_the_closed_form(tmp_path, sampler, paths):
    inputs, scheme, seeds = (
        load(tmp_path, "simulation.grid=1Y", **share_book(volatility=0.2)),
        SamplingScheme(sampler, paths),
        80,
    )
    found = []
    for seed in range(seeds):
        outer = OuterPaths(Tree(inputs, seed, Backend(), scheme), ComputeResources(Backend(), 1, 10**9), paths)
        (folder := tmp_path / str(seed)).mkdir()
        outer.write_scenarios(folder, lambda *_: None)
        outer = OuterPaths(outer.tree, outer.resources, paths, [folder])
        by_path = value_today(outer, Scopes(inputs.netting_sets), Bank(), False, lambda *_: None).by_path["cva"]
        found.append(scheme.mean(by_path[0]))
    values, errors = np.array(found).T
    misses = values - black_cva(inputs.grid, volatility=0.2)
    assert (np.abs(misses) < scheme.reach * errors).sum() >= stats.binom.ppf(0.002, seeds, 0.95)
    assert abs(misses.mean()) < 3.5 * values.std() / np.sqrt(seeds)
    assert np.sqrt((errors**2).mean()) == pytest.approx(values.std(), rel=0.3)


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_states_have_the_covariances_of_the_model(tmp_path, sampler):
    tree = Tree(
        load(tmp_path, "simulation.grid=1Y", **one_set_each(**CSA)), 2, Backend(), SamplingScheme(sampler, 2**15)
    )
    ids, last, path_covariance = root_ids(Stream.OUTER, 0, 2**15), tree.timeline.last, tree.scenarios.path_covariance
    block = tree.scenarios.straight_to(ids, 2, last) if sampler == "direct" else tree.scenarios.from_today(ids)
    states = block.states.reshape(-1, block.width, 2**15)
    for found, expected in zip(states[-3:], path_covariance.covariances[-3:], strict=True):
        scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
        assert np.abs((found @ found.T / 2**15 - expected) / scale).max() < (0.08 if sampler == "antithetic" else 0.02)


def without_minimums():
    book = mixed_bank()
    book["netting_sets"][1] |= {"mta_receive": 0, "mta_post": 0}
    return book


@pytest.mark.slow
@pytest.mark.parametrize("sampler", SAMPLERS)
def test_a_mixed_bank_agrees_with_pseudo_random_paths(tmp_path, sampler):
    expected = run(tmp_path, without_minimums(), **LINEAR, simulation__paths=20_000)
    found = run(tmp_path, without_minimums(), **LINEAR, simulation__paths=4096, simulation__sampler=sampler)
    for metric in ("cva", "dva", "mva"):
        for name in ("OPEN", "SLOW", "MARGINED"):
            (ours, error), (theirs, noise) = (figure(each, metric, "netting_set", name) for each in (found, expected))
            assert abs(ours - theirs) <= 4 * np.hypot(error or 2.2 * noise, noise), (metric, name)
    for table, columns in ((found.xva, ("std_error", "ci_low", "ci_high")), (found.profiles, ("std_error",))):
        assert {table[column].null_count for column in columns} == {len(table) * (sampler == "sobol")}


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_threads_and_blocks_change_nothing(tmp_path, monkeypatch, sampler):
    found = []
    for threads, block in ((1, 10**6), (3, 1)):
        monkeypatch.setenv("XVA_HOME", str(tmp_path / f"store{threads}"))
        monkeypatch.setattr(Backend, "best_block", lambda *_, block=block: block)
        settings = {"simulation__paths": 203, "simulation__sampler": sampler, "simulation__replications": 5}
        book = one_set_each({"IBOR": MIXED["IBOR"]}, **CSA)
        found.append(run(tmp_path, book, **LINEAR, **settings, simulation__threads=threads))
    assert found[0].xva == found[1].xva and found[0].profiles == found[1].profiles


@pytest.mark.slow
@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.parametrize("paths", [2, 3, 17])
def test_a_certain_market_is_exact_on_any_few_paths(tmp_path, sampler, paths):
    settings = {"simulation__paths": paths, "simulation__sampler": sampler}
    value, error = figure(run(tmp_path, share_book(volatility=1e-9), **LINEAR, **settings), "cva")
    grid = load(tmp_path, "simulation.grid=1Y", **share_book(volatility=1e-9)).grid
    assert value == pytest.approx(black_cva(grid, volatility=1e-9), rel=1e-6)
    assert (error is None) == (sampler == "sobol" or (sampler, paths) == ("antithetic", 2))


CIR = {"factor": "ALPHA", "volatility": 0.1, "mean_reversion": 0.5, "long_run_mean": 0.01, "initial_value": 0.01}


@pytest.mark.parametrize(
    ("tables", "keys", "words"),
    [
        ({}, ["metrics=cva,fva", "bank.funding_spread=0.01"], "follow whole paths: fva"),
        ({}, ["layers.mtm.method=regression"], "fitted on whole paths: mtm"),
        ({"netting_sets": [TABLES["netting_sets"][0] | CSA | {"mta_post": 1}]}, [], "minimum transfer amount: NS"),
        ({"trades": [SWAP, AMERICAN, CDS]}, [], "an exercise, a default or a fixing: AME, CDS"),
        ({"model": [*TABLES["model"], CIR]}, [], "these intensities: ALPHA"),
    ],
)
@pytest.mark.parametrize("command", ["run", "check"])
def test_direct_is_refused_with_the_reason(tmp_path, capsys, command, tables, keys, words):
    options = [f"--set={key}" for key in ("simulation.sampler=direct", "metrics=cva", *keys)]
    assert main([command, str(write_run(tmp_path, **tables)), *options]) == 2
    assert words in capsys.readouterr().err


def test_one_replication_is_refused(tmp_path):
    with pytest.raises(InputError, match="replications"):
        load(tmp_path, "simulation.replications=1")
