"""A book that is loaded once, and then answers one quote after another."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import tasks
from flows.api import as_overrides
from flows.arguments import Names, Table, as_names, as_rows
from flows.results import Results, public
from flows.whatif import whatif
from flows.xva import RunRequest, simulate
from tasks.reading import load_snapshot
from tasks.runtime.stage import Stage, StageKind
from tasks.whatif import refuse_direct
from xvalib.errors import Diagnostics, InputError, Problem, not_one_of
from xvalib.inputs.tables.additions import read_additions
from xvalib.inputs.text.frames import holds_columns
from xvalib.inputs.text.unused import refuse_unused
from xvalib.settings import ChangeRequest, Rows, Settings
from xvalib.studies.whatif.change import Change
from xvalib.studies.whatif.quotes import QuickQuotes
from xvalib.studies.whatif.tables import PRICED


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
        self._strict = strict
        self._job = RunRequest(os.fspath(run_file), None, as_overrides(overrides), strict=strict).job()
        with self._job.running() as job, TemporaryDirectory(dir=job.store.root) as scratch:
            refuse_direct(job)
            self._inputs = inputs = tasks.inputs(job)
            with Stage(StageKind("whatif"), job, (inputs, *simulate(job, inputs))).engine(Path(scratch)) as engine:
                snapshot = load_snapshot(job, inputs)
                self._quick, self._indices = QuickQuotes(engine, snapshot), snapshot.market.indices

    def quote(
        self,
        add: Table = (),
        *,
        remove: Names = (),
        against: Names = (),
        netting_sets: Table = (),
        metrics: Names = "cva",
    ) -> Results:
        """Return the changes that `xva whatif` would report. The book stays as it was loaded.

        Args:
            add: trades: a dict for one row, a list of dicts, a frame, or the path of a table.
            remove: the ids of trades.
            against: netting sets or counterparties. The added trades are priced with each, and ranked.
            netting_sets: those that the book lacks.
            metrics: among the run file's. The CVA and DVA of swaps and FX forwards need no run of the tree.

        Raises:
            InputError: for bad input, or if the tree is needed and the book's files have changed.
        """
        asked = ChangeRequest(
            _rows("the added trades", add),
            as_names(remove),
            as_names(against),
            _rows("the added netting sets", netting_sets),
        )
        settings, diagnostics = self._with_metrics(as_names(metrics)), Diagnostics()
        change = Change(
            *read_additions(settings.sources, self._indices, asked, diagnostics),
            asked.remove,
            asked.against,
        )
        if self._strict and not diagnostics.problems:
            refuse_unused(diagnostics.notices)
        try:
            if (results := self._quick.quote(change, settings.metrics, diagnostics)) is not None:
                return public(results)
        except FloatingPointError as error:
            cause = f"{error}. Look for a rate or an amount that is far too large"
            raise InputError([Problem("add", cause=cause)]) from None
        job = replace(self._job, settings=settings)
        if tasks.inputs(job).key != self._inputs.key:
            raise job.refusal(None, "its tables have changed since the book was loaded. Load it again")
        return public(whatif(job, asked))

    def _with_metrics(self, metrics: tuple[str, ...]) -> Settings:
        settings = self._job.settings
        offered = [name for name in PRICED if name in settings.metrics]
        if unknown := [name for name in metrics or ("",) if name not in offered]:
            raise InputError(Problem("metrics", cause=not_one_of(name, offered)) for name in unknown)
        return replace(settings, metrics=tuple(name for name in offered if name in metrics), metrics_listed=True)


def _rows(name: str, given: Table) -> Rows:
    """Return a quote's table. Dicts stay as they are, which spares a quick quote their copy as Parquet."""
    rows = [given] if isinstance(given, Mapping) and not holds_columns(given) else given
    if isinstance(rows, list | tuple) and all(isinstance(row, Mapping) for row in rows):
        return tuple(map(dict, rows))
    return as_rows(name, given)
