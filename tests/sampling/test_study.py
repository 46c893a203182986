"""The study of the samplers: its payoffs against whole revaluations, and its fit against known rates."""

import json
from functools import partial

import numpy as np
import pytest

from flows.cli import main
from xvalib.kernels.backend import Backend
from xvalib.layers.tree.tree import Tree
from xvalib.models.factors import FactorKind
from xvalib.sampling.scheme import SamplingScheme
from xvalib.sampling.streams import Stream, root_ids
from xvalib.studies import convergence as equivalents
from xvalib.studies.convergence import SPREADS, Payoffs, paper_book, with_higher_rates, with_scaled_volatilities


def plain_cva(inputs, spread, paths):
    tree = Tree(inputs, 1, Backend())
    block, total = tree.scenarios.from_today(root_ids(Stream.OUTER, 0, paths)), 0.0
    for index, probability in zip(tree.timeline.grid[1:], -np.diff(np.exp(-0.015 * inputs.grid / 365)), strict=True):
        swaps, annuities = tree.analytic.value(block, tree.groups[0], index).reshape(-1, 2, paths).sum(axis=0)
        exposure = np.maximum(swaps + spread * annuities, 0)
        total += 0.6 * probability * np.mean(tree.scenarios.discount(block, index) * exposure)
    return total


def test_payoffs_add_up_to_whole_revaluations():
    inputs, found = paper_book(3), Payoffs(3, 1).sample(SamplingScheme("mc", 2000))[SPREADS.index(100)].mean(axis=-1)
    assert Tree(inputs, 1, Backend()).analytic.npv()[::2] == pytest.approx(0, abs=1e-9)
    assert found[0] == pytest.approx(plain_cva(inputs, 0.01, 2000))
    for moved, parts in (
        (with_higher_rates(inputs, 1e-4), found[2:5]),
        (with_scaled_volatilities(inputs, FactorKind.RATE, 1.01), found[7:10]),
        (with_scaled_volatilities(inputs, FactorKind.FX, 1.01), found[10:]),
    ):
        assert parts.sum() == pytest.approx(plain_cva(moved, 0.01, 2000) - found[0], rel=0.02)


def test_independent_draws_converge_at_one_half():
    samples, sizes = np.random.default_rng(1).normal(scale=3.0, size=400 * 256), (4, 32, 256)
    errors = np.array([equivalents.trial_errors(samples, size) for size in sizes])
    assert equivalents.convergence_rate(np.array(3.0), sizes, errors) == pytest.approx(0.5, abs=0.015)


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(equivalents, "measure", partial(equivalents.measure, books=(1,)))
    assert main(["samplers", "--out", str(tmp_path), "--trials=4", "--json"]) == 0
    rows = json.loads(capsys.readouterr().out)["results"]
    paths = {row["sampler"]: row["equivalent_paths"] for row in rows if (row["spread_bp"], row["figure"]) == (0, "cva")}
    assert paths["direct"] < paths["sobol"] < paths["rqmc"] < paths["antithetic"] < 10_000
    assert "<figure" in (tmp_path / "samplers.html").read_text(encoding="utf-8")
    assert main(["samplers", "--out", str(tmp_path), "--trials=1"]) == 2
