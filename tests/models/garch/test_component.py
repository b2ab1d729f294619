"""The two-component model, against plain numpy and on data that collapse other models."""

import json
from dataclasses import replace

import numpy as np
import pytest
from arch.univariate import SkewStudent
from scipy import integrate, special

import volsim
from tests.support import SAMPLE, fitted, index_returns, series_of, simulated
from volsim.data.history import Factor
from volsim.models.base.parameters import Calibration
from volsim.models.garch.component import prior
from volsim.models.garch.component.model import ComponentVolatility

MODEL, RETURNS = ComponentVolatility(), index_returns()[3000:4000]  # with no unchanged close
SP500 = "model=component", "data.columns=SP500"


def plain_volatilities(v, changes):
    def size(z):
        return abs(z) * np.exp(
            SkewStudent().loglikelihood([v["nu"], v["skew"]], np.array([z]), np.ones(1))
        )

    mean_abs = integrate.quad(size, -np.inf, 0)[0] + integrate.quad(size, 0, np.inf)[0]
    slow, fast, sigmas = 0.0, 0.0, []
    for e in changes - v["mu"]:
        sigmas.append(max(v["L"] + slow + fast, 0.15 * v["L"]))
        news = abs(e) / mean_abs - sigmas[-1]
        slow = v["phi_s"] * slow + v["a_s"] * news - v["g_s"] * e
        fast = v["phi_f"] * fast + v["a_f"] * news - v["g_f"] * e
    return np.array(sigmas)


def plain_log_likelihood(v, changes):
    variances = plain_volatilities(v, changes) ** 2
    return SkewStudent().loglikelihood([v["nu"], v["skew"]], changes - v["mu"], variances)


def plain_log_prior(v, deviation):
    scales = {"mu": v["mu"] / deviation, "L": np.log(v["L"] / deviation)}
    scales |= {"nu": np.log(v["nu"] - 2), "skew": np.arctanh(v["skew"])}
    for part in "sf":
        scales |= {
            f"phi_{part}": special.logit(v[f"phi_{part}"]),
            f"a_{part}": np.log(v[f"a_{part}"]),
        }
        scales[f"g_{part}"] = v[f"g_{part}"]
    return (
        -sum(
            ((x - prior.DAILY[name].centre) / prior.DAILY[name].sd) ** 2
            for name, x in scales.items()
        )
        / 2
    )


@pytest.mark.parametrize("name", prior.DAILY)
def test_the_estimate_is_the_mode_of_a_plain_posterior(name):
    estimate, changes = MODEL.fit(RETURNS, Calibration()), RETURNS.changes
    values, error = estimate.parameters, estimate.standard_errors[name]
    assert estimate.log_likelihood == pytest.approx(plain_log_likelihood(values, changes), abs=1e-5)
    for step in (-0.1 * error, 0.1 * error):
        moved = {**values, name: values[name] + step}
        posteriors = (
            plain_log_likelihood(v, changes) + plain_log_prior(v, changes.std())
            for v in (values, moved)
        )
        assert np.subtract(*posteriors) > 0


def test_the_prior_is_recorded_and_can_be_turned_off(tmp_path):
    with_prior, without = (
        fitted(*SP500, *more).factors["SP500"]
        for more in ([], ["model={name: component, prior: false}"])
    )
    assert with_prior.prior.keys() == with_prior.parameters.keys()
    assert with_prior.prior["L"].unit == pytest.approx(index_returns().changes.std(), rel=1e-3)
    assert not without.prior
    assert without.log_likelihood > with_prior.log_likelihood
    volsim.write_fit(fitted(*SP500), tmp_path / "fit.json")
    assert (
        json.loads((tmp_path / "fit.json").read_text())["factors"]["SP500"]["prior"]["nu"]["centre"]
        == prior.DAILY["nu"].centre
    )


@pytest.mark.parametrize(("kind", "options"), [("level", {}), ("price", {"prior": "symmetric"})])
def test_a_symmetric_prior_treats_a_series_and_its_mirror_image_alike(kind, options):
    series = replace(RETURNS, factor=Factor("x", kind))
    up, down = (
        ComponentVolatility(**options).fit(
            replace(series, changes=sign * series.changes), Calibration()
        )
        for sign in (1, -1)
    )
    for name, value in up.parameters.items():
        sign = -1 if name in ("mu", "g_s", "g_f", "skew") else 1
        assert sign * down.parameters[name] == pytest.approx(
            value, abs=0.01 * up.standard_errors[name]
        )


@pytest.mark.parametrize("periods", [52, 12])
def test_the_prior_keeps_its_half_life_and_its_sharpe_ratio_in_years(periods):
    scaled = prior.rescaled(1.0, periods, symmetric=False)
    assert scaled["phi_s"].median ** periods == pytest.approx(prior.DAILY["phi_s"].median ** 252)
    assert scaled["mu"].median * periods**0.5 == pytest.approx(prior.DAILY["mu"].median * 252**0.5)


def next_volatility(changes):
    estimate = MODEL.fit(series_of(changes), Calibration())
    assert estimate.converged
    state = MODEL.filter(estimate, series_of(changes)).state
    return MODEL.filter(estimate, series_of([0.0]), state).predictive.volatility[0]


