"""The last stage: the results of the stages before it, and the output folder."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from tasks.cash_flows import list_cash_flows
from tasks.exports import export_notices, exported_files, write_exports
from tasks.regulatory import regulates
from tasks.runtime.job import SKIPPED, Call, Job, Output
from tasks.runtime.stage import Stage, StageKind
from tasks.runtime.trees import load_inputs
from tasks.runtime.work import work_notices
from tasks.sensitivities import wants_sa_cva
from xvalib.columns import among, coded, taken
from xvalib.estimators.means import FAN
from xvalib.estimators.rows import error_notices, errors_table, with_reach
from xvalib.layers.engine.work import plan_work
from xvalib.metrics import METRICS, SCOPES, with_parts
from xvalib.report.kit.parts import Answer
from xvalib.report.summary import assumptions
from xvalib.results import EXTRA_SCHEMAS, NPV_SCHEMA, PROFILES_SCHEMA, XVA_SCHEMA, Results, StageRun
from xvalib.sampling.scheme import SamplingScheme
from xvalib.settings import Settings
from xvalib.simulation.lattice_errors import with_lattice_errors
from xvalib.snapshot.checks import joint_default_notices
from xvalib.snapshot.credit_limits import counterparty_pfe, limit_usage
from xvalib.snapshot.inputs import Inputs
from xvalib.snapshot.metrics import run_metrics
from xvalib.snapshot.quotes import calibration_table
from xvalib.snapshot.standing import standing, trade_groups
from xvalib.snapshot.trade_terms import with_trade_terms
from xvalib.store.results import StageResults
from xvalib.studies.risk.choices import SA_CVA

_PROFILE_METRICS = {  # the metric that each profile of a reserve, or of exposure, belongs to
    name: metric for metric in METRICS for name in (f"expected_{metric}", *(f"{metric}_q{level:02}" for level in FAN))
    if metric != "ec"
} | dict.fromkeys(("epe", "ene", "ee", "pfe"), "exposure")  # fmt: skip


def run_results(job: Job, outputs: Sequence[Output]) -> Results:
    """Return what the stages found of the metrics that were asked for. The first output is the inputs."""
    found = StageResults.joined(StageResults.load(each.folder) for each in outputs)
    settings, inputs, martingale = job.settings, load_inputs(outputs[0].folder), found.martingale
    metrics = with_parts([*run_metrics(settings, inputs), *[SA_CVA] * wants_sa_cva(job)])

    def table(name: str, schema: pa.Schema) -> pa.Table:
        return found.tables.get(name, schema.empty_table()).combine_chunks()

    xva = with_reach(
        with_lattice_errors(table("xva", XVA_SCHEMA), inputs), SamplingScheme.of(settings.simulation).reach
    )
    (scopes, scope_of), asked = coded(xva["scope"]), np.flatnonzero(among(xva["metric"], metrics))
    order = (*SCOPES, *settings.outputs.group_by)
    ranks = np.array([order.index(scope) for scope in scopes], dtype=np.int64)[scope_of[asked]]
    xva, profiles = taken(xva, asked[np.argsort(ranks, kind="stable")]), table("profiles", PROFILES_SCHEMA)
    unasked = among(profiles["metric"], {name for name, metric in _PROFILE_METRICS.items() if metric not in metrics})
    profiles = taken(profiles, np.flatnonzero(~unasked)) if unasked.any() else profiles
    errors = errors_table([row for row in found.errors if row.metric in (None, *metrics)], xva)

    notices = [*settings.notices, *inputs.notices, *export_notices(job, inputs), *found.notices]
    if SA_CVA in metrics and not wants_sa_cva(job):
        remedy = (
            "Add it to --metric" if job.risk else "It comes from `xva risk`, which finds the sensitivities behind it"
        )
        notices.append(f"{SA_CVA} is among the metrics, and is not computed here. {remedy}.")
    if martingale and not martingale.passed:
        notices.append(
            f"The trading loss failed its martingale test: on {martingale.date} it drifts with {martingale.against} by "
            f"{martingale.drift:.1%} of today's reserves. The regressions are off, so treat FVA, EC and KVA with care. "
            f"Raise simulation.paths, now {settings.simulation.paths:,}, to fit them better."
        )
    if any(each.run.name == "scenarios" for each in outputs):
        notices += [*work_notices(plan_work(settings, inputs), settings), *joint_default_notices(settings, inputs)]
    extras = {name: table(name, each) for name, each in EXTRA_SCHEMAS.items()} | {
        "calibration": calibration_table(inputs)
    }
    if inputs.limits and job.goes_to("cva"):
        extras["limits"], remarks = limit_usage(inputs.limits, inputs.as_of, counterparty_pfe(profiles))
        notices = [*remarks, *notices]
    extras = {name: each for name, each in extras.items() if each.num_rows}
    extras |= {name: found.tables[name] for name in ("cashflows", "crif") if name in found.tables}
    npv = with_trade_terms(table("npv", NPV_SCHEMA), inputs.terms, inputs.netting_sets)
    return Results(
        inputs.as_of, inputs.market.base_currency, xva, profiles, npv,
        tuple(each.run for each in outputs), (*notices, *error_notices(errors, xva)), martingale,
        assumptions(settings, inputs), errors, extras, settings.outputs.pfe_confidence, standing(inputs, npv),
        trade_groups(inputs, npv),
    )  # fmt: skip


class ReportKind(NamedTuple):
    """What differs between the reports of the commands."""

    results: Callable[[Job, Sequence[Output]], Results] = run_results
    answer: Callable[[Results], Answer | None] = lambda results: None  # what the page opens with
    provenance: tuple[tuple[str, object], ...] = ()  # further entries of the manifest
    files: tuple[str, ...] = ()  # that the command reads, beside the run file and its tables


_RUN = ReportKind()


def report(job: Job, *outputs: Output, kind: ReportKind = _RUN) -> Results:
    """Return the results of the stages that ran, and write the output folder unless `--until` stops before it."""
    listed = [list_cash_flows(job, outputs[0])] if kind is _RUN and job.settings.outputs.cashflows else []
    ran = [each for each in (*outputs, *listed) if each is not SKIPPED]

    def work(job: Job) -> Results:
        started, results = perf_counter(), kind.results(job, ran)
        notices = *results.notices, *_unwritten(job, kind, results)
        if kind is _RUN and job.risk is None and (cause := lacking_stage(job, outputs[0])):
            notices += (f"--rerun: {cause}.",)
        results = replace(results, notices=notices, pfe_confidence=job.settings.outputs.pfe_confidence)
        if job.out is not None:
            from xvalib.report.folder import write_outputs

            exports = kind is _RUN and exported_files(job.settings)
            export = partial(write_exports, Stage(StageKind("report"), job, tuple(ran))) if exports else None
            digests = StageResults.joined(StageResults.load(each.folder, with_tables=False) for each in ran).digests
            read = {"settings": job.settings, "inputs": digests, "artifacts": {each.run.name: each.key for each in ran}}
            files = job.settings.run_file, *job.settings.sources.files.values(), *kind.files
            manifest = read | dict(kind.provenance)
            write_outputs(results, job.out, manifest, kind.answer(results), read=files, export=export)
        return replace(results, stages=(*results.stages, StageRun("report", "computed", perf_counter() - started)))

    return job.call(Call("report", work, ran)) if job.goes_to("report") else kind.results(job, ran)


def lacking_stage(job: Job, inputs: Output) -> str:
    """Return why the job has no stage of the name that it is to rerun from; empty if it has."""
    has = {"fva": job.needs("fva"), "capital": job.needs("capital"), "regulatory": regulates(job, inputs)}
    is_lacking = not has.get(job.rerun or "", True)
    return f"this run has no stage {job.rerun}, as none of its metrics needs one" * is_lacking


def _unwritten(job: Job, kind: ReportKind, results: Results) -> list[str]:
    """Return a notice for each of the run file's `[outputs]` that is not written, or not in full."""
    asked = job.settings.outputs
    keys = [f"outputs.{key}" for key in ("cashflows", "paths") if getattr(asked, key) and kind is not _RUN]
    notices = [f"{key} is for xva run, and has no effect on this command." for key in keys]
    if asked.workbook and job.out is None:
        notices.append("outputs.workbook: none is written, as there is no output folder.")
    elif asked.workbook:
        from xvalib.report.workbook import left_out

        notices += left_out(
            {"xva": results.xva, "profiles": results.profiles, "npv": results.npv} | results.tables
        ).values()
    return notices


def asked_files(settings: Settings) -> list[str]:
    """Return the files that the run file adds to the folder of the main job."""
    tables = ["cashflows"] * settings.outputs.cashflows + ["limits"] * ("limits" in settings.sources.files)
    return [*exported_files(settings), *(f"{name}.{kind}" for name in tables for kind in ("csv", "parquet"))]


def has_table(name: str, inputs: Inputs) -> bool:
    """Return whether a run of these inputs may have that one of the tables that only some runs have."""
    if name == "calibration":
        return bool(calibration_table(inputs).num_rows)
    if name.startswith("saccr_"):
        return bool(inputs.regulatory.metrics)
    if name == "crif":
        return inputs.regulatory.simm is not None
    return bool(inputs.book.exercisables) if name in ("exercise", "boundaries") else True
