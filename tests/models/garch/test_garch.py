"""GARCH and GJR against a published benchmark, a plain loop and closed forms."""

import numpy as np
import pytest
from scipy import stats

from tests.support import FIXTURES, column, fitted, index_returns, series_of, simulated
from volsim.core.errors import InputError
from volsim.models.base.parameters import Calibration
from volsim.models.garch.garch import Garch
from volsim.models.garch.gjr import Gjr

# Fiorentini, Calzolari and Panattoni (1996): mu, omega, alpha and beta, in percent units.
PUBLISHED = [-0.00619041, 0.0107613, 0.153134, 0.805974]
PUBLISHED_ERRORS = {
    "hessian": [0.00846212, 0.00285271, 0.0265228, 0.0335527],
    "opg": [0.00843359, 0.00132298, 0.0139737, 0.0165604],
    "robust": [0.00918935, 0.00649319, 0.0535317, 0.0724614],
}


@pytest.mark.parametrize("formula", PUBLISHED_ERRORS)
def test_the_dem_gbp_benchmark(formula):
    series = series_of(column(FIXTURES / "dem_gbp_returns.csv", "ret_pct"))
    estimate = Garch(innovations="normal").fit(series, Calibration(standard_errors=formula))
    np.testing.assert_allclose(list(estimate.parameters.values()), PUBLISHED, rtol=1e-5)
    errors = list(estimate.standard_errors.values())
    np.testing.assert_allclose(errors, PUBLISHED_ERRORS[formula], rtol=1e-4)
    assert estimate.log_likelihood == pytest.approx(-1106.6079, abs=5e-5)


def test_gjr_filters_as_a_plain_loop_does():
    series, model = index_returns(), Gjr(innovations="t")
    estimate = model.fit(series, Calibration())
    mu, omega, alpha, gamma, beta, nu = estimate.parameters.values()
    residuals = series.changes - mu
    variances = [omega + (alpha + gamma / 2 + beta) * np.mean(residuals**2)]
    for e in residuals:
        variances.append(omega + (alpha + gamma * (e < 0)) * e**2 + beta * variances[-1])
    *past, tomorrow = np.sqrt(variances)
    filtered = model.filter(estimate, series)
    np.testing.assert_allclose(filtered.predictive.volatility, past, rtol=1e-12)
    assert filtered.state["volatility"] == pytest.approx(tomorrow, rel=1e-12)
    terms = stats.t.logpdf(residuals, nu, scale=np.multiply(past, np.sqrt((nu - 2) / nu)))
    assert estimate.log_likelihood == pytest.approx(terms.sum(), abs=1e-7)


def test_simulated_variance_follows_the_term_structure_from_either_start():
    values = "{mu: 0, omega: 4e-6, alpha: 0.02, gamma: 0.08, beta: 0.89, nu: 12, skew: -0.3}"
    fit = fitted("data.columns=SP500", f"model.fixed={values}")
    factor = fit.factors["SP500"]
    long_run, rate = factor.properties["long_run_volatility"] ** 2, factor.properties["persistence"]
    from_today = long_run + (factor.state["volatility"] ** 2 - long_run) * rate ** np.arange(60)
    for start, expected in {"last": from_today, "stationary": long_run}.items():
        squares = simulated(fit, paths=50_000, horizon=60, output="changes", start=start)[0] ** 2
        assert (abs(squares.mean(axis=0) - expected) < 4 * stats.sem(squares)).all()


def test_fixed_parameters_are_held_and_cost_likelihood():
    free = Garch().fit(index_returns(), Calibration())
    held = Garch(fixed={"beta": 0.97, "nu": 5}).fit(index_returns(), Calibration())
    assert (held.parameters["beta"], held.parameters["nu"]) == (0.97, 5)
    assert held.standard_errors["beta"] is None
    assert held.converged
    assert held.estimated == free.estimated - 2
    assert held.log_likelihood < free.log_likelihood
    same = Garch(fixed=free.parameters).fit(index_returns(), Calibration())
    assert same.log_likelihood == pytest.approx(free.log_likelihood, abs=1e-9)


def test_fixed_values_that_leave_no_room_are_refused():
    with pytest.raises(InputError, match="persistence"):
        Garch(fixed={"alpha": 0.3, "beta": 0.8}).fit(index_returns(), Calibration())
