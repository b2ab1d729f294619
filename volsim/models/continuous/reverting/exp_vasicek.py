"""The exponential Ornstein-Uhlenbeck process: a level whose logarithm reverts linearly."""

import math
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from volsim.core.errors import InputError
from volsim.core.records import added_field, problem
from volsim.data.history import Factor, Series
from volsim.models.base.location_scale import ScaledDistribution
from volsim.models.base.marginal import Process
from volsim.models.base.model import Properties
from volsim.models.base.parameters import Calibration, Estimate, Values
from volsim.models.base.predictive import Predictive
from volsim.models.base.state import State, on_every_path
from volsim.models.continuous.reverting.mean_reverting import (
    MeanRevertingDiffusion,
    ShiftedPositive,
)
from volsim.models.continuous.reverting.ornstein_uhlenbeck import (
    OrnsteinUhlenbeck,
    OrnsteinUhlenbeckProcess,
)
from volsim.models.distributions.distribution import Distribution
from volsim.models.distributions.jumps import JumpDiffusion
from volsim.models.estimation.likelihood import DualParameters
from volsim.numerics.arrays import Cube, Matrix, Vector
from volsim.numerics.jit import as_lanes, exp, if_negative, kernel
from volsim.numerics.streams import Draws

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
_MAX_VOLATILITY_RATIO = 1.5  # far beyond the sampling error of a volatility
_SUSPECT_LOG_GAP = math.log(2)  # between the level that a fixed mean implies and a typical one
_LARGEST_MEAN = 300  # the square of a level whose logarithm is much larger overflows


class ExpOrnsteinUhlenbeck(ShiftedPositive, OrnsteinUhlenbeck):
    """A model whose coordinate is the logarithm of the shifted level.

    A price's changes are log returns, and so are those of the coordinate. A level's changes are
    those of the coordinate's exponential.
    """

    long_run_level: float | None = added_field(
        None,
        description="The level to revert to, in the factor's own unit. It fixes `mean` at "
        "log(long_run_level + shift), so without jumps it is the long-run median.",
    )

    kinds = ("price", "level")

    @model_validator(mode="after")
    def _fix_mean(self) -> Self:
        """Turn `long_run_level` into a fixed `mean`. The config in a fit file holds both."""
        if (level := self.long_run_level) is not None:
            if level + self.shift <= 0:
                message = f"it must lie above {0 - self.shift:g}; raise it, or the model's shift"
                raise problem(message, "long_run_level")
            mean = math.log(level + self.shift)
            if not math.isclose(self.fixed.setdefault("mean", mean), mean, abs_tol=1e-12):
                raise problem("long_run_level sets the mean too; keep one", "fixed", "mean")
        elif (mean := self.fixed.get("mean", 0.0)) > _LARGEST_MEAN:
            message = f"this is a logarithm; for a level of {mean:g}, set long_run_level instead"
            raise problem(message, "fixed", "mean")
        return self

    def unit_warnings(self, typical: float) -> list[str]:
        """Warn if a fixed `mean` is far from a typical level as a logarithm, and nearer as a level."""
        mean = self.fixed.get("mean")
        if mean is None or self.long_run_level is not None or mean + self.shift <= 0:
            return []
        centre = math.log(typical + self.shift)
        if abs(mean - centre) <= max(_SUSPECT_LOG_GAP, abs(math.log(mean + self.shift) - centre)):
            return []
        return [
            f"mean is a logarithm, so {mean:g} makes paths revert to a level of "
            f"{math.exp(mean) - self.shift:.4g}, far from the factor's {typical:.4g}; set "
            "long_run_level, which is in the factor's own unit, in place of fixed.mean"
        ]

    def check_start(self, factor: Factor, level: float) -> None:
        if factor.kind == "price" and self.shift:
            raise InputError("a price takes no shift; drop it, or make the factor a level")
        super().check_start(factor, level)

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
        self.coordinate(series)  # for its check of the levels
        warnings = self.unit_warnings(float(np.median(series.levels)))
        estimate = super().fit(series, calibration).warned(*warnings)
        if series.factor.kind == "price":
            return estimate
        volatility = self.filter(estimate, series).predictive.volatility
        if (
            ratio := math.sqrt(np.mean(volatility**2) / series.changes.var())
        ) < _MAX_VOLATILITY_RATIO:
            return estimate
        warning = (
            f"over the history its volatility is {ratio:.2g} times the data's, because moves near "
            f"{0 - self.shift:g} are huge in logarithms, and paths will rise too far; raise the "
            "model's shift, or use cir"
        )
        return estimate.warned(warning)

    def predictive(
        self, per_step: Values, factor: Factor, levels: Vector, changes: Vector
    ) -> Predictive:
        shifted = levels + self.shift
        shifted = np.where(shifted > 0, shifted, self.floor(math.exp(per_step["mean"])))
        log_predictive = self.step_process(per_step).predictive(np.log(shifted))
        return (
            log_predictive
            if factor.kind == "price"
            else _ExponentiatedPredictive(log_predictive, shifted, self.innovation(per_step))
        )

    def process(self, estimate: Estimate, factor: Factor) -> Process:
        self.check_range(estimate.parameters, factor)
        log_process = replace(
            self.step_process(self.per_step(estimate.parameters, factor)),
            coordinate_of=lambda state: math.log(self.shifted_level(state)),
        )
        return (
            log_process
            if factor.kind == "price"
            else _ExponentiatedProcess(log_process.distribution, log_process, self)
        )

    @np.errstate(over="ignore", invalid="ignore")  # near a unit root the moments overflow
    def stationary_moments(self, per_step: Values, factor: Factor) -> Properties:
        speed, increment = per_step["speed"], self.driving_increment(per_step)

        def stationary_cgf(t: float) -> float:
            """Return the cumulant generating function of the stationary coordinate less its mean.

            It integrates over all past increments, each of which has decayed to a share u.
            """
            u = (1 + _NODES) / 2
            return float(_WEIGHTS @ (increment.cgf(t * u) / u)) / (2 * speed)

        mean = np.exp(per_step["mean"] + stationary_cgf(1))
        mean_square = np.exp(2 * per_step["mean"] + stationary_cgf(2))
        # The log of E[X(t) X(t + 1)] / E[X^2].
        lagged = stationary_cgf(1 + math.exp(-speed)) + self.innovation(per_step).cgf(np.ones(1))[0]
        moments = {
            "long_run_mean": mean - self.shift,
            "long_run_std": mean * np.sqrt(np.expm1(stationary_cgf(2) - 2 * stationary_cgf(1))),
            "long_run_volatility": np.sqrt(-2 * mean_square * np.expm1(lagged - stationary_cgf(2))),
            "long_run_geometric_mean": np.exp(per_step["mean"]) - self.shift,
        }
        if factor.kind == "price":
            moments["long_run_volatility"] = super().stationary_moments(per_step, factor)[
                "long_run_volatility"
            ]
        return {name: float(x) if np.isfinite(x) else None for name, x in moments.items()}