def test_a_halt_leaves_the_volatility_as_it_was():
    assert next_volatility(np.append(RETURNS.changes, np.zeros(60))) == pytest.approx(
        next_volatility(RETURNS.changes)
    )


def test_a_thinly_traded_price_has_the_volatility_of_the_value_behind_it():
    rng = np.random.default_rng(0)
    value, traded = rng.normal(0, 0.01, 3000).cumsum(), rng.random(3000) < 0.27
    price = value[np.maximum.accumulate(np.where(traded, np.arange(3000), 0))]
    series = series_of(np.diff(price))
    volatility = MODEL.filter(MODEL.fit(series, Calibration()), series).predictive.volatility
    assert volatility.mean() == pytest.approx(0.01, rel=0.1)
    with pytest.raises(volsim.InputError, match="moves on only 3 of 103 steps"):
        MODEL.fit(series_of(np.append(np.zeros(100), [0.01, -0.02, 0.01])), Calibration())


def test_filtering_resumes_in_the_middle_of_a_halt():
    changes = RETURNS.changes.copy()
    changes[500:510] = 0
    estimate, series = MODEL.fit(RETURNS, Calibration()), series_of(changes)
    resumed = MODEL.filter(estimate, series[505:], MODEL.filter(estimate, series[:505]).state)
    whole = MODEL.filter(estimate, series)
    np.testing.assert_allclose(
        resumed.predictive.volatility, whole.predictive.volatility[505:], rtol=1e-12
    )


def test_paths_stay_within_their_bounds_even_where_the_variance_would_be_infinite():
    fit = fitted(
        "data.columns=SP500",
        "model={name: component, fixed: {a_s: 0.2, phi_s: 0.999, nu: 2.5, mu: 0}}",
    )
    factor = fit.factors["SP500"]
    assert any("only its cap" in warning for warning in fit.warnings)
    changes = simulated(fit, paths=320, horizon=7560, output="changes")
    largest = factor.properties["volatility_cap"] * factor.properties["shock_limit"]
    assert largest / 2 < abs(changes).max() <= largest * (1 + 1e-12)


def test_a_forced_move_and_a_scaled_volatility_may_pass_the_bounds():
    crash = fitted(*SP500, "stress.moves={factor: SP500, simple_return: -0.9}")
    np.testing.assert_allclose(simulated(crash, paths=16, horizon=1, output="changes"), np.log(0.1))
    usual, scaled = (
        simulated(
            fitted(*SP500, f"stress.volatility_scale={x}"), paths=2000, horizon=3, output="changes"
        )
        for x in (1, 10)
    )
    assert scaled[0, :, 2].std() / usual[0, :, 2].std() == pytest.approx(10, rel=0.1)


def test_the_long_run_volatility_is_that_of_long_paths():
    fit = fitted(
        "data.columns=SP500", "model={name: component, uncertainty: false, fixed: {phi_s: 0.98}}"
    )
    squares = simulated(fit, paths=2000, horizon=500, output="changes", start="stationary")[0].var(
        axis=1
    )
    expected = fit.factors["SP500"].properties["long_run_volatility"]
    # The closed form leaves out the skewness of the shocks, which adds about 1% here.
    assert np.sqrt(squares.mean()) == pytest.approx(
        expected, rel=0.02 + 2 * squares.std() / squares.mean() / np.sqrt(2000)
    )


def test_each_path_has_its_own_drift_unless_one_is_stated():
    certain, uncertain = (
        fitted(
            "data.columns=SP500",
            f"model={{name: component, uncertainty: {x}, fixed: {{L: 0.011}}}}",
        )
        for x in ("false", "true")
    )
    settings = {"paths": 4000, "horizon": 3, "output": "changes"}
    shifts = (simulated(uncertain, **settings) - simulated(certain, **settings))[0]
    deviation = index_returns().changes.std()
    assert np.ptp(shifts, axis=1).max() < 1e-15
    assert shifts.std() == pytest.approx(
        deviation / np.sqrt(5030 + prior.DAILY["mu"].sd ** -2), rel=4 / np.sqrt(8000)
    )
    np.testing.assert_array_equal(
        *(simulated(fit, drift=0.05, **settings) for fit in (uncertain, certain))
    )


@pytest.mark.thorough
def test_it_converges_on_short_windows_of_every_sample_series():
    for name, kind in (
        ("us_stocks", "prices"),
        ("ecb_fx", "prices"),
        ("us_rates_monthly", "levels"),
    ):
        for window in (60, 250, 800):
            assert fitted(
                "model=component",
                f"data.kind={kind}",
                f"data.window={window}",
                "dependence=independent",
                data=SAMPLE / f"{name}.csv",
            ).converged


def test_the_sampling_error_of_a_mean_volatility_is_that_of_simulated_samples():
    fit = fitted(*SP500, "model.uncertainty=false")
    changes = simulated(fit, paths=400, horizon=4000, output="changes", start="stationary")[0]
    response = MODEL.volatility_response(fit.restore().estimates[0])
    spread = np.log(abs(changes).mean(axis=1)).std()
    assert response.sample_error(4000) == pytest.approx(spread, rel=0.2)
