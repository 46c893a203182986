"""The records of kernels and array operations, made from views."""

import inspect
import math
import struct
from collections.abc import Hashable, Sequence
from functools import cache, lru_cache
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from xvalib.kernels.jit import Kernel
from xvalib.kernels.queued import programs
from xvalib.kernels.queued.footprints import FOOTPRINTS
from xvalib.kernels.queued.operations import ADD, AXES, CONSTANT, COPY, GATHER, KINDS, MERGED, SCATTER
from xvalib.kernels.queued.queue import Access, Queue
from xvalib.kernels.queued.views import Shape, View

Array = TypeVar("Array", bound=View)
Operand = View | float

HOST_ARRAY = "a host array was used where a device array is needed"
_KINDS = {np.dtype(name): n for n, name in enumerate(KINDS)}
_LONGEST, _TERMS, _MOST_WAYS = 512, 64, 1024  # a longer sum is dealt out to threads, each of which adds about so many
_SHORT = 64
_WIDE = 2**14  # elements of a matrix product that give enough threads without that


def _bits(value: float) -> int:
    return int(struct.unpack("q", struct.pack("d", value))[0])


def _are_small_matrices(shape: Sequence[int]) -> bool:
    """Return whether the last axis is too short to keep a device busy, so that each element should have a thread."""
    return len(shape) > 2 and shape[-1] <= _SHORT


def shared_axes(operands: Sequence[object]) -> int:
    """Return how many last axes threads share out: one, unless a row of paths was reshaped into several."""
    if isinstance(first := operands[0], View) and _are_small_matrices(first.shape):
        return min(first.ndim, AXES)
    for each in operands:
        if isinstance(each, View) and each.ndim > 1 and each.shape[-1] * each.dtype.itemsize != each.buffer.pitch:
            for axes in range(2, min(each.ndim, AXES) + 1):
                if math.prod(each.shape[-axes:]) * each.dtype.itemsize == each.buffer.pitch and each.is_packed(axes):
                    return axes
    return 1


@lru_cache(2**14)
def _extents(shape: Shape, shared: int) -> tuple[int, Shape, Shape]:
    """Return an operation's threads, the extents in its record, and the strides of the axes that its arrays lack."""
    whole = (1,) * (AXES - len(shape)) + shape
    extents = *(1,) * (AXES - shared), *whole[-shared:], *whole[:-shared], *(1,) * (shared - 1)
    return 0 if 0 in shape else math.prod(whole[-shared:]), extents, (0,) * (AXES - len(shape))


def _submit(
    operation: programs.Operation, function: int, operands: Sequence[Operand], shared: int,
    more: Sequence[int] = (), wider: tuple[Access | None, ...] = (),
) -> None:  # fmt: skip
    """Queue an operation on operands of one shape, the first of which it writes. `wider` replaces their accesses."""
    out = operands[0]
    assert isinstance(out, View)
    if out.ndim > AXES:
        for n in range(out.shape[0]):
            parts = [each.row(n) if isinstance(each, View) else each for each in operands]
            _submit(operation, function, parts, min(shared, AXES), more, wider)
        return
    threads, extents, padding = _extents(out.shape, shared)
    if not threads:
        return
    words = [function, *extents]
    # Numbers of eight bytes that are only moved pass as doubles, which keeps all their bits.
    moved = operation is programs.ELEMENTWISE and function in (COPY, GATHER, SCATTER) and out.dtype.itemsize == 8
    raw = moved and isinstance(operands[1], View) and operands[1].dtype == out.dtype
    places, accesses = [], []
    for n, each in enumerate(operands):
        if isinstance(each, View):
            if (kind := 0 if raw and n < 2 else _KINDS.get(each.dtype)) is None:
                raise TypeError(f"the device does no arithmetic on {each.dtype}")
            places.append(len(words))
            words += each.offset, kind, *padding, *each.strides
            accesses.append((n < len(wider) and wider[n]) or each.access(shared, n == 0))
        else:
            words += _bits(each), CONSTANT, *(0,) * AXES
    out.buffer.queue.submit(operation, threads, [*words, *more], places, accesses)


