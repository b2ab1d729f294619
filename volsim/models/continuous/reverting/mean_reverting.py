"""The base of the mean-reverting models: the fit, the unit-root test, and the level as state.

A model's *coordinate* is the quantity that reverts linearly: the level, or its logarithm.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np
from pydantic import Field

from volsim.core.errors import InputError
from volsim.data.history import Factor, FactorKind, Series, date_text
from volsim.models.base.features import Feature
from volsim.models.base.marginal import Fact, Filtered
from volsim.models.base.model import Properties
from volsim.models.base.parameters import Calibration, Estimate, Parameter, Values
from volsim.models.base.predictive import Predictive
from volsim.models.base.state import State, stored_array
from volsim.models.continuous.per_year import AnnualisedModel, step_length
from volsim.models.estimation import maximum_likelihood
from volsim.models.estimation.likelihood import DualParameters, Likelihood
from volsim.numerics.arrays import Matrix, Vector

# Per step. The lowest speed has a half-life of 69,000 steps, and at the highest less than 1% of a
# deviation from the mean survives a step.
MIN_SPEED, MAX_SPEED = 1e-5, 5.0
_DICKEY_FULLER_CRITICAL = -2.86  # the 5% point with a constant, in large samples (Fuller, 1976)
_RELATIVE_FLOOR = 1e-11  # of a typical level: well above the rounding in a running sum of changes

SPEED = Parameter("speed", search=(MIN_SPEED, MAX_SPEED), above=0)
MEAN = Parameter("mean", search=(-math.inf, math.inf), power=1)  # the data set its range
SIGMA = Parameter("sigma", search=(1e-3, 1e3), power=1, above=0)


def mean_decay(speed: float) -> float:
    """Return the mean of exp(-speed t) over t from 0 to 1."""
    return -math.expm1(-speed) / speed


class MeanReverting(AnnualisedModel):
    """A model whose coordinate reverts to `mean` at the rate `speed`, and whose state is the level."""

    level_dependent = True
    kinds: ClassVar[tuple[FactorKind, ...]] = ("level",)
    captures: ClassVar[frozenset[Fact] | None] = frozenset({"mean reversion"})
    time_powers = {"speed": 1, "sigma": 0.5}
    features = frozenset(
        {
            Feature.SUBSTEPS,
            Feature.STATIONARY_START,
            Feature.IMPORTANCE_SAMPLING,
            Feature.FORCED_MOVES,
        }
    )
    volatility_parameter: ClassVar[str | None] = "sigma"

    def parameters(self) -> Sequence[Parameter]:
        return SPEED, MEAN, SIGMA

    @abstractmethod
    def terms(self, point: DualParameters, series: Series, coordinate: Series) -> Matrix:
        """Return each change's log-likelihood as a dual, given the series and its coordinate."""

    @abstractmethod
    def predictive(
        self, per_step: Values, factor: Factor, levels: Vector, changes: Vector
    ) -> Predictive:
        """Return the distribution of each change, given the level from which it starts."""

    @abstractmethod
    def stationary_moments(self, per_step: Values, factor: Factor) -> Properties:
        """Return the level's stationary mean and standard deviation, and the volatility of a step."""

    def coordinate(self, series: Series) -> Series:
        """Return the series of the quantity that reverts linearly.

        Raises InputError if the series lies outside the model's support.
        """
        return series

    def starts(self, coordinate: Series) -> Sequence[Values]:
        """Return starting values per step, from the regression of changes on lagged levels.

        That regression is the maximum likelihood estimate of the Gaussian model.
        """
        slope, _, residual_std = _dickey_fuller_regression(coordinate)
        speed = -math.log1p(min(max(slope, math.expm1(-MAX_SPEED)), -MIN_SPEED))
        gap = float(coordinate.changes.mean()) / -math.expm1(-speed)
        mean = np.clip(coordinate.levels[:-1].mean() + gap, *self.mean_range(coordinate))
        sigma = residual_std / math.sqrt(mean_decay(2 * speed))
        return [{"speed": speed, "mean": float(mean), "sigma": sigma}]

    def mean_range(self, coordinate: Series) -> tuple[float, float]:
        """Return the search range of the mean: the range of the data, extended by its width each way.

        A mean beyond that would describe a trend rather than mean reversion.
        """
        low, high = float(coordinate.levels.min()), float(coordinate.levels.max())
        return 2 * low - high, 2 * high - low

    def search_unit(self, coordinate: Series) -> float:
        """Return the unit of the search ranges of `sigma` and of the jump sizes."""
        return float(coordinate.changes.std())

    def likelihood(self, series: Series) -> Likelihood:
        coordinate = self.coordinate(series)
        width = float(np.ptp(coordinate.levels))  # the unit in which a mean's error is of order one
        search_parameters = []
        for p in self.search_parameters(series.factor):
            unit = self.search_unit(coordinate) if p.power else 1
            ends = self.mean_range(coordinate) if p.name == "mean" else np.multiply(p.search, unit)
            low, high = np.divide(ends, width if p.power else 1).tolist()
            search_parameters.append(replace(p, search=(low, high)))
        starts = [self.per_year(start, series.factor) for start in self.starts(coordinate)]
        return Likelihood(
            lambda point: self.terms(point, series, coordinate),
            search_parameters,
            (),
            starts,
            self.fixed,
            width,
        )

    def fit(self, series: Series, calibration: Calibration) -> Estimate:
        likelihood = self.likelihood(series)
        estimate = self.maximise(likelihood, series.factor, calibration)
        if "speed" in self.fixed:
            return estimate
        if not self.reverts(estimate) or "mean" in estimate.on_bound:
            return self._without_reversion(estimate, likelihood, series, calibration)
        estimate = self.bias_corrected(estimate, series, calibration)
        if not self.reverts(estimate):
            return self._without_reversion(estimate, likelihood, series, calibration)
        slope, standard_error, _ = _dickey_fuller_regression(self.coordinate(series))
        if slope < _DICKEY_FULLER_CRITICAL * standard_error:
            return estimate
        warning = (
            f"its mean reversion cannot be told from a random walk (Dickey-Fuller t = "
            f"{slope / standard_error:.2f}, not below {_DICKEY_FULLER_CRITICAL}), "
            "so speed and mean are less certain "
            "than their errors say; use more history, or set them under `fixed`"
        )
        return estimate.warned(warning)

    def bias_corrected(
        self, estimate: Estimate, series: Series, calibration: Calibration
    ) -> Estimate:
        """Return the estimate with the small-sample bias of the speed removed, if the model does so."""
        return estimate

    def _without_reversion(
        self, estimate: Estimate, likelihood: Likelihood, series: Series, calibration: Calibration
    ) -> Estimate:
        """Fit again as a random walk, with the speed held on its lower bound.

        The mean is then not identified. It is put at today's level, where it gives the paths no
        drift.
        """
        no_reversion = {
            "speed": MIN_SPEED * series.factor.periods_per_year,
            "mean": float(self.coordinate(series).levels[-1]),
        }
        refit = maximum_likelihood.estimate(
            replace(likelihood, fixed=no_reversion | self.fixed), calibration
        )
        return refit.model_copy(
            update={
                "estimated": estimate.estimated,
                "arrays": estimate.arrays,
                "on_bound": ["speed", *refit.on_bound],
            }
        )

    def _step_speed(self, estimate: Estimate) -> float:
        return estimate.parameters["speed"] * step_length(estimate)

    def reverts(self, estimate: Estimate) -> bool:
        """Tell whether the fit found mean reversion, that is, a speed above its lower bound."""
        return "speed" not in estimate.on_bound or self._step_speed(estimate) > 2 * MIN_SPEED

    def decay_rate(self, estimate: Estimate) -> float:
        return math.exp(-self._step_speed(estimate)) if self.reverts(estimate) else 1.0

    def cautions(self, estimate: Estimate) -> Sequence[str]:
        if not self.reverts(estimate):
            mean = "" if "mean" in self.fixed else " and mean is put at today's level"
            return [
                f"the series shows no mean reversion, so speed is held on its lower bound{mean}, "
                "and paths are a random walk; use abm or a GARCH model with data.kind: levels "
                "(gbm for a price), or set speed and mean under `fixed`"
            ]
        if "speed" in estimate.on_bound:
            return [
                "speed is on its upper bound: no level says anything about the next; if the data "
                "are changes and not levels, set data.kind"
            ]
        if "mean" in estimate.on_bound:
            return ["mean is on its bound, far from the data; set it under `fixed`, or free speed"]
        return []

    def filter(self, estimate: Estimate, series: Series, state: State | None = None) -> Filtered:
        if state is None:
            self.coordinate(series)  # for its check of the levels
            levels = series.levels
        else:
            levels = Series.of_changes(series.factor, series.changes, first=level_of(state)).levels
        per_step = self.per_step(estimate.parameters, series.factor)
        predictive = self.predictive(per_step, series.factor, levels[:-1], series.changes)
        return Filtered(predictive, {"level": float(levels[-1])})

    def long_run_state(self, estimate: Estimate, factor: Factor, level: float) -> State:
        return {"level": level}

    def properties(self, estimate: Estimate, factor: Factor) -> Properties:
        per_step = self.per_step(estimate.parameters, factor)
        properties = {
            "half_life": math.log(2) / per_step["speed"],
            **self.stationary_moments(per_step, factor),
        }
        return properties if self.reverts(estimate) else dict.fromkeys(properties)

    def check(self, estimate: Estimate, state: State) -> None:
        super().check(estimate, state)
        level_of(state)
        step_length(estimate)


