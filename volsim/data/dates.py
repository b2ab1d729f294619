"""Dates as people write them. One format must fit the whole column."""

import datetime
import functools
import re
import zoneinfo
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from volsim.data import coded_dates
from volsim.data.coded_dates import CODED_FORMATS
from volsim.data.date_patterns import DatePattern, Field, TimePattern, date_pattern
from volsim.data.grid import TEXT, Cells, CellShapes, shape_of, whole_numbers
from volsim.data.history import Dates
from volsim.data.numbers import CellError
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
FURTHEST_MICROSECONDS = 10**16
"""The furthest that a timestamp may lie from 1970, which is some three centuries."""
_MINUTE = np.timedelta64(60_000_000, "us")
_NOT_A_DATE = np.datetime64("NaT", "us")

Offsets: TypeAlias = np.ndarray
"""Minutes east of UTC, with NaN where a timestamp has no offset."""


@dataclass(frozen=True)
class Timestamps:
    """A column of timestamps, with their offsets from UTC and the format in which they were read."""

    wall: Dates
    """The wall-clock times, as they were written."""
    offsets: Offsets
    format: str

    def in_one_zone(self, zone: str | None, daily: bool) -> Dates:
        """Return the timestamps, with those that have an offset converted to `zone`.

        Without a zone they are converted to UTC, unless they are `daily` and so keep the date they
        show.
        """
        has_offset = ~np.isnan(self.offsets)
        if not has_offset.any() or (daily and zone is None):
            return self.wall
        utc: Dates = self.wall - np.nan_to_num(self.offsets).astype(int) * _MINUTE
        if zone is None:
            return utc
        # A zone's offset changes only on a quarter of an hour.
        quarters, index = np.unique(utc.astype(int) // 900_000_000, return_inverse=True)
        moments = (
            datetime.datetime.fromtimestamp(900 * int(quarter), zoneinfo.ZoneInfo(zone))
            for quarter in quarters
        )
        shifts = np.array([moment.utcoffset() for moment in moments], "timedelta64[us]")
        return np.where(has_offset, utc + shifts[index], self.wall)


def is_date(cell: str) -> bool:
    """Tell whether a cell looks like a date. A bare number never does."""
    shape = shape_of(cell)
    return not shape.isdecimal() and date_pattern(shape) is not None


def numeric_date_format(cells: list[str], named: bool) -> str | None:
    """Return the format in which a sample of bare numbers codes dates, or None if it does not.

    The format is "digits" for numbers such as 20240131, or else one of `DATE_COUNTS`. `named` says
    that the column's name is one for dates, which lets weaker evidence count.
    """
    if not all(re.fullmatch(r"-?\d+(\.\d+)?", cell) for cell in cells) or not cells:
        return None
    year, month, day = r"(1[6-9]|2[01])\d\d", r"(0[1-9]|1[0-2])", r"(0[1-9]|[12]\d|3[01])"
    compact = [year + month + day + r"(\d{4}|\d{6})?", year + month]
    if named:
        compact += [year, r"\d{4}" + year]
    if any(all(re.fullmatch(pattern, cell) for cell in cells) for pattern in compact):
        return "digits"
    numbers = np.array(cells, float)
    steps = np.diff(numbers)
    if len(steps) and set(steps) in ({1}, {-1}) and all(re.fullmatch(year, cell) for cell in cells):
        return "digits"
    if not named and not ((steps > 0).all() or (steps < 0).all()):
        return None
    if numbers.min() > 5_000 and numbers.max() < 80_000:  # 1913 to 2119
        return "excel" if named or len(set(numbers % 1)) == 1 else None
    # Each unit's epochs from 1973 to 2096 lie in a range of their own.
    lower_bounds = zip(DATE_COUNTS[1:], (1e8, 1e11, 1e14, 1e17), strict=True)
    return next((name for name, low in lower_bounds if low < abs(numbers).max() < 40 * low), None)


def look_like_dates(cells: Cells, date_format: str | None) -> Flags:
    """Return a mask of the cells that look like dates in a format, or in any if it is None."""
    if date_format and "%" in date_format:
        return np.array([_strptime(cell, date_format) is not None for cell in cells.tolist()])
    if date_format in CODED_FORMATS:
        return np.array([coded_dates.fits(cell, date_format) for cell in cells.tolist()], bool)
    shapes = CellShapes.of(cells)
    if date_format in DATE_COUNTS:
        return shapes.where(re.fullmatch(r"-?9+(\.9+)?", shape) for shape in shapes.distinct)
    return shapes.where(map(date_pattern, shapes.distinct))


def parse_dates(
    cells: Cells,
    date_format: str | None,
    source: DataSource,
    cell_error: CellError,
    serial_offset: int = 0,
) -> Timestamps:
    """Parse cells that pass `look_like_dates`. Without a format, infer the order of day and month.

    `serial_offset` is added to Excel serials, for a workbook of the 1904 date system.
    """
    earliest = coded_dates.earliest_year(source.earliest_year)
    if date_format == "%Y.%m" and coded_dates.has_padded_months(cells.tolist()):
        date_format = "yyyy.mm" if look_like_dates(cells, "yyyy.mm").all() else date_format
    if date_format in CODED_FORMATS:
        return _parse_coded(cells, date_format, earliest, cell_error)
    if date_format and "%" in date_format:
        moments = [_strptime(cell, date_format) or datetime.datetime.min for cell in cells.tolist()]
        wall = np.array([moment.replace(tzinfo=None) for moment in moments], "datetime64[us]")
        offsets = [moment.utcoffset() for moment in moments]
        minutes = [np.nan if offset is None else offset.total_seconds() / 60 for offset in offsets]
        return Timestamps(wall, np.array(minutes), date_format)
    if date_format in DATE_COUNTS:
        counts = cells.astype(float)
        if date_format == "excel":
            counts += serial_offset - _EXCEL_EPOCH
        moments_us = counts * _MICROSECONDS[date_format]
        if (out_of_range := abs(moments_us) > FURTHEST_MICROSECONDS).any():
            raise cell_error(
                f"{cells[out_of_range.argmax()]} is not a date in the format {date_format}",
                int(out_of_range.argmax()),
            )
        rounded = np.round(moments_us, -3 if date_format == "excel" else 0).astype(np.int64)
        return Timestamps(
            rounded.astype("datetime64[us]"),
            np.full(len(cells), np.nan if date_format == "excel" else 0),
            date_format,
        )
    days_by_order, times, offsets_east = _parse_by_pattern(cells, earliest)
    order = (
        date_format
        if date_format in DATE_ORDERS
        else _choose_order(days_by_order, cells, cell_error)
    )
    wall = days_by_order[order] + times
    if (wrong := np.isnat(wall)).any():
        message = f"{cells[wrong.argmax()]} is not a date in the order {order}"
        raise cell_error(f"{message}; correct it, or set data.date_format", int(wrong.argmax()))
    return Timestamps(wall, offsets_east, order)


def _parse_coded(
    cells: Cells, date_format: str, earliest: int, cell_error: CellError
) -> Timestamps:
    """Parse cells in one of the `CODED_FORMATS`. Two-digit years start at `earliest`."""
    plain = np.array([coded_dates.decoded(c, date_format, earliest) for c in cells.tolist()], TEXT)
    wrong = ~look_like_dates(plain, None)
    if not wrong.any():
        days_by_order, times, offsets = _parse_by_pattern(plain, earliest)
        wall = days_by_order["ymd"] + times
        if not (wrong := np.isnat(wall)).any():
            return Timestamps(wall, offsets, date_format)
    message = f"{cells[wrong.argmax()]} is not a date in the format {date_format}"
    raise cell_error(f"{message}; correct it, or set data.date_format", int(wrong.argmax()))


@functools.lru_cache(maxsize=2**16)
def _strptime(cell: str, pattern: str) -> datetime.datetime | None:
    try:
        return datetime.datetime.strptime(cell, pattern)
    except (ValueError, re.error):
        return None


def _parse_by_pattern(
    cells: Cells, earliest_year: int
) -> tuple[dict[str, Dates], np.ndarray, Offsets]:
    """Return the days under each order (NaT where it does not fit), the times of day and the offsets."""
    shapes = CellShapes.of(cells)
    days_by_order: dict[str, Dates] = {
        order: np.full(len(cells), _NOT_A_DATE) for order in DATE_ORDERS
    }
    times, offsets = np.zeros(len(cells), "timedelta64[us]"), np.full(len(cells), np.nan)
    for shape, rows, characters in shapes.groups():
        pattern = date_pattern(shape)
        assert pattern is not None
        digits = _Digits(characters)
        days = {
            fields: digits.days(pattern, *fields, earliest_year)
            for fields in set(pattern.orders.values())
        }
        for order, fields in pattern.orders.items():
            days_by_order[order][rows] = days[fields]
        if pattern.clock:
            times[rows], offsets[rows] = digits.time_and_offset(pattern.clock)
    return days_by_order, times, offsets


@dataclass(frozen=True)
class _Digits:
    """The character codes of cells of one shape, with a row for each cell."""

    characters: np.ndarray

    def number(self, field: Field) -> Integers:
        """Return each cell's value of a field."""
        if isinstance(field, int):
            return np.full(len(self.characters), field)
        return whole_numbers(self.characters[:, field.start : field.stop])

    def days(
        self, pattern: DatePattern, year: range, month: Field, day: Field, earliest: int
    ) -> Dates:
        """Return each cell's date, or NaT if it does not exist. Two-digit years start at `earliest`."""
        years, months, days = self.number(year), self.number(month), self.number(day)
        if len(year) == 2:
            years = earliest + (years - earliest) % 100
        if pattern.quarterly:
            months = 3 * months - 2
        first = ((years - 1970) * 12 + months - 1).astype("datetime64[M]")
        dates = first.astype("datetime64[D]") + (days - 1)
        valid = (months >= 1) & (months <= 12) & (dates.astype("datetime64[M]") == first)
        return np.where(valid & (years >= 1600) & (years < 2300), dates, _NOT_A_DATE)

    def time_and_offset(self, clock: TimePattern) -> tuple[np.ndarray, Offsets]:
        """Return each cell's time of day, or NaT if it does not exist, and its offset."""
        hour, minute, second, fraction = map(self.number, clock.fields)
        valid = (hour <= 24) & (minute < 60) & (second <= 60)
        if clock.half_day is not None:
            hour = hour % 12 + clock.half_day
        times = ((hour * 60 + minute) * 60 + second) * 10**6 + fraction * clock.fraction_unit
        zone_hours, zone_minutes = map(self.number, clock.zone)
        offsets = clock.zone_sign * (60.0 * zone_hours + zone_minutes)
        return np.where(
            valid, times.astype("timedelta64[us]"), np.timedelta64("NaT", "us")
        ), offsets


def _choose_order(days_by_order: dict[str, Dates], cells: Cells, cell_error: CellError) -> str:
    """Return the order of year, month and day that fits best. Raises InputError if it is ambiguous."""
    misfits = {order: int(np.isnat(dates).sum()) for order, dates in days_by_order.items()}
    orders = [order for order in DATE_ORDERS if misfits[order] == min(misfits.values())]
    if misfits[orders[0]] or all(
        (days_by_order[order] == days_by_order[orders[0]]).all() for order in orders
    ):
        return orders[0]
    if orders[0] == "ymd":  # with two-digit years, the wrong end for the year scatters the dates
        year_first, year_last = (
            _scatter(days_by_order["ymd"]),
            min(_scatter(days_by_order[order]) for order in orders[1:]),
        )
        for first_scatter, last_scatter in zip(year_first, year_last, strict=True):
            if 3 * first_scatter < last_scatter:
                return "ymd"
            if 3 * last_scatter < first_scatter:
                return _choose_order(
                    {**days_by_order, "ymd": np.full(len(cells), _NOT_A_DATE)}, cells, cell_error
                )
    row = int((days_by_order[orders[0]] != days_by_order[orders[-1]]).argmax())
    meanings = dict.fromkeys(str(days_by_order[order][row])[:10] for order in orders)
    advice = f"set data.date_format to {' or '.join(orders)}"
    raise cell_error(f"{cells[row]} may mean {' or '.join(meanings)}; {advice}", row)


def _scatter(dates: Dates) -> tuple[int, int]:
    """Return how often the dates step against their usual direction, and the time that they span."""
    steps = np.diff(dates.astype(np.int64))
    return int(min((steps > 0).sum(), (steps < 0).sum())), int(np.ptp(dates.astype(np.int64)))
