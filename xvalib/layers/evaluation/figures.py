"""The tree for other inputs, on the random numbers of a run. Stages that a change leaves alone are reused."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.estimators.means import Estimates, mean_of_batches
from xvalib.layers.capital.kva import charges
from xvalib.layers.capital.nodes import capital_at_nodes
from xvalib.layers.capital.today import scores_today
from xvalib.layers.cva.today import Scopes, value_today
from xvalib.layers.cva.weights import FLOWS
from xvalib.layers.engine.engine import Engine, Fits
from xvalib.layers.evaluation.cubes import write_im, write_mtm, write_reserves
from xvalib.layers.evaluation.fva import find_fva
from xvalib.layers.evaluation.multilevel import add_levels
from xvalib.simulation.resources import Progress
from xvalib.snapshot.inputs import Inputs


class Batches(NamedTuple):
    """A figure as sums over independent batches. Those of two runs on the same random numbers can be subtracted."""

    sums: Floats  # [rows, batches]: a row for each netting set, or one for the bank
    sizes: Ints

    def estimates(self) -> Estimates:
        return mean_of_batches(self.sums, self.sizes)


def unwatched(label: str = "") -> Progress:
    return lambda done, total: None


@contextmanager
def with_cubes(base: Engine, inputs: Inputs) -> Iterator[Engine]:
    """`base` has the cubes of its scenarios, values and margins. What the inputs share with its own is one object."""
    old = base.analytic_tree.inputs
    tree = base.analytic_tree if inputs is old else base.analytic_tree.with_inputs(inputs)
    same_values = inputs.market is old.market and inputs.book is old.book and inputs.netting_sets is old.netting_sets
    same_values &= inputs.credit is old.credit or not inputs.book.cds
    if same_values and inputs.dynamics is old.dynamics:
        yield replace(base, analytic_tree=tree)
        return
    with TemporaryDirectory(dir=base.resources.scratch) as scratch:
        scenarios, values, margins = (Path(scratch, name) for name in ("scenarios", "mtm", "im"))
        for folder in (scenarios, values, margins):
            folder.mkdir()
        engine = replace(base, analytic_tree=tree, fits=Fits(), folders=base.folders[:1])
        if inputs.dynamics is not old.dynamics:
            engine = replace(engine, folders=(scenarios,))
            engine.outer(tree).write_scenarios(scenarios, unwatched())
        engine = replace(engine, fits=Fits(mtm=write_mtm(engine.flat(), values, unwatched))).with_cubes(values)
        yield replace(engine, fits=replace(engine.fits, im=write_im(engine, margins, unwatched))).with_cubes(margins)


def figures_of(engine: Engine, metrics: Collection[str]) -> dict[str, Batches]:
    """From an engine with its cubes. Any of FLOWS, fva, ca, ec and kva."""
    outer, found = engine.outer(), {}
    scheme, others = outer.scheme, [name for name in list(FLOWS)[3:] if name in metrics]
    scopes, spread = Scopes(outer.tree.inputs.netting_sets), engine.bank.im_funding_spread
    by_path = value_today(outer, scopes, spread, False, unwatched(), others).by_path
    if engine.layers.im.method == "multilevel":
        add_levels(engine, by_path, unwatched())
    for metric, by_set in by_path.items():
        found[metric] = Batches(scheme.batch_sums(by_set, outer.tree.backend), scheme.sizes)
    if {"fva", "ca", "ec", "kva"} & set(metrics):
        with TemporaryDirectory(dir=engine.resources.scratch) as scratch:
            fits = replace(engine.fits, cva=write_reserves(engine, Path(scratch), unwatched))
            engine, solution, _, _ = find_fva(replace(engine, fits=fits).with_cubes(Path(scratch)), unwatched)
            found["fva"] = Batches(fva := scheme.batch_sums(solution.by_path[None]), scheme.sizes)
            found["ca"] = Batches(fva + (found["cva"].sums + found["mva"].sums).sum(axis=0), scheme.sizes)
            found |= capital_figures(engine, metrics)
    return {metric: found[metric] for metric in metrics}


def capital_figures(engine: Engine, metrics: Collection[str]) -> dict[str, Batches]:
    found, bank = {}, engine.bank
    if "ec" in metrics:
        sums, sizes = scores_today(engine)
        found["ec"] = Batches(sums[None], sizes)
    if "kva" in metrics:
        nodes, _ = capital_at_nodes(engine, engine.layers.ec, unwatched())
        # Two dates share an outer path only at the same place among their nodes.
        by_place = charges(nodes.days, bank.hurdle_rate)[1:-1] @ (nodes.discounts * nodes.scores)
        pairs = np.arange(len(by_place)) // 2
        found["kva"] = Batches(np.bincount(pairs, by_place).astype(float)[None], np.bincount(pairs))
    return found


def revalue(base: Engine, inputs: Inputs, metrics: Collection[str]) -> dict[str, Batches]:
    with with_cubes(base, inputs) as engine:
        return figures_of(engine, metrics)
