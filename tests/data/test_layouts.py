"""Tables side by side or one below another, dates written as numbers, and numbers for no value."""

import datetime

import numpy as np
import pytest


def days_of(series):
    return series.all_dates.astype("datetime64[D]").tolist()


def pairs(folder, row="{0},{1},{2},{3}", date="{:%Y-%m-%d}".format, second=slice(None)):
    """Return the rows of two series that miss different days, and what each series holds."""
    a, b = (list(zip(folder.days, prices.tolist(), strict=True)) for prices in folder.prices[:2])
    del a[40], b[5], b[20]
    b = b[second]
    cells = [[(date(day), price) for day, price in series] + [("", "")] * 60 for series in (a, b)]
    return [row.format(*x, *y) for x, y in zip(cells[0][:59], cells[1], strict=False)], (a, b)


def assert_pairs(history, names, expected):
    assert [series.factor.name for series in history.series] == names
    for series, values in zip(history.series, expected, strict=True):
        assert list(zip(days_of(series), series.levels.tolist(), strict=True)) == values


SPACED = "{0},{1},,{2},{3}"
SIDE_BY_SIDE = {
    "blank headings": ([",A,,B"], "{0},{1},{2},{3}"),
    "one heading": (["Date,A,Date,B"], "{0},{1},{2},{3}"),
    "numbered by pandas": (["Date,A,Date.1,B"], "{0},{1},{2},{3}"),
    "headings of their own": (["A date,A,B date,B"], "{0},{1},{2},{3}"),
    "dates after values": (["A,Date,B,Date"], "{1},{0},{3},{2}"),
    "titles over dates": (["A,,,B,", "Date,PX_LAST,,Date,PX_LAST"], SPACED),
    "titles over values": ([",A,,,B", "Date,PX_LAST,,Date,PX_LAST"], SPACED),
    "only titles": (["A,,,B,"], SPACED),
    "a request above": (
        ["Security,A,,Security,B", "Start Date,2021-03-01,,Start Date,2021-03-01", "Period,D,,Period,D", "Date,PX_LAST,,Date,PX_LAST"],
        SPACED,
    ),
    "two fields": (["A,,,B,,", "Date,PX_VOLUME,PX_LAST,Date,PX_VOLUME,PX_LAST"], "{0},{1}7,{1},{2},{3},{3}"),
}  # fmt: skip


@pytest.mark.parametrize("form", SIDE_BY_SIDE)
def test_each_series_keeps_the_dates_beside_it(folder, form):
    header, row = SIDE_BY_SIDE[form]
    rows, expected = pairs(folder, row)
    assert_pairs(folder.read([*header, *rows]), ["A", "B"], expected)


@pytest.mark.parametrize("header", ["Date,A,Date,B", ",A,,B"])
@pytest.mark.parametrize(
    "date",
    [
        "{:%Y%m%d}".format,
        "{:%d/%m/%Y}".format,
        lambda day: (day - datetime.date(1899, 12, 30)).days,
    ],
)
def test_separate_dates_may_have_any_format(folder, header, date):
    rows, expected = pairs(folder, date=date)
    assert_pairs(folder.read([header, *rows]), ["A", "B"], expected)


def test_separate_dates_hold_for_a_late_starter_a_choice_of_columns_and_settled_keys(folder):
    rows, expected = pairs(folder, SPACED, second=slice(20, None))
    lines = ["A,,,B,", "Date,PX_LAST,,Date,PX_LAST", *rows]
    assert_pairs(folder.read(lines), ["A", "B"], expected)
    history = folder.read(lines, columns="B", header_line=2, date_column="Date")
    assert_pairs(history, ["B"], expected[1:])
    assert history.warnings == ()


def test_tables_side_by_side_are_named_by_their_place_or_refused_if_they_share_a_name(folder):
    rows, expected = pairs(folder)
    assert_pairs(folder.read(rows), ["column 2", "column 4"], expected)
    assert "Close appears twice" in folder.refusal(["Date,Close,Date,Close", *rows])
    rows[9] = rows[9].rsplit(",", 1)[0] + ",oops"
    assert "line 10, column 4: 'oops'" in folder.refusal(rows)


