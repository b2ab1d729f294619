"""Filtered historical simulation (Barone-Adesi, Giannopoulos and Vosper, 1999)."""

import functools
from dataclasses import dataclass

import numpy as np

from volsim.models.base.parameters import Arrays, Estimate, Values
from volsim.models.distributions.distribution import Distribution, EmpiricalDistribution
from volsim.models.distributions.normal import Normal
from volsim.numerics.arrays import Floats, Vector
from volsim.numerics.quadrature import Nodes

_MOMENT_TOLERANCE = 1e-6  # how far a stored mean and variance may be from zero and one


@dataclass(frozen=True, eq=False)
class Empirical(EmpiricalDistribution):
    """The empirical distribution of the standardised residuals.

    The i-th of n sorted residuals is the quantile at (i - 1/2) / n, with linear interpolation
    between them. Nothing lies beyond the extremes, and there is no density.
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
        nodes = cls._from_arrays(cls._to_arrays(ordered)).nodes()
        mean = nodes.mean(nodes.z)
        return cls._to_arrays((ordered - mean) / np.sqrt(nodes.mean((nodes.z - mean) ** 2)))

    @classmethod
    def restored(cls, estimate: Estimate) -> Distribution:
        try:
            distribution = cls._from_arrays(estimate.arrays)
            nodes = distribution.nodes()
            is_sorted = (np.diff(distribution.residuals) >= 0).all()
            valid = is_sorted and abs(nodes.mean(nodes.z)) < _MOMENT_TOLERANCE
        except (KeyError, TypeError, ValueError, IndexError):
            valid = False
        if not valid or not abs(nodes.mean(nodes.z**2) - 1) < _MOMENT_TOLERANCE:
            raise ValueError(
                "arrays must hold sorted residuals of mean 0 and variance 1; calibrate again"
            )
        return distribution

    @classmethod
    def _to_arrays(cls, ordered: Vector) -> Arrays:
        """Return the arrays that describe the distribution of these sorted residuals."""
        return {"residuals": ordered.tolist()}

    @classmethod
    def _from_arrays(cls, arrays: Arrays) -> "Empirical":
        """Return the distribution that these arrays describe."""
        return cls(np.array(arrays["residuals"]))

    @functools.cached_property
    def _positions(self) -> Vector:
        """The plotting position of each residual, which is its cumulative probability."""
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
        """Return the log slope averaged over a quantile table's cell, which may span many residuals."""
        step = np.minimum(p, 1 - p) / 128
        rise = self.quantile(p + step) - self.quantile(p - step)
        return np.log(np.maximum(rise / (2 * step), np.finfo(float).tiny))

    def nodes(self) -> Nodes:
        return self._nodes

    @functools.cached_property
    def _nodes(self) -> Nodes:
        z = np.concatenate([self.residuals[[0, -1]], gauss_points(self.residuals)])
        return Nodes.of(z, np.full(len(z), -np.log(len(z))))


def gauss_points(knots: Vector) -> Vector:
    """Return two Gauss points in each gap, which match a uniform distribution's first three moments."""
    middle, offset = (knots[1:] + knots[:-1]) / 2, np.diff(knots) / np.sqrt(12)
    return np.concatenate([middle - offset, middle + offset])
