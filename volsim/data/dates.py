"""Dates as people write them. One reading must fit the whole column."""

import datetime
import functools
import re
import zoneinfo
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from volsim.data.date_patterns import Clock, DatePattern, Field, spelling
from volsim.data.grid import Cells, Shapes, shape_of, whole_numbers
from volsim.data.history import Dates
from volsim.data.numbers import Complaint
from volsim.data.source import DATE_COUNTS, DATE_ORDERS, DataSource
from volsim.numerics.arrays import Flags, Integers

_MICROSECONDS = {
    "excel": 86_400e6,
    "epoch_s": 1e6,
    "epoch_ms": 1e3,
    "epoch_us": 1,
    "epoch_ns": 1e-3,
}
_EXCEL_EPOCH = 25_569  # 1970-01-01
_MINUTE = np.timedelta64(60_000_000, "us")
_NOT_A_DATE = np.datetime64("NaT", "us")

Offsets: TypeAlias = np.ndarray
"""Minutes east of UTC, NaN where a stamp gives none."""


@dataclass(frozen=True)
class Stamps:
    wall: Dates
    """The time as written."""
    offsets: Offsets
    format: str

    def on_one_clock(self, zone: str | None, daily: bool) -> Dates:
        """In `zone` if there is one. Else a daily stamp keeps its own date, and others are UTC."""
        known = ~np.isnan(self.offsets)
        if not known.any() or (daily and zone is None):
            return self.wall
        utc: Dates = self.wall - np.nan_to_num(self.offsets).astype(int) * _MINUTE
        if zone is None:
            return utc
        # A zone's offset changes only on a quarter of an hour.
        quarters, index = np.unique(utc.astype(int) // 900_000_000, return_inverse=True)
        moments = (
            datetime.datetime.fromtimestamp(900 * int(q), zoneinfo.ZoneInfo(zone)) for q in quarters
        )
        shifts = np.array([moment.utcoffset() for moment in moments], "timedelta64[us]")
        return np.where(known, utc + shifts[index], self.wall)


def is_date(cell: str) -> bool:
    """Whether a cell is a date by its look alone, which a bare number never is."""
    shape = shape_of(cell)
    return not shape.isdecimal() and spelling(shape) is not None


def counted_format(cells: list[str], named: bool) -> str | None:
    """How a sample of bare numbers codes dates, if it does. `named`: its header says that it does."""
    if not all(re.fullmatch(r"-?\d+(\.\d+)?", cell) for cell in cells) or not cells:
        return None
    year, month, day = r"(1[6-9]|2[01])\d\d", r"(0[1-9]|1[0-2])", r"(0[1-9]|[12]\d|3[01])"
    compact = [year + month + day + r"(\d{4}|\d{6})?", year + month]
    compact += [year, r"\d{4}" + year] * named
    if any(all(re.fullmatch(pattern, cell) for cell in cells) for pattern in compact):
        return "digits"
    numbers = np.array(cells, float)
    steps = np.diff(numbers)
    if not named and not ((steps > 0).all() or (steps < 0).all()):
        return None
    if numbers.min() > 5_000 and numbers.max() < 80_000:  # 1913 to 2119
        return "excel" if named or len(set(numbers % 1)) == 1 else None
    # Each unit's stamps from 1973 to 2096 lie in a range of their own.
    sizes = zip(DATE_COUNTS[1:], (1e8, 1e11, 1e14, 1e17), strict=True)
    return next((name for name, low in sizes if low < abs(numbers).max() < 40 * low), None)


def look_like_dates(cells: Cells, form: str | None) -> Flags:
    """Which rows belong to the table's body, to judge by its date column."""
    if form and "%" in form:
        return np.array([_strptime(cell, form) is not None for cell in cells.tolist()])
    shapes = Shapes.of(cells)
    if form in DATE_COUNTS:
        return shapes.where(re.fullmatch(r"-?9+(\.9+)?", shape) for shape in shapes.distinct)
    return shapes.where(map(spelling, shapes.distinct))


def parse_dates(cells: Cells, form: str | None, source: DataSource, complain: Complaint) -> Stamps:
    """Cells for which `look_like_dates` holds."""
    if form and "%" in form:
        moments = [_strptime(cell, form) or datetime.datetime.min for cell in cells.tolist()]
        wall = np.array([moment.replace(tzinfo=None) for moment in moments], "datetime64[us]")
        offsets = [moment.utcoffset() for moment in moments]
        return Stamps(
            wall, np.array([np.nan if o is None else o.total_seconds() / 60 for o in offsets]), form
        )
    if form in DATE_COUNTS:
        counts = cells.astype(float) - _EXCEL_EPOCH * (form == "excel")
        moments_us = counts * _MICROSECONDS[form]
        if (wild := abs(moments_us) > 1e16).any():
            raise complain(
                f"{cells[wild.argmax()]} is not a date in the format {form}", int(wild.argmax())
            )
        rounded = np.round(moments_us, -3 if form == "excel" else 0).astype(np.int64)
        return Stamps(
            rounded.astype("datetime64[us]"),
            np.full(len(cells), np.nan if form == "excel" else 0),
            form,
        )
    earliest = source.earliest_year or datetime.date.today().year - 98
    readings, times, offsets_east = _read_spelled(cells, earliest)
    order = form if form in DATE_ORDERS else _choose_order(readings, cells, complain)
    wall = readings[order] + times
    if (wrong := np.isnat(wall)).any():
        message = f"{cells[wrong.argmax()]} is not a date in the order {order}"
        raise complain(f"{message}; correct it, or set data.date_format", int(wrong.argmax()))
    return Stamps(wall, offsets_east, order)


@functools.lru_cache(maxsize=2**16)
def _strptime(cell: str, pattern: str) -> datetime.datetime | None:
    try:
        return datetime.datetime.strptime(cell, pattern)
    except (ValueError, re.error):
        return None


def _read_spelled(cells: Cells, earliest_year: int) -> tuple[dict[str, Dates], np.ndarray, Offsets]:
    """The days under each order, NaT where it does not fit; the times of day; the offsets."""
    shapes = Shapes.of(cells)
    readings: dict[str, Dates] = {order: np.full(len(cells), _NOT_A_DATE) for order in DATE_ORDERS}
    times, offsets = np.zeros(len(cells), "timedelta64[us]"), np.full(len(cells), np.nan)
    for shape, rows, characters in shapes.groups():
        spelled = spelling(shape)
        assert spelled is not None
        digits = _Digits(characters)
        days = {
            fields: digits.days(spelled, *fields, earliest_year)
            for fields in set(spelled.orders.values())
        }
        for order, fields in spelled.orders.items():
            readings[order][rows] = days[fields]
        if spelled.clock:
            times[rows], offsets[rows] = digits.time_and_offset(spelled.clock)
    return readings, times, offsets


@dataclass(frozen=True)
class _Digits:
    """Cells of one shape, a column for each character."""

    characters: np.ndarray

    def number(self, field: Field) -> Integers:
        if isinstance(field, int):
            return np.full(len(self.characters), field)
        return whole_numbers(self.characters[:, field.start : field.stop])

    def days(
        self, spelled: DatePattern, year: range, month: Field, day: Field, earliest: int
    ) -> Dates:
        years, months, days = self.number(year), self.number(month), self.number(day)
        if len(year) == 2:
            years = earliest + (years - earliest) % 100
        if spelled.quarterly:
            months = 3 * months - 2
        first = ((years - 1970) * 12 + months - 1).astype("datetime64[M]")
        dates = first.astype("datetime64[D]") + (days - 1)
        real = (months >= 1) & (months <= 12) & (dates.astype("datetime64[M]") == first)
        return np.where(real & (years >= 1600) & (years < 2300), dates, _NOT_A_DATE)

    def time_and_offset(self, clock: Clock) -> tuple[np.ndarray, Offsets]:
        hour, minute, second, fraction = map(self.number, clock.fields)
        real = (hour <= 24) & (minute < 60) & (second <= 60)
        if clock.half_day is not None:
            hour = hour % 12 + clock.half_day
        times = ((hour * 60 + minute) * 60 + second) * 10**6 + fraction * clock.fraction_unit
        zone_hours, zone_minutes = map(self.number, clock.zone)
        offsets = clock.zone_sign * (60.0 * zone_hours + zone_minutes)
        return np.where(real, times.astype("timedelta64[us]"), np.timedelta64("NaT", "us")), offsets


def _choose_order(readings: dict[str, Dates], cells: Cells, complain: Complaint) -> str:
    misfits = {order: int(np.isnat(dates).sum()) for order, dates in readings.items()}
    orders = [order for order in DATE_ORDERS if misfits[order] == min(misfits.values())]
    if misfits[orders[0]] or all((readings[o] == readings[orders[0]]).all() for o in orders):
        return orders[0]
    if orders[0] == "ymd":  # with two-digit years, the wrong end for the year scatters the dates
        first, last = _scatter(readings["ymd"]), min(_scatter(readings[o]) for o in orders[1:])
        for own, other in zip(first, last, strict=True):
            if 3 * own < other:
                return "ymd"
            if 3 * other < own:
                return _choose_order(
                    {**readings, "ymd": np.full(len(cells), _NOT_A_DATE)}, cells, complain
                )
    row = int((readings[orders[0]] != readings[orders[-1]]).argmax())
    meanings = dict.fromkeys(str(readings[order][row])[:10] for order in orders)
    advice = f"set data.date_format to {' or '.join(orders)}"
    raise complain(f"{cells[row]} may mean {' or '.join(meanings)}; {advice}", row)


def _scatter(dates: Dates) -> tuple[int, int]:
    """How often the dates go against their usual direction, and how far they stretch."""
    steps = np.diff(dates.astype(np.int64))
    return int(min((steps > 0).sum(), (steps < 0).sum())), int(np.ptp(dates.astype(np.int64)))
