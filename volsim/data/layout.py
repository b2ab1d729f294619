"""Finding the table in a grid: its date column, its body and its header."""

import re
from dataclasses import dataclass

import numpy as np

from volsim.core.errors import suggestion
from volsim.data import vocabulary
from volsim.data.coded_dates import coded_formats
from volsim.data.dates import is_date, look_like_dates, numeric_date_format
from volsim.data.grid import TEXT, CellGrid, FileReport
from volsim.data.header import ColumnHeader, read_header
from volsim.data.numbers import is_missing, is_number
from volsim.data.sections import first_section
from volsim.data.source import DataSource
from volsim.data.vocabulary import folded, word
from volsim.numerics.arrays import Flags

_PROBE_ROWS = 200  # the rows by which to judge what each column holds
_TOP_ROWS = 100  # the rows that may hold titles and column names


@dataclass(frozen=True)
class TableLayout:
    """The header, the body and the date column of the table in a grid."""

    header: ColumnHeader
    body: CellGrid
    date_column: int | None
    date_format: str | None
    """The format of the dates, or None if their look shows it."""


def find_layout(grid: CellGrid, source: DataSource, file_report: FileReport) -> TableLayout:
    """Find the table in a grid. Titles, comments and footers are skipped with a warning."""
    if source.header_line is None and (line := _shiller_header_line(grid)):
        source = source.model_copy(update={"header_line": line})
    grid = stated_rows(grid, source)
    if len(grid) < 2:
        raise file_report.error("too few observations: the file holds no table; check data.path")
    if source.dated and not source.last_line:
        grid = first_section(grid, file_report)
    probe = _probe(grid)
    date_column, date_format = (
        _find_dates(grid, probe, source, file_report) if source.dated else (None, None)
    )
    numeric = [
        index
        for index, cells in enumerate(probe)
        if index != date_column and sum(map(is_number, cells)) > len(cells) / 2
    ]
    if date_column is None:
        if not numeric:
            raise file_report.error(
                "no column holds numbers; check data.path, or set data.separator"
            )
        in_body = _undated_body(grid, numeric)
    else:
        in_body = look_like_dates(grid.column_text(date_column), date_format)
    in_body[0] &= not source.header_line
    first, stop = _extent(grid, in_body, numeric, file_report)

    header = read_header(
        grid.rows(slice(first)),
        grid.rows(slice(first, stop)),
        numeric,
        date_column,
        source,
        file_report,
    )
    left_out = ~in_body
    left_out[:first], left_out[stop:] = True, True
    left_out[:first] &= ~np.isin(grid.lines[:first], header.lines)
    for row in left_out.nonzero()[0].tolist():
        _refuse_lost_data(grid, row, first <= row < stop, numeric, date_column, header, file_report)
    if left_out.any():
        file_report.warn(
            f"skipped {file_report.lines_text(grid.lines[left_out])}, outside the table"
        )
    body = grid.rows(slice(first, stop))
    body = body if in_body[first:stop].all() else body.rows(in_body[first:stop])
    _check_widths(body, header, file_report)
    return TableLayout(header, body, date_column, date_format)


def stated_rows(grid: CellGrid, source: DataSource) -> CellGrid:
    """Return the rows from `data.header_line` to `data.last_line`."""
    top = grid.lines.searchsorted(source.header_line or 0)
    bottom = grid.lines.searchsorted(source.last_line, "right") if source.last_line else None
    return grid.rows(slice(top, bottom))


def _shiller_header_line(grid: CellGrid) -> int | None:
    """Return the line of the short names in Shiller's file, below the many rows of long ones."""
    names = vocabulary.SHILLER_NAMES
    for line, cells in zip(grid.lines, grid.cells[:_TOP_ROWS, : len(names)].tolist(), strict=False):
        if list(map(word, cells)) == names:
            return int(line)
    return None


