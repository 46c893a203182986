"""Run a run folder through ORE (`pip install open-source-risk-engine`) and write our output tables.

From the root of the checkout, in an environment that has ORE: python -m benchmarks.ore_peer RUN.toml --out DIR --amc

Where ORE's definitions differ from ours:

* Fixings. The classic engine gives a fixing the index value of the next simulation date.
  `--event-dates` also simulates the day after each IBOR fixing, each exercise date and, for overnight
  coupons, every month.
* Collateral. ORE runs on a close-out grid: margin is set at t - MPoR and the trades are closed out at t.
  It discounts from t - MPoR, not t, and it compares thresholds and MTAs with *discounted* values, so in
  effect they grow with the bank account. Between grid dates it calls margin daily against the *next*
  date's value, so the MTA acts about once per step, and the balance earns interest within the MTA.
  A flow inside a margin period of risk is refused: ORE 1.8.17 stores zero for it on a close-out grid,
  so that even its `NonePay` mode treats it as paid.
* When ORE's grid is not ours (either case above), CVA and DVA are summed here from ORE's profiles.
"""

import argparse
import csv
import shutil
import sys
from collections.abc import Iterable, Sequence
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import ORE

from benchmarks.ore_peer import analytics, portfolio
from benchmarks.ore_peer.market import market
from benchmarks.ore_peer.run_folder import Row, Run, Unsupported, shift


def read(path: Path) -> list[Row]:
    with path.open(newline="") as stream:
        return [{key.lstrip("#"): value for key, value in row.items()} for row in csv.DictReader(stream)]


