"""The date of each simulated step."""

from typing import TYPE_CHECKING

import numpy as np

from volsim.calibration.fit import Fit
from volsim.core.errors import InputError, suggestion
from volsim.data.history import Dates

if TYPE_CHECKING:
    from holidays import HolidayBase

_WEEK_MASKS = {"weekdays": "1111100", "all_days": "1111111"}  # the open days, from Monday
_DAILY = range(240, 367)  # data with this many periods a year are daily
_MOST_WEEKDAYS = 313  # in a year with Saturday sessions
_FEWEST_OPEN_DAYS = 200  # no market has fewer in a year
# These calendars run on in the holidays package, but its tables of Hindu festivals and of Matariki end.
_LAST_COMPLETE_YEARS = {"XBOM": 2035, "XNSE": 2035, "XNZE": 2052}


def step_dates(fit: Fit, name: str, horizon: int) -> Dates:
    """Return the open days after the last date or, for weekly or monthly data, each period's last."""
    last_date = fit.clock.last_date
    if last_date is None and not fit.history.factors:
        raise InputError(
            "simulation.calendar has no data to count from; set assumptions.start_date"
        )
    periods = max(round(factor.periods_per_year) for factor in fit.factors.values())
    if last_date is None or (periods not in _DAILY and periods not in (12, 52)):
        raise InputError(
            "simulation.calendar needs daily, weekly or monthly data with dates; remove it"
        )
    last = np.datetime64(last_date)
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


def mismatch_warnings(fit: Fit, name: str) -> list[str]:
    """Warn if daily steps were fitted with weekends and are dated without them, or the reverse."""
    periods = max(round(factor.periods_per_year) for factor in fit.factors.values())
    if periods not in _DAILY or (periods > _MOST_WEEKDAYS) == (name.lower() == "all_days"):
        return []
    fitting = "all_days" if periods > _MOST_WEEKDAYS else "weekdays or a market"
    return [
        f"simulation.calendar: the data have {periods} steps a year, so the dates of {name} misstate "
        f"how much time a path covers; use {fitting}"
    ]


def _following(
    last: np.datetime64, periods: int, horizon: int, calendar: np.busdaycalendar
) -> Dates:
    """Return the dates of the steps after `last`, for data with so many periods a year."""
    if periods in _DAILY:
        days = last + np.arange(
            1, 2 * horizon + 366
        )  # most days are open, but closures can be long
        return np.asarray(days[np.is_busday(days, busdaycal=calendar)][:horizon])
    # A week in which the market never opens is no step, so there are periods to spare.
    offsets = np.arange(2 * horizon + 52)
    if periods == 12:
        ends = (last.astype("datetime64[M]") + offsets + 1).astype("datetime64[D]") - 1
    else:  # 1970 began on a Thursday
        ends = last + 6 - (last.astype(int) + 3) % 7 + 7 * offsets
    closes = np.busday_offset(ends, 0, roll="backward", busdaycal=calendar)
    return np.asarray(closes[1:][closes[1:] > ends[:-1]][:horizon])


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
