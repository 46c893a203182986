"""The keys of a run file with their overrides, each able to say where it was written."""

import os
import re
import tomllib
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from copy import deepcopy
from dataclasses import replace
from datetime import date
from functools import reduce
from pathlib import Path
from typing import Any, TypeGuard, TypeVar

import tomli_w

from xvalib import limits
from xvalib.errors import Diagnostics, InputError, Problem, did_you_mean, not_one_of
from xvalib.inputs.text.cells import parse_whole
from xvalib.inputs.text.decoding import USUAL_CODE_PAGE, decode, tidy
from xvalib.inputs.text.edits import edits_among
from xvalib.inputs.text.numbers import DOTTED, NumberParser, TypedNumber
from xvalib.inputs.text.sheets import plain_value
from xvalib.store.held import HeldTable

T = TypeVar("T")
Override = str | tuple[str, object]  # "KEY=VALUE", or a dotted key and its value. A mapping is a section

NO_RUN_FILE = "Portfolio"  # what errors call keys that come from Python
_SECTION = re.compile(r"\s*\[([\w.\s\"-]+)\]")
_ERROR_LINE = re.compile(r"at line (\d+)")
_DATE_LIKE = re.compile(r"\d{1,4}([-/.])\w{1,3}\1\d{1,4}")
_BARE_TEXT = re.compile(r"[^=]+=\s*([^\s\"'\[{#][^\"#]*?)\s*(?:#.*)?")
_KEY = re.compile(r"\s*([\w.\s\"-]+?)\s*=")
_WORD_PROCESSED = str.maketrans("\u201c\u201d\u201e\u2018\u2019\u00a0", '"""\'\' ')
_LONG_KEY = re.compile(r"""(?:\.[ \t]*[\w"'-]+[ \t]*){100}""")  # `tomllib` takes quadratic memory for one
_TOO_DEEP = f"is nested more than {limits.NESTING} deep"


class _Dotted(float):
    """A TOML number such as 100.000, which keeps its zeros: its author may have meant thousands."""

    def __str__(self) -> str:
        return f"{self:.3f}"


class HeldRun(str):
    """A run whose keys are in memory. It stands wherever the path of a run file does."""

    keys: "RunKeys"

    def __new__(cls, keys: "RunKeys") -> "HeldRun":
        run = super().__new__(cls, keys.path)
        run.keys = keys
        return run

    def __reduce__(self) -> tuple[Any, ...]:
        return HeldRun, (self.keys,)


_SCRIPTS = "inputs.scripts"


