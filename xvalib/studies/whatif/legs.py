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
from xvalib.layers.evaluation.cubes import Bars, lasting_quantities, write_im, write_mtm, write_reserves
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
from xvalib.simulation.groups import Group
from xvalib.snapshot.inputs import Inputs
from xvalib.studies.whatif.books import lacking_in, with_sets
from xvalib.studies.whatif.splicing import Source, add_cube, add_cubes, spliced_fits

BANK_METRICS = ("fva", "ec", "kva")
PROFILES = ("epe", "ene", "pfe")


@dataclass(frozen=True)
class Leg:
    figures: dict[str, Batches]
    exposure: Floats  # [PROFILES, sets, grid dates]
    reserves: SetFits | None = None


def is_additive(engine: Engine) -> bool:
    """A value or a margin that is fitted, or nested, is not the sum of its trades'."""
    return engine.layers.mtm.method == engine.layers.im.method == "analytic"


def whole_leg(engine: Engine, metrics: Collection[str], bars: Bars) -> Leg:
    """From an engine with the cubes of its scenarios, values and margins."""
    leg = _set_figures(engine, metrics, bars)
    if not set(BANK_METRICS) & set(metrics):
        return leg
    with TemporaryDirectory(dir=engine.machine.scratch) as scratch:
        reserves = write_reserves(engine, Path(scratch), bars)
        figures = _bank_figures(engine.with_cubes(Path(scratch)), reserves, metrics, bars)
    return Leg(leg.figures | figures, leg.exposure, reserves)


def changed_leg(
    stored: Engine, known: Leg, inputs: Inputs, metrics: Collection[str], bars: Bars, held: Book | None = None
) -> Leg:
    """`known` is the stored book's. `inputs` have its scenario specification and netting sets.

    Today's actual margins are those of the `held` book, which is by default the stored one.
    """
    old = stored.formulas.inputs
    inputs = replace(old, book=inputs.book, market=inputs.market)
    actual = replace(inputs, book=held or old.book)
    gained, lost = lacking_in(inputs.book, old.book), lacking_in(old.book, inputs.book)
    shrunk = np.unique(old.book.netting_set[lost])
    touched = np.union1d(inputs.book.netting_set[gained], shrunk)
    unheld = old.book.netting_set[lacking_in(old.book, actual.book)]
    if misscaled := [n for n in unheld if _has_actual_margin(old.netting_sets[n])]:
        stored, touched = replace(stored, formulas=_scaled(stored, old, actual)), np.union1d(touched, misscaled)
    if not len(touched):
        return known
    if not is_additive(stored):
        with with_cubes(stored, inputs) as engine:
            return whole_leg(engine, metrics, bars)

    with TemporaryDirectory(dir=stored.machine.scratch) as scratch:
        own_sets = _scaled(stored, with_sets(inputs, touched), with_sets(actual, touched))
        part = _touched_sets(stored, own_sets, touched, shrunk, Path(scratch), bars)
        own, exposure, figures = _set_figures(part, metrics, bars), known.exposure.copy(), {}
        exposure[:, touched] = own.exposure
        for metric, (sums, sizes) in own.figures.items():
            figures[metric] = Batches(known.figures[metric].sums.copy(), sizes)
            figures[metric].sums[touched] = sums
        if known.reserves is not None:
            whole = _whole_bank(stored, inputs, part, touched, _folder(Path(scratch), "bank"), bars)
            _write_lasting(stored, whole, part, touched, lasting := _folder(Path(scratch), "lasting"), bars)
            whole, part = whole.with_cubes(lasting), part.with_cubes(lasting)
            if whole.layers.cva.branches or regressor_layout(stored.formulas) != regressor_layout(whole.formulas):
                reserves = write_reserves(whole, folder := _folder(Path(scratch), "reserves"), bars)
                whole = whole.with_cubes(folder)
            else:
                reserves = _refitted(known.reserves, whole.formulas, part, touched, bars)
            figures |= _bank_figures(whole, reserves, metrics, bars)
    return Leg(figures, exposure)


def _folder(parent: Path, name: str) -> Path:
    (folder := parent / name).mkdir()
    return folder


def _has_actual_margin(terms: NettingSet) -> bool:
    return terms.im_posted_today is not None or terms.im_received_today is not None


def _scaled(stored: Engine, inputs: Inputs, actual: Inputs) -> Tree:
    """With the scales of margin that fit `actual`, which has the same netting sets."""
    like = stored.formulas
    if any(map(_has_actual_margin, actual.netting_sets)):
        like = Tree(actual, like.seed, like.backend, like.design, like.timeline)
    return like.with_inputs(inputs)


def _on_the_scenarios(stored: Engine, inputs: Inputs) -> Engine:
    return replace(stored, formulas=stored.formulas.with_inputs(inputs), fits=Fits(), folders=stored.folders[:1])


def _group_like(group: Group, tree: Tree) -> Group:
    return next(each for each in tree.groups if each.lag == group.lag)


