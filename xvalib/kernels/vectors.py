"""The CPU's forms of the functions of `lanes.py`, as LLVM's vectors. Importing this registers them with numba."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, overload, register_model

from xvalib.kernels import lanes

_FEATURES = config.CPU_FEATURES if config.CPU_FEATURES is not None else get_host_cpu_features()
WIDTH = 32 if "+avx512f" in _FEATURES else 8  # so that four sums and a term fit in the registers
_VECTOR, _INTEGER, _POINTER = ir.VectorType(ir.DoubleType(), WIDTH), ir.IntType(64), cgutils.voidptr_t
_BYTES, _LINE = 8, 64  # of a number, and of a cache line


class _Vector(types.Type):
    pass


_LANES = _Vector("Lanes")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _widened(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """Return a vector as it is, and a number in every lane."""
    if kind == _LANES:
        return value
    first = builder.insert_element(_VECTOR(None), context.cast(builder, value, kind, types.float64), _INTEGER(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _copier(context: Any, module: Any, to_type: Any, source_type: Any) -> Any:
    """Return the function `copy(to, stride, source, stride, count)`, which is kept out of the loops that call it."""
    if (name := f"copy_lanes_{to_type}_{source_type}") in module.globals:
        return module.globals[name]
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), [_INTEGER] * 5), name)
    function.linkage = "internal"
    function.attributes.add("noinline")
    function.attributes.add("optsize")
    builder, (to, to_stride, source, stride, count) = ir.IRBuilder(function.append_basic_block()), function.args
    with cgutils.for_range(builder, count) as loop:
        into, read = (
            builder.inttoptr(builder.add(start, builder.mul(step, loop.index)), context.get_data_type(of).as_pointer())
            for start, step, of in ((to, to_stride, to_type), (source, stride, source_type))
        )
        value = context.cast(builder, context.unpack_value(builder, source_type, read), source_type, to_type)
        context.pack_value(builder, to_type, value, into)
    builder.ret_void()
    return function


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> tuple[Any, Any]:
    """Return the array that is the first argument, and the address of its item at the second."""
    kind, index_kind, *_ = signature.args
    array, index = context.make_array(kind)(context, builder, arguments[0]), cgutils.unpack_tuple(builder, arguments[1])
    places = [context.cast(builder, each, own, types.intp) for each, own in zip(index, index_kind, strict=True)]
    return array, cgutils.get_item_pointer(context, builder, kind, array, places)


def _move(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Load a run, or store the fourth argument. Any but a whole run of contiguous doubles goes through a buffer."""
    (array, first), kind = _address(context, builder, signature, arguments), signature.args[0]
    (count, *values), size = arguments[2:], _INTEGER(_BYTES)
    packed = _INTEGER(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
    stride = packed if kind.layout == "C" else builder.extract_value(array.strides, kind.ndim - 1)
    enough = builder.icmp_signed(">=", count, _INTEGER(WIDTH))
    direct = builder.icmp_signed("==", stride, size) if kind.dtype == types.float64 else cgutils.false_bit
    buffer, found = cgutils.alloca_once(builder, _VECTOR), cgutils.alloca_once(builder, _VECTOR)
    with builder.if_else(builder.and_(enough, direct), likely=True) as (whole, part):
        with whole:
            run = builder.bitcast(first, _VECTOR.as_pointer())
            if values:
                builder.store(values[0], run, align=_BYTES)
            else:
                builder.store(builder.load(run, align=_BYTES), found)
        with part:
            ends = (
                (builder.ptrtoint(buffer, _INTEGER), size, types.float64),
                (builder.ptrtoint(first, _INTEGER), stride, kind.dtype),
            )
            (*to, to_type), (*source, source_type) = ends[::-1] if values else ends
            builder.store(values[0] if values else _VECTOR(None), buffer)
            copy = _copier(context, builder.module, to_type, source_type)
            builder.call(copy, [*to, *source, builder.select(enough, _INTEGER(WIDTH), count)])
            builder.store(builder.load(buffer), found)
    return context.get_dummy_value() if values else builder.load(found)


@intrinsic
def _load(typing_context: Any, array: Any, first: Any, count: Any) -> Any:
    return _LANES(array, first, types.int64), _move


@intrinsic
def _store(typing_context: Any, array: Any, first: Any, count: Any, values: Any) -> Any:
    return types.none(array, first, types.int64, _LANES), _move


@intrinsic
def _prefetch(typing_context: Any, array: Any, first: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start, word = builder.bitcast(_address(context, builder, signature, arguments)[1], _POINTER), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [_POINTER, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for line in range(0, WIDTH * _BYTES, _LINE):  # to be read, from the second level of the cache for data
            builder.call(function, [builder.gep(start, [word(line)]), word(0), word(2), word(1)])
        return context.get_dummy_value()

    return types.none(array, first), generate


def _on_two(instruction: Callable[[Any, Any, Any], Any]) -> Any:
    """Return a function for kernels that applies an instruction to two vectors, of which either may be a number."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        both = (_widened(context, builder, *each) for each in zip(arguments, signature.args, strict=True))
        return instruction(builder, *both)

    return intrinsic(lambda typing_context, one, other: (_LANES(one, other), generate))


def _for_cpu(function: Any, implementation: Callable[..., Any]) -> None:
    overload(function, target="cpu", jit_options={"forceinline": True})(implementation)


def _for_vectors(function: Any, instruction: Callable[[Any, Any, Any], Any]) -> None:
    """Give a function of two arguments its form for vectors. Plain numbers keep theirs."""
    native = _on_two(instruction)
    _for_cpu(function, lambda one, other: (lambda one, other: native(one, other)) if _LANES in (one, other) else None)


def _shifted(builder: Any, values: Any, _: Any) -> Any:
    words = ir.VectorType(_INTEGER, WIDTH)
    return builder.bitcast(builder.shl(builder.bitcast(values, words), words([_INTEGER(52)] * WIDTH)), _VECTOR)


_for_vectors(operator.add, lambda builder, one, other: builder.fadd(one, other, flags=["contract"]))
_for_vectors(operator.sub, lambda builder, one, other: builder.fsub(one, other, flags=["contract"]))
_for_vectors(operator.mul, lambda builder, one, other: builder.fmul(one, other, flags=["contract"]))
_for_vectors(lanes.at_least, lambda builder, x, floor: builder.select(builder.fcmp_ordered("<", x, floor), floor, x))
_for_vectors(lanes.at_most, lambda builder, x, cap: builder.select(builder.fcmp_ordered(">", x, cap), cap, x))
_first, _exponents = _on_two(lambda builder, one, other: one), _on_two(_shifted)
_for_cpu(lanes.as_exponent, lambda values: (lambda values: _exponents(values, 0.0)) if values == _LANES else None)
_for_cpu(lanes.prefetch, lambda array, first: lambda array, first: _prefetch(array, first))
_for_cpu(lanes.width, lambda: lambda: WIDTH)
_for_cpu(lanes.filled, lambda value: lambda value: _first(value, value))
_for_cpu(lanes.load, lambda array, first, count: lambda array, first, count: _load(array, first, count))
_for_cpu(
    lanes.store, lambda array, first, count, run: lambda array, first, count, run: _store(array, first, count, run)
)
