"""The date of each simulated step."""

from typing import TYPE_CHECKING

import numpy as np

from volsim.config.durations import DAILY, MOST_WEEKDAYS, Clock
from volsim.core.errors import InputError, suggestion
from volsim.data.history import Dates

if TYPE_CHECKING:
    from holidays import HolidayBase

_WEEK_MASKS = {"weekdays": "1111100", "all_days": "1111111"}  # the open days, from Monday
_MONTHS_A_STEP = {12: 1, 4: 3, 2: 6, 1: 12}  # by the periods in a year
_FEWEST_OPEN_DAYS = 200  # no market has fewer in a year
# These calendars run on in the holidays package, but its tables of Hindu festivals and of Matariki end.
_LAST_COMPLETE_YEARS = {"XBOM": 2035, "XNSE": 2035, "XNZE": 2052}


def step_dates(clock: Clock, name: str, horizon: int) -> Dates:
    """Return the open days after the last date or, for slower data, each period's last open day."""
    periods = round(max(clock.periods_per_year))
    if clock.last_date is None:
        raise InputError(
            "simulation.calendar needs data with dates; remove it or, if there are no data, set "
            "assumptions.start_date"
        )
    if periods not in (*DAILY, 52, *_MONTHS_A_STEP):
        raise InputError(
            "simulation.calendar needs daily, weekly, monthly, quarterly, half-yearly or yearly "
            "data; remove it"
        )
    last = np.datetime64(clock.last_date)
    if name.lower() in _WEEK_MASKS:
        return _following(last, periods, horizon, np.busdaycalendar(_WEEK_MASKS[name.lower()]))
    market = _market(name)
    first_year = market.start_year
    last_year = min(market.end_year, _LAST_COMPLETE_YEARS.get(market.market, market.end_year))
    reach = _year(last) + 2 + horizon // min(periods, _FEWEST_OPEN_DAYS)
    years = range(_year(last), min(reach, last_year + 1) + 1)
    dates = _following(last, periods, horizon, _open_days(market, years))
    for step, date in ((1, dates[0]), (horizon, dates[-1])):
        if not first_year <= _year(date) <= last_year:
            raise InputError(
                f"simulation.calendar: the holidays of {name} are known only from {first_year} until "
                f"{last_year}, but step {step} falls in {_year(date)}; use weekdays or another market"
            )
    return dates


def mismatch_warnings(clock: Clock, name: str) -> list[str]:
    """Warn if daily steps were fitted with weekends and are dated without them, or the reverse."""
    periods = round(max(clock.periods_per_year))
    if periods not in DAILY or (periods > MOST_WEEKDAYS) == (name.lower() == "all_days"):
        return []
    fitting = "all_days" if periods > MOST_WEEKDAYS else "weekdays or a market"
    return [
        f"simulation.calendar: the data have {periods} steps a year, so the dates of {name} misstate "
        f"how much time a path covers; use {fitting}"
    ]


def _following(
    last: np.datetime64, periods: int, horizon: int, calendar: np.busdaycalendar
) -> Dates:
    """Return the dates of the steps after `last`, for data with so many periods a year."""
    if periods in DAILY:
        days = last + np.arange(
            1, 2 * horizon + 366
        )  # most days are open, but closures can be long
        return np.asarray(days[np.is_busday(days, busdaycal=calendar)][:horizon])
    # A week in which the market never opens is no step, so there are periods to spare.
    offsets = np.arange(2 * horizon + 52)
    if months := _MONTHS_A_STEP.get(periods):
        ends = (_closing_month(last, months) + months * offsets + 1).astype("datetime64[D]") - 1
    else:  # 1970 began on a Thursday
        ends = last + 6 - (last.astype(int) + 3) % 7 + 7 * offsets
    closes = np.busday_offset(ends, 0, roll="backward", busdaycal=calendar)
    return np.asarray(closes[1:][closes[1:] > ends[:-1]][:horizon])


def _closing_month(last: np.datetime64, months: int) -> np.datetime64:
    """Return the month in which the last observed period ends, if a period has so many months.

    A date in the first week of a calendar quarter or year is a label for all of it, as in FRED's
    files. Any other date closes its period, which may be a fiscal one.
    """
    month: np.datetime64 = last.astype("datetime64[M]")
    opens = month.astype(int) % months == 0 and last - month < np.timedelta64(7, "D")
    return month + np.timedelta64(months - 1 if opens else 0, "M")


def _year(date: np.datetime64) -> int:
    return 1970 + int(date.astype("datetime64[Y]").astype(int))


def _market(name: str) -> "HolidayBase":
    """Return a market's holidays, which are worked out for each year as it is asked for."""
    import holidays

    markets = holidays.list_supported_financial()
    if name.upper() not in markets:
        raise InputError(
            f"simulation.calendar: there is no calendar {name}; "
            f"{suggestion(name, [*_WEEK_MASKS, *markets])}"
        )
    return holidays.financial_holidays(name.upper())


def _open_days(market: "HolidayBase", years: range) -> np.busdaycalendar:
    """Return a market's open days in the given years. In other years every day counts as open.

    Weekends are listed by date, because they change: New York traded on Saturdays until 1952.
    """
    first, stop = (np.datetime64(year - 1970, "Y") for year in (years.start, years.stop))
    days = np.arange(first, stop, dtype="datetime64[D]")
    closed = [day for day in days.tolist() if day in market or market.is_weekend(day)]
    return np.busdaycalendar(_WEEK_MASKS["all_days"], np.array(closed, "datetime64[D]"))
