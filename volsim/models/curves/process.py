"""Simulating curves: another process makes the shocks, and each curve's map turns them into yields."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from volsim.core.errors import InputError
from volsim.models.base.multivariate import ForcedChanges, MultivariateProcess, PathStates
from volsim.models.base.state import on_every_path
from volsim.models.copula_model.process import CopulaState
from volsim.models.curves.curve import Curve
from volsim.models.curves.factor_map import FactorMap, floored, unfloored
from volsim.numerics.arrays import Cube, Floats, Hypercube, Integers, Matrix, Vector, aligned_empty
from volsim.numerics.jit import as_lanes, kernel
from volsim.numerics.streams import Draws


@dataclass(frozen=True)
class CurveState:
    """The state of the shocks' model, with each curve's yields and each component's latest shocks."""

    shocks: CopulaState
    yields: tuple[Vector, ...]
    recent: Mapping[int, Vector]
    """The latest shocks, by the component's position, from which other volatilities are filtered."""
    volatilities: Vector | None = None
    """The next volatility of each of the shocks' factors, which only a forced move needs."""


@dataclass(frozen=True)
class CurveDynamics:
    """One fitted curve. Its paths carry the components, the yields, and the first shocks' volatilities."""

    curve: Curve
    fitted: FactorMap
    target: Vector
    correlation: Matrix
    """The long-run correlation of the components' shocks."""

    def start(self, yields: Vector, volatilities: Vector | None, draws: Draws) -> Cube:
        sizes = self.fitted.shock_sizes if volatilities is None else volatilities[self.curve.tenors]
        return on_every_path(np.concatenate([self.fitted.components(yields), yields, sizes]), draws)

    def advance(self, paths: Cube, block: Hypercube) -> None:
        """Turn the shocks in the tenors' blocks into changes, and fill the derived columns' blocks."""
        fitted, (groups, steps, lanes) = self.fitted, block.shape[1:]
        count = len(fitted.centre)
        levels = aligned_empty(count if self.curve.derived else 0, groups, steps + 1, lanes)
        if self.curve.derived:
            levels[:, :, 0] = paths[:, count : 2 * count].swapaxes(0, 1)
        terms = np.array([fitted.centre, 1 - fitted.reversion, fitted.reversion * self.target])
        tenors = np.array(self.curve.tenors, np.int64)
        _advance(fitted.floor, fitted.width, terms, fitted.loadings, tenors, paths, block, levels)
        if self.curve.derived:
            changes = self.curve.derived_changes(levels[:, :, :-1], levels[:, :, 1:])
            block[list(self.curve.derived)] = changes

    def shocks_for(self, paths: Cube, drawn: Floats, moves: Mapping[int, float | Cube]) -> Floats:
        """Return shocks that make some tenors move as given, and otherwise stay close to `drawn`.

        They are the drawn shocks plus their regression on what those miss the moves by, which is how a
        normal vector is conditioned. `moves` is keyed by a tenor's place in the curve.
        """
        fitted, rows = self.fitted, list(moves)
        components, yields, sizes = np.split(paths.swapaxes(0, 1)[:, :, None], 3)
        covariance = self.correlation * np.outer(sizes[:, 0, 0, 0], sizes[:, 0, 0, 0])
        wanted = np.array([yields[row] + change for row, change in moves.items()])
        if wanted.min() <= fitted.floor:
            raise InputError(
                f"stress.moves: a yield of {self.curve.name} would fall to {wanted.min():.3g}, but the "
                f"floor is {fitted.floor:g}; make the move smaller, or set the curve's `floor` lower"
            )
        reached = (components.T - fitted.reversion * (components.T - self.target)).T + drawn
        misses = (unfloored(wanted, fitted.floor, fitted.width).T - fitted.centre[rows]).T
        misses -= np.einsum("ik,k...->i...", fitted.loadings[rows], reached)
        covariances = fitted.loadings[rows] @ covariance
        slopes = np.linalg.solve(covariances @ fitted.loadings[rows].T, covariances)
        return np.asarray(drawn + np.einsum("ik,i...->k...", slopes, misses))


