import numpy as np
import pytest
from scipy import stats

from tests.models.dependence import plain
from tests.support import SAMPLE, fitted, simulated
from volsim.core.errors import InputError
from volsim.models.base.parameters import Calibration
from volsim.models.dependence import dcc, targets, wide
from volsim.models.dependence.dcc import Dcc

pytestmark = pytest.mark.thorough


def dcc_scores(factors, days, a=0.03, b=0.95):
    rng = np.random.default_rng(0)
    loadings = rng.uniform(0.4, 0.8, factors)
    q = target = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
    scores = rng.normal(size=(days, factors))
    for row in scores:
        row[:] = np.linalg.cholesky(plain.unit(q)) @ row
        q = (1 - a - b) * target + a * np.outer(row, row) + b * q
    return scores, target


def fit(scores, **options):
    model = Dcc(copula="gaussian", **options).for_factors([f"F{i}" for i in range(scores.shape[1])])
    return model.fit(scores, Calibration())


@pytest.mark.slow
def test_a_hundred_factors_give_back_a_and_b_where_the_full_likelihood_does_not():
    scores, _ = dcc_scores(100, 1000)
    composite, full = fit(scores), fit(scores, estimator="full")
    for name, truth in {"a": 0.03, "b": 0.95}.items():
        assert abs(composite.parameters[name] - truth) < 3 * composite.standard_errors[name]
    assert composite.standard_errors["a"] < 0.003
    assert full.parameters["a"] < 0.03 - 10 * full.standard_errors["a"]
    assert composite.log_likelihood is None


def test_more_factors_than_days_are_shrunk_to_a_better_matrix_and_told_so():
    scores, truth = dcc_scores(120, 60, a=0, b=0)
    estimate = fit(scores)
    matrix = np.array(estimate.arrays["correlation"])
    assert np.linalg.eigvalsh(matrix)[0] > 0.01
    assert np.linalg.norm(matrix - truth) < np.linalg.norm(plain.unit(scores.T @ scores) - truth)
    assert f"shrunk {targets.shrinkage(scores):.2%}" in estimate.warnings[-1]
    with pytest.raises(InputError, match="estimator: composite"):
        fit(scores, estimator="full")


def test_a_close_hedge_survives_the_shrinkage():
    scores, _ = dcc_scores(45, 1000, a=0, b=0)
    scores[:, 7] = (scores[:, 3] + 0.05 * scores[:, 7]) / 1.02
    estimate, observed = fit(scores), plain.unit(scores.T @ scores)[3, 7]
    assert 1 - estimate.arrays["correlation"][3][7] == pytest.approx(1 - observed, rel=0.2)
    assert "F3 and F7" in estimate.warnings[-1]


def test_sums_are_refused_where_they_would_be_noise():
    with pytest.raises(InputError, match="need 4000 shared dates, not 250"):
        fit(dcc_scores(40, 250)[0], sampling=5)


@pytest.fixture
def summing(monkeypatch):
    return lambda: monkeypatch.setattr(dcc, "_SUMMING_FROM", 2)


def stocks(name, *more):
    fixed = "a: 0.2, b: 0.6, g: 0.1" if name == "adcc" else "a: 0.25, b: 0.7"
    dependence = f"dependence={{name: {name}, copula: gaussian, fixed: {{{fixed}}}}}"
    return fitted("model=gbm", dependence, *more, data=SAMPLE / "us_stocks.csv")


@pytest.mark.parametrize("name", ["dcc", "cdcc", "adcc"])
@pytest.mark.parametrize("negligible", [1e-9, 1e-3], ids=["whole", "ring"])
def test_summing_past_news_draws_from_the_plain_recursions_matrix(
    name, negligible, summing, monkeypatch
):
    summing()
    monkeypatch.setattr(wide, "_NEGLIGIBLE_WEIGHT", negligible)
    stock_fit = stocks(name)
    changes = simulated(stock_fit, paths=400, horizon=40, output="changes")
    mu, sigma = np.array([list(f.parameters.values()) for f in stock_fit.factors.values()]).T
    paths = (np.moveaxis(changes, 0, -1) - (mu - sigma**2 / 2) / 252) / (sigma / np.sqrt(252))
    dependence = stock_fit.dependence
    matrices = [
        plain.recursion(name, x, dependence.parameters, dependence.arrays, dependence.state)[0]
        for x in paths
    ]
    white = np.linalg.solve(np.linalg.cholesky(matrices), paths[..., None]).reshape(-1, len(mu))
    np.testing.assert_allclose(np.cov(white.T), np.eye(len(mu)), atol=4 * np.sqrt(2 / len(white)))
    assert stats.kstest(np.square(white).sum(axis=1), "chi2", [len(mu)]).pvalue > 1e-3


def test_summed_paths_are_the_same_for_any_threads_blocks_and_horizon(summing):
    summing()
    expected = simulated(stocks("adcc"), paths=70, horizon=60)
    actual = simulated(stocks("adcc"), 2, 16, paths=100, horizon=45)
    np.testing.assert_array_equal(actual[:, :70], expected[..., :45])


def test_summing_and_factorising_respond_alike_to_a_forced_move(summing):
    stock_fit = stocks("dcc", "stress.moves=[{factor: IBM, step: 3, simple_return: -0.06}]")
    factorised = simulated(stock_fit, paths=8000, horizon=4, output="changes")
    summing()
    summed = simulated(stock_fit, paths=8000, horizon=4, seed=2, output="changes")
    for step in (2, 3):
        products = [paths[0, :, step] * paths[1, :, step] for paths in (factorised, summed)]
        assert stats.ks_2samp(*products).pvalue > 1e-3
