"""Measure the regressed CVA reserves of physical swaptions, whose regressors do not say which were exercised.

    python -m benchmarks.swaption_reserves

The figures are those of each run's own checks against inner paths, in its `errors` table.
"""

import os
import shutil
import tempfile
from pathlib import Path
from unittest import mock

import flows
from benchmarks.early_exercise import SWAPTION, bermudans
from benchmarks.run_tables import write_tables

_SETTINGS = {
    "bank.funding_spread": 0.01, "metrics": ["cva", "fva"], "simulation.paths": 20_000, "simulation.grid": "6M",
}  # fmt: skip


def cells(run_file: Path) -> list[str]:
    results = flows.run(run_file, overrides=_SETTINGS)
    (fva,) = (row["value"] for row in results.xva.to_pylist() if (row["scope"], row["metric"]) == ("bank", "fva"))
    errors = results.errors.to_pylist()
    found = {row["metric"]: row for row in errors if (row["layer"], row["source"]) == ("cva", "regression")}
    effect = f"{found['fva']['effect'] / fva:.2%} ({found['fva']['std_error'] / fva:.2%})"
    return [
        f"{found[None]['size']:.1%}",
        effect,
        "passed" if results.martingale and results.martingale.passed else "NO",
    ]


def main() -> None:
    ten = [each | {"settlement": "physical"} for each in bermudans(["BERMUDAN"], 30) if each["currency"] == "EUR"][:10]
    books = {
        "`swaption`: one in each set": None,
        "ten Bermudans in one set, all bought": [each | {"direction": "buy"} for each in ten],
        "the same, bought and sold": ten,
    }
    print("| book | the reserves' relative error | effect on FVA (s.e.) | martingale test |\n|---|---|---|---|")
    with (
        tempfile.TemporaryDirectory() as scratch,
        mock.patch.dict(os.environ, XVA_HOME=f"{scratch}/store", PREFECT_API_URL=""),
    ):
        folder = shutil.copytree(SWAPTION.parent, Path(scratch, "book"))
        for name, trades in books.items():
            if trades:
                write_tables(folder, {"trades": trades})
            print(f"| {' | '.join([name, *cells(folder / 'run.toml')])} |")


if __name__ == "__main__":
    main()
