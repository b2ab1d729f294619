"""Where the year, month, day and time stand in a date of a given shape, such as 99-Jan-9999."""

import functools
import math
import re
from dataclasses import dataclass
from typing import TypeAlias

from volsim.data.source import DATE_ORDERS
from volsim.data.vocabulary import DATE_FILLERS, MONTHS, word

Field: TypeAlias = range | int
"""The positions of a number's digits, or the number itself."""
Day: TypeAlias = tuple[range, Field, Field]
"""The fields of the year, the month and the day."""

_CLOCK = re.compile(
    r"""(?:(?<!9)(?=99?:99)|(?<=9{8})[T ]?(?=9999))
    (?P<hour>99?):?(?P<minute>99)(?::?(?P<second>99)(?:[.,](?P<fraction>9{1,6})9*)?)?
    (?:\s*(?P<half>[AaPp])\.?[Mm]\.?)?\s*(?P<utc>Z|UTC|GMT)?
    (?:\s*(?P<sign>[-+])(?P<zone_hour>99?):?(?P<zone_minute>99)?)?
    (?:\s*\(?(?:[A-Z]{2,4}|[A-Z]\w+/\w+)\)?)?""",
    re.VERBOSE,
)


@dataclass(frozen=True)
class TimePattern:
    """Where the time of day and the offset from UTC stand in a shape."""

    fields: tuple[Field, ...]
    """The hour, the minute, the second and its fraction."""
    fraction_unit: int
    """The microseconds in one unit of the fraction's last digit."""
    half_day: int | None
    """The hours to add on a 12-hour clock, 0 for AM and 12 for PM, or None on a 24-hour clock."""
    zone_sign: float
    """The sign of the offset, 0 for UTC, or NaN if there is no offset.

    A zone's abbreviation does not count as an offset, so the time then stands as written.
    """
    zone: tuple[Field, ...]
    """The hours and the minutes of the offset."""


@dataclass(frozen=True)
class DatePattern:
    """Where the parts of a date stand in a shape."""

    orders: dict[str, Day]
    """The year, month and day under each order that the shape allows."""
    clock: TimePattern | None
    quarterly: bool
    """Whether the month's field holds a quarter."""


@functools.lru_cache(maxsize=4096)
def date_pattern(shape: str) -> DatePattern | None:
    """Return the pattern of a shape, or None if it is not the shape of a date."""
    if len(shape) > 70 or "9" not in shape:
        return None
    clock = None
    if time := _CLOCK.search(shape):
        clock, shape = _clock(time), shape[: time.start()].ljust(time.end()) + shape[time.end() :]
    if re.search(r"[^\w\s.,/'-]|^[-.,]|^9+[.,]9+\s*$", shape):
        return None
    numbers = [range(*match.span()) for match in re.finditer("9+", shape)]
    words = [word(text) for text in re.findall(r"[^\W\d_]+", shape)]
    if not all(text in MONTHS or text in DATE_FILLERS or text == "q" for text in words):
        return None
    months = [MONTHS[text] for text in words if text in MONTHS]
    if months and len(numbers) < 3:
        orders = _with_month(numbers, months[-1], number_first=shape.lstrip().startswith("9"))
    else:
        orders = _numeric(numbers) if len(numbers) > 1 or not words or clock else {}
    return DatePattern(orders, clock, "q" in words) if orders else None


def _clock(time: re.Match[str]) -> TimePattern:
    def field(name: str) -> Field:
        return range(*time.span(name)) if time[name] else 0

    return TimePattern(
        tuple(map(field, ("hour", "minute", "second", "fraction"))),
        fraction_unit=10 ** (6 - len(time["fraction"] or "")),
        half_day={"a": 0, "p": 12}[time["half"].lower()] if time["half"] else None,
        zone_sign={"+": 1, "-": -1}.get(time["sign"], 0 if time["utc"] else math.nan),
        zone=(field("zone_hour"), field("zone_minute")),
    )


def _unambiguous(year: range, month: Field, day: Field) -> dict[str, Day]:
    """Return the orders of an unambiguous date, which are all the same."""
    return dict.fromkeys(DATE_ORDERS, (year, month, day))


def _with_month(numbers: list[range], month: int, number_first: bool) -> dict[str, Day]:
    """Return the possible orders of a date that names its month, given where its numbers stand."""
    match [len(number) for number in numbers]:
        case [4]:
            return _unambiguous(numbers[0], month, 1)
        case [2] if not number_first:
            return _unambiguous(numbers[0], month, 1)
        case [4, 1 | 2]:
            return _unambiguous(numbers[0], month, numbers[1])
        case [2, 2] if number_first:
            return _unambiguous(numbers[1], month, numbers[0]) | {
                "ymd": (numbers[0], month, numbers[1])
            }
        case [1 | 2, 2 | 4]:
            return _unambiguous(numbers[1], month, numbers[0])
    return {}


def _numeric(numbers: list[range]) -> dict[str, Day]:
    """Return the possible orders of a date that consists of numbers, given where they stand."""
    first = numbers[0] if numbers else range(0)
    match [len(number) for number in numbers]:
        case [4]:
            return _unambiguous(first, 1, 1)
        case [6]:
            return _unambiguous(first[:4], first[4:], 1)
        case [8]:
            return {"ymd": (first[:4], first[4:6], first[6:])} | _year_last(
                first[:2], first[2:4], first[4:]
            )
        case [4, 1 | 2]:
            return _unambiguous(first, numbers[1], 1)
        case [1 | 2, 4]:
            return _unambiguous(numbers[1], first, 1)
        case [4, 1 | 2, 1 | 2]:
            return _unambiguous(*numbers)
        case [2, 1 | 2, 2]:
            return {"ymd": (first, numbers[1], numbers[2])} | _year_last(*numbers)
        case [1 | 2, 1 | 2, 2 | 4]:
            return _year_last(*numbers)
    return {}


def _year_last(first: range, second: range, year: range) -> dict[str, Day]:
    return {"dmy": (year, second, first), "mdy": (year, first, second)}
