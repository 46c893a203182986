"""Reductions over the paths of each row, on the host. A back end with a device has its own."""

import math
from typing import TypeVar

import numpy as np

from xvalib.arrays import Floats
from xvalib.kernels.tails import gather_above

Value = TypeVar("Value")
_EVERY, _SURE, _FEW = 8, 4.5, 4  # paths for each that is sampled; deviations of a rank; times the tail, in a row


class Reductions:
    def moments(self, rows: Floats) -> tuple[Floats, Floats]:
        """Return, on the host, each row's mean and its sum of squares about that mean."""
        spread = rows - rows[..., :1]  # about the first sample, so that a constant has none at all
        shift = spread.mean(axis=-1)
        return rows[..., 0] + shift, np.einsum("...p,...p->...", spread, spread) - rows.shape[-1] * shift**2

    def kth_largest(self, rows: Floats, k: int) -> Floats:
        """Return each row's k-th largest value, counting from 1, on the back end."""
        return np.partition(rows, -k, axis=-1)[..., -k]

    def largest(self, rows: Floats, k: int) -> Floats:
        """Return each row's k largest values in rising order, on the back end.

        Where they are few of many, a sample gives a cut that little more than they exceed.
        """
        rank = math.ceil(k / _EVERY + _SURE * math.sqrt(k / _EVERY))
        if isinstance(rows, np.ndarray) and rows.ndim == 2 and _FEW * _EVERY * rank <= rows.shape[1]:
            cuts = np.partition(rows[:, ::_EVERY], -rank)[:, -rank].copy()
            if gather_above(rows, cuts, k, above := np.empty((len(rows), _EVERY * (2 * rank - k // _EVERY)))):
                rows = above
        return np.sort(np.partition(rows, rows.shape[-1] - k, axis=-1)[..., -k:], axis=-1)

    def get(self, value: Value) -> Value:
        """Return an array, or a tuple of arrays, where NumPy can read it. A device is waited for once."""
        return value


ON_HOST = Reductions()
