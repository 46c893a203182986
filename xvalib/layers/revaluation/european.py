"""The gain of European options, caplets among them, by Black's formula given the move of their underlying."""

from collections import defaultdict

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.linear import Sparse, sparse, sparse_from_entries
from xvalib.kernels.valuation import Exchanges, option_basis
from xvalib.layers.revaluation.shocks import Period, Resolution, Revaluer, Shocks, interpolation
from xvalib.layers.tree.tree import Tree
from xvalib.pricing.linear.loadings import observed, slots_of, state_loadings
from xvalib.products.book import FlowKind
from xvalib.simulation.block import Block

# By an option's deviation after the period, as a multiple of that over it: the knots of its table. Cubics would
# overshoot beside a kink, so the first kind is read by straight lines.
_SMOOTHNESS, _KNOTS = (0.7, 2.5), (161, 33, 13)
_LEAST_DEVIATION = 1e-12
_LEGS: Ints = np.arange(2)  # an option's asset and strike


class EuropeanOptions:
    """Options on one underlying, in one currency, that stay open for the same part of the period.

    They are tabulated along their main move. What that leaves of each one's own move widens its deviation here, and
    counts by its delta in the rest of the set: see `leftovers`.
    """

    is_decided = False

    def __init__(self, tree: Tree, period: Period, index: int, numbers: Ints) -> None:
        """`numbers` are places among the options that are live on the date."""
        self._tree, self._index, self._numbers, live = tree, index, numbers, tree.analytic.live_flows(index)
        self._basis, self.flows = live.expansion.basis, np.flatnonzero(live.flows.sign)[numbers]
        self._held = live.flows.take(self.flows)
        loadings, roles = state_loadings(self._held, tree.model), slots_of(tree.model)
        self._discount, conversion, self._own = (
            period.moves(*loadings.of(slots)) for slots in (roles.discount, roles.conversion, roles.observation)
        )
        self._conversion, main = conversion[0], self._own.sum(axis=0)
        self.moves = np.array([main, self._conversion])

    def needs_paths(self, resolution: Resolution) -> bool:
        return False

    def _along(self, shocks: Shocks) -> Floats:
        along = shocks.explained(self.moves[0])
        return along / np.linalg.norm(along)

    def leftovers(self, shocks: Shocks) -> tuple[Floats, Ints, Floats]:
        """Return the moves of the options' legs that the tables miss, and each leg's basis function and weight."""
        along, moves = self._along(shocks), np.concatenate([self._discount + self._own, self._discount])
        first = self._basis.first_option + 3 * self._numbers
        return moves - np.outer(moves @ along, along), np.append(first, first + 1), self._legs().T.ravel()

    def _legs(self) -> Floats:
        return np.column_stack([self._held.value, -self._held.value * np.exp(-self._held.moneyness)])

    def revaluer(self, shocks: Shocks) -> Revaluer:
        backend, basis, count, along = self._tree.backend, self._basis, len(self._numbers), self._along(shocks)
        own, strike, places = self._own @ along, self._discount @ along, shocks.of(along[None])[0]
        left = np.sqrt(np.maximum(basis.options.deviations[self._numbers] ** 2 - own**2, _LEAST_DEVIATION**2))
        kinds = np.searchsorted(_SMOOTHNESS, left / np.maximum(np.abs(own), _LEAST_DEVIATION))
        options, knots, rows, readings, size = [], [], [], [], 0
        for kind in np.unique(kinds).tolist():
            chosen, wanted = np.flatnonzero(kinds == kind), max(round(_KNOTS[kind] * shocks.resolution.knots), 7)
            table, columns, weights = interpolation(places, wanted, cubic=kind > 0)
            options.append(np.tile(chosen, len(table)))
            knots.append(np.repeat(table, len(chosen)))
            rows.append(size + np.repeat(np.arange(len(table)), len(chosen)))
            readings.append((size + columns, weights))
            size += len(table)
        option, knot, row = np.concatenate(options), np.concatenate(knots), np.concatenate(rows)

        # Each leg is a martingale, also once converted: its drift is set against the conversion's move.
        slopes, conversion = np.column_stack([strike + own, strike])[option], shocks.explained(self._conversion)
        shifts = (slopes * (knot[:, None] - slopes / 2 - conversion @ along)).ravel()
        sources = (2 * option[:, None] + _LEGS).ravel()
        shifted = sparse_from_entries(np.arange(len(shifts)), sources, np.ones(len(shifts)), shifts)
        pairs, held, legs = np.arange(len(option)), self._held, self._legs()
        exchanges = Exchanges(2 * pairs, held.sign[option], held.moneyness[option], left[option])
        entries = np.repeat(row, 2), (3 * pairs[:, None] + _LEGS).ravel(), legs[option].ravel()
        tables = sparse_from_entries(*entries, np.zeros(size))

        converted = np.exp(shocks.of(conversion[None])[0] - conversion @ conversion / 2)[:, None]
        columns = np.hstack([*(each for each, _ in readings), np.full((len(places), 1), size)])
        weights = np.hstack([*(each * converted for _, each in readings), -np.ones((len(places), 1))])
        points = np.repeat(np.arange(len(places)), columns.shape[1])
        reading = sparse_from_entries(points, columns.ravel(), weights.ravel(), np.zeros(len(places)))

        now = np.zeros((1, basis.size))
        now[0, basis.first_option + 3 * self._numbers[:, None] + _LEGS] = legs
        logs = _rows(basis.logs, (basis.options.assets[self._numbers, None] + _LEGS).ravel())
        plan = backend.put((logs, sparse(now), shifted, exchanges, tables, reading))

        def inputs(block: Block) -> Floats:
            value = backend.combine(plan[1], self._tree.analytic.basis_values(block, self._index))
            return np.concatenate([backend.combine(plan[0], block.states, block.offset), value])

        def gains(nodes: Floats) -> Floats:
            values = backend.empty(3 * len(option), nodes.shape[1])
            backend.launch(option_basis, nodes.shape[1], plan[3], backend.combine(plan[2], nodes), values)
            return backend.combine(plan[5], np.concatenate([backend.combine(plan[4], values), nodes[2 * count :]]))

        return Revaluer(inputs, gains, 5 * len(option) + 2 * size + len(places))


