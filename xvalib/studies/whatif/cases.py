"""The figures of a book that differs from a stored one in a few sets, from stored rows and recomputed ones.

Values add up, so only the new trades are valued. Margins, today's adjustments and the fits of the reserves belong to a
netting set, so only the touched sets' are redone. FVA and capital belong to the bank.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.estimators.splines import Fit
from xvalib.kernels.linear import Sparse, sparse
from xvalib.kernels.splines import Splines
from xvalib.layers.cva.reserves import reserve_streams
from xvalib.layers.engine.engine import Engine, Fits
from xvalib.layers.evaluation.cubes import (
    ProgressOf,
    are_small,
    has_memory,
    netting_benefits,
    time_weighted_quantities,
    write_im,
    write_mtm,
    write_reserves,
)
from xvalib.layers.evaluation.figures import (
    Batches,
    Evaluation,
    bank_figures,
    evaluate,
    regulatory_figures,
    set_figures,
    silent,
    with_tree,
)
from xvalib.layers.tree.outer import OuterPaths, Quantity, path_quantities
from xvalib.layers.tree.quantities import gross_quantities, margin_quantities, value_quantities
from xvalib.layers.tree.regressors import regressor_layout
from xvalib.layers.tree.set_regression import SetFits, fit_streams
from xvalib.layers.tree.tree import Tree
from xvalib.metrics import reaches
from xvalib.models.timeline import Timeline
from xvalib.pricing.time_weighted import PARTS
from xvalib.products.agreements import NettingSet
from xvalib.simulation.dates import timeline_of
from xvalib.simulation.groups import MporGroup
from xvalib.snapshot.inputs import Inputs
from xvalib.store.cubes import Cube, CubeWriter, leave_out, left_out


def is_additive(engine: Engine) -> bool:
    """Return whether values and margins are by formula: a fitted or nested one is not the sum of its trades'."""
    return engine.layers.mtm.by_formula and engine.layers.im.by_formula


def has_joint_defaults(tree: Tree, place: int) -> bool:
    """Return whether a set may be closed out, in continuous time, at the instant that a name of its CDS defaults."""
    if not tree.timeline.integration or place not in tree.credit_sets:
        return False
    group = next(each for each in tree.groups if place in each.members)
    return tree.survivals.of(group, "client").simulated or tree.survivals.of(group, "bank").simulated


def _revalues_at_defaults(tree: Tree) -> bool:
    return any(has_joint_defaults(tree, place) for place in tree.credit_sets)


