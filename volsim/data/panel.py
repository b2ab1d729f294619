"""The factors' moves on one calendar, which keeps the dates on which only some of them are listed."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from volsim.data.history import (
    LONGEST_CLOSURE,
    MOST_MISSED_STEPS,
    Dates,
    History,
    Series,
    span_sums,
    unique_dates,
)
from volsim.numerics.arrays import Flags, Integers, Matrix, Vector

_FEW_DATES = 10  # a factor that starts or ends within so many of the others counts as on holiday


@dataclass(frozen=True)
class Panel:
    """The dates on which two or more factors are present, and all that are present have a value.

    A factor is *absent* before its history begins, after it ends, and during a long gap in it. If
    none is ever absent, these are the history's shared dates. Holidays are carried in the same way.
    """

    history: History
    starts: Integers
    stops: Integers
    """The spans of changes, as in `History.shared_spans`. That of an absent factor is empty."""

    @classmethod
    def of(cls, history: History) -> "Panel":
        if len(history.series) < 3 or not all(map(len, history.series)):
            return cls(history, *history.shared_spans)
        calendar = unique_dates(np.concatenate([series.dates for series in history.series]))
        present = np.array([_presence(series, calendar) for series in history.series])
        if present.all():
            return cls(history, *history.shared_spans)
        on_holiday = present.copy()
        for row, series in zip(on_holiday, history.series, strict=True):
            row[calendar.searchsorted(series.dates)] = False
        complete = ~on_holiday.any(axis=0)
        dates, present = calendar[complete], present[:, complete]

        # A move runs from the previous date, or from a later one on which a factor was listed.
        boundaries = np.sort(np.append(dates, [series.beginning for series in history.series]))
        begins = boundaries[boundaries.searchsorted(dates) - 1]
        starts, stops = (
            np.array([series.dates.searchsorted(edges, "right") for series in history.series])
            for edges in (begins, dates)
        )
        gaps = (dates - begins > LONGEST_CLOSURE) & ((stops - starts).max(0) > MOST_MISSED_STEPS)
        starts[:, gaps] = stops[:, gaps] - 1
        paired = present.sum(axis=0) > 1
        return cls(history, np.where(present, starts, stops)[:, paired], stops[:, paired])

    def carried(self, columns: Sequence[Vector]) -> Matrix:
        """Sum each factor's values over each date's span, with NaN where the factor is absent.

        `columns` holds, for each factor, one value for each of its changes.
        """
        return np.ascontiguousarray(self._sums_by_factor(columns).T)

    def carried_scores(self, columns: Sequence[Vector]) -> Matrix:
        """Sum independent scores over each date's span, and restore their unit variance."""
        sums = self._sums_by_factor(columns)
        for i in np.flatnonzero(~self._takes_every_step):
            sums[i] /= np.sqrt(np.maximum(self.stops[i] - self.starts[i], 1))
        return np.ascontiguousarray(sums.T)

    @functools.cached_property
    def _takes_every_step(self) -> Flags:
        """For each factor, whether the spans are consecutive single steps, which need no sums."""
        single = (self.stops - self.starts == 1).all(axis=1)
        return np.asarray(single & (self.starts[:, 1:] == self.stops[:, :-1]).all(axis=1))

    def _sums_by_factor(self, columns: Sequence[Vector]) -> Matrix:
        sums = np.full(self.starts.shape, np.nan)
        for row, values, starts, stops, every_step in zip(
            sums, columns, self.starts, self.stops, self._takes_every_step, strict=True
        ):
            if every_step and len(row):
                row[:] = values[starts[0] : stops[-1]]
            else:
                present = stops > starts
                row[present] = span_sums(values, starts[present], stops[present])
        return sums

    def changes(self) -> Matrix:
        """Return the moves from each date to the next, with a column for each factor."""
        return self.carried([series.changes for series in self.history.series])


def _presence(series: Series, calendar: Dates) -> Flags:
    """Tell for each date of the calendar whether the series has a value or is only on holiday."""
    positions, present = calendar.searchsorted(series.dates), np.ones(len(calendar), bool)
    if positions[0] > _FEW_DATES:
        present[: positions[0]] = False
    if len(calendar) - 1 - positions[-1] > _FEW_DATES:
        present[positions[-1] + 1 :] = False
    gaps = (np.diff(series.dates) > LONGEST_CLOSURE) & (np.diff(positions) > MOST_MISSED_STEPS)
    for gap in np.flatnonzero(gaps):
        present[positions[gap] + 1 : positions[gap + 1]] = False
    return present
