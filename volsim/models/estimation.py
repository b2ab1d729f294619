"""Maximum-likelihood estimation, written once for every model that has a likelihood."""

import math

import numpy as np

from volsim.errors import InputError, NumericalError
from volsim.models.likelihood import Likelihood, Surface
from volsim.models.parameters import Calibration, Estimate
from volsim.numerics import optimiser
from volsim.numerics.arrays import Matrix
from volsim.numerics.covariance import NoCovarianceError, covariance
from volsim.numerics.optimiser import Summit


def estimate(likelihood: Likelihood, calibration: Calibration) -> Estimate:
    surface = Surface(likelihood)
    if not surface.free:
        return _evaluate_fixed(surface)
    summit = _search(surface)
    values = surface.values(summit.x)
    touched, normals = optimiser.touching(surface, summit.x)
    edges = 2 * [p.name for p in surface.free] + [c.text for c in likelihood.constraints]
    on_bound = [edges[index] for index in touched]

    warnings = []
    matrix: Matrix | None = None
    if not summit.converged:
        warnings.append(
            f"the fit did not converge: its gradient still promises {summit.gain:.2g} of "
            "log-likelihood; try a simpler model or more data"
        )
    elif calibration.standard_errors != "none":
        try:
            inner = covariance(surface, summit, normals, calibration.standard_errors)
            jacobian = surface.jacobian(summit.x, values)
            matrix = jacobian @ inner @ jacobian.T
        except NoCovarianceError as reason:
            warnings.append(f"no standard errors, since {reason}; the estimates themselves stand")

    errors: dict[str, float | None] = dict.fromkeys(values)
    if matrix is not None:
        for name, variance in zip(values, matrix.diagonal(), strict=True):
            errors[name] = math.sqrt(variance) if variance > 0 and name not in on_bound else None
    return Estimate(
        parameters=values,
        standard_errors=errors,
        log_likelihood=summit.value,
        converged=summit.converged,
        on_bound=on_bound,
        estimated=len(surface.free),
        covariance=None if matrix is None else matrix.tolist(),
        warnings=warnings,
    )


def _search(surface: Surface) -> Summit:
    likelihood = surface.likelihood
    distinct = {(x := surface.coordinates(start)).tobytes(): x for start in likelihood.starts}
    summit = optimiser.maximise(surface, list(distinct.values()), likelihood.every_start)
    if summit is not None:
        return summit
    if likelihood.fixed:
        conditions = "; ".join(c.text for c in likelihood.constraints) or "a finite likelihood"
        raise InputError(f"the fixed values leave no admissible fit ({conditions}); change `fixed`")
    raise NumericalError("the likelihood is not finite at any start; check the data for errors")


def _evaluate_fixed(surface: Surface) -> Estimate:
    nothing = np.empty(0)
    value, _ = surface.evaluate(nothing)
    if not math.isfinite(value):
        raise InputError("the data are impossible under the fixed values; change `fixed`")
    values = surface.values(nothing)
    return Estimate(parameters=values, standard_errors=dict.fromkeys(values), log_likelihood=value)
