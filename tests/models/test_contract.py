"""What every model in the registry must do. A new model is tested here without a line added."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import volsim
from tests.support import SAMPLE, chosen, fitted, own_path, simulated, with_known_parameters
from volsim.data.history import History, Series
from volsim.models import registry
from volsim.models.base.dependence import DependenceModel
from volsim.models.base.marginal import MarginalModel
from volsim.models.base.multivariate import JointModel
from volsim.models.base.parameters import Calibration
from volsim.models.dependence.copulas import COPULAS
from volsim.models.distributions import DISTRIBUTIONS
from volsim.models.estimation.likelihood import Objective

# About a hundred statistical checks run here, so each may fail by chance only this often.
CHANCE = 1e-4
DAYS = 6000

# Half of the variance enters a price's mean, which fixes the unit. A level has no such term.
WITH_ITOS_TERM = {"heston", "bates", "garch_diffusion", "log_sv", "kallsen_taqqu"}

OPTIONS = [
    "{name: gjr, p: 2, q: 0, ar: 2, in_mean: variance}",
    "{name: egarch, p: 2, mean: zero, in_mean: volatility, innovations: ged, variance_targeting: true}",
    "{name: figarch, truncation: 50, ar: 1, variance_targeting: true}",
    "{name: mixture_garch, ar: 1, in_mean: volatility}",
    "{name: historical, window: 3000}",
    "{name: har, form: volatility, leverage: true, jumps: true}",
    "{name: mdsv, states: 2, observes: changes}",
    "{name: mdsv, states: 3, mean: zero, observes: realized}",
    "{name: mrw, leverage: true, substeps: 2, fixed: {log_T: 5}}",
]
MARGINALS = [
    *registry.models(MarginalModel),
    *(f"{{innovations: {distribution}}}" for distribution in DISTRIBUTIONS),
    *OPTIONS,
]
DEPENDENCES = [
    *registry.models(DependenceModel),
    *(f"{{name: dcc, copula: {copula}}}" for copula in COPULAS if copula != "t"),
    "{name: independent, copula: t}",
    "{name: ccc, copula: gaussian}",
    "{name: adcc, estimator: composite}",
]
CASES = [(*chosen(model), "data.columns=IBM") for model in MARGINALS] + [
    (
        f"dependence={dependence}",
        "model={name: garch, innovations: t}",
        "data.columns=[AAPL, GOOG, IBM]",
    )
    for dependence in DEPENDENCES
]
CASES += [
    (*chosen(model), "data.columns=[AAPL, GOOG, IBM]") for model in registry.models(JointModel)
]


@pytest.fixture(scope="module", params=CASES, ids=lambda case: case[0])
def fit(request):
    # A share price hardly reverts, and near a unit root no estimate is normal about the truth.
    model = registry.models(MarginalModel).get(request.param[0].removeprefix("model="))
    if model and model.level_dependent:
        return fitted(request.param[0], "data.columns=GS10", data=SAMPLE / "us_rates_monthly.csv")
    return fitted(*with_known_parameters(request.param), data=SAMPLE / "us_stocks.csv")


@pytest.fixture(scope="module")
def history(fit):
    return own_path(fit, DAYS)


@pytest.fixture(scope="module")
def refit(fit, history):
    return fit.multivariate_model().fit(history, Calibration())


def in_sections(model, estimates, history):
    """Lay estimates out as a fit file does, with a section for each factor under any model."""
    return model.to_sections(estimates, history, model.filter(estimates, history).predictives)


def scores(multivariate, estimate, history, state=None):
    pairs = zip(
        multivariate.filter(estimate, history, state).predictives, history.series, strict=True
    )
    return np.array([distribution.normal_scores(series.changes) for distribution, series in pairs])


def in_unit(history, unit):
    return History(
        tuple(
            Series.of_changes(
                series.factor, unit * series.changes, first=unit * series.levels[0]
            ).with_measures({key: unit**2 * values for key, values in series.measures.items()})
            for series in history.series
        )
    )


def test_it_converges_on_real_data(fit):
    assert fit.converged


@pytest.mark.thorough
def test_a_refit_to_its_own_path_recovers_the_parameters(fit, refit):
    for truth, recovered in zip(fit.restore().estimates, refit, strict=True):
        assert recovered.converged
        for name, value in truth.parameters.items():
            # On a bound a parameter has no error of its own; its distance then shows in the others.
            if error := recovered.standard_errors[name] or truth.standard_errors[name]:
                assert (
                    abs(recovered.parameters[name] - value) < stats.norm.isf(CHANCE / 2) * error
                ), name
            else:
                assert recovered.parameters[name] == pytest.approx(value, rel=1e-3, abs=1e-9), name


@pytest.mark.thorough
def test_the_probability_transforms_of_its_own_path_are_independent_uniforms(fit, history):
    multivariate = fit.multivariate_model()
    distributions = multivariate.filter(
        fit.restore().estimates, history, fit.restore().state
    ).predictives
    for distribution, series in zip(distributions, history.series, strict=True):
        u = distribution.cdf(series.changes)
        assert stats.kstest(u, "uniform").pvalue > CHANCE
        for x in (u, abs(u - 0.5)):
            assert stats.pearsonr(x[1:], x[:-1]).pvalue > CHANCE
        np.testing.assert_allclose(
            stats.norm.cdf(distribution.normal_scores(series.changes)), u, atol=1e-12
        )


@pytest.mark.thorough
def test_the_predictive_density_quantile_and_cdf_agree(fit, history):
    for distribution in (
        fit.multivariate_model().filter(fit.restore().estimates, history).predictives
    ):
        quantile, step = distribution.quantile(0.025), 1e-5 * distribution.volatility
        if np.isnan(
            distribution.log_density(quantile)
        ).all():  # it resamples, so its CDF may jump there
            assert (distribution.cdf(quantile - step) < 0.025 + 1 / DAYS).all()
            assert (distribution.cdf(quantile + step) > 0.025 - 1 / DAYS).all()
            continue
        np.testing.assert_allclose(distribution.cdf(quantile), 0.025, rtol=1e-7)
        assert (abs(distribution.quantiles(np.array([0.025]))[:, 0] - quantile) < 10 * step).all()
        slope = (distribution.cdf(quantile + step) - distribution.cdf(quantile - step)) / (2 * step)
        np.testing.assert_allclose(np.exp(distribution.log_density(quantile)), slope, rtol=1e-5)


@pytest.mark.thorough
def test_the_likelihood_is_the_sum_of_the_predictive_log_densities(fit, history, refit):
    distributions = fit.multivariate_model().filter(refit, history).predictives
    for distribution, series, estimate in zip(
        distributions,
        history.series,
        in_sections(fit.multivariate_model(), refit, history).factors,
        strict=True,
    ):
        terms = distribution.log_density(series.changes)
        if estimate.log_likelihood is None:
            assert np.isnan(terms).all()
            continue
        if estimate.observed != "changes":  # its own tests check the measures' density
            continue
        if estimate.quasi_likelihood:
            terms = stats.norm.logpdf(series.changes, distribution.mean, distribution.volatility)
        assert terms.sum() == pytest.approx(estimate.log_likelihood, abs=1e-6)


@pytest.mark.thorough
def test_filtering_resumes_from_a_state(fit, history):
    multivariate = fit.multivariate_model()
    early, late = (
        History(tuple(s[span] for s in history.series)) for span in (np.s_[:2500], np.s_[2500:])
    )
    middle = multivariate.filter(fit.restore().estimates, early, fit.restore().state).state
    whole = scores(multivariate, fit.restore().estimates, history, fit.restore().state)
    np.testing.assert_allclose(
        scores(multivariate, fit.restore().estimates, late, middle), whole[:, 2500:], atol=1e-9
    )
    ends = (
        multivariate.filter(fit.restore().estimates, history, fit.restore().state).state,
        multivariate.filter(fit.restore().estimates, late, middle).state,
    )
    for direct, resumed in zip(*map(multivariate.state_to_sections, ends), strict=True):
        for key, value in direct.items():
            np.testing.assert_allclose(resumed[key], value, rtol=1e-9, atol=1e-15)


@pytest.mark.thorough
def test_the_gradient_is_exact(fit, history, refit):
    multivariate = fit.multivariate_model()
    if fit.config.joint_model:
        pytest.skip("a joint model's series tests check its gradient")
    data = [*history.series, scores(multivariate, refit, history).T.copy()]
    for model, series, truth in zip(
        [part.model for part in multivariate.components], data, fit.parts, strict=True
    ):
        if not truth.parameters or not model.maximises_likelihood:
            continue
        objective = Objective(model.likelihood(series))
        x = objective.coordinates(truth.parameters).clip(
            objective.lower + 1e-4, objective.upper - 1e-4
        )
        errors = np.square(objective.scores(x)).sum(axis=0) ** -0.5
        steps = np.diag(np.minimum(1e-4 * errors, 5e-5))
        rises = [objective.evaluate(x + h)[0] - objective.evaluate(x - h)[0] for h in steps]
        slopes = rises / (2 * steps.diagonal())
        np.testing.assert_allclose(
            objective.evaluate(x)[1] * errors, slopes * errors, atol=2e-5, rtol=1e-5
        )


@pytest.mark.thorough
@pytest.mark.parametrize("unit", [100, 1e-4])
def test_the_unit_of_the_data_does_not_matter(fit, history, refit, unit):
    if fit.config.model.name in WITH_ITOS_TERM:
        as_level = {name: f.model_copy(update={"kind": "level"}) for name, f in fit.factors.items()}
        fit = fit.model_copy(update={"factors": as_level})
        history = History(
            tuple(
                replace(factor, factor=replace(factor.factor, kind="level"))
                for factor in history.series
            )
        )
        refit = fit.multivariate_model().fit(history, Calibration(standard_errors="none"))
    multivariate, scaled = fit.multivariate_model(), in_unit(history, unit)
    other = multivariate.fit(scaled, Calibration(standard_errors="none"))
    np.testing.assert_allclose(
        scores(multivariate, other, scaled), scores(multivariate, refit, history), atol=1e-4
    )
    other, refit = (
        in_sections(multivariate, other, scaled),
        in_sections(multivariate, refit, history),
    )
    for factor, original in zip(other.factors, refit.factors, strict=True):
        if original.log_likelihood is None:
            continue
        power = {"changes": 1, "realized": 2, "both": 3}[original.observed]
        shifted = original.log_likelihood - power * DAYS * np.log(unit)
        assert factor.log_likelihood == pytest.approx(shifted, abs=1e-4)
    assert other.dependence.parameters == pytest.approx(refit.dependence.parameters, rel=1e-4)


def test_the_fit_survives_its_file(fit, tmp_path):
    volsim.write_fit(fit, tmp_path / "fit.json")
    read = volsim.read_fit(tmp_path / "fit.json")
    assert read.model_dump() == fit.model_dump()
    np.testing.assert_array_equal(*(simulated(f, paths=20, horizon=30) for f in (read, fit)))


@pytest.mark.thorough
@pytest.mark.parametrize("start", ["last", "stationary"])
def test_a_path_is_the_same_for_any_threads_blocks_and_total(fit, start):
    if start == "stationary" and fit.multivariate_model().decay_rate(fit.restore().estimates) >= 1:
        with pytest.raises(volsim.InputError, match="no long-run distribution"):
            simulated(fit, start=start)
        return
    expected = simulated(fit, paths=150, horizon=41, start=start)
    assert len(np.unique(expected[0, :, -1])) == 150
    for threads, block_paths, paths in [(3, 16, 150), (2, 7, 33), (1, 100, 230)]:
        actual = simulated(fit, threads, block_paths, paths=paths, horizon=41, start=start)
        np.testing.assert_array_equal(actual[:, :150], expected[:, :paths])


@pytest.mark.thorough
def test_writing_measures_changes_no_path(fit):
    if not fit.multivariate_model().measures:
        with pytest.raises(volsim.InputError, match="no model here simulates"):
            simulated(fit, realized=True)
        return
    plain, full = (
        simulated(fit, paths=40, horizon=600, realized=wanted) for wanted in (False, True)
    )
    np.testing.assert_array_equal(full[: len(plain)], plain)
    assert (full[len(plain)] > 0).all()


@pytest.mark.thorough
def test_a_drift_sets_the_expected_growth_of_prices(fit):
    if fit.multivariate_model().factors[0].kind == "level":
        pytest.skip("a level has no return")
    growth = simulated(fit, paths=100_000, horizon=20, steps=20, drift=0.9)[..., 0]
    growth /= [[factor.last] for factor in fit.factors.values()]
    errors = growth.std(axis=1) / np.sqrt(growth.shape[1])
    assert (
        abs(growth.mean(axis=1) - np.exp(0.9 * 20 / 252)) < stats.norm.isf(CHANCE / 2) * errors
    ).all()


@pytest.mark.thorough
@pytest.mark.parametrize("drift", [None, 0.5])
def test_a_forecast_has_the_mean_and_the_volatility_of_simulated_paths(fit, drift):
    if drift and fit.risk_factors[0].kind == "level":
        pytest.skip("a level has no return")
    settings = fit.config.simulation.model_copy(update={"drift": drift})
    drifting = fit.model_copy(
        update={"config": fit.config.model_copy(update={"simulation": settings})}
    )
    paths = 100_000
    term = volsim.forecast(drifting, horizon=5, paths=paths, seed=2).terms[-1]
    sums = simulated(fit, paths=paths, horizon=5, output="changes", drift=drift).sum(axis=2)
    squares = np.square(sums - sums.mean(axis=1, keepdims=True))
    # The forecast may itself come from as many paths, which doubles the variance of a difference.
    bound = stats.norm.isf(CHANCE / 2) * np.sqrt(2 / paths)
    assert (abs(term.mean - sums.mean(axis=1)) < bound * sums.std(axis=1)).all()
    assert (
        abs(np.square(term.volatility) - squares.mean(axis=1)) < bound * squares.std(axis=1)
    ).all()


@pytest.mark.thorough
@pytest.mark.parametrize("dependence", registry.models(DependenceModel))
@pytest.mark.parametrize("model", registry.models(MarginalModel))
@pytest.mark.usefixtures("remembered_fits")
def test_every_marginal_model_works_under_every_dependence(model, dependence):
    fit = fitted(*chosen(model), f"dependence={dependence}", "data.window=1500")
    x, y = simulated(fit, paths=20_000, horizon=1)[..., 0]
    matrix = fit.dependence.state.get("q") or fit.dependence.arrays.get("correlation", np.eye(2))
    rho = matrix[0][1] / np.sqrt(matrix[0][0] * matrix[1][1])
    # Today's volatilities are partly known, so they dilute less than they do in the long run.
    kept = np.prod(
        [
            m.correlation_attenuation(estimate)
            for m, estimate in zip(fit.multivariate_model().marginals, fit.parts, strict=False)
        ]
    )
    least, most = sorted(2 / np.pi * np.arcsin([kept * rho, rho]))
    assert least - 0.02 <= stats.kendalltau(x, y).statistic <= most + 0.02
