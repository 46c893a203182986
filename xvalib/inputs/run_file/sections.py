"""The run file's metrics and its sections: clearing house, early exercise, formats, compression and layers."""

import math
from collections.abc import Callable, Iterable
from dataclasses import fields, replace
from functools import partial
from typing import Any, TypeVar

from xvalib import limits
from xvalib.errors import not_one_of
from xvalib.inputs.run_file.keys import RunKeys, one_of, parse_boolean, whole_between
from xvalib.inputs.text.cells import parse_confidence, parse_currency, parse_not_negative, parse_number, parse_share
from xvalib.inputs.text.dates import ORDERS
from xvalib.inputs.text.numbers import MARKS
from xvalib.market.dates import parse_tenor
from xvalib.metrics import LISTABLE, METRICS, RESERVES, RISKY_VALUES, with_parts
from xvalib.settings import (
    CLEAN_VALUES,
    COVER_RULES,
    METHODS,
    OPTIONAL_TABLES,
    PRICERS,
    REQUIRED_TABLES,
    ClearingHouse,
    Compression,
    EarlyExercise,
    Format,
    Layers,
    LayerSettings,
)

T = TypeVar("T")

_TABLES = (*REQUIRED_TABLES, *OPTIONAL_TABLES, "cube", "scenarios")
FORMAT_KEYS = tuple(
    f"formats.{table}{field.name}" for table in ("", *(f"{each}." for each in _TABLES)) for field in fields(Format)
)
_MOST_STEPS = 10_000
_SIMULATING = ("auto", "lsm", "sgbm_now", "sgbm_later")
_EXERCISE_KEYS = {"paths": _SIMULATING, "bundles": ("auto", "sgbm_now", "sgbm_later"), "clean_value": _SIMULATING}

_PRODUCTS = ("swap", "xccy_swap", "fx_forward")  # that compression may propose
_LONGEST_MONTHS = 12 * 60
_BRANCHING = ("nested", "multilevel")
_INNER_LAYERS = ("mtm", "im", "cva", "fva")
_LAYER_KEYS: dict[str, dict[str, tuple[str, ...]]] = {  # key -> layer -> the methods that use it
    "inner_paths": {**dict.fromkeys(_INNER_LAYERS, _BRANCHING), "ec": METHODS["ec"]},
    "outer_paths": {
        **dict.fromkeys(("mtm", "im"), ("regression", *_BRANCHING)),
        **dict.fromkeys(("cva", "fva"), _BRANCHING),
        "ec": METHODS["ec"],
    },
    "today_paths": {"ec": METHODS["ec"]},
    "spectrum": {"fva": ("regression", "nested")},
    "recursive": dict.fromkeys(_INNER_LAYERS, _BRANCHING),
}
_WHY_NOT = {  # why a layer lacks a method that another has
    "analytic": "there is no formula for {layer}",
    "multilevel": "only im and ec, which are tail measures, are multilevel",
    "symmetric": "only fva has a symmetric proxy",
    "unconditional": "only ec has an unconditional proxy",
}


def read_metrics(keys: RunKeys) -> tuple[str, ...]:
    """Return the listed metrics, or else the defaults but for those that depend on the tables."""
    if "metrics" not in keys:
        allowed = default_metrics(keys, METRICS)
        return (*allowed, "default_fund") if _has_clearing_house(keys) else allowed
    if not (asked := listed_metrics(keys)):
        keys.fail("metrics", "is empty. Leave it out to get all that the inputs allow")
    for metric in asked:
        if metric not in LISTABLE:
            keys.fail("metrics", not_one_of(metric, LISTABLE))
        elif _lacks_key(keys, metric):
            keys.fail("metrics", _needs(metric))
    if "default_fund" in asked and "ec" not in asked:
        keys.fail("metrics", "default_fund needs ec among the metrics")
    if set(RISKY_VALUES) & set(asked) and "bank.funding_spread" not in keys:
        keys.diagnostics.notice("bank.funding_spread is not set, so the risky values see no funding cost.")
    return tuple(metric for metric in LISTABLE if metric in asked)


