"""The figures of a book that differs from a stored one in a few trades.

Values add up, so only the new trades are valued. Margins, today's adjustments and the fits of the reserves belong to a
netting set, so only the touched sets' are redone. FVA and capital belong to the bank.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.layers.cva.reserves import reserve_streams
from xvalib.layers.cva.today import Scopes, value_today
from xvalib.layers.cva.weights import FLOWS
from xvalib.layers.engine.engine import Engine, Fits
from xvalib.layers.evaluation.cubes import ProgressOf, time_weighted_quantities, write_im, write_mtm, write_reserves
from xvalib.layers.evaluation.figures import Batches, capital_figures, with_cubes
from xvalib.layers.evaluation.fva import find_fva
from xvalib.layers.evaluation.multilevel import add_levels
from xvalib.layers.tree.outer import exercise_quantities
from xvalib.layers.tree.regressors import regressor_layout
from xvalib.layers.tree.set_regression import SetFits, fit_streams
from xvalib.layers.tree.tree import Tree
from xvalib.pricing.time_weighted import PARTS
from xvalib.products.agreements import NettingSet
from xvalib.products.book import Book
from xvalib.simulation.groups import MporGroup
from xvalib.snapshot.inputs import Inputs
from xvalib.studies.whatif.splicing import Source, add_cube, add_cubes, spliced_fits

BANK_METRICS = ("fva", "ec", "kva")
PROFILES = ("epe", "ene", "pfe")


@dataclass(frozen=True)
class WhatIfCase:
    figures: dict[str, Batches]
    exposure: Floats  # [PROFILES, sets, grid dates]
    reserves: SetFits | None = None


def is_additive(engine: Engine) -> bool:
    """A value or a margin that is fitted, or nested, is not the sum of its trades'."""
    return engine.layers.mtm.method == engine.layers.im.method == "analytic"


def base_case(engine: Engine, metrics: Collection[str], progress_of: ProgressOf) -> WhatIfCase:
    """From an engine with the cubes of its scenarios, values and margins."""
    leg = _set_figures(engine, metrics, progress_of)
    if not set(BANK_METRICS) & set(metrics):
        return leg
    with TemporaryDirectory(dir=engine.resources.scratch) as scratch:
        reserves = write_reserves(engine, Path(scratch), progress_of)
        figures = _bank_figures(engine.with_cubes(Path(scratch)), reserves, metrics, progress_of)
    return WhatIfCase(leg.figures | figures, leg.exposure, reserves)


def changed_case(
    stored: Engine,
    known: WhatIfCase,
    inputs: Inputs,
    metrics: Collection[str],
    progress_of: ProgressOf,
    held: Book | None = None,
) -> WhatIfCase:
    """`known` is the stored book's. `inputs` have its scenario specification and netting sets.

    Today's actual margins are those of the `held` book, which is by default the stored one.
    """
    old = stored.analytic_tree.inputs
    inputs = replace(old, book=inputs.book, market=inputs.market)
    actual = replace(inputs, book=held or old.book)
    gained, lost = inputs.book.lacking_in(old.book), old.book.lacking_in(inputs.book)
    shrunk = np.unique(old.book.netting_set[lost])
    touched = np.union1d(inputs.book.netting_set[gained], shrunk)
    unheld = old.book.netting_set[old.book.lacking_in(actual.book)]
    if misscaled := [n for n in unheld if _has_actual_margin(old.netting_sets[n])]:
        stored, touched = replace(stored, analytic_tree=_scaled(stored, old, actual)), np.union1d(touched, misscaled)
    if not len(touched):
        return known
    if not is_additive(stored):
        with with_cubes(stored, inputs) as engine:
            return base_case(engine, metrics, progress_of)

    with TemporaryDirectory(dir=stored.resources.scratch) as scratch:
        own_sets = _scaled(stored, inputs.select_sets(touched), actual.select_sets(touched))
        part = _touched_sets(stored, own_sets, touched, shrunk, Path(scratch), progress_of)
        own, exposure, figures = _set_figures(part, metrics, progress_of), known.exposure.copy(), {}
        exposure[:, touched] = own.exposure
        for metric, (sums, sizes) in own.figures.items():
            figures[metric] = Batches(known.figures[metric].sums.copy(), sizes)
            figures[metric].sums[touched] = sums
        if known.reserves is not None:
            whole = _whole_bank(stored, inputs, part, touched, _folder(Path(scratch), "bank"), progress_of)
            _write_time_weighted(
                stored, whole, part, touched, time_weighted := _folder(Path(scratch), "lasting"), progress_of
            )
            whole, part = whole.with_cubes(time_weighted), part.with_cubes(time_weighted)
            if whole.layers.cva.branches or regressor_layout(stored.analytic_tree) != regressor_layout(
                whole.analytic_tree
            ):
                reserves = write_reserves(whole, folder := _folder(Path(scratch), "reserves"), progress_of)
                whole = whole.with_cubes(folder)
            else:
                reserves = _refitted(known.reserves, whole.analytic_tree, part, touched, progress_of)
            figures |= _bank_figures(whole, reserves, metrics, progress_of)
    return WhatIfCase(figures, exposure)


