"""The sampling distribution of a model's estimates: bootstrapping it, and drawing from it."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy

from volsim.core.errors import NumericalError, VolsimError
from volsim.data.history import History
from volsim.models.base.model import Model
from volsim.models.base.multivariate import Estimates, Mapper, MultivariateModel
from volsim.models.base.parameters import Calibration, Estimate, check_values
from volsim.models.estimation.maximum_likelihood import with_covariance
from volsim.numerics.arrays import Matrix, aligned_empty
from volsim.numerics.jit import LANES
from volsim.numerics.spectral import matrix_power
from volsim.numerics.streams import Draws

_ATTEMPTS = 30 * LANES  # of rejection sampling; draws come in multiples of LANES


def bootstrapped(
    model: MultivariateModel[Any],
    estimates: Estimates,
    state: object,
    history: History,
    calibration: Calibration,
    mapper: Mapper = map,
) -> Estimates:
    """Add standard errors from a parametric bootstrap to the estimates.

    The whole model is fitted again to histories simulated from it, so the errors of a dependence
    model include those that the marginal models pass on to it.
    """
    if not any(estimate.parameters for estimate in estimates):
        return estimates
    model.require_stationary(estimates, "the bootstrap needs one, so use robust standard errors")
    replicas = _replicas(model, estimates, state, history, calibration)
    refits = list(filter(None, mapper(partial(_refit, model), replicas)))
    results = []
    for i, (component, estimate) in enumerate(zip(model.components, estimates, strict=True)):
        values = np.array(
            [[*refit[i].parameters.values()] for refit in refits if refit[i].converged]
        )
        if estimate.parameters:
            estimate = _with_bootstrap_errors(component.model, estimate, values, calibration)
        results.append(estimate)
    return tuple(results)


def _refit(model: MultivariateModel[Any], replica: History) -> Estimates:
    """Fit the model to one simulated history, and return no estimates if that fails."""
    try:
        return model.fit(replica, Calibration(standard_errors="none"))
    except VolsimError:
        return ()


def _with_bootstrap_errors(
    model: Model, estimate: Estimate, refitted: Matrix, calibration: Calibration
) -> Estimate:
    """Add the covariance of the refitted parameters, which have a row for each replication.

    An estimate gets none if it did not converge, or if most of the refits failed.
    """
    if failed := calibration.replications - len(refitted):
        warning = (
            f"{failed} of {calibration.replications} bootstrap refits failed and were left out"
        )
        estimate = estimate.warned(warning)
    if failed > len(refitted) or not estimate.converged:
        return estimate
    pairs = zip(model.parameters(), refitted.T, strict=True)
    shifts = np.array([p.shifts_to(estimate.parameters[p.name], column) for p, column in pairs])
    matrix = np.atleast_2d(np.cov(shifts))
    return with_covariance(estimate, matrix, model.parameters(), calibration.confidence)


def _replicas(
    model: MultivariateModel[Any],
    estimates: Estimates,
    state: object,
    history: History,
    calibration: Calibration,
) -> Iterator[History]:
    """Yield simulated histories in which each factor keeps its length, and all end together."""
    process, days = model.process(estimates), max(map(len, history.series))
    for first in range(0, calibration.replications, LANES):
        draws = Draws(calibration.seed, first, 1, 0, days)
        block = aligned_empty(len(model.factors) + len(model.measures), *draws.shape)
        process.advance(process.start(state, draws), block, draws)
        for lane in range(min(LANES, calibration.replications - first)):
            if np.isfinite(path := block[:, 0, :, lane]).all():
                simulated = model.history_of(path, [series.levels[-1] for series in history.series])
                pairs = zip(simulated.series, history.series, strict=True)
                yield History(tuple(replica[-len(observed) :] for replica, observed in pairs))


def drawn_estimates(model: MultivariateModel[Any], estimates: Estimates, draws: Draws) -> Estimates:
    """Draw each estimate from its normal sampling distribution, truncated to valid parameters."""
    return tuple(
        _draw_estimate(component.model, estimate, draws.for_marginal(component.section))
        for component, estimate in zip(model.components, estimates, strict=True)
    )


def _draw_estimate(model: Model, estimate: Estimate, draws: Draws) -> Estimate:
    """Draw one model's parameters, rejecting draws until one is valid."""
    if not estimate.covariance or not np.any(estimate.covariance):
        return estimate
    parameters = model.parameters()
    centre = np.array([estimate.parameters[p.name] for p in parameters])
    matrix = np.array(estimate.covariance)
    scale = np.sqrt(matrix.diagonal())
    unit = np.where(scale > 0, scale, 1)
    root = scale[:, None] * matrix_power(matrix / np.outer(unit, unit), 0.5, negligible=1e-10)
    attempts = replace(draws, groups=1, steps=len(centre) * _ATTEMPTS // LANES)
    tails = attempts.tails().reshape(-1, len(centre))
    for normals in np.sign(tails) * scipy.special.ndtri(abs(tails)):
        shifts = zip(parameters, centre.tolist(), (root @ normals).tolist(), strict=True)
        values = {p.name: p.shifted(value, shift) if shift else value for p, value, shift in shifts}
        try:
            check_values(
                {p.name: values[p.name] for p in parameters if not p.power}, parameters, ()
            )
            drawn = model.with_parameters(estimate, values)
            model.check_parameters(drawn)
        except ValueError:
            continue
        return drawn
    raise NumericalError(
        f"nearly all of the sampling distribution of {model.label} lies outside its constraints; use a "
        "simpler model, or turn simulation.parameter_uncertainty off"
    )
