"""The run file of `xva aggregate`. That of the run which exported a cube serves too, with a notice of unused keys."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date

from xvalib.errors import InputError, Problem, name_some
from xvalib.inputs.run_file.document import toml_text
from xvalib.inputs.run_file.keys import Override, RunKeys, one_of, parse_boolean
from xvalib.inputs.run_file.reader import KNOWN_KEYS, read_bank, read_simulation, read_sources
from xvalib.inputs.run_file.sections import default_metrics, layer_keys, listed_metrics, read_layers, read_metrics
from xvalib.inputs.text.cells import parse_confidence
from xvalib.metrics import LISTABLE, reaches
from xvalib.settings import Layers, Outputs, Settings
from xvalib.store.held import exists

_REQUIRED = ("cube", "netting_sets", "credit")
_OPTIONAL = ("curves", "spots", "fixings", "shocks", "trades", "scenario_data", "limits")
_USED = (
    *("as_of", "base_currency", "metrics", "aggregate.lagged_values", "bank.name", "bank.funding_spread"),
    *(f"bank.{side}_{term}" for side in ("borrowing", "lending") for term in ("curve", "spread")),
    *("bank.funding_survival", "outputs.pfe_confidence", "outputs.workbook"),
    *(f"inputs.{table}" for table in (*_REQUIRED, *_OPTIONAL)),
    *(f"simulation.{key}" for key in ("grid", "seed", "threads", "memory_limit")),
    *("layers.fva.method", "layers.fva.spectrum"),
)
_ON_CURVES = ("fca", "fba")
_GIVEN = ("exposure", "cva", "dva", "fva", *_ON_CURVES, "colva")  # any other metric is refused
_CAPITAL = "economic capital is a tail of inner paths from each node"
_REASONS = {
    "mva": "initial margin is a quantile of the moves from each node",
    "cva_independent": "it compares two ways to simulate credit",
}
NEEDS_A_MODEL = "needs a model, and a cube has none"


@dataclass(frozen=True)
class CubeSettings(Settings):
    lagged_values: str = "bridge"  # where the cube has none of its own; or "linear"


def read_cube_settings(
    path: str | os.PathLike[str], overrides: Iterable[Override] = (), as_of: date | None = None
) -> CubeSettings:
    """Return the settings of a run file that names a cube. Raise InputError with all its problems."""
    keys = RunKeys.of(path, overrides)
    run_file, diagnostics = keys.path, keys.diagnostics
    if keys.edits():
        raise InputError([Problem(keys.file, cause="trades cannot be added to a cube, or removed. Edit the cube")])
    keys.refuse_unknown((*_USED, *KNOWN_KEYS, *layer_keys(keys)), ("discounting", "regulatory.rate_shift"))
    listed, sources = "metrics" in keys, read_sources(keys, as_of, _REQUIRED, _OPTIONAL)
    metrics = _read_metrics(keys)
    on_curves = tuple(each for each in metrics if each in _ON_CURVES)
    bank, layers = read_bank(keys, on_curves), read_layers(keys)
    if on_curves and "inputs.curves" not in keys:
        keys.fail("inputs.curves", f"is missing, and {on_curves[0]} needs the forward rates of today's discount curve")
    if "fva" in metrics:
        if bank.capital_funds_margin:
            keys.fail("bank.capital_funds_margin", f"{NEEDS_A_MODEL}: {_CAPITAL}")
        for name in ("cva", "fva"):
            if getattr(layers, name).branches:
                keys.fail(f"layers.{name}.method", f"nested {NEEDS_A_MODEL} to draw inner paths from. Use regression")
    if sources is not None:  # a cube is known on its own dates alone, so the key is among those that have no effect
        sources = replace(sources, time_integration="grid")
    for table, file in sources.files.items() if sources else ():
        if not exists(file):
            keys.fail(f"inputs.{table}", f"no such file: {file}")
    unused = [key for key, value in keys.values.items() if key not in _USED and value != {}]
    if unused := [key for key in unused if not key.startswith(("discounting.", "formats."))]:
        diagnostics.notice(f"These keys have no effect on a cube: {name_some(unused, 30)}.")
    simulation = replace(read_simulation(keys), backend="cpu", sampler="mc")
    lagged = keys.scalar("aggregate.lagged_values", one_of(("bridge", "linear")), CubeSettings.lagged_values)
    outputs = Outputs(
        pfe_confidence=keys.figure("outputs.pfe_confidence", parse_confidence, Outputs.pfe_confidence),
        workbook=keys.scalar("outputs.workbook", parse_boolean, Outputs.workbook),
    )
    if sources is None or diagnostics.problems:
        raise diagnostics.error()
    return CubeSettings(
        str(run_file), sources, metrics, bank, simulation, Layers(fva=layers.fva), diagnostics.notices,
        tuple(sorted(keys.overridden)), listed, outputs=outputs, lagged_values=lagged,
        run_text=toml_text(keys.portable()),
    )  # fmt: skip


def _read_metrics(keys: RunKeys) -> tuple[str, ...]:
    if "metrics" not in keys:
        return default_metrics(keys, _GIVEN)
    asked = listed_metrics(keys)
    refused = [metric for metric in asked if metric in LISTABLE and metric not in _GIVEN]
    for metric in refused:
        other = _REASONS.get(metric, "it needs the trades' terms, or the paths of credit")
        reason = _CAPITAL if reaches([metric], "capital") else other
        keys.fail("metrics", f"{metric} {NEEDS_A_MODEL}: {reason}. A cube gives {', '.join(_GIVEN)}")
    if refused:
        keys.values["metrics"] = [metric for metric in asked if metric not in refused] or ["cva"]
    return read_metrics(keys)
