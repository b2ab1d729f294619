"""The Bessel function K of any order, as normal mixtures need it."""

import math

import numpy as np
import scipy

from volsim.numerics.arrays import Floats


def log_bessel_ratio(order: float, x: Floats) -> Floats:
    """Return log(K(x) exp(x)) less the log of K's form near zero, Gamma(order) (2 / x)^order / 2."""
    with np.errstate(all="ignore"):
        scaled = np.log(np.where(x > 1e8, np.sqrt(np.pi / (2 * x)), scipy.special.kve(order, x)))
    direct = scaled + order * np.log(x / 2) + math.log(2) - math.lgamma(order)
    if np.isfinite(direct).all():
        return np.asarray(direct)
    # K overflows only where x is small beside a large order, and the series then needs two terms.
    quarter = x * x / (4 * (order - 1))
    return np.where(np.isfinite(direct), direct, x - quarter + quarter**2 / (2 * (order - 2)))
