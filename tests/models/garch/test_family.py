"""The GARCH family against the arch package, published benchmarks and plain loops."""

import numpy as np
import pytest
from arch import univariate
from scipy import stats

from tests.support import SAMPLE, column, fitted, index_returns, reference, series_of, simulated
from validation import histories
from validation.peers import DISTRIBUTIONS, SHARED
from volsim.core.errors import InputError
from volsim.models.base.parameters import Calibration
from volsim.models.garch.aparch import Aparch
from volsim.models.garch.garch import Ewma, Garch, Igarch
from volsim.models.garch.gjr import Gjr
from volsim.models.garch.mixture import MixtureGarch
from volsim.models.garch.ngarch import Ngarch

pytestmark = pytest.mark.thorough

PLAIN = Calibration(standard_errors="none")


@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
@pytest.mark.parametrize("name", SHARED)
def test_the_likelihood_is_archs_and_the_optimum_no_lower(name, distribution):
    shared, returns = SHARED[name], 100 * index_returns("NASDAQ").changes
    ours = shared.ours(distribution).fit(series_of(returns), PLAIN)
    assert ours.converged
    assert ours.log_likelihood == pytest.approx(
        shared.their_likelihood(distribution, returns, ours.parameters), abs=1e-7
    )
    theirs = shared.their_likelihood(
        distribution, returns, shared.their_optimum(distribution, returns)
    )
    assert ours.log_likelihood > theirs - 1e-5


def test_laurents_aparch_benchmark():
    series = series_of(column(reference("nikkei_laurent.csv"), "ret_pct"))
    estimate = Aparch(innovations="normal").fit(series, Calibration(standard_errors="hessian"))
    published = [0.04016, 0.04028, 0.15189, 0.46892, 0.84713, 1.33403]
    np.testing.assert_allclose(list(estimate.parameters.values()), published, rtol=1e-4)
    assert estimate.log_likelihood == pytest.approx(-6549.457516, abs=1e-5)


@pytest.mark.parametrize(("in_mean", "form"), [("variance", "var"), ("volatility", "vol")])
def test_an_autoregressive_mean_with_a_premium_is_archs(in_mean, form):
    returns = 100 * index_returns().changes
    model = Garch(ar=2, in_mean=in_mean, innovations="normal")
    estimate = model.fit(series_of(returns), PLAIN)
    peer = univariate.ARCHInMean(returns, lags=2, volatility=univariate.GARCH(), form=form)
    fixed = peer.fix(list(estimate.parameters.values()))
    ours = model.filter(estimate, series_of(returns)).predictive
    # The two start differently, which 500 days wash out.
    np.testing.assert_allclose((returns - ours.mean)[500:], fixed.resid[500:], atol=1e-10)
    np.testing.assert_allclose(
        ours.volatility[500:], fixed.conditional_volatility[500:], rtol=1e-10
    )


def test_ngarch_of_second_order_filters_as_a_plain_loop_does():
    values = {
        "mu": 1e-4,
        "omega": 2e-6,
        "alpha": 0.03,
        "alpha_2": 0.05,
        "gamma": 1.2,
        "gamma_2": 0.4,
        "beta": 0.5,
        "beta_2": 0.35,
    }
    model, series = Ngarch(p=2, q=2, innovations="normal", fixed=values), index_returns()
    e, h = series.changes - 1e-4, [1e-4, 1e-4]
    for t in range(2, len(e)):
        news = (
            0.03 * (e[t - 1] - 1.2 * h[-1] ** 0.5) ** 2
            + 0.05 * (e[t - 2] - 0.4 * h[-2] ** 0.5) ** 2
        )
        h.append(2e-6 + news + 0.5 * h[-1] + 0.35 * h[-2])
    volatilities = model.filter(model.fit(series, PLAIN), series).predictive.volatility
    np.testing.assert_allclose(volatilities[1000:], np.sqrt(h[1000:]), rtol=1e-10)


