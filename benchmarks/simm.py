"""`xva simm` on a large CRIF against reading that file with pyarrow, and beside ORE on a smaller one.

    python -m benchmarks.simm [--rows 1000000] [--ore-python PATH]

Each time is the least over whole commands, start-up included, on an empty store. The calibration is invented.
"""

import argparse
import csv
import os
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from benchmarks.figures import status
from benchmarks.measure import Cost, hardware, measure
from benchmarks.runs import XVA, empty_store, scratch_folder
from benchmarks.simm_bumps import CALIBRATION
from xvalib.regulatory.simm.calibration import CREDIT_TENORS, TENORS

TARGET = 5.0  # times pyarrow's reading
# ORE weighs rates by its own list of currencies, whatever the calibration says. On these the two agree.
_CURRENCIES = ("USD", "EUR", "GBP", "JPY", "CHF", "BRL", "INR", "PLN", "MXN", "ZAR")
_READ = "import sys, pyarrow.csv; pyarrow.csv.read_csv(sys.argv[1])"
_ORE = "import ORE; p = ORE.Parameters(); p.fromFile('ore.xml'); ORE.OREApp(p, False).run()"
_ORE_SETUP = {"asofDate": "2026-01-15", "inputPath": ".", "outputPath": "ore", "logFile": "log.txt", "logMask": "7"}
_ORE_EMPTY = {
    "curveConfigFile": "CurveConfiguration",
    "conventionsFile": "Conventions",
    "marketConfigFile": "TodaysMarket",
}
_ORE_SIMM = {
    "active": "Y", "version": "invented", "crif": "crif.csv", "simmCalibration": str(CALIBRATION), "mporDays": "10",
    "calculationCurrency": "USD", "resultCurrency": "USD", "enforceIMRegulations": "false",
}  # fmt: skip


