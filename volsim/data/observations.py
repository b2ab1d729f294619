"""One series' values by date, still able to say which file and line each came from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from volsim.core.errors import InputError
from volsim.data.candidates import CandidateSeries
from volsim.data.history import Dates, date_text, row_dates
from volsim.data.source import DataSource
from volsim.numerics.arrays import Integers, Vector


@dataclass(frozen=True)
class Observations:
    """Sorted by date, with no date twice and no value missing."""

    offers: Sequence[CandidateSeries]
    dates: Dates
    values: Vector
    origins: Integers
    """Which of `offers` each value is from."""
    lines: Integers
    percent_signs: bool

    @classmethod
    def read(cls, offers: Sequence[CandidateSeries]) -> "Observations":
        """Several offers of one name, such as a file for each year, make one series."""
        parts, signs = [], set()
        for origin, offer in enumerate(offers):
            table, rows = offer.table, slice(None) if offer.rows is None else offer.rows
            numbers = table.numbers(offer.column, rows)
            count = len(numbers.values)
            dates = (
                table.dates[rows]
                if table.dated or offer.rows is None or table.keys
                else row_dates(count)
            )
            parts.append((dates, numbers.values, np.full(count, origin), table.body.lines[rows]))
            signs.add(numbers.percent_signs)
        dates, values, origins, lines = map(np.concatenate, zip(*parts, strict=True))
        everything = cls(offers, dates, values, origins, lines, any(signs))
        if len(signs) > 1:
            raise everything.error("only some of its files have percent signs; make them alike")
        present = (~np.isnan(values)).nonzero()[0]
        return everything.take(present[dates[present].argsort(kind="stable")])._once_a_date()

    @property
    def source(self) -> DataSource:
        return self.offers[0].table.source

    @property
    def dated(self) -> bool:
        return self.offers[0].table.dated

    def take(self, chosen: NDArray[Any] | slice) -> "Observations":
        arrays = {
            name: getattr(self, name)[chosen] for name in ("dates", "values", "origins", "lines")
        }
        return replace(self, **arrays)

    def when(self, index: int) -> str:
        """The date of a value, or else its line."""
        return date_text(self.dates[index]) if self.dated else f"line {self.lines[index]}"

    def error(self, message: str, index: int | None = None) -> InputError:
        offer = self.offers[0 if index is None else self.origins[index]]
        column = offer.table.names[offer.column]
        column = column if offer.rows is None else f"{column} of {offer.name}"
        return offer.table.findings.error(
            message, None if index is None else int(self.lines[index]), column
        )

    def _once_a_date(self) -> "Observations":
        again = (self.dates[1:] == self.dates[:-1]).nonzero()[0] + 1
        if not len(again):
            return self
        findings = self.offers[self.origins[again[0]]].table.findings
        if len(clashes := again[self.values[again] != self.values[again - 1]]):
            at = int(clashes[0])
            other = self.offers[self.origins[at - 1]].table.findings
            there = other.lines_text([self.lines[at - 1]])
            there += "" if self.origins[at] == self.origins[at - 1] else f" of {other.name}"
            values = f"{self.values[at]:.10g} here and {self.values[at - 1]:.10g} in {there}"
            subject = self.when(at) if self.dated else "this observation"
            raise self.error(f"{subject} has two values, {values}; remove one", at)
        findings.warn(
            f"dropped identical duplicate rows in {findings.lines_text(self.lines[again])}"
        )
        return self.take(np.delete(np.arange(len(self.dates)), again))
