"""The `criteria` section: bounds on percentiles that a scenario set has to respect."""

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple, Self

from pydantic import Field, model_validator

from volsim.config.durations import Horizon
from volsim.core.errors import no_such_factor
from volsim.core.records import Record, problem
from volsim.data.history import Factor


class CalibrationPoint(NamedTuple):
    """A bound on one percentile of a wealth ratio, which the tail must reach or pass."""

    years: int
    percentile: float
    bound: float

    def is_met(self, value: float) -> bool:
        return bool(value <= self.bound if self.percentile < 50 else value >= self.bound)


# American Academy of Actuaries, C-3 Phase II report (June 2005), Appendix 2, Table 1.
_PERCENTILES = (2.5, 5, 10, 90, 95, 97.5)
_WEALTH_RATIOS = {
    1: (0.78, 0.84, 0.90, 1.28, 1.35, 1.42),
    5: (0.72, 0.81, 0.94, 2.17, 2.45, 2.72),
    10: (0.79, 0.94, 1.16, 3.63, 4.36, 5.12),
    20: (None, 1.51, 2.10, 9.02, 11.70, None),
}
ACADEMY_2005 = tuple(
    CalibrationPoint(years, percentile, bound)
    for years, bounds in _WEALTH_RATIOS.items()
    for percentile, bound in zip(_PERCENTILES, bounds, strict=True)
    if bound is not None
)


class Bound(NamedTuple):
    """One criterion, or one point of a standard, with its horizon in steps."""

    factor: str
    horizon: int
    percentile: float
    at_least: float | None
    at_most: float | None
    standard: str | None = None

    def admits(self, value: float) -> bool:
        too_low = self.at_least is not None and value < self.at_least
        return not too_low and (self.at_most is None or value <= self.at_most)


class Criterion(Record):
    """A bound on one percentile of a factor, or a published table of such bounds."""

    factor: str = Field(description="The factor whose percentile is bounded.")
    horizon: Horizon | None = Field(None, description="The horizon, in steps or as a duration.")
    percentile: float | None = Field(
        None, gt=0, lt=100, description="The percentile, such as 99.5."
    )
    at_least: float | None = Field(
        None,
        description="The lowest value allowed for the percentile: a level, or a price as a ratio to "
        "today's price.",
    )
    at_most: float | None = Field(None, description="The highest value allowed for the percentile.")
    standard: Literal["academy_2005"] | None = Field(
        None,
        description="A published set of criteria, in place of the horizon, percentile and bounds. "
        "`academy_2005` is the 22 calibration points of the American Academy of Actuaries (2005) "
        "for the total return of US equities.",
    )

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        bounded = self.at_least is not None or self.at_most is not None
        if self.standard and (self.horizon or self.percentile or bounded):
            raise problem(
                "a standard brings its own horizons and bounds; give only `factor` with it"
            )
        if not self.standard and not (self.horizon and self.percentile and bounded):
            raise problem(
                "give `horizon`, `percentile`, and `at_least` or `at_most`; or give `standard`"
            )
        if self.at_least is not None and self.at_most is not None and self.at_least > self.at_most:
            raise problem("it lies above `at_most`, so no value could pass", "at_least")
        return self

    def bounds(self, factor: Factor) -> Iterator[Bound]:
        """Yield the criterion's own bound, or each point of its standard."""
        if self.horizon and self.percentile:
            yield Bound(self.factor, self.horizon, self.percentile, self.at_least, self.at_most)
            return
        for years, percentile, bound in ACADEMY_2005:
            steps = max(1, round(years * factor.periods_per_year))
            at_least, at_most = (None, bound) if percentile < 50 else (bound, None)
            yield Bound(self.factor, steps, float(percentile), at_least, at_most, self.standard)


def bounds_of(criteria: Sequence[Criterion], factors: Sequence[Factor]) -> list[Bound]:
    """Return the bounds of some criteria, in their order."""
    by_name = {factor.name: factor for factor in factors}
    return [bound for each in criteria for bound in each.bounds(by_name[each.factor])]


def check_criteria(criteria: Sequence[Criterion], factors: Sequence[Factor]) -> None:
    """Raise a validation problem at an unknown factor, or at a bound that is no wealth ratio's."""
    kinds = {factor.name: factor.kind for factor in factors}
    for index, criterion in enumerate(criteria):
        name = criterion.factor
        if name not in kinds:
            raise problem(no_such_factor(name, kinds), "criteria", index, "factor")
        if criterion.standard and kinds[name] != "price":
            message = f"it bounds wealth ratios, and {name} is a level; name a price"
            raise problem(message, "criteria", index, "standard")
        for key, bound in (("at_least", criterion.at_least), ("at_most", criterion.at_most)):
            if kinds[name] == "price" and bound is not None and bound < 0:
                message = f"{name} is judged by its ratio to today's price; give 0.8 for a 20% fall"
                raise problem(message, "criteria", index, key)
