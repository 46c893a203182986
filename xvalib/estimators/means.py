"""Means over paths, with their standard errors."""

from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.reductions import ON_HOST, Reductions

FAN = (5, 25, 50, 75, 95)


class Estimates(NamedTuple):
    values: Floats
    errors: Floats  # NaN where the sample is too small to tell


def mean_of(samples: Floats, backend: Reductions = ON_HOST) -> Estimates:
    """Return the mean along the last axis, and its standard error."""
    paths = samples.shape[-1]
    mean, squares = backend.moments(samples)
    return Estimates(mean, np.sqrt(np.maximum(squares, 0.0) / (paths * (paths - 1) or np.nan)))


def mean_of_batches(sums: Floats, sizes: Ints) -> Estimates:
    """Return the mean and its error from the sums over independent batches, on the last axis, of any sizes."""
    paths, batches = sizes.sum(), len(sizes)
    values = sums.sum(axis=-1) / paths
    squares = ((sums - values[..., None] * sizes) ** 2).sum(axis=-1)
    return Estimates(values, np.sqrt(squares * (batches / (batches - 1) if batches > 1 else np.nan)) / paths)


class Batches(NamedTuple):
    """A figure as sums over independent batches. Those of two runs on the same random numbers can be subtracted."""

    sums: Floats  # [rows, batches]: a row for each netting set, or one for the bank
    sizes: Ints

    def estimates(self) -> Estimates:
        return mean_of_batches(self.sums, self.sizes)


def fan(name: str, means: Floats, errors: Floats | None, samples: Floats) -> dict[str, Estimates]:
    """Return the profiles of a process, from `samples[dates, paths]`: its mean, and its percentiles."""
    unknown = np.full(len(means), np.nan)
    profiles = {f"expected_{name}": Estimates(means, unknown if errors is None else errors)}
    for level, values in zip(FAN, np.percentile(samples, FAN, axis=1), strict=True):
        profiles[f"{name}_q{level:02}"] = Estimates(values, unknown)
    return profiles


def interpolated(profiles: dict[str, Estimates], days: Ints, wanted: Ints) -> dict[str, Estimates]:
    """Return profiles that are known on some days, on the `wanted` ones: linear between, and flat beyond."""
    if np.array_equal(days, wanted):
        return profiles
    return {name: Estimates(*(np.interp(wanted, days, part) for part in each)) for name, each in profiles.items()}
