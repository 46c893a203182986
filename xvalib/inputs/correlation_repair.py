"""The nearest correlation matrix, by Higham's alternating projections."""

import numpy as np

from xvalib.arrays import Floats

_STEPS, _TOLERANCE = 500, 1e-12


def nearest_correlations(matrix: Floats) -> Floats:
    """In the sum of squares. The result is a correlation matrix even if the steps run out."""
    nearest, correction = matrix.copy(), np.zeros_like(matrix)
    for _ in range(_STEPS):
        values, vectors = np.linalg.eigh(shifted := nearest - correction)
        definite = (vectors * np.maximum(values, 0.0)) @ vectors.T
        correction, nearest = definite - shifted, definite.copy()
        np.fill_diagonal(nearest, 1.0)
        if np.abs(nearest - definite).max() < _TOLERANCE:
            break
    deviations = np.sqrt(np.diag(definite))
    return np.clip(definite / np.outer(deviations, deviations), -1.0, 1.0)
