"""SIMM's aggregation, as a program whose steps each make one row of paths from earlier rows; and its adjoint.

A portfolio's steps follow each other, and the next portfolio takes over their scratch rows, so these stay in cache.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xvalib.arrays import Floats
from xvalib.kernels.jit import OPTIONS, TILE, Function, Kernel, inline, span

# Each term of a step has a weight w, a row a, and for some steps a second row b and a kind.
LOAD = 0  # the sum of w a, over rows of the amounts
CONCENTRATION = 1  # max(1, |that sum|), which is the square of the concentration factor
SUM = 2  # the sum of w a
PRODUCTS = 3  # the sum of w a b c, where the kind is the third row c
FORM = 4  # the sum of w a^2, and of rho a a' over other terms. Here b is no row: it names the curve
PAIRED = 5  # the sum of w b a^2, and of rho min(b, b') a a' over other terms
RANKED = 6  # the sum of min(b, b') a a' over all pairs, by sorting
ROOT = 7  # sqrt(max(a, 0)). This and the steps below have one term
FLOOR = 8  # max(a, 0)
SIZE = 9  # |a|
CLIP = 10  # a within [-b, b]
RATIO = 11  # a / b
LAMBDA = 12  # w (1 + theta) - theta, where theta = min(a / b, 0)
OUTPUT = 13  # a, copied to the row of the result that is its kind

Indices = NDArray[np.int32]


class Program(NamedTuple):
    """Steps, by number. Step 0 is the row of ones, and is never run."""

    order: Indices  # in which the steps run
    portfolios: Indices  # [portfolios + 1]: where each starts in that order
    codes: Indices
    slots: Indices  # each step's scratch row
    starts: Indices  # [steps + 1]: of their terms
    rows: Indices  # by term, as are the next three. A row is the number of the step that makes it
    others: Indices
    kinds: Indices
    weights: Floats
    correlations: Floats  # [2, kinds, kinds]: on one curve, and between two
    spare: int  # the first scratch row for sorting, which takes three for each term


def _inline(function: Function) -> Function:
    """Return an inlined function that counts no references: for a program's arrays, that costs more than a step."""
    return inline(function, OPTIONS | {"_nrt": False})


@_inline
def _row(program: Program, term: int) -> int:
    return program.slots[program.rows[term]]


@_inline
def _other(program: Program, term: int) -> int:
    return program.slots[program.others[term]]


@_inline
def _fill(lo: int, hi: int, work: Floats, row: int, value: float) -> None:
    for p in span(lo, hi):
        work[row, p] = value


@_inline
def _load(lo: int, hi: int, shift: int, program: Program, step: int, amounts: Floats, work: Floats, to: int) -> None:
    first, last, ahead = program.starts[step], program.starts[step + 1], np.uint64(shift)
    a, w = program.rows[first], program.weights[first]
    for p in span(lo, hi):
        work[to, p] = w * amounts[a, p + ahead]
    for n in range(first + 1, last, 3):
        second, third = min(n + 1, last - 1), min(n + 2, last - 1)
        a, b, c = program.rows[n], program.rows[second], program.rows[third]
        u, v = program.weights[n], program.weights[second] if n + 1 < last else 0.0
        w = program.weights[third] if n + 2 < last else 0.0
        for p in span(lo, hi):
            work[to, p] = (
                work[to, p] + u * amounts[a, p + ahead] + v * amounts[b, p + ahead] + w * amounts[c, p + ahead]
            )


@_inline
def _sum(lo: int, hi: int, program: Program, first: int, last: int, work: Floats, to: int) -> None:
    a, w = _row(program, first), program.weights[first]
    for p in span(lo, hi):
        work[to, p] = w * work[a, p]
    for n in range(first + 1, last, 3):
        second, third = min(n + 1, last - 1), min(n + 2, last - 1)
        a, b, c = _row(program, n), _row(program, second), _row(program, third)
        u, v = program.weights[n], program.weights[second] if n + 1 < last else 0.0
        w = program.weights[third] if n + 2 < last else 0.0
        for p in span(lo, hi):
            work[to, p] = work[to, p] + u * work[a, p] + v * work[b, p] + w * work[c, p]


