"""The independent Brownian motions behind the model's factors, over any intervals of a path from today.

A draw is keyed by its motion's name, its step between anchors and its node in that step's tree. So a path is one
function of time, whichever days and motions are asked for.
"""

from copy import copy
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.backend import Backend
from xvalib.kernels.draws import KeyedRows, SobolRows, combine_lanes
from xvalib.kernels.linear import Sparse, sparse_from_entries
from xvalib.models.factors import Motions
from xvalib.models.timeline import Anchors
from xvalib.sampling.construction import anchor_bridge, bridge_dimensions
from xvalib.sampling.keys import Keys, keys_of, name_keys
from xvalib.sampling.levy import MARGIN_PERIOD, WHOLE_STEP, interval_terms
from xvalib.sampling.streams import Ids, Sampler

_LEVEL = -2  # the node of a draw for the bridge over the anchors, whose `step` is then its level


class _Draws(NamedTuple):
    """What each row of normals is for."""

    steps: Ints
    nodes: Ints
    normals: Ints
    motions: Ints


class Increments:
    """The modes of some motions on the intervals between `days`. Every anchor within their range must be among them."""

    def __init__(self, anchors: Anchors, days: Ints, motions: Motions, sampler: Sampler, backend: Backend) -> None:
        self._sampler, self._backend = sampler, backend
        self._intervals, firsts = len(days) - 1, np.append(0, motions.modes.cumsum())
        self.count, self._lanes, parts = self._intervals * int(firsts[-1]), 1, []
        if not self.count:
            return
        for modes in np.unique(motions.modes).tolist():
            terms, own = interval_terms(anchors.days, days, modes), np.flatnonzero(motions.modes == modes)[:, None]
            rows = terms.intervals * firsts[-1] + firsts[own] + terms.modes
            parts.append(np.broadcast_arrays(rows, terms.weights, terms.steps, terms.nodes, terms.normals, own))
        rows, weights, *wanted = (np.concatenate(each, axis=None) for each in zip(*parts, strict=True))
        self._draws, tree = _gathered(rows, _Draws(*wanted), weights)
        self._shared_tree = None if len(rows) == self.count else tree  # or else every interval is a whole step
        self._bridged = None if sampler.scheme.sampler in ("mc", "antithetic") else _bridged(anchors, self._draws)
        self._key(motions)

    def of_others(self, motions: Motions) -> "Increments":
        """Return the increments of any motions with one mode, given these of one such. Each is a lane of its plan."""
        others = copy(self)
        others._lanes, others.count = len(motions.names), self._intervals * len(motions.names)
        if others.count:
            others._key(motions)
        return others

    def _key(self, motions: Motions) -> None:
        """Give each draw its address, and lay out the matrices for the lanes."""
        lanes, put, names = self._lanes, self._backend.put, name_keys(motions.names)

        def in_lanes(draws: _Draws) -> _Draws:
            each = _Draws._make(column.repeat(lanes) for column in draws)
            return each._replace(motions=each.motions + np.arange(len(each.motions)) % lanes)

        draws, tree = in_lanes(self._draws), self._shared_tree
        self._tree = None if tree is None else put(tree._replace(columns=tree.columns * lanes))
        self._plain, self._drawn = put(_keyed(names, draws)), len(draws.steps)
        if self._bridged is not None:
            draws, bridge, importance = self._bridged
            self._sobol = self._sobol_rows(motions, names, in_lanes(draws), importance)
            self._bridge = put(bridge._replace(columns=bridge.columns * lanes))

    @property
    def rows(self) -> int:
        """About how many numbers a path needs while its modes are drawn."""
        return self.count and self.count + self._drawn * (1 if self._sampler.scheme.sampler == "mc" else 2)

    def draw(self, ids: Ids) -> Floats:
        """Return standard normals `[intervals * modes of all motions, paths]`."""
        sampler, backend = self._sampler, self._backend
        if not self.count:
            return backend.empty(0, len(ids))
        if not sampler.follows_scheme(ids):
            normals = sampler.keyed_normals(ids, self._plain, self._drawn)
        elif sampler.scheme.sampler == "antithetic":
            normals = sampler.mirrored_normals(ids, self._plain, self._drawn)
        else:
            normals = self._combine(self._bridge, sampler.sobol_normals(ids, self._sobol))
        return normals if self._tree is None else self._combine(self._tree, normals)

    def _combine(self, matrix: Sparse, normals: Floats) -> Floats:
        if self._lanes == 1:
            return self._backend.combine(matrix, normals)
        out = self._backend.empty(len(matrix.constants) * self._lanes, normals.shape[1])
        self._backend.launch(combine_lanes, normals.shape[1], matrix, normals, out)
        return out

    def _sobol_rows(self, motions: Motions, names: Keys, draws: _Draws, importance: Floats) -> SobolRows:
        """Return the draws with a Sobol dimension each.

        The bridge's main draws share one sequence. Any other node has the first dimensions, one for each motion, on
        its own shuffle of the points. A step's areas join its last margin period, much of whose gain they decide.
        """
        places, is_area = motions.places[draws.motions], draws.nodes == WHOLE_STEP
        dimensions = places + np.where(is_area, motions.factors, draws.normals * (motions.factors + motions.rates))
        shuffles = keys_of(draws.steps, np.where(is_area, MARGIN_PERIOD, draws.nodes)) | np.uint64(1)
        in_bridge = np.flatnonzero(draws.nodes == _LEVEL)
        main = bridge_dimensions(importance, motions.factors, draws.steps[in_bridge], places[in_bridge])
        dimensions[in_bridge[main >= 0]], shuffles[in_bridge[main >= 0]] = main[main >= 0], 0
        keys = keys_of(names[draws.motions], draws.nodes, draws.normals, draws.steps)
        return self._sampler.sobol_rows(dimensions, keys, shuffles)


