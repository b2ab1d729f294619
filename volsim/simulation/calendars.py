"""The date of each simulated step."""

import datetime

import numpy as np

from volsim.calibration.fit import Fit
from volsim.core.errors import InputError, suggestion
from volsim.data.history import Dates

_WEEK_MASKS = {"weekdays": "1111100", "all_days": "1111111"}  # the open days, from Monday
_DAILY = range(240, 367)  # data with this many periods a year are daily
_LAST_YEAR = 2100  # the markets' holidays are known until this year


def step_dates(fit: Fit, name: str, horizon: int) -> Dates:
    """Return the open days after the last date or, for weekly or monthly data, each period's last."""
    last_dates = [factor.last_date for factor in fit.factors.values()]
    periods = max(round(factor.periods_per_year) for factor in fit.factors.values())
    if None in last_dates or (periods not in _DAILY and periods not in (12, 52)):
        raise InputError(
            "simulation.calendar needs daily, weekly or monthly data with dates; remove it"
        )
    last = np.datetime64(max(map(str, last_dates))[:10])
    year = int(str(last)[:4])
    years = range(year, year + 2 + horizon // min(periods, _DAILY[0]))
    calendar, steps = _open_days(name, years), np.arange(1, horizon + 1)
    if periods == 12:
        ends, steps = (
            (last.astype("datetime64[M]") + steps + 1).astype("datetime64[D]") - 1,
            0 * steps,
        )
    elif periods == 52:  # 1970 began on a Thursday
        ends, steps = last + 6 - (last.astype(int) + 3) % 7 + 7 * steps, 0 * steps
    else:
        ends = np.full(horizon, last)
    return np.asarray(np.busday_offset(ends, steps, roll="backward", busdaycal=calendar))


def _open_days(name: str, years: range) -> np.busdaycalendar:
    """Return a calendar's open days, with its holidays in the given years."""
    if name.lower() in _WEEK_MASKS:
        return np.busdaycalendar(_WEEK_MASKS[name.lower()])
    import holidays

    markets = holidays.list_supported_financial()
    if name.upper() not in markets:
        raise InputError(
            f"simulation.calendar: there is no calendar {name}; "
            f"{suggestion(name, [*_WEEK_MASKS, *markets])}"
        )
    if years[-1] > _LAST_YEAR:
        raise InputError(
            f"simulation.calendar: holidays are known only until {_LAST_YEAR}; use weekdays"
        )
    closed = holidays.financial_holidays(name.upper(), years=years)
    days: list[datetime.date] = list(closed)
    return np.busdaycalendar(
        [day not in closed.weekend for day in range(7)], np.array(days, "datetime64[D]")
    )
