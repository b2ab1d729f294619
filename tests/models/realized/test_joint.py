"""Tests of the joint models of realized covariances, against plain numpy."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from pydantic_core import PydanticCustomError
from scipy import special, stats

import volsim
from tests.support import MEASURED, SAMPLE, fitted, own_path, simulated
from volsim.config.sections import Stress
from volsim.data.history import RV, History, Series, covariance_with
from volsim.models.base.multivariate import Sections
from volsim.models.base.parameters import Calibration
from volsim.models.estimation.likelihood import DualParameters, Objective
from volsim.models.realized.joint.beta_garch import RealizedBetaGarch
from volsim.models.realized.joint.beta_recursion import PARAMETER_ORDER, filter_factor
from volsim.models.realized.joint.cholesky import HarCholesky
from volsim.models.realized.joint.steps import tail_likelihood
from volsim.simulation.stress import stressed, unstressed_start

pytestmark = pytest.mark.thorough

NAMES = ["AAPL", "GOOG", "IBM"]
CHOLESKYS = ["har_cholesky", "varfima_cholesky"]
BETA = "{name: realized_beta_garch, market: GOOG}"
MODELS = [*CHOLESKYS, BETA]
NO_ERRORS = Calibration(standard_errors="none")
PATHS = 60_000
# The tolerance in standard errors is wide because some two hundred means are checked.
TOLERANCE = stats.norm.isf(1e-5)


def fit_of(model, columns="[AAPL, GOOG, IBM]"):
    return fitted(
        f"model={model}", MEASURED, f"data.columns={columns}", data=SAMPLE / "us_stocks.csv"
    )


@functools.cache
def path_of(model):
    """Return 800 days simulated from the model's fit, as a history."""
    return own_path(fit_of(model), 800)


def steps_of(fit, paths=PATHS, horizon=1, **settings):
    """Return simulated changes and then realized measures, indexed by series, path and step."""
    return simulated(fit, paths=paths, horizon=horizon, output="changes", realized=True, **settings)


def with_stress(fit, **stress):
    config = fit.config.model_copy(update={"stress": Stress(**stress)})
    return fit.model_copy(update={"config": config})


def assert_mean(samples, expected):
    """Assert that the means along the last axis are as expected, within their Monte Carlo error."""
    assert (abs(samples.mean(axis=-1) - expected) < TOLERANCE * stats.sem(samples, axis=-1)).all()


def next_covariance(fit):
    """Return the fit's forecast of the covariance of the next day's changes."""
    dynamics = fit.multivariate_model().model.dynamics(fit.dependence)
    scale = fit.dependence.arrays["scale"]
    root = dynamics.roots(dynamics.start(fit.dependence.state, 1))
    return root @ root.T * np.outer(scale, scale)


def test_har_is_the_pooled_regression_on_the_means_of_cholesky_factors():
    history = path_of("har_cholesky")
    estimate = fit_of("har_cholesky").multivariate_model().fit(history, Calibration())[0]
    scale = history.shared_changes().std(axis=0)
    factors = np.linalg.cholesky(history.realized_covariances() / np.outer(scale, scale))
    x = factors[:, *np.tril_indices(3)]
    x = np.vstack([np.zeros((22, 6)), x - x.mean(axis=0)])
    design = np.array([[x[t - n : t].mean(axis=0) for n in (1, 5, 22)] for t in range(22, len(x))])
    bread = np.linalg.inv(np.einsum("tpe,tqe->pq", design, design))
    slopes = bread @ np.einsum("tpe,te->p", design, x[22:])
    scores = np.einsum("tpe,te->tp", design, x[22:] - slopes @ design)
    errors = np.sqrt(np.diag(bread @ scores.T @ scores @ bread))
    names = ["daily", "weekly", "monthly"]
    np.testing.assert_allclose([estimate.parameters[name] for name in names], slopes, atol=1e-4)
    np.testing.assert_allclose(
        [estimate.standard_errors[name] for name in names], errors, rtol=1e-3
    )


