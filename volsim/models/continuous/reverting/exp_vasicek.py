"""Levels whose logarithm reverts linearly."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from volsim.core.errors import InputError
from volsim.data.history import Factor, Series
from volsim.models.base.location_scale import ScaledDistribution
from volsim.models.base.marginal import Process
from volsim.models.base.model import Properties
from volsim.models.base.parameters import Calibration, Estimate, Values
from volsim.models.base.predictive import Predictive
from volsim.models.base.state import State, on_every_path
from volsim.models.continuous.reverting.mean_reverting import Diffusion, Shifted
from volsim.models.continuous.reverting.ornstein_uhlenbeck import Autoregression, OrnsteinUhlenbeck
from volsim.models.distributions.distribution import Distribution
from volsim.models.distributions.jumps import Noise
from volsim.models.estimation.likelihood import DualParameters
from volsim.numerics.arrays import Cube, Matrix, Vector
from volsim.numerics.jit import as_lanes, exp, if_negative, kernel
from volsim.numerics.streams import Draws

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
_OVERSTATED = 1.5  # far beyond the sampling error of a volatility


class Exponential(Shifted, OrnsteinUhlenbeck):
    """A price changes by the coordinate's own changes, and a level by those of its exponential."""

    kinds = ("price", "level")

    def coordinate(self, series: Series) -> Series:
        factor = replace(series.factor, kind="level")
        if series.factor.kind == "price":
            if self.shift:
                raise InputError("a price takes no shift; drop it, or set data.kind: levels")
            return Series.of_changes(factor, series.changes, first=math.log(series.levels[0]))
        self.check_support(series)
        logs = np.log(series.levels + self.shift)
        return replace(series, factor=factor, levels=logs, changes=np.diff(logs))

    def terms(self, point: DualParameters, series: Series, coordinate: Series) -> Matrix:
        duals = super().terms(point, series, coordinate)
        if series.factor.kind == "level":
            duals[:, 0] -= coordinate.levels[1:]  # the log of the Jacobian
        return duals

    def fit(self, series: Series, calibration: Calibration) -> Estimate:
        found = super().fit(series, calibration)
        if series.factor.kind == "price":
            return found
        volatility = self.filter(found, series).predictive.volatility
        if (ratio := math.sqrt(np.mean(volatility**2) / series.changes.var())) < _OVERSTATED:
            return found
        doubt = (
            f"over the history its volatility is {ratio:.2g} times the data's, because moves near "
            f"{0 - self.shift:g} are huge in logarithms, and paths will rise too far; raise the "
            "model's shift, or use cir"
        )
        return found.warned(doubt)

    def predictive(
        self, per_step: Values, factor: Factor, levels: Vector, changes: Vector
    ) -> Predictive:
        shifted = levels + self.shift
        shifted = np.where(shifted > 0, shifted, self.floor(math.exp(per_step["mean"])))
        logs = self.recursion(per_step).predictive(np.log(shifted))
        return logs if factor.kind == "price" else _Grown(logs, shifted, self.noise(per_step))

    def process(self, estimate: Estimate, factor: Factor) -> Process:
        self.check_range(estimate.parameters, factor)
        logs = replace(
            self.recursion(self.per_step(estimate.parameters, factor)),
            origin=lambda state: math.log(self.above_floor(state)),
        )
        return logs if factor.kind == "price" else _Exponentiated(logs.distribution, logs, self)

    @np.errstate(over="ignore", invalid="ignore")  # near a unit root the moments overflow
    def long_run(self, per_step: Values, factor: Factor) -> Properties:
        speed, driver = per_step["speed"], self.driver(per_step)

        def cumulant(t: float) -> float:
            """Of the coordinate's long-run distribution about its mean: each past shock, decayed to u."""
            u = (1 + _NODES) / 2
            return float(_WEIGHTS @ (driver.cumulant(t * u) / u)) / (2 * speed)

        mean = np.exp(per_step["mean"] + cumulant(1))
        square = np.exp(2 * per_step["mean"] + cumulant(2))
        # The log of E[X(t) X(t + 1)] / E[X^2].
        lagged = cumulant(1 + math.exp(-speed)) + self.noise(per_step).cumulant(np.ones(1))[0]
        found = {
            "long_run_mean": mean - self.shift,
            "long_run_std": mean * np.sqrt(np.expm1(cumulant(2) - 2 * cumulant(1))),
            "long_run_volatility": np.sqrt(-2 * square * np.expm1(lagged - cumulant(2))),
            "long_run_geometric_mean": np.exp(per_step["mean"]) - self.shift,
        }
        if factor.kind == "price":
            found["long_run_volatility"] = super().long_run(per_step, factor)["long_run_volatility"]
        return {name: float(x) if np.isfinite(x) else None for name, x in found.items()}


