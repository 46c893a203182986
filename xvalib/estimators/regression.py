"""Least squares, filtered by principal components; small regressions at each node; and a fitted value at risk."""

from collections.abc import Callable

import numpy as np

from xvalib.arrays import Floats
from xvalib.kernels.backend import Backend
from xvalib.kernels.regressions import solve_ldl

_CHUNK = 16_384  # paths; fixed, so that the sums do not depend on threads or blocks
_SPECTRUM_FLOOR = 1e-6  # of the largest eigenvalue of the regressors' correlations
_QUANTILE_KNOTS = (0.3, 0.6, 0.85)  # of a fitted value at risk
_TAIL_A_REGRESSOR = 15  # samples beyond that quantile
_SMOOTHING = 0.01  # of the losses' mean excess over it: the kink is rounded off over that width


def least_squares(
    rows_of: Callable[[slice], Floats], paths: int, backend: Backend, spectrum: float | None = None
) -> Floats:
    """Return the last row's slopes on the others, and then the constant. `rows_of` gives a new array for some paths.

    The sums over paths stay on the back end. The small matrix that they make is solved on the host.
    """
    for start in range(0, paths, _CHUNK):
        rows = rows_of(slice(start, start + _CHUNK))
        if not start:
            centre = rows.mean(axis=1)
            sums, products = backend.zeros(len(rows)), backend.zeros(len(rows), len(rows))
        rows -= centre[:, None]
        sums += rows.sum(axis=1)
        products += rows @ rows.transpose()
    centre, sums, products = backend.get((centre, sums, products))
    covariance, mean = (products - np.outer(sums, sums) / paths) / paths, centre + sums / paths
    (slopes,) = filtered_solution(covariance[None], mean[None, :-1], spectrum)
    return np.append(slopes, mean[-1] - slopes @ mean[:-1])


def filtered_solution(covariances: Floats, means: Floats, spectrum: float | None) -> Floats:
    """Return the last variable's slopes on the others, `[systems, others]`, given the others' means.

    They are on the leading principal components that hold the share `spectrum` of the others' variance.
    """
    if not np.isfinite(covariances).all():
        raise FloatingPointError("a regression met values that are not finite")
    deviations = np.sqrt(np.maximum(covariances.diagonal(axis1=1, axis2=2)[:, :-1], 0.0))
    scales = np.divide(1.0, deviations, out=np.zeros_like(deviations), where=deviations > 1e-9 * np.abs(means))
    eigenvalues, vectors = np.linalg.eigh(covariances[:, :-1, :-1] * scales[:, :, None] * scales[:, None])
    kept = eigenvalues > _SPECTRUM_FLOOR * np.maximum(eigenvalues[:, -1:], 1.0)
    if spectrum is not None:
        kept &= eigenvalues.cumsum(axis=1) > (1 - spectrum) * eigenvalues.sum(axis=1, keepdims=True)
    along = (vectors * (scales * covariances[:, :-1, -1])[:, :, None]).sum(axis=1)
    return scales * (vectors * np.divide(along, eigenvalues, out=np.zeros_like(along), where=kept)[:, None]).sum(axis=2)


def fitted_by_node(regressors: Floats, target: Floats, backend: Backend, used: Floats | None = None) -> Floats:
    """Return each node's own fit of `target[nodes, inner]` on a constant and `regressors[count, nodes, inner]`.

    `used` is one on the paths that the fit is made to, and zero on the rest.
    """
    rows = np.concatenate([regressors, target[None]]).transpose(1, 0, 2)
    rows = rows - rows[:, :, :1]  # first, so that a constant leaves no rounding error to be fitted
    if used is None:
        mean = rows.mean(axis=2, keepdims=True)
    else:
        count = np.maximum(used.sum(axis=1), 1.0)
        mean = (rows * used[:, None]).sum(axis=2, keepdims=True) / count[:, None, None]
    rows -= mean
    weighted = rows[:, :-1] if used is None else rows[:, :-1] * used[:, None]
    products = (weighted @ rows.transpose(0, 2, 1)).transpose(1, 2, 0)
    matrices, slopes = products[:, :-1].copy(), products[:, -1].copy()
    backend.launch(solve_ldl, len(target), matrices, backend.empty(*slopes.shape), slopes)
    return target[:, :1] + mean[:, -1] + (slopes.transpose()[:, :, None] * rows[:, :-1]).sum(axis=1)


def fit_value_at_risk(regressors: Floats, losses: Floats, confidence: float, at: Floats) -> Floats:
    """Return the conditional value at risk of `losses[nodes, inner]`, at the regressors `at[rows, points]`.

    It is linear in `regressors[rows, nodes]`, plus a spline in the last. The mean of
    `q + max(loss - q, 0) / (1 - confidence)` is least at the true quantile, where it is the expected shortfall
    (Rockafellar and Uryasev, 2000). So an error in the fit moves the shortfall only at second order, and up.
    """
    from scipy.optimize import minimize  # slow to import

    start, beyond = np.quantile(losses, confidence), 1 - confidence
    unit = np.maximum(losses - start, 0.0).mean() / beyond + losses.std()
    if not unit > 1e-12 * abs(start):
        return np.full(at.shape[1], start)
    knots = np.quantile(regressors[-1], _QUANTILE_KNOTS)[:, None]
    basis, elsewhere = (np.vstack([rows, np.maximum(rows[-1] - knots, 0.0)]) for rows in (regressors, at))
    mean, deviation = basis.mean(axis=1, keepdims=True), basis.std(axis=1, keepdims=True)
    scale = np.divide(1.0, deviation, out=np.zeros_like(mean), where=deviation > 1e-9 * np.abs(mean))
    standard = (basis - mean) * scale
    eigenvalues, vectors = np.linalg.eigh(standard @ standard.T / basis.shape[1])
    kept = np.flatnonzero(eigenvalues > 1e-4 * max(eigenvalues[-1], 1.0))[::-1]
    kept = kept[: int(losses.size * beyond / _TAIL_A_REGRESSOR)]
    whiten = (vectors[:, kept] / np.sqrt(eigenvalues[kept])).T
    design = np.vstack([np.ones(basis.shape[1]), whiten @ standard])
    elsewhere = np.vstack([np.ones(at.shape[1]), whiten @ ((elsewhere - mean) * scale)])
    scaled = (losses - start) / unit

    def objective(coefficients: Floats) -> tuple[float, Floats]:
        quantile = coefficients @ design
        excess = scaled - quantile[:, None]
        slope = np.clip(excess / _SMOOTHING + 0.5, 0.0, 1.0)
        rounded = slope * (excess + _SMOOTHING * (1 - slope) / 2)
        return quantile.mean() + rounded.mean() / beyond, design @ (1 - slope.mean(axis=1) / beyond) / len(quantile)

    found = minimize(objective, np.zeros(len(design)), jac=True, method="L-BFGS-B", options={"maxiter": 60})
    return start + unit * (found.x @ elsewhere)
