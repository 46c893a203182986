"""The stages of a what-if, beside those that it shares with the main job."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from tasks.reading import content_of, load_snapshot
from tasks.runtime.job import Job, Output
from tasks.runtime.stage import Stage, stage
from tasks.runtime.trees import INPUTS
from tasks.runtime.work import admit
from xvalib.errors import Diagnostics
from xvalib.inputs.tables.additions import read_additions
from xvalib.layers.engine.work import plan_work
from xvalib.results import NPV_SCHEMA, PROFILES_SCHEMA, XVA_SCHEMA, Results
from xvalib.settings import ChangeRequest
from xvalib.snapshot.checks import joint_default_notices
from xvalib.snapshot.support import require_support
from xvalib.store.records import load_record, save_record
from xvalib.store.results import StageResults
from xvalib.studies.whatif.change import Change
from xvalib.studies.whatif.combined import CombinedBook, beyond_specification, combine
from xvalib.studies.whatif.tables import priced_metrics
from xvalib.studies.whatif.transfer_price import price_parts

if TYPE_CHECKING:
    from xvalib.layers.engine.engine import Engine
    from xvalib.layers.evaluation.figures import Evaluation

_COMBINED = "combined.parquet"
_USUAL_TRIALS = 2  # of break-even rates


@stage(top="studies", until="inputs", rerun="inputs")
def change(stage: Stage, inputs: Output, *, asked: ChangeRequest) -> Output:
    refuse_direct(stage.job)
    if stage.job.goes_to("cva"):  # refuse the metrics or the price's parts before any path is simulated
        price_parts(stage.settings, priced_metrics(stage.settings, stage.inputs)[0])

    def build(folder: Path) -> StageResults:
        diagnostics, snapshot = Diagnostics(), load_snapshot(stage.job, inputs)
        added = read_additions(stage.settings.sources, snapshot.market.indices, asked, diagnostics)
        typed = Change.of(asked, *added)
        return store_combined(stage, combine(snapshot, typed, diagnostics), folder)

    return stage.output(stage.obtain((inputs.key, identity(asked)), build))


def store_combined(stage: Stage, combined: CombinedBook, folder: Path) -> StageResults:
    """Store the combined book; and, if the book's own cubes cannot serve it, inputs to stand in for the book's."""
    save_record(folder / _COMBINED, combined)
    if not (needs := beyond_specification(stage.inputs, combined)):
        return StageResults()
    save_record(folder / INPUTS, combined.before())
    notice = (
        f"The change needs what the book's own run lacks: {'; '.join(needs)}. Both legs were computed on "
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
    files = {"add": content_of(asked.add), "netting_sets": content_of(asked.netting_sets)}
    return files | {"remove": asked.remove, "against": asked.against, "novate": asked.novate, "to": asked.to}


def stored_reads(stage: Stage, margins: Output) -> tuple[object, ...]:
    """Return all that the figures of the stored book depend on."""
    settings, book = stage.settings, stage.inputs
    return (
        margins.key,
        book.netting_sets,
        book.credit,
        book.regulatory,
        settings.bank,
        stage.work.layers,
        settings.outputs.pfe_confidence,
    )


def base_case(
    stage: Stage, margins: Output, engine: "Engine", metrics: list[str], shares: bool = False
) -> "Evaluation":
    """Return the stored book's figures. They are an artifact, which every what-if on the same book reuses."""
    from xvalib.layers.evaluation.figures import Evaluation, evaluate

    def compute() -> Evaluation:
        return evaluate(engine, metrics, lambda part: stage.progress(f"book, {part}"), profiles=True, shares=shares)

    return stage.record("baseline", (stored_reads(stage, margins), metrics, shares), Evaluation, compute)


@stage(top="studies", until="cva", rerun="capital")
def whatif(
    stage: Stage, book: Output, paths: Output, values: Output, margins: Output, changed: Output, inputs: Output
) -> Output:
    combined, settings = load_combined(changed), stage.settings
    require_support(settings, combined.inputs)
    metrics, notices = priced_metrics(settings, combined.inputs)
    # New terms may bring the book's first initial margin, and with it the method that the run file asks for.
    work = plan_work(settings, combined.after(None)) if combined.former_terms else stage.work

    def build(folder: Path) -> StageResults:
        from xvalib.studies.whatif.study import WhatIf, needs_shares

        runs = 1 + max(len(combined.places), 1) + _USUAL_TRIALS * bool(combined.edit.added and settings.break_even)
        admit(work, settings, runs)
        with stage.engine(folder, runs) as engine:
            known = base_case(stage, margins, engine, metrics, needs_shares(combined, price_parts(settings, metrics)))
            snapshot = partial(load_snapshot, stage.job, inputs)
            engine = replace(engine, layers=replace(engine.layers, im=work.layers.im)).recursing()
            found = WhatIf(engine, known, combined, snapshot, settings, metrics, stage.progress).results()
        return StageResults(found.tables, notices + found.notices)

    reads = stored_reads(stage, margins), changed.key, metrics, notices, work.layers.im
    return stage.output(
        stage.obtain((reads, settings.transfer_price, settings.break_even), build), "paired differences"
    )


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
