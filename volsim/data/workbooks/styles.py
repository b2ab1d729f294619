"""What an Excel number format makes of a number: a plain number, a percentage, a date or a duration."""

import enum
import re
from collections.abc import Iterable, Mapping


class NumberKind(enum.IntEnum):
    """The meaning of the number that a cell stores."""

    PLAIN = 0
    PERCENT = 1
    DATE = 2
    """A count of days from the workbook's epoch, whose fraction is the time of day."""
    DURATION = 3


# The formats that a workbook uses without defining them (ECMA-376, part 1, section 18.8.30).
_BUILT_IN = {
    **dict.fromkeys((9, 10, 67, 68), NumberKind.PERCENT),
    **dict.fromkeys((*range(14, 23), 45, 47), NumberKind.DATE),
    **dict.fromkeys((*range(27, 37), *range(50, 59), *range(71, 82)), NumberKind.DATE),  # Asian
    46: NumberKind.DURATION,
}
_LONGEST_CODE = 255  # Excel's own limit
_LITERAL = re.compile(r'"[^"]*"|[\\_*].')
_ELAPSED = re.compile(r"\[(h+|m+|s+)\]")
_BRACKETED = re.compile(r"\[[^\]]*\]")  # a colour, a condition, a currency or a locale


def style_kinds(format_ids: Iterable[int], codes: Mapping[int, str]) -> dict[int, NumberKind]:
    """Return the kind of each cell style by its index, given the styles' number formats.

    `codes` holds the code, such as 0.00%, of each format that the workbook defines.
    """
    kinds = _BUILT_IN | {format_id: number_kind(code) for format_id, code in codes.items()}
    return {
        style: kinds.get(format_id, NumberKind.PLAIN) for style, format_id in enumerate(format_ids)
    }


def number_kind(code: str) -> NumberKind:
    """Return what a format code makes of a number. A quoted percent sign does not scale it."""
    code = _LITERAL.sub("", code[:_LONGEST_CODE].lower())
    if _ELAPSED.search(code):
        return NumberKind.DURATION
    code = _BRACKETED.sub("", code)
    if "%" in code:
        return NumberKind.PERCENT
    is_date = re.search("[dmyhs]", code.partition(";")[0].replace("standard", ""))
    return NumberKind.DATE if is_date else NumberKind.PLAIN
