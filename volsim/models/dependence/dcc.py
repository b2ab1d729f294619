"""Dynamic conditional correlation."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from volsim.models.dependence.elliptical import (
    Elliptical,
    Mixer,
    log_determinant,
    multiply,
    squared_distance,
    stored_covariance,
)
from volsim.models.interfaces import State
from volsim.models.likelihood import DUAL, Point
from volsim.models.parameters import Constraint, Estimate, Parameter, Values
from volsim.numerics.arrays import Cube, Hypercube, Matrix, Vector, aligned_empty
from volsim.numerics.jit import LANES, Numbers, as_duals, as_lanes, inline, kernel, sqrt
from volsim.numerics.matrices import cholesky, packed, row_start, unpacked


class Dcc(Elliptical):
    """Dynamic conditional correlation (Engle, 2002): correlations cluster and revert.

        Q[t] = (1 - a - b) R + a x[t-1] x[t-1]' + b Q[t-1]
        R[t] = Q[t] scaled to a unit diagonal

    x holds the copula's variates, which have unit variance, and R is their correlation.
    """

    name: Literal["dcc"] = "dcc"

    def dynamic_parameters(self) -> Sequence[Parameter]:
        # At a = 1, Q would have rank one.
        return (
            Parameter("a", search=(0, 0.9), at_least=0, below=1),
            Parameter("b", search=(0, 1), at_least=0),
        )

    def constraints(self) -> Sequence[Constraint]:
        return [Constraint("a + b <= 1", lambda v: 1 - v["a"] - v["b"], margin=1e-6)]

    def starts(self) -> Sequence[Values]:
        # The wider the book, the smaller a is.
        return [{"a": a, "b": b} for a, b in ((0.04, 0.94), (0.015, 0.975), (0.004, 0.99))]

    def memory(self, estimate: Estimate) -> float:
        return estimate.parameters["a"] + estimate.parameters["b"]

    def unpack(self, state: State, factors: int) -> Vector:
        return packed(stored_covariance(state, "q", factors))

    def measure(
        self, point: Point, target: Matrix, variates: Cube, state: State | None, out: Cube
    ) -> State:
        q = target.copy()
        if state is not None:
            q[:, 0] = self.unpack(state, variates.shape[1])
        _measure(point.duals("ab"), target, q, variates, out, np.empty((3, len(q), DUAL)))
        return {"q": unpacked(q[:, 0]).tolist()}

    def mixer(self, values: Values, correlation: Matrix) -> Mixer:
        weights, target = np.array([values["a"], values["b"]]), packed(correlation)

        def mix(paths: Cube, block: Hypercube, scale: Cube) -> None:
            factor, work = aligned_empty(len(target), LANES), aligned_empty(2, len(block), LANES)
            _mix(weights, target, paths, block, scale, factor, work)

        return mix


@inline
def _step(weights: Numbers, target: Numbers, q: Numbers, x: Numbers) -> None:
    a, b = weights[0], weights[1]
    pull = 1.0 - a - b
    for i in range(len(x)):
        row, long_run, news = q[row_start(i) :], target[row_start(i) :], a * x[i]
        for j in range(i + 1):
            row[j] = pull * long_run[j] + news * x[j] + b * row[j]


@kernel
def _measure(
    weights: Matrix, target: Matrix, state: Matrix, variates: Cube, out: Cube, scratch: Cube
) -> None:
    q, x, measures, work = as_duals(state), as_duals(variates), as_duals(out), as_duals(scratch)
    days, factors = x.shape
    factor, reciprocals, scaled = work[0], work[1][:factors], work[2][:factors]
    for t in range(days):
        cholesky(q, factor, reciprocals)
        for i in range(factors):
            scaled[i] = x[t, i] * sqrt(q[row_start(i) + i])
        measures[0, t] = squared_distance(factor, reciprocals, scaled)
        measures[1, t] = log_determinant(q, reciprocals)
        _step(as_duals(weights), as_duals(target), q, x[t])


@kernel
def _mix(
    weights: Vector,
    target: Vector,
    paths: Cube,
    block: Hypercube,
    common_scale: Cube,
    triangle: Matrix,
    scratch: Cube,
) -> None:
    values, scale, factor = as_lanes(block), as_lanes(common_scale), as_lanes(triangle)
    reciprocals, x = as_lanes(scratch[0]), as_lanes(scratch[1])
    factors, groups, steps = values.shape
    for group in range(groups):
        q = as_lanes(paths[group])
        for t in range(steps):
            for i in range(factors):
                x[i] = values[i, group, t]
            cholesky(q, factor, reciprocals)
            multiply(factor, x)
            for i in range(factors):
                values[i, group, t] = x[i] = x[i] * scale[group, t] / sqrt(q[row_start(i) + i])
            _step(weights, target, q, x)
