"""The `[layers]` sections of the run file: how each layer is computed, and with how many paths."""

from collections.abc import Callable
from typing import Any

from xvalib import limits
from xvalib.errors import not_one_of
from xvalib.inputs.run_file.keys import RunKeys, parse_boolean, whole_between
from xvalib.inputs.text.cells import parse_share
from xvalib.settings import METHODS, Layers, LayerSettings

_BRANCHING = ("nested", "multilevel")
_INNER_LAYERS = ("mtm", "im", "cva", "fva")
_USED_BY: dict[str, dict[str, tuple[str, ...]]] = {  # key -> layer -> the methods that use it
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
_WHY_NOT = {  # of a method that some other layer has
    "analytic": "there is no formula for {layer}",
    "multilevel": "only im and ec, which are tail measures, are multilevel",
    "symmetric": "only fva has a symmetric proxy",
    "unconditional": "only ec has an unconditional proxy",
}


def layer_keys(keys: RunKeys) -> list[str]:
    """The keys that `read_layers` answers for, among them those that it refuses with a reason."""
    return [*(f"layers.{layer}.{key}" for layer in METHODS for key in ("method", *_USED_BY)), *_mva_keys(keys)]


def read_layers(keys: RunKeys) -> Layers:
    for key in _mva_keys(keys):
        keys.fail(key, "mva is not a layer of its own: it is computed with cva. Use [layers.cva]")
    return Layers(**{layer: _read_layer(keys, layer) for layer in METHODS})


def _mva_keys(keys: RunKeys) -> list[str]:
    return [key for key in ("layers.mva", *keys.under("layers.mva")) if key in keys]


def _read_layer(keys: RunKeys, layer: str) -> LayerSettings:
    method = keys.scalar(f"layers.{layer}.method", lambda text: _parse_method(text, layer), METHODS[layer][0])
    parsers: dict[str, Callable[[str], Any]] = {"spectrum": _parse_spectrum, "recursive": _parse_recursive}
    values = {}
    for name, users in _USED_BY.items():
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


def _parse_method(text: str, layer: str) -> str:
    method, methods = text.lower(), METHODS[layer]
    if method == "auto":
        return methods[0]
    if method in methods:
        return method
    if method in _WHY_NOT:
        why = _WHY_NOT[method].format(layer=layer)
        raise ValueError(f'"{text}" is not a method of {layer}: {why}. Use {", ".join(methods[:-1])} or {methods[-1]}')
    raise ValueError(not_one_of(text, ("auto", *methods)))


def _parse_spectrum(text: str) -> float:
    if (share := parse_share(text)) == 0.0:
        raise ValueError("must be above 0: it is the share of the regressors' variance that is kept")
    return share


def _parse_recursive(text: str) -> bool | None:
    if text.lower() not in (choices := ("true", "false", "auto")):
        raise ValueError(not_one_of(text, choices))
    return None if text.lower() == "auto" else parse_boolean(text)
