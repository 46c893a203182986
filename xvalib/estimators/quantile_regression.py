"""A conditional value at risk, as the function that minimises the expected shortfall measured from it."""

import numpy as np

from xvalib.arrays import Floats

_KNOT_LEVELS = (0.3, 0.6, 0.85)
_TAIL_A_REGRESSOR = 15  # samples beyond the quantile
_SMOOTHING = 0.01  # of the losses' mean excess: the kink is rounded off over that width


def fit_value_at_risk(regressors: Floats, losses: Floats, confidence: float, at: Floats) -> Floats:
    """From `losses[nodes, inner]`, linear in `regressors[rows, nodes]` and a spline in the last; evaluated on `at`.

    The mean of `q + max(loss - q, 0) / (1 - confidence)` is least at the true quantile, where it is the expected
    shortfall (Rockafellar and Uryasev, 2000). So an error in the fit moves the shortfall only at second order, and up.
    """
    from scipy.optimize import minimize  # slow to import

    start, beyond = np.quantile(losses, confidence), 1 - confidence
    unit = np.maximum(losses - start, 0.0).mean() / beyond + losses.std()
    if not unit > 1e-12 * abs(start):
        return np.full(at.shape[1], start)
    knots = np.quantile(regressors[-1], _KNOT_LEVELS)[:, None]
    basis, elsewhere = (np.vstack([rows, np.maximum(rows[-1] - knots, 0.0)]) for rows in (regressors, at))
    mean, deviation = basis.mean(axis=1, keepdims=True), basis.std(axis=1, keepdims=True)
    scale = np.divide(1.0, deviation, out=np.zeros_like(mean), where=deviation > 1e-9 * np.abs(mean))
    standard = (basis - mean) * scale
    eigenvalues, vectors = np.linalg.eigh(standard @ standard.T / basis.shape[1])
    kept = np.flatnonzero(eigenvalues > 1e-4 * max(eigenvalues[-1], 1.0))[::-1]
    kept = kept[: int(losses.size * beyond / _TAIL_A_REGRESSOR)]
    whiten = (vectors[:, kept] / np.sqrt(eigenvalues[kept])).T
    design, elsewhere = (
        np.vstack([np.ones(rows.shape[1]), whiten @ ((rows - mean) * scale)]) for rows in (basis, elsewhere)
    )
    scaled = (losses - start) / unit

    def objective(coefficients: Floats) -> tuple[float, Floats]:
        quantile = coefficients @ design
        excess = scaled - quantile[:, None]
        slope = np.clip(excess / _SMOOTHING + 0.5, 0.0, 1.0)
        rounded = slope * (excess + _SMOOTHING * (1 - slope) / 2)
        return quantile.mean() + rounded.mean() / beyond, design @ (1 - slope.mean(axis=1) / beyond) / len(quantile)

    found = minimize(objective, np.zeros(len(design)), jac=True, method="L-BFGS-B", options={"maxiter": 60})
    return start + unit * (found.x @ elsewhere)
