"""Horizons written as durations such as 10d or 30y, and their conversion to and from steps.

A key of the type `Horizon` or `Horizons` takes a number of steps or a duration. A duration stays in
the config as a `Duration` until the factors are known. `resolve_durations` then replaces each one,
in whichever section it stands, so the layers above the config see only whole numbers of steps.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import Annotated, Any, TypeAlias, TypeVar

from pydantic import AfterValidator, Field, GetCoreSchemaHandler, GetJsonSchemaHandler
from pydantic_core import core_schema

from volsim.core.records import ONE_OR_MORE, Count, Location, Record, problem, problem_at
from volsim.data.history import History

R = TypeVar("R", bound=Record)

DAILY = range(240, 367)
"""Data with this many periods a year are daily."""
MOST_WEEKDAYS = 313
"""The open days in a year with Saturday sessions. Daily data with more include weekends."""
_IN_A_YEAR = {"year": 1, "month": 12, "week": 52}
_UNITS = {unit[0]: unit for unit in (*_IN_A_YEAR, "day")}
_DURATION = re.compile(r"(\d{1,9}(?:\.\d{1,9})?) ?(d|w|m|y|(?:day|week|month|year)s?)", re.I)
_NUMBER = re.compile(r"[-+]?[\d_.]+(e[-+]?\d+)?", re.I)


class Duration(str):
    """A length of time such as 10d, 2w, 3m or 30y, which is not yet a number of steps."""

    __slots__ = ()


@dataclass(frozen=True)
class Clock:
    """How the steps of some factors relate to time."""

    periods_per_year: frozenset[float]
    """The factors' numbers of steps in a year, which are nearly always the same."""
    last_date: str | None = None
    """The latest date of any factor, or None if some factor is undated."""

    @classmethod
    def of(cls, factors: Iterable[tuple[float, str | None]]) -> "Clock":
        """Build the clock from each factor's periods per year and last date."""
        periods, dates = zip(*factors, strict=True)
        return cls(frozenset(periods), None if None in dates else max(dates)[:10])

    @classmethod
    def of_history(cls, history: History) -> "Clock":
        return cls.of((s.factor.periods_per_year, s.last_date) for s in history.series)

    def steps_in(self, unit: str) -> Fraction:
        """Return the steps in a day, week, month or year. Raises ValueError if that is not known."""
        counts = {_steps_in(unit, periods) for periods in self.periods_per_year}
        if len(counts) > 1:
            raise ValueError(
                f"the factors take {self._periods} steps a year, so a {unit} is not the same number "
                "of steps for all; give steps, or set data.periods_per_year"
            )
        if (count := counts.pop()) is None:
            raise ValueError(
                f"the data take {self._periods} steps a year and are not daily, so {unit}s cannot be "
                "counted in steps; give steps, or a duration in months or years"
            )
        return count

    def steps(self, horizon: int | str) -> int:
        """Return a horizon as a number of steps. Raises ValueError if it is no whole number of them."""
        if isinstance(horizon, int) or horizon.isdecimal():
            return int(horizon)
        if not (match := _DURATION.fullmatch(horizon.strip())):
            raise ValueError(_not_a_horizon(horizon))
        steps = Fraction(match[1]) * self.steps_in(_UNITS[match[2][0].lower()])
        if steps.denominator != 1:
            raise ValueError(
                f"{horizon} is {float(steps):.6g} steps of data that take {self._periods} a year; "
                f"give a whole number of steps, such as {max(1, round(steps))}"
            )
        return int(steps)

    def in_words(self, steps: int) -> str:
        """Write a number of steps as "10 days", "18 months" or "1 year", or else as "7 steps"."""
        count, name = steps, "step"
        for unit in ("year", "month", "day", "week") if self.last_date else ():
            length, *others = {_steps_in(unit, periods) for periods in self.periods_per_year}
            if length and not others and steps % length == 0:
                count, name = steps // length, unit
                break
        return f"{count:,} {name}{'' if count == 1 else 's'}"

    def names(self, horizons: Iterable[int]) -> dict[int, str]:
        """Return each horizon in words, as a result's `horizon_names` holds them."""
        return {steps: self.in_words(steps) for steps in sorted(set(horizons))}

    @property
    def step_name(self) -> str:
        """What one step is called: "day", "week", "month" or "year", or else "step"."""
        count, name = self.in_words(1).split()
        return name if count == "1" else "step"

    @property
    def _periods(self) -> str:
        return " and ".join(f"{periods:,g}" for periods in sorted(self.periods_per_year))


