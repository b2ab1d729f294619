import numpy as np
import pytest
from scipy import stats

from tests.support import fitted, index_returns, simulated
from volsim.models.base.parameters import Estimate
from volsim.models.distributions.distribution import table_between, table_from_tails
from volsim.models.distributions.empirical import Empirical
from volsim.models.distributions.evt import Evt, Pareto
from volsim.models.distributions.student import Student

RESIDUALS = stats.t(6).rvs(3000, random_state=0) + 0.1


def estimated(family):
    return family.restored(Estimate(parameters={}, arrays=family.learn(RESIDUALS)))


@pytest.mark.parametrize("family", [Empirical, Evt])
def test_an_empirical_distribution_is_standardised_and_its_tables_follow_it(family):
    distribution, p = estimated(family), (np.arange(2_000_000) + 0.5) / 2e6
    z = distribution.quantile(p)
    assert (z.mean(), z.var()) == pytest.approx((0, 1), abs=1e-3)
    assert distribution.downside_variance() == pytest.approx(
        np.mean(np.minimum(z, 0) ** 2), abs=1e-3
    )
    np.testing.assert_allclose(distribution.mirrored().quantile(1 - p[::999]), -z[::999], atol=1e-7)
    inner = p[1000:-1000:97]
    np.testing.assert_allclose(distribution.cdf(distribution.quantile(inner)), inner, atol=1e-12)
    tails = np.where(inner < 0.5, -inner, 1 - inner)
    for mapped in (
        table_from_tails(distribution)(tails),
        table_between(Student(5), distribution)(Student(5).quantile(inner)),
    ):
        # A table is exact at its knots and monotone between them, so it errs by less than a cell.
        assert (abs(distribution.cdf(mapped) - inner) < abs(tails) / 64).all()


@pytest.mark.parametrize("shape", [-0.3, 0.0, 0.25])
def test_the_pareto_fit_is_scipys(shape):
    excesses = stats.genpareto(shape, scale=0.6).rvs(400, random_state=1)
    expected, _, scale = stats.genpareto.fit(excesses, floc=0)
    pareto = Pareto.fit(excesses)
    assert (pareto.shape, pareto.scale) == pytest.approx((expected, scale), abs=2e-4)
    np.testing.assert_allclose(
        pareto.log_survival(excesses),
        stats.genpareto.logsf(excesses, pareto.shape, 0, pareto.scale),
    )


def test_only_evt_goes_beyond_the_worst_residual():
    worst = {}
    for distribution in ("empirical", "evt"):
        fit = fitted("data.columns=SP500", f"model.innovations={distribution}")
        factor = fit.factors["SP500"]
        changes = simulated(fit, paths=400_000, horizon=1, output="changes").ravel()
        z = (changes - factor.parameters["mu"]) / factor.state["volatility"]
        predictive = (
            fit.multivariate_model().marginals[0].filter(factor, index_returns()).predictive
        )
        residuals = predictive.innovations(index_returns().changes)
        assert stats.ks_2samp(z, stats.zscore(residuals)).statistic < 0.005
        assert factor.quasi_likelihood
        worst[distribution] = z.min() / factor.arrays["residuals"][0]
    assert worst["empirical"] == pytest.approx(1)
    assert worst["evt"] > 1.05
