import numpy as np
import pytest
from scipy import stats

from tests.support import SAMPLE, fitted, history_of, index_returns, simulated
from volsim.core.errors import InputError
from volsim.models.base.parameters import Calibration
from volsim.models.estimation.sampling import bootstrapped, drawn_estimates
from volsim.models.garch.gjr import Gjr
from volsim.numerics.streams import Draws

pytestmark = pytest.mark.thorough

GARCH = "data.columns=SP500", "model={name: garch, innovations: normal}"


def test_intervals_cover_the_truth_singly_and_together():
    truth = fitted(*GARCH)
    values, trials = truth.factors["SP500"].parameters, 400
    covered = {"confidence_intervals": [], "simultaneous_intervals": []}
    for path in simulated(truth, paths=trials, horizon=8000, output="changes")[0]:
        (estimate,) = truth.multivariate_model().fit(
            history_of(truth, [path]), Calibration(confidence=0.9)
        )[:-1]
        for kind, hits in covered.items():
            hits.append(
                [
                    low <= values[name] <= high
                    for name, (low, high) in getattr(estimate, kind).items()
                ]
            )
    noise = 3.3 * np.sqrt(0.09 / trials)
    singly, together = covered.values()
    np.testing.assert_allclose(np.mean(singly, axis=0), 0.9, atol=noise)
    assert np.all(singly, axis=1).mean() < 0.9 - noise < np.all(together, axis=1).mean()


def test_a_parameter_on_its_bound_is_flagged_and_has_no_interval():
    factor = fitted().factors["SP500"]
    assert (factor.on_bound, factor.parameters["alpha"]) == (["alpha"], 0)
    assert factor.standard_errors["alpha"] is factor.confidence_intervals["alpha"] is None
    assert fitted("calibration.standard_errors=none").factors["SP500"].covariance is None


def test_the_bootstrap_finds_the_closed_form_errors_of_gbm_and_repeats_with_its_seed():
    def errors(seed):
        calibration = f"calibration={{standard_errors: bootstrap, replications: 400, seed: {seed}}}"
        return fitted.__wrapped__("data.columns=SP500", "model=gbm", calibration).factors["SP500"]

    estimate = errors(1)
    sigma = estimate.parameters["sigma"]
    expected = {"mu": sigma / np.sqrt(5030 / 252), "sigma": sigma / np.sqrt(2 * 5030)}
    assert estimate.standard_errors == pytest.approx(expected, rel=3.3 / np.sqrt(800))
    assert errors(1) == estimate != errors(2)


def test_the_bootstrap_covers_marginal_and_dependence_models_alike():
    values = "{mu: 0, omega: 2e-5, alpha: 0.15, beta: 0.65}"
    marginals, dependence = "model={name: garch, innovations: normal}", "dependence={name: ccc}"
    truth = fitted(marginals, dependence, f"model.fixed={values}")
    history = history_of(truth, simulated(truth, paths=1, horizon=8000, output="changes")[:, 0])
    multivariate, calibration = (
        fitted(marginals, dependence).multivariate_model(),
        Calibration(replications=64),
    )
    asymptotic = multivariate.fit(history, calibration)
    resampled = bootstrapped(multivariate, asymptotic, truth.restore().state, history, calibration)
    for expected, estimate in zip(asymptotic, resampled, strict=True):
        assert estimate.standard_errors != expected.standard_errors
        assert estimate.standard_errors == pytest.approx(
            expected.standard_errors, rel=3.3 / np.sqrt(128)
        )


@pytest.mark.parametrize("optimizer", ["nelder_mead", "differential_evolution"])
def test_other_optimisers_reach_the_same_optimum_and_repeat(optimizer, monkeypatch):
    model, series = Gjr(innovations="t"), index_returns()[-1000:]
    expected, estimate = (
        model.fit(series, c) for c in (Calibration(), Calibration(optimizer=optimizer))
    )
    assert estimate.converged
    assert estimate.parameters == pytest.approx(expected.parameters, rel=1e-4)
    assert model.fit(series, Calibration(optimizer=optimizer)) == estimate
    monkeypatch.setattr("volsim.numerics.optimiser._MOST_STEPS", 0)
    unpolished = model.fit(series, Calibration(optimizer=optimizer))
    assert unpolished.log_likelihood == pytest.approx(expected.log_likelihood, abs=0.1)


