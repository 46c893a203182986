"""Local models: the stages run on each part of the book, with random numbers of its own, and the parts are pooled."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from tasks.reading import edited_inputs
from tasks.runtime.job import SKIPPED, Job, Output
from tasks.runtime.stage import Stage, stage
from tasks.runtime.trees import load_inputs
from tasks.sensitivities import check_choices
from xvalib.estimators.pooling import ResultRow, pooled, pooled_errors
from xvalib.metrics import METRICS, SCOPES
from xvalib.snapshot.checks import check_sampler
from xvalib.snapshot.local_models import local_models
from xvalib.snapshot.metrics import run_metrics
from xvalib.store.keys import fingerprint
from xvalib.store.results import StageResults
from xvalib.studies.risk.factors import offered_factors, table_order


def split(job: Job, inputs: Output) -> Iterator[tuple[Job, Output]]:
    """Yield each part's job, and its inputs."""
    whole, seed = load_inputs(inputs.folder), job.settings.simulation.seed
    check_sampler(job.settings, whole)
    if job.risk is not None:
        check_choices(job, whole)
    # A metric that one part turns on is needed of all, or the bank's figure would leave some out.
    job = replace(job, settings=replace(job.settings, metrics=run_metrics(job.settings, whole), metrics_listed=True))
    for part in local_models(whole):
        if (risk := job.risk) is not None:
            present = offered_factors(part, risk.wanted())
            factors = tuple(name for name in risk.factors if name in present)
            buckets = "all" if risk.buckets == "auto" else risk.buckets
            risk = replace(risk, factors=factors, buckets=buckets) if (factors if risk.factors else present) else None
        own_seed = int(fingerprint(seed, [factor.name for factor in part.dynamics.factors])[:16], 16)
        own = replace(job.with_simulation(local_models=False, seed=own_seed), risk=risk)
        yield own, edited_inputs(job, inputs, edited=part)


def pool(job: Job, inputs: Output, outputs: Sequence[Output]) -> Iterator[Output]:
    """Yield one output for each stage, from those of the parts."""
    names = [each.run.name for each in outputs if each is not SKIPPED and each.run.name != "risk"]
    for name in dict.fromkeys([*names, *["risk"] * (job.risk is not None and job.goes_to("report"))]):
        yield pooled_stage(job, inputs, *(each for each in outputs if each.run.name == name), name=name)


@stage(until="inputs", rerun="report")
def pooled_stage(stage: Stage, inputs: Output, *parts: Output, name: str) -> Output:
    def build(folder: Path) -> StageResults:
        found = [StageResults.load(each.folder) for each in parts]
        joined, place = StageResults.joined(found), table_order(stage.inputs)
        orders = {
            "xva": lambda row: (_scope(row), _metric(row), row["name"]),
            "profiles": lambda row: (row["metric"], _scope(row), row["name"]),
            "sensitivities": lambda row: (_scope(row), row["name"], _metric(row), place(row["risk"], row["factor"])),
        }
        tables = {
            key: pooled([each.tables[key] for each in found if key in each.tables], orders[key])
            if key in orders
            else table.sort_by("PortfolioID" if key == "crif" else table.column_names[0])
            for key, table in joined.tables.items()
        }
        if "profiles" in tables and len(parts) > 1:
            joined.notices.append("Local models give no PFE or EEPE for the bank as a whole, as those do not add up.")
        return StageResults(tables, list(dict.fromkeys(joined.notices)), pooled_errors(joined.errors))

    artifact, _ = stage.obtain([each.key for each in parts], build, "pooled")
    runs = [each.run for each in parts] or [replace(inputs.run, name=name, seconds=0.0)]
    fullest, cached = max(runs, key=lambda run: len(run.method)), all(run.state == "cached" for run in runs)
    method = f"{fullest.method}, {len(parts)} local model{'s' * (len(parts) != 1)}".lstrip(", ")
    seconds = sum(run.seconds for run in runs)
    return Output(artifact, replace(fullest, state="cached" if cached else "computed", seconds=seconds, method=method))


def _scope(row: ResultRow) -> tuple[int, str]:
    """Return a row's place: the user's own groups come after the scopes of every run."""
    return (SCOPES.index(scope) if (scope := row["scope"]) in SCOPES else len(SCOPES)), scope


def _metric(row: ResultRow) -> int:
    return list(METRICS).index(row["metric"])
