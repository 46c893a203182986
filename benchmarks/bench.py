"""Run the two engines on the benchmark book, and keep what each job cost and gave."""

import csv
import json
import math
import os
import shutil
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

from benchmarks.make_book import NETTING_SETS, SEED, write_book
from benchmarks.measure import CommandFailed, Cost, measure
from benchmarks.runs import WHOLE_TREE, run_cost

ROOT = Path(__file__).resolve().parent.parent
WARM_UP_TRADES, WARM_UP_PATHS = 100, 3000
LONG_RUN = 20  # seconds, from which a job is not repeated
JOB_NAMES = {"ore": "ORE `--amc`: exposure, CVA, DVA", "cva": "exposure, CVA, DVA", "tree": "whole tree"}


class Job(NamedTuple):
    kind: Literal["ore", "cva", "tree"]
    trades: int
    paths: int
    threads: int = 1
    backend: str = "cpu"
    netting_sets: int = NETTING_SETS  # each with a counterparty of its own
    grid: str = "3M"
    im_every: int = 0  # 0: no margin. Else every third set has a CSA, and one in so many of those initial margin
    workers: int = 1
    memory_limit: int = 0  # bytes; 0 for the bench's


class Figure(NamedTuple):
    value: float
    std_error: float | None

    @property
    def error_percent(self) -> float:
        return 100 * self.std_error / self.value if self.value and self.std_error is not None else math.nan


class Outcome(NamedTuple):
    cost: Cost
    totals: dict[str, Figure]  # the bank's, by metric
    stage_seconds: dict[str, float]
    stored_bytes: int = 0
    kva_bias: Figure | None = None  # of the inner samples


def read_totals(path: Path) -> dict[str, Figure]:
    """Return the bank's figures in an xva.csv. ORE's has netting sets only, which add up."""
    with path.open(newline="", encoding="utf-8") as stream:
        rows = list(csv.DictReader(stream))
    if bank := [row for row in rows if row["scope"] == "bank"]:
        return {r["metric"]: Figure(float(r["value"]), float(r["std_error"]) if r["std_error"] else None) for r in bank}
    sets = [row for row in rows if row["scope"] == "netting_set"]
    metrics = dict.fromkeys(row["metric"] for row in sets)
    return {m: Figure(sum(float(row["value"]) for row in sets if row["metric"] == m), None) for m in metrics}


def _kva_bias(out: Path) -> Figure:
    with (out / "errors.csv").open(newline="", encoding="utf-8") as stream:
        rows = [row for row in csv.DictReader(stream) if (row["layer"], row["metric"]) == ("ec", "kva")]
    (row,) = (row for row in rows if row["source"] != "grid")
    return Figure(float(row["effect"]), float(row["std_error"]) if row["std_error"] else None)


@dataclass
class Bench:
    scratch: Path
    ore_python: Path | None
    memory_limit: int  # bytes
    repeats: int = 1
    outcomes: dict[Job, Outcome] = field(default_factory=dict)

    def warm_up(self, im_every: int = 0) -> None:
        """Compile the kernels of both jobs, so that no measured run does. A cube of this size is stored factored."""
        self._once(Job("cva", WARM_UP_TRADES, WARM_UP_PATHS))
        self._once(Job("tree", WARM_UP_TRADES, WARM_UP_PATHS, im_every=im_every))

    def run(self, job: Job) -> Outcome:
        """Return the run of median time. A long job runs once, and so does ORE."""
        if job not in self.outcomes:
            runs = [self._once(job)]
            if job.kind != "ore" and runs[0].cost.seconds < LONG_RUN:
                runs += [self._once(job) for _ in range(self.repeats - 1)]
            self.outcomes[job] = sorted(runs, key=lambda outcome: outcome.cost.seconds)[len(runs) // 2]
        return self.outcomes[job]

    def _once(self, job: Job) -> Outcome:
        print(f"{job.kind}: {job.trades:,} trades, {job.paths:,} paths, {job.threads} thread(s)", file=sys.stderr)
        folder = Path(tempfile.mkdtemp(dir=self.scratch))
        size, out = (job.trades, job.netting_sets, job.paths), folder / "out"
        run_file = write_book(folder / "book", *size, SEED, bool(job.im_every), job.im_every)
        if job.kind == "ore":
            command = [str(self.ore_python), "-m", "benchmarks.ore_peer", str(run_file), "--amc", "--out", str(out)]
            cost = measure(command, cwd=ROOT, threads=1, environment=os.environ)
        else:
            keys = [
                f"simulation.backend={job.backend}",
                f'simulation.memory_limit="{(job.memory_limit or self.memory_limit) // 10**6}MB"',
                f"simulation.grid={job.grid}",
                f"simulation.workers={job.workers}",
                *(WHOLE_TREE if job.kind == "tree" else ()),
            ]
            cost = run_cost(run_file, *keys, threads=job.threads, home=folder)
        stages = [] if job.kind == "ore" else json.loads((out / "manifest.json").read_text())["stages"]
        if cached := [stage["name"] for stage in stages if stage["state"] != "computed"]:
            raise CommandFailed(f"stages {cached} were not computed, so the time would mislead")
        stored = sum(file.stat().st_size for file in (folder / "store").rglob("*") if file.is_file())
        seconds = {stage["name"]: stage["seconds"] for stage in stages}
        outcome = Outcome(
            cost, read_totals(out / "xva.csv"), seconds, stored, _kva_bias(out) if job.kind == "tree" else None
        )
        shutil.rmtree(folder)  # a store can hold gigabytes
        return outcome
