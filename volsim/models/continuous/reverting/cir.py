"""The square-root process."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import scipy

from volsim.data.history import Factor, Series
from volsim.models.base.marginal import Process
from volsim.models.base.model import Properties
from volsim.models.base.parameters import Estimate, Parameter, Values
from volsim.models.base.predictive import Predictive
from volsim.models.base.state import State, on_every_path
from volsim.models.continuous.reverting.mean_reverting import (
    MEAN,
    SIGMA,
    SPEED,
    Diffusion,
    Shifted,
    linear_long_run,
    surviving,
)
from volsim.models.distributions import noncentral
from volsim.models.distributions.distribution import Distribution
from volsim.models.distributions.noncentral import REACH, root_quantile, within
from volsim.models.distributions.normal import Normal
from volsim.models.estimation.likelihood import DualParameters
from volsim.numerics.arrays import Cube, Matrix, Vector
from volsim.numerics.jit import as_lanes, if_negative, kernel, log
from volsim.numerics.streams import Draws

_WIDE_STEP = (
    1e-3  # relative. Speed and mean move a step's distribution so little that it is still linear.
)
_LEAST_MEAN = 1e-3  # of the lowest shifted level


class Cir(Shifted, Diffusion):
    """A positive level whose volatility grows with its root (Cox, Ingersoll and Ross, 1985).

        Y = X + shift
        dY = speed (mean + shift - Y) dt + sigma sqrt(Y) dW

    `mean` is the long-run mean of X itself. Levels at or below zero need a `shift`. Fit and paths use
    the exact distribution of a step, a scaled noncentral chi-square, whose quantile the shock chooses.

    Y reaches zero if Feller's ratio, 2 speed (mean + shift) / sigma^2, is below one. The fit then
    warns, and the distribution stays exact. Below one half a step takes a second draw, which no copula sees
    and which matters only within a few steps' reach of zero.
    """

    name: Literal["cir"] = "cir"

    def parameters(self) -> Sequence[Parameter]:
        return SPEED, replace(MEAN, above=0 - self.shift), SIGMA

    def coordinate(self, series: Series) -> Series:
        self.check_support(series)
        return series

    def mean_range(self, coordinate: Series) -> tuple[float, float]:
        low, high = super().mean_range(coordinate)
        least = _LEAST_MEAN * (float(coordinate.levels.min()) + self.shift) - self.shift
        return max(low, least), high

    def search_unit(self, coordinate: Series) -> float:
        return float(coordinate.changes.std() / math.sqrt(coordinate.levels.mean() + self.shift))

    def starts(self, coordinate: Series) -> Sequence[Values]:
        (plain,), average = super().starts(coordinate), float(coordinate.levels.mean())
        sigma = plain["sigma"] / math.sqrt(average + self.shift)
        return [{**plain, "mean": mean, "sigma": sigma} for mean in (plain["mean"], average)]

    def feller_ratio(self, values: Values) -> float:
        """The same per step and per year."""
        return 2 * values["speed"] * (values["mean"] + self.shift) / values["sigma"] ** 2

    def _step(self, per_step: Values) -> "_Step":
        scale = per_step["sigma"] ** 2 * surviving(per_step["speed"]) / 4
        return _Step(scale, 2 * self.feller_ratio(per_step), math.exp(-per_step["speed"]) / scale)

    def terms(self, point: DualParameters, series: Series, coordinate: Series) -> Matrix:
        def log_densities(values: Values) -> Vector:
            step, levels = self._step(self.per_step(values, series.factor)), series.levels
            return _Transition(step, levels[:-1] + self.shift).log_density(series.changes)

        speed, mean = point.values["speed"], point.values["mean"]
        steps = {"speed": _WIDE_STEP * speed, "mean": _WIDE_STEP * (mean + self.shift)}
        return self.differenced(log_densities, point, series, steps)

    def predictive(
        self, per_step: Values, factor: Factor, levels: Vector, changes: Vector
    ) -> Predictive:
        return _Transition(self._step(per_step), np.maximum(levels + self.shift, 0))

    def process(self, estimate: Estimate, factor: Factor) -> Process:
        step = self._step(self.per_step(estimate.parameters, factor))
        table = noncentral.root_table(step.degrees + 2 * step.split)
        return _SquareRoot(Normal(), step, table, self, estimate.parameters["mean"] + self.shift)

    def long_run(self, per_step: Values, factor: Factor) -> Properties:
        variance = (per_step["mean"] + self.shift) ** 2 / self.feller_ratio(per_step)
        return linear_long_run(per_step["speed"], per_step["mean"], variance)

    def properties(self, estimate: Estimate, factor: Factor) -> Properties:
        ratio = self.feller_ratio(estimate.parameters)
        return super().properties(estimate, factor) | {"feller_ratio": ratio}

    def cautions(self, estimate: Estimate) -> Sequence[str]:
        if (ratio := self.feller_ratio(estimate.parameters)) >= 1:
            return super().cautions(estimate)
        feller = (
            f"Feller's condition fails (its ratio is {ratio:.3g}, below 1), so paths can touch "
            f"{0 - self.shift:g} and linger near it; they are still exact, and a larger shift "
            "lowers that floor"
        )
        return [*super().cautions(estimate), feller]


@dataclass(frozen=True)
class _Step:
    """Y becomes `scale` times a chi-square of `degrees`, with the noncentrality `carried` Y."""

    scale: float
    degrees: float
    carried: float

    @property
    def split(self) -> bool:
        """Below one degree the quantile has too sharp a corner for a table."""
        return self.degrees < 1


@dataclass(frozen=True)
class _Transition(Predictive):
    step: _Step
    level: Vector

    @property
    def _shape(self) -> tuple[float, Vector]:
        return self.step.degrees, self.step.carried * self.level

    def _variates(self, changes: Vector) -> Vector:
        return (self.level + changes) / self.step.scale

    @property
    def mean(self) -> Vector:
        degrees, noncentrality = self._shape
        return self.step.scale * (degrees + noncentrality) - self.level

    @property
    def volatility(self) -> Vector:
        degrees, noncentrality = self._shape
        return self.step.scale * np.sqrt(2 * degrees + 4 * noncentrality)

    def log_density(self, changes: Vector) -> Vector:
        x = self._variates(changes)
        inside = noncentral.log_density(np.where(x > 0, x, 1), *self._shape)
        return np.where(x > 0, inside - math.log(self.step.scale), -np.inf)

    def cdf(self, changes: Vector) -> Vector:
        return np.asarray(scipy.stats.ncx2.cdf(self._variates(changes), *self._shape))

    def normal_scores(self, changes: Vector) -> Vector:
        tail, (degrees, noncentrality) = self.cdf(changes), self._shape
        upper = tail > 0.5
        tail[upper] = scipy.stats.ncx2.sf(
            self._variates(changes)[upper], degrees, noncentrality[upper]
        )
        scores = scipy.special.ndtri(np.maximum(tail, np.finfo(float).tiny))
        return np.where(upper, -scores, scores)

    def quantile(self, probability: float) -> Vector:
        degrees, noncentrality = self._shape
        distinct, day = np.unique(noncentrality, return_inverse=True)  # quoted levels repeat
        x = np.take(scipy.stats.ncx2.ppf(probability, degrees, distinct), day)
        return np.asarray(self.step.scale * x - self.level)

    def quantiles(self, probabilities: Vector) -> Matrix:
        """From the paths' table, since scipy's time grows with the noncentrality."""
        if self.step.split:
            return super().quantiles(probabilities)
        degrees, noncentrality = self._shape
        table, z = noncentral.root_table(degrees), Normal().quantile(probabilities)
        root = root_quantile(table, degrees, noncentrality[:, None], within(z, -REACH, REACH))
        return np.asarray(self.step.scale * root**2 - self.level[:, None])


@dataclass(frozen=True)
class _SquareRoot(Process):
    """A split step rests on the distribution being a Poisson mixture of central ones.

    The first Poisson arrival comes after an exponential wait of mean 2. If that exceeds the
    noncentrality, the distribution is central. If not, it has two more degrees and what noncentrality is left.
    """

    distribution: Distribution
    step: _Step
    table: Matrix
    model: Shifted
    mean: float

    def start(self, state: State, draws: Draws) -> Cube:
        level = self.model.above_floor(state)
        return on_every_path([level, self.model.floor(max(level, self.mean))], draws)

    def advance(self, paths: Cube, block: Cube, draws: Draws) -> None:
        step, tails, central = self.step, block, block  # the last two are read only if it is split
        if step.split:
            tails, central = draws.tails(), block.copy()
            noncentral.central_root_table(step.degrees).apply(central)
        constants = step.scale, step.degrees + 2 * step.split, step.carried, step.split
        _advance(*constants, self.table, tails, central, paths, block)


@kernel
def _advance(
    scale: float,
    degrees: float,
    carried: float,
    split: bool,
    table: Matrix,
    tails: Cube,
    central: Cube,
    paths: Cube,
    block: Cube,
) -> None:
    states, values = as_lanes(paths), as_lanes(block)
    for group in range(len(values)):
        level, floor = states[group, 0], states[group, 1]
        for t in range(values.shape[1]):
            shock, left = values[group, t], carried * level
            z = within(shock, -REACH, REACH)
            if split:
                left += 2.0 * log(2.0 * abs(as_lanes(tails)[group, t]))
            root = root_quantile(table, degrees, abs(left), z)
            if split:
                root = if_negative(left, as_lanes(central)[group, t], root)
            root += shock - z  # only a forced move goes beyond the tables
            reached = scale * root * abs(root)
            reached = if_negative(reached - floor, floor, reached)
            values[group, t], level = reached - level, reached
        states[group, 0] = level
