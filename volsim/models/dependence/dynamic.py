"""What the models with a moving correlation share.

    Q[t] = C + news(x[t-1], ...) + b Q[t-1],    R[t] = Q[t] scaled to a unit diagonal

The state is Q, packed, then whatever else the news must remember.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from volsim.models.base.parameters import Constraint, Estimate, Parameter, Values
from volsim.models.base.state import State, on_every_path
from volsim.models.dependence.ccc import correlation_factor
from volsim.models.dependence.elliptical import ONE_STEP, Elliptical, Moments
from volsim.models.dependence.shocks import Mixer
from volsim.models.dependence.targets import ONE, stored_covariance, times
from volsim.models.estimation.likelihood import DUAL, DualParameters, as_constants
from volsim.numerics.arrays import Cube, Floats, Hypercube, Matrix, Vector, aligned_empty
from volsim.numerics.jit import LANES, Numbers, as_duals, as_lanes, kernel, sqrt
from volsim.numerics.matrices import cholesky, multiply, packed, row_start, to_correlation, unpacked
from volsim.numerics.spectral import (
    floor_eigenvalues,
    matrix_power,
    nearest_correlation,
)
from volsim.numerics.streams import Draws

WEIGHTS = ("a", "b", "g")
_TINY = 1e-12

Step = Callable[[Numbers, Numbers, Numbers, Numbers], None]
"""Of the weights, the intercept C, the state, and a day's variates, which it may overwrite."""


class Rule:
    """One model's step, with its kernels."""

    def __init__(self, step: Step) -> None:
        @kernel
        def run(
            weights: Matrix,
            intercept: Matrix,
            carried: Matrix,
            variates: Cube,
            scratch: Matrix,
            out: Cube,
        ) -> None:
            state, x, work = as_duals(carried), as_duals(variates), as_duals(scratch)
            for t in range(len(x)):
                if len(out):
                    correlation_factor(state, as_duals(out)[t], work)
                for i in range(len(work)):
                    work[i] = x[t, i]
                step(as_duals(weights), as_duals(intercept), state, work)

        @kernel
        def mix(
            weights: Vector,
            intercept: Vector,
            paths: Cube,
            block: Hypercube,
            scales: Hypercube,
            shifts: Cube,
            scratch: Matrix,
        ) -> None:
            """With no scales, the block already holds variates and only the state moves."""
            values, scale, shift, work = (
                as_lanes(block),
                as_lanes(scales),
                as_lanes(shifts),
                as_lanes(scratch),
            )
            factors, groups, steps = values.shape
            x, reciprocals, factor = (
                work[:factors],
                work[factors : 2 * factors],
                work[2 * factors :],
            )
            for group in range(groups):
                q = as_lanes(paths[group])
                for t in range(steps):
                    for i in range(factors):
                        x[i] = values[i, group, t]
                    if len(scale):
                        cholesky(q, factor, reciprocals)
                        multiply(factor, x)
                        for i in range(factors):
                            size = scale[min(i, len(scale) - 1), group, t] / sqrt(
                                q[row_start(i) + i]
                            )
                            values[i, group, t] = x[i] = x[i] * size + shift[group, t]
                    step(weights, intercept, q, x)

        self.run, self.mix = run, mix


