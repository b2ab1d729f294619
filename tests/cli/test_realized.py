from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.csv
import pytest

from tests.support import INDEXES, SAMPLE, process


def write_ticks(path, days):
    """Two assets under a persistent volatility. B misses one day and has a tiny one."""
    random, levels = np.random.default_rng(0), [0.0]
    for _ in range(days - 1):
        levels.append(0.95 * levels[-1] + random.normal(0, 0.12))
    steps = random.normal(0, 1e-3, (days, 40, 2)) * np.exp(levels)[:, None, None]
    times = np.add.outer(
        pd.bdate_range("2020-01-01", periods=days).to_numpy(),
        pd.timedelta_range("09:30:00", periods=40, freq="5min").to_numpy(),
    )
    prices = 100 * np.exp((steps.reshape(-1, 2) @ [[1, 0.5], [0, 1]]).cumsum(axis=0))
    prices[42:120, 1] = np.nan
    table = pd.DataFrame(prices, pd.Index(times.ravel(), name="time"), ["A", "B"])
    table.to_csv(path)


def test_calibrate_reads_the_table_as_it_is(cli):
    write_ticks("ticks.csv", 400)
    outcome = cli("realized", "ticks.csv", "-o", "daily.csv")
    assert (outcome.code, outcome.out) == (0, "")
    assert outcome.err.startswith("warning: days of an asset left empty")
    fit = cli("calibrate", "daily.csv", "--set", "model=realized_garch").json
    assert {name: factor["observations"] for name, factor in fit["factors"].items()} == {
        "A": 399,
        "B": 397,
    }


def test_daily_bars_feed_the_models_too(cli):
    ohlc = SAMPLE / "nasdaq_ohlc.csv"
    assert cli("realized", ohlc, "--asset", "NASDAQ", "-o", "daily.parquet").code == 0
    fit = cli("calibrate", "daily.parquet", "--set", "model=realized_garch").json
    assert list(fit["factors"]) == ["NASDAQ"]


def test_every_format_and_a_pipe_hold_the_same_numbers(cli):
    write_ticks("ticks.csv", 4)
    for name in ("daily.csv", "daily.parquet"):
        assert cli("realized", "ticks.csv", "-q", "-o", name).err == ""
    table = pyarrow.csv.read_csv("daily.csv").to_pandas().astype({"date": str})
    days = pd.DataFrame(cli("realized", "ticks.csv", "--format", "json").json["days"])
    for other in (pd.read_parquet("daily.parquet").astype({"date": str}), days):
        pd.testing.assert_frame_equal(other, table, check_dtype=False, check_exact=True)
    piped = process("realized", "-", input=Path("ticks.csv").read_bytes())
    assert piped.stdout == Path("daily.csv").read_bytes()


@pytest.mark.parametrize(
    ("words", "phrase"),
    [
        ("-o ticks.csv", "would overwrite"),
        ("--sampling 5", "--sampling 5: give a time"),
        ("--sampling tick --subsamples 5", "needs a clock"),
        ("--hours 9-16", "as in 09:30-16:00"),
        ("--hours 20:00-21:00", "no day has enough prices"),
        ("--timezone America/NewYork", "did you mean America/New_York"),
        ("--stamp-zone UTC", "give --timezone"),
        ("--bars 1min", "go together"),
        ("--estimator parkinson", "is for daily bars"),
        ("--jump-level 0.999", "size of the test"),
        ("--asset X", "two columns"),
        ("--set model=har", "only data.KEY"),
        ("--set data.colums=A", "did you mean columns"),
        ("--set data.columns=C", "there is no C"),
        ("--set data.window=5", "set it when you calibrate"),
        ("--set data.rename.B=A_rv", "two columns would be called A_rv"),
    ],
)
def test_refusals_leave_no_output(cli, words, phrase):
    write_ticks("ticks.csv", 4)
    cli("realized", "ticks.csv", "-o", "daily.csv", *words.split()).refused(phrase)
    assert [path.name for path in Path().iterdir()] == ["ticks.csv"]


def test_daily_files_that_cannot_be_measured(cli):
    cli("realized", INDEXES).refused("open, high, low and close")
    cli("realized", SAMPLE / "nasdaq_ohlc.csv", "--hours", "09:30-16:00").refused(
        "leave out --hours"
    )
