"""Elliptical copulas: correlated normals, all scaled by one common random factor."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np
import scipy

from volsim.models.laws.density import Constants
from volsim.models.laws.law import Law, table_between
from volsim.models.laws.normal import Normal
from volsim.models.laws.student import NU, Student, student_constants, student_log_density
from volsim.models.likelihood import DUAL, Point
from volsim.models.parameters import Shape
from volsim.numerics.arrays import Cube, Matrix, Vector
from volsim.numerics.jit import Number, Numbers, as_duals, inline, kernel
from volsim.numerics.streams import Draws
from volsim.numerics.tables import Half, Table


class Spherical:
    """The log density of an uncorrelated vector, as a function of its squared length.

    Terms that cancel between the joint density and the marginal ones may be left out.
    """

    def __init__(
        self,
        constants: Callable[[Numbers, int], Constants],
        at: Callable[[Constants, Number], Number],
    ) -> None:
        @kernel
        def terms(shape: Matrix, variates: Cube, distances: Matrix, out: Matrix) -> None:
            """Turn each day's log determinant, in `out`, into the copula's log density."""
            x, distance, term = as_duals(variates), as_duals(distances), as_duals(out)
            days, factors = x.shape
            joint, single = constants(as_duals(shape), factors), constants(as_duals(shape), 1)
            for t in range(days):
                total = at(joint, distance[t]) - 0.5 * term[t]
                for i in range(factors):
                    total -= at(single, x[t, i] * x[t, i])
                term[t] = total

        self.terms = terms


@dataclass(frozen=True)
class Copula(Shape, ABC):
    """Its *variates* are the factors' scores carried over to its own marginal law."""

    density: ClassVar[Spherical]

    @property
    @abstractmethod
    def law(self) -> Law:
        """The law of one variate."""

    @abstractmethod
    def variates(self, scores: Matrix, point: Point) -> Cube:
        """The variates of normal scores, as duals."""

    @abstractmethod
    def common_scale(self, draws: Draws) -> Cube:
        """What multiplies all the factors' normals, for each path and step."""

    def common_scale_given(self, draws: Draws, count: int, distance: Cube) -> Cube:
        """The same, knowing `count` variates whose squared Mahalanobis distance is `distance`."""
        return self.common_scale(draws)


@inline
def _no_constants(shape: Numbers, dimension: int) -> Constants:
    return (0.0,)


@inline
def _gaussian_log_density(constants: Constants, squared_radius: Number) -> Number:
    return -0.5 * squared_radius


@dataclass(frozen=True)
class GaussianCopula(Copula):
    """Extremes are asymptotically independent."""

    density = Spherical(_no_constants, _gaussian_log_density)

    @property
    def law(self) -> Law:
        return Normal()

    def variates(self, scores: Matrix, point: Point) -> Cube:
        duals = np.zeros((*scores.shape, DUAL))
        duals[..., 0] = scores
        return duals

    def common_scale(self, draws: Draws) -> Cube:
        return np.ones(draws.shape)


@inline
def _student_constants(shape: Numbers, dimension: int) -> Constants:
    return student_constants(shape[0], dimension)


@dataclass(frozen=True)
class StudentCopula(Copula):
    """Extremes come together, the more so the lower `nu` is (Demarta and McNeil, 2005)."""

    nu: float

    parameters = (NU,)
    density = Spherical(_student_constants, student_log_density)

    @property
    def law(self) -> Law:
        return Student(self.nu)

    def variates(self, scores: Matrix, point: Point) -> Cube:
        # The t quantile has no closed derivative in nu. This difference is exact to about 1e-8.
        step = 1e-4 * (self.nu - 2)
        below, above = (
            table_between(Normal(), Student(self.nu + side))(scores) for side in (-step, step)
        )
        duals: Cube = np.multiply.outer((above - below) / (2 * step), point.duals(["nu"])[0])
        duals[..., 0] = table_between(Normal(), self.law)(scores)
        return duals

    def common_scale(self, draws: Draws) -> Cube:
        scale = draws.tails()
        self._scale_table.apply(scale)
        return scale

    def common_scale_given(self, draws: Draws, count: int, distance: Cube) -> Cube:
        wider = _student_copula(self.nu + count)
        return wider.common_scale(draws) * np.sqrt((self.nu - 2 + distance) / (wider.nu - 2))

    @functools.cached_property
    def _scale_table(self) -> Table:
        """sqrt((nu - 2) / X) for a chi-squared X = 2 g, where g is gamma of shape nu / 2."""
        shape = self.nu / 2

        def scale(inverse: np.ufunc, p: Vector, direction: int) -> Half:
            g = inverse(shape, p)
            value = np.sqrt((shape - 1) / g)
            g_times_density = np.exp(shape * np.log(g) - g - scipy.special.gammaln(shape))
            return value, direction * value / (2 * g_times_density)

        above, below = scipy.special.gammainccinv, scipy.special.gammaincinv
        return Table.of_tails(lambda p: (scale(above, p, +1), scale(below, p, -1)))


_student_copula = functools.lru_cache(maxsize=8)(StudentCopula)

COPULAS: dict[str, type[Copula]] = {"gaussian": GaussianCopula, "t": StudentCopula}

if TYPE_CHECKING:
    CopulaName = str
else:
    CopulaName = Literal[*COPULAS]
