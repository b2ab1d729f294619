"""Factors that begin late, end early or have gaps cost the other pairs nothing."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import volsim
from volsim.data.history import Factor, History, Series, row_dates
from volsim.data.panel import Panel
from volsim.models import registry
from volsim.models.base.dependence import DependenceModel
from volsim.models.base.parameters import Calibration
from volsim.models.dependence.dcc import Dcc
from volsim.models.estimation.likelihood import DualParameters
from volsim.numerics.incomplete import correlation_of
from volsim.numerics.matrices import to_correlation

CORRELATION = np.array([[1, 0.8, 0.5], [0.8, 1, 0.3], [0.5, 0.3, 1]])
ABSENCES = {"late": slice(0, 560), "early": slice(100, None), "gap": slice(100, 500)}


def sample(absent=slice(0), days=600, correlation=CORRELATION):
    x = np.random.default_rng(0).multivariate_normal(np.zeros(len(correlation)), correlation, days)
    x[absent, -1] = np.nan
    return x


def panel_of(x):
    dates, kept = row_dates(len(x)), ~np.isnan(x.T)
    series = (
        Series.of_changes(Factor(str(i)), x[rows, i], dates[rows]) for i, rows in enumerate(kept)
    )
    return Panel.of(History(tuple(series)))


def test_a_holiday_is_carried_and_an_absence_is_not():
    x = sample(slice(0, 300))
    x[[50, 400], 0] = np.nan
    expected = x.copy()
    expected[[51, 401], 1:] += x[[50, 400], 1:]
    np.testing.assert_allclose(panel_of(x).changes(), np.delete(expected, [50, 400], axis=0))


@pytest.mark.parametrize("absent", [slice(0, 5), slice(-5, None), slice(100, 120)])
def test_a_few_missing_days_leave_the_shared_dates(absent):
    panel = panel_of(sample(absent))
    np.testing.assert_array_equal(panel.changes(), panel.history.shared_changes())


def test_a_newcomer_keeps_its_standardised_regression_on_the_longer_factors():
    x = sample(slice(0, 450))
    longer, recent = np.corrcoef(x[:, :2].T), np.corrcoef(x[450:].T)
    slopes = np.linalg.solve(recent[:2, :2], recent[:2, 2])
    variance = slopes @ longer @ slopes + 1 - slopes @ recent[:2, 2]
    expected = np.vstack([longer, slopes @ longer / variance**0.5])
    np.testing.assert_allclose(correlation_of(x)[:, :2], expected, rtol=1e-9)


def test_a_wild_spell_before_a_listing_does_not_inflate_its_correlation():
    x = sample(slice(0, 300))
    x[:100] *= 20
    assert correlation_of(x)[0, 2] == pytest.approx(0.5, abs=4 * 0.75 / 300**0.5)


def test_a_factor_that_ended_early_hardly_shortens_a_newcomers_history():
    x = sample(slice(0, 10_000), days=20_000)
    x[10_100:, 1] = np.nan
    assert correlation_of(x)[0, 2] == pytest.approx(0.5, abs=4 * 0.75 / 10_000**0.5)


def test_a_newcomer_with_fewer_days_than_factors_keeps_its_twin():
    random = np.random.default_rng(1)
    x = random.normal(size=(1000, 1)) + random.normal(size=(1000, 100))
    x[:, -1] = x[:, 7] + 0.1 * random.normal(size=1000)
    whole = np.corrcoef(x.T)
    x[:960, -1] = np.nan
    estimate = correlation_of(x)
    np.testing.assert_allclose(estimate[:-1, :-1], whole[:-1, :-1], atol=1e-12)
    np.testing.assert_allclose(estimate[-1], whole[-1], atol=4 * 0.1 / 40**0.5)
    assert estimate[-1, 7] > 0.99
    assert np.linalg.eigvalsh(estimate)[0] > 0


@pytest.mark.thorough
@pytest.mark.parametrize("absent", ABSENCES.values(), ids=ABSENCES)
@pytest.mark.parametrize("name", ["ccc", "dcc", "cdcc", "adcc", "tvc"])
@pytest.mark.parametrize("sampling", [1, 2])
def test_the_other_pair_keeps_its_long_run_and_its_present_correlation(name, absent, sampling):
    fixed = {} if name == "ccc" else {"a": 0.02, "b": 0.9} | ({"g": 0.01} if name == "adcc" else {})
    model = registry.models(DependenceModel)[name](fixed=fixed | {"nu": 8}, sampling=sampling)
    scores, results = np.tile(sample(absent), (3, 1)), []
    for names in "ABC", "AB":
        bound, x = model.for_factors(names), scores[:, : len(names)]
        estimate = bound.fit(x, Calibration())
        state = bound.filter(estimate, x)
        bound.check(estimate, state)
        matrices = [*estimate.arrays.values(), *([state["q"]] if state else [])]
        results.append(np.array(matrices)[:, :2, :2])
    np.testing.assert_allclose(*results, rtol=1e-9)


@pytest.mark.thorough
def test_the_likelihood_counts_the_factors_that_are_present():
    x, a, b = sample(slice(0, 400)), 0.05, 0.9
    model = Dcc(copula="gaussian", fixed={"a": a, "b": b}).for_factors("ABC")
    estimate = model.fit(x, Calibration())
    r = np.array(estimate.arrays["correlation"])
    q, expected = r[:2, :2], 0.0
    for row in x:
        row = row[~np.isnan(row)]
        if len(row) > len(q):
            loadings = np.vstack([np.eye(2), np.linalg.solve(r[:2, :2], r[:2, 2])])
            q = r + loadings @ (q - r[:2, :2]) @ loadings.T
        expected += stats.multivariate_normal.logpdf(row, cov=to_correlation(q))
        expected -= stats.norm.logpdf(row).sum()
        q = (1 - a - b) * r[: len(q), : len(q)] + a * np.outer(row, row) + b * q
    assert estimate.log_likelihood == pytest.approx(expected, rel=1e-9)
    np.testing.assert_allclose(model.filter(estimate, x)["q"], q)


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["cdcc", "tvc"])
def test_the_gradient_passes_through_the_regressions(name):
    model = registry.models(DependenceModel)[name]().for_factors("ABC")
    terms = model.likelihood(sample(ABSENCES["gap"])).terms
    values = {"a": 0.03, "b": 0.9, "nu": 7.0}
    point = DualParameters.at(values)
    point.table[:3, 1:4] = np.eye(3)
    gradient = terms(point).sum(axis=0)[1:4]
    for key, slope in zip(values, gradient, strict=True):
        up, down = (
            terms(DualParameters.at(values | {key: values[key] + step}))[:, 0].sum()
            for step in (1e-5, -1e-5)
        )
        assert slope == pytest.approx((up - down) / 2e-5, rel=1e-4)


@pytest.mark.thorough
@pytest.mark.parametrize("model", ["gbm", "mrw"])
def test_a_fit_compares_with_pairwise_correlations_and_names_the_newcomer(model):
    returns = pd.DataFrame(0.01 * sample(slice(0, 500)), columns=["A", "B", "NEW"])
    returns.index = pd.bdate_range("2020-01-01", periods=len(returns))

    def fit(columns):
        config = {"data": {"kind": "log_returns"}, "model": model}
        config["dependence"] = {"name": "ccc", "copula": "gaussian"}
        return volsim.calibrate(config, data=returns[columns])

    everyone, pair = fit(["A", "NEW", "B"]), fit(["A", "B"])
    np.testing.assert_allclose(everyone.history.correlation, returns[["A", "NEW", "B"]].corr())
    assert everyone.dependence.arrays["correlation"][0][2] == pytest.approx(
        pair.dependence.arrays["correlation"][0][1]
    )
    assert "the correlations of NEW (100)" in everyone.dependence.warnings[-1]
