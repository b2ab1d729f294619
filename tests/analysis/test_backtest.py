import csv
from dataclasses import fields, replace

import numpy as np
import pytest
from scipy import integrate, stats

import volsim
from tests.support import INDEXES, fitted, history_of, index_returns, measured, reference, simulated
from validation import histories
from validation.peers import their_backtest
from volsim.analysis.backtest import coverage
from volsim.analysis.backtest.backtest import backtest
from volsim.analysis.backtest.levels import level_tests
from volsim.analysis.backtest.rolling import Forecasts
from volsim.config.settings import Config
from volsim.data.history import Factor, History, row_dates
from volsim.models import registry
from volsim.models.base.dependence import DependenceModel
from volsim.models.base.location_scale import ScaledDistribution
from volsim.models.base.marginal import MarginalModel
from volsim.models.base.multivariate import JointModel
from volsim.models.distributions.resampled import Resampled
from volsim.models.distributions.student import Student

BOTH = History((index_returns("SP500"), index_returns("NASDAQ")))
PORTFOLIO = {"positions": {"SP500": 6, "NASDAQ": -4}}


def replayed(history, threads=1, **settings):
    config = Config.model_validate({"data": {"path": "-"}, **settings})
    return backtest(config, history, threads, lambda done, total: None)


CASES = [
    {"model": name}
    for name in [*registry.models(MarginalModel) | registry.models(JointModel), "auto"]
]
CASES += [{"model": "garch", "dependence": name} for name in registry.models(DependenceModel)]
CASES += [
    {"model": {"name": "historical", "window": 100}},
    {"model": {"ar": 1, "innovations": "evt"}},
]


@pytest.mark.thorough
@pytest.mark.parametrize("horizon", [1, 2])
@pytest.mark.parametrize("case", CASES, ids=str)
@pytest.mark.usefixtures("remembered_fits")
def test_changing_later_data_changes_no_earlier_forecast(case, horizon):
    history = measured(History(tuple(series[2000:2360] for series in BOTH.series)))
    if "price" not in getattr(Config(data={"path": "-"}, **case).model, "kinds", ["price"]):
        history = History(
            tuple(replace(s, factor=replace(s.factor, kind="level")) for s in history.series)
        )
    plan = {"window": 300, "refit_every": 40, "horizon": horizon, "paths": 1000}
    settings = {**case, "backtest": plan, "portfolio": PORTFOLIO, "risk": {"levels": 0.95}}
    last_shared = 24  # the forecast made just before the first changed day
    shock = np.where(np.arange(360) >= 300 + last_shared, -3.0, 1.0)
    changed = History(
        tuple(
            replace(
                series,
                changes=series.changes * shock,
                measures={k: v * shock**2 for k, v in series.measures.items()},
            )
            for series in history.series
        )
    )
    for before, after in zip(
        replayed(history, **settings).daily, replayed(changed, **settings).daily, strict=True
    ):
        for name in ("var", "es", "mean_square"):
            np.testing.assert_array_equal(
                *(getattr(replay, name)[: last_shared + 1] for replay in (before, after))
            )
        assert (before.var[-5:] != after.var[-5:]).all()


@pytest.mark.thorough
def test_forecasts_are_those_of_a_loop_over_arch():
    (ours,) = replayed(History(BOTH.series[:1]), risk={"levels": [0.975, 0.99]}).daily
    outcome, var, es = their_backtest(index_returns().changes, "skew_t", True, [0.975, 0.99])
    np.testing.assert_allclose(100 * ours.outcome, outcome)
    # The two start their recursions differently, which moves the estimates a little.
    assert np.median(abs(100 * ours.var / var - 1)) < 0.01
    assert np.median(abs(100 * ours.es / es - 1)) < 0.01


@pytest.mark.thorough
def test_a_one_factor_portfolio_is_forecast_as_its_factor_is_and_threads_change_nothing():
    history = History((index_returns()[:1300],))
    settings = {
        "portfolio": {"positions": {"SP500": 1000}},
        "backtest": {"refit_every": 100},
        "risk": {"levels": 0.95},
    }
    portfolio, factor = replayed(history, **settings).daily
    np.testing.assert_allclose(portfolio.outcome, 1000 * np.expm1(factor.outcome))
    ratios = portfolio.var / (-1000 * np.expm1(-factor.var))
    assert abs(ratios.mean() - 1) < 4 * stats.sem(ratios) < 0.005
    again = replayed(history, threads=3, **settings).daily[0]
    for field in fields(Forecasts):
        np.testing.assert_array_equal(getattr(again, field.name), getattr(portfolio, field.name))


