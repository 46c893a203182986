"""`flows.Portfolio`: a book with its market and its settings, and a method for each command."""

import os
from collections.abc import Iterable, Mapping
from datetime import date
from inspect import signature
from typing import TYPE_CHECKING, Any, Literal, Never, Self, Unpack

from flows.api import as_overrides, launch
from flows.arguments import (
    Names,
    Options,
    Overrides,
    RunOptions,
    Section,
    Table,
    as_counts,
    as_names,
    as_rows,
    common_fields,
    refuse_keywords,
    risk_choices,
    with_metrics,
)
from flows.request import Launchable
from flows.results import Results, public
from flows.shifts import Scenarios, scenario_table
from flows.xva import RunRequest
from xvalib import results as engine
from xvalib.errors import Diagnostics, InputError, Problem
from xvalib.inputs.run_file.keys import NO_RUN_FILE, HeldRun, RunKeys
from xvalib.inputs.run_file.reader import settings_of
from xvalib.inputs.text.edits import next_number
from xvalib.inputs.text.frames import source_of
from xvalib.metrics import METRICS
from xvalib.report.glance import Glance, portfolio_glance
from xvalib.settings import OPTIONAL_TABLES, REQUIRED_TABLES, ChangeRequest, Settings

if TYPE_CHECKING:
    from flows.check import Checked
    from flows.loaded import LoadedBook
    from flows.study import StudyResults
    from xvalib.report.verification import Verification

_TABLES = (*REQUIRED_TABLES, *OPTIONAL_TABLES, "cube", "scenario_data")


