import datetime
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

import volsim
from tests.support import FIXTURES, INDEXES, SAMPLE, fitted
from volsim.config.calendars import step_dates

SIZE = "--paths", 300, "--horizon", 20, "--seed", 1


@pytest.fixture
def table(cli):
    volsim.write_fit(fitted("simulation.calendar=NYSE"), "fit.json")
    cli("simulate", "fit.json", *SIZE, "-o", "plain")
    return pq.read_table("plain")


@pytest.mark.parametrize(
    ("words", "read"),
    [
        (["-o", "p.arrow"], lambda name: pa.ipc.open_file(name).read_all()),
        (
            ["-o", "p", "--format", "arrow", "--compression", "lz4"],
            lambda name: pa.ipc.open_file(name).read_all(),
        ),
        (["-o", "p", "--compression", "zstd"], pq.read_table),
        (["-o", "p.csv"], pyarrow.csv.read_csv),
    ],
)
def test_every_format_holds_the_same_rows(cli, table, words, read):
    cli("simulate", "fit.json", *SIZE, *words)
    assert read(words[1]).to_pydict() == table.to_pydict()
    if words[1].endswith(".csv"):
        cli("report", words[1]).refused("not Parquet or Arrow")
    else:
        assert cli("report", words[1]).out == cli("report", "plain").out
        Path("cut").write_bytes(Path(words[1]).read_bytes()[:-9])
        cli("report", "cut").refused("cut short")


def test_float32_is_the_rounded_float64(cli, table):
    cli("simulate", "fit.json", *SIZE, "--float32", "-o", "p")
    np.testing.assert_array_equal(
        pq.read_table("p")["SP500"], table["SP500"].to_numpy().astype(np.float32), strict=True
    )
    assert cli("report", "p").code == 0
    cli("simulate", "fit.json", "-o", "p.csv", "--compression", "zstd").refused(
        "cannot be compressed"
    )


def test_the_nyse_calendar_gives_the_days_on_which_the_index_was_later_quoted():
    days = step_dates(fitted("data.end=2000-12-31", "model=gbm").clock, "nyse", 4527)
    quoted = np.loadtxt(INDEXES, "datetime64[D]", delimiter=",", skiprows=1, usecols=0)
    np.testing.assert_array_equal(days, quoted[-4527:])


def test_the_date_column_and_other_calendars(table):
    assert table["date"][:2].to_pylist() == [datetime.date(2019, 1, 2), datetime.date(2019, 1, 3)]
    assert str(step_dates(fitted().clock, "weekdays", 1)[0]) == "2019-01-01"
    assert step_dates(fitted().clock, "all_days", 365)[-1] == np.datetime64("2019-12-31")
    monthly = fitted("data.kind=levels", "data.columns=GS10", data=SAMPLE / "us_rates_monthly.csv")
    assert step_dates(monthly.clock, "ECB", 3).astype(str).tolist() == [
        "2022-10-31",
        "2022-11-30",
        "2022-12-30",
    ]
    assert step_dates(fitted("data.resample=weekly").clock, "NYSE", 15)[[0, -1]].astype(
        str
    ).tolist() == [
        "2019-01-11",
        "2019-04-18",
    ]
    with pytest.raises(volsim.InputError, match="did you mean NYSE"):
        step_dates(fitted().clock, "NYSEE", 1)
    with pytest.raises(volsim.InputError, match="with dates"):
        step_dates(
            fitted("data.kind=log_returns", data=FIXTURES / "dem_gbp_returns.csv").clock, "NYSE", 1
        )
