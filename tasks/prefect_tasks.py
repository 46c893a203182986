"""The stages as Prefect tasks. Import `flows.recorded` first: it keeps Prefect from contacting other hosts."""

from collections.abc import Mapping
from typing import Any

from prefect import get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State
from prefect.states import Completed, Failed

from tasks.job import Job, Outcome, run_stage
from xvalib.inputs.errors import InputError


def run_stage_as_task(name: str, job: Job, before: Mapping[str, Outcome]) -> Outcome:
    """Like `run_stage`, recorded as a task of that name which depends on the stage before it."""

    # Prefect's own cache misses deleted files and edits to called code, so the store decides what is reused.
    @task(name=name, task_run_name=name, cache_policy=NO_CACHE, persist_result=False)
    def stage(after: Outcome | None) -> State[Any]:
        """Prefect draws an edge from the task that returned `after`."""
        try:
            outcome = run_stage(name, job, before)
        except InputError as error:
            return Failed(message=str(error), data=error)  # a traceback would not help to mend a file
        if outcome.artifact is not None:
            get_run_logger().info("%s: %s", outcome.run.state.capitalize(), outcome.artifact.folder)
        return Completed(name="Cached" if outcome.run.state == "cached" else "Completed", data=outcome)

    state: State[Any] = stage(next(reversed(list(before.values())), None), return_state=True)
    return state.result()
