"""Exceptions by date, the recent traffic light, and tests against actual P&L."""

import functools
import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import volsim
from tests.support import INDEXES
from volsim.analysis.backtest.levels import VarSeries, var_tests
from volsim.analysis.backtest.pnl_file import read_pnl
from volsim.data.history import row_dates

PRICES = pd.read_csv(INDEXES, index_col=0, parse_dates=True).SP500.iloc[-161:]
PROFITS = (1000 * PRICES.pct_change()).iloc[101:].rename("pnl")
"""The P&L of the portfolio below, on the 60 dates that have a forecast."""
CONFIG = {
    "model": "gbm",
    "backtest": {"window": 100, "refit_every": 25, "paths": 1000},
    "risk": {"levels": [0.9, 0.95]},
    "portfolio": {"positions": {"SP500": 1000}},
}
backtested = functools.partial(volsim.backtest, CONFIG, data=PRICES, threads=1)


def texts(dates):
    return list(dates.strftime("%Y-%m-%d"))


def with_exceptions(days, count):
    """A series of 99% VaR whose only exceptions are its last outcomes."""
    outcome = np.where(np.arange(days) >= days - count, -2.0, 0.0)
    return VarSeries(0.99, row_dates(days), outcome, np.ones(days))


@pytest.mark.parametrize(
    ("count", "light"), [(4, "green"), (5, "amber"), (9, "amber"), (10, "red")]
)
def test_the_recent_light_is_that_of_the_basel_table(count, light):
    tests = var_tests(with_exceptions(2000, count), 1)
    assert (tests.traffic_light, tests.recent_traffic_light) == ("green", light)
    assert (tests.recent_observations, tests.recent_exceptions) == (250, count)


def test_there_is_no_recent_light_of_a_few_independent_forecasts():
    assert var_tests(with_exceptions(2000, 9), 60).recent_traffic_light is None


def test_undated_exceptions_are_numbered():
    tests = var_tests(with_exceptions(30, 2), 1, dated=False)
    assert [day.date for day in tests.exception_days] == [28, 29]


@pytest.mark.thorough
def test_the_exceptions_are_listed_by_date_and_the_page_has_them_all():
    result = backtested()
    var = result.daily[0].var[:, 0]
    hits, days = -var > PROFITS, result.report.portfolio.levels[0].exception_days
    assert len(days) > 5
    assert [day.date for day in days] == texts(PROFITS.index[hits])
    expected = np.column_stack([-PROFITS[hits], var[hits]])
    np.testing.assert_allclose([(day.loss, day.var) for day in days], expected)
    page = volsim.to_html(result)
    assert all(f">{day.date}</td>" in page for day in days)


@pytest.mark.parametrize("horizon", [1, 3])
def test_the_positions_own_pnl_gives_the_portfolios_tests(horizon):
    """Differences of a level add up over a horizon, as the rows of a file do."""
    overrides = {"backtest.horizon": horizon, "model": "vasicek"}
    result = backtested(pnl=1000 * PRICES.diff().iloc[101:], overrides=overrides)
    revalued, actual = result.daily[0], result.daily[-1]
    np.testing.assert_array_equal(actual.var, revalued.var)
    np.testing.assert_allclose(actual.outcome, revalued.outcome)
    np.testing.assert_allclose(actual.probability, revalued.probability)
    pnl = result.report.pnl
    assert (pnl.rows, pnl.matched_rows, pnl.forecasts_without_pnl) == (60, 60, 0)
    assert pnl.model.levels[0].kupiec_p == result.report.portfolio.levels[0].kupiec_p


