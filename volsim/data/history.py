"""Histories as the models see them: each factor's changes on its own dates."""

import functools
import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from volsim.numerics.arrays import Cube, Matrix, Vector

Dates: TypeAlias = NDArray[np.datetime64]
"""Microseconds. An undated series counts its rows in days from 1970."""
FactorKind = Literal["price", "level"]
RV, JUMP = "rv", "jump"
"""The measures that are the realized variance, and the part of it that jumps made."""


def covariance_with(other: str) -> str:
    """The measure that is the realized covariance with an earlier factor."""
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
        return replace(self, periods_per_year=self.periods_per_year * substeps)


@dataclass(frozen=True)
class Series:
    """One factor's history. Change t leads from `levels[t]` to `levels[t + 1]` on `dates[t]`."""

    factor: Factor
    dates: Dates
    changes: Vector
    levels: Vector
    dated: bool = True
    measures: Mapping[str, Vector] = field(default_factory=dict)
    """What intraday data say of each step, in the changes' unit squared. Imagined changes have none."""
    opening: np.datetime64 | None = None
    """The date of `levels[0]`, which a series of returns does not have."""

    @classmethod
    def of_changes(
        cls, factor: Factor, changes: Vector, dates: Dates | None = None, first: float | None = None
    ) -> "Series":
        """A series known by its changes. Without a `first` level, its levels are made to end at 100."""
        changes = np.array(changes, dtype=float)
        if first is None:
            anchor, moved = 100.0, -np.append(np.cumsum(changes[::-1])[::-1], 0.0)
        else:
            anchor, moved = first, np.append(0.0, changes.cumsum())
        with np.errstate(over="ignore"):
            levels = anchor * np.exp(moved) if factor.kind == "price" else anchor + moved
        dated = dates is not None
        return cls(
            factor, row_dates(len(changes)) if dates is None else dates, changes, levels, dated
        )

    def with_measures(self, measures: Mapping[str, ArrayLike]) -> "Series":
        arrays = {key: np.array(own, dtype=float) for key, own in measures.items()}
        return replace(self, factor=replace(self.factor, measures=tuple(arrays)), measures=arrays)

    @property
    def realized(self) -> Vector | None:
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
            measures={key: own[span] for key, own in self.measures.items()},
            opening=self.dates[first - 1] if first else self.opening,
        )

    @property
    def all_dates(self) -> Dates:
        return self.dates if self.opening is None else np.append(self.opening, self.dates)

    @property
    def first_date(self) -> str | None:
        return self._date_text(0)

    @property
    def last_date(self) -> str | None:
        return self._date_text(-1)

    def _date_text(self, index: int) -> str | None:
        dates = self.all_dates
        daily = (dates == dates.astype("datetime64[D]")).all()
        return (
            str(np.datetime_as_string(dates[index], "D" if daily else "s")) if self.dated else None
        )


@dataclass(frozen=True)
class History:
    """The factors of one book, with what was noticed while reading them."""

    series: tuple[Series, ...]
    warnings: tuple[str, ...] = ()

    @property
    def factors(self) -> tuple[Factor, ...]:
        return tuple(series.factor for series in self.series)

    @functools.cached_property
    def shared_dates(self) -> Dates:
        """The dates on which every factor has a change."""
        return functools.reduce(
            lambda left, right: np.intersect1d(left, right, assume_unique=True),
            (series.dates for series in self.series),
        )

    def on_shared_dates(self, columns: list[Vector]) -> Matrix:
        """Line up one value for each change of each factor: a row a date, a column a factor."""
        rows = (np.searchsorted(series.dates, self.shared_dates) for series in self.series)
        return np.column_stack([values[at] for values, at in zip(columns, rows, strict=True)])

    def shared_changes(self) -> Matrix:
        return self.on_shared_dates([series.changes for series in self.series])

    def between(self, first: np.datetime64 | None, stop: np.datetime64 | None) -> "History":
        """Each factor's own changes from one date up to, but not including, another."""

        def cut(series: Series, date: np.datetime64 | None) -> int | None:
            return None if date is None else int(series.dates.searchsorted(date))

        return History(tuple(own[cut(own, first) : cut(own, stop)] for own in self.series))

    def shared(self) -> "History":
        """Only the changes on the shared dates. Levels are rebuilt from them."""
        series = []
        for own in self.series:
            at = own.dates.searchsorted(self.shared_dates)
            rebuilt = Series.of_changes(own.factor, own.changes[at], self.shared_dates)
            measures = {key: values[at] for key, values in own.measures.items()}
            series.append(replace(rebuilt, dated=own.dated, measures=measures))
        return History(tuple(series))

    def realized_covariances(self) -> Cube:
        """On the shared dates: a matrix a day."""
        count = len(self.series)
        matrices = np.empty((len(self.shared_dates), count, count))
        for i, own in enumerate(self.series):
            at = own.dates.searchsorted(self.shared_dates)
            for j, key in enumerate(covariance_row(self.factors, i)):
                matrices[:, i, j] = matrices[:, j, i] = own.measures[key][at]
        return matrices

    def scaled(self, sizes: Vector) -> "History":
        """Had each factor's changes been that many times as large. Levels are rebuilt from them."""
        others = {
            covariance_with(f.name): size for f, size in zip(self.factors, sizes, strict=True)
        }
        return History(
            tuple(
                Series.of_changes(own.factor, size * own.changes).with_measures(
                    {
                        key: size * others.get(key, size) * values
                        for key, values in own.measures.items()
                    }
                )
                for own, size in zip(self.series, sizes, strict=True)
            )
        )

    def digest(self) -> str:
        """A SHA-256 of the names, dates and numbers, whatever file format they came in."""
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


def covariance_row(factors: Sequence[Factor], index: int) -> list[str]:
    """The measures of a factor that make its row of the covariance matrix's lower triangle."""
    return [*(covariance_with(other.name) for other in factors[:index]), RV]


def has_covariances(factors: Sequence[Factor]) -> bool:
    return all({*covariance_row(factors, i)} <= {*own.measures} for i, own in enumerate(factors))


def distinct(dates: Dates) -> Dates:
    """As `np.unique`, which is twenty times slower on dates."""
    ordered = np.sort(dates.view(np.int64), kind="stable")
    return np.asarray(ordered[np.diff(ordered, prepend=ordered[:1] - 1) != 0], dates.dtype)


def row_dates(count: int) -> Dates:
    return np.arange(count).astype("datetime64[D]").astype("datetime64[us]")


def date_text(date: np.datetime64) -> str:
    """ISO 8601, without the time when it is midnight."""
    return str(np.datetime_as_string(date, unit="s")).removesuffix("T00:00:00")
