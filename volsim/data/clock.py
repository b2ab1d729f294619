"""Making a step mean the same time for every factor: weekends, and weeks dated in different ways."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np

from volsim.core.errors import listing
from volsim.data.frequency import CALENDAR_DAYS, TRADING_DAYS, frequency_of, resampled, weekday_of
from volsim.data.history import History, Series

Sunday: TypeAlias = Literal["begins_week", "ends_week"]

_SATURDAY, _SUNDAY = 5, 6
_FILLED_SHARE = 0.95  # of weekend changes that are zero, beyond which the weekends were filled in
_DECISIVE = 5.0  # standard errors by which one pairing of weeks must beat the other
_UNEQUAL_CLOCKS = 1.1  # a ratio of steps a year that holidays alone do not explain


def without_weekends(all_series: Sequence[Series]) -> tuple[list[Series], list[str]]:
    """Put seven-day series on weekdays if their weekends are filled in, or others have none.

    Returns the series, and a warning for each of the two reasons.
    """
    seven_day = [i for i, series in enumerate(all_series) if _steps_a_year(series) == CALENDAR_DAYS]
    filled = [i for i in seven_day if _has_filled_weekends(all_series[i])]
    five_day = [series for series in all_series if _steps_a_year(series) == TRADING_DAYS]
    traded = [i for i in seven_day if i not in filled] if five_day or filled else []
    periods = five_day[0].factor.periods_per_year if five_day else TRADING_DAYS
    result = list(all_series)
    for i in (*filled, *traded):
        result[i] = _on_weekdays(all_series[i], periods)
    warnings = []
    if filled:
        names = listing(all_series[i].factor.name for i in filled)
        warnings.append(f"{names}: the weekends only repeat Friday's value, so they are left out")
    if traded:
        names = listing(all_series[i].factor.name for i in traded)
        warnings.append(
            f"{names}: each weekend's move is carried into Monday, so that a step is a weekday for "
            f"every factor, and a year has {periods:g} of them and not {CALENDAR_DAYS}"
        )
    return result, warnings


def _steps_a_year(series: Series) -> float | None:
    """Return how many steps a year the dates of a daily series show, and None for any other."""
    frequency = frequency_of(series.all_dates, series.dated)
    return frequency.periods_per_year if frequency.name == "daily" else None


def _has_filled_weekends(series: Series) -> bool:
    weekend, unchanged = weekday_of(series.dates) >= _SATURDAY, series.changes == 0
    return bool(unchanged[weekend].mean() >= _FILLED_SHARE > unchanged[~weekend].mean())


def _on_weekdays(series: Series, periods_per_year: float) -> Series:
    """Add each weekend's changes to the next weekday's. A last weekend that moved stays, as one step."""
    kept = weekday_of(series.dates) < _SATURDAY
    kept[-1] |= series.changes[np.flatnonzero(kept)[-1] + 1 :].any()
    stops = np.flatnonzero(kept) + 1
    carried = series.summed(np.append(0, stops[:-1]), stops)
    return replace(carried, factor=replace(series.factor, periods_per_year=periods_per_year))


def with_sundays_placed(
    all_series: Sequence[Series], settings: Sequence[Sunday | None]
) -> tuple[list[Series], list[str]]:
    """Move each weekly series whose Sundays begin its weeks to the Mondays of those weeks.

    Some vendors date a week by the Sunday before it, and others by the Sunday that ends it. Where
    `settings` does not say which, the pairing with the other series decides if it is clear.
    """
    on_sundays = [i for i, series in enumerate(all_series) if _is_dated_on_sundays(series)]
    others = [series for i, series in enumerate(all_series) if i not in on_sundays]
    result, warnings = list(all_series), []
    for i in on_sundays:
        series, meaning = all_series[i], settings[i]
        if meaning is None and others:
            meaning = _likelier_sunday(series, others)
            warnings.append(f"{series.factor.name}: {_SUNDAY_WARNINGS[meaning]}")
        if meaning == "begins_week":
            result[i] = _a_day_later(series)
    return result, warnings


_SUNDAY_WARNINGS: dict[Sunday | None, str] = {
    "begins_week": "its weeks are dated by Sundays, and are taken to begin on them, since they then "
    "move with the other factors; set data.sunday: begins_week to confirm",
    "ends_week": "its weeks are dated by Sundays, and are taken to end on them, since they then move "
    "with the other factors; set data.sunday: ends_week to confirm",
    None: "its weeks are dated by Sundays, and are taken to end on them; if they begin on them, they "
    "are paired a week apart, so set data.sunday to begins_week or ends_week",
}


def _is_dated_on_sundays(series: Series) -> bool:
    dates = series.all_dates
    weekly = frequency_of(dates, series.dated).name == "weekly"
    return weekly and bool(np.mean(weekday_of(dates) == _SUNDAY) > 0.5)


def _a_day_later(series: Series) -> Series:
    day = np.timedelta64(1, "D")
    opening = None if series.opening is None else series.opening + day
    return replace(series, dates=series.dates + day, opening=opening)


def _likelier_sunday(series: Series, others: Sequence[Series]) -> Sunday | None:
    """Return the meaning under which a series clearly moves more with another, if there is one."""
    begins, ends = (
        max(_evidence_of_correlation(candidate, other) for other in others)
        for candidate in (_a_day_later(series), series)
    )
    if abs(begins - ends) < _DECISIVE:
        return None
    return "begins_week" if begins > ends else "ends_week"


def _evidence_of_correlation(series: Series, other: Series) -> float:
    """Return how many standard errors the rank correlation of two series' weeks lies from zero."""
    changes = History(tuple(resampled([series, other], "weekly"))).shared_changes()
    if len(changes) < 3:
        return 0.0
    ranks = changes.argsort(axis=0).argsort(axis=0)
    return float(abs(np.atleast_2d(np.corrcoef(ranks.T))[0, 1]) * np.sqrt(len(changes)))


def unequal_clocks(all_series: Sequence[Series]) -> Iterator[str]:
    """Yield a warning if the factors still take clearly different numbers of steps in a year."""
    slowest, *_, fastest = sorted(
        [*(series.factor for series in all_series), all_series[0].factor],
        key=lambda factor: factor.periods_per_year,
    )
    if fastest.periods_per_year > _UNEQUAL_CLOCKS * slowest.periods_per_year:
        yield (
            f"{fastest.name} takes {fastest.periods_per_year:,g} steps a year and {slowest.name} "
            f"{slowest.periods_per_year:,g}, so a horizon is not the same time for both; keep only "
            "their common hours, or set data.resample"
        )