class Dynamic(Elliptical):
    rule: ClassVar[Rule]

    def dynamic_parameters(self) -> Sequence[Parameter]:
        # At a = 1, Q would have rank one.
        return Parameter("a", search=(0, 0.9), at_least=0, below=1), Parameter(
            "b", search=(0, 1), at_least=0
        )

    def constraints(self) -> Sequence[Constraint]:
        return [Constraint("a + b <= 1", lambda v: 1 - v["a"] - v["b"], margin=1e-6)]

    def starts(self) -> Sequence[Values]:
        # The wider the book, the smaller a is.
        return [{"a": a, "b": b} for a, b in ((0.04, 0.94), (0.015, 0.975), (0.004, 0.99))]

    def decay_rate(self, estimate: Estimate) -> float:
        return estimate.parameters["a"] + estimate.parameters["b"]

    def intercept(self, point: DualParameters, moments: Moments) -> Matrix:
        """It also takes back what a copula's common random mean adds to the news."""
        correlation, (a, b) = moments["correlation"], point.duals("ab")
        added = times(times(a, self._copula.common_variance(point)), ONE - correlation)
        return times(ONE - a - b, correlation) - added

    def first_state(self, moments: Moments, variates: Cube) -> Matrix:
        return moments["correlation"].copy()

    def run(
        self, point: DualParameters, moments: Moments, carried: Matrix, variates: Cube, out: Cube
    ) -> Cube:
        scratch = np.empty((variates.shape[1], DUAL))
        self.rule.run(
            point.duals(WEIGHTS), self.intercept(point, moments), carried, variates, scratch, out
        )
        return out

    def pack(self, carried: Matrix) -> State:
        return {"q": unpacked(carried[: row_start(len(self.names)), 0]).tolist()}

    def unpack(self, state: State) -> Matrix:
        return as_constants(packed(stored_covariance(state, "q", len(self.names))))

    def _stretch(self, estimate: Estimate) -> Matrix | None:
        """Under `sampling`, the M for which a filtered Q becomes M Q M'."""
        if ONE_STEP not in estimate.arrays:
            return None
        source, target = (np.array(estimate.arrays[name]) for name in (ONE_STEP, "correlation"))
        return matrix_power(target, 0.5) @ matrix_power(source, -0.5)

    def _simulated_intercept(self, estimate: Estimate) -> tuple[Matrix, float]:
        """Made positive definite, and how far that moved it."""
        moments = self.stored_moments(estimate)
        if ONE_STEP in estimate.arrays:
            arrays = self.moments_under(np.array(estimate.arrays["correlation"]))
            moments = {name: as_constants(packed(matrix)) for name, matrix in arrays.items()}
        intercept = unpacked(self.intercept(DualParameters.at(estimate.parameters), moments)[:, 0])
        if np.linalg.eigvalsh(intercept)[0] > -_TINY:
            return intercept, 0.0
        repaired = floor_eigenvalues(intercept, _TINY)
        return repaired, float(abs(repaired - intercept).max())

    def simulated_terms(self, estimate: Estimate) -> tuple[Vector, Matrix, Matrix | None]:
        """The weights, C, and the stretch of the first Q."""
        weights = DualParameters.at(estimate.parameters).duals(WEIGHTS)[:, 0].copy()
        return weights, self._simulated_intercept(estimate)[0], self._stretch(estimate)

    def cautions(self, estimate: Estimate) -> Sequence[str]:
        moved = self._simulated_intercept(estimate)[1]
        repair = (
            f"the constant part of Q was moved by up to {moved:.2g} to make it positive definite, "
            "so paths drift from the long-run correlation; dcc with a t copula holds it"
        )
        return [repair] * (moved > 0)

    def recentred(
        self, estimate: Estimate, state: State, long_run: Matrix, given: Matrix
    ) -> tuple[Estimate, State, float]:
        arrays = self.moments_under(long_run)
        now = stretched(stored_covariance(state, "q", len(given)), self._stretch(estimate))
        today, moved = nearest_correlation(to_correlation(now), given)
        q = today * np.sqrt(np.outer(now.diagonal(), now.diagonal()))
        update = {"arrays": {name: matrix.tolist() for name, matrix in arrays.items()}}
        return estimate.model_copy(update=update), {**state, "q": q.tolist()}, moved

    def mixer(self, estimate: Estimate) -> Mixer:
        weights, intercept, stretch = self.simulated_terms(estimate)
        return _FactorisingMixer(self, weights, packed(intercept), stretch)


def stretched(matrix: Matrix, stretch: Matrix | None) -> Matrix:
    if stretch is None:
        return matrix
    product = stretch @ matrix @ stretch.T
    return (product + product.T) / 2


@dataclass(frozen=True)
class _FactorisingMixer(Mixer):
    """Keeps each path's Q, and factorises it at every step."""

    model: Dynamic
    weights: Vector
    intercept: Vector
    stretch: Matrix | None

    def start(self, state: State, draws: Draws) -> Cube:
        values, size = self.model.unpack(state)[:, 0], len(self.intercept)
        values[:size] = packed(stretched(unpacked(values[:size]), self.stretch))
        return on_every_path(values, draws)

    def mix(
        self, paths: Cube, block: Hypercube, scales: Hypercube, shifts: Cube, draws: Draws
    ) -> None:
        self._run(paths, block, scales, shifts)

    def absorb(self, paths: Cube, block: Hypercube) -> None:
        self._run(paths, block, block[:0], block[0])

    def _run(self, paths: Cube, block: Hypercube, scales: Hypercube, shifts: Cube) -> None:
        scratch = aligned_empty(2 * len(block) + len(self.intercept), LANES)
        self.model.rule.mix(self.weights, self.intercept, paths, block, scales, shifts, scratch)

    def correlations(self, paths: Cube, known: Sequence[int]) -> Floats:
        places = unpacked(np.arange(len(self.intercept), dtype=float)).astype(int)
        roots = np.sqrt(paths[:, places.diagonal()])
        return np.asarray(paths[:, places[:, known]] / (roots[:, :, None] * roots[:, None, known]))
