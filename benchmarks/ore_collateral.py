"""Run ORE's examples of collateral in ORE and, imported, in the engine, and compare exposures and adjustments.

    python -m benchmarks.ore_collateral PATH/Examples OUT --ore-python PYTHON

ORE's results are kept in OUT, and a later call uses them again.
"""

import csv
import re
import shutil
import subprocess
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path
from statistics import median

from benchmarks.runs import run_cost
from flows.check import value_today
from xvalib.inputs.ore.elements import ImportLog
from xvalib.inputs.ore.importer import ImportRequest, import_setup
from xvalib.inputs.ore.master import Master
from xvalib.inputs.ore.package import PROGRAM

_EXAMPLE, _NETTING_SET = "ExposureWithCollateral", "CPTY_A"
# Those after the first read its cube, but for the last two.
_SETUPS = ("ore", "ore_mpor", "ore_mta", "ore_threshold", "ore_threshold_dim", "ore_iah_0", "ore_iah_1")
_SIGNS = {"cva": 1.0, "dva": 1.0, "fca": 1.0, "colva": -1.0}  # ORE's COLVA is a benefit


def rows_of(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(path.read_text("utf-8").removeprefix("#").splitlines()))


def copy_example(examples: Path, out: Path, paths: int) -> None:
    for folder in ("Input", f"{_EXAMPLE}/Input"):
        shutil.copytree(examples / folder, out / folder)
    for file in (out / _EXAMPLE / "Input").glob("simulation*.xml"):
        file.write_text(re.sub(r"<Samples>\d+", f"<Samples>{paths}", file.read_text()))


def run_ore(master_file: Path, python: str) -> Path:
    """Return the folder of ORE's results."""
    master = Master(master_file, ImportLog())
    results = master.home / master.setup.value("outputPath", str)
    if not (results / "xva.csv").exists():
        subprocess.run([python, "-c", PROGRAM, master_file], cwd=master.home, check=True, capture_output=True)
    return results


def run_engine(master_file: Path, folder: Path, python: str, paths: int) -> Path:
    """Return the folder of the engine's results."""
    shutil.rmtree(folder, ignore_errors=True)
    import_setup(ImportRequest(master_file, folder, None, python, leave_out_all=True), value_today)
    run_cost(folder / "run.toml", f"simulation.paths={paths}", home=folder)
    return folder / "out"


def compare(theirs: Path, ours: Path) -> list[str]:
    """Return the median over dates of our EPE and ENE over ORE's, and each adjustment as ours and then ORE's."""
    profile = {row["Date"]: row for row in rows_of(theirs / f"exposure_nettingset_{_NETTING_SET}.csv")[1:]}
    cells = []
    for metric in ("epe", "ene"):
        own = [row for row in rows_of(ours / "profiles.csv") if (row["metric"], row["name"]) == (metric, _NETTING_SET)]
        pairs = [
            (float(row["value"]), float(profile[row["date"]][metric.upper()])) for row in own if row["date"] in profile
        ]
        cells.append(f"{median([mine / other for mine, other in pairs if other] or [float('nan')]):.3f}")
    total = next(
        row for row in rows_of(theirs / "xva.csv") if row["NettingSetId"] == _NETTING_SET and not row["TradeId"]
    )
    figures = {row["metric"]: float(row["value"]) for row in rows_of(ours / "xva.csv") if row["scope"] == "bank"}
    for metric, sign in _SIGNS.items():
        cells.append(
            f"{figures[metric]:,.0f} / {sign * float(total[metric.upper()]) + 0.0:,.0f}" if metric in figures else ""
        )
    return cells


def read_options(description: str, paths: int) -> Namespace:
    """Return the command's options for a comparison on ORE's examples. `paths` is the engine's default."""
    parser = ArgumentParser(description=description)
    parser.add_argument("examples", type=Path, help="the Examples folder of ORE's source")
    parser.add_argument("out", type=Path, help="the folder for both engines' results")
    parser.add_argument("--ore-python", default=sys.executable, help="a Python that has the ORE package")
    parser.add_argument("--ore-paths", type=int, default=1000)
    parser.add_argument("--paths", type=int, default=paths)
    return parser.parse_args()


def main() -> None:
    options = read_options(__doc__, paths=4096)
    if not (out := options.out.resolve()).exists():
        copy_example(options.examples, out, options.ore_paths)
    print("| set-up | EPE | ENE |", " | ".join(map(str.upper, _SIGNS)), "|\n" + "|---" * (3 + len(_SIGNS)) + "|")
    for name in _SETUPS:
        master_file = out / _EXAMPLE / f"Input/{name}.xml"
        theirs = run_ore(master_file, options.ore_python)
        ours = run_engine(master_file, out / name, options.ore_python, options.paths)
        print(f"| `{name}` |", " | ".join(compare(theirs, ours)), "|", flush=True)


if __name__ == "__main__":
    main()
