import numpy as np
import pytest
from scipy import stats

from tests.models.dependence import plain
from tests.support import SAMPLE, fitted, index_returns, reference, simulated
from volsim.core.errors import InputError
from volsim.data.history import Factor, History, Series
from volsim.models import registry
from volsim.models.base.dependence import DependenceModel
from volsim.models.base.parameters import Calibration
from volsim.models.copula_model.model import CopulaModel
from volsim.models.dependence.ccc import Ccc
from volsim.models.dependence.dcc import Dcc
from volsim.models.dependence.independent import Independent
from volsim.models.garch.garch import Garch

pytestmark = pytest.mark.thorough

DYNAMIC = ["dcc", "cdcc", "adcc", "tvc"]


@pytest.mark.parametrize("name", ["ccc", *DYNAMIC])
@pytest.mark.parametrize("copula", ["gaussian", "t"])
def test_the_likelihood_is_that_of_scipys_densities(name, copula):
    returns = np.column_stack([index_returns(index).changes[:400] for index in ("SP500", "NASDAQ")])
    scores = stats.zscore(np.column_stack([returns, np.roll(returns[:, 0], 1) + returns[:, 1]]))
    fixed = {"a": 0.02, "b": 0.8, "g": 0.02} if name == "adcc" else {}
    model = registry.models(DependenceModel)[name](copula=copula, fixed=fixed).for_factors("xyz")
    estimate = model.fit(scores, Calibration())
    values = estimate.parameters
    assert values.get("a", 1) > 0
    if copula == "t":
        nu = values["nu"]
        marginal = stats.t(nu, scale=np.sqrt((nu - 2) / nu))
        x = -np.sign(scores) * marginal.ppf(stats.norm.cdf(-abs(scores)))
    else:
        marginal, x = stats.norm(), scores
    matrices, q = plain.recursion(name, x, values, plain.long_run(name, x, values))
    joint = [
        stats.multivariate_t.logpdf(row, shape=r * (nu - 2) / nu, df=nu)
        if copula == "t"
        else stats.multivariate_normal.logpdf(row, cov=r)
        for row, r in zip(x, matrices, strict=True)
    ]
    assert estimate.log_likelihood == pytest.approx(sum(joint) - marginal.logpdf(x).sum(), abs=1e-6)
    state = model.filter(estimate, scores)
    np.testing.assert_allclose(state.get("q", estimate.arrays["correlation"]), q, atol=1e-8)


@pytest.mark.parametrize("name", DYNAMIC)
def test_simulated_shocks_are_white_once_a_plain_recursion_has_unmixed_them(name):
    def shocks(dependence):
        fit = fitted("model=gbm", f"dependence={dependence}", data=SAMPLE / "us_stocks.csv")
        changes = simulated(fit, paths=1, horizon=2000, output="changes")[:, 0].T
        mu, sigma = np.array([list(f.parameters.values()) for f in fit.factors.values()]).T
        return (changes - (mu - sigma**2 / 2) / 252) / (sigma / np.sqrt(252)), fit.dependence

    x, estimate = shocks(f"{{name: {name}, copula: gaussian}}")
    matrices, _ = plain.recursion(name, x, estimate.parameters, estimate.arrays, estimate.state)
    unmixed = np.linalg.solve(np.linalg.cholesky(matrices), x[..., None])[..., 0]
    np.testing.assert_allclose(unmixed, shocks("independent")[0], atol=1e-8)


def test_gaussian_dcc_on_five_dow_stocks_has_rmgarchs_likelihood():
    fit = fitted(
        "data.kind=log_returns",
        "data.columns=[AA, AXP, BA, BAC, C]",
        "model={name: garch, innovations: normal}",
        "dependence.copula=gaussian",
        data=reference("dji30_logret.csv"),
    )
    in_percent = sum(part.log_likelihood for part in fit.restore().estimates) - 5 * 5521 * np.log(
        100
    )
    assert in_percent == pytest.approx(-53514.64, abs=3)


