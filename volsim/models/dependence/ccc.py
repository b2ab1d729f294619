"""Constant conditional correlation."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from volsim.models.base.parameters import Estimate
from volsim.models.base.state import State, on_every_path
from volsim.models.dependence.elliptical import Elliptical, LongRunMoments
from volsim.models.dependence.pairs import PairRecursion
from volsim.models.dependence.shocks import Mixer
from volsim.models.dependence.targets import stored_correlation
from volsim.models.estimation.likelihood import DUAL, DualParameters
from volsim.numerics.arrays import Cube, Floats, Hypercube, Matrix, Vector
from volsim.numerics.jit import LANES, Numbers, as_duals, as_lanes, inline, kernel, sqrt
from volsim.numerics.matrices import cholesky, factorised, multiply, row_start
from volsim.numerics.streams import Draws


class ConstantCorrelation(Elliptical):
    """The base of the dependence models whose correlation matrix never moves."""

    def run(
        self,
        point: DualParameters,
        moments: LongRunMoments,
        packed_state: Matrix,
        variates: Cube,
        out: Cube,
    ) -> Cube:
        if len(out):
            _factorise_duals(moments["correlation"], out[0], np.empty((variates.shape[1], DUAL)))
        return out[:1]

    def mixer(self, estimate: Estimate) -> Mixer:
        return ConstantMixer(stored_correlation(estimate.arrays, "correlation", len(self.names)))


class Ccc(ConstantCorrelation):
    """Constant conditional correlation (Bollerslev, 1990): one correlation matrix for all time.

    R[t] = R, the correlation of the copula's variates
    """

    name: Literal["ccc"] = "ccc"

    pair_recursion = PairRecursion()


class ConstantMixer(Mixer):
    """A mixer that gives every path and step the same correlation matrix."""

    def __init__(self, matrix: Matrix) -> None:
        self.matrix, self._factor = matrix, factorised(matrix)

    def start(self, state: State, draws: Draws) -> Cube:
        return on_every_path([], draws)

    def mix(
        self, paths: Cube, block: Hypercube, scales: Hypercube, shifts: Cube, draws: Draws
    ) -> None:
        mix_with(self._factor, block, scales, shifts)

    def correlations(self, paths: Cube, known: Sequence[int]) -> Floats:
        shape = len(paths), len(self.matrix), len(known), LANES
        return np.broadcast_to(self.matrix[:, known, None], shape)

    def absorb(self, paths: Cube, block: Hypercube) -> None:
        pass


def mix_with(factor: Vector, block: Hypercube, scales: Hypercube, shifts: Cube) -> None:
    """Turn a block of normals z into shift + scale L z, where L is the packed Cholesky `factor`."""
    _mix(factor, block, scales, shifts, np.empty((len(block), LANES)))


@inline
def correlation_factor(matrix: Numbers, factor: Numbers, scratch: Numbers) -> None:
    """Fill `factor` with the Cholesky factor of a packed matrix scaled to a unit diagonal.

    Its diagonal entries are stored as their reciprocals, as the copula densities take them.
    `scratch` has an entry for each row.
    """
    cholesky(matrix, factor, scratch)
    for i in range(len(scratch)):
        row, root = factor[row_start(i) :], sqrt(matrix[row_start(i) + i])
        scale = 1.0 / root
        for j in range(i):
            row[j] *= scale
        row[i] = scratch[i] * root


@kernel
def _factorise_duals(matrix: Matrix, factor: Matrix, scratch: Matrix) -> None:
    correlation_factor(as_duals(matrix), as_duals(factor), as_duals(scratch))


@kernel
def _mix(
    factor: Vector, block: Hypercube, scales: Hypercube, shifts: Cube, scratch: Matrix
) -> None:
    """Turn the normals z in `block` into shift + scale L z, where L is the packed `factor`.

    `block` and `scales` are indexed by factor, group, step and lane, and one scale may serve all
    factors. `shifts` is common to the factors, and `scratch` has a row of lanes for each.
    """
    values, scale, shift, x = as_lanes(block), as_lanes(scales), as_lanes(shifts), as_lanes(scratch)
    factors, groups, steps = values.shape
    for group in range(groups):
        for t in range(steps):
            for i in range(factors):
                x[i] = values[i, group, t]
            multiply(factor, x)
            for i in range(factors):
                factor_scale = scale[min(i, len(scale) - 1), group, t]
                values[i, group, t] = x[i] * factor_scale + shift[group, t]
