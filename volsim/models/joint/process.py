"""The simulation of a multivariate GARCH, with or without forced moves."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from volsim.models.base.multivariate import ForcedChanges, MultivariateProcess, PathStates
from volsim.models.base.state import on_every_path
from volsim.models.distributions.normal import fill_with_normals
from volsim.models.joint.covariance_model import CovarianceState
from volsim.models.joint.recursion import SCRATCH_ROWS, CovarianceRecursion
from volsim.numerics.arrays import Cube, Hypercube, Matrix, Vector, aligned_empty
from volsim.numerics.jit import LANES
from volsim.numerics.matrices import row_start, unpacked
from volsim.numerics.streams import Draws


@dataclass(frozen=True)
class CovarianceProcess(MultivariateProcess[CovarianceState]):
    """A fitted multivariate GARCH, ready to simulate.

    `weights` and `tables` are those of `GarchDynamics`, without their derivatives.
    """

    recursion: CovarianceRecursion
    weights: Vector
    tables: Cube
    mean: Vector
    loadings: Matrix
    drifted: tuple[int, ...] = ()
    """The factors with a given drift, whose mean is lowered by half of their variance."""

    def with_drift(self, factor: int, rate: float) -> Self:
        mean = np.where(np.arange(len(self.mean)) == factor, rate, self.mean)
        return replace(self, mean=mean, drifted=(*self.drifted, factor))

    def start(self, state: CovarianceState, draws: Draws) -> PathStates:
        carried = on_every_path(np.ravel(state.recursion["covariances"]), draws)
        return (carried,)

    def advance(self, paths: PathStates, block: Hypercube, draws: Draws) -> None:
        self._move(paths, block, self._draw(block, draws))

    def force(
        self, paths: PathStates, block: Hypercube, draws: Draws, changes: ForcedChanges
    ) -> None:
        """Draw the mixture's component given the forced moves, then normals conditional on both."""
        forced, uniforms = list(changes), self._draw(block, draws)
        triangles = self._states(paths)[:, :, : row_start(len(block))]
        covariances = unpacked(triangles.transpose(2, 1, 0, 3)).transpose(2, 3, 4, 0, 1)
        rows = self.loadings[forced] @ np.linalg.cholesky(covariances)  # by component, group, lane
        forced_covariance = rows @ rows.mT
        convexities = (
            np.isin(forced, self.drifted) * forced_covariance.diagonal(axis1=-2, axis2=-1) / 2
        )
        residuals = (np.array([*changes.values()]) - self.mean[forced] + convexities)[..., None]
        chosen = np.zeros((draws.groups, LANES), int)
        if len(self.weights) > 1:
            distance = (residuals * np.linalg.solve(forced_covariance, residuals)).sum(
                axis=(-2, -1)
            )
            log_densities = -0.5 * (distance + np.linalg.slogdet(forced_covariance)[1])
            cumulative = (
                self.weights[:, None, None] * np.exp(log_densities - log_densities.max(axis=0))
            ).cumsum(axis=0)
            chosen = (uniforms[:, 0] * cumulative[-1] >= cumulative[:-1]).sum(axis=0)
            uniforms[:, 0] = (self.weights.cumsum() - self.weights / 2)[chosen]
        at = chosen, *np.indices(chosen.shape)
        z = np.moveaxis(block[:, :, 0], 0, -1)[..., None]
        z += rows[at].mT @ np.linalg.solve(
            forced_covariance[at], residuals[at] - rows[at] @ z.copy()
        )
        self._move(paths, block, uniforms)
        for i, change in changes.items():
            block[i] = change

    def _draw(self, block: Hypercube, draws: Draws) -> Cube:
        """Fill the block with normals, and return the uniforms that pick a mixture's component."""
        fill_with_normals(block, draws)
        if len(self.weights) == 1:
            return np.empty((0, 0, LANES))
        return 2 * abs(draws.for_all().tails())

    def _states(self, paths: PathStates) -> Hypercube:
        """Return a view of the paths' state, indexed by group, component, entry and lane."""
        return paths[0].reshape(len(paths[0]), len(self.weights), -1, LANES)

    def _move(self, paths: PathStates, block: Hypercube, uniforms: Cube) -> None:
        """Turn a block of normals into changes, and move the paths' state on, both in place."""
        model = (
            self.weights,
            self.tables,
            self.mean,
            self.loadings,
            np.array(self.drifted, np.int64),
        )
        scratch = aligned_empty(SCRATCH_ROWS, len(block) ** 2, LANES)
        self.recursion.advance(*model, self._states(paths), block, uniforms, scratch)
