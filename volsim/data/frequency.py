"""How often a series is observed, and thinning series to a common frequency."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from volsim.core.errors import InputError
from volsim.data.history import Dates, Series, distinct

_TRADING_DAYS, _CALENDAR_DAYS = 252, 365
# A frequency's name, the longest typical step in days that counts as it, and its periods a year.
_FREQUENCIES = (
    ("daily", 4, _TRADING_DAYS),
    ("weekly", 10, 52),
    ("fortnightly", 20, 26),
    ("monthly", 45, 12),
    ("quarterly", 135, 4),
    ("half-yearly", 270, 2),
    ("yearly", np.inf, 1),
)


@dataclass(frozen=True)
class Frequency:
    name: str
    days: float
    """The typical step."""
    periods_per_year: float


def frequency_of(dates: Dates, dated: bool) -> Frequency:
    if not dated:
        return Frequency("undated", 1, _TRADING_DAYS)
    step = float(np.median(np.diff(dates) / np.timedelta64(1, "D")))
    if step > _FREQUENCIES[0][1]:
        name, _, periods = next(entry for entry in _FREQUENCIES if step <= entry[1])
        return Frequency(name, step, periods)
    each_day = dates.astype("datetime64[D]").astype(np.int64)
    last_of_day = _ends(each_day)
    days, counts = each_day[last_of_day], np.diff(last_of_day, prepend=-1)
    by_weekday = np.bincount(days % 7, minlength=7)
    open_days = _CALENDAR_DAYS if by_weekday.min() > by_weekday.max() / 2 else _TRADING_DAYS
    if step >= 1:
        return Frequency("daily", step, open_days)
    # Less than a week shows no trading hours, so the market is taken to be always open.
    per_year = (
        open_days * float(np.median(counts)) if np.ptp(days) >= 6 else round(_CALENDAR_DAYS / step)
    )
    return Frequency(f"every {step * 86_400:.6g} seconds", step, per_year)


def resampled(series: Sequence[Series], name: str) -> list[Series]:
    """Each period's last level, dated by the last date that any of the series has in the period."""
    _, longest, periods = next(entry for entry in _FREQUENCIES if entry[0] == name)
    dates = [one.all_dates for one in series]
    calendar = distinct(np.concatenate(dates))
    period_ends = (
        calendar[_ends(_period(calendar, name))].astype("datetime64[D]").astype(calendar.dtype)
    )
    result = []
    for one, own in zip(series, dates, strict=True):
        if (frequency := frequency_of(own, one.dated)).days > longest or not one.dated:
            raise InputError(
                f"{one.factor.name} is {frequency.name}, so it cannot be resampled {name}"
            )
        ends = _ends(_period(own, name))
        labels = period_ends[_period(period_ends, name).searchsorted(_period(own[ends], name))]
        # A level's first period only opens the series, while a return's holds changes already.
        edges = np.append(0, ends + 1) if one.opening is None else ends
        result.append(
            replace(
                one,
                factor=replace(one.factor, periods_per_year=periods),
                dates=labels[len(labels) - len(edges) + 1 :],
                changes=np.add.reduceat(one.changes, edges[:-1]),
                levels=one.levels[edges],
                measures={
                    key: np.add.reduceat(own, edges[:-1]) for key, own in one.measures.items()
                },
                opening=None if one.opening is None else labels[0],
            )
        )
    return result


def _period(dates: Dates, name: str) -> np.ndarray:
    if name == "weekly":  # from Monday to Sunday; 1970 began on a Thursday
        return (dates.astype("datetime64[D]").astype(np.int64) + 3) // 7
    return dates.astype("datetime64[M]").astype(np.int64)


def _ends(periods: np.ndarray) -> np.ndarray:
    return np.append(np.diff(periods).nonzero()[0], len(periods) - 1)
