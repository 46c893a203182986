"""Kernels from disk give NumPy's answers without importing numba, and numba takes over in any doubt."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from xvalib.installation import keep, kept, writable_cache
from xvalib.kernels import jit, machine_code

ROOT = Path(__file__).parents[2]
PROGRAM = """
import sys
from typing import NamedTuple
import numpy as np
from xvalib.kernels import jit

class Line(NamedTuple):
    slopes: np.ndarray
    level: float

@jit.inline
def twice(x):
    return 2 * x

@jit.compiled
def weighted(line, values):
    work = np.empty(values.shape[1])
    total = 0.0
    for row in range(len(values)):
        for p in jit.span(0, len(work)):
            work[p] = twice(line.slopes[row]) * values[row, p] + np.exp(line.level)
            total += (p + 1) * work[p]
    return total

@jit.compiled
def counted(count):
    if count < 0:
        raise ValueError("negative")
    return np.arange(count)

@jit.compiled
def last_counted(count):
    return counted(count)[-1]

def scaler(factor):
    return jit.compiled(lambda x: factor * x)

line, grid = Line(np.array([1.0, -3.0, 0.5]), 0.25), np.arange(24.0).reshape(3, 8)
for values in (grid, np.asfortranarray(grid), grid[:, ::2], grid.astype(np.int64)):
    expected = ((2 * line.slopes[:, None] * values + np.exp(0.25)) @ np.arange(1, values.shape[1] + 1)).sum()
    assert abs(weighted(line, values) - expected) < 1e-9
assert (scaler(2)(7), scaler(3)(7), scaler(3)(0.5), last_counted(5)) == (14, 21, 1.5, 4)
print("numba" in sys.modules)
assert counted(3).tolist() == [0, 1, 2]
try:
    counted(-1)
except ValueError as error:
    print(error)
assert jit.compiler().njit(lambda n: twice(np.ones(n)).sum())(4) == 8  # numba still works, after its extensions did
"""


def run(program: Path, **variables: str) -> subprocess.CompletedProcess[str]:
    usual = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    variables = usual | {"PYTHONPATH": str(ROOT), "NUMBA_CACHE_DIR": str(program.parent / "cache")} | variables
    return subprocess.run([sys.executable, program], env=variables, capture_output=True, text=True, check=False)


def is_known_release() -> bool:
    first, last = machine_code._KNOWN_RELEASES
    return sys.platform == "linux" and first <= jit.compiler().version_info.short <= last


@pytest.mark.slow
def test_a_second_process_needs_no_numba_until_a_file_is_damaged_or_the_source_edited(tmp_path):
    if not is_known_release():
        pytest.skip("this numba takes the ordinary route")
    (program := tmp_path / "program.py").write_text(PROGRAM)
    for imports_numba in (True, False):
        done = run(program)
        assert done.stdout == f"{imports_numba}\nnegative\n", done.stderr

    file = min((tmp_path / "cache").rglob("weighted-*.code"))
    file.write_bytes(damaged := file.read_bytes()[:-1000] + bytes(1000))
    assert run(program).stdout == "True\nnegative\n"
    assert file.read_bytes() != damaged

    program.write_text(PROGRAM.replace("(p + 1) * work", "(p + 2) * work"))
    assert "AssertionError" in run(program).stderr


def negated(values):
    for p in range(len(values)):
        values[p] = -values[p]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(jit, "_cache_folder", lambda: str(tmp_path))
    return tmp_path


def test_an_unknown_numba_keeps_to_its_own_cache(folder, monkeypatch):
    monkeypatch.setattr(machine_code, "_KNOWN_RELEASES", ((0, 1), (0, 2)))
    jit.compiled(negated)(values := np.ones(2))
    assert values.tolist() == [-1, -1]
    assert list(folder.rglob("*.nbc")) and not list(folder.rglob("*.code"))


def test_an_argument_may_be_named(folder):
    jit.compiled(negated)(values=(values := np.ones(2)))
    assert values.tolist() == [-1, -1]


def test_code_that_calls_an_unknown_function_is_not_linked(folder):
    if not is_known_release():
        pytest.skip("this numba takes the ordinary route")
    jit.compiled(negated)(np.ones(2))
    (file,) = folder.glob("*.code")
    assert machine_code.load(file, negated)
    keep(file, kept(file).replace(b"PyEval_SaveThread", b"PyEval_SaveThreaD"))
    assert machine_code.load(file, negated) is None


def test_each_type_that_numba_tells_apart_has_a_file_of_its_own(folder):
    frozen, grid = np.ones(4), np.ones((4, 4))
    frozen.flags.writeable = False
    values = [
        1, 1.0, True, None, np.uint64(1), np.float32(1), (1, 2), (1, 2.0), ((1,), 2), ((1, 2),), frozen, np.ones(4),
        np.ones(4)[::2], np.ones(4, np.float32), np.ones(4, np.int64), np.ones(4, np.uint64), grid, grid.T, grid[::2],
    ]  # fmt: skip
    files = [machine_code.file_for(negated, machine_code.kind_of((value,)), str(folder)) for value in values]
    assert len({jit.compiler().typeof(value) for value in values}) == len(values)
    assert len(set(files)) == (len(values) if sys.platform == "linux" else 1)
    for other in ([1.0], "text", 2**63, np.ma.ones(2)):
        assert machine_code.file_for(negated, machine_code.kind_of((other,)), str(folder)) is None


def test_a_setting_of_numba_is_left_to_numba(folder, monkeypatch):
    monkeypatch.setenv("NUMBA_BOUNDSCHECK", "1")
    assert machine_code.file_for(negated, machine_code.kind_of((np.ones(2),)), str(folder)) is None


@pytest.mark.skipif(sys.platform != "linux", reason="XDG_CACHE_HOME names the user's cache only there")
def test_kernels_go_to_the_first_folder_that_can_be_written(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    names = ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "XVA_HOME")
    for name in names:
        monkeypatch.setenv(name, str(tmp_path / name))
    for name in names:
        assert writable_cache("kernels").is_relative_to(tmp_path / name)
        monkeypatch.setenv(name, str(tmp_path / "file" / name))
    assert writable_cache("kernels") is None


@pytest.mark.slow
def test_with_nowhere_to_write_kernels_still_run_and_say_so(tmp_path):
    (program := tmp_path / "program.py").write_text(
        "from xvalib.kernels import jit; print(jit.compiled(lambda x: -x)(3))"
    )
    homes = ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "XVA_HOME", "HOME", "LOCALAPPDATA")
    done = run(program, **dict.fromkeys(homes, str(program / "below a file")))
    assert done.stdout == "-3\n"
    assert done.stderr.count("Name one in NUMBA_CACHE_DIR") == 1
