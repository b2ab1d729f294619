"""Geometric Brownian motion against its closed forms."""

import numpy as np
import pytest
from scipy import stats

from tests.support import fitted, index_returns
from volsim.analysis.risk.accumulator import ReportAccumulator
from volsim.analysis.risk.plan import ReportPlan
from volsim.analysis.risk.report import report_of
from volsim.config.sections import Risk, Simulation
from volsim.simulation.scenarios import Scenarios


@pytest.fixture(scope="module")
def fit():
    return fitted("data.columns=SP500", "model=gbm")


def risk(fit, **settings):
    scenarios = Scenarios(fit, Simulation(**settings))
    totals = ReportAccumulator(ReportPlan(scenarios.header, Risk()))
    for block in scenarios.blocks(1):
        totals.add(block)
    return report_of(totals).factors["SP500"].risk


def closed_form(fit, figure):
    mu, sigma = fit.factors["SP500"].parameters.values()
    years, z = figure.horizon / 252, stats.norm.ppf(1 - figure.level)
    std = sigma * np.sqrt(years)
    var = 1 - np.exp((mu - sigma**2 / 2) * years + std * z)
    return var, 1 - np.exp(mu * years) * stats.norm.cdf(z - std) / (1 - figure.level)


def test_the_estimates_are_the_sample_moments_per_year(fit):
    returns = index_returns().changes
    variance = 252 * returns.var()
    expected = {"mu": 252 * returns.mean() + variance / 2, "sigma": np.sqrt(variance)}
    assert fit.factors["SP500"].parameters == pytest.approx(expected, rel=1e-7)
    assert fit.log_likelihood == pytest.approx(15094.1, abs=0.05)


def test_var_and_es_agree_with_the_closed_form(fit):
    for figure in risk(fit, paths=200_000, horizon=250, steps=[1, 10, 250], seed=1):
        var, es = closed_form(fit, figure)
        # A 95% interval is 3.9 standard errors wide.
        assert abs(figure.var - var) < np.ptp(figure.var_interval) < 0.03 * var
        assert abs(figure.es - es) < np.ptp(figure.es_interval) < 0.03 * es


@pytest.mark.thorough
def test_the_intervals_cover_the_closed_form_95_times_in_100(fit):
    seeds, covered = 400, []
    for seed in range(seeds):
        figures = risk(fit, paths=10_000, horizon=10, steps=[10], seed=seed)
        for figure in figures:
            pairs = zip(
                closed_form(fit, figure), (figure.var_interval, figure.es_interval), strict=True
            )
            covered += [low <= exact <= high for exact, (low, high) in pairs]
    coverage = np.reshape(covered, (seeds, -1)).mean(axis=0)
    np.testing.assert_allclose(coverage, 0.95, atol=3.3 * np.sqrt(0.95 * 0.05 / seeds))
