"""Measure the demo, as Markdown: its figures and its approximations, and its book by other methods and samplers.

    python -m benchmarks.demo [--only figures errors capital samplers] [--set KEY=VALUE]...

Each run has one thread and an empty store. Times are CPU times, with the kernels compiled.
"""

import argparse
import time
from collections.abc import Sequence
from functools import cache
from typing import Any

import flows
from benchmarks.demo_bank import ON_GRID
from benchmarks.figures import markdown
from benchmarks.measure import hardware
from benchmarks.runs import FEW_PATHS, ONE_THREAD, empty_store
from xvalib import examples
from xvalib.results import Results

_METRICS = ("cva", "dva", "mva", "fva", "ca", "ec", "kva")


@cache
def _run(*keys: str) -> tuple[Results, float]:
    """Return the demo's results with those keys, and their CPU seconds. A small run loads the kernels first."""
    for own in ((*keys, *FEW_PATHS, "layers.ec.today_paths=1024"), keys):
        with empty_store():
            started = time.process_time()
            results = flows.run(examples.folder("bank") / "run.toml", overrides=(*ONE_THREAD, *own))
            seconds = time.process_time() - started
    return results, seconds


def bank_rows(results: Results) -> dict[str, dict[str, Any]]:
    """Return the bank's rows of the table `xva`, by metric."""
    return {row["metric"]: row for row in results.xva.to_pylist() if row["scope"] == "bank"}


def capital_cells(results: Results) -> list[str]:
    """Return KVA, its standard error, and the bias that the run states for its method of capital."""
    kva, rows = bank_rows(results)["kva"], results.errors.to_pylist()
    (bias,) = (row for row in rows if (row["layer"], row["metric"]) == ("ec", "kva") and row["source"] != "grid")
    return [f"{kva['value']:,.0f}", f"{100 * kva['std_error'] / kva['value']:.2f}", _effect(bias, kva["value"])]


def _effect(row: dict[str, Any], figure: float) -> str:
    """Return the effect in a row of the table `errors`, and its standard error, in % of the figure."""
    error = "" if row["std_error"] is None else f" ({100 * row['std_error'] / figure:.2f})"
    return f"{100 * row['effect'] / figure:+.2f}{error}"


def figures(keys: Sequence[str]) -> str:
    """Return the demo's figures, and what half its grid's step does to each."""
    results, seconds = _run(*keys)
    usual, halved, rows = bank_rows(results), bank_rows(_run(*keys, "simulation.grid=46D")[0]), []
    for metric in _METRICS:
        row = usual[metric]
        shares = row["std_error"], row["ci_high"] - row["value"], halved[metric]["value"] - row["value"]
        rows.append([metric.upper(), f"{row['value']:,.0f}", *(f"{100 * each / row['value']:.3f}" for each in shares)])
    headings = ["figure", "value", "s.e., %", "95 % interval, ± %", "move on half the step, %"]
    return f"{markdown(headings, rows)}\n\nThe demo takes {seconds:.0f} CPU seconds."


def errors(keys: Sequence[str]) -> str:
    """Return the demo's own table `errors`, with each effect as a share of its figure."""
    results, rows = _run(*keys)[0], []
    for row in results.errors.to_pylist():
        if row["effect"] is not None:
            effect = _effect(row, bank_rows(results)[row["metric"]]["value"])
            rows.append([f"`{row['layer']}`", row["source"], f"effect on {row['metric'].upper()}, % (s.e.)", effect])
        elif row["size"] is not None:
            rows.append([f"`{row['layer']}`", row["source"], row["measure"], f"{row['size']:.3f}"])
    return markdown(["layer", "source", "measure", "result"], rows)


def capital(keys: Sequence[str]) -> str:
    """Return KVA of the demo's book by nested and by regressed capital."""
    rows = []
    for method in ("nested", "regression"):
        results = _run(*ON_GRID, *keys, "simulation.sampler=mc", f"layers.ec.method={method}")[0]
        (stage,) = (stage for stage in results.stages if stage.name == "capital")
        rows.append([f"`{method}`", *capital_cells(results), f"{stage.seconds:.1f}"])
    return markdown(["`layers.ec.method`", "KVA", "s.e., %", "stated bias, % (s.e.)", "stage s"], rows)


def samplers(keys: Sequence[str]) -> str:
    """Return the relative standard errors of the demo's book by each sampler."""
    rows = []
    for sampler in ("mc", "rqmc"):
        results, seconds = _run(*ON_GRID, *keys, f"simulation.sampler={sampler}")
        found = map(bank_rows(results).__getitem__, _METRICS)
        shares = (f"{100 * row['std_error'] / row['value']:.3f}" for row in found)
        rows.append([f"`{sampler}`", *shares, f"{seconds:.0f}"])
    return markdown(["sampler", *(f"{metric.upper()}, %" for metric in _METRICS), "CPU s"], rows)


def main(argv: list[str] | None = None) -> None:
    parts = {each.__name__: each for each in (figures, errors, capital, samplers)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--set", metavar="KEY=VALUE", dest="overrides", action="append", default=[])
    args = parser.parse_args(argv)
    print(f"{hardware()}.")
    for name in args.only:
        print(f"\n{parts[name](args.overrides)}", flush=True)


if __name__ == "__main__":
    main()