def european_options(tree: Tree, period: Period, index: int, netting_set: int) -> list[EuropeanOptions]:
    """Return a netting set's options whose underlyings still move, in groups."""
    book = tree.inputs.book
    if not (book.options.payment[book.netting_set[book.options.trade] == netting_set] > period.start).any():
        return []
    flows = tree.analytic.live_flows(index).flows
    options = flows.take(flows.sign != 0)
    own = np.flatnonzero((book.netting_set[options.trade] == netting_set) & (options.entry == 0))
    held = options.take(own)
    moving = period.moves(*observed(held, tree.model)).any(axis=1)
    fixed = np.minimum(np.where(held.kind == FlowKind.OVERNIGHT, held.end, held.fixing), period.end)
    converted = np.minimum(held.payment, period.end) * (tree.model.fx_of[held.rate] >= 0)
    keys = np.column_stack([-fixed, held.rate, held.kind == FlowKind.PRICE, held.asset, converted])
    groups = defaultdict(list)
    for key, number in zip(keys[moving].tolist(), own[moving].tolist(), strict=True):
        groups[tuple(key)].append(number)
    return [EuropeanOptions(tree, period, index, np.array(groups[key])) for key in sorted(groups)]


def _rows(matrix: Sparse, rows: Ints) -> Sparse:
    entries = np.concatenate([np.arange(matrix.starts[row], matrix.starts[row + 1]) for row in rows])
    starts = np.append(0, np.cumsum(np.diff(matrix.starts)[rows]))
    return Sparse(starts, matrix.columns[entries], matrix.values[entries], matrix.constants[rows])
