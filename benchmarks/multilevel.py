"""Measure multilevel Monte Carlo against plain nesting on `full_tree`, at equal error, as Markdown.

    python -m benchmarks.multilevel

Both methods have the same finest inner paths, and so the same bias. An error falls as the root of the time, so the
time to reach a given error is in proportion to seconds x error squared. All runs on one thread.
"""

import argparse
import math
from collections.abc import Iterator
from statistics import fmean
from typing import NamedTuple

import flows
from benchmarks.demo import capital_cells
from benchmarks.figures import markdown
from benchmarks.make_book import write_benchmark_book
from benchmarks.measure import hardware
from benchmarks.plain_capital import CASE, GRID
from benchmarks.runs import FEW_PATHS, ONE_THREAD, WHOLE_TREE, empty_store
from xvalib.results import Results

METHODS = ("nested", "multilevel")
_STAGES = {"ec": ("capital",), "im": ("im", "cva")}  # that are timed
_FIGURES = {"ec": [("total", "kva")], "im": [("NS_B", "cva"), ("total", "mva")]}
_MORE_NODES = 4  # for multilevel, whose nodes are cheaper, so that both runs take about as long
_TODAY_PATHS = 1024  # few, since today's capital is the same work by either method
_HEADINGS = ["layer", "figure", "method", "outer paths", "finest inner paths", "seconds", "value", "s.e."]


class Size(NamedTuple):
    nodes: int
    inner: int


def _run(layer: str, method: str, size: Size, seed: int) -> Results:
    overrides: dict[str, object] = {"simulation.seed": seed, "simulation.threads": 1, "simulation.backend": "cpu"}
    overrides |= {f"layers.{layer}": {"method": method, "outer_paths": size.nodes, "inner_paths": size.inner}}
    if layer == "ec":  # each date has outer paths of its own, by either method
        overrides |= {"simulation.paths": size.nodes * (len(GRID) - 2), "layers.ec.today_paths": _TODAY_PATHS}
    else:
        overrides |= {"simulation.paths": size.nodes, "metrics": ["cva", "mva"]}
    with empty_store():
        return flows.run(CASE / "run.toml", overrides=overrides)


def compare(layer: str, nested: Size, seeds: int) -> Iterator[list[str]]:
    sizes = dict(zip(METHODS, (nested, nested._replace(nodes=_MORE_NODES * nested.nodes)), strict=True))
    for method in METHODS:
        _run(layer, method, Size(64, 64), 1)  # to load the kernels
    runs = [{method: _run(layer, method, sizes[method], seed) for method in METHODS} for seed in range(1, seeds + 1)]
    for name, metric in _FIGURES[layer]:
        efforts = []
        for method, size in sizes.items():
            results = [each[method] for each in runs]
            seconds = fmean(sum(s.seconds for s in each.stages if s.name in _STAGES[layer]) for each in results)
            rows = [r for each in results for r in each.xva.to_pylist() if (r["name"], r["metric"]) == (name, metric)]
            value, variance = fmean(row["value"] for row in rows), fmean(row["std_error"] ** 2 for row in rows)
            efforts.append(seconds * variance)
            cells = [f"`{layer}`", f"{name} {metric}", f"`{method}`", *(f"{n:,}" for n in size), f"{seconds:.2f}"]
            yield [*cells, f"{value:,.1f}", f"{math.sqrt(variance):,.2f}", f"{efforts[0] / efforts[-1]:.2f}"]


def on_the_book() -> str:
    """Return a table of capital on the benchmark book by each method, with its default counts."""
    rows = []
    with empty_store() as scratch:
        run_file = write_benchmark_book(scratch / "book")
        for method in METHODS:
            keys = (*WHOLE_TREE, *ONE_THREAD, f"layers.ec.method={method}")
            flows.run(run_file, overrides=(*keys, *FEW_PATHS, "layers.ec.today_paths=1024"))  # loads the kernels
            results = flows.run(run_file, overrides=keys)
            (stage,) = (stage for stage in results.stages if stage.name == "capital")
            rows.append([f"`{method}`", f"{stage.paths:,}", f"{stage.inner_paths:,}", f"{stage.seconds:.1f}"])
            rows[-1] += capital_cells(results)
    return markdown(
        ["method", "nodes a date", "finest inner paths", "stage s", "KVA", "s.e., %", "bias, % (s.e.)"], rows
    )


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", choices=[*_STAGES, "book"], help="one layer; or capital on the benchmark book")
    more = f"for nested; multilevel takes {_MORE_NODES} times as many"
    parser.add_argument("--ec-nodes", type=int, default=512, help=f"on each date, {more}")
    parser.add_argument("--ec-inner-paths", type=int, default=3200)
    parser.add_argument("--im-paths", type=int, default=3000, help=more)
    parser.add_argument("--im-inner-paths", type=int, default=1024)
    parser.add_argument("--seeds", type=int, default=3, help="runs of each method, which are averaged")
    args = parser.parse_args(argv)
    sizes = {"ec": Size(args.ec_nodes, args.ec_inner_paths), "im": Size(args.im_paths, args.im_inner_paths)}
    if args.seeds < 1 or any(min(size) < 16 or size.inner % 8 for size in sizes.values()):
        # Multilevel would round any other inner count up, and its bias would differ.
        parser.error("--seeds must be at least 1, the other numbers at least 16, and inner paths a multiple of 8")
    if args.only == "book":
        print(f"{hardware()}. One thread.\n\n{on_the_book()}")
        return
    rows: list[list[str]] = []
    for layer in [args.only] if args.only else sizes:
        rows += compare(layer, sizes[layer], args.seeds)
    print(f"{hardware()}. One thread. Means over {args.seeds} seeds; the seconds and the s.e. are those of one run.")
    print("The seconds are of the stage `capital` for `ec`, and of `im` and `cva` for `im`, with their checks.\n")
    print(markdown([*_HEADINGS, "nested's time over this, at equal error"], rows))


if __name__ == "__main__":
    main()