@dataclass(frozen=True)
class CurveProcess(MultivariateProcess[CurveState]):
    """The paths carry an array for each curve, and then those of the shocks' process."""

    shocks: MultivariateProcess[CopulaState]
    curves: Sequence[CurveDynamics]
    modelled: int
    """The number of factors before the derived columns, which come last."""

    def start(self, state: CurveState, draws: Draws) -> PathStates:
        pairs = zip(self.curves, state.yields, strict=True)
        return *(
            c.start(yields, state.volatilities, draws) for c, yields in pairs
        ), *self.shocks.start(state.shocks, draws)

    def with_drift(self, factor: int, rate: float) -> Self:
        return replace(self, shocks=self.shocks.with_drift(factor, rate))

    def advance(self, paths: PathStates, block: Hypercube, draws: Draws) -> None:
        self._step(paths, block, lambda inner, shocks: self.shocks.advance(inner, shocks, draws))

    def force(
        self, paths: PathStates, block: Hypercube, draws: Draws, changes: ForcedChanges
    ) -> None:
        """Draw the shocks given the other moves, bend them to the tenors' moves, and force those."""
        tenors = {tenor for dynamics in self.curves for tenor in dynamics.curve.tenors}
        forced = {factor: change for factor, change in changes.items() if factor not in tenors}
        if len(forced) < len(changes):
            trial = tuple(p.copy() if p.flags.writeable else p for p in paths[len(self.curves) :])
            drawn = aligned_empty(self.modelled, *draws.shape)
            if forced:
                self.shocks.force(trial, drawn, draws, forced)
            else:
                self.shocks.advance(trial, drawn, draws)
            for dynamics, curve_paths in zip(self.curves, paths, strict=False):
                places = dynamics.curve.tenors
                if moves := {row: changes[i] for row, i in enumerate(places) if i in changes}:
                    shocks = dynamics.shocks_for(curve_paths, drawn[places], moves)
                    forced |= dict(zip(places, shocks, strict=True))
        self._step(
            paths, block, lambda inner, shocks: self.shocks.force(inner, shocks, draws, forced)
        )
        for factor, change in changes.items():
            block[factor] = change

    def _step(
        self, paths: PathStates, block: Hypercube, fill: Callable[[PathStates, Hypercube], None]
    ) -> None:
        """Fill in the shocks and any realized measures, and then map each curve's."""
        factors = self.modelled + sum(len(dynamics.curve.derived) for dynamics in self.curves)
        inner = paths[len(self.curves) :]
        if len(block) == factors:
            fill(inner, block[: self.modelled])
        else:  # the shocks' process puts its measures right after its own factors
            filled = aligned_empty(self.modelled + len(block) - factors, *block.shape[1:])
            fill(inner, filled)
            block[: self.modelled], block[factors:] = np.split(filled, [self.modelled])
        for dynamics, curve_paths in zip(self.curves, paths, strict=False):
            dynamics.advance(curve_paths, block)


@kernel
def _advance(
    floor: float,
    width: float,
    terms: Matrix,
    loadings: Matrix,
    tenors: Integers,
    paths: Cube,
    block: Hypercube,
    levels: Hypercube,
) -> None:
    """Turn the shocks in the blocks of `tenors` into changes in yields, and move `paths` on.

    The rows of `terms` are the centre, the share of a component that survives a step, and the pull
    towards its long-run value. Unless `levels` is empty, it receives the yields after each step.
    """
    values, out, count = as_lanes(block), as_lanes(levels), len(tenors)
    for group in range(values.shape[1]):
        state = as_lanes(paths[group])
        for t in range(values.shape[2]):
            for k in range(count):
                state[k] = terms[1, k] * state[k] + terms[2, k] + values[tenors[k], group, t]
            for i in range(count):
                x = terms[0, i] + loadings[i, 0] * state[0]
                for k in range(1, count):
                    x += loadings[i, k] * state[k]
                level = floored(x, floor, width)
                values[tenors[i], group, t] = level - state[count + i]
                state[count + i] = level
                if len(out):
                    out[i, group, t + 1] = level
