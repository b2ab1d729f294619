"""Simulating a multivariate GARCH, freely or around forced moves."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from volsim.models.base.multivariate import MultivariateProcess, PathStates
from volsim.models.base.state import on_every_path
from volsim.models.distributions.normal import fill_with_normals
from volsim.models.joint.covariance_model import CovarianceState
from volsim.models.joint.recursion import SCRATCH_ROWS, Recursion
from volsim.numerics.arrays import Cube, Hypercube, Matrix, Vector, aligned_empty
from volsim.numerics.jit import LANES
from volsim.numerics.matrices import row_start, unpacked
from volsim.numerics.streams import Draws


@dataclass(frozen=True)
class CovarianceProcess(MultivariateProcess[CovarianceState]):
    recursion: Recursion
    weights: Vector
    tables: Cube
    mean: Vector
    loadings: Matrix
    drifted: tuple[int, ...] = ()
    """The factors whose mean is lowered by half of their variance."""

    def with_drift(self, factor: int, rate: float) -> Self:
        mean = np.where(np.arange(len(self.mean)) == factor, rate, self.mean)
        return replace(self, mean=mean, drifted=(*self.drifted, factor))

    def start(self, state: CovarianceState, draws: Draws) -> PathStates:
        carried = on_every_path(np.ravel(state.recursion["covariances"]), draws)
        return (carried,)

    def advance(self, paths: PathStates, block: Hypercube, draws: Draws) -> None:
        self._move(paths, block, self._draw(block, draws))

    def force(
        self, paths: PathStates, block: Hypercube, draws: Draws, changes: Mapping[int, float]
    ) -> None:
        """Draw the component given the forced moves, then normals that make those moves."""
        known, picks = list(changes), self._draw(block, draws)
        triangles = self._states(paths)[:, :, : row_start(len(block))]
        covariances = unpacked(triangles.transpose(2, 1, 0, 3)).transpose(2, 3, 4, 0, 1)
        rows = self.loadings[known] @ np.linalg.cholesky(covariances)  # by component, group, lane
        spread = rows @ rows.mT
        convexities = np.isin(known, self.drifted) * spread.diagonal(axis1=-2, axis2=-1) / 2
        wanted = (np.array([*changes.values()]) - self.mean[known] + convexities)[..., None]
        chosen = np.zeros((draws.groups, LANES), int)
        if len(self.weights) > 1:
            distance = (wanted * np.linalg.solve(spread, wanted)).sum(axis=(-2, -1))
            logs = -0.5 * (distance + np.linalg.slogdet(spread)[1])
            edges = (self.weights[:, None, None] * np.exp(logs - logs.max(axis=0))).cumsum(axis=0)
            chosen = (picks[:, 0] * edges[-1] >= edges[:-1]).sum(axis=0)
            picks[:, 0] = (self.weights.cumsum() - self.weights / 2)[chosen]
        at = chosen, *np.indices(chosen.shape)
        z = np.moveaxis(block[:, :, 0], 0, -1)[..., None]
        z += rows[at].mT @ np.linalg.solve(spread[at], wanted[at] - rows[at] @ z.copy())
        self._move(paths, block, picks)
        for i, change in changes.items():
            block[i] = change

    def _draw(self, block: Hypercube, draws: Draws) -> Cube:
        """Fill the block with normals, and return the uniforms that pick a mixture's component."""
        fill_with_normals(block, draws)
        if len(self.weights) == 1:
            return np.empty((0, 0, LANES))
        return 2 * abs(draws.for_all().tails())

    def _states(self, paths: PathStates) -> Hypercube:
        return paths[0].reshape(len(paths[0]), len(self.weights), -1, LANES)

    def _move(self, paths: PathStates, block: Hypercube, picks: Cube) -> None:
        model = (
            self.weights,
            self.tables,
            self.mean,
            self.loadings,
            np.array(self.drifted, np.int64),
        )
        scratch = aligned_empty(SCRATCH_ROWS, len(block) ** 2, LANES)
        self.recursion.advance(*model, self._states(paths), block, picks, scratch)
