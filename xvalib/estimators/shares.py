"""Shares of a figure that add up to it, and samples of weighted paths."""

import numpy as np

from xvalib.arrays import Floats, Ints


def completed(shares: Floats, totals: Floats, owners: Ints | None = None) -> Floats:
    """Return `shares[rows, batches]`, made to add up to their `owners`' rows of `totals`; by default to one row.

    What they leave is spread over an owner's rows by the size of their shares, or evenly if they have none.
    """
    owners = np.zeros(len(shares), dtype=np.int64) if owners is None else owners
    rest, size = np.array(totals, ndmin=2), np.abs(shares.sum(axis=1))
    np.subtract.at(rest, owners, shares)
    size[np.bincount(owners, size)[owners] == 0] = 1.0
    return shares + (size / np.bincount(owners, size)[owners])[:, None] * rest[owners]


def summed(rows: Floats, owners: Ints, count: int) -> Floats:
    """Return the sum of each of `count` owners' `rows[rows, columns]`, taken in order. Shape `[count, columns]`."""
    columns = rows.shape[1]
    places = owners[:, None] * columns + np.arange(columns)
    return np.bincount(places.ravel(), rows.ravel(), count * columns).astype(float, copy=False).reshape(count, columns)


def systematic_counts(expected: Floats, offset: float) -> Ints:
    """Return how often to take each item: on average `expected` times, if the `offset` is uniform between 0 and 1."""
    return np.diff(np.floor(np.append(0.0, expected.cumsum()) + offset)).astype(np.int64)
