"""The Prefect flows. A flow's type hints and docstring are its form in the UI."""

from dataclasses import replace
from datetime import date, timedelta
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeVar

from flows.server.config import switch_off_telemetry

switch_off_telemetry()

from prefect import flow, get_run_logger
from prefect.client.schemas.objects import State
from pydantic import Field

from flows.aggregation import AggregationRequest
from flows.comparison import ComparisonRequest
from flows.end_of_day import EndOfDayRequest, MissingData, end_of_day, end_of_day_job, own_date, repeated
from flows.request import Launchable
from flows.samplers import SamplersRequest
from flows.server.audit_forms import explanation, verification  # noqa: F401  `run_on_server` finds them here
from flows.server.change_forms import compression, stress, whatif  # noqa: F401
from flows.server.flow_runs import (
    Done,
    come_back,
    dated,
    final_state,
    holds_a_slot,
    progress_reported_to,
    scheduled_date,
    state_of,
)
from flows.server.simm_form import simm  # noqa: F401
from flows.xva import RunRequest, xva
from tasks.runtime.job import Job, RunProgress
from tasks.runtime.prefect_artifacts import NIGHT
from tasks.runtime.prefect_tasks import AsTasks
from xvalib.errors import InputError, Problem
from xvalib.report.end_of_day import dates_run
from xvalib.settings import StageName
from xvalib.studies.risk.choices import RiskChoices
from xvalib.studies.subject import METRIC_STAGES
from xvalib.studies.sweep import SweepChoices

T = TypeVar("T")
if TYPE_CHECKING:
    StudiedMetric = str
else:
    StudiedMetric = Literal[tuple(METRIC_STAGES)]


def run_on_server(request: Launchable[T], progress: RunProgress) -> T:
    """Return the result of the request, carried out in this process as a flow run of the configured server."""
    with progress_reported_to(progress):
        return globals()[request.FORM](**request.parameters(), return_state=True).result()


@flow(name="xva-run", persist_result=False)
def on_demand(
    run_file: str,
    out: str | None = None,
    overrides: list[str] | None = None,
    rerun: StageName | None = None,
    until: StageName | None = None,
    risk: RiskChoices | None = None,
    strict: bool = False,
) -> State[Any]:
    """Exposure and XVA of a book.

    Args:
        run_file: The absolute path of the run file.
        out: The absolute path of the folder for the tables and the report.
        overrides: Keys of the run file to change, each KEY=VALUE.
        rerun: Recompute this stage and those after it.
        until: Stop after this stage.
        risk: The sensitivities to find as well, if any.
        strict: Refuse input that would be dropped, or is missing.
    """
    request = RunRequest(run_file, out, tuple(overrides or ()), rerun, until, risk=risk, strict=strict)
    return state_of(request, run_file=run_file, out=out)


@flow(name="xva-nightly", persist_result=False)
def nightly(
    run_file: str,
    out_root: str,
    as_of: date | None = None,
    timezone: str = "UTC",
    overrides: list[str] | None = None,
    rerun: StageName | None = None,
    compare: bool = True,
    retries: Annotated[int, Field(ge=0)] = 12,
    retry_minutes: Annotated[float, Field(ge=0)] = 10,
    strict: bool = False,
) -> State[Any]:
    """The end-of-day run.

    Args:
        run_file: The absolute path of the run file. "{as_of}" in its input paths finds the day's files.
        out_root: The absolute path of the folder that gets a subfolder for each date.
        as_of: The valuation date. By default, the one for which the run was scheduled, however late it starts;
            or the run file's own, if it has one and no path has "{as_of}".
        timezone: The time zone in which the scheduled time is read as a date.
        overrides: Keys of the run file to change, each KEY=VALUE.
        rerun: Recompute this stage and those after it.
        compare: Split the move since the previous run into its causes.
        retries: How many more times to look for a missing file whose path holds the date.
        retry_minutes: How long to wait before each.
        strict: Refuse input that would be dropped, or is missing.
    """

    def body(progress: RunProgress) -> Done:
        day = as_of or own_date(run_file, overrides or ()) or scheduled_date(timezone)
        request = EndOfDayRequest(run_file, out_root, day, tuple(overrides or ()), rerun, compare, strict)
        return _end_of_day(request, progress, retries, retry_minutes)

    return final_state(body, run_file=run_file, out_root=out_root)


