"""A file's table with its dates read. Its numbers are read a column at a time, when wanted."""

import functools
import re
from dataclasses import dataclass, replace

import numpy as np

from volsim.data import vocabulary
from volsim.data.dates import parse_dates
from volsim.data.grid import ALL_ROWS, CellGrid, Cells, Findings, RowSelection
from volsim.data.history import Dates, distinct, row_dates
from volsim.data.layout import Layout, find_layout
from volsim.data.numbers import (
    Complaint,
    Numbers,
    is_missing,
    is_number,
    parse_numbers,
    shown_marks,
)
from volsim.data.source import DataSource
from volsim.data.vocabulary import word
from volsim.numerics.arrays import Integers

_DAY = np.timedelta64(1, "D")
_SHORTEST_DAY = np.timedelta64(20, "h")
_SAMPLE = 500
_WHOLE = re.compile(r"[0-9]{1,7}(\.0*)?")


@dataclass(frozen=True)
class DatedTable:
    source: DataSource
    findings: Findings
    body: CellGrid
    names: list[str]
    tickers: list[str] | None
    keys: frozenset[int]
    """The columns of dates, times and row numbers."""
    dates: Dates
    dated: bool

    def rows(self, chosen: Integers) -> "DatedTable":
        return replace(self, body=self.body.rows(chosen), dates=self.dates[chosen])

    def sample(self, column: int) -> list[str]:
        """Filled cells from all along a column."""
        spread = self.body.column_text(column, slice(None, None, 1 + len(self.body) // _SAMPLE))
        if not (filled := [cell for cell in spread.tolist() if not self._is_missing(cell)]):
            cells = self.body.column_text(column)
            filled = [cell for cell in dict.fromkeys(cells.tolist()) if not self._is_missing(cell)]
        return filled

    def holds_numbers(self, column: int) -> bool:
        sample = self.sample(column)
        return sum(map(is_number, sample)) > len(sample) / 4

    def numbers(self, column: int, rows: RowSelection = ALL_ROWS) -> Numbers:
        """Return the numbers of a column. Raises InputError at a cell that cannot be read."""
        numbers = self._typed_numbers(column, rows) or self._parsed_numbers(column, rows)
        if numbers.decimal:
            self.findings.understood["decimal"] = numbers.decimal
        return numbers

    def _typed_numbers(self, column: int, rows: RowSelection) -> Numbers | None:
        """Return a column's typed numbers as they are, or None if it has to be read as text.

        That is so if it holds other text than marks of a missing value, or if the config says how
        its numbers are written.
        """
        if not self.body.typed or self.source.missing or self.source.decimal == ",":
            return None
        values = self.body.typed.values[rows, column].copy()
        untyped = np.isnan(values)
        if not all(map(is_missing, set(self.body.cells[rows, column][untyped].tolist()))):
            return None
        has_fractions = (values[~untyped] % 1).any()
        return Numbers(values, False, "." if has_fractions else self.source.decimal)

    def _parsed_numbers(self, column: int, rows: RowSelection) -> Numbers:
        cells = self.body.column_text(column, rows)
        for mark in self.source.missing:
            cells = np.where(cells == mark, "", cells)
        complain = _complaint(self.findings, self.body.lines[rows], self.names[column])
        return parse_numbers(cells, self.source.decimal, lambda: self._decimal, complain)

    def _is_missing(self, cell: str) -> bool:
        return is_missing(cell) or cell in self.source.missing

    @functools.cached_property
    def _decimal(self) -> str | None:
        """The mark that the other columns agree on, or else the one that the format implies."""
        others = (index for index in range(len(self.names)) if index not in self.keys)
        marks = set().union(*(shown_marks(self.body.column_text(index)) for index in others))
        return marks.pop() if len(marks) == 1 else self.body.decimal


def read_table(grid: CellGrid, source: DataSource, findings: Findings) -> DatedTable:
    layout = find_layout(grid, source, findings)
    body, names = layout.body, layout.header.names
    counters = _counters(layout)
    keys = set(counters)
    if layout.date_column is None:
        dates = row_dates(len(body))
        if counters and source.dated:
            dates = dates[0] + counters[min(counters)] * _DAY
    else:
        cells, used = date_cells(layout, layout.date_column)
        keys |= used
        dates = _dates(cells, layout, layout.date_column, source, findings)
    dated = layout.date_column is not None
    table = DatedTable(
        source, findings, body, names, layout.header.tickers, frozenset(keys), dates, dated
    )
    return _between_dates(table) if dated else _confirmed_undated(table)


def _complaint(findings: Findings, lines: Integers, column: str) -> Complaint:
    return lambda message, index: findings.error(message, int(lines[index]), column)


def _counters(layout: Layout) -> dict[int, Integers]:
    """The columns that only number the rows: the first, or any whose name says so."""
    counters = {}
    for column, name in enumerate(layout.header.names):
        named = word(name) in vocabulary.COUNTER_NAMES and not name.isdecimal()
        if column == layout.date_column or not (named or column == 0):
            continue
        cells = layout.body.column_text(column).tolist()
        if len(layout.header.names) > 1 and all(map(_WHOLE.fullmatch, cells)):
            numbers = np.array(cells, float).astype(np.int64)
            named |= name == vocabulary.unnamed(0) and bool(layout.header.lines)
            if (named and column == 0) or (abs(np.diff(numbers)) == 1).all():
                counters[column] = numbers
    return counters


def date_cells(layout: Layout, column: int) -> tuple[Cells, set[int]]:
    """With the time, or the month and the day, that may stand in the next columns."""
    body, names = layout.body, [word(name) for name in layout.header.names]
    cells, used = body.column_text(column), {column}
    if names[column : column + 2] == ["year", "month"]:
        has_day = names[column + 2 : column + 3] == ["day"]
        for index in range(column + 1, column + (3 if has_day else 2)):
            cells = cells + "-" + body.column_text(index)
            used.add(index)
    after = max(used) + 1
    if after < len(names) and layout.date_format in (None, "ymd", "dmy", "mdy"):
        time = body.row_text(0)[after]
        compact = names[after] in vocabulary.TIME_NAMES and re.fullmatch(r"\d{6}", time)
        if compact or re.fullmatch(r"\d\d?:\d\d[\d:.]*( ?[AP]M)?", time, re.IGNORECASE):
            cells = cells + " " + body.column_text(after)
            used.add(after)
    return cells, used


def _dates(
    cells: Cells, layout: Layout, column: int, source: DataSource, findings: Findings
) -> Dates:
    name = layout.header.names[column]
    stamps = parse_dates(
        cells, layout.date_format, source, _complaint(findings, layout.body.lines, name)
    )
    findings.understood |= {"date_column": name, "date_format": stamps.format}
    # Daily stamps hold a time of day only by the vendor's habit, and must join on the date.
    moments = distinct(stamps.wall)
    daily = len(moments) < 2 or bool(np.median(np.diff(moments)) >= _SHORTEST_DAY)
    daily = daily or _one_a_day(stamps.wall, layout)
    dates = stamps.on_one_clock(source.timezone, daily)
    if not daily:
        return dates
    days = dates.astype("datetime64[D]")
    weekdays = set((days.astype(np.int64) + 3) % 7)
    if (days != dates).any() and source.timezone is None and weekdays == {6, 0, 1, 2, 3}:
        findings.warn(
            "the dates run from Sunday to Thursday; if they are a day early, set data.timezone"
        )
    return days.astype("datetime64[us]")


def _one_a_day(stamps: Dates, layout: Layout) -> bool:
    """In a long table, markets that close at different hours still make daily series."""
    for column, name in enumerate(layout.header.names):
        if word(name) in vocabulary.TICKER_NAMES:
            tickers = layout.body.column_text(column)
            own = distinct(stamps[tickers == tickers[0]])
            return len(own) > 1 and bool(np.median(np.diff(own)) >= _SHORTEST_DAY)
    return False


def _between_dates(table: DatedTable) -> DatedTable:
    start, end = table.source.start, table.source.end
    kept = np.ones(len(table.dates), bool)
    if start:
        kept &= table.dates >= np.datetime64(start)
    if end:
        kept &= table.dates < np.datetime64(end) + _DAY
    return table if kept.all() else table.rows(kept.nonzero()[0])


def _confirmed_undated(table: DatedTable) -> DatedTable:
    """Dates in an unknown spelling must not pass for no dates: the rows might run backwards."""
    source, findings = table.source, table.findings
    for key in ("start", "end", "resample", "max_age"):
        if getattr(source, key) is not None:
            raise findings.error(
                f"data.{key} needs dates, and none were found; set data.date_column"
            )
    for column, name in enumerate(table.names):
        suspect = word(name) in vocabulary.DATE_NAMES
        if column == 0 and not table.holds_numbers(0):
            suspect |= any(character.isdecimal() for character in table.body.row_text(0)[0])
        if suspect and column not in table.keys and source.dated:
            message = f"{table.body.row_text(0)[column][:40]!r} is not a date that volsim knows"
            advice = "set data.date_format, or data.dated: false to take the rows in their order"
            raise findings.error(f"{message}; {advice}", int(table.body.lines[0]), name)
    findings.understood["dated"] = "false"
    return table
