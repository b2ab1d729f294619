"""The result of one check, and the wording that all checks share."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from volsim.core.records import Record
from volsim.data.history import FactorKind
from volsim.numerics.arrays import Vector

PORTFOLIO = "portfolio"
_ALMOST_ALL = math.log(0.001)

CheckName: TypeAlias = Literal[
    "collapse",
    "volatility",
    "extremes",
    "drift",
    "horizon",
    "correlation",
    "correlation_memory",
    "pair_gap",
    "es_exists",
    "es_concentration",
]


class Check(Record):
    """One property of the paths beside the limit of what is plausible."""

    name: CheckName
    subject: str
    """A factor, a pair of factors, a curve, "portfolio" or "dependence"."""
    value: float
    """What the paths show at `horizon`."""
    reference: float
    """The limit that the value must not pass."""
    passed: bool
    message: str
    """What was found and, if the check failed, which setting cures it."""
    horizon: int
    """The horizon at which the value is nearest to its limit, or furthest beyond it."""
    failed_horizons: list[int]
    """The horizons whose figures the check undermines."""
    factors: list[str]
    """The factors that it concerns. A check of the portfolio's own figures has none."""

    @property
    def strain(self) -> float:
        """The value over its ceiling, or the floor over the value. Above one, the check fails."""
        smaller, larger = sorted((self.value, self.reference), reverse=not self.passed)
        return smaller / larger if larger else (0.0 if self.passed else math.inf)

    @property
    def of_es_alone(self) -> bool:
        """Whether a failure leaves the VaR sound."""
        return self.name in ("es_exists", "es_concentration")

    @property
    def warning(self) -> str:
        """The line that a failed check adds to a report's warnings."""
        return f"{self.subject}: {self.message}"


@dataclass(frozen=True)
class Subject:
    """What is being checked, and at which horizons."""

    name: str
    factors: Sequence[str]
    horizons: Sequence[int]
    in_words: Callable[[int], str]
    """Writes a number of steps as a duration."""

    def check(
        self,
        name: CheckName,
        values: Vector,
        limits: Vector,
        finding: Callable[[int], str],
        remedy: str,
        at_least: bool = False,
    ) -> Check:
        """Compare a value with its limit at each horizon, and describe the worst of them.

        The limits are ceilings, unless `at_least` is set. `finding` takes a horizon's position.
        """
        failed = values < limits if at_least else values > limits
        strain = _strain(limits, values) if at_least else _strain(values, limits)
        worst = int(np.where(failed == failed.any(), strain, -np.inf).argmax())
        return Check(
            name=name,
            subject=self.name,
            value=float(values[worst]),
            reference=float(limits[worst]),
            passed=not failed.any(),
            message=f"{finding(worst)}; {remedy}" if failed.any() else finding(worst),
            horizon=self.horizons[worst],
            failed_horizons=[h for h, fails in zip(self.horizons, failed, strict=True) if fails],
            factors=list(self.factors),
        )

    def over(self, position: int) -> str:
        """Name the horizon at a position, as in "over 10 days"."""
        return f"over {self.in_words(self.horizons[position])}"


@np.errstate(all="ignore")
def _strain(smaller: Vector, larger: Vector) -> Vector:
    """Return the ratios of numbers that should be the smaller to those that should be the larger."""
    return np.nan_to_num(smaller / np.maximum(larger, np.finfo(float).tiny)).round(9)


def size_text(size: float, kind: FactorKind) -> str:
    """Write the size of a change: in percent for a price, and in its own unit for a level."""
    return f"{_rounded(100 * size)}%" if kind == "price" else _rounded(size)


def move_text(change: float, kind: FactorKind) -> str:
    """Write a change with its sign, and a log return as a simple one."""
    if kind == "price" and change < _ALMOST_ALL:  # so that two such falls can be told apart
        return f"{100 * math.expm1(change):.{min(math.ceil(-change / math.log(10)) - 1, 12)}f}%"
    if kind == "price":
        change = math.expm1(min(change, 700))
    return f"{'-' if change < 0 else '+'}{size_text(abs(change), kind)}"


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"
