"""The named things of one input table, for trades and other tables to refer to."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

from xvalib.errors import RowCheck, did_you_mean

T = TypeVar("T")

_MOST_SUGGESTIONS = 50  # each one searches every name, and a wrong file can miss thousands


class TableInfo(NamedTuple):
    name: str  # its key under [inputs]
    file: str = ""  # empty if the run file names none
    complete: bool = True  # False if names may be missing because of a fault that is already reported


@dataclass(frozen=True)
class Catalogue(Generic[T]):
    """`names` are all that the table mentions; `values` only those that could be read.

    Keeping both means that one bad cell is one error, and not another for everything that refers to it.
    """

    table: TableInfo
    noun: str
    names: frozenset[str]
    values: dict[str, T]
    others: dict[str, str] = field(default_factory=dict)  # what the table's other names are, such as "a commodity"

    @cached_property
    def _suggestions(self) -> dict[str, str]:
        return {}

    def lacks(self, name: str) -> bool:
        return self.table.complete and name not in self.names

    def absence(self, name: str) -> str:
        """Return the cause to report for a name that the table lacks."""
        if not self.table.file:
            return f'no {self.noun} "{name}": the run file names no {self.table.name} table under [inputs]'
        if name in self.others:
            return f'no {self.noun} "{name}" in {self.table.file}, which gives that name to {self.others[name]}'
        if name not in self._suggestions and len(self._suggestions) < _MOST_SUGGESTIONS:
            self._suggestions[name] = did_you_mean(name, self.names)
        return f'no {self.noun} "{name}" in {self.table.file}{self._suggestions.get(name, "")}'

    def find(self, name: str, row: RowCheck, column: str) -> T | None:
        """Return what a row's cell refers to. If there is nothing usable, return None and clear the row's `ok`."""
        if name in self.values:
            return self.values[name]
        if name and self.lacks(name):
            row.fail(column, self.absence(name))
        row.ok = False
        return None
