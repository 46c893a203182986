"""All that can be proved of the real CUDA path without a device."""

import ctypes
import inspect
import re
from contextlib import nullcontext, suppress
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest

pytest.importorskip("numba_cuda")
cupy = pytest.importorskip("cupy")

from cuda.core._kernel_arg_handler import ParamHolder  # noqa: E402
from numba.cuda import dispatcher  # noqa: E402
from numba.cuda.codegen import CUDACodeLibrary  # noqa: E402
from numba.cuda.cudadrv import devices  # noqa: E402

from benchmarks.cuda_kernels import ARCHITECTURES, assemble, compiling_for, every_kernel, real_launcher  # noqa: E402
from xvalib.kernels import cuda, jit, linear  # noqa: E402
from xvalib.kernels.device import CudaBackend, CupyMemory  # noqa: E402
from xvalib.kernels.queued import programs  # noqa: E402
from xvalib.simulation.resources import ComputeResources  # noqa: E402

pytestmark = pytest.mark.slow


def test_every_kernel_links_and_assembles():
    launcher = real_launcher()
    met = {each.name.rpartition("_")[0] for operations in launcher.operations.values() for each in operations}
    assert met >= {kernel.source.__name__ for kernel in every_kernel()}, "nothing launches the others"
    for name in (*launcher.operations, programs.SELECT.launch):
        (found,) = assemble(launcher.kernel(name), ARCHITECTURES[:1])
        assert ".target sm_80" in found.ptx
        assert 0 < found.registers * cuda.MOST_THREADS <= 65_536 // 2  # two blocks fit on a multiprocessor
        assert found.stack <= 1024, found[:4]  # bytes a thread, for the registers that it spills
        assert found.shared <= 48 * 1024
        # Arrays of singles may be read and written, and NVIDIA's `exp` compares in them; nothing may compute in them.
        assert not re.search(r"\b(add|sub|mul|fma|mad|div|rcp|sqrt|rsqrt|ex2|lg2)\S*\.f32", found.ptx)
        assert not re.search(r"\.extern \.func|atom\.\w+\.add\.f64", found.ptx)


@pytest.fixture
def driver(monkeypatch, tmp_path):
    """Replace the driver by a list of launches. Numba's own typing, compiling, linking and marshalling still run.

    Return that list, and a function that starts a new process: a new back end, which has only the disk to go by.
    """
    launched = []

    def launch(stream, config, kernel, *arguments):
        ParamHolder(arguments)  # what the real launch does first: it refuses a value that it cannot pass
        values = [each.value if isinstance(each, ctypes._SimpleCData) else each for each in arguments]
        launched.append(SimpleNamespace(stream=stream, config=config, arguments=values))

    def forget():
        programs._folder.cache_clear()
        programs._module.cache_clear()

    def start():
        forget()
        return CudaBackend(CupyMemory())

    monkeypatch.setattr(jit, "_cache_folder", lambda: str(tmp_path))
    monkeypatch.setattr(dispatcher, "launch", launch)
    monkeypatch.setattr(dispatcher, "LaunchConfig", SimpleNamespace)
    monkeypatch.setattr(dispatcher.driver, "_to_core_stream", lambda stream: stream)
    monkeypatch.setattr(CUDACodeLibrary, "get_cufunc", lambda self: mock.Mock(cubin=self.get_cubin()))
    device = SimpleNamespace(compute_capability=(8, 0))
    monkeypatch.setattr(devices, "get_context", lambda: mock.Mock(device=device))
    monkeypatch.setattr(devices._runtime, "ensure_context", nullcontext)
    monkeypatch.setattr(cupy.cuda.runtime, "memGetInfo", lambda: (2**24, 2**24))
    monkeypatch.setattr(cupy.cuda.runtime, "memcpy", lambda *arguments: None)
    monkeypatch.setattr(cupy.cuda, "Memory", lambda size: SimpleNamespace(ptr=2**47))
    with compiling_for((8, 0)):
        yield launched, start
    forget()  # kernels compiled against this driver must not be left for a real one


@pytest.mark.filterwarnings("error")
def test_a_launch_passes_two_integers_and_the_next_process_finds_its_kernel_on_disk(driver):
    launched, start = driver
    backend = start()
    rows = backend.zeros(3, 1000)
    backend.launch(linear.exponentiate, 1000, rows)
    backend.get(rows + 1)
    (found,) = launched
    assert (found.config.grid, found.config.block, found.stream) == ((4, 1, 1), (256, 1, 1), 0)
    table, blocks = found.arguments
    assert 2**47 < table < 2**47 + 2**20 and blocks == 4

    backend = start()
    with mock.patch.object(dispatcher, "compile_cuda", side_effect=AssertionError("compiled again")):
        backend.get(backend.zeros(5))  # fewer operations than the interpreter on disk has
    assert len(launched) == 2


def test_copies_and_allocations_are_calls_that_cupy_takes(monkeypatch):
    """With no device, CuPy refuses a wrong argument before it fails to find one."""
    memory, runtime, data, calls = CupyMemory(), cupy.cuda.runtime, np.zeros(24, np.uint8), []
    for managed in (False, True):
        with suppress(runtime.CUDARuntimeError):
            assert memory.allocate(256, managed)[0]
    assert "ptr" in dir(cupy.cuda.Memory) and "ptr" in dir(cupy.cuda.ManagedMemory)
    assert re.findall(r"(\w+)[,)]", runtime.memcpy.__doc__ or str(inspect.signature(runtime.memcpy))) == [
        "dst", "src", "size", "kind",
    ]  # fmt: skip
    monkeypatch.setattr(runtime, "memcpy", lambda *arguments: calls.append(arguments))
    memory.upload(512, data)
    memory.download(512, data)
    assert calls == [(512, data.ctypes.data, 24, 1), (data.ctypes.data, 512, 24, 2)]  # CUDA's numbers for directions


def test_blocks_are_sized_to_the_free_memory_of_the_device(driver):
    size = ComputeResources(driver[1](), 1, 64 * 10**9).block_size(1024)
    assert 8 * 1024 * size == 2**24 * 3 // 4 // 4  # half is for other tasks, and half of the rest for whole columns
