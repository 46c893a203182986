"""One book with every product, agreement and model, made of the examples; and its runs through every choice.

    python -m tests.cases.everything [WORD ...]

This runs each layer's method, sampler and command, in both time integrations, on few paths. WORDs choose among them.
Each must give finite figures of a sane size, or be refused as bad input. The suite runs a few.
"""

import csv
import io
import json
import os
import re
import shutil
import sys
import tempfile
import time
import tomllib
import traceback
from contextlib import ExitStack, redirect_stderr, redirect_stdout
from itertools import product
from pathlib import Path
from unittest.mock import patch

import tomli_w

from flows.cli import main
from tests.inputs.run_folder import write_csv
from xvalib.examples import folder
from xvalib.settings import METHODS, PRICERS, SAMPLERS, TIME_INTEGRATIONS

BOOKS = {name: folder(name) for name in ("desk", "inflation", "commodity", "exotics", "smile")}
BOOKS["mixed"] = Path(__file__).parent / "mixed"
# What names a row's subject in each table. The first book that has a subject gives all its rows.
SUBJECTS = {
    "netting_sets": ["netting_set"], "curves": ["curve"], "credit": ["name"], "spots": ["name"], "shocks": ["shock"],
    "model": ["factor"], "volatilities": ["factor"], "correlations": ["factor1", "factor2"],
    "fixings": ["index", "date"], "seasonality": ["index"], "trades": [],
}  # fmt: skip
RULED = {  # the trades that the sets under SIMM and the schedule hold too
    "FUEL-SWAP", "FUEL-CAP", "PENSION-YEARLY", "KNOCK-OUT", "TARF", "CRASH-PUT", "BREAKING", "FLOOR",
    "BERMUDAN-PHYSICAL", "AMERICAN", "CDS-BOUGHT", "RESETTING",
}  # fmt: skip
SHORTER = {"inflation": (r"20[34]\d-", "2029-"), "desk": ("20-Dec-2030", "20-Dec-2026")}  # fewer steps, and fewer cuts
FEWER_PATHS = {  # counts that no key lowers
    "xvalib.layers.allocation.tails._FEWEST_PAIRS": 32,
    "xvalib.pricing.paths.training.PATHS": 2**11,
    "xvalib.pricing.paths.training._FEWEST_PATHS": 2**11,
    "xvalib.pricing.paths.training._PRICE_PATHS": 2**11,
}
SHOWN = "cva", "mva", "fva", "kva"
KEYS = {
    "simulation": {"paths": 64, "grid": "2Y", "threads": 1, "backend": "cpu", "work_limit": 10**6},
    "layers": {"ec": {"outer_paths": 4, "inner_paths": 64, "today_paths": 64}},
    "early_exercise": {"american_steps": 4, "paths": 256},
}


def _rows(name, table):
    if not (file := BOOKS[name] / f"{table}.csv").exists():
        return []
    text = file.read_text()
    text = text.replace("ALDER", "ROWAN").replace("-FORWARD", "-OUTRIGHT") if name == "smile" else text
    text = re.sub(*SHORTER[name], text) if table == "trades" and name in SHORTER else text
    rows = [{k.lower().replace(" ", "_"): v for k, v in row.items() if v} for row in csv.DictReader(io.StringIO(text))]
    if name != "desk":  # which gives the pair, and the correlations of the rates
        of_desk = {"spots": "USDEUR EURUSD", "model": "USDEUR EURUSD", "volatilities": "EURUSD"}.get(table, "").split()
        rows = [row for row in rows if next(iter(row.values())) not in of_desk]
    if table == "correlations" and name != "desk":
        pairs = ({row["factor1"], row["factor2"]} for row in rows)
        rows = [row for row, pair in zip(rows, pairs, strict=True) if not pair <= {"EUR", "USD", "USDEUR", "EURUSD"}]
        return [row | {"correlation": float(row["correlation"]) / 2} for row in rows]
    return rows


def _merged(table):
    merged, seen = [], set()
    for name in BOOKS:
        keyed = [(frozenset(row[column] for column in SUBJECTS[table]), row) for row in _rows(name, table)]
        merged += [row for key, row in keyed if not key or key not in seen]
        seen |= {key for key, _ in keyed}
    return merged


def write_book(target):
    """Return the run file of the book, written to that folder."""
    shutil.copytree(BOOKS["desk"], target)
    tables = {table: _merged(table) for table in SUBJECTS}
    tables["trades"] = [{"desk": "Other"} | row for row in tables["trades"]]
    for rule in ("simm", "schedule"):
        own = {"netting_set": rule, "counterparty": "Dealer", "csa": "bilateral", "mpor_days": 14, "im": "both"}
        tables["netting_sets"].append(own | {"im_model": rule})
        held = [row for row in tables["trades"] if row["id"] in RULED]
        tables["trades"] += [row | {"id": f"{rule}-{row['id']}", "netting_set": rule} for row in held]
    tables["model"].append({"factor": "USD-2", "volatility": "60bp", "mean_reversion": 0.6})
    tables["correlations"].append({"factor1": "USD", "factor2": "USD-2", "correlation": -0.3})
    names = dict.fromkeys(row["name"] for row in tables["credit"])
    tables["entities"] = [{"name": each, "sector": "financial", "rating": "A", "risk_weight": "50%"} for each in names]
    tables["entities"] += [{"name": each, "sa_cva_bucket": 6} for each in ("ALDER", "ROWAN", "ACME", "BOLT")]
    tables["entities"] += [{"name": each, "commodity_group": "energy", "sa_cva_bucket": 1} for each in ("OIL", "GAS")]
    tables["entities"] = [row | {"simm_bucket": 1} for row in tables["entities"]]
    write_csv(target / "unscripted.csv", [row for row in tables["trades"] if row["type"] != "script"])
    for table, rows in tables.items():
        write_csv(target / f"{table}.csv", rows)
    shutil.copy(BOOKS["exotics"] / "payoffs.py", target)
    shutil.copy(folder("regulatory") / "simm_calibration.xml", target)
    run = tomllib.loads((target / "run.toml").read_text()) | KEYS
    run["inputs"] |= {table: f"{table}.csv" for table in tables}
    run["inputs"] |= {"scripts": ["payoffs.py"], "simm_calibration": "simm_calibration.xml"}
    run["metrics"] += ["simm", "schedule_im"]
    run["bank"]["capital_ratio"] = 0.105
    (target / "run.toml").write_text(tomli_w.dumps(run))
    return target / "run.toml"


