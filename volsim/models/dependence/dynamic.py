"""The base of the dependence models whose correlation matrix moves.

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
from volsim.models.dependence.correlating import correlate
from volsim.models.dependence.elliptical import ONE_STEP, Elliptical, LongRunMoments
from volsim.models.dependence.shocks import Mixer
from volsim.models.dependence.targets import ONE, stored_covariance, times
from volsim.models.estimation.likelihood import DUAL, DualParameters, as_constants
from volsim.numerics.arrays import Cube, Floats, Hypercube, Matrix, Vector, aligned_empty
from volsim.numerics.jit import LANES, Numbers, as_duals, as_lanes, keep_rolled, kernel
from volsim.numerics.matrices import packed, row_start, to_correlation, unpacked
from volsim.numerics.spectral import floor_eigenvalues, matrix_power, nearest_correlation
from volsim.numerics.streams import Draws

WEIGHTS = ("a", "b", "g")
_EIGENVALUE_FLOOR = 1e-12  # of a repaired intercept; a smaller negative eigenvalue is only rounding

CorrelationStep = Callable[[Numbers, Numbers, Numbers, Numbers], None]
"""A function that moves the state on by one day, in place.

It takes the weights a, b and g, the packed intercept C, the state, and the day's variates, which it
may overwrite.
"""


class CorrelationRule:
    """One model's recursion for Q, compiled into kernels that fit, filter and simulate."""

    def __init__(self, step: CorrelationStep) -> None:
        @kernel
        def run(
            weights: Matrix,
            intercept: Matrix,
            packed_state: Matrix,
            variates: Cube,
            scratch: Matrix,
            out: Cube,
        ) -> None:
            """Move `packed_state` through `variates`, which is indexed by day and factor.

            `out` receives the Cholesky factor of each day's correlation, and `scratch` has a row
            for each factor. Every array holds duals.
            """
            state, x, work = as_duals(packed_state), as_duals(variates), as_duals(scratch)
            for t in range(len(x)):
                correlation_factor(state, as_duals(out)[t], work)
                for i in range(len(work)):
                    work[i] = x[t, i]
                step(as_duals(weights), as_duals(intercept), state, work)

        @kernel
        def advance(weights: Vector, intercept: Vector, state: Vector, variates: Matrix) -> None:
            """Move the packed `state` through `variates`, which it overwrites, in plain numbers."""
            for t in range(len(variates)):
                step(weights, intercept, state, variates[t])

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
            """Turn the normals in `block` into variates, and move on each path's state in `paths`.

            `block`, `scales` and `shifts` are as in `Mixer.mix`. With no scales, the block already
            holds variates and only the state moves. `scratch` has two rows for each factor and one
            for each entry of the packed Q.
            """
            values, scale, shift = as_lanes(block), as_lanes(scales), as_lanes(shifts)
            work = as_lanes(scratch)
            factors, groups, steps = values.shape
            x, z, factor = work[:factors], work[factors : 2 * factors], work[2 * factors :]
            for group in range(groups):
                q = as_lanes(paths[group])
                for t in range(steps):
                    if len(scale):
                        for i in range(factors):
                            keep_rolled()
                            z[i] = values[i, group, t]
                            x[i] = scale[min(i, len(scale) - 1), group, t]
                        correlate(q, z, x, factor)
                        for i in range(factors):
                            keep_rolled()
                            values[i, group, t] = x[i] = x[i] + shift[group, t]
                    else:
                        for i in range(factors):
                            x[i] = values[i, group, t]
                    step(weights, intercept, q, x)

        self.run, self.advance, self.mix = run, advance, mix