def test_varfima_weights_solve_its_equation():
    model, (d, phi, theta) = fit_of("varfima_cholesky").multivariate_model().model, (0.4, 0.1, 0.3)
    lags, weights = np.arange(251), model.weights({"d": d, "phi": phi, "theta": theta})
    left = np.convolve([1, -phi], special.binom(d, lags) * (-1.0) ** lags)
    right = np.convolve([1, -theta], np.append(1, -weights))
    np.testing.assert_allclose(left[:251], right[:251], atol=1e-14)


@pytest.mark.parametrize("model", CHOLESKYS)
def test_the_corrected_forecast_is_the_mean_realized_covariance_and_the_plain_one_is_not(model):
    fit, (rows, columns) = fit_of(model), np.tril_indices(3)
    realized, arrays = steps_of(fit)[3:, :, 0], fit.dependence.arrays
    ratio = np.outer(arrays["day_ratio"], arrays["day_ratio"])
    assert_mean(realized, (next_covariance(fit) / ratio)[rows, columns])
    weights = fit.multivariate_model().model.weights(fit.dependence.parameters)
    plain = np.zeros((3, 3))
    past = np.array(fit.dependence.state["factors"])[::-1] - arrays["centre"]
    plain[rows, columns] = arrays["centre"] + weights @ past
    last = arrays["scale"][2] ** 2 * plain[2] @ plain[2]
    assert realized[-1].mean() - last > TOLERANCE * stats.sem(realized[-1])


@pytest.mark.parametrize("model", CHOLESKYS)
def test_every_simulated_covariance_is_positive_definite(model):
    matrices = np.zeros((64, 500, 3, 3))
    matrices[..., *np.tril_indices(3)] = np.moveaxis(steps_of(fit_of(model), 64, 500)[3:], 0, -1)
    assert np.linalg.eigvalsh(matrices).min() > 0


@pytest.mark.parametrize("model", MODELS)
def test_changes_have_the_forecast_covariance_scaled_to_the_whole_day(model):
    fit = fit_of(model)
    x = steps_of(fit)[:3, :, 0] - np.array(fit.dependence.arrays["mean"])[:, None]
    assert_mean(x[:, None] * x, next_covariance(fit))
    multivariate, history = fit.multivariate_model(), path_of(model)
    distributions = multivariate.filter(multivariate.fit(history, NO_ERRORS), history).predictives
    for distribution, series in zip(distributions, history.series, strict=True):
        assert_mean(distribution.innovations(series.changes) ** 2, 1)


@pytest.mark.parametrize("model", MODELS)
def test_the_filter_recovers_the_shocks_of_a_simulated_path(model):
    """Two starts share their shocks, so each path's filter must find the same ones."""
    fit, shocks = fit_of(model), []
    multivariate = fit.multivariate_model()
    dynamics = multivariate.model.dynamics(fit.dependence)
    for state in (
        fit.restore().state,
        multivariate.filter(fit.restore().estimates, path_of(model), fit.restore().state).state,
    ):
        part = fit.dependence.model_copy(update={"state": state.recursion})
        history = own_path(fit.model_copy(update={"dependence": part}), 300)
        x, realized = multivariate.model.standardised(
            history, *multivariate.model.mean_and_scale(part)
        )
        roots = dynamics.roots(dynamics.filter(x, realized, state.recursion)[0])
        shocks.append(np.linalg.solve(roots, x[..., None]))
    np.testing.assert_allclose(*shocks, atol=1e-9)