def _steps_in(unit: str, periods_per_year: float) -> Fraction | None:
    """Return the steps in a unit of time, or None if the steps in a year do not tell."""
    periods = round(periods_per_year)
    if unit in ("day", "week") and periods in DAILY:
        return Fraction(1 if unit == "day" else 7 if periods > MOST_WEEKDAYS else 5)
    if unit == "day" or (unit == "week" and periods >= DAILY.stop):
        return None
    return Fraction(str(periods_per_year)) / _IN_A_YEAR[unit]


def _not_a_horizon(text: str) -> str:
    return f"should be a number of steps or a duration such as 10d, 2w, 3m or 1y, not {text[:60]!r}"


class _OrDuration:
    """A pydantic annotation that accepts a duration in place of a number of steps."""

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> Any:
        as_it_is = core_schema.plain_serializer_function_ser_schema(lambda value: value)
        return core_schema.no_info_wrap_validator_function(
            self._validate, handler(source), serialization=as_it_is
        )

    def __get_pydantic_json_schema__(self, schema: Any, handler: GetJsonSchemaHandler) -> Any:
        duration = {"type": "string", "pattern": r"^[0-9.]+ ?[dwmyDWMY][A-Za-z]*$"}
        return {"anyOf": [handler(schema), duration]}

    @staticmethod
    def _validate(value: Any, as_steps: Any) -> Any:
        if not isinstance(value, str) or _NUMBER.fullmatch(text := value.strip()):
            return as_steps(value)
        if not _DURATION.fullmatch(text):
            raise problem(_not_a_horizon(value))
        return Duration(text)


def are_steps(*horizons: object) -> bool:
    """Tell whether no duration is among some horizons, so that a validator can compare them.

    A validator that finds one leaves its check out. It runs again when the durations are resolved.
    """
    return not any(isinstance(horizon, Duration) for horizon in horizons)


def _ascending(horizons: list[int] | None) -> list[int] | None:
    return sorted(set(horizons)) if horizons and are_steps(*horizons) else horizons


OR_DURATION = _OrDuration()
"""Lets a count take a duration. It goes after any bounds, which then apply to the resolved steps."""
Horizon: TypeAlias = Annotated[Count, Field(ge=1), OR_DURATION]
"""A positive number of steps, which may be written as a duration."""
Horizons: TypeAlias = Annotated[list[Horizon] | None, ONE_OR_MORE, AfterValidator(_ascending)]
"""One or more horizons, which are put in ascending order."""


def resolve_durations(record: R, clock: Clock) -> R:
    """Return a record with every duration, at any depth, replaced by its steps and validated again."""
    written = record.model_dump(exclude_none=True)
    content = _in_steps(written, clock, ())
    if not (changed := [key for key in written if content[key] != written[key]]):
        return record
    validated = record.model_validate(content)
    return record.model_copy(update={key: getattr(validated, key) for key in changed})


def _in_steps(value: Any, clock: Clock, at: Location) -> Any:
    if isinstance(value, Duration):
        with problem_at(*at):
            return clock.steps(value)
    if isinstance(value, dict):
        return {key: _in_steps(item, clock, (*at, key)) for key, item in value.items()}
    if isinstance(value, list):
        return [_in_steps(item, clock, (*at, index)) for index, item in enumerate(value)]
    return value
