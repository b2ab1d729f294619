"""The `assumptions` section: the user's own long-run views, which take the place of history's."""

import datetime
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, TypeAdapter, WrapValidator, model_validator

from volsim.config.durations import Clock
from volsim.config.sections import Correlation, Drift, Positive
from volsim.core.records import Count, Record, added_field, one_or_by_name, problem
from volsim.data.history import Factor, FactorKind
from volsim.numerics.arrays import Vector

ByYear = Annotated[dict[Annotated[Count, Field(ge=1)], Drift], Field(min_length=1)]


class Premium(Record):
    """An expected return over that of another simulated price, such as a cash account."""

    over: str = Field(description="The price whose return on each path the premium is added to.")
    premium: Drift = Field(description="The premium, continuously compounded and per year.")


def _in_the_form_given(value: Any, handler: Any) -> Any:
    """Check only the form that was given, so that an error speaks of that form alone."""
    if isinstance(value, Premium):
        return value
    form: Any = Drift
    if isinstance(value, Mapping):
        form = Premium if {"over", "premium"} & value.keys() else ByYear
    return TypeAdapter(form).validate_python(value)


StatedDrift = Annotated[Drift | ByYear | Premium, WrapValidator(_in_the_form_given)]


class Assumptions(Record):
    """Your own long-run assumptions. They are the base case of a simulation, and not a stress."""

    drift: Annotated[Drift | dict[str, StatedDrift], one_or_by_name(Drift, StatedDrift)] = Field(
        {},
        description="The expected return of prices, continuously compounded and per year. Give one "
        "number for all, or an entry for each factor. An entry is a number, rates by year such as "
        "{1: 0.03, 5: 0.07}, or a premium such as {over: UST_cash, premium: 0.04}.",
    )
    volatility: dict[str, Positive] = Field(
        {},
        description="The annualised long-run volatility of each factor's changes: a fraction for a "
        "price, and in the factor's own unit for a level. Paths start from today's volatility and "
        "revert to this one.",
    )
    correlation: dict[str, dict[str, Correlation]] = Field(
        {},
        description="The correlations of pairs of factors' shocks, such as {EQ: {CREDIT: -0.4}}.",
    )
    start: dict[Annotated[str, Field(min_length=1)], float] = added_field(
        {},
        description="The factors that have no history, each with the level that its paths start from. "
        "Their parameters come from `fixed`, `drift` and `volatility`.",
    )
    kind: dict[str, FactorKind] = added_field(
        {},
        description="Whether each factor without history is a `price` or a `level`. By default it "
        "is a level under abm and the mean-reverting models, and a price otherwise.",
    )
    periods_per_year: Positive | None = added_field(
        None,
        description="The number of steps in a year for the factors without history. It is required "
        "if the config has no data, and otherwise follows the data.",
    )
    start_date: datetime.date | None = added_field(
        None,
        description="The date of the starting levels in a config without data. "
        "`simulation.calendar` counts from it.",
    )

    @model_validator(mode="after")
    def _check_start(self) -> Self:
        for key in ("kind", "periods_per_year", "start_date"):
            if getattr(self, key) and not self.start:
                message = "this describes factors without history, but assumptions.start names none"
                raise problem(f"{message}; for data, see the keys under `data`", key)
        return self

    @property
    def clock(self) -> Clock:
        """How steps relate to time in a config that has no data."""
        assert self.periods_per_year
        date = self.start_date.isoformat() if self.start_date else None
        return Clock.of([(self.periods_per_year, date)])

    @property
    def drift_by_factor(self) -> Mapping[str, StatedDrift]:
        """The drifts that name their factor."""
        return self.drift if isinstance(self.drift, dict) else {}


@dataclass(frozen=True)
class DriftPlan:
    """The expected return of one price at each step."""

    by_year: Mapping[int, float]
    """Yearly rates. Other years are interpolated, and the first and the last rate hold beyond them."""
    periods_per_year: float
    over: int | None = None
    """The position of the price whose log return is added on each path, if there is one."""

    def rates(self, first_step: int, steps: int) -> Vector:
        """Return the rate per step of some consecutive steps, which are counted from zero."""
        years = 1 + np.arange(first_step, first_step + steps) // self.periods_per_year
        known = sorted(self.by_year)
        return (
            np.interp(years, known, [self.by_year[year] for year in known]) / self.periods_per_year
        )

    @property
    def is_constant(self) -> bool:
        return len(self.by_year) == 1 and self.over is None


def drift_plans(
    settings: Sequence[float | Mapping[str, StatedDrift] | None],
    factors: Sequence[Factor],
    determined: Collection[str],
) -> dict[int, DriftPlan]:
    """Return the plan of each price that is given a drift, by its position.

    A single number among `settings` applies to every price that none of them names, except those whose
    returns are `determined` by a curve.
    """
    names = [factor.name for factor in factors]
    prices = [f.name for f in factors if f.kind == "price" and f.name not in determined]
    stated: dict[str, StatedDrift] = {}
    for setting in sorted(settings, key=lambda setting: isinstance(setting, Mapping)):
        if setting is not None:
            stated |= setting if isinstance(setting, Mapping) else dict.fromkeys(prices, setting)
    plans = {}
    for index, factor in enumerate(factors):
        match stated.get(factor.name):
            case Premium(over=over, premium=premium):
                plans[index] = DriftPlan({1: premium}, factor.periods_per_year, names.index(over))
            case dict(by_year):
                plans[index] = DriftPlan(by_year, factor.periods_per_year)
            case float(rate):
                plans[index] = DriftPlan({1: rate}, factor.periods_per_year)
    return plans
