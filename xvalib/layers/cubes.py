"""Each layer's values on the outer paths, by its method, and the fit that stands for it elsewhere.

A nested layer branches on its first `outer_paths`. It is fitted to those values, and the fit serves the other paths.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from xvalib.layers.cva.reserves import LABEL, fit_reserves
from xvalib.layers.engine import Engine
from xvalib.layers.machine import Progress
from xvalib.layers.margin.regression import MarginFits, fit_margins
from xvalib.layers.mtm.regression import MtmFits, fit_to_cash_flows, fit_to_values
from xvalib.layers.outer import Quantity, exercise_quantities
from xvalib.layers.set_regression import SetFits

Bars = Callable[[str], Progress]  # a bar for each part of the work


def write_mtm(engine: Engine, folder: Path, bars: Bars) -> MtmFits | None:
    def write(engine: Engine, paths: slice, progress: Progress) -> None:
        tree = engine.tree()
        quantities = exercise_quantities(tree)
        for group in tree.groups:
            # The ends of margin periods are stored only for a fit to be made on them.
            dates = tree.timeline.valuation_dates(group.lag, group.has_im and settings.branches)
            quantities.append(Quantity.of(group, "value", dates, tree.mtm.value))
            if group.has_unpaid:
                quantities.append(Quantity.of(group, "unpaid", tree.timeline.stops, tree.formula.unpaid))
        engine.outer(tree).store(folder, quantities, paths, progress)

    settings, fits, branched = engine.layers.mtm, None, 0
    if settings.branches:
        branched = settings.outer_paths or 0
        write(engine.branching("mtm"), slice(0, branched), bars("nested"))
        fits = fit_to_values(engine.with_cubes(folder).outer().first(branched), bars("fit"))
    elif settings.method == "regression":
        with engine.training_paths(settings.outer_paths or 0, bars("training paths")) as training:
            fits = fit_to_cash_flows(training, bars("fit"))
    write(engine.with_fits(mtm=fits), slice(branched, engine.paths), bars(""))
    return fits


def write_im(engine: Engine, folder: Path, bars: Bars) -> MarginFits | None:
    def write(engine: Engine, paths: slice, progress: Progress) -> None:
        tree, quantities = engine.tree(), []
        for group in tree.groups:
            dates = tree.timeline.stops_and_lags(group.lag)
            if group.has_vm:
                quantities.append(Quantity.of(group, "vm", dates, tree.vm.balance))
            if group.has_im:
                quantities.append(Quantity.of(group, "im", dates, tree.im.margins, (":posted", ":received")))
        engine.outer(tree).store(folder, quantities, paths, progress)

    settings, fits, branched = engine.layers.im, None, 0
    if settings.branches:
        branched = settings.outer_paths or 0
        write(engine.branching("im"), slice(0, branched), bars("nested"))
        fits = fit_margins(engine.with_cubes(folder).outer().first(branched), False, bars("fit"))
    elif settings.method == "regression":
        with engine.flat().training_paths(settings.outer_paths or 0, bars("training paths")) as training:
            fits = fit_margins(training, True, bars("fit"))
    write(engine.with_fits(im=fits), slice(branched, engine.paths), bars(""))
    return fits


def write_reserves(engine: Engine, folder: Path, bars: Bars) -> SetFits:
    """A regression needs no cube: it is cheaper to evaluate than to read."""
    spread, branched = engine.bank.im_funding_spread, engine.layers.cva.outer_paths or 0
    if not engine.layers.cva.branches:
        return fit_reserves(engine.outer(), spread, None, bars("reserves"))

    def write(engine: Engine, paths: slice, progress: Progress) -> None:
        tree = engine.tree()
        layer, quantities = engine.clients(tree).cva, []
        for group in tree.groups:
            sides = (":cva", ":mva")[: 2 if group.has_im and spread else 1]
            quantities.append(Quantity.of(group, LABEL, tree.timeline.stops, partial(layer.parts, refit=None), sides))
        engine.outer(tree).store(folder, quantities, paths, progress)

    nested = engine.branching("cva")
    write(nested, slice(0, branched), bars("nested"))
    outer = nested.with_cubes(folder).outer().first(branched)
    fits = fit_reserves(outer, spread, nested.nested_reserves(outer.tree), bars("fit"))
    write(engine.with_fits(cva=fits), slice(branched, engine.paths), bars("reserves"))
    return fits
