"""The `views` section: means, volatilities and probabilities that the report's paths must show."""

import functools
import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import Field, TypeAdapter, WrapValidator, model_validator

from volsim.config.durations import Horizon
from volsim.core.errors import no_such_factor
from volsim.core.records import Record, problem
from volsim.data.history import Factor

Statistic: TypeAlias = Literal["mean", "volatility", "probability"]
_STATISTICS: tuple[Statistic, ...] = "mean", "volatility", "probability"
_adapter = functools.cache(TypeAdapter)


class ViewRange(Record):
    """Bounds on a statistic, in place of its exact value."""

    at_least: float | None = Field(None, description="The lowest value allowed for the statistic.")
    at_most: float | None = Field(None, description="The highest value allowed for the statistic.")

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.at_least is None and self.at_most is None:
            raise problem("give a number, or `at_least`, `at_most` or both")
        if self.at_least is not None and self.at_most is not None and self.at_least > self.at_most:
            raise problem("it lies above `at_most`, so no value could meet both", "at_least")
        return self


def _number_or_range(value: Any, handler: Any) -> Any:
    """Check only the form that was given, so that an error speaks of that form alone."""
    if isinstance(value, dict | ViewRange):
        return ViewRange.model_validate(value)
    if isinstance(value, bool):
        raise problem(f"should be a number, not {value}")
    if value is not None and not math.isfinite(value := _adapter(float).validate_python(value)):
        raise problem(f"should be a finite number, not {value}")
    return value


_Target: TypeAlias = Annotated[float | ViewRange | None, WrapValidator(_number_or_range)]


class View(Record):
    """A view on one statistic of a price's simple return, or of a level, at one horizon."""

    factor: str = Field(description="The factor that the view is about.")
    horizon: Horizon = Field(description="The horizon, in steps or as a duration.")
    mean: _Target = Field(
        None,
        description="The mean of a price's simple return, or of a level, at the horizon. Give a "
        "number, or a mapping with `at_least`, `at_most` or both.",
    )
    volatility: _Target = Field(
        None,
        description="The standard deviation at the horizon, which is not annualised. Give a number "
        "or bounds, as for `mean`.",
    )
    probability: _Target = Field(
        None,
        description="The probability of ending `below` a value, `above` one, or between the two. "
        "Give a number or bounds, as for `mean`.",
    )
    below: float | None = Field(
        None,
        description="The value that the factor ends below with that `probability`, such as -0.2 for "
        "a fall of over 20%.",
    )
    above: float | None = Field(
        None, description="The value that the factor ends above with that `probability`."
    )

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        if sum(getattr(self, name) is not None for name in _STATISTICS) != 1:
            raise problem(
                "give one of `mean`, `volatility` and `probability`; each takes a view of its own"
            )
        if (self.below is None and self.above is None) == (self.statistic == "probability"):
            raise problem("`probability` goes together with `below`, `above` or both")
        if self.below is not None and self.above is not None and self.above >= self.below:
            raise problem("no value lies both above this and below `below`", "above")
        stated = [limit for limit in self.limits if math.isfinite(limit)]
        if self.statistic == "volatility" and min(stated) <= 0:
            raise problem("should be greater than 0", "volatility")
        if self.statistic == "probability" and not 0 <= min(stated) <= max(stated) <= 1:
            raise problem("should lie between 0 and 1; give 0.15 for 15%", "probability")
        return self

    @property
    def statistic(self) -> Statistic:
        return next(name for name in _STATISTICS if getattr(self, name) is not None)

    @property
    def limits(self) -> tuple[float, float]:
        """The statistic's lowest and highest allowed values, which may be equal or infinite."""
        target = getattr(self, self.statistic)
        if not isinstance(target, ViewRange):
            return target, target
        return (
            -math.inf if target.at_least is None else target.at_least,
            math.inf if target.at_most is None else target.at_most,
        )


def check_views(views: Sequence[View], factors: Sequence[Factor]) -> None:
    """Raise a validation problem at an unknown factor, or at a return that no price can have."""
    kinds = {factor.name: factor.kind for factor in factors}
    for index, view in enumerate(views):
        name = view.factor
        if name not in kinds:
            raise problem(no_such_factor(name, kinds), "views", index, "factor")
        for key, value in (("mean", view.mean), ("below", view.below), ("above", view.above)):
            if kinds[name] == "price" and isinstance(value, float) and value <= -1:
                message = f"a view on {name} is on its simple return; give -0.2 for a 20% fall"
                raise problem(message, "views", index, key)
