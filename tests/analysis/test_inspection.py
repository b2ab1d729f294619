from dataclasses import replace

import numpy as np
import pytest
from arch import arch_model
from scipy import signal, stats
from statsmodels.tsa.stattools import adfuller

from tests.support import (
    INDEXES,
    SAMPLE,
    column,
    fitted,
    index_returns,
    reference,
    series_of,
    simulated,
)
from validation import histories
from volsim.analysis.inspection import distribution, dynamics, together
from volsim.analysis.inspection.inspection import inspect
from volsim.data.history import Factor, History, Series

RNG = np.random.default_rng
DAYS = np.busday_offset("2000-01-03", np.arange(5000)).astype("datetime64[us]")


def dated(changes, kind="price"):
    return Series.of_changes(Factor("x", kind), changes, DAYS[: len(changes)])


def inspected(*series):
    return inspect(History(series), lambda done, total: None)


@pytest.mark.thorough
def test_normal_noise_shows_hardly_any_fact():
    results = [inspected(dated(RNG(seed).normal(0, 0.01, 5000))).factors["x"] for seed in range(40)]
    for name in results[0].findings:
        assert sum(bool(result.findings[name].present) for result in results) <= 5, name
    assert sum(result.suggestion.models == ["gbm"] for result in results) >= 30


def test_an_equity_index_shows_the_usual_facts(cli):
    inspection = cli("inspect", INDEXES, "--format", "json").json
    factor = inspection["factors"]["SP500"]
    assert factor["suggestion"]["facts"] == ["fat tails", "clustering", "leverage"]
    assert factor["suggestion"]["models"][:2] == ["component", "gjr"]
    assert factor["findings"]["normality"]["statistics"]["excess_kurtosis"] == pytest.approx(
        stats.kurtosis(index_returns().changes)
    )
    assert inspection["together"]["constant_correlation"]["present"]
    assert max(map(len, cli("inspect", INDEXES).out.splitlines())) <= 80


@pytest.mark.parametrize("setting", ["data.window=30", "data.end=1999-12-31", "data.columns=DKK"])
@pytest.mark.thorough
def test_short_and_pegged_series_get_verdicts_too(cli, setting):
    inspection = cli("inspect", SAMPLE / "ecb_fx.csv", "--set", setting, "--format", "json").json
    assert all(finding["verdict"] for finding in inspection["factors"]["DKK"]["findings"].values())


def test_both_estimators_find_a_pareto_tail():
    rng = RNG(0)
    finding = distribution.tail_index(
        series_of(
            (1 + rng.pareto(3, 100_000))
            * rng.choice([-1, 1], 100_000)
            * (rng.random(100_000) < 0.5)
        )
    )
    for name in ("hill_lower", "hill_upper", "regression_lower", "regression_upper"):
        assert finding.statistics[name] == pytest.approx(
            3, rel=5 * finding.statistics["relative_error"]
        )


def test_a_random_walk_scales_as_the_square_root():
    finding = distribution.scaling(series_of(RNG(0).normal(size=500_000)))
    np.testing.assert_allclose(finding.statistics["zeta"], np.arange(1, 6) / 2, atol=0.02)


def test_an_autoregression_shows_in_the_acf_and_only_once_in_the_pacf():
    finding = dynamics.autocorrelations(
        dated(signal.lfilter([1], [1, -0.5], RNG(0).normal(size=5000)))
    )
    assert finding.present
    np.testing.assert_allclose(
        [finding.statistics[name][:2] for name in ("acf", "pacf")],
        [[0.5, 0.25], [0.5, 0]],
        atol=0.06,
    )


def test_figarch_has_a_long_memory_and_garch_a_short_one():
    for model, long in (
        ("figarch, fixed: {d: 0.3, phi: 0.1, beta: 0.2}", True),
        ("garch, fixed: {alpha: 0.07, beta: 0.9}", False),
    ):
        fit = fitted("data.columns=SP500", f"model={{name: {model}, innovations: normal}}")
        assert (
            dynamics.long_memory(
                series_of(simulated(fit, paths=1, horizon=200_000, output="changes").ravel())
            ).present
            == long
        )


def assert_leverage_is_found_wherever_gjr_finds_it(stocks):
    """The t-statistics of gamma are those of the arch package."""
    clear = []
    for name, changes in stocks.items():
        model = arch_model(100 * changes, o=1, dist="t", rescale=False)
        if model.fit(disp="off", cov_type="classic").tvalues["gamma[1]"] > 4:
            clear.append(name)
    assert clear
    for name in clear:
        finding = dynamics.leverage(series_of(stocks[name]))
        assert finding.present, name
        assert finding.verdict.startswith("falls raise")
        assert dynamics.leverage(series_of(-stocks[name])).verdict.startswith("rises raise")


@pytest.mark.thorough
def test_leverage_is_found_in_the_sample_stocks():
    names = "AAPL", "GOOG", "IBM", "MSFT"
    assert_leverage_is_found_wherever_gjr_finds_it(
        {name: np.diff(np.log(column(SAMPLE / "us_stocks.csv", name))) for name in names}
    )


