"""What mean-reverting margins share: the fit, its verdict on reversion, and the level as state.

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
from volsim.models.continuous.per_year import PerYear, step_of
from volsim.models.estimation import maximum_likelihood
from volsim.models.estimation.likelihood import DualParameters, Likelihood
from volsim.numerics.arrays import Matrix, Vector

# Per step: a half-life of 69,000 steps, and one in which under 1% of a gap survives a step.
SLOWEST, FASTEST = 1e-5, 5.0
_DICKEY_FULLER = -2.86  # the 5% point with a constant, in large samples (Fuller, 1976)
_FLOOR = 1e-11  # of a typical level: well above the rounding in a running sum of changes

SPEED = Parameter("speed", search=(SLOWEST, FASTEST), above=0)
MEAN = Parameter("mean", search=(-math.inf, math.inf), power=1)  # the data set its range
SIGMA = Parameter("sigma", search=(1e-3, 1e3), power=1, above=0)


def surviving(speed: float) -> float:
    """The mean of exp(-speed t) over t from 0 to 1."""
    return -math.expm1(-speed) / speed


class MeanReverting(PerYear):
    level_dependent = True
    kinds: ClassVar[tuple[FactorKind, ...]] = ("level",)
    captures: ClassVar[frozenset[Fact] | None] = frozenset({"mean reversion"})
    time_powers = {"speed": 1, "sigma": 0.5}
    features = frozenset({Feature.SUBSTEPS, Feature.STATIONARY_START, Feature.FORCED_MOVES})

    def parameters(self) -> Sequence[Parameter]:
        return SPEED, MEAN, SIGMA

    @abstractmethod
    def terms(self, point: DualParameters, series: Series, coordinate: Series) -> Matrix:
        """Each change's log-likelihood as a dual."""

    @abstractmethod
    def predictive(
        self, per_step: Values, factor: Factor, levels: Vector, changes: Vector
    ) -> Predictive:
        """`levels` are those from which the changes start."""

    @abstractmethod
    def long_run(self, per_step: Values, factor: Factor) -> Properties:
        """The level's mean and standard deviation, and the volatility of one step."""

    def coordinate(self, series: Series) -> Series:
        """Raises InputError if the model cannot have made the series."""
        return series

    def starts(self, coordinate: Series) -> Sequence[Values]:
        """Per step. The regression of changes on levels is the Gaussian model's own maximum."""
        slope, _, deviation = _regression(coordinate)
        speed = -math.log1p(min(max(slope, math.expm1(-FASTEST)), -SLOWEST))
        gap = float(coordinate.changes.mean()) / -math.expm1(-speed)
        mean = np.clip(coordinate.levels[:-1].mean() + gap, *self.mean_range(coordinate))
        sigma = deviation / math.sqrt(surviving(2 * speed))
        return [{"speed": speed, "mean": float(mean), "sigma": sigma}]

    def mean_range(self, coordinate: Series) -> tuple[float, float]:
        """A mean farther from the data than they are wide describes a trend, not a return to it."""
        low, high = float(coordinate.levels.min()), float(coordinate.levels.max())
        return 2 * low - high, 2 * high - low

    def search_unit(self, coordinate: Series) -> float:
        """Of the search ranges of sigma and of any other size."""
        return float(coordinate.changes.std())

    def likelihood(self, series: Series) -> Likelihood:
        coordinate = self.coordinate(series)
        width = float(np.ptp(coordinate.levels))  # the unit in which a mean's error is of order one
        searched = []
        for p in self.searched(series.factor):
            unit = self.search_unit(coordinate) if p.power else 1
            ends = self.mean_range(coordinate) if p.name == "mean" else np.multiply(p.search, unit)
            low, high = np.divide(ends, width if p.power else 1).tolist()
            searched.append(replace(p, search=(low, high)))
        starts = [self.per_year(start, series.factor) for start in self.starts(coordinate)]
        return Likelihood(
            lambda point: self.terms(point, series, coordinate),
            searched,
            (),
            starts,
            self.fixed,
            width,
        )

    def fit(self, series: Series, calibration: Calibration) -> Estimate:
        likelihood = self.likelihood(series)
        found = self.estimated(likelihood, series.factor, calibration)
        if "speed" in self.fixed:
            return found
        if not self.reverts(found) or "mean" in found.on_bound:
            return self._without_reversion(found, likelihood, series, calibration)
        found = self.corrected(found, series, calibration)
        if not self.reverts(found):
            return self._without_reversion(found, likelihood, series, calibration)
        slope, error, _ = _regression(self.coordinate(series))
        if slope < _DICKEY_FULLER * error:
            return found
        doubt = (
            f"its mean reversion cannot be told from a random walk (Dickey-Fuller t = "
            f"{slope / error:.2f}, not below {_DICKEY_FULLER}), so speed and mean are less certain "
            "than their errors say; use more history, or set them under `fixed`"
        )
        return found.warned(doubt)

    def corrected(self, found: Estimate, series: Series, calibration: Calibration) -> Estimate:
        return found

    def _without_reversion(
        self, found: Estimate, likelihood: Likelihood, series: Series, calibration: Calibration
    ) -> Estimate:
        """The mean is then not identified. At today's level it gives the paths no drift."""
        held = {
            "speed": SLOWEST * series.factor.periods_per_year,
            "mean": float(self.coordinate(series).levels[-1]),
        }
        walk = maximum_likelihood.estimate(
            replace(likelihood, fixed=held | self.fixed), calibration
        )
        kept = {"estimated": found.estimated, "arrays": found.arrays}
        return walk.model_copy(update={**kept, "on_bound": ["speed", *walk.on_bound]})

    def _step_speed(self, estimate: Estimate) -> float:
        return estimate.parameters["speed"] * step_of(estimate)

    def reverts(self, estimate: Estimate) -> bool:
        """False if the fit left the speed on its lower bound."""
        return "speed" not in estimate.on_bound or self._step_speed(estimate) > 2 * SLOWEST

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

    def properties(self, estimate: Estimate, factor: Factor) -> Properties:
        per_step = self.per_step(estimate.parameters, factor)
        found = {"half_life": math.log(2) / per_step["speed"], **self.long_run(per_step, factor)}
        return found if self.reverts(estimate) else dict.fromkeys(found)

    def check(self, estimate: Estimate, state: State) -> None:
        super().check(estimate, state)
        level_of(state)
        step_of(estimate)