def listed_metrics(keys: RunKeys) -> list[str]:
    """Return the listed metrics. A measure of the exposure profiles stands for `exposure`, which brings it."""
    listed = [item.lower() for item in list_items(keys.values["metrics"])]
    return ["exposure" if name in with_parts(["exposure"]) else name for name in listed]


def default_metrics(keys: RunKeys, offered: Iterable[str]) -> tuple[str, ...]:
    """Return the offered metrics that are defaults and have their keys, with a notice of those that lack them."""
    defaults = [name for name in offered if METRICS[name].default]
    if left_out := [_needs(name) for name in defaults if _lacks_key(keys, name)]:
        keys.diagnostics.notice(f"Some metrics are left out: {'; '.join(left_out)}.")
    return tuple(name for name in defaults if not _lacks_key(keys, name))


def list_items(value: Any) -> list[str]:
    """Return the items of a TOML list, or of one text with commas, as `--set` may give it."""
    return [str(item).strip() for item in (value if isinstance(value, list) else str(value).strip("[]").split(","))]


def _lacks_key(keys: RunKeys, metric: str) -> bool:
    return bool(needed := METRICS[metric].keys) and not any(key in keys for key in needed)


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
    for name, users in _EXERCISE_KEYS.items():
        if asked.method not in users and getattr(asked, name) != getattr(usual, name):
            # No error, so that `--set` can switch the method of a file that has counts.
            keys.diagnostics.notice(f"early_exercise.{name} is ignored: the method {asked.method} does not use it.")
            asked = replace(asked, **{name: getattr(usual, name)})
    if asked.paths and asked.bundles and asked.bundles > asked.paths:
        keys.fail("early_exercise.bundles", f"{asked.bundles:,} is more than the {asked.paths:,} paths that fill them")
    return asked


def read_formats(keys: RunKeys) -> dict[str, Format]:
    """Return each table's format, and under the empty name that of `[formats]` itself."""
    shared = read_format(keys, "formats", Format())
    return {"": shared} | {table: read_format(keys, f"formats.{table}", shared) for table in _TABLES}


def read_format(keys: RunKeys, section: str, usual: Format) -> Format:
    """Return the format that one section gives, which is the `usual` one where it is silent."""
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


def read_compression(keys: RunKeys) -> Compression:
    lists: dict[str, Callable[[str], str]] = {
        "products": one_of(_PRODUCTS), "currencies": parse_currency, "indices": str, "starts": _parse_start,
        "maturities": _parse_maturity,
    }  # fmt: skip
    figures = dict.fromkeys(("max_notional", "max_total_notional", "max_dv01"), _parse_limit)
    penalty = partial(parse_not_negative, plausible=math.inf)
    figures |= dict.fromkeys(("dv01_penalty", "curve_penalty", "fx_penalty"), penalty)
    figures |= dict.fromkeys(("crossover_rate", "mutation_rate"), parse_share)
    scalars: dict[str, Callable[[str], object]] = {
        "objective": one_of((*RESERVES, "ftp")),
        "notional_steps": whole_between(1, 10_000),
        "trades": whole_between(1, 20),
        "together": parse_boolean,
        "search": one_of(("genetic", "random", "exhaustive")),
        "evaluations": whole_between(20, 10**6),
        "population": whole_between(4, 10_000),
        "crossover": one_of(("uniform", "single_point")),
        "seed": whole_between(0, 2**64 - 1),
        "finalists": whole_between(1, 20),
        "frontier_points": whole_between(0, 50),
    }
    given: dict[str, Any] = {
        **{name: keys.read(f"compression.{name}", _list_of(parse), None) for name, parse in lists.items()},
        **{name: keys.figure(f"compression.{name}", parse, None) for name, parse in figures.items()},
        **{name: keys.scalar(f"compression.{name}", parse, None) for name, parse in scalars.items()},
    }
    asked = Compression(**{name: value for name, value in given.items() if value is not None})
    if asked.search == "exhaustive" and asked.together and asked.trades > 1:
        keys.fail("compression.search", "cannot enumerate several trades at once. Set compression.together = false")
    return asked


