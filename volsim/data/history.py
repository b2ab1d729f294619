"""Histories as the models see them: each factor's changes on its own dates."""

import functools
import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from volsim.numerics.arrays import Cube, Integers, Matrix, Vector

Dates: TypeAlias = NDArray[np.datetime64]
"""Timestamps in microseconds. An undated series counts its rows in days from 1970."""
FactorKind = Literal["price", "level"]
RV, JUMP = "rv", "jump"
"""The names of two measures: the realized variance, and its jump component."""
FEWEST_CHANGES = 30
"""The smallest number of changes to which any model is fitted."""

# A stretch with no shared date is a gap in the data, and no holiday, if it passes both of these.
LONGEST_CLOSURE, MOST_MISSED_STEPS = np.timedelta64(45, "D"), 6


def covariance_with(other: str) -> str:
    """Return the name of the measure that is the realized covariance with an earlier factor."""
    return f"{other}_rcov"


@dataclass(frozen=True)
class Factor:
    """What a model must know about a risk factor besides its numbers."""

    name: str
    kind: FactorKind = "price"
    """A price changes by log returns, a level (a rate or a spread) by differences."""
    periods_per_year: float = 252.0
    measures: tuple[str, ...] = ()
    """The realized measures that its history has."""

    def with_substeps(self, substeps: int) -> "Factor":
        """Return the factor as if it were observed `substeps` times as often."""
        return replace(self, periods_per_year=self.periods_per_year * substeps)


@dataclass(frozen=True)
class Series:
    """One factor's history. Change t leads from `levels[t]` to `levels[t + 1]` on `dates[t]`."""

    factor: Factor
    dates: Dates
    changes: Vector
    levels: Vector
    dated: bool = True
    """Whether the dates are real ones, and do not only count the rows."""
    measures: Mapping[str, Vector] = field(default_factory=dict)
    """Each step's realized measures by name, in the changes' unit squared.

    A series of hypothetical changes has none.
    """
    opening: np.datetime64 | None = None
    """The date of `levels[0]`, which a series of returns does not have."""
    hypothetical: bool = False
    """Whether the changes were simulated or supposed, so that they add nothing to a sample."""

    @classmethod
    def of_changes(
        cls, factor: Factor, changes: Vector, dates: Dates | None = None, first: float | None = None
    ) -> "Series":
        """Build a series from its changes. Its levels start at `first`, or else end at 100."""
        changes = np.array(changes, dtype=float)
        if first is None:
            anchor, cumulative = 100.0, -np.append(np.cumsum(changes[::-1])[::-1], 0.0)
        else:
            anchor, cumulative = first, np.append(0.0, changes.cumsum())
        with np.errstate(over="ignore"):
            levels = anchor * np.exp(cumulative) if factor.kind == "price" else anchor + cumulative
        dated = dates is not None
        return cls(
            factor, row_dates(len(changes)) if dates is None else dates, changes, levels, dated
        )

    def with_measures(self, measures: Mapping[str, ArrayLike]) -> "Series":
        """Return the series with these realized measures in place of any that it has."""
        arrays = {key: np.array(values, dtype=float) for key, values in measures.items()}
        return replace(self, factor=replace(self.factor, measures=tuple(arrays)), measures=arrays)

    @property
    def realized(self) -> Vector | None:
        """The realized variance of each step, if the series has it."""
        return self.measures.get(RV)

    def __len__(self) -> int:
        return len(self.changes)

    def __getitem__(self, span: slice) -> "Series":
        first, stop, _ = span.indices(len(self))
        return replace(
            self,
            dates=self.dates[span],
            changes=self.changes[span],
            levels=self.levels[first : stop + 1],
            measures={key: values[span] for key, values in self.measures.items()},
            opening=self.dates[first - 1] if first else self.opening,
        )

    def summed(self, starts: Integers, stops: Integers) -> "Series":
        """Return the series with one step for each of some ascending spans of its changes."""
        return replace(
            self,
            dates=self.dates[stops - 1],
            changes=span_sums(self.changes, starts, stops),
            levels=self.levels[np.append(starts[:1] if len(starts) else 0, stops)],
            measures={key: span_sums(x, starts, stops) for key, x in self.measures.items()},
            opening=self[starts[0] :].opening if len(starts) else self.opening,
        )

    @property
    def beginning(self) -> np.datetime64:
        """The opening date or, if there is none, the instant before the first change."""
        return self.dates[0] - np.timedelta64(1, "us") if self.opening is None else self.opening

    @property
    def all_dates(self) -> Dates:
        """The dates of the changes, after the opening date if there is one."""
        return self.dates if self.opening is None else np.append(self.opening, self.dates)

    @property
    def first_date(self) -> str | None:
        """The first date in ISO 8601, or None if the series is undated."""
        return self._date_text(0)

    @property
    def last_date(self) -> str | None:
        """The last date in ISO 8601, or None if the series is undated."""
        return self._date_text(-1)

    def _date_text(self, index: int) -> str | None:
        dates = self.all_dates
        daily = (dates == dates.astype("datetime64[D]")).all()
        return (
            str(np.datetime_as_string(dates[index], "D" if daily else "s")) if self.dated else None
        )


