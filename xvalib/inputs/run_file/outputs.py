"""The run file's `[outputs]` and `[whatif]`: what a run reports, and what a quote charges."""

import re
from collections.abc import Callable
from typing import Any

from xvalib.inputs.run_file.keys import RunKeys, one_of, parse_boolean
from xvalib.inputs.run_file.sections import list_items
from xvalib.inputs.text.cells import parse_confidence
from xvalib.inputs.text.headers import letters
from xvalib.metrics import ALLOCATED, CHARGEABLE, METRICS, SCOPES
from xvalib.settings import PATH_EXPORTS, Outputs, Simulation


def read_outputs(keys: RunKeys, metrics: tuple[str, ...], simulation: Simulation) -> Outputs:
    group_by = keys.read("outputs.group_by", _parse_groups, Outputs.group_by)
    paths = keys.read("outputs.paths", _some_of(PATH_EXPORTS), Outputs.paths)
    if paths:
        _require_joint_paths(keys, "outputs.paths", simulation)
    return Outputs(
        group_by,
        _read_allocated(keys, metrics, bool(group_by)),
        keys.figure("outputs.pfe_confidence", parse_confidence, Outputs.pfe_confidence),
        keys.scalar("outputs.cashflows", parse_boolean, Outputs.cashflows),
        keys.scalar("outputs.workbook", parse_boolean, Outputs.workbook),
        paths,
    )


def read_cube_name(keys: RunKeys, simulation: Simulation) -> str | None:
    """Return the file, in the output folder, of the exported cube of trades; None if there is none."""
    if name := keys.scalar("outputs.cube", _parse_cube_name, None):
        _require_joint_paths(keys, "outputs.cube", simulation)
    return name


def read_transfer_price(keys: RunKeys) -> tuple[str, ...] | None:
    """Return the parts of the transfer price that are listed, or None. A what-if checks that the run has them."""
    parts = keys.read("whatif.ftp", _some_of(CHARGEABLE), None)
    if parts == ():
        keys.fail("whatif.ftp", "is empty. Leave it out to charge the reserves and KVA")
    for name in parts or ():
        if (other := METRICS[name].variant_of) in (parts or ()):
            keys.fail("whatif.ftp", f"{name} is another measure of {other}, so the two would charge it twice")
    return parts


def _read_allocated(keys: RunKeys, metrics: tuple[str, ...], grouped: bool) -> tuple[str, ...]:
    listed = keys.read("outputs.allocate", _some_of(ALLOCATED), None)
    if grouped and listed is not None and (more := [n for n in metrics if n in ALLOCATED and n not in listed]):
        keys.diagnostics.notice(
            f"outputs.group_by takes {', '.join(more)} down to trades too, beyond outputs.allocate."
        )
    if listed != ALLOCATED and (idle := [name for name in listed or () if name not in metrics]):
        keys.diagnostics.notice(f"outputs.allocate has no effect on what is not among the metrics: {', '.join(idle)}.")
    return ALLOCATED if grouped else Outputs.allocate if listed is None else listed


def _require_joint_paths(keys: RunKeys, key: str, simulation: Simulation) -> None:
    if simulation.sampler == "direct":
        keys.fail(key, 'needs whole paths, and the sampler "direct" draws each date apart')
    if simulation.local_models:
        keys.fail(key, "needs all trades on the same paths, and simulation.local_models simulates them apart")


def _some_of(choices: tuple[str, ...]) -> Callable[[Any], tuple[str, ...]]:
    """Return a parser of a list of these choices, which gives them in their own order. `true` is all of them."""

    def parse(value: Any) -> tuple[str, ...]:
        if isinstance(value, bool):
            return choices * value
        given = {one_of((*choices, "all"))(item) for item in list_items(value) if item}
        return tuple(each for each in choices if each in given or "all" in given)

    return parse


def _parse_groups(value: Any) -> tuple[str, ...]:
    if isinstance(value, bool | dict):
        raise ValueError('is a list of columns, as in ["desk", "book"]')
    names, scopes = tuple(filter(None, list_items(value))), {letters(each) for each in (*SCOPES, "id")}
    for n, name in enumerate(names):
        if letters(name) in scopes:
            raise ValueError(f'"{name}" is a scope of every run already')
        if not letters(name) or letters(name) in map(letters, names[:n]):
            raise ValueError(f'"{name}" is {"listed twice" if letters(name) else "not the title of a column"}')
    return names


def _parse_cube_name(text: str) -> str:
    if not re.fullmatch(r"[\w.-]*cube[\w.-]*\.(arrow|parquet)", text):  # so that it is no other output's name
        raise ValueError(f'"{text}" is not a file name such as "cube.arrow" or "eur_cube.parquet", with no folder')
    return text
