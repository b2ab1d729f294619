from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import volsim
from tests.analysis.test_backtest import BOTH, PORTFOLIO, replayed
from tests.support import index_returns
from volsim.analysis.backtest import scores
from volsim.analysis.backtest.fans import Fans, horizon_tests
from volsim.data.history import Factor, History
from volsim.models.base.location_scale import ScaledDistribution
from volsim.models.distributions.student import Student
from volsim.render.backtest.document import backtest_document
from volsim.render.terminal import to_text

TAILS = np.array([0.01, 0.05, 0.95, 0.99])
SHORT = History(tuple(series[:1400] for series in BOTH.series))


def normal_crps(y, mean, sd):
    z = (y - mean) / sd
    return sd * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)


def shares(tests):
    return np.array([tests.below_1, tests.below_5, tests.above_95, tests.above_99])


def test_the_crps_of_a_sample_is_the_mean_over_its_distinct_pairs():
    rng = np.random.default_rng(0)
    samples, y = rng.standard_t(3, (5, 40)), np.array([-30, -1, 0, 2, 30.0])
    pairs = abs(samples[:, :, None] - samples[:, None]).sum(axis=(1, 2)) / (40 * 39)
    expected = abs(samples - y[:, None]).mean(axis=1) - pairs / 2
    np.testing.assert_allclose(scores.sample_crps(np.sort(samples), y), expected)


def test_the_crps_of_a_normal_distribution_is_its_closed_form():
    y = np.linspace(-20, 20, 401)
    normal = ScaledDistribution(Student(1e7), np.full(401, 0.5), np.full(401, 2.0))
    np.testing.assert_allclose(scores.exact_crps(normal, y), normal_crps(y, 0.5, 2), rtol=1e-3)


