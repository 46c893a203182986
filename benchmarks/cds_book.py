"""Tables 2 to 4 of Abbas-Turki, Crépey and Diallo on the example `cds_book`, as Markdown.

    python -m benchmarks.cds_book

The example's parameters are invented, so only the conclusions compare with the paper's, and not the levels. The paper
takes 102,400 outer paths for CVA and 12,800 for FVA, on a GPU. All runs here share their outer paths, on one thread.
"""

import argparse
import time
from collections.abc import Sequence

import flows
from benchmarks.figures import markdown
from benchmarks.measure import hardware
from benchmarks.runs import empty_store
from xvalib import examples
from xvalib.results import Results

SPECTRA = (0.9, 0.95)
# By inner paths: CVA, and FVA for each of SPECTRA, with the half-widths of their intervals.
PUBLISHED = {
    128: ("2358.92 ± 76.47", "1861.66 ± 52.03", "1886.60 ± 53.75"),
    256: ("2358.46 ± 76.45", "1861.96 ± 52.03", "1886.73 ± 53.75"),
    512: ("2367.90 ± 76.49", "1861.83 ± 52.03", "1886.91 ± 53.75"),
    1024: ("2373.83 ± 76.51", "", ""),
}
_METRICS = ("cva", "reduced_cva", "reduced_fva")


def interval(results: Results, metric: str, digits: int) -> str:
    (row,) = (row for row in results.xva.to_pylist() if (row["scope"], row["metric"]) == ("bank", metric))
    return f"{row['value']:.{digits}f} ± {row['ci_high'] - row['value']:.{digits}f}"


def _run(paths: int, inner: int | None, spectrum: float, grid: str, metrics: Sequence[str]) -> Results:
    overrides: dict[str, object] = {"metrics": list(metrics), "layers.fva.spectrum": spectrum}
    overrides["simulation"] = {"paths": paths, "grid": grid, "time_integration": "grid", "threads": 1, "backend": "cpu"}
    if inner:
        overrides["layers.mtm"] = {"method": "nested", "inner_paths": inner, "outer_paths": paths, "recursive": True}
    return flows.run(examples.folder("cds_book") / "run.toml", overrides=overrides)


def measure(paths: int, inner: int | None, grid: str) -> tuple[list[str], list[str]]:
    """Return a row of the CVA table, and one of the FVA tables."""
    published = PUBLISHED.get(inner or 0, ("", "", ""))
    with_fva, label = not inner or published[1], [f"{paths:,}", f"{inner:,}" if inner else "formula"]
    started = time.process_time()
    first = _run(paths, inner, SPECTRA[0], grid, _METRICS if with_fva else _METRICS[:2])
    seconds = f"{time.process_time() - started:.1f}"
    cva = [*label, interval(first, "cva", 2), interval(first, "reduced_cva", 2), seconds, published[0]]
    if not with_fva:
        return cva, []
    second = _run(paths, inner, SPECTRA[1], grid, _METRICS[2:])
    return cva, [*label, interval(first, "reduced_fva", 4), interval(second, "reduced_fva", 4), *published[1:]]


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--paths", type=int, default=512, help="outer paths, where clean values are nested")
    parser.add_argument("--formula-paths", type=int, default=102_400, help="of the last row")
    parser.add_argument("--inner-paths", type=int, nargs="+", choices=PUBLISHED, default=list(PUBLISHED))
    parser.add_argument("--grid", default="1Y")
    args = parser.parse_args(argv)
    sizes = [*((args.paths, inner) for inner in (*args.inner_paths, None)), (args.formula_paths, None)]
    with empty_store():
        _run(8, 2, SPECTRA[0], args.grid, _METRICS)  # to load the kernels
        cva, fva = zip(*(measure(*size, args.grid) for size in sizes), strict=True)
    counts, kept = ["outer paths", "inner paths"], [f"{100 * share:.0f} %" for share in SPECTRA]
    print(f"{hardware()}. One thread; grid {args.grid}; 95 % intervals.\n\nTable 2\n")
    print(markdown([*counts, "CVA, simulated", "CVA, reduced", "CPU seconds", "the paper's book"], cva))
    print("\nTables 3 and 4, by the share of the spectrum that is kept\n")
    headings = [*counts, *(f"FVA, {share}" for share in kept), *(f"the paper's book, {share}" for share in kept)]
    print(markdown(headings, [row for row in fva if row]))


if __name__ == "__main__":
    main()
