"""The CUDA back end gives the CPU's numbers: in numba's simulator, and on a device where there is one."""

import inspect
import json
import os
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pyarrow.parquet as pq
import pytest

import flows
from tests.cuda.programs import credit, exercisables, inner_problem, ray_margins, samplers, tail_rows
from tests.cuda.tiny import nearly, write_tiny
from xvalib import examples
from xvalib.estimators.regression import fitted_by_node
from xvalib.kernels import choice, simulated
from xvalib.kernels.backend import Backend

needs_device = pytest.mark.skipif(choice.choose("auto") != "cuda", reason="no NVIDIA device, or no cuda extra")
SIMULATED = [
    pytest.param(True, id="simulator", marks=pytest.mark.slow),
    pytest.param(False, id="device", marks=[pytest.mark.slow, needs_device]),
]


@pytest.fixture(scope="module", params=SIMULATED)
def on_cuda(request, tmp_path_factory):
    """Run all of `programs` in one process with an empty store. Return its folder, and each result by its name."""
    folder = write_tiny(tmp_path_factory.mktemp("tiny")).parent
    environment = os.environ | {"NUMBA_ENABLE_CUDASIM": str(int(request.param)), "XVA_HOME": str(folder / "store")}
    command = [sys.executable, "-m", "tests.cuda.programs", str(folder)]
    done = subprocess.run(command, env=environment, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return SimpleNamespace(folder=folder, simulator=request.param, **json.loads((folder / "found.json").read_text()))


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
    assert on_cuda.whole_tree["status"] == 0
    flows.run(folder / "run.toml", out=folder / "cpu", overrides={"simulation.backend": "cpu"})
    assert_same_results(folder / "cuda", folder / "cpu")
    bank = [row for row in pq.read_table(folder / "cuda" / "xva.parquet").to_pylist() if row["scope"] == "bank"]
    assert [row["metric"] for row in bank if row["value"] > 0] == ["cva", "dva", "mva", "fva", "ca", "ec", "kva"]


@pytest.mark.slow
@needs_device
def test_the_demo_on_a_device(tmp_path):
    for backend in ("cpu", "cuda"):
        settings = {"simulation.backend": backend, "simulation.paths": 2000, "layers.ec.outer_paths": 4}
        flows.run(examples.folder("bank") / "run.toml", out=tmp_path / backend, overrides=settings, rerun="scenarios")
    assert_same_results(tmp_path / "cuda", tmp_path / "cpu")


def parameters_of(function):
    """Return a function's parameters. CuPy's compiled methods give them only in their first line of documentation."""
    try:
        return list(inspect.signature(function).parameters)
    except ValueError:
        return re.findall(r"(\w+)(?:=[^,]*)?(?:,|$)", re.match(r"[\w.]+\((.*)\)", function.__doc__)[1])


def test_cupy_has_every_call_that_the_layers_make(on_cuda):
    cupy = pytest.importorskip("cupy")
    found = on_cuda.whole_tree
    if not on_cuda.simulator:
        pytest.skip("on a device, CuPy itself took the calls")
    names = {name for name, *_ in found["calls"]}
    assert names >= simulated.FUNCTIONS | {f"ndarray.{name}" for name in simulated.METHODS}
    for name, positional, *keywords in found["calls"]:
        function = getattr(cupy.ndarray, name[8:]) if name.startswith("ndarray.") else getattr(cupy, name)
        if isinstance(getattr(np, name, None), np.ufunc):
            assert positional == getattr(np, name).nin == getattr(function, "nin", 2)
            assert set(keywords) <= {"out"}
        else:
            parameters = parameters_of(function)
            assert set(keywords) <= set(parameters), name
            assert positional <= len(parameters) or name in ("ndarray.reshape", "ndarray.transpose"), name


def test_reductions_and_inner_regressions(on_cuda):
    found, rows = on_cuda.whole_tree["reductions"], np.array(tail_rows())
    for k, values in found["kth"].items():
        assert values == np.sort(rows)[:, -int(k)].tolist()
    assert found["few"] == 2.0
    np.testing.assert_allclose(found["moments"], Backend().moments(rows), rtol=1e-12)
    np.testing.assert_allclose(found["fitted"], fitted_by_node(*inner_problem(), Backend()), atol=1e-12)


@pytest.mark.parametrize("program", [exercisables, credit, ray_margins])
def test_early_exercise_credit_and_revalued_margin(tmp_path, on_cuda, program):
    for found, expected in zip(getattr(on_cuda, program.__name__), program(tmp_path, "cpu"), strict=True):
        assert any(expected)
        np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-6)


def test_samplers_and_pathwise_sensitivities(tmp_path, on_cuda):
    for found, expected in zip(on_cuda.samplers, samplers(tmp_path, "cpu"), strict=True):
        assert any(expected)
        np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-6)


def test_inner_regressions_are_least_squares_even_when_singular():
    regressors, target = inner_problem()
    fitted = fitted_by_node(regressors, target, Backend())
    for node, values in enumerate(target):
        matrix = np.vstack([np.ones(len(values)), regressors[:, node]]).T
        np.testing.assert_allclose(fitted[node], matrix @ np.linalg.lstsq(matrix, values)[0], atol=1e-10)


def test_simulated_arrays_refuse_what_cupy_refuses():
    array = simulated.DeviceArray(np.ones(3))
    for misuse in (lambda: array + np.ones(3), lambda: np.asarray(array), lambda: np.bincount(array)):
        with pytest.raises(TypeError):
            misuse()
    with pytest.raises(TypeError):
        array[:] = np.ones(3)
    with pytest.raises(TypeError):
        np.empty(3)[:] = array