def _unaliased(source: Any, out: View, elementwise: bool) -> Any:
    """Return an operand, or a copy of it if writing `out` could change an element before that is read."""
    if not isinstance(source, View):
        if isinstance(source, np.ndarray | list | tuple):
            raise TypeError(HOST_ARRAY)
        return source
    same = elementwise and (source.offset, source.shape, source.strides) == (out.offset, out.shape, out.strides)
    return source if same or not source.overlaps(out) else copied(source)


def _spread(source: Operand, shape: Shape) -> Operand:
    return source.broadcast_to(shape) if isinstance(source, View) else source


def elementwise(function: int, out: View, *sources: Any) -> None:
    operands = [out, *(_spread(_unaliased(each, out, True), out.shape) for each in sources)]
    _submit(programs.ELEMENTWISE, function, operands, shared_axes(operands))


def copied(source: Array, dtype: DTypeLike | None = None) -> Array:
    out = source.empty(source.buffer.queue, source.shape, dtype or source.dtype, shared_axes([source]))
    elementwise(COPY, out, source)
    return out


def _indexed(array: View, index: View, axis: int, writing: bool) -> tuple[View, View, Access, tuple[int, int]]:
    """Return the array at place 0 of an axis and the index, both in the result's shape; their access; and that axis."""
    if index.dtype.kind != "i":
        raise IndexError("an index on the device must be an array of integers")
    if index.size and not array.shape[axis]:
        raise IndexError("an empty axis has no place to index")
    after, strides = array.ndim - axis - 1, array.strides
    shape = *array.shape[:axis], *index.shape, *array.shape[axis + 1 :]
    start = array.strided(shape, (*strides[:axis], *(0,) * index.ndim, *strides[axis + 1 :]))
    places = index.strided(shape, (*(0,) * axis, *index.strides, *(0,) * after))
    return start, places, array.access(min(after, 1), writing), (array.shape[axis], strides[axis])


def gathered(source: Array, index: View, axis: int) -> Array:
    """Return `source.take(index, axis)`. As in CuPy, a place beyond the axis wraps around."""
    start, places, access, along = _indexed(source, index, axis, False)
    out = source.empty(source.buffer.queue, start.shape, source.dtype)
    _submit(programs.ELEMENTWISE, GATHER, [out, start, places], 1, along, (None, access))
    return out


def scatter(out: View, index: View, axis: int, values: Any) -> None:
    """Set the places `index` on an axis, which must be distinct."""
    start, places, access, along = _indexed(out, index, axis, True)
    values = _spread(_unaliased(values, out, False), start.shape)
    _submit(programs.ELEMENTWISE, SCATTER, [start, values, places], 1, along, (access,))