def changed_case(
    stored: Engine,
    known: Evaluation,
    inputs: Inputs,
    metrics: Collection[str],
    progress_of: ProgressOf,
    among: Ints | None = None,
) -> Evaluation:
    """Return the figures of a book with other trades or terms. `known` are the stored one's, whose scenarios it shares.

    It has profiles, FVA and capital, and the sets' shares of those, if `known` has. Actual margins keep their scale.
    Where `is_local` holds, `inputs` need only have the trades of the netting sets `among`, outside which none changes.
    """
    old, profiles = stored.analytic_tree.inputs, bool(known.exposure.shape[-1])
    shares = known.reserves is not None and len(known.figures["fva"].sums) > 1
    restated = np.flatnonzero([a != b for a, b in zip(old.netting_sets, inputs.netting_sets, strict=True)])
    timeline = timeline_of(inputs) if len(restated) else stored.analytic_tree.timeline
    inputs = replace(old, **{name: getattr(inputs, name) for name in ("book", "market", "netting_sets", "regulatory")})
    of_bank = known.reserves is not None or reaches(metrics, "regulatory")
    actual, losing = replace(inputs, book=old.book), old.book.netting_set[old.book.lacking_in(inputs.book)]
    afresh = np.union1d(losing if among is None else np.intersect1d(losing, among), restated)
    touched = np.union1d(inputs.book.netting_set[inputs.book.lacking_in(old.book)], afresh)
    if not len(touched):
        return known
    if not is_additive(stored) or (len(restated) and of_bank):  # the bank's groups may differ
        tree = _scaled(stored, inputs, actual, timeline) if len(restated) else stored.analytic_tree.with_inputs(inputs)
        with with_tree(stored, tree, same_paths=True, same_values=False) as engine:
            return evaluate(engine, metrics, progress_of, profiles=profiles, shares=shares)

    if limited := profiles and bool(old.limits):  # a counterparty's PFE is a quantile of the sum over all its sets
        names = {case.netting_sets[n].counterparty for n in touched for case in (old, inputs)}
        touched = np.flatnonzero([each.counterparty in names for each in inputs.netting_sets])
    with TemporaryDirectory(dir=stored.resources.scratch) as scratch:
        own_sets = _scaled(stored, inputs.select_sets(touched), actual.select_sets(touched), timeline)
        part = _touched_sets(stored, own_sets, touched, afresh, Path(scratch), progress_of)
        own, exposure, figures = set_figures(part, metrics, progress_of, profiles), known.exposure.copy(), {}
        exposure[:, touched] = own.exposure
        for metric, (sums, sizes) in own.figures.items():
            figures[metric] = Batches(known.figures[metric].sums.copy(), sizes)
            figures[metric].sums[touched] = sums
        if of_bank:
            whole = _whole_bank(stored, inputs, part, touched, _folder(Path(scratch), "bank"), progress_of)
            figures |= regulatory_figures(whole, metrics, progress_of)
        if known.reserves is not None:
            weighted = _folder(Path(scratch), "time_weighted")
            _write_time_weighted(stored, whole, part, touched, weighted, progress_of)
            whole, part = whole.with_cubes(weighted), part.with_cubes(weighted)
            if not _refits_alone(stored, whole, part):
                reserves = write_reserves(whole, folder := _folder(Path(scratch), "reserves"), progress_of)
                whole = whole.with_cubes(folder)
            else:
                reserves = _refitted(known.reserves, whole, part, touched, progress_of)
            figures |= bank_figures(whole, reserves, metrics, progress_of, shares)
    if not limited:
        return Evaluation(figures, exposure)
    pfe = pfe_by_name(known, old) | pfe_by_name(own, own_sets.inputs)
    return Evaluation(figures, exposure, None, np.array([pfe[name] for name in _counterparties(inputs)]))


def is_local(stored: Engine, known: Evaluation) -> bool:
    """Return whether a changed case reads no trade outside the netting sets that change."""
    of_bank = known.reserves is not None or reaches(known.figures, "regulatory")
    return is_additive(stored) and not of_bank and not known.exposure.shape[-1]


def _counterparties(inputs: Inputs) -> list[str]:
    return sorted({each.counterparty for each in inputs.netting_sets})


def pfe_by_name(case: Evaluation, inputs: Inputs) -> dict[str, Floats]:
    """Return each counterparty's PFE on the grid. A changed case has them only if the book has limits."""
    return dict(zip(_counterparties(inputs), case.counterparty_pfe, strict=True))


def _refits_alone(stored: Engine, whole: Engine, part: Engine) -> bool:
    """Return whether the touched sets' reserves can be refitted without the others'.

    The whole bank's tree then reads their cubes. So none may be left to a formula, which would give every set's rows.
    """
    same_regressors = regressor_layout(stored.analytic_tree) == regressor_layout(whole.analytic_tree)
    computes = _revalues_at_defaults(part.analytic_tree) or any(map(left_out, part.folders))
    return same_regressors and not (computes or whole.layers.cva.branches)


def _folder(parent: Path, name: str) -> Path:
    (folder := parent / name).mkdir()
    return folder


def _has_actual_margin(terms: NettingSet) -> bool:
    return terms.im_posted_today is not None or terms.im_received_today is not None


def _scaled(stored: Engine, inputs: Inputs, actual: Inputs, timeline: Timeline) -> Tree:
    """Return a tree of `inputs`, with the scales of margin that fit `actual`, which has the same netting sets."""
    like = stored.analytic_tree
    if timeline is not like.timeline or any(map(_has_actual_margin, actual.netting_sets)):
        like, plans = Tree(actual, like.seed, like.backend, like.scheme, timeline), like.plans
        like.plans.limit, like.plans.folder = plans.limit, plans.folder
    return like.with_inputs(inputs)


def _on_the_scenarios(stored: Engine, inputs: Inputs) -> Engine:
    tree = stored.analytic_tree.with_inputs(inputs)
    return replace(stored, analytic_tree=tree, fits=Fits(), folders=stored.folders[:1])


def _group_like(group: MporGroup, tree: Tree) -> MporGroup:
    return next(each for each in tree.groups if each.mpor_days == group.mpor_days)


