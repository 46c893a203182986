"""The one evaluation of the layers, for any inputs on the random numbers of a run.

Its steps are those of the stages: the netting sets' figures, then their reserves and FVA, then capital.
"""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from xvalib.arrays import Floats
from xvalib.estimators.means import Batches
from xvalib.layers.capital.nodes import capital_at_nodes
from xvalib.layers.capital.today import scores_today
from xvalib.layers.engine.engine import Engine, Fits
from xvalib.layers.evaluation.allocation import with_reserves
from xvalib.layers.evaluation.capital import shared_capital
from xvalib.layers.evaluation.cubes import ProgressOf, write_im, write_mtm, write_reserves
from xvalib.layers.evaluation.cva import set_batches, value_sets
from xvalib.layers.evaluation.fva import find_fva
from xvalib.layers.tree.set_regression import SetFits
from xvalib.layers.tree.tree import Tree
from xvalib.metrics import reaches
from xvalib.simulation.resources import Progress
from xvalib.snapshot.inputs import Inputs

PROFILES = ("epe", "ene", "pfe")
WHOLE_KVA = "kva of the bank"  # in one row. The shares' sum has the same mean, but more noise in a difference


@dataclass(frozen=True)
class Evaluation:
    figures: dict[str, Batches]
    exposure: Floats  # [PROFILES, sets, grid dates]; with no dates unless it was asked for
    reserves: SetFits | None = None  # the fits of CVA and MVA at later nodes
    counterparty_pfe: Floats = field(default_factory=lambda: np.zeros((0, 0)))  # [names in order, dates of `exposure`]


def silent(label: str = "") -> Progress:
    return lambda done, total: None


@contextmanager
def with_cubes(base: Engine, inputs: Inputs) -> Iterator[Engine]:
    """Yield an engine with the cubes of these inputs. Those of `base` that still hold are reused.

    What the inputs share with those of `base` must be the same object, as after `replace`.
    """
    old = base.analytic_tree.inputs
    tree = base.analytic_tree if inputs is old else base.analytic_tree.with_inputs(inputs)
    same_values = inputs.market is old.market and inputs.book is old.book and inputs.netting_sets is old.netting_sets
    same_values &= inputs.credit is old.credit or not inputs.book.credit_names
    same_paths = inputs.dynamics is old.dynamics
    with with_tree(base, tree, same_paths=same_paths, same_values=same_values and same_paths) as engine:
        yield engine


@contextmanager
def with_tree(base: Engine, tree: Tree, *, same_paths: bool, same_values: bool) -> Iterator[Engine]:
    """Yield an engine on another tree, with the scenarios of `base` or its own, and likewise values and margins."""
    if same_paths and same_values:
        yield replace(base, analytic_tree=tree)
        return
    with TemporaryDirectory(dir=base.resources.scratch) as scratch:
        scenarios, values, margins = (Path(scratch, name) for name in ("scenarios", "mtm", "im"))
        for folder in (scenarios, values, margins):
            folder.mkdir()
        engine = replace(base, analytic_tree=tree, fits=Fits(), folders=base.folders[:1])
        if not same_paths:
            engine = replace(engine, folders=(scenarios,))
            engine.outer(tree).write_scenarios(scenarios, silent())
        if same_values:
            yield replace(engine, fits=base.fits, folders=(scenarios, *base.folders[1:]))
            return
        engine = replace(engine, fits=Fits(mtm=write_mtm(engine.flat(), values, silent))).with_cubes(values)
        yield replace(engine, fits=replace(engine.fits, im=write_im(engine, margins, silent))).with_cubes(margins)


