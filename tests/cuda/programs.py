"""What the CUDA tests run. The simulator's part has a process of its own, since numba chooses it once, on import.

python -m tests.cuda.programs FOLDER [KEY=VALUE]...
"""

import json
import os
import sys
from pathlib import Path
from threading import Thread

import numpy as np

import flows
from tests.inputs.run_folder import load, write_run
from tests.layers.books import CSA, MIXED, one_set_each, paths_of
from tests.layers.credit.books import credit_bank
from tests.layers.exercise.contracts import EXERCISABLES, book_of
from tests.layers.paths.books import DIGITAL, TOUCH
from tests.layers.smile.surfaces import smiling
from tests.regulatory.capital import books as rated
from xvalib.estimators.regression import fitted_by_node
from xvalib.kernels import choice
from xvalib.kernels.rays import WORK_ROWS, ray_quantiles
from xvalib.layers.cva.joint_defaults import JointDefaults
from xvalib.layers.mtm import NestedMtm
from xvalib.layers.regulatory.capital import BankCapital
from xvalib.layers.regulatory.exposure import ExposureAtDefault
from xvalib.layers.revaluation.shocks import rays_of
from xvalib.layers.tree.branching import Branching
from xvalib.layers.tree.regressors import regressors
from xvalib.layers.tree.tree import Tree
from xvalib.sampling.streams import Stream
from xvalib.simulation.resources import ComputeResources


def tail_rows():
    """Return losses with many ties, none, heavy tails, and one value only."""
    rng = np.random.default_rng(1)
    return [
        rng.normal(size=97), rng.integers(3, size=97) * 1.0, np.full(97, 0.1), rng.standard_cauchy(97) ** 3,
        np.where(rng.random(97) < 0.9, -1 / 3, rng.exponential(size=97)), 1e15 + rng.integers(40, size=97) / 8,
    ]  # fmt: skip


def inner_problem():
    rng = np.random.default_rng(2)
    regressors = rng.normal(size=(4, 7, 30))
    regressors[1, 0], regressors[2, 1], regressors[:, 2] = 0.1, 3 * regressors[0, 1] + 1, 0.0
    return regressors, rng.normal(size=(7, 30)) + regressors[0]


def reductions(folder):
    backend = choice.make(choice.choose("cuda"))
    rows = backend.put(np.array(tail_rows()))
    return {
        "kth": {k: backend.get(backend.kth_largest(rows, k)).tolist() for k in (1, 3, 40, 97)},
        "few": backend.get(backend.kth_largest(backend.put(np.array([2.0, 5.0, 2.0])), 3)).tolist(),
        "moments": np.array(backend.moments(rows)).tolist(),
        "fitted": backend.get(fitted_by_node(*backend.put(inner_problem()), backend)).tolist(),
    }


def regulatory_capital(folder, device="cuda"):
    """Return the exposures at default and the bank's capital on a later date, on a few paths."""
    backend, trades = choice.make(choice.choose(device)), ("FORWARD", "INVERSE", "CROSS")
    tables = rated.book(A=(rated.MARGINED, *trades))
    tree = Tree(load(Path(folder) / "capital", "simulation.grid=9M", **tables), 1, backend)
    block, exposure = paths_of(tree, 3), ExposureAtDefault(tree)
    figures = exposure.figures(block, node := exposure.on_date(int(tree.timeline.grid[1])), with_parts=True)
    capital = BankCapital(tree, exposure, 0.08).on_block(block, node, figures)
    return [backend.get(each).ravel().tolist() for each in (figures, capital)]


def ray_margins(folder, device="cuda"):
    """Return the quantiles of some gains on a few short rays."""
    backend, rng, rays = choice.make(choice.choose(device)), np.random.default_rng(3), rays_of(2, (4, 4), 0.1, 6, 1)
    rest, gains = backend.put(rng.random((4, 3)) / 4), backend.put(rng.normal(size=(len(rays.points), 3)))
    knots, work, out = (backend.empty(rows, 3) for rows in (len(rays.points), WORK_ROWS, 2))
    backend.launch(ray_quantiles, 3, backend.put(rays), rest, gains, knots, work, out)
    return backend.get(out).tolist()


