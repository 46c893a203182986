"""Compile the CUDA kernels as a real launch does, by link-time optimisation, and print what they take.

    python -m benchmarks.cuda_kernels [--each]

No device is needed. The argument types are those that small runs really launch. `--each` also compiles an interpreter
for each operation alone, to show which sets the number of registers.
"""

import importlib
import pkgutil
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from importlib.metadata import files, version
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple
from unittest import mock

import numba
import numpy as np

import flows
import xvalib.kernels
from benchmarks import option_margin
from benchmarks.runs import empty_store
from xvalib import examples
from xvalib.errors import Diagnostics
from xvalib.estimators.regression import fitted_by_node
from xvalib.inputs.crif.calibration import read_calibration
from xvalib.kernels import choice, cuda, draws
from xvalib.kernels.backend import Backend
from xvalib.kernels.device import CudaBackend
from xvalib.kernels.jit import Kernel
from xvalib.kernels.machine_code import kind_of
from xvalib.kernels.queued import programs
from xvalib.kernels.queued.stand_in import HostMemory
from xvalib.regulatory.simm.factors import Factor, Factors
from xvalib.regulatory.simm.plan import plan_simm
from xvalib.sampling.streams import Sampler

ARCHITECTURES = ((8, 0), (9, 0))
SMALL_RUN = {
    "simulation.paths": 250, "simulation.grid": "2Y", "simulation.threads": 1, "simulation.backend": "cpu",
    "layers.ec.outer_paths": 2, "layers.ec.inner_paths": 50, "layers.ec.today_paths": 256,
}  # fmt: skip
SMALL_OPTION = {"simulation.paths": 250, "simulation.backend": "cpu", "early_exercise.american_steps": 20}
SMALL_SOBOL = {"simulation.paths": 32, "simulation.backend": "cpu", "simulation.sampler": "rqmc"}


class Resources(NamedTuple):
    registers: int
    spilled: int  # bytes stored and loaded
    stack: int
    shared: int
    ptx: str


def every_kernel() -> list[Kernel]:
    """Return every kernel that a device may run, found by looking through the package so that none is forgotten."""
    modules = pkgutil.iter_modules(xvalib.kernels.__path__, "xvalib.kernels.")
    values = (value for module in modules for value in vars(importlib.import_module(module.name)).values())
    found = {value for value in values if isinstance(value, Kernel)} - {draws.draw_and_evolve_rows}
    return sorted(found, key=lambda kernel: kernel.source.__name__)


class _Idle(HostMemory):
    """A device that only learns which operations it would have to run."""

    threads = cuda.MOST_THREADS

    def __init__(self) -> None:
        super().__init__(2**28, soiled=False)
        self.launcher = cuda.Launcher(self.threads, 1)
        self.code, self.launch = self.launcher.code, self.counts.launches.append


class _Recorder(Backend):
    """The CPU, which also queues each kernel on an idle device: once for each set of types."""

    tiled = False

    def __init__(self) -> None:
        self.device, self._seen = _Idle(), set[object]()
        self._queued = CudaBackend(self.device)

    def _record(self, kernel: Kernel, *arguments: Any) -> None:
        if kernel is not draws.draw_and_evolve_rows and (key := (kernel, kind_of(arguments))) not in self._seen:
            self._seen.add(key)
            self._queued.launch(kernel, 1, *self._queued.put(arguments))

    def launch(self, kernel: Kernel, paths: int, *arguments: Any) -> None:
        self._record(kernel, *arguments)
        super().launch(kernel, paths, *arguments)

    def evolve(self, *arguments: Any) -> None:
        self._record(draws.draw_and_evolve, *arguments)
        super().evolve(*arguments)


