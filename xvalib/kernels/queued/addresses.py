"""Numbers and arrays at raw addresses, for code that is given only a table of integers.

Each function has two forms: Python's, for numba's CUDA simulator, and one that compiles for the CPU and for CUDA.
"""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic, overload
from numpy.typing import NDArray

from xvalib.kernels.jit import inline

WORD = 8  # bytes


def _pointer(context: Any, builder: Any, address: Any, kind: Any) -> Any:
    return builder.inttoptr(address, context.get_data_type(kind).as_pointer())


@cache
def loader(dtype: str) -> Callable[[int], Any]:
    """Return a function that reads the number of that type at an address."""
    kind, scalar, cell = numba.from_dtype(np.dtype(dtype)), np.dtype(dtype).type, np.ctypeslib.as_ctypes_type(dtype)

    def load(address: int) -> Any:
        return scalar(cell.from_address(int(address)).value)

    @intrinsic
    def native(typing_context: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return context.unpack_value(builder, kind, _pointer(context, builder, arguments[0], kind))

        return kind(numba.int64), generate

    _compile_as(load, f"load_{dtype}", lambda address: lambda address: native(address))
    return load


@cache
def storer(dtype: str) -> Callable[[int, Any], None]:
    """Return a function that casts a number to that type, and writes it at an address."""
    kind = numba.from_dtype(np.dtype(dtype))

    def store(address: int, value: Any) -> None:
        ctypes.memmove(int(address), np.array(value).astype(dtype).tobytes(), np.dtype(dtype).itemsize)

    @intrinsic
    def native(typing_context: Any, address: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            context.pack_value(builder, kind, arguments[1], _pointer(context, builder, arguments[0], kind))
            return context.get_dummy_value()

        return numba.void(numba.int64, kind), generate

    _compile_as(store, f"store_{dtype}", lambda address, value: lambda address, value: native(address, value))
    return store


@cache
def viewer(dtype: str, ndim: int, writable: bool) -> Callable[..., NDArray[Any]]:
    """Return a function for kernels, from an address, a shape and strides in bytes, to the array there."""
    kind, size = numba.from_dtype(np.dtype(dtype)), np.dtype(dtype).itemsize
    array, lengths = numba.types.Array(kind, ndim, "A", readonly=not writable), numba.types.UniTuple(numba.int64, ndim)

    def view(address: int, shape: tuple[int, ...], strides: tuple[int, ...]) -> NDArray[Any]:
        cell = np.ctypeslib.as_array((ctypes.c_uint8 * size).from_address(int(address))).view(dtype)
        return np.lib.stride_tricks.as_strided(cell, shape, strides, writeable=writable)

    @intrinsic
    def native(typing_context: Any, address: Any, shape: Any, strides: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            made, data = context.make_array(array)(context, builder), _pointer(context, builder, arguments[0], kind)
            context.populate_array(
                made, data=data, shape=arguments[1], strides=arguments[2], itemsize=size, meminfo=None
            )
            return made._getvalue()

        return array(numba.int64, lengths, lengths), generate

    return view if numba.config.ENABLE_CUDASIM else native  # only an intrinsic may return a new array on CUDA


def _compile_as(function: Callable[..., Any], name: str, implementation: Callable[..., Any]) -> None:
    function.__name__ = function.__qualname__ = name
    overload(function, jit_options={"forceinline": True})(implementation)


_load_word, _load_real = loader("int64"), loader("float64")


@inline
def word(record: int, n: int) -> int:
    """Return the n-th integer of a record."""
    return _load_word(record + WORD * n)


@inline
def real(record: int, n: int) -> float:
    """Return the n-th word of a record, read as a double."""
    return _load_real(record + WORD * n)
