"""A book that is loaded once, and then answers one quote after another."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial

import tasks
from flows.api import as_overrides
from flows.arguments import Names, Table, as_names, as_rows
from flows.results import Results, public
from flows.whatif import whatif
from flows.xva import RunRequest, simulate
from tasks.reading import load_snapshot
from tasks.runtime.job import Job
from tasks.runtime.stage import Stage, StageKind
from tasks.whatif import base_case, refuse_direct
from xvalib import results
from xvalib.errors import Diagnostics, InputError, Problem, not_one_of
from xvalib.inputs.tables.additions import read_additions
from xvalib.inputs.text.frames import holds_columns
from xvalib.inputs.text.unused import refuse_unused
from xvalib.settings import ChangeRequest, Rows, Settings
from xvalib.snapshot.support import QUICK_QUOTES, supports
from xvalib.studies.whatif.cases import is_additive
from xvalib.studies.whatif.edit import Change
from xvalib.studies.whatif.quotes import QuickQuotes
from xvalib.studies.whatif.tables import PRICED
from xvalib.studies.whatif.transfer_price import price_parts


class LoadedBook:
    """A book whose paths are held in memory. Those that the store lacks are computed.

    Args:
        run_file: the path of the run file.
        overrides: keys of the run file to change, as for `flows.run`.
        strict: as for `flows.run`. It holds for the tables of each quote too.

    Raises:
        InputError: for bad input.
    """

    def __init__(
        self,
        run_file: str | os.PathLike[str],
        *,
        overrides: Iterable[str] | Mapping[str, object] = (),
        strict: bool = False,
    ) -> None:
        self._loaded = LoadedJob(
            RunRequest(os.fspath(run_file), None, as_overrides(overrides), strict=strict).job(), strict
        )

    def quote(
        self,
        add: Table = (),
        *,
        remove: Names = (),
        against: Names = (),
        netting_sets: Table = (),
        metrics: Names | None = None,
        novate: Names = (),
        to: str | None = None,
        break_even: bool | None = None,
    ) -> Results:
        """Return the changes that `xva whatif` would report. The book stays as it was loaded.

        Args:
            add: trades: a dict for one row, a list of dicts, a frame, or the path of a table.
            remove: the ids of trades. One that is also added is amended.
            against: netting sets or counterparties. The added trades are priced with each, and ranked.
            netting_sets: new ones, or new terms for the book's own.
            metrics: among the run file's. By default, those of its `[whatif] ftp`, or else CVA.
            novate: the ids of trades that move.
            to: the netting set that they move to.
            break_even: whether to solve for break-even rates, which prices the change once or twice more. By default,
                as the run file's `[whatif] break_even`.

        Raises:
            InputError: for bad input, or if the tree is needed and the book's files have changed.
        """
        trades, sets = _rows("the added trades", add), _rows("the added netting sets", netting_sets)
        asked = ChangeRequest(trades, as_names(remove), as_names(against), sets, as_names(novate), to and str(to))
        return public(self._loaded.quote(asked, None if metrics is None else as_names(metrics), break_even))


class LoadedJob:
    """A job's book in memory: it answers a change by the quick path where that serves, and else by `xva whatif`."""

    def __init__(self, job: Job, strict: bool = False) -> None:
        self._job, self._strict = job, strict
        with job.running() as job, job.store.temporary("load") as scratch:
            refuse_direct(job)
            self._inputs = inputs = tasks.inputs(job)
            cubes, snapshot = simulate(job, inputs), load_snapshot(job, inputs)
            stage, self._indices = Stage(StageKind("whatif"), job, (inputs, *cubes)), snapshot.market.indices
            self._header = stage.inputs.as_of, stage.inputs.market.base_currency
            with stage.engine(scratch) as engine:
                own_figures = partial(base_case, stage, cubes.margins, engine, ["cva"])
                is_quick = is_additive(engine) and supports(stage.inputs, QUICK_QUOTES)
                self._quick = QuickQuotes(engine, snapshot, own_figures) if is_quick else None

    def quote(
        self, asked: ChangeRequest, metrics: tuple[str, ...] | None = None, break_even: bool | None = None
    ) -> results.Results:
        """Return the changes in some of the job's metrics: by default, the parts of its transfer price, or CVA."""
        settings, diagnostics = self._with_metrics(metrics), Diagnostics()
        settings = settings if break_even is None else replace(settings, break_even=break_even)
        change = Change.of(asked, *read_additions(settings.sources, self._indices, asked, diagnostics))
        if self._strict and not diagnostics.problems:
            refuse_unused(diagnostics.notices)
        try:
            found = self._quick.quote(change, settings, diagnostics) if self._quick else None
        except FloatingPointError as error:
            cause = f"{error}. Look for a rate or an amount that is far too large"
            raise InputError([Problem("add", cause=cause)]) from None
        if found is not None:
            tables, notices = dict(sorted(found.tables.items())), tuple(dict.fromkeys(found.notices))
            xva, npv, profiles = tables.pop("xva"), tables.pop("npv"), results.PROFILES_SCHEMA.empty_table()
            return results.Results(*self._header, xva, profiles, npv, (), notices, None, tables=tables)
        job = replace(self._job, settings=settings)
        if tasks.inputs(job).key != self._inputs.key:
            raise job.refusal(None, "its tables have changed since the book was loaded. Load it again")
        return whatif(job, asked)

    def _with_metrics(self, metrics: tuple[str, ...] | None) -> Settings:
        settings = self._job.settings
        offered = [name for name in PRICED if name in settings.metrics]
        if metrics is None and settings.transfer_price:
            metrics = tuple(name for name in price_parts(settings, offered) if name in offered)
        metrics = ("cva",) if metrics is None else metrics
        if unknown := [name for name in metrics or ("",) if name not in offered]:
            raise InputError(Problem("metrics", cause=not_one_of(name, offered)) for name in unknown)
        return replace(settings, metrics=tuple(name for name in offered if name in metrics), metrics_listed=True)


def _rows(name: str, given: Table) -> Rows:
    """Return a quote's table. Dicts stay as they are, which spares a quick quote their copy as Parquet."""
    rows = [given] if isinstance(given, Mapping) and not holds_columns(given) else given
    if isinstance(rows, list | tuple) and all(isinstance(row, Mapping) for row in rows):
        return tuple(map(dict, rows))
    return as_rows(name, given)
