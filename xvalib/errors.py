"""What is wrong with the inputs, said so that the user can mend the file."""

import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import NamedTuple

_CONTROL = re.compile("[\0-\t\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")  # a name may not drive the terminal


@dataclass(frozen=True)
class Problem:
    file: str
    row: int | None = None  # the header is row 1; a line, in a run file
    column: str | None = None  # a dotted key, in a run file
    cause: str = ""
    label: str | None = None  # what the row is about: a trade's id, say

    def __str__(self) -> str:
        in_run_file = self.file.endswith(".toml") or self.file in ("--set", "Portfolio")
        place = [self.file]
        if self.row is not None:
            place.append(f"{'line' if in_run_file else 'row'} {self.row}" + (f" ({self.label})" if self.label else ""))
        if self.column is not None:
            place.append(f"{'key' if in_run_file else 'column'} {self.column}")
        return f"{', '.join(place)}: {self.cause}"


class Origin(NamedTuple):
    """The row of a table that a value was read from, so that a later check can point to it."""

    file: str
    row: int | None = None
    label: str | None = None


class InputError(Exception):
    """All the problems that were found, one a line, then the notices that may explain them."""

    def __init__(self, problems: Iterable[Problem], notices: Iterable[str] = ()) -> None:
        self.problems, self.notices = list(problems), tuple(notices)
        super().__init__(self.problems)

    def __str__(self) -> str:
        lines = [*map(str, self.problems), *(f"Notice: {notice}" for notice in self.notices)]
        return "\n".join(_CONTROL.sub(lambda found: ascii(found[0])[1:-1], line) for line in lines)


@contextmanager
def blaming_overrides(run_name: str, overridden: Collection[str]) -> Iterator[None]:
    """Point a problem with an overridden key at `--set`: a reader or a stage knows only the key's value."""
    try:
        yield
    except InputError as error:
        error.problems[:] = [
            replace(each, file="--set", row=None) if each.file == run_name and each.column in overridden else each
            for each in error.problems
        ]
        raise


class Diagnostics:
    """Collects problems and notices, each once, so that reading can go on after the first."""

    def __init__(self) -> None:
        self._problems: dict[Problem, None] = {}
        self._notices: dict[str, dict[str, None]] = {}  # each with the names that it is about
        self._hints: dict[str, None] = {}
        self.faulty: set[Origin] = set()  # rows whose values hold placeholders for cells that could not be read

    @property
    def problems(self) -> list[Problem]:
        """The problems, file by file and in the order of their rows."""
        files = list(dict.fromkeys(problem.file for problem in self._problems))
        return sorted(self._problems, key=lambda problem: (files.index(problem.file), problem.row or 0))

    @property
    def notices(self) -> tuple[str, ...]:
        return tuple(f"{text}: {name_some(names)}." if names else text for text, names in self._notices.items())

    def add(self, problem: Problem) -> None:
        self._problems[problem] = None

    def fail(self, origin: Origin, column: str | None, cause: str) -> None:
        self.add(Problem(origin.file, origin.row, column, cause, origin.label))

    def notice(self, text: str) -> None:
        self._notices.setdefault(text, {})

    def notice_about(self, text: str, name: str) -> None:
        """Add a name to the one notice that lists all the names with this text."""
        self._notices.setdefault(text, {})[name] = None

    def hint(self, text: str) -> None:
        """Add a notice that may explain a problem, and so is shown with the problems too."""
        self.notice(text)
        self._hints[text] = None

    def withdraw(self, text: str) -> None:
        """Remove a notice, which a fuller one replaces."""
        self._notices.pop(text, None)
        self._hints.pop(text, None)

    def error(self) -> InputError:
        return InputError(self.problems, self._hints)

    def raise_problems(self) -> None:
        if self._problems:
            raise self.error()


class RowCheck:
    """Reports the faults of one row. A fault clears `ok`, and checking goes on."""

    __slots__ = ("diagnostics", "ok", "origin")

    def __init__(self, origin: Origin, diagnostics: Diagnostics) -> None:
        self.origin, self.diagnostics, self.ok = origin, diagnostics, origin not in diagnostics.faulty

    def fail(self, column: str | None, cause: str) -> None:
        self.ok = False
        self.diagnostics.fail(self.origin, column, cause)

    def note(self, text: str, detail: object = None) -> None:
        """Add this row's label, with any `detail`, to the one notice that its file has for `text`."""
        label = self.origin.label if detail is None else f"{self.origin.label} ({detail})"
        self.diagnostics.notice_about(f"{self.origin.file}: {text}", f"{label}")

    def refuse_repeat(self, column: str, name: str, first: Origin) -> None:
        place = f"row {first.row}" + ("" if first.file == self.origin.file else f" of {first.file}")
        place = f"on {place}" if first.row else "taken"
        self.fail(column, f'"{name}" is already {place}. Rename or remove one of them')


def did_you_mean(word: str, candidates: Iterable[str]) -> str:
    """Return a suggestion to append to a cause; empty if no candidate is close."""
    spellings = {candidate.lower(): candidate for candidate in sorted(candidates)}
    close = get_close_matches(word.lower(), spellings, n=1, cutoff=0.65)
    return f'. Did you mean "{spellings[close[0]]}"?' if close else ""


def not_one_of(word: str, choices: Iterable[str]) -> str:
    choices = list(choices)
    return f'"{word}" is not one of {", ".join(choices)}{did_you_mean(word, choices)}'


def name_some(names: Iterable[str], most: int = 10) -> str:
    """Return the names for a message, cut to `most` so that it stays readable for a large book."""
    names = list(names)
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")
