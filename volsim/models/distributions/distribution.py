"""What a distribution offers, and the quantile tables that lead to it."""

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
from volsim.numerics.arrays import Floats, Vector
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
    def cdf(self, z: Floats) -> Floats: ...

    @abstractmethod
    def quantile(self, p: Floats) -> Floats: ...

    def mirrored(self) -> "Distribution":
        """The distribution of -z."""
        return self

    @classmethod
    def assumed(cls, values: Values) -> "Distribution":
        """The distribution whose likelihood is maximised."""
        return cls.of(values)

    @classmethod
    def restored(cls, estimate: Estimate) -> "Distribution":
        """The distribution of a finished fit."""
        return cls.of(estimate.parameters)

    @property
    def tail_power(self) -> float:
        """Moments of this order and above are infinite."""
        return math.inf

    @property
    def tail_rates(self) -> tuple[float, float]:
        """E[exp(c |z|)] is finite over the lower and the upper tail for c below these."""
        return (math.inf, math.inf) if self.tail_power == math.inf else (0.0, 0.0)

    def properties(self) -> dict[str, float]:
        return {}

    def nodes(self) -> Nodes:
        return _density_nodes(self)

    def abs_moment(self, power: float) -> float:
        """E[|z|^power]."""
        return (
            self.nodes().mean(abs(self.nodes().z) ** power) if power < self.tail_power else math.inf
        )

    def mean_abs(self) -> float:
        return self.abs_moment(1)

    def downside_variance(self) -> float:
        """E[z^2; z < 0]."""
        if self.mirrored() == self:
            return 0.5
        return self.nodes().mean(np.minimum(self.nodes().z, 0) ** 2)

    def log_slope(self, p: Floats, z: Floats) -> Floats:
        """The log of the quantile function's slope at p, where it takes the value z."""
        return -self.log_density(z)

    def log_density(self, z: Floats) -> Floats:
        shape = np.array([getattr(self, parameter.name) for parameter in self.parameters])
        return np.asarray(self.density.at(self.density.constants(shape), z))

    def normal_scores(self, z: Floats) -> Floats:
        below = self.cdf(z)
        upper = below > 0.5
        below[upper] = self.mirrored().cdf(-z[upper])
        scores = scipy.special.ndtri(np.maximum(below, np.finfo(float).tiny))
        return np.where(upper, -scores, scores)


class EmpiricalDistribution(Distribution):
    """A distribution taken from the standardised residuals of a Gaussian quasi-likelihood fit."""

    @classmethod
    @abstractmethod
    def learn(cls, residuals: Vector) -> Arrays: ...


@functools.lru_cache(maxsize=64)
def _density_nodes(distribution: Distribution) -> Nodes:
    z = np.concatenate([-HALF_LINE.z, HALF_LINE.z])
    with np.errstate(over="ignore"):
        return Nodes.of(z, np.tile(HALF_LINE.log_weights, 2) + distribution.log_density(z))


def table_from_tails(distribution: Distribution) -> QuantileTable:
    """The map from random draws to a distribution."""

    def lower(p: Vector, distribution: Distribution) -> Half:
        z = distribution.quantile(p)
        return z, np.exp(distribution.log_slope(p, z))

    return QuantileTable.of_tails(_both_sides(lower, distribution))


@functools.lru_cache(maxsize=8)  # a backtest filters day by day under the same copula
def table_between(source: Distribution, target: Distribution) -> QuantileTable:
    """The increasing map that turns one distribution into another."""

    def lower(depth: Vector, source: Distribution, target: Distribution) -> Half:
        p = np.maximum(
            source.cdf(-depth), SMALLEST_TAIL**2
        )  # a skewed distribution's thin side underflows
        z = target.quantile(p)
        return z, -np.exp(source.log_density(-depth) + target.log_slope(p, z))

    reach = -min(
        distribution.quantile(np.array([SMALLEST_TAIL]))[0]
        for distribution in (source, source.mirrored())
    )
    return QuantileTable.of_variates(_both_sides(lower, source, target), reach)


def _both_sides(lower: Callable[..., Half], *distributions: Distribution) -> Sides:
    def sides(magnitude: Vector) -> tuple[Half, Half]:
        mirrored = tuple(distribution.mirrored() for distribution in distributions)
        negative = lower(magnitude, *distributions)
        values, slopes = negative if mirrored == distributions else lower(magnitude, *mirrored)
        return negative, (-values, -slopes)

    return sides
