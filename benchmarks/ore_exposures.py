"""Compare the values and exposures of single trades of ORE's examples with ORE's own, as Markdown.

    python -m benchmarks.ore_exposures PATH/Examples OUT --ore-python PYTHON

OUT is a new folder.
Each trade has an unsecured netting set of its own, under the model and the grid of `Exposure/Input/simulation.xml`.
"""

import copy
import re
import shutil
from collections import defaultdict
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from benchmarks.figures import markdown
from benchmarks.ore_collateral import read_options, rows_of, run_engine, run_ore
from xvalib.arrays import Floats

TRADES = {
    "Exposure/Input/portfolio_swap.xml": ("Swap_20",),
    "ExposureWithCollateral/Input/portfolio.xml": ("Swap_1", "Swap_2", "Swap_3"),
    "Exposure/Input/portfolio_fx.xml": ("FXFWD_EURUSD_10Y", "FX_CALL_OPTION_EURUSD_10Y", "FX_PUT_OPTION_EURUSD_10Y"),
    "Exposure/Input/portfolio_ccs.xml": ("CCSwap", "XCCY_Swap_EUR_USD", "XCCY_Swap_EUR_USD_RESET"),
}
_RESETTING = "XCCY_Swap_EUR_USD_RESET"


def write_setup(examples: Path, out: Path, paths: int) -> Path:
    """Write ORE's example of one swap with these trades in its place, and return its master file."""
    for folder in ("Input", "Exposure/Input"):
        shutil.copytree(examples / folder, out / folder)
    trades = [
        trade
        for file, names in TRADES.items()
        for trade in ElementTree.parse(examples / file).iter("Trade")
        if trade.attrib["id"] in names
    ]
    (unlagged,) = (copy.deepcopy(trade) for trade in trades if trade.attrib["id"] == _RESETTING)
    unlagged.set("id", f"{_RESETTING}_NO_LAG")
    for days in unlagged.findall(".//FXReset/FixingDays"):
        days.text = "0"
    portfolio, sets = ElementTree.Element("Portfolio"), ""
    for trade in (*trades, unlagged):
        next(trade.iter("NettingSetId")).text = name = trade.attrib["id"]
        portfolio.append(trade)
        sets += f"<NettingSet><NettingSetId>{name}</NettingSetId><ActiveCSAFlag>false</ActiveCSAFlag></NettingSet>"
    inputs = out / "Exposure" / "Input"
    ElementTree.ElementTree(portfolio).write(inputs / "portfolio_swap.xml")
    (inputs / "netting.xml").write_text(f"<NettingSetDefinitions>{sets}</NettingSetDefinitions>")
    simulation = inputs / "simulation.xml"
    simulation.write_text(re.sub(r"<Samples>\d+", f"<Samples>{paths}", simulation.read_text()))
    return inputs / "ore_swap.xml"


def _cube(results: Path) -> dict[tuple[str, str], Floats]:
    """Return ORE's deflated values on each path, by netting set and date after today."""
    values = defaultdict(list)
    for row in rows_of(results / "netcube.csv"):
        if row["DateIndex"] != "0":
            values[row["Id"], row["Date"]].append(float(row["Value"]))
    return {key: np.array(each) for key, each in values.items()}


def compare(name: str, cube: dict[tuple[str, str], Floats], profiles: list[dict[str, str]]) -> list[str]:
    """Return the largest gaps in EPE and ENE, in joint standard errors, and the gap in EPE summed over the dates."""
    gaps, sums = [], []
    for metric, sign in (("epe", 1), ("ene", -1)):
        rows = [
            row for row in profiles if (row["name"], row["metric"]) == (name, metric) and (name, row["date"]) in cube
        ]
        theirs = np.maximum(sign * np.array([cube[name, row["date"]] for row in rows]), 0.0)
        ours, own_errors = (np.array([float(row[column]) for row in rows]) for column in ("value", "std_error"))
        errors = np.hypot(own_errors, theirs.std(axis=1, ddof=1) / np.sqrt(theirs.shape[1]))
        scores = np.abs(ours - theirs.mean(axis=1))[errors > 0] / errors[errors > 0]
        gaps.append(f"{scores.max():.1f}" if scores.size else "")
        sums.append((ours.sum(), theirs.mean(axis=1).sum()))
    return [*gaps, f"{sums[0][0] / sums[0][1] - 1:+.1%}"]


def main() -> None:
    options = read_options(__doc__, paths=16_384)
    master_file = write_setup(options.examples, out := options.out.resolve(), options.ore_paths)
    cube = _cube(run_ore(master_file, options.ore_python))
    profiles = rows_of(run_engine(master_file, out / "run", options.ore_python, options.paths) / "profiles.csv")
    rows = [
        [f"`{row['id']}`", f"{float(row['difference']):.1e}", *compare(row["id"], cube, profiles)]
        for row in rows_of(out / "run" / "reconciliation.csv")
    ]
    print(markdown(["trade", "value", "gap in EPE", "gap in ENE", "EPE summed over dates"], rows))


if __name__ == "__main__":
    main()
