"""Numbers as people write them: 1,234.5 or 1.234,5, with currency and percent signs."""

import contextlib
import functools
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from volsim.core.errors import InputError
from volsim.data.grid import Cells, CellShapes, shape_of, whole_numbers
from volsim.numerics.arrays import Flags, Vector

_MISSING = {
    *("", ".", "..", "...", "-", "--", "---", "\u2013", "\u2014", "?", "\\n"),
    *("na", "n/a", "n.a.", "n.a", "nan", "nd", "null", "none", "nil", "missing", "<na>", "nat"),
    *("#n/a", "#n/a n/a", "#na", "#nv", "#n/d"),
}
# Spaces and apostrophes that separate thousands.
_GROUP_SEPARATORS = " \u00a0\u202f\u2009'\u2019"
_MINUS = "-\u2212\u2013"
_CURRENCY = (
    r"[A-Z]{0,2}\$|[\u00a3\u00a5\u20a0-\u20bf\uffe5]|z\u0142|kr\.?|K\u010d|Fr\."
    r"|USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CNY|HKD|INR|BRL"
)
_NUMBER = re.compile(
    rf"""(?:'|=")?(?P<open>\()?(?P<sign>[{_MINUS}+])?\s*(?P<before>{_CURRENCY})?\s*
    (?P<late_open>\()?(?P<late_sign>[{_MINUS}+])?
    (?P<digits>[.,]?9(?:[9.,{_GROUP_SEPARATORS}]*[9.,])?)(?P<exponent>[eE][-+]?9+)?
    (?P<trailing>-)?\s*(?P<after>%|{_CURRENCY})?(?P<close>\))?"?""",
    re.VERBOSE,
)
_DIGITS = {
    mark: re.compile(
        rf"(9*|9{{1,3}}(?P<gap>[{other}{_GROUP_SEPARATORS}])(99+(?P=gap))*999)(\{mark}9*)?"
    )
    for mark, other in (".,", ",.")
}
_EXACT_DIGITS = 15  # such a whole number over a power of ten is a correctly rounded float
_LEADING_ZERO = re.compile(r"(?<![\d.,])0([.,])\d")

CellError = Callable[[str, int], InputError]
"""A function that returns the error for a message about the cell with a given index."""


@dataclass(frozen=True)
class _NumberPattern:
    """How to read the cells of one shape as numbers."""

    marks: str
    """The decimal marks under which the shape is a number."""
    digits: range
    """The positions of the digits, with their marks and any exponent."""
    negative: bool
    unit: str
    """The currency or percent sign, if any."""
    marked: bool
    """Whether the digits include a point or a comma."""


@functools.lru_cache(maxsize=4096)
def _number_pattern(shape: str) -> _NumberPattern | None:
    """Return how to read a shape as a number, or None if it is not one."""
    match = _NUMBER.fullmatch(shape) if len(shape) < 100 else None
    if not match:
        return None
    opened = bool(match["open"] or match["late_open"])
    signs = [sign for sign in match.group("sign", "late_sign", "trailing") if sign]
    digits = match["digits"]
    marks = "".join(mark for mark, regex in _DIGITS.items() if regex.fullmatch(digits))
    if not marks or opened != bool(match["close"]) or len(signs) + opened > 1:
        return None
    span = range(match.start("digits"), max(match.end("digits"), match.end("exponent")))
    negative = opened or any(sign in _MINUS for sign in signs)
    unit = match["before"] or match["after"] or ""
    return _NumberPattern(marks, span, negative, unit, marked="." in digits or "," in digits)


