"""Conditional expectations by least squares, for many netting sets at once.

A fit is linear in its inputs, plus two linear splines: in one input of its own, such as a netting set's value, and in
the index that the linear fit alone would give. Its size grows only linearly with the inputs, and it continues in
straight lines beyond the sample, where inner paths do go.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.estimators.regression import filtered_solution
from xvalib.kernels.backend import Backend
from xvalib.kernels.design import FIXED_COLUMNS, Design, Observations, fill_design, pick_quantiles
from xvalib.kernels.linear import Sparse, sparse_from_entries
from xvalib.kernels.splines import KNOTS, Splines, spline_values
from xvalib.kernels.sums import chunk_products
from xvalib.kernels.tiled import design_products

REFITS = 10  # for a jackknife: each leaves out one part of the paths

_PIECE, _CHUNK = 16_384, 1024  # paths that are laid out, and summed, at a time; fixed, so that no sum depends on blocks
_TASK = 32  # slabs of rows that a thread takes
_KNOT_SAMPLE = 4096
_KNOT_LEVELS = np.array([0.5, 0.2, 0.8, 0.65, 0.95, 0.05])  # in the order in which a growing sample gains them
_PATHS_A_KNOT = 200


class RowFits(NamedTuple):
    """The fits of some rows, on the host."""

    columns: Ints  # [rows, width]: their shared inputs; -1 for none
    linear: Floats  # [rows, 2, width + 2]: value and index, on those inputs, the own input, and a constant
    knots: Floats  # [rows, 2, KNOTS]
    bends: Floats

    def times(self, factor: float) -> "RowFits":
        return self._replace(linear=self.linear * [[factor], [1.0]], bends=self.bends * factor)


class Fit(NamedTuple):
    """The fits of several rows, which share some inputs and each have one of their own."""

    shared: Sparse
    splines: Splines

    @classmethod
    def of(cls, parts: Sequence[RowFits], floor: float, rows: Ints | None = None) -> "Fit":
        """Return the parts as one fit that is never below `floor`. `rows` says where theirs go, if not in turn."""
        tails = np.concatenate([each.linear[:, :, -2:] for each in parts])
        rows, entries, first = np.arange(len(tails)) if rows is None else rows, [], 0
        for each in parts:
            slopes = each.linear[:, :, :-2]
            n, side, k = np.nonzero((each.columns >= 0)[:, None] & slopes.any(axis=2, keepdims=True))
            entries.append((2 * rows[first + n] + side, each.columns[n, k], slopes[n, side, k]))
            first += len(slopes)
        lines, columns, values = map(np.concatenate, zip(*entries, strict=True))
        order, back = np.argsort(lines, kind="stable"), np.argsort(rows)
        shared = sparse_from_entries(lines[order], columns[order], values[order], tails[back, :, 1].ravel())
        knots, bends = (np.concatenate([getattr(each, name) for each in parts])[back] for name in ("knots", "bends"))
        return cls(shared, Splines(tails[back, :, 0].copy(), knots, bends, floor))

    def predict(self, shared: Floats, own: Floats, backend: Backend) -> Floats:
        """Return the fitted values, `[rows, paths]`, from `shared[inputs, paths]` and `own[rows, paths]`."""
        out = backend.empty(*own.shape)
        backend.launch(spline_values, own.shape[1], self.splines, self.shared, shared, own, out)
        return out


class Regressions(NamedTuple):
    """A regression for each row of the observations, on its own input and the shared ones that it `uses`."""

    data: Observations
    uses: Sequence[Ints]
    floor: float = 0.0
    curved: bool = True  # whether it has the splines
    spectrum: float | None = None


Map = Callable[[Callable[[Callable[[], RowFits]], RowFits], list[Callable[[], RowFits]]], Iterable[RowFits]]


def fit_all(problems: Sequence[Regressions], backend: Backend, spread: Map = map) -> Iterator[Fit]:
    """Yield the fit of each. `spread` maps over tasks, which may run side by side."""
    pieces = [_alike(each, _TASK * _slab(each.data, 4, backend)) for each in problems]
    tasks: list[Callable[[], RowFits]] = [
        partial(_fit, each, rows, backend) for each, own in zip(problems, pieces, strict=True) for rows in own
    ]
    found = iter(spread(lambda task: task(), tasks))
    for each, own in zip(problems, pieces, strict=True):
        yield Fit.of(list(islice(found, len(own))), each.floor, np.concatenate(own))


def fit_row(shared: Floats, used: Ints, own: Floats, target: Floats, backend: Backend, curved: bool = True) -> RowFits:
    """Return the regression of `target` on `own` and on the rows `used` of `shared`; with splines if `curved`."""
    data = Observations(
        shared.take(backend.put(used), axis=0), own[None].copy(), target[None].copy(), backend.empty(0, 0)
    )
    fit = _fit(Regressions(data, [np.arange(len(used))], curved=curved), np.zeros(1, dtype=np.int64), backend)
    return fit._replace(columns=np.append(used, -1)[fit.columns])


def kept_by_refit(paths: int, refit: int) -> Floats:
    """Return ones on the paths that a refit keeps, and zeros elsewhere. Shape `[1, paths]`."""
    return 1.0 * (np.arange(paths) % REFITS != refit)[None]


def _width(inputs: Ints) -> Ints:
    """Return how many shared inputs are laid out, so that all the columns make a multiple of four."""
    return inputs + -(inputs + FIXED_COLUMNS) % 4


def _slab(data: Observations, columns: int, backend: Backend) -> int:
    return max(backend.slab // (columns * max(min(data.own.shape[1], _PIECE), 1)), 1)


def _alike(problem: Regressions, most: int) -> list[Ints]:
    """Return the rows in lists of one width."""
    widths = _width(np.array([len(each) for each in problem.uses]))
    lists = (np.flatnonzero(widths == width) for width in np.unique(widths))
    return [rows[start : start + most] for rows in lists for start in range(0, len(rows), most)]


def _fit(problem: Regressions, rows: Ints, backend: Backend) -> RowFits:
    data, counts = problem.data, np.array([len(problem.uses[row]) for row in rows])
    columns = np.full((len(rows), _width(counts)[0]), -1)
    columns[np.arange(columns.shape[1]) < counts[:, None]] = np.concatenate([problem.uses[row] for row in rows])
    inputs = columns.shape[1] + 1
    fit = RowFits(columns, np.zeros((len(rows), 2, inputs + 1)), *np.zeros((2, len(rows), 2, KNOTS)))
    if not data.own.shape[1]:
        return fit
    design = Design(rows, columns, np.zeros((len(rows), inputs)), np.zeros((len(rows), 2, 0)))
    products, shared, own, target = backend.get(
        (_products(data, backend.put(design), backend), *(each[:, 0] for each in data[:3]))
    )
    origins = np.column_stack([np.append(shared, 0.0)[columns], own[rows]])
    solution = _solved(products, origins, problem.spectrum)
    knotted = np.arange(KNOTS) < products[:, :1, 0] // _PATHS_A_KNOT
    if len(bent := np.flatnonzero(problem.curved & knotted[:, 0] & (products[:, -1, -1] > 0))):  # not a constant
        index = fit.linear[bent, 1, :-1] = solution[bent, :-1]
        design = backend.put(Design(rows[bent], columns[bent], index, design.knots[bent]))
        knots = np.where(backend.put(knotted[bent, None]), _knots(data, design, backend), np.inf)
        hinged, knots = backend.get((_products(data, design._replace(knots=knots), backend), knots))
        # Only what the linear fit leaves is fitted, so that the filter takes nothing from that fit.
        rest = _solved(hinged, np.pad(origins[bent], ((0, 0), (0, 2 * KNOTS))), problem.spectrum)
        offsets = np.column_stack([origins[bent, -1], (index * origins[bent]).sum(axis=1)])
        fit.knots[bent] = np.where(np.isfinite(knots), knots + offsets[..., None], 0.0)
        fit.bends[bent], solution[bent] = rest[:, inputs:-1].reshape(-1, 2, KNOTS), rest[:, [*range(inputs), -1]]
    slopes = fit.linear[:, 0, :-1] = solution[:, :inputs] + fit.linear[:, 1, :-1]
    fit.linear[:, 0, -1] = (solution[:, -1] + target[rows]) * (products[:, 0, 0] > 0) - (slopes * origins).sum(axis=1)
    return fit


def _laid_out(data: Observations, design: Design, paths: slice, backend: Backend) -> Iterator[tuple[slice, Floats]]:
    """Yield a slab of the design's rows at a time, and their columns on some paths."""
    size = design.columns.shape[1] + FIXED_COLUMNS + 2 * design.knots.shape[2]
    count, slab = min(paths.stop, data.own.shape[1]) - paths.start, _slab(data, size, backend)
    for part in (slice(start, start + slab) for start in range(0, len(design.rows), slab)):
        own = Design._make(each[part] for each in design)
        out = backend.empty(len(own.rows), size + 1, count)
        backend.launch(fill_design, count, data, own, paths.start, out)
        yield part, out


