"""The Levy models against the normal mixtures that define them."""

import numpy as np
import pytest
from scipy import special, stats

from tests.support import SAMPLE, fitted, index_returns, series_of, simulated
from volsim.core.errors import InputError
from volsim.models import registry
from volsim.models.base.marginal import MarginalModel
from volsim.models.base.parameters import Calibration
from volsim.models.distributions.variance_gamma import variance_gamma

DT = 1 / 252
BEST = {"merton": 15712.3, "variance_gamma": 15738.9, "nig": 15747.5}


def sp500(name):
    return fitted("data.columns=SP500", f"model={name}")


def subordinator(name, nu, years):
    if name == "nig":
        return stats.invgauss(nu / years, scale=years**2 / nu)
    return stats.gamma(years / nu, scale=nu)


def mixture_components(name, values, years):
    """Return the weights, means and standard deviations of the normals that a change mixes."""
    if name == "merton":
        drift, sigma, intensity, mean, std = values.values()
        n = np.arange(200)
        means = drift * years + (n - intensity * years) * mean
        return (
            stats.poisson.pmf(n, intensity * years),
            means,
            np.sqrt(sigma**2 * years + n * std**2),
        )
    drift, theta, sigma, nu = values.values()
    logs = np.linspace(-40, 7, 4000)
    g = years * np.exp(logs)
    weights = subordinator(name, nu, years).pdf(g) * g * (logs[1] - logs[0])
    return weights, drift * years + theta * (g - years), sigma * np.sqrt(g)


@pytest.mark.parametrize("name", BEST)
def test_the_fit_reaches_the_known_maximum(name):
    assert sp500(name).log_likelihood == pytest.approx(BEST[name], abs=0.1)


@pytest.mark.parametrize("name", BEST)
def test_density_and_kurtosis_are_those_of_the_mixture_that_defines_the_model(name):
    fit = sp500(name)
    factor, series = fit.factors["SP500"], index_returns()[:300]
    weights, means, stds = mixture_components(name, factor.parameters, DT)
    distribution = (
        fit.multivariate_model().marginals[0].filter(fit.parts.factors[0], series).predictive
    )
    x = series.changes[:, None]
    density = stats.norm.pdf(x, means, stds) @ weights
    np.testing.assert_allclose(np.exp(distribution.log_density(series.changes)), density, rtol=1e-7)
    below = stats.norm.cdf(x, means, stds) @ weights
    np.testing.assert_allclose(distribution.cdf(series.changes), below, rtol=1e-7)
    e = means - weights @ means
    fourth = weights @ (e**4 + 6 * (e * stds) ** 2 + 3 * stds**4)
    kurtosis = fourth / (weights @ (e**2 + stds**2)) ** 2
    assert factor.properties["kurtosis"] == pytest.approx(kurtosis, rel=1e-6)


@pytest.mark.parametrize("name", BEST)
def test_ten_simulated_steps_have_the_distribution_of_one_long_step(name):
    fit, paths = sp500(name), 400_000
    sums = simulated(fit, paths=paths, horizon=10, output="changes")[0].sum(axis=1)
    weights, means, stds = mixture_components(name, fit.factors["SP500"].parameters, 10 * DT)
    p = np.array([0.001, 0.01, 0.1, 0.5, 0.9, 0.99, 0.999])
    below = stats.norm.cdf(np.quantile(sums, p)[:, None], means, stds) @ weights
    assert (abs(below - p) < 4 * np.sqrt(p * (1 - p) / paths)).all()
    assert abs(sums.mean() - weights @ means) < 4 * sums.std() / np.sqrt(paths)


