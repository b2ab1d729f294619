"""Expectations as weighted sums."""

from dataclasses import dataclass

import numpy as np

from volsim.numerics.arrays import Floats, Vector

_SMALLEST_LOG = -700.0


@dataclass(frozen=True)
class Nodes:
    z: Vector
    log_weights: Vector
    weights: Vector

    @classmethod
    def of(cls, z: Vector, log_weights: Vector) -> "Nodes":
        kept = log_weights > _SMALLEST_LOG
        return cls(z[kept], log_weights[kept], np.exp(log_weights[kept]))

    def mean(self, values: Vector) -> float:
        return float(values @ self.weights)

    def log_mean_exp(self, exponents: Floats) -> Floats:
        """log E[exp(x)] along the last axis, without overflow."""
        terms = exponents + self.log_weights
        top = terms.max(axis=-1)
        return np.asarray(top + np.log(np.exp(terms - top[..., None]).sum(axis=-1)))


def _half_line() -> Nodes:
    """The trapezoid rule in t for z = exp(sinh t), from 1e-12 to 1e32 (Takahasi and Mori, 1974).

    It takes a kink at zero and a power-law tail in its stride.
    """
    step = 0.0125
    t = np.arange(-4, 5, step)
    return Nodes.of(np.exp(np.sinh(t)), np.sinh(t) + np.log(step * np.cosh(t)))


HALF_LINE = _half_line()


def _lower_tail() -> Nodes:
    """Gauss's rule in v for u = v^4 on (0, 1), which tames a quantile function's pole at zero."""
    points, weights = np.polynomial.legendre.leggauss(48)
    v = (points + 1) / 2
    return Nodes.of(v**4, np.log(2 * weights * v**3))


LOWER_TAIL = _lower_tail()
