"""An autoregression of the realized covariance's Cholesky factor L, with a proportional error.

    M[t] = centre + sum_l weight[l] (L[t-l] - centre),    L[t] = M[t] U[t]

U is lower triangular with the mean I. Below its diagonal it is normal, and on it lognormal. The
weights are not negative and sum to at most one, so the diagonals of M and L stay positive.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
import scipy

from volsim.models.base.state import State, stored_array
from volsim.models.realized.joint.dynamics import RealizedDynamics
from volsim.numerics.arrays import Cube, Floats, Hypercube, Matrix, Vector, aligned_empty
from volsim.numerics.jit import LANES, as_lanes, exp, kernel
from volsim.numerics.matrices import cholesky, multiply, packed, row_start


def unpack_lower(triangles: Floats, size: int) -> Floats:
    """Return lower triangular matrices from the packed ones along the last axis."""
    matrices = np.zeros((*triangles.shape[:-1], size, size))
    matrices[..., *np.tril_indices(size)] = triangles[..., : row_start(size)]
    return matrices


def diagonal_positions(size: int) -> list[int]:
    """Return the positions of the diagonal entries in a packed triangle."""
    return [row_start(i) + i for i in range(size)]


def forecast_factors(weights: Vector, centre: Vector, factors: Matrix) -> Matrix:
    """Return M for each row of `factors` after the first len(weights).

    A row of NaN is overwritten with its forecast.
    """
    lags, oldest_first = len(weights), weights[::-1].copy()
    forecasts, constant = np.empty_like(factors[lags:]), (1 - weights.sum()) * centre
    for t, unobserved in enumerate(np.isnan(factors[lags:, 0]).tolist()):
        forecasts[t] = constant + oldest_first @ factors[t : t + lags]
        if unobserved:
            factors[t + lags] = forecasts[t]
    return forecasts


def packed_factors(realized: Matrix, size: int) -> Matrix:
    """Return the packed Cholesky factor of each day's packed matrix, or NaN if none is observed."""
    if np.isnan(realized).all():
        return realized
    return np.asarray(np.linalg.cholesky(unpack_lower(realized, size))[:, *np.tril_indices(size)])


@dataclass(frozen=True)
class CholeskyAutoregression(RealizedDynamics):
    """The dynamics of the Cholesky models, whose forecast is the packed M.

    The state holds the latest L under `factors`, the oldest first.
    """

    weights: Vector
    centre: Vector
    """The packed mean of L."""
    noise_root: Matrix
    """The Cholesky factor of the covariance of the packed U, with U's diagonal taken in logs."""
    day_ratio: Vector
    """The ratio of each factor's close-to-close volatility to its realized volatility."""

    @property
    def size(self) -> int:
        """The number of risk factors."""
        return len(self.day_ratio)

    @property
    def noise_count(self) -> int:
        return len(self.centre)

    @functools.cached_property
    def _log_variances(self) -> Vector:
        """The variance of the log of each diagonal entry of U."""
        return np.asarray(np.square(self.noise_root[diagonal_positions(self.size)]).sum(axis=1))

    @functools.cached_property
    def _correction_root(self) -> Vector:
        """The packed Cholesky factor of B = E[U U'], by which E[L L'] = M B M'.

        By Stein's lemma, a lognormal of mean one has the covariances of its log with any normal.
        """
        rows = np.moveaxis(unpack_lower(self.noise_root.T, self.size), 0, -1).reshape(self.size, -1)
        correction = (rows[:, None] * rows).sum(axis=2)
        correction += np.diag([math.exp(v) - v for v in self._log_variances])
        root = packed(correction)
        cholesky(root.copy(), root, np.empty(self.size))
        return root

    def _factors(self, state: State | None) -> Matrix:
        """Return the latest L from a state, or the centre for every lag before the sample."""
        if state is None:
            return np.tile(self.centre, (len(self.weights), 1))
        return stored_array(state, "factors", len(self.weights), len(self.centre))

    def filter(self, x: Matrix, realized: Matrix, state: State | None) -> tuple[Matrix, State]:
        factors = np.vstack([self._factors(state), packed_factors(realized, self.size)])
        forecasts = forecast_factors(self.weights, self.centre, factors)
        return forecasts, {"factors": factors[-len(self.weights) :].tolist()}

    def roots(self, forecasts: Floats) -> Floats:
        correction = unpack_lower(self._correction_root, self.size)
        return self.day_ratio[:, None] * unpack_lower(forecasts, self.size) @ correction

    def start(self, state: State, steps: int) -> Vector:
        """Return the M of each coming step that the past reaches, were every L until then the centre."""
        lags, newest_first = len(self.weights), self._factors(state)[::-1] - self.centre
        return np.concatenate(
            [
                self.centre + (self.weights[step:, None] * newest_first[: lags - step]).sum(axis=0)
                for step in range(min(lags, max(steps, 1)))
            ]
        )

    def advance(
        self, location_scale: Matrix, paths: Cube, noise: Hypercube, block: Hypercube
    ) -> None:
        errors = packed(self.noise_root), self._log_variances, self._correction_root
        coming = paths.reshape(len(paths), -1, len(self.centre), LANES)
        scratch = aligned_empty(3, len(self.centre), LANES)
        model = self.weights, self.centre, *errors, self.day_ratio
        _advance(*model, location_scale, coming, noise, block, scratch)

    def with_scaled_volatilities(self, state: State, multipliers: Vector) -> State:
        return {
            "factors": (multipliers[np.tril_indices(self.size)[0]] * self._factors(state)).tolist()
        }

    def decay_rates(self) -> Vector:
        """Return the rate that solves sum_l weight[l] / rate^l = 1, which all factors share."""
        if not 0 < (total := float(self.weights.sum())) < 1:
            return np.full(self.size, min(total, 1.0))
        lags = np.flatnonzero(self.weights > 0) + 1
        logs = np.log(self.weights[lags - 1])
        speed = scipy.optimize.brentq(
            lambda x: np.logaddexp.reduce(logs + x * lags), 0, 1 - math.log(total)
        )
        return np.full(self.size, math.exp(-speed))

    def check(self, state: State) -> None:
        on_diagonal = np.vstack([self.centre, self._factors(state)])[
            :, diagonal_positions(self.size)
        ]
        if (on_diagonal <= 0).any() or (self.day_ratio <= 0).any():
            raise ValueError("day_ratio, and the diagonals of centre and factors, must be positive")


