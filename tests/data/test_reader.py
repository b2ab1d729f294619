import datetime

import numpy as np
import pandas as pd
import pytest

from tests.support import INDEXES, SAMPLE
from volsim.core.errors import InputError


@pytest.fixture
def lines(folder):
    return ["date,A,B", *folder.rows("{d},{a},{b}")]


@pytest.mark.parametrize(
    ("line", "text", "expected"),
    [
        (12, "2021-03-15,oops,1500", "x.csv, line 12, column A: 'oops' is not a number"),
        (12, "2021-03-15,1500,inf", "line 12, column B: 'inf' is not a number"),
        (
            12,
            "2021-03-15,1500,0",
            "line 12, column B: the price is 0; remove the row, or set data.kind",
        ),
        (12, "2021-03-12,1500,1500", "line 12, column A: 2021-03-12 has two values, 1500 here and"),
        (12, "2021-02-30,1500,1500", "line 12, column date: 2021-02-30 is not a date"),
        (12, "soon,1500,1500", "line 12, column date: 'soon' is not a date"),
        (12, ",1500,1500", "line 12, column date: the date is missing"),
        (12, "2021-03-15,1,500.5,1500", "line 12: the row has more cells than the 3 of the header"),
        (
            12,
            '2021-03-15,"1500,5",1500',
            "line 12, column A: 1500,5 does not fit the decimal mark '.'",
        ),
        (12, "2021-03-15,15%,1500", "is not in % like the rest"),
        (12, '2021-03-15,"1500,1500', "line 12: a quotation mark swallows the rows below"),
        (2, "2021-0301x,1500,1500", "line 2, column date"),
        (61, "2021-05-21,15", "line 61: the last row is cut short"),
        (1, "date,A,A", "A appears twice"),
    ],
)
def test_a_bad_row_is_refused_at_its_place(folder, lines, line, text, expected):
    lines[line - 1] = text
    assert expected in folder.refusal(lines)


def test_a_series_that_cannot_be_fitted_is_refused(folder, lines):
    assert "column B: the series is constant" in folder.refusal(
        ["date,A,B", *folder.rows("{d},{a},7.5")]
    )
    assert "column A: too few observations: 19 changes" in folder.refusal(lines[:21])
    assert "there is no column AA; did you mean A?" in folder.refusal(lines, columns="AA")
    assert "data.columns" in folder.refusal(["date,open,high,low", *folder.rows("{d},{a},{b},{c}")])


