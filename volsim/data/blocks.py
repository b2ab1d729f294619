"""Tables side by side, each with its own dates, as Bloomberg's spreadsheet functions write them."""

import contextlib
import itertools
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from volsim.core.errors import InputError
from volsim.data import vocabulary
from volsim.data.coded_dates import coded_formats
from volsim.data.dates import is_date, look_like_dates, numeric_date_format, parse_dates
from volsim.data.grid import CellGrid, Cells, FileReport
from volsim.data.history import Dates
from volsim.data.layout import TableLayout, find_layout, stated_rows
from volsim.data.numbers import is_missing, is_number
from volsim.data.source import DataSource
from volsim.data.vocabulary import word
from volsim.numerics.arrays import Integers

_TOP_ROWS = 130  # the rows that hold the titles and at least the start of the shortest series
_PROBE_ROWS = 24  # the rows to judge the columns by, from the top and again from the whole file
_MOSTLY = 0.9
_DAY, _NO_LAG = np.timedelta64(1, "D"), np.timedelta64(0, "D")


@dataclass(frozen=True)
class _DateColumn:
    """A column that holds dates."""

    index: int
    date_format: str | None
    rows: Integers
    """The rows that have a date."""
    cells: Cells
    heading: str | None
    """The cell above the first date, or None if the dates start in the first row."""

    @classmethod
    def of(cls, grid: CellGrid, index: int, date_format: str | None) -> "_DateColumn":
        cells = grid.column_text(index)
        rows = look_like_dates(cells, date_format).nonzero()[0]
        # A date among the titles, such as the start of the request, has no date below it.
        rows = rows[np.argmax(np.diff(rows) == 1) :] if len(rows) > 1 else rows
        heading = cells[rows[0] - 1] if len(rows) and rows[0] else None
        return cls(index, date_format, rows, cells[rows], heading)

    @property
    def is_calendar(self) -> bool:
        """Whether it has a new date in each row, unlike a column of expiries or dividend dates."""
        if not len(self.rows):
            return False
        return bool(len(set(self.cells.tolist())) > _MOSTLY * (np.ptp(self.rows) + 1))

    def timestamps(self, source: DataSource) -> Dates:
        """Return the parsed dates. Raises InputError if they cannot be read."""
        return parse_dates(
            self.cells, self.date_format, source, lambda message, _: InputError(message)
        ).wall


@dataclass(frozen=True)
class _Block:
    """The columns of one of the tables."""

    columns: slice
    date_column: int

    def layout(self, grid: CellGrid, source: DataSource, file_report: FileReport) -> TableLayout:
        """Find the table in these columns. Those without a name keep their numbers in the file."""
        start = self.columns.start
        dated = source.model_copy(
            update={"date_column": vocabulary.unnamed(self.date_column - start)}
        )
        layout = find_layout(grid.columns(self.columns), dated, file_report)
        names = [
            vocabulary.unnamed(start + index) if name == vocabulary.unnamed(index) else name
            for index, name in enumerate(layout.header.names)
        ]
        return replace(layout, header=replace(layout.header, names=names))

    def title(self, cells: list[str]) -> str:
        """Return the first text of a row, from the date column on, that is no label or date."""
        cells = cells[self.date_column : self.columns.stop] or cells[self.columns]
        titles = (c for c in cells if c and word(c) not in vocabulary.KNOWN_NAMES)
        return next((" ".join(title.split()) for title in titles if not is_date(title)), "")


def find_layouts(grid: CellGrid, source: DataSource, file_report: FileReport) -> list[TableLayout]:
    """Find each of the tables that stand side by side in a grid. Most grids hold only one."""
    blocks = []
    if source.dated and source.separate_dates is not False:
        blocks = _find_blocks(stated_rows(grid, source), source, file_report)
    if len(blocks) < 2:
        return [find_layout(grid, source, file_report)]
    file_report.inferred["separate_dates"] = "true"
    trial_report = replace(file_report, warnings=[])
    layouts = [block.layout(grid, source, trial_report) for block in blocks]
    title_row = None if _have_distinct_names(layouts) else _title_row(grid, blocks, layouts)
    if title_row is None:
        file_report.warnings += trial_report.warnings
        return layouts
    titles = [block.title(grid.row_text(title_row)) for block in blocks]
    if grid.lines[title_row] != source.header_line:
        grid = grid.rows(np.arange(len(grid)) != title_row)
    layouts = [block.layout(grid, source, file_report) for block in blocks]
    return [
        replace(layout, header=replace(layout.header, tickers=[title] * len(layout.header.names)))
        for layout, title in zip(layouts, titles, strict=True)
    ]