class Portfolio:
    """A book, its market and its settings: all that a run file says, with no file. It never changes.

    Each table of `[inputs]` is a keyword, and takes a path, a pandas or Polars frame, an Arrow table or a list of
    dicts. A frame is copied at once; a path is read each time that the portfolio runs. Each section of the run file is
    a keyword too, and takes a dict.

    The methods that compute share the keywords `metrics`, `overrides`, `out`, `strict`, `rerun` and `until`, which
    `run` describes, and use the same store as the `xva` command.

    Raises:
        InputError: for a bad keyword or setting. A bad table is reported by `check`, or by whatever runs first.
        TypeError: for a table of no known kind.
    """

    __slots__ = ("_run", "_settings")

    def __init__(
        self,
        *,
        as_of: date | str | None = None,  # required, like the next, but a misspelling should get its hint
        base_currency: str | None = None,
        metrics: Names | None = None,
        trades: Table | None = None,
        netting_sets: Table | None = None,
        curves: Table | None = None,
        credit: Table | None = None,
        model: Table | None = None,
        spots: Table | None = None,
        correlations: Table | None = None,
        fixings: Table | None = None,
        shocks: Table | None = None,
        volatilities: Table | None = None,
        indices: Table | None = None,
        dividends: Table | None = None,
        seasonality: Table | None = None,
        limits: Table | None = None,
        entities: Table | None = None,
        cva_hedges: Table | None = None,
        simm_calibration: str | os.PathLike[str] | None = None,
        scripts: Iterable[str | os.PathLike[str]] | None = None,
        cube: Table | None = None,
        scenario_data: str | os.PathLike[str] | None = None,
        inputs: Mapping[str, Table] | None = None,
        discounting: Section | None = None,
        bank: Section | None = None,
        simulation: Section | None = None,
        layers: Section | None = None,
        early_exercise: Section | None = None,
        calibration: Section | None = None,
        conventions: Section | None = None,
        formats: Section | None = None,
        checks: Section | None = None,
        outputs: Section | None = None,
        whatif: Section | None = None,
        compression: Section | None = None,
        clearing_house: Section | None = None,
        regulatory: Section | None = None,
        aggregate: Section | None = None,
        **unknown: Never,
    ) -> None:
        arguments = dict(locals())
        keywords = [name for name in signature(Portfolio).parameters if name != "unknown"]
        refuse_keywords(unknown, keywords)
        values = {name: arguments[name] for name in keywords if arguments[name] is not None}
        tables = dict(values.pop("inputs", {}))
        for name in filter(values.__contains__, _TABLES):
            if name in tables:
                raise InputError([Problem(NO_RUN_FILE, None, name, "is given twice: as a keyword, and in inputs")])
            tables[name] = values.pop(name)
        if files := values.pop("scripts", None) or tables.pop("scripts", None):
            listed = [files] if isinstance(files, str | os.PathLike) else files
            values["inputs.scripts"] = [os.path.abspath(os.path.expanduser(each)) for each in listed]
        values |= {f"inputs.{name}": source_of(name, table) for name, table in tables.items() if table is not None}
        self._hold(RunKeys(None, (), Diagnostics()).extended(values | with_metrics(metrics)))

    @classmethod
    def read(cls, run_file: str | os.PathLike[str], overrides: Overrides = ()) -> Self:
        """Return the portfolio of a run file, with some keys changed. An override of `[inputs]` may be a frame."""
        return cls._of(RunKeys.of(run_file, as_overrides(overrides)))

    @classmethod
    def _of(cls, keys: RunKeys) -> Self:
        portfolio = cls.__new__(cls)
        portfolio._hold(keys)
        return portfolio

    def _hold(self, keys: RunKeys) -> None:
        self._run = HeldRun(keys)
        self._settings = _settings(self._run)

    @property
    def as_of(self) -> date:
        return self._settings.sources.as_of

    @property
    def base_currency(self) -> str:
        return self._settings.sources.base_currency

    def add(self, trades: Table | None = None, *, netting_sets: Table | None = None) -> Self:
        """Return a portfolio with further trades and netting sets. A set of an existing name gets the new terms."""
        return self._edited({"trades": trades, "netting_sets": netting_sets})

    def remove(self, *ids: Names) -> Self:
        """Return a portfolio without these trades or packages. An id that the book lacks is an error when it runs."""
        rows = [{"id": name} for each in ids for name in as_names(each)]
        return self._edited({"removed": rows or None})

    def _edited(self, tables: Mapping[str, Table | None]) -> Self:
        keys = self._run.keys
        number, values = next_number(earlier := keys.edits()), {}
        for kind, table in tables.items():
            name = "the removed trades" if kind == "removed" else f"the added {kind.replace('_', ' ')}"
            if count := list(earlier.values()).count(kind):
                name += f" ({count + 1})"
            if table is not None:
                values[f"inputs.{kind}_{number}"] = source_of(name, table)
        return self._of(keys.extended(values))

    def check(self, *, metrics: Names | None = None, overrides: Overrides = (), strict: bool = False) -> "Checked":
        """Return what was understood, as `xva check` does, with no simulation. Raises InputError with every fault."""
        from flows.check import check

        changes = (*as_overrides(overrides), *with_metrics(metrics).items())
        return check(settings_of(RunKeys.of(self._run, changes)), strict)

    def run(self, **options: Unpack[Options]) -> Results:
        """Return the exposure and the adjustments, as `xva run` does.

        Args:
            metrics: in place of the portfolio's own.
            overrides: keys to change for this call: `{"simulation.paths": 50_000}`, nested, or a list of `KEY=VALUE`.
            out: a folder for the tables, the report and `as_read/`. Without it nothing is written outside the store.
            strict: whether a notice of input that was dropped or is missing is an error.
            rerun: a stage to recompute, with those after it, even if cached.
            until: the stage to stop after. No output folder is written unless it is "report".

        Raises:
            InputError: for bad input, with all that is wrong in its `problems`.
        """
        return _results(RunRequest(**self._fields(options)))

    def whatif(
        self,
        add: Table | None = None,
        *,
        remove: Names = (),
        against: Names = (),
        netting_sets: Table | None = None,
        novate: Names = (),
        to: str | None = None,
        **options: Unpack[Options],
    ) -> Results:
        """Return the changes that a deal makes to every metric, and its transfer price, as `xva whatif` does.

        Args:
            add: trades.
            remove: the ids of trades. With an added trade of the same id, that is an amendment.
            against: netting sets or counterparties. The added trades are priced with each, and ranked.
            netting_sets: new ones, or new terms for the book's.
            novate: the ids of trades to move.
            to: the netting set that takes them.
        """
        from flows.whatif import WhatIfRequest

        added, sets = as_rows("the added trades", add), as_rows("the added netting sets", netting_sets)
        target, *others = as_names(to) or (None,)
        if others:
            raise InputError([Problem("to", cause=f"takes one netting set, and has {len(others) + 1}")])
        change = ChangeRequest(added, as_names(remove), as_names(against), sets, as_names(novate), target)
        return _results(WhatIfRequest(**self._fields(options), change=change))

    def load(self, *, overrides: Overrides = (), strict: bool = False) -> "LoadedBook":
        """Return the book with its paths in memory, whose `quote` answers one what-if after another far sooner."""
        from flows.loaded import LoadedBook

        return LoadedBook(self._run, overrides=overrides, strict=strict)

    def stress(self, scenarios: Table | Scenarios | None = None, **options: Unpack[Options]) -> Results:
        """Return each adjustment under each scenario, in the table `stress`, as `xva stress` does.

        Args:
            scenarios: a table of them; or a dict of a `Shift`, or a list of shifts that apply together, by the name
                of each scenario. By default, the built-in ones.
        """
        from flows.stress import StressRequest

        fields = self._fields(options)
        return _results(StressRequest(**fields, scenarios=scenario_table(scenarios, RunRequest(**fields))))

    def explain(self, old: "Portfolio | str | os.PathLike[str]", **options: Unpack[Options]) -> Results:
        """Return a run's results, with its move since `old` by cause in the table `moves`, as `xva explain` does.

        Args:
            old: an earlier portfolio, a run file or a results folder. `overrides` and `metrics` apply to both runs.
        """
        from flows.explain import ExplainRequest

        if not isinstance(old, Portfolio | str | os.PathLike):
            cause = "give a portfolio, a run file or a results folder, such as the `out` of a run"
            raise TypeError(f"old: {cause}. This has the type {type(old).__name__}")
        earlier = old._run if isinstance(old, Portfolio) else os.fspath(old)
        return _results(ExplainRequest(earlier, self._run, **common_fields(options)))

    @staticmethod
    def verify(folder: str | os.PathLike[str], *, overrides: Overrides = (), strict: bool = False) -> "Verification":
        """Return whether a results folder matches its digests and a new run, as `verified`, like `xva verify`."""
        from flows.verify import VerifyRequest

        return launch(VerifyRequest(os.fspath(folder), as_overrides(overrides), strict))

    def sensitivities(
        self,
        risks: Names = (),
        *,
        metrics: Names | None = None,
        factors: Names = (),
        method: Literal["auto", "bump"] = "auto",
        buckets: Literal["auto", "all", "parallel"] = "auto",
        **options: Unpack[RunOptions],
    ) -> Results:
        """Return a run's results, with the tables `sensitivities` and `hedges`, as `xva risk` does.

        Args:
            risks: such as `ir_delta`. By default, those of the command.
            metrics: those to run and to differentiate. By default, the portfolio's.
            factors: only these curves, names or model factors.
            method: "bump" revalues even CVA and DVA in full.
            buckets: "auto" keeps to parallel bumps where each pillar's would take long.
        """
        choices = risk_choices(as_names(metrics), as_names(risks), as_names(factors), method, buckets)
        listed = [METRICS[name].part_of or name for name in choices.metrics] or None
        return _results(RunRequest(**self._fields({**options, "metrics": listed}), risk=choices))

    def tune(
        self, metric: str, target_error: float, *, time_budget: float | None = 600, **options: Unpack[RunOptions]
    ) -> "StudyResults":
        """Return the path counts that reach a target, as `xva tune` does. `summary["counts"]` serves as `overrides`.

        Args:
            metric: the figure to be accurate.
            target_error: the half-width of its 95 % interval, over its value.
            time_budget: the seconds after which the search stops; None for no limit.
        """
        from flows.tuning import TuningRequest

        request = TuningRequest(**self._fields(options), metric=metric, target=target_error, time_budget=time_budget)
        return request.prepare()()

    def compare(
        self,
        metric: str,
        *,
        layers: Names = (),
        methods: Names = (),
        outer_paths: Iterable[int] = (),
        inner_paths: Iterable[int] = (),
        time_budget: float | None = None,
        **options: Unpack[RunOptions],
    ) -> "StudyResults":
        """Return the error and the time of each layer's methods and counts, as `xva compare` does.

        An empty choice stands for the command's default. `time_budget` is in seconds.
        """
        from flows.comparison import ComparisonRequest
        from xvalib.studies.sweep import SweepChoices

        counts = as_counts("outer_paths", outer_paths), as_counts("inner_paths", inner_paths)
        choices = SweepChoices(as_names(layers), as_names(methods), *counts)
        request = ComparisonRequest(**self._fields(options), metric=metric, choices=choices, time_budget=time_budget)
        return launch(request, in_memory=True)

    def compress(self, netting_set: str, **options: Unpack[Options]) -> Results:
        """Return new trades at par that lower a netting set's cost, in the table `proposal`, as `xva compress` does."""
        from flows.compression import CompressionRequest

        return _results(CompressionRequest(**self._fields(options), netting_set=str(netting_set)))

    def aggregate(self, **options: Unpack[Options]) -> Results:
        """Return the figures of the portfolio's `cube`, from another system, as `xva aggregate` does."""
        from flows.aggregation import AggregationRequest

        return _results(AggregationRequest(**self._fields(options)))

    def _fields(self, options: Mapping[str, Any]) -> dict[str, Any]:
        return {"run_file": self._run, **common_fields(options)}

    def _glance(self) -> Glance:
        return portfolio_glance(self._settings)

    def __repr__(self) -> str:
        return self._glance().text()

    def _repr_html_(self) -> str:
        return self._glance().html()


def _settings(run: HeldRun) -> Settings:
    if "inputs.cube" not in run.keys:
        return settings_of(RunKeys.of(run))
    from xvalib.inputs.cube.settings import read_cube_settings

    return read_cube_settings(run)


def _results(request: Launchable[engine.Results]) -> Results:
    return public(launch(request, in_memory=True))
