"""Dates that their look does not explain: 220914, 1122024, 2000.1 for October, and R4.9.14."""

import datetime
import re
from collections.abc import Sequence

_TIME = r"(?P<time> .+)?"
_YEAR = r"(?P<year>(?:1[6-9]|2[01])\d\d)"
# A spreadsheet drops the leading zero of a date that it takes for a number.
_PATTERNS = {
    name: re.compile(pattern + _TIME, re.ASCII)
    for name, pattern in {
        "yyyymmdd": _YEAR + r"(?P<month>\d\d)(?P<day>\d\d)",
        "ddmmyyyy": r"(?P<day>\d\d?)(?P<month>\d\d)" + _YEAR,
        "mmddyyyy": r"(?P<month>\d\d?)(?P<day>\d\d)" + _YEAR,
        "yymmdd": r"(?P<year>\d\d?)(?P<month>\d\d)(?P<day>\d\d)",
        "ddmmyy": r"(?P<day>\d\d?)(?P<month>\d\d)(?P<year>\d\d)",
        "mmddyy": r"(?P<month>\d\d?)(?P<day>\d\d)(?P<year>\d\d)",
        "yyyy.mm": _YEAR + r"[.,](?P<month>0[1-9]|1[0-2]?)",
        "japanese_era": r"(?P<era>[MTSHR]|明治|大正|昭和|平成|令和) ?(?P<year>\d\d?|元)"
        r"[./年-] ?(?P<month>\d\d?)(?:[./月-] ?(?P<day>\d\d?)日?|月)",
    }.items()
}
CODED_FORMATS = tuple(_PATTERNS)
_ERAS = {"M 明治": 1868, "T 大正": 1912, "S 昭和": 1926, "H 平成": 1989, "R 令和": 2019}
_YEAR_BEFORE_ERA = {name: first - 1 for names, first in _ERAS.items() for name in names.split()}
_FEWEST_DATES = 10  # so many different numbers are not all valid dates by chance
# A narrow range of numbers reads as dates by chance: 40101 to 40131 as the days of a month, and
# 40100 to 41299 as one day in many months and years.
_CHANCE_RANGE = {"yymmdd": 31, "ddmmyy": 1200, "mmddyy": 3200}


def earliest_year(configured: int | None) -> int:
    """Return the earliest year that a two-digit year may stand for."""
    return configured or datetime.date.today().year - 98


def fits(cell: str, date_format: str) -> bool:
    """Tell whether a cell has the form of a coded format. Its date need not exist."""
    return _PATTERNS[date_format].fullmatch(cell) is not None


def decoded(cell: str, date_format: str, earliest: int) -> str:
    """Return a cell that `fits` a format as YYYYMMDD, followed by any time of day.

    Two-digit years start at `earliest`.
    """
    match = _PATTERNS[date_format].fullmatch(cell)
    assert match is not None
    fields = match.groupdict()
    year = int(fields["year"].replace("元", "1"))
    if "era" in fields:
        year += _YEAR_BEFORE_ERA[fields["era"]]
    elif year < 100:
        year = earliest + (year - earliest) % 100
    month = fields["month"].ljust(2, "0") if date_format == "yyyy.mm" else fields["month"]
    return f"{year}{int(month):02}{int(fields.get('day') or 1):02}{fields['time'] or ''}"


def coded_formats(cells: Sequence[str], named: bool) -> list[str]:
    """Return the coded formats under which a sample of a column, in the file's order, is dates.

    Formats that put the dates in order win over those that do not, so more than one result means
    that the column is ambiguous. `named` says that the column's name is one for dates.
    """
    cells = [cell for cell in cells if any(map(str.isdecimal, cell))]
    if len(set(cells)) < (1 if named else _FEWEST_DATES):
        return []
    valid, ordered = [], []
    for date_format in CODED_FORMATS:
        if not all(fits(cell, date_format) for cell in cells):
            continue
        days = [decoded(cell, date_format, earliest_year(None))[:8] for cell in cells]
        if all(map(_exists, days)) and not _fit_by_chance(cells, date_format, named):
            valid.append(date_format)
            if sorted(days) in (days, days[::-1]):
                ordered.append(date_format)
    if valid == ["yyyy.mm"] and not has_padded_months(cells):
        return []  # 2000.1 may as well be January, or the first quarter
    return ordered or valid


def has_padded_months(cells: Sequence[str]) -> bool:
    """Tell whether January is written as 2000.01, so that 2000.1 can only be October."""
    return any(re.fullmatch(r"\d{4}[.,]0\d", cell) for cell in cells)


def _fit_by_chance(cells: Sequence[str], date_format: str, named: bool) -> bool:
    """Tell whether numbers that read as dates may as well be prices, or Excel's serial dates."""
    if date_format not in _CHANCE_RANGE or not all(map(str.isdecimal, cells)):
        return False
    if any(cell.startswith("0") or (named and len(cell) == 6) for cell in cells):
        return False
    numbers = set(map(int, cells))
    return len(numbers) < _FEWEST_DATES or max(numbers) - min(numbers) <= _CHANCE_RANGE[date_format]


def _exists(day: str) -> bool:
    try:
        datetime.date(int(day[:4]), int(day[4:6]), int(day[6:]))
    except ValueError:
        return False
    return True
