"""Files that hold several tables, one below another, as Kenneth French's do."""

from volsim.data import vocabulary
from volsim.data.dates import look_like_dates
from volsim.data.grid import CellGrid, FileReport
from volsim.data.numbers import is_missing, is_number
from volsim.data.vocabulary import word

_TOP_ROWS = 100  # the rows that may hold titles and column names
_KEY_NAMES = vocabulary.TICKER_NAMES | vocabulary.TIME_NAMES


def first_section(grid: CellGrid, file_report: FileReport) -> CellGrid:
    """Return the grid without any further tables below the first, and warn of those.

    A further table has a header of its own, and either dates of another kind or other values for
    the same dates. Files that were joined end to end repeat their header too, but are one table.
    """
    dated = look_like_dates(grid.column_text(0, slice(_TOP_ROWS)), None)
    starts = (~dated[:-2] & dated[1:-1] & dated[2:]).nonzero()[0]
    if not len(starts):
        return grid
    header = grid.row_text(int(starts[0]))
    first_cells = grid.column_text(0)
    repeats = (first_cells == header[0]).nonzero()[0].tolist()
    headers = [row for row in repeats if row > starts[0] and _is_header(grid.row_text(row), header)]
    if not headers:
        return grid

    dated_rows = look_like_dates(first_cells, None).nonzero()[0]
    bounds = dated_rows.searchsorted([starts[0], *headers, len(grid)])
    earlier: dict[tuple[str, ...], list[str]] = {}
    for number, row in enumerate([starts[0], *headers]):
        rows = grid.text(dated_rows[bounds[number] : bounds[number + 1]]).tolist()
        section = {_key(cells, header): cells for cells in rows}
        if earlier and section and _is_another_table(section, earlier):
            last = int(dated_rows[bounds[number] - 1])
            file_report.inferred["last_line"] = str(grid.lines[last])
            file_report.warn(
                f"it holds several tables, and the one that ends in "
                f"{file_report.lines_text([grid.lines[last]])} is read; for the next, set "
                f"data.header_line: {grid.lines[row]}"
            )
            return grid.rows(slice(last + 1))
        earlier |= section
    return grid


def _is_header(cells: list[str], first_header: list[str]) -> bool:
    return cells == first_header or any(map(_is_text, cells[1:]))


def _is_text(cell: str) -> bool:
    return not is_number(cell) and not is_missing(cell)


def _key(cells: list[str], header: list[str]) -> tuple[str, ...]:
    """Return what tells a row from the others: its date, and any time of day or ticker."""
    others = zip(cells[1:], header[1:], strict=True)
    return cells[0], *(cell for cell, name in others if _is_text(cell) or word(name) in _KEY_NAMES)


def _is_another_table(
    section: dict[tuple[str, ...], list[str]], earlier: dict[tuple[str, ...], list[str]]
) -> bool:
    """Tell whether some rows cannot continue the earlier ones. Both are given by their keys."""
    date, earlier_date = next(iter(section))[0], next(iter(earlier))[0]
    if date.isdecimal() and len(date) < min(len(earlier_date) - 1, 7):  # years below months or days
        return True
    clashes = sum(earlier.get(key, cells) != cells for key, cells in section.items())
    return clashes > min(len(section), len(earlier)) / 2
