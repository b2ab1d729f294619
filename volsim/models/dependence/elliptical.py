"""What the dependence models share: a copula whose correlation matrix follows some rule."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from volsim.errors import InputError
from volsim.models import estimation
from volsim.models.dependence.copulas import COPULAS, Copula, CopulaName
from volsim.models.interfaces import Dependence, Shocks, State, on_every_path, stored_array
from volsim.models.laws.law import Law, table_between
from volsim.models.laws.normal import Normal, normal_table
from volsim.models.likelihood import DUAL, Likelihood, Point
from volsim.models.parameters import Calibration, Estimate, Parameter, Values
from volsim.numerics.arrays import Cube, Hypercube, Matrix, Vector
from volsim.numerics.jit import Number, Numbers, as_duals, inline, kernel, log, sqrt
from volsim.numerics.matrices import packed, row_start, to_correlation, unpacked, with_entries
from volsim.numerics.streams import Draws
from volsim.numerics.tables import Table

_SMALLEST_EIGENVALUE = 1e-8

Mixer = Callable[[Cube, Hypercube, Cube], None]
"""Of the paths' state, independent normals to correlate in place, and their common scale."""


class Elliptical(Dependence):
    """The long-run correlation is not searched for: it is the variates' own (Engle, 2002)."""

    copula: CopulaName = Field("t", description="How the factors' extremes go together.")

    headline = ("copula",)

    def dynamic_parameters(self) -> Sequence[Parameter]:
        return ()

    def starts(self) -> Sequence[Values]:
        return [{}]

    @abstractmethod
    def measure(
        self, point: Point, target: Matrix, variates: Cube, state: State | None, out: Cube
    ) -> State:
        """Fill `out` with each day's x' R^-1 x and log det R as duals, and return the last state."""

    @abstractmethod
    def mixer(self, values: Values, correlation: Matrix) -> Mixer: ...

    def unpack(self, state: State, factors: int) -> Vector:
        """A state as the mixer holds it. Raises ValueError if it is not a valid one."""
        return np.empty(0)

    def target(self, variates: Cube) -> Matrix:
        """The long-run correlation matrix, packed, as duals."""
        factors = variates.shape[1]
        target = np.zeros((row_start(factors), DUAL))
        _correlate(variates, target, np.empty((factors, DUAL)))
        return target

    def parameters(self) -> Sequence[Parameter]:
        return (*self.dynamic_parameters(), *COPULAS[self.copula].parameters)

    def _variates(self, scores: Matrix, point: Point) -> Cube:
        return COPULAS[self.copula].of(point.values).variates(scores, point)

    def likelihood(self, scores: Matrix) -> Likelihood:
        copula = COPULAS[self.copula]
        shape = [parameter.name for parameter in copula.parameters]
        out = np.empty((2, len(scores), DUAL))

        def terms(point: Point) -> Matrix:
            variates = self._variates(scores, point)
            self.measure(point, self.target(variates), variates, None, out)
            copula.density.terms(point.duals(shape), variates, out[0], out[1])
            return np.asarray(out[1])

        starts = [{**start, **copula.start()} for start in self.starts()]
        return Likelihood(terms, self.parameters(), self.constraints(), starts, self.fixed)

    def fit(self, scores: Matrix, names: Sequence[str], calibration: Calibration) -> Estimate:
        self.refuse_degenerate(scores, names)
        estimate = estimation.estimate(self.likelihood(scores), calibration)
        target = self.target(self._variates(scores, Point.at(estimate.parameters)))[:, 0]
        return estimate.model_copy(
            update={
                "arrays": {"correlation": to_correlation(unpacked(target)).tolist()},
                "estimated": estimate.estimated + int(np.count_nonzero(target)) - len(names),
            }
        )

    def refuse_degenerate(self, scores: Matrix, names: Sequence[str]) -> None:
        days, factors = scores.shape
        if days <= factors:
            raise InputError(
                f"the {factors} factors share only {days} dates, too few for a correlation matrix; "
                "drop the factors with the shortest histories"
            )
        sizes, directions = np.linalg.eigh(to_correlation(scores.T @ scores))
        if sizes[0] < _SMALLEST_EIGENVALUE:
            first, second = sorted(np.argsort(-abs(directions[:, 0]))[:2])
            raise InputError(
                f"{names[first]} and {names[second]} move as one, so their correlation matrix is "
                "singular; leave one of them out of data.columns"
            )

    def filter(self, estimate: Estimate, scores: Matrix, state: State | None = None) -> State:
        point = Point.at(estimate.parameters)
        factors = scores.shape[1]
        target = np.zeros((row_start(factors), DUAL))
        target[:, 0] = packed(_correlation(estimate, factors))
        out = np.empty((2, len(scores), DUAL))
        return self.measure(point, target, self._variates(scores, point), state, out)

    def with_correlations(
        self, estimate: Estimate, state: State, given: Matrix
    ) -> tuple[Estimate, State]:
        long_run, moved = with_entries(_correlation(estimate, len(given)), given)
        changed = dict(state)
        for name in state:  # whatever a state holds is a matrix that follows the correlation
            now = stored_covariance(state, name, len(given))
            today, moved_today = with_entries(to_correlation(now), given)
            changed[name] = (today * np.sqrt(np.outer(now.diagonal(), now.diagonal()))).tolist()
            moved = max(moved, moved_today)
        repair = f"other correlations were moved by up to {moved:.3f} to keep the matrix valid"
        update = {"arrays": {"correlation": long_run.tolist()}, "warnings": [repair] * (moved > 0)}
        return estimate.model_copy(update=update), changed

    def check(self, estimate: Estimate, state: State, factors: int) -> None:
        super().check(estimate, state, factors)
        _correlation(estimate, factors)
        self.unpack(state, factors)

    def process(self, estimate: Estimate, factors: int) -> Shocks:
        mix = self.mixer(estimate.parameters, _correlation(estimate, factors))
        return _EllipticalShocks(self, factors, COPULAS[self.copula].of(estimate.parameters), mix)


