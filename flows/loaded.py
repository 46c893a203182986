"""A book that is loaded once, and then answers one quote after another."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from flows.api import assignments
from flows.request import Request, make_job
from flows.whatif import STORED, run_stages, run_whatif
from tasks.inputs import folder_of
from tasks.job import Job
from tasks.stage import Stage
from tasks.whatif import refuse_direct
from xvalib.errors import InputError, Problem, blaming_overrides, not_one_of
from xvalib.results import Results
from xvalib.settings import Settings
from xvalib.studies.whatif.change import Change, Rows
from xvalib.studies.whatif.quotes import QuickQuotes
from xvalib.studies.whatif.tables import METRICS

Table = str | os.PathLike[str] | Mapping[str, object] | Iterable[Mapping[str, object]]
Names = str | Iterable[str]


class LoadedBook:
    """Holds a run's paths, computing those that the store lacks.

    Args:
        run_file: the path of the run file.
        overrides: keys of the run file to change, as for `flows.run`.

    Raises:
        InputError: for bad input.
    """

    def __init__(
        self, run_file: str | os.PathLike[str], *, overrides: Iterable[str] | Mapping[str, object] = ()
    ) -> None:
        self._job = job = make_job(Request(os.fspath(run_file), None, assignments(overrides)))
        with job.store.in_use(), blaming_overrides(job.settings.sources.run_name, job.settings.overridden):
            refuse_direct(job.settings)
            outcomes = run_stages(job, ("inputs", *STORED))
            with (
                TemporaryDirectory(dir=job.store.root) as scratch,
                Stage("whatif", job, outcomes).engine(Path(scratch)) as engine,
            ):
                self._quick = QuickQuotes(engine, job.settings.sources)
        self._tables = folder_of(outcomes, "inputs")

    def quote(
        self,
        add: Table = (),
        *,
        remove: Names = (),
        against: Names = (),
        netting_sets: Table = (),
        metrics: Names = "cva",
    ) -> Results:
        """Price a change, as `xva whatif` does. The book stays as it was loaded.

        Args:
            add: trades: a row, some rows, or the path of a table.
            remove: the ids of trades.
            against: netting sets or counterparties. The added trades are priced with each, and ranked.
            netting_sets: those that the book lacks.
            metrics: among the run file's. The CVA and DVA of swaps and FX forwards need no run of the tree.

        Raises:
            InputError: for bad input, or if the tree is needed and the book's files have changed.
        """
        change = Change(_rows(add), _names(remove), _names(against), _rows(netting_sets))
        settings = self._with_metrics(_names(metrics))
        try:
            if (results := self._quick.quote(change, settings.metrics)) is not None:
                return results
        except FloatingPointError as error:
            raise InputError(
                [Problem("add", cause=f"{error}. Look for a rate or an amount that is far too large")]
            ) from None
        job = replace(self._job, settings=settings)
        self._refuse_changed_tables(job)
        return run_whatif(job, change)

    def _with_metrics(self, metrics: tuple[str, ...]) -> Settings:
        settings = self._job.settings
        offered = [name for name in METRICS if name in settings.metrics]
        if unknown := [name for name in metrics or ("",) if name not in offered]:
            raise InputError(Problem("metrics", cause=not_one_of(name, offered)) for name in unknown)
        return replace(settings, metrics=tuple(name for name in offered if name in metrics), metrics_listed=True)

    def _refuse_changed_tables(self, job: Job) -> None:
        if folder_of(run_stages(job, ["inputs"]), "inputs") != self._tables:
            cause = "its tables have changed since the book was loaded. Load it again"
            raise InputError([Problem(job.settings.sources.run_name, cause=cause)])


def _names(given: Names) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(map(str, given))


def _rows(given: Table) -> Rows:
    if isinstance(given, str | os.PathLike):
        return str(Path(given).expanduser().absolute())
    rows = [given] if isinstance(given, Mapping) else list(given)
    if not all(isinstance(row, Mapping) for row in rows):
        raise TypeError("a table is a path, a dict for one row, or a list of dicts")
    return tuple(map(dict, rows))
