"""The first stage: the tables, read and checked; or inputs that a study has edited in memory."""

import gc
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import pyarrow as pa

from tasks.runtime.job import Job, Output
from tasks.runtime.stage import Stage, stage
from tasks.runtime.trees import INPUTS
from xvalib.allocator import collector_paused, release_freed_memory
from xvalib.errors import InputError, Problem
from xvalib.installation import installed_version
from xvalib.settings import Rows, Sources
from xvalib.snapshot.inputs import Inputs
from xvalib.store.keys import file_digest
from xvalib.store.records import load_record, save_record
from xvalib.store.results import StageResults

if TYPE_CHECKING:
    from xvalib.snapshot.snapshot import Snapshot

SNAPSHOT = "snapshot.parquet"
_LARGE = 5000  # trades, from which the memory that their reading took is worth handing back


@stage(top="inputs")
def inputs(stage: Stage) -> Output:
    def read(sources: Sources, folder: Path) -> Inputs:
        from xvalib.inputs.tables.reader import read_snapshot

        snapshot, resolved = read_snapshot(sources)
        save_record(folder / SNAPSHOT, snapshot)
        return resolved

    return read_once(stage, stage.settings.sources, read)


def read_once(stage: Stage, sources: Sources, read: Callable[[Sources, Path], Inputs]) -> Output:
    """Return the output of `read`, keyed by the bytes of the files."""
    digests = _digests(sources)
    names = {table: Path(file).name for table, file in sources.files.items()}  # notices mention them

    @collector_paused()
    def build(folder: Path) -> StageResults:
        resolved = read(sources, folder)
        if is_large := len(resolved.book.ids) >= _LARGE:
            _hand_back_memory()
        save_record(folder / INPUTS, resolved)
        del resolved  # the next stage loads it, into memory that is not strewn with the tables' leavings
        if is_large:
            _hand_back_memory()
        if changed := [table for table, digest in _digests(sources).items() if digest != digests[table]]:
            raise InputError(Problem(names[table], cause="changed while it was being read") for table in changed)
        return StageResults(digests=digests)

    reads = read.__module__, replace(sources, files=names, run_name=""), digests, installed_version("QuantLib")
    return stage.output(stage.obtain(reads, build))


def _hand_back_memory() -> None:
    gc.collect()
    pa.default_memory_pool().release_unused()
    release_freed_memory()


def _digests(sources: Sources) -> dict[str, str]:
    digests = {}
    for table, file in sources.files.items():
        try:
            digests[table] = file_digest(file)
        except OSError:
            digests[table] = ""  # the reader says why, along with all else that is wrong
    return digests


@collector_paused()
def load_snapshot(job: Job, read: Output) -> "Snapshot":
    """Return the snapshot behind the `inputs` stage. Another run may have stored it, from files elsewhere."""
    from xvalib.snapshot.snapshot import Snapshot

    return replace(load_record(read.folder / SNAPSHOT, Snapshot), sources=job.settings.sources)


@stage(until="inputs", rerun="inputs")
def edited_inputs(stage: Stage, *parents: Output, edited: Inputs) -> Output:
    """Return inputs that were made in memory, stored as the tree reads them."""
    return stage.output(stage.obtain(edited, lambda folder: save_record(folder / INPUTS, edited), "inputs"))


def content_of(rows: Rows) -> object:
    """Return what a command's own table holds, for a key: a file by its name and bytes. None if there is none."""
    if not isinstance(rows, str):
        return repr(rows) if rows else None
    try:
        return Path(rows).name, file_digest(rows)
    except OSError:
        return rows  # the reader says why
