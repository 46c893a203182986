"""The CUDA back end gives the CPU's numbers: in numba's simulator, on a stand-in, and on a device if there is one."""

import json
import os
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pyarrow.parquet as pq
import pytest

import flows
from benchmarks.cuda_counts import standing_in
from tests.cuda.programs import (
    credit,
    exercisables,
    inner_problem,
    ray_margins,
    regulatory_capital,
    samplers,
    smiles,
    tail_rows,
)
from tests.cuda.tiny import nearly, write_tiny
from xvalib import examples
from xvalib.estimators.regression import fitted_by_node
from xvalib.kernels import choice
from xvalib.kernels.backend import Backend
from xvalib.kernels.queued.stand_in import StandIn

needs_device = pytest.mark.skipif(choice.choose("auto") != "cuda", reason="no NVIDIA device, or no cuda extra")
SIMULATED = [
    pytest.param(True, marks=pytest.mark.slow),
    pytest.param(False, marks=[pytest.mark.slow, needs_device]),
]
FEW_PATHS = {"simulation.paths": 12, "layers.ec.outer_paths": 2, "layers.ec.today_paths": 50}


@pytest.fixture(params=SIMULATED, ids=["stand-in", "device"])
def kernels_on_cuda(request):
    """Return a context in which the back end "cuda" runs."""
    return standing_in(StandIn(backward=True)) if request.param else nullcontext()


@pytest.fixture(scope="module", params=SIMULATED, ids=["simulator", "device"])
def on_cuda(request, tmp_path_factory):
    """Run `programs` in a process with an empty store. Return its folder, and each result by its name."""
    folder = write_tiny(tmp_path_factory.mktemp("tiny")).parent
    environment = os.environ | {"NUMBA_ENABLE_CUDASIM": str(int(request.param)), "XVA_HOME": str(folder / "store")}
    command = [sys.executable, "-m", "tests.cuda.programs", str(folder), *(f"{k}={v}" for k, v in FEW_PATHS.items())]
    done = subprocess.run(command, env=environment, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return SimpleNamespace(folder=folder, **json.loads((folder / "found.json").read_text()))


def assert_same_results(first, second):
    for name in ("xva", "profiles", "npv"):
        ours, theirs = (pq.read_table(out / f"{name}.parquet").to_pylist() for out in (first, second))
        assert ours == [nearly(row) for row in theirs]
    ours, theirs = (json.loads((out / "manifest.json").read_text()) for out in (first, second))
    assert ours["martingale"] == nearly(theirs["martingale"])
    for stage in ours["stages"][1:]:
        assert stage["state"] == "computed"
        assert "CUDA" in stage["method"]


def test_the_whole_tree(on_cuda):
    folder = on_cuda.folder
    assert on_cuda.status == 0
    flows.run(folder / "run.toml", out=folder / "cpu", overrides=FEW_PATHS | {"simulation.backend": "cpu"})
    assert_same_results(folder / "cuda", folder / "cpu")
    bank = [row for row in pq.read_table(folder / "cuda" / "xva.parquet").to_pylist() if row["scope"] == "bank"]
    positive = [row["metric"] for row in bank if row["value"] > 0]
    assert positive == ["cva", "dva", "mva", "peak_pfe", "eepe", "fva", "ca", "ec", "kva"]


@pytest.mark.slow
@needs_device
def test_the_demo_on_a_device(tmp_path):
    for backend in ("cpu", "cuda"):
        settings = {"simulation.backend": backend, "simulation.paths": 2000, "layers.ec.outer_paths": 4}
        flows.run(examples.folder("bank") / "run.toml", out=tmp_path / backend, overrides=settings, rerun="scenarios")
    assert_same_results(tmp_path / "cuda", tmp_path / "cpu")


def test_reductions_and_inner_regressions(on_cuda):
    found, rows = on_cuda.reductions, np.array(tail_rows())
    for k, values in found["kth"].items():
        assert values == np.sort(rows)[:, -int(k)].tolist()
    assert found["few"] == 2.0
    np.testing.assert_allclose(found["moments"], Backend().moments(rows), rtol=1e-12)
    np.testing.assert_allclose(found["fitted"], fitted_by_node(*inner_problem(), Backend()), atol=1e-12)


def test_regulatory_capital(on_cuda, tmp_path):
    for found, expected in zip(on_cuda.capital, regulatory_capital(tmp_path, "cpu"), strict=True):
        assert any(expected)
        np.testing.assert_allclose(found, expected, rtol=1e-8)


@pytest.mark.parametrize("program", [exercisables, credit, ray_margins, smiles])
def test_early_exercise_credit_revalued_margin_and_smiles(tmp_path, kernels_on_cuda, program):
    with kernels_on_cuda:
        ours = program(tmp_path)
    for found, expected in zip(ours, program(tmp_path, "cpu"), strict=True):
        assert any(expected)
        np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-6)


def test_samplers_and_pathwise_sensitivities(tmp_path, kernels_on_cuda):
    with kernels_on_cuda:
        ours = samplers(tmp_path)
    for found, expected in zip(ours, samplers(tmp_path, "cpu"), strict=True):
        assert any(expected)
        np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-6)


def test_inner_regressions_are_least_squares_even_when_singular():
    regressors, target = inner_problem()
    fitted = fitted_by_node(regressors, target, Backend())
    for node, values in enumerate(target):
        matrix = np.vstack([np.ones(len(values)), regressors[:, node]]).T
        np.testing.assert_allclose(fitted[node], matrix @ np.linalg.lstsq(matrix, values)[0], atol=1e-10)
