"""Numbers as people write them: 1,234.5 or 1.234,5, with currency and percent signs."""

import functools
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from volsim.core.errors import InputError
from volsim.data.grid import Cells, Shapes, shape_of, whole_numbers
from volsim.numerics.arrays import Flags, Vector

_MISSING = {
    *("", ".", "..", "...", "-", "--", "---", "\u2013", "\u2014", "?", "\\n"),
    *("na", "n/a", "n.a.", "n.a", "nan", "nd", "null", "none", "nil", "missing", "<na>", "nat"),
    *("#n/a", "#n/a n/a", "#na", "#nv", "#n/d"),
}
_GAPS = " \u00a0\u202f\u2009'\u2019"
_MINUS = "-\u2212\u2013"
_CURRENCY = (
    r"[A-Z]{0,2}\$|[\u00a3\u00a5\u20a0-\u20bf\uffe5]|z\u0142|kr\.?|K\u010d|Fr\."
    r"|USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CNY|HKD|INR|BRL"
)
_NUMBER = re.compile(
    rf"""(?:'|=")?(?P<open>\()?(?P<sign>[{_MINUS}+])?\s*(?P<before>{_CURRENCY})?\s*
    (?P<late_open>\()?(?P<late_sign>[{_MINUS}+])?
    (?P<digits>[.,]?9(?:[9.,{_GAPS}]*[9.,])?)(?P<exponent>[eE][-+]?9+)?
    (?P<trailing>-)?\s*(?P<after>%|{_CURRENCY})?(?P<close>\))?"?""",
    re.VERBOSE,
)
_DIGITS = {
    mark: re.compile(rf"(9*|9{{1,3}}(?P<gap>[{other}{_GAPS}])(99+(?P=gap))*999)(\{mark}9*)?")
    for mark, other in (".,", ",.")
}
_EXACT_DIGITS = 15  # such a whole number over a power of ten is a correctly rounded float
_LEADING_ZERO = re.compile(r"(?<![\d.,])0([.,])\d")

Complaint = Callable[[str, int], InputError]
"""Makes the error for a message about the cell with this index."""


@dataclass(frozen=True)
class _Form:
    marks: str
    """The decimal marks under which the shape is a number."""
    digits: range
    negative: bool
    unit: str
    marked: bool
    """It holds a point or a comma."""


@functools.lru_cache(maxsize=4096)
def _form(shape: str) -> _Form | None:
    match = _NUMBER.fullmatch(shape) if len(shape) < 100 else None
    if not match:
        return None
    opened = bool(match["open"] or match["late_open"])
    signs = [sign for sign in match.group("sign", "late_sign", "trailing") if sign]
    digits = match["digits"]
    marks = "".join(mark for mark, pattern in _DIGITS.items() if pattern.fullmatch(digits))
    if not marks or opened != bool(match["close"]) or len(signs) + opened > 1:
        return None
    span = range(match.start("digits"), max(match.end("digits"), match.end("exponent")))
    negative = opened or any(sign in _MINUS for sign in signs)
    unit = match["before"] or match["after"] or ""
    return _Form(marks, span, negative, unit, marked="." in digits or "," in digits)


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING


def is_number(cell: str) -> bool:
    return _form(shape_of(cell)) is not None


def shown_marks(cells: Cells) -> set[str]:
    """The decimal marks that some cell can only be read with."""
    forms = map(_form, Shapes.of(cells).distinct)
    marks = {form.marks for form in forms if form and len(form.marks) == 1}
    return marks or set(_LEADING_ZERO.findall("\0".join(cells.tolist())))


@dataclass(frozen=True)
class Numbers:
    values: Vector
    """NaN where missing."""
    percent_signs: bool
    decimal: str | None


def parse_numbers(
    cells: Cells,
    decimal: str | None,
    elsewhere: Callable[[], str | None],
    complain: Complaint,
) -> Numbers:
    """Read a column under one decimal mark: the given one, its own, or the one seen `elsewhere`."""
    shapes = Shapes.of(cells)
    forms = [_form(shape) for shape in shapes.distinct]

    def refuse(wrong: Flags, message: str) -> None:
        if wrong.any():
            raise complain(message.format(cells[wrong.argmax()][:40]), int(wrong.argmax()))

    pairs = zip(forms, shapes.distinct, strict=True)
    text = shapes.where(not form and not is_missing(shape) for form, shape in pairs)
    refuse(text, "{!r} is not a number; correct it, or list it in data.missing")

    marked = shapes.where(form and form.marked for form in forms)
    if decimal is None and marked.any():
        decimal = _commonest_mark(cells, shapes, forms) or elsewhere()
        if decimal is None:
            refuse(
                marked,
                "{} may have a decimal mark or a thousands mark; set data.decimal to '.' or ','",
            )
    mark = decimal or "."
    unlike = shapes.where(form and mark not in form.marks for form in forms)
    refuse(unlike, f"{{}} does not fit the decimal mark '{mark}'; correct it, or set data.decimal")

    values = _convert(shapes, mark)
    refuse(np.isinf(values), "{} is too large a number; correct it")
    units = [form.unit for form in forms if form and form.unit]
    # A currency sign may head a column once, but a percent sign changes what a number means.
    alike = {*units[:1], "" if units[:1] != ["%"] else "%"}
    odd = shapes.where(form and form.unit not in alike for form in forms) & (values != 0)
    refuse(
        odd, f"{{}} is not in {units[0] if units else ''} like the rest of the column; correct it"
    )
    return Numbers(values, "%" in units, decimal)


def _commonest_mark(cells: Cells, shapes: Shapes, forms: list[_Form | None]) -> str | None:
    votes = {
        mark: shapes.where(form and form.marks == mark for form in forms).sum() for mark in ".,"
    }
    if any(votes.values()):
        return max(votes, key=lambda mark: votes[mark])
    leading = _LEADING_ZERO.search("\0".join(cells.tolist()))
    return leading[1] if leading else None


def _convert(shapes: Shapes, mark: str) -> Vector:
    values = np.full(len(shapes.index), np.nan)
    for shape, rows, characters in shapes.groups():
        if not (form := _form(shape)):
            continue
        kept = [i for i in form.digits if shape[i] in f"9{mark}eE+-"]
        plain = "".join(shape[i] for i in kept)
        if plain.count("9") <= _EXACT_DIGITS and "e" not in plain.lower():
            digits = characters[:, [i for i in kept if shape[i] == "9"]]
            sizes = whole_numbers(digits) / 10 ** len(plain.partition(mark)[2])
        else:
            text = np.where(characters[:, kept] == ord(mark), ord("."), characters[:, kept])
            with np.errstate(over="ignore"):
                sizes = text.astype(np.uint8, order="C").view(f"S{len(kept)}")[:, 0].astype(float)
        values[rows] = -sizes if form.negative else sizes
    return values
