"""What a law offers, and the quantile tables that lead to it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy

from volsim.models.laws.density import Density
from volsim.models.parameters import Shape
from volsim.numerics.arrays import Floats, Vector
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

    def downside_variance(self) -> float:
        """E[z^2; z < 0]."""
        return 0.5

    def log_density(self, z: Floats) -> Floats:
        shape = np.array([getattr(self, parameter.name) for parameter in self.parameters])
        return np.asarray(self.density.at(self.density.constants(shape), z))

    def normal_scores(self, z: Floats) -> Floats:
        below = self.cdf(z)
        upper = below > 0.5
        below[upper] = self.mirrored().cdf(-z[upper])
        scores = scipy.special.ndtri(np.maximum(below, np.finfo(float).tiny))
        return np.where(upper, -scores, scores)


def table_from_tails(law: Law) -> Table:
    """The map from random draws to a law."""

    def lower(p: Vector, law: Law) -> Half:
        z = law.quantile(p)
        return z, np.exp(-law.log_density(z))

    return Table.of_tails(_both_sides(lower, law))


def table_between(source: Law, target: Law) -> Table:
    """The increasing map that turns one law into another."""

    def lower(depth: Vector, source: Law, target: Law) -> Half:
        z = target.quantile(source.cdf(-depth))
        return z, -np.exp(source.log_density(-depth) - target.log_density(z))

    reach = -min(law.quantile(np.array([SMALLEST_TAIL]))[0] for law in (source, source.mirrored()))
    return Table.of_variates(_both_sides(lower, source, target), reach)


def _both_sides(lower: Callable[..., Half], *laws: Law) -> Sides:
    def sides(magnitude: Vector) -> tuple[Half, Half]:
        mirrored = tuple(law.mirrored() for law in laws)
        negative = lower(magnitude, *laws)
        values, slopes = negative if mirrored == laws else lower(magnitude, *mirrored)
        return negative, (-values, -slopes)

    return sides
