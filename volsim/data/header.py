"""Finding the column names among the rows above a table's body."""

from dataclasses import dataclass

from volsim.data import vocabulary
from volsim.data.dates import is_date
from volsim.data.grid import ALL_ROWS, CellGrid, FileReport
from volsim.data.numbers import is_number
from volsim.data.source import DataSource
from volsim.data.vocabulary import word

_MAX_HEADER_ROWS = 100  # how far above the body a header is looked for
# The labels of rows that describe the columns and do not name them.
_ATTRIBUTES = vocabulary.words(
    "currency curr ccy crncy währung devise moneda valuta unit units einheit multiplier unitmultiplier "
    "scale frequency source exchange start end startdate enddate updated lastupdate lastupdated"
)


@dataclass(frozen=True)
class ColumnHeader:
    """The names of a table's columns, and where in the file they stand."""

    names: list[str]
    tickers: list[str] | None = None
    """Each column's ticker, where a second row gives it and `names` are Open, Close and so on."""
    lines: tuple[int, ...] = ()
    """The lines that the header takes up."""
    width: int = 0
    """The number of cells in the row of names, or 0 if there is none."""


def read_header(
    above: CellGrid,
    body: CellGrid,
    numeric: list[int],
    date_column: int | None,
    source: DataSource,
    file_report: FileReport,
) -> ColumnHeader:
    """Return the header among the rows `above` the body, or numbered names if there is none.

    `numeric` lists the columns that hold numbers.
    """
    columns = body.column_count
    above = above.rows(slice(-_MAX_HEADER_ROWS, None))
    rows = {
        int(line): _cleaned(cells, int(width), body, date_column)
        for line, cells, width in zip(
            above.lines, above.text(ALL_ROWS).tolist(), above.widths, strict=True
        )
    }
    line = source.header_line or None
    if source.header_line is None:
        line = _names_line(rows, numeric, date_column)
    if line is None:
        file_report.inferred["header_line"] = "0"
        return ColumnHeader([vocabulary.unnamed(index) for index in range(columns)])
    if line:  # a table with a schema has its names before its first row
        file_report.inferred["header_line"] = str(line)
    if line not in rows:
        raise file_report.error("data.header_line does not point at a row above the table", line)

    def padded(row: list[str]) -> list[str]:
        return row + [""] * (columns - len(row))

    width = len(rows[line])
    rows = {row_line: padded(row) for row_line, row in rows.items()}
    names, lines = rows[line], [line]
    tickers: list[str] | None = None
    if ticker_line := _ticker_line(rows, line, numeric, date_column):
        tickers = rows[ticker_line]
        for index in range(1, columns):  # a merged cell holds its text only on the left
            tickers[index] = tickers[index] or tickers[index - 1]
        lines.append(ticker_line)
    if date_column is not None:  # pandas names its index in a row of its own
        for row_line, row in rows.items():
            if (
                row_line > line
                and word(row[date_column]) in vocabulary.DATE_NAMES
                and sum(map(bool, row)) == 1
            ):
                names[date_column] = row[date_column]
                lines.append(row_line)
    names = [name or vocabulary.unnamed(index) for index, name in enumerate(names)]
    return ColumnHeader(names, tickers, tuple(lines), width)


def _cleaned(cells: list[str], width: int, body: CellGrid, date_column: int | None) -> list[str]:
    """Return a row's cells with their spacing tidied, and lined up with the columns of the body."""
    row = [" ".join(cell.split()) for cell in cells[:width]]
    row[0] = row[0].removeprefix("#").strip()
    # R leaves out the header cell above its row names.
    first_is_key = date_column == 0 or body.column_text(0, slice(2)).tolist() == ["1", "2"]
    one_short = width == body.widths.min() - 1 and (body.column_text(width) != "").any()
    names_the_key = date_column == 0 and word(row[0]) in vocabulary.DATE_NAMES
    return ["", *row] if one_short and first_is_key and not names_the_key else row


def _names_line(
    rows: dict[int, list[str]], numeric: list[int], date_column: int | None
) -> int | None:
    """Return the line most like a header among those that name half of the numeric columns or more."""

    def over_numbers(row: list[str]) -> list[str]:
        return [row[index] for index in numeric if index < len(row) and row[index]]

    def rank(line: int) -> tuple[object, ...]:
        row, names = rows[line], over_numbers(rows[line])
        fields = {word(name) for name in names} & vocabulary.PRICE_FIELDS
        key = row[date_column] if date_column is not None and date_column < len(row) else "?"
        # Titles stand apart from the table. Units and notes come below the names, titles above.
        attached = all(below in rows for below in range(line, max(rows) + 1))
        plain_key = word(key) in vocabulary.DATE_NAMES
        # Such as "As of: 31 Dec 2024". Dates can be names too, as they are for futures contracts.
        is_remark = bool(key) and line < max(rows) and all(map(is_date, names))
        is_remark |= key.endswith(":") and not attached
        return (
            word(key) not in _ATTRIBUTES and not is_remark,
            len(fields) > 1,
            len(set(names)),
            plain_key,
            -sum(map(is_number, names)),
            attached,
            not key,
            -line if not key else line,
        )

    candidates = [line for line, row in rows.items() if len(over_numbers(row)) >= len(numeric) / 2]
    dated = [
        line
        for line, row in rows.items()
        if date_column is not None
        and word(row[min(date_column, len(row) - 1)]) in vocabulary.DATE_NAMES
    ]
    return max(candidates or dated, key=rank, default=None)


def _ticker_line(
    rows: dict[int, list[str]], names_line: int, numeric: list[int], date_column: int | None
) -> int | None:
    """Return the line of the header that holds tickers, if there is one.

    Such a row is labelled as one, or stands next to a row of price fields. Below the fields it
    might hold units instead, so there it counts only if the fields repeat.
    """
    if not numeric or word(rows[names_line][numeric[0]]) not in vocabulary.PRICE_FIELDS:
        return None
    fields = [rows[names_line][index] for index in numeric]
    neighbours = [names_line - 1]
    if len(set(fields)) < len(fields):
        neighbours.append(names_line + 1)
    for line, row in rows.items():
        key = word(row[date_column or 0])
        labelled = key in vocabulary.TICKER_NAMES
        if (
            line != names_line
            and row[numeric[0]]
            and (labelled or (line in neighbours and not key))
        ):
            return line
    return None
