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
_NODE_SPACING = 0.2
_NODES = np.arange(-5.6, 9.1, _NODE_SPACING)
_LOG_WEIGHTS = np.outer(math.log(_NODE_SPACING) - (_NODES**2 + LOG_TWO_PI) / 2, np.eye(DUAL)[0])
_DIFFERENCE_STEP = 1e-4

AddLogDensity = Callable[[Sequence[int], Cube, Cube, Matrix], None]
"""A function that adds each day's copula log density to its last argument.

It takes the factors' positions, their variates, and the Cholesky factors of their correlation.
"""


@dataclass(frozen=True)
class Copula(ABC):
    """A copula of the named factors.

    Its *variates* are the factors' normal scores, mapped to the copula's own marginal
    distributions.
    """

    names: Sequence[str]

    most_factors: ClassVar[float] = math.inf

    @abstractmethod
    def shape(self, factor: int) -> Sequence[Parameter]:
        """Return the parameters of a factor's `Variate`."""

    def parameters(self) -> list[Parameter]:
        """Return the shape parameters of all factors, each once."""
        return list(
            dict.fromkeys(p for factor in range(len(self.names)) for p in self.shape(factor))
        )

    @functools.cached_property
    def _groups(self) -> dict[tuple[str, ...], list[int]]:
        """The positions of the factors that share each set of shape parameters, by their names."""
        groups: dict[tuple[str, ...], list[int]] = {}
        for factor in range(len(self.names)):
            groups.setdefault(tuple(p.name for p in self.shape(factor)), []).append(factor)
        return groups

    def distributions(self, values: Values) -> list[Variate]:
        """Return the variates' distributions: one for all factors, or one for each."""
        return [Variate(*(values[name] for name in shape)) for shape in self._groups]

    def variates(self, scores: Matrix, point: DualParameters) -> Cube:
        """Return the variates that have these normal scores, as duals by day and factor."""
        parts = [
            differenced(partial(Variate.of_scores, scores=scores[:, factors]), point, shape)
            for shape, factors in self._groups.items()
        ]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)

    def common_variance(self, point: DualParameters) -> Floats:
        """Return the share of a variate's variance that is due to the common mean, as a dual."""
        shape = next(iter(self._groups))
        return differenced(lambda variate: np.array(1 - variate.std**-2), point, shape)

    def terms(self, point: DualParameters) -> AddLogDensity:
        """Return the log density at these parameters, by quadrature over the common draw."""

        def at_nodes(distribution: Variate) -> Floats:
            scale, shift = distribution.scale_and_shift(distribution.mixing_at(_NODES))
            return np.column_stack([1 / scale, shift / scale, -np.log(scale)])

        tables = np.array([differenced(at_nodes, point, shape) for shape in self._groups])
        scratch = np.empty((len(self.names) + len(_NODES), DUAL))
        return lambda factors, variates, cholesky_factors, out: densities.mixture_terms(
            tables.take(factors, axis=0, mode="wrap"),
            _LOG_WEIGHTS,
            variates,
            cholesky_factors,
            scratch,
            out,
        )


def differenced(
    function: Callable[[Variate], Floats], point: DualParameters, shape: Sequence[str]
) -> Floats:
    """Return a function of a `Variate` as duals, where `shape` names the variate's parameters.

    Quantiles have no closed-form derivative in their shape, so this takes central differences,
    which are exact to about 1e-8.
    """
    duals = point.duals(shape)
    centre = function(Variate(*duals[:, 0].tolist()))
    differentiated = np.zeros((*centre.shape, DUAL))
    differentiated[..., 0] = centre

    def evaluate_at(index: int, distance: float) -> Floats:
        return function(Variate(*(duals[:, 0] + distance * np.eye(len(duals))[index]).tolist()))

    for index, dual in enumerate(duals):
        if dual[1:].any():
            step = _DIFFERENCE_STEP if index else _step_in_nu(dual[0])
            slope = derivative(partial(evaluate_at, index), step)
            for direction in dual[1:].nonzero()[0] + 1:
                differentiated[..., direction] += slope * dual[direction]
    return differentiated


def _step_in_nu(nu: float) -> float:
    """Return the step of a difference in nu, which must not take it below 2."""
    return _DIFFERENCE_STEP * (nu - 2)


class ClosedFormCopula(Copula):
    """A copula whose log density has a closed form, and whose only parameter, if any, is `nu`."""

    density: ClassVar[densities.RadialDensity]

    def variates_and_slopes(self, scores: Matrix, values: Values) -> tuple[Matrix, Matrix]:
        """Return the variates that have these normal scores, and their slopes in `nu`."""
        if not self.shape(0):
            return scores, np.zeros_like(scores)
        nu = values["nu"]
        slopes = derivative(lambda step: Variate(nu + step).of_scores(scores), _step_in_nu(nu))
        return Variate(nu).of_scores(scores), slopes

    def terms(self, point: DualParameters) -> AddLogDensity:
        shape, scratch = point.duals(["nu"]), np.empty((len(self.names), DUAL))
        add_terms = densities.radial_terms(self.density)
        return lambda factors, x, cholesky_factors, out: add_terms(
            shape, x, cholesky_factors, scratch, out
        )


class GaussianCopula(ClosedFormCopula):
    """The Gaussian copula, under which extremes are asymptotically independent."""

    density = densities.GAUSSIAN

    def shape(self, factor: int) -> Sequence[Parameter]:
        return ()


class StudentCopula(ClosedFormCopula):
    """The t copula, whose tail dependence grows as `nu` falls (Demarta and McNeil, 2005)."""

    density = densities.STUDENT

    def shape(self, factor: int) -> Sequence[Parameter]:
        return (NU,)


class IndividualTCopula(Copula):
    """The t copula with a `nu` for each factor (Church, 2012; Luo and Shevchenko, 2010)."""

    most_factors = 30

    def shape(self, factor: int) -> Sequence[Parameter]:
        return (replace(NU, name=f"nu_{self.names[factor]}", search=(2.5, 500)),)


class SkewTCopula(Copula):
    """The skewed t copula (Demarta and McNeil, 2005).

    With a negative `skew`, joint crashes are likelier than joint rallies.
    """

    def shape(self, factor: int) -> Sequence[Parameter]:
        # The variance exists above 4.
        nu = replace(NU, search=(4.5, 200), start=10, above=4, at_most=300)
        return nu, Parameter("skew", search=(-2, 2), at_least=-3, at_most=3)


COPULAS: dict[str, type[Copula]] = {
    "gaussian": GaussianCopula,
    "t": StudentCopula,
    "t_individual": IndividualTCopula,
    "skew_t": SkewTCopula,
}


@functools.lru_cache(maxsize=8)  # a composite likelihood asks once for every pair of factors
def copula_of(name: str, factors: tuple[str, ...]) -> Copula:
    """Return the copula that has this name in a config, for these factors."""
    return COPULAS[name](factors)


if TYPE_CHECKING:
    CopulaName = str
else:
    CopulaName = Literal[*COPULAS]
