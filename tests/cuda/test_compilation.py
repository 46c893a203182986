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
from numba.cuda import api, dispatcher  # noqa: E402
from numba.cuda.codegen import CUDACodeLibrary  # noqa: E402
from numba.cuda.cudadrv import devices  # noqa: E402

from benchmarks.cuda_kernels import ARCHITECTURES, assemble, every_kernel, real_launches  # noqa: E402
from xvalib.kernels import cuda, linear  # noqa: E402
from xvalib.kernels.device import CudaBackend, CupyMemory  # noqa: E402
from xvalib.simulation.resources import ComputeResources  # noqa: E402

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def launches():
    return real_launches()


@pytest.mark.parametrize("name", every_kernel())
def test_every_kernel_assembles_without_spills(launches, name):
    own = [launch for launch in launches if launch[0] is every_kernel()[name]]
    assert own, "nothing launches this kernel"
    for launch in own:
        for architecture, found in zip(ARCHITECTURES, assemble(launch), strict=True):
            assert ".target sm_{}{}".format(*architecture) in found.ptx
            assert (found.spilled, found.stack) == (0, 0)
            assert 0 < found.registers * cuda.MOST_THREADS <= 65_536  # those of one multiprocessor
            assert found.shared <= 48 * 1024
            assert not re.search(r"\.approx|\.f32|\.extern \.func|atom\.\w+\.add\.f64", found.ptx)


class Exported:
    """A host array under the interface that CuPy exports, which gives an empty array a null pointer."""

    def __init__(self, array):
        self.array, self.shape, self.size, self.dtype = array, array.shape, array.size, array.dtype

    def __len__(self):
        return len(self.array)

    @property
    def __cuda_array_interface__(self):
        pointer = self.array.ctypes.data if self.size else 0
        return self.array.__array_interface__ | {"data": (pointer, False), "stream": 1}


@pytest.fixture
def driver(monkeypatch):
    """Replace the driver by a list of launches. Numba's own typing, compiling and marshalling still run."""
    launched = []

    def launch(stream, config, kernel, *arguments):
        ParamHolder(arguments)  # what the real launch does first: it refuses a value that it cannot pass
        launched.append(SimpleNamespace(stream=stream, config=config, arguments=arguments))

    monkeypatch.setattr(dispatcher, "launch", launch)
    monkeypatch.setattr(dispatcher, "LaunchConfig", SimpleNamespace)
    monkeypatch.setattr(dispatcher, "get_current_device", lambda: SimpleNamespace(compute_capability=(8, 0)))
    monkeypatch.setattr(dispatcher.driver, "_to_core_stream", lambda stream: stream)
    monkeypatch.setattr(CUDACodeLibrary, "_ensure_cc", lambda self, cc: cc or (8, 0))
    monkeypatch.setattr(CUDACodeLibrary, "get_cufunc", lambda self: mock.Mock())
    monkeypatch.setattr(dispatcher._Kernel, "bind", lambda self: None)
    for owner in (api, cuda.cuda):
        monkeypatch.setattr(owner, "external_stream", lambda pointer: mock.Mock(handle=pointer))
    monkeypatch.setattr(api, "current_context", mock.Mock)
    monkeypatch.setattr(devices, "get_context", mock.Mock)
    monkeypatch.setattr(devices._runtime, "ensure_context", nullcontext)
    monkeypatch.setattr(cupy.cuda, "get_current_stream", lambda: SimpleNamespace(ptr=0))
    monkeypatch.setattr(cupy, "empty", lambda shape, dtype: Exported(np.empty(shape, dtype)))
    monkeypatch.setattr(cupy, "asarray", lambda array, **options: Exported(np.ascontiguousarray(array)))
    # Kernels compiled against this driver must not be left for a real one.
    monkeypatch.setattr(cuda, "over_paths", cuda.over_paths.__wrapped__)
    return launched


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("entries", [0.0, 1.0])
def test_numba_passes_what_the_kernel_declares(driver, entries):
    """With no entries, two of the arrays are empty."""
    backend, paths = CudaBackend(CupyMemory()), 1000
    matrix, source = backend.put(linear.sparse(np.full((2, 3), entries))), backend.empty(3, paths)
    out = backend.combine(matrix, source, 7)
    (found,) = driver
    assert (found.config.grid, found.config.block, found.stream) == ((4, 1, 1), (256, 1, 1), 0)
    values = [each.value if isinstance(each, ctypes._SimpleCData) else each for each in found.arguments]
    assert values[0] == paths
    assert values[-10:] == [7, 0, 0, 2 * paths, 8, out.array.ctypes.data, 2, paths, 8 * paths, 8]

    host = (paths, (linear.sparse(np.ones((2, 3))), source.array, 7, out.array))
    ptx = assemble((cuda.over_paths(linear.combine), host))[0].ptx
    assert len(re.findall(r"\.param \.[ub]64", re.search(r"\.entry[^)]*\)", ptx)[0])) == len(values)


