"""How often a series is observed, and thinning series to a common frequency."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from volsim.core.errors import InputError
from volsim.data.history import Dates, Series, unique_dates

TRADING_DAYS, CALENDAR_DAYS = 252, 365
# A frequency's name, the longest typical step in days that counts as it, and its periods a year.
_FREQUENCIES = (
    ("daily", 4, TRADING_DAYS),
    ("weekly", 10, 52),
    ("fortnightly", 20, 26),
    ("monthly", 45, 12),
    ("quarterly", 135, 4),
    ("half-yearly", 270, 2),
    ("yearly", np.inf, 1),
)


@dataclass(frozen=True)
class Frequency:
    """How often a series is observed."""

    name: str
    days: float
    """The median step, in days."""
    periods_per_year: float


def frequency_of(dates: Dates, dated: bool) -> Frequency:
    """Infer the frequency of a series from its dates."""
    if not dated:
        return Frequency("undated", 1, TRADING_DAYS)
    step = float(np.median(np.diff(dates) / np.timedelta64(1, "D")))
    if step > _FREQUENCIES[0][1]:
        name, _, periods = next(entry for entry in _FREQUENCIES if step <= entry[1])
        return Frequency(name, step, periods)
    day_numbers = dates.astype("datetime64[D]").astype(np.int64)
    last_of_day = _ends(day_numbers)
    days, counts = day_numbers[last_of_day], np.diff(last_of_day, prepend=-1)
    by_weekday = np.bincount(days % 7, minlength=7)
    open_days = CALENDAR_DAYS if by_weekday.min() > by_weekday.max() / 2 else TRADING_DAYS
    if step >= 1:
        return Frequency("daily", step, open_days)
    name = f"every {step * 86_400:.6g} seconds"
    # Less than a week shows no trading hours, so the market is taken to be always open.
    if np.ptp(days) < 6:
        return Frequency(name, step, round(CALENDAR_DAYS / step))
    return Frequency(name, step, open_days * float(np.median(counts)))


def resampled(all_series: Sequence[Series], name: str) -> list[Series]:
    """Return the series at the frequency called `name`, with changes and measures summed by period.

    Each period keeps its last level, and is dated by the last date that any series has in it.
    """
    _, longest, periods = next(entry for entry in _FREQUENCIES if entry[0] == name)
    dates = [series.all_dates for series in all_series]
    calendar = unique_dates(np.concatenate(dates))
    period_ends = (
        calendar[_ends(period_of(calendar, name))].astype("datetime64[D]").astype(calendar.dtype)
    )
    result = []
    for series, series_dates in zip(all_series, dates, strict=True):
        if (
            frequency := frequency_of(series_dates, series.dated)
        ).days > longest or not series.dated:
            raise InputError(
                f"{series.factor.name} is {frequency.name}, so it cannot be resampled {name}"
            )
        ends = _ends(period_of(series_dates, name))
        labels = period_ends[
            period_of(period_ends, name).searchsorted(period_of(series_dates[ends], name))
        ]
        # A level's first period only opens the series, while a return's holds changes already.
        edges = np.append(0, ends + 1) if series.opening is None else ends
        result.append(
            replace(
                series,
                factor=replace(series.factor, periods_per_year=periods),
                dates=labels[len(labels) - len(edges) + 1 :],
                changes=np.add.reduceat(series.changes, edges[:-1]),
                levels=series.levels[edges],
                measures={
                    key: np.add.reduceat(values, edges[:-1])
                    for key, values in series.measures.items()
                },
                opening=None if series.opening is None else labels[0],
            )
        )
    return result


def weekday_of(dates: Dates) -> np.ndarray:
    """Return each date's day of the week, from 0 for Monday."""
    return (dates.astype("datetime64[D]").astype(np.int64) + 3) % 7  # 1970 began on a Thursday


def period_of(dates: Dates, name: str) -> np.ndarray:
    """Return the number of the week or month in which each date falls."""
    if name == "weekly":  # from Monday to Sunday; 1970 began on a Thursday
        return (dates.astype("datetime64[D]").astype(np.int64) + 3) // 7
    return dates.astype("datetime64[M]").astype(np.int64)


def _ends(periods: np.ndarray) -> np.ndarray:
    """Return the index of the last element of each run of equal periods."""
    return np.append(np.diff(periods).nonzero()[0], len(periods) - 1)
