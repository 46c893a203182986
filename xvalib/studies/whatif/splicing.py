"""New cubes and fits, from some rows of the stored ones and some rows that were recomputed."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.estimators.regression import Fit
from xvalib.kernels.linear import Sparse, sparse
from xvalib.kernels.splines import Splines
from xvalib.layers.tree.outer import OuterPaths
from xvalib.layers.tree.set_regression import SetFits
from xvalib.simulation.groups import MporGroup
from xvalib.store.cubes import Cube, CubeWriter

_SIDES = {"value": ("",), "unpaid": ("",), "vm": ("",), "im": (":posted", ":received")}


class Source(NamedTuple):
    """Some netting sets of a group's cubes."""

    folders: Sequence[Path]
    rows: Ints
    targets: Ints  # their rows in the new cubes


def add_cubes(
    outer: OuterPaths, group: MporGroup, quantities: Sequence[str], sources: Sequence[Source], into: Path
) -> None:
    """Write the sums of the sources. One that has no cube of a quantity has none of it."""
    timeline = outer.tree.timeline
    needed = {"value": True, "unpaid": group.has_unpaid, "vm": group.has_vm, "im": group.has_im}

    for quantity in quantities:
        if needed[quantity]:
            indices = timeline.closeouts if quantity == "unpaid" else timeline.closeouts_and_calls(group.mpor_days)
            names = [each.name + side for side in _SIDES[quantity] for each in group.sets]
            add_cube(outer, group.label(quantity), names, indices, sources, into, len(_SIDES[quantity]))


def add_cube(
    outer: OuterPaths, label: str, names: Sequence[str], indices: Sequence[int], sources: Sequence[Source], into: Path,
    sides: int = 1,
) -> None:  # fmt: skip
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
