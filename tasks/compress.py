"""The stages of a compression: its candidates, the search, the tree for its finalists, and the winner repriced."""

import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from tasks.reading import SNAPSHOT, load_snapshot
from tasks.runtime.job import Output
from tasks.runtime.stage import Stage, stage
from tasks.whatif import base_case, load_combined, refuse_direct, store_combined, stored_reads
from xvalib.errors import Diagnostics
from xvalib.layers.engine.engine import Engine
from xvalib.snapshot.support import require_support
from xvalib.store.records import load_record, save_record
from xvalib.store.results import StageResults
from xvalib.studies.compression.candidates import Candidates, list_candidates
from xvalib.studies.compression.finalists import Priced, objective_metrics
from xvalib.studies.compression.search import Proposal
from xvalib.studies.compression.study import CompressionStudy, Pricing, SearchResult
from xvalib.studies.whatif.change import Change
from xvalib.studies.whatif.combined import combine
from xvalib.studies.whatif.tables import priced_metrics

_RECORD = "record.parquet"
study_stage = stage(top="studies", until="cva", rerun="capital", spreads=True)


@stage(top="studies", until="inputs", rerun="inputs")
def candidates(stage: Stage, inputs: Output, *, netting_set: str) -> Output:
    """List the trades that may be proposed, and combine them all with the book, so that the paths serve each."""
    snapshot = load_snapshot(stage.job, inputs)
    listed = list_candidates(stage.settings.compression, netting_set, stage.inputs, snapshot.reference_data())
    objective_metrics(stage.settings, stage.inputs.netting_sets[listed.place])
    refuse_direct(stage.job)

    def build(folder: Path) -> StageResults:
        save_record(folder / _RECORD, listed)
        shutil.copy(inputs.folder / SNAPSHOT, folder)
        combined = combine(snapshot, Change(listed.unit_trades(netting_set)), Diagnostics())
        require_support(stage.settings, combined.inputs, "xva compress")
        return store_combined(stage, combined, folder)

    return stage.output(stage.obtain((inputs.key, listed), build))


def _priced(stage: Stage) -> tuple[object, ...]:
    return stage.settings.metrics, stage.settings.transfer_price


@contextmanager
def open_study(stage: Stage, margins: Output, listed: Output, scratch: Path) -> Iterator[CompressionStudy]:
    with stage.engine(scratch, runs=stage.settings.compression.finalists + 1) as engine:
        yield _study(stage, engine, margins, listed)


def _study(stage: Stage, engine: Engine, margins: Output, listed: Output) -> CompressionStudy:
    def spread(asked: Pricing, numbers: list[int]) -> Iterable[Priced]:
        if stage.job.cluster is None:
            return study.priced(asked, numbers)
        work = partial(_priced_by_worker, margins, listed, asked)
        return stage.spread(engine, work, numbers, len(numbers) * stage.work.total)

    study = CompressionStudy(
        engine, stage.settings, load_snapshot(stage.job, listed), load_record(listed.folder / _RECORD, Candidates),
        load_combined(listed).inputs, partial(base_case, stage, margins, engine), stage.progress, spread,
    )  # fmt: skip
    return study


def _priced_by_worker(
    margins: Output, listed: Output, asked: Pricing, stage: Stage, engine: Engine, numbers: Sequence[int]
) -> Iterator[Priced]:
    return _study(stage, engine, margins, listed).priced(asked, numbers)


@study_stage
def search(stage: Stage, book: Output, paths: Output, values: Output, margins: Output, listed: Output) -> Output:
    def build(folder: Path) -> None:
        with open_study(stage, margins, listed, folder) as study:
            save_record(folder / _RECORD, study.search())

    asked = stage.settings.compression
    obtained = stage.obtain((stored_reads(stage, margins), listed.key, asked, _priced(stage)), build)
    output = stage.output(obtained, method := f"{asked.search}, on {asked.objective}")
    return replace(output, run=replace(output.run, method=method))  # on the CPU, whatever the back end


@study_stage
def finalists(
    stage: Stage, book: Output, paths: Output, values: Output, margins: Output, listed: Output, found: Output
) -> Output:
    """Price the finalists by the tree, on the paths of the search, so that the fresh ones choose nothing."""

    def build(folder: Path) -> None:
        with open_study(stage, margins, listed, folder) as study:
            save_record(folder / _RECORD, study.tree_savings(load_record(found.folder / _RECORD, SearchResult)))

    return stage.output(stage.obtain(found.key, build), "the tree")


@study_stage
def repricing(
    stage: Stage, book: Output, paths: Output, values: Output, margins: Output, listed: Output, found: Output,
    ranked: Output,
) -> Output:  # fmt: skip
    def build(folder: Path) -> StageResults:
        savings = load_record(ranked.folder / _RECORD, dict[Proposal, float])
        with open_study(stage, margins, listed, folder) as study:
            return study.reprice(load_record(found.folder / _RECORD, SearchResult), savings)

    reads = stored_reads(stage, margins), ranked.key, priced_metrics(stage.settings, stage.inputs), _priced(stage)
    return stage.output(stage.obtain(reads, build), "the tree, on fresh paths")