class RunKeys:
    """A run file's values by dotted key, such as `simulation.paths`, after its overrides. No `path` is an empty one."""

    def __init__(self, path: Path | None, overrides: Iterable[Override], diagnostics: Diagnostics) -> None:
        self.path = path or Path(NO_RUN_FILE)
        self.file, self.diagnostics = self.path.name, diagnostics
        try:
            text = _read_text(path, diagnostics) if path else ""
            document = _parse(text)
        except tomllib.TOMLDecodeError as error:
            raise InputError([Problem(self.file, cause=f"not valid TOML: {error}{_advice(text, error)}")]) from None
        except RecursionError:
            raise InputError([Problem(self.file, cause=_TOO_DEEP)]) from None
        except OSError as error:
            raise InputError([Problem(self.file, cause=f"cannot read {path}: {error.strerror}")]) from None
        except ValueError as error:
            raise InputError([Problem(self.file, cause=f"not valid TOML in UTF-8: {error}")]) from None
        self.values: dict[str, Any] = {}
        self._lines = {_key(key): line for key, line in _line_numbers(text).items()}
        self.overridden: set[str] = set()
        self.decimal_mark: str | None = None
        self.as_of: date | None = None  # like the decimal mark, set once it has been read
        for key, value in _flatten(document):
            if key in self.values:
                self.fail(key, "is given twice, in different spellings")
            self.values[key] = value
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
        keys = {key: value for key, value in self.values.items() if value != {}}
        return keys | {key: self.source(key, str(keys[key]).strip()) for key in self.under("inputs")}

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
        self._number_scripts()

    def _number_scripts(self) -> None:
        """Give each file that `inputs.scripts` lists a key of its own, so that it is keyed and kept like a table."""
        if (files := self.values.pop(_SCRIPTS, None)) is None:
            return
        for key in [key for key in self.values if key.startswith(f"{_SCRIPTS}_")]:
            del self.values[key]
        for number, file in enumerate(files if isinstance(files, list) else [files], 1):
            self.values[key := f"{_SCRIPTS}_{number}"] = file
            self._lines |= {key: self._lines[_SCRIPTS]} if _SCRIPTS in self._lines else {}
            self.overridden |= {key} if _SCRIPTS in self.overridden else set()

    def _assign_value(self, key: str, value: object) -> None:
        if isinstance(value, HeldTable):
            self._assign(key.strip(), value)
        elif _is_too_deep(value):
            self.diagnostics.add(Problem("--set", None, key, _TOO_DEEP))
        elif isinstance(value, Mapping):
            for name, each in value.items():
                self._assign_value(f"{key}.{name}", each)
        elif not str(key).strip():
            self._assign_text(f"{key}={value}")  # which reports it
        else:
            try:
                self._assign(str(key).strip(), _toml_value(value))
            except TypeError as error:
                self.diagnostics.add(Problem("--set", None, key, str(error)))

    def _assign_text(self, override: str) -> None:
        key, equals, text = (part.strip() for part in override.partition("="))
        if not key or not equals:
            self.diagnostics.add(Problem("--set", cause=f'"{override}" is not KEY=VALUE, as in simulation.paths=50000'))
            return
        try:
            value = _loads(f"value = {text}")["value"]
        except RecursionError:
            self.diagnostics.add(Problem("--set", None, key, _TOO_DEEP))
            return
        except ValueError:
            value = text  # a shell has usually taken the quotation marks off
        self._assign(key, value)

    def _assign(self, key: str, value: object) -> None:
        changes = dict(_flatten({key: value}))
        self.values |= changes
        self.overridden |= changes.keys()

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


def _read_text(path: Path, diagnostics: Diagnostics) -> str:
    if path.is_dir():
        found = sorted(path.glob("run.toml")) or sorted(path.glob("*.toml"))
        advice = f". Did you mean {found[0]}?" if found else ", and holds none"
        raise InputError([Problem(path.name or str(path), cause=f"is a folder, not a run file{advice}")])
    if (size := path.stat().st_size) > limits.RUN_FILE_BYTES:
        raise InputError([Problem(path.name, cause=limits.too_many("bytes", limits.RUN_FILE_BYTES, size))])
    text, assumed = decode(path.read_bytes(), None)
    if assumed:
        diagnostics.hint(f"{path.name} is not UTF-8, and was read as {USUAL_CODE_PAGE}.")
    return re.sub("\r\n?", "\n", text)


def _parse(text: str) -> dict[str, Any]:
    try:
        return _loads(text)
    except tomllib.TOMLDecodeError:
        return _loads(text.translate(_WORD_PROCESSED))


def _loads(text: str) -> dict[str, Any]:
    """Return the TOML document. Raises RecursionError if it is nested too deep for that or for any later step."""
    if _LONG_KEY.search(text):
        raise RecursionError
    document = tomllib.loads(text, parse_float=lambda each: (_Dotted if DOTTED.fullmatch(each) else float)(each))
    if _is_too_deep(document):
        raise RecursionError
    return document


def _is_too_deep(value: object) -> bool:
    level = [value]
    for _ in range(limits.NESTING):
        inner = (each.values() if isinstance(each, Mapping) else each for each in level if _holds_values(each))
        if not (level := list({id(item): item for items in inner for item in items}.values())):
            return False
    return True


