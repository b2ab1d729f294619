"""Tests of GARCH-X, realized GARCH and realized EGARCH."""

import duckdb
import numpy as np
import pytest
from scipy import stats

import volsim
from tests.support import (
    INDEXES,
    chosen,
    fitted,
    index_returns,
    measured,
    reference,
    series_of,
    simulated,
)
from volsim.data.history import History
from volsim.models.base.parameters import Calibration
from volsim.models.realized.realized_garch import RealizedGarch

pytestmark = pytest.mark.thorough


def plain_step(name, p, h, z, rv):
    """Return the measurement error and the next variance, straight from the model's equations."""
    a, b = (p[key] for key in (("delta1", "delta2") if "delta1" in p else ("tau1", "tau2")))
    u = np.log(rv) - p["xi"] - p.get("phi", 1) * np.log(h) - a * z - b * (z * z - 1)
    if name == "garch_x":
        return u, p["omega"] + (p["alpha"] * z * z + p["beta"]) * h + p["gamma"] * rv
    if name == "realized_garch":
        return u, np.exp(p["omega"]) * h ** p["beta"] * rv ** p["gamma"]
    shock = p["tau1"] * z + p["tau2"] * (z * z - 1) + p["gamma"] * u
    return u, np.exp(p["omega"] + p["beta"] * np.log(h) + shock)


NAMES = ["garch_x", "realized_garch", "realized_egarch"]


@pytest.mark.parametrize("name", NAMES)
def test_the_likelihood_is_that_of_a_plain_loop(name):
    factor_fit = fitted(*chosen(name), "data.columns=SP500").factors["SP500"]
    (series,), p = measured(History((index_returns(),))).series, factor_fit.parameters
    h, errors, variances = series.changes.var(), [], []
    for change, rv in zip(series.changes, series.realized, strict=True):
        variances.append(h)
        u, h = plain_step(name, p, h, (change - p["mu"]) / h**0.5, rv)
        errors.append(u)
    terms = stats.norm.logpdf(series.changes, p["mu"], np.sqrt(variances))
    terms += stats.norm.logpdf(errors, 0, p["sigma_u"]) - np.log(series.realized)
    assert (factor_fit.log_likelihood, factor_fit.observed) == (
        pytest.approx(terms.sum(), abs=1e-6),
        "both",
    )
    assert factor_fit.state["volatility"] == pytest.approx(h**0.5)


@pytest.mark.parametrize("name", NAMES)
def test_the_long_run_volatility_is_that_of_stationary_paths(name):
    # These values give GARCH-X a finite kurtosis, which the standard error below needs.
    fixed = "beta: 0.6, gamma: 0.4, xi: -0.6, alpha: 0.05" if name == "garch_x" else ""
    fit = fitted(*chosen(f"{{name: {name}, fixed: {{{fixed}}}}}"), "data.columns=SP500")
    changes = simulated(fit, paths=40_000, horizon=1, start="stationary", output="changes").ravel()
    squares, properties = (changes - changes.mean()) ** 2, fit.factors["SP500"].properties
    assert abs(squares.mean() - properties["long_run_volatility"] ** 2) < 4 * squares.std() / 200


@pytest.mark.parametrize(
    ("index", "published"),
    [("sp500", -6786.1), ("nasdaq", -8661.3), ("ftse", -7809.9), ("n225", -9004.3)],
)
def test_realized_egarch_reaches_the_published_likelihoods(index, published):
    settings = "data.kind=log_returns", "data.percent=true", "data.realized={r: rv}"
    model = "model={name: realized_egarch, mean: zero}"
    factor_fit = fitted(*settings, model, data=reference(f"mdsv_{index}.csv")).factors["r"]
    assert factor_fit.log_likelihood - factor_fit.observations * np.log(1e6) == pytest.approx(
        published, abs=3
    )


def test_realized_garch_has_the_published_estimates_for_spy():
    r, kernel = (
        100 * np.loadtxt(reference("spyreal.csv"), delimiter=",", skiprows=1, usecols=(1, 2)).T
    )
    estimate = RealizedGarch(mean="zero").fit(
        series_of(r).with_measures({"rv": kernel}), Calibration()
    )
    published = {"omega": 0.0705, "beta": 0.529, "gamma": 0.433, "xi": -0.194, "phi": 1.025}
    published |= {"tau1": -0.061, "tau2": 0.074, "sigma_u": 0.383}
    assert estimate.parameters == pytest.approx(published, abs=0.005)


def test_the_realized_variance_is_a_further_column_that_the_report_passes_over(tmp_path):
    fit, file = fitted(*chosen("realized_egarch")), tmp_path / "paths.parquet"
    volsim.simulate(fit, file, paths=50, horizon=4, seed=1, overrides=["simulation.realized=true"])
    table = duckdb.sql(f"select * from '{file}'").fetchnumpy()
    assert list(table) == ["path", "step", "SP500", "NASDAQ", "SP500_rv", "NASDAQ_rv"]
    expected = simulated(fit, paths=50, horizon=4, realized=True)[3].ravel()
    np.testing.assert_array_equal(table["NASDAQ_rv"], expected)
    assert list(volsim.report(file).factors) == ["SP500", "NASDAQ"]


def test_without_a_realized_variance_the_error_names_the_key(cli):
    outcome = cli("calibrate", INDEXES, "--set", "model=realized_egarch")
    outcome.refused("realized variance of SP500", "data.realized")
