"""The root of a correlation table with a few market factors and thousands of credit factors.

A credit factor's Brownian motion is a sum of the market's motions and a *residual*. The market's root is dense, and the
residuals' is sparse. A pair with a credit factor that the table does not list has a correlation of zero, or an
*implied* one: the factor then follows just the market factors that it lists, and unlisted residuals are independent.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from xvalib import limits
from xvalib.arrays import Floats, Ints
from xvalib.models.gaussian import DETERMINED, lower_root
from xvalib.models.sparse import SparseMatrix

Correlations = Mapping[tuple[str, str], float]  # each pair of factors once, in sorted order

_NOISE = 1e-13  # of a loading or a residual covariance
_ROUNDING = 1e-10  # of an eigenvalue
_FEW = 256  # factors, among which an inconsistent group is searched for one by one
_UNEXPLAINED = 1e-5  # of a correlation with the market: more than rounding can leave


class TooManyCorrelated(Exception):
    """A root would have a dense block of more factors than the limit."""


def correlation_matrix(names: Sequence[str], correlations: Correlations) -> SparseMatrix:
    """Return the correlations of some factors, with zero for a pair that is not listed."""
    (rows, columns, values), own = _listed(names, correlations), np.arange(len(names))
    places = np.concatenate([rows, columns, own]), np.concatenate([columns, rows, own])
    return SparseMatrix.of(*places, np.concatenate([values, values, np.ones(len(own))]), (len(own), len(own)))


def _listed(names: Sequence[str], correlations: Correlations) -> tuple[Ints, Ints, Floats]:
    """Return the later place, the earlier place and the correlation of each listed pair, zeros included."""
    place = {name: n for n, name in enumerate(names)}
    found = [(place[a], place[b], value) for (a, b), value in correlations.items() if a in place and b in place]
    entries = np.reshape(found, (-1, 3))
    earlier, later = np.sort(entries[:, :2].astype(np.int64)).T
    return later, earlier, entries[:, 2]


@dataclass(frozen=True)
class SplitTable:
    """A correlation table as loadings on the market's independent motions, and the covariance of what they leave."""

    market_root: Floats  # [market factors, motions]
    loadings: Floats  # [credit factors, motions]
    residuals: SparseMatrix  # [credit factors, credit factors]

    @classmethod
    def of(
        cls, market: Sequence[str], credit: Sequence[str], correlations: Correlations, implied: bool
    ) -> "SplitTable":
        """Return the split. A factor whose correlations with the market cannot hold gets a negative variance."""
        count, own = len(market), np.arange(len(credit))
        root = lower_root(correlation_matrix(market, correlations).dense())
        later, earlier, values = _listed([*market, *credit], correlations)
        across, within = (later >= count) & (earlier < count), earlier >= count
        wanted, listed = np.zeros((len(own), count)), np.full((len(own), count), not implied)
        wanted[later[across] - count, earlier[across]] = values[across]
        listed[later[across] - count, earlier[across]] = True
        loadings, missed = _least_loadings(root, wanted, listed)

        first, second, values = later[within] - count, earlier[within] - count, values[within]
        if implied:
            values = values - (loadings[first] * loadings[second]).sum(axis=1)
        else:  # the residuals must undo what the market gives to every pair
            _check_size(len(loaded := np.flatnonzero(loadings.any(axis=1))))
            shared = np.tril(loadings[loaded] @ loadings[loaded].T, -1)
            one, other = np.nonzero(np.abs(shared) > _NOISE)
            first, second = np.append(first, loaded[one]), np.append(second, loaded[other])
            values = np.append(values, -shared[one, other])
        lower = SparseMatrix.of(first, second, values, (len(own), len(own)))
        first, second, values = lower.rows, lower.columns, lower.values * (np.abs(lower.values) > _NOISE)
        variances = np.where(missed > _UNEXPLAINED, -missed, 1 - (loadings**2).sum(axis=1))
        places = np.concatenate([first, second, own]), np.concatenate([second, first, own])
        return cls(root, loadings, SparseMatrix.of(*places, np.concatenate([values, values, variances]), lower.shape))

    def root(self, reordered: bool) -> SparseMatrix:
        """Return all the factors' loadings on their own motions. If `reordered`, those with few links are cut first."""
        count, residuals = len(self.market_root), self.residuals
        order = fewest_links_first(residuals) if reordered else np.arange(len(residuals))
        own = sparse_root(residuals.take(order).take_columns(order))
        market = SparseMatrix.from_dense(np.concatenate([self.market_root, self.loadings]))
        rows, columns = (
            np.append(market.rows, count + order[own.rows]),
            np.append(market.columns, count + order[own.columns]),
        )
        return SparseMatrix.of(rows, columns, np.append(market.values, own.values), (len(market), len(market)))


