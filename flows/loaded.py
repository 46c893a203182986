"""A book that is loaded once, and then answers one quote after another."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import tasks
from flows.api import as_overrides
from flows.whatif import whatif
from flows.xva import RunRequest, simulate
from tasks.reading import load_snapshot
from tasks.runtime.stage import Stage, StageKind
from tasks.whatif import refuse_direct
from xvalib.errors import Diagnostics, InputError, Problem, not_one_of
from xvalib.inputs.tables.additions import read_additions
from xvalib.inputs.text.unused import refuse_unused
from xvalib.results import Results
from xvalib.settings import ChangeRequest, Rows, Settings
from xvalib.studies.whatif.change import Change
from xvalib.studies.whatif.quotes import QuickQuotes
from xvalib.studies.whatif.tables import PRICED

GivenTable = str | os.PathLike[str] | Mapping[str, object] | Iterable[Mapping[str, object]]
Names = str | Iterable[str]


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
        add: GivenTable = (),
        *,
        remove: Names = (),
        against: Names = (),
        netting_sets: GivenTable = (),
        metrics: Names = "cva",
    ) -> Results:
        """Return the changes that `xva whatif` would report. The book stays as it was loaded.

        Args:
            add: trades: a row, some rows, or the path of a table.
            remove: the ids of trades.
            against: netting sets or counterparties. The added trades are priced with each, and ranked.
            netting_sets: those that the book lacks.
            metrics: among the run file's. The CVA and DVA of swaps and FX forwards need no run of the tree.

        Raises:
            InputError: for bad input, or if the tree is needed and the book's files have changed.
        """
        asked = ChangeRequest(_rows(add), _names(remove), _names(against), _rows(netting_sets))
        settings, diagnostics = self._with_metrics(_names(metrics)), Diagnostics()
        change = Change(
            *read_additions(settings.sources, self._indices, asked, diagnostics),
            asked.remove,
            asked.against,
        )
        if self._strict and not diagnostics.problems:
            refuse_unused(diagnostics.notices)
        try:
            if (results := self._quick.quote(change, settings.metrics, diagnostics)) is not None:
                return results
        except FloatingPointError as error:
            cause = f"{error}. Look for a rate or an amount that is far too large"
            raise InputError([Problem("add", cause=cause)]) from None
        job = replace(self._job, settings=settings)
        if tasks.inputs(job).key != self._inputs.key:
            raise job.refusal(None, "its tables have changed since the book was loaded. Load it again")
        return whatif(job, asked)

    def _with_metrics(self, metrics: tuple[str, ...]) -> Settings:
        settings = self._job.settings
        offered = [name for name in PRICED if name in settings.metrics]
        if unknown := [name for name in metrics or ("",) if name not in offered]:
            raise InputError(Problem("metrics", cause=not_one_of(name, offered)) for name in unknown)
        return replace(settings, metrics=tuple(name for name in offered if name in metrics), metrics_listed=True)


def _names(given: Names) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(map(str, given))


def _rows(given: GivenTable) -> Rows:
    if isinstance(given, str | os.PathLike):
        return str(Path(given).expanduser().absolute())
    rows = [given] if isinstance(given, Mapping) else list(given)
    if not all(isinstance(row, Mapping) for row in rows):
        raise TypeError("a table is a path, a dict for one row, or a list of dicts")
    return tuple(map(dict, rows))
