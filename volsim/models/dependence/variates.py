"""The distribution of one copula variate: a normal whose variance w^2, and perhaps mean, are random.

    x = (skew (w^2 - 1) + w z) / spread,    w^2 = (nu - 2) / chi-squared(nu)

It has mean zero and variance one. All factors' w are quantiles of one common draw.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
import scipy

from volsim.models.distributions.bessel import log_bessel_ratio
from volsim.models.distributions.distribution import Distribution, table_between
from volsim.models.distributions.integrated import IntegratedDistribution
from volsim.models.distributions.normal import Normal
from volsim.models.distributions.student import Student
from volsim.numerics.arrays import Floats, Vector
from volsim.numerics.tables import Half, QuantileTable


@dataclass(frozen=True)
class Variate:
    """The distribution of a copula's variate, which is normal if `nu` is infinite."""

    nu: float = math.inf
    skew: float = 0.0

    @property
    def std(self) -> float:
        """The standard deviation of skew (w^2 - 1) + w z."""
        return math.sqrt(1 + 2 * self.skew**2 / (self.nu - 4)) if self.skew else 1.0

    @functools.cached_property
    def distribution(self) -> Distribution:
        if self.nu == math.inf:
            return Normal()
        return SkewedStudent(self.nu, self.skew) if self.skew else Student(self.nu)

    def of_scores(self, scores: Floats) -> Floats:
        """Return the variates that have these normal scores."""
        return scores if self.nu == math.inf else table_between(Normal(), self.distribution)(scores)

    def mixing_at(self, scores: Floats) -> Floats:
        """Return the mixing variable w where the common draw has these normal scores."""
        shape, tails = self.nu / 2, scipy.special.ndtr(-abs(scores))
        above = scipy.special.gammainccinv(shape, tails)
        below = scipy.special.gammaincinv(shape, tails)
        return np.asarray(np.sqrt((shape - 1) / np.where(scores < 0, above, below)))

    def scale_and_shift(self, w: Floats) -> tuple[Floats, Floats]:
        """Return the scale and the shift in x = shift + scale z, given w."""
        return w / self.std, self.skew / self.std * (w * w - 1)

    @functools.cached_property
    def mixing_table(self) -> QuantileTable:
        """The table from random draws to w. Half a chi-squared variable is gamma of shape nu / 2."""
        shape = self.nu / 2

        def half(inverse: np.ufunc, p: Vector, direction: int) -> Half:
            g = inverse(shape, p)
            value = np.sqrt((shape - 1) / g)
            g_times_density = np.exp(shape * np.log(g) - g - scipy.special.gammaln(shape))
            return value, direction * value / (2 * g_times_density)

        above, below = scipy.special.gammainccinv, scipy.special.gammaincinv
        return QuantileTable.of_tails(lambda p: (half(above, p, +1), half(below, p, -1)))


@dataclass(frozen=True)
class SkewedStudent(IntegratedDistribution):
    """The generalised hyperbolic skewed t (Aas and Haff, 2006), standardised."""

    nu: float
    skew: float

    def mirrored(self) -> "SkewedStudent":
        return SkewedStudent(self.nu, -self.skew)

    def log_density(self, z: Floats) -> Floats:
        """Return the log of a t density, tilted by exp(skew y) and damped by a Bessel function."""
        std = Variate(self.nu, self.skew).std
        y = z * std + self.skew
        radius, tilt = abs(self.skew) * np.sqrt(self.nu - 2 + y * y), self.skew * y
        # tilt - radius, without the cancellation that the heavy tail would suffer
        gap = np.where(
            tilt > 0, -(self.skew**2) * (self.nu - 2) / (abs(tilt) + radius), tilt - radius
        )
        bessel = log_bessel_ratio((self.nu + 1) / 2, radius)
        return np.asarray(Student(self.nu).log_density(y) + gap + bessel + math.log(std))

    def knots(self) -> Vector:
        far = np.sinh(np.linspace(math.asinh(30), 28, 300))
        return np.concatenate(
            [-far[:0:-1], np.sinh(np.linspace(-1, 1, 401) * math.asinh(30)), far[1:]]
        )
