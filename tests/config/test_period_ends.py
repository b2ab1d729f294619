"""Writing only the ends of weeks, months, quarters or years."""

import pandas as pd
import pytest

import volsim
from tests.support import INDEXES, fitted

MONTHLY = "model=gbm", "simulation.steps=monthly"


def simulate(folder, *overrides, fit=MONTHLY, horizon="1y"):
    file = folder / "paths.parquet"
    return volsim.simulate(
        fitted(*fit), file, paths=200, horizon=horizon, seed=1, overrides=overrides
    )


@pytest.mark.parametrize(
    ("period", "length"), [("weekly", 5), ("monthly", 21), ("Quarterly", 63), ("yearly", 252)]
)
def test_undated_periods_are_of_equal_length_up_to_the_overridden_horizon(tmp_path, period, length):
    header = simulate(tmp_path, f"simulation.steps={period}", horizon="5y")
    assert header.simulation.steps == list(range(length, 1261, length))
    assert not header.warnings


def test_a_month_that_is_no_whole_number_of_steps_ends_at_the_nearest(tmp_path):
    header = simulate(tmp_path, fit=(*MONTHLY, "data.resample=weekly"), horizon="6m")
    assert header.simulation.steps == [4, 9, 13, 17, 22, 26]


@pytest.mark.parametrize(
    ("period", "code"), [("weekly", "W"), ("monthly", "M"), ("quarterly", "Q"), ("yearly", "Y")]
)
def test_dated_ends_are_the_last_days_on_which_the_index_was_later_quoted(tmp_path, period, code):
    quoted = pd.to_datetime(pd.read_csv(INDEXES).iloc[:, 0])
    later = quoted[quoted.between("2015-02-11", "2017-12-31")]
    settings = f"simulation.steps={period}", "simulation.calendar=NYSE"
    simulate(tmp_path, *settings, fit=(*MONTHLY, "data.end=2015-02-10"), horizon=len(later))
    dates = pd.read_parquet(tmp_path / "paths.parquet").query("path == 0")["date"]
    assert list(dates) == list(later.groupby(later.dt.to_period(code)).max().dt.date)


def test_a_part_of_a_period_is_not_written_and_is_warned_of(tmp_path):
    header = simulate(tmp_path, horizon=50)
    assert header.simulation.steps == [21, 42]
    assert "stop at step 42" in header.warnings[0]


def test_other_steps_replace_the_period(tmp_path):
    assert simulate(tmp_path, "simulation.steps=[3]").simulation.steps == [3]
    assert simulate(tmp_path, "simulation.steps=null").simulation.steps is None


@pytest.mark.parametrize(
    ("steps", "horizons"),
    [("monthly", [21, 252, 2520, 3024]), ("[1m, 2m, 3m, 4m, 5m]", [21, 42, 63, 84, 105])],
)
def test_a_period_has_few_default_horizons_and_a_list_has_all(tmp_path, steps, horizons):
    simulate(tmp_path, f"simulation.steps={steps}", "risk.levels=0.95", horizon="12y")
    report = volsim.report(tmp_path / "paths.parquet")
    assert [figure.horizon for figure in report.factors["SP500"].risk] == horizons


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["simulation.steps=montly"], "did you mean monthly"),
        (["simulation.steps=yearly"], "no year ends within the horizon of 250"),
        (["simulation.steps=weekly", "data.resample=monthly"], "less frequent than weekly"),
        (["simulation={steps: [5], period_ends: monthly}"], "not the monthly ends"),
    ],
)
def test_impossible_periods_are_refused(overrides, message):
    with pytest.raises(volsim.InputError, match=message):
        volsim.calibrate(INDEXES, overrides=overrides)
