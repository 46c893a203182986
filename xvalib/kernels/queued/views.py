"""Strided views of the device's buffers, and which of their bytes each thread touches."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike

from xvalib.kernels.queued.queue import Access, Buffer, Queue
from xvalib.kernels.queued.schedule import Columns

Shape = tuple[int, ...]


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
        shape, kind = tuple(map(int, shape)), np.dtype(dtype)
        if min(shape, default=0) < 0:
            raise ValueError(f"the shape {shape} has a negative length")
        buffer = Buffer(queue, math.prod(shape) * kind.itemsize, max(math.prod(shape[-shared:]), 1) * kind.itemsize)
        return cls(buffer, kind, shape, packed_strides(shape, kind.itemsize))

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

    def is_packed(self, axes: int) -> bool:
        """Return whether the last axes run through memory in order, with no gap."""
        expected = self.dtype.itemsize
        for axis in range(-1, -1 - min(axes, len(self.shape)), -1):
            if self.strides[axis] != expected and self.shape[axis] != 1:
                return False
            expected *= self.shape[axis]
        return True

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

    def reach(self) -> tuple[int, int]:
        """Return the offset of its first byte, and of that after its last."""
        low = high = self.offset
        for length, stride in zip(self.shape, self.strides, strict=True):
            if not length:
                return 0, 0
            if stride > 0:
                high += (length - 1) * stride
            else:
                low += (length - 1) * stride
        return low, high + self.dtype.itemsize

    def access(self, shared: int, writing: bool) -> Access:
        """Return what an operation touches whose threads share out the last `shared` axes; with none, anywhere."""
        columns = None
        if shared and self.is_packed(shared):
            itemsize, threads = self.dtype.itemsize, math.prod(self.shape[-shared:])
            rows = math.gcd(*[s for n, s in zip(self.shape[:-shared], self.strides, strict=False) if n > 1])
            for pitch in self.buffer.pitch, threads * itemsize:
                if 0 < threads * itemsize <= pitch and rows % pitch == 0:
                    columns = Columns(pitch, self.offset % pitch, itemsize, threads)
                    break
        return self.buffer, (*self.reach(), columns), writing
