"""Quadrature rules, which give expectations as weighted sums."""

from dataclasses import dataclass

import numpy as np

from volsim.numerics.arrays import Floats, Vector

_SMALLEST_LOG = -700.0  # the exponential of much less underflows


@dataclass(frozen=True)
class Nodes:
    """The points z and the weights of a quadrature rule."""

    z: Vector
    log_weights: Vector
    weights: Vector

    @classmethod
    def of(cls, z: Vector, log_weights: Vector) -> "Nodes":
        """Build a rule, leaving out the points whose weights would underflow."""
        representable = log_weights > _SMALLEST_LOG
        return cls(z[representable], log_weights[representable], np.exp(log_weights[representable]))

    def mean(self, values: Vector) -> float:
        """Return the expectation of a function, given its values at the points."""
        return float(values @ self.weights)

    def log_mean_exp(self, exponents: Floats) -> Floats:
        """Return log E[exp(x)] along the last axis, without overflow."""
        terms = exponents + self.log_weights
        largest = terms.max(axis=-1)
        return np.asarray(largest + np.log(np.exp(terms - largest[..., None]).sum(axis=-1)))


def _half_line() -> Nodes:
    """Return the trapezoid rule in t for z = exp(sinh t), from 1e-12 to 1e32.

    It stays accurate with a kink at zero and with a power-law tail (Takahasi and Mori, 1974).
    """
    step = 0.0125
    t = np.arange(-4, 5, step)
    return Nodes.of(np.exp(np.sinh(t)), np.sinh(t) + np.log(step * np.cosh(t)))


HALF_LINE = _half_line()


def _lower_tail() -> Nodes:
    """Return the Gauss rule in v for u = v^4 on (0, 1), which removes a quantile's pole at zero."""
    points, weights = np.polynomial.legendre.leggauss(48)
    v = (points + 1) / 2
    return Nodes.of(v**4, np.log(2 * weights * v**3))


LOWER_TAIL = _lower_tail()
