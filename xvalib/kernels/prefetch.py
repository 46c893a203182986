"""A hint to the CPU, for reads in an order that it does not foresee."""

from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

LINE = 8  # doubles that one hint fetches
_FOR_READING, _KEEP, _AS_DATA = 0, 3, 1


@intrinsic
def prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """Start to load the cache line of `array[index]`. An index past the end does no harm."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        word, pointer = ir.IntType(32), ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        address = builder.bitcast(builder.gep(data, [arguments[1]]), pointer)
        hint = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        builder.call(hint, [address, word(_FOR_READING), word(_KEEP), word(_AS_DATA)])

    return numba.void(array, index), generate
