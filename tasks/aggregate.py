"""The stages of `xva aggregate` that stand for those of a model: `mtm` nets a cube from another system."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from tasks.reading import read_once
from tasks.reporting import ReportKind, run_results
from tasks.runtime.job import SKIPPED, Job, Output
from tasks.runtime.stage import Stage, stage
from tasks.runtime.trees import NETTED
from xvalib.errors import InputError, Problem
from xvalib.inputs.cube.records import Netted
from xvalib.inputs.cube.settings import CubeSettings
from xvalib.installation import installed_version
from xvalib.report.kit.parts import Answer
from xvalib.results import Results
from xvalib.settings import Sources
from xvalib.simulation.threads import available_cores
from xvalib.snapshot.inputs import Inputs
from xvalib.store.held import HeldTable
from xvalib.store.keys import file_digest
from xvalib.store.records import load_record, save_record
from xvalib.store.results import StageResults

_WITH_CUBE = ("cube", "scenario_data", "trades")  # the files that the netting reads
_HASHED_BYTES = 10**8


@stage(top="inputs")
def inputs(stage: Stage) -> Output:
    def read(sources: Sources, folder: Path) -> Inputs:
        from xvalib.inputs.cube.agreements import read_cube_inputs

        return read_cube_inputs(sources)

    sources = stage.settings.sources
    files = {table: file for table, file in sources.files.items() if table not in _WITH_CUBE}
    return read_once(stage, replace(sources, files=files, grid=None), read)


@stage(layer="mtm", top="inputs")
def mtm(stage: Stage, inputs: Output) -> Output:
    settings, simulation, sources = stage.settings, stage.settings.simulation, stage.settings.sources
    assert isinstance(settings, CubeSettings)
    files = {table: file for table, file in sources.files.items() if table in _WITH_CUBE}
    stamps = {file: _stamp(file) for file in files.values()}
    digests = {table: _digest(file) for table, file in files.items()}

    def build(folder: Path) -> StageResults:
        from xvalib.inputs.cube.netting import net_cube
        from xvalib.kernels.backend import Backend
        from xvalib.simulation.resources import ComputeResources

        threads = simulation.threads or available_cores()
        resources = ComputeResources(Backend(), threads, simulation.memory_limit, str(folder))
        netting = net_cube(settings, stage.inputs, resources, folder, stage.progress("netting"))
        if changed := [Path(file).name for file, stamp in stamps.items() if _stamp(file) != stamp]:
            raise InputError(Problem(name, cause="changed while it was being read") for name in changed)
        save_record(folder / NETTED, netting.netted)
        return StageResults({"npv": netting.npv}, list(netting.notices), digests=digests)

    mpors = [(each.name, each.mpor_days, each.netting_enforceable) for each in stage.inputs.netting_sets]
    cube = digests, [Path(file).name for file in files.values()], sources.as_of, sources.grid, sources.formats
    reads = cube, mpors, stage.inputs.market, settings.lagged_values, simulation.seed, installed_version("pyarrow")
    obtained = stage.obtain(reads, build)
    return stage.output(obtained, "netting of the cube", load_record(obtained[0].path / NETTED, Netted).paths)


def _stamp(file: str) -> tuple[int, ...]:
    """Return what every write alters: a program can set a file's time of modification, but not that of its change."""
    if isinstance(file, HeldTable):
        return ()
    status = Path(file).stat()
    return status.st_size, status.st_ino, status.st_mtime_ns, status.st_ctime_ns


def _digest(file: str) -> str:
    """Return a file's hash; or its stamp, where hashing would take about as long as netting."""
    if isinstance(file, HeldTable) or Path(file).stat().st_size <= _HASHED_BYTES:
        return file_digest(file)
    return f"not hashed; size, inode and times: {', '.join(map(str, _stamp(file)))}"


def on_cube(job: Job, values: Output) -> Job:
    """Return the job of the stages after the netting, which has found the dates and the paths."""
    return job if values is SKIPPED else replace(job.with_simulation(paths=values.run.paths), netted=values.folder)


def _results(job: Job, outputs: Sequence[Output]) -> Results:
    results = run_results(job, outputs)
    lines = {label: text for label, text in results.assumptions if label in ("Run file", "Overridden keys", "Bank")}
    if len(outputs) > 1:
        lines |= load_record(outputs[1].folder / NETTED, Netted).assumptions
    return replace(results, assumptions=tuple((label, text) for label, text in lines.items() if text))


REPORT = ReportKind(_results, lambda results: Answer("XVA of an imported cube", shows_book=True))