class MeanRevertingDiffusion(MeanReverting):
    """A mean-reverting model without jumps, whose estimated speed has the bias of an AR(1)."""

    bias_correction: bool = Field(
        False,
        description="Whether to subtract the small-sample bias, about 4 / years of data, from the "
        "speed (Tang and Chen, 2009).",
    )

    def bias_corrected(
        self, estimate: Estimate, series: Series, calibration: Calibration
    ) -> Estimate:
        """Subtract the bias from the speed if `bias_correction` is set, and update the likelihood.

        The other estimates and the covariance stay as they are.
        """
        if not self.bias_correction or "speed" in estimate.on_bound:
            return estimate
        speed, periods_per_year = self._step_speed(estimate), series.factor.periods_per_year
        bias = (5 / 2 + math.exp(speed) + math.exp(2 * speed) / 2) / len(series)
        if bias > speed > 1:
            raise InputError(
                "the level reverts within a step, where the formula for the bias fails; turn "
                "bias_correction off"
            )
        values = {**estimate.parameters, "speed": max(speed - bias, MIN_SPEED) * periods_per_year}
        terms = self.terms(DualParameters.at(values), series, self.coordinate(series))
        on_bound = [*estimate.on_bound]
        if speed - bias <= MIN_SPEED:
            on_bound.append("speed")
        estimate = estimate.model_copy(
            update={
                "parameters": values,
                "log_likelihood": float(terms[:, 0].sum()),
                "on_bound": on_bound,
            }
        )
        if estimate.covariance is None:
            return estimate
        covariance = np.array(estimate.covariance)
        return maximum_likelihood.with_covariance(
            estimate, covariance, self.parameters(), calibration.confidence
        )


