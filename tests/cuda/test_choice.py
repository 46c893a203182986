"""Which back end a machine gets, and what it is told. A driver in Python stands for NVIDIA's library."""

import logging
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest

import flows
from tests.cuda.machines import H100, V100, OffBy
from tests.cuda.tiny import write_tiny
from xvalib.kernels import choice, driver
from xvalib.kernels.backend import Backend
from xvalib.kernels.driver import Device, Driver


def test_the_drivers_answers_are_read(machine):
    machine(devices=[H100, V100], cuda=12_080)
    assert driver.installed_driver() == Driver((12, 8), (H100, V100))


def test_the_drivers_numbers_are_nvidias():
    bindings = pytest.importorskip("cuda.bindings.driver")
    status, attribute = bindings.CUresult, bindings.CUdevice_attribute
    assert (status.CUDA_ERROR_STUB_LIBRARY, status.CUDA_ERROR_NO_DEVICE) == (driver._STUB_LIBRARY, driver._NO_DEVICE)
    names = (f"CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_{part}" for part in ("MAJOR", "MINOR"))
    assert tuple(getattr(attribute, name) for name in names) == driver._CAPABILITY


def test_the_version_of_cuda_is_that_of_the_installed_cupy():
    pytest.importorskip("cupy")
    assert version(f"cupy-cuda{choice._installed_cuda()}x")


@pytest.mark.parametrize(
    "kind",
    [
        {},
        {"devices": [V100], "built": 12},
        {"cuda": 12_000, "built": 12},
        {"devices": [Device("T4", (7, 5), 1)]},
    ],
)
def test_auto_takes_a_device_that_passes_its_proof(machine, caplog, kind):
    machine(**kind)
    assert (choice.choose("auto"), choice.choose("cuda"), choice.choose("cpu")) == ("cuda", "cuda", "cpu")
    assert not caplog.records


class NoCompiler(Backend):
    def launch(self, kernel, paths, *arguments):
        raise AttributeError("module 'numpy' has\n no attribute 'row_stack'" + 500 * ".")


class OneBlock(Backend):
    def launch(self, kernel, paths, *arguments):
        super().launch(kernel, min(paths, 256), *arguments)


class SinglePrecision(Backend):
    def get(self, array):
        return super().get(array).astype(np.float32)


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        ({"cuda": 12_040}, ["CUDA 13, which needs driver 580", "supports CUDA 12.4", ".[cuda12]", "new environment"]),
        ({"devices": [V100]}, ["V100", "compute capability 7.5, not 7.0", ".[cuda12]"]),
        ({"cuda": 11_080}, ["even CUDA 12 needs driver 525"]),
        ({"devices": [Device("K80", (3, 7), 1)], "built": 12}, ["compute capability 5.0, not 3.7", "no older CUDA"]),
        ({"built": None}, ["not installed for the NVIDIA H100", '".[cuda]"']),
        ({"built": None, "cuda": 12_020}, ["not installed", '".[cuda12]"']),
        ({"status": 803}, ["CUDA_ERROR_SYSTEM_DRIVER_MISMATCH"]),
        ({"backend": NoCompiler()}, ["test kernel failed", "AttributeError", "has no attribute 'row_stack'"]),
        ({"backend": OneBlock()}, ["wrong answer"]),
        ({"backend": SinglePrecision()}, ["wrong answer"]),
        ({"backend": OffBy(np.nan)}, ["wrong answer"]),
    ],
)
def test_a_device_that_is_passed_over_is_warned_of_once_with_the_reason(machine, caplog, kind, words):
    machine(**kind)
    assert choice.choose("auto") == choice.choose("auto") == "cpu"
    with pytest.raises(choice.BackendUnavailable) as refused:
        choice.choose("cuda")
    (record,) = caplog.records
    assert record.levelno == logging.WARNING
    for text in (record.getMessage(), str(refused.value)):
        assert all(word in text for word in words) and "\n" not in text and len(text) < 500


@pytest.mark.parametrize("kind", [{"cuda": None}, {"status": 100}, {"status": 34}], ids=["none", "empty", "stub"])
@pytest.mark.parametrize("built", [None, 13])
def test_without_a_device_only_those_who_installed_cuda_are_told(machine, caplog, kind, built):
    machine(**kind, built=built)
    with caplog.at_level(logging.INFO):
        assert choice.choose("auto") == "cpu"
    assert [record.levelno for record in caplog.records] == [logging.INFO] * bool(built)
    assert not choice.has_device()


@pytest.mark.parametrize(("built", "cause"), [(None, "not installed"), (13, "no usable NVIDIA device")])
def test_cuda_is_refused_in_one_sentence_where_it_cannot_run(tmp_path, machine, built, cause):
    machine(cuda=None, built=built)
    with pytest.raises(flows.InputError, match=cause) as caught:
        flows.run(write_tiny(tmp_path), overrides={"simulation.backend": "cuda"})
    assert len(str(caught.value).splitlines()) == 1


def test_falling_back_is_no_notice_and_no_fault_under_strict(tmp_path, machine, caplog):
    machine(cuda=12_040)
    results = flows.run(write_tiny(tmp_path), until="scenarios", strict=True)
    assert "uses its CPU" in caplog.text and "CUDA" not in " ".join([*results.notices, results.stages[-1].method])


@pytest.mark.skipif(choice.has_device(), reason="this machine has a device")
def test_without_a_device_no_cuda_package_is_imported():
    code = "from xvalib.kernels.choice import choose; import sys; print(choose('auto'), *sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[2], capture_output=True, text=True)
    chosen, *modules = done.stdout.split()
    assert chosen == "cpu" and not {"cupy", "numba", "cuda"} & set(modules)
