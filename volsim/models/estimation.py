"""Maximum-likelihood estimation, written once for every model that has a likelihood."""

import math
import statistics
from collections.abc import Iterable, Sequence

import numpy as np

from volsim.errors import InputError, NumericalError
from volsim.models.likelihood import Likelihood, Surface
from volsim.models.parameters import Calibration, Estimate, Parameter
from volsim.numerics import optimiser
from volsim.numerics.arrays import Matrix
from volsim.numerics.covariance import NoCovarianceError, covariance
from volsim.numerics.explorers import EXPLORERS
from volsim.numerics.optimiser import Summit


@np.errstate(all="ignore")  # a search steps on points where things overflow, and steps back
def estimate(
    likelihood: Likelihood, calibration: Calibration, first_step: Iterable[Likelihood] = ()
) -> Estimate:
    """`first_step` holds the same likelihood under the errors of an earlier fit that it rests on."""
    surface = Surface(likelihood)
    if not surface.free:
        return _evaluate_fixed(surface)
    summit = _search(surface, calibration)
    values = surface.values(summit.x)
    touched, normals = optimiser.touching(surface, summit.x)
    edges = 2 * [p.name for p in surface.free] + [c.text for c in likelihood.constraints]

    warnings = []
    matrix: Matrix | None = None
    if not summit.converged:
        warnings.append(
            f"the fit did not converge: its gradient still promises {summit.gain:.2g} of "
            "log-likelihood; try a simpler model or more data"
        )
    elif (formula := calibration.standard_errors) != "none" and formula != "bootstrap":
        try:
            jacobian = surface.jacobian(summit.x, values)
            shifted = map(Surface, first_step)
            matrix = jacobian @ covariance(surface, summit, normals, formula, shifted) @ jacobian.T
        except NoCovarianceError as reason:
            warnings.append(
                f"no standard errors, since {reason}; the estimates stand, and "
                "calibration.standard_errors: bootstrap may still measure their spread"
            )
    found = Estimate(
        parameters=values,
        standard_errors=dict.fromkeys(values),
        log_likelihood=summit.value,
        converged=summit.converged,
        on_bound=[edges[index] for index in touched],
        estimated=len(surface.free) + likelihood.matched_moments,
        warnings=warnings,
    )
    if matrix is None:
        return found
    return with_covariance(found, matrix, likelihood.parameters, calibration.confidence)


def with_covariance(
    found: Estimate, matrix: Matrix, parameters: Sequence[Parameter], confidence: float
) -> Estimate:
    """Add standard errors and normal intervals.

    The simultaneous ones use Sidak's (1967) level, which is safe whatever the correlations.
    """
    errors = {
        name: math.sqrt(variance) if variance > 0 and name not in found.on_bound else None
        for name, variance in zip(found.parameters, matrix.diagonal().tolist(), strict=True)
    }

    def intervals(level: float) -> dict[str, tuple[float, float] | None]:
        reach = statistics.NormalDist().inv_cdf((1 + level) / 2)
        return {
            p.name: p.interval(found.parameters[p.name], reach * error)
            if (error := errors[p.name])
            else None
            for p in parameters
        }

    count = max(1, sum(error is not None for error in errors.values()))
    inference = {
        "standard_errors": errors,
        "confidence_intervals": intervals(confidence),
        "simultaneous_intervals": intervals(confidence ** (1 / count)),
        "covariance": matrix.tolist(),
    }
    return found.model_copy(update=inference)


def _search(surface: Surface, calibration: Calibration) -> Summit:
    likelihood = surface.likelihood
    distinct = {(x := surface.coordinates(start)).tobytes(): x for start in likelihood.starts}
    starts = list(distinct.values())
    if explore := EXPLORERS.get(calibration.optimizer):
        ranked = optimiser.ranked_starts(surface, starts)
        starts = [explore(surface, x, calibration.seed) for _, x in ranked[:1]]
    summit = optimiser.maximise(surface, starts, likelihood.every_start)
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