class ShiftedPositive(MeanReverting):
    """A mean-reverting model in which the level plus `shift` stays positive."""

    shift: float = Field(
        0.0,
        description="The amount that is added to the level, in the level's unit. The level can then "
        "fall as low as -shift.",
    )

    @property
    def lowest_level(self) -> float:
        return -self.shift

    def check_support(self, series: Series) -> None:
        """Raise InputError unless every shifted level of the series is positive."""
        index = int(series.levels.argmin())
        if (lowest := float(series.levels[index])) + self.shift <= 0:
            date = series.dates[index - 1] if index else series.opening
            when = f" on {date_text(date)}" if series.dated and date is not None else ""
            raise InputError(self._outside_support_message(lowest, when))

    def check_start(self, factor: Factor, level: float) -> None:
        self.shifted_level({"level": level})

    def shifted_level(self, state: State) -> float:
        """Return the state's level plus the shift, or raise InputError if that is not positive."""
        if (level := level_of(state)) + self.shift <= 0:
            raise InputError(self._outside_support_message(level))
        return level + self.shift

    def _outside_support_message(self, level: float, when: str = "") -> str:
        # 0 - x, unlike -x, never prints as -0.
        return (
            f"the level is {level:g}{when}, but {self.name} needs it above {0 - self.shift:g}; set "
            f"the model's shift above {0 - level:g}, so that -shift is the lowest level you think "
            "possible, or use vasicek"
        )

    def floor(self, typical: float) -> float:
        """Return the lowest shifted level that a path may take, given a typical shifted level."""
        return _RELATIVE_FLOOR * (typical + abs(self.shift))

    def check(self, estimate: Estimate, state: State) -> None:
        super().check(estimate, state)
        if level_of(state) + self.shift <= 0:
            raise ValueError(self._outside_support_message(level_of(state)))


def level_of(state: State) -> float:
    """Return the level that a state holds."""
    return float(stored_array(state, "level"))


def linear_stationary_moments(speed: float, mean: float, variance: float) -> Properties:
    """Return the long-run properties of a level whose autocorrelation is exp(-speed) a step."""
    return {
        "long_run_mean": mean,
        "long_run_std": math.sqrt(variance),
        "long_run_volatility": math.sqrt(-2 * math.expm1(-speed) * variance),
    }


def _dickey_fuller_regression(series: Series) -> tuple[float, float, float]:
    """Regress the changes on the lagged levels.

    Return the slope, its standard error, and the standard deviation of the residuals.
    """
    x = series.levels[:-1] - series.levels[:-1].mean()
    y = series.changes - series.changes.mean()
    if not np.ptp(series.levels[:-1]):
        raise InputError("the level moves only on its last date; use more history")
    slope = float(x @ y / (x @ x))
    residual_std = float((y - slope * x).std())
    return slope, residual_std * math.sqrt(len(x) / (len(x) - 2) / (x @ x)), residual_std
