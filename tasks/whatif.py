"""The stages of a what-if. Those that it shares with the main job are the main job's, and so is their cache."""

import shutil
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING

import pyarrow as pa
import pyarrow.parquet as pq

from tasks.im import im
from tasks.inputs import folder_of, inputs, load_digests, load_inputs
from tasks.job import Job, Outcome
from tasks.mtm import mtm
from tasks.scenarios import scenarios
from tasks.stage import Stage
from tasks.work import admit
from xvalib.errors import InputError, Problem
from xvalib.results import NPV_SCHEMA, PROFILES_SCHEMA, XVA_SCHEMA, Results, StageRun
from xvalib.settings import Settings
from xvalib.snapshot.checks import joint_default_notices
from xvalib.snapshot.inputs import Inputs
from xvalib.snapshot.metrics import run_metrics
from xvalib.store.keys import file_digest, fingerprint, source_digest
from xvalib.store.records import load_record, save_record
from xvalib.studies.whatif import tables
from xvalib.studies.whatif.change import Change, Rows
from xvalib.studies.whatif.reading import CombinedBook, beyond_specification, read_change, widened

if TYPE_CHECKING:
    from xvalib.layers.engine.engine import Engine
    from xvalib.studies.whatif.cases import WhatIfCase

__all__ = ["ChangeJob", "change", "collect", "im", "inputs", "mtm", "report", "scenarios", "whatif"]

SOURCE = ("xvalib/studies/whatif", "xvalib/layers", "tasks/whatif.py")


@dataclass(frozen=True)
class ChangeJob(Job):
    change: Change = field(default_factory=Change)


def change(job: Job, before: Mapping[str, Outcome]) -> Outcome:
    assert isinstance(job, ChangeJob)
    return read_combined("change", job, before, job.change)


def read_combined(name: str, job: Job, before: Mapping[str, Outcome], asked: Change, listed: object = None) -> Outcome:
    """If the book's own cubes cannot serve, the artifact also holds inputs to stand in for those of the book.

    `listed` is a record to keep with them.
    """
    started, own = perf_counter(), folder_of(before, "inputs")
    refuse_direct(job.settings)

    def build(folder: Path) -> None:
        base = load_inputs(own)
        combined = read_change(job.settings.sources, base, asked)
        save_record(folder / "joint.parquet", combined)
        save_record(folder / "listed.parquet", listed)
        if needs := beyond_specification(base, combined.inputs):
            shutil.copy(own / "digests.parquet", folder)
            save_record(folder / "inputs.parquet", widened(combined))
            notice = (
                f"The new trades need what the book's own run lacks: {'; '.join(needs)}. Both legs were computed on "
                "paths that have it, so the book's figures may differ from that run's by their sampling error."
            )
            save_record(folder / "notices.parquet", [notice])

    key = fingerprint(own.name, identity(asked), listed, source_digest(*SOURCE))
    artifact, cached = job.store.obtain(name, key, build, "inputs" in job.rerun)
    return Outcome(artifact, StageRun(name, "cached" if cached else "computed", perf_counter() - started))


def refuse_direct(settings: Settings) -> None:
    if settings.simulation.sampler == "direct":
        cause = '"direct" stores no paths, so two books cannot share them. Use "rqmc"'
        raise InputError([Problem(settings.sources.run_name, None, "simulation.sampler", cause)])


def identity(asked: Change) -> dict[str, object]:
    def content(rows: Rows) -> object:
        if not isinstance(rows, str):
            return repr(rows) if rows else None
        try:
            return Path(rows).name, file_digest(rows)
        except OSError:
            return rows  # the reader says why

    files = {"add": content(asked.add), "netting_sets": content(asked.netting_sets)}
    return files | {"remove": asked.remove, "against": asked.against}


def stored_inputs(own: Outcome, read: Outcome) -> Outcome:
    """The inputs whose scenarios, values and margins are stored."""
    assert read.artifact is not None
    return replace(own, artifact=read.artifact) if (read.artifact.path / "inputs.parquet").exists() else own


def load_combined(folder: Path) -> CombinedBook:
    return load_record(folder / "joint.parquet", CombinedBook)


def priced_metrics(settings: Settings, book: Inputs) -> tuple[list[str], list[str]]:
    """And notices of those that a what-if lacks."""
    reported = run_metrics(settings, book)
    others = [name for name in reported if name not in (*tables.METRICS, "exposure")]
    if not (metrics := [name for name in tables.METRICS if name in reported]):
        cause = f"none of them is an adjustment. Add one of {', '.join(tables.METRICS)}"
        raise InputError([Problem(settings.sources.run_name, None, "metrics", cause)])
    return metrics, [f"A what-if does not report {', '.join(others)}."] * bool(others)


def stored_case(stage: Stage, engine: "Engine", metrics: list[str]) -> "WhatIfCase":
    """An artifact of its own, which every what-if on the same book reuses."""
    from xvalib.studies.whatif.cases import WhatIfCase, base_case

    def build(folder: Path) -> None:
        save_record(folder / "leg.parquet", base_case(engine, metrics, lambda part: stage.progress(f"book, {part}")))

    return load_record(
        stage.obtain((stored_reads(stage), metrics), build, "baseline")[0].path / "leg.parquet", WhatIfCase
    )


