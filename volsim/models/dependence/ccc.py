"""Constant conditional correlation."""

from typing import Literal

import numpy as np

from volsim.models.dependence.elliptical import (
    Elliptical,
    Mixer,
    log_determinant,
    multiply,
    squared_distance,
)
from volsim.models.interfaces import State
from volsim.models.likelihood import DUAL, Point
from volsim.models.parameters import Values
from volsim.numerics.arrays import Cube, Hypercube, Matrix, Vector
from volsim.numerics.jit import as_duals, as_lanes, kernel
from volsim.numerics.matrices import cholesky, packed


class ConstantCorrelation(Elliptical):
    def measure(
        self, point: Point, target: Matrix, variates: Cube, state: State | None, out: Cube
    ) -> State:
        _measure(target, variates, out, np.empty((3, len(target), DUAL)))
        return {}

    def mixer(self, values: Values, correlation: Matrix) -> Mixer:
        # Not LAPACK's factor, whose last bits depend on how many threads it uses.
        factor = np.empty(len(packed(correlation)))
        _factorise(packed(correlation), factor, np.empty(len(correlation)))
        return lambda paths, block, scale: _mix(factor, block, scale)


class Ccc(ConstantCorrelation):
    """Constant conditional correlation (Bollerslev, 1990): one correlation matrix for all time.

    R[t] = R, the correlation of the copula's variates over the shared dates
    """

    name: Literal["ccc"] = "ccc"


@kernel
def _measure(target: Matrix, variates: Cube, out: Cube, scratch: Cube) -> None:
    correlation, x, measures = as_duals(target), as_duals(variates), as_duals(out)
    days, factors = x.shape
    work = as_duals(scratch)
    factor, reciprocals, today = work[0], work[1][:factors], work[2][:factors]
    cholesky(correlation, factor, reciprocals)
    determinant = log_determinant(correlation, reciprocals)
    for t in range(days):
        for i in range(factors):
            today[i] = x[t, i]
        measures[0, t], measures[1, t] = squared_distance(factor, reciprocals, today), determinant


@kernel
def _factorise(matrix: Vector, factor: Vector, reciprocals: Vector) -> None:
    cholesky(matrix, factor, reciprocals)


@kernel
def _mix(factor: Vector, block: Hypercube, common_scale: Cube) -> None:
    values, scale = as_lanes(block), as_lanes(common_scale)
    factors, groups, steps = values.shape
    for group in range(groups):
        for t in range(steps):
            x = values[:, group, t]
            multiply(factor, x)
            for i in range(factors):
                x[i] *= scale[group, t]