def is_missing(cell: str) -> bool:
    """Tell whether a cell is blank or a common mark of a missing value, such as NA."""
    return cell.casefold() in _MISSING


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number under either decimal mark."""
    return _number_pattern(shape_of(cell)) is not None


def decimal_marks(cells: Cells) -> set[str]:
    """Return each decimal mark that some cell needs, because the other mark does not fit it."""
    patterns = map(_number_pattern, CellShapes.of(cells).distinct)
    marks = {pattern.marks for pattern in patterns if pattern and len(pattern.marks) == 1}
    return marks or set(_LEADING_ZERO.findall("\0".join(cells.tolist())))


@dataclass(frozen=True)
class ParsedNumbers:
    """The numbers of a column, and how they were written."""

    values: Vector
    """The numbers, with NaN where one is missing. A percent sign does not scale them."""
    percent_signs: bool
    decimal: str | None
    """The decimal mark, or None if none was given and no cell needed one."""


def parse_numbers(
    cells: Cells,
    decimal: str | None,
    fallback_decimal: Callable[[], str | None],
    cell_error: CellError,
) -> ParsedNumbers:
    """Parse a column of numbers under one decimal mark.

    The mark is `decimal` if that is given, or else the one that the column shows, or else the
    result of `fallback_decimal`. A cell that cannot be read raises the error that `cell_error` makes.
    """
    shapes = CellShapes.of(cells)
    patterns = [_number_pattern(shape) for shape in shapes.distinct]

    def refuse(wrong: Flags, message: str) -> None:
        if wrong.any():
            raise cell_error(message.format(cells[wrong.argmax()][:40]), int(wrong.argmax()))

    pairs = zip(patterns, shapes.distinct, strict=True)
    text = shapes.where(not pattern and not is_missing(shape) for pattern, shape in pairs)
    if text.any() and cells[text.argmax()].startswith("="):
        advice = "open the file in a spreadsheet program and save it"
        refuse(text, f"{{!r}} is a formula with no stored value; {advice}")
    refuse(text, "{!r} is not a number; correct it, or list it in data.missing")

    marked = shapes.where(pattern and pattern.marked for pattern in patterns)
    if decimal is None and marked.any():
        decimal = _commonest_mark(cells, shapes, patterns) or fallback_decimal()
        if decimal is None:
            refuse(
                marked,
                "{} may have a decimal mark or a thousands mark; set data.decimal to '.' or ','",
            )
    mark = decimal or "."
    misfits = shapes.where(pattern and mark not in pattern.marks for pattern in patterns)
    refuse(misfits, f"{{}} does not fit the decimal mark '{mark}'; correct it, or set data.decimal")

    values = _convert(shapes, mark)
    refuse(np.isinf(values), "{} is too large a number; correct it")
    units = [pattern.unit for pattern in patterns if pattern and pattern.unit]
    # A currency sign may head a column once, but a percent sign changes what a number means.
    unit = units[0] if units else ""
    allowed = {unit} if unit == "%" else {unit, ""}
    other_unit = shapes.where(pattern and pattern.unit not in allowed for pattern in patterns)
    other_unit &= values != 0
    refuse(other_unit, f"{{}} is not in {unit} like the rest of the column; correct it")
    return ParsedNumbers(values, "%" in units, decimal)


def without_marked(numbers: ParsedNumbers, marks: Iterable[str]) -> ParsedNumbers:
    """Return the numbers with NaN for those that equal a mark of a missing value, as -999.0 does -999."""
    values = numbers.values
    for mark in marks:
        with contextlib.suppress(ValueError):
            number = float(mark.replace(",", ".") if numbers.decimal == "," else mark)
            values = np.where(values == number, np.nan, values)
    return replace(numbers, values=values)


def _commonest_mark(
    cells: Cells, shapes: CellShapes, patterns: list[_NumberPattern | None]
) -> str | None:
    """Return the decimal mark that most unambiguous cells have, or None if all are ambiguous."""
    votes = {
        mark: shapes.where(pattern and pattern.marks == mark for pattern in patterns).sum()
        for mark in ".,"
    }
    if any(votes.values()):
        return max(votes, key=lambda mark: votes[mark])
    leading = _LEADING_ZERO.search("\0".join(cells.tolist()))
    return leading[1] if leading else None


def _convert(shapes: CellShapes, mark: str) -> Vector:
    """Convert the cells to floats in bulk, a shape at a time. Cells that are not numbers give NaN."""
    values = np.full(len(shapes.index), np.nan)
    for shape, rows, characters in shapes.groups():
        if not (pattern := _number_pattern(shape)):
            continue
        positions = [i for i in pattern.digits if shape[i] in f"9{mark}eE+-"]
        plain = "".join(shape[i] for i in positions)
        if plain.count("9") <= _EXACT_DIGITS and "e" not in plain.lower():
            digits = characters[:, [i for i in positions if shape[i] == "9"]]
            magnitudes = whole_numbers(digits) / 10 ** len(plain.partition(mark)[2])
        else:
            text = np.where(
                characters[:, positions] == ord(mark), ord("."), characters[:, positions]
            )
            with np.errstate(over="ignore"):
                magnitudes = (
                    text.astype(np.uint8, order="C").view(f"S{len(positions)}")[:, 0].astype(float)
                )
        values[rows] = -magnitudes if pattern.negative else magnitudes
    return values
