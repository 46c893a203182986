"""The Prefect flows that look back at runs.

Import them from `flows.server.forms`: it keeps Prefect from contacting other hosts.
"""

from pathlib import Path
from typing import Any

from prefect import flow, get_run_logger, runtime
from prefect.client.schemas.objects import State
from prefect.states import Completed, Failed

from flows.explain import ExplainRequest
from flows.server.flow_runs import Done, final_state, state_of
from flows.verify import VerifyRequest
from tasks.runtime.job import RunProgress
from tasks.runtime.prefect_tasks import AsTasks
from xvalib.report.verification import Verification
from xvalib.settings import StageName


@flow(name="xva-explain", persist_result=False)
def explanation(
    old: str,
    new: str,
    out: str | None = None,
    overrides: list[str] | None = None,
    rerun: StageName | None = None,
    until: StageName | None = None,
    strict: bool = False,
) -> State[Any]:
    """The move between two runs, cause by cause.

    Args:
        old: The absolute path of the earlier run: a run file, or a results folder.
        new: The absolute path of the later run, or of another of the same date.
        out: The absolute path of the folder for the tables and the report.
        overrides: Keys to change in both runs, each KEY=VALUE.
        rerun: Recompute this stage and those after it.
        until: Stop after this stage, and write nothing.
        strict: Refuse input that would be dropped, or is missing.
    """
    request = ExplainRequest(old, new, out, tuple(overrides or ()), strict, rerun, until)
    return state_of(request, old=old, new=new, out=out)


@flow(name="xva-verify", persist_result=False)
def verification(folder: str, overrides: list[str] | None = None, strict: bool = False) -> State[Any]:
    """A results folder against its digests, and against the same run from an empty store.

    Args:
        folder: The absolute path of the results folder.
        overrides: Keys that move no figure, each KEY=VALUE, as in simulation.backend=cpu.
        strict: Refuse input that would be dropped, or is missing.
    """
    found: list[Verification] = []

    def body(progress: RunProgress) -> Done:
        found.append(VerifyRequest(folder, tuple(overrides or ()), strict).prepare(progress, AsTasks())())
        get_run_logger().info("%s", found[0].text())
        return Done(found[0], "verify", Path(folder).expanduser())

    state = final_state(body, folder=folder)
    if not found or found[0].verified:
        return state
    message = "The folder is not verified. The log names what differs."
    # A command in this process needs the findings, which a failed state does not hand back.
    return (
        Failed(message=message) if runtime.deployment.id else Completed(name="Differs", message=message, data=found[0])
    )
