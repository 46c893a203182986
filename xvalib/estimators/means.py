"""Means over paths, with their standard errors."""

from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.reductions import ON_HOST, Reductions


class Estimates(NamedTuple):
    values: Floats
    errors: Floats  # NaN where the sample is too small to tell


def mean_of(samples: Floats, backend: Reductions = ON_HOST) -> Estimates:
    """Along the last axis."""
    paths = samples.shape[-1]
    mean, squares = backend.moments(samples)
    return Estimates(mean, np.sqrt(np.maximum(squares, 0.0) / (paths * (paths - 1) or np.nan)))


def mean_of_batches(sums: Floats, sizes: Ints) -> Estimates:
    """From the sums over independent batches, on the last axis, which may differ in size."""
    paths, batches = sizes.sum(), len(sizes)
    values = sums.sum(axis=-1) / paths
    squares = ((sums - values[..., None] * sizes) ** 2).sum(axis=-1)
    return Estimates(values, np.sqrt(squares * (batches / (batches - 1) if batches > 1 else np.nan)) / paths)