@dataclass(frozen=True)
class History:
    """The series of all the factors that are modelled together, with the warnings from reading them."""

    series: tuple[Series, ...]
    warnings: tuple[str, ...] = ()

    @property
    def factors(self) -> tuple[Factor, ...]:
        """The factors, in the order of the series."""
        return tuple(series.factor for series in self.series)

    @functools.cached_property
    def shared_dates(self) -> Dates:
        """The dates on which every factor has a change."""
        shared = self.series[0].dates
        for series in self.series[1:]:
            if not np.array_equal(shared, series.dates):
                shared = np.intersect1d(shared, series.dates, assume_unique=True)
        return shared

    @functools.cached_property
    def shared_spans(self) -> tuple[Integers, Integers]:
        """Where each factor's changes that make up each shared date's move start and stop.

        Both arrays have a row for each factor and a column for each shared date. A move on a date
        that another factor lacks is carried to the next shared date, so the spans follow one another
        from the date on which the last factor begins. The exception is a long gap in some factor's
        data, over which the others' moves would no longer resemble a step.
        """
        shared = self.shared_dates
        stops = np.array([series.dates.searchsorted(shared) + 1 for series in self.series])
        if not len(shared):
            return stops, stops
        begin = np.max([series.beginning for series in self.series])
        firsts = [series.dates.searchsorted(begin, "right") for series in self.series]
        starts = np.column_stack([firsts, stops[:, :-1]])
        long = np.diff(shared, prepend=begin) > LONGEST_CLOSURE
        gaps = long & ((stops - starts).max(axis=0) > MOST_MISSED_STEPS)
        starts[:, gaps] = stops[:, gaps] - 1
        return starts, stops

    def on_shared_dates(self, columns: Sequence[Vector]) -> Matrix:
        """Pick out the values of the shared dates, as a matrix with a column for each factor.

        `columns` holds, for each factor, one value for each of its changes.
        """
        pairs = zip(columns, self.shared_spans[1], strict=True)
        return np.column_stack([values[stops - 1] for values, stops in pairs])

    def carried(self, columns: Sequence[Vector]) -> Matrix:
        """Sum values like those of `on_shared_dates` over each shared date's span."""
        spans = zip(columns, *self.shared_spans, strict=True)
        return np.column_stack([span_sums(*span) for span in spans])

    def carried_scores(self, columns: Sequence[Vector]) -> Matrix:
        """Sum independent scores over each shared date's span, and restore their unit variance."""
        starts, stops = self.shared_spans
        return np.ascontiguousarray(self.carried(columns) / np.sqrt(stops - starts).T)

    def shared_changes(self) -> Matrix:
        """Return the moves from each shared date to the next, with a column for each factor."""
        return self.carried([series.changes for series in self.series])

    def shared_steps(self, rows: range) -> "History":
        """Return each factor's own changes that lead up to some consecutive shared dates."""
        starts, stops = self.shared_spans
        first = stops[:, rows.start - 1] if rows.start else starts[:, 0]
        return History(
            tuple(s[a:b] for s, a, b in zip(self.series, first, stops[:, rows[-1]], strict=True))
        )

    def between(self, first: np.datetime64 | None, stop: np.datetime64 | None) -> "History":
        """Return the history from `first` up to, but not including, `stop`. None sets no bound."""

        def cut(series: Series, date: np.datetime64 | None) -> int | None:
            return None if date is None else int(series.dates.searchsorted(date))

        return History(
            tuple(series[cut(series, first) : cut(series, stop)] for series in self.series)
        )

    def shared(self) -> "History":
        """Return the history as it looks from the shared dates alone."""
        spans = zip(self.series, *self.shared_spans, strict=True)
        return History(tuple(series.summed(starts, stops) for series, starts, stops in spans))

    def realized_covariances(self) -> Cube:
        """Return the realized covariance matrix of each shared date."""
        count = len(self.series)
        matrices = np.empty((len(self.shared_dates), count, count))
        for i, (series, stops) in enumerate(zip(self.series, self.shared_spans[1], strict=True)):
            rows = stops - 1
            for j, key in enumerate(covariance_row(self.factors, i)):
                matrices[:, i, j] = matrices[:, j, i] = series.measures[key][rows]
        return matrices

    def scaled(self, scales: Vector) -> "History":
        """Return the history with each factor's changes multiplied by its scale.

        The realized measures are scaled to match, the levels are rebuilt, and the dates are
        dropped.
        """
        covariance_scales = {
            covariance_with(factor.name): scale
            for factor, scale in zip(self.factors, scales, strict=True)
        }
        scaled = []
        for series, scale in zip(self.series, scales, strict=True):
            measures = {
                key: scale * covariance_scales.get(key, scale) * values
                for key, values in series.measures.items()
            }
            rebuilt = Series.of_changes(series.factor, scale * series.changes)
            scaled.append(rebuilt.with_measures(measures))
        return History(tuple(scaled))

    def digest(self) -> str:
        """Return a SHA-256 of the names, dates and numbers, whatever file format they came in."""
        digest = hashlib.sha256()
        for series in self.series:
            digest.update(f"{series.factor.name}\0{series.factor.kind}\0".encode())
            for array in (
                series.dates,
                series.changes,
                series.levels[-1:],
                *series.measures.values(),
            ):
                digest.update(array.tobytes())
        return digest.hexdigest()


