"""How a model declares its parameters, and what it knows about them once fitted."""

import functools
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Literal, Self, TypeAlias

import numpy as np
from pydantic import Field

from volsim.core.records import Count, Record, added_field
from volsim.models.base.prior import NormalPrior
from volsim.numerics.arrays import Vector

Values: TypeAlias = Mapping[str, float]
Arrays: TypeAlias = dict[str, list[float] | list[list[float]]]
_ROUNDING = 1e-8  # how far rounding may leave valid parameters outside a constraint


@dataclass(frozen=True)
class Parameter:
    """A parameter's domain, and the part of it that a fit searches."""

    name: str
    search: tuple[float, float]
    """The bounds of the search, in units of the data's standard deviation to the given `power`."""
    power: float | str = 0
    """The power of the data's scale in the parameter's unit, or the parameter that holds it."""
    reciprocal: bool = False
    """Whether to search over 1 / value, in which the likelihood is much nearer to quadratic."""
    start: float = 0.0
    """The starting value, if this is a shape parameter of a distribution or a copula."""
    above: float = -math.inf
    at_least: float = -math.inf
    below: float = math.inf
    at_most: float = math.inf
    pole: float | None = None
    """A value outside the bounds of the search, which then runs over the log distance from it."""

    def admits(self, value: float) -> bool:
        """Tell whether a value lies in the domain."""
        return self.above < value < self.below and self.at_least <= value <= self.at_most

    def shifted(self, value: float, shift: float) -> float:
        """Return value + shift to first order, on the scale where the estimate is most normal."""
        if self.reciprocal:
            return 1 / max((1 - shift / value) / value, 1 / self.search[1])
        return value * math.exp(shift / value) if isinstance(self.power, str) else value + shift

    def shifts_to(self, value: float, others: Vector) -> Vector:
        """Return the shifts with which `shifted` takes `value` to each of `others`."""
        if self.reciprocal:
            return value * (1 - value / others)
        return value * np.log(others / value) if isinstance(self.power, str) else others - value

    def interval(self, value: float, half_width: float) -> tuple[float, float]:
        """Return the interval of this half-width around a value, cut to the domain."""
        low = max(value - half_width, self.above, self.at_least)
        high = min(value + half_width, self.below, self.at_most)
        return low, high

    @property
    def domain(self) -> str:
        """The domain as text, such as "> 0 and <= 1"."""
        ends = {">": self.above, ">=": self.at_least, "<": self.below, "<=": self.at_most}
        parts = [f"{sign} {end:g}" for sign, end in ends.items() if math.isfinite(end)]
        return " and ".join(parts) or "any number"


@functools.cache
def lag_names(name: str, count: int) -> tuple[str, ...]:
    """Return the names of a parameter's lags: alpha, alpha_2, alpha_3 and so on."""
    return tuple(f"{name}_{lag}" if lag > 1 else name for lag in range(1, count + 1))


def lagged(parameter: Parameter, count: int) -> list[Parameter]:
    """Return a copy of a parameter for each of `count` lags."""
    return [replace(parameter, name=name) for name in lag_names(parameter.name, count)]


@dataclass(frozen=True)
class Constraint:
    """A condition on several parameters at once. It holds where `slack` is not negative."""

    text: str
    slack: Callable[[Values], float]
    margin: float = 0.0
    """The least slack that a fit keeps, so that it stays strictly inside."""


@dataclass(frozen=True)
class Shape:
    """A family of distributions, whose shape parameters are a subclass's fields."""

    parameters: ClassVar[tuple[Parameter, ...]] = ()

    @classmethod
    def of(cls, values: Values) -> Self:
        """Return the member of the family that has these values. Other values are ignored."""
        return cls(*(values[parameter.name] for parameter in cls.parameters))

    @classmethod
    def start(cls) -> Values:
        """Return the starting value of each shape parameter."""
        return {parameter.name: parameter.start for parameter in cls.parameters}


