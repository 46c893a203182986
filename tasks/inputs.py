"""The first stage: the tables, read and checked."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from time import perf_counter

from tasks.job import Job, Outcome
from xvalib.results import StageRun
from xvalib.settings import Sources
from xvalib.snapshot.inputs import Inputs
from xvalib.store.keys import file_digest, fingerprint, source_digest
from xvalib.store.records import load_record, save_record

_SOURCE = (
    "xvalib/inputs",
    "xvalib/market",
    "xvalib/products",
    "xvalib/models",
    "xvalib/calibration",
    "tasks/inputs.py",
)
_RECORD, _DIGESTS = "inputs.parquet", "digests.parquet"


def inputs(job: Job, before: Mapping[str, Outcome]) -> Outcome:
    def read(sources: Sources) -> Inputs:
        from xvalib.inputs.tables.reader import read_inputs

        return read_inputs(sources)

    return read_once(job, job.settings.sources, read)


def read_once(job: Job, sources: Sources, read: Callable[[Sources], Inputs], code: tuple[str, ...] = ()) -> Outcome:
    """`code` is any further source that `read` depends on."""
    started, digests, source = perf_counter(), _digests(sources), source_digest(*_SOURCE, *code)
    names = {table: Path(file).name for table, file in sources.files.items()}  # notices mention them
    key = fingerprint(replace(sources, files=names, run_name=""), digests, version("QuantLib"), source)

    def build(folder: Path) -> None:
        from xvalib.errors import InputError, Problem

        save_record(folder / _RECORD, read(sources))
        save_record(folder / _DIGESTS, digests)
        if changed := [table for table, digest in _digests(sources).items() if digest != digests[table]]:
            raise InputError(Problem(names[table], cause="changed while it was being read") for table in changed)

    artifact, cached = job.store.obtain("inputs", key, build, force="inputs" in job.rerun)
    return Outcome(artifact, StageRun("inputs", "cached" if cached else "computed", perf_counter() - started))


def _digests(sources: Sources) -> dict[str, str]:
    digests = {}
    for table, file in sources.files.items():
        try:
            digests[table] = file_digest(file)
        except OSError:
            digests[table] = ""  # the reader says why, along with all else that is wrong
    return digests


def load_inputs(folder: Path) -> Inputs:
    return load_record(folder / _RECORD, Inputs)


def load_digests(folder: Path) -> dict[str, str]:
    return load_record(folder / _DIGESTS, dict[str, str])


def folder_of(before: Mapping[str, Outcome], stage: str) -> Path:
    artifact = before[stage].artifact
    assert artifact is not None
    return artifact.path
