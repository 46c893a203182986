"""The array operations, as kernels that read their operands from a record.

Types and strides are read at run time, so three kernels serve all arrays. Arithmetic is in double precision.
A record starts with a function's number and the extents of four axes: first those that threads share out, and then
those that each thread loops over. An axis has an extent of one in the other list. The operands follow.
"""

import math

import numpy as np

from xvalib.kernels.jit import inline
from xvalib.kernels.queued.addresses import WORD, loader, real, storer, word

AXES = 4
KINDS = ("float64", "bool", "int32", "int64", "float32", "uint8")  # of an operand that is an array
CONSTANT = len(KINDS)  # the kind of one whose value stands in place of its address
FUNCTIONS = (
    "positive", "add", "subtract", "multiply", "divide", "maximum", "minimum", "greater", "greater_equal", "less",
    "less_equal", "equal", "not_equal", "logical_and", "logical_or", "logical_not", "negative", "absolute", "sqrt",
    "exp", "log", "floor", "sign", "isfinite", "where", "gather", "scatter",
)  # fmt: skip
(
    COPY, ADD, _SUBTRACT, _MULTIPLY, _DIVIDE, MAXIMUM, MINIMUM, _GREATER, _GREATER_EQUAL, _LESS,
    _LESS_EQUAL, _EQUAL, _NOT_EQUAL, _AND, _OR, _NOT, _NEGATIVE, _ABSOLUTE, _SQRT,
    _EXP, _LOG, _FLOOR, _SIGN, _IS_FINITE, WHERE, GATHER, SCATTER,
) = range(len(FUNCTIONS))  # fmt: skip
MERGED = 4  # sorted runs that one pass makes into one

_SHARED, _LOOPED, _OPERANDS = 1, 1 + AXES, 2 * AXES  # places in a record. The last axis is never looped over
_OPERAND = 2 + AXES  # words: its address, its kind and its strides
_load_f8, _load_b1, _load_i4, _load_i8, _load_f4, _load_u1 = map(loader, KINDS)
_store_f8, _store_b1, _store_i4, _store_i8, _store_f4, _store_u1 = map(storer, KINDS)

Index = tuple[int, int, int, int]


@inline
def _thread_index(record: int, thread: int) -> Index:
    if thread < word(record, _SHARED + 3):
        return 0, 0, 0, thread
    rest, last = divmod(thread, word(record, _SHARED + 3))
    rest, third = divmod(rest, word(record, _SHARED + 2))
    first, second = divmod(rest, word(record, _SHARED + 1))
    return first, second, third, last


@inline
def _operand(record: int, n: int) -> int:
    return record + WORD * (_OPERANDS + n * _OPERAND)


@inline
def _address(operand: int, index: Index) -> int:
    i, j, k, m = index
    return word(operand, 0) + i * word(operand, 2) + j * word(operand, 3) + k * word(operand, 4) + m * word(operand, 5)


@inline
def _load(operand: int, address: int) -> float:
    kind = word(operand, 1)
    if kind == 0:
        return _load_f8(address)
    if kind == CONSTANT:
        return real(operand, 0)
    if kind == 1 or kind == 5:
        return np.float64(_load_u1(address))
    if kind == 2:
        return np.float64(_load_i4(address))
    return np.float64(_load_i8(address)) if kind == 3 else np.float64(_load_f4(address))


@inline
def _store(operand: int, address: int, value: float) -> None:
    kind = word(operand, 1)
    if kind == 0:
        _store_f8(address, value)
    elif kind == 1:
        _store_b1(address, value != 0.0)
    elif kind == 2:
        _store_i4(address, value)
    elif kind == 3:
        _store_i8(address, value)
    elif kind == 4:
        _store_f4(address, value)
    else:
        _store_u1(address, value)


@inline
def _arithmetic(function: int, x: float, y: float) -> float:
    if function == ADD:
        return x + y
    if function == _SUBTRACT:
        return x - y
    if function == _MULTIPLY:
        return x * y
    if function == _DIVIDE:
        return x / y
    if function == MAXIMUM:
        return x if x > y or x != x else y
    return x if x < y or x != x else y


@inline
def _holds(function: int, x: float, y: float) -> bool:
    if function == _GREATER:
        return x > y
    if function == _GREATER_EQUAL:
        return x >= y
    if function == _LESS:
        return x < y
    if function == _LESS_EQUAL:
        return x <= y
    if function == _EQUAL:
        return x == y
    if function == _NOT_EQUAL:
        return x != y
    return (x != 0.0) & (y != 0.0) if function == _AND else (x != 0.0) | (y != 0.0)