class ExpVasicek(ExpOrnsteinUhlenbeck, MeanRevertingDiffusion):
    """A positive level or a price whose logarithm reverts to a mean (Schwartz, 1997).

        Y = log(X + shift)
        dY = speed (mean - Y) dt + sigma dW

    `mean` is the long-run mean of the logarithm. The level's long-run median is exp(mean) - shift,
    which a fit shows as `long_run_geometric_mean`, and which `long_run_level` sets. The transition
    is exact. The likelihood is that of the factor's changes, Jacobian included, so it can be compared
    with any other model's.

    Levels at or below zero need a `shift`. If the shift only just clears the lowest level, small
    moves near that level become huge moves of Y, and the fit warns if that inflates the volatility.
    With `data.kind: prices` there is no shift.
    """

    name: Literal["exp_vasicek"] = "exp_vasicek"


@dataclass(frozen=True)
class _ExponentiatedPredictive(Predictive):
    """The distribution of each day's change in a level, given that of the change in its logarithm."""

    logs: ScaledDistribution
    """The distribution of the change in the logarithm."""
    level: Vector
    """The shifted level from which each change starts."""
    innovation: JumpDiffusion

    @property
    def mean(self) -> Vector:
        return self.level * np.expm1(self.logs.mean + self.innovation.cgf(np.ones(1)))

    @property
    def volatility(self) -> Vector:
        cgf_1, cgf_2 = self.innovation.cgf(np.array([1.0, 2.0]))
        relative_std = math.sqrt(math.expm1(cgf_2 - 2 * cgf_1))
        return np.asarray(self.level * np.exp(self.logs.mean + cgf_1) * relative_std)

    def _growth(self, changes: Vector) -> Vector:
        """Return the change in the logarithm, or a finite but extreme fall if the level leaves the
        support.
        """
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
class _ExponentiatedProcess(Process):
    """The process of a level. A path holds its logarithm, the shifted level and its floor."""

    distribution: Distribution
    logs: OrnsteinUhlenbeckProcess
    """The process of the logarithm."""
    model: ShiftedPositive

    def start(self, state: State, draws: Draws) -> Cube:
        level = self.model.shifted_level(state)
        floor = self.model.floor(max(level, math.exp(self.logs.mean)))
        return on_every_path([math.log(level), level, floor], draws)

    def advance(self, paths: Cube, block: Cube, draws: Draws) -> None:
        first_logs = paths[:, 0].copy()
        self.logs.advance(paths, block, draws)
        _exponentiate(first_logs, paths, block)


@kernel
def _exponentiate(first_logs: Matrix, paths: Cube, block: Cube) -> None:
    """Turn the changes of the logarithm in `block` into changes of the level.

    `first_logs` holds each path's logarithm before the block, and `paths` its shifted level and
    floor.
    """
    states, values = as_lanes(paths), as_lanes(block)
    for group in range(len(values)):
        y, level, floor = as_lanes(first_logs)[group], states[group, 1], states[group, 2]
        for t in range(values.shape[1]):
            y += values[group, t]
            next_level = exp(y)
            next_level = if_negative(next_level - floor, floor, next_level)
            values[group, t], level = next_level - level, next_level
        states[group, 1] = level
