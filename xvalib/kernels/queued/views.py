"""Strided views of the device's buffers, and which of their bytes each thread touches."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike

from xvalib.kernels.queued.queue import Access, Buffer, Queue
from xvalib.kernels.queued.schedule import Columns

Shape = tuple[int, ...]

_LAYOUTS = 2**14


def packed_strides(shape: Sequence[int], itemsize: int) -> Shape:
    strides = [itemsize] * len(shape)
    for axis in range(len(shape) - 1, 0, -1):
        strides[axis - 1] = strides[axis] * shape[axis]
    return tuple(strides)


class View:
    """Where an array's elements lie in a buffer, in bytes. Making one asks nothing of the device."""

    __slots__ = "buffer", "dtype", "offset", "shape", "strides"

    def __init__(self, buffer: Buffer, dtype: np.dtype[Any], shape: Shape, strides: Shape, offset: int = 0) -> None:
        self.buffer, self.dtype, self.shape, self.strides, self.offset = buffer, dtype, shape, strides, offset

    @classmethod
    def empty(cls, queue: Queue, shape: Sequence[int], dtype: DTypeLike, shared: int = 1) -> Self:
        """Return a new array, whose last `shared` axes threads will share out."""
        size, pitch, kind, lengths, strides = _new_layout(tuple(shape), np.dtype(dtype), shared)
        return cls(Buffer(queue, size, pitch), kind, lengths, strides)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def nbytes(self) -> int:
        return self.size * self.dtype.itemsize

    def strided(self, shape: Sequence[int], strides: Sequence[int], shift: int = 0) -> Self:
        return type(self)(self.buffer, self.dtype, tuple(shape), tuple(strides), self.offset + shift)

    def row(self, n: int) -> Self:
        """Return the view at a place on the first axis."""
        return self.strided(self.shape[1:], self.strides[1:], n * self.strides[0])

    def is_packed(self, axes: int) -> bool:
        """Return whether the last axes run through memory in order, with no gap."""
        return _is_packed(self.shape[-axes:], self.strides[-axes:], self.dtype.itemsize)

    def broadcast_to(self, shape: Shape) -> Self:
        if shape == self.shape:
            return self
        extra = len(shape) - len(self.shape)  # NumPy drops leading axes of length one from what is assigned
        lengths, strides = ((1,) * extra + self.shape, (0,) * extra + self.strides)
        if extra < 0 and math.prod(lengths[:-extra]) == 1:
            lengths, strides = lengths[-extra:], strides[-extra:]
        if len(lengths) != len(shape) or any(own not in (1, n) for own, n in zip(lengths, shape, strict=True)):
            raise ValueError(f"could not broadcast an array from shape {self.shape} into shape {shape}")
        return self.strided(shape, [0 if n == 1 else stride for n, stride in zip(lengths, strides, strict=True)])

    def access(self, shared: int, writing: bool) -> Access:
        """Return what an operation touches whose threads share out the last `shared` axes; with none, anywhere."""
        buffer, offset, itemsize = self.buffer, self.offset, self.dtype.itemsize
        low, high, pitch, threads = _touched(self.shape, self.strides, itemsize, buffer.pitch, shared)
        columns = Columns(pitch, offset % pitch, itemsize, threads) if pitch else None
        return buffer, (offset + low, offset + high, columns), writing

    def overlaps(self, other: "View") -> bool:
        """Return whether the two may share an element."""
        if self.buffer is not other.buffer:
            return False
        (low, high, _), (first, last, _) = self.access(0, False)[1], other.access(0, False)[1]
        return low < last and first < high


# A run meets few layouts, and each many times.
@lru_cache(_LAYOUTS)
def _new_layout(lengths: Shape, kind: np.dtype[Any], shared: int) -> tuple[int, int, np.dtype[Any], Shape, Shape]:
    """Return the size and the pitch of a new array's buffer, and its type, shape and strides."""
    shape = tuple(map(int, lengths))
    if min(shape, default=0) < 0:
        raise ValueError(f"the shape {shape} has a negative length")
    size, pitch = math.prod(shape) * kind.itemsize, max(math.prod(shape[-shared:]), 1) * kind.itemsize
    return size, pitch, kind, shape, packed_strides(shape, kind.itemsize)


@lru_cache(_LAYOUTS)
def _is_packed(shape: Shape, strides: Shape, itemsize: int) -> bool:
    return all(
        n == 1 or own == due for n, own, due in zip(shape, strides, packed_strides(shape, itemsize), strict=True)
    )


@lru_cache(_LAYOUTS)
def _touched(shape: Shape, strides: Shape, itemsize: int, usual_pitch: int, shared: int) -> tuple[int, int, int, int]:
    """Return the span of a view's bytes about its offset; and the pitch and threads of its `Columns`, or zeros."""
    if 0 in shape:
        return 0, 0, 0, 0
    reaches = [(length - 1) * stride for length, stride in zip(shape, strides, strict=True)]
    low, high = sum(min(each, 0) for each in reaches), sum(max(each, 0) for each in reaches) + itemsize
    if shared and _is_packed(shape[-shared:], strides[-shared:], itemsize):
        threads = math.prod(shape[-shared:])
        rows = math.gcd(*(stride for length, stride in zip(shape[:-shared], strides, strict=False) if length > 1))
        for pitch in usual_pitch, threads * itemsize:
            if threads * itemsize <= pitch and rows % pitch == 0:
                return low, high, pitch, threads
    return low, high, 0, 0
