"""The stages of a what-if, beside those that it shares with the main job."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from tasks.reading import load_snapshot
from tasks.runtime.job import Job, Output
from tasks.runtime.stage import Stage, stage
from tasks.runtime.trees import INPUTS
from xvalib.errors import Diagnostics
from xvalib.inputs.tables.additions import read_additions
from xvalib.results import NPV_SCHEMA, PROFILES_SCHEMA, XVA_SCHEMA, Results
from xvalib.settings import ChangeRequest, Rows
from xvalib.snapshot.checks import joint_default_notices
from xvalib.store.keys import file_digest
from xvalib.store.records import load_record, save_record
from xvalib.store.results import StageResults
from xvalib.studies.whatif.change import Change, CombinedBook, beyond_specification, combine, widened

if TYPE_CHECKING:
    from xvalib.layers.engine.engine import Engine
    from xvalib.layers.evaluation.figures import Evaluation

_COMBINED = "combined.parquet"


@stage(top="studies", until="inputs", rerun="inputs")
def change(stage: Stage, inputs: Output, *, asked: ChangeRequest) -> Output:
    refuse_direct(stage.job)

    def build(folder: Path) -> StageResults:
        diagnostics, snapshot = Diagnostics(), load_snapshot(stage.job, inputs)
        added = read_additions(stage.settings.sources, snapshot.market.indices, asked, diagnostics)
        typed = Change(*added, asked.remove, asked.against)
        return store_combined(stage, combine(snapshot, typed, diagnostics), folder)

    return stage.output(stage.obtain((inputs.key, identity(asked)), build))


def store_combined(stage: Stage, combined: CombinedBook, folder: Path) -> StageResults:
    """Store the combined book; and, if the book's own cubes cannot serve it, inputs to stand in for the book's."""
    save_record(folder / _COMBINED, combined)
    if not (needs := beyond_specification(stage.inputs, combined.inputs)):
        return StageResults()
    save_record(folder / INPUTS, widened(combined))
    notice = (
        f"The new trades need what the book's own run lacks: {'; '.join(needs)}. Both legs were computed on "
        "paths that have it, so the book's figures may differ from that run's by their sampling error."
    )
    return StageResults(notices=[notice])


def load_combined(changed: Output) -> CombinedBook:
    return load_record(changed.folder / _COMBINED, CombinedBook)


def book_to_simulate(inputs: Output, changed: Output) -> Output:
    """Return the inputs whose scenarios, values and margins serve both cases."""
    return changed if (changed.folder / INPUTS).exists() else inputs


def refuse_direct(job: Job) -> None:
    if job.settings.simulation.sampler == "direct":
        raise job.refusal("simulation.sampler", '"direct" stores no paths, so two books cannot share them. Use "rqmc"')


def identity(asked: ChangeRequest) -> dict[str, object]:
    """Return what a change asks for, with its files by their bytes."""

    def content(rows: Rows) -> object:
        if not isinstance(rows, str):
            return repr(rows) if rows else None
        try:
            return Path(rows).name, file_digest(rows)
        except OSError:
            return rows  # the reader says why

    files = {"add": content(asked.add), "netting_sets": content(asked.netting_sets)}
    return files | {"remove": asked.remove, "against": asked.against}


def stored_reads(stage: Stage, margins: Output) -> tuple[object, ...]:
    """Return all that the figures of the stored book depend on."""
    return margins.key, stage.inputs.netting_sets, stage.inputs.credit, stage.settings.bank, stage.work.layers


def base_case(stage: Stage, margins: Output, engine: "Engine", metrics: list[str]) -> "Evaluation":
    """Return the stored book's figures. They are an artifact, which every what-if on the same book reuses."""
    from xvalib.layers.evaluation.figures import Evaluation, evaluate

    def compute() -> Evaluation:
        return evaluate(engine, metrics, lambda part: stage.progress(f"book, {part}"), profiles=True)

    return stage.record("baseline", (stored_reads(stage, margins), metrics), Evaluation, compute)


@stage(top="studies", until="cva", rerun="capital")
def whatif(stage: Stage, book: Output, paths: Output, values: Output, margins: Output, changed: Output) -> Output:
    from xvalib.studies.whatif.tables import priced_metrics

    combined = load_combined(changed)
    metrics, notices = priced_metrics(stage.settings, combined.inputs)

    def build(folder: Path) -> StageResults:
        from xvalib.studies.whatif.cases import compare_cases

        with stage.engine(folder, runs=max(len(combined.places), 1) + 1) as engine:
            found = compare_cases(engine, base_case(stage, margins, engine, metrics), combined, metrics, stage.progress)
        return StageResults(found.tables, notices + found.notices)

    obtained = stage.obtain((stored_reads(stage, margins), changed.key, metrics, notices), build)
    return stage.output(obtained, "paired differences")


def change_results(job: Job, outputs: Sequence[Output]) -> Results:
    """Return a study's own tables, and the notices of all its stages. The second output has the combined book."""
    book, found = load_combined(outputs[1]).inputs, {each: StageResults.load(each.folder) for each in outputs}
    notices = [*job.settings.notices, *book.notices, *joint_default_notices(job.settings, book)]
    notices += [notice for each in found.values() for notice in each.notices]
    own = StageResults.joined(results for each, results in found.items() if not each.is_layer).tables
    xva, npv = own.pop("xva", XVA_SCHEMA.empty_table()), own.pop("npv", NPV_SCHEMA.empty_table())
    return Results(
        book.as_of, book.market.base_currency, xva, PROFILES_SCHEMA.empty_table(), npv,
        tuple(each.run for each in outputs), tuple(dict.fromkeys(notices)), None, tables=dict(sorted(own.items())),
    )  # fmt: skip