@pytest.mark.thorough
def test_leverage_is_found_in_the_dow_stocks():
    table = np.genfromtxt(reference("dji30_logret.csv"), delimiter=",", names=True)
    assert_leverage_is_found_wherever_gjr_finds_it(
        {name: table[name].copy() for name in table.dtype.names[1:]}
    )


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("days", "nu", "alpha", "beta", "skew", "ar"),
    [
        (2500, 5, 0.08, 0.9, 0, 0),
        (2500, 3, 0.1, 0.89, 0, 0),
        (250, 5, 0.08, 0.9, 0, 0),
        (2500, 4, 0.2, 0.75, 0.3, 0),
        (2500, 4, 0, 0, 0.3, 0),
        (1000, 5, 0.08, 0.9, 0, 0.4),
    ],
)
def test_the_leverage_test_has_its_size_under_a_symmetric_garch(days, nu, alpha, beta, skew, ar):
    samples, burn_in = 400, 500
    z = RNG(0).standard_t(nu, (burn_in + days, samples))
    shocks, variance = stats.zscore(z - skew * abs(z), axis=None), np.ones(samples)
    for shock in shocks:
        shock *= np.sqrt(variance)
        variance = 1 - alpha - beta + alpha * shock**2 + beta * variance
    changes = 0.01 * signal.lfilter([1], [1, -ar], shocks.T)[:, burn_in:]
    p = np.array([dynamics.leverage(series_of(row.copy())).statistics["p"] for row in changes])
    for level in (0.01, 0.1):
        low, high = stats.binom.interval(0.999, samples, level)
        assert low <= (p < level).sum() <= high


def test_calendar_effects_are_found_where_they_were_put():
    noise = RNG(0).normal(0, 0.01, 5000)
    assert (
        "Monday is worst"
        in dynamics.weekday_effect(dated(noise - 0.003 * (np.arange(5000) % 5 == 0))).verdict
    )
    january = DAYS.astype("datetime64[M]").astype(int) % 12 == 0
    assert dynamics.january_effect(dated(noise + 0.003 * january)).verdict.startswith(
        "January is better"
    )
    assert dynamics.weekday_effect(replace(dated(noise), dated=False)).present is None


def test_mean_reversion_is_found_but_not_in_bad_quotes():
    level = signal.lfilter([1], [1, -0.98], RNG(0).normal(size=5001))
    factor = inspected(dated(np.diff(level), "level")).factors["x"]
    assert factor.suggestion.family == "Vasicek"
    assert factor.findings["mean_reversion"].statistics["adf"] == pytest.approx(
        adfuller(level, 20, result_object=False)[0], rel=1e-3
    )
    walk = RNG(1).normal(size=5001).cumsum()
    walk[[1000, 3000]] += 20_000
    finding = dynamics.mean_reversion(dated(np.diff(walk), "level"))
    assert (finding.present, "hinges on outliers" in finding.verdict) == (False, True)


@pytest.mark.thorough
def test_the_constant_correlation_test_has_its_size_and_finds_dcc():
    def rejections(dependence):
        fit = fitted(
            "model={name: gbm, innovations: t}",
            f"dependence={dependence}",
            data=SAMPLE / "us_stocks.csv",
        )
        paths = simulated(fit, paths=300, horizon=3000, output="changes")
        return np.mean(
            [
                together.constant_correlation(stats.zscore(sample)).present
                for sample in paths.transpose(1, 2, 0)
            ]
        )

    assert rejections("ccc") == pytest.approx(0.05, abs=3.3 * np.sqrt(0.0475 / 300))
    assert rejections("{name: dcc, fixed: {a: 0.03, b: 0.96}}") > 0.9


def test_a_market_that_closes_later_leads():
    news, noise = RNG(0).normal(0, 0.01, (2, 3001))
    result = inspected(series_of(news[1:], "late"), series_of(0.5 * news[:-1] + noise[1:], "early"))
    assert [(lead.leader, lead.follower) for lead in result.leads] == [("late", "early")]
    assert result.leads[0].correlation == pytest.approx(0.5 / np.sqrt(1.25), abs=0.06)


def test_new_york_leads_tokyo():
    reference("")
    (lead,) = inspected(*histories.world_indexes(columns=["SP500", "NIKKEI"])).leads
    assert (lead.leader, lead.correlation > lead.same_day) == ("SP500", True)


@pytest.mark.thorough
def test_any_number_of_threads_gives_the_same_result(cli):
    words = "inspect", SAMPLE / "ecb_fx.csv", "--set", "data.window=600", "--format", "json"
    one, four = (cli(*words, "--threads", threads) for threads in ("1", "4"))
    assert len(one.json["factors"]) == 10
    assert (one.out, one.err) == (four.out, four.err)


def test_the_value_at_risk_is_a_quantile_of_history_beside_that_of_the_normal():
    changes = RNG(0).standard_t(4, 1050) / 100
    statistics = distribution.normality(dated(changes)).statistics
    assert statistics["historical_var"] == -np.quantile(changes, 0.01, method="inverted_cdf")
    assert statistics["normal_var"] == pytest.approx(2.326348 * changes.std() - changes.mean())
    assert distribution.normality(dated(changes[:99])).statistics["historical_var"] is None


@pytest.mark.thorough
def test_the_bands_of_the_autocorrelations_hold_when_volatility_clusters():
    volatility = np.repeat([1.0, 4.0, 1.0, 1.0, 1.0], 400)
    noise = volatility * RNG(0).normal(size=(200, 2000))
    results = [dynamics.autocorrelations(series_of(row)).statistics for row in noise]
    acf, errors = (
        np.array([result[key] for result in results]) for key in ("acf", "standard_errors")
    )
    # The standard deviation of 4,000 standard normal values has a standard error of 0.011.
    assert (acf / errors).std() == pytest.approx(1, abs=0.045)
    assert acf.std() * np.sqrt(2000) > 1.5


def test_a_verdict_gives_its_horizon_in_the_unit_of_the_data():
    changes = RNG(0).normal(size=600)
    months = np.arange("1970-01", "2020-01", dtype="datetime64[M]").astype("datetime64[us]")
    for words, series in {
        "over 10 days": dated(changes),
        "over 10 months": Series.of_changes(Factor("x", "level", 12), changes, months),
        "over 10 steps": replace(dated(changes), dated=False),
    }.items():
        assert words in distribution.aggregation(series).verdict