def check_values(
    values: Values, parameters: Iterable[Parameter], constraints: Iterable[Constraint]
) -> None:
    """Raise ValueError unless each given value is in its domain and, if all are given, jointly so."""
    by_name = {parameter.name: parameter for parameter in parameters}
    for name, value in values.items():
        if name not in by_name:
            raise ValueError(f"there is no parameter {name}; it has {', '.join(by_name) or 'none'}")
        if not by_name[name].admits(value):
            raise ValueError(f"{name} is {value:g}, but must be {by_name[name].domain}")
    if len(values) == len(by_name):
        for constraint in constraints:
            if not constraint.slack(values) >= -_ROUNDING:
                raise ValueError(f"the parameters break the constraint {constraint.text}")


class Calibration(Record):
    """How models are fitted."""

    standard_errors: Literal["robust", "hessian", "opg", "bootstrap", "none"] = Field(
        "robust",
        description="How standard errors are computed: by the sandwich formula, the inverse "
        "Hessian, the outer product of the scores, or refits to simulated histories.",
    )
    confidence: float = Field(
        0.95, gt=0, lt=1, description="The confidence level of the parameters' intervals."
    )
    replications: Count = Field(
        200, ge=20, le=100_000, description="The number of bootstrap replications."
    )
    optimizer: Literal["gradient", "nelder_mead", "differential_evolution"] = Field(
        "gradient",
        description="The method that maximises the likelihood. The result of a derivative-free "
        "method is then refined by the gradient method.",
    )
    seed: Count = Field(
        0,
        ge=0,
        lt=2**63,
        description="The seed of the bootstrap, of differential evolution, and of the estimator "
        "`matching` of mrw.",
    )


class Estimate(Record):
    """All that fitting one model yields."""

    parameters: dict[str, float]
    standard_errors: dict[str, float | None] = {}
    """The standard errors: null if a parameter is fixed or on a bound, or the Hessian is unusable."""
    confidence_intervals: dict[str, tuple[float, float] | None] = {}
    simultaneous_intervals: dict[str, tuple[float, float] | None] = {}
    """The confidence intervals that hold for all of the model's parameters at once."""
    log_likelihood: float | None = None
    quasi_likelihood: bool = False
    """Whether the likelihood is Gaussian although the innovations are not, and so ranks no models."""
    observed: Literal["changes", "realized", "both"] = "changes"
    """The data that the likelihood describes. Only likelihoods of the same data can be compared."""
    converged: bool = True
    on_bound: list[str] = []
    """The parameters at an end of their range, and the constraints that bind."""
    estimated: int = 0
    """The number of estimated quantities, for AIC and BIC."""
    covariance: list[list[float]] | None = None
    """The covariance matrix of the estimates, in the order of `parameters`."""
    arrays: Arrays = {}
    """Fitted quantities that are not single numbers, such as a correlation matrix."""
    prior: dict[str, NormalPrior] = added_field({})
    """The prior of each parameter that has one. The estimates are then the posterior's mode."""
    warnings: list[str] = []

    def warned(self, *warnings: str) -> "Estimate":
        """Return a copy with these warnings added."""
        return self.model_copy(update={"warnings": [*self.warnings, *warnings]})

    def criteria(self, observations: int) -> dict[str, float] | None:
        """Return AIC and BIC, or None if the likelihood cannot be compared with other models'."""
        if self.log_likelihood is None or self.quasi_likelihood:
            return None
        return information_criteria(self.log_likelihood, self.estimated, observations)


def information_criteria(
    log_likelihood: float, estimated: int, observations: int
) -> dict[str, float]:
    """Return AIC and BIC for a fit of `estimated` quantities to that many observations."""
    penalties = {"aic": 2, "bic": math.log(observations)}
    return {name: -2 * log_likelihood + penalty * estimated for name, penalty in penalties.items()}
