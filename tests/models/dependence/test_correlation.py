import numpy as np
import pytest
from scipy import stats

from tests.support import SAMPLE, fitted, index_returns, simulated
from volsim.errors import InputError
from volsim.models.dependence.ccc import Ccc
from volsim.models.dependence.dcc import Dcc
from volsim.models.parameters import Calibration


def plain_dcc(x, a, b, q=None, target=None):
    """Each day's correlation matrix, and the last Q."""

    def unit(m):
        return m / np.sqrt(np.outer(m.diagonal(), m.diagonal()))

    target = unit(x.T @ x) if target is None else target
    q, matrices = target if q is None else q, []
    for row in x:
        matrices.append(unit(q))
        q = (1 - a - b) * target + a * np.outer(row, row) + b * q
    return matrices, q


@pytest.mark.parametrize("model", [Ccc, Dcc])
@pytest.mark.parametrize("copula", ["gaussian", "t"])
def test_the_likelihood_is_that_of_scipys_densities(model, copula):
    returns = np.column_stack([index_returns(name).changes[:400] for name in ("SP500", "NASDAQ")])
    scores = stats.zscore(np.column_stack([returns, np.roll(returns[:, 0], 1) + returns[:, 1]]))
    estimate = model(copula=copula).fit(scores, "xyz", Calibration())
    values = estimate.parameters
    if copula == "t":
        nu = values["nu"]
        margin = stats.t(nu, scale=np.sqrt((nu - 2) / nu))
        x = -np.sign(scores) * margin.ppf(stats.norm.cdf(-abs(scores)))
    else:
        margin, x = stats.norm(), scores
    matrices, q = plain_dcc(x, values.get("a", 0), values.get("b", 0))
    joint = [
        stats.multivariate_t.logpdf(row, shape=r * (nu - 2) / nu, df=nu)
        if copula == "t"
        else stats.multivariate_normal.logpdf(row, cov=r)
        for row, r in zip(x, matrices, strict=True)
    ]
    assert estimate.log_likelihood == pytest.approx(sum(joint) - margin.logpdf(x).sum(), abs=1e-6)
    state = model(copula=copula).filter(estimate, scores)
    np.testing.assert_allclose(state.get("q", estimate.arrays["correlation"]), q, atol=1e-8)


def test_simulated_dcc_shocks_are_white_once_a_plain_recursion_has_unmixed_them():
    fit = fitted("model=gbm", "dependence.copula=gaussian", data=SAMPLE / "us_stocks.csv")
    changes = simulated(fit, paths=1, horizon=5000, output="changes")[:, 0].T
    mu, sigma = np.array([list(f.parameters.values()) for f in fit.factors.values()]).T
    x = (changes - (mu - sigma**2 / 2) / 252) / (sigma / np.sqrt(252))
    start, target = (
        np.array(fit.dependence.state["q"]),
        np.array(fit.dependence.arrays["correlation"]),
    )
    matrices, _ = plain_dcc(x, *fit.dependence.parameters.values(), start, target)
    unmixed = np.linalg.solve(np.linalg.cholesky(matrices), x[..., None])[..., 0]

    alone = fitted("model=gbm", "dependence=independent", data=SAMPLE / "us_stocks.csv")
    same_draws = simulated(alone, paths=1, horizon=5000, output="changes")[:, 0].T
    np.testing.assert_allclose(
        unmixed, (same_draws - (mu - sigma**2 / 2) / 252) / (sigma / np.sqrt(252)), atol=1e-8
    )


@pytest.mark.parametrize(
    "dependence", ["{name: ccc, fixed: {nu: 3}}", "{name: ccc, copula: gaussian}"]
)
def test_rank_correlation_and_joint_tails_are_the_copulas(dependence):
    fit = fitted(f"dependence={dependence}")
    rho, nu = fit.dependence.arrays["correlation"][0][1], fit.dependence.parameters.get("nu", 1e7)
    x, y = simulated(fit, paths=200_000, horizon=1)[..., 0]
    assert stats.kendalltau(x, y).statistic == pytest.approx(2 / np.pi * np.arcsin(rho), abs=0.003)
    corner = [stats.t.ppf(0.01, nu)] * 2
    both = stats.multivariate_t([0, 0], [[1, rho], [rho, 1]], nu).cdf(
        corner, maxpts=10**5, random_state=0
    )
    found = np.mean((x < np.quantile(x, 0.01)) & (y < np.quantile(y, 0.01)))
    assert found == pytest.approx(both, abs=3 * np.sqrt(both / len(x)))


def test_a_duplicate_factor_is_named():
    scores = np.random.default_rng(0).normal(size=(200, 3))[:, [0, 1, 2, 1]]
    with pytest.raises(InputError, match="B and D move as one"):
        Dcc().fit(scores, "ABCD", Calibration())