def evaluate(
    engine: Engine, metrics: Collection[str], progress_of: ProgressOf = silent, *, profiles: bool = False,
    shares: bool = False, whole_kva: bool = False,
) -> Evaluation:  # fmt: skip
    """Return CVA, DVA, MVA and the other `metrics`, from an engine with its cubes of scenarios, values and margins.

    With `shares`, FVA, CA and KVA have a row for each netting set too; `whole_kva` then adds `WHOLE_KVA`.
    """
    sets = set_figures(engine, metrics, progress_of, profiles)
    sets.figures.update(regulatory_figures(engine, metrics, progress_of))
    if not reaches(metrics, "fva"):
        return sets
    with TemporaryDirectory(dir=engine.resources.scratch) as scratch:
        reserves = write_reserves(engine, Path(scratch), progress_of)
        engine = engine.with_cubes(Path(scratch))
        figures = sets.figures | bank_figures(engine, reserves, metrics, progress_of, shares, whole_kva)
    if "ca" in metrics and shares:
        figures = with_reserves(figures)
    elif "ca" in metrics:
        below = (figures["cva"].sums + figures["mva"].sums).sum(axis=0)
        figures["ca"] = Batches(figures["fva"].sums + below, figures["fva"].sizes)
    return replace(sets, figures=figures, reserves=reserves)


def set_figures(engine: Engine, metrics: Collection[str], progress_of: ProgressOf, profiles: bool) -> Evaluation:
    """Return the figures that belong to netting sets, with a row for each."""
    today, outer = value_sets(engine, metrics, profiles, progress_of)[0], engine.outer()
    figures, sets = set_batches(outer, today), len(outer.tree.inputs.netting_sets)
    if not profiles:
        return Evaluation(figures, np.zeros((len(PROFILES), sets, 0)))
    by_scope = np.array([[each.values for each in today.profiles[name]] for name in PROFILES]).transpose(0, 2, 1)
    first = by_scope.shape[1] - sets
    return Evaluation(figures, by_scope[:, first:].copy(), None, by_scope[PROFILES.index("pfe"), 1:first].copy())


def regulatory_figures(engine: Engine, metrics: Collection[str], progress_of: ProgressOf) -> dict[str, Batches]:
    """Return those of the `metrics` that are regulatory capital: EAD by netting set, and the others in one row."""
    if not reaches(metrics, "regulatory"):
        return {}
    from xvalib.layers.regulatory.capital import project

    found = project(engine, metrics, False, progress_of("regulatory capital")).figures
    return {name: each for name, each in found.items() if name in metrics}


def bank_figures(
    engine: Engine, reserves: SetFits, metrics: Collection[str], progress_of: ProgressOf, shares: bool = False,
    whole_kva: bool = False,
) -> dict[str, Batches]:  # fmt: skip
    """Return FVA, and EC and KVA if they are among the `metrics`: each in one row, but for the sets' `shares`."""
    engine, solution, _, _ = find_fva(replace(engine, fits=replace(engine.fits, cva=reserves)), progress_of, shares)
    scheme = engine.outer().scheme
    found = {"fva": Batches(solution.by_set if shares else scheme.batch_sums(solution.by_path[None]), scheme.sizes)}
    if "ec" in metrics:
        sums, sizes = scores_today(engine)
        found["ec"] = Batches(sums[None], sizes)
    if "kva" in metrics:
        nodes, _ = capital_at_nodes(engine, engine.layers.ec, silent(), shares=shares)
        # Two dates share an outer path only at the same place among their nodes.
        by_place = nodes.charges(engine.bank.hurdle_rate) @ (nodes.discounts * nodes.scores)
        pairs = np.arange(len(by_place)) // 2
        found["kva"] = Batches(np.bincount(pairs, by_place).astype(float)[None], np.bincount(pairs))
        if shares:
            found |= {WHOLE_KVA: found["kva"]} if whole_kva else {}
            found["kva"] = shared_capital(engine, nodes, silent()).kva_shares(engine.bank.hurdle_rate)
    return found


def revalue(base: Engine, inputs: Inputs, metrics: Collection[str], *, shares: bool = False) -> dict[str, Batches]:
    """Return the `metrics` of other inputs, on the random numbers of `base`; and with KVA's shares, `WHOLE_KVA`."""
    with with_cubes(base, inputs) as engine:
        figures = evaluate(engine, metrics, shares=shares, whole_kva=True).figures
    return {metric: figures[metric] for metric in (*metrics, *{WHOLE_KVA} & figures.keys())}