class DynamicCorrelation(Elliptical):
    """A dependence model whose correlation follows the recursion for Q that `rule` gives."""

    rule: ClassVar[CorrelationRule]

    def dynamic_parameters(self) -> Sequence[Parameter]:
        # At a = 1, Q would have rank one.
        a = Parameter("a", search=(0, 0.9), at_least=0, below=1)
        b = Parameter("b", search=(0, 1), at_least=0)
        return a, b

    def constraints(self) -> Sequence[Constraint]:
        return [Constraint("a + b <= 1", lambda v: 1 - v["a"] - v["b"], margin=1e-6)]

    def starts(self) -> Sequence[Values]:
        # The more factors there are, the smaller a is.
        return [{"a": a, "b": b} for a, b in ((0.04, 0.94), (0.015, 0.975), (0.004, 0.99))]

    def decay_rate(self, estimate: Estimate) -> float:
        return estimate.parameters["a"] + estimate.parameters["b"]

    def state_moves(self, estimate: Estimate) -> bool:
        return estimate.parameters["a"] > 0

    def intercept(self, point: DualParameters, moments: LongRunMoments) -> Matrix:
        """Return the packed intercept C as duals.

        It is (1 - a - b) R, less what a copula's common random mean adds to the news.
        """
        correlation = moments["correlation"]
        a, b = point.duals("ab")
        added = times(times(a, self._copula.common_variance(point)), ONE - correlation)
        return times(ONE - a - b, correlation) - added

    def presample_state(self, moments: LongRunMoments, variates: Cube) -> Matrix:
        return moments["correlation"].copy()

    def run(
        self,
        point: DualParameters,
        moments: LongRunMoments,
        packed_state: Matrix,
        variates: Cube,
        out: Cube,
    ) -> Cube:
        inputs = point.duals(WEIGHTS), self.intercept(point, moments), packed_state, variates
        if len(out):
            self.rule.run(*inputs, np.empty((variates.shape[1], DUAL)), out)
        else:
            weights, intercept, state, x = (duals[..., 0].copy() for duals in inputs)
            self.rule.advance(weights, intercept, state, x)
            packed_state[:, 0] = state
        return out

    def pack(self, packed_state: Matrix) -> State:
        return {"q": unpacked(packed_state[: row_start(len(self.names)), 0]).tolist()}

    def unpack(self, state: State) -> Matrix:
        return as_constants(packed(stored_covariance(state, "q", len(self.names))))

    def _sampling_transform(self, estimate: Estimate) -> Matrix | None:
        """Return the M that maps a filtered Q to M Q M' under `sampling`, or None without it.

        It takes the one-step correlation, which the filter follows, to that of the simulated paths.
        """
        if ONE_STEP not in estimate.arrays:
            return None
        source, target = (np.array(estimate.arrays[name]) for name in (ONE_STEP, "correlation"))
        return matrix_power(target, 0.5) @ matrix_power(source, -0.5)

    def _simulated_intercept(self, estimate: Estimate) -> tuple[Matrix, float]:
        """Return the paths' intercept, made positive definite, and how far that moved any entry."""
        moments = self.stored_moments(estimate)
        if ONE_STEP in estimate.arrays:
            arrays = self.moments_under(np.array(estimate.arrays["correlation"]))
            moments = {name: as_constants(packed(matrix)) for name, matrix in arrays.items()}
        intercept = unpacked(self.intercept(DualParameters.at(estimate.parameters), moments)[:, 0])
        if np.linalg.eigvalsh(intercept)[0] > -_EIGENVALUE_FLOOR:
            return intercept, 0.0
        repaired = floor_eigenvalues(intercept, _EIGENVALUE_FLOOR)
        return repaired, float(abs(repaired - intercept).max())

    def simulated_terms(self, estimate: Estimate) -> tuple[Vector, Matrix, Matrix | None]:
        """Return the weights, the intercept C and the transform of today's Q, for a simulation."""
        weights = DualParameters.at(estimate.parameters).duals(WEIGHTS)[:, 0].copy()
        return weights, self._simulated_intercept(estimate)[0], self._sampling_transform(estimate)

    def cautions(self, estimate: Estimate) -> Sequence[str]:
        adjustment = self._simulated_intercept(estimate)[1]
        if adjustment > 0:
            return [
                f"the constant part of Q was moved by up to {adjustment:.2g} to make it positive definite, "
                "so paths drift from the long-run correlation; dcc with a t copula holds it"
            ]
        return []

    def recentred(
        self, estimate: Estimate, state: State, long_run: Matrix, overrides: Matrix
    ) -> tuple[Estimate, State, float]:
        arrays = self.moments_under(long_run)
        current_q = transformed(
            stored_covariance(state, "q", len(overrides)), self._sampling_transform(estimate)
        )
        today, adjustment = nearest_correlation(to_correlation(current_q), overrides)
        q = today * np.sqrt(np.outer(current_q.diagonal(), current_q.diagonal()))
        update = {"arrays": {name: matrix.tolist() for name, matrix in arrays.items()}}
        return estimate.model_copy(update=update), {**state, "q": q.tolist()}, adjustment

    def mixer(self, estimate: Estimate) -> Mixer:
        weights, intercept, transform = self.simulated_terms(estimate)
        return _FactorisingMixer(self, weights, packed(intercept), transform)


def transformed(matrix: Matrix, transform: Matrix | None) -> Matrix:
    """Return M A M' for a symmetric matrix A and a transform M, or A if there is no transform."""
    if transform is None:
        return matrix
    product = transform @ matrix @ transform.T
    return (product + product.T) / 2


@dataclass(frozen=True)
class _FactorisingMixer(Mixer):
    """A mixer that keeps each path's Q, and takes its Cholesky factor at every step."""

    model: DynamicCorrelation
    weights: Vector
    intercept: Vector
    transform: Matrix | None

    def start(self, state: State, draws: Draws) -> Cube:
        values, size = self.model.unpack(state)[:, 0], len(self.intercept)
        values[:size] = packed(transformed(unpacked(values[:size]), self.transform))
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
        packed_index = unpacked(np.arange(len(self.intercept), dtype=float)).astype(int)
        roots = np.sqrt(paths[:, packed_index.diagonal()])
        return np.asarray(
            paths[:, packed_index[:, known]] / (roots[:, :, None] * roots[:, None, known])
        )
