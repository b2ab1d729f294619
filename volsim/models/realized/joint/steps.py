"""Fitting in steps: the shocks' tails come last, and the steps' estimates are put side by side."""

from collections.abc import Sequence

import numpy as np
import scipy

from volsim.models.base.parameters import Calibration, Estimate, Parameter, Values
from volsim.models.distributions.student import NU
from volsim.models.estimation import maximum_likelihood
from volsim.models.estimation.likelihood import DualParameters, Likelihood
from volsim.numerics.arrays import Matrix, Vector

# Left free, so that an error in the size of the earlier steps' forecasts does not pass for tails.
_SPREAD = Parameter("spread", search=(0.01, 100))


def spherical_t(distances: Vector, size: int, nu: float, spread: float = 1.0) -> Vector:
    """The log density at these squared distances, where each direction's variance is `spread`."""
    width, gammaln = spread * (nu - 2), scipy.special.gammaln
    peak = gammaln((nu + size) / 2) - gammaln(nu / 2) - size / 2 * np.log(np.pi * width)
    return np.asarray(peak - (nu + size) / 2 * np.log1p(distances / width))


def tail_likelihood(distances: Vector, size: int, fixed: Values) -> Likelihood:
    def terms(point: DualParameters) -> Matrix:
        nu, spread = point.values["nu"], point.values["spread"]
        ratios, digamma = distances / (spread * (nu - 2)), scipy.special.digamma
        by_log_width = ((nu + size) * ratios / (1 + ratios) - size) / 2
        by_power = (digamma((nu + size) / 2) - digamma(nu / 2) - np.log1p(ratios)) / 2
        slopes = np.column_stack([by_power + by_log_width / (nu - 2), by_log_width / spread])
        duals = slopes @ point.duals(["nu", "spread"])
        duals[:, 0] = spherical_t(distances, size, nu, spread)
        return duals

    held = {name: value for name, value in fixed.items() if name == "nu"}
    return Likelihood(terms, [NU, _SPREAD], [], [{"nu": NU.start, "spread": 1.0}], held)


def quasi_estimate(likelihood: Likelihood, calibration: Calibration) -> Estimate:
    """Of a Gaussian likelihood that is not the true one, so only the sandwich is right."""
    if calibration.standard_errors in ("hessian", "opg"):
        calibration = calibration.model_copy(update={"standard_errors": "robust"})
    return maximum_likelihood.estimate(likelihood, calibration)


def side_by_side(
    steps: Sequence[Estimate], parameters: Sequence[Parameter], confidence: float
) -> Estimate:
    """One estimate of `parameters`. Each step's errors take the earlier steps as known."""
    values = {name: value for step in steps for name, value in step.parameters.items()}
    names = [parameter.name for parameter in parameters]
    found = Estimate(
        parameters={name: values[name] for name in names},
        standard_errors=dict.fromkeys(names),
        converged=all(step.converged for step in steps),
        on_bound=[edge for step in steps for edge in step.on_bound],
        estimated=sum(step.estimated for step in steps) - (len(values) - len(names)),
        arrays={name: array for step in steps for name, array in step.arrays.items()},
        warnings=[text for step in steps for text in step.warnings],
    )
    if any(step.estimated and not step.covariance for step in steps):
        return found
    blocks = [np.array(own.covariance or np.zeros((len(own.parameters),) * 2)) for own in steps]
    order = [list(values).index(name) for name in names]
    matrix = scipy.linalg.block_diag(*blocks)[np.ix_(order, order)]
    return maximum_likelihood.with_covariance(found, matrix, parameters, confidence)
