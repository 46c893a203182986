"""`xva selftest` passes a sound machine, and names what is wrong with any other."""

import json
import math
import subprocess
import sys
import tomllib
from pathlib import Path
from types import SimpleNamespace

import pytest

from flows.cli import main
from flows.selftest.figures import Figure, not_finite, off_cpu, off_references
from tests.cuda.machines import OffBy
from xvalib.examples.cases import CASES, Reference
from xvalib.inputs.run_file.reader import read_settings
from xvalib.kernels import choice
from xvalib.kernels.backend import Backend

ROOT = Path(__file__).parents[2]
CVA, OTHER = ("xva", "NS", "cva", ""), ("xva", "SMALL", "cva", "")


@pytest.fixture
def selftest(capsys):
    """Return a function that runs the command on one quick case."""

    def run(*arguments):
        try:
            status = main(["selftest", "--case", "wrong_way", *arguments])
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return run


def spoil(machine, backend):
    """Give the machine a device that passes its proof, and only then computes as `backend` does."""
    machine()
    assert choice.choose("auto") == "cuda"
    choice.make = lambda name: backend if name == "cuda" else Backend()  # `machine` puts the real one back


@pytest.mark.slow
def test_a_sound_device_passes_and_is_described(machine, selftest):
    machine()
    done = selftest("--json")
    found = json.loads(done.out)
    assert (done.status, found["passed"], found["backend"], found["failures"]) == (0, True, "cuda", [])
    assert found["machine"]["device"] == "NVIDIA H100, compute capability 9.0, 80 GiB"
    assert {"python", "numpy", "numba"} <= found["versions"].keys()
    cpu, cuda = found["results"]
    assert (cpu["references"], cpu["compared"], cuda["references"]) == (1, 0, 1) and cuda["compared"] > 1
    times = {each["name"]: each["seconds"] for each in found["stages"]}
    assert all(times[stage][backend] > 0 for stage in ("scenarios", "mtm", "cva") for backend in ("cpu", "cuda"))


@pytest.mark.slow
def test_a_device_that_is_slightly_wrong_fails_though_it_holds_the_reference(machine, selftest):
    spoil(machine, OffBy(1e-3))
    done = selftest()
    assert done.status == 1 and done.out.endswith("FAILED: wrong_way on CUDA.\n")
    assert "cva of NS (xva) is" in done.out and "on the CPU" in done.out and "within" not in done.out


@pytest.mark.slow
def test_a_device_that_raises_an_error_fails(machine, selftest):
    class Lost(Backend):
        def launch(self, *arguments):
            raise RuntimeError("CUDA_ERROR_ILLEGAL_ADDRESS")

    spoil(machine, Lost())
    done = selftest("--json")
    (failure,) = json.loads(done.out)["failures"]
    assert done.status == 1
    assert failure == {"case": "wrong_way", "backend": "cuda", "text": "RuntimeError: CUDA_ERROR_ILLEGAL_ADDRESS"}


@pytest.mark.slow
def test_a_wrong_cpu_misses_the_reference(machine, selftest, monkeypatch):
    machine(cuda=None)
    monkeypatch.setattr(choice, "make", lambda name: OffBy(0.1))
    done = selftest()
    assert done.status == 1 and "not 32,735.57 within 655" in done.out and "FAILED: wrong_way on CPU." in done.out


@pytest.mark.slow
def test_a_device_that_cannot_be_used_is_a_failure_unless_the_cpu_is_asked_for(machine, selftest):
    machine(cuda=12_040)
    done = selftest()
    assert done.status == 1 and "needs driver 580" in done.out and "FAILED: the GPU cannot be used." in done.out
    assert selftest("--backend", "cpu").status == 0


@pytest.mark.parametrize("simulator", ["0", "1"])
def test_cuda_is_refused_where_there_is_none(machine, selftest, monkeypatch, simulator):
    machine(cuda=None)
    monkeypatch.setenv("NUMBA_ENABLE_CUDASIM", simulator)
    done = selftest("--backend", "cuda", "--json")
    assert (done.status, done.out) == (2, "") and ("simulator" if int(simulator) else "no NVIDIA driver") in done.err


@pytest.mark.slow
@pytest.mark.skipif(choice.has_device(), reason="this machine has a device")
def test_it_needs_no_prefect_and_leaves_the_store_alone(tmp_path, monkeypatch):
    (scratch := tmp_path / "tmp").mkdir()
    for name, value in (("XVA_HOME", tmp_path / "store"), ("TMPDIR", scratch), ("PREFECT_API_URL", "unused")):
        monkeypatch.setenv(name, str(value))
    code = "import sys; sys.modules['prefect'] = None; from flows.cli import main; sys.exit(main())"
    command = [sys.executable, "-c", code, "selftest", "--case", "wrong_way"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Passed: the CPU holds 1 reference value. No GPU was checked, as " in done.stdout
    assert not (tmp_path / "store" / "artifacts").exists() and not list(scratch.iterdir())


@pytest.mark.parametrize(
    ("figure", "fails"),
    [
        (Figure(1000.00001, 10.0), False),
        (Figure(1000.05, 10.0), False),
        (Figure(1000.2, 10.0), True),
        (Figure(1000.0, 10.2), True),
        (Figure(math.nan, 10.0), True),
    ],
)
def test_a_figure_may_differ_by_rounding_and_a_hundredth_of_its_standard_error(figure, fails):
    assert len(list(off_cpu({CVA: figure}, {CVA: Figure(1000.0, 10.0)}))) == fails


def test_a_figure_that_is_missing_or_no_number_is_a_failure():
    one, nan = Figure(1.0, 0.0), Figure(math.nan, 0.0)
    assert len(list(off_cpu({OTHER: one}, {CVA: one}))) == 2
    for found in ({}, {CVA: nan}):
        assert list(off_references(found, [Reference(CVA, 1.0, 0.1, "formula")]))
    assert list(not_finite({CVA: nan, OTHER: one})) == ["cva of NS (xva) is nan"]


def test_the_wheel_holds_every_book_and_every_case_can_be_read():
    wheel = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["hatch"]["build"]["targets"]["wheel"]
    for case in CASES:
        if not case.is_example:
            assert wheel["force-include"][f"tests/cases/{case.book}"] == f"xvalib/examples/reference/{case.book}"
        assert bool(case.references()) == case.has_references
        read_settings(case.folder / "run.toml", case.overrides)