@flow(name="xva-risk", persist_result=False)
def nightly_risk(
    run_file: str,
    out_root: str,
    as_of: date | None = None,
    timezone: str = "UTC",
    overrides: list[str] | None = None,
    choices: RiskChoices | None = None,
    retries: Annotated[int, Field(ge=0)] = 12,
    retry_minutes: Annotated[float, Field(ge=0)] = 10,
    strict: bool = False,
) -> State[Any]:
    """The end-of-day sensitivities, which reuse the stages of that day's run.

    Args:
        run_file: The absolute path of the run file. "{as_of}" in its input paths finds the day's files.
        out_root: The absolute path of the folder of the end-of-day runs. Results go to "risk" in the date's subfolder.
        as_of: The valuation date. By default, the one for which the run was scheduled, however late it starts;
            or the run file's own, if it has one and no path has "{as_of}".
        timezone: The time zone in which the scheduled time is read as a date.
        overrides: Keys of the run file to change, each KEY=VALUE.
        choices: The metrics, risks and factors. By default, all.
        retries: How many more times to look for a missing file whose path holds the date.
        retry_minutes: How long to wait before each.
        strict: Refuse input that would be dropped, or is missing.
    """

    def body(progress: RunProgress) -> Done:
        day = as_of or own_date(run_file, overrides or ()) or scheduled_date(timezone)
        run = EndOfDayRequest(run_file, out_root, day, tuple(overrides or ())).run
        request = replace(run, out=f"{run.out}/risk", risk=choices or RiskChoices(), strict=strict)
        return Done(xva(_wait_for_data(request, progress, retries, retry_minutes)), "risk", request.output_folder)

    return final_state(body, run_file=run_file, out_root=out_root)


@flow(name="xva-rerun", persist_result=False)
def stage_rerun(
    run_file: str,
    out_root: str,
    stage: StageName,
    as_of: date | None = None,
    overrides: list[str] | None = None,
    compare: bool = True,
    strict: bool = False,
    usual_overrides: list[str] | None = None,
) -> State[Any]:
    """An end-of-day run again, from one stage on, with that night's own overrides. Its earlier results are kept.

    Args:
        run_file: The absolute path of the run file.
        out_root: The absolute path of the folder that has a subfolder for each date.
        stage: Recompute this stage and those after it. Those before it are reused unless their inputs have changed.
        as_of: The valuation date. By default, the latest that has results.
        overrides: Keys to change from that night's, each KEY=VALUE.
        compare: Split the move since the previous run into its causes.
        strict: Refuse input that would be dropped, or is missing.
        usual_overrides: What stands for the night's own overrides, on a date that has no results.
    """

    def body(progress: RunProgress) -> Done:
        if (day := as_of or next(iter(dates_run(Path(out_root).expanduser())), None)) is None:
            raise InputError([Problem("as_of", cause=f"is needed, as {out_root} holds no run yet")])
        request = EndOfDayRequest(run_file, out_root, day, tuple(overrides or ()), stage, compare, strict)
        return _end_of_day(repeated(request, usual_overrides or ()), progress)

    return final_state(body, run_file=run_file, out_root=out_root)


@flow(name="xva-backfill", persist_result=False)
def backfill(
    run_file: str,
    out_root: str,
    first: date,
    last: date,
    skip: list[date] | None = None,
    overrides: list[str] | None = None,
    compare: bool = True,
    strict: bool = False,
) -> State[Any]:
    """The end-of-day run for each weekday of a period, in order. A date that fails does not stop the others.

    Args:
        run_file: The absolute path of the run file. "{as_of}" in its input paths finds each day's files.
        out_root: The absolute path of the folder that gets a subfolder for each date.
        first: The first date.
        last: The last date.
        skip: Holidays.
        overrides: Keys of the run file to change, each KEY=VALUE.
        compare: Split each move since the previous run into its causes.
        strict: Refuse input that would be dropped, or is missing.
    """

    def body(progress: RunProgress) -> Done:
        period = (first + timedelta(offset) for offset in range((last - first).days + 1))
        if not (days := [day for day in period if day.weekday() < 5 and day not in (skip or ())]):
            raise InputError([Problem("last", cause=f"there is no weekday to run from {first} to {last}")])
        problems = []
        for day in days:
            state: State[Any] = nightly.with_options(flow_run_name=str(day))(
                run_file,
                out_root,
                day,
                overrides=overrides,
                compare=compare,
                retries=0,
                strict=strict,
                return_state=True,
            )
            if not state.is_completed():
                problems.append(Problem(str(day), cause=state.message or str(state.name)))
        if problems:
            raise InputError(problems)
        return Done(None, "backfill", Path(out_root).expanduser())

    return final_state(body, run_file=run_file, out_root=out_root)


