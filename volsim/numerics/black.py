"""The formula of Black (1976) for many paths at once, in SIMD lanes.

The normal tail beyond x >= 0 is exp(-x^2 / 2) t p(2 t - 1), with t = 1 / (1 + x / 4). The polynomial p
interpolates the scaled complementary error function, and the tail's relative error is below 1e-12.
"""

import functools
import math

import numpy as np
import scipy

from volsim.numerics.arrays import Cube, Floats, Matrix, Vector
from volsim.numerics.jit import LANES, Number, as_lanes, exp, fma, if_negative, inline, kernel, log

_DEGREE = 21
_SCALE = 4.0


def black_value(
    sign: float, asset: Floats | float, strike: Floats | float, deviation: Floats | float
) -> Vector:
    """Return the value of a call, or of a put if `sign` is -1.

    `asset` and `strike` are the present values of the two things that are exchanged at expiry, and
    `deviation` is the volatility times the square root of the time left.
    """
    paths = max(map(np.size, (asset, strike, deviation)))
    terms = np.empty((3, -(-paths // LANES) * LANES))
    terms[:, paths:] = 1.0
    terms[0, :paths], terms[1, :paths], terms[2, :paths] = asset, strike, deviation
    values = np.empty(terms.shape[1])
    _black(sign, terms.reshape(3, -1, LANES), _tail_polynomial(), values.reshape(-1, LANES))
    return values[:paths]


@functools.cache
def _tail_polynomial() -> Vector:
    """Return the coefficients of p, from the highest power down."""

    def scaled_tail(u: Vector) -> Vector:
        t = (u + 1) / 2
        return np.asarray(scipy.special.erfcx(_SCALE * (1 / t - 1) / math.sqrt(2)) / (2 * t))

    series = np.asarray(np.polynomial.Chebyshev.interpolate(scaled_tail, _DEGREE).coef, np.float64)
    return np.array(np.polynomial.chebyshev.cheb2poly(series)[::-1], np.float64)


@inline
def _normal_cdf(x: Number, polynomial: Vector) -> Number:
    t = _SCALE / (_SCALE + abs(x))
    u = 2.0 * t - 1.0
    total = polynomial[0] * u + polynomial[1]
    for power in range(2, _DEGREE + 1):
        total = fma(total, u, polynomial[power])
    tail = exp(-0.5 * x * x) * t * total
    return if_negative(x, tail, 1.0 - tail)


@kernel
def _black(sign: float, terms: Cube, polynomial: Vector, out: Matrix) -> None:
    columns, values = as_lanes(terms), as_lanes(out)
    for i in range(len(values)):
        asset, strike, deviation = columns[0, i], columns[1, i], sign * columns[2, i]
        d1 = log(asset / strike) / deviation + 0.5 * deviation
        received = asset * _normal_cdf(d1, polynomial)
        values[i] = sign * (received - strike * _normal_cdf(d1 - deviation, polynomial))