def _touched_sets(
    stored: Engine, tree: Tree, touched: Ints, afresh: Ints, scratch: Path, progress_of: ProgressOf
) -> Engine:
    """Return an engine of the touched sets alone, with their cubes.

    Some are valued `afresh`: those with new terms, and those that lose a trade, as subtracting would leave rounding
    where there should be nothing.
    """
    inputs, book, kept = tree.inputs, tree.inputs.book, ~np.isin(touched, afresh)
    unvalued = ~kept[book.netting_set] | book.lacking_in(stored.analytic_tree.inputs.select_sets(touched).book)
    fresh, values, margins = (_folder(scratch, name) for name in ("fresh", "mtm", "im"))
    part = replace(stored, analytic_tree=tree, fits=Fits(), folders=stored.folders[:1])
    write_mtm(_on_the_scenarios(part, replace(inputs, book=book.only(unvalued))).flat(), fresh, progress_of)
    outer, paths = part.outer(), slice(0, part.paths)
    small = are_small([each for group in tree.groups for each in value_quantities(tree, group)], part.paths)
    for group in part.analytic_tree.groups:
        rows, reused = np.arange(len(group.sets)), np.flatnonzero(kept[group.members])
        sources = [Source([fresh], rows, rows)]
        if len(reused):
            old = _group_like(group, stored.analytic_tree).row_of[touched[group.members[reused]]]
            sources.append(Source(stored.folders, old, reused))
        add_cubes(outer, group, value_quantities(tree, group), sources, values, small)
    outer.store(values, netting_benefits(tree), paths, progress_of("gross claims"))
    write_im(part.with_cubes(values), margins, progress_of)
    if _revalues_at_defaults(tree) or left_out(values) or left_out(margins):
        outer.store(values, path_quantities(tree), paths, progress_of("exercises"))
    return part.with_cubes(values).with_cubes(margins)


def _whole_bank(
    stored: Engine, inputs: Inputs, part: Engine, touched: Ints, folder: Path, progress_of: ProgressOf
) -> Engine:
    """Return an engine for the whole bank, in which the changed sets' rows replace the stored ones."""
    bare = _on_the_scenarios(stored, inputs)
    for own in part.analytic_tree.groups:
        group = _group_like(own, bare.analytic_tree)
        others = np.flatnonzero(~np.isin(group.members, touched))
        changed = Source(part.folders, np.arange(len(own.sets)), group.row_of[touched[own.members]])
        sources = Source(stored.folders, others, others), changed
        stored_kinds = value_quantities, gross_quantities, margin_quantities
        add_cubes(
            bare.outer(), group, [q for of in stored_kinds for q in of(bare.analytic_tree, group)], sources, folder
        )
    old, new = path_quantities(stored.analytic_tree), path_quantities(bare.analytic_tree)
    if [(each.label, each.names) for each in old] != [(each.label, each.names) for each in new]:
        bare.outer().store(folder, new, slice(0, bare.paths), progress_of("exercises"))
    return replace(bare, folders=(*stored.folders, folder))


def _write_time_weighted(
    stored: Engine, whole: Engine, part: Engine, touched: Ints, folder: Path, progress_of: ProgressOf
) -> None:
    """Write the whole bank's cube of time-weighted values, from the stored rows and those of the touched sets."""

    def rows(places: Ints) -> Ints:
        return (PARTS * places[:, None] + np.arange(PARTS)).ravel()

    old, new, own = (each.analytic_tree.time_weighted.sets for each in (stored, whole, part))
    own, kept = touched[own], np.flatnonzero(~np.isin(old, touched))
    with TemporaryDirectory(dir=stored.resources.scratch) as scratch:
        quantities = time_weighted_quantities(part.analytic_tree)
        part.outer().store(Path(scratch), quantities, slice(0, part.paths), progress_of("options"))
        sources = (
            Source(stored.folders, rows(kept), rows(new.searchsorted(old[kept]))),
            Source([Path(scratch)], rows(np.arange(len(own))), rows(new.searchsorted(own))),
        )
        for label, names, indices, _ in time_weighted_quantities(whole.analytic_tree):
            add_cube(whole.outer(), label, names, indices, sources, folder)


