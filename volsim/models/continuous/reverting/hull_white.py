"""Vasicek around a given curve."""

import math
from collections.abc import Callable, Sequence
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
from volsim.models.continuous.reverting.mean_reverting import Diffusion, level_of
from volsim.models.continuous.reverting.ornstein_uhlenbeck import Autoregression, OrnsteinUhlenbeck
from volsim.models.distributions.distribution import Distribution
from volsim.numerics.arrays import Cube, Vector
from volsim.numerics.streams import Draws

_WHOLE = {"percent": 100, "decimal": 1, "basis_points": 10_000}
_OTHER_UNIT = 20  # a curve this many times larger or smaller than the data is suspect


class HullWhite(OrnsteinUhlenbeck, Diffusion):
    """Vasicek whose mean follows a curve of expected levels or forward rates (Hull and White, 1990).

        X(t) = m(t) + U(t),   dU = -speed U dt + sigma dW,   U(0) = 0
        m(t) = expected_levels(t),  or
        m(t) = forward_rates(t) + (sigma (1 - exp(-speed t)) / speed)^2 / 2

    A curve maps years from today to values in the data's unit, as in `{1: 3.5, 5: 4}`. It is linear
    between its points and flat after the last. It starts from today's level, unless it has a point at
    time 0; paths then join it in their first step. Forward rates are instantaneous and continuously
    compounded. Their convexity term, worked out in decimals, makes paths reprice the curve's bonds.

    The fit is that of `vasicek`, and `mean` describes the history only. With no curve the model is
    `vasicek`, and warns. With one it has no long-run distribution to start from. A backtest lays the same curve
    out from each past date, so backtest `vasicek` to judge `speed` and `sigma`.
    """

    name: Literal["hull_white"] = "hull_white"
    expected_levels: dict[float, float] = Field({}, description="By years from today.")
    forward_rates: dict[float, float] = Field({}, description="Instantaneous, by years from today.")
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
        """Without the curve's numbers."""
        shown = [self._curve_name] * bool(self._curve) + ["bias_correction"] * self.bias_correction
        return f"{self.name}({', '.join(shown)})" if shown else self.name

    def expected(self, values: Values, today: float, years: Vector) -> Vector:
        times, points = zip(*sorted(({0.0: today} | self._curve).items()), strict=True)
        means = np.interp(years, times, points)
        if self.forward_rates and self.rates_in:
            duration = -np.expm1(-values["speed"] * years) / values["speed"]
            means += (values["sigma"] * duration) ** 2 / (2 * _WHOLE[self.rates_in])
        return np.where(years > 0, means, today)

    def fit(self, series: Series, calibration: Calibration) -> Estimate:
        found = super().fit(series, calibration)
        given, seen = max(map(abs, self._curve.values()), default=0), abs(series.levels).mean()
        if not given or 1 / _OTHER_UNIT < given / seen < _OTHER_UNIT:
            return found
        doubt = (
            f"{self._curve_name} reaches {given:g}, but the data average {seen:.3g} in size; check "
            "that both are in one unit, such as percent"
        )
        return found.warned(doubt)

    def _around_curve(self, estimate: Estimate, factor: Factor) -> "_AroundCurve":
        gap = self.recursion(self.per_step({**estimate.parameters, "mean": 0.0}, factor))

        def means(today: float, steps: Vector) -> Vector:
            return self.expected(estimate.parameters, today, steps / factor.periods_per_year)

        return _AroundCurve(gap.distribution, gap, means)

    def filter(self, estimate: Estimate, series: Series, state: State | None = None) -> Filtered:
        """The curve starts at the state. The history before it is Vasicek's."""
        plain = super().filter(estimate, series, state)
        if state is None or not self._curve:
            return plain
        process = self._around_curve(estimate, series.factor)
        moves = np.diff(process.means(level_of(state), np.arange(len(series) + 1.0)))
        distribution = process.gap.predictive(np.append(0, np.cumsum(series.changes - moves))[:-1])
        return Filtered(replace(distribution, location=distribution.location + moves), plain.state)

    def process(self, estimate: Estimate, factor: Factor) -> Process:
        if self._curve:
            return self._around_curve(estimate, factor)
        return super().process(estimate, factor)

    def supports(self, feature: Feature) -> bool:
        """Around a curve the mean depends on the date, so no distribution is stationary."""
        if feature is Feature.STATIONARY_START:
            return not self._curve
        return super().supports(feature)

    def decay_rate(self, estimate: Estimate) -> float:
        return 1.0 if self._curve else super().decay_rate(estimate)

    def properties(self, estimate: Estimate, factor: Factor) -> Properties:
        found = super().properties(estimate, factor)
        if self._curve and self.reverts(estimate):
            (found["long_run_mean"],) = self.expected(
                estimate.parameters, 0.0, np.array([math.inf])
            ).tolist()
        return found

    def cautions(self, estimate: Estimate) -> Sequence[str]:
        if self._curve:
            return super().cautions(estimate)
        bare = "with no curve this is vasicek; give the model expected_levels or forward_rates"
        return [*super().cautions(estimate), bare]


@dataclass(frozen=True)
class _AroundCurve(Process):
    distribution: Distribution
    gap: Autoregression
    means: Callable[[float, Vector], Vector]
    """From today's level and numbers of steps."""

    def start(self, state: State, draws: Draws) -> Cube:
        return on_every_path([0.0, level_of(state)], draws)

    def advance(self, paths: Cube, block: Cube, draws: Draws) -> None:
        self.gap.advance(paths, block, draws)
        steps = draws.first_step + np.arange(draws.steps + 1.0)
        block += np.diff(self.means(float(paths[0, 1, 0]), steps))[:, None]
