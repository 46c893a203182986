"""The keys of a run file with their overrides, each able to say where it was written."""

import os
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from copy import deepcopy
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any, TypeVar

from xvalib.errors import Diagnostics, InputError, Problem, did_you_mean, not_one_of
from xvalib.inputs.run_file.document import TOO_DEEP, flatten, is_too_deep, parse_value, read_document, toml_value
from xvalib.inputs.text.cells import parse_whole
from xvalib.inputs.text.decoding import tidy
from xvalib.inputs.text.edits import edits_among
from xvalib.inputs.text.numbers import DOTTED, NumberParser, TypedNumber
from xvalib.store.held import HeldTable

T = TypeVar("T")
Override = str | tuple[str, object]  # "KEY=VALUE", or a dotted key and its value. A mapping is a section

NO_RUN_FILE = "Portfolio"  # what errors call keys that come from Python
_SCRIPTS = "inputs.scripts"


class HeldRun(str):
    """A run whose keys are in memory. It stands wherever the path of a run file does."""

    keys: "RunKeys"

    def __new__(cls, keys: "RunKeys") -> "HeldRun":
        run = super().__new__(cls, keys.path)
        run.keys = keys
        return run

    def __reduce__(self) -> tuple[Any, ...]:
        return HeldRun, (self.keys,)


