"""A regression of later payments on a few inputs: layers of splines, each in one index and times some terms.

Each layer is fitted to what those before it leave. Paths are first parted by their memories: where nothing more is
ever paid the fit is exactly zero, and a memory with two values has a fit for each.
"""

from collections.abc import Iterator
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Bools, Floats
from xvalib.kernels.paths import REACH, Layer, add_layer
from xvalib.kernels.regressions import add_to_spline

_INTERVALS, _PATHS_AN_INTERVAL, _RANGE = 24, 200, 4.5  # of a spline; the last in deviations of its index, either way
_SMOOTHING, _TERM_SMOOTHING = 10.0, 1000.0  # penalties, in paths: on the bends of each spline, and of a term's
_RIDGE = 1.0  # likewise, on the size of a term
_FEWEST_DEAD, _MOST_FLAGS, _MOST_CROSSED = 20, 3, 3  # paths; memories with two values; prices whose ratios are indices
_ALIKE = 0.25  # the relative distance of two means, within which a memory may be an earlier price
_CONSTANT = 1e-9  # of an input's size: a smaller deviation is rounding
_CANCELLED = 1e-4  # of an index's terms: what is left of two inputs that move as one is rounding too


class Layout(NamedTuple):
    """How many rows of the inputs there are of each kind, in this order."""

    memories: int  # the newest of each slot
    older: int  # memories
    levels: int  # the exponentials of the next rows
    logs: int  # of forward prices and growths
    rates: int

    def rows(self, name: str) -> list[int]:
        return list(range(first := sum(self[: self._fields.index(name)]), first + getattr(self, name)))


class Sample(NamedTuple):
    inputs: Floats  # [rows, paths]
    controls: Floats  # [rows, paths]: of mean zero given the inputs, so that they take noise and leave no trace
    targets: Floats
    weights: Floats

    def where(self, chosen: Bools) -> "Sample":
        return self if chosen.all() else Sample._make(np.compress(chosen, each, axis=-1) for each in self)


def value_of(layers: list[Layer], inputs: Floats) -> Floats:
    """Return the sum of the layers on the host. Shape `[paths]`."""
    out = np.zeros(inputs.shape[1])
    for layer in layers:
        add_layer.on_cpu(0, len(out), layer, inputs, out)
    return out


def fit_layers(sample: Sample, layout: Layout) -> list[Layer]:
    """Return layers whose sum is the weighted least-squares fit of the targets."""
    layers = []
    for bounds, own in _cells(sample, layout.memories):
        own = own._replace(targets=own.targets.copy(), weights=own.weights / own.weights.mean())
        centres, deviations = own.inputs.mean(axis=1), own.inputs.std(axis=1)
        scales = np.divide(1.0, deviations, out=0 * centres, where=deviations > _CONSTANT * (np.abs(centres) + 0.01))
        standard = (own.inputs - centres[:, None]) * scales[:, None]
        moments = np.column_stack([centres, scales])
        for index, terms in _indices(standard, own, layout, moments):
            if (values := index @ standard).std() < _CANCELLED * np.abs(index).sum():
                continue
            rows, place = np.array([(0, 0), *terms], np.int64), np.append(index * scales, -index * scales @ centres)
            layer = Layer(bounds, place, rows, moments[rows[:, 0]], np.zeros((0, 0)))
            layers.append(_fitted(layer, values, np.clip(standard[rows[:, 0]], -REACH, REACH), own))
            own = own._replace(controls=own.controls[:0])
    return layers


def set_mean(layers: list[Layer], sample: Sample) -> None:
    """Add the constant that gives the layers the targets' own mean, wherever they are not zero."""
    lasts, table = {each.bounds.tobytes(): each for each in layers}.values(), np.ones((4, 1))
    ones = [Layer(each.bounds, 0 * each.place, each.terms[:1], each.scales[:1], table) for each in lasts]
    if (covered := sample.weights @ value_of(ones, sample.inputs)) > 0:
        missed = sample.weights @ (sample.targets - value_of(layers, sample.inputs)) / covered
        for each in lasts:
            each.table[:, 0] += missed


def _cells(sample: Sample, memories: int) -> Iterator[tuple[Floats, Sample]]:
    """Yield the bounds on the memories of each part of the paths that pays anything, and that part."""
    if not (pays := sample.targets != 0).any():
        return
    whole, inside = np.tile([-np.inf, np.inf], (memories, 1)), np.ones(len(pays), dtype=bool)
    for bounds, values in zip(whole, sample.inputs, strict=False):
        lowest, highest = values[pays].min(), values[pays].max()
        if len(below := values[values < lowest]) >= _FEWEST_DEAD or (len(below) and lowest == highest):
            bounds[0] = (below.max() + lowest) / 2
        if len(above := values[values > highest]) >= _FEWEST_DEAD or (len(above) and lowest == highest):
            bounds[1] = (above.min() + highest) / 2
        inside &= (values > bounds[0]) & (values <= bounds[1])
    cells, flags = [(whole, sample := sample.where(inside))], 0
    for n, values in enumerate(sample.inputs[:memories]):
        low, high = values.min(), values.max()
        if low < high and flags < _MOST_FLAGS and ((values == low) | (values == high)).all():
            flags, halves = flags + 1, []
            for (bounds, own), side in ((cell, side) for cell in cells for side in (0, 1)):
                (half := bounds.copy())[n, side] = (low + high) / 2
                halves.append((half, own.where(own.inputs[n] == (high, low)[side])))
            cells = halves
    yield from ((bounds, own) for bounds, own in cells if own.targets.any())


