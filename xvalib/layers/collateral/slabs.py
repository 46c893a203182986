"""Trades valued one by one, a slab of them at a time, so that no array of all the trades by paths is ever made."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.backend import Backend
from xvalib.kernels.daily import Daily, daily
from xvalib.kernels.linear import Sparse, sparse, sparse_from_entries
from xvalib.kernels.valuation import Pieces, add_coefficients
from xvalib.pricing.linear.expansion import Expansion
from xvalib.pricing.linear.loadings import LognormalFlows

SLAB = 64  # trades


class Slab(NamedTuple):
    trades: Ints
    rows: Ints  # of their netting sets, where kernels can read them
    span: slice  # of those rows, from the first to the last
    by_set: Sparse  # from the trades to that span


def slabs_of(rows: Ints, backend: Backend) -> list[Slab]:
    """Return the trades in the order of their netting sets' `rows[trades]`. A negative row leaves the trade out."""
    trades = np.flatnonzero(rows >= 0)
    trades, slabs = trades[np.argsort(rows[trades], kind="stable")], []
    for own in (trades[start : start + SLAB] for start in range(0, len(trades), SLAB)):
        first, stop = int(rows[own[0]]), int(rows[own[-1]]) + 1
        by_set = sparse_from_entries(rows[own] - first, np.arange(len(own)), np.ones(len(own)), np.zeros(stop - first))
        slabs.append(Slab(own, backend.put(rows[own]), slice(first, stop), backend.put(by_set)))
    return slabs


def slab_matrices(
    slabs: list[Slab], trades: int, flows: LognormalFlows, expansion: Expansion
) -> Iterator[Sparse | Daily]:
    """Yield each slab's values as coefficients on the expansion's basis, on the host. The book has so many `trades`."""
    place = np.full(trades, -1)
    for number, slab in enumerate(slabs):
        place[slab.trades] = number * SLAB + np.arange(len(slab.trades))
    rows = expansion.rows_of_value(np.where(flows.entry > 0, -1, place[flows.trade]))
    order = np.argsort(rows, kind="stable")
    starts = rows[order].searchsorted(SLAB * np.arange(len(slabs) + 1))
    for number, slab in enumerate(slabs):
        own = order[starts[number] : starts[number + 1]]
        pieces, columns = _on_own_columns(Pieces._make(each[own] for each in expansion.pieces))
        places, shape = rows[own] - number * SLAB, (len(slab.trades), len(columns))
        if expansion.lives is None:
            add_coefficients(pieces, places, dense := np.zeros(shape))
            matrix: Sparse | Daily = sparse(dense)
        else:
            matrix = daily(pieces, places, expansion.lives_of(expansion.flow[own]), shape, expansion.days)
        yield matrix._replace(columns=columns[matrix.columns])


def _on_own_columns(pieces: Pieces) -> tuple[Pieces, Ints]:
    """Return the pieces on just the basis functions that they use, and those. The whole basis grows with the book."""
    firsts, series = np.unique(pieces.firsts, return_inverse=True)
    np.maximum.at(lengths := np.zeros(len(firsts), np.int64), series, pieces.lengths)
    starts = lengths.cumsum() - lengths
    return pieces._replace(firsts=starts[series]), np.repeat(firsts - starts, lengths) + np.arange(lengths.sum())


def assets_and_liabilities(values: Iterable[tuple[Slab, Floats]], sets: int, paths: int, backend: Backend) -> Floats:
    """Return the sums of each set's positive values, and of its negative ones unsigned. `[2, sets, paths]`."""
    totals = backend.zeros(2, sets, paths)
    for slab, own in values:
        totals[0, slab.span] += backend.combine(slab.by_set, np.maximum(own, 0.0))
        totals[1, slab.span] -= backend.combine(slab.by_set, np.minimum(own, 0.0))
    return totals
