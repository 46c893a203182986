"""Conditional expectations by least squares, filtered by principal components.

A fit is linear in its inputs, plus two linear splines: in one input of its own, such as a netting set's value, and in
the index that the linear fit alone would give. Its size grows only linearly with the inputs, and it continues in
straight lines beyond the sample, where inner paths do go.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.backend import Backend
from xvalib.kernels.linear import Sparse, sparse
from xvalib.kernels.regressions import solve_ldl
from xvalib.kernels.splines import KNOTS, Splines, spline_values

REFITS = 10  # for a jackknife: each leaves out one part of the paths

_CHUNK = 16_384  # paths; fixed, so that the sums do not depend on threads or blocks
_KNOT_SAMPLE = 4096
_KNOT_LEVELS = np.array([0.5, 0.2, 0.8, 0.65, 0.95, 0.05])  # in the order in which a growing sample gains them
_PATHS_A_KNOT = 200
_SPECTRUM_FLOOR = 1e-6  # of the largest eigenvalue of the regressors' correlations
_QUANTILE_KNOTS = (0.3, 0.6, 0.85)  # of a fitted value at risk
_TAIL_A_REGRESSOR = 15  # samples beyond that quantile
_SMOOTHING = 0.01  # of the losses' mean excess over it: the kink is rounded off over that width


class RowFit(NamedTuple):
    linear: Floats  # [2, shared + 2]: value and index, on the shared inputs, the own input, and a constant
    knots: Floats  # [2, KNOTS]
    bends: Floats

    def times(self, factor: float) -> "RowFit":
        return RowFit(self.linear * [[factor], [1.0]], self.knots, self.bends * factor)


class Fit(NamedTuple):
    """The fits of several rows, which share some inputs and each have one of their own."""

    shared: Sparse
    splines: Splines

    @classmethod
    def of(cls, rows: Sequence[RowFit], floor: float) -> "Fit":
        linear, knots, bends = (np.array(column) for column in zip(*rows, strict=True))
        flat = linear.reshape(2 * len(rows), -1)
        return cls(sparse(flat[:, :-2], flat[:, -1]), Splines(linear[:, :, -2].copy(), knots, bends, floor))

    def predict(self, shared: Floats, own: Floats, backend: Backend) -> Floats:
        """Return the fitted values, `[rows, paths]`, from `shared[inputs, paths]` and `own[rows, paths]`."""
        pair, out = backend.empty(2, own.shape[1]), backend.empty(*own.shape)
        backend.launch(spline_values, own.shape[1], self.splines, self.shared, shared, own, pair, out)
        return out


def fit_row(
    shared: Floats,
    used: Ints,
    own: Floats,
    target: Floats,
    backend: Backend,
    curved: bool = True,
    spectrum: float | None = None,
) -> RowFit:
    """Return the regression of `target` on `own` and on the rows `used` of `shared`; with splines if `curved`."""
    fit = RowFit(np.zeros((2, len(shared) + 2)), np.zeros((2, KNOTS)), np.zeros((2, KNOTS)))
    if not (len(target) and target.any()):
        return fit
    places, inputs, chosen = np.append(used, [-2, -1]), len(used) + 1, backend.put(used)
    count = min(len(target) // _PATHS_A_KNOT, KNOTS) if curved else 0

    def regressors(part: slice, knots: int = 0) -> Floats:
        rows = backend.empty(inputs + 2 * knots + 1, len(target[part]))
        rows[: inputs - 1], rows[inputs - 1], rows[-1] = shared[chosen, part], own[part], target[part]
        if knots:
            hinges, at = rows[inputs:-1], backend.put(fit.knots[:, :knots, None])
            np.subtract(own[part], at[0], out=hinges[:knots])
            np.subtract(index := index_of(rows), at[1], out=hinges[knots:])
            np.maximum(hinges, 0.0, out=hinges)
            rows[-1] -= index  # only what the linear fit leaves, so that the filter takes nothing from that fit
        return rows

    def index_of(rows: Floats) -> Floats:
        return backend.put(fit.linear[1, places[:-1]]) @ rows[:inputs]

    solution = least_squares(regressors, len(target), backend, spectrum)
    if count:
        fit.linear[1, places[:-1]] = solution[:-1]
        sample = regressors(slice(_KNOT_SAMPLE))
        ranks = backend.put((_KNOT_LEVELS[:count] * sample.shape[1]).astype(int))
        ordered = np.sort(np.stack([sample[inputs - 1], index_of(sample)]))
        fit.knots[:, :count] = backend.get(ordered.take(ranks, axis=1))
        solution = least_squares(lambda part: regressors(part, count), len(target), backend, spectrum)
        fit.bends[:, :count] = solution[inputs:-1].reshape(2, count)
    fit.linear[0, places] = np.append(solution[:inputs], solution[-1]) + fit.linear[1, places]
    return fit


def kept_by_refit(paths: int, refit: int) -> Ints:
    return np.flatnonzero(np.arange(paths) % REFITS != refit)


def least_squares(
    rows_of: Callable[[slice], Floats], paths: int, backend: Backend, spectrum: float | None = None
) -> Floats:
    """Return the last row's slopes on the others, and then the constant. `rows_of` gives a new array for some paths.

    The sums over paths stay on the back end. The small matrix that they make is solved on the host, on the
    leading principal components that hold the share `spectrum` of the regressors' variance.
    """
    for start in range(0, paths, _CHUNK):
        rows = rows_of(slice(start, start + _CHUNK))
        if not start:
            centre = rows.mean(axis=1)
            sums, products = backend.zeros(len(rows)), backend.zeros(len(rows), len(rows))
        rows -= centre[:, None]
        sums += rows.sum(axis=1)
        products += rows @ rows.transpose()
    centre, sums, products = map(backend.get, (centre, sums, products))
    covariance = (products - np.outer(sums, sums) / paths) / paths
    if not np.isfinite(covariance).all():
        raise FloatingPointError("a regression met values that are not finite")
    mean = centre + sums / paths
    deviation = np.sqrt(np.maximum(np.diag(covariance)[:-1], 0.0))
    scale = np.divide(1.0, deviation, out=np.zeros_like(deviation), where=deviation > 1e-9 * np.abs(mean[:-1]))
    eigenvalues, vectors = np.linalg.eigh(covariance[:-1, :-1] * np.outer(scale, scale))
    kept = eigenvalues > _SPECTRUM_FLOOR * max(eigenvalues[-1], 1.0)
    if spectrum is not None:
        kept &= np.cumsum(eigenvalues) > (1 - spectrum) * eigenvalues.sum()
    vectors = vectors[:, kept]
    slopes = scale * (vectors @ (vectors.T @ (scale * covariance[:-1, -1]) / eigenvalues[kept]))
    return np.append(slopes, mean[-1] - slopes @ mean[:-1])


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