def _least_loadings(root: Floats, wanted: Floats, listed: np.ndarray) -> tuple[Floats, Floats]:
    """Return the shortest loadings that give each factor its listed correlations, and by how much each misses them."""
    loadings, alike = np.zeros(wanted.shape), defaultdict(list)
    for n in np.flatnonzero(wanted.any(axis=1)).tolist():
        alike[listed[n].tobytes()].append(n)
    for rows in alike.values():
        own = listed[rows[0]]
        loadings[rows] = np.linalg.lstsq(root[own], wanted[rows][:, own].T, rcond=1e-10)[0].T
    missed = (np.abs(loadings @ root.T - wanted) * listed).max(axis=1, initial=0.0)
    return loadings * (np.abs(loadings) > _NOISE), missed


def fewest_links_first(matrix: SparseMatrix) -> Ints:
    """Return an order of the rows in which a factor that meets many others does not fill in their root."""
    return np.argsort(np.diff(matrix.starts), kind="stable")


def sparse_root(matrix: SparseMatrix) -> SparseMatrix:
    """Return `lower_root` of a symmetric matrix whose variances are at most about 1, by the multifrontal method.

    A column's *front* is the dense block of the rows that it meets. What is left of it passes to the next of them.
    """
    waiting: dict[int, list[tuple[Ints, Floats]]] = defaultdict(list)
    rows, values = [np.zeros(0, dtype=np.int64)], [np.zeros(0)]
    for n in range(len(matrix)):
        (met, entries), updates = matrix.row(n), waiting.pop(n, [])
        held = np.unique(np.concatenate([[n], met[met > n], *(each for each, _ in updates)]))
        _check_size(len(held))
        front = updates.pop()[1] if updates and len(updates[-1][0]) == len(held) else np.zeros((len(held), len(held)))
        for each, update in updates:
            front[np.ix_(*[held.searchsorted(each)] * 2)] += update
        front[held.searchsorted(met[met >= n]), 0] += entries[met >= n]
        column = front[:, 0] / np.sqrt(front[0, 0]) if front[0, 0] > DETERMINED else np.zeros(len(held))
        if len(held) > 1:
            front[1:, 1:] -= np.outer(column[1:], column[1:])
            waiting[held[1]].append((held[1:], front[1:, 1:]))
        rows.append(held)
        values.append(column)
    columns = np.repeat(np.arange(len(matrix)), [len(each) for each in rows[1:]])
    return SparseMatrix.of(np.concatenate(rows), columns, np.concatenate(values), matrix.shape)


def inconsistent_group(matrix: SparseMatrix) -> Ints:
    """Return the rows of a small group whose covariances cannot hold together; none if all is well."""
    count, order = len(matrix), fewest_links_first(matrix)
    if count > _FEW:
        raised = matrix - SparseMatrix.of(order, order, -_ROUNDING, matrix.shape)
        root = sparse_root(raised.take(order).take_columns(order))
        if (root.rows == root.columns).sum() == count:
            return order[:0]
    # A group is often found among the factors that meet most others, and a few of the rest.
    for size in (_FEW << n for n in range(max((count - 1) // _FEW, 0).bit_length() + 1)):
        rows = np.sort(order[::-1][:size])
        if len(found := _smallest_group(matrix.take(rows).take_columns(rows).dense())):
            return rows[found]
    return order[:0]


def _smallest_group(matrix: Floats) -> Ints:
    """Return the same for a dense matrix. If the group has few rows, none of them could be left out."""

    def holds(rows: Ints) -> bool:
        return bool(np.linalg.eigvalsh(matrix[np.ix_(rows, rows)]).min(initial=0.0) >= -_ROUNDING)

    if holds(kept := np.arange(len(matrix))):
        return kept[:0]
    kept = np.argsort(np.abs(np.linalg.eigh(matrix)[1][:, 0]))
    kept = kept[bisect_left(range(len(kept)), True, key=lambda n: holds(kept[n:])) - 1 :]
    for row in kept if len(kept) <= _FEW else ():
        kept = kept if holds(kept[kept != row]) else kept[kept != row]
    return np.sort(kept)


def _check_size(factors: int) -> None:
    if factors > limits.CORRELATED_FACTORS:
        raise TooManyCorrelated(
            limits.too_many("factors that are all tied to each other", limits.CORRELATED_FACTORS, factors)
        )