def _method(layer, name):
    counts = {"outer_paths": 64, "inner_paths": 128 if layer == "im" else 8, "recursive": "false"}
    counts = counts if name in ("nested", "multilevel") and layer != "ec" else {}
    counts = {"outer_paths": 512} if name == "regression" and layer in ("mtm", "im") else counts  # to train on
    return [f"--set=layers.{layer}.{key}={value}" for key, value in ({"method": name} | counts).items()]


def choices(run):
    """Return each choice's words for the command line, by its name."""
    beside, flows = run.parent, "--set=metrics=cva,mva,fva"
    found = {"default": ["run", run, "--set=outputs.cashflows=true", "--set=outputs.workbook=true"]}
    found |= {f"{layer}={n}": ["run", run, *_method(layer, n)] for layer, names in METHODS.items() for n in names[1:]}
    found |= {f"sampler={name}": ["run", run, f"--set=simulation.sampler={name}"] for name in SAMPLERS[1:]}
    found |= {f"exercise={name}": ["run", run, flows, f"--set=early_exercise.method={name}"] for name in PRICERS[1:]}
    capital = ["run", run, "--set=inputs.trades=unscripted.csv", "--set=metrics=saccr_ead,ba_cva,regulatory_kva"]
    return found | {
        "regulatory": capital,
        "regulatory, regressed": [*capital, *_method("mtm", "regression"), *_method("im", "regression")],
        "local_models": ["run", run, "--set=metrics=cva,mva", "--set=simulation.local_models=true"],
        "risk": ["risk", run, flows, "--factor=OIL", "--factor=USD-2", "--factor=ROWAN", "--buckets=parallel"],
        "sa_cva": ["risk", run, "--set=metrics=cva", "--metric=sa_cva"],
        "whatif": ["whatif", run, "--add", beside / "enquiry.csv", "--remove", "TARF", "simm-FUEL-CAP", "CRASH-PUT"],
        "stress": ["stress", run, flows],
        "explain": ["explain", run, beside / "later.toml", flows],
        "compress": ["compress", run, flows, "--netting-set=NORDWERK", "--set=compression.evaluations=50"],
        "compare": ["compare", run, flows, "--metric=cva", "--layers=mtm", "--methods=analytic", "--outer-paths=64"],
        "tune": ["tune", run, "--set=metrics=cva", "--metric=cva", "--target-error=20%"],
    }  # fmt: skip


def with_later_market(run):
    """Write `later.toml` beside the run file, whose spots have moved."""
    spots = run.with_name("spots.csv").read_text()
    run.with_name("later.csv").write_text(spots.replace("72.5", "75").replace("1.162", "1.17").replace(",80,", ",82,"))
    run.with_name("later.toml").write_text(run.read_text().replace("spots.csv", "later.csv"))
    return run


def attempt(words, integration, out):
    """Return a command's status, and its JSON or else its error. A figure that is not finite is blank there."""
    words = [*map(str, words), f"--set=simulation.time_integration={integration}", "--json", f"--out={out}"]
    with redirect_stdout(io.StringIO()) as printed, redirect_stderr(io.StringIO()) as errors:
        status = main(words)
    return status, errors.getvalue() if status else json.loads(printed.getvalue())


def blanks(found):
    """Return the rows whose figure is not finite, or is absurd for this book."""
    values = ((row, row.get("value", 0)) for row in found["results"])
    return [row for row, value in values if value is None or (row.get("metric") in SHOWN and abs(value) > 1e9)]


def sweep(scratch, wanted):
    """Print a line for each choice. Return how many crashed, or gave a blank."""
    os.environ |= {"XVA_HOME": str(scratch / "store"), "PREFECT_API_URL": ""}
    listed, failures = choices(with_later_market(write_book(scratch / "book"))), 0
    for integration, name in product(TIME_INTEGRATIONS, listed):
        if wanted and not any(word in f"{name} {integration}" for word in wanted):
            continue
        started = time.process_time()
        try:
            status, found = attempt(listed[name], integration, scratch / f"{name}-{integration}")
        except (Exception, SystemExit):
            status, found = 1, traceback.format_exc()
        if not status:
            bank = (row for row in found["results"] if row.get("scope") == "bank" and "risk" not in row)
            figures = {row["metric"]: round(row.get("value") or 0) for row in bank if row.get("metric") in SHOWN}
            status, found = (
                int(bool(blanks(found))),
                blanks(found)[:3] or {k: v and round(v) for k, v in figures.items()},
            )
        failures += status == 1
        verdict = ("works", "FAILS", "refused")[status]
        print(f"{name}, {integration}: {verdict} ({time.process_time() - started:.0f} s) {found}".strip(), flush=True)
    return failures


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary, ExitStack() as patches:
        for constant, count in FEWER_PATHS.items():
            patches.enter_context(patch(constant, count))
        sys.exit(bool(sweep(Path(temporary), sys.argv[1:])))
