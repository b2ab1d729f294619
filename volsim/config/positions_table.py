"""Reading positions from a table, in any format that market data may have."""

import functools
import io
import math
import re
from typing import Any

import numpy as np
from pydantic import ValidationError

from volsim.config.portfolio import SIZE_KEYS, Position
from volsim.config.positions_layout import (
    FIELDS,
    MOST_TITLE_ROWS,
    PositionsLayout,
    field_of,
    layout_of,
)
from volsim.core import files, limits
from volsim.core.errors import InputError, listing
from volsim.core.records import first_problem
from volsim.data.dates import is_date, parse_dates
from volsim.data.formats import FileFormat, UnpackedFile, read_grid, unpack, unpacking
from volsim.data.grid import TEXT, CellGrid, FileReport
from volsim.data.numbers import decimal_marks, is_missing, is_number, parse_numbers
from volsim.data.source import DataSource
from volsim.data.vocabulary import word
from volsim.data.workbooks import choice as workbooks

_SIZED_BY_NOTIONAL = ("bond", "swap", "fx_forward", "cash", "exposure")
_EMPTY = "it holds no positions; add a row for each"
_SPREADSHEET_DATE = re.compile(r"\d\d?[- ][^\W\d]+[- ]\d\d")  # 15-Nov-30 begins with its day
_NUMBERS = (*SIZE_KEYS, "strike", "coupon", "frequency", "volatility", "dividend")
_AS_FRACTIONS, _IN_PERCENT = ("weight", "volatility"), ("coupon", "dividend")


def read_rows(path: files.PathLike) -> list[Position]:
    """Read a table of positions. Each row keeps its line, for the messages of later checks."""
    name = files.input_name(path)
    file, source = io.BytesIO(files.read_bytes(path, limits.FILE_BYTES)), DataSource(path=name)
    rows = []
    for unpacked in unpack(name, file, source, in_memory=True):
        rows += _rows_of(_grid(unpacked), unpacked.file_report)
    return rows


def _grid(unpacked: UnpackedFile) -> CellGrid:
    name = unpacked.file_report.name
    if unpacked.format is FileFormat.WORKBOOK:
        return read_grid(unpacked, DataSource(path=name, sheet=_only_sheet(unpacked)))
    grid = read_grid(unpacked, DataSource(path=name))
    # With few numbers to go by, the space after each comma may have been taken for the delimiter.
    for cell in grid.text(slice(MOST_TITLE_ROWS)).ravel().tolist():
        if unpacked.format is FileFormat.TEXT and cell.endswith((",", ";")) and field_of(cell):
            return read_grid(unpacked, DataSource(path=name, separator=cell[-1]))
    return grid


def _only_sheet(workbook: UnpackedFile) -> str:
    """Return the one sheet in view. Of several, even the shortest might hold positions."""
    with unpacking(workbook.file_report, *workbooks.DAMAGE):
        names = workbooks.visible_sheets(workbook.file.read(), workbook.file_report)
    workbook.file.seek(0)
    if len(names) != 1:
        raise workbook.file_report.error(
            f"it shows the sheets {listing(names)}; put the positions on one, and hide or remove the others"
            if names
            else _EMPTY
        )
    return names[0]


