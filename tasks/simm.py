"""The stages of `xva simm`: the margins of a CRIF, and their report."""

from contextlib import suppress
from dataclasses import replace
from datetime import date
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

from tasks.runtime.job import Call, Job, Output
from xvalib.errors import Diagnostics, InputError, Problem
from xvalib.inputs.crif.calibration import UNREAD, read_calibration
from xvalib.inputs.crif.reader import is_doubtful, read_crif
from xvalib.inputs.text.unused import refuse_unused
from xvalib.regulatory.simm.crif import margin_tables
from xvalib.report import simm as page
from xvalib.report.folder import write_outputs
from xvalib.results import NPV_SCHEMA, PROFILES_SCHEMA, Results, StageRun
from xvalib.settings import Command
from xvalib.store.held import exists
from xvalib.store.keys import file_digest, fingerprint, source_digest
from xvalib.store.records import load_record, save_record
from xvalib.store.results import StageResults

_ABOUT = "about.parquet"


class _About(NamedTuple):
    as_of: date | None
    calibration: str  # its name


def margins(job: Job, *, as_of: date | None, calculation_currency: str, strict: bool) -> Output:
    """Return the artifact with the margins of the job's tables `crif` and `simm_calibration`."""
    sources = job.settings.sources
    files, form = sources.files, sources.formats["crif"]

    def build(folder: Path, digests: dict[str, str]) -> None:
        diagnostics = Diagnostics()
        calibration = read_calibration(files["simm_calibration"], diagnostics)
        crif = read_crif(files["crif"], calibration, diagnostics, as_of=as_of, form=form)
        if calibration is None or crif is None:
            raise diagnostics.error()
        if changed := [Path(files[name]).name for name, each in _digests(files).items() if each != digests.get(name)]:
            raise InputError([Problem(changed[0], cause="changed while it was read. Run again")])
        if doubt := crif.doubt(calculation_currency):
            diagnostics.notice(doubt)
        tables = margin_tables(crif, calibration, calculation_currency)
        StageResults(tables, list(diagnostics.notices), digests=digests).save(folder)
        save_record(folder / _ABOUT, _About(crif.as_of, calibration.name))

    def work(job: Job) -> Output:
        started, digests = perf_counter(), _digests(files)
        names = [Path(file).name for file in files.values()]  # which notices hold
        key = fingerprint(digests, names, form, as_of, calculation_currency, source_digest("xvalib", "tasks"))
        artifact, cached = job.store.obtain("simm", key, lambda folder: build(folder, digests))
        if strict:
            _refuse_dropped(StageResults.load(artifact.path, with_tables=False).notices)
        return Output(artifact, StageRun("simm", "cached" if cached else "computed", perf_counter() - started))

    return job.call(Call("simm", work))


def _digests(files: dict[str, str]) -> dict[str, str]:
    """Return those of the files that can be read. Their readers report the others."""
    digests = {}
    for name, file in files.items():
        with suppress(OSError):
            digests[name] = file_digest(file) if exists(file) else ""
    return digests


def _refuse_dropped(notices: list[str]) -> None:
    parts = (notice.partition(": ") for notice in notices if is_doubtful(notice) or UNREAD in notice)
    problems = [Problem(file, cause=f"{cause} That is an error under --strict") for file, _, cause in parts]
    try:
        refuse_unused(notices)
    except InputError as error:
        problems = error.problems + problems
    if problems:
        raise InputError(problems)


def report(job: Job, found: Output, *, calculation_currency: str) -> Results:
    """Return the results, and write the output folder if there is one."""

    def work(job: Job) -> Results:
        started, stored, about = (
            perf_counter(),
            StageResults.load(found.folder),
            load_record(found.folder / _ABOUT, _About),
        )
        tables, files = dict(stored.tables), job.settings.sources.files
        undated = [] if about.as_of else ["The CRIF has no ValuationDate, so its results bear today's date."]
        results = Results(
            about.as_of or date.today(), "USD", tables.pop("xva"), PROFILES_SCHEMA.empty_table(),
            NPV_SCHEMA.empty_table(), (found.run,), (*stored.notices, *undated), None,
            page.assumptions(about.calibration, calculation_currency), tables=tables,
        )  # fmt: skip
        if job.out is not None:
            command = Command("simm", {"calculation_currency": calculation_currency, "calibration": about.calibration})
            settings = {"sources": {"files": files, "formats": job.settings.sources.formats}}
            read = {
                "settings": settings,
                "command": command,
                "inputs": stored.digests,
                "artifacts": {"simm": found.key},
            }
            write_outputs(results, job.out, read, page.answer(results), read=files.values())
        return replace(results, stages=(found.run, StageRun("report", "computed", perf_counter() - started)))

    return job.call(Call("report", work, [found]))
