"""The sums of pieces over the paths on whose days they count, against a naive twin."""

from math import factorial

import numpy as np

from xvalib.kernels.daily import Lives, Weighted
from xvalib.kernels.daily_sums import add_daily_sums
from xvalib.kernels.valuation import Pieces


def test_each_batch_has_just_its_own_paths_on_a_pieces_own_days():
    rng, count, size = np.random.default_rng(1), 60, 200
    pieces = Pieces(*rng.normal(size=(2, count)), rng.integers(0, 8, count), rng.integers(0, 4, count))
    rows, lives = rng.integers(-1, 3, count), Lives(rng.integers(100, 106, count), rng.integers(103, 111, count))
    weights = rng.normal(size=(2, 3, size)) * (rng.random((2, 3, size)) < 0.3)
    days, batches = np.repeat(rng.integers(100, 110, size // 8), 8), np.arange(size) // 11 % 5
    paths, out, naive = Weighted(weights, rng.normal(size=(10, size)), days, batches), *np.ones((2, count, 2, 5))
    add_daily_sums(pieces, rows, lives, paths, np.arange(len(rows)), out)
    for n, (weight, slope, first, length) in enumerate(zip(*pieces, strict=True)):
        value = weight * sum(slope**k / factorial(k) * paths.basis_values[first + k] for k in range(length))
        counts = (rows[n] >= 0) & (days >= lives.firsts[n]) & (days < lives.lasts[n])
        naive[n] += [np.bincount(batches, each * value * counts) for each in weights[:, rows[n]]]
    np.testing.assert_allclose(out, naive, atol=1e-12)
