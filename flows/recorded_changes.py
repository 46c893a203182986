"""The Prefect flows that price or propose changes to a book."""

from datetime import date
from typing import Any

from flows.server import switch_off_telemetry

switch_off_telemetry()

from prefect import flow
from prefect.client.schemas.objects import State

from flows.compress import run_compression
from flows.plan import Stage
from flows.recording import dated, final_state, parameters_of, recording
from flows.request import Request, make_job
from flows.whatif import run_whatif
from tasks.job import Progress
from tasks.prefect_tasks import run_stage_as_task
from xvalib.results import Results
from xvalib.studies.whatif.change import Change


@flow(name="xva-whatif", persist_result=False)
def whatif(
    run_file: str,
    add: str | None = None,
    remove: list[str] | None = None,
    against: list[str] | None = None,
    netting_sets: str | None = None,
    out: str | None = None,
    as_of: date | None = None,
    overrides: list[str] | None = None,
    rerun: Stage | None = None,
    until: Stage | None = None,
) -> State[Any]:
    """What adding or removing trades does to every metric, and their transfer price.

    Args:
        run_file: The absolute path of the run file.
        add: The absolute path of a table of trades to add.
        remove: The ids of trades to remove.
        against: Netting sets or counterparties, with each of which the added trades are priced.
        netting_sets: The absolute path of a table of netting sets that the book lacks.
        out: The absolute path of the folder for the tables and the report.
        as_of: The valuation date. That night's paths are reused. By default, the run file's.
        overrides: Keys of the run file to change, each KEY=VALUE.
        rerun: Recompute this stage and those after it.
        until: Stop after this stage.
    """
    request = Request(run_file, out, dated(overrides, as_of), rerun, until)
    change = Change(add or (), tuple(remove or ()), tuple(against or ()), netting_sets or ())

    def body(progress: Progress) -> Results:
        return run_whatif(make_job(request, progress), change, until, run_stage_as_task)

    return final_state(body, run_file=run_file, out=out, add=add, netting_sets=netting_sets)


@flow(name="xva-compress", persist_result=False)
def compression(
    run_file: str,
    netting_set: str,
    out: str | None = None,
    as_of: date | None = None,
    overrides: list[str] | None = None,
    rerun: Stage | None = None,
    until: Stage | None = None,
) -> State[Any]:
    """New trades at par that lower what a netting set costs.

    Args:
        run_file: The absolute path of the run file.
        netting_set: The name of the netting set.
        out: The absolute path of the folder for the proposal, the tables and the report.
        as_of: The valuation date. That night's paths are reused. By default, the run file's.
        overrides: Keys of the run file to change, each KEY=VALUE, as in compression.max_dv01=5000.
        rerun: Recompute this stage and those after it.
        until: Stop after this stage.
    """
    request = Request(run_file, out, dated(overrides, as_of), rerun, until)

    def body(progress: Progress) -> Results:
        return run_compression(make_job(request, progress), netting_set, until, run_stage_as_task)

    return final_state(body, run_file=run_file, out=out)


def record_whatif(request: Request, change: Change, progress: Progress) -> Results:
    own: dict[str, Any] = {name: each or None for name, each in vars(change).items()}
    with recording(progress):
        state: State[Any] = whatif(**parameters_of(request), **own, return_state=True)
        return state.result()


def record_compression(request: Request, netting_set: str, progress: Progress) -> Results:
    with recording(progress):
        state: State[Any] = compression(**parameters_of(request), netting_set=netting_set, return_state=True)
        return state.result()
