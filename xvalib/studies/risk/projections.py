"""Each piece of a cash flow, weighted and summed over each batch of paths. All this is worked out on the host.

A piece is linear in the basis functions, so one weighted sum of each of those serves all the pieces.
"""

from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.daily import Weighted
from xvalib.kernels.daily_sums import add_daily_sums
from xvalib.kernels.valuation import Pieces, add_projections
from xvalib.pricing.linear.expansion import Expansion
from xvalib.studies.risk.adjoints import PATHWISE_METRICS

_NUMBERS, _LEAST = 2**24, 256  # in a block, and its paths


class Terms(NamedTuple):
    """Some pieces: which row of weights each takes, and the flow of the expansion whose days it counts on."""

    expansion: Expansion
    pieces: Pieces
    rows: Ints  # negative to leave it out
    flows: Ints


def fixed_spans(paths: int, rows: int) -> list[slice]:
    """Return blocks for `rows` numbers a path. They depend on neither threads nor memory, and so nor do their sums."""
    size = max(_NUMBERS // rows, _LEAST)
    return [slice(start, min(start + size, paths)) for start in range(0, paths, size)]


def project(terms: Terms, blocks: Iterable[Weighted], batches: int) -> Floats:
    """Return `[pieces, metrics, batches]`. A block's weights are `[metrics, rows, paths]`."""
    expansion, pieces, rows, flows = terms
    out, sums = np.zeros((len(rows), metrics := len(PATHWISE_METRICS), batches)), None
    if expansion.lives is not None:
        for block in blocks:
            add_daily_sums(pieces, rows, expansion.lives_of(flows), block, np.arange(len(rows)), out)
        return out
    for weights, basis_values, _, batch in blocks:
        flat = weights.reshape(-1, len(batch))
        sums = np.zeros((batches, len(flat), len(basis_values))) if sums is None else sums
        for start, stop in pairwise([*np.flatnonzero(np.diff(batch, prepend=-1)).tolist(), len(batch)]):
            sums[batch[start]] += flat[:, start:stop] @ basis_values[:, start:stop].T
    if sums is not None:
        by_row = np.ascontiguousarray(sums.reshape(batches, metrics, -1, sums.shape[2]).transpose(2, 3, 1, 0))
        flat = out.reshape(len(rows), metrics * batches)
        add_projections(pieces, rows, by_row.reshape(*by_row.shape[:2], -1), np.arange(len(rows)), flat)
    return out


def add_rows(out: Floats, targets: Ints, weights: Floats, source: Floats) -> None:
    """Add each row of `source`, times its weight, to its target's row of `out`. A weight of 0 needs no target."""
    if count := len(targets):
        each = Pieces(weights, np.zeros(count), np.arange(count), np.ones(count, dtype=np.int64))
        add_projections(each, -1 * (weights == 0), source.reshape(1, count, -1), targets, out.reshape(len(out), -1))
