"""ORE's cube files, as the columns of any other cube.

ORE divides a value by its path's numeraire, which is in the aggregation scenario data. Its cube file numbers the trades
and dates, lists them in a header, and leaves out zeros. With a close-out lag, depth 1 holds the value that long after
each date, not divided. Its raw cube report spells everything out, but does not say what the other depths hold.
"""

import io
import re
from collections.abc import Collection, Iterator
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from xvalib.arrays import Floats, Ints
from xvalib.errors import Diagnostics
from xvalib.inputs.cube.files import GRID_KEY, CubeFile, Layout, reading, refusal, text_batches
from xvalib.inputs.text.cells import parse_date
from xvalib.market.curves import Curve
from xvalib.market.dates import parse_tenor
from xvalib.settings import Sources

_RAW_HEADER = "#id,nettingset,dateindex,date,sample,depth,value"
_NUMERAIRE = "2,"  # its key in the scenario data
_WHOLE, _REAL = pa.int64(), pa.float64()


class _Header:
    """The lines that start with `#`: some are `key : value`, and the last names the columns."""

    def __init__(self, path: Path) -> None:
        self.file, self.lines = path.name, []
        with reading(path), io.TextIOWrapper(pa.input_stream(path), encoding="utf-8-sig") as stream:
            for line in stream:
                if not line.startswith("#"):
                    break
                self.lines.append(line[1:].strip())

    def _find(self, key: str) -> int:
        for place, line in enumerate(self.lines):
            if line.partition(":")[0].strip() == key:
                return place
        raise refusal(self.file, f'its header has no line "# {key}", as ORE writes it')

    def text(self, key: str) -> str:
        return self.lines[self._find(key)].partition(":")[2].strip()

    def count(self, key: str) -> int:
        if not re.fullmatch(r"[1-9]\d{0,8}", text := self.text(key)):
            raise refusal(self.file, f'{key} must be a whole number above 0, not "{text}"', self._find(key) + 1)
        return int(text)

    def listed(self, key: str, count: int) -> list[str]:
        first = self._find(key) + 1
        if first + count >= len(self.lines):
            raise refusal(self.file, f"its header lists fewer than {count:,} {key}", first)
        return self.lines[first : first + count]

    def day(self, text: str, as_of: date) -> int:
        try:
            return (parse_date(text) - as_of).days
        except ValueError as error:
            raise refusal(self.file, f"in its header, {error}") from None


class _OreBatch(NamedTuple):
    file: str
    numbers: Ints  # as the user counts
    batch: pa.RecordBatch

    def column(self, name: str, stop: int | None = None) -> np.ndarray:
        """Return a column that has no blanks. With `stop`, its values must be indices below that."""
        array = self.batch.column(name)
        if array.null_count:
            row = self.numbers[array.is_null().to_numpy(zero_copy_only=False).argmax()]
            raise refusal(self.file, "is blank, and needs a value", int(row), name)
        values = array.to_numpy(zero_copy_only=False)
        if stop is not None and (outside := (values < 0) | (values >= stop)).any():
            cause = f"must be from 0 to {stop - 1:,}, not {values[outside][0]}"
            raise refusal(self.file, cause, int(self.numbers[outside][0]), name)
        return values


def _rows(path: Path, types: dict[str, pa.DataType], skipped: int) -> Iterator[_OreBatch]:
    row = skipped + 1
    for batch in text_batches(path, types, skipped):
        yield _OreBatch(path.name, np.arange(row, row := row + len(batch)), batch)


def is_cube_header(first_line: str) -> bool:
    return first_line.lower() == _RAW_HEADER or bool(re.match(r"# *asof *:", first_line))


def open_cube(
    path: Path, sources: Sources, mpors: Collection[int], curve: Curve | None, diagnostics: Diagnostics
) -> CubeFile:
    """Return ORE's cube or raw cube report, undiscounted. `mpors` are the netting sets' margin periods of risk."""
    header = _Header(path)
    if header.lines[0].lower() == _RAW_HEADER[1:]:
        return _open_raw(path, sources, curve, diagnostics)
    if header.day(header.text("asof"), sources.as_of):
        raise refusal(path.name, f"is as of {header.text('asof')}, and the run is as of {sources.as_of}", 1)
    ids, paths = header.listed("ids", header.count("numIds")), header.count("samples")
    dates = header.listed("dates", header.count("numDates"))
    days = np.array([0, *(header.day(text, sources.as_of) for text in dates)])
    if (np.diff(days) <= 0).any() or len(set(ids)) < len(ids):
        raise refusal(path.name, "in its header, the dates must rise from asof, and no id may repeat")
    discounts = _discounts(sources, days, paths, curve, diagnostics)
    mpor_days = _close_out_lag(header, sources.as_of, mpors, diagnostics)
    # A close-out that falls on a valuation date takes that date's value. ORE discounts the others like their own date.
    closing = np.flatnonzero((days > 0) & ~np.isin(days + mpor_days, days))
    all_days, first = np.unique(np.append(days, days[closing] + mpor_days), return_index=True)
    types = {"id": _WHOLE, "date": _WHOLE, "sample": _WHOLE, "depth": _WHOLE, "value": _REAL}
    names, epoch = pa.array(ids), (sources.as_of - date(1970, 1, 1)).days

    def batches() -> Iterator[pa.RecordBatch]:
        for rows in _rows(path, types, len(header.lines)):
            trade, step = rows.column("id", len(ids)), rows.column("date", len(days))
            sample, depth, values = rows.column("sample", paths), rows.column("depth"), rows.column("value")
            kept = (depth == 0) | ((depth == 1) & np.isin(step, closing))
            columns = [
                pa.DictionaryArray.from_arrays(trade, names),
                pa.array((epoch + days[step] + mpor_days * depth).astype(np.int32), pa.date32()),
                sample,
                np.where(depth == 0, values / discounts[step, sample], values),
                rows.numbers,
            ]
            yield pa.record_batch(columns, names=["id", "date", "path", "value", "row"]).filter(kept)

    grid = ",".join(str(sources.as_of + timedelta(day + mpor_days)) for day in days[1:].tolist())
    return CubeFile(
        path.name, ("id", "date", "path", "value"), batches, "ORE's cube", row_numbers=True,
        metadata={GRID_KEY: grid} if mpor_days else {}, layout=Layout(ids, all_days, paths),
        discounts=(all_days, discounts[np.append(np.arange(len(days)), closing)[first]]),
    )  # fmt: skip


