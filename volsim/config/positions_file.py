"""Reading positions from a table in any format that market data may have, or from YAML."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from volsim.config.document import YamlDocument
from volsim.config.portfolio import SIZE_KEYS, Portfolio, Position
from volsim.core import files, limits
from volsim.core.errors import listing
from volsim.core.records import first_problem
from volsim.data.dates import is_date, parse_dates
from volsim.data.encoding import decode
from volsim.data.formats import grids
from volsim.data.grid import TEXT, CellGrid, FileReport
from volsim.data.numbers import decimal_marks, is_missing, is_number, parse_numbers
from volsim.data.source import DataSource
from volsim.data.vocabulary import word

_HEADINGS = {
    heading: key
    for key, headings in {
        "type": "type instrument instrumenttype",
        "factor": "factor ticker symbol underlying curve riskfactor",
        "quantity": "quantity qty units shares notional nominal face faceamount facevalue",
        "value": "value marketvalue",
        "weight": "weight weights",
        "currency": "currency ccy",
        "strike": "strike strikeprice",
        "maturity": "maturity maturitydate expiry expirydate expiration",
        "coupon": "coupon couponrate fixedrate",
        "frequency": "frequency couponfrequency",
        "volatility": "volatility vol impliedvolatility impliedvol",
        "dividend": "dividend dividendyield",
        "id": "id tradeid positionid",
    }.items()
    for heading in headings.split()
}
# These change what a row is worth, so they may not pass for mere labels.
_UNREAD = {
    "multiplier",
    "contractsize",
    "lotsize",
    "side",
    "direction",
    "buysell",
    "longshort",
    "payreceive",
}
_MOST_TITLE_ROWS = 30
_NUMBERS = (*SIZE_KEYS, "strike", "coupon", "frequency", "volatility", "dividend")
_AS_FRACTIONS, _IN_PERCENT = ("weight", "volatility"), ("coupon", "dividend")


def with_file_read(portfolio: Portfolio, folder: Path) -> Portfolio:
    """Return a portfolio whose holdings include the rows of its file, in place of any read before."""
    stated = [row for row in portfolio.holdings if not row.source]
    rows = read_rows(folder / Path(portfolio.file).expanduser()) if portfolio.file else []
    return portfolio.model_copy(update={"holdings": [*stated, *rows]})


def replaced_from(portfolio: Portfolio | None, path: files.PathLike) -> Portfolio:
    """Put a file's positions in place of a portfolio's. Its currency and other settings stay.

    The file is a table, or YAML: a config, its `portfolio` section, or just the positions.
    """
    settings = (portfolio or Portfolio()).model_copy(
        update={"positions": {}, "holdings": [], "file": None}
    )
    suffix = Path(path).suffix.lower()
    if suffix and suffix not in (".yaml", ".yml", ".json"):
        return settings.model_copy(update={"holdings": read_rows(path)})
    file_report = FileReport(files.input_name(path), "")
    text = decode(files.read_bytes(path, limits.CONFIG_BYTES), None, file_report)
    document = YamlDocument.parse(file_report.name, text)
    keys = ("portfolio",) if isinstance(document.content.get("portfolio"), dict) else ()
    section = document.content["portfolio"] if keys else document.content
    is_section = any(isinstance(section.get(key), dict | list) for key in ("positions", "holdings"))
    is_section |= bool(keys) or "file" in section
    place = (*keys, "positions") if is_section else ()
    document.refuse_empty_positions(*place)
    with document.locating_errors(written_at=keys, checked_at=() if is_section else ("positions",)):
        given = Portfolio.model_validate(section if is_section else {"positions": section})
    given = with_file_read(given, Path(path).parent)
    # As rows, positions keep their lines for the messages of later checks.
    exposures = [
        row.model_copy(update={"source": document.place((*place, row.name))})
        for row in given.rows[: len(given.positions)]
    ]
    update = {key: getattr(given, key) for key in given.model_fields_set}
    return settings.model_copy(
        update=update | {"positions": {}, "holdings": [*exposures, *given.holdings]}
    )


def read_rows(path: files.PathLike) -> list[Position]:
    """Read a table of positions. Each row keeps its line, for the messages of later checks."""
    name = files.input_name(path)
    rows = []
    for grid, file_report in grids(
        name, files.read_bytes(path, limits.FILE_BYTES), DataSource(path=name)
    ):
        rows += _rows_of(grid, file_report)
    return rows


def _rows_of(grid: CellGrid, file_report: FileReport) -> list[Position]:
    headings, body, defaults = _header(grid, file_report)
    if not len(body):
        raise file_report.error("it holds no positions; add a row for each")
    cells, fields = body.text(slice(None)), [dict(defaults) for _ in range(len(body))]
    numeric = [column for column, heading in enumerate(headings) if heading in _NUMBERS]
    marks = decimal_marks(cells[:, numeric].ravel())
    decimal = marks.pop() if len(marks) == 1 else body.decimal
    for column, heading in enumerate(headings):
        entries: list[Any] = [
            None if is_missing(cell) else cell for cell in cells[:, column].tolist()
        ]
        if heading in _NUMBERS:
            _read_numbers(entries, body, column, heading, decimal, file_report)
        elif heading == "maturity":
            _read_dates(entries, body, file_report)
        for row, entry in zip(fields, entries, strict=True):
            if entry is not None and heading in _HEADINGS.values():
                row[heading] = entry
            elif entry is not None:
                row.setdefault("labels", {})[heading] = entry
    return [
        _position(row, int(line), file_report) for row, line in zip(fields, body.lines, strict=True)
    ]


def _header(grid: CellGrid, file_report: FileReport) -> tuple[list[str], CellGrid, dict[str, Any]]:
    """Return each column's key, the rows below the header, and the defaults of every row."""
    two_columns = grid.column_count >= 2 and not grid.filled_from(2).any()
    for index in range(min(len(grid), _MOST_TITLE_ROWS)):
        texts = grid.row_text(index)
        keys = [
            _HEADINGS.get(word(text), text or f"column {i + 1}") for i, text in enumerate(texts)
        ]
        if two_columns and keys[1] in ("quantity", "weight"):
            return ["factor", keys[1]], grid.rows(slice(index + 1, None)), {}
        if not two_columns and {*keys} & {*SIZE_KEYS} and {*keys} & {"factor", "type"}:
            line = int(grid.lines[index])
            if twice := [key for key in keys if keys.count(key) > 1]:
                raise file_report.error(
                    f"two columns give the {twice[0]}; remove or rename one", line
                )
            if unread := [text for text in texts if word(text) in _UNREAD]:
                advice = "put it into the size and the sign of the quantity, and remove the column"
                raise file_report.error(f"{unread[0]} would not be applied; {advice}", line)
            return keys, grid.rows(slice(index + 1, None)), {}
    if not two_columns:
        raise file_report.error(
            f"no header was found; a portfolio needs a column `factor` and one of {listing(SIZE_KEYS)}"
        )
    # Two columns under any other heading, or none, are factors and money.
    first = 0 if is_number(grid.row_text(0)[1]) else 1
    return ["factor", "value"], grid.rows(slice(first, None)), {"type": "exposure"}


def _read_numbers(
    entries: list[Any],
    body: CellGrid,
    column: int,
    key: str,
    decimal: str | None,
    file_report: FileReport,
) -> None:
    """Turn a column's texts into numbers, cell by cell, since rows may differ in their units."""
    for row, text in enumerate(entries):
        if text is None or (key == "volatility" and not is_number(text)):
            continue
        line = int(body.lines[row])
        value = float(body.typed.values[row, column]) if body.typed else math.nan
        if math.isnan(value):
            (value,) = parse_numbers(
                np.array([text], TEXT),
                None,
                lambda: decimal,
                lambda message, _, line=line: file_report.error(_own_advice(message), line, key),  # type: ignore[misc]
            ).values.tolist()
        if "%" in text and key not in (*_AS_FRACTIONS, *_IN_PERCENT):
            raise file_report.error(
                f"{text} is a percentage; only a weight or a rate can be", line, key
            )
        entries[row] = value / 100 if "%" in text and key in _AS_FRACTIONS else value


def _own_advice(message: str) -> str:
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

    dates = parse_dates(np.array([entries[row] for row in rows], TEXT), None, source, error).wall  # type: ignore[arg-type]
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
