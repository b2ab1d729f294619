"""The Cox-Ingersoll-Ross square-root process."""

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
    MeanRevertingDiffusion,
    ShiftedPositive,
    linear_stationary_moments,
    mean_decay,
)
from volsim.models.distributions import noncentral
from volsim.models.distributions.distribution import Distribution
from volsim.models.distributions.noncentral import REACH, root_quantile, within
from volsim.models.distributions.normal import Normal
from volsim.models.estimation.likelihood import DualParameters
from volsim.numerics.arrays import Cube, Matrix, Vector
from volsim.numerics.jit import as_lanes, if_negative, kernel, log
from volsim.numerics.streams import Draws

# The relative difference step for speed and mean. They move a step's distribution so little that
# the default would be lost in rounding, and that the effect of this one is still linear.
_WIDE_STEP = 1e-3
_MIN_RELATIVE_MEAN = 1e-3  # of the lowest shifted level


class Cir(ShiftedPositive, MeanRevertingDiffusion):
    """A positive level that reverts, with square-root volatility (Cox, Ingersoll and Ross, 1985).

        Y = X + shift
        dY = speed (mean + shift - Y) dt + sigma sqrt(Y) dW

    `mean` is the long-run mean of X itself. Levels at or below zero need a `shift`. The fit and the
    paths use the exact transition distribution, a scaled noncentral chi-square, which is sampled by
    inversion.

    Y can reach zero if the Feller ratio, 2 speed (mean + shift) / sigma^2, is below one. The fit
    then warns, but the transition stays exact. If the ratio is below one half, each step takes a
    second random number, which is independent of the other factors. It matters only when Y is
    within a few steps of zero.
    """

    name: Literal["cir"] = "cir"

    def parameters(self) -> Sequence[Parameter]:
        return SPEED, replace(MEAN, above=0 - self.shift), SIGMA

    def coordinate(self, series: Series) -> Series:
        self.check_support(series)
        return series

    def mean_range(self, coordinate: Series) -> tuple[float, float]:
        low, high = super().mean_range(coordinate)
        min_mean = _MIN_RELATIVE_MEAN * (float(coordinate.levels.min()) + self.shift) - self.shift
        return max(low, min_mean), high

    def search_unit(self, coordinate: Series) -> float:
        return float(coordinate.changes.std() / math.sqrt(coordinate.levels.mean() + self.shift))

    def starts(self, coordinate: Series) -> Sequence[Values]:
        (gaussian,) = super().starts(coordinate)
        average = float(coordinate.levels.mean())
        sigma = gaussian["sigma"] / math.sqrt(average + self.shift)
        return [{**gaussian, "mean": mean, "sigma": sigma} for mean in (gaussian["mean"], average)]

    def feller_ratio(self, values: Values) -> float:
        """Return 2 speed (mean + shift) / sigma^2, which is the same per step and per year."""
        return 2 * values["speed"] * (values["mean"] + self.shift) / values["sigma"] ** 2

    def _transition(self, per_step: Values) -> "_ChiSquareTransition":
        """Return the distribution of the next shifted level, given the parameters per step."""
        scale = per_step["sigma"] ** 2 * mean_decay(per_step["speed"]) / 4
        return _ChiSquareTransition(
            scale, 2 * self.feller_ratio(per_step), math.exp(-per_step["speed"]) / scale
        )

    def terms(self, point: DualParameters, series: Series, coordinate: Series) -> Matrix:
        def log_densities(values: Values) -> Vector:
            transition = self._transition(self.per_step(values, series.factor))
            return _CirPredictive(transition, series.levels[:-1] + self.shift).log_density(
                series.changes
            )

        speed, mean = point.values["speed"], point.values["mean"]
        steps = {"speed": _WIDE_STEP * speed, "mean": _WIDE_STEP * (mean + self.shift)}
        return self.finite_difference_duals(log_densities, point, series, steps)

    def predictive(
        self, per_step: Values, factor: Factor, levels: Vector, changes: Vector
    ) -> Predictive:
        return _CirPredictive(self._transition(per_step), np.maximum(levels + self.shift, 0))

    def process(self, estimate: Estimate, factor: Factor) -> Process:
        transition = self._transition(self.per_step(estimate.parameters, factor))
        table = noncentral.root_table(transition.table_degrees)
        return _CirProcess(
            Normal(), transition, table, self, estimate.parameters["mean"] + self.shift
        )

    def stationary_moments(self, per_step: Values, factor: Factor) -> Properties:
        variance = (per_step["mean"] + self.shift) ** 2 / self.feller_ratio(per_step)
        return linear_stationary_moments(per_step["speed"], per_step["mean"], variance)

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
class _ChiSquareTransition:
    """The transition from a shifted level Y to `scale` times a noncentral chi-square.

    The chi-square has `degrees` degrees of freedom and the noncentrality `noncentrality_per_level`
    Y.
    """

    scale: float
    degrees: float
    noncentrality_per_level: float

    @property
    def is_split(self) -> bool:
        """Whether a step takes two draws.

        Below one degree of freedom, the quantile function has too sharp a corner for a table.
        """
        return self.degrees < 1

    @property
    def table_degrees(self) -> float:
        """The degrees of freedom of the noncentral table, which has two more in a split step."""
        return self.degrees + 2 if self.is_split else self.degrees


