"""Where arrays live and kernels run. The layers see only this interface."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from xvalib.arrays import Floats
from xvalib.kernels import linear
from xvalib.kernels.jit import Kernel

Value = TypeVar("Value")


class Backend:
    """The CPU. A launch runs on the calling thread, and blocks of paths are spread over threads."""

    name = "cpu"

    def best_block(self, rows: int) -> int:
        """Paths of that many numbers each: enough to hide the cost of a launch, and few enough to stay in cache."""
        return min(max(5_000_000 // rows, 3000), 30_000)

    def empty(self, *shape: int, dtype: DTypeLike = np.float64) -> NDArray[Any]:
        return np.empty(shape, dtype)

    def zeros(self, *shape: int) -> Floats:
        return np.zeros(shape)

    def put(self, value: Value) -> Value:
        """An array, or a named tuple of arrays, where kernels can read it."""
        return value

    def get(self, array: NDArray[Any]) -> NDArray[Any]:
        """An array where NumPy can read it."""
        return array

    def launch(self, kernel: Kernel, paths: int, *arguments: object) -> None:
        kernel.on_cpu(0, paths, *arguments)

    def combine(self, matrix: linear.Sparse, source: Floats, offset: int = 0) -> Floats:
        out = self.empty(len(matrix.constants), source.shape[1])
        self.launch(linear.combine, source.shape[1], matrix, source, offset, out)
        return out
