"""Local models: the stages run on each part of the book, with random numbers of its own, and the parts are pooled."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from tasks.inputs import folder_of, load_inputs
from tasks.job import Job, Outcome
from tasks.risk import check_choices
from xvalib.estimators.pooling import Row, pooled, pooled_errors
from xvalib.estimators.rows import ErrorRow
from xvalib.metrics import LISTABLE
from xvalib.snapshot.checks import check_sampler
from xvalib.snapshot.inputs import Inputs
from xvalib.snapshot.local_models import local_models
from xvalib.snapshot.metrics import run_metrics
from xvalib.snapshot.quotes import list_quotes
from xvalib.store.keys import fingerprint, source_digest
from xvalib.store.records import load_record, save_record

_SCOPES = ("bank", "counterparty", "netting_set", "trade")


def split(job: Job, before: Mapping[str, Outcome]) -> list[tuple[Job, Outcome]]:
    """Each part's job, and its inputs."""
    inputs, settings, parts = load_inputs(folder_of(before, "inputs")), job.settings, []
    check_sampler(settings, inputs)
    if job.risk is not None:
        check_choices(job, inputs)
    for part in local_models(inputs):
        seed = int(fingerprint(settings.simulation.seed, [factor.name for factor in part.dynamics.factors])[:16], 16)
        simulation = replace(settings.simulation, local_models=False, seed=seed)
        # A metric that one part turns on is needed of all, or the bank's figure would leave some out.
        own = replace(settings, simulation=simulation, metrics=run_metrics(settings, inputs), metrics_listed=True)
        if (risk := job.risk) is not None:
            present = {quote.factor for quote in list_quotes(part) if quote.risk in risk.risks or not risk.risks}
            factors = tuple(name for name in risk.factors if name in present)
            buckets = "all" if risk.buckets == "auto" else risk.buckets
            wanted = factors if risk.factors else present
            risk = replace(risk, factors=factors, buckets=buckets) if wanted else None
        artifact, _ = job.store.obtain("inputs", fingerprint(part), partial(_save_inputs, part), "inputs" in job.rerun)
        parts.append((replace(job, settings=own, risk=risk), replace(before["inputs"], artifact=artifact)))
    return parts


def _save_inputs(inputs: Inputs, folder: Path) -> None:
    save_record(folder / "inputs.parquet", inputs)


def pool(stage: str, job: Job, before: Mapping[str, Outcome], parts: Sequence[Outcome]) -> Outcome:
    """One stage's outcome, from those of the parts."""
    folders = [each.artifact.path for each in parts if each.artifact]

    def build(folder: Path) -> None:
        def files(name: str) -> list[Path]:
            return [file for each in folders if (file := each / f"{name}.parquet").exists()]

        notices = [notice for file in files("notices") for notice in load_record(file, list[str])]
        if files("profiles") and len(parts) > 1:
            notices.append("Local models give no PFE for the bank as a whole, since that needs joint paths.")
        save_record(folder / "notices.parquet", list(dict.fromkeys(notices)))
        errors = [row for file in files("errors") for row in load_record(file, list[ErrorRow])]
        save_record(folder / "errors.parquet", pooled_errors(errors))
        quotes = list_quotes(load_inputs(folder_of(before, "inputs")))
        places = {(quote.risk, quote.factor): n for n, quote in enumerate(quotes)}
        orders = {
            "xva": lambda row: (_scope(row), _metric(row), row["name"]),
            "profiles": lambda row: (row["metric"], _scope(row), row["name"]),
            "sensitivities": lambda row: (_scope(row), row["name"], _metric(row), places[row["risk"], row["factor"]]),
        }
        for name in (*orders, "npv", "exercise", "boundaries"):
            if tables := [pq.ParquetFile(file).read() for file in files(name)]:
                table = pooled(tables, orders[name]) if name in orders else pa.concat_tables(tables).sort_by("id")
                pq.write_table(table, folder / f"{name}.parquet")

    source = source_digest("tasks/local.py", "xvalib/estimators")
    artifact, _ = job.store.obtain(
        "pooled", fingerprint([each.name for each in folders], source), build, bool(job.rerun)
    )
    runs = [each.run for each in parts] or [replace(before["inputs"].run, name=stage, seconds=0.0)]
    fullest = max(runs, key=lambda run: len(run.method))
    return Outcome(
        artifact,
        replace(
            fullest,
            state="cached" if all(run.state == "cached" for run in runs) else "computed",
            seconds=sum(run.seconds for run in runs),
            method=f"{fullest.method}, {len(parts)} local model{'s' * (len(parts) != 1)}".lstrip(", "),
        ),
    )


def _scope(row: Row) -> int:
    return _SCOPES.index(row["scope"])


def _metric(row: Row) -> int:
    return LISTABLE.index(row["metric"])
