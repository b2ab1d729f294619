"""What a law offers, and the quantile tables that lead to it."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy

from volsim.models.laws.density import Density
from volsim.models.parameters import Arrays, Estimate, Shape, Values
from volsim.numerics.arrays import Floats, Vector
from volsim.numerics.quadrature import HALF_LINE, Nodes
from volsim.numerics.streams import SMALLEST_TAIL
from volsim.numerics.tables import Half, Sides, Table


@dataclass(frozen=True)
class Law(Shape, ABC):
    """A law with mean zero and variance one.

    `cdf` and `quantile` need be precise only in the lower tail; the upper one is the lower tail
    of the `mirrored` law.
    """

    density: ClassVar[Density]

    @abstractmethod
    def cdf(self, z: Floats) -> Floats: ...

    @abstractmethod
    def quantile(self, p: Floats) -> Floats: ...

    def mirrored(self) -> "Law":
        """The law of -z."""
        return self

    @classmethod
    def assumed(cls, values: Values) -> "Law":
        """The law whose likelihood is maximised."""
        return cls.of(values)

    @classmethod
    def restored(cls, estimate: Estimate) -> "Law":
        """The law of a finished fit."""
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

    def size_moment(self, power: float) -> float:
        """E[|z|^power]."""
        return (
            self.nodes().mean(abs(self.nodes().z) ** power) if power < self.tail_power else math.inf
        )

    def mean_size(self) -> float:
        return self.size_moment(1)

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


class LearntLaw(Law):
    """A law taken from the standardised residuals of a Gaussian quasi-likelihood fit."""

    @classmethod
    @abstractmethod
    def learn(cls, residuals: Vector) -> Arrays: ...


@functools.lru_cache(maxsize=64)
def _density_nodes(law: Law) -> Nodes:
    z = np.concatenate([-HALF_LINE.z, HALF_LINE.z])
    with np.errstate(over="ignore"):
        return Nodes.of(z, np.tile(HALF_LINE.log_weights, 2) + law.log_density(z))


def table_from_tails(law: Law) -> Table:
    """The map from random draws to a law."""

    def lower(p: Vector, law: Law) -> Half:
        z = law.quantile(p)
        return z, np.exp(law.log_slope(p, z))

    return Table.of_tails(_both_sides(lower, law))


@functools.lru_cache(maxsize=8)  # a backtest filters day by day under the same copula
def table_between(source: Law, target: Law) -> Table:
    """The increasing map that turns one law into another."""

    def lower(depth: Vector, source: Law, target: Law) -> Half:
        p = np.maximum(source.cdf(-depth), SMALLEST_TAIL**2)  # a skewed law's thin side underflows
        z = target.quantile(p)
        return z, -np.exp(source.log_density(-depth) + target.log_slope(p, z))

    reach = -min(law.quantile(np.array([SMALLEST_TAIL]))[0] for law in (source, source.mirrored()))
    return Table.of_variates(_both_sides(lower, source, target), reach)


def _both_sides(lower: Callable[..., Half], *laws: Law) -> Sides:
    def sides(magnitude: Vector) -> tuple[Half, Half]:
        mirrored = tuple(law.mirrored() for law in laws)
        negative = lower(magnitude, *laws)
        values, slopes = negative if mirrored == laws else lower(magnitude, *mirrored)
        return negative, (-values, -slopes)

    return sides
