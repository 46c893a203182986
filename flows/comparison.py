"""The body of `xva compare`, which is the same in process and under Prefect."""

from flows.main_job import StageRunner
from flows.study import Study, StudyResults
from flows.study_request import StudyRequest, checked_job
from tasks.job import Progress, no_progress, run_stage
from xvalib.report.comparison_page import render_comparison
from xvalib.report.comparison_tables import comparison_text, reference_text
from xvalib.studies.comparison import compare
from xvalib.studies.sweep import Choices, plan_sweep

PAGE = "compare.html"
FILES = ("compare.csv", "compare.parquet", PAGE)


def run_comparison(
    request: StudyRequest, choices: Choices, progress: Progress = no_progress, runner: StageRunner = run_stage
) -> StudyResults:
    job = checked_job(request, FILES)
    with job.store.in_use():
        study = Study(request, job, progress, runner)
        comparison = compare(plan_sweep(study.subject, job.settings, choices), study.run, study.seconds_left)
    sources = job.settings.sources
    return study.finish(
        "compare",
        comparison.table(),
        {PAGE: render_comparison(comparison, str(sources.as_of), sources.base_currency)},
        comparison_text(comparison),
        reference=reference_text(comparison),
        notices=comparison.reference.notices,
    )
