"""The Prefect flows. A flow's type hints and docstring are its form in the UI."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import date, timedelta
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from flows.server import switch_off_telemetry

switch_off_telemetry()

from prefect import flow, get_run_logger
from prefect.client.schemas.objects import State
from pydantic import Field

from flows.aggregation import cube_job, run_aggregation
from flows.comparison import run_comparison
from flows.convergence import run_study
from flows.main_job import run_tree
from flows.night import MissingData, NightRequest, night_job, run_night
from flows.plan import Stage
from flows.recording import dated, final_state, parameters_of, recording, scheduled_date
from flows.request import Request, make_job
from flows.study import StudyResults
from flows.study_request import StudyRequest
from tasks.job import Job, Outcome, Progress
from tasks.prefect_tasks import run_as_task, run_stage_as_task, wait_as_task
from xvalib.errors import InputError, Problem
from xvalib.report.nights import dates_run
from xvalib.results import Results
from xvalib.studies.risk.choices import RiskChoices
from xvalib.studies.sweep import Choices

if TYPE_CHECKING:
    from xvalib.studies.convergence.equivalents import Convergence

Metric = Literal["cva", "dva", "mva", "fva", "ca", "ec", "kva"]


@flow(name="xva-run", persist_result=False)
def on_demand(
    run_file: str,
    out: str | None = None,
    overrides: list[str] | None = None,
    rerun: Stage | None = None,
    until: Stage | None = None,
    risk: RiskChoices | None = None,
) -> State[Any]:
    """Exposure and XVA of a book.

    Args:
        run_file: The absolute path of the run file.
        out: The absolute path of the folder for the tables and the report.
        overrides: Keys of the run file to change, each KEY=VALUE.
        rerun: Recompute this stage and those after it.
        until: Stop after this stage.
        risk: The sensitivities to find as well, if any.
    """
    request = Request(run_file, out, tuple(overrides or ()), rerun, until, risk=risk)
    return final_state(
        lambda progress: run_tree(make_job(request, progress), until, run_stage_as_task), run_file=run_file, out=out
    )


@flow(name="xva-nightly", persist_result=False)
def nightly(
    run_file: str,
    out_root: str,
    as_of: date | None = None,
    timezone: str = "UTC",
    overrides: list[str] | None = None,
    rerun: Stage | None = None,
    compare: bool = True,
    retries: Annotated[int, Field(ge=0)] = 12,
    retry_minutes: Annotated[float, Field(ge=0)] = 10,
) -> State[Any]:
    """The end-of-day run.

    Args:
        run_file: The absolute path of the run file. "{as_of}" in its input paths finds the day's files.
        out_root: The absolute path of the folder that gets a subfolder for each date.
        as_of: The valuation date. By default, the date for which the run was scheduled, however late it starts.
        timezone: The time zone in which the scheduled time is read as a date.
        overrides: Keys of the run file to change, each KEY=VALUE.
        rerun: Recompute this stage and those after it.
        compare: Split the move since the previous run into its causes.
        retries: How many more times to look for a missing input file.
        retry_minutes: How long to wait before each.
    """

    def body(progress: Progress) -> Results:
        day = as_of or scheduled_date(timezone)
        request = NightRequest(run_file, out_root, day, tuple(overrides or ()), rerun, compare)
        return _night(request, progress, retries, retry_minutes)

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
) -> State[Any]:
    """The end-of-day sensitivities, which reuse the stages of that night's run.

    Args:
        run_file: The absolute path of the run file. "{as_of}" in its input paths finds the day's files.
        out_root: The absolute path of the folder of the nights. Results go to "risk" in the date's subfolder.
        as_of: The valuation date. By default, the date for which the run was scheduled, however late it starts.
        timezone: The time zone in which the scheduled time is read as a date.
        overrides: Keys of the run file to change, each KEY=VALUE.
        choices: The metrics, risks and factors. By default, all.
        retries: How many more times to look for a missing input file.
        retry_minutes: How long to wait before each.
    """

    def body(progress: Progress) -> Results:
        night = NightRequest(run_file, out_root, as_of or scheduled_date(timezone), tuple(overrides or ())).run
        request = replace(night, out=f"{night.out}/risk", risk=choices or RiskChoices())
        job = _wait_for_data(request, progress, retries, retry_minutes)
        return run_tree(job, runner=partial(run_stage_as_task, after=job))

    return final_state(body, run_file=run_file, out_root=out_root)


@flow(name="xva-rerun", persist_result=False)
def stage_rerun(
    run_file: str,
    out_root: str,
    stage: Stage,
    as_of: date | None = None,
    overrides: list[str] | None = None,
    compare: bool = True,
) -> State[Any]:
    """A night again, from one stage on.

    Args:
        run_file: The absolute path of the run file.
        out_root: The absolute path of the folder that has a subfolder for each date.
        stage: Recompute this stage and those after it. Those before it are reused unless their inputs have changed.
        as_of: The valuation date. By default, the latest that has results.
        overrides: Keys of the run file to change, each KEY=VALUE.
        compare: Split the move since the previous run into its causes.
    """

    def body(progress: Progress) -> Results:
        if (day := as_of or next(iter(dates_run(Path(out_root).expanduser())), None)) is None:
            raise InputError([Problem("as_of", cause=f"is needed, as {out_root} holds no run yet")])
        return _night(NightRequest(run_file, out_root, day, tuple(overrides or ()), stage, compare), progress)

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
    """

    def body(progress: Progress) -> None:
        period = (first + timedelta(offset) for offset in range((last - first).days + 1))
        if not (days := [day for day in period if day.weekday() < 5 and day not in (skip or ())]):
            raise InputError([Problem("last", cause=f"there is no weekday to run from {first} to {last}")])
        problems = []
        for day in days:
            state: State[Any] = nightly.with_options(flow_run_name=str(day))(
                run_file, out_root, day, overrides=overrides, compare=compare, retries=0, return_state=True
            )
            if not state.is_completed():
                problems.append(Problem(str(day), cause=state.message or str(state.name)))
        if problems:
            raise InputError(problems)

    return final_state(body, run_file=run_file, out_root=out_root)