class Diffusion(MeanReverting):
    """Without jumps, the estimate of the speed has the bias of an autoregression's."""

    bias_correction: bool = Field(
        False,
        description="Take the small-sample bias, about 4 / years of data, off the speed (Tang and "
        "Chen, 2009).",
    )

    def corrected(self, found: Estimate, series: Series, calibration: Calibration) -> Estimate:
        """The other estimates and the covariance stand; the likelihood is that of the new values."""
        if not self.bias_correction or "speed" in found.on_bound:
            return found
        speed, steps = self._step_speed(found), series.factor.periods_per_year
        bias = (5 / 2 + math.exp(speed) + math.exp(2 * speed) / 2) / len(series)
        if bias > speed > 1:
            raise InputError(
                "the level reverts within a step, where the formula for the bias fails; turn "
                "bias_correction off"
            )
        values = {**found.parameters, "speed": max(speed - bias, SLOWEST) * steps}
        terms = self.terms(DualParameters.at(values), series, self.coordinate(series))
        found = found.model_copy(
            update={
                "parameters": values,
                "log_likelihood": float(terms[:, 0].sum()),
                "on_bound": found.on_bound + ["speed"] * (speed - bias <= SLOWEST),
            }
        )
        if found.covariance is None:
            return found
        matrix = np.array(found.covariance)
        return maximum_likelihood.with_covariance(
            found, matrix, self.parameters(), calibration.confidence
        )


class Shifted(MeanReverting):
    """The level plus a shift is positive."""

    shift: float = Field(
        0.0, description="Added to the level, in its own unit, so that it may fall to -shift."
    )

    def check_support(self, series: Series) -> None:
        at = int(series.levels.argmin())
        if (lowest := float(series.levels[at])) + self.shift <= 0:
            date = series.dates[at - 1] if at else series.opening
            when = f" on {date_text(date)}" if series.dated and date is not None else ""
            raise InputError(self._outside(lowest, when))

    def above_floor(self, state: State) -> float:
        """The shifted level from which paths start."""
        if (level := level_of(state)) + self.shift <= 0:
            raise InputError(self._outside(level))
        return level + self.shift

    def _outside(self, level: float, when: str = "") -> str:
        return (
            f"the level is {level:g}{when}, but {self.name} needs it above {0 - self.shift:g}; set "
            f"the model's shift above {0 - level:g}, so that -shift is the lowest level you think "
            "possible, or use vasicek"
        )

    def floor(self, typical: float) -> float:
        """The least shifted level of a path, beside a typical one."""
        return _FLOOR * (typical + abs(self.shift))

    def check(self, estimate: Estimate, state: State) -> None:
        super().check(estimate, state)
        if level_of(state) + self.shift <= 0:
            raise ValueError(self._outside(level_of(state)))


def level_of(state: State) -> float:
    return float(stored_array(state, "level"))


def linear_long_run(speed: float, mean: float, variance: float) -> Properties:
    """Of a level whose autocorrelation is exp(-speed) a step."""
    return {
        "long_run_mean": mean,
        "long_run_std": math.sqrt(variance),
        "long_run_volatility": math.sqrt(-2 * math.expm1(-speed) * variance),
    }


def _regression(series: Series) -> tuple[float, float, float]:
    """Of changes on the levels before them: the slope, its error, and the residuals' deviation."""
    x, y = series.levels[:-1] - series.levels[:-1].mean(), series.changes - series.changes.mean()
    if not np.ptp(series.levels[:-1]):
        raise InputError("the level moves only on its last date; use more history")
    slope = float(x @ y / (x @ x))
    deviation = float((y - slope * x).std())
    return slope, deviation * math.sqrt(len(x) / (len(x) - 2) / (x @ x)), deviation
