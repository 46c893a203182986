"""Sparse matrices for the model's plans, in which each of thousands of names meets a few shocks and factors.

SciPy's are not used: their import outlasts the planning of a small run, and a record cannot store them.
"""

from dataclasses import dataclass
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from xvalib.arrays import Floats, Ints
from xvalib.kernels.linear import Sparse, sparse_from_entries


@dataclass(frozen=True)
class SparseMatrix:
    """Compressed rows, with rising columns and no zeros. Operators mean what they do for an array."""

    starts: Ints  # of each row's entries, and one more for the end
    columns: Ints
    values: Floats
    width: int

    @classmethod
    def of(cls, rows: ArrayLike, columns: ArrayLike, values: ArrayLike, shape: tuple[int, int]) -> "SparseMatrix":
        """Return the matrix with these entries, which are broadcast together. Those in one place add up."""
        rows, columns, values = (each.ravel() for each in np.broadcast_arrays(rows, columns, values))
        places, entry = np.unique(rows.astype(np.int64) * shape[1] + columns.astype(np.int64), return_inverse=True)
        sums = np.bincount(entry, values, len(places)).astype(float)
        rows, columns = np.divmod(places[sums != 0], max(shape[1], 1))
        return cls(rows.searchsorted(np.arange(shape[0] + 1)), columns, sums[sums != 0], shape[1])

    @classmethod
    def from_dense(cls, matrix: ArrayLike) -> "SparseMatrix":
        matrix = np.asarray(matrix)
        rows, columns = np.nonzero(matrix)
        return cls.of(rows, columns, matrix[rows, columns], (matrix.shape[0], matrix.shape[1]))

    @classmethod
    def selecting(cls, columns: Ints, width: int) -> "SparseMatrix":
        """Return a row for each of these columns, with a one in it."""
        return cls.of(np.arange(len(columns)), columns, 1.0, (len(columns), width))

    def __len__(self) -> int:
        return len(self.starts) - 1

    @property
    def shape(self) -> tuple[int, int]:
        return len(self), self.width

    @property
    def rows(self) -> Ints:
        """The row of each entry."""
        return np.repeat(np.arange(len(self)), np.diff(self.starts))

    def any(self) -> bool:
        return bool(len(self.values))

    def row(self, n: int) -> tuple[Ints, Floats]:
        """Return the columns and the values of one row's entries."""
        entries = slice(self.starts[n], self.starts[n + 1])
        return self.columns[entries], self.values[entries]

    def take(self, rows: ArrayLike) -> "SparseMatrix":
        """Return these rows."""
        rows = np.asarray(rows, dtype=np.int64)
        counts = self.starts[rows + 1] - self.starts[rows]
        starts = np.append(0, counts.cumsum())
        entries = np.repeat(self.starts[rows] - starts[:-1], counts) + np.arange(starts[-1])
        return SparseMatrix(starts, self.columns[entries], self.values[entries], self.width)

    def take_columns(self, columns: ArrayLike) -> "SparseMatrix":
        return self.transposed().take(columns).transposed()

    def transposed(self) -> "SparseMatrix":
        order = np.argsort(self.columns, kind="stable")
        starts = self.columns[order].searchsorted(np.arange(self.width + 1))
        return SparseMatrix(starts, self.rows[order], self.values[order], len(self))

    def dense(self) -> Floats:
        out = np.zeros(self.shape)
        out[self.rows, self.columns] = self.values
        return out

    def __sub__(self, other: "SparseMatrix") -> "SparseMatrix":
        places = np.append(self.rows, other.rows), np.append(self.columns, other.columns)
        return SparseMatrix.of(*places, np.append(self.values, -other.values), self.shape)

    def __mul__(self, other: "SparseMatrix") -> "SparseMatrix":
        places = [each.rows * self.width + each.columns for each in (self, other)]
        _, own, others = np.intersect1d(places[0], places[1], assume_unique=True, return_indices=True)
        return SparseMatrix.of(self.rows[own], self.columns[own], self.values[own] * other.values[others], self.shape)

    @overload
    def __matmul__(self, other: "SparseMatrix") -> "SparseMatrix": ...
    @overload
    def __matmul__(self, other: Floats) -> Floats: ...
    def __matmul__(self, other: "SparseMatrix | Floats") -> "SparseMatrix | Floats":
        if not isinstance(other, SparseMatrix):
            return self.row_sums((other[self.columns].T * self.values).T)
        met = other.take(self.columns)
        entries = met.rows
        values = self.values[entries] * met.values
        return SparseMatrix.of(self.rows[entries], met.columns, values, (len(self), other.width))

    def row_sums(self, by_entry: Floats) -> Floats:
        """Return the sum over each row's entries of `by_entry[entries, ...]`. Shape `[rows, ...]`."""
        out, filled = np.zeros((len(self), *by_entry.shape[1:])), np.flatnonzero(np.diff(self.starts))
        out[filled] = np.add.reduceat(by_entry, self.starts[filled], axis=0)
        return out

    def for_kernels(self, constants: Floats | None = None) -> Sparse:
        """Return the affine map with this matrix, as kernels read it."""
        constants = np.zeros(len(self)) if constants is None else constants
        return sparse_from_entries(self.rows, self.columns, self.values, constants)
