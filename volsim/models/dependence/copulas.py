"""The copulas: correlated normals, mixed by one common random draw."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np

from volsim.models.base.parameters import Parameter, Values
from volsim.models.dependence import densities
from volsim.models.dependence.variates import Variate
from volsim.models.distributions.student import NU
from volsim.models.estimation.likelihood import DUAL, DualParameters
from volsim.numerics.arrays import Cube, Floats, Matrix
from volsim.numerics.differences import derivative
from volsim.numerics.special import LOG_TWO_PI

# Normal scores of the common draw. The trapezoid rule over them is good to about 1e-5 a day.
_STEP = 0.2
_NODES = np.arange(-5.6, 9.1, _STEP)
_LOG_WEIGHTS = np.outer(math.log(_STEP) - (_NODES**2 + LOG_TWO_PI) / 2, np.eye(DUAL)[0])
_DIFFERENCE_STEP = 1e-4

Terms = Callable[[Sequence[int], Cube, Cube, Matrix], None]
"""Of some factors, their variates and their Cholesky factors: adds log densities to the last."""


@dataclass(frozen=True)
class Copula(ABC):
    """Its *variates* are the factors' normal scores carried over to its own marginal distributions."""

    names: Sequence[str]

    most_factors: ClassVar[float] = math.inf

    @abstractmethod
    def shape(self, factor: int) -> Sequence[Parameter]:
        """The parameters of a factor's `Variate`."""

    def parameters(self) -> list[Parameter]:
        return list(
            dict.fromkeys(p for factor in range(len(self.names)) for p in self.shape(factor))
        )

    @functools.cached_property
    def _groups(self) -> dict[tuple[str, ...], list[int]]:
        groups: dict[tuple[str, ...], list[int]] = {}
        for factor in range(len(self.names)):
            groups.setdefault(tuple(p.name for p in self.shape(factor)), []).append(factor)
        return groups

    def distributions(self, values: Values) -> list[Variate]:
        """One for all factors, or one each."""
        return [Variate(*(values[name] for name in shape)) for shape in self._groups]

    def variates(self, scores: Matrix, point: DualParameters) -> Cube:
        parts = [
            differenced(
                functools.partial(Variate.of_scores, scores=scores[:, factors]), point, shape
            )
            for shape, factors in self._groups.items()
        ]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)

    def common_variance(self, point: DualParameters) -> Floats:
        """The share of each variate's variance that a random mean gives to all alike, as a dual."""
        return differenced(
            lambda distribution: np.array(1 - distribution.spread**-2),
            point,
            next(iter(self._groups)),
        )

    def terms(self, point: DualParameters) -> Terms:
        """With no closed form, a sum over nodes of the common draw."""

        def at_nodes(distribution: Variate) -> Floats:
            scale, shift = distribution.scale_and_shift(distribution.mixing_at(_NODES))
            return np.column_stack([1 / scale, shift / scale, -np.log(scale)])

        tables = np.array([differenced(at_nodes, point, shape) for shape in self._groups])
        scratch = np.empty((len(self.names) + len(_NODES), DUAL))
        return lambda factors, variates, daily, out: densities.mixture_terms(
            tables.take(factors, axis=0, mode="wrap"), _LOG_WEIGHTS, variates, daily, scratch, out
        )


def differenced(
    function: Callable[[Variate], Floats], point: DualParameters, shape: Sequence[str]
) -> Floats:
    """As duals. Quantiles have no closed derivative in their shape; these are exact to about 1e-8."""
    duals = point.duals(shape)
    centre = function(Variate(*duals[:, 0].tolist()))
    found = np.zeros((*centre.shape, DUAL))
    found[..., 0] = centre

    def moved(index: int, distance: float) -> Floats:
        return function(Variate(*(duals[:, 0] + distance * np.eye(len(duals))[index]).tolist()))

    for index, dual in enumerate(duals):
        if dual[1:].any():
            step = _DIFFERENCE_STEP * (dual[0] - 2 if index == 0 else 1)
            slope = derivative(partial(moved, index), step)
            for direction in dual[1:].nonzero()[0] + 1:
                found[..., direction] += slope * dual[direction]
    return found


class Spherical(Copula):
    kernel: ClassVar[Callable[[Matrix, Cube, Cube, Matrix, Matrix], None]]

    def terms(self, point: DualParameters) -> Terms:
        shape, scratch = point.duals(["nu"]), np.empty((len(self.names), DUAL))
        return lambda factors, x, daily, out: type(self).kernel(shape, x, daily, scratch, out)


class Gaussian(Spherical):
    """Extremes are asymptotically independent."""

    kernel = densities.gaussian_terms

    def shape(self, factor: int) -> Sequence[Parameter]:
        return ()


class StudentT(Spherical):
    """Extremes come together, the more so the lower `nu` is (Demarta and McNeil, 2005)."""

    kernel = densities.student_terms

    def shape(self, factor: int) -> Sequence[Parameter]:
        return (NU,)


class IndividualT(Copula):
    """Each factor has its own degrees of freedom (Church, 2012; Luo and Shevchenko, 2010)."""

    most_factors = 30

    def shape(self, factor: int) -> Sequence[Parameter]:
        return (replace(NU, name=f"nu_{self.names[factor]}", search=(2.5, 500)),)


class SkewT(Copula):
    """With a negative `skew`, joint crashes are likelier than joint rallies (Demarta and McNeil, 2005)."""

    def shape(self, factor: int) -> Sequence[Parameter]:
        # The variance exists above 4.
        nu = replace(NU, search=(4.5, 200), start=10, above=4, at_most=300)
        return nu, Parameter("skew", search=(-2, 2), at_least=-3, at_most=3)


COPULAS: dict[str, type[Copula]] = {
    "gaussian": Gaussian,
    "t": StudentT,
    "t_individual": IndividualT,
    "skew_t": SkewT,
}


@functools.lru_cache(maxsize=8)  # a composite likelihood asks once for every pair of factors
def copula_of(name: str, factors: tuple[str, ...]) -> Copula:
    return COPULAS[name](factors)


if TYPE_CHECKING:
    CopulaName = str
else:
    CopulaName = Literal[*COPULAS]
