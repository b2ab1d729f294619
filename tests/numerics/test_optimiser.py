from dataclasses import dataclass

import numpy as np
import pytest
from scipy import optimize

from volsim.numerics import optimiser
from volsim.numerics.covariance import NoCovarianceError, covariance
from volsim.numerics.quadratic import best_step


@pytest.mark.parametrize("seed", range(25))
def test_the_quadratic_step_is_scipys(seed):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(8, 5))
    gradient = 3 * rng.normal(size=5)
    constraint_jacobian = rng.normal(size=(9, 5))
    hessian, slack = root.T @ root, rng.uniform(size=9) * (rng.uniform(size=9) > 0.3)
    expected = optimize.minimize(
        lambda d: d @ hessian @ d / 2 - gradient @ d,
        np.zeros(5),
        constraints={"type": "ineq", "fun": lambda d: constraint_jacobian @ d + slack},
        tol=1e-12,
    )
    step = best_step(gradient, hessian, constraint_jacobian, slack)
    assert step.gain == pytest.approx(-expected.fun, abs=1e-7)
    assert (constraint_jacobian @ step.direction + slack).min() > -1e-9


@dataclass
class Regression:
    """Unit-variance least squares, with the coefficients inside a circle."""

    design: np.ndarray
    y: np.ndarray
    radius: float = 100.0
    lower = np.full(2, -50.0)
    upper = np.full(2, 50.0)

    def evaluate(self, x):
        return -np.sum((self.y - self.design @ x) ** 2) / 2, self.scores(x).sum(axis=0)

    def scores(self, x):
        return self.design * (self.y - self.design @ x)[:, None]

    def slack(self, x):
        return np.array([self.radius**2 - x @ x])

    def constraint_jacobian(self, x):
        return -2 * x[None]


@pytest.fixture
def regression():
    rng = np.random.default_rng(0)
    design = rng.normal(size=(400, 2))
    return Regression(design, design @ [1, 2] + rng.normal(size=400) * abs(design[:, 0]))


def test_the_optimum_and_covariances_are_those_of_least_squares(regression):
    optimum = optimiser.maximise(regression, [np.zeros(2)], every_start=False)
    design = regression.design
    np.testing.assert_allclose(optimum.x, np.linalg.lstsq(design, regression.y)[0], rtol=1e-7)
    bread, scores = np.linalg.inv(design.T @ design), regression.scores(optimum.x)
    meat = scores.T @ scores
    expected = {"hessian": bread, "opg": np.linalg.inv(meat), "robust": bread @ meat @ bread}
    for formula, matrix in expected.items():
        np.testing.assert_allclose(
            covariance(regression, optimum, np.empty((0, 2)), formula), matrix
        )


def test_a_curved_constraint_binds_where_scipy_says(regression):
    regression.radius = 2.0
    optimum = optimiser.maximise(regression, [np.array([30.0, 0.0])], every_start=False)
    along = optimize.minimize_scalar(
        lambda angle: -regression.evaluate(2 * np.array([np.cos(angle), np.sin(angle)]))[0], (0, 2)
    )
    assert optimum.converged
    assert optimum.value == pytest.approx(-along.fun, abs=1e-6)
    assert optimiser.active_set(regression, optimum.x)[0] == [4]


def test_the_optimality_check_rejects_a_point_a_tenth_of_a_standard_error_off(regression):
    optimum = optimiser.local_search(regression, np.zeros(2))
    error = np.sqrt(np.linalg.inv(optimum.information)[0, 0])
    assert optimum.converged
    assert not optimiser.check_optimality(
        regression, optimum.x + np.array([error / 10, 0])
    ).converged


def test_an_unidentified_parameter_has_no_covariance(regression):
    regression.design[:, 1] = regression.design[:, 0]
    optimum = optimiser.local_search(regression, np.zeros(2))
    assert optimum.converged
    with pytest.raises(NoCovarianceError, match="identify"):
        covariance(regression, optimum, np.empty((0, 2)), "robust")
