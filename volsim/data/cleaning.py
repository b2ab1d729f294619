"""From observations to a series of changes, refusing what cannot be one."""

import datetime
from dataclasses import replace

import numpy as np

from volsim.core.errors import InputError
from volsim.data.frequency import frequency_of
from volsim.data.history import Factor, Series
from volsim.data.observations import Observations
from volsim.numerics.arrays import Vector

FEWEST_CHANGES = 30


class NotPricesError(InputError):
    """What was taken for prices cannot be."""


class UnusableError(InputError):
    """A series is too short or does not move."""

    @classmethod
    def of(cls, observed: Observations, message: str) -> "UnusableError":
        return cls(str(observed.error(message)))


def to_series(name: str, observed: Observations, level_by_default: bool = False) -> Series:
    source = observed.source
    if source.window and not source.resample:  # what lies before the window need not be sound
        observed = observed.take(slice(-source.window - (not source.returns), None))
    require_enough(observed, len(observed.values) - (not source.returns))
    _require_fresh(observed)
    periods = (
        source.periods_per_year or frequency_of(observed.dates, observed.dated).periods_per_year
    )
    is_level = source.kind == "levels" if source.kind else level_by_default
    factor = Factor(name, "level" if is_level else "price", periods)
    dates, values = observed.dates, observed.values
    if source.returns:
        series = replace(
            Series.of_changes(factor, _log_returns(observed), dates), dated=observed.dated
        )
    else:
        changes = np.diff(values if factor.kind == "level" else _log_prices(observed))
        series = Series(factor, dates[1:], changes, values, observed.dated, opening=dates[0])
    return series


def require_enough(observed: Observations, changes: int) -> None:
    if changes < FEWEST_CHANGES:
        raise UnusableError.of(
            observed,
            f"too few observations: {max(changes, 0)} changes, where a fit needs {FEWEST_CHANGES}; leave "
            "it out of data.columns, or widen data.start, data.end or data.window",
        )


def require_movement(observed: Observations, series: Series) -> None:
    if np.ptp(series.changes) <= 1e-9 * abs(series.changes).max():
        what = "changes by the same amount at every step" if series.changes.any() else "is constant"
        raise UnusableError.of(
            observed, f"the series {what}, so it has no risk to model; leave it out of data.columns"
        )
    if not 1e-60 < abs(series.changes).max() < 1e60:
        raise observed.error("the changes are beyond any sensible scale; check the numbers' unit")


def _require_fresh(observed: Observations) -> None:
    source = observed.source
    if source.max_age is None:
        return
    today = min(datetime.date.today(), source.end or datetime.date.max)
    age = (today - observed.dates[-1].astype("datetime64[D]").item()).days
    if age > source.max_age:
        message = f"the last value is from {observed.when(-1)}, {age} days ago"
        raise observed.error(
            f"{message}, but data.max_age is {source.max_age}; update the file", -1
        )


def _log_prices(observed: Observations) -> Vector:
    kinds = "set data.kind to levels, simple_returns or log_returns"
    if observed.percent_signs:
        raise NotPricesError(str(observed.error(f"a price has no percent sign; {kinds}", 0)))
    if (wrong := observed.values <= 0).any():
        at = int(wrong.argmax())
        message = f"the price is {observed.values[at]:g}; remove the row, or {kinds}"
        raise NotPricesError(str(observed.error(message, at)))
    return np.log(observed.values)


def _log_returns(observed: Observations) -> Vector:
    percent = observed.source.percent or observed.percent_signs
    returns = observed.values / 100 if percent else observed.values
    if observed.source.kind == "log_returns":
        return returns
    if (wrong := returns <= -1).any():
        at = int(wrong.argmax())
        advice = "correct it" if percent else "set data.percent: true if the returns are in percent"
        raise observed.error(
            f"a return of {observed.values[at]:g} loses everything or more; {advice}", at
        )
    return np.log1p(returns)