def stored_covariance(entries: State, name: str, factors: int) -> Matrix:
    matrix = stored_array(entries, name, factors, factors)
    if not np.allclose(matrix, matrix.T, rtol=0, atol=1e-12) or np.linalg.eigvalsh(matrix)[0] <= 0:
        raise ValueError(f"{name} must be symmetric and positive definite")
    return matrix


def _correlation(estimate: Estimate, factors: int) -> Matrix:
    matrix = stored_covariance(estimate.arrays, "correlation", factors)
    if not np.allclose(matrix.diagonal(), 1, rtol=0, atol=1e-12):
        raise ValueError("correlation must have ones on its diagonal")
    return matrix


@dataclass(frozen=True)
class _EllipticalShocks(Shocks):
    model: Elliptical
    factors: int
    copula: Copula
    mix: Mixer

    def start(self, state: State, draws: Draws) -> Cube:
        return on_every_path(self.model.unpack(state, self.factors), draws)

    def advance(self, paths: Cube, block: Hypercube, draws: Draws) -> None:
        self._draw_normals(block, draws)
        self.mix(paths, block, self.copula.common_scale(draws.for_all()))

    def condition(
        self, paths: Cube, block: Hypercube, draws: Draws, scores: Mapping[int, Cube]
    ) -> None:
        """Choose normals z for which the known rows of scale * L z come out as they must."""
        known, ones = list(scores), np.ones(draws.shape)
        rows = np.empty((*draws.shape, len(known), self.factors))
        for column in range(self.factors):  # mixing a unit vector shows a column of each path's L
            block[...] = np.eye(self.factors)[column, :, None, None, None]
            self.mix(paths.copy(), block, ones)
            rows[..., column] = np.moveaxis(block[known], 0, -1)
        x = np.stack(list(scores.values()), axis=-1)
        if self.copula.law != Normal():
            x = table_between(Normal(), self.copula.law)(x)
        self._draw_normals(block, draws)
        z = np.moveaxis(block, 0, -1)
        spread = np.einsum("...ik,...jk->...ij", rows, rows)
        distance = (x * np.linalg.solve(spread, x[..., None])[..., 0]).sum(axis=-1)
        scale = self.copula.common_scale_given(draws.for_all(), len(known), distance)
        missed = x / scale[..., None] - (rows * z[..., None, :]).sum(axis=-1)
        z += (rows * np.linalg.solve(spread, missed[..., None])).sum(axis=-2)
        self.mix(paths, block, scale)

    @staticmethod
    def _draw_normals(block: Hypercube, draws: Draws) -> None:
        for factor, normals in enumerate(block):
            normal_table().apply(draws.for_factor(factor).tails(out=normals))

    def table(self, law: Law) -> Table | None:
        return None if law == self.copula.law else table_between(self.copula.law, law)


@inline
def squared_distance(factor: Numbers, reciprocals: Numbers, x: Numbers) -> Number:
    """x' (L L')^-1 x for a Cholesky factor L. Overwrites x."""
    total = 0.0
    for i in range(len(x)):
        row, rest = factor[row_start(i) :], x[i]
        for k in range(i):
            rest -= row[k] * x[k]
        x[i] = rest * reciprocals[i]
        total += x[i] * x[i]
    return total


@inline
def log_determinant(matrix: Numbers, reciprocals: Numbers) -> Number:
    """Of the matrix scaled to a unit diagonal, given one over its Cholesky factor's diagonal."""
    total = 0.0
    for i in range(len(reciprocals)):
        total -= log(matrix[row_start(i) + i] * reciprocals[i] * reciprocals[i])
    return total


@inline
def multiply(factor: Numbers, z: Numbers) -> None:
    """Replace z by L z."""
    for i in range(len(z) - 1, -1, -1):
        row = factor[row_start(i) :]
        total = row[i] * z[i]
        for k in range(i):
            total += row[k] * z[k]
        z[i] = total


@kernel
def _correlate(variates: Cube, out: Matrix, scratch: Matrix) -> None:
    x, sums, scales = as_duals(variates), as_duals(out), as_duals(scratch)
    for t in range(len(x)):
        for i in range(len(scales)):
            for j in range(i + 1):
                sums[row_start(i) + j] += x[t, i] * x[t, j]
    for i in range(len(scales)):
        scales[i] = 1.0 / sqrt(sums[row_start(i) + i])
        for j in range(i + 1):
            sums[row_start(i) + j] *= scales[i] * scales[j]