@_inline
def _coefficient(program: Program, i: int, j: int, last: int) -> float:
    """Return what multiplies the product of two terms in the upper triangle of a form; zero outside it."""
    if j >= last or j < i:
        return 0.0
    if i == j:
        return program.weights[i]
    return 2.0 * program.correlations[int(program.others[i] != program.others[j]), program.kinds[i], program.kinds[j]]


@_inline
def _four(program: Program, i: int, j: int, last: int) -> tuple[float, float, float, float]:
    a, b = _coefficient(program, i, j, last), _coefficient(program, i, j + 1, last)
    return a, b, _coefficient(program, i, j + 2, last), _coefficient(program, i, j + 3, last)


@_inline
def _form(lo: int, hi: int, program: Program, first: int, last: int, work: Floats, to: int) -> None:
    """Add a quadratic form in blocks of two terms by four, whose coefficients fit in registers."""
    for i in range(first, last, 2):
        m, n = _row(program, i), _row(program, min(i + 1, last - 1))
        for j in range(i, last, 4):
            (a, b, c, d), (e, f, g, h) = _four(program, i, j, last), _four(program, i + 1, j, last)
            q, r = _row(program, j), _row(program, min(j + 1, last - 1))
            s, t = _row(program, min(j + 2, last - 1)), _row(program, min(j + 3, last - 1))
            for p in span(lo, hi):
                w, x, y, z = work[q, p], work[r, p], work[s, p], work[t, p]
                total = work[to, p] + work[m, p] * (a * w + b * x + c * y + d * z)
                work[to, p] = total + work[n, p] * (e * w + f * x + g * y + h * z)


@_inline
def _paired_coefficient(program: Program, i: int, j: int) -> float:
    return program.weights[i] if i == j else 2.0 * program.correlations[0, program.kinds[i], program.kinds[j]]


@_inline
def _rank(lo: int, hi: int, program: Program, first: int, last: int, work: Floats) -> None:
    """Put each term's b, a and place in the spare rows, with the largest b first on each path.

    Batcher's network makes the same exchanges on every path, about `n log(n)^2 / 4` of them.
    """
    count, concentrated = last - first, 0
    for n in range(count):
        a, b, at = _row(program, first + n), _other(program, first + n), program.spare + 3 * n
        for p in span(lo, hi):
            work[at, p], work[at + 1, p], work[at + 2, p] = work[b, p], work[a, p], n
            concentrated += work[b, p] > 1.0
    run = 1 if concentrated else count
    while run < count:
        gap = run
        while gap:
            for base in range(gap % run, count - gap, 2 * gap):
                for n in range(base, min(base + gap, count - gap)):
                    if (n ^ (n + gap)) < 2 * run:
                        i, j = program.spare + 3 * n, program.spare + 3 * (n + gap)
                        for k in range(2, -1, -1):  # the key moves last
                            for p in span(lo, hi):
                                swaps, x, y = work[j, p] > work[i, p], work[i + k, p], work[j + k, p]
                                work[i + k, p], work[j + k, p] = y if swaps else x, x if swaps else y
            gap //= 2
        run *= 2


