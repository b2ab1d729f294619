"""Turning observations into a series of changes, and refusing those that cannot be one."""

import datetime
from dataclasses import replace

import numpy as np

from volsim.core.errors import InputError, listing
from volsim.data.frequency import frequency_of
from volsim.data.history import FEWEST_CHANGES, Factor, Series
from volsim.data.observations import Observations
from volsim.data.placeholders import zero_prices
from volsim.numerics.arrays import Vector

_ROUNDING = 1e-9  # changes that differ by a smaller share than this count as equal
_SMALLEST_SCALE, _LARGEST_SCALE = 1e-60, 1e60  # so that fourth moments fit in a float


class NotPricesError(InputError):
    """Values that were taken for prices are not positive, or have percent signs."""


class UnusableError(InputError):
    """A series is too short or does not move."""

    @classmethod
    def of(cls, observed: Observations, message: str) -> "UnusableError":
        """Return the error with the file and the column in front of its message."""
        return cls(str(observed.error(message)))


def to_series(name: str, observed: Observations, level_by_default: bool = False) -> Series:
    """Return a factor's series. `level_by_default` applies if the source gives no `kind`."""
    source = observed.source
    is_level = source.kind == "levels" if source.kind else level_by_default
    if not is_level and not source.returns:
        observed = _without_suspended_days(name, observed)
    opening_values = 0 if source.returns else 1  # n changes take n + 1 prices or levels
    if source.window and not source.resample:  # what lies before the window need not be sound
        observed = observed.take(slice(-source.window - opening_values, None))
    require_enough(observed, len(observed.values) - opening_values)
    _require_fresh(observed)
    periods = (
        source.periods_per_year or frequency_of(observed.dates, observed.dated).periods_per_year
    )
    factor = Factor(name, "level" if is_level else "price", periods)
    dates, values = observed.dates, observed.values
    if source.returns:
        series = Series.of_changes(factor, _log_returns(observed), dates)
        return replace(series, dated=observed.dated)
    changes = np.diff(values if factor.kind == "level" else _log_prices(observed))
    return Series(factor, dates[1:], changes, values, observed.dated, opening=dates[0])


def require_enough(observed: Observations, changes: int) -> None:
    """Raise UnusableError if this number of changes is too few for a fit."""
    if changes < FEWEST_CHANGES:
        raise UnusableError.of(
            observed,
            f"too few observations: {max(changes, 0)} changes, where a fit needs {FEWEST_CHANGES}; leave "
            "it out of data.columns, or widen data.start, data.end or data.window",
        )


def require_movement(observed: Observations, series: Series) -> None:
    """Raise UnusableError if the changes do not vary, and InputError if their scale is absurd."""
    if np.ptp(series.changes) <= _ROUNDING * abs(series.changes).max():
        what = "changes by the same amount at every step" if series.changes.any() else "is constant"
        raise UnusableError.of(
            observed, f"the series {what}, so it has no risk to model; leave it out of data.columns"
        )
    if not _SMALLEST_SCALE < abs(series.changes).max() < _LARGEST_SCALE:
        raise observed.error("the changes are beyond any sensible scale; check the numbers' unit")


def _without_suspended_days(name: str, observed: Observations) -> Observations:
    """Drop, with a warning, the zero closes that some vendors' price bars have on days of no trade."""
    candidate, zero = observed.candidates[0], zero_prices(observed.values)
    if not zero.any() or not candidate.in_price_bars:
        return observed
    days = listing(map(observed.when, zero.nonzero()[0].tolist()), most=5)
    candidate.table.file_report.warn(
        f"the close of {name} is 0 on {days}; such days are left out as days without trade"
    )
    return observed.take(~zero)


def _require_fresh(observed: Observations) -> None:
    """Raise InputError if the last value is older than `data.max_age` allows."""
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
        if zero_prices(observed.values).any():
            message += "; if 0 means no price, list it in data.missing"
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
