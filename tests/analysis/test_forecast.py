import numpy as np
import pytest
from arch import arch_model
from scipy import optimize, stats

import volsim
from tests.support import SAMPLE, chosen, fitted, index_returns, simulated
from volsim.models import registry
from volsim.models.base.marginal import MarginalModel


def test_the_variance_term_structure_is_archs():
    fit = fitted("data.columns=SP500", "model={name: gjr, p: 2, q: 2, innovations: t}")
    peer = arch_model(index_returns().changes, p=2, o=2, q=2, dist="t", rescale=False)
    expected = (
        peer.fix(list(fit.factors["SP500"].parameters.values()))
        .forecast(horizon=60)
        .variance.iloc[-1]
    )
    forecast = volsim.forecast(fit, horizon=60, paths=100)
    np.testing.assert_allclose(np.square(forecast.factors["SP500"].volatility), expected, rtol=1e-9)
    assert forecast.terms[-1].covariance == [[pytest.approx(expected.sum())]]


@pytest.mark.thorough
@pytest.mark.parametrize("model", registry.models(MarginalModel))
def test_every_models_forecast_is_what_its_paths_do(model):
    # A sample variance has a standard error only where the shocks have a fourth moment.
    thin = ["model.innovations=normal"] * (
        "innovations" in registry.models(MarginalModel)[model].model_fields
    )
    fit = fitted("data.columns=SP500", *chosen(model), *thin, "data.window=3000")
    forecast = volsim.forecast(fit, horizon=5, paths=100_000).factors["SP500"]
    changes = simulated(fit, paths=100_000, horizon=5, output="changes")[0]
    squares = (changes - changes.mean(axis=0)) ** 2
    assert (
        abs(np.square(forecast.volatility) - squares.mean(axis=0)) < 6 * squares.std(axis=0) / 316
    ).all()
    assert (abs(forecast.mean - changes.mean(axis=0)) < 4 * changes.std(axis=0) / 316).all()


def test_an_autoregressive_mean_decays_from_the_last_change():
    fit = fitted("data.columns=SP500", "model={name: garch, ar: 1, fixed: {mu: 0, ar: 0.5}}")
    forecast = volsim.forecast(fit, horizon=3).factors["SP500"]
    last = index_returns().changes[-1]
    assert forecast.mean[0] == pytest.approx(last / 2)
    np.testing.assert_allclose(
        forecast.mean[1:],
        [last / 4, last / 8],
        atol=4 * 0.6 * forecast.volatility[0] / np.sqrt(2000),
    )
    assert forecast.volatility_error[0] == 0 < forecast.volatility_error[1]


def test_the_news_impact_curve_is_the_variance_equation():
    factor, impact = (
        fitted().factors["SP500"],
        volsim.forecast(fitted(), horizon=1).factors["SP500"].news_impact,
    )
    mu, omega, alpha, gamma, beta, *_ = factor.parameters.values()
    e = np.array(impact.change) - mu
    expected = omega + (alpha + gamma * (e < 0)) * e**2 + beta * factor.state["volatility"] ** 2
    np.testing.assert_allclose(np.square(impact.volatility), expected)


def test_covariance_and_weights():
    fit = fitted(
        "model=gbm", "dependence={name: ccc, copula: gaussian}", data=SAMPLE / "us_stocks.csv"
    )
    term = volsim.forecast(fit, horizon=20, target_return=0.126).terms[-1]
    np.testing.assert_allclose(
        term.correlation, fit.dependence.arrays["correlation"], atol=4 / np.sqrt(200_000)
    )
    covariance, budget = np.array(term.covariance), {"type": "eq", "fun": lambda w: w.sum() - 1}
    target = {"type": "eq", "fun": lambda w: 100 * (w @ term.mean - 0.01)}
    for portfolio, conditions in (
        (term.minimum_variance, [budget]),
        (term.target_return, [budget, target]),
    ):
        best = optimize.minimize(
            lambda w: 100 * w @ covariance @ w, np.ones(4) / 4, constraints=conditions, tol=1e-14
        )
        np.testing.assert_allclose(list(portfolio.weights.values()), best.x, atol=1e-6)


def test_the_command_prints_tables_and_json(cli):
    volsim.write_fit(fitted(), "fit.json")
    words = "forecast", "fit.json", "--paths", 2000, "--target-return", 0.1
    assert max(map(len, cli(*words).out.splitlines())) <= 80
    assert [term["horizon"] for term in cli(*words, "--format", "json").json["terms"]][-2:] == [
        120,
        250,
    ]
    volsim.write_fit(fitted("data.columns=SP500"), "fit.json")
    cli(*words).refused("two price factors")


@pytest.mark.parametrize("paths", [100, 250, 30_000])
def test_the_var_is_the_order_statistic_of_the_same_paths(paths):
    fit = fitted("simulation.seed=3")
    prices = simulated(fit, paths=paths, horizon=20, seed=3, output="changes").cumsum(axis=2)
    for term in volsim.forecast(fit, horizon=20, paths=paths).terms:
        losses = 1 - np.exp(prices[..., term.horizon - 1])
        expected = np.sort(losses)[:, -(-99 * paths // 100) - 1]
        np.testing.assert_allclose(term.var_99, expected, rtol=1e-9)


def test_a_drift_takes_the_place_of_the_autoregression_as_it_does_on_paths():
    model = "model={name: garch, innovations: normal, ar: 1, fixed: {ar: 0.3}}"
    fit = fitted(model, "data.columns=SP500", "simulation.drift=0.03")
    sums = simulated(fit, paths=50_000, horizon=20, output="changes", drift=0.03)[0].sum(axis=1)
    (volatility,) = volsim.forecast(fit, horizon=20, paths=50_000).terms[-1].volatility
    error = np.hypot(*2 * [stats.sem(np.square(sums - sums.mean()))])
    assert volatility**2 == pytest.approx(sums.var(), abs=4 * error)


def test_a_historical_window_stays_put_as_it_does_on_paths():
    fit = fitted("model={name: historical, window: 60}", "data.columns=SP500")
    forecast = volsim.forecast(fit, horizon=120, paths=1000)
    sample = fit.factors["SP500"].state["changes"]
    assert forecast.terms[-1].mean == [pytest.approx(120 * np.mean(sample))]
    np.testing.assert_allclose(forecast.factors["SP500"].news_impact.volatility, np.std(sample))
