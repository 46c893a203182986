"""Elementary functions without branches or calls, so that a loop over them is vectorised."""

import math

import numpy as np

from xvalib.kernels.jit import inline
from xvalib.kernels.lanes import as_exponent, at_least, at_most

_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
# Named, because the CUDA compiler would work these out on every call.
_LN2, _PER_LN2, _PEAK = math.log(2), 1 / math.log(2), 1 / math.sqrt(2 * math.pi)
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_EXP_EVEN, _EXP_ODD = (tuple(1 / math.factorial(n) for n in range(top, 0, -2)) for top in (12, 11))
_ATANH = tuple(2 / n for n in range(17, 0, -2))
_SIN = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(6, -1, -1))
_COS = tuple((-1) ** n / math.factorial(2 * n) for n in range(7, -1, -1))
_ONE, _ROOT_HALF = np.float64(1.0).view(np.uint64), np.float64(math.sqrt(0.5)).view(np.uint64)
_TWO_TO_52, _MANTISSA = np.float64(2.0**52).view(np.uint64), np.uint64(52)

# Hart's rational approximation of the normal tail (Computer Approximations, 1968), good to 1e-15.
_TAIL_ABOVE = (
    3.52624965998911e-02, 0.700383064443688, 6.37396220353165, 33.912866078383, 112.079291497871, 221.213596169931,
    220.206867912376,
)  # fmt: skip
_TAIL_BELOW = (
    8.83883476483184e-02, 1.75566716318264, 16.064177579207, 86.7807322029461, 296.564248779674, 637.333633378831,
    793.826512519948, 440.413735824752,
)  # fmt: skip


@inline
def polynomial(coefficients: tuple[float, ...], x: float) -> float:
    total = coefficients[0] * x + coefficients[1]
    for coefficient in coefficients[2:]:
        total = total * x + coefficient
    return total


@inline
def _as_float(bits: np.uint64) -> float:
    return np.uint64(bits).view(np.float64)


@inline
def exp(x: float) -> float:
    """Return the exponential, good to 1e-15. It levels off beyond 700 either way, keeps a NaN, and takes lanes too."""
    x = at_most(at_least(x, -700.0), 700.0)
    rounded = x * _PER_LN2 + _ROUNDER
    twos = rounded - _ROUNDER
    power = as_exponent(rounded + 1023.0)
    rest = x - twos * _LN2_HIGH - twos * _LN2_LOW
    square = rest * rest  # two short chains of multiply-adds run side by side
    return (1.0 + rest * (polynomial(_EXP_ODD, square) + rest * polynomial(_EXP_EVEN, square))) * power


@inline
def log(x: float) -> float:
    """Return the logarithm of a positive number that is not subnormal."""
    bits = np.float64(x).view(np.uint64)
    exponent = (bits + (_ONE - _ROOT_HALF)) >> _MANTISSA
    near_one = _as_float(bits + _ONE - (exponent << _MANTISSA))
    ratio = (near_one - 1.0) / (near_one + 1.0)
    twos = _as_float(exponent | _TWO_TO_52) - (2.0**52 + 1023.0)
    return twos * _LN2 + ratio * polynomial(_ATANH, ratio * ratio)


@inline
def on_circle(turns: float) -> tuple[float, float]:
    """Return the cosine and sine of up to half a turn either way, by doubling a quarter of the angle twice."""
    angle = turns * (0.5 * math.pi)
    cos, sin = polynomial(_COS, angle * angle), angle * polynomial(_SIN, angle * angle)
    cos, sin = 1.0 - 2.0 * sin * sin, 2.0 * sin * cos
    return 1.0 - 2.0 * sin * sin, 2.0 * sin * cos


@inline
def uniform(word: np.uint64) -> float:
    """Return the middle of the `word`-th of 2**32 equal parts of (0, 1)."""
    return _as_float(_ONE | (word << np.uint64(20)) | np.uint64(1 << 19)) - 1.0


@inline
def word_of(drawn: float) -> np.uint64:
    """Return the word from which `uniform` makes that number."""
    return (np.float64(drawn + 1.0).view(np.uint64) ^ _ONE) >> np.uint64(20)


@inline
def normal_cdf_pdf(x: float) -> tuple[float, float]:
    """Return the standard normal distribution function and density."""
    distance = 37.0 if abs(x) > 37.0 else abs(x)
    bell = exp(-0.5 * distance * distance)
    tail = bell * polynomial(_TAIL_ABOVE, distance) / polynomial(_TAIL_BELOW, distance)
    return (1.0 - tail if x > 0.0 else tail), bell * _PEAK


@inline
def tail_ratio(distance: float) -> float:
    """Return the normal tail beyond a distance that is not negative, over `exp(-distance**2 / 2)`."""
    return polynomial(_TAIL_ABOVE, distance) / polynomial(_TAIL_BELOW, distance)


@inline
def cubic_weights(x: float) -> tuple[float, float, float, float]:
    """Return Lagrange's interpolation weights at `x`, for values at -1, 0, 1 and 2."""
    outer, inner = x * (x - 1.0) * (1 / 6), (x + 1.0) * (x - 2.0) * 0.5
    return outer * (2.0 - x), inner * (x - 1.0), -inner * x, outer * (x + 1.0)
