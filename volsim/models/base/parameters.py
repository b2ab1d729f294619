"""How a model declares its parameters, and what it knows about them once fitted."""

import functools
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Literal, Self, TypeAlias

import numpy as np
from pydantic import Field

from volsim.core.records import Count, Record
from volsim.numerics.arrays import Vector

Values: TypeAlias = Mapping[str, float]
Arrays: TypeAlias = dict[str, list[float] | list[list[float]]]
_ROUNDING = 1e-8


@dataclass(frozen=True)
class Parameter:
    """A parameter's domain, and the part of it that a fit searches."""

    name: str
    search: tuple[float, float]
    """In units of the data's standard deviation to the given `power`."""
    power: float | str = 0
    """How the parameter scales with the data: a number, or the parameter that holds it."""
    reciprocal: bool = False
    """Search over 1 / value, in which the likelihood is much nearer to quadratic."""
    start: float = 0.0
    """The first guess, for a shape parameter."""
    above: float = -math.inf
    at_least: float = -math.inf
    below: float = math.inf
    at_most: float = math.inf
    pole: float | None = None
    """Search over the log of the distance from this, which lies outside the range searched."""

    def admits(self, value: float) -> bool:
        return self.above < value < self.below and self.at_least <= value <= self.at_most

    def shifted(self, value: float, shift: float) -> float:
        """value + shift to first order, in the form in which the estimate is nearest to normal."""
        if self.reciprocal:
            return 1 / max((1 - shift / value) / value, 1 / self.search[1])
        return value * math.exp(shift / value) if isinstance(self.power, str) else value + shift

    def shifts_to(self, value: float, others: Vector) -> Vector:
        """The inverse of `shifted`."""
        if self.reciprocal:
            return value * (1 - value / others)
        return value * np.log(others / value) if isinstance(self.power, str) else others - value

    def interval(self, value: float, reach: float) -> tuple[float, float]:
        """Within `reach` of a value, and within the domain."""
        return max(value - reach, self.above, self.at_least), min(
            value + reach, self.below, self.at_most
        )

    @property
    def domain(self) -> str:
        ends = {">": self.above, ">=": self.at_least, "<": self.below, "<=": self.at_most}
        parts = [f"{sign} {end:g}" for sign, end in ends.items() if math.isfinite(end)]
        return " and ".join(parts) or "any number"


@functools.cache
def lag_names(name: str, count: int) -> tuple[str, ...]:
    """alpha, alpha_2, alpha_3 and so on."""
    return tuple(f"{name}_{lag}" if lag > 1 else name for lag in range(1, count + 1))


def lagged(parameter: Parameter, count: int) -> list[Parameter]:
    return [replace(parameter, name=name) for name in lag_names(parameter.name, count)]


@dataclass(frozen=True)
class Constraint:
    """A condition that ties parameters together. It holds where `slack` is not negative."""

    text: str
    slack: Callable[[Values], float]
    margin: float = 0.0
    """How far inside a fit stays."""


@dataclass(frozen=True)
class Shape:
    """A distribution or a copula. A subclass's fields are its parameters."""

    parameters: ClassVar[tuple[Parameter, ...]] = ()

    @classmethod
    def of(cls, values: Values) -> Self:
        return cls(*(values[parameter.name] for parameter in cls.parameters))

    @classmethod
    def start(cls) -> Values:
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
        description="The sandwich, the inverse Hessian, the scores' outer product, or refits to "
        "simulated histories.",
    )
    confidence: float = Field(0.95, gt=0, lt=1, description="Of the parameters' intervals.")
    replications: Count = Field(200, ge=20, le=100_000, description="Of the bootstrap.")
    optimizer: Literal["gradient", "nelder_mead", "differential_evolution"] = Field(
        "gradient", description="The last two are followed by a polish with the first."
    )
    seed: Count = Field(
        0, ge=0, lt=2**63, description="Of the bootstrap and of differential evolution."
    )


class Estimate(Record):
    """All that fitting one model yields."""

    parameters: dict[str, float]
    standard_errors: dict[str, float | None] = {}
    """Null for a parameter that is fixed or on a bound, or when the curvature is unusable."""
    confidence_intervals: dict[str, tuple[float, float] | None] = {}
    simultaneous_intervals: dict[str, tuple[float, float] | None] = {}
    """These hold for all of the model's parameters at once."""
    log_likelihood: float | None = None
    quasi_likelihood: bool = False
    """The likelihood is Gaussian although the innovations are not, so it ranks no models."""
    observed: Literal["changes", "realized", "both"] = "changes"
    """What the likelihood is the density of. Only those of the same data can be compared."""
    converged: bool = True
    on_bound: list[str] = []
    """The parameters at an end of their range, and the constraints that bind."""
    estimated: int = 0
    """How many numbers were estimated, for AIC and BIC."""
    covariance: list[list[float]] | None = None
    """In the order of `parameters`."""
    arrays: Arrays = {}
    """Fitted quantities that are not single numbers, such as a correlation matrix."""
    warnings: list[str] = []

    def warned(self, *warnings: str) -> "Estimate":
        return self.model_copy(update={"warnings": [*self.warnings, *warnings]})

    def criteria(self, observations: int) -> dict[str, float] | None:
        """AIC and BIC, where the likelihood can be compared with other models'."""
        if self.log_likelihood is None or self.quasi_likelihood:
            return None
        return information_criteria(self.log_likelihood, self.estimated, observations)


def information_criteria(
    log_likelihood: float, estimated: int, observations: int
) -> dict[str, float]:
    penalties = {"aic": 2, "bic": math.log(observations)}
    return {name: -2 * log_likelihood + penalty * estimated for name, penalty in penalties.items()}