def test_drawn_parameters_have_the_fits_covariance():
    fit = fitted(*GARCH)
    factor, multivariate = fit.factors["SP500"], fit.multivariate_model()
    drawn = [
        drawn_estimates(multivariate, fit.restore().estimates, Draws(1, 16 * i, 1, 0, 0))[
            0
        ].parameters
        for i in range(1500)
    ]
    values = np.array([list(parameters.values()) for parameters in drawn])
    errors = np.array([*factor.standard_errors.values()])
    assert (values[:, 2] + values[:, 3] <= 1).all()
    np.testing.assert_allclose(
        np.cov(values.T / errors[:, None]), factor.covariance / np.outer(errors, errors), atol=0.12
    )


def test_parameter_uncertainty_adds_the_variance_of_the_estimated_drift():
    fit = fitted("data.columns=SP500", "model=gbm", "data.window=100")
    variances = []
    for seed in range(6):
        sums = simulated(
            fit, paths=8192, horizon=200, output="changes", parameter_uncertainty=True, seed=seed
        )
        variances.append(
            sums.sum(axis=2).var() / (200 * fit.history.factors["SP500"].moments.std ** 2)
        )
    assert abs(np.mean(variances) - (1 + 200 / 100)) < 4 * stats.sem(variances) < 0.6


def test_uncertain_paths_are_the_same_for_any_threads_and_blocks_and_start_from_their_own_state():
    fit = fitted(
        "model={name: garch, innovations: normal}", "dependence.copula=gaussian", "data.window=500"
    )
    settings = {"horizon": 3, "output": "changes", "parameter_uncertainty": True}
    whole = simulated(fit, paths=8192, **settings)
    np.testing.assert_array_equal(simulated(fit, 3, 50, paths=333, **settings), whole[:, :333])
    ratios = (whole / simulated(fit, paths=8192, horizon=3, output="changes"))[0, :, 0].reshape(
        128, 64
    )
    assert np.median(ratios, axis=1).std() > 0.03


def test_parameter_uncertainty_needs_standard_errors():
    for override in ("calibration.standard_errors=none", "model=historical"):
        with pytest.raises(InputError, match="needs standard errors"):
            simulated(fitted(override), parameter_uncertainty=True)


@pytest.mark.parametrize("model", ["mixture_garch", "aparch", "egarch, innovations: ged"])
def test_every_draw_keeps_a_targeted_variance(model):
    fit = fitted("data.columns=SP500", f"model={{name: {model}, variance_targeting: true}}")
    multivariate = fit.multivariate_model()
    for number in range(5):
        (properties,) = multivariate.properties(
            drawn_estimates(multivariate, fit.restore().estimates, Draws(1, 16 * number, 1, 0, 0))
        )
        assert properties["persistence"] != fit.factors["SP500"].properties["persistence"]
        assert properties["long_run_volatility"] == pytest.approx(
            fit.history.factors["SP500"].moments.std
        )


def test_bootstrap_draws_keep_aparchs_omega_in_step_with_its_power():
    fit = fitted(
        "data.columns=USD",
        "model=aparch",
        "calibration={standard_errors: bootstrap, replications: 32}",
        data=SAMPLE / "ecb_fx.csv",
    )
    changes = simulated(fit, paths=8192, horizon=1, output="changes", parameter_uncertainty=True)
    assert changes.std() == pytest.approx(fit.factors["USD"].state["volatility"], rel=0.25)


def test_the_bootstrap_refuses_a_model_whose_volatility_dies_out():
    with pytest.raises(InputError, match="long-run distribution"):
        fitted("model=ewma", "calibration.standard_errors=bootstrap")
