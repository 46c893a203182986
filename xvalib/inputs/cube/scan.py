"""The first pass over a cube: its trades, their dates, and whether each has every path. Rows may come in any order."""

from collections.abc import Callable, Iterator
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Ints
from xvalib.errors import Diagnostics, InputError, Problem
from xvalib.inputs.cube.columns import Columns, find_columns
from xvalib.inputs.cube.files import CubeFile, refusal
from xvalib.inputs.cube.parsing import TextParser
from xvalib.kernels.netting import (
    Numbers,
    Runs,
    Tallies,
    check_of_paths,
    find_cells,
    find_runs,
    note_last_values,
    tally,
)
from xvalib.settings import Format

DAY_BITS = 17  # of a key, which is a trade's or a netting set's number and then a day
DAY_MASK = 2**DAY_BITS - 1

_MOST_PATHS = 2**31 - 1
_KEPT_RUNS = 2**21  # so that the second pass need not look at the keys again
_FAULTS_SHOWN = 10


class CubePiece(NamedTuple):
    """A batch, as runs."""

    columns: Columns
    places: Ints  # the row at which each run starts
    runs: Runs
    values: Numbers


class Membership(NamedTuple):
    """Each gives a netting set's number, or raises ValueError with a cause."""

    of_set: Callable[[str], int]
    of_trade: Callable[[str], int]  # for a cube that names no sets


