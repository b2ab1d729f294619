"""How a model declares its parameters, and what it knows about them once fitted."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import ClassVar, Literal, Self, TypeAlias

from pydantic import Field

from volsim.schema import Record

Values: TypeAlias = Mapping[str, float]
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

    def admits(self, value: float) -> bool:
        return self.above < value < self.below and self.at_least <= value <= self.at_most

    @property
    def domain(self) -> str:
        ends = {">": self.above, ">=": self.at_least, "<": self.below, "<=": self.at_most}
        parts = [f"{sign} {end:g}" for sign, end in ends.items() if math.isfinite(end)]
        return " and ".join(parts) or "any number"


@dataclass(frozen=True)
class Constraint:
    """A condition that ties parameters together. It holds where `slack` is not negative."""

    text: str
    slack: Callable[[Values], float]
    margin: float = 0.0
    """How far inside a fit stays."""


@dataclass(frozen=True)
class Shape:
    """A law or a copula. A subclass's fields are its parameters."""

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

    standard_errors: Literal["robust", "hessian", "opg", "none"] = Field(
        "robust", description="The sandwich, the inverse Hessian, or the scores' outer product."
    )


class Estimate(Record):
    """All that fitting one model yields."""

    parameters: dict[str, float]
    standard_errors: dict[str, float | None] = {}
    """Null for a parameter that is fixed or on a bound, or when the curvature is unusable."""
    log_likelihood: float | None = None
    converged: bool = True
    on_bound: list[str] = []
    """The parameters at an end of their range, and the constraints that bind."""
    estimated: int = 0
    """How many numbers were estimated, for AIC and BIC."""
    covariance: list[list[float]] | None = None
    """In the order of `parameters`."""
    arrays: dict[str, list[float] | list[list[float]]] = {}
    """Fitted quantities that are not single numbers, such as a correlation matrix."""
    warnings: list[str] = []
