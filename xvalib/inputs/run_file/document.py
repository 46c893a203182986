"""The TOML of a run file and of its overrides, read into dotted keys and written from them."""

import os
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from functools import reduce
from pathlib import Path
from typing import Any, TypeGuard

import tomli_w

from xvalib import limits
from xvalib.errors import Diagnostics, InputError, Problem
from xvalib.inputs.text.decoding import USUAL_CODE_PAGE, decode
from xvalib.inputs.text.numbers import DOTTED
from xvalib.inputs.text.sheets import plain_value

_SECTION = re.compile(r"\s*\[([\w.\s\"-]+)\]")
_ERROR_LINE = re.compile(r"at line (\d+)")
_DATE_LIKE = re.compile(r"\d{1,4}([-/.])\w{1,3}\1\d{1,4}")
_BARE_TEXT = re.compile(r"[^=]+=\s*([^\s\"'\[{#][^\"#]*?)\s*(?:#.*)?")
_KEY = re.compile(r"\s*([\w.\s\"-]+?)\s*=")
_WORD_PROCESSED = str.maketrans("\u201c\u201d\u201e\u2018\u2019\u00a0", '"""\'\' ')
_LONG_KEY = re.compile(r"""(?:\.[ \t]*[\w"'-]+[ \t]*){100}""")  # `tomllib` takes quadratic memory for one
TOO_DEEP = f"is nested more than {limits.NESTING} deep"


class _Dotted(float):
    """A TOML number such as 100.000, which keeps its zeros: its author may have meant thousands."""

    def __str__(self) -> str:
        return f"{self:.3f}"


def read_document(path: Path, diagnostics: Diagnostics) -> tuple[dict[str, Any], dict[str, int]]:
    """Return a run file's nested values, and the line of each dotted key. Raises InputError if it is no TOML."""
    try:
        text = _read_text(path, diagnostics)
        return _parse(text), {_key(key): line for key, line in _line_numbers(text).items()}
    except tomllib.TOMLDecodeError as error:
        cause = f"not valid TOML: {error}{_advice(text, error)}"
    except RecursionError:
        cause = TOO_DEEP
    except OSError as error:
        cause = f"cannot read {path}: {error.strerror}"
    except ValueError as error:
        cause = f"not valid TOML in UTF-8: {error}"
    raise InputError([Problem(path.name, cause=cause)])


def parse_value(text: str) -> Any:
    """Return one TOML value. Raises ValueError if the text is none, and RecursionError if it is nested too deep."""
    return _loads(f"value = {text}")["value"]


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
    if is_too_deep(document):
        raise RecursionError
    return document


def is_too_deep(value: object) -> bool:
    """Return whether sections and lists are nested beyond the limit, as one that holds itself is."""
    level = [value]
    for _ in range(limits.NESTING):
        inner = (each.values() if isinstance(each, Mapping) else each for each in level if _holds_values(each))
        if not (level := list({id(item): item for items in inner for item in items}.values())):
            return False
    return True


def _holds_values(value: object) -> TypeGuard[Mapping[Any, Any] | list[Any] | tuple[Any, ...]]:
    return isinstance(value, Mapping | list | tuple)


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


def flatten(section: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each value under its dotted key, in the usual spelling. An empty section is a value."""
    for key, value in section.items():
        if isinstance(value, dict) and value:
            yield from flatten(value, f"{prefix}{key}.")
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


def _key(written: str) -> str:
    """Return the key in lower case and with underscores, but for a currency."""
    key = re.sub("[- ]", "_", written.lower())
    return (
        key[:-3] + key[-3:].upper()
        if re.fullmatch(r"(discounting|calibration\.coterminal|regulatory\.rate_shift)\.\w{3}", key)
        else key
    )


def toml_text(keys: Mapping[str, Any]) -> str:
    """Return a run file with these dotted keys. An empty section stays: `[clearing_house]` alone asks for a fund."""
    document: dict[str, Any] = {}
    for key, value in keys.items():
        *sections, leaf = key.split(".")
        table = reduce(lambda table, section: table.setdefault(section, {}), sections, document)
        table.setdefault(leaf, {} if value == {} else value)
    return tomli_w.dumps(document)


def override_texts(overrides: Iterable[str | tuple[str, object]]) -> Iterator[str]:
    """Yield valid overrides as "KEY=VALUE", which is how a Prefect server takes them."""
    for each in overrides:
        if isinstance(each, str):
            yield each
        elif isinstance(value := each[1], Mapping):
            yield from override_texts((f"{each[0]}.{name}", item) for name, item in value.items())
        else:
            yield each[0] + tomli_w.dumps({"value": toml_value(value)}).removeprefix("value").strip()


def toml_value(value: Any) -> object:
    """Return a Python value in the type that TOML would give it. Raise TypeError if there is none."""
    value = plain_value(value)
    if getattr(value, "ndim", None) == 0:
        return toml_value(value[()])
    if isinstance(value, list | tuple) or getattr(value, "ndim", None):
        return list(map(toml_value, value))
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if isinstance(value, str):
        return str.__str__(value)
    if isinstance(value, int | float | date):
        return value
    raise TypeError(f"a run file cannot hold {value!r}. Give text, a number, a date or a list")