def _folder(parent: Path, name: str) -> Path:
    (folder := parent / name).mkdir()
    return folder


def _has_actual_margin(terms: NettingSet) -> bool:
    return terms.im_posted_today is not None or terms.im_received_today is not None


def _scaled(stored: Engine, inputs: Inputs, actual: Inputs) -> Tree:
    """With the scales of margin that fit `actual`, which has the same netting sets."""
    like = stored.analytic_tree
    if any(map(_has_actual_margin, actual.netting_sets)):
        like = Tree(actual, like.seed, like.backend, like.scheme, like.timeline)
    return like.with_inputs(inputs)


def _on_the_scenarios(stored: Engine, inputs: Inputs) -> Engine:
    return replace(
        stored, analytic_tree=stored.analytic_tree.with_inputs(inputs), fits=Fits(), folders=stored.folders[:1]
    )


def _group_like(group: MporGroup, tree: Tree) -> MporGroup:
    return next(each for each in tree.groups if each.mpor_days == group.mpor_days)


def _touched_sets(
    stored: Engine, tree: Tree, touched: Ints, shrunk: Ints, scratch: Path, progress_of: ProgressOf
) -> Engine:
    """An engine of those sets alone, with their cubes.

    A set that loses a trade is valued afresh: subtracting would leave rounding where there should be nothing.
    """
    inputs, book, kept = tree.inputs, tree.inputs.book, ~np.isin(touched, shrunk)
    unvalued = ~kept[book.netting_set] | book.lacking_in(stored.analytic_tree.inputs.select_sets(touched).book)
    fresh, values, margins = (_folder(scratch, name) for name in ("fresh", "mtm", "im"))
    write_mtm(_on_the_scenarios(stored, replace(inputs, book=book.only(unvalued))).flat(), fresh, progress_of)
    part = replace(stored, analytic_tree=tree, fits=Fits(), folders=stored.folders[:1])
    for group in part.analytic_tree.groups:
        rows, old = np.arange(len(group.sets)), _group_like(group, stored.analytic_tree).row_of[touched[group.members]]
        reused = kept[group.members]
        sources = Source([fresh], rows, rows), Source(stored.folders, old[reused], rows[reused])
        add_cubes(part.outer(), group, ("value", "unpaid"), sources, values)
    write_im(part.with_cubes(values), margins, progress_of)
    return part.with_cubes(values).with_cubes(margins)


