"""The interface of an innovation distribution, and the quantile tables that simulate it."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy

from volsim.models.base.parameters import Arrays, Estimate, Shape, Values
from volsim.models.distributions.density import Density
from volsim.numerics.arrays import Flags, Floats, Vector
from volsim.numerics.quadrature import HALF_LINE, Nodes
from volsim.numerics.streams import SMALLEST_TAIL
from volsim.numerics.tables import Half, QuantileTable, Sides


@dataclass(frozen=True)
class Distribution(Shape, ABC):
    """A distribution with mean zero and variance one.

    `cdf` and `quantile` need be precise only in the lower tail; the upper one is the lower tail
    of the `mirrored` distribution.
    """

    density: ClassVar[Density]

    @abstractmethod
    def cdf(self, z: Floats) -> Floats:
        """Return the probability of a value below z."""

    @abstractmethod
    def quantile(self, p: Floats) -> Floats:
        """Return the value that has probability p below it."""

    def mirrored(self) -> "Distribution":
        """Return the distribution of -z."""
        return self

    @classmethod
    def assumed(cls, values: Values) -> "Distribution":
        """Return the distribution whose likelihood is maximised, at these parameter values."""
        return cls.of(values)

    @classmethod
    def restored(cls, estimate: Estimate) -> "Distribution":
        """Return the distribution of a finished fit."""
        return cls.of(estimate.parameters)

    @property
    def tail_power(self) -> float:
        """The tail index: moments of this order and above are infinite."""
        return math.inf

    @property
    def tail_rates(self) -> tuple[float, float]:
        """The rates c below which E[exp(c |z|)] is finite over the lower and the upper tail."""
        rate = math.inf if self.tail_power == math.inf else 0.0
        return rate, rate

    def properties(self) -> dict[str, float]:
        """Return any figures about the distribution that a fit reports beside its parameters."""
        return {}

    def nodes(self) -> Nodes:
        """Return a quadrature rule for expectations under the distribution."""
        return _density_nodes(self)

    def abs_moment(self, power: float) -> float:
        """Return E[|z|^power]."""
        if power < self.tail_power:
            return self.nodes().mean(abs(self.nodes().z) ** power)
        return math.inf

    def mean_abs(self) -> float:
        """Return E[|z|]."""
        return self.abs_moment(1)

    def downside_variance(self) -> float:
        """Return E[z^2; z < 0]."""
        if self.mirrored() == self:
            return 0.5
        return self.nodes().mean(np.minimum(self.nodes().z, 0) ** 2)

    def log_slope(self, p: Floats, z: Floats) -> Floats:
        """Return the log of the quantile function's slope at p, where it takes the value z."""
        return -self.log_density(z)

    def log_density(self, z: Floats) -> Floats:
        shape = np.array([getattr(self, parameter.name) for parameter in self.parameters])
        return np.asarray(self.density.at(self.density.constants(shape), z))

    def normal_scores(self, z: Floats) -> Floats:
        """Return the standard normal quantiles of the CDF at z, precisely in both tails."""
        below = self.cdf(z)
        upper = below > 0.5
        below[upper] = self.mirrored().cdf(-z[upper])
        return scores_of_tails(below, upper)


def scores_of_tails(tails: Floats, upper: Flags) -> Floats:
    """Return the normal scores that have these lower tail probabilities, or `upper` ones."""
    scores = scipy.special.ndtri(np.maximum(tails, np.finfo(float).tiny))
    return np.where(upper, -scores, scores)


class EmpiricalDistribution(Distribution):
    """A distribution taken from the standardised residuals of a Gaussian quasi-likelihood fit."""

    @classmethod
    @abstractmethod
    def learn(cls, residuals: Vector) -> Arrays:
        """Estimate the distribution from standardised residuals, as arrays for a fit to store."""


@functools.lru_cache(maxsize=64)
def _density_nodes(distribution: Distribution) -> Nodes:
    z = np.concatenate([-HALF_LINE.z, HALF_LINE.z])
    with np.errstate(over="ignore"):
        return Nodes.of(z, np.tile(HALF_LINE.log_weights, 2) + distribution.log_density(z))


def table_from_tails(distribution: Distribution) -> QuantileTable:
    """Return the table that maps random draws, which are signed tails, to a distribution."""

    def lower(p: Vector, distribution: Distribution) -> Half:
        z = distribution.quantile(p)
        return z, np.exp(distribution.log_slope(p, z))

    return QuantileTable.of_tails(_both_sides(lower, distribution))


@functools.lru_cache(maxsize=2)  # the tables of all factors start from one copula's two sides
def _lower_side(source: Distribution, magnitudes: bytes) -> tuple[Vector, Vector]:
    """Return a distribution's CDF and log density at minus some magnitudes, which come as bytes."""
    x = -np.frombuffer(magnitudes)
    # The floor is for a skewed distribution's thin tail, which underflows.
    return np.maximum(source.cdf(x), SMALLEST_TAIL**2), source.log_density(x)


@functools.lru_cache(maxsize=8)  # a backtest filters day by day under the same copula
def table_between(source: Distribution, target: Distribution) -> QuantileTable:
    """Return the table of the increasing map that turns one distribution into another."""

    def lower(magnitude: Vector, source: Distribution, target: Distribution) -> Half:
        p, log_density = _lower_side(source, magnitude.tobytes())
        z = target.quantile(p)
        return z, -np.exp(log_density + target.log_slope(p, z))

    smallest = np.array([SMALLEST_TAIL])
    limit = -min(source.quantile(smallest)[0], source.mirrored().quantile(smallest)[0])
    return QuantileTable.of_variates(_both_sides(lower, source, target), limit)


def _both_sides(lower: Callable[..., Half], *distributions: Distribution) -> Sides:
    """Extend a map's negative half to both, by applying it to the mirrored distributions too."""

    def sides(magnitude: Vector) -> tuple[Half, Half]:
        mirrored = tuple(distribution.mirrored() for distribution in distributions)
        negative = lower(magnitude, *distributions)
        values, slopes = negative if mirrored == distributions else lower(magnitude, *mirrored)
        return negative, (-values, -slopes)

    return sides
