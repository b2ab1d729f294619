"""Estimation by matching simulated histories to the real one in kurtosis and autocorrelation."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from volsim.models.base.latent import latent_normals
from volsim.models.base.parameters import Estimate, Values
from volsim.models.multifractal.mrw.cascade import LAMBDA2, LOG_T, Cascade
from volsim.numerics.arrays import Matrix, Vector
from volsim.numerics.jit import LANES
from volsim.numerics.statistics import MOST_LAGS, Samples, autocorrelation
from volsim.numerics.streams import PARAMETER_STEP, Draws

_PATHS = 20 * LANES  # their mean kurtosis is then good to about 4%
_SEARCH_UNITS = {"lambda2": 0.02, "log_T": 2.0}
_PRECISION = 0.005  # in those units, and in the logarithm of the kurtosis
_COBYLA_OPTIONS: Any = {"rhobeg": 0.25, "tol": _PRECISION, "catol": _PRECISION, "maxiter": 200}


def acf_distances(paths: Matrix, changes: Vector) -> Vector:
    """Return each path's Euclidean distance from history in the autocorrelation of |changes|."""
    lags = min(MOST_LAGS, len(changes) - 1)
    gaps = autocorrelation(abs(paths), lags) - autocorrelation(abs(changes), lags)
    return np.asarray(np.linalg.norm(gaps, axis=1))


def excess_kurtosis(paths: Matrix) -> Vector:
    """Return the excess kurtosis of each row."""
    return np.asarray(Samples.of(paths).moments()[3])


def matched(
    initial: Estimate, changes: Vector, substeps: int, fixed: Values, tolerance: float, seed: int
) -> Estimate:
    """Return the estimate whose simulated autocorrelation is nearest to that of the history.

    lambda2 and log_T move from their `initial` estimate, subject to a mean excess kurtosis within
    `tolerance` of the history's. The autocorrelation alone would ask for several times that
    kurtosis.
    """
    free = [p for p in (LAMBDA2, LOG_T) if p.name not in fixed]
    if not free:
        return initial
    residuals = changes - initial.parameters["mu"]
    simulate = _simulator(Cascade.of(initial.parameters, substeps), len(changes), seed)
    target = float(excess_kurtosis(residuals[None])[0])
    allowance = tolerance * max(target, 1.0)
    allowed = np.log([max(3 + target - allowance, 1.0), 3 + target + allowance])
    units = np.array([_SEARCH_UNITS[p.name] for p in free])
    bounds = np.array([p.search for p in free]) / units[:, None]

    def values(x: Vector) -> dict[str, float]:
        moved = zip(free, (x.clip(*bounds.T) * units).tolist(), strict=True)
        return {**initial.parameters, **{p.name: value for p, value in moved}}

    @functools.cache
    def measured(*x: float) -> tuple[float, float]:
        paths = simulate(Cascade.of(values(np.array(x)), substeps))
        return acf_distances(paths, residuals).mean(), math.log(3 + excess_kurtosis(paths).mean())

    def distance(x: Vector) -> float:
        return measured(*x.tolist())[0]

    def kurtosis(x: Vector) -> list[float]:
        return [measured(*x.tolist())[1]]

    start: Vector = np.array([initial.parameters[p.name] for p in free]) / units
    kurtosis_constraint = scipy.optimize.NonlinearConstraint(kurtosis, allowed[0], allowed[1])
    result = scipy.optimize.minimize(
        distance,
        start,
        method="COBYLA",
        bounds=bounds.tolist(),
        constraints=kurtosis_constraint,
        options=_COBYLA_OPTIONS,
    )
    at_bounds = abs(result.x[:, None] - bounds).min(axis=1) < _PRECISION
    warnings = list(initial.warnings)
    if not result.success:
        reached = math.exp(measured(*result.x)[1]) - 3
        warnings.append(
            f"no match was found for history's excess kurtosis of {target:.3g}; the search ended "
            f"at {reached:.3g}. Use estimator: gmm"
        )
    update = {
        "parameters": values(result.x),
        "converged": bool(result.success),
        "on_bound": [name for name in initial.on_bound if name == "rho"]
        + [p.name for p, at_bound in zip(free, at_bounds, strict=True) if at_bound],
        "warnings": warnings,
    }
    return initial.model_copy(update=update)


def _simulator(initial: Cascade, days: int, seed: int) -> Callable[[Cascade], Matrix]:
    """Return a function that simulates stationary paths from common random numbers.

    It takes any cascade with the rho and the substeps of `initial`. The innovations lie on a circle
    too long for any to reach a path from both sides.
    """
    longest = replace(initial, log_t=max(initial.log_t, LOG_T.search[1])).steps + 1
    size, substeps = scipy.fft.next_fast_len(days + longest, real=True), initial.substeps
    draws = Draws(seed, 0, _PATHS // LANES, PARAMETER_STEP, size)
    shocks = latent_normals(draws, 0).transpose(0, 2, 1).reshape(_PATHS, size, 1)
    normals = latent_normals(replace(draws, steps=size * substeps), 1)
    normals = normals.transpose(0, 2, 1).reshape(_PATHS, size, substeps)
    common = initial.rho * np.roll(shocks, 1, axis=1) / math.sqrt(substeps)
    common += (math.sqrt(1 - initial.rho**2) - 1) * normals.mean(axis=2, keepdims=True)
    spectrum = scipy.fft.rfft((normals + common).reshape(_PATHS, -1))

    def simulate(cascade: Cascade) -> Matrix:
        transfer = scipy.fft.rfft(cascade.loadings[0].ravel(), size * substeps)
        omega = scipy.fft.irfft(spectrum * transfer, size * substeps)[:, : days * substeps]
        variances = np.exp(2 * omega).reshape(_PATHS, days, substeps).mean(axis=2)
        return np.asarray(np.sqrt(variances) * shocks[:, :days, 0])

    return simulate
