"""Sobol points, on the direction numbers of Joe and Kuo (2008) as SciPy ships them."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

DIMENSIONS = 21_201


@cache
def _initial_numbers() -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Return the polynomials and initial numbers from SciPy's file: importing `scipy.stats` outlasts a small run."""
    scipy = find_spec("scipy")
    assert scipy is not None and scipy.origin is not None
    with np.load(Path(scipy.origin).parent / "stats" / "_sobol_direction_numbers.npz") as file:
        return file["poly"].astype(np.int64), file["vinit"].astype(np.int64)


def direction_tables(dimensions: int, last: int) -> NDArray[np.uint32]:
    """Return `[dimensions, bytes, 256]`. A point up to `last` is the XOR of the entries for its number's bytes."""
    polynomials, initial = (each[:dimensions] for each in _initial_numbers())
    bits, rows = -(-max(last.bit_length(), 1) // 8) * 8, np.arange(dimensions)
    degrees, numbers = np.frexp(polynomials)[1] - 1, np.ones((dimensions, bits), dtype=np.int64)
    for bit in range(bits):
        recurred = numbers[rows, np.clip(bit - degrees, 0, bits - 1)]
        for back in range(1, min(bit, degrees.max()) + 1):
            present = (back <= degrees) & (polynomials >> np.maximum(degrees - back, 0) & 1 == 1)
            recurred ^= present * (numbers[:, bit - back] << back)
        numbers[1:, bit] = np.where(bit < degrees, initial[:, min(bit, initial.shape[1] - 1)], recurred)[1:]
    directions = (numbers << (31 - np.arange(bits))).astype(np.uint32).reshape(dimensions, -1, 8)
    tables = np.zeros((*directions.shape[:2], 256), dtype=np.uint32)
    for bit in range(8):
        tables[:, :, 1 << bit : 2 << bit] = tables[:, :, : 1 << bit] ^ directions[:, :, bit, None]
    return tables
