"""The noncentral chi-square distribution: its density, and its quantile as a function of a normal shock."""

import functools
import math

import numpy as np
import scipy
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike

from volsim.numerics.arrays import Floats, Matrix, Vector
from volsim.numerics.jit import Number, fma, gather_four, if_negative, inline, sqrt, to_bits
from volsim.numerics.special import LOG_TWO_PI
from volsim.numerics.tables import Half, QuantileTable

# Where the Bessel function passes from its power series to Debye's. Both are good to 1e-12 there.
_DEBYE_FROM, _SERIES_TERMS, _DEBYE_TERMS = 25.0, 42, 10

REACH = 8.25
"""The largest absolute shock in the tables, whose tail probability is 1e-16."""
_CELLS_PER_UNIT = 16
_SHOCKS = np.arange(-REACH, REACH + 1.5 / _CELLS_PER_UNIT, 1 / _CELLS_PER_UNIT)
_ROWS = 192
_OFFSETS = np.linspace(-11, 11, 265)  # of the root from its centre; its deviation is at most one
_SOFTPLUS_RATE = 4.0  # how sharply the grid of roots bends to stay above zero
_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(3)
_ROUNDER = 1.5 * 2.0**52  # adding it rounds to an integer, which lands in the sum's low bits


def log_density(x: Floats, degrees: float, noncentrality: Floats) -> Floats:
    """Return the log density at x > 0. It stays finite where the density itself underflows."""
    order, root, centre = degrees / 2 - 1, np.sqrt(x), np.sqrt(noncentrality)
    bessel = _log_scaled_bessel(order, root * centre)
    return np.asarray(order * np.log(x / 2) - (root - centre) ** 2 / 2 + bessel - math.log(2))


def _log_scaled_bessel(order: float, w: Floats) -> Floats:
    """Return log(I(w) exp(-w) / (w / 2)^order), for an order above -1."""
    radius, log_bessel = np.sqrt(order**2 + w**2), np.empty_like(w)
    near = radius < _DEBYE_FROM
    n = np.arange(1, _SERIES_TERMS)
    series = np.append(1, np.cumprod(1 / (n * (n + order))))
    log_bessel[near] = np.log(_horner(series, w[near] ** 2 / 4)) - math.lgamma(order + 1) - w[near]

    radius, w = radius[~near], w[~near]
    series = np.zeros(3 * _DEBYE_TERMS + 1)
    for k, u in enumerate(_debye_polynomials()):  # the sum of u_k(order / radius) / order^k
        series[k : 3 * k + 1] += u[k:] * order ** np.arange(2.0 * k + 1)
    leading = order**2 / (radius + w) - order * np.log((order + radius) / 2)
    log_bessel[~near] = (
        leading + np.log(_horner(series, 1 / radius) / np.sqrt(radius)) - LOG_TWO_PI / 2
    )
    return log_bessel


def _horner(coefficients: Vector, x: Floats) -> Floats:
    """Evaluate a polynomial whose coefficients come lowest power first."""
    total = np.zeros_like(x)
    for coefficient in coefficients[::-1]:
        total *= x
        total += coefficient
    return total


@functools.cache
def _debye_polynomials() -> list[Vector]:
    """Return the coefficients of each u_k in Debye's expansion of the Bessel function I."""
    t, polynomials = Polynomial([0, 1]), [Polynomial([1])]
    for _ in range(_DEBYE_TERMS):
        u = polynomials[-1]
        polynomials.append(t**2 * (1 - t**2) * u.deriv() / 2 + ((1 - 5 * t**2) * u).integ() / 8)
    return [np.asarray(u.coef, dtype=float) for u in polynomials]


@inline
def _midpoint(degrees: float) -> Number:
    """Return the root r of the noncentrality in the table's middle row.

    The rows are evenly spaced in r / (r + midpoint), so that every r fits in.
    """
    return 4.0 + sqrt(degrees)