class ExpVasicek(Exponential, Diffusion):
    """A positive level or a price whose logarithm reverts to a mean (Schwartz, 1997).

        Y = log(X + shift)
        dY = speed (mean - Y) dt + sigma dW

    `mean` is that of the logarithm. The level's long-run median is exp(mean) - shift, which a fit
    shows as `long_run_geometric_mean`. A step's distribution is exact, and the likelihood is that of the
    factor's own changes, so it compares with any other model's.

    Levels at or below zero need a `shift`. One that only just clears the lowest level turns the
    smallest moves there into huge ones of Y, and the fit warns if that inflates the volatility.
    With `data.kind: prices` there is no shift.
    """

    name: Literal["exp_vasicek"] = "exp_vasicek"


@dataclass(frozen=True)
class _Grown(Predictive):
    """The change of a level that is multiplied by the exponential of a variate."""

    logs: ScaledDistribution
    level: Vector
    noise: Noise

    @property
    def mean(self) -> Vector:
        return self.level * np.expm1(self.logs.mean + self.noise.cumulant(np.ones(1)))

    @property
    def volatility(self) -> Vector:
        first, second = self.noise.cumulant(np.array([1.0, 2.0]))
        spread = math.sqrt(math.expm1(second - 2 * first))
        return np.asarray(self.level * np.exp(self.logs.mean + first) * spread)

    def _growth(self, changes: Vector) -> Vector:
        """Finite, but with nothing below it, where a change leaves the support."""
        return np.log(np.maximum(1 + changes / self.level, np.finfo(float).tiny))

    def log_density(self, changes: Vector) -> Vector:
        growth = self._growth(changes)
        inside = self.logs.log_density(growth) - growth - np.log(self.level)
        return np.where(changes > -self.level, inside, -np.inf)

    def cdf(self, changes: Vector) -> Vector:
        return self.logs.cdf(self._growth(changes))

    def normal_scores(self, changes: Vector) -> Vector:
        return self.logs.normal_scores(self._growth(changes))

    def quantile(self, probability: float) -> Vector:
        return self.level * np.expm1(self.logs.quantile(probability))

    def quantiles(self, probabilities: Vector) -> Matrix:
        return self.level[:, None] * np.expm1(self.logs.quantiles(probabilities))


@dataclass(frozen=True)
class _Exponentiated(Process):
    distribution: Distribution
    logs: Autoregression
    model: Shifted

    def start(self, state: State, draws: Draws) -> Cube:
        level = self.model.above_floor(state)
        floor = self.model.floor(max(level, math.exp(self.logs.mean)))
        return on_every_path([math.log(level), level, floor], draws)

    def advance(self, paths: Cube, block: Cube, draws: Draws) -> None:
        logs = paths[:, 0].copy()
        self.logs.advance(paths, block, draws)
        _exponentiate(logs, paths, block)


@kernel
def _exponentiate(logs: Matrix, paths: Cube, block: Cube) -> None:
    """Turn changes of the logarithm, which starts from `logs`, into changes of the level."""
    states, values = as_lanes(paths), as_lanes(block)
    for group in range(len(values)):
        y, level, floor = as_lanes(logs)[group], states[group, 1], states[group, 2]
        for t in range(values.shape[1]):
            y += values[group, t]
            reached = exp(y)
            reached = if_negative(reached - floor, floor, reached)
            values[group, t], level = reached - level, reached
        states[group, 1] = level