def _refitted(known: SetFits, whole: Engine, part: Engine, touched: Ints, progress_of: ProgressOf) -> SetFits:
    """Return the fits of the reserves, with the touched sets' regressed anew on the whole bank's regressors."""
    tree, streams, rows = whole.analytic_tree, [], {}
    for own in part.analytic_tree.groups:
        members, row_of = touched[own.members], np.full(len(tree.inputs.netting_sets), -1)
        row_of[members] = np.arange(len(members))
        for stream in reserve_streams(tree, replace(own, members=members, row_of=row_of), part.bank.im_funding_spread):
            streams.append(stream)
            rows[stream.label] = _group_like(own, tree).row_of[members]
    outer = replace(part, folders=whole.folders + part.folders).outer(tree)  # the regressors read every exercise
    return spliced_fits(known, fit_streams(outer, streams, progress_of("reserves")), rows)


class Source(NamedTuple):
    """Some netting sets of a group's cubes."""

    folders: Sequence[Path]
    rows: Ints
    targets: Ints  # their rows in the new cubes


def add_cubes(
    outer: OuterPaths, group: MporGroup, quantities: Sequence[Quantity], sources: Sequence[Source], into: Path,
    small: bool = False,
) -> None:  # fmt: skip
    """Write the sums of the sources. One with no cube of a quantity has none of it, or leaves it to a formula.

    Such a sum is left to its formula too, unless the cubes are `small`.
    """
    worked_out = []
    for quantity in quantities:
        label, names, indices, _ = quantity
        if (small or has_memory(label, group)) and _by_formula(label, sources):
            worked_out.append(quantity)
        else:
            add_cube(outer, label, names, indices, sources, into, len(names) // len(group.sets))
    outer.store(into, worked_out, slice(0, outer.paths), silent())


def _by_formula(label: str, sources: Sequence[Source]) -> bool:
    return any(label in left_out(folder) for each in sources for folder in each.folders)


def add_cube(
    outer: OuterPaths, label: str, names: Sequence[str], indices: Sequence[int], sources: Sequence[Source], into: Path,
    sides: int = 1,
) -> None:  # fmt: skip
    if _by_formula(label, sources):
        leave_out(into, [label])
        return
    days = {index: int(outer.tree.timeline.days[index]) for index in indices}
    cubes = [(Cube(path), each) for each in sources for f in each.folders if (path := f / label).exists()]

    def write(span: slice) -> None:
        with CubeWriter(into / label, names, days, span.start, span.stop) as writer:
            for index in indices:
                total = np.zeros((sides, len(names) // sides, span.stop - span.start))
                for cube, source in cubes:
                    if len(source.rows):
                        values = cube.read([index], span.start, span.stop).reshape(sides, -1, total.shape[2])
                        total[:, source.targets] += values[:, source.rows]
                writer.append(total)

    outer.resources.each(write, outer.spans(outer.tree.scenarios.rows + 8 * len(outer.tree.inputs.netting_sets)))


def spliced_fits(stored: SetFits, fresh: SetFits, rows: dict[str, Ints]) -> SetFits:
    """Return the stored fits, in which the fresh ones replace the `rows` of each label."""
    by_label, refits = dict(stored.by_label), dict(stored.refits)
    for label, by_date in fresh.by_label.items():
        by_label[label] = {date: _spliced(by_label[label][date], fit, rows[label]) for date, fit in by_date.items()}
    for label, fits in fresh.refits.items():
        refits[label] = [_spliced(old, new, rows[label]) for old, new in zip(refits[label], fits, strict=True)]
    return SetFits(by_label, refits)


def _spliced(stored: Fit, fresh: Fit, rows: Ints) -> Fit:
    def put(old: Floats, new: Floats) -> Floats:
        whole = old.reshape(len(stored.splines.own), -1).copy()
        whole[rows] = new.reshape(len(rows), -1)
        return whole.reshape(old.shape)

    width = 1 + max(int(fit.shared.columns.max(initial=0)) for fit in (stored, fresh))
    matrix = put(_dense(stored.shared, width), _dense(fresh.shared, width))
    own, knots, bends = map(put, stored.splines[:3], fresh.splines[:3])
    shared = sparse(matrix, put(stored.shared.constants, fresh.shared.constants))
    return Fit(shared, Splines(own, knots, bends, stored.splines.floor))


def _dense(matrix: Sparse, width: int) -> Floats:
    dense = np.zeros((len(matrix.constants), width))
    np.add.at(dense, (np.repeat(np.arange(len(dense)), np.diff(matrix.starts)), matrix.columns), matrix.values)
    return dense
