"""What the methods of a portfolio take, and how each becomes a field of a request."""

import os
from collections.abc import Collection, Iterable, Mapping
from typing import Any, Protocol, TypedDict, cast, get_args, get_origin, get_type_hints

from flows.api import as_overrides
from xvalib.errors import InputError, Problem, did_you_mean, not_one_of
from xvalib.inputs.run_file.keys import NO_RUN_FILE
from xvalib.inputs.run_file.reader import KNOWN_KEYS
from xvalib.inputs.text.frames import source_of
from xvalib.inputs.text.sheets import text_of
from xvalib.settings import Rows
from xvalib.studies.risk.choices import RiskChoices


class Frame(Protocol):
    """A pandas or Polars frame, or an Arrow table."""

    @property
    def columns(self) -> Any: ...


Table = str | os.PathLike[str] | Frame | Mapping[Any, object] | Iterable[Mapping[Any, object]]
Section = Mapping[str, object]
Names = str | Iterable[str]
Overrides = Iterable[str] | Mapping[str, object]


class RunOptions(TypedDict, total=False):
    """The keywords of every command, as `Portfolio.run` describes them."""

    overrides: Overrides
    out: str | os.PathLike[str] | None
    strict: bool
    rerun: str | None
    until: str | None


class Options(RunOptions, total=False):
    metrics: Names | None


def common_fields(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the fields that every `Request` has, but for its run file. Raises InputError for an unknown keyword."""
    refuse_keywords(options, Options.__optional_keys__)
    overrides = (*as_overrides(options.get("overrides") or ()), *with_metrics(options.get("metrics")).items())
    out = None if options.get("out") is None else os.fspath(options["out"])
    stages = {name: options.get(name) for name in ("rerun", "until")}
    return {"overrides": overrides, "out": out, "strict": bool(options.get("strict")), **stages}


def with_metrics(metrics: Names | None) -> dict[str, object]:
    """Return the key of the run file that lists these metrics, if any are given."""
    return {} if metrics is None else {"metrics": metrics if isinstance(metrics, str) else list(as_names(metrics))}


def refuse_keywords(given: Iterable[str], known: Collection[str]) -> None:
    """Raise InputError if any keyword is not known, with the keyword or the key of the run file that may be meant."""
    problems = []
    for name in (each for each in given if each not in known):
        keys = [key for key in KNOWN_KEYS if name in (key.rpartition(".")[2], key.partition(".")[0])]
        hint = did_you_mean(name, known)
        if keys and not hint:
            key = next((key for key in keys if key.startswith("simulation.")), keys[0])
            section, _, leaf = key.partition(".")
            key = name if name == section else key
            hint = f'. Did you mean {section}={{"{leaf}": ...}}?' if section in known else ""
            hint = hint or f'. Did you mean overrides={{"{key}": ...}}?'
        problems.append(Problem(NO_RUN_FILE, None, name, f"no such keyword{hint}"))
    if problems:
        raise InputError(problems)


def as_names(given: Names | None) -> tuple[str, ...]:
    """Return one name or several as a table would spell them, so that the id 1001.0 is `1001`."""
    if given is None:
        return ()
    names = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return tuple(str(text_of(name)) for name in names)


def as_rows(name: str, given: Table | None) -> Rows:
    """Return a what-if's table: its absolute path, a copy that errors call `name`, or nothing."""
    return () if given is None or (isinstance(given, list | tuple) and not given) else source_of(name, given)


def as_counts(keyword: str, given: Iterable[int]) -> tuple[int, ...]:
    """Return counts of paths. Raises InputError for one that is no whole number above zero."""
    texts = as_names(cast(Names, given))
    if wrong := [text for text in texts if not (text.isdecimal() and int(text))]:
        raise InputError([Problem(NO_RUN_FILE, None, keyword, f'"{wrong[0]}" is not a whole number above zero')])
    return tuple(map(int, texts))


def risk_choices(*fields: Any) -> RiskChoices:
    """Return the choices with those fields. Raises InputError for a word that the command would not take."""
    choices, problems = RiskChoices(*fields), []
    for name, hint in get_type_hints(RiskChoices).items():
        is_list = get_origin(hint) is tuple
        offered, value = get_args(get_args(hint)[0] if is_list else hint), getattr(choices, name)
        wrong = [each for each in (value if is_list else [value]) if offered and each not in offered]
        problems += [Problem(NO_RUN_FILE, None, name, not_one_of(str(each), offered)) for each in wrong]
    if problems:
        raise InputError(problems)
    return choices
