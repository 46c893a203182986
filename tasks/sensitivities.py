"""The stage of `xva risk`, and the checks of what it is asked for."""

from collections.abc import Iterator
from pathlib import Path

from tasks.reading import SNAPSHOT
from tasks.runtime.job import Job, Output
from tasks.runtime.stage import Stage, stage
from xvalib.errors import InputError, Problem, did_you_mean, name_some
from xvalib.metrics import METRICS, PAIRED, with_parts
from xvalib.snapshot.inputs import Inputs
from xvalib.snapshot.metrics import run_metrics
from xvalib.store.records import load_record, save_record
from xvalib.store.results import StageResults
from xvalib.studies.risk.choices import (
    ALL_RISKS,
    CROSS_GAMMAS,
    DEFAULT_RISKS,
    EVERY,
    RISK_METRICS,
    SA_CVA,
    WHOLE_BOOK_RISKS,
    RiskChoices,
)
from xvalib.studies.risk.factors import is_offered, offered_factors


@stage(top="studies", until="report", rerun="capital", spreads=True)
def risk(stage: Stage, inputs: Output, paths: Output, values: Output, margins: Output) -> Output:
    choices, metrics = stage.job.risk, check_choices(stage.job, stage.inputs)
    assert choices is not None
    reads = inputs.key, margins.key, stage.settings.bank, stage.work.layers
    notices = list(_omissions(stage, choices, metrics))

    def build(folder: Path) -> StageResults:
        from tasks.risk_study import RiskStudy

        with stage.engine(folder) as engine:
            study = RiskStudy(stage, engine, metrics, reads, has_snapshot(inputs))
            tables = study.tables()
        save_record(folder / "method.parquet", "; ".join(study.methods))
        return StageResults(tables, notices + study.notices)

    obtained = stage.obtain((reads, metrics, choices, notices), build)
    return stage.output(obtained, load_record(obtained[0].path / "method.parquet", str))


def wants_sa_cva(job: Job) -> bool:
    """Return whether the job is `xva risk`, with SA-CVA among the metrics of the option, or else of the run file."""
    return job.risk is not None and SA_CVA in (job.risk.metrics or job.settings.metrics)


def wants_ladders(job: Job) -> bool:
    """Return whether the job is `xva risk`, and for more than SA-CVA."""
    if job.risk is None or not wants_sa_cva(job):
        return job.risk is not None
    return not set(PAIRED).isdisjoint(job.risk.metrics or job.settings.metrics)


def has_snapshot(inputs: Output) -> bool:
    """Return whether the inputs are a whole book's, with its snapshot, and not a part's in local models."""
    return (inputs.folder / SNAPSHOT).exists()


def _omissions(stage: Stage, choices: RiskChoices, metrics: list[str]) -> Iterator[str]:
    """Yield what the sensitivities leave out."""
    if unserved := [
        name for name in run_metrics(stage.settings, stage.inputs) if name not in (*RISK_METRICS, "exposure")
    ]:
        yield f"These metrics have no sensitivities: {', '.join(unserved)}."
    for name in stage.inputs.basis_curves * ("ir_delta" in choices.wanted()):  # the only quotes not fitted again
        yield (
            f"The deltas to {name} are to its zero rates, not to its basis spreads. A bump to another curve holds "
            "those rates, where a run on the bumped quotes would move them."
        )
    if not has_snapshot(stage.parents[0]):
        lacking = [name for name in WHOLE_BOOK_RISKS if name in choices.wanted()]
        yield f"Local models give no {' or '.join([*lacking, 'hedges'])}, which need the whole book."
    if not (choices.risks or choices.factors) and (held := [each.name for each in stage.inputs.dynamics.intensities]):
        yield f"These CIR factors keep their parameters, and so have no vega: {name_some(held)}."
    if not choices.risks:
        others = [name for name in ALL_RISKS if name not in DEFAULT_RISKS]
        if tied := [metric for metric in metrics if METRICS[metric].stage != "cva"]:
            others.append(f"and credit_gamma and recovery of {', '.join(tied)}")
        yield f"Left out, as each values the book again: {', '.join(others)}. Name them in --risk, or use --risk all."


def check_choices(job: Job, inputs: Inputs) -> list[str]:
    """Return the metrics whose sensitivities are wanted. Raises InputError for a choice that the run lacks."""
    assert job.risk is not None
    choices, reported = job.risk, run_metrics(job.settings, inputs)
    offered = [name for name in PAIRED if name in with_parts(reported)]
    problems = [
        Problem("--metric", cause=f"{name} is not among this run's figures. Add it to the run file's metrics")
        for name in choices.metrics
        if name not in (*offered, SA_CVA)
    ]
    if not (offered or wants_sa_cva(job)):
        cause = f"none of them has sensitivities. Add one of {', '.join(PAIRED)}"
        problems.append(Problem(job.settings.sources.run_name, None, "metrics", cause))
    for name in choices.risks:
        if name not in (*ALL_RISKS, EVERY):
            problems.append(Problem("--risk", cause=f'there is no risk "{name}"{did_you_mean(name, ALL_RISKS)}'))
        elif name in WHOLE_BOOK_RISKS and job.settings.simulation.local_models:
            problems.append(Problem("--risk", cause=f"{name} needs the whole book. Turn off simulation.local_models"))
    if job.settings.simulation.local_models and choices.factors and CROSS_GAMMAS.keys() & choices.wanted():
        cause = "local models give cross-gammas only for all factors. Leave it out, or name other risks in --risk"
        problems.append(Problem("--factor", cause=cause))
    factors = offered_factors(inputs, choices.wanted()) if choices.factors else set()
    problems += [
        Problem("--factor", cause=f'the book has no such risk on "{name}"{did_you_mean(name, factors)}')
        for name in choices.factors
        if not is_offered(inputs, name, factors, choices.wanted())
    ]
    if problems:
        raise InputError(problems)
    return [name for name in offered if name in choices.metrics or not (choices.metrics or name == "cva_independent")]
