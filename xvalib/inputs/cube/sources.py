"""The cube that a run file names, and the netting set of each of its trades."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path

from xvalib.errors import Diagnostics, InputError, did_you_mean
from xvalib.inputs.cube import ore
from xvalib.inputs.cube.files import first_line, is_text, open_binary, refusal
from xvalib.inputs.cube.scan import CubeScan, Membership
from xvalib.inputs.cube.text import open_text
from xvalib.inputs.text.tables import open_table
from xvalib.market.curves import Curve
from xvalib.products.agreements import NettingSet
from xvalib.settings import Format, Sources


def scan_cube(
    sources: Sources, netting_sets: Sequence[NettingSet], curve: Curve | None, diagnostics: Diagnostics
) -> CubeScan:
    path, form = Path(sources.files["cube"]), sources.formats.get("cube", Format())
    if is_text(path) and ore.wrote(first_line(path)):
        file = ore.open_cube(path, sources, {each.mpor_days for each in netting_sets}, curve, diagnostics)
        form = Format()  # ORE has one way to write
    else:
        file = open_text(path, form.encoding, diagnostics) if is_text(path) else open_binary(path)
        if "scenario_data" in sources.files:
            diagnostics.notice(f"inputs.scenario_data is not used, as {path.name} is no cube of ORE's.")
    for key, own in (("as_of", str(sources.as_of)), ("base_currency", sources.base_currency)):
        if (stated := file.metadata.get(f"xva.{key}", own)) != own:
            raise refusal(file.name, f"its {key} is {stated}, and the run's is {own}")
    scan = CubeScan(file, sources.as_of, form, _membership(sources, netting_sets), diagnostics)
    if "trades" in sources.files and "netting_set" in scan.places:
        diagnostics.notice(f"inputs.trades is not used, as {path.name} names each trade's netting set.")
    return scan


def _membership(sources: Sources, netting_sets: Sequence[NettingSet]) -> Membership:
    numbers = {each.name: number for number, each in enumerate(netting_sets)}

    def of_set(name: str) -> int:
        if name not in numbers:
            file = Path(sources.files["netting_sets"]).name
            raise ValueError(f'no netting set "{name}" in {file}{did_you_mean(name, numbers)}')
        return numbers[name]

    @cache
    def listed() -> dict[str, int]:
        diagnostics = Diagnostics()  # of its own: the table's other columns deserve no notice
        rows = open_table(sources, "trades", ("id", "netting_set"), diagnostics).keyed("id")
        sets = {name: row.read("netting_set", of_set, -1) for name, row in rows.items()}
        if diagnostics.problems:
            raise InputError(diagnostics.problems)
        return sets

    def of_trade(name: str) -> int:
        if "trades" not in sources.files:
            raise ValueError("the cube has no column netting_set. Name a table of id and netting_set as inputs.trades")
        if name not in listed():
            file = Path(sources.files["trades"]).name
            raise ValueError(f'no trade "{name}" in {file}, to give its netting set{did_you_mean(name, listed())}')
        return listed()[name]

    return Membership(of_set, of_trade)