def _products(data: Observations, design: Design, backend: Backend) -> Floats:
    """Return the sums of the products of each row's columns, on and below the diagonal. `[rows, size, size]`."""
    size = design.columns.shape[1] + FIXED_COLUMNS + 2 * design.knots.shape[2]
    total = backend.zeros(len(design.rows), size, size)
    for first in range(0, data.own.shape[1], _PIECE):
        chunks = -(-min(_PIECE, data.own.shape[1] - first) // _CHUNK)
        if backend.tiled:
            design_products(data, design, first, _CHUNK, out := backend.empty(len(total), chunks, size, size))
            total += out.sum(axis=1)
            continue
        for part, columns in _laid_out(data, design, slice(first, first + _PIECE), backend):
            out = backend.empty(len(columns), chunks, size, size)
            backend.launch(chunk_products, len(columns) * chunks * size // 4, columns, _CHUNK, out)
            total[part] += out.sum(axis=1)
    return total


def _knots(data: Observations, design: Design, backend: Backend) -> Floats:
    """Return quantiles of each row's own input and index, over the first paths that it keeps. `[rows, 2, KNOTS]`."""
    size = min(_KNOT_SAMPLE, data.own.shape[1])
    sample, counts = backend.empty(len(design.rows), 2, size), backend.zeros(len(design.rows))
    for part, columns in _laid_out(data, design, slice(0, size), backend):
        both = columns[:, -3::2]
        sample[part] = np.where(columns[:, :1] > 0, both, np.inf) if len(data.kept) else both
        counts[part] = columns[:, 0].sum(axis=1)
    out = backend.empty(len(sample), 2, KNOTS)
    backend.launch(pick_quantiles, len(sample), np.sort(sample), counts, backend.put(_KNOT_LEVELS), out)
    return out


def _solved(products: Floats, origins: Floats, spectrum: float | None) -> Floats:
    """Return each row's slopes and constant, from its `_products`. Its inputs were taken less their `origins`."""
    whole = np.tril(products) + np.tril(products, -1).transpose(0, 2, 1)
    whole /= np.maximum(whole[:, :1, :1], 1.0)
    means = whole[:, 0, 1:]
    slopes = filtered_solution(whole[:, 1:, 1:] - means[:, :, None] * means[:, None], means[:, :-1] + origins, spectrum)
    return np.column_stack([slopes, means[:, -1] - (slopes * means[:, :-1]).sum(axis=1)])
