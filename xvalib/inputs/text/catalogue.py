"""The named things of one table, for other tables to refer to."""

from collections.abc import Iterable
from typing import Generic, TypeVar

from xvalib.errors import did_you_mean
from xvalib.inputs.text.tables import Row, Table

T = TypeVar("T")

_MOST_SUGGESTIONS = 50  # each one searches every name, and a wrong file can miss thousands


class Catalogue(Generic[T]):
    """`names` are all that the table mentions; `values` only those that could be read.

    Keeping both means that one bad cell is one error, and not another for everything that refers to it.
    """

    def __init__(self, table: Table, noun: str, names: Iterable[str], values: dict[str, T]) -> None:
        self.table, self.noun, self.names, self.values = table, noun, set(names), values
        self._hints: dict[str, str] = {}

    def lacks(self, name: str) -> bool:
        return self.table.complete and name not in self.names

    def absence(self, name: str) -> str:
        if not self.table.file:
            return f'no {self.noun} "{name}": the run file names no {self.table.name} table under [inputs]'
        if name not in self._hints and len(self._hints) < _MOST_SUGGESTIONS:
            self._hints[name] = did_you_mean(name, self.names)
        return f'no {self.noun} "{name}" in {self.table.file}{self._hints.get(name, "")}'

    def find(self, name: str, row: Row, column: str) -> T | None:
        """What a row's cell refers to. If there is nothing usable the row is no longer `ok`."""
        if name in self.values:
            return self.values[name]
        if name and self.lacks(name):
            row.fail(column, self.absence(name))
        row.ok = False
        return None
