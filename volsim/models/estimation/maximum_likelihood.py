"""Maximum-likelihood estimation, written once for every model that has a likelihood."""

import math
import statistics
from collections.abc import Iterable, Sequence

import numpy as np

from volsim.core.errors import InputError, NumericalError
from volsim.models.base.parameters import Calibration, Estimate, Parameter
from volsim.models.estimation.likelihood import Likelihood, Objective
from volsim.numerics import optimiser
from volsim.numerics.arrays import Matrix
from volsim.numerics.covariance import NoCovarianceError, covariance
from volsim.numerics.derivative_free import DERIVATIVE_FREE_OPTIMISERS
from volsim.numerics.optimiser import Optimum


@np.errstate(all="ignore")  # a search may try points that overflow, and then backtracks
def estimate(
    likelihood: Likelihood, calibration: Calibration, first_step: Iterable[Likelihood] = ()
) -> Estimate:
    """Maximise a likelihood, and return the estimates with their standard errors.

    If the likelihood rests on an earlier fit, `first_step` holds the same likelihood under each
    sampling error of that fit, and the standard errors include those errors.
    """
    objective = Objective(likelihood)
    if not objective.free:
        return _evaluate_fixed(objective)
    optimum = _search(objective, calibration)
    values = objective.values(optimum.x)
    active, active_jacobian = optimiser.active_set(objective, optimum.x)
    # The order is that of the active set: lower bounds, upper bounds, constraints.
    labels = 2 * [p.name for p in objective.free] + [c.text for c in likelihood.constraints]

    warnings = []
    matrix: Matrix | None = None
    if not optimum.converged:
        warnings.append(
            f"the fit did not converge: its gradient still promises {optimum.gain:.2g} of "
            "log-likelihood; try a simpler model or more data"
        )
    elif (formula := calibration.standard_errors) != "none" and formula != "bootstrap":
        jacobian = objective.jacobian(optimum.x, values)
        try:
            perturbed = map(Objective, first_step)
            in_coordinates = covariance(objective, optimum, active_jacobian, formula, perturbed)
            matrix = jacobian @ in_coordinates @ jacobian.T
        except NoCovarianceError as reason:
            if likelihood.prior.keys() >= {p.name for p in objective.free}:
                # A prior on every parameter makes the outer product positive definite.
                matrix = (
                    jacobian @ covariance(objective, optimum, active_jacobian, "opg") @ jacobian.T
                )
                warnings.append(f"the standard errors are by the outer product, since {reason}")
            else:
                warnings.append(
                    f"no standard errors, since {reason}; the estimates stand, and "
                    "calibration.standard_errors: bootstrap may still measure their spread"
                )
    fitted = Estimate(
        parameters=values,
        standard_errors=dict.fromkeys(values),
        log_likelihood=objective.log_likelihood(optimum.x)[0]
        if likelihood.prior
        else optimum.value,
        prior=dict(likelihood.prior),
        converged=optimum.converged,
        on_bound=[labels[index] for index in active],
        estimated=len(objective.free) + likelihood.matched_moments,
        warnings=warnings,
    )
    if matrix is None:
        return fitted
    return with_covariance(fitted, matrix, likelihood.parameters, calibration.confidence)


def with_covariance(
    fitted: Estimate, matrix: Matrix, parameters: Sequence[Parameter], confidence: float
) -> Estimate:
    """Return an estimate with this covariance matrix, its standard errors and normal intervals.

    The simultaneous intervals use Sidak's (1967) level, which is safe whatever the correlations.
    """
    errors = {
        name: math.sqrt(variance) if variance > 0 and name not in fitted.on_bound else None
        for name, variance in zip(fitted.parameters, matrix.diagonal().tolist(), strict=True)
    }

    def intervals(level: float) -> dict[str, tuple[float, float] | None]:
        critical_value = statistics.NormalDist().inv_cdf((1 + level) / 2)
        return {
            p.name: p.interval(fitted.parameters[p.name], critical_value * error)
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
    return fitted.model_copy(update=inference)


def _search(objective: Objective, calibration: Calibration) -> Optimum:
    """Run the chosen optimiser from the likelihood's starts, and raise if none is admissible."""
    likelihood = objective.likelihood
    distinct = {(x := objective.coordinates(start)).tobytes(): x for start in likelihood.starts}
    starts = list(distinct.values())
    if derivative_free := DERIVATIVE_FREE_OPTIMISERS.get(calibration.optimizer):
        ranked = optimiser.ranked_starts(objective, starts)
        starts = [derivative_free(objective, x, calibration.seed) for _, x in ranked[:1]]
    optimum = optimiser.maximise(objective, starts, likelihood.every_start)
    if optimum is not None:
        return optimum
    if likelihood.fixed:
        conditions = "; ".join(c.text for c in likelihood.constraints) or "a finite likelihood"
        raise InputError(f"the fixed values leave no admissible fit ({conditions}); change `fixed`")
    raise NumericalError("the likelihood is not finite at any start; check the data for errors")


def _evaluate_fixed(objective: Objective) -> Estimate:
    """Return the estimate of a model that has no free parameters."""
    no_coordinates = np.empty(0)
    value, _ = objective.evaluate(no_coordinates)
    if not math.isfinite(value):
        raise InputError("the data are impossible under the fixed values; change `fixed`")
    values = objective.values(no_coordinates)
    return Estimate(parameters=values, standard_errors=dict.fromkeys(values), log_likelihood=value)
