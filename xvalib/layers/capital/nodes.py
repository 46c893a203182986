"""Economic capital on the grid dates after today: the expected shortfall of the next year's trading loss."""

from collections.abc import Callable

import numpy as np

from xvalib.arrays import Floats
from xvalib.estimators.regression import Fit, fit_row
from xvalib.kernels.backend import Backend
from xvalib.layers.capital.kva import Capital, CapitalNodes
from xvalib.layers.capital.methods import BATCHES, PooledCapital, nested_dates
from xvalib.layers.capital.today import capital_today
from xvalib.layers.engine.engine import Engine
from xvalib.layers.fva.clients import capital_from
from xvalib.layers.fva.loss import along_the_grid
from xvalib.settings import LayerSettings
from xvalib.simulation.block import Block
from xvalib.simulation.resources import Progress

_HOST = Backend()
_CHARTED = 2000  # outer paths for the chart of KVA over time


def capital_at_nodes(
    engine: Engine, settings: LayerSettings, progress: Progress, shares: bool = False
) -> tuple[CapitalNodes, dict[int, Fit]]:
    """Return economic capital at sampled nodes, and for each date its fit on the clients' risk profile."""
    timeline, nodes = engine.analytic_tree.timeline, settings.outer_paths or 0
    dates = timeline.grid[1:-1].tolist()
    # Each date takes the next outer paths: the dates' errors are then nearly independent, and average out in KVA.
    first_paths = np.arange(len(dates)) % (engine.paths // nodes) * nodes
    firsts = dict(zip(dates, first_paths.tolist(), strict=True))
    if settings.branches:
        by_date = nested_dates(engine, settings, shares, firsts, progress)
    else:
        by_date = PooledCapital(engine, settings, shares).dates(firsts, progress)
    found, exceedances, fits = [], [], {}
    parts = np.zeros((len(dates), len(engine.analytic_tree.inputs.credit.counterparties), min(BATCHES, nodes)))
    for index, date, sums in zip(dates, by_date, parts, strict=True):
        sums += date.parts
        trading = date.profiles[0] > 0
        shared, own = date.profiles[:-1, trading], date.profiles[-1, trading]
        target = (date.scores if date.levels is None else date.levels)[trading]
        fits[index] = Fit.of([fit_row(shared, np.arange(len(shared)), own, target, _HOST)], 0.0)
        levels = fits[index].predict(date.profiles[:-1], date.profiles[-1:], _HOST)[0] * trading
        found.append([date.scores, levels if date.levels is None else date.levels, date.errors, date.discounts])
        exceedances.append(date.exceedances)
    scores, levels, errors, discounts = np.reshape(found, (len(dates), 4, nodes)).transpose(1, 0, 2).copy()
    days, exceeded = timeline.days[timeline.grid], float(np.mean(exceedances or [1.0]))
    inner = settings.inner_paths or 0
    return CapitalNodes(inner, days, first_paths, scores, levels, errors, discounts, exceeded, parts), fits


def sample_capital(engine: Engine, progress_of: Callable[[str], Progress]) -> Capital:
    """Return all that the capital stage simulates, which is the same for any hurdle rate."""
    flat = engine.flat().loss()
    today = capital_today(engine, progress_of("today"))
    later, fits = capital_at_nodes(engine, engine.layers.ec, progress_of("later dates"), shares=True)
    tree = flat.tree

    def values(index: int, block: Block) -> list[Floats]:
        profile = flat.clients.risk_profile(block, index)
        capital = capital_from(tree.backend.put(fits[index]), profile, tree) if index in fits else 0 * profile[0]
        return [tree.scenarios.discount(block, index), capital, *profile]

    charted = engine.outer(tree).first(min(engine.paths, _CHARTED))
    return Capital(today, later, np.array(list(along_the_grid(charted, 6, values))))
