"""Downloads as vendors write them: the real files where they are at hand, and our own imitations."""

import datetime
import json

import numpy as np
import pytest

from tests.support import reference
from volsim.core.errors import InputError
from volsim.data.reader import read_history
from volsim.data.source import DataSource

KINDS = {"fred_dgs3mo_dots.csv": "levels", "ken_french_daily.csv": "simple_returns"}


@pytest.mark.parametrize("index", range(12))
def test_each_real_download_is_read_as_expected_or_refused_with_the_key(index):
    files = reference("vendor_files")
    expected = json.loads((files / "expected.json").read_text(encoding="utf-8"))[index]
    kind = KINDS.get(expected["file"])

    def check(**settings):
        series = read_history(
            [DataSource(path=expected["file"], **settings)], files
        ).history.series[0]
        values = 100 * np.expm1(series.changes) if settings.get("percent") else series.levels
        assert (series.first_date, series.last_date) == (
            expected["earliest_date"],
            expected["latest_date"],
        )
        assert len(values) == expected["valid_rows"]
        assert (values[0], values[-1]) == pytest.approx(
            (expected["earliest_value"], expected["latest_value"])
        )

    check(columns=[expected["value_column"]], kind=kind, percent=kind == "simple_returns")
    if kind or "ecb" in expected["file"]:
        with pytest.raises(InputError, match=r"data\.kind" if kind else r"data\.columns"):
            check()
    else:
        check()


IMITATIONS = {
    "yahoo": ("x", lambda f: [
        "Date,Open,High,Low,Close,Adj Close,Volume",
        "2021-02-26,null,null,null,null,null,null",
        *f.rows("{d},{b},{b},{c},{c},{a},{i}00"),
    ]),
    "yfinance": ("^GSPC", lambda f: [
        "Price,Close,High,Low,Open,Volume", "Ticker" + ",^GSPC" * 5, "Date,,,,,", *f.rows("{d},{a},{b},{c},{b},7"),
    ]),
    "investing": ("x", lambda f: [
        '\ufeff"Date","Price","Open","High","Low","Vol.","Change %"',
        *f.rows('"{d:%m/%d/%Y}","{a:,.2f}","{b:,.2f}","{b:,.2f}","{c:,.2f}","","-0.{i}%"')[::-1],
    ]),
    "stooq": ("x", lambda f: [
        "Data,Otwarcie,Najwyzszy,Najnizszy,Zamkniecie,Wolumen\r", *f.rows("{d},{b},{b},{c},{a},{i}\r"),
    ]),
    "stooq bulk": ("AAPL.US", lambda f: [
        "<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<HIGH>,<LOW>,<CLOSE>,<VOL>,<OPENINT>",
        *f.rows("AAPL.US,D,{d:%Y%m%d},000000,{b},{b},{c},{a},{i},0"),
    ]),
    "fred": ("DGS10", lambda f: ["DATE,DGS10", *f.rows("{d},{a}"), "2021-05-31,."]),
    "nasdaq": ("x", lambda f: [
        "Date, Close/Last, Volume, Open, High, Low", *f.rows("{d:%m/%d/%Y}, ${a}, {i}, ${b}, ${b}, ${c}")[::-1],
    ]),
    "ecb": ("USD", lambda f: ["Date,USD,CYP,", *f.rows("{d},{a},N/A,")[::-1]]),
    "metatrader": ("x", lambda f: [
        f"{d:%Y.%m.%d},00:00,{before},{max(before, a) + 2:.2f},{min(before, a) - 2:.2f},{a},1234"
        for d, before, a in zip(f.days, [1500, *f.prices[0]], f.prices[0], strict=False)
    ]),
    "bundesbank": ("BBEX3.D", lambda f: [
        '\ufeff"";BBEX3.D;BBEX3.D_FLAGS', '"";Referenzkurs / 1 EUR = ... USD;', "Dezimalstellen;4;", "Einheit;USD;",
        "2021-02-28;.;Kein Wert vorhanden", *(row.replace(".", ",") for row in f.rows("{d};{a};")),
    ]),
    "bloomberg": ("SPX Index", lambda f: [",SPX Index", "Dates,PX_LAST", *f.rows("{d:%d/%m/%Y},{a}")]),
    "r": ("DAX", lambda f: ['"DAX"', *f.rows('"{d}" {a}')]),
}  # fmt: skip


@pytest.mark.parametrize("vendor", IMITATIONS)
def test_each_vendors_form_is_read_with_nothing_set(folder, vendor):
    name, lines = IMITATIONS[vendor]
    folder.assert_holds(folder.read(lines(folder)), [name])


def test_a_thousands_point_is_known_from_the_other_columns(folder):
    whole = (folder.prices[0] * 70).round()
    rows = [
        f'"{d:%d.%m.%Y}","{a:,.0f}","1,234","1,234"'.replace(",", ".").replace('"."', '","')
        for d, a in zip(folder.days, whole, strict=True)
    ]
    header = '"Data","Último","Abertura","Máxima"'
    assert "data.decimal" in folder.refusal([header, *rows])
    history = folder.read([f'{header},"Var%"', *(f'{row},"2,26%"' for row in rows)])
    folder.assert_holds(history, ["x"], [whole])


def test_percent_returns_under_a_preamble(folder):
    returns = (folder.prices[0] / folder.prices[1] - 1).round(4)
    rows = [
        f"{d:%Y%m%d},{100 * r:8.2f},   0.001" for d, r in zip(folder.days, returns, strict=True)
    ]
    lines = [
        "Made from the 202105 database.",
        "Daily rates, compounded.",
        "",
        ",Mkt-RF,RF",
        *rows,
        "",
        "Copyright 2021",
    ]
    assert "data.kind" in folder.refusal(lines)
    history = folder.read(lines, columns="Mkt-RF", kind="simple_returns", percent=True)
    np.testing.assert_allclose(history.series[0].changes, np.log1p(returns), atol=1e-15)
    assert "skipped lines 1, 2, 66" in history.warnings[0]


def test_minute_bars_stamped_in_epoch_milliseconds(folder):
    start = int(datetime.datetime(2026, 2, 1, tzinfo=datetime.UTC).timestamp()) * 1000
    rows = [
        f"{start + 60_000 * i},1,2,0.5,{a},9,{start + 60_000 * i + 59_999}"
        for i, a in enumerate(folder.prices[0])
    ]
    (series,) = folder.read(["open_time,open,high,low,close,volume,close_time", *rows]).series
    assert (series.first_date, series.last_date) == ("2026-02-01T00:00:00", "2026-02-01T00:59:00")
    assert (series.levels.tolist(), series.factor.periods_per_year) == (
        folder.prices[0].tolist(),
        525_600,
    )
