"""The stages as Prefect tasks. Import `flows.recorded` first: it keeps Prefect from contacting other hosts."""

from collections.abc import Callable, Mapping
from contextvars import Context, ContextVar, copy_context
from typing import Any, TypeVar

from prefect import get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State
from prefect.states import Completed, Failed

from tasks.job import Job, Outcome, run_stage
from tasks.prefect_artifacts import progress_shown
from xvalib.errors import InputError

T = TypeVar("T")

# As it was outside the running task. Prefect sends a task's caller to the workers with it, and a job does not pickle.
flow_context: ContextVar[Context] = ContextVar("flow_context")


def run_as_task(name: str, job: Job, work: Callable[[Job], T], after: object, is_cached: Callable[[T], bool]) -> T:
    """`work(job)` as a task of that name, which depends on the task that returned `after`."""

    # Prefect's own cache misses deleted files and edits to called code, so the store decides what is reused.
    @task(name=name, task_run_name=name, cache_policy=NO_CACHE, persist_result=False)
    def recorded(after: object) -> State[Any]:
        try:
            with progress_shown(name, job) as watched:
                result = work(watched)
        except InputError as error:
            return Failed(message=str(error), data=error)  # a traceback would not help to mend a file
        return Completed(name="Cached" if is_cached(result) else "Completed", data=result)

    token = flow_context.set(flow_context.get(copy_context()))
    try:
        state: State[Any] = recorded(after, return_state=True)
    finally:
        flow_context.reset(token)
    return state.result()


def run_stage_as_task(name: str, job: Job, before: Mapping[str, Outcome], after: object = None) -> Outcome:
    """Like `run_stage`, recorded as a task that depends on the stage before it, or else on `after`."""

    def stage(job: Job) -> Outcome:
        outcome = run_stage(name, job, before)
        if outcome.artifact is not None:
            get_run_logger().info("%s: %s", outcome.run.state.capitalize(), outcome.artifact.folder)
        return outcome

    parent = next(reversed(list(before.values())), after)
    return run_as_task(name, job, stage, parent, lambda outcome: outcome.run.state == "cached")


def wait_as_task(name: str, look: Callable[[], T], not_yet: type[InputError], retries: int, seconds: float) -> T:
    """`look()` as a task, retried while it raises `not_yet`. Any other error fails it at once."""

    def worth_retrying(_task: Any, _run: Any, state: State[Any]) -> bool:
        return isinstance(state.result(raise_on_failure=False), not_yet)

    @task(
        name=name,
        task_run_name=name,
        cache_policy=NO_CACHE,
        persist_result=False,
        retries=retries,
        retry_delay_seconds=seconds,
        retry_condition_fn=worth_retrying,
    )
    def recorded() -> T:
        return look()

    return recorded()
