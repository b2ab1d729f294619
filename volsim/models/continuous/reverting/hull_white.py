"""The Hull-White model: Vasicek's dynamics around a given curve."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from volsim.core.records import problem
from volsim.data.history import Factor, Series
from volsim.models.base.features import Feature
from volsim.models.base.marginal import Filtered, Process
from volsim.models.base.model import Properties
from volsim.models.base.parameters import Calibration, Estimate, Values
from volsim.models.base.state import State, on_every_path
from volsim.models.base.stated import DefaultValue
from volsim.models.continuous.reverting.mean_reverting import MeanRevertingDiffusion, level_of
from volsim.models.continuous.reverting.ornstein_uhlenbeck import (
    OrnsteinUhlenbeck,
    OrnsteinUhlenbeckProcess,
)
from volsim.models.distributions.distribution import Distribution
from volsim.numerics.arrays import Cube, Vector
from volsim.numerics.streams import Draws

_UNITS_PER_ONE = {"percent": 100, "decimal": 1, "basis_points": 10_000}
_SUSPECT_RATIO = 20  # a curve this many times larger or smaller than the data is suspect


class HullWhite(OrnsteinUhlenbeck, MeanRevertingDiffusion):
    """Vasicek whose mean follows a curve of expected levels or forward rates (Hull and White, 1990).

        X(t) = m(t) + U(t),   dU = -speed U dt + sigma dW,   U(0) = 0
        m(t) = expected_levels(t),  or
        m(t) = forward_rates(t) + (sigma (1 - exp(-speed t)) / speed)^2 / 2

    A curve maps years from today to values in the data's unit, as in `{1: 3.5, 5: 4}`. It is linear
    between its points and flat after the last. It starts from today's level, unless it has a point
    at time 0, in which case paths move to the curve in their first step. Forward rates are
    instantaneous and continuously compounded. The convexity term that is added to them makes the
    paths reproduce the curve's bond prices. That term is computed in decimals, so `forward_rates`
    needs `rates_in`.

    The fit is that of `vasicek`, and `mean` describes the history only. Without a curve the model
    is `vasicek`, and the fit warns. With a curve it has no stationary distribution to start from. A
    backtest would apply today's curve at every past date, so backtest `vasicek` to judge `speed`
    and `sigma`.
    """

    name: Literal["hull_white"] = "hull_white"
    expected_levels: dict[float, float] = Field(
        {}, description="The curve of expected levels, keyed by years from today."
    )
    forward_rates: dict[float, float] = Field(
        {}, description="The curve of instantaneous forward rates, keyed by years from today."
    )
    rates_in: Literal["percent", "decimal", "basis_points"] | None = Field(
        None, description="The unit of the data and the curve, which `forward_rates` needs."
    )

    captures = None

    @model_validator(mode="after")
    def _check_curve(self) -> Self:
        if self.expected_levels and self.forward_rates:
            raise problem("give either this or expected_levels, not both", "forward_rates")
        if self.forward_rates and self.rates_in is None:
            raise problem(
                "the convexity of forward_rates depends on the unit; set percent, decimal or "
                "basis_points",
                "rates_in",
            )
        if min(self._curve, default=0) < 0:
            raise problem("times are years from today; drop those below 0", self._curve_name)
        return self

    @property
    def _curve(self) -> dict[float, float]:
        return self.expected_levels or self.forward_rates

    @property
    def _curve_name(self) -> str:
        return "forward_rates" if self.forward_rates else "expected_levels"

    @property
    def label(self) -> str:
        """The model's name with its notable options, leaving out the points of the curve."""
        shown = [self._curve_name] if self._curve else []
        if self.bias_correction:
            shown.append("bias_correction")
        return f"{self.name}({', '.join(shown)})" if shown else self.name

    def expected_level(self, values: Values, today: float, years: Vector) -> Vector:
        """Return m(t) at each of `years` from now, given the parameters and today's level."""
        curve = {0.0: today} | self._curve
        times = sorted(curve)
        means = np.interp(years, times, [curve[time] for time in times])
        if self.forward_rates and self.rates_in:
            duration = -np.expm1(-values["speed"] * years) / values["speed"]
            means += (values["sigma"] * duration) ** 2 / (2 * _UNITS_PER_ONE[self.rates_in])
        return np.where(years > 0, means, today)

    def fit(self, series: Series, calibration: Calibration) -> Estimate:
        warnings = self.unit_warnings(float(abs(series.levels).mean()))
        return super().fit(series, calibration).warned(*warnings)

    def unit_warnings(self, typical: float) -> list[str]:
        curve_scale, size = max(map(abs, self._curve.values()), default=0), abs(typical)
        if not curve_scale or not size or 1 / _SUSPECT_RATIO < curve_scale / size < _SUSPECT_RATIO:
            return []
        return [
            f"{self._curve_name} reaches {curve_scale:g}, but the data average {size:.3g} in size; "
            "check that both are in one unit, such as percent"
        ]

    def default_parameters(self, factor: Factor, level: float) -> Mapping[str, DefaultValue]:
        """Paths around a curve ignore `mean`, which is then put at the curve's last point."""
        curve = self._curve
        return {"mean": DefaultValue(curve[max(curve)], self._curve_name)} if curve else {}

    def _around_curve(self, estimate: Estimate, factor: Factor) -> "_HullWhiteProcess":
        """Return the process of the curve's m(t) plus a deviation that reverts to zero."""
        deviation = self.step_process(self.per_step({**estimate.parameters, "mean": 0.0}, factor))

        def means(today: float, steps: Vector) -> Vector:
            return self.expected_level(estimate.parameters, today, steps / factor.periods_per_year)

        return _HullWhiteProcess(deviation.distribution, deviation, means)

    def filter(self, estimate: Estimate, series: Series, state: State | None = None) -> Filtered:
        """Filter around the curve, which starts at `state`.

        Without a state, filter as `vasicek` does.
        """
        vasicek = super().filter(estimate, series, state)
        if state is None or not self._curve:
            return vasicek
        process = self._around_curve(estimate, series.factor)
        curve_changes = np.diff(process.means(level_of(state), np.arange(len(series) + 1.0)))
        deviations = np.append(0, np.cumsum(series.changes - curve_changes))
        distribution = process.deviation.predictive(deviations[:-1])
        return Filtered(
            replace(distribution, location=distribution.location + curve_changes), vasicek.state
        )

    def process(self, estimate: Estimate, factor: Factor) -> Process:
        if self._curve:
            return self._around_curve(estimate, factor)
        return super().process(estimate, factor)

    def supports(self, feature: Feature) -> bool:
        """Refuse a stationary start around a curve, since the mean then depends on the date."""
        if feature is Feature.STATIONARY_START:
            return not self._curve
        return super().supports(feature)

    def decay_rate(self, estimate: Estimate) -> float:
        return 1.0 if self._curve else super().decay_rate(estimate)

    def properties(self, estimate: Estimate, factor: Factor) -> Properties:
        properties = super().properties(estimate, factor)
        if self._curve and self.reverts(estimate):
            limit = self.expected_level(estimate.parameters, 0.0, np.array([math.inf]))
            properties["long_run_mean"] = float(limit[0])
        return properties

    def cautions(self, estimate: Estimate) -> Sequence[str]:
        if self._curve:
            return super().cautions(estimate)
        no_curve = "with no curve this is vasicek; give the model expected_levels or forward_rates"
        return [*super().cautions(estimate), no_curve]


@dataclass(frozen=True)
class _HullWhiteProcess(Process):
    """The process around a curve. A path holds its deviation U from the curve, and today's level."""

    distribution: Distribution
    deviation: OrnsteinUhlenbeckProcess
    means: Callable[[float, Vector], Vector]
    """The function that gives m(t) from today's level and the numbers of steps ahead."""

    def start(self, state: State, draws: Draws) -> Cube:
        return on_every_path([0.0, level_of(state)], draws)

    def advance(self, paths: Cube, block: Cube, draws: Draws) -> None:
        self.deviation.advance(paths, block, draws)
        steps = draws.first_step + np.arange(draws.steps + 1.0)
        block += np.diff(self.means(float(paths[0, 1, 0]), steps))[:, None]