@pytest.mark.parametrize("name", ["ccc", "dcc"])
def test_sampling_restores_a_correlation_that_closing_hours_hide(name, tmp_path):
    common, first, second = np.random.default_rng(0).normal(size=(3, 6001)) / 100
    returns = np.column_stack([common + first / 2, (common + np.roll(common, 1) + second) / 2])
    path = tmp_path / "returns.csv"
    table = np.column_stack([np.arange(6001) + 1, returns])
    np.savetxt(path, table, "%.10g", ",", header="obs,west,east", comments="")

    def ten_steps(sampling):
        dependence = f"dependence={{name: {name}, sampling: {sampling}}}"
        fit = fitted("data.kind=log_returns", "model=gbm", dependence, data=path)
        sums = simulated(fit, paths=20_000, horizon=10, output="changes").sum(axis=2)
        return np.corrcoef(sums)[0, 1]

    # The east takes half of the common shock today and half tomorrow.
    assert ten_steps(1) == pytest.approx(0.5 / np.sqrt(1.25 * 0.75), abs=0.04)
    assert ten_steps(5) == pytest.approx(1 / 1.25, abs=0.03)


def settled_correlation(*overrides):
    """Return the mean over pairs of the normal scores' correlation, long after the start."""
    fit = fitted("model=gbm", *overrides, data=SAMPLE / "us_stocks.csv")
    late = simulated(fit, paths=1000, horizon=500, output="changes")[..., 300:]
    return np.corrcoef(late.reshape(4, -1))[np.triu_indices(4, 1)].mean()


def test_a_skewed_copula_does_not_inflate_a_moving_correlation():
    def under(name, weights):
        fixed = f"{{{weights} nu: 6, skew: -0.4}}"
        return settled_correlation(f"dependence={{name: {name}, copula: skew_t, fixed: {fixed}}}")

    assert under("dcc", "a: 0.01, b: 0.97,") == pytest.approx(under("ccc", ""), abs=0.02)


@pytest.mark.parametrize("target", [0.0, 0.9])
def test_adcc_holds_a_stressed_correlation(target):
    model = "dependence={name: adcc, copula: gaussian, fixed: {a: 0.005, b: 0.96, g: 0.015}}"
    settled = settled_correlation(model, f"stress.correlation={target}")
    assert settled == pytest.approx(target, abs=0.02)


def test_adcc_fits_marginal_models_whose_tails_are_far_too_thin():
    thin = "model={name: garch, innovations: normal}"
    assert fitted(thin, "dependence=adcc", data=SAMPLE / "us_stocks.csv").converged


def history(columns, firsts=(0, 0)):
    return History(
        tuple(
            Series.of_changes(Factor(name), changes)[first:]
            for name, changes, first in zip("AB", columns, firsts, strict=True)
        )
    )


@pytest.mark.slow
def test_standard_errors_include_the_marginal_models_sampling_error():
    """With nu estimated in both steps, much of the copula's error comes from the first."""
    rng, trials = np.random.default_rng(0), []
    model = Independent(copula="t").for_factors("AB")
    marginal = Garch(innovations="t", mean="zero", fixed={"alpha": 0, "beta": 0})
    for _ in range(150):
        past = history(rng.normal(size=(2, 1500)) / np.sqrt(rng.chisquare(4, 1500)))
        copula_model = CopulaModel(past.factors, (marginal, marginal), model)
        both = copula_model.fit(past, Calibration())
        distributions = copula_model.filter(both, past).predictives
        scores = [
            distribution.normal_scores(s.changes)
            for distribution, s in zip(distributions, past.series, strict=True)
        ]
        alone = model.fit(np.column_stack(scores), Calibration())
        errors = [estimate.standard_errors["nu"] for estimate in (both[-1], alone)]
        trials.append([alone.parameters["nu"], *errors])
    nu, two_step, naive = np.array(trials).T
    assert (two_step > naive).all()
    assert two_step.mean() == pytest.approx(nu.std(), rel=0.18)  # three errors of the latter


def test_a_duplicate_factor_is_named():
    scores = np.random.default_rng(0).normal(size=(200, 3))[:, [0, 1, 2, 1]]
    with pytest.raises(InputError, match="B and D move as one"):
        Dcc().for_factors("ABCD").fit(scores, Calibration())


def test_a_late_starter_is_named_and_costs_the_other_marginal_model_nothing():
    columns = np.random.default_rng(0).normal(size=(2, 1000))

    def fit(first):
        past = history(columns, (0, first))
        copula_model = CopulaModel(past.factors, (Garch(), Garch()), Ccc().for_factors("AB"))
        return copula_model.fit(past, Calibration())

    late = fit(700)
    assert late[0] == fit(0)[0]
    assert "share only 300 dates" in late[-1].warnings[-1]
    with pytest.raises(InputError, match="the shortest is B, with 20 changes"):
        fit(980)
