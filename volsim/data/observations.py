"""One series' values by date, each with the file and line that it came from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from volsim.core.errors import InputError
from volsim.data import placeholders
from volsim.data.candidates import CandidateSeries
from volsim.data.history import Dates, date_text, row_dates
from volsim.data.numbers import is_number
from volsim.data.source import DataSource
from volsim.data.table import DatedTable
from volsim.numerics.arrays import Integers, Vector


@dataclass(frozen=True)
class Observations:
    """The values of one series, sorted by date, with no date twice and no value missing."""

    candidates: Sequence[CandidateSeries]
    dates: Dates
    values: Vector
    origins: Integers
    """Each value's index into `candidates`."""
    lines: Integers
    percent_signs: bool

    @classmethod
    def read(cls, candidates: Sequence[CandidateSeries]) -> "Observations":
        """Read candidates of one name, such as a file for each year, as one series."""
        parts, signs = [], set()
        for origin, candidate in enumerate(candidates):
            table = candidate.table
            rows = slice(None) if candidate.rows is None else candidate.rows
            numbers = table.numbers(candidate.column, rows)
            count = len(numbers.values)
            if table.dated or candidate.rows is None or table.keys:
                dates = table.dates[rows]
            else:  # in an undated long table, each ticker's rows are counted from its own first
                dates = row_dates(count)
            values = _without_sentinels(numbers.values, table)
            parts.append((dates, values, np.full(count, origin), table.body.lines[rows]))
            signs.add(numbers.percent_signs)
        dates, values, origins, lines = map(np.concatenate, zip(*parts, strict=True))
        unsorted = cls(candidates, dates, values, origins, lines, any(signs))
        if len(signs) > 1:
            raise unsorted.error("only some of its files have percent signs; make them alike")
        present = (~np.isnan(values)).nonzero()[0]
        return unsorted.take(present[dates[present].argsort(kind="stable")])._without_duplicates()

    @property
    def source(self) -> DataSource:
        """The config's source that the values were read under."""
        return self.candidates[0].table.source

    @property
    def dated(self) -> bool:
        """Whether the dates are real ones, and do not only count the rows."""
        return self.candidates[0].table.dated

    def take(self, chosen: NDArray[Any] | slice) -> "Observations":
        """Return the selected observations."""
        arrays = {
            name: getattr(self, name)[chosen] for name in ("dates", "values", "origins", "lines")
        }
        return replace(self, **arrays)

    def when(self, index: int) -> str:
        """Return the date of a value as text, or its line if the series is undated."""
        return date_text(self.dates[index]) if self.dated else f"line {self.lines[index]}"

    def error(self, message: str, index: int | None = None) -> InputError:
        """Return an error that names the file and column, and the line of the value at `index`."""
        candidate = self.candidates[0 if index is None else self.origins[index]]
        column = candidate.table.names[candidate.column]
        column = column if candidate.rows is None else f"{column} of {candidate.name}"
        return candidate.table.file_report.error(
            message, None if index is None else int(self.lines[index]), column
        )

    def _without_duplicates(self) -> "Observations":
        """Drop identical duplicates with a warning. Raises InputError if a date has two values."""
        repeats = (self.dates[1:] == self.dates[:-1]).nonzero()[0] + 1
        if not len(repeats):
            return self
        file_report = self.candidates[self.origins[repeats[0]]].table.file_report
        if len(clashes := repeats[self.values[repeats] != self.values[repeats - 1]]):
            clash = int(clashes[0])
            other = self.candidates[self.origins[clash - 1]].table.file_report
            other_place = other.lines_text([self.lines[clash - 1]])
            if self.origins[clash] != self.origins[clash - 1]:
                other_place += f" of {other.name}"
            values = (
                f"{self.values[clash]:.10g} here and {self.values[clash - 1]:.10g} in {other_place}"
            )
            subject = self.when(clash) if self.dated else "this observation"
            raise self.error(f"{subject} has two values, {values}; remove one", clash)
        file_report.warn(
            f"dropped identical duplicate rows in {file_report.lines_text(self.lines[repeats])}"
        )
        return self.take(np.delete(np.arange(len(self.dates)), repeats))


def _without_sentinels(values: Vector, table: DatedTable) -> Vector:
    """Return the values with NaN for codes such as -99.99, unless `data.missing` lists its own."""
    if any(mark.startswith("-") and is_number(mark) for mark in table.source.missing):
        return values
    codes = placeholders.sentinels(values)
    for code in codes:
        table.file_report.warn(
            f"{code:g} is taken as a missing value; to settle it, list such codes in data.missing"
        )
    return np.where(np.isin(values, codes), np.nan, values) if codes else values
