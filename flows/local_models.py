"""The stages of the main job, on each local model in turn."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from tasks.job import Job, Outcome
from tasks.local import pool, split


@dataclass
class LocalRunner:
    """Stands in for the runner of one job's stages."""

    runner: Callable[[str, Job, Mapping[str, Outcome]], Outcome]
    _parts: list[tuple[Job, dict[str, Outcome]]] = field(default_factory=list)

    def __call__(self, stage: str, job: Job, before: Mapping[str, Outcome]) -> Outcome:
        if stage in ("inputs", "report"):
            return self.runner(stage, job, before)
        self._parts = self._parts or [(own, {"inputs": inputs}) for own, inputs in split(job, before)]
        parts = [(own, outcomes) for own, outcomes in self._parts if stage != "risk" or own.risk]
        for own, outcomes in parts:
            outcomes[stage] = self.runner(stage, own, dict(outcomes))
        return pool(stage, job, before, [outcomes[stage] for _, outcomes in parts])
