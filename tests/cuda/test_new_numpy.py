"""Kernels compile beside a NumPy that lacks `row_stack`, as 2.5 does, which Python 3.11 cannot install."""

import subprocess
import sys
from pathlib import Path

import pytest

PROGRAM = """
import numba.np.arrayobj  # numba itself goes by NumPy's version
import numpy as np

vars(np).pop("row_stack", None)
np.__all__ = [name for name in np.__all__ if name != "row_stack"]
from xvalib.kernels import cuda

def double(values):
    values[0] = 2 * values[1]

print(cuda.cuda.compile_ptx(double, (numba.float64[::1],), cc=(8, 0))[0])
assert not hasattr(np, "row_stack")
"""


@pytest.mark.slow
def test_a_kernel_compiles_without_row_stack_and_numpy_is_left_as_it_was():
    pytest.importorskip("numba_cuda")
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM], cwd=Path(__file__).parents[2], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert ".target sm_80" in done.stdout
