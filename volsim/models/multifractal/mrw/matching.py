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
    """Each path's Euclidean distance from history, in the autocorrelation of absolute changes."""
    lags = min(MOST_LAGS, len(changes) - 1)
    gaps = autocorrelation(abs(paths), lags) - autocorrelation(abs(changes), lags)
    return np.asarray(np.linalg.norm(gaps, axis=1))


def excess_kurtosis(paths: Matrix) -> Vector:
    return np.asarray(Samples.of(paths).moments()[3])


def matched(
    first: Estimate, changes: Vector, substeps: int, fixed: Values, tolerance: float, seed: int
) -> Estimate:
    """Move lambda2 and log_T to the least mean distance at which the kurtosis is near history's.

    The autocorrelation alone would ask for several times that kurtosis.
    """
    free = [p for p in (LAMBDA2, LOG_T) if p.name not in fixed]
    if not free:
        return first
    residuals = changes - first.parameters["mu"]
    simulate = _simulator(Cascade.of(first.parameters, substeps), len(changes), seed)
    wanted = float(excess_kurtosis(residuals[None])[0])
    room = tolerance * max(wanted, 1.0)
    allowed = np.log([max(3 + wanted - room, 1.0), 3 + wanted + room])
    units = np.array([_SEARCH_UNITS[p.name] for p in free])
    ends = np.array([p.search for p in free]) / units[:, None]

    def values(x: Vector) -> dict[str, float]:
        moved = zip(free, (x.clip(*ends.T) * units).tolist(), strict=True)
        return {**first.parameters, **{p.name: own for p, own in moved}}

    @functools.cache
    def measured(*x: float) -> tuple[float, float]:
        paths = simulate(Cascade.of(values(np.array(x)), substeps))
        return acf_distances(paths, residuals).mean(), math.log(3 + excess_kurtosis(paths).mean())

    def distance(x: Vector) -> float:
        return measured(*x.tolist())[0]

    def kurtosis(x: Vector) -> list[float]:
        return [measured(*x.tolist())[1]]

    start: Vector = np.array([first.parameters[p.name] for p in free]) / units
    near = scipy.optimize.NonlinearConstraint(kurtosis, allowed[0], allowed[1])
    found = scipy.optimize.minimize(
        distance, start, method="COBYLA", bounds=ends.tolist(), constraints=near, options=_COBYLA_OPTIONS
    )
    touching = abs(found.x[:, None] - ends).min(axis=1) < _PRECISION
    failed = (
        f"no match was found for history's excess kurtosis of {wanted:.3g}; the search ended at "
        f"{math.exp(measured(*found.x)[1]) - 3:.3g}. Use estimator: gmm"
    )
    update = {
        "parameters": values(found.x),
        "converged": bool(found.success),
        "on_bound": [name for name in first.on_bound if name == "rho"]
        + [p.name for p, touches in zip(free, touching, strict=True) if touches],
        "warnings": first.warnings + [failed] * (not found.success),
    }
    return first.model_copy(update=update)


def _simulator(first: Cascade, days: int, seed: int) -> Callable[[Cascade], Matrix]:
    """Stationary paths from the same random numbers, for any cascade with this rho and substeps.

    The innovations lie on a circle too long for any to reach a path from both sides.
    """
    longest = replace(first, log_t=max(first.log_t, LOG_T.search[1])).steps + 1
    size, substeps = scipy.fft.next_fast_len(days + longest, real=True), first.substeps
    draws = Draws(seed, 0, _PATHS // LANES, PARAMETER_STEP, size)
    shocks = latent_normals(draws, 0).transpose(0, 2, 1).reshape(_PATHS, size, 1)
    own = latent_normals(replace(draws, steps=size * substeps), 1)
    own = own.transpose(0, 2, 1).reshape(_PATHS, size, substeps)
    common = first.rho * np.roll(shocks, 1, axis=1) / math.sqrt(substeps)
    common += (math.sqrt(1 - first.rho**2) - 1) * own.mean(axis=2, keepdims=True)
    spectrum = scipy.fft.rfft((own + common).reshape(_PATHS, -1))

    def simulate(cascade: Cascade) -> Matrix:
        transfer = scipy.fft.rfft(cascade.loadings[0].ravel(), size * substeps)
        omega = scipy.fft.irfft(spectrum * transfer, size * substeps)[:, : days * substeps]
        variances = np.exp(2 * omega).reshape(_PATHS, days, substeps).mean(axis=2)
        return np.asarray(np.sqrt(variances) * shocks[:, :days, 0])

    return simulate
