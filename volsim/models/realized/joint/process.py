"""The simulation of changes and realized covariances, with or without forced moves."""

import functools
import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from volsim.models.base.multivariate import ForcedChanges, MultivariateProcess, PathStates
from volsim.models.base.state import on_every_path
from volsim.models.dependence.variates import Variate
from volsim.models.distributions.normal import fill_with_normals, normal_table
from volsim.models.joint.covariance_model import CovarianceState
from volsim.models.realized.joint.dynamics import RealizedDynamics
from volsim.numerics.arrays import Hypercube, Matrix, aligned_empty
from volsim.numerics.streams import Draws


@dataclass(frozen=True)
class RealizedProcess(MultivariateProcess[CovarianceState]):
    """A fitted model of realized covariances, ready to simulate."""

    dynamics: RealizedDynamics
    location_scale: Matrix
    """Each factor's mean, scale and convexity, as `RealizedDynamics.advance` takes them."""
    nu: float
    """The degrees of freedom of the spherical t shocks, which are infinite for normal shocks."""

    def with_drift(self, factor: int, rate: float) -> Self:
        location_scale = self.location_scale.copy()
        location_scale[factor, [0, 2]] = rate, 0.5
        return replace(self, location_scale=location_scale)

    def start(self, state: CovarianceState, draws: Draws) -> PathStates:
        carried = on_every_path(self.dynamics.start(state.recursion, draws.steps), draws)
        return (carried,)

    def advance(self, paths: PathStates, block: Hypercube, draws: Draws) -> None:
        _draw_shocks(block[: len(self.location_scale)], draws, self.nu)
        self.dynamics.advance(self.location_scale, paths[0], self._noise(draws), block)

    def force(
        self, paths: PathStates, block: Hypercube, draws: Draws, changes: ForcedChanges
    ) -> None:
        """Advance one step, drawing the shocks from their distribution given the forced changes.

        Given m moves at a squared Mahalanobis distance q, the other directions are t with nu + m
        degrees of freedom and the variance (nu - 2 + q) / (nu - 2 + m).
        """
        forced, shocks = list(changes), block[: len(self.location_scale)]
        mean, scale, convexity = self.location_scale[forced].T
        rows = scale[:, None] * self.dynamics.roots(paths[0].mT)[..., forced, :]
        covariance = rows @ rows.mT  # one matrix for each group and lane
        centre = mean - convexity * covariance.diagonal(axis1=-2, axis2=-1)
        residuals = (np.array([*changes.values()]) - centre)[..., None]
        _draw_shocks(shocks, draws, self.nu + len(forced))
        z = np.moveaxis(shocks[:, :, 0], 0, -1)[..., None]
        if self.nu < math.inf:
            distance = residuals.mT @ np.linalg.solve(covariance, residuals)
            z *= np.sqrt((self.nu - 2 + distance) / (self.nu - 2 + len(forced)))
        z += rows.mT @ np.linalg.solve(covariance, residuals - rows @ z.copy())
        self.dynamics.advance(self.location_scale, paths[0], self._noise(draws), block)
        for i, change in changes.items():
            block[i] = change

    def _noise(self, draws: Draws) -> Hypercube:
        """Return the independent standard normals behind the errors of the realized measures."""
        noise = aligned_empty(self.dynamics.noise_count, *draws.shape)
        for index, noise_block in enumerate(noise):
            draws.for_marginal(index).tails(out=noise_block)
        normal_table().apply(noise)
        return noise


_variate = functools.lru_cache(maxsize=256)(Variate)  # each builds its table once


def _draw_shocks(shocks: Hypercube, draws: Draws, nu: float) -> None:
    """Fill `shocks` with spherical t variates of unit variance, or with normals if nu is infinite."""
    fill_with_normals(shocks, draws)
    if nu < math.inf:
        mixing_scales = draws.for_all().tails()
        _variate(nu).mixing_table.apply(mixing_scales)
        shocks *= mixing_scales
