"""Every joint GARCH against its equations, written out in `plain`."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

import volsim
from tests.models.joint.plain import (
    MODELS,
    NAMES,
    fit_of,
    mean_and_loadings,
    plain_covariances,
    stocks,
)
from tests.support import history_of, series_of, simulated
from volsim.calibration.fit_file import validated_fit
from volsim.data.history import History
from volsim.models import registry
from volsim.models.base.multivariate import JointModel
from volsim.models.base.parameters import Calibration
from volsim.models.garch.garch import Garch
from volsim.numerics.arrays import aligned_empty
from volsim.numerics.matrices import unpacked
from volsim.numerics.streams import Draws

pytestmark = pytest.mark.thorough

FAMILY = ["bekk", "mixture_bekk", "flexible_garch", "go_garch"]
CRITICAL_Z = stats.norm.isf(1e-5)  # some hundreds of comparisons are made


@pytest.fixture(scope="module", params=MODELS)
def fit(request):
    return fit_of(request.param)


@pytest.fixture(scope="module")
def shared():
    return stocks().on_shared_dates([series.changes for series in stocks().series])


def assert_means(samples, expected):
    assert (abs(samples.mean(axis=-1) - expected) < CRITICAL_Z * stats.sem(samples, axis=-1)).all()


def one_step(fit, forced=None, groups=2500):
    process, draws = (
        fit.multivariate_model().process(fit.restore().estimates),
        Draws(1, 0, groups, 0, 1),
    )
    paths, block = process.start(fit.restore().state, draws), aligned_empty(3, *draws.shape)
    if forced:
        process.force(paths, block, draws, forced)
    else:
        process.advance(paths, block, draws)
    return block.reshape(3, -1), paths[0]


def test_the_filter_and_the_likelihood_follow_the_equations(fit, shared):
    weights, covariances = plain_covariances(fit, shared)
    e = shared - shared.mean(axis=0)
    distances = (e * np.linalg.solve(covariances[:, :-1], e[..., None])[..., 0]).sum(axis=-1)
    logs = -0.5 * (distances + np.linalg.slogdet(2 * np.pi * covariances[:, :-1])[1])
    assert logs[0, 9] == pytest.approx(
        stats.multivariate_normal.logpdf(e[9], cov=covariances[0, 9])
    )
    total = special.logsumexp(logs, axis=0, b=weights[:, None]).sum()

    distributions = fit.multivariate_model().filter(fit.restore().estimates, stocks()).predictives
    for i, (distribution, series) in enumerate(zip(distributions, stocks().series, strict=True)):
        days = (stocks().shared_dates < series.dates[:, None]).sum(axis=1)
        np.testing.assert_allclose(
            distribution.volatility**2, weights @ covariances[:, days, i, i], 1e-8
        )
        total += distribution.log_density(series.changes)[
            ~np.isin(series.dates, stocks().shared_dates)
        ].sum()
    assert fit.log_likelihood == pytest.approx(total, abs=1e-6)
    assert fit.converged


def test_the_next_step_has_the_forecast_covariance_and_kurtosis(fit, shared):
    weights, covariances = plain_covariances(fit, shared)
    e = one_step(fit)[0] - shared.mean(axis=0)[:, None]
    assert_means(e, 0)
    assert_means(e[:, None] * e, np.tensordot(weights, covariances[:, -1], 1))
    assert_means(e**4, 3 * weights @ covariances[:, -1].diagonal(0, 1, 2) ** 2)


def test_a_path_leaves_the_positive_definite_state_that_filtering_it_gives(fit):
    joint, draws = fit.multivariate_model(), Draws(1, 0, 1, 0, 1)
    process, days = joint.process(fit.restore().estimates), []
    paths = process.start(fit.restore().state, draws)
    for step in range(600):
        days.append(aligned_empty(3, *draws.shape))
        if step == 590:
            process.force(paths, days[-1], replace(draws, first_step=step), {1: -0.3})
        else:
            process.advance(paths, days[-1], replace(draws, first_step=step))
        assert np.linalg.eigvalsh(unpacked(paths[0][0, :6]).T).min() > 0
    changes = np.concatenate(days, axis=2)[:, 0, :, 5]
    state = joint.filter(
        fit.restore().estimates, history_of(fit, changes), fit.restore().state
    ).state.recursion
    np.testing.assert_allclose(paths[0][0, :, 5], np.ravel(state["covariances"]), atol=1e-9)


@pytest.mark.parametrize("forced", [{2: -0.02}, {2: 0.01, 0: -0.06}])
def test_the_other_factors_follow_their_distribution_given_a_forced_move(fit, shared, forced):
    weights, covariances = plain_covariances(fit, shared)
    known, mean, h = list(forced), shared.mean(axis=0), covariances[:, -1]
    given = np.array([*forced.values()]) - mean[known]
    inner, cross = h[:, known][:, :, known], h[:, 1, known]
    posterior = weights * [
        stats.multivariate_normal.pdf(given, cov=covariance) for covariance in inner
    ]
    slopes = np.linalg.solve(inner, cross[..., None])[..., 0]
    means, stds = mean[1] + slopes @ given, np.sqrt(h[:, 1, 1] - (slopes * cross).sum(axis=1))
    changes = one_step(fit, forced)[0]
    u = stats.norm.cdf(changes[1, :, None], means, stds) @ posterior / posterior.sum()
    assert stats.kstest(u, "uniform").pvalue > 1e-4
    assert ([*forced.values()] == changes[known].T).all()
    np.testing.assert_array_equal(one_step(fit, forced, groups=1)[0], changes[:, :16])


CALM = [
    "{name: bekk, form: scalar, fixed: {a: 0.3, b: 0.8}}",
    "{name: mixture_bekk, form: scalar, fixed: {a: 0.2, b: 0.7, a_2: 0.5, b_2: 0.8, ratio_2: 4}}",
    "{name: go_garch, fixed: {alpha_c1: 0.1, beta_c1: 0.7, beta_c2: 0.6, beta_c3: 0.5}}",
]


@pytest.mark.parametrize("model", CALM)
def test_stationary_paths_have_the_samples_covariance(model, shared):
    fit = fit_of(model)
    changes = simulated(fit, paths=40_000, horizon=1, start="stationary", output="changes")
    e = changes[..., 0] - shared.mean(axis=0)[:, None]
    assert_means(e[:, None] * e, np.cov(shared.T, ddof=0))
    long_run = [part.properties["long_run_volatility"] for part in fit.factors.values()]
    np.testing.assert_allclose(long_run, shared.std(axis=0))


@pytest.mark.parametrize("model", FAMILY)
@pytest.mark.parametrize("scales", [(2, 2, 2), (0.5, 1, 3)])
def test_a_stress_scales_volatilities_and_keeps_correlations(model, scales):
    each = json.dumps(dict(zip(NAMES, scales, strict=True)))
    fits = fit_of(model), fit_of(model, f"stress.volatility_scale={each}")
    plain, stressed = (
        simulated(fit, paths=20_000, horizon=1, output="changes", seed=seed)[..., 0]
        for seed, fit in enumerate(fits)
    )
    mean = next(mean_and_loadings(fits[0]))[:, None]
    plain, stressed = plain - mean, (stressed - mean) / np.array(scales)[:, None]
    assert_means(stressed[:, None] * stressed - plain[:, None] * plain, 0)


@pytest.mark.parametrize("model", FAMILY)
def test_a_refiltered_state_is_the_filters_under_the_other_parameters(model):
    fit = fit_of(model)
    joint, part = fit.multivariate_model(), fit.dependence
    values = {k: v * (0.97 if k.startswith("b") else 1) for k, v in part.parameters.items()}
    other = (joint.model.with_parameters(part, values),)
    recent = History(tuple(series_of(series.changes[-750:]) for series in stocks().series))
    np.testing.assert_allclose(
        joint.refilter(other, fit.restore().state, recent).recursion["covariances"],
        joint.filter(other, stocks()).state.recursion["covariances"],
        atol=1e-6,
    )
    assert np.isfinite(simulated(fit, paths=200, horizon=5, parameter_uncertainty=True)).all()


def bound(name, history):
    model = registry.models(JointModel)[name]().for_factors([f.name for f in history.factors])
    return model.multivariate_model(history.factors)


def refit(name, *columns):
    history = History(tuple(series_of(column, f"x{i}") for i, column in enumerate(columns)))
    return bound(name, history).fit(history, Calibration())


@pytest.mark.parametrize("model", FAMILY)
def test_samples_that_cannot_be_fitted_are_refused(model, shared):
    a, b, c = shared.T
    with pytest.raises(volsim.InputError, match=r"x0.*x2 duplicates or combines"):
        refit(model, a, b, -3 * a)
    with pytest.raises(volsim.InputError, match="share only 20 dates"):
        refit(model, a, b, c[:20])
    with pytest.raises(volsim.InputError, match="x1 does not vary"):
        refit(model, a, 0 * b)
    with pytest.raises(volsim.InputError, match=r"at most \d+ factors, not 41"):
        refit(model, *[a] * 41)


def test_with_one_factor_the_gaussian_models_are_garch(shared):
    e = shared[:, 2] - shared[:, 2].mean()
    for model, targeted in (("bekk", True), ("go_garch", True), ("flexible_garch", False)):
        garch = Garch(mean="zero", innovations="normal", variance_targeting=targeted)
        expected = garch.fit(series_of(e), Calibration()).log_likelihood
        history = History((series_of(shared[:, 2], "x0"),))
        joint, estimates = bound(model, history), refit(model, shared[:, 2])
        assert estimates[0].log_likelihood == pytest.approx(expected, abs=1e-5)
        predictives = joint.filter(estimates, history).predictives
        factor, dependence = joint.to_sections(estimates, history, predictives)
        assert (factor.log_likelihood, dependence.log_likelihood) == pytest.approx(
            (expected, 0), abs=1e-5
        )


@pytest.mark.parametrize(
    ("model", "place", "value", "message"),
    [
        ("bekk", ("parameters", "b_IBM"), 0.9999, "constraint"),
        ("bekk", ("arrays", "loadings"), [[1, 0, 0], [2, 0, 0], [0, 0, 1]], "invertible"),
        ("bekk", ("state", "covariances"), [[1, 2, 1, 0, 0, 1]], "positive definite"),
        ("mixture_bekk", ("state", "covariances"), [[1, 0, 1, 0, 0, 1]], "2 by 6"),
        ("go_garch", ("state", "recent"), [[1, 2]], "rows of 3"),
        ("flexible_garch", ("arrays", "beta"), [[1, 1, 0], [1, 1, 1], [0, 1, 1]], "semi-definite"),
    ],
)
def test_a_fit_edited_into_nonsense_is_refused(model, place, value, message):
    content = fit_of(model).model_dump(mode="json")
    content["dependence"][place[0]][place[1]] = value
    with pytest.raises(volsim.InputError, match=message):
        validated_fit("fit.json", content)


def test_a_fit_at_the_boundary_says_so():
    fit = fit_of("{name: bekk, form: scalar, fixed: {a: 0.2, b: 0.979795}}")
    assert any("persistence is all but one" in text for text in fit.warnings)


def test_an_integrated_series_is_refused_since_it_would_die_out():
    with pytest.raises(volsim.InputError, match="add up to under one"):
        fit_of("{name: go_garch, fixed: {alpha_c1: 0.25, beta_c1: 0.75}}")
