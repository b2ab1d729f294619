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

_CLOCK = re.compile(
    r"""(?:(?<!9)(?=99?:99)|(?<=9{8})[T ]?(?=9999))
    (?P<hour>99?):?(?P<minute>99)(?::?(?P<second>99)(?:[.,](?P<fraction>9{1,6})9*)?)?
    (?:\s*(?P<half>[AaPp])\.?[Mm]\.?)?\s*(?P<utc>Z|UTC|GMT)?
    (?:\s*(?P<sign>[-+])(?P<zone_hour>99?):?(?P<zone_minute>99)?)?
    (?:\s*\(?(?:[A-Z]{2,4}|[A-Z]\w+/\w+)\)?)?""",
    re.VERBOSE,
)


@dataclass(frozen=True)
class Clock:
    fields: tuple[Field, ...]
    """Hour, minute, second and fraction."""
    fraction_unit: int
    half_day: int | None
    zone_sign: float
    """NaN without an offset. A zone's abbreviation is not one: the time then stands as written."""
    zone: tuple[Field, ...]


@dataclass(frozen=True)
class DatePattern:
    orders: dict[str, Day]
    """Year, month and day under each order that the shape allows."""
    clock: Clock | None
    quarterly: bool


@functools.lru_cache(maxsize=4096)
def spelling(shape: str) -> DatePattern | None:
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


def _clock(time: re.Match[str]) -> Clock:
    def field(name: str) -> Field:
        return range(*time.span(name)) if time[name] else 0

    return Clock(
        tuple(map(field, ("hour", "minute", "second", "fraction"))),
        fraction_unit=10 ** (6 - len(time["fraction"] or "")),
        half_day=12 * (time["half"] in "Pp") if time["half"] else None,
        zone_sign={"+": 1, "-": -1}.get(time["sign"], 0 if time["utc"] else math.nan),
        zone=(field("zone_hour"), field("zone_minute")),
    )


def _always(year: range, month: Field, day: Field) -> dict[str, Day]:
    return dict.fromkeys(DATE_ORDERS, (year, month, day))


def _with_month(numbers: list[range], month: int, number_first: bool) -> dict[str, Day]:
    match [len(number) for number in numbers]:
        case [4]:
            return _always(numbers[0], month, 1)
        case [2] if not number_first:
            return _always(numbers[0], month, 1)
        case [4, 1 | 2]:
            return _always(numbers[0], month, numbers[1])
        case [2, 2] if number_first:
            return _always(numbers[1], month, numbers[0]) | {"ymd": (numbers[0], month, numbers[1])}
        case [1 | 2, 2 | 4]:
            return _always(numbers[1], month, numbers[0])
    return {}


def _numeric(numbers: list[range]) -> dict[str, Day]:
    first = numbers[0] if numbers else range(0)
    match [len(number) for number in numbers]:
        case [4]:
            return _always(first, 1, 1)
        case [6]:
            return _always(first[:4], first[4:], 1)
        case [8]:
            return {"ymd": (first[:4], first[4:6], first[6:])} | _year_last(
                first[:2], first[2:4], first[4:]
            )
        case [4, 1 | 2]:
            return _always(first, numbers[1], 1)
        case [1 | 2, 4]:
            return _always(numbers[1], first, 1)
        case [4, 1 | 2, 1 | 2]:
            return _always(*numbers)
        case [2, 1 | 2, 2]:
            return {"ymd": (first, numbers[1], numbers[2])} | _year_last(*numbers)
        case [1 | 2, 1 | 2, 2 | 4]:
            return _year_last(*numbers)
    return {}


def _year_last(first: range, second: range, year: range) -> dict[str, Day]:
    return {"dmy": (year, second, first), "mdy": (year, first, second)}