def _rows_of(grid: CellGrid, file_report: FileReport) -> list[Position]:
    layout = layout_of(grid, file_report)
    if not len(body := layout.body):
        raise file_report.error(_EMPTY)
    cells = body.text(slice(None))
    fields: list[dict[str, Any]] = [{"type": layout.type} if layout.type else {} for _ in cells]
    numeric = [column for column, key in enumerate(layout.keys) if key in _NUMBERS]
    marks = decimal_marks(cells[:, numeric].ravel())
    decimal = None if len(marks) > 1 else next(iter(marks), body.decimal)
    for column, key in enumerate(layout.keys):
        # A region or a ticker may well be called NA.
        is_name = key not in FIELDS or key == "id" or (layout.type and key == "factor")
        entries: list[Any] = [
            cell if cell and (is_name or not is_missing(cell)) else None
            for cell in cells[:, column].tolist()
        ]
        if key in _NUMBERS:
            _read_numbers(entries, layout, column, decimal, file_report)
        elif key == "maturity":
            _read_dates(entries, body, file_report)
        for row, entry in zip(fields, entries, strict=True):
            if entry is not None and key in FIELDS:
                row[key] = entry
            elif entry is not None:
                row.setdefault("labels", {})[key] = entry
    rows = [
        _position(row, int(line), file_report) for row, line in zip(fields, body.lines, strict=True)
    ]
    if "notional" in map(word, layout.headings):
        _check_notionals(rows)
    return rows


def _check_notionals(rows: list[Position]) -> None:
    for row in rows:
        if row.quantity is not None and row.type not in _SIZED_BY_NOTIONAL:
            raise InputError(
                f"{row.source}: the notional of the type {row.type} may be units or money; head "
                "the column quantity or value"
            )


def _read_numbers(
    entries: list[Any],
    layout: PositionsLayout,
    column: int,
    decimal: str | None,
    file_report: FileReport,
) -> None:
    """Turn a column's texts into numbers, cell by cell, since rows may differ in their units."""
    key, body = layout.keys[column], layout.body

    def error(message: str, row: int) -> InputError:
        return file_report.error(_without_data_keys(message), int(body.lines[row]), key)

    for row, text in enumerate(entries):
        if text is None or (key == "volatility" and not is_number(text)):
            continue
        value = float(body.typed.values[row, column]) if body.typed else math.nan
        if math.isnan(value):
            cell_error = functools.partial(lambda row, message, _: error(message, row), row)
            value = parse_numbers(np.array([text], TEXT), None, lambda: decimal, cell_error).values[
                0
            ]
        in_percent = "%" in text or "%" in layout.headings[column]
        if in_percent and key not in (*_AS_FRACTIONS, *_IN_PERCENT):
            raise error(f"{text} is a percentage; only a weight or a rate can be", row)
        entries[row] = float(value) / (100 if in_percent and key in _AS_FRACTIONS else 1)


def _without_data_keys(message: str) -> str:
    """Replace advice about the keys of `data`, which do not apply to positions."""
    return (
        f"{message.partition(';')[0]}; write it as a plain number"
        if "data." in message
        else message
    )


def _read_dates(entries: list[Any], body: CellGrid, file_report: FileReport) -> None:
    """Turn the dates among a column's texts into ISO 8601. Day and month are told from all of them."""
    rows = [row for row, text in enumerate(entries) if text and is_date(text)]
    if not rows:
        return
    # A maturity with a two-digit year lies ahead, unlike the dates of a history.
    source = DataSource(path=file_report.name, earliest_year=1990)

    def error(message: str, index: int) -> Exception:
        cause = message.partition(";")[0]
        return file_report.error(
            f"{cause}; write it as 2030-12-31", int(body.lines[rows[index]]), "maturity"
        )

    for index, row in enumerate(rows):
        if len(re.findall(r"\d+|[^\W\d]+", entries[row])) < 3:
            raise error(f"{entries[row]} names no day", index)
    texts = [entries[row] for row in rows]
    order = "dmy" if all(map(_SPREADSHEET_DATE.fullmatch, texts)) else None
    dates = parse_dates(np.array(texts, TEXT), order, source, error).wall  # type: ignore[arg-type]
    for row, date in zip(rows, dates.astype("datetime64[D]"), strict=True):
        entries[row] = str(date)


def _position(fields: dict[str, Any], line: int, file_report: FileReport) -> Position:
    try:
        return Position.model_validate(
            {**fields, "source": f"{file_report.name}, {file_report.row_word} {line}"}
        )
    except ValidationError as error:
        location, message = first_problem(error)
        raise file_report.error(message, line, str(location[0]) if location else None) from None
