"""Distributions whose CDF has no closed form, and is the integral of their density."""

import functools
from abc import abstractmethod

import numpy as np

from volsim.models.distributions.distribution import Distribution
from volsim.numerics.arrays import Floats, Vector

_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(6)
_NEWTON_STEPS = 3


class IntegratedDistribution(Distribution):
    """A distribution whose CDF comes from quadrature, and whose quantile from Newton's method."""

    @abstractmethod
    def knots(self) -> Vector:
        """Return increasing points that span all the mass, with a smooth density between them."""

    @abstractmethod
    def mirrored(self) -> "IntegratedDistribution": ...

    def cdf(self, z: Floats) -> Floats:
        knots, cumulative = self._integral
        z = np.clip(z, knots[0], knots[-1])
        cell = knots.searchsorted(z, "right") - 1
        return np.asarray(np.minimum(cumulative[cell] + self._mass(knots[cell], z), 1))

    def quantile(self, p: Floats) -> Floats:
        lower = p <= 0.5
        z = np.empty_like(p)
        z[lower] = self._lower_quantile(p[lower])
        z[~lower] = -self.mirrored()._lower_quantile(1 - p[~lower])
        return z

    def _lower_quantile(self, p: Vector) -> Vector:
        """Interpolate the quantile at p <= 1/2, and refine it by Newton's method on the log CDF."""
        knots, cumulative = self._integral
        z: Vector = np.interp(np.log(p), np.log(cumulative[cumulative > 0]), knots[cumulative > 0])
        for _ in range(_NEWTON_STEPS):
            probability = self.cdf(z)
            z -= np.log(probability / p) * probability / np.exp(self.log_density(z))
        return z

    @functools.cached_property
    def _integral(self) -> tuple[Vector, Vector]:
        """The knots, and the CDF at each."""
        knots = self.knots()
        return knots, np.append(0, self._mass(knots[:-1], knots[1:]).cumsum())

    def _mass(self, start: Floats, stop: Floats) -> Floats:
        """Return the probability between `start` and `stop`, by Gauss-Legendre quadrature."""
        half_width = (stop - start) / 2
        z = (start + half_width)[..., None] + half_width[..., None] * _GAUSS_NODES
        return np.asarray(half_width * (np.exp(self.log_density(z)) * _GAUSS_WEIGHTS).sum(axis=-1))