@pytest.mark.thorough
def test_the_fans_of_gbm_are_normal_distributions():
    changes, paths = index_returns().changes[:2200], 8000
    plan = {"horizons": [1, 10, 60], "stride": 7, "refit_every": 400, "paths": paths}
    report = replayed(History((index_returns()[:2200],)), model="gbm", backtest=plan).report
    for tests, h in zip(report.factors["SP500"].term, plan["horizons"], strict=True):
        days = range(1001, 2201 - h, 7)
        past = np.array([changes[(day - 1000) // 400 * 400 :][:1000] for day in days])
        y = np.array([changes[day : day + h].sum() for day in days])
        mean, sd = h * past.mean(axis=1), np.sqrt(h) * past.std(axis=1)
        z, quantiles = ((y - mean) / sd)[:, None], stats.norm.ppf(TAILS)
        tail_score = sd[:, None] * np.maximum(
            TAILS * (z - quantiles), (TAILS - 1) * (z - quantiles)
        )
        assert (tests.horizon, tests.forecasts) == (h, len(days))
        assert tests.independent_forecasts == len(days[:: -(-h // 7)])
        # These are the standard errors of a sample's quantiles, in standard deviations. The slope
        # of a score in a quantile is at most one, and is near the tail's probability on most days.
        errors = np.sqrt(TAILS * (1 - TAILS) / paths) / stats.norm.pdf(quantiles)
        slopes = sd[:, None] * (TAILS - (z < quantiles))
        noise = np.linalg.norm((abs(slopes) * errors).mean(axis=1)) / len(days)
        assert tests.tail_score == pytest.approx(tail_score.mean(), abs=4 * noise)
        noise = sd.max() / np.sqrt(paths * len(days))
        assert tests.crps == pytest.approx(normal_crps(y, mean, sd).mean(), abs=4 * noise)
        beyond = np.array([-1, -1, 1, 1]) * (z - quantiles)
        assert ((beyond > 4 * errors).mean(axis=0) <= shares(tests)).all()
        assert (shares(tests) <= (beyond > -4 * errors).mean(axis=0)).all()


@pytest.mark.thorough
def test_coverage_has_its_size_under_overlap_and_catches_a_narrow_fan():
    rng, trials = np.random.default_rng(0), 300

    def p_value(horizon, width):
        y = np.convolve(rng.normal(size=4000), np.ones(horizon), "valid")[::10] / np.sqrt(horizon)
        quantiles = np.tile(width * stats.norm.ppf(TAILS), (len(y), 1))
        return horizon_tests(Fans(y, quantiles, abs(y)), horizon, 10).coverage_p

    noise = 3 * np.sqrt(0.0475 / trials)
    assert np.mean([p_value(10, 1) < 0.05 for _ in range(trials)]) == pytest.approx(0.05, abs=noise)
    assert np.mean([p_value(60, 1) < 0.05 for _ in range(trials)]) < 0.05 + noise
    assert np.mean([p_value(60, 0.5) < 0.05 for _ in range(20)]) > 0.9


@pytest.mark.thorough
@pytest.mark.parametrize("model", ["gjr", "historical", "bekk"])
def test_a_fan_agrees_with_the_daily_tests_and_leaves_them_alone(model):
    plan = {"window": 1300, "horizon": 3, "paths": 1000}
    settings = {"model": model, "portfolio": PORTFOLIO, "risk": {"levels": [0.95, 0.99]}}
    plain = replayed(SHORT, backtest=plan, **settings).report
    fanned = replayed(
        SHORT, 2, backtest=plan | {"horizons": [3, 20], "stride": 1}, **settings
    ).report
    assert [name for name, _ in fanned.subjects()] == ["portfolio", "SP500", "NASDAQ"]
    for (_, before), (_, after) in zip(plain.subjects(), fanned.subjects(), strict=True):
        assert after.model_copy(update={"term": []}) == before
        assert [tests.forecasts for tests in after.term] == [98, 81]
        rates = [tests.exception_rate for tests in before.levels]
        assert [after.term[0].below_5, after.term[0].below_1] == rates


def test_one_fan_covers_the_falls_and_the_rises_of_a_level():
    rate = replace(index_returns()[:400], factor=Factor("rate", "level"))
    plan = {"window": 300, "horizon": 2, "horizons": 2, "stride": 1, "paths": 1000}
    report = replayed(History((rate,)), backtest=plan, risk={"levels": 0.95}).report
    (_, falls), (_, rises) = report.subjects()
    assert rises.term == []
    assert falls.term[0].above_95 == rises.levels[0].exception_rate > 0


@pytest.mark.thorough
@pytest.mark.parametrize(("days", "forecasts"), [(1400, 151), (1700, 451)])
def test_a_horizon_long_for_the_history_gives_figures_and_says_that_tests_have_no_power(
    days, forecasts
):
    plan = {"horizon": 250, "horizons": [1, 250], "paths": 1000}
    result = replayed(History((index_returns()[:days],)), model="gbm", backtest=plan)
    tested = result.report.factors["SP500"]
    assert tested.levels[0].observations == forecasts
    assert (tested.term[0].reason, tested.term[1].coverage_p) == (None, None)
    assert "the tests have no power" in tested.term[1].reason
    assert result.report.warnings == [f"SP500: {tested.term[1].reason}"]
    assert f"{tested.term[1].crps:.5f}" in to_text(backtest_document(result), details=True)
    assert "Outcomes beyond the 5% and 95% quantiles" in volsim.to_html(result)


def test_a_horizon_without_an_outcome_is_refused():
    plan = {"window": 1295, "horizons": [1, 100], "paths": 1000}
    assert (
        replayed(SHORT, model="gbm", backtest=plan).report.factors["SP500"].term[1].forecasts == 1
    )
    with pytest.raises(
        volsim.InputError, match=r"no 101-step .* backtest\.horizons to 100 or less"
    ):
        replayed(SHORT, model="gbm", backtest=plan | {"horizons": [1, 101]})