def _probe(grid: CellGrid) -> list[list[str]]:
    """Return each column's filled cells in rows spread over the file, away from titles and footers."""
    rows = len(grid)
    edge_rows = max(1, min(_TOP_ROWS, rows // 4))
    probed_rows = np.unique(np.linspace(edge_rows, rows - edge_rows, _PROBE_ROWS).astype(int))
    return [
        [cell for cell in column if not is_missing(cell)]
        for column in grid.text(probed_rows).T.tolist()
    ]


def _find_dates(
    grid: CellGrid, probe: list[list[str]], source: DataSource, file_report: FileReport
) -> tuple[int | None, str | None]:
    """Return the date column, if any, and the dates' format where their look does not show it."""
    tops = grid.text(slice(_TOP_ROWS)).T.tolist()
    named = [any(word(cell) in vocabulary.DATE_NAMES for cell in top) for top in tops]
    candidates = list(range(len(probe)))
    if requested := source.date_column:
        candidates = [
            i
            for i, top in enumerate(tops)
            if folded(requested) in map(folded, [*top, vocabulary.unnamed(i)])
        ][:1]
        if not candidates:
            advice = suggestion(requested, (top[0] for top in tops))
            raise file_report.error(
                f"there is no column {requested} for data.date_column; {advice}"
            )
        named[candidates[0]] = True
    date_like = [i for i in candidates if sum(map(is_date, probe[i])) > len(probe[i]) / 2]
    if date_like:
        best = max(date_like, key=lambda i: (named[i], len(set(probe[i])) > 1, -i))
        return best, source.date_format
    candidates.sort(key=lambda i: not named[i])
    if source.date_format:
        fitting = (i for i in candidates if _in_format(probe[i], source.date_format))
        return next(fitting, candidates[0]), source.date_format
    for index in candidates:
        bare = [cell for cell in probe[index] if is_number(cell)]
        leads = index == 0 and len(probe) > 1
        plain = numeric_date_format(bare, named[index]) if named[index] or leads else None
        if plain == "digits":
            return index, None
        coded = coded_formats(probe[index], named[index]) if len(probe) > 1 else []
        if len(coded) > 1:
            raise file_report.error(
                f"numbers such as {probe[index][0]} look like dates; set data.date_format to "
                f"{' or '.join(coded)}, or data.dated: false if they are not",
                column=vocabulary.unnamed(index),
            )
        if coded or plain:
            return index, coded[0] if coded else plain
    if requested:
        raise file_report.error(
            "these are not dates that volsim knows; set data.date_format", column=requested
        )
    return None, None


def _in_format(cells: list[str], date_format: str) -> bool:
    """Tell whether most of a column's cells look like dates in a format."""
    return bool(cells) and bool(look_like_dates(np.array(cells, TEXT), date_format).mean() > 0.5)


def _undated_body(grid: CellGrid, numeric: list[int]) -> Flags:
    """Return a mask of the rows from the first row of numbers to the last, without comments.

    Any other text between them is refused later, when its column is read.
    """

    def is_data(row: int) -> bool:
        whole_row = grid.row_text(row)
        cells = [whole_row[index] for index in numeric if not is_missing(whole_row[index])]
        # A header may consist of numbers: tickers such as 0700, or pandas' default 0, 1, 2.
        tickers = all(re.fullmatch(r"0\d+", cell) for cell in cells)
        counted = row == 0 and len(cells) > 1 and cells == [str(n) for n in range(len(cells))]
        # Text that recurs down its column, such as a currency's code, is data and not a name.
        named = row == 0 and any(
            word(cell) and (grid.cells[1:, index] == cell).sum() < 2 + len(grid) // 100
            for index, cell in enumerate(whole_row)
            if not is_number(cell) and not is_missing(cell)
        )
        return sum(map(is_number, cells)) > len(cells) / 2 and not (tickers or counted or named)

    rows = range(len(grid))
    in_body = np.zeros(len(rows), bool)
    first = next(filter(is_data, rows), 0)
    last = next(filter(is_data, reversed(rows)), -1)
    in_body[first : last + 1] = True
    return in_body & ~np.strings.startswith(grid.cells[:, 0], "# ")


def _extent(
    grid: CellGrid, in_body: Flags, numeric: list[int], file_report: FileReport
) -> tuple[int, int]:
    """Return the first row of the body, and the row after its last.

    A lone date above or below the table, with no number beside it, is a title or a footer.
    """
    rows = in_body.nonzero()[0]

    def belongs(row: int, neighbour: int) -> bool:
        cells = grid.row_text(row)
        return (
            neighbour in rows[:2]
            or neighbour in rows[-2:]
            or any(is_number(cells[index]) for index in numeric)
        )

    if not len(rows):
        raise file_report.error("no row has a date in the expected format; check data.date_format")
    first = rows[0] if belongs(rows[0], rows[0] + 1) or len(rows) < 3 else rows[1]
    last = rows[-1] if belongs(rows[-1], rows[-1] - 1) or len(rows) < 3 else rows[-2]
    return int(first), int(last) + 1


def _refuse_lost_data(
    grid: CellGrid,
    row: int,
    inside: bool,
    numeric: list[int],
    date_column: int | None,
    header: ColumnHeader,
    file_report: FileReport,
) -> None:
    """Raise InputError if a row that is to be skipped may be an observation with a mistake in it.

    `inside` says that the row lies between rows of the body.
    """
    cells = grid.row_text(row)
    if cells[0].startswith("#") or not any(is_number(cells[i]) for i in numeric):
        return
    if date_column is None:
        text = next(
            (i for i in numeric if not is_number(cells[i]) and not is_missing(cells[i])), None
        )
        if text is None or grid.lines[row] < min(header.lines, default=0):
            return
        message = f"{cells[text][:40]!r} is not a number; correct it, or set data.last_line"
        raise file_report.error(message, grid.lines[row], header.names[text])
    date = cells[date_column]
    repeated_header = all(cells[i] == header.names[i] for i in numeric)
    if not repeated_header and (inside or date[:1].isdecimal()):
        what = f"{date[:40]!r} is not a date like the others" if date else "the date is missing"
        message = f"{what}; correct it, or set data.date_format, data.header_line or data.last_line"
        raise file_report.error(message, grid.lines[row], header.names[date_column])


def _check_widths(body: CellGrid, header: ColumnHeader, file_report: FileReport) -> None:
    """Refuse rows with too many cells and a last row cut short, and warn of other short rows.

    A cell too many or too few moves the cells after it into the wrong columns.
    """
    usual = int(np.bincount(body.widths).argmax())
    width = header.width or usual
    if (extra := body.filled_from(width)).any():
        message = f"the row has more cells than the {width} of the {'header' if header.width else 'others'}"
        advice = "quote numbers that hold the separator, or set data.separator or data.header_line"
        raise file_report.error(f"{message}; {advice}", body.lines[extra.argmax()])
    if (short := body.widths < min(usual, width)).any():
        if short[-1] and not short[-2:].all():
            message = "the last row is cut short; fetch the file again, or set data.last_line"
            raise file_report.error(message, body.lines[-1])
        where = file_report.lines_text(body.lines[short])
        file_report.warn(f"too few cells in {where}; the last columns are taken as missing there")
