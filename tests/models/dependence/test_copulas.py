import numpy as np
import pytest
from scipy import integrate, stats

from tests.support import fitted, history_of, simulated
from volsim.models.base.parameters import Calibration
from volsim.models.dependence.ccc import Ccc
from volsim.models.dependence.variates import SkewedStudent
from volsim.models.estimation.likelihood import DualParameters

pytestmark = pytest.mark.thorough

FIXED = {
    "gaussian": {},
    "t": {"nu": 3},
    "t_individual": {"nu_SP500": 3, "nu_NASDAQ": 12},
    "skew_t": {"nu": 6, "skew": -0.6},
}
PATHS = 200_000


def fit_of(copula, *more):
    return fitted(f"dependence={{name: ccc, copula: {copula}, fixed: {FIXED[copula]}}}", *more)


def plain_draws(values, rho, size):
    """Draw normals and divide them by the root of a chi-squared quantile of one common uniform."""
    rng = np.random.default_rng(0)
    z, u = rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], size).T, rng.uniform(size=size)
    nus = [value for name, value in values.items() if name.startswith("nu")]
    w2 = np.array([(nu - 2) / stats.chi2.ppf(u, nu) for nu in nus]) if nus else 1
    return values.get("skew", 0) * w2 + np.sqrt(w2) * z


def joint_tail_frequencies(pair):
    """Return how often both are in their lowest hundredth, and how often both are in their highest."""
    u = stats.rankdata(pair, axis=1) / pair.shape[1]
    return np.array([(u < 0.01).all(axis=0).mean(), (u > 0.99).all(axis=0).mean()])


@pytest.mark.parametrize("copula", FIXED)
def test_each_factor_keeps_exactly_its_marginal_distribution(copula):
    fit, paths = fit_of(copula), 4_000_000
    changes = simulated(fit, paths=paths, horizon=1, output="changes")[..., 0]
    distributions = fit.restore().predictives(history_of(fit, np.zeros((2, 1))))
    p = np.array([1e-4, 0.001, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 0.999, 0.9999])
    for distribution, factor_changes in zip(distributions, changes, strict=True):
        below = (factor_changes[:, None] < distribution.quantiles(p)).mean(axis=0)
        assert (abs(below - p) < 4 * np.sqrt(p * (1 - p) / paths)).all()


@pytest.mark.parametrize("copula", FIXED)
def test_rank_correlation_and_joint_tails_are_those_of_the_construction(copula):
    fit = fit_of(copula)
    actual = simulated(fit, paths=PATHS, horizon=1)[..., 0]
    expected = plain_draws(FIXED[copula], fit.dependence.arrays["correlation"][0][1], PATHS)
    tau = stats.kendalltau(*expected).statistic
    assert stats.kendalltau(*actual).statistic == pytest.approx(tau, abs=0.004)
    np.testing.assert_allclose(
        joint_tail_frequencies(actual),
        joint_tail_frequencies(expected),
        atol=4 * np.sqrt(0.005 / PATHS),
    )


@pytest.mark.parametrize("copula", ["gaussian", "t"])
def test_elliptical_copulas_have_their_closed_forms(copula):
    fit = fit_of(copula)
    rho, nu = fit.dependence.arrays["correlation"][0][1], FIXED[copula].get("nu", 1e7)
    pair = simulated(fit, paths=PATHS, horizon=1)[..., 0]
    assert stats.kendalltau(*pair).statistic == pytest.approx(2 / np.pi * np.arcsin(rho), abs=0.003)
    distribution = stats.multivariate_t([0, 0], [[1, rho], [rho, 1]], nu)
    both = distribution.cdf([stats.t.ppf(0.01, nu)] * 2, maxpts=10**5, random_state=0)
    np.testing.assert_allclose(joint_tail_frequencies(pair), both, atol=3 * np.sqrt(both / PATHS))


def test_under_the_skewed_copula_joint_crashes_are_likelier_than_joint_rallies():
    crashes, rallies = joint_tail_frequencies(
        simulated(fit_of("skew_t"), paths=PATHS, horizon=1)[..., 0]
    )
    assert crashes > 1.2 * rallies


@pytest.mark.parametrize(("nu", "skew"), [(6, -0.6), (30, 1.5), (4.5, -0.01), (200, -1e-4)])
def test_the_skewed_variate_is_a_normal_mixture(nu, skew):
    spread, mixing = np.sqrt(1 + 2 * skew**2 / (nu - 4)), stats.invgamma(nu / 2, scale=nu / 2 - 1)
    u = stats.norm.cdf(scores := np.linspace(-8, 8, 3201))
    w2, z = mixing.ppf(u), np.array([-6, -2, 0, 1, 3.0])
    conditional_cdf = stats.norm.cdf((z[:, None] * spread - skew * (w2 - 1)) / np.sqrt(w2))
    expected = integrate.trapezoid(conditional_cdf * stats.norm.pdf(scores), scores)
    np.testing.assert_allclose(SkewedStudent(nu, skew).cdf(z), expected, rtol=1e-6)


def test_the_skewed_copula_fits_a_pair_that_moves_inversely():
    x, noise = np.random.default_rng(0).normal(size=(2, 400))
    scores = np.column_stack([x, 0.02 * noise - x])
    estimate = (
        Ccc(copula="skew_t").for_factors("xy").fit(scores, Calibration(standard_errors="none"))
    )
    assert estimate.arrays["correlation"][0][1] < -0.999


def test_equal_individual_degrees_give_the_t_copulas_closed_likelihood():
    scores = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 500)

    def terms(copula, values):
        return (
            Ccc(copula=copula)
            .for_factors("xy")
            .likelihood(scores)
            .terms(DualParameters.at(values))[:, 0]
        )

    closed = terms("t", {"nu": 5})
    np.testing.assert_allclose(terms("t_individual", {"nu_x": 5, "nu_y": 5}), closed, atol=1e-5)
    np.testing.assert_allclose(terms("skew_t", {"nu": 5, "skew": 1e-8}), closed, atol=1e-5)


@pytest.mark.parametrize("copula", ["t_individual", "skew_t"])
def test_a_forced_move_leaves_the_other_factor_its_conditional_distribution(copula):
    free = simulated(fit_of(copula), paths=10**6, horizon=1, output="changes")[..., 0]
    level = np.quantile(free[0], 0.02)
    near = free[1][np.argsort(abs(free[0] - level))[:4000]]
    stress = f"stress.moves=[{{factor: SP500, step: 1, simple_return: {np.expm1(level)}}}]"
    forced = simulated(fit_of(copula, stress), paths=8000, horizon=1, seed=2, output="changes")
    assert stats.ks_2samp(near, forced[1, :, 0]).pvalue > 1e-3
