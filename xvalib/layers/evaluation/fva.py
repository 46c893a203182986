"""Today's FVA by the chosen method, iterated with economic capital where that funds variation margin."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from xvalib.estimators.means import mean_of
from xvalib.estimators.rows import ErrorRow
from xvalib.layers.capital.nodes import capital_at_nodes
from xvalib.layers.engine.engine import Engine
from xvalib.layers.engine.shards import write_cubes
from xvalib.layers.engine.work import PICARD_NODES
from xvalib.layers.fva.regression import NESTED, FvaFits, FvaSolution, fit_expected_needs, solve_fva
from xvalib.layers.tree.outer import Quantity
from xvalib.layers.tree.set_regression import SetFits
from xvalib.settings import LayerSettings
from xvalib.simulation.resources import Progress

_MOST_ITERATIONS = 8
_SETTLED = 0.25  # of FVA's standard error
_CAPITAL_TAIL = 0.2  # samples in the tail from each node


def find_fva(
    engine: Engine, progress_of: Callable[[str], Progress]
) -> tuple[Engine, FvaSolution, list[ErrorRow], bool]:
    """The engine with its new fits; the solution; its Picard iterations, and whether they settled."""
    if not (engine.bank.funding_spread and engine.analytic_tree.groups and engine.analytic_tree.timeline.last):
        nothing = FvaSolution(FvaFits(SetFits({}, {}), {}, []), np.zeros(engine.paths), np.zeros(engine.paths))
        return replace(engine, fits=replace(engine.fits, fva=nothing.fits)), nothing, [], True
    expected_needs, rows = fit_expected_needs(engine.outer(), progress_of("outlooks")), list[ErrorRow]()
    while True:
        clients, nested = engine.clients(engine.tree()), engine.layers.fva.branches
        with TemporaryDirectory(dir=engine.resources.scratch) as scratch:
            branched = engine.layers.fva.outer_paths or 0 if nested else 0
            if nested:
                write_cubes(engine, _nested_values, slice(0, branched), Path(scratch), progress_of("nested"))
            outer = engine.with_cubes(Path(scratch)).outer(clients.tree)
            solution = solve_fva(
                outer, clients, engine.funding, expected_needs, branched, progress_of("backward equation")
            )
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
    return [
        Quantity(
            NESTED,
            ["bank"],
            closeouts,
            lambda block, index: layer.reserve(block, index, clients.balances(block, index))[None],
        )
    ]