def _factors(names: int) -> list[tuple[float, list[tuple[str, ...]]]]:
    """Return each risk type's share of the rows, and its factors. Half of the equities share one bucket."""
    curves = [(each, "", t, curve) for each in _CURRENCIES for t in TENORS for curve in ("OIS", "Libor3m", "Libor6m")]
    issuers = [(f"ISSUER{n}", str(n % 12 + 1), t, "USD") for n in range(names) for t in CREDIT_TENORS]
    shares = [(f"SHARE{n}", str(n // 2 % 12 + 1 if n % 2 else 5)) for n in range(names)]
    kinds = [
        (0.5, "RatesFX", "Risk_IRCurve", curves),
        (0.08, "RatesFX", "Risk_IRVol", [(each, "", t, "") for each in _CURRENCIES for t in TENORS]),
        (0.01, "RatesFX", "Risk_Inflation", [(each, "", "", "") for each in _CURRENCIES[:3]]),
        (0.01, "RatesFX", "Risk_XCcyBasis", [(each, "", "", "") for each in _CURRENCIES[1:]]),
        (0.08, "RatesFX", "Risk_FX", [(each, "", "", "") for each in _CURRENCIES]),
        (0.03, "RatesFX", "Risk_FXVol", [(f"{each}USD", "", t, "") for each in _CURRENCIES[1:] for t in TENORS]),
        (0.15, "Credit", "Risk_CreditQ", issuers),
        (0.08, "Equity", "Risk_Equity", [(*each, "", "") for each in shares]),
        (0.04, "Equity", "Risk_EquityVol", [(*each, t, "") for each in shares for t in TENORS[2:6]]),
        (0.02, "Commodity", "Risk_Commodity", [(f"GOOD{n}", str(n % 17 + 1), "", "") for n in range(34)]),
    ]
    return [(share, [(product, kind, *each) for each in factors]) for share, product, kind, factors in kinds]


def write_crif(path: Path, rows: int, portfolios: int, names: int) -> None:
    """Write an invented CRIF, with ten rows to a trade. Some of its amounts pass their concentration thresholds."""
    random, kinds = np.random.default_rng(1), _factors(names)
    chances = np.concatenate([np.full(len(factors), share / len(factors)) for share, factors in kinds])
    chosen, trades = random.choice(len(chances), rows, p=chances / chances.sum()), np.arange(rows) // 10
    cells = zip(*(factor for _, factors in kinds for factor in factors), strict=True)
    titles = "ProductClass", "RiskType", "Qualifier", "Bucket", "Label1", "Label2"
    amounts = np.round(random.standard_t(3, rows) * 2e5, 2)
    columns = {
        "ValuationDate": pa.repeat("2026-01-15", rows),
        "PortfolioID": pa.array([f"SET{n:04}" for n in range(portfolios)]).take(trades % portfolios),
        "TradeID": pa.array([f"T{n}" for n in range(trades[-1] + 1)]).take(trades),
        "IMModel": pa.repeat("SIMM", rows),
        **{title: pa.array(each).take(chosen) for title, each in zip(titles, cells, strict=True)},
        **{"Amount": amounts, "AmountCurrency": pa.repeat("USD", rows), "AmountUSD": amounts},
    }
    with path.open("wb") as stream:
        stream.write(",".join(columns).encode() + b"\n")
        options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
        pyarrow.csv.write_csv(pa.table(columns), stream, options)


def _least(folder: Path, repeats: int, *command: str) -> Cost:
    costs = []
    for _ in range(repeats):
        with empty_store():
            costs.append(measure(command, cwd=folder, threads=1, environment=os.environ))
    return Cost(*map(min, zip(*costs, strict=True)))


def _ours(folder: Path, repeats: int) -> Cost:
    return _least(folder, repeats, XVA, "simm", "crif.csv", "--calibration", str(CALIBRATION), "--out", "out")


def _ore(folder: Path, python: str) -> tuple[Cost, float]:
    """Return ORE's cost, and the largest relative difference between its margins and ours."""

    def parameters(given: dict[str, str]) -> str:
        return "".join(f'<Parameter name="{name}">{value}</Parameter>' for name, value in given.items())

    analytics = f'<Analytics><Analytic type="simm">{parameters(_ORE_SIMM)}</Analytic></Analytics>'
    for root in _ORE_EMPTY.values():  # which it asks for, and SIMM does not use
        (folder / f"{root}.xml").write_text(f"<{root}/>", encoding="utf-8")
    setup = parameters(_ORE_SETUP | {name: f"{root}.xml" for name, root in _ORE_EMPTY.items()})
    (folder / "ore.xml").write_text(f"<ORE><Setup>{setup}</Setup>{analytics}</ORE>", encoding="utf-8")
    cost = _least(folder, 1, python, "-c", _ORE)
    with (folder / "ore" / "simm.csv").open(newline="", encoding="utf-8") as stream:
        theirs = {
            (row["#Portfolio"], "simm" if row["SimmSide"] == "Call" else "simm_posted"): float(row["InitialMargin"])
            for row in csv.DictReader(stream)
            if {row[title] for title in ("ProductClass", "RiskClass", "MarginType", "Bucket")} == {"All"}
        }
    ours = [row for row in pyarrow.csv.read_csv(folder / "out" / "xva.csv").to_pylist() if row["scope"] != "bank"]
    return cost, max(abs(row["value"] / theirs[row["name"], row["metric"]] - 1) for row in ours)


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--ore-rows", type=int, default=200_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--ore-python", metavar="PATH", help="the Python that has ORE; without it ORE is left out")
    args, met = parser.parse_args(argv), []
    print(f"{hardware()}.\n")
    print("| rows | portfolios | names | pyarrow, CPU s | `xva simm`, CPU s | ratio | ratio of wall times | peak MB |")
    print("|---|---|---|---|---|---|---|---|")
    with scratch_folder() as folder:
        write_crif(folder / "crif.csv", 100, 1, 10)
        _ours(folder, 1)  # which compiles the kernel
        for portfolios, names in ((100, 500), (2000, 500), (1, 50_000)):
            write_crif(folder / "crif.csv", args.rows, portfolios, names)
            read = _least(folder, args.repeats, sys.executable, "-c", _READ, "crif.csv")
            ours = _ours(folder, args.repeats)
            times = f"{read.cpu_seconds:.2f} | {ours.cpu_seconds:.2f} | {ours.cpu_seconds / read.cpu_seconds:.1f}"
            met.append(ours.cpu_seconds <= TARGET * read.cpu_seconds)
            wall, peak = ours.seconds / read.seconds, ours.peak_bytes / 1e6
            print(f"| {args.rows:,} | {portfolios:,} | {names:,} | {times} | {wall:.1f} | {peak:.0f} |", flush=True)
        if args.ore_python:
            write_crif(folder / "crif.csv", args.ore_rows, 10, 200)
            ours, (ore, difference) = _ours(folder, args.repeats), _ore(folder, args.ore_python)
            print(
                f"\nOn {args.ore_rows:,} rows in 10 portfolios, ORE took {ore.cpu_seconds:.2f} CPU s and `xva simm` "
                f"{ours.cpu_seconds:.2f}. Their margins differ by at most {difference:.1e} of their size."
            )
    return status(met)


if __name__ == "__main__":
    sys.exit(main())
