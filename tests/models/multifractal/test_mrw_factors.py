"""Several multifractal random walks: independent, tied, and with estimated cross-intermittencies."""

import math

import numpy as np
import pytest
from scipy import stats

from tests.support import SAMPLE, fitted, simulated
from volsim.data.history import Factor, History, Series
from volsim.models.base.parameters import Calibration
from volsim.models.multifractal.mrw.multivariate import MultivariateMrw

pytestmark = pytest.mark.thorough

ERRORS = 4
STOCKS, PAIR = SAMPLE / "us_stocks.csv", "data.columns=[AAPL, IBM]"
SHORT = "{name: mrw, fixed: {log_T: 4}}"


def long_run(fit, paths=1600):
    return simulated(fit, paths=paths, horizon=200, start="stationary", output="changes")


def correlations(x):
    """Return the correlation of the first two factors in each of twenty batches of paths."""
    return [np.corrcoef(a, b)[0, 1] for a, b in zip(*x[:2].reshape(2, 20, -1), strict=True)]


@pytest.mark.parametrize(
    "settings",
    [
        (f"model={SHORT}", "dependence={name: ccc, copula: gaussian}"),
        ("model=gbm", f"factors.IBM={SHORT}", "dependence={name: ccc, copula: gaussian}"),
        ("model={name: multivariate_mrw, integral_time: 50}",),
    ],
    ids=str,
)
def test_paths_show_the_historical_correlation(settings):
    fit = fitted(PAIR, *settings, data=STOCKS)
    batches, historical = correlations(long_run(fit)), fit.history.correlation[0][1]
    assert abs(np.mean(batches) - historical) < ERRORS * stats.sem(batches)
    assert fit.dependence.arrays["correlation"][0][1] > historical


def test_a_correlation_out_of_reach_is_named_and_tied_volatilities_come_nearer():
    settings = "dependence={name: ccc, copula: gaussian}"
    apart = fitted(f"model={SHORT}", settings)
    tied = fitted("model={name: mrw, fixed: {log_T: 4}, volatilities: tied}", settings)
    (warning,) = apart.dependence.warnings
    reached = np.mean(correlations(long_run(apart)))
    assert "SP500 and NASDAQ" in warning
    assert "history has 0.89; use multivariate_mrw" in warning
    assert float(warning.split("correlation is ")[1][:4]) == pytest.approx(reached, abs=0.015)
    assert "their hedge is looser" in tied.dependence.warnings[0]
    nearer = correlations(long_run(tied))
    assert np.mean(nearer) > reached + ERRORS * math.sqrt(2) * stats.sem(nearer)


def test_magnitudes_have_the_cross_covariance():
    fit = fitted("model={name: multivariate_mrw, integral_time: 50}")
    mu = np.array([estimate.parameters["mu"] for estimate in fit.parts.factors])
    x = np.log(abs(long_run(fit, 3200) - mu[:, None, None]))
    x -= x.mean(axis=(1, 2), keepdims=True)
    for k in (1, 4, 20, 70):
        expected = fit.dependence.arrays["intermittencies"][0][1] * max(math.log(50 / k), 0)
        for a, b in (x, x[::-1]):
            covariances = (a[:, k:] * b[:, :-k]).mean(axis=1)
            assert abs(covariances.mean() - expected) < ERRORS * stats.sem(covariances)


def test_the_joint_fit_recovers_the_matrices():
    """The paths come from circulant embedding."""
    rng, days, time = np.random.default_rng(0), 8000, 100
    lambdas = np.array([[0.04, 0.02, -0.01], [0.02, 0.03, 0.0], [-0.01, 0.0, 0.05]])
    shocks = np.array([[1, 0.6, 0.3], [0.6, 1, -0.2], [0.3, -0.2, 1]])
    half = np.append(math.log(time) + 1, np.log(time / np.minimum(np.arange(1, days + 1), time)))
    root = np.sqrt(np.fft.rfft(np.append(half, half[-2:0:-1])).real)
    factors, estimates = [Factor(name) for name in "abc"], []
    model = MultivariateMrw().for_factors("abc").multivariate_model(factors)
    for _ in range(16):
        noise = np.linalg.cholesky(lambdas) @ rng.standard_normal((3, 2 * days))
        omega = np.fft.irfft(root * np.fft.rfft(noise))[:, :days]
        x = 0.01 * np.exp(omega) * (np.linalg.cholesky(shocks) @ rng.standard_normal((3, days)))
        history = History(tuple(map(Series.of_changes, factors, x)))
        parts = model.fit(history, Calibration(standard_errors="none"))
        (log_t,) = {part.parameters["log_T"] for part in parts[:-1]}
        arrays = parts[-1].arrays
        assert np.linalg.eigvalsh(arrays["intermittencies"])[0] > 0
        estimates.append(
            [log_t, *np.ravel(arrays["intermittencies"]), *arrays["correlation"][0][1:]]
        )
    expected = [math.log(time), *lambdas.ravel(), *shocks[0, 1:]]
    np.testing.assert_array_less(
        abs(np.mean(estimates, axis=0) - expected), ERRORS * stats.sem(estimates)
    )


def test_the_joint_model_takes_a_stress():
    stress = "stress={correlation: -0.5, moves: {factor: SP500, change: -0.05}}"
    fit = fitted("model={name: multivariate_mrw, integral_time: 50}", stress)
    assert simulated(fit, paths=320, horizon=2, output="changes")[1, :, 0].mean() > 0.005