def test_every_row_is_matched_or_accounted_for():
    table = (0.5 * PROFITS).drop(PROFITS.index[[10, 11]])
    table.loc[PROFITS.index[20]] = np.nan
    table.loc[pd.Timestamp("2018-11-22")] = -7.0  # Thanksgiving, which has no forecast
    table.loc[pd.Timestamp("2019-01-02")] = table.loc[PRICES.index[100]] = 1.0
    result = backtested(pnl=table.sort_index(ascending=False))
    expected = (0.5 * PROFITS).drop(PROFITS.index[[10, 11, 20]])
    expected.loc["2018-11-23"] -= 7
    np.testing.assert_array_equal(result.daily[-1].dates, expected.index)
    np.testing.assert_allclose(result.daily[-1].outcome, expected)
    kept = PROFITS.index.isin(expected.index)
    np.testing.assert_array_equal(result.daily[-1].var, result.daily[0].var[kept])
    pnl = result.report.pnl
    assert (pnl.rows, pnl.matched_rows, pnl.forecasts_without_pnl) == (61, 58, 3)
    assert pnl.unmatched_dates == [*texts(PRICES.index[[100]]), "2019-01-02"]
    assert (pnl.carried_dates, pnl.blank_dates) == (["2018-11-22"], texts(PROFITS.index[[20]]))
    assert pnl.missing_dates == texts(PROFITS.index[[10, 11, 20]])
    assert sum("are left out" in warning for warning in result.report.warnings) == 3


def test_a_forecast_of_several_steps_needs_the_pnl_of_each():
    table = PROFITS.where(np.arange(60) != 30)
    result = backtested(pnl=table, overrides={"backtest.horizon": 3})
    expected = table.rolling(3).sum().shift(-2).dropna()
    np.testing.assert_array_equal(result.daily[-1].dates, expected.index)
    np.testing.assert_allclose(result.daily[-1].outcome, expected)


def test_monthly_pnl_is_matched_by_its_month():
    prices = pd.read_csv(INDEXES, index_col=0, parse_dates=True).SP500
    profits = (1000 * prices.resample("ME").last().pct_change()).iloc[-30:]
    result = backtested(data=prices, pnl=profits, overrides={"data.resample": "monthly"})
    np.testing.assert_allclose(result.daily[-1].outcome, result.daily[0].outcome[-30:])


@pytest.mark.parametrize(("factor", "phrase"), [(-1, "check its sign"), (1e-3, "check its unit")])
def test_pnl_of_another_sign_or_unit_is_warned_of(factor, phrase):
    assert any(phrase in line for line in backtested(pnl=factor * PROFITS).report.warnings)
    assert not backtested(pnl=PROFITS).report.warnings


@pytest.mark.parametrize("lag", [0, 1])
def test_reported_var_is_tested_on_the_files_own_dates_without_a_portfolio(lag):
    var = pd.Series(np.linspace(10, 25, 60), PROFITS.index)
    table = pd.DataFrame({"Loss": -PROFITS, "VaR 95%": -var})
    config = {**CONFIG, "portfolio": None}
    report = volsim.backtest(config, data=PRICES, pnl=table, var_lag=lag).report
    (tests,), hits = report.pnl.reported, (-var.shift(lag) > PROFITS).iloc[lag:]
    assert (report.pnl.model, report.pnl.positive, tests.level) == (None, "loss", 0.95)
    assert [day.date for day in tests.exception_days] == texts(hits.index[hits])
    assert tests.dates_without_var == texts(PROFITS.index[:lag])
    likelihoods = stats.binom.logpmf(hits.sum(), len(hits), [hits.mean(), 0.05])
    assert tests.kupiec_p == pytest.approx(stats.chi2.sf(2 * (likelihoods[0] - likelihoods[1]), 1))


@pytest.mark.parametrize(
    ("heading", "level"),
    [("VaR", 0.99), ("var_975", 0.975), ("1-day VaR (97.5%)", 0.975), ("Value at Risk 0.9", 0.9)],
)
def test_a_heading_gives_the_level_of_its_var(heading, level):
    pnl = read_pnl(pd.DataFrame({"P&L": PROFITS, heading: 20.5}))
    assert [var.level for var in pnl.reported] == [level]
    assert any("taken to be at 99%" in line for line in pnl.warnings) == (heading == "VaR")


