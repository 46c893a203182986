"""`xva compare`: error against time, for each layer's methods and path counts."""

from dataclasses import dataclass

from flows.study import Study, StudyRequest, StudyResults
from tasks.runtime.job import Job
from xvalib.report.comparison import comparison_text, reference_text, render_comparison
from xvalib.studies.comparison import compare
from xvalib.studies.sweep import SweepChoices, plan_sweep

PAGE = "compare.html"


@dataclass(frozen=True, kw_only=True)
class ComparisonRequest(StudyRequest):
    FORM, TABLE, FILES = "comparison", "compare", ("compare.csv", "compare.parquet", PAGE)

    choices: SweepChoices

    def parameters(self) -> dict[str, object]:
        return super().parameters() | {"metric": self.metric, "time_budget": self.time_budget, "choices": self.choices}

    def run(self, job: Job) -> StudyResults:
        with job.running():
            study = Study(self, job)
            found = compare(plan_sweep(study.subject, job.settings, self.choices), study.run, study.seconds_left)
        page = render_comparison(found, str(job.settings.sources.as_of), job.settings.sources.base_currency)
        summary = {"reference": reference_text(found), "notices": found.reference.notices}
        return study.finish(found.table(), {PAGE: page}, comparison_text(found), **summary)
