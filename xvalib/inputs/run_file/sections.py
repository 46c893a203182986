"""The `metrics` key of the run file, and the `[clearing_house]` section that turns one of them on."""

from collections.abc import Callable
from dataclasses import fields, replace
from datetime import date
from itertools import pairwise
from typing import Any

from xvalib import limits
from xvalib.errors import not_one_of
from xvalib.inputs.run_file.keys import RunKeys, one_of, parse_boolean, whole_between
from xvalib.inputs.text.cells import parse_confidence, parse_date, parse_tenor, split_list
from xvalib.inputs.text.dates import ORDERS
from xvalib.inputs.text.numbers import MARKS
from xvalib.metrics import LISTABLE, METRICS, RISKY_VALUES
from xvalib.settings import (
    CLEAN_VALUES,
    COVER_RULES,
    OPTIONAL_TABLES,
    PRICERS,
    REQUIRED_TABLES,
    ClearingHouse,
    EarlyExercise,
    Format,
    TermSpread,
)


def read_metrics(keys: RunKeys) -> tuple[str, ...]:
    """All but the defaults that depend on the tables."""
    barred = [name for name, each in METRICS.items() if each.keys and not any(key in keys for key in each.keys)]
    if "metrics" not in keys:
        if left_out := [_needs(metric) for metric in barred if METRICS[metric].default]:
            keys.diagnostics.notice(f"Some metrics are left out: {'; '.join(left_out)}.")
        allowed = tuple(name for name, each in METRICS.items() if each.default and name not in barred)
        return (*allowed, "default_fund") if _has_clearing_house(keys) else allowed
    value = keys.values["metrics"]
    items = value if isinstance(value, list) else str(value).strip("[]").split(",")
    asked = [str(item).strip().lower() for item in items]
    if not asked:
        keys.fail("metrics", "is empty. Leave it out to get all that the inputs allow")
    for metric in asked:
        if metric not in LISTABLE:
            keys.fail("metrics", not_one_of(metric, LISTABLE))
        elif metric in barred:
            keys.fail("metrics", _needs(metric))
    if "default_fund" in asked and "ec" not in asked:
        keys.fail("metrics", "default_fund needs ec among the metrics")
    if set(RISKY_VALUES) & set(asked) and "bank.funding_spread" not in keys:
        keys.diagnostics.notice("bank.funding_spread is not set, so the risky values see no funding cost.")
    return tuple(metric for metric in LISTABLE if metric in asked)


def read_clearing_house(keys: RunKeys, metrics: tuple[str, ...]) -> ClearingHouse | None:
    house = ClearingHouse(
        keys.figure("clearing_house.stress_confidence", parse_confidence, ClearingHouse.stress_confidence),
        keys.scalar("clearing_house.rule", one_of(COVER_RULES), ClearingHouse.rule),
    )
    if "default_fund" in metrics:
        return house
    if _has_clearing_house(keys):
        keys.diagnostics.notice("[clearing_house] is ignored, as default_fund is not among the metrics.")
    return None


def _has_clearing_house(keys: RunKeys) -> bool:
    return "clearing_house" in keys or bool(keys.under("clearing_house"))


def _needs(metric: str) -> str:
    return f"{metric} needs {' or '.join(METRICS[metric].keys)}"


# The `[early_exercise]` section of the run file.

_MOST_STEPS = 10_000
_SIMULATING = ("auto", "lsm", "sgbm_now", "sgbm_later")
_USED_BY = {"paths": _SIMULATING, "bundles": ("auto", "sgbm_now", "sgbm_later"), "clean_value": _SIMULATING}


def read_early_exercise(keys: RunKeys) -> EarlyExercise:
    usual = EarlyExercise()
    asked = EarlyExercise(
        keys.scalar("early_exercise.method", one_of(PRICERS), usual.method),
        keys.scalar("early_exercise.american_steps", whole_between(1, _MOST_STEPS), usual.american_steps),
        keys.scalar("early_exercise.extinguish", parse_boolean, usual.extinguish),
        keys.scalar("early_exercise.paths", whole_between(2, limits.PATHS), None),
        keys.scalar("early_exercise.bundles", whole_between(1, limits.PATHS), None),
        keys.scalar("early_exercise.clean_value", one_of(CLEAN_VALUES), usual.clean_value),
    )
    for name, users in _USED_BY.items():
        if asked.method not in users and getattr(asked, name) != getattr(usual, name):
            # No error, so that `--set` can switch the method of a file that has counts.
            keys.diagnostics.notice(f"early_exercise.{name} is ignored: the method {asked.method} does not use it.")
            asked = replace(asked, **{name: getattr(usual, name)})
    if asked.paths and asked.bundles and asked.bundles > asked.paths:
        keys.fail("early_exercise.bundles", f"{asked.bundles:,} is more than the {asked.paths:,} paths that fill them")
    return asked


# The `[formats]` section of the run file: what decides where a file's own spelling cannot.

_TABLES = (*REQUIRED_TABLES, *OPTIONAL_TABLES, "cube")
FORMAT_KEYS = tuple(
    f"formats.{table}{field.name}" for table in ("", *(f"{each}." for each in _TABLES)) for field in fields(Format)
)


def read_formats(keys: RunKeys) -> dict[str, Format]:
    """By table; and under the empty name, that of the section itself."""
    shared = _read_format(keys, "formats", Format())
    return {"": shared} | {table: _read_format(keys, f"formats.{table}", shared) for table in _TABLES}


def _read_format(keys: RunKeys, section: str, usual: Format) -> Format:
    return Format(
        keys.scalar(f"{section}.decimal_mark", _parse_mark, usual.decimal_mark),
        keys.scalar(f"{section}.date_order", one_of(ORDERS), usual.date_order),
        keys.scalar(f"{section}.encoding", _parse_encoding, usual.encoding),
    )


def _parse_mark(text: str) -> str:
    return text if text in MARKS.values() else MARKS[one_of(MARKS)(text)]


def _parse_encoding(text: str) -> str:
    try:
        "id".encode(text)
    except LookupError:
        raise ValueError(f'"{text}" is not an encoding such as cp1250, cp1251 or shift_jis') from None
    return text


# The term structure that `bank.funding_spread` may be.


def is_term_structure(value: Any) -> bool:
    return isinstance(value, list) or "=" in str(value)


def parse_term_spread(value: Any, as_of: date, parse_spread: Callable[[str], float]) -> TermSpread:
    pillars: dict[int, tuple[float, str]] = {}
    for item in map(str, value) if isinstance(value, list) else split_list(value):
        term, equals, spread = (part.strip() for part in item.partition("="))
        if not (term and equals):
            raise ValueError(f'"{item}" is not a tenor and a spread, as in ["1Y=50bp", "5Y=80bp"]')
        day = ((parse_tenor(term).after(as_of) if term[-1].isalpha() else parse_date(term)) - as_of).days
        if day <= 0 or day in pillars:
            raise ValueError(f"{term} is {'given twice' if day > 0 else 'not after as_of'}")
        pillars[day] = parse_spread(spread), term
    if not (days := sorted(pillars)):
        raise ValueError("is empty")
    for earlier, later in pairwise(days):
        if later * pillars[later][0] < earlier * pillars[earlier][0]:
            raise ValueError(f"the forward spread from {pillars[earlier][1]} to {pillars[later][1]} would be negative")
    return TermSpread(tuple(days), tuple(pillars[day][0] for day in days))
