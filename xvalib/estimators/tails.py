"""Quantiles and expected shortfall."""

import math
from statistics import NormalDist

import numpy as np

from xvalib.arrays import Floats
from xvalib.estimators.means import Estimates, mean_of
from xvalib.kernels.reductions import ON_HOST, Reductions


def tail_size(paths: int, confidence: float) -> int:
    """Return the rank of the value at risk, from the top."""
    return max(math.ceil((1 - confidence) * paths - 1e-9), 1)


def expected_shortfall(losses: Floats, confidence: float, backend: Reductions = ON_HOST) -> Estimates:
    """Return the mean of the worst `1 - confidence` of each row. Losses tied at the edge count in part.

    An error in the value at risk has no first-order effect, so the standard error is that of the mean excess.
    """
    value_at_risk = backend.kth_largest(losses, tail_size(losses.shape[-1], confidence))
    excess = mean_of(np.maximum(losses - value_at_risk[..., None], 0.0), backend)
    return Estimates(backend.get(value_at_risk) + excess.values / (1 - confidence), excess.errors / (1 - confidence))


def tail_weights(losses: Floats, confidence: float) -> Floats:
    """Return each loss's weight in its row's expected shortfall, on the host. Ties at the edge are broken at will."""
    size, whole = tail_size(losses.shape[-1], confidence), 1 / ((1 - confidence) * losses.shape[-1])
    weights, worst = np.zeros(losses.shape), np.argpartition(-losses, size - 1, axis=-1)[..., :size]
    np.put_along_axis(weights, worst, np.append(np.full(size - 1, whole), 1 - (size - 1) * whole), axis=-1)
    return weights


def upper_quantile(samples: Floats, level: float, backend: Reductions = ON_HOST) -> Estimates:
    """Return each row's interpolated quantile. Its error is half the gap over one deviation of rank either side."""
    paths = samples.shape[-1]
    centre, reach = level * (paths - 1), math.sqrt(paths * level * (1 - level))
    places = np.clip([centre - reach, centre, centre + reach], 0, paths - 1)
    first = int(places[0])
    tail = backend.get(backend.largest(samples, paths - first))
    below, above = tail[..., np.floor(places).astype(int) - first], tail[..., np.ceil(places).astype(int) - first]
    low, middle, high = np.moveaxis(below + places % 1 * (above - below), -1, 0)
    return Estimates(middle, (high - low) / 2)


def interpolated_quantiles(samples: Floats, level: float) -> tuple[Floats, Floats]:
    """Return each row's quantiles at `1 - level` and at `level`, on the samples' back end.

    The places are Blom's, at which a normal sample's quantile has nearly no bias.
    """
    paths, ordered = samples.shape[-1], np.sort(samples)
    place = min(max(level * (paths + 0.25) - 0.625, 0.0), paths - 1.0)
    below = min(int(place), max(paths - 2, 0))
    part, above = place - below, min(below + 1, paths - 1)
    low = (1 - part) * ordered[..., paths - 1 - below] + part * ordered[..., paths - 1 - above]
    return low, (1 - part) * ordered[..., below] + part * ordered[..., above]


def quadratic_quantiles(skews: Floats, level: float) -> Floats:
    """Return the quantile of `a Z + b (Z**2 - 1)`, for a standard normal `Z`, at unit variance and each skew."""
    from scipy.special import ndtr  # slow to import, and only initial margin needs it

    # The skew is 6 b - 4 b**3, which the triple-angle formula inverts.
    b = math.sqrt(2) * np.sin(np.arcsin(np.clip(skews / math.sqrt(8), -1, 1)) / 3)
    a = np.sqrt(np.maximum(1 - 2 * b**2, 0.0))
    reach = 10 + 2 * NormalDist().inv_cdf(level) ** 2
    low, high = np.full(len(b), -reach), np.full(len(b), reach)
    for _ in range(60):
        quantile = (low + high) / 2
        discriminant = a**2 + 4 * b * (b + quantile)
        root = a + np.sqrt(np.maximum(discriminant, 0.0))
        with np.errstate(divide="ignore", invalid="ignore"):
            near, far = 2 * (b + quantile) / root, root / (2 * np.abs(b))
        below = np.where(discriminant > 0, ndtr(near) - np.sign(b) * ndtr(-far), b < 0)
        low, high = np.where(below < level, quantile, low), np.where(below < level, high, quantile)
    return (low + high) / 2
