"""The second step of an evaluation: today's FVA, iterated with economic capital where that funds margin."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from xvalib.arrays import Bools, Floats
from xvalib.estimators.means import Batches, Estimates, mean_of
from xvalib.estimators.rows import BANK, ErrorRow, profile_rows, xva_rows
from xvalib.layers.capital.nodes import capital_at_nodes
from xvalib.layers.checks.layers import layer_errors
from xvalib.layers.checks.martingale import martingale_test
from xvalib.layers.checks.reserves import reserve_errors
from xvalib.layers.engine.engine import Engine, Fits
from xvalib.layers.engine.shards import write_cubes
from xvalib.layers.engine.work import PICARD_NODES
from xvalib.layers.evaluation.allocation import EULER, set_rows, with_reserves
from xvalib.layers.evaluation.cubes import ProgressOf
from xvalib.layers.fva.loss import reserve_profiles
from xvalib.layers.fva.reserve import NESTED_FVA_CUBE, FvaFits, FvaSolution, fit_expected_needs, solve_fva
from xvalib.layers.tree.outer import Quantity
from xvalib.layers.tree.set_regression import SetFits
from xvalib.metrics import RESERVES
from xvalib.settings import LayerSettings
from xvalib.simulation.block import Block
from xvalib.store.results import StageResults

_MOST_ITERATIONS = 8
_SETTLED = 0.25  # of FVA's standard error
_CAPITAL_TAIL = 0.2  # samples in the tail from each node
_UNSETTLED = "FVA and economic capital had not settled after their last iteration; the errors table shows each one."


def find_fva(
    engine: Engine, progress_of: ProgressOf, shares: bool = False
) -> tuple[Engine, FvaSolution, list[ErrorRow], bool]:
    """Return the engine with its new fits; the solution; its Picard iterations, and whether they settled."""
    if not (engine.bank.funding_spread and engine.analytic_tree.groups and engine.analytic_tree.timeline.last):
        tree, costs = engine.analytic_tree, np.zeros((2, engine.paths))
        by_set = np.zeros((len(tree.inputs.netting_sets), len(engine.outer().scheme.sizes)))
        borrows = np.zeros((len(tree.timeline.grid) - 1, engine.paths), dtype=bool)
        nothing = FvaSolution(FvaFits(SetFits({}, {}), {}, []), costs[0], costs[1], by_set, borrows)
        return replace(engine, fits=replace(engine.fits, fva=nothing.fits)), nothing, [], True
    expected_needs, rows = fit_expected_needs(engine.outer(), progress_of("expected funding need")), list[ErrorRow]()
    while True:
        clients, nested = engine.clients(engine.tree()), engine.layers.fva.branches
        with TemporaryDirectory(dir=engine.resources.scratch) as scratch:
            branched = engine.layers.fva.outer_paths or 0 if nested else 0
            if nested:
                write_cubes(engine, _nested_values, slice(0, branched), Path(scratch), progress_of("nested"))
            outer = engine.with_cubes(Path(scratch)).outer(clients.tree)
            progress = progress_of("backward equation")
            solution = solve_fva(outer, clients, engine.funding, expected_needs, branched, progress, shares)
        engine = replace(engine, fits=replace(engine.fits, fva=solution.fits))
        if not engine.bank.capital_funds_margin:
            return engine, solution, rows, True
        value, error = mean_of(solution.by_path)
        settled = bool(rows) and abs(value - (rows[-1].size or 0.0)) <= _SETTLED * error + 1e-9 * value
        rows.append(ErrorRow("fva", "iteration", measure=f"FVA after iteration {len(rows) + 1}", size=float(value)))
        if settled or len(rows) == _MOST_ITERATIONS:
            return engine, solution, rows, bool(settled)
        # The borrowing needs capital at every node, inner ones too, which only a fit can give.
        inner = max(round(_CAPITAL_TAIL / (1 - engine.bank.ec_confidence)), 2)
        settings = LayerSettings("regression", inner, min(PICARD_NODES, engine.paths))
        _, capital = capital_at_nodes(engine.flat(), settings, progress_of("capital"))
        engine = replace(engine, fits=replace(engine.fits, capital=capital))


def _nested_values(engine: Engine) -> list[Quantity]:
    clients = engine.clients(engine.tree())
    layer, closeouts = engine.branching("fva").nested_fva(clients), clients.tree.timeline.closeouts

    def values(block: Block, index: int) -> Floats:
        return layer.reserve(block, index, clients.balances(block, index))[None]

    return [Quantity(NESTED_FVA_CUBE, ["bank"], closeouts, values)]


def _grid_errors(gap: Estimates, errors_below: Sequence[ErrorRow]) -> list[ErrorRow]:
    """Return the grid's effects on FVA and on all the reserves. Those on the parts move together, so errors add."""
    own = ErrorRow.of_grid("fva", "fva", gap)
    parts = [own, *(row for row in errors_below if row.source == "grid" and row.metric in RESERVES)]
    total = np.sum([(row.size or 0.0, 2 * (row.std_error or 0.0)) for row in parts], axis=0)
    return [own, ErrorRow.of_grid("fva", "ca", Estimates(*total))]


class FvaOutcome(NamedTuple):
    results: StageResults
    fits: Fits
    by_set: dict[str, Batches]  # FVA and CA
    borrows: Bools  # [steps, paths]


def fva_results(
    engine: Engine, below: Floats, sets_below: dict[str, Batches], errors_below: Sequence[ErrorRow], checked: bool,
    progress_of: ProgressOf,
) -> FvaOutcome:  # fmt: skip
    """Return all that the `fva` stage finds. `below` is the bank's CVA + MVA by path, and `sets_below` the sets' own.

    If `checked`, fresh paths test every layer so far.
    """
    engine, solution, errors, settled = find_fva(engine, progress_of, shares=True)
    costs = solution.by_path
    flat = engine.flat().loss()
    scheme = engine.outer().scheme
    timeline = engine.analytic_tree.timeline
    totals, method = {"fva": costs, "ca": costs + below}, engine.layers.fva.method
    dates, profiles = list(map(timeline.date, timeline.profile)), reserve_profiles(engine.outer(flat.tree), flat)
    by_set = with_reserves(sets_below | {"fva": Batches(solution.by_set, scheme.sizes)})
    rows = [xva_rows([BANK], name, scheme.mean(each), method) for name, each in totals.items()]
    rows += [set_rows(engine.analytic_tree.inputs, name, by_set[name], scheme, EULER) for name in totals]
    tables = {
        "xva": pa.concat_tables(rows),
        "profiles": pa.concat_tables(profile_rows([BANK], name, dates, each) for name, each in profiles.items()),
    }
    errors, test = (
        [*errors, *([] if timeline.integration else _grid_errors(scheme.mean(solution.grid_gap), errors_below))],
        None,
    )
    if checked:
        progress = progress_of("martingale test")
        test = martingale_test(engine.loss(), engine.resources, engine.paths, flat if engine.inner else None, progress)
        errors += layer_errors(engine)
        fitted = reserve_errors(flat, engine.resources, float(costs.mean()), engine.paths)
        errors += [row for row in fitted if not engine.only_branches(row.layer)]
    fits = Fits(fva=engine.fits.fva, capital=engine.fits.capital)
    results = StageResults(tables, [] if settled else [_UNSETTLED], errors, test)
    return FvaOutcome(results, fits, {name: by_set[name] for name in totals}, solution.borrows)