def test_beta_garch_follows_its_equations_and_its_errors_have_their_distribution():
    fit = fit_of(BETA)
    history, arrays, state = own_path(fit, 4000), fit.dependence.arrays, fit.dependence.state

    def reference_filter(i, market_log_variances):
        p = {k.removesuffix(f"_{NAMES[i]}"): v for k, v in fit.dependence.parameters.items()}
        series, scale, logs = history.series[i], arrays["scale"][i], [state["log_variances"][i]]
        log_rv = np.log(series.realized / scale**2)
        for measure, market in zip(log_rv[:-1], market_log_variances, strict=False):
            more = p["gamma"] * measure + p.get("delta", 0) * market
            logs.append(p["omega"] + p["beta"] * logs[-1] + more)
        logs = np.array(logs)
        z = (series.changes - arrays["mean"][i]) / scale / np.exp(logs / 2)
        news = p["tau1"] * z.clip(-5, 5) + p["tau2"] * (z.clip(-5, 5) ** 2 - 1)
        return p, logs, z, log_rv - p["xi"] - p["phi"] * logs - news

    p0, logs0, z0, u0 = reference_filter(1, np.zeros(4000))
    p, logs, z, u = reference_filter(0, logs0)
    distribution = (
        fit.multivariate_model()
        .filter(fit.restore().estimates, history, fit.restore().state)
        .predictives[0]
    )
    np.testing.assert_allclose(distribution.volatility, arrays["scale"][0] * np.exp(logs / 2))

    asset, market = history.series[:2]
    y = market.measures[covariance_with("AAPL")] / np.sqrt(asset.realized * market.realized)
    fishers = [state["fishers"][0]]
    for realized_fisher in np.arctanh(y[:-1]):
        fishers.append(
            p["rho_omega"] + p["rho_beta"] * fishers[-1] + p["rho_gamma"] * realized_fisher
        )
    v, rho = np.arctanh(y) - p["rho_xi"] - p["rho_phi"] * np.array(fishers), np.tanh(fishers)
    e1 = (u - p["u_market"] * u0) / p["sigma_u"]
    e2 = (v - p["v_market"] * u0 - p["v_own"] * u) / p["sigma_v"]
    errors = np.array([z0, (z - rho * z0) / np.sqrt(1 - rho**2), u0 / p0["sigma_u"], e1, e2])
    assert_mean(errors[:, None] * errors, np.eye(5))


def test_the_gradients_are_exact():
    history, multivariate = path_of("varfima_cholesky"), fit_of(BETA).multivariate_model()
    x, realized = multivariate.model.standardised(
        history, np.zeros(3), history.shared_changes().std(axis=0)
    )
    layout = multivariate.model.layout()
    observed, first = layout.observed(x, realized), layout.presample(x)
    row = DualParameters.at(fit_of(BETA).dependence.parameters).duals(
        [f"{name}_GOOG" for name in PARAMETER_ORDER]
    )
    market = filter_factor(row, observed[1], None, first[1])[1]
    for likelihood in (
        multivariate.model.likelihood(0, observed[0], market, first[0]),
        fit_of("varfima_cholesky")
        .multivariate_model()
        .model.likelihood(realized - realized.mean(axis=0)),
        multivariate.model.likelihood(1, observed[1], None, first[1]),
        tail_likelihood(np.square(x).sum(axis=1), 3, {}),
    ):
        objective = Objective(likelihood)
        at = objective.coordinates(likelihood.starts[0])
        steps = 1e-6 * np.eye(len(at))
        rises = [objective.evaluate(at + h)[0] - objective.evaluate(at - h)[0] for h in steps]
        np.testing.assert_allclose(objective.evaluate(at)[1], np.array(rises) / 2e-6, 1e-6, 1e-5)


@pytest.mark.parametrize("model", MODELS)
def test_the_likelihood_is_the_multivariate_t_density_of_the_changes(model):
    multivariate, history = fit_of(model).multivariate_model(), path_of(model)
    estimates = multivariate.fit(history, NO_ERRORS)
    dynamics, (mean, scale) = (
        multivariate.model.dynamics(estimates[0]),
        multivariate.model.mean_and_scale(estimates[0]),
    )
    forecasts = dynamics.filter(*multivariate.model.standardised(history, mean, scale), None)[0]
    nu, roots = estimates[0].parameters["nu"], scale[:, None] * dynamics.roots(forecasts)
    expected = sum(
        stats.multivariate_t.logpdf(day, mean, root @ root.T * (nu - 2) / nu, nu)
        for day, root in zip(history.shared_changes(), roots, strict=True)
    )
    assert sum(part.log_likelihood for part in estimates) == pytest.approx(expected)


