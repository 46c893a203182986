"""How the Brownian motions of the credit factors follow from independent normals, over the steps of inner paths."""

from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.linear import Sparse
from xvalib.models.factors import Motions
from xvalib.models.gaussian import GaussianModel, lower_root
from xvalib.models.sparse import SparseMatrix

_ROUNDING = 1e-13
_HIDDEN = 1e-6  # the least deviation, of a motion's move given the market's states, that is not rounding


def credit_motions(model: GaussianModel) -> Motions:
    """Return the motions behind the credit factors, with a row of loadings for each: empty if it has no volatility."""
    live = np.array([n for n, factor in enumerate(model.intensities) if factor.is_stochastic], dtype=np.int64)
    motions = model.motions.driving(model.market_factors + live, [model.intensities[n].name for n in live])
    spread = SparseMatrix.selecting(live, len(model.intensities)).transposed()
    return motions.with_loadings(spread @ motions.loadings)


class InnerMoves(NamedTuple):
    """Each credit factor's move over each step, as a standard normal.

    The normals are those of some market states, then of what those leave `hidden` of some market motions, and then of
    some credit motions.
    """

    states: Ints
    hidden: Ints  # places in the model table
    own: Ints  # places in the model table
    market: SparseMatrix  # [steps * market motions, normals]
    kinds: Ints  # by step
    factors: Sparse  # [kinds * credit factors, market motions + normals]


def inner_moves(model: GaussianModel, starts: Ints, ends: Ints) -> InnerMoves:
    """Return the moves over some steps, given that the market's states take the lower roots of their covariances.

    The states of a step do not tell all of a motion's move if its factor is not simulated, or changes its volatility.
    With implied correlations the rest has normals of its own. Otherwise it joins the residuals, which keeps one normal
    for each factor, and makes the root of those that it reaches dense.
    """
    motions, width = credit_motions(model), model.market_width
    market = np.flatnonzero(motions.places < motions.market)
    on_motions = model.motion_roots(motions.places[market], starts, ends)
    seen, hidden = on_motions[:, :, :width], on_motions[:, :, width:]
    seen = seen * (np.abs(seen) > _ROUNDING)
    hidden = hidden * (np.diagonal(hidden, axis1=1, axis2=2) > _HIDDEN)[:, None, :]
    kinds, matrices = np.zeros(len(ends), dtype=np.int64), [motions.loadings]
    if not motions.implied:
        kinds, matrices = _with_own_normals(model, motions, hidden)
        hidden = np.zeros_like(hidden)
    states, drawn = (np.flatnonzero(each.any(axis=(0, 1))) for each in (seen, hidden))
    rows = np.concatenate([n * len(each) + each.rows for n, each in enumerate(matrices)])
    columns, values = (np.concatenate([getattr(each, name) for each in matrices]) for name in ("columns", "values"))
    own, first = np.unique(columns[columns >= len(market)]), len(market) + len(states) + len(drawn)
    columns = np.where(columns < len(market), columns, first + own.searchsorted(columns))
    factors = SparseMatrix.of(rows, columns, values, (len(matrices) * len(motions.loadings), first + len(own)))
    weights = np.concatenate([seen[:, :, states], hidden[:, :, drawn]], axis=2)
    on_normals = SparseMatrix.from_dense(weights.reshape(len(ends) * len(market), first - len(market)))
    return InnerMoves(states, motions.places[drawn], motions.places[own], on_normals, kinds, factors.for_kernels())


def _with_own_normals(model: GaussianModel, motions: Motions, hidden: Floats) -> tuple[Ints, list[SparseMatrix]]:
    """Return each step's kind, and each kind's loadings, whose residuals are a lower root on the factors' motions."""
    loadings, count = motions.loadings, hidden.shape[1]
    rows, columns = loadings.rows, loadings.columns
    own = motions.places.searchsorted(model.places[model.market_factors :])
    live = np.diff(loadings.starts) > 0
    covariances = (hidden @ hidden.transpose(0, 2, 1)).reshape(len(hidden), -1)
    _, examples, kinds = np.unique(covariances.round(12) + 0.0, axis=0, return_index=True, return_inverse=True)
    if not hidden.any() and np.isin(columns[columns >= count], own[live]).all():
        return kinds.ravel(), [loadings]
    tied = np.union1d(rows[columns != own[rows]], np.flatnonzero(live & np.isin(own, columns[columns != own[rows]])))
    block, kept, matrices = loadings.take(tied).dense(), (columns < count) | ~np.isin(rows, tied), []
    residuals = block[:, count:] @ block[:, count:].T
    for step in examples:
        unseen = block[:, :count] @ hidden[step]
        root = SparseMatrix.from_dense(lower_root(residuals + unseen @ unseen.T))
        places = np.append(rows[kept], tied[root.rows]), np.append(columns[kept], own[tied[root.columns]])
        matrices.append(SparseMatrix.of(*places, np.append(loadings.values[kept], root.values), loadings.shape))
    return kinds.ravel(), matrices
