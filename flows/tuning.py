"""The body of `xva tune`."""

import os
from collections.abc import Iterator

from flows.study import Study, StudyResults
from flows.study_request import StudyRequest, checked_job
from tasks.job import Progress, no_progress, run_stage
from xvalib.errors import Problem
from xvalib.report.tuning import conclusion, override_notices, trace_table, trace_text
from xvalib.studies.subject import without_chosen_recursion
from xvalib.studies.tuned_file import portable_keys, run_file_text, was_written_by_tuning
from xvalib.studies.tuning import tune

RUN_FILE = "run.toml"
_FILES = (RUN_FILE, "tune.csv", "tune.parquet", "tune.txt")


def run_tuning(request: StudyRequest, target: float, progress: Progress = no_progress) -> StudyResults:
    job = checked_job(request, _FILES, _problems(request, target))
    keys = portable_keys(request.run_file, request.run.overrides) | without_chosen_recursion(job.settings)
    if request.asked_metric not in job.settings.metrics:
        keys["metrics"] = [*job.settings.metrics, request.asked_metric]
    with job.store.in_use():
        study = Study(request, job, progress, run_stage)
        tuning = tune(study.subject, target, study.run, study.seconds_left)
    overridden = override_notices(tuning, {key: keys[key] for key in job.settings.overridden if key in keys})
    best, text = tuning.best, trace_text(tuning, overridden)
    caveat = f"The counts suit {request.metric}; the other metrics may be less accurate."
    return study.finish(
        "tune",
        trace_table(tuning),
        {"tune.txt": text, RUN_FILE: run_file_text(keys | best.counts, [*conclusion(tuning)[:2], caveat])},
        text,
        reached=tuning.reached,
        target_error=target,
        relative_error=best.trial.relative_error,
        counts=best.counts,
        stopped=tuning.stopped or None,
        notices=(*overridden, *best.trial.notices),
    )


def _problems(request: StudyRequest, target: float) -> Iterator[Problem]:
    if not 0 < target < 1:
        yield Problem("--target-error", cause=f"must be above 0 and below 100%, as in 0.05 or 5%, not {target:g}")
    if (out := request.run.output_folder) is None or not os.path.isfile(path := out / RUN_FILE):
        return
    own = os.path.isfile(request.run_file) and path.samefile(request.run_file)  # refused with the other inputs
    if not own and not was_written_by_tuning(path):
        yield Problem("--out", cause=f"{path} is a run file that tune did not write. Use another folder")
