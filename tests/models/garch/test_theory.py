"""The long-run properties of the GARCH models against closed forms, quadrature and paths."""

import math

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import volsim
from tests.support import fitted, simulated
from volsim.config.model_choice import choose
from volsim.data.history import Factor
from volsim.models.base.marginal import MarginalModel
from volsim.models.base.parameters import Estimate

pytestmark = pytest.mark.thorough


def properties(name, values, **options):
    model = choose(
        MarginalModel, {"name": name, "mean": "zero", "innovations": "normal", **options}
    )
    return model.properties(Estimate(parameters={"omega": 1.0, **values}), Factor("x"))


@pytest.mark.parametrize(
    ("alpha", "beta", "tail_index", "lyapunov", "kurtosis"),
    [
        (0.1, 0.9, 2.0000, -0.008242, math.inf),
        (0.058, 0.94, 3.2197, -0.004979, math.inf),
        (0.092, 0.9, 3.8931, -0.015197, math.inf),
        (0.06, 0.93, 6.9491, -0.013274, 4.7008),
    ],
)
def test_four_gaussian_garch_models(alpha, beta, tail_index, lyapunov, kurtosis):
    implied = properties("garch", {"alpha": alpha, "beta": beta})
    assert implied["tail_index"] == pytest.approx(tail_index, abs=5e-5)
    assert implied["lyapunov"] == pytest.approx(lyapunov, abs=5e-7)
    assert implied["kurtosis"] == pytest.approx(kurtosis, abs=5e-5)


def test_kestens_equation_under_a_fat_tailed_distribution_is_solved_as_scipy_solves_it():
    density = stats.t(6, scale=np.sqrt(4 / 6)).pdf

    def moment(k):
        def growth(z):
            return ((0.02 + 0.12 * (z < 0)) * z * z + 0.88) ** (k / 2) * density(z)

        return integrate.quad(growth, -np.inf, 0)[0] + integrate.quad(growth, 0, np.inf)[0]

    implied = properties(
        "gjr", {"alpha": 0.02, "gamma": 0.12, "beta": 0.88, "nu": 6}, innovations="t"
    )
    assert implied["tail_index"] == pytest.approx(
        optimize.brentq(lambda k: moment(k) - 1, 1, 5), abs=1e-6
    )
    assert implied["half_life"] == pytest.approx(math.log(0.5) / math.log(0.96))


def test_a_second_lag_that_is_zero_changes_no_property():
    first = properties("garch", {"alpha": 0.06, "beta": 0.92})
    second = properties("garch", {"alpha": 0.06, "alpha_2": 0, "beta": 0.92, "beta_2": 0}, p=2, q=2)
    assert second.pop("lyapunov") == pytest.approx(first.pop("lyapunov"), abs=2e-4)
    assert second == pytest.approx(first | {"tail_index": None})


def test_the_kurtosis_of_arch_2_is_its_closed_form():
    a, b = 0.2, 0.15
    expected = (
        3
        * (1 + b)
        * (1 - a - b)
        * (1 + a - b)
        / (1 - b - 3 * a * a * (1 + b) - 3 * b * b * (1 - b))
    )
    assert properties("arch", {"alpha": a, "alpha_2": b}, p=2)["kurtosis"] == pytest.approx(
        expected
    )


def test_moments_solved_on_a_grid_meet_the_closed_forms_next_to_them():
    values = {"alpha": 0.07, "gamma": 0.3, "beta": 0.88}
    for delta in (1, 2):
        exact, near = (properties("aparch", values | {"delta": d}) for d in (delta, delta + 1e-9))
        for name in ("long_run_volatility", "kurtosis"):
            assert near[name] == pytest.approx(exact[name], rel=1e-4)


@pytest.mark.parametrize(
    "model",
    [
        "{name: gjr, p: 2, q: 2, innovations: nig, fixed: {omega: 1e-5, alpha: 0.01, alpha_2: 0.04, gamma: 0.06,"
        " gamma_2: 0.02, beta: 0.4, beta_2: 0.35, zeta: 6, skew: -0.3",
        "{name: tgarch, innovations: normal, fixed: {omega: 1e-3, alpha: 0.05, gamma: 0.15, beta: 0.8",
        "{name: aparch, innovations: ged, fixed: {omega: 2e-4, alpha: 0.1, gamma: 0.5, beta: 0.8, delta: 1.4, nu: 1.6",
        "{name: egarch, p: 2, innovations: ged, fixed: {omega: -0.09, alpha: 0.15, alpha_2: -0.08, gamma: -0.03,"
        " gamma_2: 0, beta: 0.99, nu: 1.6",
        "{name: figarch, truncation: 40, innovations: normal, fixed: {omega: 2e-5, phi: 0.1, d: 0.25, beta: 0.2",
        "{name: mixture_garch, fixed: {omega: 3e-6, omega_2: 4e-5, alpha: 0.03, alpha_2: 0.15, beta: 0.85,"
        " beta_2: 0.7, weight_2: 0.2",
    ],
    ids=lambda model: model[7:13],
)
def test_long_run_moments_are_those_of_stationary_paths(model):
    fit = fitted("data.columns=SP500", f"model={model}}}, mean: zero}}")
    implied = fit.factors["SP500"].properties
    z = (
        simulated(fit, paths=8000, horizon=500, start="stationary", output="changes")[0]
        / implied["long_run_volatility"]
    )
    for power, expected in ((2, 1), (4, implied["kurtosis"])):
        means = np.mean(z**power, axis=1)
        assert abs(means.mean() - expected) < 4 * stats.sem(means) < 0.06 * expected


def test_infinite_moments_are_null_in_the_fit_and_named_in_the_report(tmp_path):
    fit = fitted("factors={SP500: {name: egarch, innovations: t}}")
    assert fit.factors["SP500"].infinite == ["long_run_volatility", "kurtosis"]
    assert fit.factors["NASDAQ"].properties["kurtosis"] is None
    assert [warning[:37] for warning in fit.warnings] == ["SP500: egarch has no finite variance "]
    volsim.simulate(fit, tmp_path / "p", paths=100, horizon=5)
    factors = volsim.report(tmp_path / "p").factors
    assert "variance is infinite" in factors["SP500"].moments.caution
    assert "kurtosis is infinite" in factors["NASDAQ"].moments.caution
    assert not fitted("model={name: egarch, innovations: ged}").warnings


@pytest.mark.parametrize("delta", [0.2, 0.4, 2 / 3])
def test_whole_moments_of_a_small_power_follow_their_exact_recursion(delta):
    def growth(k):
        def term(z):
            return (0.04 * (abs(z) - 0.5 * z) ** delta + 0.96) ** k * stats.norm.pdf(z)

        return integrate.quad(term, -np.inf, 0)[0] + integrate.quad(term, 0, np.inf)[0]

    moments, growths = [1.0], [growth(k) for k in range(round(4 / delta) + 1)]
    for n in range(1, len(growths)):
        moments.append(
            sum(math.comb(n, k) * growths[k] * moments[k] for k in range(n)) / (1 - growths[n])
        )
    implied = properties("aparch", {"alpha": 0.04, "gamma": 0.5, "beta": 0.96, "delta": delta})
    assert implied["kurtosis"] == pytest.approx(
        3 * moments[-1] / moments[round(2 / delta)] ** 2, rel=1e-2
    )
