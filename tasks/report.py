"""The last stage: the results of the stages before it, and the output folder."""

from collections.abc import Mapping
from pathlib import Path
from time import perf_counter

import pyarrow as pa
import pyarrow.parquet as pq

from tasks.export import export_cube, export_notices
from tasks.inputs import folder_of, load_digests, load_inputs
from tasks.job import Job, Outcome
from tasks.work import work_notices
from xvalib.estimators.means import FAN
from xvalib.estimators.rows import ErrorRow, error_notices, errors_table, with_reach
from xvalib.layers.engine.work import plan_work
from xvalib.metrics import with_parts
from xvalib.report.summary import assumptions
from xvalib.results import EXTRA_SCHEMAS, NPV_SCHEMA, PROFILES_SCHEMA, XVA_SCHEMA, MartingaleTest, Results, StageRun
from xvalib.sampling.scheme import SamplingScheme
from xvalib.snapshot.checks import joint_default_notices
from xvalib.snapshot.metrics import run_metrics
from xvalib.snapshot.quotes import calibration_table
from xvalib.store.records import load_record

_SCOPES = ("bank", "counterparty", "netting_set", "trade")
_PROCESSES = {  # the metric that each profile of a reserve, or of exposure, belongs to
    name: metric
    for metric in ("cva", "mva", "fva", "kva")
    for name in (f"expected_{metric}", *(f"{metric}_q{level:02}" for level in FAN))
} | dict.fromkeys(("epe", "ene", "pfe"), "exposure")


def report(job: Job, before: Mapping[str, Outcome]) -> Outcome:
    started = perf_counter()
    if job.out is not None:
        from xvalib.report.folder import write_outputs

        provenance = {
            "settings": job.settings,
            "inputs": load_digests(folder_of(before, "inputs")),
            "artifacts": {stage: outcome.artifact.key for stage, outcome in before.items() if outcome.artifact},
        }
        export_cube(job, before)
        write_outputs(collect(job, before), job.out, provenance)
    return Outcome(None, StageRun("report", "computed", perf_counter() - started))


def collect(job: Job, before: Mapping[str, Outcome]) -> Results:
    """What the stages that have run so far found, of the metrics that were asked for."""
    folders = [outcome.artifact.path for outcome in before.values() if outcome.artifact]

    def files(name: str) -> list[Path]:
        return [file for folder in folders if (file := folder / f"{name}.parquet").exists()]

    def table(name: str, schema: pa.Schema) -> pa.Table:
        return pa.concat_tables([schema.empty_table(), *map(_read, files(name))]).combine_chunks()

    inputs = load_inputs(folder_of(before, "inputs"))
    metrics = with_parts(run_metrics(job.settings, inputs))
    xva = table("xva", XVA_SCHEMA)
    scopes = xva["scope"].to_pylist()
    xva = with_reach(xva, SamplingScheme.of(job.settings.simulation).reach)
    asked = [row for row, metric in enumerate(xva["metric"].to_pylist()) if metric in metrics]
    xva = xva.take(pa.array(sorted(asked, key=lambda row: _SCOPES.index(scopes[row])), pa.int64()))

    notices = [*job.settings.notices, *inputs.notices, *export_notices(job, inputs)]
    notices += [notice for file in files("notices") for notice in load_record(file, list[str])]
    martingale = next((load_record(file, MartingaleTest) for file in files("martingale")), None)
    if martingale and not martingale.passed:
        notices.append(
            f"The trading loss failed its martingale test: on {martingale.date} it drifts with {martingale.against} by "
            f"{martingale.drift:.1%} of today's reserves. The regressions are off, so treat FVA, EC and KVA with care. "
            f"Raise simulation.paths, now {job.settings.simulation.paths:,}, to fit them better."
        )
    if "scenarios" in before:
        notices += work_notices(plan_work(job.settings, inputs), job.settings)
        notices += joint_default_notices(job.settings, inputs)
    found = [row for file in files("errors") for row in load_record(file, list[ErrorRow])]
    errors = errors_table([row for row in found if row.metric in (None, *metrics)], xva)
    notices += error_notices(errors, xva)
    profiles = table("profiles", PROFILES_SCHEMA)
    asked = [
        row for row, name in enumerate(profiles["metric"].to_pylist()) if _PROCESSES.get(name, "") in ("", *metrics)
    ]
    profiles = profiles.take(pa.array(asked, pa.int64())) if len(asked) < len(profiles) else profiles
    extras = {name: table(name, schema) for name, schema in EXTRA_SCHEMAS.items()}
    extras["calibration"] = calibration_table(inputs)
    extras = {name: each for name, each in extras.items() if each.num_rows}
    sources, stages = job.settings.sources, tuple(outcome.run for outcome in before.values())
    return Results(
        sources.as_of, sources.base_currency, xva, profiles, table("npv", NPV_SCHEMA),
        stages, tuple(notices), martingale, assumptions(job.settings, inputs), errors, extras,
    )  # fmt: skip


def _read(path: Path) -> pa.Table:
    with pq.ParquetFile(path) as file:  # `pq.read_table` would import the dataset layer, which is slow
        return file.read(use_threads=False)