class RunKeys:
    """A run file's values by dotted key, such as `simulation.paths`, after its overrides. No `path` is an empty one."""

    def __init__(self, path: Path | None, overrides: Iterable[Override], diagnostics: Diagnostics) -> None:
        self.path = path or Path(NO_RUN_FILE)
        self.file, self.diagnostics = self.path.name, diagnostics
        document, self._lines = read_document(path, diagnostics) if path else ({}, {})
        self.values: dict[str, Any] = {}
        self.overridden: set[str] = set()
        self.decimal_mark: str | None = None
        self.as_of: date | None = None  # like the decimal mark, set once it has been read
        for key, value in flatten(document):
            if key in self.values:
                self.fail(key, "is given twice, in different spellings")
            self.values[key] = value
        if _SCRIPTS in self.values:
            for key in self._numbered_scripts():
                self.fail(key, f"stands for a file of {_SCRIPTS}, which is set too. List it there")
        self._number_scripts()
        self._override(overrides)

    @classmethod
    def of(cls, run: str | os.PathLike[str], overrides: Iterable[Override] = ()) -> "RunKeys":
        """Return the keys of a run file or of a `HeldRun`, with diagnostics of their own."""
        if not isinstance(run, HeldRun):
            return cls(Path(os.path.abspath(os.path.expanduser(run))), overrides, Diagnostics())
        keys = deepcopy(run.keys)
        keys._override(overrides)
        return keys

    def extended(self, values: Mapping[str, object]) -> "RunKeys":
        """Return a copy with further keys, which count as its own. Raises InputError for a value of no TOML type."""
        keys = self.changed(values)
        if problems := keys.diagnostics.problems:
            raise InputError(replace(each, file=self.file) for each in problems)
        keys.overridden = set(self.overridden)
        return keys

    def changed(self, values: Mapping[str, object]) -> "RunKeys":
        """Return a copy with further overrides, and with diagnostics of its own."""
        keys = deepcopy(self)
        keys._override(values.items())
        return keys

    def portable(self) -> dict[str, Any]:
        """Return the values by dotted key, with absolute paths of inputs. "{as_of}" stays in those."""
        return self.values | {key: self.source(key, str(self.values[key]).strip()) for key in self.under("inputs")}

    def source(self, key: str, path: str) -> str:
        """Return the table that a key holds in memory; or else the `path` that it gave, made absolute."""
        held = self.values[key]
        return held if isinstance(held, HeldTable) else os.path.abspath(self.path.parent / path)

    def edits(self) -> dict[str, str]:
        """Return the kind of each further source under `[inputs]`, by its name there."""
        return edits_among(key.removeprefix("inputs.") for key in self.under("inputs"))

    def _override(self, overrides: Iterable[Override]) -> None:
        for override in overrides:
            if isinstance(override, str):
                self._assign_text(override)
            else:
                self._assign_value(*override)

    def _numbered_scripts(self) -> list[str]:
        return [f"inputs.{name}" for name, kind in self.edits().items() if kind == "scripts"]

    def _number_scripts(self) -> None:
        """Give each file that `inputs.scripts` lists a key of its own, so that it is keyed and kept like a table."""
        if (files := self.values.pop(_SCRIPTS, None)) is None:
            return
        for key in self._numbered_scripts():
            del self.values[key]
            self.overridden.discard(key)
        for number, file in enumerate(files if isinstance(files, list) else [files], 1):
            self.values[key := f"{_SCRIPTS}_{number}"] = file
            self._lines |= {key: self._lines[_SCRIPTS]} if _SCRIPTS in self._lines else {}
            self.overridden |= {key} if _SCRIPTS in self.overridden else set()

    def _assign_value(self, key: str, value: object) -> None:
        if isinstance(value, HeldTable):
            self._assign(key.strip(), value)
        elif is_too_deep(value):
            self.diagnostics.add(Problem("--set", None, key, TOO_DEEP))
        elif isinstance(value, Mapping):
            for name, each in value.items():
                self._assign_value(f"{key}.{name}", each)
        elif not str(key).strip():
            self._assign_text(f"{key}={value}")  # which reports it
        else:
            try:
                self._assign(str(key).strip(), toml_value(value))
            except TypeError as error:
                self.diagnostics.add(Problem("--set", None, key, str(error)))

    def _assign_text(self, override: str) -> None:
        key, equals, text = (part.strip() for part in override.partition("="))
        if not key or not equals:
            self.diagnostics.add(Problem("--set", cause=f'"{override}" is not KEY=VALUE, as in simulation.paths=50000'))
            return
        try:
            value = parse_value(text)
        except RecursionError:
            self.diagnostics.add(Problem("--set", None, key, TOO_DEEP))
            return
        except ValueError:
            value = text  # a shell has usually taken the quotation marks off
        self._assign(key, value)

    def _assign(self, key: str, value: object) -> None:
        changes = dict(flatten({key: value}))
        self.values |= changes
        self.overridden |= changes.keys()
        self._number_scripts()

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def under(self, section: str) -> list[str]:
        return [key for key in self.values if key.startswith(section + ".")]

    def line(self, key: str) -> int | None:
        return self._lines.get(key)

    def fail(self, key: str, cause: str) -> None:
        if key in self.overridden:
            self.diagnostics.add(Problem("--set", None, key, cause))
        else:
            self.diagnostics.add(Problem(self.file, self._lines.get(key), key, cause))

    def read(self, key: str, parse: Callable[[Any], T], default: T) -> T:
        """Return the key's parsed value, or `default` if it is absent or has been reported as wrong."""
        if key not in self.values:
            return default
        try:
            return parse(self.values[key])
        except ValueError as error:
            self.fail(key, str(error))
            return default

    def scalar(self, key: str, parse: Callable[[str], T], default: T) -> T:
        """Return a single value, parsed like a table's cell whether or not TOML gave it a type."""

        def parse_text(value: Any) -> T:
            if isinstance(value, list | dict):
                raise ValueError("must be a single value")
            if not (text := str(value).lower() if isinstance(value, bool) else tidy(str(value))):
                raise ValueError("is empty")
            return parse(TypedNumber(text) if isinstance(value, float) else text)

        return self.read(key, parse_text, default)

    def figure(self, key: str, parse: Callable[[str], T], default: T) -> T:
        """Return a number, as `scalar` does. `parse` sees it with a decimal point and no separators."""

        def parse_plain(text: str) -> T:
            value = parse(self.plain_number(text))
            if DOTTED.fullmatch(text) and (self.decimal_mark is None or isinstance(text, TypedNumber)):
                self.diagnostics.notice(f"{self.file}: {key} = {text} is read with a decimal point.")
            return value

        return self.scalar(key, parse_plain, default)

    def plain_number(self, text: str) -> str:
        return NumberParser(tuple, self.decimal_mark, "formats.decimal_mark").plain(text)

    def refuse_unknown(self, known: Collection[str], open_sections: Collection[str]) -> None:
        sections = {key.rsplit(".", depth)[0] for key in known for depth in (1, 2) if "." in key} | {*open_sections}
        for key, value in self.values.items():
            if key in known or (key in sections and value == {}):
                continue
            if key in sections:
                self.fail(key, f"must be a section, [{key}], with keys of its own")
            elif not any(key.startswith(section + ".") for section in open_sections):
                leaf = key.rpartition(".")[2]
                misplaced = [each for each in known if each.rpartition(".")[2] == leaf]
                self.fail(key, "no such key" + _hint(key, misplaced, [*known, *sections]))


def whole_between(lowest: int, highest: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if isinstance(text, TypedNumber) and DOTTED.fullmatch(text):
            raise ValueError(f"{text} has a decimal point, and may be meant as {text.replace('.', '')}. Write no point")
        digits = re.sub(r"\D", "", text) if re.fullmatch(r"[1-9]\d{0,2}([,.' ]\d{3})+", text) else text
        if not lowest <= (value := parse_whole(digits)) <= highest:
            raise ValueError(f"must be from {lowest} to {highest:,}, not {text}")
        return value

    return parse


def one_of(choices: Collection[str]) -> Callable[[str], str]:
    def parse(text: str) -> str:
        if text.lower() not in choices:
            raise ValueError(not_one_of(text, choices))
        return text.lower()

    return parse


def parse_boolean(text: str) -> bool:
    if text.lower() not in ("true", "false"):
        raise ValueError(f'"{text}" is not true or false')
    return text.lower() == "true"


def _hint(key: str, misplaced: list[str], known: list[str]) -> str:
    if len(misplaced) == 1 or "simulation.paths" in misplaced or "inputs.trades" in misplaced:
        return f'. Did you mean "{misplaced[0]}"?'
    return did_you_mean(key, known)
