"""Reductions over the paths of each row, on the host. A back end with a device has its own."""

from typing import TypeVar

import numpy as np

from xvalib.arrays import Floats

Value = TypeVar("Value")


class Reductions:
    def moments(self, rows: Floats) -> tuple[Floats, Floats]:
        """Return, on the host, each row's mean and its sum of squares about that mean."""
        spread = rows - rows[..., :1]  # about the first sample, so that a constant has none at all
        shift = spread.mean(axis=-1)
        return rows[..., 0] + shift, np.einsum("...p,...p->...", spread, spread) - rows.shape[-1] * shift**2

    def kth_largest(self, rows: Floats, k: int) -> Floats:
        """Return each row's k-th largest value, counting from 1, on the back end."""
        return np.partition(rows, -k, axis=-1)[..., -k]

    def get(self, value: Value) -> Value:
        """Return an array, or a tuple of arrays, where NumPy can read it. A device is waited for once."""
        return value


ON_HOST = Reductions()
