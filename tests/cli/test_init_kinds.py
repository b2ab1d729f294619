"""`init` alone gives a config that reads each series of a download as what it is."""

import numpy as np
import pytest

from volsim.config.loader import load_job

ROWS = 120
RANDOM = np.random.default_rng(0)
DAYS = np.busday_offset("2021-03-01", np.arange(ROWS)).tolist()
MONTHS = [(1990 + i // 12, i % 12 + 1) for i in range(ROWS)]
PRICES = (100 * np.exp(RANDOM.normal(0, 0.01, (2, ROWS)).cumsum(axis=1))).round(2)
YIELDS = (4 + RANDOM.normal(0, 0.05, ROWS).cumsum()).round(2)
RETURNS = RANDOM.normal(0.5, 4, (2, ROWS)).round(2)


def table(header, *columns):
    return [header, *(",".join(map(str, row)) for row in zip(*columns, strict=True))]


@pytest.fixture
def started(cli, tmp_path):
    """Write a data file, run `init` and a fit, and return the warnings and the series by name."""

    def start(lines, *options):
        (tmp_path / "x.csv").write_text("\n".join(lines))
        outcome = cli("init", "x.csv", "-o", "c.yaml", "--set", "model=historical", *options)
        history = load_job(tmp_path / "c.yaml").read()
        assert list(cli("calibrate", "c.yaml").json["factors"]) == [f.name for f in history.factors]
        return outcome.err, {series.factor.name: series for series in history.series}

    return start


def test_each_series_of_a_mixed_file_gets_its_own_kind(started):
    with_zero = np.where(np.arange(ROWS) == 50, 0, PRICES[1])
    oil = (PRICES[0] - PRICES[0].mean()).round(2)
    warnings, series = started(
        table("date,SPX,10 Yr,HALTED,OIL", DAYS, PRICES[0], YIELDS, with_zero, oil),
        *("--set", "data.rename={SPX: index}"),
    )
    assert f"HALTED: the price is 0 on {DAYS[50]}" in warnings
    assert "10 Yr, OIL: these do not look like prices" in warnings
    expected = {
        "index": np.diff(np.log(PRICES[0])),
        "HALTED": np.diff(np.log(np.delete(PRICES[1], 50))),
        "10 Yr": np.diff(YIELDS),
        "OIL": np.diff(oil),
    }
    assert list(series) == list(expected)
    for name, changes in expected.items():
        np.testing.assert_allclose(series[name].changes, changes)


def test_a_rate_that_sinks_to_zero_keeps_its_zeros(started):
    rate = np.maximum(YIELDS - np.quantile(YIELDS, 0.1), 0).round(2)
    _, series = started(table("date,X", DAYS, rate))
    assert series["X"].levels.tolist() == rate.tolist()


def test_a_file_like_kenneth_frenchs(started):
    months = [f"{year}{month:02}" for year, month in MONTHS]
    late = np.where(np.arange(ROWS) < 24, -99.99, RETURNS[1])
    warnings, series = started([
        "This file was created using the 199912 database.", "Missing data are indicated by -99.99 or -999.", "",
        *table(",Mkt-RF,Mom,RF", months, RETURNS[0], late, (YIELDS / 12).round(2)), "", " Annual Factors: January-December ",
        *table(",Mkt-RF,Mom,RF", range(1990, 2000), *RETURNS[:, :10], YIELDS[:10]), "", "Copyright 2000",
    ])  # fmt: skip
    assert list(series) == ["Mkt-RF", "Mom"]
    np.testing.assert_allclose(series["Mkt-RF"].changes, np.log1p(RETURNS[0] / 100))
    np.testing.assert_allclose(series["Mom"].changes, np.log1p(RETURNS[1, 24:] / 100))
    assert series["Mom"].factor.periods_per_year == 12
    assert "RF is the risk-free return" in warnings


def test_a_file_like_robert_shillers(started):
    dates = [f"{year + month / 100:g}" for year, month in MONTHS]
    fractions = [f"{year + (month - 0.5) / 12:.2f}" for year, month in MONTHS]
    others = [YIELDS, YIELDS, PRICES[1], fractions, YIELDS, PRICES[1], PRICES[1]]
    warnings, series = started([
        "Stock market data,,,,,,,,", ",S&P,,,Price,,Long,,Total", ",Comp.,Dividend,Earnings,Index,Date,Interest,Real,Return",
        *table("Date,P,D,E,CPI,Fraction,Rate GS10,Price,Price", dates, PRICES[0], *others),
        ",Dec price is Dec 1st close,,,Dec CPI estimated,,,,",
    ])  # fmt: skip
    assert list(series) == ["x"]
    assert series["x"].levels.tolist() == PRICES[0].tolist()
    assert (series["x"].last_date, series["x"].factor.periods_per_year) == ("1999-12-01", 12)
    assert "monthly averages" in warnings


def test_a_rate_stays_a_price_by_default_with_a_warning_until_the_kind_is_set(cli, tmp_path):
    (tmp_path / "x.csv").write_text("\n".join(table("date,SPX,DGS10", DAYS, PRICES[0], YIELDS)))
    fit = "calibrate", "x.csv", "--set", "model=gbm"
    assert "DGS10: read as prices" in cli(*fit).err
    assert "SPX" not in cli(*fit).err
    assert "read as prices" not in cli(*fit, "--set", "data.kind=prices").err


def test_a_source_with_a_kind_gets_no_advice_to_set_one(tmp_path):
    (tmp_path / "x.csv").write_text("\n".join(table("date,SPX,R", DAYS, PRICES[0], YIELDS)))

    def warnings(**kind):
        path = tmp_path / "x.csv"
        config = {
            "data": [{"path": path, "columns": "SPX"}, {"path": path, "columns": "R", **kind}],
            "factors": {"R": "exp_vasicek"},
            "portfolio": {"positions": {"R": 1}},
        }
        return str(load_job(config).read().warnings)

    assert "set data.kind" in warnings()
    assert "data.kind" not in warnings(kind="levels")


def test_a_strptime_pattern_needs_no_quotes_on_the_command_line(started):
    dates = [f"{day:%j_%y}" for day in DAYS]
    _, series = started(table("day,A", dates, PRICES[0]), "--set", "data.date_format=%j_%y")
    assert series["A"].last_date == str(DAYS[-1])
