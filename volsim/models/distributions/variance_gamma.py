"""The variance gamma distribution (Madan, Carr and Chang, 1998), with mean zero and variance one.

It is theta (g - 1) + sigma sqrt(g) z, where g is gamma with mean one and variance nu. Its density
peaks at -theta, and is unbounded there if nu >= 2.
"""

import functools
import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy

from volsim.models.distributions.bessel import log_bessel_ratio
from volsim.models.distributions.distribution import Distribution
from volsim.models.distributions.integrated import IntegratedDistribution
from volsim.numerics.arrays import Floats, Vector
from volsim.numerics.quadrature import Nodes
from volsim.numerics.special import LOG_TWO_PI

MAX_BOUNDED_NU = 1.99
"""The largest nu at which the density is treated as bounded."""

_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(6)
_PEAK_RADIUS = 1e-13  # values nearer to the peak than this are taken to lie on it
_NEWTON_STEPS = 3


def variance_gamma(theta: float, sigma: float, nu: float) -> Distribution:
    """Return the distribution with these parameters, which satisfy sigma^2 + theta^2 nu = 1."""
    form = BoundedVarianceGamma if nu <= MAX_BOUNDED_NU else UnboundedVarianceGamma
    return form(theta, sigma, nu)


@dataclass(frozen=True)
class _VarianceGamma(Distribution):
    """What the bounded and the unbounded form have in common."""

    theta: float
    sigma: float
    nu: float

    @property
    def _decay(self) -> float:
        """The exponential decay rate of the tails, before `theta` tilts them."""
        return math.sqrt(2 * self.sigma**2 / self.nu + self.theta**2) / self.sigma**2

    def mirrored(self) -> Self:
        return replace(self, theta=-self.theta)


@dataclass(frozen=True)
class BoundedVarianceGamma(_VarianceGamma, IntegratedDistribution):
    """The distribution for nu < 2, whose density can be integrated through its peak."""

    def log_density(self, z: Floats) -> Floats:
        shape, y = 1 / self.nu, z + self.theta
        order, radius = shape - 0.5, np.maximum(abs(y) * self._decay, 1e-100)
        log_peak = (
            shape * math.log(shape) + math.lgamma(order) - math.lgamma(shape) - LOG_TWO_PI / 2
        )
        log_peak += order * math.log(2 / (self._decay * self.sigma) ** 2) - math.log(self.sigma)
        return log_peak + self.theta * y / self.sigma**2 - radius + log_bessel_ratio(order, radius)

    def knots(self) -> Vector:
        """Return knots that close in geometrically on the peak, which may be a cusp."""
        tilt, near = self.theta / self.sigma**2, np.geomspace(1e-13, 1, 120)
        far = np.linspace(-300 / (self._decay + tilt) - 20, 45 / (self._decay - tilt) + 20, 1500)
        return np.unique(np.concatenate([far, -near, near])) - self.theta


@dataclass(frozen=True)
class UnboundedVarianceGamma(_VarianceGamma):
    """The distribution for a large nu, which is that of a step much shorter than a day.

    Much of its mass may lie within rounding error of the peak. So each side is integrated from its
    tail inwards, in the log of the distance from the peak, and the peak takes the mass that is left.
    """

    def log_density(self, z: Floats) -> Floats:
        return self._log_density_from_peak(z + self.theta)

    def cdf(self, z: Floats) -> Floats:
        y = z + self.theta
        logs = np.log(np.maximum(abs(y), _PEAK_RADIUS))
        return np.where(y < 0, self._lower_tail(logs), 1 - self.mirrored()._lower_tail(logs))

    def quantile(self, p: Floats) -> Floats:
        y = self.mirrored()._distance_below(1 - p) - self._distance_below(p)
        return np.asarray(y - self.theta)

    def nodes(self) -> Nodes:
        sides = self, self.mirrored()
        below, above = (side._rule(side._knots[:-1], side._knots[1:]) for side in sides)
        y = np.concatenate([-np.exp(below[0]), np.exp(above[0]), 0], axis=None)
        peak = max(1 - sum(side._tails[0] for side in sides), np.finfo(float).tiny)
        return Nodes.of(
            y - self.theta, np.log(np.concatenate([below[1], above[1], peak], axis=None))
        )

    def _log_density_from_peak(self, y: Floats) -> Floats:
        """Return the log density at the signed distance y from the peak."""
        shape, variance = 1 / self.nu, self.sigma**2
        order, radius = shape - 0.5, np.maximum(abs(y) * self._decay, 1e-100)
        constant = shape * math.log(shape) - math.lgamma(shape) + math.log(2 / self.sigma)
        power = order * np.log(radius / (self._decay**2 * variance))
        bessel = np.log(scipy.special.kve(order, radius)) - radius
        return np.asarray(constant - LOG_TWO_PI / 2 + self.theta * y / variance + power + bessel)

    @functools.cached_property
    def _knots(self) -> Vector:
        """The logs of distances below the peak, out to where the density has fallen by e^-300."""
        scale = 1 / (self._decay + self.theta / self.sigma**2)
        near = np.geomspace(_PEAK_RADIUS, 2 * scale, 200, endpoint=False)
        return np.asarray(np.log(np.concatenate([near, np.linspace(2 * scale, 300 * scale, 600)])))

    @functools.cached_property
    def _tails(self) -> Vector:
        """The probability of lying further below the peak than each knot."""
        masses = self._rule(self._knots[:-1], self._knots[1:])[1].sum(axis=-1)
        return np.append(masses[::-1].cumsum()[::-1], 0)

    def _rule(self, start: Floats, stop: Floats) -> tuple[Floats, Floats]:
        """Return Gauss-Legendre points between logs of distances below the peak, and their masses."""
        half_width = ((stop - start) / 2)[..., None]
        logs = start[..., None] + half_width * (1 + _GAUSS_NODES)
        return logs, half_width * _GAUSS_WEIGHTS * self._density_of_log(logs)

    def _density_of_log(self, logs: Floats) -> Floats:
        """Return the density of the log of the distance below the peak."""
        return np.asarray(np.exp(logs + self._log_density_from_peak(-np.exp(logs))))

    def _lower_tail(self, logs: Floats) -> Floats:
        """Return the probability of lying more than exp(logs) below the peak."""
        knots = self._knots
        logs = np.clip(logs, knots[0], knots[-1])
        outer = knots.searchsorted(logs)
        return np.asarray(self._tails[outer] + self._rule(logs, knots[outer])[1].sum(axis=-1))

    def _distance_below(self, p: Floats) -> Floats:
        """Return how far below the peak the quantile at p lies, or zero if it is not below it."""
        knots, tails = self._knots[:-1], self._tails[:-1]
        target = np.log(np.clip(p, tails[-1], tails[0]))
        logs = np.interp(-target, -np.log(tails), knots)
        for _ in range(_NEWTON_STEPS):
            tail = self._lower_tail(logs)
            step = (np.log(tail) - target) * tail / self._density_of_log(logs)
            logs = np.clip(logs + step, knots[0], knots[-1])
        return np.where(p < tails[0], np.exp(logs), 0.0)