def test_a_ten_step_forecast_of_gbm_is_its_closed_form_on_an_expanding_window():
    changes = index_returns().changes[:1400]
    plan = {"horizon": 10, "expanding": True, "refit_every": 200}
    (forecasts,) = replayed(
        History((index_returns()[:1400],)), model="gbm", backtest=plan, risk={"levels": 0.95}
    ).daily
    np.testing.assert_allclose(
        forecasts.outcome, np.convolve(changes[1000:], np.ones(10), "valid"), atol=1e-15
    )
    for days, past in ((np.s_[:200], changes[:1000]), (np.s_[200:], changes[:1200])):
        expected = -stats.norm(10 * past.mean(), np.sqrt(10) * past.std()).ppf(0.05)
        assert forecasts.var[days].mean() == pytest.approx(
            expected, abs=4 * stats.sem(forecasts.var[days, 0])
        )


def test_the_tail_of_a_distribution_has_its_expected_shortfall():
    values, weights = ScaledDistribution(Student(2.5), np.zeros(1), np.ones(1)).tail(0.025)
    exact = stats.t(2.5, scale=np.sqrt(0.2))
    expected = integrate.quad(lambda x: x * exact.pdf(x), -np.inf, exact.ppf(0.025))[0] / 0.025
    assert values[0] @ weights == pytest.approx(expected, rel=1e-6)
    values, weights = Resampled(np.arange(100.0)[None], 1).tail(0.025)
    assert values[0] @ weights == pytest.approx((0 + 1 + 0.5 * 2) / 2.5)


def test_the_statistics_are_the_textbooks():
    hits = np.zeros(250, bool)
    hits[[10, 11, 100, 200, 240]] = True
    rate = 2 * (stats.binom.logpmf(5, 250, 0.02) - stats.binom.logpmf(5, 250, 0.01))
    pairs = stats.chi2_contingency([[240, 4], [4, 1]], correction=False, lambda_="log-likelihood")
    assert coverage.p_value(coverage.kupiec, hits, 0.01, 1) == pytest.approx(stats.chi2.sf(rate, 1))
    assert coverage.p_value(coverage.independence, hits, 0.01, 1) == pytest.approx(pairs.pvalue)
    both = stats.chi2.sf(rate + pairs.statistic, 2)
    assert coverage.p_value(coverage.conditional_coverage, hits, 0.01, 1) == pytest.approx(both)
    lights = [coverage.traffic_light(np.arange(250) < count, 0.01, 1) for count in (4, 5, 9, 10)]
    assert lights == ["green", "amber", "amber", "red"]
    u = np.random.default_rng(0).beta(1.1, 1, 1000)
    assert coverage.uniformity(u, 1) == pytest.approx(stats.kstest(u, "uniform").pvalue, rel=0.05)


def judged(outcome, horizon=1, level=0.95, scale=1.0):
    days = len(outcome)
    distribution = ScaledDistribution(
        Student(6 if horizon == 1 else 1e7), np.zeros(days), np.full(days, scale)
    )
    forecasts = Forecasts.of(distribution, row_dates(days), outcome, [level], (outcome, outcome))
    tests = level_tests(forecasts, 0, level, horizon)
    p_values = {name: value for name, value in tests if name.endswith("_p")}
    return tests, p_values | {"uniformity_p": coverage.uniformity(forecasts.probability, horizon)}


def test_no_exceptions_at_all_is_handled():
    tests, p_values = judged(np.full(300, 0.1), level=0.99)
    assert (tests.exceptions, tests.traffic_light, tests.z2, tests.independence_p) == (
        0,
        "green",
        1,
        1,
    )
    assert tests.kupiec_p == pytest.approx(stats.chi2.sf(-600 * np.log(0.99), 1))
    assert np.isfinite(list(p_values.values())).all()
    assert coverage.traffic_light(np.zeros(3, bool), 0.01, 1) == "green"


@pytest.mark.thorough
def test_each_test_has_its_size_on_paths_of_the_true_model():
    fit, trials = fitted("data.columns=SP500", "model={name: gjr, fixed: {nu: 6, beta: 0.88}}"), 500
    rejections, warned = [], []
    for path in simulated(fit, paths=trials, horizon=2500, output="changes")[0]:
        history = history_of(fit, [path])
        (distribution,) = fit.restore().predictives(history)
        forecasts = Forecasts.of(distribution, row_dates(2500), path, [0.95], (path, path))
        tests = level_tests(forecasts, 0, 0.95, 1)
        p_values = [value for name, value in tests if name.endswith("_p")]
        rejections.append(np.less([*p_values, coverage.uniformity(forecasts.probability, 1)], 0.05))
        warned.append(tests.traffic_light != "green")
    np.testing.assert_allclose(
        [*np.mean(rejections, axis=0), np.mean(warned)], 0.05, atol=3.5 * np.sqrt(0.0475 / trials)
    )