@pytest.mark.parametrize("nu", [1.9, 1.995, 2, 3.5, 20, 300, 3600])
@pytest.mark.parametrize("skew", [0, -0.1, 0.6])
@pytest.mark.thorough
def test_variance_gamma_quantiles_and_moments_hold_at_any_nu(nu, skew):
    theta, sigma = skew / np.sqrt(nu), np.sqrt(1 - skew**2)
    distribution = variance_gamma(theta, sigma, nu)
    p = np.array([1e-14, 1e-8, 1e-4, 1e-3, 0.01, 0.1, 0.3, 0.45, 0.55, 0.9, 0.999, 1 - 1e-6])
    z = distribution.quantile(p)
    # Mix normals over log g. Below this grid the change lies on the peak, to within 1e-17.
    edges = np.linspace(-80, np.log(100 * nu), 40_001)
    g = np.exp((edges[1:] + edges[:-1]) / 2)
    weights = -np.diff(special.gammaincc(1 / nu, np.exp(edges) / nu))

    def below(y):
        on_peak = special.gammainc(1 / nu, np.exp(edges[0]) / nu)
        return special.ndtr((y[:, None] - theta * g) / (sigma * np.sqrt(g))) @ weights + on_peak * (
            y > 0
        )

    margin = 1e-12 + 1e-5 * abs(z + theta)
    assert (below(z + theta - margin) <= p).all()
    assert (below(z + theta + margin) >= p).all()
    off_peak = abs(z + theta) > 1e-8
    np.testing.assert_allclose(distribution.cdf(z)[off_peak], p[off_peak], rtol=1e-6)
    if nu >= 2:
        kurtosis = 3 + 3 * nu * (1 + 2 * skew**2 - skew**4)
        moments = [distribution.nodes().mean(distribution.nodes().z ** k) for k in (0, 1, 2, 4)]
        assert moments == pytest.approx([1, 0, 1, kurtosis], rel=1e-9, abs=1e-9)


@pytest.mark.thorough
@pytest.mark.parametrize("name", BEST)
@pytest.mark.parametrize(("substeps", "paths"), [(2, 400_000), (24, 200_000), (2000, 20_000)])
def test_substeps_add_up_to_the_distribution_of_a_whole_step(name, substeps, paths):
    fit = fitted("data.columns=IBM", f"model={name}", data=SAMPLE / "us_stocks.csv")
    parts = simulated(fit, paths=paths, horizon=1, substeps=substeps, output="changes")[0]
    sums = parts.sum(axis=1)
    weights, means, stds = mixture_components(name, fit.factors["IBM"].parameters, DT)
    p = np.array([0.001, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 0.999])
    below = stats.norm.cdf(np.quantile(sums, p)[:, None], means, stds) @ weights
    assert (abs(below - p) < 4 * np.sqrt(p * (1 - p) / paths)).all()
    assert abs(sums.mean() - weights @ means) < 4 * sums.std() / np.sqrt(paths)


@pytest.mark.parametrize("substeps", [4, 2000])
def test_a_drift_under_variance_gamma_substeps_has_the_exact_convexity(substeps):
    fit = sp500("variance_gamma")
    model, factor = fit.multivariate_model().marginals[0], fit.risk_factors[0]
    walk = model.with_substeps(fit.parts.factors[0], factor, substeps).with_drift(0.0)
    _, theta, sigma, nu = fit.factors["SP500"].parameters.values()
    convexity = -np.log(1 - theta * nu - sigma**2 * nu / 2) / nu - theta
    assert walk.mean == pytest.approx(-convexity * DT / substeps, rel=1e-7)


def test_abm_takes_a_rates_moments_per_year_and_refuses_a_price():
    data = SAMPLE / "us_rates_monthly.csv"
    fit = fitted("data.kind=levels", "data.columns=TB3MS", "model=abm", data=data)
    factor = fit.factors["TB3MS"]
    changes = np.diff(np.loadtxt(data, delimiter=",", skiprows=1, usecols=2))
    expected = {"drift": 12 * changes.mean(), "sigma": np.sqrt(12 * changes.var())}
    assert factor.parameters == pytest.approx(expected, rel=1e-5)
    with pytest.raises(InputError, match="abm"):
        sp500("abm")


@pytest.mark.parametrize(("name", "held"), [("merton", "sigma"), ("variance_gamma", "nu")])
def test_stale_prices_end_on_a_bound_and_the_fit_says_what_to_do(name, held):
    changes = index_returns().changes[:1500] * (np.arange(1500) % 5 > 1)
    model = registry.models(MarginalModel)[name]()
    estimate = model.fit(series_of(changes), Calibration(standard_errors="none"))
    assert held in estimate.on_bound
    assert "nig" in model.cautions(estimate)[0]


@pytest.mark.parametrize(
    ("name", "fixed"), [("variance_gamma", "nu: 0.01"), ("merton", "intensity: 1.0e+6")]
)
def test_a_value_that_no_step_of_this_length_can_have_is_refused(name, fixed):
    with pytest.raises(InputError, match="must lie"):
        sp500(f"{{name: {name}, fixed: {{{fixed}}}}}")


@pytest.mark.thorough
def test_a_given_or_drawn_value_may_leave_the_range_that_a_fit_searches():
    fit = sp500("{name: merton, fixed: {intensity: 900}}")
    assert np.isfinite(simulated(fit, paths=100, horizon=1)).all()
