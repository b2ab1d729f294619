"""What is particular to each joint model: gradients, persistence, the repair and the rotation."""

import numpy as np
import pytest
from scipy import optimize, stats

from tests.models.joint.plain import MODELS, bekk_matrices, fit_of, stocks, vec_matrices
from tests.support import series_of, simulated
from volsim.data.history import History
from volsim.models.base.parameters import Calibration
from volsim.models.estimation.likelihood import Objective
from volsim.models.garch.base import STATIONARITY_MARGIN
from volsim.models.joint.flexible_garch import FlexibleGarch, repair_semi_definite
from volsim.models.joint.go_garch import GoGarch
from volsim.models.joint.multivariate_garch import whitened

pytestmark = pytest.mark.thorough

BEKKS = [model for model in MODELS if "bekk" in model]


def standardised():
    return stats.zscore(stocks().on_shared_dates([series.changes for series in stocks().series]))


def assert_exact_gradient(objective, x):
    steps = 1e-6 * np.eye(len(x))
    slopes = [(objective.evaluate(x + h)[0] - objective.evaluate(x - h)[0]) / 2e-6 for h in steps]
    np.testing.assert_allclose(objective.evaluate(x)[1], slopes, rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize("model", BEKKS)
def test_the_gradient_of_bekk_is_exact(model):
    bekk = fit_of(model).multivariate_model().model
    objective = Objective(bekk.likelihood(whitened(standardised())[0]))
    x = 0.9 * objective.coordinates(bekk.starting_values()[0])
    assert_exact_gradient(objective, x + np.random.default_rng(0).uniform(0, 0.02, len(x)))


def test_the_gradient_of_a_pair_is_exact():
    fit = fit_of("{name: flexible_garch, p: 2, q: 2}")
    diagonals = np.array([[0.05, 0.04], [0.05, 0.1], [0.5, 0.3], [0.04, 0.02], [0.35, 0.5]])
    likelihood = fit.multivariate_model().model.pair_likelihood(standardised()[:, :2], diagonals)
    assert_exact_gradient(Objective(likelihood), np.array([0.4, 0.5, 0.9, 0.6, 0.8]))


def test_each_form_of_bekk_fits_better_than_the_one_that_it_nests():
    assert (np.diff([fit_of(model).log_likelihood for model in BEKKS[:3]]) > 0).all()


@pytest.mark.parametrize("model", BEKKS)
def test_the_persistence_of_bekk_is_the_rate_at_which_a_forecast_fades(model):
    fit = fit_of(model)
    weights, components = bekk_matrices(fit.dependence)
    gaps = np.array([np.eye(3)] * len(weights))
    for _ in range(5000):
        gaps /= np.linalg.norm(gaps)
        news = np.tensordot(weights, gaps, 1)
        pairs = zip(components, gaps, strict=True)
        gaps = np.array([a @ news @ a.T + b @ gap @ b.T for (_, a, b), gap in pairs])
    assert fit.factors["IBM"].properties["persistence"] == pytest.approx(np.linalg.norm(gaps), 1e-5)


def test_the_flexible_garch_reverts_to_its_closed_form():
    held = ", ".join(f"beta_{n}: 0.4, beta_2_{n}: 0.2" for n in ("AAPL", "GOOG", "IBM"))
    fit = fit_of(f"{{name: flexible_garch, q: 2, fixed: {{{held}}}}}")
    omega, alphas, betas = vec_matrices(fit.dependence)
    scale, mean = np.diag(fit.dependence.arrays["loadings"]), fit.dependence.arrays["mean"]
    expected = omega / (1 - sum(alphas + betas)) * np.outer(scale, scale)
    changes = simulated(fit, paths=40_000, horizon=1, start="stationary", output="changes")
    e = changes[..., 0] - np.array(mean)[:, None]
    products = e[:, None] * e
    assert (abs(products.mean(axis=-1) - expected) < 4 * stats.sem(products, axis=-1)).all()
    for i, part in enumerate(fit.factors.values()):
        root = np.roots([1, -alphas[0][i, i] - 0.4, -0.2]).max()
        assert part.properties["persistence"] == pytest.approx(root)
        assert part.properties["long_run_volatility"] ** 2 == pytest.approx(expected[i, i])


def test_the_repair_is_highams_example():
    repaired = repair_semi_definite(np.array([[1.0, 1, 0], [1, 1, 1], [0, 1, 1]]), np.ones(3))
    np.testing.assert_allclose(repaired[0], [1, 0.7607, 0.1573], atol=5e-5)


def test_the_repair_is_the_nearest_matrix_with_the_same_diagonal():
    scaled = np.array([[1, 0.9, 0.1, 0], [0.9, 1, 0.95, 0], [0.1, 0.95, 1, 0], [0, 0, 0, 1]])
    diagonal = np.array([0.02, 0.1, 0.3, 0.0])
    scale = np.sqrt(np.outer(diagonal, diagonal))

    def valid(free):
        rows = free.reshape(4, 4) / np.linalg.norm(free.reshape(4, 4), axis=1, keepdims=True)
        return rows @ rows.T * scale

    best = optimize.minimize(
        lambda free: 1e4 * np.square(valid(free) - scaled * scale).sum(), np.eye(4).ravel()
    )
    np.testing.assert_allclose(
        repair_semi_definite(scaled, diagonal) * scale, valid(best.x), atol=1e-6
    )


def test_a_repair_is_reported():
    fit = fit_of("{name: flexible_garch, p: 2, q: 2}")
    assert any("the repair moved it by" in text for text in fit.warnings)


def long_run_warnings(estimate):
    return [text for text in estimate.warnings if "long-run correlation" in text]


def test_lags_that_differ_lower_a_long_run_correlation_and_the_fit_says_so():
    held = "beta_AAPL: 0.9, beta_2_AAPL: 0, beta_GOOG: 0, beta_2_GOOG: 0.9"
    fit = fit_of(f"{{name: flexible_garch, q: 2, fixed: {{{held}}}}}")
    omega, alphas, betas = vec_matrices(fit.dependence)
    level, history = omega / (1 - sum(alphas + betas)), np.corrcoef(standardised().T)
    implied = level / np.sqrt(np.outer(level.diagonal(), level.diagonal()))
    assert [beta[0, 1] for beta in betas] == [0, 0]
    assert implied[0, 1] < history[0, 1] / 2
    (text,) = long_run_warnings(fit)
    assert f"in {(abs(implied - history) > 0.1).sum() // 2} of 3 pairs" in text
    assert f"{implied[0, 1]:.2f} against {history[0, 1]:.2f} for AAPL with GOOG" in text
    assert "try p: 1 and q: 1, or use bekk or go_garch" in text


def test_a_factor_that_never_settles_has_no_long_run_correlation_to_report():
    edge = f"alpha_AAPL: 0.25, beta_AAPL: {0.75 - 1.5 * STATIONARITY_MARGIN}"
    alone = fit_of(f"{{name: flexible_garch, fixed: {{{edge}}}}}", "data.columns=[AAPL]")
    assert not long_run_warnings(alone)
    held = f"{edge}, beta_2_AAPL: 0, beta_GOOG: 0, beta_2_IBM: 0"
    (text,) = long_run_warnings(fit_of(f"{{name: flexible_garch, q: 2, fixed: {{{held}}}}}"))
    assert "1 of 1 pairs" in text
    assert "GOOG with IBM" in text


def test_a_flexible_garch_of_its_own_process_keeps_the_long_run_correlation():
    level = h = np.array([[1, 0.6], [0.6, 1]])
    x = np.random.default_rng(0).standard_normal((20_000, 2))
    for day in x:
        day[:] = np.linalg.cholesky(h) @ day
        h = 0.05 * level + 0.05 * np.outer(day, day) + 0.9 * h
    estimate, _ = FlexibleGarch().for_factors("ab").fit_dynamics(stats.zscore(x), Calibration())
    assert not long_run_warnings(estimate)


def test_go_garch_finds_the_series_that_were_mixed():
    loadings = np.array([[1, 0.5, 0.1], [0.9, -0.4, 0.2], [0.8, 0.1, -0.4]])
    alpha, beta = np.array([0.08, 0.15, 0.05]), np.array([0.9, 0.8, 0.93])
    x, h = np.random.default_rng(0).standard_normal((20_000, 3)), np.ones(3)
    for day in x:
        day *= np.sqrt(h)
        h = 1 - alpha - beta + alpha * day**2 + beta * h
    history = History(tuple(map(series_of, loadings @ x.T, "abc")))
    model = GoGarch().for_factors("abc").multivariate_model(history.factors)
    (estimate,) = model.fit(history, Calibration())
    unmixed = np.linalg.solve(estimate.arrays["loadings"], loadings @ x.T)
    assert (abs(np.corrcoef(unmixed, x.T).diagonal(3)) > 0.99).all()
    for name, truth in zip(
        estimate.parameters, np.column_stack([alpha, beta]).ravel(), strict=True
    ):
        assert abs(estimate.parameters[name] - truth) < 4 * estimate.standard_errors[name]
