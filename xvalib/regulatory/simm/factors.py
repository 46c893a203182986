"""Risk factors in the words of a CRIF, held as columns so that a million of them need no loop in Python."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from xvalib.arrays import Ints
from xvalib.columns import call_function

_COUNTED = 8  # combinations are found by counting if there are at most so many for each row, and else by hashing


class Factor(NamedTuple):
    """What a sensitivity is to. Parts that its risk type does not use are dropped when it is netted."""

    product_class: str
    risk_type: str
    qualifier: str
    bucket: str = ""
    label1: str = ""
    label2: str = ""


class Coded(NamedTuple):
    """A column of text, as each row's place among its distinct values."""

    values: Sequence[str]
    codes: Ints

    @classmethod
    def of(cls, texts: Iterable[str]) -> "Coded":
        places: dict[str, int] = {}
        codes = np.array([places.setdefault(text, len(places)) for text in texts], dtype=np.int64)
        return cls(tuple(places), codes)

    def take(self, rows: Any) -> "Coded":
        return Coded(self.values, self.codes[rows])

    def each(self, function: Callable[[str], Any], dtype: Any = bool) -> Any:
        """Return a function of each row's text, which is called once for each distinct value."""
        return np.array([function(value) for value in self.values], dtype=dtype)[self.codes]

    def mapped(self, function: Callable[[str], str]) -> "Coded":
        """Return the column with each value replaced. Values that become equal share a code."""
        new = Coded.of(map(function, self.values))
        return Coded(new.values, self.codes if len(new.values) == len(self.values) else new.codes[self.codes])

    def only(self, kept: Any) -> "Coded":
        """Return the column, blank but for the `kept` rows."""
        values = self.values if "" in self.values else (*self.values, "")
        return Coded(values, np.where(kept, self.codes, values.index("")))


class Factors(NamedTuple):
    """The factor of each row of some amounts, and the portfolio that it counts in."""

    portfolio: Ints
    product_class: Coded
    risk_type: Coded
    qualifier: Coded
    bucket: Coded
    label1: Coded
    label2: Coded

    @classmethod
    def of(cls, rows: Sequence[tuple[int, Factor]]) -> "Factors":
        """Return the columns of these pairs of a portfolio's index and a factor."""
        columns = (Coded.of(factor[place] for _, factor in rows) for place in range(len(Factor._fields)))
        return cls(np.array([portfolio for portfolio, _ in rows], dtype=np.int64), *columns)

    def take(self, rows: Any) -> "Factors":
        return Factors(self.portfolio[rows], *(column.take(rows) for column in self[1:]))


def joined(*columns: Ints) -> Ints:
    """Return one key for each row, which sorts as these columns of codes do, the first foremost."""
    key, size = np.zeros(len(columns[0]), np.int64), 1
    for column in columns:
        if (width := int(column.max(initial=0)) + 1) > 1:
            if size * width >= 2**63:
                found, key = np.unique(key, return_inverse=True)
                size = len(found)
            key *= width
            key += column
            size *= width
    return key


def distinct(*columns: Ints) -> tuple[Ints, Ints]:
    """Return one row of each distinct combination of these codes, and each row's place among those."""
    key = joined(*columns)
    if (size := int(key.max(initial=0)) + 1) <= _COUNTED * len(key):
        is_present, ranks = np.zeros(size, bool), np.empty(size, np.int64)
        is_present[key] = True
        count = len(present := np.flatnonzero(is_present))
        ranks[present] = np.arange(count)
        places = ranks[key]
    else:
        hashed = call_function("dictionary_encode", [pa.array(key)])
        count, places = len(hashed.dictionary), hashed.indices.to_numpy().astype(np.int64)
    rows = np.empty(count, np.int64)
    rows[places] = np.arange(len(key))
    return rows, places