class CubeScan:
    """Trades and cells are numbered in order of first sight. Every trade has a cell for today, with or without rows."""

    def __init__(
        self, file: CubeFile, as_of: date, form: Format, membership: Membership, diagnostics: Diagnostics
    ) -> None:
        self.file, self.as_of, self._membership = file, as_of, membership
        self.places = find_columns(file, diagnostics)
        self._spelling = TextParser(file, self.places, form, as_of, diagnostics)
        self._numbers: dict[str, int] = {}
        self._sets, self._keys, self._count = np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64), 0
        self._table = np.full(1, -1)
        self._tallies = Tallies(np.zeros(0, np.int64), np.zeros(0, np.uint64))
        self._last_days = np.zeros(0, dtype=np.int64)
        self._kept: dict[tuple[int, int], tuple[Ints, Runs]] = {}
        self._room, self._closed = _KEPT_RUNS, False
        self.first_path, self._stop_path = _MOST_PATHS, 0
        self._walk()

    @property
    def ids(self) -> list[str]:
        return list(self._numbers)

    @property
    def paths(self) -> int:
        return self._stop_path - self.first_path

    @property
    def sets(self) -> Ints:
        """By trade."""
        return self._sets[: len(self._numbers)]

    @property
    def keys(self) -> Ints:
        """By cell, like the next."""
        return self._keys[: self._count]

    @property
    def counts(self) -> Ints:
        return self._tallies.counts[: self._count]

    @property
    def last_days(self) -> Ints:
        """By trade: the last with a value other than zero, or -1."""
        return self._last_days[: len(self._numbers)]

    def date(self, day: int) -> date:
        return self.as_of + timedelta(int(day))

    def pieces(self) -> Iterator[CubePiece]:
        rows_before = 0
        for batch in filter(len, self.file.batches()):
            columns = Columns(self.file, self.places, self._spelling, batch, rows_before)
            if kept := self._kept.get((rows_before, len(batch))):
                values, counts = columns.numbers("value", kept[0])
                if counts is not None and not np.array_equal(counts, kept[1].counts):
                    raise self.changed()
                yield CubePiece(columns, *kept, values)
            else:
                yield self._split(columns)
            rows_before += len(batch)

    def changed(self) -> InputError:
        return refusal(self.file.name, "changed while it was being read")

    def _walk(self) -> None:
        if layout := self.file.layout:
            self.first_path, self._stop_path = 0, layout.paths
            try:
                sets = [self._membership.of_trade(name) for name in layout.ids]
            except ValueError as error:
                raise refusal(self.file.name, str(error)) from None
            self._numbers, self._sets = {name: n for n, name in enumerate(layout.ids)}, np.array(sets, dtype=np.int64)
            self._cells(np.add.outer(np.arange(len(sets)) << DAY_BITS, layout.days).ravel())
        for piece in self.pieces():
            tally(piece.runs, self._tallies)
            if len(self._last_days) < len(self._numbers):
                self._last_days = np.append(self._last_days, np.full(len(self._numbers), -1))
            note_last_values(piece.runs, piece.values, self._keys, DAY_BITS, self._last_days)
            if len(piece.places) <= self._room and (piece.columns.listed or 8 * len(piece.places) < piece.columns.size):
                self._kept[piece.columns.rows_before, piece.columns.size] = piece.places, piece.runs
                self._room -= len(piece.places)
        if not (self.keys & DAY_MASK).any():
            raise refusal(self.file.name, f"has no row dated after as_of, {self.as_of}")
        self._cells(np.arange(len(self._numbers)) << DAY_BITS)
        self._closed = True
        self._check_paths()

    def _split(self, columns: Columns) -> CubePiece:
        new = np.zeros(columns.size, dtype=bool)
        new[0] = True
        for column in ("id", "netting_set"):
            if column in columns:
                columns.mark_changes(column, new)
        named, paths = np.flatnonzero(new), columns.paths()
        trades = self._trades(columns, named)
        if columns.listed:
            places, strides = np.arange(columns.size), np.ones(columns.size, dtype=np.int64)
            values, counts = columns.numbers("value", places)
            assert counts is not None
        else:
            places, counts, strides = room = np.empty((3, columns.size), dtype=np.int64)
            found = find_runs(np.append(named, columns.size), columns.codes("date"), paths, places, counts, strides)
            places, counts, strides = room[:, :found].copy()
            values, _ = columns.numbers("value", places)
        paths = (paths if len(places) == columns.size else paths[places]).astype(np.int64)
        if (first := int(paths.min())) < 0 or paths.max() >= _MOST_PATHS:
            place = places[paths.argmin() if first < 0 else paths.argmax()]
            raise columns.refusal(place, "path", f"must be from 0 to {_MOST_PATHS - 1:,}")
        keys = np.repeat(trades << DAY_BITS, np.diff(places.searchsorted(named), append=len(places)))
        keys |= columns.days(places, self.as_of)

        before = self.first_path, self._stop_path, self._count
        self.first_path, self._stop_path = min(before[0], first), max(before[1], int((paths + counts).max()))
        runs = Runs(self._cells(keys), paths, counts, strides)
        if self._closed and before != (self.first_path, self._stop_path, self._count):
            raise self.changed()  # the loops do not check their indices
        return CubePiece(columns, places, runs, values)

    def _trades(self, columns: Columns, places: Ints) -> Ints:
        numbers, codes = columns.parsed("id", places, lambda name: self._numbers.setdefault(name, len(self._numbers)))
        trades = np.array(numbers, dtype=np.int64)[codes]
        if self._closed:
            return trades
        if "netting_set" in columns:
            numbers, codes = columns.parsed("netting_set", places, self._membership.of_set)
        else:
            numbers, codes = columns.parsed("id", places, self._membership.of_trade)
        sets = np.array(numbers, dtype=np.int64)[codes]
        if len(self._sets) < len(self._numbers):
            self._sets = np.append(self._sets, np.full(len(self._numbers), -1))
        unseen = np.flatnonzero(self._sets[trades] < 0)[::-1]
        self._sets[trades[unseen]] = sets[unseen]
        if (moved := self._sets[trades] != sets).any():
            raise columns.refusal(places[moved.argmax()], "netting_set", "an earlier row has this trade in another set")
        return trades

    def _cells(self, keys: Ints) -> Ints:
        if self._count + len(keys) > len(self._keys):
            room, known, count = 1 << (self._count + len(keys)).bit_length(), self.keys, self._count
            self._tallies = Tallies._make(
                np.append(each[:count], np.zeros(room - count, each.dtype)) for each in self._tallies
            )
            self._keys, self._table = np.zeros(room, dtype=np.int64), np.full(2 * room, -1)
            find_cells(known, self._keys, 0, self._table, np.empty_like(known))
        cells = np.empty_like(keys)
        self._count = find_cells(keys, self._keys, self._count, self._table, cells)
        return cells

    def _check_paths(self) -> None:
        """Today's value may come once, or not at all."""
        counts, checks = self.counts, self._tallies.checks[: self._count]
        wrong = (counts != self.paths) | (checks != np.uint64(check_of_paths(self.first_path, self._stop_path)))
        if self.file.layout:
            wrong &= counts >= self.paths
        cells = np.flatnonzero(wrong & ((self.keys & DAY_MASK > 0) | (counts > 1)))
        ids, problems = self.ids, []
        for key, count in zip(self.keys[cells[:_FAULTS_SHOWN]], counts[cells], strict=False):
            fault = "repeats a path and lacks another" if count == self.paths else f"has {count:,} values"
            cause = (
                f"{ids[key >> DAY_BITS]} on {self.date(key & DAY_MASK)} {fault}, and needs one value for each path "
                f"from {self.first_path} to {self._stop_path - 1}"
            )
            problems.append(Problem(self.file.name, None, "path", cause))
        if len(cells) > _FAULTS_SHOWN:
            cause = f"so do {len(cells) - _FAULTS_SHOWN:,} more pairs of a trade and a date"
            problems.append(Problem(self.file.name, None, "path", cause))
        if problems:
            raise InputError(problems)
