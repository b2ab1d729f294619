"""A curve's history as one table, and the history of the columns that follow from it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from volsim.core.errors import InputError
from volsim.data.history import Dates, Factor, History, Series, unique_dates
from volsim.models.curves.specification import CurveSpecification
from volsim.numerics.arrays import Matrix

_HIGHEST_YIELD, _LOWEST_PEAK = 200.0, 0.2  # in percent; beyond them the unit must be another


def yield_table(tenors: Sequence[Series]) -> tuple[Dates, Matrix]:
    """Return every date of any tenor, and the yields by tenor and date, with NaN where one is missing.

    A series without an opening date opens just before the first change of any.
    """
    first = min(series.dates[0] for series in tenors) - np.timedelta64(1, "us")
    dates = [np.append(first if s.opening is None else s.opening, s.dates) for s in tenors]
    calendar = unique_dates(np.concatenate(dates))
    table = np.full((len(tenors), len(calendar)), np.nan)
    for row, series, series_dates in zip(table, tenors, dates, strict=True):
        row[calendar.searchsorted(series_dates)] = series.levels
    return calendar, table


def with_derived_columns(history: History, curves: Mapping[str, CurveSpecification]) -> History:
    """Check each curve's unit, and append the history of each column that the curves write."""
    by_name, derived = {series.factor.name: series for series in history.series}, []
    for name, curve in curves.items():
        tenors = [by_name[column] for column in curve.maturities]
        check_unit(name, curve, tenors)
        if curve.write:
            derived += _derived_series(name, curve, tenors)
    return replace(history, series=(*history.series, *derived))


def check_unit(name: str, curve: CurveSpecification, tenors: Sequence[Series]) -> None:
    """Raise InputError if the yields are too large or too small for the curve's unit."""
    peak = max(float(abs(series.levels).max()) for series in tenors)
    if not _LOWEST_PEAK < peak / curve.percent < _HIGHEST_YIELD:
        raise InputError(
            f"curves.{name}: the largest yield is {peak:g}, which is hardly in {curve.unit}; set "
            f"curves.{name}.unit to percent or decimal, and convert any basis points"
        )


def _derived_series(name: str, curve: CurveSpecification, tenors: Sequence[Series]) -> list[Series]:
    """Work the columns out on each date with most tenors. A missing one is interpolated in maturity."""
    dates, yields = yield_table(tenors)
    usable = 2 * np.isfinite(yields).sum(axis=0) > len(tenors)
    dates, yields = dates[usable], yields[:, usable]
    maturities = np.array([*curve.maturities.values()])
    for day in np.flatnonzero(np.isnan(yields).any(axis=0)):
        known = np.isfinite(yields[:, day])
        yields[:, day] = np.interp(maturities, maturities[known], yields[known, day])
    before, after = curve.term_structure(yields[:, :-1]), curve.term_structure(yields[:, 1:])
    periods, result = tenors[0].factor.periods_per_year, []
    for column_name, column in curve.derived(name).items():
        changes = column.change(before, after, 1 / periods, curve.percent)
        series = Series.of_changes(Factor(column_name, column.kind, periods), changes, dates[1:])
        levels = column.level(curve.term_structure(yields), curve.percent)
        levels = series.levels if levels is None else levels
        result.append(replace(series, levels=levels, dated=tenors[0].dated, opening=dates[0]))
    return result
