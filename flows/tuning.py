"""`xva tune`: the path counts that reach a target error, as a run file that works from any folder."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from flows.study import Study, StudyRequest, StudyResults
from tasks.runtime.job import Job
from xvalib.errors import Problem
from xvalib.inputs.run_file.document import toml_text
from xvalib.report.folder import TUNED_MARK, is_tuned
from xvalib.report.tuning import conclusion, override_notices, render_tuning, trace_table, trace_text
from xvalib.settings import Settings
from xvalib.store.held import HeldTable
from xvalib.studies.subject import without_chosen_recursion
from xvalib.studies.tuning import tune

RUN_FILE = "run.toml"


@dataclass(frozen=True, kw_only=True)
class TuningRequest(StudyRequest):
    TABLE, FILES = "tune", (RUN_FILE, "tune.csv", "tune.parquet", "tune.txt", "tune.html")

    target: float  # the 95 % half-width over the value

    def own_problems(self) -> Iterator[Problem]:
        if not 0 < self.target < 1:
            cause = f"must be above 0 and below 100%, as in 0.05 or 5%, not {self.target:g}"
            yield Problem("--target-error", cause=cause)
        if (out := self.output_folder) is not None and os.path.isfile(path := out / RUN_FILE):
            own = os.path.isfile(self.run_path) and path.samefile(self.run_path)  # refused with the other inputs
            if not own and not is_tuned(path):
                yield Problem("--out", cause=f"{path} is a run file that tune did not write. Use another folder")
        yield from super().own_problems()

    def further_files(self, settings: Settings) -> list[str]:
        return list(_held_tables(settings))

    def run(self, job: Job) -> StudyResults:
        keys = self.keys().portable() | without_chosen_recursion(job.settings)
        if self.listed_metric not in job.settings.metrics:
            keys["metrics"] = [*job.settings.metrics, self.listed_metric]
        held = _held_tables(job.settings)  # which the run file needs beside it
        keys |= {f"inputs.{Path(name).stem}": name for name in held}
        with job.running():
            study = Study(self, job)
            tuning = tune(study.subject, self.target, study.run, study.seconds_left)
        overridden = override_notices(tuning, {key: keys[key] for key in job.settings.overridden if key in keys})
        best, text = tuning.best, trace_text(tuning, overridden)
        comments = [*conclusion(tuning)[:2], f"The counts suit {self.metric}; the other metrics may be less accurate."]
        run_file = "\n".join([TUNED_MARK, *(f"# {line}" for line in comments), "", toml_text(keys | best.counts)])
        page = render_tuning(tuning, overridden, str(job.settings.sources.as_of), job.settings.sources.base_currency)
        return study.finish(
            trace_table(tuning), {"tune.txt": text, "tune.html": page, RUN_FILE: run_file, **held}, text,
            reached=tuning.reached, target_error=self.target, relative_error=best.trial.relative_error,
            counts=best.counts, stopped=tuning.stopped or None, notices=(*overridden, *best.trial.notices),
        )  # fmt: skip


def _held_tables(settings: Settings) -> dict[str, bytes]:
    """Return the content of each table that is in memory, by the name of a file for it."""
    files = settings.sources.files.items()
    return {f"{table}.parquet": source.content for table, source in files if isinstance(source, HeldTable)}
