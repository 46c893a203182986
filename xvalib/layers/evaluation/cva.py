"""The first step of an evaluation: each netting set's exposure, CVA, DVA and MVA today, and their tables."""

from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np
import pyarrow as pa

from xvalib.arrays import Floats
from xvalib.estimators.means import Batches, Estimates, mean_of
from xvalib.estimators.rows import BANK, ErrorRow, profile_rows, xva_rows
from xvalib.estimators.shares import completed
from xvalib.layers.allocation.outer import trade_sums
from xvalib.layers.checks.layers import figures
from xvalib.layers.cva.limit_measures import effective_epe, peak
from xvalib.layers.cva.scopes import Scopes, Summaries
from xvalib.layers.cva.today import Valuation, value_today
from xvalib.layers.engine.engine import Engine
from xvalib.layers.engine.levels import level_sizes
from xvalib.layers.evaluation.allocation import trade_rows
from xvalib.layers.evaluation.cubes import ProgressOf
from xvalib.layers.tree.outer import OuterPaths
from xvalib.layers.tree.tree import Tree
from xvalib.market.dates import add_months
from xvalib.metrics import METRICS, RISKY_VALUES
from xvalib.settings import Bank
from xvalib.simulation.resources import Progress
from xvalib.store.results import StageResults

_METHOD = "outer paths"


def value_sets(
    engine: Engine, metrics: Collection[str], profiles: bool, progress_of: ProgressOf, shares: bool = False
) -> tuple[Valuation, list[ErrorRow]]:
    """Return CVA, DVA, MVA and the other `metrics` of netting sets by path, and the errors of their methods."""
    outer = engine.outer()
    others = [name for name, each in METRICS.items() if name in metrics and each.per_netting_set and not each.default]
    scopes = Scopes(outer.tree.inputs.netting_sets)
    level = engine.pfe_confidence if profiles else None
    today = value_today(outer, scopes, engine.bank, level, progress_of("exposure"), others, shares)
    errors = [ErrorRow.of_grid("cva", metric, gap) for metric, gap in today.grid_gaps.items()]
    if engine.layers.im.method == "multilevel":
        finest = np.array(mean_of(-_add_levels(engine, today.by_path, progress_of("margin levels")))).tolist()
        errors += [ErrorRow("im", "nested", *bias) for bias in zip(today.by_path, *finest, strict=True)]
    return today, errors


def cva_results(
    engine: Engine, metrics: Collection[str], profiles: bool, shares: bool, progress_of: ProgressOf
) -> tuple[StageResults, Floats, dict[str, Batches]]:
    """Return the `cva` stage's tables, with any trades' `shares`; the bank's CVA + MVA by path; and the sets' sums."""
    (today, errors), outer = value_sets(engine, metrics, profiles, progress_of, shares), engine.outer()
    tree, tables = outer.tree, {}
    scopes = Scopes(tree.inputs.netting_sets)
    summaries = Summaries(outer, scopes)
    reserves = today.by_path["cva"].sum(axis=0) + today.by_path["mva"].sum(axis=0)

    def rows_of(metric: str, by_set: Floats, method: str) -> pa.Table:
        return xva_rows(scopes.keys, metric, summaries.mean(by_set), method)

    rows = [rows_of(metric, by_set, _METHOD) for metric, by_set in today.by_path.items()]
    by_set = set_batches(outer, today)
    if shares:
        own = trade_sums(engine, ["cva"], progress_of("trade shares"))[:, 0] if today.shares is None else today.shares
        by_trade = Batches(completed(own, by_set["cva"].sums, tree.inputs.book.netting_set), outer.scheme.sizes)
        rows.append(trade_rows(tree.inputs, "cva", by_trade, outer.scheme))
    if profiles:
        dates = [tree.timeline.date(index) for index in tree.timeline.profile]
        found = {name: Estimates(*np.moveaxis(np.array(by_date), 0, -1)) for name, by_date in today.profiles.items()}
        tables["profiles"] = pa.concat_tables(profile_rows(scopes.keys, name, dates, found[name]) for name in found)
        rows += _limit_rows(tree, scopes, found, engine.pfe_confidence)
    parts = [StageResults({"xva": pa.concat_tables(rows), **tables}, errors=errors), _exercise_results(engine, metrics)]
    if "reduced_cva" in metrics or "reduced_fva" in metrics:
        parts += _reduced_results(engine, metrics, today.by_path["cva"], rows_of, progress_of)
    return StageResults.joined(parts), tree.backend.get(reserves), by_set