def exercisables(folder, device="cuda"):
    """Return the results of every way in which a layer values an early-exercise option, on a few paths."""
    backend, found = choice.make(choice.choose(device)), []
    trades = {name: EXERCISABLES[name] for name in ("BERMUDAN", "USD_CASH", "PUT")}
    cases = {
        "margined": (book_of(trades, **CSA | {"mpor_days": 30}, im="both"), []),
        "kept": (book_of({"BASKET": EXERCISABLES["BASKET"]}), ["extinguish=false", "method=lsm", "paths=256"]),
    }
    for case, (book, settings) in cases.items():
        inputs = load(Path(folder) / case, "simulation.grid=8M", *(f"early_exercise.{s}" for s in settings), **book)
        tree = Tree(inputs, 1, backend)
        block, (group,), index = paths_of(tree, 6), tree.groups, int(tree.timeline.grid[1])
        nested = NestedMtm(Branching(tree, ComputeResources(backend, 1, 10**9), range(12)))
        arrays = [tree.mtm.value(block, group, index), nested.value(block.blank(), group, index)]
        if group.mpor_days:
            arrays += [tree.analytic.unpaid(block, group, index), tree.analytic.cash_flows(block, group, 0, index)]
            arrays += [tree.im.margins(block, group, index), tree.exercisables.exercises.days(block)]
            arrays.append(regressors(tree, block, index))
        found += [backend.get(array).ravel().tolist() for array in arrays]
    return found


def smiles(folder, device="cuda"):
    """Return the states of outer and inner paths with local volatilities, and options' values and margins on them."""
    backend, trades = choice.make(choice.choose(device)), {name: MIXED[name] for name in ("EURUSD_PUT", "SHARE_PUT")}
    trades |= {"DIGITAL": DIGITAL, "TOUCH": TOUCH}
    tree = Tree(
        load(Path(folder), "simulation.grid=8M", **one_set_each(trades, **CSA, im="both") | smiling()), 1, backend
    )
    block, (group,), index = paths_of(tree, 6), tree.groups, int(tree.timeline.grid[1])
    inner = tree.branch(block, index, tree.timeline.last, (np.arange(6), np.zeros(6, np.int64)), Stream.MTM)
    arrays = inner.states, tree.mtm.value(block, group, index), tree.im.margins(block, group, index)
    return [backend.get(array).ravel().tolist() for array in arrays]


def credit(folder, device="cuda"):
    """Return CIR factors, defaults, CDS values and survival probabilities, on a few outer and inner paths."""
    backend, book = choice.make(choice.choose(device)), credit_bank()
    book["credit"] = [row | {"hazard_rate": 8 * row["hazard_rate"]} for row in book["credit"]]
    book["shocks"] = [row | {"hazard_rate": 8 * row["hazard_rate"]} for row in book["shocks"]]
    tree = Tree(load(Path(folder) / "credit", "simulation.grid=18M", **book), 1, backend)
    block, index = paths_of(tree, 8), int(tree.timeline.grid[1])
    nested, (unsecured, margined) = (
        NestedMtm(Branching(tree, ComputeResources(backend, 1, 10**9), range(2))),
        tree.groups,
    )
    arrays = [
        block.states,
        block.default_dates,
        tree.survivals.of(unsecured).survival_probability(block, 0, index),
    ]
    arrays += [tree.closeout.net_value(block, unsecured, index), tree.im.margins(block, margined, 0)]
    arrays += [nested.value(block.blank(), unsecured, index), JointDefaults(tree, unsecured).control(block, 0)]
    return [backend.get(array).ravel().tolist() for array in arrays]


def whole_tree(folder, *settings):
    from flows.cli import main

    options = [word for each in ("simulation.backend=cuda", *settings) for word in ("--set", each)]
    return main(["run", f"{folder}/run.toml", "--out", f"{folder}/cuda", *options])


def samplers(folder, backend="cuda"):
    """Compute each sampler's figures; and for rqmc, sensitivities along the paths."""
    from tests.layers.books import CSA, share_book
    from tests.risk.ladders import risk_of

    book = share_book(volatility=0.2, **CSA, im="both", im_confidence=0.6)
    settings = {"simulation.backend": backend, "simulation.paths": 8, "simulation.grid": "2Y"}
    run_file, found = write_run(Path(folder) / backend, **book), []
    for sampler in ("antithetic", "sobol", "direct"):
        overrides = settings | {"simulation.sampler": sampler, "metrics": ["cva"]}
        found.append(flows.run(run_file, overrides=overrides).xva["value"].to_pylist())
    results = risk_of(run_file, settings | {"simulation.sampler": "rqmc", "simulation.replications": 2})
    return [*found, results.tables["sensitivities"]["value"].to_pylist()]


def hasten_simulator():
    """Stop the simulator's polling loop from taking the interpreter's lock from the threads that it waits for."""
    from numba.cuda.simulator.kernel import BlockThread

    def is_alive(thread):
        if not thread.syncthreads_blocked:
            thread.join(2e-4)
        return Thread.is_alive(thread)

    BlockThread.is_alive = is_alive
    if hasattr(os, "sched_setaffinity"):  # one thread runs at a time, and passing the lock between cores is slow
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


if __name__ == "__main__":
    folder, *settings = sys.argv[1:]
    if choice.choose("cuda") == "cuda simulator":
        hasten_simulator()
    found = {"status": whole_tree(folder, *settings), "reductions": reductions(folder)}
    found["capital"] = regulatory_capital(folder)
    (Path(folder) / "found.json").write_text(json.dumps(found))