def span_sums(values: Vector, starts: Integers, stops: Integers) -> Vector:
    """Return the sum of the values from each start up to its stop. No span may be empty."""
    sums = values[stops - 1]
    longer = np.flatnonzero(stops - starts > 1)
    if len(longer):
        edges = np.column_stack([starts[longer], stops[longer]]).ravel()
        sums[longer] = np.add.reduceat(np.append(values, 0.0), edges)[::2]
    return sums


def covariance_row(factors: Sequence[Factor], index: int) -> list[str]:
    """Return the names of the measures in a factor's row of the covariance matrix's lower triangle."""
    return [*(covariance_with(other.name) for other in factors[:index]), RV]


def has_covariances(factors: Sequence[Factor]) -> bool:
    """Tell whether the factors have every entry of their realized covariance matrix."""
    return all(
        {*covariance_row(factors, i)} <= {*factor.measures} for i, factor in enumerate(factors)
    )


def unique_dates(dates: Dates) -> Dates:
    """Return the sorted distinct dates, twenty times faster than `np.unique` does."""
    ordered = np.sort(dates.view(np.int64), kind="stable")
    return np.asarray(ordered[np.diff(ordered, prepend=ordered[:1] - 1) != 0], dates.dtype)


def row_dates(count: int) -> Dates:
    """Return the stand-in dates of an undated series: consecutive days from 1970."""
    return np.arange(count).astype("datetime64[D]").astype("datetime64[us]")


def date_text(date: np.datetime64) -> str:
    """Return a date in ISO 8601, without the time if that is midnight."""
    return str(np.datetime_as_string(date, unit="s")).removesuffix("T00:00:00")
