"""Constant conditional correlation."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from volsim.models.base.parameters import Estimate
from volsim.models.base.state import State, on_every_path
from volsim.models.dependence.elliptical import Elliptical, Moments
from volsim.models.dependence.shocks import Mixer
from volsim.models.dependence.targets import stored_correlation
from volsim.models.estimation.likelihood import DUAL, DualParameters
from volsim.numerics.arrays import Cube, Floats, Hypercube, Matrix, Vector
from volsim.numerics.jit import LANES, Numbers, as_duals, as_lanes, inline, kernel, sqrt
from volsim.numerics.matrices import cholesky, factorised, multiply, row_start
from volsim.numerics.streams import Draws


class ConstantCorrelation(Elliptical):
    def run(
        self, point: DualParameters, moments: Moments, carried: Matrix, variates: Cube, out: Cube
    ) -> Cube:
        if len(out):
            _factorise_duals(moments["correlation"], out[0], np.empty((variates.shape[1], DUAL)))
        return out[:1]

    def mixer(self, estimate: Estimate) -> Mixer:
        return ConstantMixer(stored_correlation(estimate.arrays, "correlation", len(self.names)))


class Ccc(ConstantCorrelation):
    """Constant conditional correlation (Bollerslev, 1990): one correlation matrix for all time.

    R[t] = R, the correlation of the copula's variates over the shared dates
    """

    name: Literal["ccc"] = "ccc"


class ConstantMixer(Mixer):
    def __init__(self, matrix: Matrix) -> None:
        self.matrix, self._factor = matrix, factorised(matrix)

    def start(self, state: State, draws: Draws) -> Cube:
        return on_every_path([], draws)

    def mix(
        self, paths: Cube, block: Hypercube, scales: Hypercube, shifts: Cube, draws: Draws
    ) -> None:
        mix_with(self._factor, block, scales, shifts)

    def correlations(self, paths: Cube, known: Sequence[int]) -> Floats:
        return np.broadcast_to(
            self.matrix[:, known, None], (len(paths), len(self.matrix), len(known), LANES)
        )

    def absorb(self, paths: Cube, block: Hypercube) -> None:
        pass


def mix_with(factor: Vector, block: Hypercube, scales: Hypercube, shifts: Cube) -> None:
    _mix(factor, block, scales, shifts, np.empty((len(block), LANES)))


@inline
def correlation_factor(matrix: Numbers, factor: Numbers, scratch: Numbers) -> None:
    """The Cholesky factor of a matrix scaled to a unit diagonal, as the densities take it."""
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
    values, scale, shift, x = as_lanes(block), as_lanes(scales), as_lanes(shifts), as_lanes(scratch)
    factors, groups, steps = values.shape
    for group in range(groups):
        for t in range(steps):
            for i in range(factors):
                x[i] = values[i, group, t]
            multiply(factor, x)
            for i in range(factors):
                values[i, group, t] = (
                    x[i] * scale[min(i, len(scale) - 1), group, t] + shift[group, t]
                )
