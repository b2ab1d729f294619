"""The general GARCH base, through a two-component model that is defined here."""

from typing import Literal

import numpy as np
import pytest
from pydantic import ValidationError
from scipy import special, stats

from tests.support import index_returns
from volsim.models.base.parameters import Calibration, Estimate, Parameter
from volsim.models.estimation.likelihood import Objective
from volsim.models.garch.base import GarchModel, VolatilityRecursion
from volsim.numerics.arrays import aligned_empty
from volsim.numerics.jit import if_negative, inline
from volsim.numerics.streams import Draws

FLOOR = 0.6  # as a share of the level, and high enough to bind on calm days
LARGEST_SHOCK = 3.0


@inline
def volatility(coefficients, state):
    level = coefficients[0]
    total = level + state[0] + state[1]
    return if_negative(total - FLOOR * level, FLOOR * level, total)


@inline
def step(coefficients, state, e, sigma):
    phi_slow, phi_fast = coefficients[1], coefficients[2]
    a_slow, a_fast, gamma = coefficients[3], coefficients[4], coefficients[5]
    news = abs(e) / coefficients[6] - sigma
    state[0] = phi_slow * state[0] + a_slow * news
    state[1] = phi_fast * state[1] + a_fast * news - gamma * e


@inline
def clipped_step(coefficients, state, e, sigma):
    bound = LARGEST_SHOCK * sigma
    step(coefficients, state, if_negative(abs(e) - bound, e, if_negative(e, -bound, bound)), sigma)


@inline
def presample(coefficients, state, residuals, rms):
    state[0] = rms - coefficients[0]


def mean_abs(nu):
    """Return E|z| under the t distribution of unit variance."""
    return np.sqrt((nu - 2) / np.pi) * special.gamma((nu - 1) / 2) / special.gamma(nu / 2)


class TwoComponents(GarchModel):
    """A volatility with a slow and a fast component, and a floor."""

    name: Literal["two_components"] = "two_components"
    innovations: Literal["t"] = "t"

    volatility_recursion = VolatilityRecursion(volatility, step, presample, path_step=clipped_step)
    state_names = ("slow", "fast")

    def volatility_parameters(self):
        names = ("phi_slow", "phi_fast", "a_slow", "a_fast", "gamma")
        level = Parameter("level", search=(0.1, 10), power=1)
        return [level, *(Parameter(name, search=(0, 0.9999)) for name in names)]

    def volatility_starts(self, variance):
        return [VALUES | {"level": variance**0.5}]

    def coefficients(self, point):
        """Append E|z|, which depends on a parameter of the distribution."""
        nu = point.values["nu"]
        log_slope = (1 / (nu - 2) + special.digamma((nu - 1) / 2) - special.digamma(nu / 2)) / 2
        dual = mean_abs(nu) * log_slope * point.duals(["nu"])
        dual[0, 0] = mean_abs(nu)
        return np.vstack([super().coefficients(point), dual])

    def volatility_decay_rate(self, estimate):
        return max(estimate.parameters["phi_slow"], estimate.parameters["phi_fast"])

    def settled_state(self, estimate, volatility):
        return np.array([volatility - estimate.parameters["level"], 0.0])

    def properties(self, estimate, factor):
        return {}


VALUES = {
    "mu": 3e-4,
    "ar": -0.05,
    "level": 0.011,
    "phi_slow": 0.995,
    "phi_fast": 0.9,
    "a_slow": 0.03,
    "a_fast": 0.02,
    "gamma": 0.08,
    "nu": 7.0,
}
MODEL, ESTIMATE = TwoComponents(ar=1), Estimate(parameters=VALUES)
STATE = {"slow": -0.003, "fast": -0.001, "changes": [0.01]}


def plain_volatility(p, slow, fast):
    return np.maximum(p["level"] + slow + fast, FLOOR * p["level"])


def plain_step(p, slow, fast, e, sigma):
    news = abs(e) / mean_abs(p["nu"]) - sigma
    return (
        p["phi_slow"] * slow + p["a_slow"] * news,
        p["phi_fast"] * fast + p["a_fast"] * news - p["gamma"] * e,
    )


def plain_filter(p, changes):
    """Return the residuals, their volatilities and the last slow and fast components."""
    residuals = changes - p["mu"] - p["ar"] * np.append(changes.mean(), changes[:-1])
    components, volatilities = (np.sqrt(np.mean(residuals**2)) - p["level"], 0.0), []
    for e in residuals:
        volatilities.append(plain_volatility(p, *components))
        components = plain_step(p, *components, e, volatilities[-1])
    return residuals, np.array(volatilities), components