@_inline
def run_step(lo: int, hi: int, shift: int, program: Program, step: int, amounts: Floats, work: Floats) -> None:
    """Fill a step's scratch row from `lo` to `hi`. Its paths lie `shift` further on in the amounts."""
    code, to, first, last = program.codes[step], program.slots[step], program.starts[step], program.starts[step + 1]
    if code <= CONCENTRATION:
        _load(lo, hi, shift, program, step, amounts, work, to)
        if code == CONCENTRATION:
            for p in span(lo, hi):
                work[to, p] = 1.0 if abs(work[to, p]) < 1.0 else abs(work[to, p])
    elif code == SUM:
        _sum(lo, hi, program, first, last, work, to)
    elif code <= RANKED:
        _fill(lo, hi, work, to, 0.0)
        if code == PRODUCTS:
            for n in range(first, last):
                w, a, b, c = program.weights[n], _row(program, n), _other(program, n), program.slots[program.kinds[n]]
                for p in span(lo, hi):
                    work[to, p] += w * work[a, p] * work[b, p] * work[c, p]
        elif code == FORM:
            _form(lo, hi, program, first, last, work, to)
        elif code == PAIRED:
            for i in range(first, last):
                for j in range(i, last):
                    w, a, b = _paired_coefficient(program, i, j), _row(program, i), _other(program, i)
                    c, d = _row(program, j), _other(program, j)
                    for p in span(lo, hi):
                        least = work[b, p] if work[b, p] < work[d, p] else work[d, p]
                        work[to, p] += w * least * work[a, p] * work[c, p]
        else:
            _rank(lo, hi, program, first, last, work)
            above = program.spare - 1  # the sum of the terms so far
            _fill(lo, hi, work, above, 0.0)
            for at in range(program.spare, program.spare + 3 * (last - first), 3):
                for p in span(lo, hi):
                    work[to, p] += work[at, p] * work[at + 1, p] * (work[at + 1, p] + 2.0 * work[above, p])
                    work[above, p] += work[at + 1, p]
    else:
        w, a, b = program.weights[first], _row(program, first), _other(program, first)
        if code == ROOT:
            for p in span(lo, hi):
                work[to, p] = math.sqrt(0.0 if work[a, p] < 0.0 else work[a, p])
        elif code <= SIZE:
            slope = 0.0 if code == FLOOR else 1.0
            for p in span(lo, hi):
                work[to, p] = -slope * work[a, p] if work[a, p] < 0.0 else work[a, p]
        elif code == CLIP:
            for p in span(lo, hi):
                x, limit = work[a, p], work[b, p]
                work[to, p] = limit if x > limit else -limit if x < -limit else x
        elif code == RATIO:
            for p in span(lo, hi):
                work[to, p] = work[a, p] / work[b, p]
        elif code == LAMBDA:
            for p in span(lo, hi):
                theta = work[a, p] / work[b, p] if work[a, p] < 0.0 else 0.0
                work[to, p] = w * (1.0 + theta) - theta


@Kernel
def aggregate(start: int, stop: int, program: Program, amounts: Floats, work: Floats, out: Floats) -> None:
    """Fill the rows of `out` that the program names. Every tile of paths uses the first tile of the scratch `work`."""
    _fill(start, min(start + TILE, stop), work, 0, 1.0)
    for shift in range(0, stop - start, TILE):
        hi, ahead = min(start + TILE, stop - shift), np.uint64(shift)
        for n in range(len(program.order)):
            step = program.order[n]
            if program.codes[step] == OUTPUT:
                a, to = _row(program, program.starts[step]), program.kinds[program.starts[step]]
                for p in span(start, hi):
                    out[to, p + ahead] = work[a, p]
            else:
                run_step(start, hi, shift, program, step, amounts, work)


@_inline
def _add(lo: int, hi: int, adjoints: Floats, to: int, w: float, own: int, work: Floats, a: int, b: int) -> None:
    """Add to one adjoint a step's `own` times the weight and two rows."""
    for p in span(lo, hi):
        adjoints[to, p] += w * adjoints[own, p] * work[a, p] * work[b, p]


@_inline
def _reverse_ranked(lo: int, hi: int, program: Program, step: int, work: Floats, adjoints: Floats) -> None:
    own, first, last = program.slots[step], program.starts[step], program.starts[step + 1]
    _rank(lo, hi, program, first, last, work)
    for p in span(lo, hi):
        above = below = 0.0  # the sum of a before a term, and of b a from it on
        for at in range(program.spare, program.spare + 3 * (last - first), 3):
            below += work[at, p] * work[at + 1, p]
        for at in range(program.spare, program.spare + 3 * (last - first), 3):
            b, a, term = work[at, p], work[at + 1, p], first + int(work[at + 2, p])
            adjoints[_row(program, term), p] += adjoints[own, p] * 2.0 * (b * above + below)
            adjoints[_other(program, term), p] += adjoints[own, p] * a * (a + 2.0 * above)
            above, below = above + a, below - b * a