@functools.lru_cache(maxsize=16)
def root_table(degrees: float) -> Matrix:
    """Return the table for `root_quantile`, which needs at least one degree of freedom.

    It holds cubics, ordered by shock and then by row of noncentrality. They give the root of the
    quantile less sqrt(degrees + noncentrality). In the last row, of infinite noncentrality, that is
    the shock itself.
    """
    position = np.arange(_ROWS) / _ROWS
    noncentrality = (_midpoint(degrees) * position / (1 - position))[:, None] ** 2
    centre = np.sqrt(degrees + noncentrality)

    def root_at(offset: Floats) -> tuple[Floats, Floats]:
        """Return centre + offset, bent to approach zero geometrically, and its slope."""
        u = _SOFTPLUS_RATE * (centre + offset)
        return np.logaddexp(0, u) / _SOFTPLUS_RATE, scipy.special.expit(u)

    def density(offset: Floats) -> Floats:
        root, slope = root_at(offset)
        return np.asarray(2 * root * slope * np.exp(log_density(root**2, degrees, noncentrality)))

    half_width = (_OFFSETS[1] - _OFFSETS[0]) / 2
    masses = np.zeros((_ROWS, len(_OFFSETS) - 1))
    for node, weight in zip(_GAUSS_NODES, _GAUSS_WEIGHTS, strict=True):
        masses += half_width * weight * density(_OFFSETS[:-1] + half_width * (1 + node))
    below, above = masses.cumsum(axis=1)[:, :-1], masses[:, ::-1].cumsum(axis=1)[:, -2::-1]
    scores = np.sign(below - above) * -scipy.special.ndtri(np.minimum(below, above))
    offsets = np.empty((_ROWS, len(_SHOCKS)))
    for row, z in zip(offsets, scores, strict=True):
        finite = np.isfinite(z)
        row[:] = scipy.interpolate.make_interp_spline(z[finite], _OFFSETS[1:-1][finite], 5)(_SHOCKS)
    values = np.vstack([root_at(offsets)[0] - centre, _SHOCKS])
    cubics = scipy.interpolate.CubicSpline(np.arange(len(_SHOCKS)), values.T).c
    return np.ascontiguousarray(cubics[::-1].reshape(4, -1).T)


@inline
def within(x: Number, low: float, high: float) -> Number:
    """Return x clipped to a range. NaN becomes `high`, so that it never indexes a table."""
    return if_negative(x - high, if_negative(x - low, low, x), high)


@inline
def _cubic(table: Matrix, index: Number, t: Number) -> Number:
    """Evaluate at t the cubic in row `index` of a table."""
    c0, c1, c2, c3 = gather_four(table, index)
    return fma(fma(fma(c3, t, c2), t, c1), t, c0)


@inline
def root_quantile(table: Matrix, degrees: float, noncentrality: Number, z: Number) -> Number:
    """Return the square root of the quantile at the normal score z, for |z| up to `REACH`.

    `table` is the `root_table` of these degrees of freedom. It takes lanes or arrays.
    """
    r = sqrt(noncentrality)
    row_position = _ROWS * r / (r + _midpoint(degrees))
    cell_position = (z + REACH) * _CELLS_PER_UNIT
    row = (within(row_position - 1.5, 0.0, _ROWS - 3.0) + _ROUNDER) - _ROUNDER
    cell = (cell_position - 0.5 + _ROUNDER) - _ROUNDER
    index = to_bits(cell * (_ROWS + 1) + row + _ROUNDER) - to_bits(_ROUNDER)
    s, t = row_position - row, cell_position - cell
    a, b = _cubic(table, index, t), _cubic(table, index + 1, t)
    c, d = _cubic(table, index + 2, t), _cubic(table, index + 3, t)
    # Newton's cubic through the four rows.
    second, third = (c - 2.0 * b + a) * 0.5, (d - a + 3.0 * (b - c)) * (1 / 6)
    interpolated = a + s * (b - a + (s - 1.0) * (second + (s - 2.0) * third))
    return interpolated + sqrt(degrees + noncentrality)


@functools.lru_cache(maxsize=16)
def central_root_table(degrees: float) -> QuantileTable:
    """Return the table that maps a normal to the square root of a central chi-square."""
    shape = degrees / 2

    def sides(magnitude: Vector) -> tuple[Half, Half]:
        def half(quantile: ArrayLike, sign: int) -> Half:
            gamma = np.maximum(np.asarray(quantile, dtype=float), np.finfo(float).tiny)
            root = np.sqrt(2 * gamma)
            log_root_density = np.log(2 / root) + shape * np.log(gamma) - gamma - math.lgamma(shape)
            return root, sign * np.exp(-(magnitude**2 + LOG_TWO_PI) / 2 - log_root_density)

        p = scipy.special.ndtr(-magnitude)
        lower, upper = scipy.special.gammaincinv(shape, p), scipy.special.gammainccinv(shape, p)
        return half(lower, -1), half(upper, 1)

    return QuantileTable.of_variates(sides, REACH)
