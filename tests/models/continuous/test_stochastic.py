"""The stochastic volatility models against QuantLib, a particle filter and closed forms."""

import numpy as np
import pytest
import QuantLib as ql
from scipy import stats

import volsim
from tests.support import SAMPLE, fitted, index_returns, series_of, simulated
from volsim.models.base.parameters import Calibration
from volsim.models.continuous.stochastic.heston import Heston

pytestmark = pytest.mark.thorough

DT = 1 / 252
HESTON = {"mu": 0.05, "kappa": 4.0, "theta": 0.04, "xi": 0.5, "rho": -0.7}
CASES = {
    "heston": HESTON,
    "rough heston": {**HESTON, "kappa": 2.0, "xi": 0.7},  # Feller's ratio is a third
    "bates": {**HESTON, "intensity": 3.0, "jump_mean": -0.04, "jump_sigma": 0.05},
    "garch_diffusion": {"mu": 0.05, "kappa": 6.0, "omega": 0.24, "xi": 2.0, "rho": -0.6},
    "log_sv": {"mu": 0.05, "kappa": 6.0, "theta": 0.025, "xi": 3.0, "rho": -0.6},
}


def given(case, variance=None, *overrides):
    model = f"model={{name: {case.split()[-1]}, fixed: {CASES[case]}}}"
    fit = fitted("data.columns=SP500", "data.window=300", model, *overrides)
    if variance is None:
        return fit
    state = {"variances": [variance], "probabilities": [1.0]}
    factor = fit.factors["SP500"].model_copy(update={"state": state, "last": 100.0})
    return fit.model_copy(update={"factors": {"SP500": factor}})


def quantlib_price(case, variance, rate, days, strike):
    today = ql.Settings.instance().evaluationDate = ql.Date(1, 1, 2021)
    curves = [ql.FlatForward(today, r, ql.Actual365Fixed()) for r in (rate, 0.0)]
    market = *map(ql.YieldTermStructureHandle, curves), ql.QuoteHandle(ql.SimpleQuote(100))
    values = variance, *list(CASES[case].values())[1:]
    if case == "bates":
        engine = ql.BatesEngine(ql.BatesModel(ql.BatesProcess(*market, *values)))
    else:
        engine = ql.AnalyticHestonEngine(ql.HestonModel(ql.HestonProcess(*market, *values)))
    side = ql.Option.Put if strike < 100 else ql.Option.Call
    option = ql.VanillaOption(
        ql.PlainVanillaPayoff(side, strike), ql.EuropeanExercise(today + days)
    )
    option.setPricingEngine(engine)
    return option.NPV()


@pytest.mark.parametrize("case", ["heston", "rough heston", "bates"])
@pytest.mark.parametrize(("periods", "substeps"), [(250, 1), (10, 12)])
def test_option_prices_are_quantlibs(case, periods, substeps):
    fit, steps = given(case, 0.06, f"data.periods_per_year={periods}"), periods * 2 // 5
    settings = {"horizon": steps, "steps": steps, "substeps": substeps, "drift": 0.03}
    prices = simulated(fit, paths=200_000, **settings)[0, :, -1]
    for strike in (70, 85, 100, 110, 120):
        paid = np.exp(-0.03 * 0.4) * np.maximum((prices - strike) * np.sign(strike - 99), 0)
        expected = quantlib_price(case, 0.06, 0.03, 146, strike)
        assert abs(paid.mean() - expected) < 4 * paid.std() / np.sqrt(len(paid)), strike