def _find_blocks(grid: CellGrid, source: DataSource, file_report: FileReport) -> list[_Block]:
    """Return a block for each column of dates that has values of its own."""
    if len(grid) < 2 or grid.column_count < 4:
        return []
    date_formats, numeric = _column_contents(grid, source)
    if len(date_formats) < 2 or not numeric:
        return []
    dates_follow = numeric[0] < min(date_formats) and numeric[-1] < max(date_formats)
    columns = (_DateColumn.of(grid, index, form) for index, form in date_formats.items())
    calendars = [column for column in columns if column.is_calendar]
    if not calendars or (calendars[0].index != min(date_formats) and not source.separate_dates):
        return []
    leaders, cuts = calendars[:1], [0]
    for column in calendars[1:]:
        between = [index for index in numeric if leaders[-1].index < index < column.index]
        if not between or not (dates_follow or column.index < numeric[-1]):
            continue
        if source.separate_dates or _has_own_values(grid, column, leaders[-1], source, file_report):
            cuts.append((leaders[-1].index if dates_follow else between[-1]) + 1)
            leaders.append(column)
    blocks = []
    for leader, (start, stop) in zip(
        leaders, itertools.pairwise([*cuts, grid.column_count]), strict=True
    ):
        first = next(index for index in range(start, stop) if not _is_empty(grid, index))
        blocks.append(_Block(slice(first, stop), leader.index))
    return blocks


def _column_contents(grid: CellGrid, source: DataSource) -> tuple[dict[int, str | None], list[int]]:
    """Return the formats of the columns of dates by their indexes, and the columns of numbers."""
    spreads = [np.linspace(0, n - 1, _PROBE_ROWS) for n in (min(len(grid), _TOP_ROWS), len(grid))]
    probe = grid.text(np.unique(np.concatenate(spreads).astype(int))).T.tolist()
    date_formats: dict[int, str | None] = {}
    numeric = []
    for index, column in enumerate(probe):
        cells = [cell for cell in column if not is_missing(cell)]
        numbers = [cell for cell in cells if is_number(cell)]
        if sum(map(is_date, cells)) > len(cells) / 2:
            date_formats[index] = source.date_format
            continue
        named = any(word(cell) in vocabulary.DATE_NAMES for cell in cells if cell not in numbers)
        # Numbers under another name are dates only where a series' dates are to be expected.
        expected = named or index == 0 or 0 in date_formats
        if expected and (date_format := _coded_format(cells, numbers, named)):
            date_format = source.date_format or (None if date_format == "digits" else date_format)
            if (
                named
                or len(numbers) == len(cells)
                or date_formats.get(0, date_format) == date_format
            ):
                date_formats[index] = date_format
                continue
        if len(numbers) > len(cells) / 2:
            numeric.append(index)
    return date_formats, numeric


def _coded_format(cells: list[str], numbers: list[str], named: bool) -> str | None:
    """Return the format in which a sample's numbers code dates, or None if they do not."""
    if len(numbers) <= max(2, len(cells) / 2):
        return None
    plain = numeric_date_format(numbers, named)
    return plain if plain == "digits" else next(iter(coded_formats(numbers, named)), plain)


def _is_empty(grid: CellGrid, column: int) -> bool:
    return not len(grid.columns(slice(column, column + 1)))


def _has_own_values(
    grid: CellGrid,
    column: _DateColumn,
    leader: _DateColumn,
    source: DataSource,
    file_report: FileReport,
) -> bool:
    """Tell whether a column of dates begins a table, or only adds to the rows of the `leader`.

    A settlement date or the closing time of a bar does the latter. It has a name of its own, and
    lies on the same side of the row's date in every row.
    """
    alike = column.heading is not None and word(column.heading) in ("", word(leader.heading or ""))
    if alike or _is_empty(grid, column.index - 1):
        return True
    _, rows, leader_rows = np.intersect1d(column.rows, leader.rows, return_indices=True)
    with contextlib.suppress(InputError):  # dates that cannot be read get the warning
        leading = leader.timestamps(source)
        lags = column.timestamps(source)[rows] - leading[leader_rows]
        if len(lags) < len(column.rows) or len(leading) < 2:
            return True
        within_a_step = (abs(lags) < np.median(abs(np.diff(leading)))).all()
        if within_a_step or ((lags == lags[0]).all() and abs(lags[0]) < _DAY):
            return False
        if len(lags) < len(leader.rows) or not (lags.min() > _NO_LAG or lags.max() < _NO_LAG):
            return True
    file_report.warn(
        f"{column.heading or vocabulary.unnamed(column.index)} holds other dates than its row; set "
        "data.separate_dates to true if the values beside it belong to them, or else to false"
    )
    return False


def _have_distinct_names(layouts: list[TableLayout]) -> bool:
    """Tell whether the headers name the series, and not only fields such as PX_LAST."""
    names: Counter[str] = Counter()
    for layout in layouts:
        header = layout.header
        labels = header.tickers or header.names
        names.update({label for i, label in enumerate(labels) if i != layout.date_column})
    return max(names.values()) == 1 and not all(map(vocabulary.is_generic, names))


def _title_row(grid: CellGrid, blocks: list[_Block], layouts: list[TableLayout]) -> int | None:
    """Return the first row above the tables in which each of them has a different title."""
    for row in range(grid.lines.searchsorted(min(layout.body.lines[0] for layout in layouts))):
        cells = grid.row_text(row)
        titles = {block.title(cells) for block in blocks}
        if len(titles - {""}) == len(blocks):
            return row
    return None
