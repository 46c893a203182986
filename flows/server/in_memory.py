"""The Prefect flow of work whose inputs are in memory. It records the run, and is no deployment."""

from typing import Any, TypeVar

from flows.server.config import switch_off_telemetry

switch_off_telemetry()

from prefect import flow
from prefect.client.schemas.objects import State

from flows.request import Launchable
from flows.server.flow_runs import progress_reported_to, state_of
from tasks.runtime.job import RunProgress

T = TypeVar("T")


def record(request: Launchable[T], progress: RunProgress) -> T:
    """Return the result of the request, carried out in this process as a flow run of the configured server."""

    @flow(name="xva-portfolio", persist_result=False)
    def portfolio(command: str) -> State[Any]:
        """A command on a portfolio in memory. Its tables stay in a closure, as parameters are sent to the server."""
        return state_of(request)

    with progress_reported_to(progress):
        state: State[Any] = portfolio(request.FORM, return_state=True)
        result: T = state.result()
    return result