def write(path: Path, header: str, rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", newline="") as stream:
        csv.writer(stream, lineterminator="\n").writerows([header.split(","), *rows])


def execute(folder: Path, files: dict[str, str], job: str) -> Any:
    """Write the files and run ORE. It logs a failed trade and carries on, so any error is fatal here."""
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")
    shutil.rmtree(folder / job, ignore_errors=True)
    parameters = ORE.Parameters()
    parameters.fromFile(str(folder / f"ore_{job}.xml"))
    app = ORE.OREApp(parameters, False)
    app.run()
    app.closeLog()
    log = folder / job / "log.txt"
    errors = [line for line in log.read_text().splitlines() if line.startswith(("ALERT", "CRITICAL", "ERROR"))]
    if errors:
        raise RuntimeError(f"ORE reported {len(errors)} errors in {log}; the first: {errors[0]}")
    return app


def check(run: Run, amc: bool) -> None:
    """Refuse what the chosen ORE engine would get wrong without saying so."""
    if amc and any(map(portfolio.has_csa, run.netting_sets)):
        raise Unsupported("--amc with a CSA is not supported: its regression error swamps a collateralised exposure")
    for row in run.trades:
        if amc or row["type"] not in ("swaption", "fx_option"):
            continue
        pair = row.get("underlying", "").replace(run.base, "") + run.base
        names = [row["currency"]] if row["type"] == "swaption" else [pair, pair[:3], run.base]
        if any(run.factors[name].times for name in names):
            raise Unsupported(f"trade {row['id']}: an option under time-dependent volatility needs --amc")
        # The classic engine counts the coupon that is still running when it decides whether to exercise.
        if row["type"] == "swaption" and max(row["exercise_dates"].split("|")) > row["start"]:
            raise Unsupported(f"trade {row['id']}: exercise after the swap's start (as in a Bermudan) needs --amc")


def event_dates(run: Run, flows: list[Row]) -> set[date]:
    """Return the exercise dates, the day after each IBOR fixing, and monthly dates for overnight coupons."""
    overnight = any({row.get("index"), row.get("index2")} & portfolio.OVERNIGHT.keys() for row in run.trades)
    months = {shift(run.as_of, "1M", k) for k in range(1200)} if overnight else set()
    ibor = {row["id"] for row in run.trades if {row.get("index"), row.get("index2")} & portfolio.IBOR}
    fixings = {row["fixingDate"] for row in flows if row["TradeId"] in ibor} - {"#N/A", ""}
    exercises = {d for row in run.trades if row["type"] == "swaption" for d in row["exercise_dates"].split("|")}
    return months | {date.fromisoformat(d) + timedelta(1) for d in fixings} | set(map(date.fromisoformat, exercises))


def check_margin_periods(run: Run, grid: list[date], mpor: timedelta, flows: list[Row]) -> None:
    margined = {row["netting_set"] for row in run.netting_sets if portfolio.has_csa(row)}
    trades = {row["id"]: row for row in run.trades if row["netting_set"] in margined}
    payments = [(row["TradeId"], row["PayDate"]) for row in flows if row["TradeId"] in trades]
    for trade, day in payments + [(key, row["maturity"]) for key, row in trades.items() if row["type"] == "fx_option"]:
        if any(end - mpor < date.fromisoformat(day) <= end for end in grid):
            raise Unsupported(f"trade {trade} pays on {day}, in a margin period of risk; ORE would count it as paid")


def adjustment(run: Run, name: str, grid: list[date], exposure: dict[date, float]) -> float:
    """Return the loss given default times the sum of end-of-interval exposure times default probability."""
    credit = run.credit[name]
    alive = [credit.survival(run.as_of, day) for day in [run.as_of, *grid]]
    return (1 - credit.recovery) * sum(exposure[day] * (alive[i] - alive[i + 1]) for i, day in enumerate(grid))


def run_peer(run: Run, out: Path, paths: int, threads: int = 1, amc: bool = False, events: bool = False) -> Any:
    """Write npv.csv, xva.csv and profiles.csv in `out`. Returns the ORE application, which holds the cubes."""
    folder = (out / "ore").resolve()
    files = {"portfolio.xml": portfolio.portfolio(run), "netting.xml": portfolio.netting(run)}
    check(run, amc)
    files |= market(run) | {"engines.xml": analytics.engines(run, points_per_deviation=60)}
    files["ore_npv.xml"] = analytics.master(run, str(folder), 1, amc, simulate=False)
    folder.mkdir(parents=True, exist_ok=True)
    execute(folder, files, "npv")
    values, flows = read(folder / "npv/npv.csv"), read(folder / "npv/flows.csv")
    if missing := {row["id"] for row in run.trades} - {row["TradeId"] for row in values}:
        raise Unsupported(f"ORE dropped trades {sorted(missing)}; have they matured?")
    write(out / "npv.csv", "id,netting_set,npv", [(r["TradeId"], r["NettingSet"], r["NPV(Base)"]) for r in values])

    last = max([row["Maturity"] for row in values] + [row["PayDate"] for row in flows])
    grid = run.grid(date.fromisoformat(last))
    mpor = timedelta(portfolio.mpor_days(run))
    check_margin_periods(run, grid, mpor, flows)
    extra = {day for day in event_dates(run, flows) if run.as_of + mpor < day < grid[-1]} if events else set()
    dates = sorted({*grid, *extra})
    files = {
        "simulation.xml": analytics.simulation(run, dates, paths, amc),
        "engines_paths.xml": analytics.engines(run, points_per_deviation=6),
        "engines_amc.xml": analytics.amc_engines(paths),
        "ore_xva.xml": analytics.master(run, str(folder), threads, amc, simulate=True),
    }
    app = execute(folder, files, "xva")

    totals = {row["NettingSetId"]: row for row in read(folder / "xva/xva.csv") if row["TradeId"] in ("", "#N/A")}
    same_grid = dates == grid and not mpor
    xva, profiles = [], []
    for netting_set in run.netting_sets:
        name = netting_set["netting_set"]
        rows = read(folder / f"xva/exposure_nettingset_{name}.csv")
        by_date = {run.as_of: rows[0]} | {date.fromisoformat(row["Date"]) + mpor: row for row in rows[1:]}
        for metric, side, party in (("cva", "epe", netting_set["counterparty"]), ("dva", "ene", run.bank)):
            exposure = {day: float(by_date[day][side.upper()]) for day in [run.as_of, *grid]}
            profiles += [("netting_set", name, side, day, value, "") for day, value in exposure.items()]
            if party:
                value = float(totals[name][metric.upper()]) if same_grid else adjustment(run, party, grid, exposure)
                xva.append(("netting_set", name, metric, round(value, 2), "", "", "", "ore-amc" if amc else "ore"))
    write(out / "xva.csv", "scope,name,metric,value,std_error,ci_low,ci_high,method", xva)
    write(out / "profiles.csv", "scope,name,metric,date,value,std_error", profiles)
    return app


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("run", type=Path, metavar="RUN.toml")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")
    parser.add_argument("--amc", action="store_true", help="use ORE's regression engine, not full revaluation")
    parser.add_argument("--paths", type=int, help="Sobol paths (default: the run file's number)")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--event-dates", action="store_true", help="also simulate fixing and exercise dates")
    args = parser.parse_args()
    try:
        run = Run(args.run)
        paths = args.paths or run.simulation.get("paths", 10_000)
        run_peer(run, args.out, paths, args.threads, args.amc, args.event_dates)
    except KeyError as error:
        print(f"error: {error} is missing from the inputs", file=sys.stderr)
        return 2
    except (ValueError, OSError, RuntimeError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1 if isinstance(error, RuntimeError) else 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