def test_a_launch_follows_cupys_stream_and_stays_within_the_grid(driver, monkeypatch):
    monkeypatch.setattr(cupy.cuda, "get_current_stream", lambda: SimpleNamespace(ptr=0xABC))
    backend = CudaBackend(CupyMemory())
    for paths in (0, 10**9):
        backend.launch(linear.exponentiate, paths, backend.empty(1, 1))
    (found,) = driver
    assert (found.stream.handle, found.config.grid) == (0xABC, (2**16, 1, 1))


def test_arrays_are_made_and_copied_as_the_kernels_need(monkeypatch):
    """Each call is bound to CuPy's own signature, and NumPy then does what CuPy would."""
    blocking = []

    def on_host(name, work):
        signature = inspect.signature(getattr(cupy, name))

        def call(*arguments, **options):
            bound = signature.bind(*arguments, **options)
            bound.apply_defaults()
            return work(SimpleNamespace(**bound.arguments))

        monkeypatch.setattr(cupy, name, call)

    def upload(given):
        blocking.append(given.blocking)
        return Exported(np.array(given.a, given.dtype, order=given.order or "K"))

    on_host("empty", lambda given: Exported(np.empty(given.shape, given.dtype, given.order)))
    on_host("asarray", upload)
    on_host("asnumpy", lambda given: np.array(given.a.array, order=given.order))
    memory, strided = CupyMemory(), np.arange(6, dtype=np.int32).reshape(2, 3).T
    made, uploaded = memory.empty((3, 2), np.int32), memory.upload(strided)
    for each in (made, uploaded):
        assert (each.shape, each.dtype, each.array.flags.c_contiguous) == ((3, 2), np.int32, True)
    assert blocking == [True]  # the caller may change its array as soon as the call returns
    np.testing.assert_array_equal(memory.download(uploaded), strided, strict=True)


def test_managed_memory_has_the_size_of_its_array(monkeypatch):
    """The array is CuPy's own. Only the memory that the driver would give is replaced."""
    allocate = cupy.cuda.malloc_managed

    def unowned(size):
        with suppress(cupy.cuda.runtime.CUDARuntimeError):
            allocate(size)  # it refuses a wrong argument before it looks for a device
        return cupy.cuda.MemoryPointer(cupy.cuda.UnownedMemory(64, size, None, 0), 0)

    monkeypatch.setattr(cupy.cuda, "malloc_managed", unowned)
    array = CupyMemory().managed((5, 3), np.int32)  # it needs no device until it is read
    assert (array.shape, array.dtype, array.data.ptr, array.data.mem.size) == ((5, 3), np.int32, 64, 60)


@pytest.mark.parametrize(("free", "pooled"), [(8 * 10**8, 0), (10**8, 7 * 10**8)])
def test_blocks_are_sized_to_the_free_memory_of_the_device_and_of_cupys_pool(monkeypatch, free, pooled):
    pool = mock.create_autospec(cupy.cuda.MemoryPool, instance=True, spec_set=True)
    pool.free_bytes.return_value = pooled
    monkeypatch.setattr(cupy, "get_default_memory_pool", lambda: pool)
    monkeypatch.setattr(cupy.cuda.runtime, "memGetInfo", lambda: (free, 80 * 10**9))
    size = ComputeResources(CudaBackend(CupyMemory()), 1, 64 * 10**9).block_size(1000)
    assert 8 * 1000 * size == 3 * 10**8  # a quarter is left for gaps, and half of the rest for whole columns