def _close_out_lag(header: _Header, as_of: date, mpors: Collection[int], diagnostics: Diagnostics) -> int:
    """Return the cube's close-out lag in days, if it has one that is some set's margin period; else 0."""
    match = re.search(r"<CloseOutLag>(\w+)<", "".join(line for line in header.lines if line.startswith("scenGenDta")))
    if not match or header.count("depth") < 2:
        return 0
    try:
        mpor_days = (parse_tenor(match[1]).after(as_of) - as_of).days
    except ValueError as error:
        raise refusal(header.file, f"its CloseOutLag: {error}") from None
    if mpor_days in mpors:
        text = f"margin is called on ORE's valuation dates, and trades are closed out {mpor_days} days later"
        diagnostics.notice(f"{header.file}: {text}. The profiles carry those later dates.")
        return mpor_days
    text = f"its close-out values are not used, as no netting set has mpor_days = {mpor_days}"
    diagnostics.notice(f"{header.file}: {text}.")
    return 0


def _open_raw(path: Path, sources: Sources, curve: Curve | None, diagnostics: Diagnostics) -> CubeFile:
    types = {"Id": pa.string(), "NettingSet": pa.string(), "DateIndex": _WHOLE, "Date": pa.date32()}
    types |= {"Sample": _WHOLE, "Depth": _WHOLE, "Value": _REAL}
    dated, paths = {0: 0}, 1
    for rows in _rows(path, types, 1):
        steps, first = np.unique(rows.column("DateIndex"), return_index=True)
        offsets = (rows.column("Date")[first] - np.datetime64(sources.as_of)).astype(np.int64)
        dated |= dict(zip(steps.tolist(), offsets.tolist(), strict=True))
        paths = max(paths, int(rows.column("Sample").max(initial=0)))
        if rows.column("Depth").any():
            diagnostics.notice(f"{path.name}: only depth 0 is used. For close-out values, give ORE's cube file itself.")
    days = np.array([dated.get(step, -1) for step in range(len(dated))])
    if days[0] or (np.diff(days) <= 0).any():
        cause = f"must be as_of, {sources.as_of}, where DateIndex is 0, and rise with each DateIndex after it"
        raise refusal(path.name, cause, column="Date")
    discounts = _discounts(sources, days, paths, curve, diagnostics)

    def batches() -> Iterator[pa.RecordBatch]:
        for rows in _rows(path, types, 1):
            sample = np.maximum(rows.column("Sample", paths + 1), 1)  # today's is 0, and the others start at 1
            values = rows.column("Value") / discounts[rows.column("DateIndex", len(days)), sample - 1]
            columns = [*rows.batch.select(["Id", "NettingSet", "Date"]).columns, sample, values, rows.numbers]
            yield pa.record_batch(columns, names=[*names, "row"]).filter(rows.column("Depth") == 0)

    names = ("id", "netting_set", "date", "path", "value")
    return CubeFile(path.name, names, batches, "ORE's raw cube", discounts=(days, discounts), row_numbers=True)


def _discounts(sources: Sources, days: Ints, paths: int, curve: Curve | None, diagnostics: Diagnostics) -> Floats:
    """Return the discount factors: one over the numeraire. Shape `[days, paths]`."""
    cube = Path(sources.files["cube"]).name
    if "scenario_data" not in sources.files:
        if curve is None:
            cause = "its values are divided by a numeraire. Name ORE's file of those as inputs.scenario_data"
            raise refusal(cube, cause)
        diagnostics.notice(
            f"{cube}: ORE's values are divided by a numeraire, which today's curve stands in for. That is exact for "
            "EPE, ENE, CVA and DVA without collateral, and for nothing else. Name ORE's aggregation scenario data as "
            "inputs.scenario_data."
        )
        return np.broadcast_to(curve.at(days)[:, None], (len(days), paths))
    path = Path(sources.files["scenario_data"])
    header = _Header(path)
    if (shape := (header.count("dimDates"), header.count("dimSamples"))) != (len(days) - 1, paths):
        cause = f"has {shape[0]:,} dates and {shape[1]:,} samples, and {cube} has {len(days) - 1:,} and {paths:,}"
        raise refusal(path.name, cause)
    keys, numeraires = header.listed("keys", header.count("keys")), np.zeros((len(days), paths))
    if _NUMERAIRE not in keys:
        raise refusal(path.name, "its header lists no numeraire")
    for rows in _rows(path, {"date": _WHOLE, "sample": _WHOLE, "key": _WHOLE, "value": _REAL}, len(header.lines)):
        kept = rows.column("key") == keys.index(_NUMERAIRE)
        values = rows.column("value")[kept]
        numeraires[rows.column("date", len(days))[kept], rows.column("sample", paths)[kept]] = values
    numeraires[0] = 1.0
    if len(bad := np.argwhere(~((numeraires > 0) & np.isfinite(numeraires)))):
        raise refusal(path.name, f"has no positive numeraire for date {bad[0, 0]} and sample {bad[0, 1]}")
    return 1 / numeraires
