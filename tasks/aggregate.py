"""The stages of `xva aggregate`. `mtm` nets a cube from another system; those after it are the engine's own layers."""

from collections.abc import Mapping
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING

import pyarrow as pa
import pyarrow.parquet as pq

import tasks.report
from tasks.cva import write_today
from tasks.fva import write_fva
from tasks.inputs import folder_of, load_digests, read_once
from tasks.job import Job, Outcome
from tasks.stage import FITS, Stage
from xvalib.errors import InputError, Problem
from xvalib.inputs.cube.records import Netted
from xvalib.inputs.cube.settings import CubeSettings
from xvalib.results import Results, StageRun
from xvalib.settings import Sources
from xvalib.simulation.threads import available_cores
from xvalib.snapshot.inputs import Inputs
from xvalib.store.keys import file_digest, source_digest
from xvalib.store.records import load_record, save_record

if TYPE_CHECKING:
    from xvalib.layers.tree.tree import Tree

_SOURCE = ("xvalib/inputs", "tasks/aggregate.py")
_WITH_CUBE = ("cube", "scenario_data", "trades")  # the files that the netting reads
_NETTED = "netted.parquet"
_HASHED_BYTES = 10**8


def _netted(before: Mapping[str, Outcome]) -> Netted:
    return load_record(folder_of(before, "mtm") / _NETTED, Netted)


class _CubeStage(Stage):
    """A stage after the netting, which has found the dates and the paths."""

    def __init__(self, name: str, job: Job, before: Mapping[str, Outcome]) -> None:
        self._netted = _netted(before)
        simulation = replace(job.settings.simulation, paths=self._netted.paths)
        super().__init__(name, replace(job, settings=replace(job.settings, simulation=simulation)), before)

    def tree(self) -> "Tree":
        from xvalib.inputs.cube.tree import CubeTree

        return CubeTree(self.inputs, self._netted, self.job.settings.simulation.seed)


def inputs(job: Job, before: Mapping[str, Outcome]) -> Outcome:
    def read(sources: Sources) -> Inputs:
        from xvalib.inputs.cube.agreements import read_terms

        return read_terms(sources)

    sources = job.settings.sources
    files = {table: file for table, file in sources.files.items() if table not in _WITH_CUBE}
    return read_once(job, replace(sources, files=files, grid=None), read, _SOURCE)


def mtm(job: Job, before: Mapping[str, Outcome]) -> Outcome:
    stage, settings, simulation = Stage("mtm", job, before), job.settings, job.settings.simulation
    assert isinstance(settings, CubeSettings)
    sources = settings.sources
    files = {table: Path(file) for table, file in sources.files.items() if table in _WITH_CUBE}
    stamps = {file: _stamp(file) for file in files.values()}
    digests = {table: _digest(file) for table, file in files.items()}

    def build(folder: Path) -> None:
        from xvalib.inputs.cube.netting import net_cube
        from xvalib.kernels.backend import Backend
        from xvalib.simulation.resources import ComputeResources

        resources = ComputeResources(
            Backend(), simulation.threads or available_cores(), simulation.memory_limit, str(folder)
        )
        netting = net_cube(settings, stage.inputs, resources, folder, stage.progress("netting"))
        if changed := [file.name for file, stamp in stamps.items() if _stamp(file) != stamp]:
            raise InputError(Problem(name, cause="changed while it was being read") for name in changed)
        save_record(folder / _NETTED, netting.netted)
        save_record(folder / "notices.parquet", netting.notices)
        save_record(folder / "digests.parquet", digests)
        pq.write_table(netting.npv, folder / "npv.parquet")

    mpors = [(each.name, each.mpor_days) for each in stage.inputs.netting_sets]
    cube = (digests, [file.name for file in files.values()], sources.as_of, sources.grid, sources.formats)
    code = source_digest(*_SOURCE, "xvalib/inputs"), version("pyarrow")
    obtained = stage.obtain((cube, mpors, stage.inputs.market, settings.lagged_values, simulation.seed, code), build)
    return stage.outcome(obtained, "netting of the cube", load_record(obtained[0].path / _NETTED, Netted).paths)


def _stamp(file: Path) -> tuple[int, ...]:
    """No write leaves this as it was: a program can set a file's time of modification, but not that of its change."""
    status = file.stat()
    return status.st_size, status.st_ino, status.st_mtime_ns, status.st_ctime_ns


def _digest(file: Path) -> str:
    """To hash a large cube would take about as long as to net it."""
    if file.stat().st_size <= _HASHED_BYTES:
        return file_digest(file)
    return f"not hashed; size, inode and times: {', '.join(map(str, _stamp(file)))}"


def im(job: Job, before: Mapping[str, Outcome]) -> Outcome:
    stage = _CubeStage("im", job, before)

    def build(folder: Path) -> None:
        from xvalib.layers.evaluation.cubes import write_im

        with stage.engine(folder) as engine:
            write_im(engine, folder, stage.progress)

    terms = [replace(each, counterparty="", independent_amount=0.0) for each in stage.inputs.netting_sets]
    return stage.outcome(stage.obtain((stage.key("mtm"), terms), build), "variation margin")


def cva(job: Job, before: Mapping[str, Outcome]) -> Outcome:
    stage = _CubeStage("cva", job, before)
    profiles, reserves = "exposure" in job.settings.metrics, "fva" in job.settings.metrics

    def build(folder: Path) -> None:
        from xvalib.layers.engine.engine import Fits
        from xvalib.layers.evaluation.cubes import write_reserves

        with stage.engine(folder) as engine:
            rows, errors, _ = write_today(stage, engine, folder, profiles, False, [])
            pq.write_table(pa.concat_tables(rows), folder / "xva.parquet")
            save_record(folder / "errors.parquet", errors)
            if reserves:
                save_record(folder / FITS, Fits(cva=write_reserves(engine, folder, stage.progress)))

    reads = (stage.key("im"), stage.inputs.netting_sets, stage.inputs.credit, profiles, reserves)
    return stage.outcome(stage.obtain(reads, build), "outer paths")


def fva(job: Job, before: Mapping[str, Outcome]) -> Outcome:
    stage, settings = _CubeStage("fva", job, before), job.settings

    def build(folder: Path) -> None:
        with stage.engine(folder) as engine:
            save_record(folder / "errors.parquet", write_fva(stage, engine, folder)[2])

    reads = (stage.key("cva"), settings.bank.funding_spread, settings.layers.fva)
    return stage.outcome(stage.obtain(reads, build), settings.layers.fva.method)


def report(job: Job, before: Mapping[str, Outcome]) -> Outcome:
    started = perf_counter()
    if job.out is not None:
        from xvalib.report.folder import write_outputs

        provenance = {
            "settings": job.settings,
            "inputs": load_digests(folder_of(before, "inputs")) | load_digests(folder_of(before, "mtm")),
            "artifacts": {stage: outcome.artifact.key for stage, outcome in before.items() if outcome.artifact},
        }
        write_outputs(collect(job, before), job.out, provenance)
    return Outcome(None, StageRun("report", "computed", perf_counter() - started))


def collect(job: Job, before: Mapping[str, Outcome]) -> Results:
    results = tasks.report.collect(job, before)
    lines = {label: text for label, text in results.assumptions if label in ("Run file", "Overridden keys", "Bank")}
    if "mtm" in before:
        lines |= _netted(before).assumptions
    return replace(results, assumptions=tuple((label, text) for label, text in lines.items() if text))
