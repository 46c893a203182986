"""Tables 5 to 7 and figure 2 of Abbas-Turki, Crépey and Diallo on the example `ccp`, and the analogue of their table 8.

    python -m benchmarks.clearing_house --figure docs/default_fund.svg

The paper does not state its grid. Its figures are near those of a half-yearly sum on the left ends of the steps, which
is given beside the engine's own KVA. The nested runs take the paper's outer paths over `--scale`, on one thread.
"""

import argparse
import time
from datetime import timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

import flows
from benchmarks.default_lists import compare_with_plain
from benchmarks.figures import markdown
from benchmarks.measure import hardware
from benchmarks.runs import empty_store
from xvalib import examples
from xvalib.inputs.run_file.reader import read_settings
from xvalib.inputs.tables.reader import read_inputs
from xvalib.layers.capital.kva import Capital, charges
from xvalib.report.kit.charts import Line, Lines, day_numbers
from xvalib.report.kit.still import still
from xvalib.store.records import load_record

RUN_FILE = examples.folder("ccp") / "run.toml"
TABLE_5 = {12_800: "518.44", 25_600: "515.49", 51_200: "512.94", 102_400: "508.96"}  # by paths
TABLE_6 = {256: "493.68 ± 11.80", 512: "487.53 ± 8.82", 1024: "489.03 ± 6.07", 2048: "490.33 ± 4.19"}  # by nodes
TABLE_6[4096] = "491.55 ± 3.01"
TABLE_7 = {800: "479.89", 1600: "485.81", 3200: "489.03", 6400: "490.39", 12_800: "491.32"}  # by inner paths
_INNER, _NODES, _POOLED_NODES, _TODAY_PATHS = 3200, 1024, 6400, 2**17


class Run(NamedTuple):
    capital: Capital
    seconds: float  # of CPU, for the capital stage

    @property
    def inner_paths(self) -> int:
        return self.capital.later.scores.size * self.capital.later.inner_paths + self.capital.today.paths


def run(store: Path, method: str, nodes: int, inner: int) -> Run:
    overrides = {"metrics": ["ec", "kva"], "simulation.threads": 1, "simulation.backend": "cpu"}
    overrides["layers.ec"] = {"method": method, "outer_paths": nodes, "inner_paths": inner, "today_paths": _TODAY_PATHS}
    flows.run(RUN_FILE, overrides=overrides, until="fva")
    before, started = set(store.glob("artifacts/ec/*/capital.parquet")), time.process_time()
    flows.run(RUN_FILE, overrides=overrides)
    seconds, (file,) = time.process_time() - started, set(store.glob("artifacts/ec/*/capital.parquet")) - before
    return Run(load_record(file, Capital), seconds)


def kva_cells(found: Run, hurdle_rate: float) -> list[str]:
    """Return the engine's KVA, and the half-yearly sum on left ends, with their 95 % intervals; and the time."""
    later, today, weights = found.capital.later, found.capital.today, np.zeros(len(found.capital.later.days))
    weights[::2] = charges(later.days[::2], hurdle_rate, left=True)
    value, error = later.weighted(later.scores, weights[1:-1])
    left = value + weights[0] * today.value, np.hypot(error, weights[0] * today.error)
    return [*(f"{mean:.1f} ± {1.96 * se:.1f}" for mean, se in (later.kva(hurdle_rate), left)), f"{found.seconds:.1f}"]


def figure(nested: Capital, pooled: Capital) -> str:
    as_of = read_settings(RUN_FILE, ()).sources.as_of
    dates = [as_of + timedelta(int(day)) for day in nested.later.days]
    low, high = np.percentile(nested.later.levels, [1, 99], axis=1)
    series = {
        "mean": nested.later.scores.mean(axis=1), "unconditional proxy": pooled.later.scores.mean(axis=1),
        "99 % quantile": high, "1 % quantile": low,
    }  # fmt: skip
    lines = [
        Line(label, style, day_numbers(dates), [nested.today.value, *later, 0.0])
        for style, (label, later) in enumerate(series.items())
    ]
    return still(Lines("The default fund over time", lines))


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--scale", type=int, default=16, choices=[2**n for n in range(8)], help="1 for the paper's")
    parser.add_argument("--figure", type=Path, help="an SVG file to write")
    args, settings = parser.parse_args(argv), read_settings(RUN_FILE, ())
    sizes = {
        "Table 5": [("unconditional", _POOLED_NODES, paths // _POOLED_NODES) for paths in TABLE_5],
        "Table 6": [("nested", nodes // args.scale, _INNER) for nodes in TABLE_6],
        "Table 7": [("nested", _NODES // args.scale, inner) for inner in TABLE_7],
    }
    runs: dict[tuple[str, int, int], Run] = {}
    headings = ["outer paths", "inner paths", "KVA", "half-yearly, left ends", "CPU seconds", "published"]
    print(f"{hardware()}. One thread; 95 % intervals.\n")
    with empty_store() as scratch:
        store = scratch / "store"
        run(store, "nested", 2, 100)  # to load the kernels
        for (title, table), published in zip(sizes.items(), (TABLE_5, TABLE_6, TABLE_7), strict=True):
            rows = []
            for size, theirs in zip(table, published.values(), strict=True):
                runs[size] = runs.get(size) or run(store, *size)
                rows.append([f"{size[1]:,}", f"{size[2]:,}", *kva_cells(runs[size], settings.bank.hurdle_rate), theirs])
            print(f"{title}\n\n{markdown(headings, rows)}\n", flush=True)
    largest = runs[sizes["Table 6"][-1]]
    print(f"{largest.inner_paths / largest.seconds:,.0f} inner paths a second, in the last run of table 6.\n")
    if args.figure:
        args.figure.write_text(figure(largest.capital, runs[sizes["Table 5"][-1]].capital), encoding="utf-8")
    headings = ["optimisation", "window from", "plain, ms", "optimised, ms", "speed-up"]
    print(f"Table 8\n\n{markdown(headings, compare_with_plain(read_inputs(settings.sources)))}")


if __name__ == "__main__":
    main()
