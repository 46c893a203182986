"""Writes the kernel's program, each call one kind of step for all portfolios at once."""

from typing import Any

import numpy as np

from xvalib.arrays import Bools, Floats, Ints
from xvalib.kernels import simm
from xvalib.kernels.simm import Program

ONE = 0  # the row of ones


class Steps:
    """A program under way. Rows are the numbers of the steps that make them."""

    def __init__(self) -> None:
        self._count, self._longest_sort = 1, 0
        self._codes, self._portfolios, self._sizes = [np.zeros(1, np.int32)], list[Ints](), [np.zeros(2, np.int64)]
        self._terms: list[tuple[Any, ...]] = []

    def add(
        self, code: int, portfolios: Ints, owners: Ints | None, rows: Ints, weights: Any = 1.0, others: Any = ONE,
        kinds: Any = ONE,
    ) -> Ints:  # fmt: skip
        """Add a step for each of `portfolios`, and return their rows.

        `owners` gives each term's place among those steps, all of which must have a term; None if each has one.
        """
        terms = [np.broadcast_to(each, len(rows)) for each in (rows, others, kinds, weights)]
        if owners is None:
            sizes = np.broadcast_to(1, len(rows))
        else:
            sizes = np.bincount(owners, minlength=len(portfolios))
            if (owners[1:] < owners[:-1]).any():
                order = np.argsort(owners, kind="stable")
                terms = [each[order] if each.strides[0] else each for each in terms]
        if code == simm.RANKED:
            self._longest_sort = max(self._longest_sort, int(sizes.max(initial=0)))
        self._codes.append(np.broadcast_to(np.int32(code), len(portfolios)))
        self._portfolios.append(portfolios)
        self._sizes.append(sizes)
        self._terms.append(tuple(terms))
        self._count += len(portfolios)
        return np.arange(self._count - len(portfolios), self._count)

    def add_where(self, wanted: Bools, code: int, portfolios: Ints, owners: Ints | None, *terms: Any) -> Ints:
        """Return the same for the `wanted` steps alone, with `ONE` in place of the others."""
        if wanted.all():
            return self.add(code, portfolios, owners, *terms)
        rows, kept = np.full(len(wanted), ONE), np.flatnonzero(wanted if owners is None else wanted[owners])
        if len(kept):
            places = None if owners is None else (np.cumsum(wanted) - 1)[owners[kept]]
            parts = (each[kept] if np.ndim(each) else each for each in terms)
            rows[wanted] = self.add(code, portfolios[wanted], places, *parts)
        return rows

    def total(self, portfolios: Ints, owners: Ints, rows: Ints) -> Ints:
        """Return the sum of each owner's rows. One that has a single row needs no step."""
        is_many = np.bincount(owners, minlength=len(portfolios)) > 1
        single = np.empty(len(portfolios), np.int64)
        single[owners] = rows
        return np.where(is_many, self.add_where(is_many, simm.SUM, portfolios, owners, rows), single)

    def products(self, portfolios: Ints, *parts: tuple[Any, ...]) -> Ints:
        """Return the sum of `w a b c` for each of `portfolios`. Each part holds the owners, `w`, `a`, `b` and `c`."""
        owners, weights, *rows = (
            np.concatenate([np.broadcast_to(part[place], len(part[0])) for part in parts]) for place in range(5)
        )
        return self.add(simm.PRODUCTS, portfolios, owners, rows[0], weights, *rows[1:])

    def program(self, correlations: Floats) -> tuple[Program, int]:
        """Return the program, and how many scratch rows it needs."""
        portfolios = np.concatenate([np.zeros(0, np.int64), *self._portfolios])
        sizes = np.bincount(portfolios)
        bounds = np.append(0, np.cumsum(sizes))
        order = np.argsort(portfolios.astype(np.min_scalar_type(len(sizes))), kind="stable").astype(np.int32) + 1
        slots = np.zeros(self._count, np.int32)
        slots[order] = np.arange(1, self._count, dtype=np.int32) - np.repeat(bounds[:-1].astype(np.int32), sizes)
        rows, others, kinds, weights = (
            np.concatenate([np.zeros(0, dtype), *(terms[place] for terms in self._terms)], dtype=dtype)
            for place, dtype in enumerate((np.int32, np.int32, np.int32, np.float64))
        )
        starts = np.cumsum(np.concatenate(self._sizes, dtype=np.int32), dtype=np.int32)
        spare = int(sizes.max(initial=0)) + 2
        steps = order, bounds.astype(np.int32), np.concatenate(self._codes), slots, starts
        return Program(*steps, rows, others, kinds, weights, correlations, spare), spare + 3 * self._longest_sort