def test_a_settlement_date_or_an_expiry_does_not_date_the_values_beside_it(folder):
    settled = np.busday_offset(folder.days, 2).tolist()
    rows = [
        row.replace("#", str(day))
        for row, day in zip(folder.rows("{d},{a},#,{b}"), settled, strict=True)
    ]
    lines = ["Date,A,Settlement,B", *rows]
    history = folder.read(lines)
    folder.assert_holds(history, "AB")
    assert "data.separate_dates" in history.warnings[0]
    assert "separate_dates" not in str(folder.read(lines, separate_dates=False).warnings)
    assert days_of(folder.read(lines, separate_dates=True).series[1]) == settled
    folder.assert_holds(
        folder.read(["Date,A,Expiry,B", *folder.rows("{d},{a},2022-12-16,{b}")]), "AB"
    )


def test_the_closing_time_of_a_bar_starts_no_table(folder):
    start = 1_614_556_800_000
    rows = [
        f"{start + 86_400_000 * i},{a},{start + 86_400_000 * (i + 1) - 1},{b}"
        for i, (a, b) in enumerate(zip(*folder.prices[:2], strict=True))
    ]
    first, second = folder.read(rows, columns=["column 2", "column 4"]).series
    assert days_of(first) == days_of(second)
    assert second.first_date == "2021-03-01"


@pytest.mark.parametrize("heading", ["Date", "Gün"])
@pytest.mark.parametrize("pattern", ["%d%m%Y", "%m%d%Y", "%y%m%d", "%d%m%y", "%m%d%y", "%Y%m%d"])
@pytest.mark.parametrize("convert", [str, int])
def test_dates_written_as_numbers_set_the_order_of_the_rows(folder, heading, pattern, convert):
    rows = [
        (convert(day.strftime(pattern)), a)
        for day, a in zip(folder.days, folder.prices[0], strict=True)
    ]
    first = [f"{heading};A", *(f"{day};{a}" for day, a in reversed(rows))]
    last = [f"A;{heading}", *(f"{a};{day}" for day, a in reversed(rows))]
    for lines in (first, last):
        folder.assert_holds(folder.read(lines), "A")


def test_serial_dates_and_prices_that_read_as_days_and_months_are_not_taken_for_them(folder):
    serials = [f"{40102 + i},{a}" for i, a in enumerate(folder.prices[0])]
    assert folder.read(["Date,A", *serials]).series[0].first_date == "2009-10-16"
    prices = [f"{100_100 + round(a) % 100},{a}" for a in folder.prices[0]]
    assert [series.dated for series in folder.read(["A,B", *prices]).series] == [False, False]


