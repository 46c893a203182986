"""The first pass over a cube: its trades, their dates, and whether each has every path. Rows may come in any order."""

from collections.abc import Callable, Iterator, Sequence
from datetime import date, timedelta
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Ints
from xvalib.errors import Diagnostics, InputError, Problem, did_you_mean
from xvalib.inputs.cube import ore
from xvalib.inputs.cube.columns import Columns, TextParser, find_columns
from xvalib.inputs.cube.files import CubeFile, first_line, is_text, open_binary, open_text, refusal
from xvalib.inputs.cube.unknown import UnknownColumns
from xvalib.inputs.text.tables import open_table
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
from xvalib.market.curves import Curve
from xvalib.products.agreements import NettingSet
from xvalib.settings import Format, Sources

DAY_BITS = 17  # of a key, which is a trade's or a netting set's number and then a day
DAY_MASK = 2**DAY_BITS - 1
_MOST_PATHS = 2**31 - 1
_KEPT_RUNS = 2**21  # so that the second pass need not look at the keys again
_FAULTS_SHOWN = 10


class CubePiece(NamedTuple):
    """A batch of rows, as runs of consecutive paths."""

    columns: Columns
    places: Ints  # the row at which each run starts
    runs: Runs
    values: Numbers


class Membership(NamedTuple):
    """Lookups of a netting set's number. Each raises ValueError with a cause if there is none."""

    of_set: Callable[[str], int]
    of_trade: Callable[[str], int]  # for a cube that names no sets


class CubeScan:
    """A cube's trades and cells, numbered in order of first sight. Each trade has a cell for today, rows or not."""

    def __init__(
        self, file: CubeFile, as_of: date, form: Format, membership: Membership, diagnostics: Diagnostics
    ) -> None:
        self.file, self.as_of, self._membership = file, as_of, membership
        self.places = find_columns(file, diagnostics)
        self._parser = TextParser(file, self.places, form, as_of, diagnostics)
        self._numbers: dict[str, int] = {}
        self._sets, self._keys, self._count = np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64), 0
        self._table = np.full(1, -1)
        self._tallies = Tallies(np.zeros(0, np.int64), np.zeros(0, np.uint64))
        self._last_days = np.zeros(0, dtype=np.int64)
        self._kept: dict[tuple[int, int], tuple[Ints, Runs]] = {}
        self._room, self._closed = _KEPT_RUNS, False
        self.first_path, self._stop_path = _MOST_PATHS, 0
        self._unknown = UnknownColumns(file, self.places)
        self._walk()
        self._unknown.note(diagnostics)

    @property
    def ids(self) -> list[str]:
        return list(self._numbers)

    @property
    def paths(self) -> int:
        return self._stop_path - self.first_path

    @property
    def sets(self) -> Ints:
        """The number of each trade's netting set."""
        return self._sets[: len(self._numbers)]

    @property
    def keys(self) -> Ints:
        """Each cell's key: its trade's number, then its day in the low `DAY_BITS`."""
        return self._keys[: self._count]

    @property
    def counts(self) -> Ints:
        return self._tallies.counts[: self._count]

    @property
    def last_days(self) -> Ints:
        """Each trade's last day with a value other than zero, or -1."""
        return self._last_days[: len(self._numbers)]

    def date(self, day: int) -> date:
        return self.as_of + timedelta(int(day))

    def pieces(self) -> Iterator[CubePiece]:
        rows_before = 0
        for batch in filter(len, self.file.batches()):
            if not self._closed:
                self._unknown.count(batch, rows_before)
            columns = Columns(self.file, self.places, self._parser, batch, rows_before)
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
            grown = (np.append(each[:count], np.zeros(room - count, each.dtype)) for each in self._tallies)
            self._tallies = Tallies._make(grown)
            self._keys, self._table = np.zeros(room, dtype=np.int64), np.full(2 * room, -1)
            find_cells(known, self._keys, 0, self._table, np.empty_like(known))
        cells = np.empty_like(keys)
        self._count = find_cells(keys, self._keys, self._count, self._table, cells)
        return cells

    def _check_paths(self) -> None:
        """Raise unless each cell has every path once. Today's value may also come once, or not at all."""
        counts, checks = self.counts, self._tallies.checks[: self._count]
        wrong = (counts != self.paths) | (checks != np.uint64(check_of_paths(self.first_path, self._stop_path)))
        if self.file.layout:
            wrong &= counts >= self.paths
        cells = np.flatnonzero(wrong & ((self.keys & DAY_MASK > 0) | (counts > 1)))
        ids, problems = self.ids, []
        for key, count in zip(self.keys[cells[:_FAULTS_SHOWN]], counts[cells], strict=False):
            fault = "repeats a path and lacks another" if count == self.paths else f"has {count:,} values"
            needed = f"needs one value for each path from {self.first_path} to {self._stop_path - 1}"
            cause = f"{ids[key >> DAY_BITS]} on {self.date(key & DAY_MASK)} {fault}, and {needed}"
            problems.append(Problem(self.file.name, None, "path", cause))
        if len(cells) > _FAULTS_SHOWN:
            cause = f"so do {len(cells) - _FAULTS_SHOWN:,} more pairs of a trade and a date"
            problems.append(Problem(self.file.name, None, "path", cause))
        if problems:
            raise InputError(problems)


