"""The Hermite series of a currency with two rate factors, in two variables.

Under a shared factor's measure, let `z` be the first factor, standardised, and `w` the standardised part of the second
that `z` does not explain. A flow is then `factor * sum(b**k / k! * c**j / j! * He_k(z) * He_j(w))`. For each degree `j`
that is one more piece, on a shorter run of basis functions, so all that reads pieces serves two factors unchanged.
"""

from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.crossed import Crossed
from xvalib.kernels.valuation import Pieces

TOLERANCE = 1e-8  # the root mean square of each term that is left out, as a share of a flow


def series_lengths(reach: Floats, tolerance: Floats) -> Ints:
    """Return how many terms leave out less than the tolerance, for slopes up to `reach` on a standard normal."""
    lengths, left_out, k = np.ones(len(reach), dtype=np.int64), reach, 1
    while (longer := left_out > tolerance).any() and np.isfinite(left_out).all():
        k += 1
        lengths += longer
        left_out = left_out * reach / np.sqrt(k)
    return lengths


def spans(shared_factor: Ints, slopes: Floats, count: int) -> tuple[Floats, Floats]:
    """Return the middle of the slopes on each shared factor, and how far they reach from it."""
    low, high = np.full(count, np.inf), np.full(count, -np.inf)
    np.minimum.at(low, shared_factor, slopes)
    np.maximum.at(high, shared_factor, slopes)
    unused = low > high
    low[unused] = high[unused] = 0.0
    return (low + high) / 2, (high - low) / 2


class SecondVariable(NamedTuple):
    """For each shared factor, how its currency's second factor is made of `z` and `w`."""

    states: Ints  # of that factor; the first factor's if there is none
    centres: Floats  # of the flows' slopes on it
    along: Floats  # its loading on `z`
    across: Floats  # and on `w`
    reach: Floats  # of the slopes from their centre

    @classmethod
    def of(cls, x: Ints, y: Ints, covariance: Floats, shared_factor: Ints, slopes: Floats) -> "SecondVariable":
        """Return it from the states of both factors, their covariance on the date, and the slopes of the flows."""
        centres, reach = spans(shared_factor, slopes, len(x))
        deviations = np.sqrt(covariance[x, x])
        along = np.divide(covariance[x, y], deviations, out=np.zeros(len(x)), where=deviations > 0)
        left = covariance[y, y] - along**2
        return cls(y, centres, along, np.sqrt(np.where(left > 1e-12 * covariance[y, y], left, 0.0)), reach)

    def runs(self, reach: Floats, tolerance: Floats, starts: Ints) -> tuple[Ints, Ints]:
        """Return the first basis function and the length of each run, both `[degrees, shared factors]`.

        `reach` is that of the slopes on `z`. The runs of degree 0 are the series, which begin at `starts`.
        """
        lengths, size, degree = [np.diff(starts)], self.reach * self.across, 1
        while (kept := size > tolerance).any() and np.isfinite(size).all():
            wanted = series_lengths(reach, tolerance / np.where(kept, size, 1.0))
            lengths.append(kept * np.minimum(wanted, lengths[-1]))
            degree += 1
            size = size * self.reach * self.across / np.sqrt(degree)
        table = np.array(lengths)
        return (table.cumsum() - table.ravel()).reshape(table.shape), table

    def crossed(self, firsts: Ints, lengths: Ints, x: Ints, scales: Floats, means: Floats, offset: int) -> Crossed:
        """Return the runs as the kernel takes them. `means` are the states' under each shared factor's measure."""
        below, n = np.nonzero(lengths[1:])
        on_y = 1 / self.across[n]
        on_x = -self.along[n] * scales[n] * on_y
        return Crossed(
            firsts[below + 1, n], lengths[below + 1, n], below + 1, firsts[below, n],
            firsts[np.maximum(below - 1, 0), n], offset + x[n], offset + self.states[n], on_x, on_y,
            on_x * means[n, x[n]] + on_y * means[n, self.states[n]],
        )  # fmt: skip

    def pieces(
        self, pieces: Pieces, shared_factor: Ints, slopes: Floats, firsts: Ints, lengths: Ints
    ) -> tuple[Pieces, Ints]:
        """Return the pieces of every higher degree, and the piece that each comes from.

        The first of `pieces` are on these shared factors, with these slopes. Theirs on `z` are completed in place.
        """
        apart, own = slopes - self.centres[shared_factor], np.arange(len(slopes))
        pieces.slopes[: len(own)] += apart * self.along[shared_factor]
        apart, weights, parts = apart * self.across[shared_factor], pieces.weights[: len(own)], []
        for degree in range(1, len(lengths)):
            if not (kept := lengths[degree, shared_factor] > 0).all():
                own, shared_factor, apart, weights = own[kept], shared_factor[kept], apart[kept], weights[kept]
            weights = weights * apart / degree
            parts.append(
                (weights, pieces.slopes[own], firsts[degree, shared_factor], lengths[degree, shared_factor], own)
            )
        none = (*(column[:0] for column in pieces), own[:0])
        *columns, sources = map(np.concatenate, zip(none, *parts, strict=True))
        return Pieces._make(columns), sources