@flow(name="xva-compare", persist_result=False)
def comparison(
    run_file: str,
    metric: Metric,
    out: str | None = None,
    as_of: date | None = None,
    overrides: list[str] | None = None,
    rerun: Stage | None = None,
    until: Stage | None = None,
    time_budget: float | None = None,
    choices: Choices | None = None,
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
    """
    request = StudyRequest(Request(run_file, out, dated(overrides, as_of), rerun, until), metric, time_budget)

    def body(progress: Progress) -> StudyResults:
        results = run_comparison(request, choices or Choices(), progress, run_stage_as_task)
        get_run_logger().info("%s", results.text)
        return results

    return final_state(body, run_file=run_file, out=out)


@flow(name="xva-aggregate", persist_result=False)
def aggregation(
    run_file: str,
    out: str | None = None,
    overrides: list[str] | None = None,
    rerun: Stage | None = None,
    until: Stage | None = None,
) -> State[Any]:
    """Exposure, CVA, DVA and FVA from another system's cube.

    Args:
        run_file: The absolute path of a run file that names inputs.cube.
        out: The absolute path of the folder for the tables and the report.
        overrides: Keys of the run file to change, each KEY=VALUE.
        rerun: Recompute this stage and those after it.
        until: Stop after this stage.
    """
    request = Request(run_file, out, tuple(overrides or ()), rerun, until)

    def body(progress: Progress) -> Results:
        return run_aggregation(cube_job(request, progress), until, run_stage_as_task)

    return final_state(body, run_file=run_file, out=out)


@flow(name="xva-samplers", persist_result=False)
def samplers(out: str, trials: int = 32, seed: int = 1) -> State[Any]:
    """The paths that each sampler needs to match 10,000 pseudo-random ones.

    Args:
        out: The absolute path of the folder for the table and the charts.
        trials: How many trials lie behind each error.
        seed: That of the random numbers.
    """
    return final_state(lambda progress: run_study(out, trials, seed, progress), out=out)


def _wait_for_data(request: Request, progress: Progress, retries: int, minutes: float) -> Job:
    get_run_logger().info("As of %s, into %s.", request.as_of, request.out)
    return wait_as_task("data", partial(night_job, request, progress), MissingData, retries, 60 * minutes)


def _night(request: NightRequest, progress: Progress, retries: int = 0, minutes: float = 0.0) -> Results:
    job = _wait_for_data(request.run, progress, retries, minutes)
    latest: list[object] = [job]  # what the last task returned

    def stage(name: str, job: Job, before: Mapping[str, Outcome]) -> Outcome:
        latest[0] = outcome = run_stage_as_task(name, job, before, latest[0])
        return outcome

    def step(cause: str, job: Job, work: Callable[[Job], Results]) -> Results:
        latest[0] = results = run_as_task(f"move: {cause}", job, work, latest[0], _all_reused)
        return results

    return run_night(request, job, stage, step)


def _all_reused(results: Results) -> bool:
    return all(stage.state == "cached" for stage in results.stages if stage.name not in ("inputs", "report"))


def record(request: Request, progress: Progress) -> Results:
    """Run here, as a flow run of the configured server."""
    with recording(progress):
        state: State[Any] = on_demand(**parameters_of(request), risk=request.risk, return_state=True)
        return state.result()


def record_comparison(request: StudyRequest, choices: Choices, progress: Progress) -> StudyResults:
    own: dict[str, Any] = {"metric": request.metric, "time_budget": request.time_budget, "choices": choices}
    with recording(progress):
        state: State[Any] = comparison(**parameters_of(request.run), **own, return_state=True)
        return state.result()


def record_aggregation(request: Request, progress: Progress) -> Results:
    with recording(progress):
        state: State[Any] = aggregation(**parameters_of(request), return_state=True)
        return state.result()


def record_samplers(out: str, trials: int, seed: int, progress: Progress) -> "Convergence":
    with recording(progress):
        state: State[Any] = samplers(out, trials, seed, return_state=True)
        return state.result()