def euler_step(case, v, random, parts):
    """Simulate a day in many Euler steps. Return the next v, and the change's mean and variance."""
    p, h = CASES[case], DT / parts
    mean = integral = 0
    for _ in range(parts):
        dz, positive_v = random.standard_normal(len(v)) * h**0.5, np.maximum(v, 0)
        mean, integral = mean + p["rho"] * np.sqrt(positive_v) * dz, integral + positive_v * h
        if case == "log_sv":
            v = v * np.exp(p["kappa"] * np.log(p["theta"] / v) * h + p["xi"] * dz)
        elif case == "garch_diffusion":
            v = v * np.exp(p["xi"] * dz - (p["kappa"] + p["xi"] ** 2 / 2) * h) + p["omega"] * h
        else:
            v = v + p["kappa"] * (p["theta"] - positive_v) * h + p["xi"] * np.sqrt(positive_v) * dz
    mean, variance = mean + p["mu"] * DT - integral / 2, (1 - p["rho"] ** 2) * integral + 1e-14
    if case == "bates":
        n, growth = (
            random.poisson(p["intensity"] * DT, len(v)),
            p["jump_mean"] + p["jump_sigma"] ** 2 / 2,
        )
        mean = mean + n * p["jump_mean"] - p["intensity"] * DT * np.expm1(growth)
        variance = variance + n * p["jump_sigma"] ** 2
    return v, mean, variance


@pytest.mark.parametrize("case", CASES)
def test_the_filter_agrees_with_particles_that_follow_the_differential_equations(case):
    fit, series, random = given(case, 0.03), index_returns()[1700:1760], np.random.default_rng(0)
    distribution = (
        fit.multivariate_model()
        .marginals[0]
        .filter(fit.parts.factors[0], series, fit.state.factors[0])
        .predictive
    )
    v, below, logs = np.full(40_000, 0.03), [], []
    parts = 48 if case == "rough heston" else 8  # Euler's steps converge slowly at zero
    for change in series.changes:
        v, mean, variance = euler_step(case, v, random, parts)
        normal = stats.norm(mean, np.sqrt(variance))
        weights = normal.pdf(change)
        below.append(normal.cdf(change).mean())
        logs.append(np.log(weights.mean()))
        v = v[np.searchsorted(weights.cumsum() / weights.sum(), (np.arange(len(v)) + 0.5) / len(v))]
    # A probability from 40,000 particles is good to 0.002, and a day's log density to about 0.01.
    assert abs(distribution.cdf(series.changes) - below).max() < 0.01
    assert distribution.log_density(series.changes).sum() == pytest.approx(sum(logs), abs=0.3)


@pytest.mark.parametrize("case", CASES)
def test_each_steps_simulated_variance_follows_the_closed_form(case):
    p, paths, start = CASES[case], 200_000, 0.1
    changes = simulated(given(case, start), paths=paths, horizon=60, output="changes")[0]
    t = (np.arange(60) + 0.5) * DT
    decay = np.exp(-p["kappa"] * t)
    if case == "log_sv":
        log_variance_var = p["xi"] ** 2 * (1 - decay**2) / (2 * p["kappa"])
        expected = p["theta"] * (start / p["theta"]) ** decay * np.exp(log_variance_var / 2)
    else:
        expected = start * decay + (p.get("theta") or p["omega"] / p["kappa"]) * (1 - decay)
    expected += p.get("intensity", 0) * (p.get("jump_mean", 0) ** 2 + p.get("jump_sigma", 0) ** 2)
    squares = np.square(changes - changes.mean(axis=0))
    assert (
        abs(squares.mean(axis=0) - expected * DT) < 4.5 * squares.std(axis=0) / paths**0.5
    ).all()


@pytest.mark.parametrize("case", ["heston", "bates", "log_sv"])
def test_the_long_run_volatility_and_kurtosis_are_those_of_the_filters_first_day(case):
    fit = given(case)
    distribution = (
        fit.multivariate_model()
        .marginals[0]
        .filter(fit.parts.factors[0], series_of(np.zeros(1)))
        .predictive
    )
    weights, means, stds = np.moveaxis(distribution.normals, -1, 0)
    e = means - distribution.mean
    fourth = distribution.probabilities[0] @ (
        weights * (e**4 + 6 * (e * stds) ** 2 + 3 * stds**4)
    ).sum(1)
    properties = fit.factors["SP500"].properties
    assert properties["long_run_volatility"] == pytest.approx(distribution.volatility[0], rel=2e-3)
    # The closed form is that of a vanishing step; a day's own variance shocks add a few percent.
    assert properties["kurtosis"] == pytest.approx(
        fourth / distribution.volatility[0] ** 4, rel=0.04
    )


