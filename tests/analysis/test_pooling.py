"""Entropy pooling, against the closed form for normal returns, a primal solver and skfolio."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from volsim.analysis.views.pooling import Constraint, InfeasibleError, conflicting, pool

INF = np.inf


def equal(count):
    return np.full(count, 1 / count)


def assert_met(constraints, probabilities):
    assert probabilities.sum() == pytest.approx(1, abs=1e-12)
    for each in constraints:
        mean = np.average(each.values, weights=probabilities)
        value = np.cov(each.values, aweights=probabilities, ddof=0) ** 0.5
        assert each.low - 1e-8 <= (value if each.on_volatility else mean) <= each.high + 1e-8


@pytest.mark.parametrize(
    ("mean", "volatility"), [(0.02, None), (None, 0.1), (None, 0.35), (-0.05, 0.3), (0.3, 0.05)]
)
def test_normal_returns_stay_normal_as_the_closed_form_says(mean, volatility):
    """Meucci's formula, on a grid whose prior is the density, so that there is no sampling error."""
    axis = np.linspace(-14, 14, 225)
    first, second = (each.ravel() for each in np.meshgrid(axis, axis[::4]))
    prior = np.exp(-(first**2 + second**2) / 2)
    returns = np.array([0.07 + 0.2 * first, 0.1 + 0.3 * (0.6 * first + 0.8 * second)])
    constraints = []
    if mean:
        constraints.append(Constraint(returns[0], mean, mean))
    if volatility:
        constraints.append(Constraint(returns[0], volatility, volatility, on_volatility=True))
    posterior = pool(prior / prior.sum(), constraints).probabilities
    beta, covariance = np.array([1, 0.9]), np.array([[0.04, 0.036], [0.036, 0.09]])
    means = [0.07, 0.1] + beta * ((mean or 0.07) - 0.07)
    covariance += np.outer(beta, beta) * ((volatility or 0.2) ** 2 - 0.04)
    assert returns @ posterior == pytest.approx(means, abs=1e-8)
    assert np.cov(returns, aweights=posterior, ddof=0) == pytest.approx(covariance, abs=1e-8)


def test_a_probability_scales_the_prior_inside_and_outside_its_event():
    prior, inside = np.random.default_rng(0).dirichlet(np.ones(100)), np.arange(100) < 7
    posterior = pool(prior, [Constraint(inside * 1.0, 0.3, INF)]).probabilities
    share = prior[inside].sum()
    assert posterior == pytest.approx(prior * np.where(inside, 0.3 / share, 0.7 / (1 - share)))


@pytest.mark.parametrize("volatility", [(0.1, 0.1), (0.4, 0.4), (0.35, INF), (-INF, 0.12)])
def test_a_volatility_with_a_free_mean_is_the_primal_problems_minimum(volatility):
    returns, prior = np.exp(0.25 * stats.norm.ppf((np.arange(30) + 0.5) / 30)) - 1, equal(30)
    constraint = Constraint(returns, *volatility, on_volatility=True)
    primal = optimize.minimize(
        lambda p: p @ np.log(p / prior),
        prior,
        method="SLSQP",
        bounds=[(1e-12, 1)] * 30,
        constraints=[
            optimize.LinearConstraint(np.ones(30), 1, 1),
            optimize.NonlinearConstraint(constraint.statistic, *volatility),
        ],
        options={"ftol": 1e-13, "maxiter": 500},
    )
    posterior = pool(prior, [constraint]).probabilities
    assert_met([constraint], posterior)
    assert posterior == pytest.approx(primal.x, abs=1e-5)


@pytest.mark.parametrize("seed", range(40))
def test_views_that_some_probabilities_meet_are_met_at_no_greater_entropy(seed):
    random = np.random.default_rng(seed)
    returns = np.expm1(0.15 * (random.standard_t(5, (3, 2000)) + random.standard_t(5, 2000)))
    witness = np.exp(random.normal(size=3) @ np.tanh(3 * returns) + np.tanh(returns[0] ** 2))
    witness /= witness.sum()
    constraints = []
    for row in returns:
        for values, on_volatility in ((row, False), (row, True), (1.0 * (row < -0.2), False)):
            value = Constraint(values, 0, 0, on_volatility).statistic(witness)
            forms = (value, value), (value, INF), (-INF, value), (value, value + 0.01)
            for form in random.integers(4, size=random.integers(3)):
                constraints.append(Constraint(values, *forms[form], on_volatility))
    posterior = pool(equal(2000), constraints).probabilities
    assert_met(constraints, posterior)
    assert stats.entropy(posterior) >= stats.entropy(witness)


def test_only_the_views_that_conflict_are_named():
    x, y = np.random.default_rng(0).normal(size=(2, 1000))
    views = [Constraint(x, 0.5, INF), Constraint(y, 0.2, 0.2), Constraint(x, -INF, 0.4)]
    with pytest.raises(InfeasibleError):
        pool(equal(1000), views)
    assert conflicting(equal(1000), views) == [0, 2]


@pytest.mark.thorough
def test_the_probabilities_are_skfolios():
    from skfolio.prior import EntropyPooling

    random = np.random.default_rng(0)
    a, b, c = returns = 0.1 * (random.standard_t(8, (3, 3000)) + random.normal(size=3000))
    peer = EntropyPooling(
        mean_views=["A == 0.02", "B <= -0.01", "C >= -0.5"], variance_views=["A == 0.03"]
    ).fit(pd.DataFrame(returns.T, columns=list("ABC")))
    views = [
        Constraint(a, 0.02, 0.02),
        Constraint(b, -INF, -0.01),
        Constraint(c, -0.5, INF),
        Constraint(a, 0.03**0.5, 0.03**0.5, on_volatility=True),
    ]
    posterior = pool(equal(3000), views).probabilities
    assert posterior == pytest.approx(peer.return_distribution_.sample_weight, rel=1e-4)