def scan_cube(
    sources: Sources, netting_sets: Sequence[NettingSet], curve: Curve | None, diagnostics: Diagnostics
) -> CubeScan:
    path, form = Path(sources.files["cube"]), sources.formats.get("cube", Format())
    if is_text(path) and ore.is_cube_header(first_line(path)):
        file = ore.open_cube(path, sources, {each.mpor_days for each in netting_sets}, curve, diagnostics)
        form = Format()  # ORE has one way to write
    else:
        file = open_text(path, form.encoding, diagnostics) if is_text(path) else open_binary(sources.files["cube"])
        if "scenario_data" in sources.files:
            diagnostics.notice(f"inputs.scenario_data is not used, as {path.name} is no cube of ORE's.")
    for key, own in (("as_of", str(sources.as_of)), ("base_currency", sources.base_currency)):
        if (stated := file.metadata.get(f"xva.{key}", own)) != own:
            raise refusal(file.name, f"its {key} is {stated}, and the run's is {own}")
    scan = CubeScan(file, sources.as_of, form, _membership(sources, netting_sets, diagnostics), diagnostics)
    if "trades" in sources.files and "netting_set" in scan.places:
        diagnostics.notice(f"inputs.trades is not used, as {path.name} names each trade's netting set.")
    return scan


def _membership(sources: Sources, netting_sets: Sequence[NettingSet], diagnostics: Diagnostics) -> Membership:
    numbers = {each.name: number for number, each in enumerate(netting_sets)}

    def of_set(name: str) -> int:
        if name not in numbers:
            file = Path(sources.files["netting_sets"]).name
            raise ValueError(f'no netting set "{name}" in {file}{did_you_mean(name, numbers)}')
        return numbers[name]

    @cache
    def listed() -> dict[str, int]:
        own = Diagnostics()  # the table's other columns deserve no notice: their terms are in the cube's values
        table = open_table(sources, "trades", ("id", "netting_set"), own)
        sets = {name: row.read("netting_set", of_set, -1) for name, row in table.keyed("id").items()}
        if own.problems:
            raise InputError(own.problems)
        for notice in (each for each in own.notices if not each.startswith(f'{table.file}: column "')):
            diagnostics.notice(notice)
        return sets

    def of_trade(name: str) -> int:
        if "trades" not in sources.files:
            raise ValueError("the cube has no column netting_set. Name a table of id and netting_set as inputs.trades")
        if name not in listed():
            file = Path(sources.files["trades"]).name
            raise ValueError(f'no trade "{name}" in {file}, to give its netting set{did_you_mean(name, listed())}')
        return listed()[name]

    return Membership(of_set, of_trade)
