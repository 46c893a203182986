"""One small regression for each node, on that node's own inner paths."""

import numpy as np

from xvalib.arrays import Floats
from xvalib.kernels.backend import Backend
from xvalib.kernels.systems import solve_ldl


def fitted_by_node(regressors: Floats, target: Floats, backend: Backend, used: Floats | None = None) -> Floats:
    """The least-squares fit of `target[nodes, inner]` on a constant and `regressors[count, nodes, inner]`.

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