def _indices(
    standard: Floats, sample: Sample, layout: Layout, moments: Floats
) -> Iterator[tuple[Floats, list[tuple[int, int]]]]:
    """Yield each layer's weights on the standardised inputs, and its terms but for the constant.

    The indices are each forward; the ratios of those, and of each to a memory like it; and the best linear fit.
    """
    (centres, scales), unit, targets = moments.T, np.eye(len(standard)), sample.targets - sample.targets.mean()
    memories, older, levels, logs, rates = ([n for n in layout.rows(name) if scales[n]] for name in layout._fields)
    powers = [(row, power) for row in memories for power in range(1, 2 + 2 * (len(memories) == 1))]
    for n in logs:
        yield unit[n], [(row, 1) for row in (*logs, *rates * (n == logs[0])) if row != n] + powers
    for one, other in combinations(logs[:_MOST_CROSSED], 2):
        yield unit[one] / scales[one] - unit[other] / scales[other], [(one, 1), (one, 2)]
    for price, memory in product(levels[:_MOST_CROSSED], memories):
        if abs(centres[memory] / centres[price] - 1) < _ALIKE:
            yield unit[price] / scales[price] - unit[memory] / scales[memory], powers
    if memories or older or len(logs) > 1:
        rows, index = [*memories, *older, *levels], np.zeros(len(standard))
        weighted = standard[rows] * sample.weights
        products = weighted @ standard[rows].T + _RIDGE * np.eye(len(rows))
        index[rows] = np.linalg.solve(products, weighted @ targets)
        yield index, [(row, 1) for row in memories or logs[1:]]
    elif not logs:
        yield 0 * unit[0], [(row, 1) for row in rates]


def _fitted(layer: Layer, index: Floats, inputs: Floats, sample: Sample) -> Layer:
    """Return the layer with its knots and its table, and take its fit from the sample's targets."""
    reach = _RANGE * index.std() * (1 + 1e-9)
    low, high = max(index.min(), -reach), min(index.max(), reach)
    intervals = min(max(len(index) // _PATHS_AN_INTERVAL, 1), _INTERVALS)
    density = intervals / (high - low) * (1 - 1e-9) if high > low else 0.0
    places = (index - low) * density
    terms = np.concatenate([np.ones_like(inputs), sample.controls])
    for row in np.repeat(np.arange(len(inputs)), layer.terms[:, 1]):  # far quicker than a power
        terms[row] *= inputs[row]
    count, size = len(terms), (intervals + 3) * len(terms)
    band, right, matrix = np.zeros((size, 4 * count)), np.zeros(size), np.zeros((size + 4 * count, size))
    add_to_spline(places, terms, sample.targets, sample.weights, band, right)
    columns = np.arange(size)[:, None]
    matrix[columns + np.arange(4 * count), columns] = band
    matrix = matrix[:size] + np.tril(matrix[:size], -1).T
    slopes, bends = (np.diff(np.eye(intervals + 3), order, axis=0) for order in (1, 2))
    others = np.diag(np.arange(count) > 0)
    matrix += np.kron(_SMOOTHING * bends.T @ bends + 1e-3 * slopes.T @ slopes, np.eye(count))
    matrix += np.kron(_TERM_SMOOTHING * bends.T @ bends + _RIDGE * (slopes.T @ slopes + np.eye(intervals + 3)), others)
    table = np.linalg.solve(matrix, right).reshape(-1, count)
    in_knots = np.append(layer.place[:-1], layer.place[-1] - low) * density
    layer = layer._replace(place=in_knots, table=np.ascontiguousarray(table[:, : len(inputs)]))
    sample.targets[:] -= value_of([layer], sample.inputs)
    if len(sample.controls):
        rows = np.vstack([places, sample.controls])
        linear, ones = np.arange(1, len(rows)), np.ones(len(rows) - 1, dtype=np.int64)
        scales, own = np.column_stack([0.0 * ones, ones]), np.ascontiguousarray(table[:, len(inputs) :])
        sample.targets[:] -= value_of(
            [Layer(layer.bounds[:0], np.eye(len(rows) + 1)[0], np.column_stack([linear, ones]), scales, own)], rows
        )
    return layer
