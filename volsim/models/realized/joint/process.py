"""Simulating changes and realized covariances, freely or around forced moves."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from volsim.models.base.multivariate import MultivariateProcess, PathStates
from volsim.models.base.state import on_every_path
from volsim.models.dependence.variates import Variate
from volsim.models.distributions.normal import fill_with_normals, normal_table
from volsim.models.joint.covariance_model import CovarianceState
from volsim.models.realized.joint.dynamics import Dynamics
from volsim.numerics.arrays import Hypercube, Matrix, aligned_empty
from volsim.numerics.streams import Draws


@dataclass(frozen=True)
class RealizedProcess(MultivariateProcess[CovarianceState]):
    dynamics: Dynamics
    frame: Matrix
    """As `Dynamics.advance` takes it."""
    nu: float
    """Of the shocks' spherical t distribution. Infinite for normal ones."""

    def with_drift(self, factor: int, rate: float) -> Self:
        frame = self.frame.copy()
        frame[factor, [0, 2]] = rate, 0.5
        return replace(self, frame=frame)

    def start(self, state: CovarianceState, draws: Draws) -> PathStates:
        carried = on_every_path(self.dynamics.start(state.recursion, draws.steps), draws)
        return (carried,)

    def advance(self, paths: PathStates, block: Hypercube, draws: Draws) -> None:
        _draw_shocks(block[: len(self.frame)], draws, self.nu)
        self.dynamics.advance(self.frame, paths[0], self._noise(draws), block)

    def force(
        self, paths: PathStates, block: Hypercube, draws: Draws, changes: Mapping[int, float]
    ) -> None:
        """Given m moves at a squared distance q, the other directions are t with nu + m degrees of
        freedom and the variance (nu - 2 + q) / (nu - 2 + m)."""
        known, shocks = list(changes), block[: len(self.frame)]
        mean, scale, convexity = self.frame[known].T
        rows = scale[:, None] * self.dynamics.roots(paths[0].mT)[..., known, :]
        spread = rows @ rows.mT  # by group and lane
        centre = mean - convexity * spread.diagonal(axis1=-2, axis2=-1)
        wanted = (np.array([*changes.values()]) - centre)[..., None]
        _draw_shocks(shocks, draws, self.nu + len(known))
        z = np.moveaxis(shocks[:, :, 0], 0, -1)[..., None]
        if self.nu < math.inf:
            distance = wanted.mT @ np.linalg.solve(spread, wanted)
            z *= np.sqrt((self.nu - 2 + distance) / (self.nu - 2 + len(known)))
        z += rows.mT @ np.linalg.solve(spread, wanted - rows @ z.copy())
        self.dynamics.advance(self.frame, paths[0], self._noise(draws), block)
        for i, change in changes.items():
            block[i] = change

    def _noise(self, draws: Draws) -> Hypercube:
        noise = aligned_empty(self.dynamics.noises, *draws.shape)
        for index, own in enumerate(noise):
            draws.for_marginal(index).tails(out=own)
        normal_table().apply(noise)
        return noise


_variate = functools.lru_cache(maxsize=256)(Variate)  # each builds its table once


def _draw_shocks(shocks: Hypercube, draws: Draws, nu: float) -> None:
    fill_with_normals(shocks, draws)
    if nu < math.inf:
        sizes = draws.for_all().tails()
        _variate(nu).mixing_table.apply(sizes)
        shocks *= sizes