def plain_log_likelihood(p, changes):
    residuals, volatilities, _ = plain_filter(p, changes)
    return stats.t.logpdf(residuals, p["nu"], scale=volatilities * np.sqrt(1 - 2 / p["nu"])).sum()


def test_the_filter_is_a_plain_loop_and_names_its_state():
    series = index_returns()
    residuals, volatilities, (slow, fast) = plain_filter(VALUES, series.changes)
    assert 0.02 < np.mean(volatilities == FLOOR * VALUES["level"]) < 0.5
    filtered = MODEL.filter(ESTIMATE, series)
    np.testing.assert_allclose(filtered.predictive.volatility, volatilities, rtol=1e-11)
    np.testing.assert_allclose(filtered.predictive.mean, series.changes - residuals, atol=1e-16)
    assert filtered.state == {
        "slow": pytest.approx(slow, rel=1e-10),
        "fast": pytest.approx(fast, rel=1e-10),
        "changes": [series.changes[-1]],
    }


def test_filtering_goes_on_from_a_stored_state():
    series = index_returns()[:200]
    whole = MODEL.filter(ESTIMATE, series, STATE)
    rest = MODEL.filter(ESTIMATE, series[120:], MODEL.filter(ESTIMATE, series[:120], STATE).state)
    np.testing.assert_array_equal(rest.predictive.volatility, whole.predictive.volatility[120:])
    assert rest.state == whole.state


def test_the_likelihood_and_its_gradient_are_those_of_a_plain_loop():
    series = index_returns()[1000:2000]
    objective = Objective(MODEL.likelihood(series))
    x = objective.coordinates(VALUES)

    def plain(x):
        return plain_log_likelihood(objective.values(x), series.changes)

    value, gradient = objective.evaluate(x)
    assert value == pytest.approx(plain(x), abs=1e-8)
    slopes = [(plain(x + h) - plain(x - h)) / 2e-7 for h in 1e-7 * np.eye(len(x))]
    np.testing.assert_allclose(gradient, slopes, rtol=1e-5, atol=1e-4)


def test_a_fit_improves_on_its_start():
    series = index_returns()
    estimate = MODEL.fit(series, Calibration(standard_errors="none"))
    expected = plain_log_likelihood(estimate.parameters, series.changes)
    assert estimate.log_likelihood == pytest.approx(expected, abs=1e-7)
    assert expected > plain_log_likelihood(VALUES, series.changes) + 1


@pytest.mark.parametrize("drift", [None, 2e-4])
def test_paths_are_a_plain_loop_in_which_only_the_state_sees_a_clipped_shock(drift):
    draws = Draws(1, 0, 3, 0, 200)
    z = np.random.default_rng(0).standard_t(5, draws.shape) * np.sqrt(3 / 5)
    assert z.min() < -LARGEST_SHOCK < LARGEST_SHOCK < z.max()
    expected, components, change = np.empty_like(z), (STATE["slow"], STATE["fast"]), 0.01
    for t in range(draws.steps):
        sigma = plain_volatility(VALUES, *components)
        mean = VALUES["mu"] + VALUES["ar"] * change if drift is None else drift - sigma**2 / 2
        expected[:, t] = change = mean + sigma * z[:, t]
        clipped = sigma * z[:, t].clip(-LARGEST_SHOCK, LARGEST_SHOCK)
        components = plain_step(VALUES, *components, clipped, sigma)

    process = MODEL.process(ESTIMATE, index_returns().factor)
    if drift is not None:
        process = process.with_drift(drift)
    paths, block = process.start(STATE, draws), aligned_empty(*draws.shape)
    block[...] = z
    process.advance(paths, block, draws)
    np.testing.assert_allclose(block, expected, rtol=0, atol=1e-14)
    np.testing.assert_allclose(paths, np.stack([*components, change], axis=1), rtol=0, atol=1e-14)


@pytest.mark.parametrize("name", STATE)
def test_a_state_that_lacks_an_entry_is_refused(name):
    MODEL.check(ESTIMATE, STATE)
    with pytest.raises(ValueError, match=f"{name} is missing"):
        MODEL.check(ESTIMATE, {key: value for key, value in STATE.items() if key != name})


def test_a_model_without_an_omega_has_no_variance_targeting():
    with pytest.raises(ValidationError, match="variance_targeting"):
        TwoComponents(variance_targeting=True)
