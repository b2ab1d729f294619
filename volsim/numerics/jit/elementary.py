"""The compiled forms of `sqrt`, `exp` and `log`.

A call into libm would handle one lane at a time, and its last bit depends on the platform. These
polynomials are within two units in the last place and give the same bits everywhere.
"""

import math
import sys
from collections.abc import Callable

from numba.extending import overload

from volsim.numerics.jit import primitives
from volsim.numerics.jit.compiler import INLINE_OPTIONS, inline
from volsim.numerics.jit.lanes import square_root
from volsim.numerics.jit.primitives import (
    Number,
    chain,
    fma,
    from_bits,
    if_negative,
    to_bits,
    value_of,
)

_LN2 = math.log(2)
_LN2_REST = 2.3190468138462996e-17  # log(2) less its nearest double
_ROUNDER = 1.5 * 2.0**52  # adding it rounds to an integer, which lands in the sum's low bits
_ROUNDER_BITS = 0x4338000000000000
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_SMALLEST_NORMAL = sys.float_info.min
_LARGEST = sys.float_info.max
_EXP_LIMIT = 750.0  # beyond it, exp is zero or infinite

# Highest power first, of even length, and cut where the next term is below 1e-17 on its range.
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13, -1, -1))
_ATANH_SERIES = tuple(2 / n for n in range(21, 1, -2))


@inline
def _polynomial(coefficients: tuple[float, ...], x: Number) -> Number:
    """Evaluate by Horner's rule on the odd and even powers side by side, to halve the latency."""
    odd, even, square = coefficients[0], coefficients[1], x * x
    for i in range(2, len(coefficients), 2):
        odd, even = fma(odd, square, coefficients[i]), fma(even, square, coefficients[i + 1])
    return fma(odd, x, even)


def _sqrt(x: Number) -> Number:
    root = square_root(value_of(x))
    return chain(x, root, 0.5 / root)


def _exp(x: Number) -> Number:
    """Return exp(x) as 2^k exp(r), with |r| <= log(2) / 2."""
    y = value_of(x)
    y = if_negative(y + _EXP_LIMIT, -_EXP_LIMIT, if_negative(_EXP_LIMIT - y, _EXP_LIMIT, y))
    shifted = fma(y, 1 / _LN2, _ROUNDER)
    k = shifted - _ROUNDER
    r = fma(k, -_LN2_REST, fma(k, -_LN2, y))
    # 2^k goes on in two halves, so that overflow and gradual underflow come out right.
    power = to_bits(shifted) - _ROUNDER_BITS
    half = power >> 1
    result = _polynomial(_EXP_SERIES, r) * from_bits((half + 1023) << 52)
    result = result * from_bits((power - half + 1023) << 52)
    return chain(x, result, result)


def _log(x: Number) -> Number:
    """Return log(2^k (1 + f)) as k log(2) + 2 atanh(f / (2 + f)), with 1 + f from 0.71 to 1.41."""
    y = value_of(x)
    above_subnormal = y - _SMALLEST_NORMAL
    bits = to_bits(if_negative(above_subnormal, y * 2.0**54, y))
    power = (bits - _SQRT_HALF_BITS) >> 52
    f = from_bits(bits - (power << 52)) - 1.0
    k = from_bits(power + _ROUNDER_BITS) - if_negative(above_subnormal, _ROUNDER + 54, _ROUNDER)
    s = f / (2.0 + f)
    # 2 s = f - s f, which keeps the leading term exact.
    mantissa = fma(s, fma(s * s, _polynomial(_ATANH_SERIES, s * s), -f), f)
    result = fma(k, _LN2, fma(k, _LN2_REST, mantissa))
    not_positive = if_negative(y, math.nan, y - math.inf)
    result = if_negative(-y, if_negative(_LARGEST - y, y, result), not_positive)
    return chain(x, result, 1.0 / y)


def _compile_as(primitive: Callable[[Number], Number], body: Callable[[Number], Number]) -> None:
    """Make kernels run `body` wherever they call `primitive`."""
    overload(primitive, jit_options=INLINE_OPTIONS, strict=False)(lambda x: body)


_compile_as(primitives.sqrt, _sqrt)
_compile_as(primitives.exp, _exp)
_compile_as(primitives.log, _log)