def set_batches(outer: OuterPaths, today: Valuation) -> dict[str, Batches]:
    """Return each metric's sums over the batches of paths, with a row for each netting set."""
    scheme, backend = outer.scheme, outer.tree.backend
    return {name: Batches(scheme.batch_sums(each, backend), scheme.sizes) for name, each in today.by_path.items()}


def _limit_rows(tree: Tree, scopes: Scopes, profiles: dict[str, Estimates], level: float) -> list[pa.Table]:
    """Return the rows of peak PFE and of EEPE, from profiles of shape `[scopes, dates]`."""
    timeline, lives = tree.timeline, tree.analytic.last_payments[:, 0].tolist()
    year = (add_months(timeline.as_of, 12) - timeline.as_of).days
    horizons = np.array([min(max((lives[n] for n in sets), default=0), year) for sets in scopes.members])
    eepe = effective_epe(profiles["ee"], timeline.days[timeline.profile], horizons)
    return [
        xva_rows(scopes.keys, "peak_pfe", peak(profiles["pfe"]), f"highest {level * 100:g} % quantile"),
        xva_rows(scopes.keys, "eepe", eepe, "running maximum of ee"),
    ]


def _exercise_results(engine: Engine, metrics: Collection[str]) -> StageResults:
    """Return each option with early exercise on its own: its values, and where it is exercised."""
    if (pricer := (tree := engine.analytic_tree).exercisables) is None:
        return StageResults()
    from xvalib.pricing.exercise.risky import exercise_tables

    risky = [metric for metric in RISKY_VALUES if metric in metrics]
    found = exercise_tables(tree.inputs, pricer.surfaces, risky, engine.bank.funding_spread, engine.resources)
    return StageResults({"xva": found.xva, "exercise": found.exercise, "boundaries": found.boundaries}, found.notices)


def _reduced_results(
    engine: Engine, metrics: Collection[str], cva: Floats, rows_of: Callable[[str, Floats, str], pa.Table],
    progress_of: ProgressOf,
) -> list[StageResults]:  # fmt: skip
    """Return the rows of the reduced equation. In `cva`, the rows of counterparties with a CDS are overwritten."""
    from xvalib.layers.cva.reduced import ReducedPaths, solve_reduced

    outer, inputs, method, rows = engine.outer(), engine.analytic_tree.inputs, "reduced equation", []
    funding = (engine.bank.funding_spread, engine.layers.fva.spectrum) if "reduced_fva" in metrics else None
    for name in sorted({inputs.netting_sets[inputs.book.netting_set[n.trade]].counterparty for n in inputs.book.cds}):
        paths = ReducedPaths(outer, name)
        cva[outer.tree.backend.put(paths.sets)], fva = solve_reduced(outer, paths, funding, progress_of(method))
        if fva is not None:
            rows.append(xva_rows([BANK], "reduced_fva", outer.scheme.mean(fva, outer.tree.backend), method))
    return [StageResults({"xva": each}) for each in (rows_of("reduced_cva", cva, method), *rows)]


def _add_levels(engine: Engine, by_path: dict[str, Floats], progress: Progress) -> Floats:
    """Correct each metric's `[sets, paths]` from few inner paths of margin to many, on ever fewer outer paths.

    The margin from twice the inner paths, against the mean of the figures from each half of them, differs so little
    that few outer paths measure it (Giles, 2008). Return the last level's corrections, `[metrics, paths]`.
    """
    settings = engine.layers.im
    sizes = level_sizes(settings.outer_paths or 0)[1:]
    for level, size in enumerate(sizes, 1):
        inner = (settings.inner_paths or 0) << level
        versions = [
            replace(engine.branching("im", part).outer(), hidden="im").first(size)
            for part in (range(inner), range(inner // 2), range(inner // 2, inner))
        ]
        whole, first, second = (_figures(outer, engine.bank, list(by_path)) for outer in versions)
        correction = whole - (first + second) / 2
        for metric, change in zip(by_path, correction, strict=True):
            by_path[metric][:, :size] += engine.resources.backend.put(change * (engine.paths / size))
        progress(level, len(sizes))
    return correction.sum(axis=1)


def _figures(outer: OuterPaths, bank: Bank, metrics: list[str]) -> Floats:
    def work(span: slice) -> Floats:
        return figures(outer.tree, outer.block(span, 0, outer.tree.timeline.last), bank, None, metrics)[0]

    spans = outer.spans(outer.tree.scenarios.rows + outer.tree.working_rows)
    return np.concatenate(list(outer.resources.map(work, spans)), axis=-1)