def stored_reads(stage: Stage) -> tuple[object, ...]:
    book = stage.inputs
    own = book.netting_sets, book.credit, stage.job.settings.bank, stage.work.layers
    return stage.key("im"), *own, source_digest(*SOURCE)


def whatif(job: Job, before: Mapping[str, Outcome]) -> Outcome:
    stage = Stage("whatif", job, before)
    combined = load_combined(stage.folder("change"))
    metrics, notices = priced_metrics(job.settings, combined.inputs)

    def build(folder: Path) -> None:
        legs = max(len(combined.places), 1) + 1
        admit(
            replace(stage.work, seconds={name: legs * each for name, each in stage.work.seconds.items()}), job.settings
        )
        with stage.engine(folder) as engine:
            found, more = _compare(stage, engine, combined, metrics)
        for name, table in found.items():
            pq.write_table(table, folder / f"{name}.parquet")
        save_record(folder / "notices.parquet", notices + more)

    obtained = stage.obtain((stored_reads(stage), stage.key("change"), metrics, notices), build)
    return stage.outcome(obtained, "paired differences")


def _compare(
    stage: Stage, engine: "Engine", combined: CombinedBook, metrics: list[str]
) -> tuple[dict[str, pa.Table], list[str]]:
    from xvalib.products.book import Book
    from xvalib.studies.whatif.cases import PROFILES, changed_case, is_additive

    known, sets, found = stored_case(stage, engine, metrics), combined.inputs.netting_sets, {}
    held = combined.before()

    def leg(book: Book) -> "WhatIfCase":
        return changed_case(engine, known, replace(combined.inputs, book=book), metrics, stage.progress, held)

    def rows(place: int | None) -> pa.Table:
        changes = tables.differences(old.figures, legs[place].figures)
        return tables.change_rows(changes, metrics, sets, combined.touched(place), stage.scheme)

    places: tuple[int | None, ...] = combined.places or (None,)
    old, legs, best = leg(held), {place: leg(combined.after(place)) for place in places}, None
    if combined.places:
        best, found["ranking"] = tables.ranked({place: rows(place) for place in combined.places}, sets)
    new, touched, changed = legs[best], combined.touched(best), combined.added | combined.removed
    trades = combined.placed(best).select(changed)
    values = engine.analytic_tree.with_inputs(replace(combined.inputs, book=trades)).analytic.npv() * (
        1 - 2 * combined.removed[changed]
    )
    found |= {
        "xva": rows(best),
        "npv": pa.table([list(trades.ids), [sets[n].name for n in trades.netting_set], values], schema=NPV_SCHEMA),
        "levels": tables.level_rows(old.figures, new.figures, metrics, sets, touched),
        "exposure": tables.exposure_rows(combined.inputs, PROFILES, old.exposure, new.exposure, touched),
    }
    notices = tables.price_notices(metrics, engine.bank, [sets[n] for place in places for n in combined.touched(place)])
    if not is_additive(engine):
        notices.append(
            "Values or margins are fitted or nested, and so do not add up: each leg revalued the whole book."
        )
    return found, notices


def report(job: Job, before: Mapping[str, Outcome]) -> Outcome:
    assert isinstance(job, ChangeJob)
    started = perf_counter()
    if job.out is not None:
        from xvalib.report.folder import write_outputs
        from xvalib.report.whatif import sections

        results = collect(job, before)
        write_outputs(results, job.out, provenance(job, before) | {"change": identity(job.change)}, sections(results))
    return Outcome(None, StageRun("report", "computed", perf_counter() - started))


def provenance(job: Job, before: Mapping[str, Outcome]) -> dict[str, object]:
    return {
        "settings": job.settings,
        "inputs": load_digests(folder_of(before, "inputs")),
        "artifacts": {stage: outcome.artifact.key for stage, outcome in before.items() if outcome.artifact},
    }


def collect(job: Job, before: Mapping[str, Outcome], last: str = "whatif") -> Results:
    """With the tables of the `last` stage, if it has run."""
    folders = {stage: outcome.artifact.path for stage, outcome in before.items() if outcome.artifact}
    read = folders.get("change", folders.get("candidates"))
    book = load_combined(read).inputs if read else load_inputs(folders["inputs"])
    notices = [*job.settings.notices, *book.notices, *joint_default_notices(job.settings, book)]
    for folder in folders.values():
        if (file := folder / "notices.parquet").exists():
            notices += load_record(file, list[str])
    found = {"xva": XVA_SCHEMA.empty_table(), "npv": NPV_SCHEMA.empty_table()}
    for file in sorted(folders[last].glob("*.parquet")) if last in folders else ():
        if file.stem != "notices":
            with pq.ParquetFile(file) as table:
                found[file.stem] = table.read(use_threads=False)
    stages = tuple(outcome.run for outcome in before.values())
    return Results(
        book.as_of, book.market.base_currency, found.pop("xva"), PROFILES_SCHEMA.empty_table(), found.pop("npv"),
        stages, tuple(dict.fromkeys(notices)), None, tables=found,
    )  # fmt: skip