def test_day_or_month_first_is_asked_when_the_column_cannot_tell(folder):
    days = [datetime.date(2010 + i // 12, i % 12 + 1, 1) for i in range(60)]
    lines = ["date,A", *folder.rows("{d:%d/%m/%Y},{a}", days)]
    expected = "line 3, column date: 01/02/2010 may mean 2010-02-01 or 2010-01-02; set data.date_format to dmy or mdy"
    assert expected in folder.refusal(lines)
    for form in ("dmy", "%d/%m/%Y"):
        (series,) = folder.read(date_format=form).series
        assert (series.last_date, series.factor.periods_per_year) == ("2014-12-01", 12)


def test_a_point_before_three_digits_is_asked_about_unless_commas_separate(folder):
    rows = [
        f"{day};{price / 1000:.3f}"
        for day, price in zip(folder.days, folder.prices[0], strict=True)
    ]
    assert "line 2, column A: 1.502 may have a decimal mark or a thousands" in folder.refusal(
        ["date;A", *rows]
    )
    assert [folder.read(decimal=mark).series[0].levels[0] for mark in ".,"] == [1.502, 1502]
    assert (
        folder.read(["date,A", *(row.replace(";", ",") for row in rows)]).series[0].levels[0]
        == 1.502
    )


@pytest.mark.parametrize(
    ("pattern", "first", "periods"),
    [
        ("{d:%Y-%m}", "1960-01-01", 12),
        ("{d:%b-%y}", "1960-01-01", 12),
        ("{d:%Y%m}", "1960-01-01", 12),
        ("{d:%YM%m}", "1960-01-01", 12),
        ("19{i:02}", "1900-01-01", 1),
    ],
)
def test_months_and_years_are_dates(folder, pattern, first, periods):
    days = [datetime.date(1960 + i // 12, i % 12 + 1, 1) for i in range(60)]
    (series,) = folder.read(["date,A", *folder.rows(pattern + ",{a}", days)]).series
    assert (series.first_date, series.factor.periods_per_year) == (first, periods)


def test_other_date_formats(folder):
    german = [
        row.replace("Mar", "März").replace("May", "Mai") for row in folder.rows("{d:%d. %b %Y};{a}")
    ]
    folder.assert_holds(folder.read(["Datum;A", *german]), "A")
    folder.assert_holds(
        folder.read(["year,month,day,A", *folder.rows("{d.year},{d.month},{d.day},{a}")]), "A"
    )
    assert (
        folder.read(["d,A", *folder.rows("{d:%d.%m.%y},{a}")], earliest_year=1900)
        .series[0]
        .last_date
        == "1921-05-21"
    )
    quarters = [f"{1990 + i // 4}Q{i % 4 + 1},{price}" for i, price in enumerate(folder.prices[0])]
    assert folder.read(["date,A", *quarters]).series[0].last_date == "2004-10-01"
    unknown = ["when,A", *folder.rows("W{d:%j/%Y},{a}")[::-1]]
    assert "data.date_format" in folder.refusal(unknown)
    folder.assert_holds(folder.read(date_format="W%j/%Y"), "A")


def test_utc_timestamps_of_local_midnights_are_noticed_and_converted(folder):
    eves = [day - datetime.timedelta(days=1) for day in folder.days]
    lines = ["date,A", *folder.rows("{d}T15:00:00Z,{a}", eves)]
    assert "data.timezone" in folder.read(lines).warnings[0]
    folder.assert_holds(folder.read(timezone="Asia/Tokyo"), "A")


@pytest.mark.parametrize(
    ("header", "pattern", "name"),
    [
        ([], "{a}", "column 1"),
        (["A"], "{a}", "A"),
        (["obs,A"], "{i},{a}", "A"),
        (["A,obs"], "{a},{i}.0", "A"),
        (["# A"], "{a:.18e}", "A"),
        (["0700"], "{a}", "0700"),
    ],
)
def test_undated_series(folder, header, pattern, name):
    (series,) = folder.read([*header, *folder.rows(pattern)]).series
    assert (series.factor.name, series.last_date) == (name, None)
    assert series.levels.tolist() == folder.prices[0].tolist()
    assert "needs dates" in folder.refusal(start="2020-01-01")


def test_an_undated_column_with_decimal_commas_is_not_two_columns(folder):
    rows = [row.replace(".", ",") for row in folder.rows("{a:.2f}")]
    assert folder.read(["A", *rows]).series[0].levels.tolist() == folder.prices[0].tolist()
    assert "data.separator" in folder.refusal(rows)
    assert "line 2, column A: 'oops'" in folder.refusal(
        ["obs,A", "0,oops", *folder.rows("{i}0,{a}")[1:]]
    )


def test_signs_and_units(folder):
    cells = ["(1.5%)", "\u22122.25 %", "+0.5%", "1.75-%", "0"] * 12
    lines = ["date;A", *(f"{day};{cell}" for day, cell in zip(folder.days, cells, strict=True))]
    assert "data.kind" in folder.refusal(lines)
    assert folder.read(kind="levels").series[0].levels[:5].tolist() == [-1.5, -2.25, 0.5, -1.75, 0]
    for percent in (False, True):
        assert folder.read(kind="log_returns", percent=percent).series[0].changes[0] == -0.015


def test_each_inferred_setting_has_a_key(folder):
    rows = (
        folder.rows("9~{d}~{a}~X~{c}") + folder.rows("9~{d}~{b}~Y~{c}") + ["9~2021-06-01~-999~X~1"]
    )
    lines = ["w~x~y~z~1", "n~on~bid~what~ask", *rows, "1~2~3~4~5"]
    keys = {
        "separator": "~",
        "header_line": 2,
        "last_line": 123,
        "missing": "-999",
        "date_column": "ON",
    }
    assert "data.value_column" in folder.refusal(lines, **keys)
    history = folder.read(**keys, ticker_column="what", value_column="bid", rename={"x": "Z"})
    folder.assert_holds(history, "ZY")
    assert not history.warnings


def test_two_header_rows_give_each_tickers_close(folder):
    rows = folder.rows("{d},1,{a},1,{b}")
    by_ticker = [",AAPL,,MSFT,", ",Open,Close,Open,Close", *rows]
    by_field = ["Price,Open,Close,Open,Close", "Ticker,AAPL,AAPL,MSFT,MSFT", "Date,,,,", *rows]
    for lines in (by_ticker, by_field):
        history = folder.read(lines)
        folder.assert_holds(history, ["AAPL", "MSFT"])
        assert not history.warnings


def test_names_match_whatever_their_case_and_spacing(folder):
    folder.assert_holds(
        folder.read([" DATE , sp 500 ,B", *folder.rows("{d},{a},{b}")], columns="SP500"), ["SP500"]
    )


@pytest.mark.parametrize(
    ("edit", "expected"),
    [
        (lambda rows: [*rows, rows[5]], "x.csv: dropped identical duplicate rows in line 62"),
        (lambda rows: [*rows[:9], "# a remark", *rows[9:]], "x.csv: skipped line 10"),
        (lambda rows: [*rows[:9], rows[0], *rows[9:]], "x.csv: skipped line 10"),
        (lambda rows: [*rows[:9], rows[9][:15], *rows[10:]], "too few cells in line 10"),
        (lambda rows: rows[:10] + rows[25:], "A: a gap of 22 days from 2021-03-11 to 2021-04-02"),
        (
            lambda rows: [*rows[:-2], *(r.rpartition(",")[0] + "," for r in rows[-2:])],
            "B: ends on 2021-05-19, before A on 2021-05-21",
        ),
        (
            lambda rows: [*rows[:9], *(r[:11] + "1500,1500" for r in rows[9:16]), *rows[16:]],
            "A: unchanged for 6 observations from 2021-03-12",
        ),
        (
            lambda rows: [*rows[:9], rows[9][:11] + "150.1,1500", *rows[10:]],
            "A: the move of -90% on 2021-03-11",
        ),
    ],
)
def test_what_is_odd_but_readable_gets_a_warning(folder, lines, edit, expected):
    assert not folder.read(lines).warnings
    assert any(expected in warning for warning in folder.read(edit(lines)).warnings)


def test_returns_in_the_wrong_unit_are_noticed(folder):
    def lines(scale):
        returns = scale * np.diff(np.log(folder.prices[0]))
        return ["date,A", *(f"{day},{r:.8f}" for day, r in zip(folder.days, returns, strict=False))]

    assert not folder.read(lines(1), kind="log_returns").warnings
    assert "set data.percent: false" in folder.read(kind="log_returns", percent=True).warnings[0]
    assert "set data.percent: true" in folder.read(lines(100), kind="log_returns").warnings[0]
    assert "set data.percent: true" in folder.refusal(kind="simple_returns")


def test_start_end_and_window_choose_the_rows(folder, lines):
    lines[1] = "2021-03-01,junk,0"
    (series, _) = folder.read(lines, start="2021-03-02", end="2021-05-20").series
    assert (series.first_date, series.last_date, len(series)) == ("2021-03-02", "2021-05-20", 57)
    (series,) = folder.read(columns="B", window=40).series
    assert series.levels.tolist() == folder.prices[1, -41:].tolist()


def test_an_old_feed_is_an_error(folder):
    days = [datetime.date.today() - datetime.timedelta(days=63 - i) for i in range(60)]
    (series,) = folder.read(["date,A", *folder.rows("{d},{a}", days)], max_age=4).series
    assert series.factor.periods_per_year == 365
    assert "4 days ago, but data.max_age is 3" in folder.refusal(max_age="3d")


@pytest.mark.parametrize(("name", "rule"), [("weekly", "W-SUN"), ("monthly", "ME")])
def test_resampling_is_that_of_pandas(folder, name, rule):
    prices = pd.read_csv(INDEXES, index_col=0, parse_dates=True)["SP500"]
    expected = prices.resample(rule).last().dropna()
    series = folder.history({"path": str(INDEXES), "resample": name}).series[0]
    np.testing.assert_array_equal(series.levels, expected)
    np.testing.assert_allclose(series.changes, np.diff(np.log(expected)), atol=1e-14)
    folder.write(prices.pct_change().to_csv())
    returns = folder.read(kind="simple_returns", resample=name, window=100).series[0]
    np.testing.assert_allclose(returns.changes, series.changes[-100:], atol=1e-14)
    np.testing.assert_array_equal(returns.dates, series.dates[-100:])


def test_sources_of_different_frequency_join_only_when_resampled(folder):
    rates = {"path": str(SAMPLE / "us_rates_monthly.csv"), "columns": "GS10", "kind": "levels"}
    with pytest.raises(InputError, match=r"GS10 is monthly but SP500 is daily; set data\.resample"):
        folder.history({"path": str(INDEXES)}, rates)
    with pytest.raises(InputError, match="GS10 is monthly, so it cannot be resampled weekly"):
        folder.history({"path": str(INDEXES), "resample": "weekly"}, rates)
    history = folder.history({"path": str(INDEXES), "resample": "monthly"}, rates)
    assert [len(series) for series in history.series] == [239, 239, 818]
    assert len(history.shared_dates) == 239
    assert {factor.periods_per_year for factor in history.factors} == {12}


def test_a_name_read_from_two_sources_is_refused(folder, lines):
    folder.write(lines)
    with pytest.raises(InputError, match=r"data\.rename"):
        folder.history({"path": "x.csv"}, {"path": "x.csv", "columns": "A"})


def test_realized_variances_go_with_their_factor(folder):
    lines = ["date,r,rv", *folder.rows("{d},0.{i},{i}.5")]
    (series,) = folder.read(lines, kind="log_returns", percent=True, realized={"r": "rv"}).series
    np.testing.assert_allclose(series.realized, (np.arange(60) + 0.5) / 1e4)


@pytest.mark.parametrize(
    ("level", "move_share", "stale"), [(0.03, 0.5, False), (3.0, 0.5, True), (0.03, 1.0, True)]
)
def test_a_rate_that_rests_at_zero_is_not_stale(folder, level, move_share, stale):
    days = np.busday_offset("2021-03-01", np.arange(200))
    ticks = np.arange(160) * move_share // 1 % 2
    ticks[70:85] = 0
    rates = np.append(np.linspace(level + 2, level, 40), level + 0.01 * ticks)
    rows = (f"{day},{rate:.2f}" for day, rate in zip(days, rates, strict=True))
    warnings = folder.read(["date,BILL", *rows], kind="levels").warnings
    assert any("check the feed" in warning for warning in warnings) == stale