def real_launcher() -> cuda.Launcher:
    """Return a launcher that has met every kernel."""
    recorder = _Recorder()
    with empty_store() as scratch, mock.patch.object(choice, "make", return_value=recorder):
        flows.run(examples.folder("bank") / "run.toml", overrides=SMALL_RUN)
        flows.run(examples.folder("american_put") / "run.toml", overrides=SMALL_OPTION)
        flows.run(examples.folder("cds_book") / "run.toml", overrides=SMALL_RUN | {"metrics": ["ec"]})
        flows.run(examples.folder("swap") / "run.toml", overrides=SMALL_SOBOL, until="scenarios")
        flows.run(examples.folder("swap") / "run.toml", overrides=SMALL_RUN | {"simulation.time_integration": "grid"})
        flows.run(examples.folder("two_factor") / "run.toml", overrides=SMALL_RUN, until="mtm")
        flows.run(examples.folder("exotics") / "run.toml", overrides=SMALL_RUN, until="mtm")
        flows.run(examples.folder("regulatory") / "run.toml", overrides=SMALL_RUN | {"metrics": ["regulatory_kva"]})
        smiles = {f"inputs.{name}": str(examples.folder("smile") / f"{name}.csv") for name in ("model", "volatilities")}
        smiles_run = SMALL_RUN | smiles | {"metrics": ["mva"]}
        flows.run(examples.folder("regulatory") / "run.toml", overrides=smiles_run, until="im")
        sets = {"options": option_margin.netting_sets(option_margin.AS_OF)["call spread, 20 days"]}
        run_file = option_margin.write_run(scratch, sets, [date(2026, 3, 2)])
        flows.run(run_file, overrides=SMALL_OPTION | {"metrics": ["exposure"]}, until="im")
    Sampler(1, recorder).between_dates(np.zeros(2, dtype=np.uint64), np.arange(1), np.zeros((2, 2)))
    fitted_by_node(np.zeros((2, 3, 4)), np.zeros((3, 4)), recorder)
    launch_simm(recorder)
    return recorder.device.launcher


def launch_simm(backend: Backend) -> None:
    calibration = read_calibration(examples.folder("regulatory") / "simm_calibration.xml", Diagnostics())
    assert calibration is not None
    factors = Factors.of([(0, Factor("RatesFX", "Risk_FX", "EUR"))])
    plan = plan_simm(calibration, factors, portfolios=1, calculation_currency="USD")
    plan.gradient(backend, np.ones((1, 2)), plan.margins(backend, np.ones((1, 2))))


@contextmanager
def compiling_for(architecture: tuple[int, int]) -> Iterator[None]:
    """Answer for the device when numba asks for its architecture, and load nothing onto it."""
    device = SimpleNamespace(compute_capability=architecture)
    with (
        mock.patch("numba.cuda.dispatcher.get_current_device", return_value=device),
        mock.patch("numba.cuda.codegen.CUDACodeLibrary._ensure_cc", lambda self, cc: cc or architecture),
        mock.patch("numba.cuda.dispatcher._Kernel.bind"),
    ):
        yield


def assemble(kernel: Any, architectures: tuple[tuple[int, int], ...] = ARCHITECTURES) -> list[Resources]:
    """Return what the kernel takes on each architecture. Numba's part is done once for all, and not kept on disk."""
    with compiling_for(architectures[0]):
        library = (
            cuda.cuda.jit(kernel.py_func, launch_bounds=kernel.targetoptions["launch_bounds"])
            .compile((numba.int64, numba.int64))
            .library
        )
        return [_ptxas(library.get_lto_ptx(cc=each).rstrip("\0"), each) for each in architectures]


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
    launcher = real_launcher()
    kernels = {name or "interpreter": launcher.kernel(name) for name in [*launcher.operations, programs.SELECT.launch]}
    if "--each" in sys.argv:
        kernels |= {each.name: programs.interpreter([each]) for each in sorted(launcher.operations[""])}
    print(f"numba-cuda {version('numba-cuda')}, ptxas {version('nvidia-cuda-nvcc')}.\n")
    print("| kernel | registers, sm_80 | registers, sm_90 | spilled bytes | stack bytes | shared bytes | seconds |")
    print("|---|---|---|---|---|---|---|")
    for name, kernel in kernels.items():
        start, found = time.process_time(), assemble(kernel)
        cells = [each.registers for each in found] + [max(each[field] for each in found) for field in (1, 2, 3)]
        print(f"| `{name}` | {' | '.join(map(str, cells))} | {time.process_time() - start:.0f} |", flush=True)


if __name__ == "__main__":
    main()
