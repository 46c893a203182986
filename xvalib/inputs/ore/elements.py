"""The log of what cannot be imported from ORE."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from xvalib.errors import Diagnostics
from xvalib.inputs.text.xml_tree import OreError, OreProblem


@dataclass(frozen=True)
class Omission:
    kind: str  # trade or setting
    name: str
    fault: OreProblem

    def __str__(self) -> str:
        return f'{self.kind} "{self.name}": {self.fault}'


class ImportLog(Diagnostics):
    def __init__(self) -> None:
        super().__init__()
        self.omissions: dict[tuple[str, str], Omission] = {}
        self.due_today: dict[str, None] = {}  # the trades with a flow or an exercise on `as_of`

    def omit(self, name: str, why: OreError, kind: str = "setting") -> None:
        self.omissions.setdefault((kind, name), Omission(kind, name, why.fault))

    @contextmanager
    def attempt(self, name: str, kind: str = "setting") -> Iterator[None]:
        try:
            yield
        except OreError as why:
            self.omit(name, why, kind)
