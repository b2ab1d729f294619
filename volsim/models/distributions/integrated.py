"""Distributions whose CDF has no closed form, and is the integral of their density."""

import functools
from abc import abstractmethod

import numpy as np

from volsim.models.distributions.distribution import Distribution
from volsim.numerics.arrays import Floats, Vector

_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(6)
_NEWTON_STEPS = 3


class IntegratedDistribution(Distribution):
    @abstractmethod
    def knots(self) -> Vector:
        """They span all of the mass, and the density is smooth between neighbours."""

    @abstractmethod
    def mirrored(self) -> "IntegratedDistribution": ...

    def cdf(self, z: Floats) -> Floats:
        knots, below = self._integral
        z = np.clip(z, knots[0], knots[-1])
        cell = knots.searchsorted(z, "right") - 1
        return np.asarray(np.minimum(below[cell] + self._mass(knots[cell], z), 1))

    def quantile(self, p: Floats) -> Floats:
        lower = p <= 0.5
        z = np.empty_like(p)
        z[lower] = self._lower_quantile(p[lower])
        z[~lower] = -self.mirrored()._lower_quantile(1 - p[~lower])
        return z

    def _lower_quantile(self, p: Vector) -> Vector:
        knots, below = self._integral
        z: Vector = np.interp(np.log(p), np.log(below[below > 0]), knots[below > 0])
        for _ in range(_NEWTON_STEPS):
            found = self.cdf(z)
            z -= np.log(found / p) * found / np.exp(self.log_density(z))
        return z

    @functools.cached_property
    def _integral(self) -> tuple[Vector, Vector]:
        knots = self.knots()
        return knots, np.append(0, self._mass(knots[:-1], knots[1:]).cumsum())

    def _mass(self, start: Floats, stop: Floats) -> Floats:
        half = (stop - start) / 2
        z = (start + half)[..., None] + half[..., None] * _GAUSS_NODES
        return np.asarray(half * (np.exp(self.log_density(z)) * _GAUSS_WEIGHTS).sum(axis=-1))