@kernel
def _advance(
    weights: Vector,
    centre: Vector,
    noise_root: Vector,
    log_variances: Vector,
    correction_root: Vector,
    day_ratio: Vector,
    location_scale: Matrix,
    paths: Hypercube,
    noise: Hypercube,
    block: Hypercube,
    scratch: Cube,
) -> None:
    """Run `CholeskyAutoregression.advance`. A path carries the forecasts that `start` describes."""
    values, normals, work = as_lanes(block), as_lanes(noise), as_lanes(scratch)
    size, entries, error, factor, z = len(location_scale), len(centre), work[0], work[1], work[2]
    for group in range(len(paths)):
        coming = as_lanes(paths[group])
        forecast, last = coming[0], len(coming) - 1
        for t in range(values.shape[2]):
            for at in range(entries):
                error[at] = normals[at, group, t]
            multiply(noise_root, error)
            for i in range(size):
                z[i] = values[i, group, t]
                error[row_start(i) + i] = exp(error[row_start(i) + i] - 0.5 * log_variances[i])
            for i in range(size):
                x, variance = 0.0, 0.0
                for j in range(i + 1):
                    entry, root = 0.0, 0.0
                    for k in range(j, i + 1):
                        entry += forecast[row_start(i) + k] * error[row_start(k) + j]
                        root += forecast[row_start(i) + k] * correction_root[row_start(k) + j]
                    factor[row_start(i) + j] = entry
                    x += root * z[j]
                    variance += root * root
                mean, unit, convexity = (
                    location_scale[i, 0],
                    location_scale[i, 1] * day_ratio[i],
                    location_scale[i, 2],
                )
                values[i, group, t] = mean + unit * (x - convexity * unit * variance)
            for i in range(size if len(values) > size else 0):
                for j in range(i + 1):
                    product = 0.0
                    for k in range(j + 1):
                        product += factor[row_start(i) + k] * factor[row_start(j) + k]
                    values[size + row_start(i) + j, group, t] = (
                        location_scale[i, 1] * location_scale[j, 1] * product
                    )
            for lag in range(last + 1):
                for at in range(entries):
                    earlier = coming[lag + 1, at] if lag < last else centre[at]
                    coming[lag, at] = earlier + weights[lag] * (factor[at] - centre[at])
