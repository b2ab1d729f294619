"""The tail probability of Student's t, for many values at once.

A fit of many factors needs millions of them, and scipy takes twenty times as long. The probability
beyond |t| is I(x; nu / 2, 1 / 2) / 2 at x = nu / (nu + t^2), where I is the regularised incomplete
beta function. Its continued fraction (DLMF 8.17.22) converges quickly in the tail, and near the
centre that of 1 - I(1 - x; 1 / 2, nu / 2) does.
"""

import numpy as np
import scipy

from volsim.numerics.arrays import Floats, Matrix, Vector
from volsim.numerics.jit import LANES, as_lanes, exp, fma, if_negative, inline, kernel, log, sqrt

# Up to this nu, so many terms leave only rounding error. Above it the fraction's terms cancel.
_MOST_NU, _TERMS = 1000, 96
_FARTHEST = 1e100  # the square of a larger t might overflow


def student_tail(nu: float, t: Floats) -> Floats:
    """Return the probability that a t variable of unit scale exceeds |t|."""
    if nu > _MOST_NU or (abs(t) > _FARTHEST).any():
        return np.asarray(scipy.special.stdtr(nu, -abs(t)))
    padded = np.zeros(t.size + -t.size % LANES)
    padded[: t.size] = t.ravel()
    log_beta = float(scipy.special.betaln(nu / 2, 0.5))
    _tails(nu, log_beta, padded.reshape(-1, LANES), np.empty(_TERMS), np.empty(_TERMS))
    return padded[: t.size].reshape(t.shape)


@inline
def _fill_numerators(a: float, b: float, numerators: Vector) -> None:
    """Fill in the partial numerators of the continued fraction of I(x; a, b), divided by x."""
    for k in range(1, len(numerators) + 1):
        m = k // 2
        product = -(a + m) * (a + b + m) if k % 2 else m * (b - m)
        numerators[k - 1] = product / ((a + k - 1) * (a + k))


@kernel
def _tails(nu: float, log_beta: float, block: Matrix, outer: Vector, inner: Vector) -> None:
    """Replace each t in the rows of lanes by its tail. `outer` and `inner` are scratch space."""
    a, values = 0.5 * nu, as_lanes(block)
    _fill_numerators(a, 0.5, outer)
    _fill_numerators(0.5, a, inner)
    for i in range(len(values)):
        square = values[i] * values[i]
        x, complement = nu / (nu + square), square / (nu + square)
        in_tail = x - (a + 1.0) / (a + 2.5)
        argument = if_negative(in_tail, x, complement)
        # The fraction is summed from its end as a ratio p / q, which needs no division.
        p, q = 1.0, 1.0
        for k in range(len(outer) - 1, -1, -1):
            p, q = fma(if_negative(in_tail, outer[k], inner[k]) * argument, q, p), p
        scaled = exp(a * log(x) - log_beta) * sqrt(complement) * q / p
        values[i] = if_negative(in_tail, scaled / nu, 0.5 - scaled)