@pytest.mark.parametrize("model", MODELS)
def test_other_factors_follow_the_conditional_t_distribution_given_a_forced_move(model):
    fit, move = fit_of(model), -0.08
    x = steps_of(with_stress(fit, moves=[{"factor": "IBM", "step": 1, "change": move}]))[:3, :, 0]
    mean, nu = fit.dependence.arrays["mean"], fit.dependence.parameters["nu"]
    v = next_covariance(fit)
    assert (x[2] == move).all()
    rest = x[0] - mean[0] - v[0, 2] / v[2, 2] * (move - mean[2])
    widening = (nu - 2 + (move - mean[2]) ** 2 / v[2, 2]) / (nu - 1)
    assert_mean(np.array([rest, rest**2]), [0, widening * (v[0, 0] - v[0, 2] ** 2 / v[2, 2])])


@pytest.mark.parametrize("model", MODELS)
def test_a_stress_scales_one_volatility_and_parameters_can_be_drawn(model):
    fit = fit_of(model)
    multivariate = fit.multivariate_model()
    config = fit.config.model_copy(update={"stress": Stress(volatility_scale={"GOOG": 2})})
    start = stressed(unstressed_start(fit), config)
    plain, scaled = (
        multivariate.next_volatilities(fit.restore().estimates, state)
        for state in (fit.restore().state, start.state)
    )
    np.testing.assert_allclose(scaled / plain, [1, 2, 1], rtol=1e-5)  # a fit stores six digits
    assert np.isfinite(steps_of(fit, 128, 5, parameter_uncertainty=True)).all()


@pytest.mark.parametrize("model", MODELS)
def test_it_forecasts_one_factor_and_filters_without_measures(model):
    fit = fit_of(model, "GOOG")
    assert fit.converged
    assert min(volsim.forecast(fit, horizon=3, paths=1000).factors["GOOG"].volatility) > 0
    bare = History((Series.of_changes(fit.multivariate_model().factors[0], np.zeros(3)),))
    (distribution,) = fit.restore().predictives(bare)
    assert distribution.volatility[0] ** 2 == pytest.approx(next_covariance(fit)[0, 0])
    assert np.isfinite(distribution.volatility).all()


def test_the_decay_rate_is_the_largest_root_of_the_autoregression():
    fit = fit_of("har_cholesky")
    weights = fit.multivariate_model().model.weights(fit.dependence.parameters)
    assert fit.multivariate_model().decay_rate(fit.restore().estimates) == pytest.approx(
        abs(np.roots([1, *-weights])).max()
    )


@pytest.mark.parametrize("model", MODELS)
def test_a_matrix_that_is_not_positive_definite_is_refused_by_its_day(model):
    first, *others = path_of(model).series
    variances = np.where(np.arange(800) == 31, 1e-14, first.realized)
    broken = History((replace(first, measures={RV: variances}), *others))
    with pytest.raises(volsim.InputError, match=r"1970-02-01 is not positive definite.*remove"):
        fit_of(model).multivariate_model().fit(broken, NO_ERRORS)


def test_what_it_cannot_model_is_refused():
    factors = [replace(factor, measures=(RV,)) for factor in path_of(BETA).factors]
    with pytest.raises(volsim.InputError, match=r"covariances of GOOG; set data.covariances"):
        HarCholesky().for_factors(NAMES).multivariate_model(factors)
    with pytest.raises(volsim.InputError, match="at most 20 factors"):
        HarCholesky().for_factors([f"x{i}" for i in range(21)])
    with pytest.raises(ValueError, match="no factor SPY to be the market"):
        RealizedBetaGarch(market="SPY").for_factors(NAMES)
    fit = fit_of("har_cholesky")
    negated = {"factors": (-np.array(fit.dependence.state["factors"])).tolist()}
    with pytest.raises(PydanticCustomError, match="must be positive"):
        fit.multivariate_model().check_sections(fit.parts, Sections(fit.state.factors, negated))
