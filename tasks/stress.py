"""The stages of a stress test. Each scenario is an artifact of its own, so a long test resumes, and a new one adds."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from tasks.reading import content_of, load_snapshot
from tasks.runtime.job import Job, Output
from tasks.runtime.stage import Stage, stage
from tasks.runtime.trees import load_inputs
from xvalib.errors import Diagnostics, InputError
from xvalib.metrics import COMPARED, METRICS, with_parts
from xvalib.results import NPV_SCHEMA, PROFILES_SCHEMA, XVA_SCHEMA, Results
from xvalib.settings import Rows
from xvalib.snapshot.checks import joint_default_notices
from xvalib.snapshot.metrics import run_metrics
from xvalib.store.records import load_record, save_record
from xvalib.store.results import StageResults

if TYPE_CHECKING:
    from xvalib.layers.engine.engine import Engine
    from xvalib.snapshot.shifts.scenario import Scenario
    from xvalib.studies.stress.cases import StressedBook
    from xvalib.studies.stress.outcomes import Outcome, StressTest

_SCENARIOS = "scenarios.parquet"


@stage(top="studies", until="inputs", rerun="inputs")
def shifts(stage: Stage, inputs: Output, *, given: Rows) -> Output:
    """Read the scenarios, and check each against the book before anything is simulated."""
    settings, read = stage.settings, content_of(given)
    if stage.job.goes_to("cva"):
        _metrics(stage)

    def build(folder: Path) -> StageResults:
        from xvalib.inputs.tables.scenarios import read_scenarios
        from xvalib.studies.stress.built_in import built_in_scenarios

        diagnostics, book, valid = Diagnostics(), _book(stage, inputs), []
        if read is None:
            scenarios = built_in_scenarios(settings, stage.inputs)
        else:
            scenarios = read_scenarios(settings.sources, given, diagnostics)
        for done, scenario in enumerate(scenarios, 1):
            try:
                book.check(scenario, diagnostics)
                valid.append(scenario)
            except InputError as error:
                if read is None:
                    diagnostics.notice(
                        f'The built-in scenario "{scenario.name}" is left out: {error.problems[0].cause}.'
                    )
                for problem in () if read is None else error.problems:
                    diagnostics.add(problem)
            stage.progress()(done, len(scenarios))
        diagnostics.raise_problems()
        save_record(folder / _SCENARIOS, tuple(valid))
        return StageResults(notices=list(diagnostics.notices))

    return stage.output(stage.obtain((inputs.key, settings.bank, read), build))


def _book(stage: Stage, inputs: Output) -> "StressedBook":
    from xvalib.studies.stress.cases import StressedBook

    return StressedBook(load_snapshot(stage.job, inputs), stage.inputs, stage.settings.bank)


def _metrics(stage: Stage) -> tuple[list[str], list[str]]:
    """Return the run's metrics whose changes are reported, and a notice of the others. Raises InputError for none."""
    reported = run_metrics(stage.settings, stage.inputs)
    if not (metrics := [name for name in COMPARED if name in with_parts(reported)]):
        raise stage.job.refusal("metrics", "none of them is an adjustment. Add one, such as cva")
    others = [name for name in reported if name not in (*COMPARED, "exposure")]
    others += ["credit limits"] * ("limits" in stage.settings.sources.files)
    others += [f"figures by {column}" for column in stage.settings.outputs.group_by]
    return metrics, [f"A stress test does not report {' or '.join(others)}."] * bool(others)


