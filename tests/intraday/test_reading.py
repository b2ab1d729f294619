"""From files to days: layouts, clocks and dirty prices."""

import gzip
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import volsim
from volsim.api import Watcher
from volsim.intraday import batches

NEW_YORK = "America/New_York"


@pytest.fixture(autouse=True)
def in_an_empty_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


def measured(data, *overrides, **options):
    """Return the daily table, and the warnings as one text."""
    if isinstance(data, pd.DataFrame):
        data.to_csv("A.csv", index=False)
        data = "A.csv"
    warnings = []
    table = volsim.realized(data, overrides=overrides, watcher=Watcher(warnings.append), **options)
    return pd.DataFrame(table.columns, table.dates.astype(str)), "\n".join(warnings)


def priced(times, seed=0):
    steps = np.random.default_rng(seed).normal(0, 1e-3, len(times))
    return pd.DataFrame({"time": times, "price": (100 * np.exp(steps.cumsum())).round(4)})


def sessions(days=("2024-03-08", "2024-03-11", "2024-03-13"), seed=0):
    """New York's clocks went forward on 10 March."""
    times = [pd.date_range(f"{day} 09:30", f"{day} 16:00", freq="5min") for day in days]
    return priced(np.concatenate(times), seed)


def long_table():
    parts = [sessions(seed=seed).assign(symbol=name) for seed, name in enumerate("AB")]
    return pd.concat(parts).sort_values("time", kind="stable", ignore_index=True)


def variance(prices):
    return np.sum(np.diff(np.log(prices)) ** 2)


def as_arrow(table, opener):
    arrow = pa.Table.from_pandas(table, preserve_index=False)
    with opener("data", arrow.schema) as writer:
        writer.write_table(arrow, 100)


def as_zip(table):
    with zipfile.ZipFile("data", "w") as archive:
        for name, group in table.groupby("symbol"):
            archive.writestr(f"{name}.csv", group[["time", "price"]].to_csv(index=False))


def as_text(text):
    with open("data", "wb") as file:  # noqa: PTH123
        file.write(text if isinstance(text, bytes) else text.encode())


def csv(table, **options):
    return table.to_csv(index=False, **options)


