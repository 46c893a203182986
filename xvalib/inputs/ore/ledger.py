"""What an import cannot carry over, and what else it has to say."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from xvalib.errors import Diagnostics, InputError, Problem


@dataclass(frozen=True)
class Fault(Problem):
    """A problem in one of ORE's files. `row` is a line, and `column` an element or a parameter."""

    def __str__(self) -> str:
        place = [self.file, *([f"line {self.row}"] if self.row else []), *([self.column] if self.column else [])]
        return f"{self.label + ': ' if self.label else ''}{', '.join(place)}: {self.cause}"


class Unfit(InputError):
    """One fault. It ends the import, unless it concerns a trade or a setting that can be left out."""

    def __init__(self, file: str, cause: str, line: int | None = None, element: str | None = None) -> None:
        self.fault = Fault(file, line, element, cause)
        super().__init__([self.fault])


@dataclass(frozen=True)
class Omission:
    kind: str  # trade or setting
    name: str
    fault: Fault

    def __str__(self) -> str:
        return f'{self.kind} "{self.name}": {self.fault}'


class Ledger(Diagnostics):
    def __init__(self) -> None:
        super().__init__()
        self.omissions: dict[tuple[str, str], Omission] = {}

    def omit(self, name: str, why: Unfit, kind: str = "setting") -> None:
        self.omissions.setdefault((kind, name), Omission(kind, name, why.fault))

    @contextmanager
    def attempt(self, name: str, kind: str = "setting") -> Iterator[None]:
        try:
            yield
        except Unfit as why:
            self.omit(name, why, kind)