def _whole_bank(
    stored: Engine, inputs: Inputs, part: Engine, touched: Ints, folder: Path, progress_of: ProgressOf
) -> Engine:
    """Its cubes hide the stored ones of the same names."""
    bare = _on_the_scenarios(stored, inputs)
    for own in part.analytic_tree.groups:
        group = _group_like(own, bare.analytic_tree)
        others = np.flatnonzero(~np.isin(group.members, touched))
        changed = Source(part.folders, np.arange(len(own.sets)), group.row_of[touched[own.members]])
        sources = Source(stored.folders, others, others), changed
        add_cubes(bare.outer(), group, ("value", "unpaid", "vm", "im"), sources, folder)
    exercisables = [
        [book.ids[exercisable.trade] for exercisable in book.exercisables]
        for book in (stored.analytic_tree.inputs.book, inputs.book)
    ]
    if exercisables[0] != exercisables[1]:
        bare.outer().store(
            folder, exercise_quantities(bare.analytic_tree), slice(0, bare.paths), progress_of("exercises")
        )
    return replace(bare, folders=(*stored.folders, folder))


def _write_time_weighted(
    stored: Engine, whole: Engine, part: Engine, touched: Ints, folder: Path, progress_of: ProgressOf
) -> None:
    """The whole bank's cube of those regressors, from the stored rows and those of the touched sets."""

    def rows(places: Ints) -> Ints:
        return (PARTS * places[:, None] + np.arange(PARTS)).ravel()

    old, new, own = (
        stored.analytic_tree.time_weighted.sets,
        whole.analytic_tree.time_weighted.sets,
        touched[part.analytic_tree.time_weighted.sets],
    )
    kept = np.flatnonzero(~np.isin(old, touched))
    with TemporaryDirectory(dir=stored.resources.scratch) as scratch:
        part.outer().store(
            Path(scratch), time_weighted_quantities(part.analytic_tree), slice(0, part.paths), progress_of("options")
        )
        sources = (
            Source(stored.folders, rows(kept), rows(new.searchsorted(old[kept]))),
            Source([Path(scratch)], rows(np.arange(len(own))), rows(new.searchsorted(own))),
        )
        for label, names, indices, _ in time_weighted_quantities(whole.analytic_tree):
            add_cube(whole.outer(), label, names, indices, sources, folder)


def _refitted(known: SetFits, tree: Tree, part: Engine, touched: Ints, progress_of: ProgressOf) -> SetFits:
    """The touched sets' cubes, regressed on the whole bank's regressors."""
    streams, rows = [], {}
    for own in part.analytic_tree.groups:
        members, row_of = touched[own.members], np.full(len(tree.inputs.netting_sets), -1)
        row_of[members] = np.arange(len(members))
        for stream in reserve_streams(tree, replace(own, members=members, row_of=row_of), part.bank.im_funding_spread):
            streams.append(stream)
            rows[stream.label] = _group_like(own, tree).row_of[members]
    return spliced_fits(known, fit_streams(part.outer(tree), streams, progress_of("reserves")), rows)


def _set_figures(engine: Engine, metrics: Collection[str], progress_of: ProgressOf) -> WhatIfCase:
    outer, sets = engine.outer(), engine.analytic_tree.inputs.netting_sets
    others: Sequence[str] = [name for name in list(FLOWS)[3:] if name in metrics]
    today = value_today(outer, Scopes(sets), engine.bank.im_funding_spread, True, progress_of("exposure"), others)
    if engine.layers.im.method == "multilevel":
        add_levels(engine, today.by_path, progress_of("margin levels"))
    scheme, backend = outer.scheme, outer.tree.backend
    figures = {name: Batches(scheme.batch_sums(each, backend), scheme.sizes) for name, each in today.by_path.items()}
    by_scope = np.array([[each.values for each in today.profiles[name]] for name in PROFILES]).transpose(0, 2, 1)
    return WhatIfCase(figures, by_scope[:, by_scope.shape[1] - len(sets) :].copy())


def _bank_figures(
    engine: Engine, reserves: SetFits, metrics: Collection[str], progress_of: ProgressOf
) -> dict[str, Batches]:
    engine, solution, _, _ = find_fva(replace(engine, fits=replace(engine.fits, cva=reserves)), progress_of)
    scheme = engine.outer().scheme
    return {"fva": Batches(scheme.batch_sums(solution.by_path[None]), scheme.sizes)} | capital_figures(engine, metrics)
