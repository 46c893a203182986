"""Capital's default method: its levels, its error bars, and the capital that it gives each node."""

import numpy as np
import pytest
from scipy.stats import norm

from tests.inputs.run_folder import write_run
from tests.layers.books import mixed_bank, run
from xvalib.inputs.run_file.reader import read_settings
from xvalib.layers.capital.kva import CapitalNodes, node_batches
from xvalib.layers.capital.nested import NodeCapital, level_weights
from xvalib.layers.capital.nodes import capital_by_node
from xvalib.layers.capital.windows import node_spans
from xvalib.layers.engine.levels import Levels, capital_levels
from xvalib.settings import LayerSettings


@pytest.mark.parametrize(
    ("given", "method"),
    [
        ([], "multilevel"),
        (["method=auto", "today_paths=4096"], "multilevel"),
        (["outer_paths=64"], "nested"),
        (["method=auto", "inner_paths=1280"], "nested"),
        (["method=nested"], "nested"),
        (["method=multilevel", "outer_paths=64"], "multilevel"),
    ],
)
def test_counts_with_no_method_mean_plain_nesting(tmp_path, given, method):
    assert read_settings(write_run(tmp_path), [f"layers.ec.{each}" for each in given]).layers.ec.method == method


@pytest.mark.parametrize(("inner", "confidence", "least"), [(2048, 0.975, 128), (1280, 0.975, 160), (4096, 0.99, 512)])
def test_the_first_level_keeps_a_few_paths_in_its_tail(inner, confidence, least):
    levels = capital_levels(LayerSettings("multilevel", inner, 80), confidence, 79)
    counts = levels.inner_paths(slice(0, 80))
    assert (counts[0], counts[-1], counts.sum()) == (inner, least, levels.paths)
    assert [(counts >= least << level).sum() for level in range(len(levels.sizes))] == list(levels.sizes)
    assert levels.paths < 80 * inner / 5


def test_spans_cover_the_nodes_and_are_shorter_in_a_large_book():
    inner = np.array([200_000, 2048, *[8] * 30_000])
    for sets in (1, 5000):
        spans = node_spans(inner, sets)
        assert np.array_equal(np.concatenate([np.arange(len(inner))[span] for span in spans]), range(len(inner)))
        assert max(span.stop - span.start for span in spans) * sets * 8 < 20e6
    assert len(node_spans(inner, 1)) < 6


def shortfall(losses, confidence):
    in_tail = np.clip((1 - confidence) * len(losses) - np.arange(len(losses)), 0, 1)
    return max(in_tail @ np.sort(losses)[::-1] / in_tail.sum(), 0)


@pytest.mark.parametrize("nodes", [slice(0, 12), slice(1, 4), slice(7, 9)])
def test_the_weights_give_the_telescoping_sum(nodes):
    """Some samples have no capital, and some have ties at the edge of the tail."""
    levels = Levels(12, (12, 5, 2))
    inner = levels.inner_paths(nodes)
    losses = np.random.default_rng(1).normal(-1, 1, inner.sum()).round(1)
    weights, own = level_weights(levels, inner, losses, 0.8)
    for paths in np.split(np.arange(len(losses)), inner.cumsum()[:-1]):
        sizes = [size for size in (12, 24, 48) if size <= len(paths)]
        means = [np.mean([shortfall(each, 0.8) for each in losses[paths].reshape(-1, size)]) for size in sizes]
        score = means[0] + np.diff(means) @ [12 / 5, 12 / 2][: len(means) - 1]
        assert (weights[paths] @ losses[paths], own[paths] @ losses[paths]) == pytest.approx((score, means[-1]))


def test_the_error_bar_covers_the_finest_levels_capital():
    """Losses are normal, with a scale that differs by node. The first level alone would fail."""
    rng, levels, found = np.random.default_rng(2), capital_levels(LayerSettings("multilevel", 2048, 80), 0.975, 79), []
    inner = levels.inner_paths(slice(0, 80))
    for _ in range(400):
        losses = np.repeat(rng.lognormal(-0.08, 0.4, 80), inner) * rng.normal(size=levels.paths)
        scores = np.add.reduceat(level_weights(levels, inner, losses, 0.975)[0] * losses, inner.cumsum() - inner)[None]
        nodes = CapitalNodes(0, np.arange(3), np.zeros(1, int), *[scores] * 3, np.ones((1, 80)), 1, np.zeros(0))
        found.append(nodes.weighted(scores, np.ones(1)))
    values, errors = np.transpose(found)
    assert values.mean() == pytest.approx(norm.pdf(norm.ppf(0.975)) / 0.025, abs=4 * values.std() / 20)
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(values.std(), rel=0.15)


@pytest.mark.parametrize("explained", [0.0, 1.0])
def test_the_capital_at_the_nodes_has_the_spread_of_the_true_one(explained):
    """The risk profile may tell a node's capital, or nothing at all. Noise would double the variance."""
    rng, ones = np.random.default_rng(3), np.ones(4000)
    true = rng.uniform(6, 14, 4000)
    own = 0.9 * (true + rng.normal(0, true.std(), 4000))
    profiles = np.array([ones, ones, ones, explained * true])
    date = NodeCapital(ones, profiles, true, own, 0.81 * true.var() * ones, 0 * ones, ones)
    levels = capital_by_node(date, "multilevel")[1]
    assert (levels.mean(), levels.std()) == pytest.approx((true.mean(), true.std()), rel=0.05)
    assert np.array_equal(capital_by_node(date, "nested")[1], own)


def test_the_errors_of_the_shares_allow_for_shared_paths_and_unequal_batches():
    rng, first_paths, batches, found = np.random.default_rng(4), np.arange(12) % 6 * 10, node_batches(10, 2), []
    for _ in range(1000):
        own = 3 + rng.normal(size=(2, 60))[:, first_paths[:, None] + np.arange(10)].transpose(1, 0, 2)
        own[:, 1] += 1000  # so that scaling to the whole moves the first share no further
        parts, scores = own @ np.equal.outer(batches, range(2)), own.sum(axis=1)
        nodes = CapitalNodes(0, 90 * np.arange(14), first_paths, *[scores] * 3, np.ones((12, 10)), 1, parts)
        found.append(np.array(nodes.kva_shares(0.1).estimates())[:, 0])
    values, errors = np.transpose(found)
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(values.std(), rel=0.08)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["multilevel", "regression"])
def test_threads_blocks_and_shards_change_no_figure_of_capital(tmp_path, monkeypatch, method):
    book, found = mixed_bank(), []
    book["trades"] = [trade for trade in book["trades"] if trade["id"].endswith(("IBOR_STUB", "FX_CALL"))]
    for threads, limit, seconds in ((1, "4GB", 10), (2, "20MB", 0.001)):
        monkeypatch.setenv("XVA_HOME", str(tmp_path / limit))
        results = run(
            tmp_path, book, metrics=["ec", "kva"], simulation__grid="1Y", simulation__paths=200,
            layers__ec={"method": method, "outer_paths": 48, "inner_paths": 256, "today_paths": 8000},
            bank__ec_confidence=0.8, simulation__threads=threads, simulation__memory_limit=limit,
            simulation__shard_seconds=seconds,
        )  # fmt: skip
        found.append((results.xva, results.profiles, results.errors))
    assert found[0] == found[1]
