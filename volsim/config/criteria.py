"""The `criteria` section: bounds on percentiles that a scenario set has to respect."""

from collections.abc import Iterator
from typing import Literal, NamedTuple, Self

from pydantic import Field, model_validator

from volsim.core.records import Count, Record, problem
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


class Criterion(Record):
    """A bound on one percentile of a factor, or a published table of such bounds."""

    factor: str = Field(description="The factor that is judged.")
    horizon: Count | None = Field(None, ge=1, description="The horizon, in steps.")
    percentile: float | None = Field(
        None, gt=0, lt=100, description="The percentile, such as 99.5."
    )
    at_least: float | None = Field(
        None, description="Its lowest allowed value: a level, or a price's ratio to today's."
    )
    at_most: float | None = Field(None, description="Its highest allowed value.")
    standard: Literal["academy_2005"] | None = Field(
        None,
        description="In place of the other keys, the 22 calibration points of the American Academy of "
        "Actuaries (2005) for the total return of US equities.",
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

    def bounds(self, factor: Factor) -> Iterator["Criterion"]:
        """Yield the criterion itself, or each point of its standard as a criterion."""
        if not self.standard:
            yield self
            return
        for years, percentile, bound in ACADEMY_2005:
            side = "at_most" if percentile < 50 else "at_least"
            steps = max(1, round(years * factor.periods_per_year))
            yield self.model_copy(update={"horizon": steps, "percentile": percentile, side: bound})