@inline
def _of_one(function: int, x: float) -> float:
    if function == _NOT:
        return 1.0 if x == 0.0 else 0.0
    if function == _NEGATIVE:
        return -x
    if function == _ABSOLUTE:
        return abs(x)
    if function == _SQRT:
        return math.sqrt(x) if x >= 0.0 else math.nan
    if function == _EXP:
        return math.exp(x)
    if function == _LOG:
        return math.log(x) if x > 0.0 else -math.inf if x == 0.0 else math.nan
    if function == _FLOOR:
        return np.float64(math.floor(x)) if abs(x) < 2.0**52 else x
    if function == _SIGN:
        return 1.0 if x > 0.0 else -1.0 if x < 0.0 else x
    return 1.0 if abs(x) < math.inf else 0.0


@inline
def _set_element(record: int, index: Index) -> None:
    function, out, first, second = word(record, 0), _operand(record, 0), _operand(record, 1), _operand(record, 2)
    into, source = _address(out, index), _address(first, index)
    if function >= GATHER:  # the second operand is a place on one axis, whose length and stride follow it
        place, axis = int(_load(second, _address(second, index))), _operand(record, 3)
        shift = (place if 0 <= place < word(axis, 0) else place % word(axis, 0)) * word(axis, 1)
        into, source = (into, source + shift) if function == GATHER else (into + shift, source)
    value = _load(first, source)
    if function == WHERE:
        chosen = second if value != 0.0 else _operand(record, 3)
        value = _load(chosen, _address(chosen, index))
    elif COPY < function <= _OR:
        other = _load(second, _address(second, index))
        if function <= MINIMUM:
            value = _arithmetic(function, value, other)
        else:
            value = 1.0 if _holds(function, value, other) else 0.0
    elif _NOT <= function < WHERE:
        value = _of_one(function, value)
    _store(out, into, value)


@inline
def elementwise(start: int, stop: int, record: int) -> None:
    """Set each element of the first operand to a function of the others' elements."""
    for thread in range(start, stop):
        first, second, third, last = _thread_index(record, thread)
        for i in range(first, first + word(record, _LOOPED)):
            for j in range(second, second + word(record, _LOOPED + 1)):
                for k in range(third, third + word(record, _LOOPED + 2)):
                    _set_element(record, (i, j, k, last))


@inline
def _fold_element(record: int, index: Index) -> None:
    function, out, first, second = word(record, 0), _operand(record, 0), _operand(record, 1), _operand(record, 2)
    axis, left, right = _operand(record, 3), _address(first, index), _address(second, index)
    length, ways, left_stride, right_stride = word(axis, 0), word(axis, 1), word(axis, 2), word(axis, 3)
    total = 0.0 if function == ADD else -math.inf if function == MAXIMUM else math.inf
    for n in range(index[3] if ways > 1 else 0, length, ways):
        x, y = _load(first, left + n * left_stride), _load(second, right + n * right_stride)
        total = total + x * y if function == ADD else _arithmetic(function, total, x)
    _store(out, _address(out, index), total)


@inline
def fold(start: int, stop: int, record: int) -> None:
    """Sum the products of two operands along a fifth axis, or take the first one's extreme.

    After the operands come that axis's length, the ways in which it is dealt out over the last axis, and its strides.
    """
    for thread in range(start, stop):
        first, second, third, last = _thread_index(record, thread)
        for i in range(first, first + word(record, _LOOPED)):
            for j in range(second, second + word(record, _LOOPED + 1)):
                for k in range(third, third + word(record, _LOOPED + 2)):
                    _fold_element(record, (i, j, k, last))


@inline
def _before(x: float, y: float) -> bool:
    return x < y or (y != y and x == x)


@inline
def merge(start: int, stop: int, record: int) -> None:
    """Merge sorted runs within rows of doubles, a thread an element: each finds its rank in the runs beside its own.

    The record holds the addresses of the result and of the rows, the length of a row, and that of a run.
    """
    out, rows, length, run = word(record, 0), word(record, 1), word(record, 2), word(record, 3)
    for thread in range(start, stop):
        own, value = thread % length, real(rows, thread)
        row, first = thread - own, own - own % (MERGED * run)
        place = first + own % run
        for other in range(first, min(first + MERGED * run, length), run):
            low, high = other, other if other <= own < other + run else min(other + run, length)
            while low < high:
                middle = (low + high) >> 1
                met = real(rows, row + middle)
                if not _before(value, met) if other < own else _before(met, value):  # ties keep their order
                    low = middle + 1
                else:
                    high = middle
            place += low - other
        _store_f8(out + WORD * (row + place), value)