def test_a_fit_to_a_path_of_the_differential_equations_recovers_hestons_parameters():
    random, v, days = np.random.default_rng(0), np.array([0.04]), []
    for _ in range(5000):
        v, mean, variance = euler_step("heston", v, random, 8)
        days.append(random.normal(mean, np.sqrt(variance))[0])
    estimate = Heston().fit(series_of(days), Calibration())
    for name, truth in HESTON.items():
        assert abs(estimate.parameters[name] - truth) < 3 * estimate.standard_errors[name], name
    assert estimate.standard_errors["rho"] < 0.05


def test_factors_share_their_variance_shocks_so_that_a_hedge_holds():
    model = f"model={{name: log_sv, fixed: {CASES['log_sv']}}}"
    fit = fitted(model, "dependence={name: ccc, copula: gaussian}", "data.window=1000")
    x, y = simulated(fit, paths=50_000, horizon=200, steps=200, output="changes")[..., 0]
    # Log-normal volatilities with correlation c scale the shocks' by exp(-(1 - c) var(log v) / 4).
    rho = fit.dependence.arrays["correlation"][0][1]
    latent_correlation = 0.36 * rho + 0.64 * rho**2
    assert np.corrcoef(x, y)[0, 1] == pytest.approx(
        rho * np.exp(-(1 - latent_correlation) * 0.75 / 4), abs=0.004
    )


@pytest.mark.parametrize("case", ["heston", "log_sv"])
def test_a_forced_fall_raises_the_variance_and_a_forced_rise_lowers_it(case):
    volatilities = []
    for move in (-0.15, 0.0, 0.03, 0.3):
        fit = given(case, 0.04, f"stress.moves={{factor: SP500, change: {move}, step: 2}}")
        volatilities.append(simulated(fit, paths=4000, horizon=3, output="changes")[0, :, 2].std())
    assert volatilities[0] > 1.5 * volatilities[1] > 1.6 * volatilities[2]
    assert volatilities[3] < volatilities[1]


def test_a_speed_that_no_grid_can_hold_is_refused():
    with pytest.raises(volsim.InputError, match=r"kappa is 0.001, but .* must lie above"):
        fitted("data.columns=SP500", "model={name: heston, fixed: {kappa: 0.001}}")


def test_kallsen_taqqu_is_garch_in_mean_at_its_observations():
    fit = fitted("data.columns=IBM", "model=kallsen_taqqu", data=SAMPLE / "us_stocks.csv")
    factor = fit.factors["IBM"]
    mu, premium, omega, alpha, beta = factor.parameters.values()
    parts = simulated(fit, paths=2000, horizon=30, substeps=5, output="changes")[0]
    whole = simulated(fit, paths=2000, horizon=30, output="changes")[0]
    np.testing.assert_allclose(parts.reshape(2000, 30, 5).sum(axis=2), whole, atol=1e-13)
    sigma, shocks = np.full((2000, 1), factor.state["volatility"]), []
    for step in np.split(parts, 30, axis=1):
        e = step - (mu + premium * sigma - sigma**2 / 2) / 5
        shocks.append(e / sigma * 5**0.5)
        sigma = np.sqrt(omega + alpha * e.sum(axis=1, keepdims=True) ** 2 + beta * sigma**2)
    assert stats.kstest(np.ravel(shocks), "norm").pvalue > 1e-4


def test_a_variance_without_a_long_run_mean_has_no_long_run_figures():
    fit = fitted("data.columns=SP500", "model=garch_diffusion")
    assert "no long-run mean" in fit.warnings[0]
    assert fit.factors["SP500"].properties["long_run_volatility"] is None
    with pytest.raises(
        volsim.InputError, match="garch_diffusion for SP500 has no long-run distribution"
    ):
        simulated(fit, start="stationary")
