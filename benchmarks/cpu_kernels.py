"""Time the hot kernels of the whole tree against their floors, and count the vector loops in their assembly.

    python -m benchmarks.cpu_kernels

A floor is the part of a kernel's work that cannot be saved, done alone on arrays of the same shape. The assembly is
read as x86's.
"""

import re
import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numba
import numpy as np

import flows
from benchmarks.demo_bank import ON_GRID
from benchmarks.make_book import write_benchmark_book
from benchmarks.measure import hardware
from benchmarks.runs import ONE_THREAD, WHOLE_TREE, empty_store
from xvalib import examples
from xvalib.allocator import keep_freed_memory
from xvalib.kernels import choice, linear
from xvalib.kernels.backend import Backend
from xvalib.kernels.jit import OPTIONS, Kernel
from xvalib.kernels.machine_code import kind_of

_EVERY = 7  # launches, of which one is set against its floor
_HOT = 0.01  # of the kernels' time
_FEW_NODES = (*ONE_THREAD, "layers.ec.outer_paths=16")
Work = Callable[[], object]


def _product(matrix: linear.Sparse, rows: int, paths: int) -> Work:
    depth = max(np.count_nonzero(matrix.values) // max(len(matrix.constants), 1), 1)
    return partial(np.matmul, np.ones((rows, depth)), np.ones((depth, paths)), out=np.ones((rows, paths)))


def _copy(rows: int, paths: int) -> Work:
    return partial(np.copyto, np.ones((rows, paths)), np.ones((rows, paths)))


def _exponentials(rows: int, paths: int) -> Work:
    return partial(linear.exponentiate.on_cpu, 0, paths, np.full((rows, paths), 0.1))


def _numpy(draw: str, out: Any) -> Work:
    return partial(getattr(np.random.default_rng(0), draw), out=np.ones(out.shape))


FLOORS: dict[str, tuple[str, Callable[..., Work]]] = {
    "combine": ("BLAS on as many products", lambda matrix, source, offset, out: _product(matrix, *out.shape)),
    "combine_survivors": (
        "BLAS on as many products",
        lambda matrix, listed, source, out: _product(matrix, max(round(listed.counts.mean()), 1), out.shape[1]),
    ),
    "hermite_basis": (
        "its exponentials",
        lambda series, logs, states, *_: _exponentials(int(np.diff(series.starts).astype(bool).sum()), states.shape[1]),
    ),
    "spline_values": (
        "BLAS on its linear part",
        lambda splines, matrix, shared, own, *_: _product(matrix, 2 * len(own), own.shape[1]),
    ),
    "add_defaulting": (
        "copying its input",
        lambda counterparty_weights, values, *_: _copy(len(counterparty_weights.names), values.shape[1]),
    ),
    "evolve": (
        "copying the states",
        lambda steps, dates, _, states: _copy(steps.roots.shape[1] * (dates.last - dates.origin), states.shape[1]),
    ),
    "apply_shocks": ("copying its input", lambda shocks, shifts, dates, uniforms, *_: _copy(*uniforms.shape)),
    "draw_and_evolve_rows": (
        "NumPy's normals",
        lambda walk, dates, address, drawn, states: _numpy(
            "standard_normal", np.empty((walk.steps.roots.shape[2] * (dates.last - dates.origin), states.shape[1]))
        ),
    ),
    "keyed_uniforms": ("NumPy's uniforms", lambda _, keys, __, out: _numpy("random", np.empty(out[:-2].shape))),
    "keyed_normals": ("NumPy's normals", lambda address, keyed, out: _numpy("standard_normal", out[:-4])),
}


def _seconds(work: Work) -> float:
    started = time.thread_time()
    work()
    return time.thread_time() - started


class Timer(Backend):
    tiled = False  # so that each kernel is launched, and timed, by itself

    def __init__(self) -> None:
        self.kernels: dict[str, tuple[Kernel, tuple[Any, ...]]] = {}
        self.launches, self._seen = Counter[str](), set[object]()
        self.whole, self.sampled, self.floors = (dict[str, float]() for _ in range(3))

    def launch(self, kernel: Kernel, paths: int, *arguments: object) -> None:
        name, kinds = kernel.source.__name__, kind_of(arguments)
        seconds = _seconds(partial(super().launch, kernel, paths, *arguments))
        self.kernels.setdefault(name, (kernel, tuple(map(numba.typeof, (0, paths, *arguments)))))
        if (name, kinds) not in self._seen:  # it may have been loaded or compiled
            self._seen.add((name, kinds))
            return
        self.launches[name] += 1
        self.whole[name] = self.whole.get(name, 0.0) + seconds
        if name in FLOORS and self.launches[name] % _EVERY == 0:
            self.sampled[name] = self.sampled.get(name, 0.0) + seconds
            self.floors[name] = self.floors.get(name, 0.0) + _seconds(FLOORS[name][1](*arguments))


def vector_loops(assembly: str) -> int:
    """Count the blocks that jump back to their own start, and work on whole vector registers."""
    blocks = re.findall(r"^(\.?LBB\w+):.*?\n(.*?)(?=^\.?LBB|\Z)", assembly, re.MULTILINE | re.DOTALL)
    loops = (re.match(rf"(.*?)\tj\w+\t{re.escape(label)}\n", body, re.DOTALL) for label, body in blocks)
    return sum(bool(loop and re.search(r"%[yz]mm", loop[1])) for loop in loops)


def _assembly(kernel: Kernel, types: tuple[Any, ...]) -> str:
    """Return a kernel's assembly, compiled afresh, as Numba shows no code that it loaded from disk."""
    return str(numba.njit(types, **OPTIONS)(kernel.source).inspect_asm(types))


def _timed(run_file: Path, overrides: tuple[str, ...]) -> Timer:
    with mock.patch.object(choice, "make", return_value=(timer := Timer())):
        flows.run(run_file, overrides=overrides)
    return timer


def main() -> None:
    keep_freed_memory()
    linear.exponentiate.on_cpu(0, 1, np.zeros((1, 1)))
    with empty_store() as scratch:
        timer = _timed(write_benchmark_book(scratch / "book"), (*WHOLE_TREE, *_FEW_NODES))
        demo = _timed(examples.folder("bank") / "run.toml", (*ON_GRID, *_FEW_NODES, "simulation.paths=2000"))
    print(f"{hardware()}.\n")
    print("| kernel | % of kernel time, benchmark book | demo | vector loops | floor | time over the floor's |")
    print("|---|---|---|---|---|---|")
    kernels = demo.kernels | timer.kernels
    shares = {name: [each.whole.get(name, 0) / sum(each.whole.values()) for each in (timer, demo)] for name in kernels}
    for name in sorted((name for name in kernels if max(shares[name]) >= _HOT), key=shares.__getitem__, reverse=True):
        floor = f"{FLOORS[name][0]} | {timer.sampled[name] / timer.floors[name]:.1f}" if name in timer.floors else "|"
        loops = vector_loops(_assembly(*kernels[name]))
        print(f"| `{name}` | {100 * shares[name][0]:.0f} | {100 * shares[name][1]:.0f} | {loops} | {floor} |")


if __name__ == "__main__":
    main()