@flow(name="xva-compare", persist_result=False)
def comparison(
    run_file: str,
    metric: StudiedMetric,
    out: str | None = None,
    as_of: date | None = None,
    overrides: list[str] | None = None,
    rerun: StageName | None = None,
    until: StageName | None = None,
    time_budget: float | None = None,
    choices: SweepChoices | None = None,
    strict: bool = False,
) -> State[Any]:
    """Error against time, for each layer's methods and path counts.

    Args:
        run_file: The absolute path of the run file.
        metric: The metric to study.
        out: The absolute path of the folder for the table and the page.
        as_of: The valuation date. By default, the run file's.
        overrides: Keys of the run file to change, each KEY=VALUE.
        rerun: Recompute this stage and those after it.
        until: Stop after this stage, and write nothing.
        time_budget: Seconds after which the remaining variants are listed as not run.
        choices: The layers, methods and counts to sweep.
        strict: Refuse input that would be dropped, or is missing.
    """
    own: dict[str, Any] = {"metric": metric, "time_budget": time_budget, "choices": choices or SweepChoices()}
    request = ComparisonRequest(run_file, out, dated(overrides, as_of), rerun, until, strict=strict, **own)

    def body(progress: RunProgress) -> Done:
        results = request.prepare(progress, AsTasks())()
        get_run_logger().info("%s", results.text)
        return Done(results, "compare", request.output_folder)

    return final_state(body, run_file=run_file, out=out)


@flow(name="xva-aggregate", persist_result=False)
def aggregation(
    run_file: str,
    out: str | None = None,
    overrides: list[str] | None = None,
    rerun: StageName | None = None,
    until: StageName | None = None,
    strict: bool = False,
) -> State[Any]:
    """Exposure, CVA, DVA and FVA from another system's cube.

    Args:
        run_file: The absolute path of a run file that names inputs.cube.
        out: The absolute path of the folder for the tables and the report.
        overrides: Keys of the run file to change, each KEY=VALUE.
        rerun: Recompute this stage and those after it.
        until: Stop after this stage.
        strict: Refuse input that would be dropped, or is missing.
    """
    request = AggregationRequest(run_file, out, tuple(overrides or ()), rerun, until, strict=strict)
    return state_of(request, run_file=run_file, out=out)


@flow(name="xva-samplers", persist_result=False)
def samplers(out: str, trials: int = 32, seed: int = 1) -> State[Any]:
    """The paths that each sampler needs to match 10,000 pseudo-random ones.

    Args:
        out: The absolute path of the folder for the table and the charts.
        trials: How many trials lie behind each error.
        seed: The seed of the random numbers.
    """
    return state_of(SamplersRequest(out, trials, seed), out=out)


def _wait_for_data(request: RunRequest, progress: RunProgress, retries: int, minutes: float) -> Job:
    get_run_logger().info("As of %s, into %s.", request.as_of, request.out)
    runner, look = AsTasks(), partial(end_of_day_job, request)
    if holds_a_slot():
        try:
            look()
        except MissingData as missing:
            come_back(str(missing), retries, minutes)
        except InputError:
            pass  # which the task reports
        retries = 0
    job = runner.wait("data", look, MissingData, retries, 60 * minutes)
    return replace(job, progress=progress, runner=runner)


def _end_of_day(request: EndOfDayRequest, progress: RunProgress, retries: int = 0, minutes: float = 0.0) -> Done:
    results = end_of_day(_wait_for_data(request.run, progress, retries, minutes), request)
    return Done(results, NIGHT, request.run.output_folder)
