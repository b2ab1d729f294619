"""A file's table with its dates parsed. Its numbers are read a column at a time, on demand."""

import functools
import itertools
import re
from dataclasses import dataclass, replace

import numpy as np

from volsim.data import vocabulary
from volsim.data.blocks import find_layouts
from volsim.data.coded_dates import CODED_FORMATS
from volsim.data.dates import parse_dates
from volsim.data.grid import ALL_ROWS, CellGrid, Cells, FileReport, RowSelection
from volsim.data.history import Dates, row_dates, unique_dates
from volsim.data.layout import TableLayout, find_layout
from volsim.data.numbers import (
    CellError,
    ParsedNumbers,
    decimal_marks,
    is_missing,
    is_number,
    parse_numbers,
    without_marked,
)
from volsim.data.source import DATE_ORDERS, DataSource
from volsim.data.vocabulary import word
from volsim.numerics.arrays import Integers

_DAY = np.timedelta64(1, "D")
_SHORTEST_DAY = np.timedelta64(20, "h")  # daily closes shift with daylight saving and half days
_SAMPLE = 500  # cells, by which to judge what a column holds
_SUNDAY_TO_THURSDAY = {6, 0, 1, 2, 3}  # Monday is 0
_WHOLE = re.compile(r"[0-9]{1,7}(\.0*)?")


