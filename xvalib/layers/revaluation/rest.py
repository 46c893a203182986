"""What a netting set holds beside its revalued options, as a quadratic in one normal variable.

That has the variance and skew of the delta-gamma gain, and the deltas give its covariance with each axis of the shocks.
"""

from collections.abc import Callable, Sequence

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.linear import sparse
from xvalib.kernels.margin import Cubics, sum_products
from xvalib.layers.revaluation.european import EuropeanOptions
from xvalib.layers.revaluation.exercisable import ExercisableOption
from xvalib.layers.revaluation.shocks import Options, Period, Shocks
from xvalib.layers.tree.tree import Tree
from xvalib.models.gaussian import lower_root
from xvalib.pricing.linear.greeks import Greeks, deltas_and_gammas, merged
from xvalib.pricing.pricer import Sensitivities
from xvalib.simulation.block import Block

_NEGLIGIBLE = 0.003  # of the options' main move: what may be missed of their legs' moves without a further dimension
_MOST_BEND = 0.4  # in deviations


class Rest:
    def __init__(
        self, tree: Tree, period: Period, index: int, netting_set: int, revalued: Sequence[Options],
        added: Sequence[Sensitivities] = (),
    ) -> None:  # fmt: skip
        """`added` are the Greeks of trades that the tree's book lacks."""
        self._tree, self._period, self._index, live = tree, period, index, tree.analytic.live_flows(index)
        self._european = [each for each in revalued if isinstance(each, EuropeanOptions)]
        trades = np.where(tree.inputs.book.netting_set == netting_set, 0, -1)
        rows = np.where(live.flows.entry > 0, -1, trades[live.flows.trade])
        for each in self._european:
            rows[each.flows] = -1
        deltas, gammas = deltas_and_gammas(live.flows, live.expansion, rows, tree.model, period.start, period.days)

        pricers = (each for each in tree.pricers if each is not tree.exercisables)
        others = [*added, *(part for each in pricers for part in each.sensitivities(live, trades, period.days))]
        if tree.exercisables:
            numbers = [each.number for each in revalued if isinstance(each, ExercisableOption)]
            others += tree.exercisables.sensitivities(live, trades, period.days, numbers)
        size = tree.analytic.basis(index).size
        self._deltas: Greeks = merged([deltas, *(each.deltas for each in others)], size)
        self._gammas: Greeks = merged([gammas, *(each.gammas for each in others)], size)
        self._fills = [(each.deltas.coefficients.shape[1], each.fill) for each in others]

    def needs_axis(self, shocks: Shocks) -> bool:
        """Return whether there is any risk beside that of the revalued options along the axes."""
        for each in self._european:
            moves = each.leftovers(shocks)[0]
            if np.linalg.norm(moves, axis=1).sum() > _NEGLIGIBLE * np.linalg.norm(each.moves[0]):
                return True
        return bool(len(self._deltas.sets))

    def plan(self, shocks: Shocks, has_axis: bool) -> Callable[[Block], Floats]:
        """Return a function that gives the slopes on the axes and on its own, the bend and the variance, as rows."""
        backend, axes, gammas, period = self._tree.backend, len(shocks.axes), self._gammas, self._period
        if not has_axis:
            return lambda block: backend.zeros(axes + 2, block.size)
        moves, slopes = [period.factor_moves(self._deltas.factors, self._deltas.others)], [self._deltas.coefficients]
        for each in self._european:
            move, columns, weights = each.leftovers(shocks)
            moves.append(move)
            slopes.append(weights[:, None] * (columns[:, None] == np.arange(slopes[0].shape[1])))
        move, slope = np.concatenate(moves), np.concatenate(slopes)
        across = _root(move - shocks.explained(move)) @ slope
        factors = np.union1d(gammas.factors, gammas.others)
        whole = period.factor_moves(factors, np.full(len(factors), period.days))
        one, other, covariances = (
            factors.searchsorted(gammas.factors),
            factors.searchsorted(gammas.others),
            whole @ whole.T,
        )
        twice = 1.0 + (one != other)
        pairs = covariances[np.ix_(one, one)] * covariances[np.ix_(other, other)]
        pairs += covariances[np.ix_(one, other)] * covariances[np.ix_(other, one)]
        curvatures = lower_root(pairs * np.outer(twice, twice) / 4).T @ gammas.coefficients
        parts = [np.zeros((1, slope.shape[1])), shocks.axes @ move.T @ slope, across, curvatures]
        parts += [whole @ move.T @ slope, gammas.coefficients]
        edges = np.cumsum([len(part) for part in parts])
        products = [_squares(edges[n], edges[n + 1]) for n in range(3)]
        products.append(np.column_stack([edges[3] + one, edges[3] + other, edges[4] + np.arange(len(one))]))
        scales = np.append(np.ones(edges[3] - 1), 3 * twice)
        cubics = backend.put(Cubics(np.cumsum([0, *map(len, products)]), np.concatenate(products), scales))
        matrix = backend.put(sparse(np.concatenate(parts), 1.0 * (np.arange(edges[-1]) == 0)))

        def rest(block: Block) -> Floats:
            values = [self._tree.analytic.basis_values(block, self._index)]
            for rows, fill in self._fills:
                values.append(backend.zeros(rows, block.size))
                fill(block, values[0], values[-1])
            greeks = backend.combine(matrix, np.concatenate(values) if self._fills else values[0])
            moments = backend.empty(4, block.size)
            backend.launch(sum_products, block.size, cubics, greeks, moments)
            along, own, curved, third = moments
            variance = along + own
            deviation = np.sqrt(variance) + 1e-50
            bend = np.minimum(np.maximum(third / (6 * deviation * deviation * deviation), -_MOST_BEND), _MOST_BEND)
            more = np.maximum(curved - 2 * bend * bend * variance, 0.0)
            last = np.stack([np.sqrt(own + more), bend / (deviation + np.sqrt(more)), variance + more])
            return np.concatenate([greeks[1 : 1 + axes], last])

        return rest


def _root(moves: Floats) -> Floats:
    """Return few rows that have the same covariances between their columns as the moves have between them."""
    sizes = np.linalg.norm(moves, axis=1)
    _, values, vectors = np.linalg.svd(moves.T / np.where(sizes > 0, sizes, 1.0), full_matrices=False)
    return (values[:, None] * vectors * sizes)[values > 1e-6]


def _squares(first: int, end: int) -> Ints:
    rows = np.arange(first, end)
    return np.column_stack([rows, rows, 0 * rows])