@pytest.mark.thorough
def test_under_overlap_no_test_rejects_too_often_and_each_still_catches_a_bad_model():
    rng, trials, rejections = np.random.default_rng(0), 300, []
    for _ in range(trials):
        sums = np.convolve(rng.normal(size=2509), np.ones(10), "valid")
        tests, p_values = judged(sums, horizon=10, scale=np.sqrt(10))
        rejections.append([*np.less(list(p_values.values()), 0.05), tests.traffic_light != "green"])
    assert np.mean(rejections, axis=0).max() < 0.05 + 3 * np.sqrt(0.0475 / trials)
    tests, p_values = judged(sums, horizon=10, scale=np.sqrt(10) / 2)
    assert tests.traffic_light == "red"
    assert max(value for name, value in p_values.items() if name != "independence_p") < 0.05


@pytest.mark.thorough
def test_on_the_nine_indexes_the_default_passes_and_gaussian_garch_fails():
    reference("")
    history = History(histories.world_indexes(columns=histories.NINE_INDEXES, start="1996-01-01"))
    expected = {"gjr": (0.0108, 9, 1.156), "garch": (0.0187, 0, 1.214)}
    for model in ({"name": "gjr"}, {"name": "garch", "innovations": "normal"}):
        factors = replayed(
            history, model=model, risk={"levels": [0.975, 0.99]}
        ).report.factors.values()
        rate, passes, fz0 = expected[model["name"]]
        assert np.mean([tested.levels[1].exception_rate for tested in factors]) == pytest.approx(
            rate, abs=5e-4
        )
        assert sum(tested.levels[1].kupiec_p > 0.05 for tested in factors) == passes
        assert np.mean([tested.levels[0].fz0 for tested in factors]) + np.log(100) == pytest.approx(
            fz0, abs=3e-3
        )


def test_the_command_writes_each_day_and_fails_on_a_light(cli, tmp_path):
    words = (
        "backtest",
        INDEXES,
        "--set",
        "model={name: garch, innovations: normal}",
        "--format",
        "json",
    )
    report = cli(*words, "--daily", "days.csv").json
    tests = report["factors"]["SP500"]["levels"][2]
    with (tmp_path / "days.csv").open() as file:
        rows = [
            row for row in csv.DictReader(file) if (row["name"], row["level"]) == ("SP500", "0.99")
        ]
    y, var, es = (np.array([float(row[key]) for row in rows]) for key in ("outcome", "var", "es"))
    assert (len(rows), (y < -var).sum()) == (tests["observations"], tests["exceptions"])
    assert np.mean(
        (y <= -var) * (-var - y) / (0.01 * es) + var / es + np.log(es) - 1
    ) == pytest.approx(tests["fz0"])
    assert 1 + np.sum(y * (y < -var) / es) / (len(y) * 0.01) == pytest.approx(tests["z2"])
    failed = cli(*words, "--fail-on", "red")
    assert (failed.code, failed.out) == (4, cli(*words).out)
    assert "SP500 is red at 99%" in failed.err
    passed = cli("backtest", INDEXES, "--fail-on", "amber")
    assert passed.code == 0
    assert max(map(len, passed.out.splitlines())) <= 80
    with pytest.raises(volsim.InputError, match=r"pass --set backtest\.window=2515"):
        volsim.backtest(INDEXES, overrides=["backtest.window=5020"])


@pytest.mark.parametrize(("model", "horizon"), [("gjr", 1), ("historical", 1), ("gjr", 3)])
def test_the_rises_of_a_level_are_tested_as_the_falls_of_its_negative_are(model, horizon):
    rate = replace(index_returns()[:1300], factor=Factor("rate", "level"))
    settings = {"model": model, "backtest": {"horizon": horizon}, "risk": {"levels": 0.95}}
    result = replayed(History((rate,)), **settings)
    mirror = replayed(History((replace(rate, changes=-rate.changes),)), **settings)
    assert [name for name, _ in result.report.subjects()] == ["rate", "rate rise"]
    rises, falls = result.daily[1], mirror.daily[0]
    np.testing.assert_array_equal(rises.outcome, falls.outcome)
    for ratios in (rises.var / falls.var, rises.es / falls.es):
        # Two fits agree to the optimiser's tolerance, and simulated forecasts to their noise.
        assert abs(ratios.mean() - 1) < (1e-4 if horizon == 1 else 4 * stats.sem(ratios))
    (tests,) = result.report.factors["rate"].levels_rise
    assert tests.exceptions == (rises.outcome < -rises.var[:, 0]).sum()