@stage(top="studies", until="cva", rerun="capital", spreads=True)
def stress(stage: Stage, inputs: Output, paths: Output, values: Output, margins: Output, shifts: Output) -> Output:
    """Find the book's figures under each scenario, and their changes."""
    settings, (metrics, notices) = stage.settings, _metrics(stage)
    reads = inputs.key, margins.key, settings.bank, settings.layers, stage.work.layers, metrics

    def build(folder: Path) -> StageResults:
        from xvalib.snapshot.shifts.scenario import Scenario
        from xvalib.studies.stress.tables import shifts_table, stress_table

        scenarios = load_record(shifts.folder / _SCENARIOS, tuple[Scenario, ...])
        by_set = all(METRICS[name].per_netting_set for name in metrics)
        runs = 1 + sum(each.moves_market or each.has_default or not by_set for each in scenarios)
        with stage.engine(folder, runs) as engine:
            base, outcomes = _outcomes(stage, engine, scenarios, reads, (runs - 1) * stage.work.total)
        table = stress_table(base, outcomes, stage.inputs.netting_sets, stage.scheme.sampler != "sobol")
        return StageResults({"stress": table, "shifts": shifts_table(scenarios, stage.inputs.as_of)}, notices)

    return stage.output(stage.obtain((reads, shifts.key, notices), build), "paired differences")


class _Absent(Exception):
    """The store does not hold an artifact."""


def _key(reads: object, scenario: "Scenario") -> object:
    return reads, {(each.risk, each.factor, each.day): each.size for each in scenario.shifts}


def _test(stage: Stage, engine: "Engine") -> "StressTest":
    from xvalib.studies.stress.outcomes import StressTest

    return StressTest(engine, _book(stage, stage.parents[0]), stage.settings, _metrics(stage)[0], stage.progress)


def _outcomes(
    stage: Stage, engine: "Engine", scenarios: Sequence["Scenario"], reads: object, seconds: float
) -> tuple["Outcome", dict[str, "Outcome"]]:
    """Return the book's figures, and each scenario's by its name. Only those that the store lacks are computed."""
    from xvalib.studies.stress.outcomes import Outcome

    def absent() -> Outcome:
        raise _Absent

    test = _test(stage, engine)
    base, found = stage.record("outcome", reads, Outcome, test.base), dict[str, Outcome]()
    for scenario in scenarios:
        with suppress(_Absent):
            found[scenario.name] = stage.record("outcome", _key(reads, scenario), Outcome, absent)
    progress = stage.progress("scenarios")
    progress(len(found), len(scenarios))
    left = sorted((each for each in scenarios if each.name not in found), key=lambda each: each.moves_market)
    work = partial(_kept_outcomes, reads, base, None if stage.job.cluster else test)
    for name, outcome in stage.spread(engine, work, left, seconds * len(left) / max(len(scenarios), 1)):
        found[name] = outcome
        progress(len(found), len(scenarios))
    return base, {scenario.name: found[scenario.name] for scenario in scenarios}


def _kept_outcomes(
    reads: object, base: "Outcome", test: "StressTest | None", stage: Stage, engine: "Engine",
    scenarios: Sequence["Scenario"],
) -> Iterator[tuple[str, "Outcome"]]:  # fmt: skip
    """Yield each scenario's name and figures, once they are stored. Without a `test`, it makes its own."""
    for scenario, outcome in (test or _test(stage, engine)).outcomes(scenarios, base):
        yield scenario.name, stage.record("outcome", _key(reads, scenario), type(base), [outcome].pop)


def stress_results(job: Job, outputs: Sequence[Output]) -> Results:
    """Return a stress test's own tables, and the notices of all its stages. The first output is the inputs."""
    book = load_inputs(outputs[0].folder)
    found = StageResults.joined(StageResults.load(each.folder, with_tables=not each.is_layer) for each in outputs)
    notices = [*job.settings.notices, *book.notices, *joint_default_notices(job.settings, book), *found.notices]
    return Results(
        book.as_of, book.market.base_currency, XVA_SCHEMA.empty_table(), PROFILES_SCHEMA.empty_table(),
        NPV_SCHEMA.empty_table(), tuple(each.run for each in outputs), tuple(dict.fromkeys(notices)), None,
        tables=found.tables,
    )  # fmt: skip
