"""The stages as Prefect tasks. Import `flows.server.forms` first: it keeps Prefect from contacting other hosts."""

from collections.abc import Callable
from contextvars import copy_context
from typing import Any, TypeVar

from prefect import get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State
from prefect.states import Completed, Failed

from tasks.runtime.cluster import flow_context
from tasks.runtime.job import Call, Job, Output
from tasks.runtime.prefect_artifacts import progress_shown
from tasks.runtime.prefect_watch import is_server_lost
from xvalib.errors import InputError

T = TypeVar("T")


class _Handle:
    """A task's result, in a class that Prefect does not look inside.

    Prefect infers an edge from any object that an argument shares with a result, even an empty string.
    """

    def __init__(self, result: Any) -> None:
        self.result = result


class AsTasks:
    """The runner of one flow run. It makes each call a task, which depends on the call's parents and no others."""

    def __init__(self) -> None:
        self._handles: dict[int, _Handle] = {}  # by the identity of the result
        self._awaited: list[_Handle] = []  # on which a call with no parents depends

    def __call__(self, job: Job, call: Call) -> Any:
        if is_server_lost():
            return call.work(job)

        # Prefect's own cache misses deleted files and edits to called code, so the store decides what is reused.
        @task(name=call.name, task_run_name=call.name, cache_policy=NO_CACHE, persist_result=False)
        def as_task(parents: list[_Handle]) -> State[Any]:
            try:
                with progress_shown(call.name, job) as reporting:
                    result = call.work(reporting)
            except InputError as error:
                return Failed(message=str(error), data=error)  # a traceback would not help to mend a file
            if isinstance(result, Output):
                get_run_logger().info("%s: %s", result.run.state.capitalize(), result.folder)
            return Completed(name="Cached" if call.is_cached(result) else "Completed", data=_Handle(result))

        parents = [self._handles[id(each)] for each in call.parents if id(each) in self._handles]
        token = flow_context.set(flow_context.get(copy_context()))
        try:
            state: State[Any] = as_task(parents or self._awaited, return_state=True)
        finally:
            flow_context.reset(token)
        handle = state.result()
        self._handles[id(handle.result)] = handle
        return handle.result

    def wait(self, name: str, look: Callable[[], T], not_yet: type[InputError], retries: int, seconds: float) -> T:
        """Return `look()` from a task, retried while it raises `not_yet`. Any other error fails it at once."""

        def worth_retrying(_task: Any, _run: Any, state: State[Any]) -> bool:
            return isinstance(state.result(raise_on_failure=False), not_yet)

        @task(
            name=name, task_run_name=name, cache_policy=NO_CACHE, persist_result=False,
            retries=retries, retry_delay_seconds=seconds, retry_condition_fn=worth_retrying,
        )  # fmt: skip
        def as_task() -> _Handle:
            return _Handle(look())

        self._awaited = [as_task()]
        return self._awaited[0].result
