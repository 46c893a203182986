"""Compile every CUDA kernel to PTX, assemble it, and print what it takes. No device is needed.

    python -m benchmarks.cuda_kernels

The argument types are those that small runs really launch: of the whole tree, and of an American option.
"""

import importlib
import os
import pkgutil
import re
import subprocess
import tempfile
from datetime import date
from importlib.metadata import files
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from numba.cuda.compiler import _compile_pyfunc_with_fixup
from numba.cuda.dispatcher import CUDADispatcher

import flows
import xvalib.kernels
from benchmarks import option_margin
from xvalib import examples
from xvalib.estimators.regression import fitted_by_node
from xvalib.kernels import choice, cuda
from xvalib.kernels.backend import Backend
from xvalib.kernels.jit import Kernel
from xvalib.sampling.streams import Sampler

ARCHITECTURES = ((8, 0), (9, 0))
SMALL_RUN = {
    "simulation.paths": 250, "simulation.grid": "2Y", "simulation.threads": 1, "simulation.backend": "cpu",
    "layers.ec.outer_paths": 2, "layers.ec.inner_paths": 50, "layers.ec.today_paths": 50,
}  # fmt: skip
SMALL_OPTION = {"simulation.paths": 250, "simulation.backend": "cpu", "early_exercise.american_steps": 20}
SMALL_SOBOL = {"simulation.paths": 32, "simulation.backend": "cpu", "simulation.sampler": "rqmc"}
Launch = tuple[CUDADispatcher, tuple[Any, ...]]


class Resources(NamedTuple):
    registers: int
    spilled: int  # bytes stored and loaded
    stack: int
    shared: int
    ptx: str


def every_kernel() -> dict[str, CUDADispatcher]:
    """Return every CUDA kernel by name, found by looking through the package so that none is forgotten."""
    found = {}
    for module in pkgutil.iter_modules(xvalib.kernels.__path__, "xvalib.kernels."):
        for value in vars(importlib.import_module(module.name)).values():
            if isinstance(value, Kernel):
                found[value.source.__name__] = cuda.over_paths(value)
            elif isinstance(value, CUDADispatcher) and not value.targetoptions.get("device"):
                found[value.py_func.__name__] = value
    return dict(sorted(found.items()))


class _Recorder(Backend):
    """The CPU, keeping the arguments that the CUDA back end would be given: one launch for each set of types."""

    def __init__(self) -> None:
        self.launches: dict[tuple[str, Any], Launch] = {}

    def record(self, kernel: CUDADispatcher, *arguments: Any) -> None:
        self.launches[kernel.py_func.__name__, kernel.typeof_pyval(arguments)] = kernel, arguments

    def launch(self, kernel: Kernel, paths: int, *arguments: Any) -> None:
        self.record(cuda.over_paths(kernel), paths, arguments)
        super().launch(kernel, paths, *arguments)

    def evolve(self, walk: Any, dates: Any, address: Any, states: Any) -> None:
        self.record(cuda.over_paths(xvalib.kernels.draws.draw_and_evolve), 1, (walk, dates, address, states))
        super().evolve(walk, dates, address, states)


def real_launches() -> list[Launch]:
    recorder = _Recorder()
    with (
        tempfile.TemporaryDirectory() as store,
        mock.patch.dict(os.environ, XVA_HOME=store, PREFECT_API_URL=""),
        mock.patch.object(choice, "make", return_value=recorder),
    ):
        flows.run(examples.folder("bank") / "run.toml", overrides=SMALL_RUN)
        flows.run(examples.folder("american_put") / "run.toml", overrides=SMALL_OPTION)
        flows.run(examples.folder("cds_book") / "run.toml", overrides=SMALL_RUN | {"metrics": ["cva"]})
        flows.run(examples.folder("swap") / "run.toml", overrides=SMALL_SOBOL, until="scenarios")
        sets = {"options": option_margin.netting_sets(option_margin.AS_OF)["call spread, 20 days"]}
        run_file = option_margin.write_run(Path(store), sets, [date(2026, 3, 2)])
        flows.run(run_file, overrides=SMALL_OPTION | {"metrics": ["exposure"]}, until="im")
    Sampler(1, recorder).between_dates(np.zeros(2, dtype=np.uint64), np.arange(1), np.zeros((2, 2)))
    fitted_by_node(np.zeros((2, 3, 4)), np.zeros((3, 4)), recorder)
    recorder.record(cuda.row_moments, np.zeros((2, 2)), np.zeros((2, 2)))
    recorder.record(cuda.kth_largest, np.zeros((2, 2)), 1, np.zeros(2))
    return list(recorder.launches.values())


def assemble(launch: Launch) -> list[Resources]:
    """Return what the kernel takes on each of `ARCHITECTURES`. Numba's part, most of the time, is done once for all."""
    (kernel, arguments), oldest = launch, ARCHITECTURES[0]
    types = tuple(map(kernel.typeof_pyval, arguments))
    # Numba asks the device for its architecture when it compiles a function that a kernel calls.
    with mock.patch(
        "numba.cuda.dispatcher.get_current_device", return_value=SimpleNamespace(compute_capability=oldest)
    ):
        library, _ = _compile_pyfunc_with_fixup(kernel.py_func, types, device=False, abi="numba", cc=oldest)
    return [_ptxas(library.get_asm_str(cc=architecture), architecture) for architecture in ARCHITECTURES]


def _ptxas(ptx: str, architecture: tuple[int, int]) -> Resources:
    (ptxas,) = (file.locate() for file in files("nvidia-cuda-nvcc") or [] if file.name == "ptxas")
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "kernel.ptx").write_text(ptx)
        command = [str(ptxas), "-v", "-arch=sm_{}{}".format(*architecture), "kernel.ptx", "-o", "kernel.cubin"]
        log = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stderr

    def total(what: str) -> int:
        return sum(map(int, re.findall(rf"(\d+) {what}", log)))

    return Resources(total("registers"), total("bytes spill"), total("bytes stack frame"), total("bytes smem"), ptx)


def main() -> None:
    launches = real_launches()
    print("| kernel | registers, sm_80 | registers, sm_90 | spilled bytes | stack bytes | shared bytes |")
    print("|---|---|---|---|---|---|")
    for name, kernel in every_kernel().items():
        by_architecture = list(zip(*(assemble(each) for each in launches if each[0] is kernel), strict=True))
        registers = [max(found.registers for found in each) for each in by_architecture]
        worst = [max(found[field] for each in by_architecture for found in each) for field in (1, 2, 3)]
        print(f"| `{name}` | {' | '.join(map(str, registers + worst))} |")


if __name__ == "__main__":
    main()