@dataclass(frozen=True)
class DatedTable:
    """The body of a file's table, with the names of its columns and the date of each row."""

    source: DataSource
    file_report: FileReport
    body: CellGrid
    names: list[str]
    tickers: list[str] | None
    """Each column's ticker, if the header has a row of them."""
    keys: frozenset[int]
    """The columns of dates, times and row numbers."""
    dates: Dates
    dated: bool
    """Whether the file has dates. If not, `dates` only counts the rows."""

    def rows(self, chosen: Integers) -> "DatedTable":
        """Return the table of the selected rows."""
        return replace(self, body=self.body.rows(chosen), dates=self.dates[chosen])

    def sample(self, column: int) -> list[str]:
        """Return a sample of the cells that are not missing, from all along a column."""
        spread = self.body.column_text(column, slice(None, None, 1 + len(self.body) // _SAMPLE))
        if not (filled := [cell for cell in spread.tolist() if not self._is_missing(cell)]):
            cells = self.body.column_text(column)
            filled = [cell for cell in dict.fromkeys(cells.tolist()) if not self._is_missing(cell)]
        return filled

    def holds_numbers(self, column: int) -> bool:
        """Tell whether more than a quarter of a column's sample is numbers."""
        sample = self.sample(column)
        beyond_a_quarter = itertools.islice(filter(is_number, sample), len(sample) // 4, None)
        return next(beyond_a_quarter, None) is not None

    def numbers(self, column: int, rows: RowSelection = ALL_ROWS) -> ParsedNumbers:
        """Return the numbers of a column. Raises InputError at a cell that cannot be read."""
        numbers = self._typed_numbers(column, rows) or self._parsed_numbers(column, rows)
        if numbers.decimal:
            self.file_report.inferred["decimal"] = numbers.decimal
        return without_marked(numbers, self.source.missing)

    def _typed_numbers(self, column: int, rows: RowSelection) -> ParsedNumbers | None:
        """Return a column's typed numbers as they are, or None if it has to be read as text.

        That is so if it holds other text than marks of a missing value, or if only some of its
        numbers are percentages.
        """
        if not self.body.typed:
            return None
        values, cells = self.body.typed.values[rows, column].copy(), self.body.cells[rows, column]
        untyped = np.isnan(values)
        percent = cells[~untyped] == "%"
        only_gaps = all(map(self._is_missing, set(cells[untyped].tolist())))
        if not only_gaps or percent.any() != percent.all():
            return None
        has_fractions = (values[~untyped] % 1).any()
        return ParsedNumbers(
            values, bool(percent.any()), self.source.decimal or ("." if has_fractions else None)
        )

    def _parsed_numbers(self, column: int, rows: RowSelection) -> ParsedNumbers:
        cells = self.body.column_text(column, rows)
        for mark in self.source.missing:
            cells = np.where(cells == mark, "", cells)
        if self.body.typed and self.source.decimal == ",":  # the key is about text alone
            typed = ~np.isnan(self.body.typed.values[rows, column])
            cells = np.where(typed, np.strings.replace(cells, ".", ","), cells)
        cell_error = _cell_errors(self.file_report, self.body.lines[rows], self.names[column])
        return parse_numbers(cells, self.source.decimal, lambda: self._decimal, cell_error)

    def _is_missing(self, cell: str) -> bool:
        return is_missing(cell) or cell in self.source.missing

    @functools.cached_property
    def _decimal(self) -> str | None:
        """The decimal mark that the columns agree on, or else the one that the format implies."""
        others = (index for index in range(len(self.names)) if index not in self.keys)
        marks = set().union(*(decimal_marks(self.body.column_text(index)) for index in others))
        return marks.pop() if len(marks) == 1 else self.body.decimal


def read_tables(grid: CellGrid, source: DataSource, file_report: FileReport) -> list[DatedTable]:
    """Read a grid as `read_table` does, but as several tables if its series have separate dates."""
    layouts = find_layouts(grid, source, file_report)
    tables = [_dated_table(layout, source, file_report) for layout in layouts]
    if len(tables) > 1:
        del file_report.inferred["date_column"]
    return tables


def read_table(grid: CellGrid, source: DataSource, file_report: FileReport) -> DatedTable:
    """Find the table in a grid, parse its dates, and keep the rows from `start` to `end`."""
    return _dated_table(find_layout(grid, source, file_report), source, file_report)


def _dated_table(layout: TableLayout, source: DataSource, file_report: FileReport) -> DatedTable:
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
        dates = _dates(cells, layout, layout.date_column, source, file_report)
    dated = layout.date_column is not None
    table = DatedTable(
        source, file_report, body, names, layout.header.tickers, frozenset(keys), dates, dated
    )
    return _between_dates(table) if dated else _confirmed_undated(table)


def _cell_errors(file_report: FileReport, lines: Integers, column: str) -> CellError:
    """Return the function that makes the error for a cell of this column."""
    return lambda message, index: file_report.error(message, int(lines[index]), column)


def _counters(layout: TableLayout) -> dict[int, Integers]:
    """Return the values of the columns that only number the rows, by column.

    Only the first column can be one, or a column whose name says so.
    """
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


def date_cells(layout: TableLayout, column: int) -> tuple[Cells, set[int]]:
    """Return each row's date as text, and the columns that it came from.

    The month and the day, or the time of day, may stand in the columns after `column`.
    """
    body, names = layout.body, [word(name) for name in layout.header.names]
    cells, used = body.column_text(column), {column}
    if names[column : column + 2] == ["year", "month"]:
        has_day = names[column + 2 : column + 3] == ["day"]
        for index in range(column + 1, column + (3 if has_day else 2)):
            cells = cells + "-" + body.column_text(index)
            used.add(index)
    after = max(used) + 1
    if after < len(names) and layout.date_format in (None, *DATE_ORDERS, *CODED_FORMATS):
        time = body.row_text(0)[after]
        compact = names[after] in vocabulary.TIME_NAMES and re.fullmatch(r"\d{6}", time)
        if compact or re.fullmatch(r"\d\d?:\d\d[\d:.]*( ?[AP]M)?", time, re.IGNORECASE):
            cells = cells + " " + body.column_text(after)
            used.add(after)
    return cells, used


def _dates(
    cells: Cells, layout: TableLayout, column: int, source: DataSource, file_report: FileReport
) -> Dates:
    """Parse the date column. Daily data lose their time of day."""
    name = layout.header.names[column]
    stamps = parse_dates(
        cells,
        layout.date_format,
        source,
        _cell_errors(file_report, layout.body.lines, name),
        file_report.serial_offset,
    )
    file_report.inferred |= {"date_column": name, "date_format": stamps.format}
    # Daily timestamps hold a time of day only by the vendor's habit, and must join on the date.
    moments = unique_dates(stamps.wall)
    daily = len(moments) < 2 or bool(np.median(np.diff(moments)) >= _SHORTEST_DAY)
    daily = daily or _one_a_day(stamps.wall, layout)
    dates = stamps.in_one_zone(source.timezone, daily)
    if not daily:
        return dates
    days = dates.astype("datetime64[D]")
    weekdays = set((days.astype(np.int64) + 3) % 7)  # 1970 began on a Thursday
    if (days != dates).any() and source.timezone is None and weekdays == _SUNDAY_TO_THURSDAY:
        file_report.warn(
            "the dates run from Sunday to Thursday; if they are a day early, set data.timezone"
        )
    return days.astype("datetime64[us]")


def _one_a_day(stamps: Dates, layout: TableLayout) -> bool:
    """Tell whether the first ticker of a long table has one timestamp a day.

    Markets that close at different hours still make daily series.
    """
    for column, name in enumerate(layout.header.names):
        if word(name) in vocabulary.TICKER_NAMES:
            tickers = layout.body.column_text(column)
            ticker_stamps = unique_dates(stamps[tickers == tickers[0]])
            return len(ticker_stamps) > 1 and bool(
                np.median(np.diff(ticker_stamps)) >= _SHORTEST_DAY
            )
    return False


def _between_dates(table: DatedTable) -> DatedTable:
    """Return the rows from the source's `start` to its `end`, both included."""
    start, end = table.source.start, table.source.end
    in_range = np.ones(len(table.dates), bool)
    if start:
        in_range &= table.dates >= np.datetime64(start)
    if end:
        in_range &= table.dates < np.datetime64(end) + _DAY
    return table if in_range.all() else table.rows(in_range.nonzero()[0])


def _confirmed_undated(table: DatedTable) -> DatedTable:
    """Return a table without dates, unless the config needs dates or a column may hold them.

    Dates in an unknown format must not pass for no dates, since the rows might run backwards.
    """
    source, file_report = table.source, table.file_report
    for key in ("start", "end", "resample", "max_age"):
        if getattr(source, key) is not None:
            raise file_report.error(
                f"data.{key} needs dates, and none were found; set data.date_column"
            )
    for column, name in enumerate(table.names):
        suspect = word(name) in vocabulary.DATE_NAMES
        if column == 0 and not table.holds_numbers(0):
            suspect |= any(character.isdecimal() for character in table.body.row_text(0)[0])
        if suspect and column not in table.keys and source.dated:
            message = f"{table.body.row_text(0)[column][:40]!r} is not a date that volsim knows"
            advice = "set data.date_format, or data.dated: false to take the rows in their order"
            raise file_report.error(f"{message}; {advice}", int(table.body.lines[0]), name)
    file_report.inferred["dated"] = "false"
    return table