@_inline
def _reverse_single(lo: int, hi: int, program: Program, step: int, work: Floats, adjoints: Floats) -> None:
    code, own, term = program.codes[step], program.slots[step], program.starts[step]
    w, a, b = program.weights[term], _row(program, term), _other(program, term)
    for p in span(lo, hi):
        x, y, by_a, by_b = work[a, p], work[b, p], 0.0, 0.0
        sign = 1.0 if x > 0.0 else -1.0 if x < 0.0 else 0.0
        if code == ROOT:
            by_a = 0.5 / work[own, p] if x > 0.0 else 0.0
        elif code == FLOOR:
            by_a = max(sign, 0.0)
        elif code == SIZE:
            by_a = sign
        elif code == CLIP:
            by_a, by_b = (0.0, sign) if abs(x) > y else (1.0, 0.0)
        elif code == RATIO or x < 0.0:
            by_a = (1.0 if code == RATIO else w - 1.0) / y
            by_b = -by_a * x / y
        adjoints[a, p] += by_a * adjoints[own, p]
        adjoints[b, p] += by_b * adjoints[own, p]


@_inline
def _reverse_step(lo: int, hi: int, program: Program, step: int, work: Floats, adjoints: Floats) -> None:
    """Pass a step's adjoint on to the scratch rows that it read."""
    code, own, first, last = program.codes[step], program.slots[step], program.starts[step], program.starts[step + 1]
    if code == RANKED:
        _reverse_ranked(lo, hi, program, step, work, adjoints)
    elif code > RANKED:
        _reverse_single(lo, hi, program, step, work, adjoints)
    for i in range(first, last if code < RANKED else first):
        w, a = program.weights[i], _row(program, i)
        if code == SUM:
            _add(lo, hi, adjoints, a, w, own, work, 0, 0)
        elif code == PRODUCTS:
            b, c = _other(program, i), program.slots[program.kinds[i]]
            for _ in range(3):
                _add(lo, hi, adjoints, a, w, own, work, b, c)
                a, b, c = b, c, a
        elif code == FORM:
            for j in range(first, last):
                w = 2.0 * program.weights[i] if i == j else _coefficient(program, min(i, j), max(i, j), last)
                _add(lo, hi, adjoints, a, w, own, work, _row(program, j), 0)
        else:
            for j in range(i, last):
                w, b, c, d = (
                    _paired_coefficient(program, i, j),
                    _other(program, i),
                    _row(program, j),
                    _other(program, j),
                )
                for p in span(lo, hi):
                    least, scale = b if work[b, p] < work[d, p] else d, w * adjoints[own, p]
                    adjoints[a, p] += scale * work[least, p] * work[c, p]
                    adjoints[c, p] += scale * work[least, p] * work[a, p]
                    adjoints[least, p] += scale * work[a, p] * work[c, p]


@Kernel
def aggregate_gradient(
    start: int, stop: int, program: Program, amounts: Floats, weights: Floats, work: Floats, adjoints: Floats,
    out: Floats,
) -> None:  # fmt: skip
    """Add to `out` the derivative in each amount of the results of `aggregate`, summed with these weights."""
    _fill(start, min(start + TILE, stop), work, 0, 1.0)
    for shift in range(0, stop - start, TILE):
        hi, ahead = min(start + TILE, stop - shift), np.uint64(shift)
        for portfolio in range(len(program.portfolios) - 1):
            first, last = program.portfolios[portfolio], program.portfolios[portfolio + 1]
            _fill(start, hi, adjoints, 0, 0.0)
            for n in range(first, last):
                run_step(start, hi, shift, program, program.order[n], amounts, work)
                _fill(start, hi, adjoints, program.slots[program.order[n]], 0.0)
            for n in range(last - 1, first - 1, -1):
                step = program.order[n]
                code, own, term = program.codes[step], program.slots[step], program.starts[step]
                if code == OUTPUT:
                    a, result = _row(program, term), program.kinds[term]
                    for p in span(start, hi):
                        adjoints[a, p] += weights[result, p + ahead]
                elif code > CONCENTRATION:
                    _reverse_step(start, hi, program, step, work, adjoints)
                else:
                    if code == CONCENTRATION:
                        _load(start, hi, shift, program, step, amounts, work, own)
                        for p in span(start, hi):
                            adjoints[own, p] *= 1.0 if work[own, p] > 1.0 else -1.0 if work[own, p] < -1.0 else 0.0
                    for each in range(term, program.starts[step + 1]):
                        a, w = program.rows[each], program.weights[each]
                        for p in span(start, hi):
                            out[a, p + ahead] += w * adjoints[own, p]