def folded(function: int, first: Array, second: Operand, dtype: DTypeLike, products: int = 1) -> Array:
    """Return the sums of products over the last axis, or the extremes of `first`. Their order is fixed by its length.

    `products` counts the elements of one product of matrices.
    """
    (*shape, length), queue = first.shape, first.buffer.queue
    arrays = [each for each in (first, second) if isinstance(each, View)]
    lengthwise = all(abs(each.strides[-1]) <= each.dtype.itemsize for each in arrays)  # as a sum over paths is
    ways = min(length // _TERMS, _MOST_WAYS) if lengthwise and length > _LONGEST and products < _WIDE else 1
    shape += [ways] if ways > 1 else []
    shared = max(len(shape), 1) if lengthwise or _are_small_matrices(shape) else 1
    out = first.empty(queue, shape, np.float64 if ways > 1 else dtype, shared)
    operands: list[Operand] = [out, 1.0, 1.0]
    strides, accesses = [0, 0], list[Access | None]([None])
    for n, each in enumerate(arrays):
        *others, strides[n] = each.strides
        operands[n + 1] = each.strided(shape, others + [0] * (ways > 1))
        whole = each.strided([length, *each.shape[:-1]], [strides[n], *others])
        accesses.append(whole.access(0 if ways > 1 or not shape else shared, False))
    _submit(programs.FOLD, function, operands, shared, (length, ways, *strides), tuple(accesses))
    return folded(function, out, 1.0, dtype, _WIDE) if ways > 1 else out


def sums(first: Array, second: Operand = 1.0, dtype: DTypeLike = np.float64, products: int = 1) -> Array:
    return folded(ADD, first, second, dtype, products)


def packed(rows: Array) -> Array:
    """Return the rows as doubles with no gap between them: a copy, unless they are that."""
    return rows if rows.dtype == np.float64 and rows.is_packed(rows.ndim) else copied(rows, np.float64)


def in_order(rows: Array) -> Array:
    """Return the rows sorted, with any NaN last."""
    queue, ordered, run = rows.buffer.queue, packed(rows), 1
    while rows.size and run < rows.shape[-1]:
        out = rows.empty(queue, rows.shape, np.float64)
        accesses = [out.access(0, True), ordered.access(0, False)]
        queue.submit(programs.MERGE, rows.size, [0, ordered.offset, rows.shape[-1], run], (0, 1), accesses)
        ordered, run = out, run * MERGED
    return ordered if ordered is not rows and ordered.dtype == rows.dtype else copied(ordered, rows.dtype)


def kth_largest(rows: Array, k: int, block: int) -> Array:
    """Return each row's k-th largest value, by a block of that many threads for each row."""
    if not 0 < k <= rows.shape[-1]:
        raise ValueError(f"a row of {rows.shape[-1]} values has no rank {k}")
    rows, out = packed(rows), rows.empty(rows.buffer.queue, rows.shape[:-1], np.float64)
    if out.size:
        words, accesses = [0, rows.offset, rows.shape[-1], k], [out.access(0, True), rows.access(0, False)]
        rows.buffer.queue.submit(programs.SELECT, out.size * block, words, (0, 1), accesses)
    return out


class _Use(NamedTuple):
    """How a kernel uses an argument."""

    own: bool  # whether each thread keeps to its own path
    writing: bool
    fields: dict[str, "_Use"]  # of a named tuple, that are used otherwise


@cache
def uses_of(kernel: Kernel) -> list[_Use] | None:
    """Return the use of each argument, or None if the kernel has no footprint that fits its parameters."""
    function = kernel.source
    footprint = FOOTPRINTS.get(f"{function.__module__.removeprefix('xvalib.kernels.')}.{function.__name__}")
    uses = {name: _Use(False, False, {}) for name in list(inspect.signature(function).parameters)[2:]}
    for names, own, writing in zip(footprint or (), (True, True, False), (False, True, True), strict=False):
        for name, _, field in (each.partition(".") for each in names.split()):
            if name not in uses:
                return None
            (uses[name].fields if field else uses)[field or name] = _Use(own, writing, {})
    return list(uses.values()) if footprint else None


def launch(queue: Queue, kernel: Kernel, threads: int, arguments: Sequence[object]) -> None:
    words: list[int] = []
    places: list[int] = []
    accesses: list[Access] = []

    def pack(value: Any, use: _Use) -> Hashable:
        """Append a value's words, and return its type."""
        if isinstance(value, View):
            places.append(len(words))
            words.extend((value.offset, *value.shape, *value.strides))
            accesses.append(value.access(int(use.own and value.shape[-1] >= threads), use.writing))
            return _array_type(value.dtype, len(value.shape), use.writing, value.is_packed(1))
        if isinstance(value, tuple):
            if not use.fields:
                return type(value), *[pack(item, use) for item in value]
            fields = value._fields  # type: ignore[attr-defined]
            return type(value), *[
                pack(item, use.fields.get(name, use)) for name, item in zip(fields, value, strict=True)
            ]
        if value is None:
            return None
        if not isinstance(value, int | float | np.generic):
            raise TypeError(HOST_ARRAY)
        if type(value) is int and abs(value) < 2**63:
            words.append(value)
            return "int64"
        dtype = np.asarray(value).dtype
        words.append(_bits(float(value)) if dtype.kind == "f" else (int(value) + 2**63) % 2**64 - 2**63)
        return dtype.name

    uses = uses_of(kernel)
    anyhow = [_Use(False, True, {})] * len(arguments)
    types = [pack(value, use) for value, use in zip(arguments, uses or anyhow, strict=True)]
    if threads:
        queue.submit(programs.operation_of(kernel, tuple(types), uses is None), int(threads), words, places, accesses)


@cache
def _array_type(dtype: np.dtype[Any], ndim: int, writable: bool, unit_stride: bool) -> programs.ArrayType:
    return programs.ArrayType(dtype.name, ndim, writable, unit_stride)
