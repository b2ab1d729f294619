"""The multifractal random walk against its theory, and against paths drawn without its code."""

import functools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, stats

import volsim
from tests.support import fitted, series_of, simulated
from volsim.data.history import Factor
from volsim.models.base.parameters import Calibration, Estimate
from volsim.models.multifractal.mrw.cascade import Cascade
from volsim.models.multifractal.mrw.filtering import steady_state_filter
from volsim.models.multifractal.mrw.model import Mrw
from volsim.numerics.streams import Draws

pytestmark = pytest.mark.thorough

ERRORS = 4
SP500 = "data.columns=SP500"


def theory(lambda2, time, lags, step=1.0):
    """Return Bacry and Muzy's autocovariance of omega, with their l as `step`."""
    k = step * np.arange(lags)
    near = np.log(time / step) + 1 - k / step
    return lambda2 * np.where(k < step, near, np.log(time / np.clip(k, step, time)))


def estimate_of(lambda2, time, **more):
    values = {"mu": 0.0, "sigma": 0.01, "lambda2": lambda2, "log_T": math.log(time)}
    return Estimate(parameters=values | more)


def walks(model, estimate, paths, steps, burn_in=0, state=None):
    """Return simulated changes, with a row for each path."""
    process = model.process(estimate, Factor("x"))
    draws = Draws(1, 0, paths // 16, 0, burn_in + steps).for_marginal(0)
    block = np.random.default_rng(1).standard_normal(draws.shape)
    process.advance(process.start(state or {"omega": []}, draws), block, draws)
    return block.transpose(0, 2, 1).reshape(paths, -1)[:, burn_in:]


@functools.cache
def embedded(lambda2, time, days, paths):
    """Return paths drawn by circulant embedding, independently of the model's code."""
    rng, half = np.random.default_rng(2), theory(lambda2, time, days + 1)
    spectrum = np.fft.rfft(np.append(half, half[-2:0:-1])).real
    omega = np.fft.irfft(np.sqrt(spectrum) * np.fft.rfft(rng.standard_normal((paths, 2 * days))))
    return 0.01 * np.exp(omega[:, :days] - half[0]) * rng.standard_normal((paths, days))


def assert_mean(samples, expected):
    error = np.std(samples, axis=0, ddof=1) / math.sqrt(len(samples))
    np.testing.assert_array_less(abs(np.mean(samples, axis=0) - expected), ERRORS * error)


@pytest.mark.parametrize(("time", "substeps"), [(1, 1), (30.5, 1), (2000, 1), (40.3, 4)])
def test_the_moving_average_has_exactly_the_covariance(time, substeps):
    weights = Cascade(0.04, math.log(time), substeps=substeps).loadings[0].ravel()
    covariance = np.correlate(weights, weights, "full")[len(weights) - 1 :]
    np.testing.assert_allclose(
        covariance, theory(0.04, time, len(covariance), 1 / substeps), atol=1e-13
    )


@pytest.mark.parametrize("substeps", [1, 3])
def test_a_path_is_that_moving_average_of_its_draws_in_any_tiles(substeps):
    model, estimate = Mrw(substeps=substeps), estimate_of(0.04, 9.5)
    process, draws = model.process(estimate, Factor("x")), Draws(1, 0, 1, 0, 40)
    paths, blocks = process.start({"omega": []}, draws), [np.ones((1, n, 16)) for n in (7, 33)]
    for block, first in zip(blocks, (0, 7), strict=True):
        process.advance(paths, block, replace(draws, first_step=first, steps=block.shape[1]))
    tails = draws.split(substeps).tails(1)[0, :, 0]
    normals = -np.sign(tails) * stats.norm.ppf(abs(tails))
    weights = model.cascade(estimate).loadings[0].ravel()
    omega = np.convolve(normals, weights)[: 39 * substeps] - theory(0.04, 9.5, 1, 1 / substeps)
    expected = 0.01 * np.sqrt(np.exp(2 * omega).reshape(39, -1).mean(axis=1))
    np.testing.assert_allclose(np.hstack(blocks)[0, 12:, 0], expected[11:], rtol=1e-5)


@pytest.mark.parametrize("substeps", [1, 3])
def test_a_longer_horizon_only_extends_a_path(substeps):
    fit = fitted(SP500, f"model={{name: mrw, substeps: {substeps}, fixed: {{log_T: 3}}}}")
    short, middle, long = (simulated(fit, paths=20, horizon=n) for n in (5, 30, 600))
    np.testing.assert_array_equal(short, long[..., :5])
    np.testing.assert_array_equal(middle, long[..., :30])


@pytest.mark.parametrize("substeps", [1, 2])
def test_the_filters_error_is_a_dense_gaussian_conditional(substeps):
    steady, past, ahead = steady_state_filter(Cascade(0.04, math.log(60), 0.0, substeps)), 500, 62
    whole = linalg.toeplitz(theory(0.04, 60, (past + ahead) * substeps, 1 / substeps))
    means = np.kron(np.eye(past, past + ahead), np.full(substeps, 1 / substeps))
    future = whole[past * substeps :]
    error = steady.prior_std**2 - (steady.cascade.step_variance - steady.cascade.step_covariance[0])
    observed = means @ whole @ means.T + (steady.surprise_std**2 - error) * np.eye(past)
    explained = future @ means.T @ np.linalg.solve(observed, means @ future.T)
    weights = steady.cascade.loadings[0].ravel()
    fresh = np.tril(linalg.toeplitz(np.pad(weights, (0, substeps))))[: ahead * substeps]
    fresh = np.pad(fresh, ((substeps, 0), (0, 0)))[: ahead * substeps]
    error_root = np.pad(
        steady.error_root, ((0, 0), (0, ahead * substeps - steady.error_root.shape[1]))
    )
    expected = future[:, past * substeps :] - explained
    # The rank is cut where a thousandth of omega's variance is left.
    np.testing.assert_allclose(
        error_root.T @ error_root + fresh @ fresh.T, expected, atol=1e-3 * whole[0, 0]
    )


def test_magnitudes_have_the_covariance_of_omega():
    logs = np.log(abs(walks(Mrw(), estimate_of(0.05, 100), 1600, 500, burn_in=101)))
    expected, lags = theory(0.05, 100, 200), [1, 2, 5, 20, 60, 100, 150]
    x = logs - (math.log(0.01) - expected[0] - (np.euler_gamma + math.log(2)) / 2)
    assert_mean(x.mean(axis=1), 0)
    assert_mean(np.array([(x[:, k:] * x[:, :-k]).mean(axis=1) for k in lags]).T, expected[lags])


def test_moments_of_sums_scale_by_zeta():
    x, q = walks(Mrw(), estimate_of(0.03, 256), 3200, 256, burn_in=257), np.array([1, 2, 3, 4])
    batches = x.reshape(20, -1, 256, 1)
    short, long = (
        (abs(batches.reshape(20, -1, span, 1).sum(axis=2)) ** q).mean(axis=1) for span in (16, 128)
    )
    zeta = (q - q * (q - 2) * 0.03) / 2
    assert_mean(np.log(long / short) / math.log(8), zeta)


@pytest.mark.parametrize(("rho", "substeps"), [(0.0, 1), (-0.7, 1), (-0.7, 3)])
def test_its_paths_have_uniform_transforms_and_the_forecast_variances(rho, substeps):
    model, estimate = Mrw(leverage=True, substeps=substeps), estimate_of(0.04, 50, rho=rho)
    (x,) = walks(model, estimate, 16, 2500).reshape(1, -1)
    filtered = model.filter(estimate, series_of(x))
    u = filtered.predictive.cdf(x)
    assert stats.kstest(u, "uniform").pvalue > 1e-3
    assert stats.pearsonr(abs(u - 0.5)[1:], abs(u - 0.5)[:-1]).pvalue > 1e-3
    assert stats.binomtest(int((u < 0.01).sum()), len(u), 0.01).pvalue > 1e-3
    ahead = walks(model, estimate, 16_000, 60, state=filtered.state)
    forecast = model.variance_forecast(estimate, Factor("x"), filtered.state, 60)
    assert_mean(ahead[:, [0, 5, 30, 59]] ** 2, forecast[[0, 5, 30, 59]])


@pytest.mark.parametrize("estimator", ["gmm", "regression"])
def test_moments_recover_the_parameters_with_honest_errors(estimator):
    model, paths = Mrw(estimator=estimator), embedded(0.04, 150, 10_000, 24)
    fits = [model.fit(series_of(path), Calibration()) for path in paths]
    for name, truth in estimate_of(0.04, 150).parameters.items():
        estimates = np.array([fit.parameters[name] for fit in fits])
        assert_mean(estimates, truth)
        error = np.median([fit.standard_errors[name] for fit in fits])
        assert abs(math.log(estimates.std(ddof=1) / error)) < ERRORS / math.sqrt(2 * len(fits))


def test_the_regression_is_least_squares_on_the_log_lag():
    r, lags = embedded(0.04, 500, 10_000, 1)[0], np.arange(1, 101)
    x = np.log(abs(r - r.mean()))
    x -= x.mean()
    slope, intercept = np.polyfit(np.log(lags), [(x[k:] * x[:-k]).mean() for k in lags], 1)
    values = Mrw(estimator="regression").fit(series_of(r), Calibration()).parameters
    assert (values["lambda2"], values["log_T"]) == pytest.approx((-slope, -intercept / slope))


def test_matching_recovers_the_parameters():
    model, plain = Mrw(estimator="matching", tolerance=0.01), Calibration(standard_errors="none")
    fits = [model.fit(series_of(path), plain) for path in embedded(0.03, 60, 3000, 4)]
    assert all(fit.converged for fit in fits)
    means = np.mean([[fit.parameters[k] for k in ("lambda2", "log_T")] for fit in fits], axis=0)
    # One such estimate has errors of 0.008 and 0.43 over 16 histories, and the mean of four half.
    np.testing.assert_array_less(
        abs(means - [0.03, math.log(60)]), ERRORS * np.array([0.004, 0.215])
    )


def test_zero_returns_are_left_out():
    model, fits = Mrw(fixed={"mu": 0.0}), []
    for seed, path in enumerate(embedded(0.04, 150, 10_000, 24)[:12]):
        stale = np.random.default_rng(seed).random(len(path)) < 0.2
        fits.append(model.fit(series_of(np.where(stale, 0, path)), Calibration()))
    estimates = [[fit.parameters[k] for k in ("lambda2", "log_T")] for fit in fits]
    assert_mean(estimates, [0.04, math.log(150)])
    assert "% of the changes are zero" in fits[0].warnings[0]
    with pytest.raises(volsim.InputError, match="only 10 changes are not zero"):
        model.fit(series_of(np.append(np.zeros(300), path[:10])), Calibration())


def test_var_after_october_2008_is_far_above_that_of_2006():
    def var(date):
        fit = fitted(SP500, "model=mrw", f"stress.date={date}")
        return -np.quantile(
            simulated(fit, paths=4000, horizon=10, output="changes")[0].sum(1), 0.01
        )

    assert var("2008-10-31") > 4 * var("2006-10-31")


def test_leverage_is_recovered_and_skews_sums():
    model = Mrw(leverage=True)
    x, symmetric = (
        walks(model, estimate_of(0.04, 100, rho=rho), 16, 8000, burn_in=101) for rho in (-0.6, 0.0)
    )
    plain = Calibration(standard_errors="none")
    assert_mean([model.fit(series_of(path), plain).parameters["rho"] for path in x], -0.6)
    skews, none = (
        stats.skew(paths.reshape(16, -1, 20).sum(axis=2), axis=1) for paths in (x, symmetric)
    )
    assert_mean(none, 0)
    assert skews.mean() < -ERRORS * stats.sem(skews)
    assert (
        fitted(SP500, "model={name: mrw, leverage: true}").parts.factors[0].parameters["rho"] < -0.5
    )


def test_a_hessian_and_a_malformed_state_are_refused():
    with pytest.raises(volsim.InputError, match="robust or bootstrap"):
        fitted(SP500, "model=mrw", "calibration.standard_errors=hessian")
    with pytest.raises(ValueError, match="omega must list"):
        Mrw().check(estimate_of(0.03, 10), {"omega": 0.1})
