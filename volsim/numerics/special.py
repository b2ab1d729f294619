"""Special functions written as `@inline` code, so that dual numbers can differentiate them."""

import math

import numpy as np

from volsim.numerics.jit import Number, chain, exp, fma, if_negative, inline, log, sqrt, value_of

LOG_PI = math.log(math.pi)
LOG_TWO_PI = math.log(2 * math.pi)
_SHIFT = 12  # from here up, five terms of Stirling's series are exact to rounding


@inline
def log_gamma(x: Number) -> Number:
    """Return the log of the gamma function of a positive number."""
    product = x
    for i in range(1, _SHIFT):
        product = product * (x + i)
    y = x + _SHIFT
    r = 1.0 / (y * y)
    series = (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r * (1 / 1680 - r / 1188)))) / y
    return (y - 0.5) * log(y) - y + 0.5 * LOG_TWO_PI + series - log(product)


_BESSEL_NODES = 24
_NEGLIGIBLE_EXPONENT = 40.0


@inline
def log_scaled_bessel_k1(x: Number) -> Number:
    """Return log(K1(x) exp(x)) for x above 0.01, where K1 is a modified Bessel function.

    The trapezoid rule converges geometrically on K_n(x) = integral of exp(-x cosh t) cosh(n t).
    """
    y = value_of(x)
    last = _NEGLIGIBLE_EXPONENT / y
    step = log(1.0 + last + sqrt(last * (last + 2.0))) / _BESSEL_NODES
    exp_half_step = exp(0.5 * step)
    first = 0.5 * (exp_half_step - 1.0 / exp_half_step) * (exp_half_step - 1.0 / exp_half_step)
    k0 = k1 = 0.5
    previous, current = 0.0, first  # cosh(t) - 1 at successive nodes
    for _ in range(_BESSEL_NODES):
        term = exp(-y * current)
        k0, k1 = k0 + term, k1 + term * (1.0 + current)
        previous, current = current, 2.0 * (first * (1.0 + current) + current) - previous
    return chain(x, log(k1 * step), 1.0 - k0 / k1 - 1.0 / y)


_TAIL_LIMIT = 36.0  # the normal tail beyond it is below 1e-280
_TAIL_CENTRE = 5.0


def _mills_polynomial() -> tuple[float, ...]:
    """Return the coefficients, highest first, of a polynomial for the scaled Mills ratio.

    It approximates (1 + x) P(Z > x) exp(x^2 / 2), which is nearly flat in (x - centre) / (x +
    centre).
    """

    def scaled_ratio(t: float) -> float:
        x = _TAIL_CENTRE * (1 + t) / (1 - t)
        return (1 + x) * math.erfc(x / math.sqrt(2)) / 2 * math.exp(x * x / 2)

    domain = -1, (_TAIL_LIMIT - _TAIL_CENTRE) / (_TAIL_LIMIT + _TAIL_CENTRE)
    series = np.polynomial.Chebyshev.interpolate(np.vectorize(scaled_ratio), 17, domain)
    # Rounded, so that the platform's own last bits do not enter the constants.
    return tuple(series.convert(kind=np.polynomial.Polynomial).coef[::-1].round(11).tolist())


_MILLS = _mills_polynomial()


@inline
def normal_tail(x: Number) -> tuple[Number, Number]:
    """Return P(Z > x) to ten digits and the normal density, for x >= 0. It does not take duals."""
    x = if_negative(_TAIL_LIMIT - x, _TAIL_LIMIT, x)
    t, scaled_ratio = (x - _TAIL_CENTRE) / (x + _TAIL_CENTRE), 0.0
    for coefficient in _MILLS:
        scaled_ratio = fma(scaled_ratio, t, coefficient)
    gaussian = exp(-0.5 * x * x)
    return gaussian * scaled_ratio / (1.0 + x), gaussian * math.exp(-0.5 * LOG_TWO_PI)


@inline
def size_to_the(x: Number, power: Number) -> Number:
    """Return |x|^power, in a form whose derivatives stay finite at x = 0."""
    return exp(power * log(abs(x) + 1e-200))
