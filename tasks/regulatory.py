"""The stage of regulatory capital: SA-CCR, BA-CVA and their KVA, from the cubes of values and margins."""

from pathlib import Path

from tasks.runtime.job import SKIPPED, Job, Output
from tasks.runtime.stage import Stage, stage
from tasks.runtime.trees import load_inputs
from xvalib.metrics import REGULATORY_CAPITAL, reaches
from xvalib.snapshot.metrics import run_metrics
from xvalib.store.results import StageResults


def regulates(job: Job, inputs: Output) -> bool:
    """Return whether the run reports regulatory capital. With no list of metrics, the entities decide."""
    if job.settings.metrics_listed or "entities" not in job.settings.sources.files or inputs is SKIPPED:
        return job.needs("regulatory")
    return reaches(run_metrics(job.settings, load_inputs(inputs.folder)), "regulatory")


@stage()
def regulatory(stage: Stage, inputs: Output, paths: Output, values: Output, margins: Output) -> Output:
    """Find today's exposure at default and capital with their workings, and project them for their KVA."""
    book, bank, layers = stage.inputs, stage.settings.bank, stage.work.layers
    metrics = [name for name in run_metrics(stage.settings, book) if name in REGULATORY_CAPITAL]
    is_projected = "regulatory_kva" in metrics

    def build(folder: Path) -> StageResults:
        from xvalib.layers.evaluation.regulatory import regulatory_results

        with stage.engine(folder) as engine:
            return regulatory_results(engine, metrics, stage.progress())

    later = (book.credit, bank.hurdle_rate, layers.mtm.recursive, layers.im.recursive) if is_projected else None
    reads = margins.key, book.netting_sets, book.regulatory, metrics, bank.capital_ratio, later
    return stage.output(stage.obtain(reads, build), "outer paths" if is_projected else "")
