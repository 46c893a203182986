"""Means over paths, with their standard errors."""

from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints


class Estimates(NamedTuple):
    values: Floats
    errors: Floats  # NaN where the sample is too small to tell


def mean_of(samples: Floats) -> Estimates:
    """Along the last axis."""
    paths = samples.shape[-1]
    # About the first sample, so that a constant has no error at all.
    spread = samples - samples[..., :1]
    shift = spread.mean(axis=-1)
    squares = np.einsum("...p,...p->...", spread, spread) - paths * shift**2
    variance = np.maximum(squares, 0.0) / (paths - 1) if paths > 1 else shift * np.nan
    return Estimates(samples[..., 0] + shift, np.sqrt(variance / paths))


def mean_of_batches(sums: Floats, sizes: Ints) -> Estimates:
    """From the sums over independent batches, on the last axis, which may differ in size."""
    paths, batches = sizes.sum(), len(sizes)
    values = sums.sum(axis=-1) / paths
    squares = ((sums - values[..., None] * sizes) ** 2).sum(axis=-1)
    return Estimates(values, np.sqrt(squares * (batches / (batches - 1) if batches > 1 else np.nan)) / paths)
