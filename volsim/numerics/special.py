"""Special functions for generic code, which therefore have exact derivatives."""

import math

from volsim.numerics.jit import Number, inline, log

LOG_PI = math.log(math.pi)
LOG_TWO_PI = math.log(2 * math.pi)
_SHIFT = 12  # from here up, five terms of Stirling's series are exact to rounding


@inline
def log_gamma(x: Number) -> Number:
    """The log of the gamma function of a positive number."""
    product = x
    for i in range(1, _SHIFT):
        product = product * (x + i)
    y = x + _SHIFT
    r = 1.0 / (y * y)
    series = (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r * (1 / 1680 - r / 1188)))) / y
    return (y - 0.5) * log(y) - y + 0.5 * LOG_TWO_PI + series - log(product)
