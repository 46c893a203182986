"""`--strict`: a job that ends at the first stage whose notices tell of input that was dropped or is missing."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from tasks.runtime.job import Call, Job, Output
from tasks.runtime.trees import load_inputs
from xvalib.inputs.text.unused import refuse_unused
from xvalib.store.results import StageResults


@dataclass(frozen=True)
class StrictJob(Job):
    """It reads the notices from each stage's artifact, so a cached stage is held to the rule like a computed one."""

    def call(self, call: Call) -> Any:
        def checked(job: Job) -> Any:
            result = call.work(job)
            refuse_unused(self._notices(call.name, result))
            return result

        return super().call(call._replace(work=checked))

    def _notices(self, stage: str, output: Output) -> Sequence[str]:
        if stage == "inputs":
            return load_inputs(output.folder).notices
        if stage == "change":
            from tasks.whatif import load_combined

            return load_combined(output).inputs.notices
        reads_table = stage == "shifts" or (stage == "mtm" and "cube" in self.settings.sources.files)
        return StageResults.load(output.folder, with_tables=False).notices if reads_table else ()


def with_strictness(job: Job, strict: bool) -> Job:
    return (StrictJob if strict else Job)(**vars(job))
