"""`xva simm`: initial margin from a CRIF. It needs no run file."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from functools import partial
from pathlib import Path
from typing import ClassVar

from flows.request import folder_problems, other_results, output_problems, store_limit, table_files
from tasks import simm as stages
from tasks.runtime.job import Job, Runner, RunProgress, in_process, no_progress
from xvalib.errors import Diagnostics, InputError, Problem
from xvalib.inputs.run_file.document import override_texts
from xvalib.inputs.run_file.keys import Override, RunKeys
from xvalib.inputs.run_file.sections import read_format
from xvalib.inputs.text.cells import parse_currency, parse_date
from xvalib.report.manifest import OUTPUT_FILES, RUN_RECORD
from xvalib.report.ownership import obstacles
from xvalib.results import Results
from xvalib.settings import Format, Settings, Sources
from xvalib.store.artifacts import Store, default_root
from xvalib.store.held import HeldTable

_KEYS = [f"formats.{table}{key}" for table in ("", "crif.") for key in ("decimal_mark", "date_order", "encoding")]


def simm(job: Job, *, as_of: date | None, calculation_currency: str, strict: bool) -> Results:
    """Return the margins of the job's CRIF: the table `xva`, with `simm` and `simm_totals` beside it."""
    with job.running() as job:
        found = stages.margins(job, as_of=as_of, calculation_currency=calculation_currency, strict=strict)
        return stages.report(job, found, calculation_currency=calculation_currency)


def _absolute(path: str) -> str:
    return path if isinstance(path, HeldTable) or not path else os.path.abspath(os.path.expanduser(path))


@dataclass(frozen=True)
class SimmRequest:
    FORM: ClassVar[str] = "simm"

    crif: str  # or a `HeldTable`
    calibration: str
    out: str | None = None
    calculation_currency: str = "USD"
    as_of: str | None = None  # None: the CRIF's
    overrides: tuple[Override, ...] = ()  # of the keys under `formats`
    strict: bool = False

    @property
    def output_folder(self) -> Path | None:
        return None if self.out is None else Path(self.out).expanduser().absolute()

    def parameters(self) -> dict[str, object]:
        paths = {"crif": _absolute(self.crif), "calibration": _absolute(self.calibration)}
        options = {"calculation_currency": self.calculation_currency, "as_of": self.as_of and parse_date(self.as_of)}
        shared = {"overrides": list(override_texts(self.overrides)), "strict": self.strict}
        return {**paths, "out": self.output_folder and str(self.output_folder), **options, **shared}

    def prepare(self, progress: RunProgress = no_progress, runner: Runner = in_process) -> Callable[[], Results]:
        store, diagnostics = Store(default_root()), Diagnostics()
        keys = RunKeys(None, self.overrides, diagnostics)
        keys.refuse_unknown(_KEYS, ())
        form = read_format(keys, "formats.crif", read_format(keys, "formats", Format()))
        files = {"crif": _absolute(self.crif), "simm_calibration": _absolute(self.calibration)}
        problems = [*diagnostics.problems, *folder_problems("XVA_HOME", store.root), *self._output_problems(files)]
        for option, file in zip(("CRIF", "--calibration"), files.values(), strict=True):
            problems += [Problem(option, cause="the file's name is empty")] * (not file)
        currency, as_of = "", None
        try:
            currency = parse_currency(self.calculation_currency)
        except ValueError as error:
            problems.append(Problem("--calculation-currency", cause=str(error)))
        try:
            as_of = None if self.as_of is None else parse_date(self.as_of)
        except ValueError as error:
            problems.append(Problem("--as-of", cause=str(error)))
        if problems:
            raise InputError(problems)
        store.limit = store_limit()
        sources = Sources(as_of or date.today(), "USD", files, {}, None, None, formats={"crif": form})
        job = Job(Settings("", sources, ()), store, self.output_folder, progress=progress, runner=runner)
        return partial(simm, job, as_of=as_of, calculation_currency=currency, strict=self.strict)

    def _output_problems(self, files: dict[str, str]) -> list[Problem]:
        if (out := self.output_folder) is None:
            return []
        if problems := output_problems(self.out or "") or other_results(out, "simm_totals.parquet"):
            return problems
        names = *OUTPUT_FILES, *table_files("simm", "simm_totals")
        return list(obstacles(out, RUN_RECORD, names, files.values()).values())
