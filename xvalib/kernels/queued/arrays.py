"""Arrays on the device, with the part of NumPy's interface that the layers use.

A rare ufunc or index goes by way of the host, which costs a wait. Any other function is refused, and so is a host
array: mixing the two is the commonest fault of GPU code.
"""

import math
import operator
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import DTypeLike, NDArray

from xvalib.kernels.queued import recording, turns
from xvalib.kernels.queued.operations import ADD, COPY, FUNCTIONS, KINDS, MAXIMUM, MINIMUM, WHERE
from xvalib.kernels.queued.queue import Buffer, Queue
from xvalib.kernels.queued.views import View, packed_strides

Axes = int | tuple[int, ...] | None

_ON_HOST = np.ndarray, list, tuple
_ON_BOOLS = {"bitwise_and": "logical_and", "bitwise_or": "logical_or", "invert": "logical_not"}


class DeviceArray(View, NDArrayOperatorsMixin):
    __slots__ = ()

    def __array__(self, *arguments: object, **options: object) -> NDArray[Any]:
        raise TypeError("a device array is not converted to NumPy implicitly")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        (out,) = options.pop("out", (None,))
        if method != "__call__" or options:
            return NotImplemented
        for each in (*inputs, out):
            if isinstance(each, _ON_HOST):
                raise TypeError(recording.HOST_ARRAY)
        if ufunc is np.matmul and out is None:
            return _product(*inputs)
        if ufunc is np.square or (ufunc is np.power and not isinstance(inputs[1], View) and inputs[1] == 2):
            ufunc, inputs = np.multiply, (inputs[0], inputs[0])
        function, dtype = _resolved(ufunc, tuple(map(_type_of, inputs)))
        if function is None:
            inputs, function = (self._by_host(ufunc, *inputs),), COPY
        if out is None:
            return _computed(function, dtype, inputs)
        if not np.can_cast(dtype, out.dtype, "same_kind"):
            raise TypeError(f"cannot cast the result of {ufunc.__name__} from {dtype} to {out.dtype}")
        recording.elementwise(function, out, *inputs)
        return out

    def _by_host(self, function: Callable[..., Any], *arguments: Any) -> "DeviceArray":
        found = iter(fetched([each for each in arguments if isinstance(each, DeviceArray)]))
        result = function(*(next(found) if isinstance(each, DeviceArray) else each for each in arguments))
        return put(self.buffer.queue, np.asarray(result))

    def __array_function__(self, function: Any, types: object, arguments: Any, options: dict[str, Any]) -> Any:
        own = _FUNCTIONS.get(function.__name__)
        return own(*arguments, **options) if own else NotImplemented

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator["DeviceArray"]:
        return (self[row] for row in range(len(self)))

    def __bool__(self) -> bool:
        return bool(fetched([self])[0])

    def _located(self, key: Any) -> tuple["DeviceArray", "DeviceArray | None", int] | None:
        """Return the view that a key's numbers and slices give, and its array of places, with that axis.

        Return None for a key that needs more: several arrays, or a mask of several axes.
        """
        parts = _parts(key)
        unnamed = self.ndim - sum(part is not None and part is not ... for part in parts)
        if unnamed < 0:
            raise IndexError(f"too many indices for an array of shape {self.shape}")
        shape, strides, shift, axis, index, at, picked = [], [], 0, 0, None, 0, set()
        for part in parts if any(part is ... for part in parts) else (*parts, ...):
            if part is None:
                shape.append(1)
                strides.append(0)
                continue
            if part is ...:
                shape += self.shape[axis : axis + unnamed]
                strides += self.strides[axis : axis + unnamed]
                axis += unnamed
                continue
            length, stride = self.shape[axis], self.strides[axis]
            axis += 1
            if isinstance(part, slice):
                start, stop, step = part.indices(length)
                shape.append(len(range(start, stop, step)))
                strides.append(stride * step)
                shift += start * stride if shape[-1] else 0
            elif isinstance(part, np.ndarray):
                raise TypeError(recording.HOST_ARRAY)
            elif isinstance(part, DeviceArray | list):
                if index is not None or (isinstance(part, DeviceArray) and part.dtype == bool and part.ndim != 1):
                    return None
                index, at = put(self.buffer.queue, np.array(part)) if isinstance(part, list) else part, len(shape)
                if index.dtype == bool and index.shape == (length,):
                    index = _flatnonzero(index)
                shape.append(length)
                strides.append(stride)
            elif -length <= (place := operator.index(part)) < length:
                shift += place % length * stride
                picked.add(len(shape))
            else:
                raise IndexError(f"index {part} is out of bounds for an axis of length {length}")
        if index is not None and not picked <= {at, at + 1}:  # NumPy would move that axis to the front
            return None
        return self.strided(shape, strides, shift), index, at

    def __getitem__(self, key: Any) -> "DeviceArray":
        if type(key) is int and self.shape and 0 <= key < self.shape[0]:  # the commonest, for speed
            return self.row(key)
        if (located := self._located(key)) is None:
            return self._by_host(lambda array, *parts: array[parts], self, *_parts(key))
        view, index, axis = located
        return view if index is None else recording.gathered(view, index, axis)

    def __setitem__(self, key: Any, values: Any) -> None:
        if (located := self._located(key)) is None:
            places = put(self.buffer.queue, np.arange(self.size).reshape(self.shape))[key]
            flat = self.ravel()
            flat[places] = values
            self[...] = flat.reshape(self.shape)  # in case that was a copy
            return
        view, index, axis = located
        if index is not None:
            recording.scatter(view, index, axis, values)
        elif not (isinstance(values, View) and _place(values) == _place(view)):  # as it is after `array[key] += ...`
            recording.elementwise(COPY, view, values)

    def fill(self, value: float) -> None:
        recording.elementwise(COPY, self, value)

    def copy(self) -> "DeviceArray":
        return recording.copied(self)

    def astype(self, dtype: DTypeLike, copy: bool = True) -> "DeviceArray":
        return recording.copied(self, np.dtype(dtype)) if copy or self.dtype != dtype else self

    def take(self, indices: "DeviceArray", axis: int | None = None) -> "DeviceArray":
        if not isinstance(indices, DeviceArray):
            raise TypeError(recording.HOST_ARRAY)
        source = self.ravel() if axis is None else self
        return recording.gathered(source, indices, normalize_axis_index(axis or 0, source.ndim))

    def transpose(self, *axes: int) -> "DeviceArray":
        order = normalize_axis_tuple(axes, self.ndim) if axes else range(self.ndim)[::-1]
        return self.strided([self.shape[axis] for axis in order], [self.strides[axis] for axis in order])

    @property
    def T(self) -> "DeviceArray":
        return self.transpose()

    def reshape(self, *shape: Any) -> "DeviceArray":
        """Return a view if NumPy would, and else a copy."""
        lengths = np.broadcast_to(0, self.shape).reshape(*shape).shape
        if self.is_packed(self.ndim) or not self.size:
            return self.strided(lengths, packed_strides(lengths, self.dtype.itemsize))
        strides, runs = [], list[tuple[int, int]]()  # of evenly spaced elements, which each new axis must lie within
        for length, stride in zip(self.shape, self.strides, strict=True):
            if length > 1:
                runs.append((length * runs.pop()[0] if runs and runs[-1][1] == length * stride else length, stride))
        for length in lengths:
            left, stride = runs.pop(0) if runs else (1, 0)
            if left % length:
                return self.copy().reshape(lengths)
            strides.append(left // length * stride)
            runs[:0] = [(left // length, stride)] if left > length else []
        return self.strided(lengths, strides)

    def ravel(self) -> "DeviceArray":
        return self.reshape(-1)

    def _folded(self, function: int, axis: Axes, keepdims: bool, dtype: DTypeLike) -> "DeviceArray":
        axes = normalize_axis_tuple(range(self.ndim) if axis is None else axis, self.ndim)
        kept = [n for n in range(self.ndim) if n not in axes]
        lengths = [self.shape[n] for n in kept]
        rows = self.transpose(*kept, *axes).reshape(*lengths, math.prod(self.shape[n] for n in axes))
        if function != ADD and not rows.shape[-1]:
            raise ValueError("an empty axis has no extreme")
        found = recording.folded(function, rows, 1.0, dtype)
        return found.reshape([1 if n in axes else length for n, length in enumerate(self.shape)]) if keepdims else found

    def sum(self, axis: Axes = None, *, keepdims: bool = False) -> "DeviceArray":
        return self._folded(ADD, axis, keepdims, self.dtype if self.dtype.kind == "f" else np.int64)

    def mean(self, axis: Axes = None, *, keepdims: bool = False) -> "DeviceArray":
        totals = self.sum(axis, keepdims=keepdims)
        return totals / (self.size // max(totals.size, 1))

    def max(self, axis: Axes = None, *, keepdims: bool = False) -> "DeviceArray":
        return self._folded(MAXIMUM, axis, keepdims, self.dtype)

    def min(self, axis: Axes = None, *, keepdims: bool = False) -> "DeviceArray":
        return self._folded(MINIMUM, axis, keepdims, self.dtype)

    def any(self, axis: Axes = None, *, keepdims: bool = False) -> "DeviceArray":
        return self.astype(bool, copy=False)._folded(ADD, axis, keepdims, bool)

    def all(self, axis: Axes = None, *, keepdims: bool = False) -> "DeviceArray":
        return ~(self == 0).any(axis, keepdims=keepdims)


def put(queue: Queue, array: NDArray[Any]) -> DeviceArray:
    made = DeviceArray.empty(queue, array.shape, array.dtype)
    queue.put(array, made.buffer)
    return made


def fetched(arrays: Sequence[DeviceArray]) -> list[NDArray[Any]]:
    """Return the arrays' values on the host, after one wait."""
    results, receipts = [np.empty(array.shape, array.dtype) for array in arrays], []
    for array, result in zip(arrays, results, strict=True):

        def copy_to(buffer: Buffer, array: DeviceArray = array, strides: tuple[int, ...] = result.strides) -> None:
            recording.elementwise(COPY, View(buffer, array.dtype, array.shape, strides), array)

        if array.size:
            pitch = math.prod(array.shape[-recording.shared_axes([array]) :]) * array.dtype.itemsize
            receipts.append(array.buffer.queue.fetch(result, copy_to, pitch))
    while not all(receipts):
        turns.wait(arrays[0].buffer.queue)
    return results


def _parts(key: Any) -> tuple[Any, ...]:
    return key if isinstance(key, tuple) else (key,)


def _place(view: View) -> tuple[object, ...]:
    return view.buffer, view.offset, view.shape, view.strides


def _type_of(value: Any) -> Any:
    return np.dtype(bool) if isinstance(value, bool) else getattr(value, "dtype", type(value))


@cache
def _resolved(ufunc: np.ufunc, types: tuple[Any, ...]) -> tuple[int | None, np.dtype[Any]]:
    """Return a ufunc's number among the device's functions, if it is one, and the type of its result."""
    dtype = ufunc.resolve_dtypes((*types, None))[-1]
    name = _ON_BOOLS.get(ufunc.__name__, ufunc.__name__) if dtype.kind == "b" else ufunc.__name__
    exact = dtype.kind in "fb" and all(each.name in KINDS for each in types if isinstance(each, np.dtype))
    return FUNCTIONS.index(name) if name in FUNCTIONS and exact else None, dtype


def _computed(function: int, dtype: DTypeLike, inputs: Sequence[Any]) -> DeviceArray:
    arrays = [each for each in inputs if isinstance(each, View)]
    shapes = {each.shape for each in arrays}
    shape = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
    shared = recording.shared_axes([each.broadcast_to(shape) for each in arrays])
    out = DeviceArray.empty(arrays[0].buffer.queue, shape, dtype, shared)
    recording.elementwise(function, out, *inputs)
    return out


def _product(left: DeviceArray, right: DeviceArray) -> DeviceArray:
    rows = (left[None] if left.ndim == 1 else left)[..., None, :]
    columns = (right[None] if right.ndim == 1 else _moveaxis(right, -1, -2))[..., None, :, :]
    if rows.shape[-1] != columns.shape[-1]:
        raise ValueError(f"the shapes {left.shape} and {right.shape} have no matrix product")
    shape, dtype = np.broadcast_shapes(rows.shape, columns.shape), np.result_type(left.dtype, right.dtype)
    found = recording.sums(rows.broadcast_to(shape), columns.broadcast_to(shape), dtype, shape[-3] * shape[-2])
    return found[..., 0 if left.ndim == 1 else slice(None), 0 if right.ndim == 1 else slice(None)]


def _moveaxis(array: DeviceArray, source: int, destination: int) -> DeviceArray:
    order = [axis for axis in range(array.ndim) if axis != normalize_axis_index(source, array.ndim)]
    order.insert(normalize_axis_index(destination, array.ndim), source)
    return array.transpose(*order)


def _concatenate(arrays: Sequence[DeviceArray], axis: int = 0) -> DeviceArray:
    if not all(isinstance(each, DeviceArray) for each in arrays):
        raise TypeError(recording.HOST_ARRAY)
    axis, start = normalize_axis_index(axis, arrays[0].ndim), 0
    if len(others := {(each.shape[:axis], each.shape[axis + 1 :]) for each in arrays}) > 1:
        raise ValueError("arrays can be joined only if their other axes match")
    (before, after), dtype = others.pop(), np.result_type(*(each.dtype for each in arrays))
    shape = *before, sum(each.shape[axis] for each in arrays), *after
    out = DeviceArray.empty(
        arrays[0].buffer.queue, shape, dtype, max(min(recording.shared_axes(arrays), len(after)), 1)
    )
    for each in arrays:
        out[(slice(None),) * axis + (slice(start, start := start + each.shape[axis]),)] = each
    return out


def _stack(arrays: Sequence[DeviceArray], axis: int = 0) -> DeviceArray:
    axis = normalize_axis_index(axis, arrays[0].ndim + 1)
    return _concatenate([each[(slice(None),) * axis + (None,)] for each in arrays], axis)


def _where(condition: Any, chosen: Any, otherwise: Any) -> DeviceArray:
    dtype = np.result_type(*(getattr(each, "dtype", each) for each in (chosen, otherwise)))
    return _computed(WHERE, dtype, (condition, chosen, otherwise))


def _flatnonzero(array: DeviceArray) -> DeviceArray:
    """Return the places of the elements that are not zero. Their number sets a shape, so this waits."""
    return put(array.buffer.queue, np.flatnonzero(fetched([array.astype(bool, copy=False)])[0]))


def _sort(array: DeviceArray, axis: int = -1) -> DeviceArray:
    return _moveaxis(recording.in_order(_moveaxis(array, axis, -1)), -1, axis)


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "broadcast_to": lambda array, shape: array.broadcast_to(tuple(shape)),
    "clip": lambda array, low, high: np.minimum(np.maximum(array, low), high),
    "concatenate": _concatenate,
    "flatnonzero": _flatnonzero,
    "moveaxis": _moveaxis,
    "partition": lambda array, place, axis=-1: _sort(array, axis),
    "sort": _sort,
    "stack": _stack,
    "vstack": lambda arrays: _concatenate([each[None] if each.ndim == 1 else each for each in arrays]),
    "where": _where,
}