def _list_of(parse: Callable[[str], T]) -> Callable[[Any], tuple[T, ...]]:
    def parse_list(value: Any) -> tuple[T, ...]:
        if not (texts := list(filter(None, list_items(value)))):
            raise ValueError("is empty, which leaves nothing to search")
        return tuple(dict.fromkeys(map(parse, texts)))

    return parse_list


def _parse_start(text: str) -> str:
    if (tenor := parse_tenor(text)).months + tenor.days / 30 > _LONGEST_MONTHS:
        raise ValueError(f"{text} is longer than {_LONGEST_MONTHS // 12} years")
    return text.upper()


def _parse_maturity(text: str) -> str:
    if (tenor := parse_tenor(text)).months == 0 and tenor.days < 28:
        raise ValueError(f"{text} is shorter than a month")
    return _parse_start(text)


def _parse_limit(text: str) -> float:
    if text.lower() == "none":
        return math.inf
    if (value := parse_number(text)) <= 0:
        raise ValueError(f"must be above 0, not {text}")
    return value


def layer_keys(keys: RunKeys) -> list[str]:
    """Return the keys that `read_layers` checks, among them those that it refuses with a reason."""
    return [*(f"layers.{layer}.{key}" for layer in METHODS for key in ("method", *_LAYER_KEYS)), *_mva_keys(keys)]


def read_layers(keys: RunKeys) -> Layers:
    for key in _mva_keys(keys):
        keys.fail(key, "mva is not a layer of its own: it is computed with cva. Use [layers.cva]")
    return Layers(**{layer: _read_layer(keys, layer) for layer in METHODS})


def _mva_keys(keys: RunKeys) -> list[str]:
    return [key for key in ("layers.mva", *keys.under("layers.mva")) if key in keys]


def _read_layer(keys: RunKeys, layer: str) -> LayerSettings:
    # Capital's counts with no method are those of plain nesting, in which every node takes all the inner paths.
    counted = layer == "ec" and any(f"layers.ec.{count}" in keys for count in ("outer_paths", "inner_paths"))
    usual = "nested" if counted else METHODS[layer][0]
    method = keys.scalar(f"layers.{layer}.method", lambda text: _parse_method(text, layer, usual), usual)
    parsers: dict[str, Callable[[str], Any]] = {"spectrum": _parse_spectrum, "recursive": _parse_recursive}
    values = {}
    for name, users in _LAYER_KEYS.items():
        if (key := f"layers.{layer}.{name}") not in keys:
            continue
        if layer not in users:
            keys.fail(key, f"applies only to {', '.join(f'layers.{each}' for each in users)}")
            continue
        value = keys.scalar(key, parsers.get(name, whole_between(2, limits.PATHS)), None)
        if method in users[layer]:
            values[name] = value
        elif value is not None:  # no error, so that `--set` can switch the method of a file that has counts
            needed = " or ".join(each for each in METHODS[layer] if each in users[layer])
            keys.diagnostics.notice(f"{key} is ignored: the method of {layer} is {method}, not {needed}.")
    return LayerSettings(method, **values)


def _parse_method(text: str, layer: str, usual: str) -> str:
    method, methods = text.lower(), METHODS[layer]
    if method == "auto":
        return usual
    if method in methods:
        return method
    if method in _WHY_NOT:
        why = _WHY_NOT[method].format(layer=layer)
        raise ValueError(f'"{text}" is not a method of {layer}: {why}. Use {", ".join(methods[:-1])} or {methods[-1]}')
    raise ValueError(not_one_of(text, tuple(dict.fromkeys(("auto", *methods)))))


def _parse_spectrum(text: str) -> float:
    if (share := parse_share(text)) == 0.0:
        raise ValueError("must be above 0: it is the share of the regressors' variance that is kept")
    return share


def _parse_recursive(text: str) -> bool | None:
    if text.lower() not in (choices := ("true", "false", "auto")):
        raise ValueError(not_one_of(text, choices))
    return None if text.lower() == "auto" else parse_boolean(text)
