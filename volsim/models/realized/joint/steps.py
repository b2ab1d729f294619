"""Estimation in steps: the dynamics first, then the shocks' tails, combined into one estimate."""

from collections.abc import Sequence

import numpy as np
import scipy

from volsim.models.base.parameters import Calibration, Estimate, Parameter, Values
from volsim.models.distributions.student import NU
from volsim.models.estimation import maximum_likelihood
from volsim.models.estimation.likelihood import DualParameters, Likelihood
from volsim.numerics.arrays import Matrix, Vector

# The shocks' variance is left free, so that a bias in the earlier steps' forecasts is not mistaken
# for fat tails.
_SPREAD = Parameter("spread", search=(0.01, 100))


def spherical_t_log_density(distances: Vector, size: int, nu: float, spread: float = 1.0) -> Vector:
    """Return the log density of a spherical t in `size` dimensions at these squared distances.

    `spread` is the variance in each direction.
    """
    width, gammaln = spread * (nu - 2), scipy.special.gammaln
    log_constant = gammaln((nu + size) / 2) - gammaln(nu / 2) - size / 2 * np.log(np.pi * width)
    return np.asarray(log_constant - (nu + size) / 2 * np.log1p(distances / width))


def tail_likelihood(distances: Vector, size: int, fixed: Values) -> Likelihood:
    """Return the likelihood of the degrees of freedom, given the shocks' squared distances."""

    def terms(point: DualParameters) -> Matrix:
        nu, spread = point.values["nu"], point.values["spread"]
        ratios, digamma = distances / (spread * (nu - 2)), scipy.special.digamma
        by_log_width = ((nu + size) * ratios / (1 + ratios) - size) / 2
        by_power = (digamma((nu + size) / 2) - digamma(nu / 2) - np.log1p(ratios)) / 2
        gradient = np.column_stack([by_power + by_log_width / (nu - 2), by_log_width / spread])
        duals = gradient @ point.duals(["nu", "spread"])
        duals[:, 0] = spherical_t_log_density(distances, size, nu, spread)
        return duals

    fixed_nu = {name: value for name, value in fixed.items() if name == "nu"}
    return Likelihood(terms, [NU, _SPREAD], [], [{"nu": NU.start, "spread": 1.0}], fixed_nu)


def quasi_estimate(likelihood: Likelihood, calibration: Calibration) -> Estimate:
    """Maximise a quasi-likelihood. Any asymptotic standard errors are the robust ones.

    The likelihood is not the true one, so only the sandwich covariance is valid.
    """
    if calibration.standard_errors in ("hessian", "opg"):
        calibration = calibration.model_copy(update={"standard_errors": "robust"})
    return maximum_likelihood.estimate(likelihood, calibration)


def combine_steps(
    steps: Sequence[Estimate], parameters: Sequence[Parameter], confidence: float
) -> Estimate:
    """Return one estimate of `parameters` from the estimates of the steps.

    Each step's standard errors take the earlier steps as known, so the covariance is block
    diagonal.
    """
    values = {name: value for step in steps for name, value in step.parameters.items()}
    names = [parameter.name for parameter in parameters]
    combined = Estimate(
        parameters={name: values[name] for name in names},
        standard_errors=dict.fromkeys(names),
        converged=all(step.converged for step in steps),
        on_bound=[edge for step in steps for edge in step.on_bound],
        estimated=sum(step.estimated for step in steps) - (len(values) - len(names)),
        arrays={name: array for step in steps for name, array in step.arrays.items()},
        warnings=[text for step in steps for text in step.warnings],
    )
    if any(step.estimated and not step.covariance for step in steps):
        return combined
    blocks = [np.array(step.covariance or np.zeros((len(step.parameters),) * 2)) for step in steps]
    order = [list(values).index(name) for name in names]
    matrix = scipy.linalg.block_diag(*blocks)[np.ix_(order, order)]
    return maximum_likelihood.with_covariance(combined, matrix, parameters, confidence)