def _touched_sets(stored: Engine, tree: Tree, touched: Ints, shrunk: Ints, scratch: Path, bars: Bars) -> Engine:
    """An engine of those sets alone, with their cubes.

    A set that loses a trade is valued afresh: subtracting would leave rounding where there should be nothing.
    """
    inputs, book, kept = tree.inputs, tree.inputs.book, ~np.isin(touched, shrunk)
    unvalued = ~kept[book.netting_set] | lacking_in(book, with_sets(stored.formulas.inputs, touched).book)
    fresh, values, margins = (_folder(scratch, name) for name in ("fresh", "mtm", "im"))
    write_mtm(_on_the_scenarios(stored, replace(inputs, book=book.only(unvalued))).flat(), fresh, bars)
    part = replace(stored, formulas=tree, fits=Fits(), folders=stored.folders[:1])
    for group in part.formulas.groups:
        rows, old = np.arange(len(group.sets)), _group_like(group, stored.formulas).row_of[touched[group.members]]
        reused = kept[group.members]
        sources = Source([fresh], rows, rows), Source(stored.folders, old[reused], rows[reused])
        add_cubes(part.outer(), group, ("value", "unpaid"), sources, values)
    write_im(part.with_cubes(values), margins, bars)
    return part.with_cubes(values).with_cubes(margins)


def _whole_bank(stored: Engine, inputs: Inputs, part: Engine, touched: Ints, folder: Path, bars: Bars) -> Engine:
    """Its cubes hide the stored ones of the same names."""
    bare = _on_the_scenarios(stored, inputs)
    for own in part.formulas.groups:
        group = _group_like(own, bare.formulas)
        others = np.flatnonzero(~np.isin(group.members, touched))
        changed = Source(part.folders, np.arange(len(own.sets)), group.row_of[touched[own.members]])
        sources = Source(stored.folders, others, others), changed
        add_cubes(bare.outer(), group, ("value", "unpaid", "vm", "im"), sources, folder)
    rights = [[book.ids[right.trade] for right in book.rights] for book in (stored.formulas.inputs.book, inputs.book)]
    if rights[0] != rights[1]:
        bare.outer().store(folder, exercise_quantities(bare.formulas), slice(0, bare.paths), bars("exercises"))
    return replace(bare, folders=(*stored.folders, folder))


def _write_lasting(stored: Engine, whole: Engine, part: Engine, touched: Ints, folder: Path, bars: Bars) -> None:
    """The whole bank's cube of those regressors, from the stored rows and those of the touched sets."""

    def rows(places: Ints) -> Ints:
        return (PARTS * places[:, None] + np.arange(PARTS)).ravel()

    old, new, own = stored.formulas.lasting.sets, whole.formulas.lasting.sets, touched[part.formulas.lasting.sets]
    kept = np.flatnonzero(~np.isin(old, touched))
    with TemporaryDirectory(dir=stored.machine.scratch) as scratch:
        part.outer().store(Path(scratch), lasting_quantities(part.formulas), slice(0, part.paths), bars("options"))
        sources = (
            Source(stored.folders, rows(kept), rows(new.searchsorted(old[kept]))),
            Source([Path(scratch)], rows(np.arange(len(own))), rows(new.searchsorted(own))),
        )
        for label, names, indices, _ in lasting_quantities(whole.formulas):
            add_cube(whole.outer(), label, names, indices, sources, folder)


def _refitted(known: SetFits, tree: Tree, part: Engine, touched: Ints, bars: Bars) -> SetFits:
    """The touched sets' cubes, regressed on the whole bank's regressors."""
    streams, rows = [], {}
    for own in part.formulas.groups:
        members, row_of = touched[own.members], np.full(len(tree.inputs.netting_sets), -1)
        row_of[members] = np.arange(len(members))
        for stream in reserve_streams(tree, replace(own, members=members, row_of=row_of), part.bank.im_funding_spread):
            streams.append(stream)
            rows[stream.label] = _group_like(own, tree).row_of[members]
    return spliced_fits(known, fit_streams(part.outer(tree), streams, bars("reserves")), rows)


def _set_figures(engine: Engine, metrics: Collection[str], bars: Bars) -> Leg:
    outer, sets = engine.outer(), engine.formulas.inputs.netting_sets
    others: Sequence[str] = [name for name in list(FLOWS)[3:] if name in metrics]
    today = value_today(outer, Scopes(sets), engine.bank.im_funding_spread, True, bars("exposure"), others)
    if engine.layers.im.method == "multilevel":
        add_levels(engine, today.by_path, bars("margin levels"))
    design, backend = outer.design, outer.tree.backend
    figures = {name: Batches(design.batch_sums(each, backend), design.sizes) for name, each in today.by_path.items()}
    by_scope = np.array([[each.values for each in today.profiles[name]] for name in PROFILES]).transpose(0, 2, 1)
    return Leg(figures, by_scope[:, by_scope.shape[1] - len(sets) :].copy())


def _bank_figures(engine: Engine, reserves: SetFits, metrics: Collection[str], bars: Bars) -> dict[str, Batches]:
    engine, solution, _, _ = find_fva(replace(engine, fits=replace(engine.fits, cva=reserves)), bars)
    design = engine.outer().design
    return {"fva": Batches(design.batch_sums(solution.by_path[None]), design.sizes)} | capital_figures(engine, metrics)