def test_the_mixtures_likelihood_is_that_of_a_plain_loop():
    series = index_returns()
    estimate = MixtureGarch().fit(series, PLAIN)
    mu, *each, weight = estimate.parameters.values()
    omega, alpha, beta = np.reshape(each, (3, 2))
    h, total = (omega + alpha * np.mean((series.changes - mu) ** 2)) / (1 - beta), 0
    for e in series.changes - mu:
        total += np.log([1 - weight, weight] @ (np.exp(-e * e / (2 * h)) / np.sqrt(2 * np.pi * h)))
        h = omega + alpha * e * e + beta * h
    assert estimate.log_likelihood == pytest.approx(total, abs=1e-7)
    assert h[0] < h[1]
    assert total > Garch(innovations="normal").fit(series, PLAIN).log_likelihood + 100


def test_integrated_models_keep_their_sum_whichever_part_is_fixed():
    series = index_returns()
    for model in (Igarch(), Igarch(fixed={"beta": 0.9}), Ewma(), Ewma(fixed={"alpha": 0.06})):
        values = model.fit(series, PLAIN).parameters
        assert values["alpha"] + values["beta"] == pytest.approx(1, abs=1e-15)
        assert model.fixed.items() <= values.items()


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        ("{name: igarch, fixed: {alpha: 0.1, beta: 0.8}}", "add up to one"),
        ("{name: ewma, variance_targeting: true}", "no long-run variance"),
        ("{name: egarch, variance_targeting: true}", "no variance under skew_t"),
        ("{variance_targeting: true, fixed: {omega: 1e-6}}", "drop it from `fixed`"),
        ("{name: egarch, innovations: evt, variance_targeting: true}", "no variance under evt"),
        ("{name: arch, q: 1}", "unknown key"),
        ("{name: historical, window: 9000}", "there are 5030 dates"),
    ],
)
def test_options_that_contradict_each_other_are_refused(model, expected):
    with pytest.raises(InputError, match=expected):
        fitted(f"model={model}")


@pytest.mark.parametrize("model", ["gjr", "tgarch", "aparch", "egarch", "ngarch", "mixture_garch"])
def test_variance_targeting_makes_long_paths_as_volatile_as_history(model):
    distribution = "" if model == "mixture_garch" else ", innovations: ged"
    overrides = (
        f"model={{name: {model}, variance_targeting: true{distribution}}}",
        "data.columns=JPY",
        "data.window=1500",
    )
    fit = fitted(*overrides, data=SAMPLE / "ecb_fx.csv")
    history = fit.history.factors["JPY"].moments.std
    assert fit.factors["JPY"].properties["long_run_volatility"] == pytest.approx(history, rel=1e-9)
    variances = simulated(fit, paths=4000, horizon=500, start="stationary", output="changes")[
        0
    ].var(axis=1, ddof=1)
    assert variances.mean() == pytest.approx(history**2, abs=4 * stats.sem(variances))


@pytest.mark.parametrize("data", ["sample", "reference"])
def test_the_default_model_converges_on_every_series_and_on_some_of_its_windows(data):
    if data == "sample":
        everything = [series for file in histories.samples().values() for series in file]
    else:
        reference("")
        everything = [*histories.world_indexes(), *histories.dow_stocks()]
    for series in everything:
        for window in (
            series,
            *(series[first : first + 500] for first in range(0, len(series) - 499, 1300)),
        ):
            assert Gjr().fit(window, PLAIN).converged, (series.factor.name, window.first_date)


@pytest.mark.parametrize("model", ["tgarch", "aparch"])
def test_targeting_stays_where_the_variance_exists(model):
    fit = fitted(
        f"model={{name: {model}, variance_targeting: true}}",
        "data.columns=MSFT",
        data=SAMPLE / "us_stocks.csv",
    )
    assert fit.converged
    assert fit.factors["MSFT"].properties["long_run_volatility"] == pytest.approx(
        fit.history.factors["MSFT"].moments.std
    )
