"""Tests of the HAR and ARFIMA models of the realized variance."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import signal, special

from tests.support import (
    ROOT,
    chosen,
    fitted,
    index_returns,
    measured,
    reference,
    series_of,
    simulated,
)
from volsim.core.errors import InputError
from volsim.data.history import History
from volsim.models.base.parameters import Calibration
from volsim.models.realized.arfima import Arfima
from volsim.models.realized.har import Har

FORMS = {"log": np.log, "volatility": np.sqrt, "variance": np.asarray}
(SERIES,) = measured(History((index_returns(),))).series


def means(values):
    return np.column_stack([pd.Series(values).rolling(span).mean() for span in (1, 5, 22)])


@pytest.mark.parametrize("form", FORMS)
def test_lhar_cj_is_a_regression_and_its_filter_gives_the_fitted_values(form):
    g, rv, r = FORMS[form], SERIES.realized, SERIES.changes
    continuous = g(rv - SERIES.measures["jump"])
    moves = means({"log": r / rv**0.5, "volatility": r, "variance": r * abs(r)}[form])
    design = np.hstack(
        [means(continuous), means(g(rv) - continuous), moves.clip(max=0), moves.clip(min=0)]
    )
    peer = sm.OLS(g(rv)[22:], sm.add_constant(design[21:-1])).fit(cov_type="HC0")
    model = Har(form=form, leverage=True, jumps=True)
    estimate = model.fit(SERIES, Calibration())
    np.testing.assert_allclose([*estimate.parameters.values()][1:14], peer.params, rtol=1e-7)
    np.testing.assert_allclose([*estimate.standard_errors.values()][1:14], peer.bse, rtol=1e-7)
    forecasts = (
        model.filter(estimate, SERIES).predictive.volatility[22:] ** 2
        / estimate.parameters["scale"]
    )
    floor = -np.inf if form == "log" else g(rv).min()
    np.testing.assert_allclose(g(forecasts), np.maximum(peer.fittedvalues, floor), rtol=1e-6)


def test_har_has_the_coefficients_of_the_r_package_highfrequency():
    table = pd.read_csv(reference("hf_spyrm.csv"))
    changes = np.log(table.CLOSE).diff().fillna(0)  # so that the first day's RV counts too
    series = series_of(changes).with_measures({"rv": table.RV5})
    parameters = Har(form="variance").fit(series, Calibration()).parameters
    expected = [1.160000921e-05, 0.2953165771, 0.2813334173, 0.1471632893]
    assert [parameters[key] for key in ("omega", "daily", "weekly", "monthly")] == pytest.approx(
        expected, rel=1e-8
    )


@pytest.mark.parametrize("form", FORMS)
def test_simulated_measures_are_positive_and_have_the_iterated_forecast_as_their_mean(form):
    fit = fitted(*chosen(f"{{name: har, form: {form}}}"), "data.columns=SP500")
    p, x = fit.factors["SP500"].parameters, list(FORMS[form](SERIES.realized))
    for _ in range(30):
        x.append(
            p["omega"]
            + p["daily"] * x[-1]
            + p["weekly"] * np.mean(x[-5:])
            + p["monthly"] * np.mean(x[-22:])
        )
    rv = simulated(fit, paths=50_000, horizon=30, realized=True)[1]
    paths = FORMS[form](rv)
    assert rv.min() > 0
    assert (abs(paths.mean(axis=0) - x[-30:]) < 4.5 * paths.std(axis=0) / 50_000**0.5).all()


def test_the_variance_is_scaled_to_that_of_whole_changes():
    model = Har(innovations="normal")
    predictive = model.filter(model.fit(SERIES, Calibration()), SERIES).predictive
    assert np.mean(predictive.innovations(SERIES.changes) ** 2) == pytest.approx(1, abs=0.05)


def test_simulated_jumps_have_the_historical_frequency_and_share():
    fit = fitted(*chosen("{name: har, jumps: true}"), "data.columns=SP500")
    _, rv, jumps = simulated(fit, paths=20_000, horizon=5, realized=True)
    past = SERIES.measures["jump"] / SERIES.realized
    # Each stored quantile stands for a probability of 0.005.
    assert np.mean(jumps > 0) == pytest.approx(np.mean(past > 0), abs=0.007)
    assert np.mean(jumps / rv) == pytest.approx(past.mean(), abs=0.002)


def test_arfima_recovers_a_series_made_by_its_moving_average():
    random, lags = np.random.default_rng(0), np.arange(20_000)
    responses = np.exp(
        special.gammaln(lags + 0.35) - special.gammaln(lags + 1) - special.gammaln(0.35)
    )
    noise = signal.lfilter([1, 0.3], [1, -0.4], 0.4 * random.standard_normal(26_000))
    rv = np.exp(signal.fftconvolve(noise, responses)[20_000:26_000] - 9)
    series = series_of(rv**0.5 * random.standard_normal(6000)).with_measures({"rv": rv})
    estimate = Arfima(q=1).fit(series, Calibration())
    for name, truth in {"d": 0.35, "ar": 0.4, "ma": 0.3}.items():
        assert abs(estimate.parameters[name] - truth) < 3.5 * estimate.standard_errors[name] < 0.25


def test_terms_that_the_data_lack_are_refused():
    with pytest.raises(InputError, match=r"data\.jumps or data\.bipower"):
        fitted("model.jumps=true", data=ROOT / "configs" / "range_har.yaml")
    never = SERIES.with_measures({"rv": SERIES.realized, "jump": 0 * SERIES.realized})
    with pytest.raises(InputError, match="do not identify"):
        Har(jumps=True).fit(never, Calibration())
