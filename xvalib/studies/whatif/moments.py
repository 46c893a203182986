"""The variance and third moment of a netting set's gain, as polynomials in the few Greeks that a new trade changes.

The tree's moments are sums of products of whitened Greeks. The factors that a trade leaves alone are multiplied out
once, which leaves a few products for each quote.
"""

from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.backend import Backend
from xvalib.kernels.linear import Sparse, sparse
from xvalib.kernels.margin import Cubics, sum_products
from xvalib.kernels.population import moments_with


class PartialMoments(NamedTuple):
    """The moments of one set on one date, for new Greeks of certain kinds."""

    rows: Floats  # the whitened Greeks that change, as they are; and then the coefficients of their products
    mixing: Floats  # [those Greeks, new Greeks]: what each new one adds
    cubics: Cubics  # from a row of ones and then `rows`

    @classmethod
    def of(cls, whitening: Sparse, cubics: Cubics, own: Floats, places: tuple[Ints, Ints]) -> "PartialMoments":
        """Return them from a plan's maps, the set's `own` Greeks, and the maps' columns for those and for the new."""
        host, (old, new), counts = Backend(), places, np.diff(whitening.starts)
        matrix = np.zeros((len(counts), len(np.union1d(old, new))))
        np.add.at(matrix, (np.repeat(np.arange(len(counts)), counts), whitening.columns), whitening.values)
        whitened = host.combine(sparse(matrix[:, old], whitening.constants), own)
        changes = np.count_nonzero(matrix[:, new], axis=1) > 0

        # Each product splits into its changing factors, in their new numbers, and the others. Row 0 holds ones.
        moving = np.sort((changes * changes.cumsum())[cubics.rows], axis=1)
        steady, moment = cubics.rows * ~changes[cubics.rows], np.repeat([0, 1], np.diff(cubics.starts))
        by_path = steady.any(axis=1)
        keys, group = np.unique(np.column_stack([moment, moving])[by_path], axis=0, return_inverse=True)
        parts, count = _sums(group.ravel(), len(keys), steady[by_path], cubics.weights[by_path]), int(changes.sum())
        rows = np.empty((count + len(keys), own.shape[1]))
        rows[:count] = whitened[changes]
        host.launch(sum_products, own.shape[1], parts, whitened, rows[count:])

        # A product with a coefficient by path has at most two factors that change.
        products = [np.column_stack([1 + count + np.arange(len(keys)), keys[:, 2:]]), moving[~by_path]]
        sums, weights = np.append(keys[:, 0], moment[~by_path]), np.append(np.ones(len(keys)), cubics.weights[~by_path])
        return cls(rows, matrix[np.ix_(changes, new)], _sums(sums, 2, np.concatenate(products), weights))

    def with_greeks(self, added: Floats) -> Floats:
        """Return the variance and the third moment with the new Greeks, `[rows, paths]`. Shape `[2, paths]`."""
        moments_with(self.cubics, self.rows, self.mixing, added, out := np.empty((2, added.shape[1])))
        return out


def _sums(sums: Ints, count: int, products: Ints, weights: Floats) -> Cubics:
    """Return that many sums, given the one that each product adds to."""
    order = np.argsort(sums, kind="stable")
    return Cubics(sums[order].searchsorted(np.arange(count + 1)), products[order], weights[order])
