"""Each netting set's deltas and gammas over a margin period of risk, as coefficients on the basis functions.

A flow's log moves by the sum of `loading * shock`, where a factor's shock is its integral of `sigma dW`. A flow stops
depending on a factor when it fixes or is paid, so a delta belongs to a factor and to a number of days at risk.
"""

from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.daily import Daily, daily
from xvalib.kernels.linear import Sparse, sparse
from xvalib.kernels.valuation import Pieces, add_coefficients
from xvalib.models.factors import State
from xvalib.models.gaussian import GaussianModel, decay, hull_white_b
from xvalib.pricing.linear.expansion import Expansion, OptionLeg
from xvalib.pricing.linear.loadings import LognormalFlows, slots_of, state_loadings


class Greeks(NamedTuple):
    """Deltas or gammas, a row each, sorted by netting set."""

    sets: Ints
    factors: Ints
    others: Ints  # of a delta, its days at risk; of a gamma, the second factor, which is no earlier
    coefficients: Floats  # [rows, basis functions]
    parts: tuple[Pieces, Ints, Ints] | None = None  # what was added up, its rows, and its places among the pieces used


class Loadings(NamedTuple):
    """The terms of some deltas or gammas. Each is a multiple of the value of one flow."""

    flow: Ints
    factors: Ints
    others: Ints  # as for `Greeks`
    multiples: Floats


def deltas_and_gammas(
    flows: LognormalFlows, expansion: Expansion, sets: Ints, model: GaussianModel, day: int, mpor_days: int
) -> tuple[Greeks, Greeks]:
    """Return the deltas and the gammas. `sets` numbers each flow's netting set; a negative one leaves the flow out."""
    chosen = np.flatnonzero(sets[expansion.flow] >= 0)
    pieces, leg = Pieces._make(column[chosen] for column in expansion.pieces), expansion.leg[chosen]
    sets = sets[expansion.flow[chosen]]
    deltas, gammas = greek_loadings(flows.take(expansion.flow[chosen]), leg, model, day, mpor_days)
    return _collect(expansion, pieces, sets, deltas), _collect(expansion, pieces, sets, gammas)


def greek_loadings(
    flows: LognormalFlows, leg: Ints, model: GaussianModel, day: int | Ints, mpor_days: int
) -> tuple[Loadings, Loadings]:
    """Return the terms of the deltas and of the gammas of each flow's `OptionLeg`: on one day, or each on its own."""
    (states, days, scales), roles = state_loadings(flows, model), slots_of(model)
    days -= day
    scales[np.ix_(roles.payment, leg == OptionLeg.CURVATURE)] = 0.0
    scales[np.ix_(roles.observation, leg == OptionLeg.STRIKE)] = 0.0

    slot, piece = np.nonzero(scales * (days > 0))
    factor, kind = model.factor_of[states[slot, piece]], model.kinds[states[slot, piece]]
    ahead = days[slot, piece]
    at_risk = np.minimum(ahead, mpor_days)
    reversion, midway = model.reversions[factor], ahead - at_risk / 2
    # A discount factor's loading fades to nothing by itself, so its mean over the whole period will do.
    fading = kind == State.INTEGRAL
    response = np.where(fading, hull_white_b(reversion, midway) * at_risk / mpor_days, decay(reversion, midway))
    loading = scales[slot, piece] * response
    at_risk[fading] = mpor_days
    linear = leg[piece] != OptionLeg.CURVATURE
    deltas = Loadings(piece[linear], factor[linear], at_risk[linear], loading[linear])

    # For the gammas, a shorter time at risk counts as a weaker loading of the same variance.
    by_slot = np.zeros(scales.shape)
    by_slot[slot, piece] = loading * np.sqrt(at_risk / mpor_days)
    loadings = np.array([by_slot[slots].sum(axis=0) for slots in roles.by_factor])
    factors = model.factor_of[states[[slots[0] for slots in roles.by_factor]]]
    left, right = np.triu_indices(len(roles.by_factor))
    products = loadings[left] * loadings[right]
    pair, piece = np.nonzero(products)
    one, other = factors[left[pair], piece], factors[right[pair], piece]
    first, second = np.minimum(one, other), np.maximum(one, other)
    return deltas, Loadings(piece, first, second, products[pair, piece])


def greek_matrix(deltas: Greeks, gammas: Greeks, expansion: Expansion, sets: Ints) -> Sparse | Daily:
    """Return the rows of both on the basis functions, from what `deltas_and_gammas` was given and returned."""
    if expansion.lives is None:
        return sparse(np.concatenate([deltas.coefficients, gammas.coefficients]))
    assert deltas.parts and gammas.parts
    pieces = Pieces._make(map(np.append, deltas.parts[0], gammas.parts[0]))
    rows, count = np.append(deltas.parts[1], len(deltas.sets) + gammas.parts[1]), len(deltas.sets) + len(gammas.sets)
    flows = expansion.flow[sets[expansion.flow] >= 0][np.append(deltas.parts[2], gammas.parts[2])]
    return daily(pieces, rows, expansion.lives_of(flows), (count, expansion.basis.size), expansion.days)


def on_own_rows(deltas: Greeks, gammas: Greeks) -> tuple[Greeks, Greeks]:
    """Return them as coefficients on the rows of `greek_matrix`."""
    first, second = np.split(np.eye(len(deltas.sets) + len(gammas.sets)), [len(deltas.sets)])
    return deltas._replace(coefficients=first), gammas._replace(coefficients=second)


def merged(parts: list[Greeks], first_width: int) -> Greeks:
    """Return the parts as one table in which each has its own columns. Those of the first are padded to a width."""
    keys = np.concatenate([np.column_stack(part[:3]) for part in parts])
    keys, rows = np.unique(keys, axis=0, return_inverse=True)
    starts = np.cumsum([0, first_width, *(part.coefficients.shape[1] for part in parts[1:])])
    coefficients, edges = np.zeros((len(keys), starts[-1])), np.cumsum([len(part.sets) for part in parts])
    for part, start, own in zip(parts, starts, np.split(rows.ravel(), edges), strict=False):
        np.add.at(coefficients[:, start : start + part.coefficients.shape[1]], own, part.coefficients)
    return Greeks(keys[:, 0], keys[:, 1], keys[:, 2], coefficients)


def _collect(expansion: Expansion, pieces: Pieces, sets: Ints, loadings: Loadings) -> Greeks:
    piece, factors, others, weights = loadings
    shape = [int(column.max(initial=0)) + 1 for column in (sets, factors, others)]
    keys, rows = np.unique(np.ravel_multi_index((sets[piece], factors, others), shape), return_inverse=True)
    coefficients = np.zeros((len(keys), expansion.basis.size))
    taken = Pieces._make(column[piece] for column in pieces)
    taken = taken._replace(weights=taken.weights * weights)
    add_coefficients(taken, rows, coefficients)
    row_sets, row_factors, row_others = np.unravel_index(keys, shape)
    return Greeks(row_sets, row_factors, row_others, coefficients, (taken, rows, piece))
