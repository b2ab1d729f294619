"""Finding the header of a table of positions, and telling what each column holds."""

import re
from dataclasses import dataclass

from volsim.config.portfolio import SIZE_KEYS
from volsim.core.errors import listing
from volsim.data.grid import CellGrid, FileReport
from volsim.data.numbers import is_missing, is_number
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
FIELDS = frozenset(_HEADINGS.values())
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
_UNITS = re.compile("quantit|qty|units|shares|anzahl|stuck")  # beside a factor, these are no money
MOST_TITLE_ROWS = 30


@dataclass(frozen=True)
class PositionsLayout:
    """What the columns of a table mean."""

    keys: list[str]
    """Each column's field of a position, or else its heading."""
    headings: list[str]
    """The headings as they are written."""
    body: CellGrid
    type: str | None = None
    """The type of every row, if the layout implies one."""


def layout_of(grid: CellGrid, file_report: FileReport) -> PositionsLayout:
    """Find the header, below any titles."""
    two_columns = grid.column_count >= 2 and not grid.filled_from(2).any()
    for index in range(min(len(grid), MOST_TITLE_ROWS)):
        texts, body = grid.row_text(index), grid.rows(slice(index + 1, None))
        keys = [field_of(text) or text or f"column {i + 1}" for i, text in enumerate(texts)]
        if two_columns:
            if is_number(texts[1]):
                break
            if word(texts[1]) in ("contracts", "lots"):
                advice = "multiply them by the contract's size, and head the column quantity"
                raise file_report.error(
                    f"{texts[1]} are not units; {advice}", int(grid.lines[index])
                )
            if _UNITS.search(word(texts[1])):
                return PositionsLayout(["factor", "quantity"], texts, body)
            if keys[0] == "quantity" and keys[1] == "factor":
                return PositionsLayout(keys[:2], texts, body)
            if keys[0] == "factor" or keys[1] in SIZE_KEYS:
                return _money_layout(texts, body)
        elif {*keys} & {*SIZE_KEYS} and {*keys} & {"factor", "type"}:
            _check_headings(texts, keys, int(grid.lines[index]), file_report)
            named = max(column for column, text in enumerate(texts) if text) + 1
            if (stray := body.filled_from(named)).any():
                raise file_report.error(
                    "it has more cells than the header; put quotes around a number such as 1,500, or "
                    "head the column",
                    int(body.lines[stray.argmax()]),
                )
            return PositionsLayout(keys, texts, body)
    if not two_columns:
        raise file_report.error(
            f"no header was found; a portfolio needs a column `factor` and one of {listing(SIZE_KEYS)}"
        )
    first = grid.row_text(0)
    if is_number(first[1]) or (is_missing(first[1]) and grid.widths[0] > 1):
        return _money_layout(["", ""], grid)
    return _money_layout(first, grid.rows(slice(1, None)))


def _money_layout(headings: list[str], body: CellGrid) -> PositionsLayout:
    """Lay out two columns that do not count units: factors, and their money or their weights."""
    in_percent = any("%" in cell for cell in body.column_text(1).tolist())
    size = "weight" if in_percent or field_of(headings[1]) == "weight" else "value"
    return PositionsLayout(["factor", size], headings, body, "exposure")


def field_of(heading: str) -> str | None:
    """Return the field that a heading names, if any."""
    return _HEADINGS.get(word(heading))


def _check_headings(texts: list[str], keys: list[str], line: int, file_report: FileReport) -> None:
    if twice := [key for key in keys if keys.count(key) > 1]:
        raise file_report.error(f"two columns give the {twice[0]}; remove or rename one", line)
    if unread := [text for text in texts if word(text) in _UNREAD]:
        advice = "put it into the size and the sign of the quantity, and remove the column"
        raise file_report.error(f"{unread[0]} would not be applied; {advice}", line)
    for text, key in zip(texts, keys, strict=True):
        if key in SIZE_KEYS and "000" in text:
            raise file_report.error(f"{text} would not be scaled; write the amounts in full", line)
        # Such a column would pass for a label, and its field would take the default.
        field = field_of(re.split(r"[(\[]| in ", text)[0])
        if field and field not in keys:
            advice = f"head it {field}, or rename it if it is a label"
            raise file_report.error(f"{text} would not be read; {advice}", line)
