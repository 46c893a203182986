"""The Gaussian state's exact steps, driven by the modes of independent Brownian motions."""

from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.linear import Steps
from xvalib.models.factors import Motions, State
from xvalib.models.gaussian import GaussianModel, decay, hull_white_b, lower_root
from xvalib.models.sparse import SparseMatrix

_SPARE = 1e-7  # a factor's loading on its own motion, where the factors before it determine it
_ROUNDING = 1e-14


def volatility_changes(model: GaussianModel) -> Ints:
    """Return the days on which some factor's volatility may change."""
    return np.unique(np.concatenate([factor.days for factor in model.factors]))


class DrivenSteps(NamedTuple):
    motions: Motions
    steps: Steps
    followed: SparseMatrix  # from the modes to the moves of some motions, as standard normals. Both step by step


def driven_steps(model: GaussianModel, factors: Ints, days: Ints, followed: Ints | None = None) -> DrivenSteps:
    """Return the motions behind some market factors, and those factors' steps to each of `days` from the one before.

    `followed` are the places in the table of any motions whose moves are wanted too.

    No volatility may change between two of the days. A short rate's response to a shock is not quite linear in time,
    so two modes leave out a little of it. The steps have the exact covariance all the same: its root is put on the
    directions that the modes give. Another day or factor therefore moves a state by that little at most.
    """
    live = np.array([n for n in factors if model.factors[n].is_stochastic], dtype=np.int64)
    followed, whole = live[:0] if followed is None else followed, model.motions
    named = [whole.names[n] for n in whole.places.searchsorted(np.append(model.places[live], followed))]
    motions, states = whole.driving(live, named), np.flatnonzero(np.isin(model.factor_of, live))
    lengths, modes = np.diff(days, prepend=days[0]), int(motions.modes.sum())
    distinct, kind = np.unique(lengths[1:], return_inverse=True)
    roots, moves = np.zeros((len(days), model.market_width, modes)), np.zeros((len(distinct), len(followed), modes))
    first_modes = motions.modes.cumsum() - motions.modes
    moves[:, np.arange(len(followed)), first_modes[motions.places.searchsorted(followed)]] = 1.0
    if len(states) and len(days) > 1:
        market, directions = model.market_at_unit_volatilities(), _directions(model, motions, live, states, distinct)
        unit = lower_root(market.covariances(0, distinct)[:, states[:, None], states]) @ directions
        unit *= np.abs(unit) > _ROUNDING * np.abs(unit).max(axis=-1, keepdims=True)
        roots[1:, states] = unit[kind] * model.volatilities(days[:-1])[:, model.factor_of[states], None]
        if len(followed):  # whose parts along the directions must be as exact as the states
            exact = market.motion_roots(followed, 0, distinct, states)[:, :, : len(states)]
            moves += (exact - moves @ directions.transpose(0, 2, 1)) @ directions
    step, motion, mode = np.nonzero(np.abs(moves[kind]) > _ROUNDING)
    shape = len(kind) * len(followed), len(kind) * modes
    matrix = SparseMatrix.of(step * len(followed) + motion, step * modes + mode, moves[kind[step], motion, mode], shape)
    return DrivenSteps(motions, Steps(*model.transition(lengths), roots), matrix)


def _directions(model: GaussianModel, motions: Motions, live: Ints, states: Ints, lengths: Ints) -> Floats:
    """Return orthonormal `[lengths, states, modes]`: what each state's noise adds to that of the states before it."""
    nodes, weights = np.polynomial.legendre.leggauss(16)
    ages, reversions = lengths[:, None, None] * (nodes + 1) / 2, model.reversions[model.factor_of[states], None]
    is_integral = model.kinds[states, None] == State.INTEGRAL
    responses = np.where(is_integral, hull_white_b(reversions, ages), decay(reversions, ages))
    on_modes = responses @ np.column_stack([weights, np.sqrt(3) * nodes * weights])
    loadings = motions.loadings.dense()
    own = np.arange(len(live)), motions.places.searchsorted(model.places[live])
    loadings[own] = np.maximum(loadings[own], _SPARE)
    motion = np.repeat(np.arange(len(motions.names)), motions.modes)
    mode = np.arange(len(motion)) - motion.searchsorted(motion)
    rows = loadings[live.searchsorted(model.factor_of[states])][:, motion] * on_modes[:, :, mode]
    basis, triangle = np.linalg.qr(rows.transpose(0, 2, 1))
    return basis.transpose(0, 2, 1) * np.where(np.diagonal(triangle, axis1=1, axis2=2) < 0, -1.0, 1.0)[:, :, None]