def _keyed(names: Keys, draws: _Draws) -> KeyedRows:
    """Return the generator's calls. Each serves the same draw of four steps in a row."""
    keys = keys_of(names[draws.motions], draws.nodes, draws.normals, draws.steps // 4)
    keys, call = np.unique(keys, return_inverse=True)
    rows = np.tile(len(call) + np.arange(4), (len(keys), 1))
    rows[call, draws.steps % 4] = np.arange(len(call))
    return KeyedRows(keys, rows)


def _bridged(anchors: Anchors, draws: _Draws) -> tuple[_Draws, Sparse, Floats]:
    """Return the draws when the steps' moves come from the bridge, the matrix on them, and each level's importance."""
    is_move = (draws.nodes == WHOLE_STEP) & (draws.normals == 0)
    moves, others = np.flatnonzero(is_move), np.flatnonzero(~is_move)
    bridge = anchor_bridge(anchors, int(draws.steps.max()) + 1)
    counts = np.diff(bridge.starts)[draws.steps[moves]]
    rows = np.repeat(moves, counts)
    entries = bridge.starts[draws.steps[rows]] + np.arange(len(rows)) - np.repeat(counts.cumsum() - counts, counts)
    levels = bridge.levels[entries], np.full(len(rows), _LEVEL), np.zeros_like(rows), draws.motions[rows]
    wanted = _Draws._make(np.append(own, each[others]) for own, each in zip(levels, draws, strict=True))
    weights = np.append(bridge.weights[entries], np.ones(len(others)))
    return *_gathered(np.append(rows, others), wanted, weights, by_node=True), bridge.importance


def _gathered(rows: Ints, wanted: _Draws, weights: Floats, *, by_node: bool = False) -> tuple[_Draws, Sparse]:
    """Return the distinct draws among some entries, and the matrix on them."""
    steps, nodes, normals, motions = wanted
    nodes = nodes - _LEVEL
    order = (steps, nodes, motions, normals) if by_node else (steps, motions, nodes, normals)
    codes = np.ravel_multi_index(order, [int(each.max()) + 1 for each in order])
    _, first, columns = np.unique(codes, return_index=True, return_inverse=True)
    entries = np.lexsort((columns, rows))
    matrix = sparse_from_entries(rows[entries], columns[entries], weights[entries], np.zeros(rows.max() + 1))
    return _Draws._make(each[first] for each in wanted), matrix
