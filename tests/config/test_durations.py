"""Horizons written as durations."""

import json

import pytest

import volsim
from tests.support import INDEXES, fitted, process
from volsim.config.durations import Clock
from volsim.config.loader import load_job


def clock(*periods, last_date="2018-12-31"):
    return Clock(frozenset(periods), last_date)


def resolved(*overrides):
    job = load_job(INDEXES, overrides)
    return job.config_for(job.read())


@pytest.mark.parametrize(
    ("periods", "steps"),
    [
        (252, {"10d": 10, "2W": 10, "3m": 63, "1Y": 252, "30y": 7560, "0.5y": 126, "2 years": 504}),
        (365, {"10d": 10, "2w": 14, "1y": 365, "12m": 365, "7": 7}),
        (52, {"2w": 2, "3m": 13, "1y": 52}),
        (12, {"18m": 18, "30y": 360}),
        (4, {"6m": 2, "1y": 4}),
    ],
)
def test_a_duration_is_counted_in_the_datas_steps(periods, steps):
    assert {text: clock(periods).steps(text) for text in steps} == steps


@pytest.mark.parametrize(
    ("periods", "duration", "reason"),
    [
        ([12], "10d", "not daily"),
        ([252 * 78], "1w", "not daily"),
        ([4], "1m", "0.333333 steps .* such as 1"),
        ([365], "1m", "30.4167 steps .* such as 30"),
        ([250, 252], "1y", "250 and 252 steps a year"),
    ],
)
def test_a_duration_that_is_no_whole_number_of_steps_is_refused(periods, duration, reason):
    with pytest.raises(ValueError, match=reason):
        clock(*periods).steps(duration)


@pytest.mark.parametrize(
    ("periods", "words"),
    [
        (252, {1: "1 day", 10: "10 days", 21: "1 month", 252: "1 year", 378: "18 months"}),
        (52, {7: "7 weeks", 104: "2 years"}),
        (12, {18: "18 months", 360: "30 years"}),
        (4, {1: "3 months"}),
        (252 * 78, {7: "7 steps"}),
    ],
)
def test_steps_are_written_back_in_words(periods, words):
    assert {steps: clock(periods).in_words(steps) for steps in words} == words
    assert clock(periods, last_date=None).in_words(252) == "252 steps"


def test_every_key_that_counts_steps_takes_a_duration():
    template = (
        "simulation={{horizon: {year}, steps: [{year}, {days}, 10, 1]}}",
        "risk={{horizons: {days}, limits: {{factor: SP500, var: 0.1, horizon: {days}}}}}",
        "stress.moves={{factor: SP500, change: -0.1, step: {days}}}",
        "backtest={{horizon: {days}, horizons: [{year}], stride: {days}, window: {year}}}",
        "backtest.refit_every={year}",
        "compare={{models: gbm, horizons: [1, {year}], rank_horizon: {year}, stride: {days}}}",
    )
    written = resolved(*(line.format(year="1y", days="2w") for line in template))
    assert written == resolved(*(line.format(year=252, days=10) for line in template))
    assert written.simulation.steps == [1, 10, 252]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["simulation.horizon=10x"], "simulation.horizon: should be a number of steps or a dur"),
        (["simulation.horizon=0d"], "simulation.horizon: should be greater than or equal to 1"),
        (["backtest.horizon=5y"], "backtest.horizon: should be less than or equal to 1000"),
        (["simulation.steps=1y"], "step 252 lies beyond the horizon of 250"),
        (["compare.rank_horizon=1y"], "252 is not among the horizons"),
        (["data.resample=monthly", "risk.horizons=[1y, 10d]"], r"risk.horizons\[1\]: .* not daily"),
    ],
)
def test_a_wrong_duration_is_refused_at_its_place(overrides, message):
    with pytest.raises(volsim.InputError, match=message):
        resolved(*overrides)


def test_the_files_hold_steps_and_later_commands_take_durations(tmp_path):
    volsim.calibrate(INDEXES, tmp_path / "f", overrides=["model=gbm", "simulation.horizon=1y"])
    assert json.loads((tmp_path / "f").read_text())["config"]["simulation"]["horizon"] == 252
    header = volsim.simulate(tmp_path / "f", tmp_path / "p", paths=200, horizon="1m", seed=1)
    assert header.simulation.horizon == 21
    report = volsim.report(tmp_path / "p", overrides=["risk.horizons=[1d, 2w]"])
    assert {figure.horizon for figure in report.factors["SP500"].risk} == {1, 10}
    assert volsim.forecast(fitted("model=gbm"), horizon="1w", paths=1000).terms[-1].horizon == 5


@pytest.mark.thorough
def test_the_horizon_flag_takes_a_duration(tmp_path):
    flags = "--horizon", "2W", "--paths", 200, "--set", "model=gbm", "--no-html", "--format", "json"
    assert json.loads(process("run", INDEXES, "-o", tmp_path, *flags).stdout)["horizon"] == 10
