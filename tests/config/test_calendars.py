"""Market calendars at the edges of what is known about their holidays."""

import pytest

import volsim
from volsim.config.calendars import mismatch_warnings, step_dates
from volsim.config.durations import Clock


def dates_after(last_date, calendar, horizon, periods=252):
    dates = step_dates(Clock.of([(periods, last_date)]), calendar, horizon)
    return dates.astype(str).tolist()


@pytest.mark.parametrize("periods", [252, 52, 12])
def test_steps_before_a_markets_holidays_are_known_are_refused(periods):
    with pytest.raises(volsim.InputError, match=r"only from 1999 .* step 1 falls in 1998"):
        dates_after("1998-11-30", "ECB", 30, periods)


def test_the_history_may_end_before_the_holidays_are_known():
    assert dates_after("1998-12-31", "ECB", 2) == ["1999-01-04", "1999-01-05"]


def test_steps_may_reach_the_last_known_year_but_not_pass_it():
    assert dates_after("2100-12-29", "ECB", 2) == ["2100-12-30", "2100-12-31"]
    for last_date, horizon in (("2100-12-29", 3), ("2018-12-31", 10**6), ("2200-01-01", 1)):
        with pytest.raises(volsim.InputError, match="until 2100"):
            dates_after(last_date, "ECB", horizon)


def test_a_calendar_ends_with_its_table_of_lunar_holidays():
    with pytest.raises(volsim.InputError, match="until 2035"):
        dates_after("2035-06-01", "NSE", 252)


def test_new_york_traded_on_saturdays_until_1952():
    assert dates_after("1929-10-24", "NYSE", 3) == ["1929-10-25", "1929-10-26", "1929-10-28"]


def test_a_week_in_which_the_market_never_opens_is_no_step():
    """The exchange was closed from 4 to 14 March 1933, for the national bank holiday."""
    assert dates_after("1933-02-25", "NYSE", 2, periods=52) == ["1933-03-03", "1933-03-18"]


@pytest.mark.parametrize(
    ("last_date", "periods", "expected"),
    [
        ("2018-12-31", 4, ["2019-03-29", "2019-06-28"]),
        ("2018-10-01", 4, ["2019-03-29", "2019-06-28"]),
        ("2019-01-31", 4, ["2019-04-30", "2019-07-31"]),
        ("2018-12-31", 2, ["2019-06-28", "2019-12-31"]),
        ("2018-01-01", 1, ["2019-12-31", "2020-12-31"]),
        ("2018-06-29", 1, ["2019-06-28", "2020-06-30"]),
    ],
)
def test_quarters_and_years_are_dated_by_their_last_open_day(last_date, periods, expected):
    assert dates_after(last_date, "NYSE", 2, periods) == expected


@pytest.mark.parametrize("periods", [26, 252 * 78])
def test_other_frequencies_cannot_be_dated(periods):
    with pytest.raises(volsim.InputError, match="needs daily, weekly, monthly, quarterly"):
        dates_after("2018-12-31", "weekdays", 2, periods)


@pytest.mark.parametrize(
    ("periods", "calendar", "remedy"),
    [(365, "weekdays", "use all_days"), (252, "all_days", "use weekdays or a market")],
)
def test_a_calendar_with_other_days_than_the_data_is_warned_of(periods, calendar, remedy):
    (warning,) = mismatch_warnings(Clock.of([(periods, "2024-12-31")]), calendar)
    assert warning.endswith(remedy)
    assert not mismatch_warnings(Clock.of([(365 + 252 - periods, "2024-12-31")]), calendar)