WRITERS = {
    "csv": lambda t: as_text(csv(t)),
    "gzip": lambda t: as_text(gzip.compress(csv(t).encode())),
    "utf-16": lambda t: as_text(csv(t, sep="\t", lineterminator="\r\n").encode("utf-16")),
    "german": lambda t: as_text(csv(t, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M")),
    "american": lambda t: as_text(csv(t, date_format="%m/%d/%Y %I:%M %p")),
    "titled": lambda t: as_text(f"My trades\n\n{csv(t[:99])}\n{csv(t[99:])}Source: a vendor\n"),
    "utc": lambda t: as_text(csv(t, date_format="%Y-%m-%dT%H:%M:%SZ")),
    "epoch": lambda t: as_text(csv(t.assign(time=t.time.dt.as_unit("ms").astype(int)))),
    "time apart": lambda t: as_text(csv(t.assign(time=t.time.dt.date, clock=t.time.dt.time))),
    "details": lambda t: as_text(csv(t.assign(size=7, side=["buy", "sell"] * (len(t) // 2)))),
    "by ticker": lambda t: as_text(csv(t.sort_values(["symbol", "time"], ascending=[False, True]))),
    "shuffled": lambda t: as_text(csv(t.sample(frac=1, random_state=0))),
    "wide": lambda t: as_text(t.pivot(index="time", columns="symbol", values="price").to_csv()),
    "parquet": lambda t: t.to_parquet("data", row_group_size=100),
    "indexed": lambda t: t.astype({"price": "f4", "symbol": "category"}).set_index("time").to_parquet("data"),
    "arrow file": lambda t: as_arrow(t, pa.ipc.new_file),
    "arrow stream": lambda t: as_arrow(t, pa.ipc.new_stream),
    "zip": as_zip,
}  # fmt: skip


@pytest.mark.parametrize("small_batches", [False, True])
@pytest.mark.parametrize("form", WRITERS)
def test_every_form_and_batch_size_gives_the_same_table(form, small_batches, monkeypatch):
    ticks = long_table()
    expected, warnings = measured(ticks)
    days = ticks[ticks.symbol == "B"].price.to_numpy().reshape(3, -1)
    assert_allclose(expected.B_rv, [variance(day) for day in days], rtol=1e-10)
    assert_array_equal(expected.B, days[:, -1])
    assert not warnings
    if small_batches:
        for name, size in {"HEAD_ROWS": 40, "BATCH_CELLS": 111, "BATCH_CHARACTERS": 999}.items():
            monkeypatch.setattr(batches, name, size)
    WRITERS[form](ticks)
    pd.testing.assert_frame_equal(measured("data")[0], expected, check_exact=True)


def test_files_by_ticker_or_by_day():
    ticks = long_table()
    for name, group in ticks.groupby("symbol"):
        group[["time", "price"]].to_csv(f"{name}.txt", index=False)
    for day, group in sessions().groupby(lambda row: row // 79):
        group.to_csv(f"{day}.day", index=False)
    expected, _ = measured(ticks)
    assert measured("*.txt")[0].equals(expected)
    assert "pass --asset" in measured("*.day")[1]
    assert measured("*.day", asset="A")[0].equals(measured(ticks, "data.columns=A")[0])


def test_one_name_is_not_given_to_two_tickers(monkeypatch):
    monkeypatch.setattr(batches, "HEAD_ROWS", 40)
    ticks = long_table().sort_values("symbol", kind="stable")
    assert "X_rv" in measured(ticks, "data.columns=B", asset="X")[0]
    with pytest.raises(volsim.InputError, match="B is a second ticker"):
        measured(ticks, asset="X")


def test_choosing_assets_and_dates():
    settings = "data.columns=[b, a]", "data.rename.B=INDEX", "data.start=2024-03-11"
    table, _ = measured(long_table(), *settings)
    assert list(table.index) == ["2024-03-11", "2024-03-13"]
    assert_allclose(table.A_INDEX_beta, table.A_INDEX_rcov / table.INDEX_rv)
    assert "B_A_rcov" not in measured(long_table(), pairs=False)[0]


def test_an_asset_may_start_after_the_head(monkeypatch):
    monkeypatch.setattr(batches, "HEAD_ROWS", 40)
    wide = long_table().pivot(index="time", columns="symbol", values="price").reset_index()
    wide.loc[:78, "A"] = np.nan
    table, _ = measured(wide)
    assert table.A_rv.isna().tolist() == table.B_A_rcov.isna().tolist() == [True, False, False]


@pytest.mark.parametrize("written", ["offset", "utc", "naive utc", "parquet"])
def test_trading_hours_follow_daylight_saving(written):
    ticks = sessions()
    expected, _ = measured(ticks)
    early = ticks[::79].assign(time=lambda t: t.time - pd.Timedelta("20min"), price=90.0)
    late = ticks[78::79].assign(time=lambda t: t.time + pd.Timedelta("1s"), price=90.0)
    ticks = pd.concat([ticks, early, late]).sort_values("time")
    ticks["time"] = ticks.time.dt.tz_localize(NEW_YORK)
    options = {"timezone": NEW_YORK, "hours": "09:30-16:00"}
    if written == "parquet":
        ticks.to_parquet("A.parquet", index=False)
        ticks = "A.parquet"
    elif written != "offset":
        ticks["time"] = ticks.time.dt.tz_convert("UTC" if written == "utc" else None)
        options["stamp_zone"] = "UTC"
    table, warnings = measured(ticks, **options)
    assert table.equals(expected)
    assert "outside --hours: 6" in warnings


@pytest.mark.parametrize(("start", "hours"), [("2024-03-08", 23), ("2024-11-01", 25)])
def test_a_market_that_never_closes(start, hours):
    first = pd.Timestamp(f"{start} 17:00", tz=NEW_YORK)
    ticks = priced(pd.date_range(first, periods=12 * (48 + hours), freq="5min"))
    options = {"timezone": NEW_YORK, "hours": "17:00-17:00", "bars": "5min", "stamps": "open"}
    table, _ = measured(ticks, **options)
    assert table.index[0] == str(np.datetime64(start) + 1)
    assert table.A_returns.tolist() == [287, 12 * hours, 288]
    assert table.A_rv.sum() == pytest.approx(variance(ticks.price), rel=1e-10)
    assert table.A_overnight[1:].tolist() == [0, 0]

    naive, warnings = measured(ticks.assign(time=ticks.time.dt.tz_localize(None)), **options)
    assert naive.A_returns.equals(table.A_returns)
    assert naive.equals(table) if hours == 23 else "give no offset: 24" in warnings


def test_bars_stamped_at_either_end_start_from_the_first_open():
    ticks = sessions()
    bars = ticks.assign(open=ticks.price.shift()).rename(columns={"price": "close"})
    bars = bars.assign(high=200, low=50, volume=1).drop(index=[0, 79, 158])
    expected, options = measured(ticks)[0], {"bars": "5min", "hours": "09:30-16:00"}
    assert measured(bars, stamps="close", **options)[0].equals(expected)
    bars["time"] -= pd.Timedelta("5min")
    assert measured(bars, stamps="open", **options)[0].equals(expected)
    assert "look like bars" in measured(bars)[1]


def test_a_half_day_ends_at_its_last_trade():
    ticks = sessions().drop(index=range(79 + 43, 158))
    table, warnings = measured(ticks, hours="09:30-16:00")
    assert (table.A_returns.tolist(), warnings) == ([78, 42, 78], "")
    assert table.A_quarticity.iloc[1] == pytest.approx(
        14 * sum(np.diff(np.log(ticks.price[79:122])) ** 4)
    )


def test_equal_stamps_give_their_median():
    ticks = sessions()
    others = [ticks[5:9].assign(price=lambda t, by=by: t.price + by) for by in (-1, 3)]
    table, warnings = measured(pd.concat([*others, ticks]).sort_values("time", kind="stable"))
    assert table.equals(measured(ticks)[0])
    assert "same stamp: 8 (first: A on 2024-03-08)" in warnings


def test_zero_and_bounced_prices_go_but_jumps_stay():
    ticks = sessions()
    ticks.loc[120:, "price"] *= 0.9
    factors = {0: 10, 10: 0, 11: -1, 30: 1.05, 50: 0.1, 51: 0.1, 236: 100}
    dirty = ticks.copy()
    dirty.loc[list(factors), "price"] *= list(factors.values())
    table, warnings = measured(dirty)
    assert table.equals(measured(ticks.drop(index=list(factors)))[0])
    assert "negative prices dropped: 2" in warnings
    assert "(see --bounce): 5" in warnings
    assert (table.A_jump > 0).tolist() == [False, True, False]
    assert measured(dirty, bounce=0)[0].A_rv.iloc[0] > 1


def test_a_crash_is_no_bounce():
    ticks = sessions()
    ticks.loc[20:39, "price"] *= 1 + 0.008 * (-1) ** np.arange(20)
    ticks.loc[30, "price"] *= 0.95
    assert "bounced" not in measured(ticks)[1]


def test_the_night_runs_from_the_last_close_in_the_table():
    ticks = long_table().drop(index=range(158 + 6, 316, 2))
    table, warnings = measured(ticks)
    a = ticks[ticks.symbol == "A"].price.to_numpy()
    assert table.filter(regex="^A|_A_").iloc[1].isna().all()
    assert "days of an asset left empty" in warnings
    assert table.A_overnight.iloc[2] == pytest.approx(np.log(a[-79] / a[78]))
    added = (measured(ticks, overnight=True)[0] - table).iloc[2]
    assert added.A_rv == pytest.approx(table.A_overnight.iloc[2] ** 2)
    assert added.B_A_rcov == pytest.approx((table.A_overnight * table.B_overnight).iloc[2])


def test_flat_days_and_markets_that_never_meet():
    a, b = sessions().assign(symbol="A"), sessions(seed=1).assign(symbol="B")
    a.loc[:78, "price"] = 100.0
    b["time"] -= pd.Timedelta("8h")
    table, warnings = measured(pd.concat([a, b]), estimator="kernel")
    assert_array_equal(table.B_A_rcov, [np.nan, 0, 0])
    assert "covariance is set to 0: 2" in warnings


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2024-03-13 10:00:00,abc,A", "line 401, column price: 'abc' is not a number"),
        ("2024-03-13 10:00:00,inf,A", "line 401, column price"),
        ("2024-13-13 10:00:00,100,A", "line 401, column time: .* is not a date"),
        ("soon,100,A", "line 401, column time: 'soon' is not like the other stamps"),
        (",100,A", "line 401, column time: no stamp"),
        ("2024-03-13 10:00:00,100,", "line 401, column symbol: the ticker is missing"),
        ("2024-03-13 10:00:00,1,234.5,A", "line 401: the row has 4 cells"),
        ("2024-03-13 10:00:00,10", "line 401: the row has 2 cells"),
    ],
)
def test_a_bad_row_far_down_is_refused_by_its_line(row, message, monkeypatch):
    monkeypatch.setattr(batches, "HEAD_ROWS", 40)
    monkeypatch.setattr(batches, "BATCH_CHARACTERS", 999)
    lines = csv(long_table()).splitlines()
    as_text("\n".join([*lines[:400], row, *lines[400:]]))
    with pytest.raises(volsim.InputError, match=message):
        measured("data")
    assert len(measured("data", "data.last_line=400")[0]) == 3


@pytest.mark.parametrize(
    ("change", "remedy"),
    [
        (lambda t: t.assign(what="A"), "set data.ticker_column"),
        (lambda t: t.assign(ask=t.price).rename(columns={"price": "bid"}), "set data.value_column"),
        (lambda t: t.assign(time=t.time.dt.tz_localize(NEW_YORK)), "--timezone"),
        (lambda t: t[:150].assign(time=t.time.dt.strftime("%d/%m/%Y %H:%M")), "data.date_format"),
        (lambda t: t[:4], "no day has enough prices"),
    ],
)
def test_what_could_be_misread_is_refused(change, remedy):
    with pytest.raises(volsim.InputError, match=remedy):
        measured(change(sessions()))


def test_a_column_named_for_utc_is_not_taken_for_local_time():
    with pytest.raises(volsim.InputError, match="--stamp-zone UTC"):
        measured(sessions().rename(columns={"time": "time_utc"}), timezone=NEW_YORK)


def test_unknown_columns_beside_a_price_are_named():
    table, warnings = measured(sessions().assign(size=1, SPY=lambda t: 2 * t.price))
    assert "SPY" not in table
    assert "skipped SPY;" in warnings


def test_daily_bars_with_a_split():
    as_text(
        "Date,Open,High,Low,Close,Adj Close\n"
        "2024-01-02,100,104,98,102,51\n2024-01-03,52,53,50,51,51\n2024-01-04,51,51,51,51,51\n"
    )
    table, warnings = measured("data", estimator="parkinson", overnight=True)
    span, change = np.log([104 / 98, 53 / 50, 1]), np.log([1.02, 51 / 52, 1])
    assert_allclose(table.data_parkinson, span**2 / np.log(16))
    assert_allclose(table.data_garman_klass, span**2 / 2 - (np.log(4) - 1) * change**2)
    assert table.data_rv.iloc[1] == pytest.approx(span[1] ** 2 / np.log(16) + np.log(52 / 51) ** 2)
    assert table.data_rv.min() > 0
    assert "first percentile: 1" in warnings
