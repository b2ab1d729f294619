"""Filtered historical simulation (Barone-Adesi, Giannopoulos and Vosper, 1999)."""

import functools
from dataclasses import dataclass

import numpy as np

from volsim.models.base.parameters import Arrays, Estimate, Values
from volsim.models.distributions.distribution import Distribution, EmpiricalDistribution
from volsim.models.distributions.normal import Normal
from volsim.numerics.arrays import Floats, Vector
from volsim.numerics.quadrature import Nodes

_STANDARDISED = 1e-6


@dataclass(frozen=True, eq=False)
class Empirical(EmpiricalDistribution):
    """The i-th of n residuals is the quantile at (i - 1/2) / n, with straight lines between.

    Nothing lies beyond the extremes, and there is no density.
    """

    residuals: Vector

    density = Normal.density

    # A dataclass without fields, as the base is, would make all instances equal.
    __eq__, __hash__ = object.__eq__, object.__hash__

    @classmethod
    def assumed(cls, values: Values) -> Distribution:
        return Normal()

    @classmethod
    def learn(cls, residuals: Vector) -> Arrays:
        ordered = np.sort(residuals)
        nodes = cls._of(cls._described(ordered)).nodes()
        mean = nodes.mean(nodes.z)
        return cls._described((ordered - mean) / np.sqrt(nodes.mean((nodes.z - mean) ** 2)))

    @classmethod
    def restored(cls, estimate: Estimate) -> Distribution:
        try:
            distribution = cls._of(estimate.arrays)
            nodes = distribution.nodes()
            sound = (np.diff(distribution.residuals) >= 0).all() and abs(
                nodes.mean(nodes.z)
            ) < _STANDARDISED
        except (KeyError, TypeError, ValueError, IndexError):
            sound = False
        if not sound or not abs(nodes.mean(nodes.z**2) - 1) < _STANDARDISED:
            raise ValueError(
                "arrays must hold sorted residuals of mean 0 and variance 1; calibrate again"
            )
        return distribution

    @classmethod
    def _described(cls, ordered: Vector) -> Arrays:
        return {"residuals": ordered.tolist()}

    @classmethod
    def _of(cls, arrays: Arrays) -> "Empirical":
        return cls(np.array(arrays["residuals"]))

    @functools.cached_property
    def _positions(self) -> Vector:
        return (np.arange(len(self.residuals)) + 0.5) / len(self.residuals)

    def mirrored(self) -> "Empirical":
        return Empirical(-self.residuals[::-1])

    def cdf(self, z: Floats) -> Floats:
        return np.asarray(np.interp(z, self.residuals, self._positions))

    def quantile(self, p: Floats) -> Floats:
        return np.asarray(np.interp(p, self._positions, self.residuals))

    def log_density(self, z: Floats) -> Floats:
        return np.full_like(z, np.nan)

    def log_slope(self, p: Floats, z: Floats) -> Floats:
        """Averaged over a cell of a quantile table, which in the centre spans many residuals."""
        step = np.minimum(p, 1 - p) / 128
        rise = self.quantile(p + step) - self.quantile(p - step)
        return np.log(np.maximum(rise / (2 * step), np.finfo(float).tiny))

    def nodes(self) -> Nodes:
        return self._nodes

    @functools.cached_property
    def _nodes(self) -> Nodes:
        z = np.concatenate([self.residuals[[0, -1]], between(self.residuals)])
        return Nodes.of(z, np.full(len(z), -np.log(len(z))))


def between(knots: Vector) -> Vector:
    """Two Gauss points in each gap, which carry a uniform distribution's first three moments exactly."""
    middle, offset = (knots[1:] + knots[:-1]) / 2, np.diff(knots) / np.sqrt(12)
    return np.concatenate([middle - offset, middle + offset])
