"""The simulation of a multifractal random walk.

A path's state is the count of steps that it has left, then what past innovations add to omega in
each coming substep. That ends at the integral time or the horizon, whichever is nearer.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from volsim.models.base.latent import latent_normals
from volsim.models.base.marginal import Process
from volsim.models.base.state import State
from volsim.models.distributions.distribution import Distribution
from volsim.models.distributions.normal import Normal
from volsim.models.multifractal.mrw.cascade import Cascade
from volsim.models.multifractal.mrw.filtering import resized
from volsim.numerics.arrays import Cube, Matrix, Vector, aligned_empty
from volsim.numerics.jit import LANES, as_lanes, exp, fma, kernel, sqrt
from volsim.numerics.streams import Draws

_START_STREAM, _INNOVATION_STREAM = 0, 1
_MAX_OMEGA = 50.0  # in omega, far short of where its exponential overflows


@dataclass(frozen=True)
class MrwProcess(Process):
    """A fitted multifractal random walk, ready to simulate."""

    cascade: Cascade
    error_root: Matrix
    """The root of the state's error covariance, from which each path draws its own start."""
    mu: float
    sigma: float
    latent: bool
    convexity: float = 0.0
    """The share of a step's variance that is taken off its mean: one half under a given drift."""
    distribution: Distribution = Normal()  # noqa: RUF009

    def start(self, state: State, draws: Draws) -> Cube:
        substeps = self.cascade.substeps
        size = min(draws.steps, self.cascade.steps) * substeps
        paths = aligned_empty(draws.groups, 1 + size + substeps, LANES)
        paths[:, 0], paths[:, 1 + size :] = draws.steps, 0.0
        normals = latent_normals(replace(draws, steps=len(self.error_root)), _START_STREAM)
        _start(resized(expected_omega(state), size), self.error_root, normals, paths)
        return paths

    def advance(self, paths: Cube, block: Cube, draws: Draws) -> None:
        cascade = self.cascade
        normals = latent_normals(draws.split(cascade.substeps), _INNOVATION_STREAM)
        unit = self.sigma**2 * math.exp(-2 * cascade.covariance[0]) / cascade.substeps
        loadings = cascade.loadings.reshape(cascade.substeps, -1)
        _advance(self.mu, self.convexity, unit, cascade.rho, loadings, paths, block, normals)

    def with_drift(self, rate: float) -> Process:
        return replace(self, mu=rate, convexity=0.5)


def expected_omega(state: State) -> Vector:
    """Return the expected omega in each coming substep from a state, or raise ValueError."""
    expected = np.array(state.get("omega", 0.0), float)
    if expected.ndim != 1 or not (abs(expected) < _MAX_OMEGA).all():
        raise ValueError(
            "omega must list the expected log-volatility of the coming substeps, less its long-run "
            f"mean, between -{_MAX_OMEGA:g} and {_MAX_OMEGA:g}"
        )
    return expected


@kernel
def _start(expected: Vector, error_root: Matrix, normals: Cube, paths: Cube) -> None:
    """Draw each path's omega in the coming substeps from its filtered distribution."""
    for group, z in enumerate(as_lanes(normals)):
        omega = as_lanes(paths)[group, 1:]
        for k in range(len(expected)):
            total = fma(error_root[0, k], z[0], expected[k])
            for row in range(1, len(error_root)):
                total = fma(error_root[row, k], z[row], total)
            omega[k] = total


@kernel
def _advance(
    mu: float,
    convexity: float,
    unit: float,
    rho: float,
    loadings: Matrix,
    paths: Cube,
    block: Cube,
    normals: Cube,
) -> None:
    """Turn a block of shocks into changes, and move each path's omega on, both in place."""
    values, fresh = as_lanes(block), as_lanes(normals)
    (groups, steps), (substeps, longest) = values.shape, loadings.shape
    shock_weight, sum_weight = rho / sqrt(1.0 * substeps), (sqrt(1.0 - rho * rho) - 1.0) / substeps
    for group in range(groups):
        omega, left = as_lanes(paths)[group, 1:], int(paths[group, 0, 0])
        later = omega[substeps:]
        for t in range(steps):
            z, draws = values[group, t], fresh[group, t * substeps :]
            total, draw_sum = exp(2.0 * omega[0]), draws[0]
            for j in range(1, substeps):
                total += exp(2.0 * omega[j])
                draw_sum += draws[j]
            variance = unit * total
            values[group, t] = mu - convexity * variance + sqrt(variance) * z

            # This leaves the innovations independent, and correlates their sum with the shock.
            common = shock_weight * z + sum_weight * draw_sum
            reach, innovation = min((left - t - 1) * substeps, longest), draws[0] + common
            for k in range(reach):
                omega[k] = fma(loadings[0, k], innovation, later[k])
            for j in range(1, substeps):
                innovation = draws[j] + common
                for k in range(reach):
                    omega[k] = fma(loadings[j, k], innovation, omega[k])
        paths[group, 0, 0] = left - steps
