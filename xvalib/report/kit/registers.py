"""Long tables. A page holds their first rows as HTML, and all their rows as packed columns for `static/tables.js`."""

import base64
import math
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple
from urllib.parse import urlencode

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.report import labels

BLANK = sys.float_info.max  # stands for no figure, since NaN stands for a broken one


def packed(values: np.ndarray, kind: str) -> str:
    """Return the bytes of an array, as that NumPy type, in Base64."""
    return base64.b64encode(values.astype(kind).tobytes()).decode()


def by_size(values: Floats) -> Ints:
    """Return the rows, the largest first. A broken number ranks first, so that no cut hides it."""
    sizes = np.where(values == BLANK, -1.0, np.where(np.isnan(values), np.inf, np.abs(values)))
    return np.argsort(-sizes, kind="stable")


class Cell(NamedTuple):
    text: str
    exact: str = ""
    link: str = ""
    bar: float | None = None  # its length, in per cent
    flagged: bool = False


@dataclass(frozen=True)
class Words:
    """A column of text: its distinct values, and each row's place among them."""

    heading: str
    words: Sequence[str | None]
    places: Ints
    scope: str = ""  # of the register whose rows its cells name
    flag: str = ""  # the word that must catch the eye
    listed: bool = True  # if not, only the view of a row shows it
    kind = "text"

    @classmethod
    def of(cls, heading: str, texts: Sequence[str | None], **options: Any) -> "Words":
        found: dict[str | None, int] = {}
        places = np.array([found.setdefault(text, len(found)) for text in texts], np.int64)
        return cls(heading, list(found), places, **options)

    def taken(self, rows: Ints) -> "Words":
        used, places = np.unique(self.places[rows], return_inverse=True)
        return replace(self, words=[self.words[n] for n in used.tolist()], places=places)

    def cell(self, row: int) -> Cell:
        if not (text := labels.visible(self.words[self.places[row]] or "")):
            return Cell(labels.MISSING)
        link = "#" + urlencode({"scope": labels.visible(self.scope), "name": text}) if self.scope else ""
        return Cell(text, link=link, flagged=text == self.flag)

    def packed(self) -> dict[str, Any]:
        words = [labels.visible(word or "") for word in self.words]
        own = {"scope": labels.visible(self.scope), "flag": self.flag, "words": words}
        return _common(self) | own | {"places": packed(self.places, "<i4")}


@dataclass(frozen=True)
class Figures:
    """A column of numbers, with `BLANK` where there is none.

    An `amount` is in the page's currency, and a `size` in one that another column names. A `share` and a `use` are
    decimals with a bar, and a use above one is a breach. A `spread` is a decimal that is shown in basis points.
    """

    heading: str
    values: Floats
    half_widths: Floats | None = None  # of the 95 % intervals; NaN where there is none
    kind: Literal["amount", "size", "share", "use", "spread"] = "amount"
    whole: float | None = None  # the bank's figure, if the rows add up to it
    listed: bool = True  # if not, only the view of a row shows it

    @property
    def scale(self) -> float:
        """The largest size in the column, whose digits every cell gets."""
        return float(np.max(np.abs(self.values), initial=0.0, where=np.abs(self.values) < BLANK))

    def taken(self, rows: Ints) -> "Figures":
        half_widths = None if self.half_widths is None else self.half_widths[rows]
        return replace(self, values=self.values[rows], half_widths=half_widths)

    def cells(self, count: int) -> list[Cell]:
        halves = np.full(count, math.nan) if self.half_widths is None else self.half_widths[:count]
        scale = self.scale
        return [self._cell(*each, scale) for each in zip(self.values[:count].tolist(), halves.tolist(), strict=True)]

    def _cell(self, value: float, half_width: float, scale: float) -> Cell:
        if value == BLANK:
            return Cell(labels.MISSING)
        if not math.isfinite(value):
            return Cell(str(value), flagged=True)
        if self.kind == "spread":
            return Cell(labels.rounded(1e4 * value, 0))
        if self.kind in ("share", "use"):
            text = f"{labels.rounded(100 * value, 1)} %"
            return Cell(text, bar=max(-100, min(100 * value, 100)), flagged=self.kind == "use" and value > 1)
        error = f" ± {labels.amount(half_width, scale)}" if half_width > 0 else ""
        return Cell(labels.short(value, scale), labels.amount(value, scale) + error)

    def packed(self) -> dict[str, Any]:
        halves = None if self.half_widths is None else packed(self.half_widths, "<f8")
        whole = self.whole if self.whole and math.isfinite(self.whole) else None
        own = {"values": packed(self.values, "<f8"), "half_widths": halves, "scale": self.scale, "whole": whole}
        return _common(self) | own


def _common(column: Words | Figures) -> dict[str, Any]:
    return {"heading": labels.visible(column.heading), "kind": column.kind, "listed": column.listed}


@dataclass(frozen=True)
class Register:
    """A table whose first column names its rows.

    With a `scope`, each row has a view of its own, which also lists the rows of other registers that name it.
    """

    key: str  # in links
    noun: str  # of one row
    plural: str
    columns: Sequence[Words | Figures]
    first: int = 10  # how many rows show before a reader asks for more
    scope: str = ""

    @property
    def names(self) -> Words:
        assert isinstance(self.columns[0], Words)
        return self.columns[0]

    @property
    def count(self) -> int:
        return len(self.names.places)

    @property
    def listed(self) -> list[Words | Figures]:
        return [column for column in self.columns if column.listed]

    def ranked(self, values: Floats, most: int | None = None) -> "Register":
        """Return its `most` rows with the largest values in size."""
        rows = by_size(values)[:most]
        return replace(self, columns=[column.taken(rows) for column in self.columns])

    def first_rows(self) -> list[tuple[Cell, ...]]:
        count = min(self.first, self.count)
        columns = [
            each.cells(count) if isinstance(each, Figures) else [each.cell(row) for row in range(count)]
            for each in self.listed
        ]
        return list(zip(*columns, strict=True))

    def packed(self) -> dict[str, Any]:
        nouns = {"noun": labels.visible(self.noun), "plural": labels.visible(self.plural)}
        return nouns | {"count": self.count, "columns": [column.packed() for column in self.columns]}


class ProfileChart(NamedTuple):
    """A chart in the view of a row."""

    title: str
    note: str
    lines: Sequence[tuple[str, str, int]]  # each one's metric, label and style
    optional: bool = False  # whether it is left out when all is zero


@dataclass(frozen=True)
class Details:
    """The profiles of the registers' rows. A curve that several rows share is held once."""

    charts: Sequence[ProfileChart]
    days: Sequence[int]  # since 1970
    metrics: Sequence[str]
    places: Mapping[str, Ints]  # by register: `[rows, metrics]`, each the number of a curve, or -1
    curves: Sequence[bytes]  # each `[days, 2]` in single precision: values and half-widths, without the last zeros
    cut: str = ""  # what the view of a row with no profile says