def _holds_values(value: object) -> TypeGuard[Mapping[Any, Any] | list[Any] | tuple[Any, ...]]:
    return isinstance(value, Mapping | list | tuple)


def toml_text(keys: Mapping[str, Any]) -> str:
    """Return a run file with these dotted keys."""
    document: dict[str, Any] = {}
    for key, value in keys.items():
        *sections, leaf = key.split(".")
        reduce(lambda table, section: table.setdefault(section, {}), sections, document)[leaf] = value
    return tomli_w.dumps(document)


def override_texts(overrides: Iterable[Override]) -> Iterator[str]:
    """Yield valid overrides as "KEY=VALUE", which is how a Prefect server takes them."""
    for each in overrides:
        if isinstance(each, str):
            yield each
        elif isinstance(value := each[1], Mapping):
            yield from override_texts((f"{each[0]}.{name}", item) for name, item in value.items())
        else:
            yield each[0] + tomli_w.dumps({"value": _toml_value(value)}).removeprefix("value").strip()


def _toml_value(value: Any) -> object:
    """Return a Python value in the type that TOML would give it. Raise TypeError if there is none."""
    value = plain_value(value)
    if getattr(value, "ndim", None) == 0:
        return _toml_value(value[()])
    if isinstance(value, list | tuple) or getattr(value, "ndim", None):
        return list(map(_toml_value, value))
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if isinstance(value, str):
        return str.__str__(value)
    if isinstance(value, int | float | date):
        return value
    raise TypeError(f"a run file cannot hold {value!r}. Give text, a number, a date or a list")


def _key(written: str) -> str:
    """Return the key in lower case and with underscores, but for a currency."""
    key = re.sub("[- ]", "_", written.lower())
    return (
        key[:-3] + key[-3:].upper()
        if re.fullmatch(r"(discounting|calibration\.coterminal|regulatory\.rate_shift)\.\w{3}", key)
        else key
    )


def _advice(text: str, error: tomllib.TOMLDecodeError) -> str:
    """Return advice on how to write the value on the line at fault, if that can be guessed."""
    place = _ERROR_LINE.search(str(error))
    line = text.split("\n")[int(place[1]) - 1 if place else -1]
    if "\\" in line:
        return ". Write a path with / for each \\"
    if re.search(r"=\s*[-\d.]+[, ]\d", line):
        return ". Write a number with a decimal point and no separators, or in quotation marks"
    if "overwrite" in str(error):
        return ""
    if '"' not in line and (match := _DATE_LIKE.search(line)) and not re.fullmatch(r"\d{4}-\d\d-\d\d", match[0]):
        return ". For a date, write YYYY-MM-DD"
    if (match := _BARE_TEXT.fullmatch(line)) and re.search(r"[A-Za-z%]", match[1]):
        return f'. Text, and a number with a unit, need quotation marks: "{match[1]}"'
    return ""


def _hint(key: str, misplaced: list[str], known: list[str]) -> str:
    if len(misplaced) == 1 or "simulation.paths" in misplaced or "inputs.trades" in misplaced:
        return f'. Did you mean "{misplaced[0]}"?'
    return did_you_mean(key, known)


def _flatten(section: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in section.items():
        if isinstance(value, dict) and value:
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield _key(prefix + key), value


def _line_numbers(text: str) -> dict[str, int]:
    """Return the line on which each section and key first appears, which `tomllib` does not tell."""
    lines: dict[str, int] = {}
    prefix = ""
    for number, line in enumerate(text.split("\n"), start=1):
        if match := _SECTION.match(line):
            prefix = re.sub(r'[\s"]', "", match[1]) + "."
            lines.setdefault(prefix[:-1], number)
        elif match := _KEY.match(line):
            lines.setdefault(prefix + re.sub(r'[\s"]', "", match[1]), number)
    return lines
