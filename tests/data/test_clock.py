"""A step means the same time for every factor, and no move is lost on the way."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import volsim
from tests.support import fitted, reference
from volsim.config.loader import load_job
from volsim.data.history import Factor, History, Series

DAYS = np.arange("2021-01-04", "2024-01-01", dtype="datetime64[D]")
WEEKDAYS = DAYS[np.is_busday(DAYS)]
FRIDAYS = WEEKDAYS[4::5]


def walks(count, seed=0, correlation=0.9):
    """Two correlated prices."""
    covariance = 1e-4 * np.array([[1, correlation], [correlation, 1]])
    changes = np.random.default_rng(seed).multivariate_normal([0, 0], covariance, count)
    return 100 * np.exp(changes.cumsum(axis=0)).T


def written(path, **columns):
    """Write a file of series, each given as its dates and its values."""
    by_date = [dict(zip(*column, strict=True)) for column in columns.values()]
    dates = sorted({date for column in by_date for date in column})
    rows = (",".join([str(date), *(str(c.get(date, "")) for c in by_date)]) for date in dates)
    path.write_text("\n".join([",".join(["date", *columns]), *rows]))
    return str(path)


def read(*sources):
    return load_job(
        {"data": [{"path": s} if isinstance(s, str) else s for s in sources]}, ()
    ).read()


@given(seed=st.integers(0, 10**6), factors=st.integers(1, 4), missing=st.floats(0, 0.25))
def test_the_aligned_changes_add_up_to_each_factors_whole_move(seed, factors, missing):
    rng, series = np.random.default_rng(seed), []
    for name in "ABCD"[:factors]:
        present = rng.random(200) >= missing
        present[[0, -1]] = True
        dates, levels = DAYS[:200][present].astype("datetime64[us]"), rng.normal(size=present.sum())
        series.append(
            Series(Factor(name, "level"), dates[1:], np.diff(levels), levels, opening=dates[0])
        )
    history = History(tuple(series))
    shared = np.append(series[0].opening, history.shared_dates)
    levels = np.column_stack([s.levels[s.all_dates.searchsorted(shared)] for s in series])
    np.testing.assert_allclose(history.shared_changes(), np.diff(levels, axis=0), atol=1e-12)
    pieces = range(7), range(7, len(history.shared_dates))
    by_piece = np.vstack([history.shared_steps(rows).shared_changes() for rows in pieces])
    np.testing.assert_array_equal(by_piece, history.shared_changes())


def test_neither_the_time_before_a_listing_nor_a_long_gap_becomes_one_step(tmp_path):
    a, b = walks(len(WEEKDAYS))
    kept = np.r_[100:300, 500 : len(a)]
    history = read(written(tmp_path / "x.csv", A=(WEEKDAYS, a), B=(WEEKDAYS[kept], b[kept])))
    np.testing.assert_allclose(history.shared_changes()[:, 0], np.diff(np.log(a))[kept[1:] - 1])


@pytest.fixture
def holidays(tmp_path):
    """A falls by 20% on a holiday of B, which has many."""
    a, b = walks(len(WEEKDAYS))
    a[605:] *= 0.8
    opens = np.arange(len(a)) % 4 != 1
    return (
        written(tmp_path / "x.csv", A=(WEEKDAYS, a), B=(WEEKDAYS[opens], b[opens])),
        a[opens],
        b[opens],
    )


def test_historical_simulation_draws_a_crash_on_another_markets_holiday(holidays):
    path, a, _ = holidays
    fit = fitted("model=historical", data=path)
    np.testing.assert_allclose(fit.factors["A"].state["changes"], np.diff(np.log(a)), atol=1e-12)
    assert any("1.33 steps of A" in warning for warning in fit.warnings)


def test_holidays_do_not_weaken_a_correlation(tmp_path):
    a, b = walks(len(WEEKDAYS))
    opens = np.arange(len(a)) % 3 != 1
    path = written(tmp_path / "x.csv", A=(WEEKDAYS, a), B=(WEEKDAYS[opens], b[opens]))
    fit = fitted("model=gbm", "dependence={name: ccc, copula: gaussian}", data=path)
    # B's changes span one day or two in turn, which costs the scores a share of 1.4%.
    assert fit.dependence.arrays["correlation"][0][1] == pytest.approx(
        0.9 * 0.986, abs=4 * 0.21 / 22
    )
    assert fit.history.correlation[0][1] == pytest.approx(0.9, abs=4 * 0.19 / 22)


@pytest.mark.parametrize("model", ["gbm", "historical"])
def test_the_backtests_profits_are_those_between_shared_dates(holidays, model):
    path, a, b = holidays
    settings = {"model": model, "backtest.window": 300, "backtest.refit_every": 70}
    settings |= {"backtest.paths": 1000, "portfolio.positions": {"A": 3, "B": -2}}
    profits = volsim.backtest(path, overrides=settings).daily[0].outcome
    np.testing.assert_allclose(
        profits, (3 * np.diff(a) / a[:-1] - 2 * np.diff(b) / b[:-1])[300:], atol=1e-12
    )


def test_a_forecast_over_a_holiday_covers_both_days_of_the_market_that_was_open(holidays):
    settings = {"model": "abm", "data.kind": "levels", "backtest.window": 300, "risk.levels": 0.95}
    settings |= {"portfolio.positions": {"A": 1, "B": 0}, "data.end": "2023-04-01"}
    days = volsim.backtest(holidays[0], overrides=settings).daily[0]
    double = (
        np.busday_count(*(days.dates[s].astype("datetime64[D]") for s in (np.s_[:-1], np.s_[1:])))
        == 2
    )
    # The distance from VaR to ES is a multiple of the standard deviation, whatever the mean.
    spread = (days.es - days.var)[1:, 0]
    assert spread[double].mean() / spread[~double].mean() == pytest.approx(np.sqrt(2), rel=0.03)


@pytest.mark.thorough
def test_the_worst_day_of_three_markets_includes_the_holiday_before_it():
    names = ["SP500", "NIKKEI", "HSI"]
    settings = {
        "data.columns": names,
        "portfolio.positions": dict.fromkeys(names, 1e6),
        "model": "gbm",
    }
    settings |= {"data.start": "2003-01-01", "data.end": "2008-06-01", "backtest.paths": 1000}
    days = volsim.backtest(reference("world12_closes_yahoo.csv"), overrides=settings).daily[0]
    assert days.outcome[days.dates == np.datetime64("2008-01-22")] == pytest.approx(-240_689, abs=1)


def test_a_weekend_is_carried_into_monday_beside_a_weekday_series(tmp_path):
    coin, share = walks(len(DAYS))
    weekdays = np.is_busday(DAYS)
    history = read(
        written(tmp_path / "x.csv", COIN=(DAYS, coin), SHARE=(WEEKDAYS, share[weekdays]))
    )
    series = history.series[0]
    np.testing.assert_allclose(
        series.changes, np.diff(np.log([*coin[weekdays], coin[-1]])), atol=1e-12
    )
    assert (series.factor.periods_per_year, series.levels[-1]) == (252, coin[-1])
    assert any("COIN: each weekend's move is carried into Monday" in w for w in history.warnings)
    alone = read({"path": str(tmp_path / "x.csv"), "columns": "COIN"})
    assert (alone.factors[0].periods_per_year, alone.warnings) == (365, ())


def test_filled_weekends_are_left_out(tmp_path):
    prices = walks(len(WEEKDAYS))[0]
    filled = prices[WEEKDAYS.searchsorted(DAYS, "right") - 1]
    history = read(written(tmp_path / "filled.csv", A=(DAYS, filled)))
    assert history.digest() == read(written(tmp_path / "plain.csv", A=(WEEKDAYS, prices))).digest()
    assert history.warnings == ("A: the weekends only repeat Friday's value, so they are left out",)


@pytest.mark.parametrize(("days_from_friday", "meaning"), [(-5, "begins_week"), (2, "ends_week")])
def test_weeks_dated_by_sundays_are_paired_with_their_own_week(tmp_path, days_from_friday, meaning):
    a, b = walks(len(WEEKDAYS))
    daily = {"path": written(tmp_path / "a.csv", A=(WEEKDAYS, a)), "resample": "weekly"}
    weekly = written(tmp_path / "b.csv", B=(FRIDAYS + days_from_friday, b[4::5]))
    expected = np.diff(np.log([a[4::5], b[4::5]])).T
    inferred, told = read(daily, weekly), read(daily, {"path": weekly, "sunday": meaning})
    for history in (inferred, told):
        np.testing.assert_allclose(history.shared_changes(), expected, atol=1e-12)
    assert [f"data.sunday: {meaning}" in warning for warning in inferred.warnings] == [True]
    assert not told.warnings


def test_sundays_of_an_unrelated_series_are_warned_about(tmp_path):
    a, b = walks(len(FRIDAYS), correlation=0)
    fridays = {"path": written(tmp_path / "a.csv", A=(FRIDAYS, a)), "resample": "weekly"}
    (warning,) = read(fridays, written(tmp_path / "b.csv", B=(FRIDAYS + 2, b))).warnings
    assert "paired a week apart" in warning


@pytest.mark.parametrize("model", ["gbm", "historical", "bekk"])
def test_too_few_shared_dates_are_explained(tmp_path, model):
    a, b = walks(len(FRIDAYS))
    anchors = written(tmp_path / "x.csv", A=(FRIDAYS, a), B=(FRIDAYS - 4, b))
    with pytest.raises(volsim.InputError, match=r"set data\.resample: weekly"):
        volsim.calibrate(anchors, overrides={"model": model})
    renamed = written(tmp_path / "y.csv", OLD=(FRIDAYS[:70], a[:70]), NEW=(FRIDAYS[70:], a[70:]))
    with pytest.raises(volsim.InputError, match=r"OLD ends on .* NEW begins only on .* renamed"):
        volsim.calibrate(renamed, overrides={"model": model})


def test_small_signs_of_a_faulty_file_are_warned_about(tmp_path):
    def warnings(dates, prices):
        return "\n".join(read(written(tmp_path / "x.csv", A=(dates, prices))).warnings)

    prices = walks(len(WEEKDAYS))[0]
    assert warnings(WEEKDAYS, prices) == warnings(FRIDAYS, prices[4::5]) == ""
    assert "looks like a split" in warnings(WEEKDAYS, np.append(prices[:400], 0.75 * prices[400:]))
    filled = prices[np.arange(len(prices)) - (np.arange(len(prices)) % 20 == 1)]
    assert "unchanged on 5% of the dates of A" in warnings(WEEKDAYS, filled)
    mondays = np.append(FRIDAYS - 4, FRIDAYS[-1])
    assert "counts as a whole week" in warnings(mondays, np.append(prices[4::5], prices[-1]))
