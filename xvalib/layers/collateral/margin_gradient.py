"""The formula of initial margin by delta and gamma, run backward from the margins to the Greeks, on the host."""

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.backend import Backend
from xvalib.kernels.linear import Sparse, sparse_from_entries
from xvalib.kernels.margin import Cubics, MarginTerms, margin_quantiles, sum_products

_HOST = Backend()
_STEP = 1e-6  # of a moment, for a derivative


class MarginGradient:
    """The transpose of a plan's maps: from that many `greeks` to whitened ones, and from those to the moments."""

    def __init__(self, whitening: Sparse, moments: Cubics, greeks: int, terms: MarginTerms) -> None:
        self._whitening, self._moments, self._terms, size = whitening, moments, terms, len(whitening.constants)
        by_column = np.argsort(whitening.columns, kind="stable")
        old, new = whitening.columns[by_column], _rows_of_entries(whitening.starts)[by_column]
        self._unwhitening = sparse_from_entries(old, new, whitening.values[by_column], np.zeros(greeks))
        # Each product of three rows gives to each of them the other two, times the weight of its moment.
        rows, of_products = moments.rows, size + _rows_of_entries(moments.starts)
        others = np.concatenate([np.column_stack([np.delete(rows, n, axis=1), of_products]) for n in range(3)])
        order = np.argsort(targets := rows.T.ravel(), kind="stable")
        starts = targets[order].searchsorted(np.arange(size + 1))
        self._transposed = Cubics(starts, others[order], np.tile(moments.weights, 3)[order])

    def forward(self, greeks: Floats) -> tuple[Floats, Floats]:
        """Return the whitened Greeks, and each set's variance and third moment in turn. Both are `[rows, paths]`."""
        whitened = _HOST.combine(self._whitening, greeks)
        moments = np.empty((len(self._moments.starts) - 1, greeks.shape[1]))
        _HOST.launch(sum_products, greeks.shape[1], self._moments, whitened, moments)
        return whitened, moments

    def margins(self, moments: Floats) -> Floats:
        """Return the margins posted and received, before any scale. Shape `[2, sets, paths]`."""
        _HOST.launch(margin_quantiles, moments.shape[1], self._terms, moments, margins := np.empty_like(moments))
        return margins.reshape(2, -1, moments.shape[1])

    def slopes(self, moments: Floats) -> Floats:
        """Return the derivatives of those two margins to the moments. Shape `[2, 2 * sets, paths]`."""
        slopes, margins = np.empty((2, *moments.shape)), self.margins(moments)
        for which, power in enumerate((1.0, 1.5)):
            step, moved = _STEP * moments[::2] ** power, moments.copy()
            moved[which::2] += step
            slopes[:, which::2] = (self.margins(moved) - margins) / (step + 1e-300)
        return slopes

    def backward(self, whitened: Floats, by_moment: Floats) -> Floats:
        """Return the derivatives of something to the Greeks, `[Greeks, paths]`, from those to the moments."""
        source, by_whitened = np.concatenate([whitened, by_moment]), np.empty_like(whitened)
        _HOST.launch(sum_products, whitened.shape[1], self._transposed, source, by_whitened)
        return _HOST.combine(self._unwhitening, by_whitened)


def _rows_of_entries(starts: Ints) -> Ints:
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts))