def test_a_file_is_read_as_tolerantly_as_market_data(tmp_path):
    path = tmp_path / "pnl.csv"
    path.write_text(
        "Desk report\n\nDatum;Clean P&L;Actual P&L;YTD P&L\n"
        "14.03.2018;1,5;-1.234,50;3\n13.03.2018;2,5;(2.000,25);4\n"
    )
    pnl = read_pnl(path, "actual p&l")
    assert pnl.profit.tolist() == [-2000.25, -1234.5]
    assert pnl.warnings[-1].endswith("not used: Clean P&L, YTD P&L")


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ("pnl\n1.5\n-2.5", "it has no dates"),
        ("date,pnl\n2018-12-03,1\n2018-12-04,2\n2018-12-03,-2", "2018-12-03 is on lines 2, 4"),
        ("date,pnl\n2018-12-03,1\n2018-12-04,oops\n2018-12-05,1", "line 3, column pnl"),
        ("date,pnl\n03/12/2018,1\n04/11/2018,-1", "dates such as 2024-12-31"),
        ("date,pnl\n2018-12-03,1%\n2018-12-04,-2%", "amounts of money"),
        ("date,a,b\n2018-12-03,1,2\n2018-12-04,-2,3", "any of a, b; choose with --pnl-column"),
        ("date,Cumulative P&L\n2018-12-03,1\n2018-12-04,-2", "each date's own P&L"),
        ("date,pnl,VaR 99 10d\n2018-12-03,1,2\n2018-12-04,-2,3", "give the one-day VaR"),
        ("date,pnl,VaR 1%\n2018-12-03,1,2\n2018-12-04,-2,3", "write it as `VaR 99`"),
        ("date,pnl,VaR\n2018-12-03,1,2\n2018-12-04,-2,-3\n2018-12-05,1,2", "line 3, column VaR"),
        ("date,pnl,VaR\n2018-12-03,1,2\n2018-12-04,-2,3", "2 dates have both pnl and VaR"),
        ("date,pnl\n2018-10-31,1\n2018-11-30,-2", "is monthly, but the market data are daily"),
        ("date,pnl\n2021-12-02,1\n2021-12-03,-2", "2021-12-02 to 2021-12-03 covers 0 of the"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, text, phrase):
    (tmp_path / "pnl.csv").write_text(text + "\n")
    with pytest.raises(volsim.InputError, match=r"pnl\.csv") as refusal:
        backtested(pnl=tmp_path / "pnl.csv")
    assert phrase in str(refusal.value)


def test_the_command_tests_actual_pnl_and_fails_on_a_recent_light_only_if_asked(cli, tmp_path):
    PRICES.to_csv(tmp_path / "prices.csv")
    config = {**CONFIG, "data": {"path": "prices.csv"}, "portfolio": None}
    (tmp_path / "risk.json").write_text(json.dumps(config | {"risk": {"levels": 0.5}}))
    table = pd.DataFrame(
        {"pnl": 1.0, "VaR 99": 2.0}, pd.bdate_range(end="2018-12-31", periods=1500)
    )
    table.iloc[-10:, 0] = -3.0
    table.to_csv(tmp_path / "pnl.csv", index_label="date")
    words = "backtest", "risk.json", "--pnl", "pnl.csv"
    passed = cli(*words, "--fail-on", "red", "--daily", "days.csv")
    assert passed.code == 0
    assert max(map(len, passed.out.splitlines())) <= 80
    listed = [line.split()[0] for line in passed.out.splitlines() if line.endswith(" 1.50")]
    assert listed == texts(table.index[:-6:-1])
    days = pd.read_csv(tmp_path / "days.csv").query("name == 'reported VaR'")
    assert (len(days), days.exception.sum()) == (1500, 10)
    failed = cli(*words, "--fail-on-recent", "red")
    assert failed.code == 4
    assert "reported VaR is red at 99% in its last 250 forecasts" in failed.err
    cli(*words, "--daily", "pnl.csv").refused("would overwrite the input")
    cli("backtest", "risk.json", "--var-lag", "1").refused("give it as --pnl")
    table[["pnl"]].to_csv(tmp_path / "pnl.csv", index_label="date")
    cli(*words).refused("there is no portfolio")