@dataclass(frozen=True)
class _CirPredictive(Predictive):
    """The distribution of each day's change, given the shifted `level` from which it starts."""

    transition: _ChiSquareTransition
    level: Vector

    @property
    def _degrees_and_noncentrality(self) -> tuple[float, Vector]:
        return self.transition.degrees, self.transition.noncentrality_per_level * self.level

    def _variates(self, changes: Vector) -> Vector:
        """Return the value of the chi-square that each change implies."""
        return (self.level + changes) / self.transition.scale

    @property
    def mean(self) -> Vector:
        degrees, noncentrality = self._degrees_and_noncentrality
        return self.transition.scale * (degrees + noncentrality) - self.level

    @property
    def volatility(self) -> Vector:
        degrees, noncentrality = self._degrees_and_noncentrality
        return self.transition.scale * np.sqrt(2 * degrees + 4 * noncentrality)

    def log_density(self, changes: Vector) -> Vector:
        x = self._variates(changes)
        inside = noncentral.log_density(np.where(x > 0, x, 1), *self._degrees_and_noncentrality)
        return np.where(x > 0, inside - math.log(self.transition.scale), -np.inf)

    def cdf(self, changes: Vector) -> Vector:
        return np.asarray(
            scipy.stats.ncx2.cdf(self._variates(changes), *self._degrees_and_noncentrality)
        )

    def normal_scores(self, changes: Vector) -> Vector:
        degrees, noncentrality = self._degrees_and_noncentrality
        tail = self.cdf(changes)
        upper = tail > 0.5
        tail[upper] = scipy.stats.ncx2.sf(
            self._variates(changes)[upper], degrees, noncentrality[upper]
        )
        scores = scipy.special.ndtri(np.maximum(tail, np.finfo(float).tiny))
        return np.where(upper, -scores, scores)

    def quantile(self, probability: float) -> Vector:
        degrees, noncentrality = self._degrees_and_noncentrality
        distinct, day = np.unique(noncentrality, return_inverse=True)  # quoted levels repeat
        x = np.take(scipy.stats.ncx2.ppf(probability, degrees, distinct), day)
        return np.asarray(self.transition.scale * x - self.level)

    def quantiles(self, probabilities: Vector) -> Matrix:
        """Read the quantiles from the simulation's table, since scipy slows as the noncentrality grows."""
        if self.transition.is_split:
            return super().quantiles(probabilities)
        degrees, noncentrality = self._degrees_and_noncentrality
        table, z = noncentral.root_table(degrees), Normal().quantile(probabilities)
        root = root_quantile(table, degrees, noncentrality[:, None], within(z, -REACH, REACH))
        return np.asarray(self.transition.scale * root**2 - self.level[:, None])


@dataclass(frozen=True)
class _CirProcess(Process):
    """The fitted process. A path holds its shifted level and the floor below which it cannot fall.

    A split step uses the fact that a noncentral chi-square is a Poisson mixture of central ones. The
    first Poisson arrival comes after an exponential wait of mean 2. If the wait exceeds the
    noncentrality, the chi-square is central. Otherwise it has two more degrees of freedom, and its
    noncentrality is reduced by the wait.
    """

    distribution: Distribution
    transition: _ChiSquareTransition
    table: Matrix
    model: ShiftedPositive
    mean: float
    """The long-run mean of the shifted level."""

    def start(self, state: State, draws: Draws) -> Cube:
        level = self.model.shifted_level(state)
        return on_every_path([level, self.model.floor(max(level, self.mean))], draws)

    def advance(self, paths: Cube, block: Cube, draws: Draws) -> None:
        transition = self.transition
        tails = central = block  # placeholders, which the kernel reads only in a split step
        if transition.is_split:
            tails, central = draws.tails(), block.copy()
            noncentral.central_root_table(transition.degrees).apply(central)

        _advance(
            transition.scale,
            transition.table_degrees,
            transition.noncentrality_per_level,
            transition.is_split,
            self.table,
            tails,
            central,
            paths,
            block,
        )


@kernel
def _advance(
    scale: float,
    degrees: float,
    noncentrality_per_level: float,
    is_split: bool,
    table: Matrix,
    tails: Cube,
    central: Cube,
    paths: Cube,
    block: Cube,
) -> None:
    """Turn the normal shocks in `block` into changes, by inverting the chi-square transition.

    The first four arguments describe the `_ChiSquareTransition`, and `table` is the noncentral root
    table for `degrees`. In a split step, `tails` holds the draws of the exponential wait, and
    `central` holds the root of the central chi-square at each shock. `paths` holds each path's
    shifted level and floor.
    """
    states, values = as_lanes(paths), as_lanes(block)
    for group in range(len(values)):
        level, floor = states[group, 0], states[group, 1]
        for t in range(values.shape[1]):
            shock, noncentrality = values[group, t], noncentrality_per_level * level
            z = within(shock, -REACH, REACH)
            if is_split:
                noncentrality += 2.0 * log(2.0 * abs(as_lanes(tails)[group, t]))
            root = root_quantile(table, degrees, abs(noncentrality), z)
            if is_split:
                root = if_negative(noncentrality, as_lanes(central)[group, t], root)
            root += shock - z  # only a forced move goes beyond the tables
            next_level = scale * root * abs(root)
            next_level = if_negative(next_level - floor, floor, next_level)
            values[group, t], level = next_level - level, next_level
        states[group, 0] = level