def test_numbers_that_are_dates_in_two_ways_are_refused(folder):
    months = [datetime.date(2015 + i // 12, i % 12 + 1, 1) for i in range(60)]
    lines = ["Ay,A", *folder.rows("{d:%d%m%Y},{a}", months)]
    assert "ddmmyyyy or mmddyyyy" in folder.refusal(lines)
    assert days_of(folder.read(lines, date_format="ddmmyyyy").series[0]) == months


@pytest.mark.parametrize("date_format", [None, "%Y.%m"])
def test_october_may_be_written_as_point_one(folder, date_format):
    months = [datetime.date(1871 + i // 12, i % 12 + 1, 1) for i in range(60)]
    rows = [
        f"{day.year + day.month / 100:g},{a}"
        for day, a in zip(months, folder.prices[0], strict=True)
    ]
    assert rows[9].startswith("1871.1,")
    assert days_of(folder.read(["Date,A", *rows], date_format=date_format).series[0]) == months


@pytest.mark.parametrize("form", ["{0}{2}.{3}.{4}", "{1}{2}年{3}月{4}日"])
def test_japanese_eras_are_counted_across_the_change_of_2019(folder, form):
    days = np.busday_offset("2019-04-01", np.arange(60)).tolist()
    eras = [("H", "平成", 31) if day.month < 5 else ("R", "令和", 1) for day in days]
    rows = [
        form.format(*era, day.month, day.day).replace("和1年", "和元年") + f",{a}"
        for era, day, a in zip(eras, days, folder.prices[0], strict=True)
    ]
    assert days_of(folder.read(["基準日,A", *rows]).series[0]) == days
    rows[0] = "H31.2.30,1"
    assert "line 2, column 基準日: H31.2.30 is not a date" in folder.refusal(["基準日,A", *rows])


def test_a_date_of_six_digits_joins_its_time_of_day(folder):
    rows = [
        f"{folder.days[i // 2]:%y%m%d};1{i % 2}0500;{a}" for i, a in enumerate(folder.prices[0])
    ]
    (series,) = folder.read(["<DATE>;<TIME>;<CLOSE>", *rows], date_format="yymmdd").series
    assert (series.first_date, len(series)) == ("2021-03-01T10:05:00", 59)


def test_only_the_first_of_several_tables_is_read_and_the_next_is_named(folder):
    months = [datetime.date(2015 + i // 12, i % 12 + 1, 1) for i in range(60)]
    years = [datetime.date(1960 + i, 1, 1) for i in range(60)]
    folder.write([
        "Value weighted", ",A", *folder.rows("{d:%Y%m},{a}", months),
        "", "Equal weighted", ",A", *folder.rows("{d:%Y%m},{b}", months),
        "", "Annual", ",A", *folder.rows("  {d:%Y},{c}", years), "", "Copyright 2020",
    ])  # fmt: skip
    for header_line, prices, days, advice in zip(
        (None, 65, 128),
        folder.prices,
        (months, months, years),
        ("header_line: 65", "header_line: 128", "skipped"),
        strict=True,
    ):
        history = folder.read(header_line=header_line)
        assert history.series[0].levels.tolist() == prices.tolist()
        assert days_of(history.series[0]) == days
        assert advice in history.warnings[0]


def test_files_joined_end_to_end_stay_one_table(folder):
    rows = folder.rows("{d},{a}")
    folder.assert_holds(folder.read(["date,A", *rows[:40], "date,A", *rows[35:]]), "A")
    header = "date,ticker,close"
    lines = [header, *folder.rows("{d},7203,{a}"), header, *folder.rows("{d},6758,{b}")]
    folder.assert_holds(folder.read(lines), ["7203", "6758"])


@pytest.mark.parametrize("code", ["-99.99", "-999.00"])
def test_the_usual_codes_of_a_missing_value_are_no_returns(folder, code):
    returns = np.diff(folder.prices[0], prepend=1500).round(2) / 10
    cells = [code] * 3 + list(map(str, returns[3:]))
    lines = ["date,A", *(f"{day},{cell}" for day, cell in zip(folder.days, cells, strict=True))]
    settings = {"kind": "simple_returns", "percent": True}
    guessed = folder.read(lines, **settings)
    stated = folder.read(lines, missing=[f"{float(code):g}"], **settings)
    for history in (guessed, stated):
        np.testing.assert_allclose(history.series[0].changes, np.log1p(returns[3:] / 100))
    assert "data.missing" in guessed.warnings[0]
    assert stated.warnings == ()


def test_a_level_may_pass_through_a_code_of_a_missing_value(folder):
    levels = (folder.prices[0] - folder.prices[0][30] - 999).round(2)
    lines = ["date,A", *(f"{day},{level}" for day, level in zip(folder.days, levels, strict=True))]
    folder.assert_holds(folder.read(lines, kind="levels"), "A", [levels])


BARS = {
    "chinese": ("日期,股票代码,名称,开盘价(元),最高价(元),最低价(元),收盘价(元),成交量(股)", "{d},'600001,示例,{b},{b},{c},{a},{i}"),
    "japanese": ("日付,始値,高値,安値,終値,出来高,調整後終値", "{d.year}年{d.month}月{d.day}日,{b},{b},{c},{c},{i},{a}"),
    "korean": ("날짜,종가,시가,고가,저가,거래량", "{d.year}년 {d.month}월 {d.day}일,{a},{b},{b},{c},{i}"),
    "russian": ("Дата,Цена,Откр.,Макс.,Мин.,Объём", "{d:%d.%m.%Y},{a},{b},{b},{c},{i}M"),
    "coingecko": ("snapped_at,price,market_cap,total_volume", "{d} 00:00:00 UTC,{a},{b},{i}"),
}  # fmt: skip


@pytest.mark.parametrize("vendor", BARS)
def test_price_bars_give_one_close(folder, vendor):
    header, row = BARS[vendor]
    folder.assert_holds(folder.read([header, *folder.rows(row)]), "x")


def test_a_zero_close_among_bars_is_a_day_without_trade(folder):
    lines = ["date,open,high,low,close", "2021-02-26,0,0,0,0", *folder.rows("{d},{b},{b},{c},{a}")]
    history = folder.read(lines)
    folder.assert_holds(history, "x")
    assert "is 0 on 2021-02-26" in history.warnings[0]
    assert folder.read(lines, kind="levels").series[0].levels[0] == 0
