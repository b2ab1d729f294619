"""The conditional mean that every GARCH model may have.

m[t] = mu + sum_i ar_i r[t-i] + premium sigma[t]^k,    k = 2 (variance) or 1 (volatility)
"""

from abc import abstractmethod
from typing import Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from volsim.core.records import problem
from volsim.data.history import Series
from volsim.models.base.marginal import MarginalModel
from volsim.models.base.parameters import Constraint, Estimate, Parameter, Values, lag_names, lagged
from volsim.models.base.state import State, stored_array
from volsim.numerics.arrays import Vector
from volsim.numerics.jit import Number, Numbers, inline, sqrt

_PREMIUM_POWERS = {None: 0, "volatility": 1, "variance": 2}
MOST_LAGS = 30


class ConditionalMean(MarginalModel):
    mean: Literal["constant", "zero"] = Field("constant", description="Whether there is a `mu`.")
    ar: int = Field(0, ge=0, le=MOST_LAGS, description="Autoregressive lags in the mean.")
    in_mean: Literal["variance", "volatility"] | None = Field(
        None, description="Adds `premium` times this to the mean."
    )
    variance_targeting: bool = Field(
        False, description="Sets `omega` so that the long-run variance is the sample's."
    )

    @model_validator(mode="after")
    def _check_targeting(self) -> Self:
        if self.variance_targeting and "omega" in self.fixed:
            raise problem(
                "variance targeting sets omega; drop it from `fixed`", "variance_targeting"
            )
        if self.variance_targeting and (obstacle := self.targeting_obstacle()):
            raise problem(obstacle, "variance_targeting")
        return self

    def targeting_obstacle(self) -> str | None:
        return None

    @abstractmethod
    def retargeted(self, estimate: Estimate, variance: float) -> Values:
        """The omega that gives an estimate this long-run variance, under its name."""

    @abstractmethod
    def long_run_variance(self, estimate: Estimate) -> float: ...

    def with_parameters(self, estimate: Estimate, values: Values) -> Estimate:
        with_parameters = super().with_parameters(estimate, values)
        if not self.variance_targeting:
            return with_parameters
        with np.errstate(all="ignore"):
            return super().with_parameters(
                estimate,
                {**values, **self.retargeted(with_parameters, self.long_run_variance(estimate))},
            )

    @property
    def matched_moments(self) -> int:
        return int(self.variance_targeting)

    @property
    def premium_power(self) -> int:
        return _PREMIUM_POWERS[self.in_mean]

    @property
    def mean_names(self) -> list[str]:
        """As `conditional_mean` takes them."""
        return ["mu", "premium", *lag_names("ar", self.ar)]

    def plain_mean(self, values: Values) -> "PlainMean":
        coefficients = np.array([values.get(name, 0.0) for name in self.mean_names])
        return PlainMean(coefficients, self.premium_power)

    def mean_parameters(self) -> list[Parameter]:
        mu = Parameter("mu", search=(-10, 10), power=1)
        premium = Parameter("premium", search=(-10, 10), power=1 - self.premium_power)
        lags = lagged(Parameter("ar", search=(-self.ar, self.ar)), self.ar)
        return [mu] * (self.mean == "constant") + lags + [premium] * bool(self.in_mean)

    def mean_constraints(self) -> list[Constraint]:
        stationary = Constraint(
            "the AR roots are stationary", lambda v: 1 - self.ar_decay_rate(v), 1e-6
        )
        return [stationary] if self.ar else []

    def ar_decay_rate(self, values: Values) -> float:
        roots = np.roots([1, *(-values[name] for name in lag_names("ar", self.ar))])
        return float(abs(roots).max(initial=0))

    def regression(self, series: Series) -> tuple[Values, float]:
        """The mean's parameters by least squares, and the variance that they leave."""
        y = series.changes
        if not self.ar:
            mu = float(y.mean()) * (self.mean == "constant")
            return {"mu": mu, "premium": 0.0}, float(np.square(y - mu).mean())
        padded = np.concatenate([np.full(self.ar, y.mean()), y[:-1]])
        past = np.lib.stride_tricks.sliding_window_view(padded, self.ar)[:, ::-1]
        unit = float(y.std())
        design = np.column_stack([np.full(len(y), unit * (self.mean == "constant")), past])
        mu, *slopes = solution = np.linalg.lstsq(design, y)[0].tolist()
        values = dict(zip(self.mean_names, [mu * unit, 0.0, *slopes], strict=True))
        return values, float(np.square(y - design @ solution).mean())

    def remembered_changes(self, state: State) -> Vector:
        """The latest first."""
        return stored_array(state, "changes", self.ar) if self.ar else np.empty(0)


class PlainMean(NamedTuple):
    """The first two arguments of `conditional_mean`."""

    coefficients: Vector
    power: int

    def with_drift(self, rate: float) -> "PlainMean":
        """rate - sigma^2 / 2, which is exact for normal innovations."""
        return PlainMean(np.append([rate, -0.5], 0 * self.coefficients[2:]), 2)


@inline
def conditional_mean(coefficients: Numbers, power: int, past: Numbers, sigma: Number) -> Number:
    mean = coefficients[0]
    for i in range(len(past)):
        mean += coefficients[2 + i] * past[i]
    if power:
        mean += coefficients[1] * (sigma if power == 1 else sigma * sigma)
    return mean


@inline
def remember(past: Numbers, change: Number) -> None:
    for i in range(len(past) - 1, -1, -1):
        past[i] = past[i - 1] if i else change


@inline
def first_pass(
    coefficients: Numbers, power: int, changes: Vector, past: Numbers, residuals: Numbers
) -> Number:
    """Fill in the residuals, set `past` as before the sample, and return their root mean square.

    Changes before the sample are its mean, and a premium is paid on its standard deviation.
    """
    average, spread = _mean_and_deviation(changes) if len(past) or power else (0.0, 0.0)
    past[:] = average
    total = 0.0
    for t in range(len(changes)):
        residuals[t] = e = changes[t] - conditional_mean(coefficients, power, past, spread)
        total += e * e
        remember(past, changes[t])
    past[:] = average
    return sqrt(total / len(changes))


@inline
def _mean_and_deviation(changes: Vector) -> tuple[float, float]:
    total = squares = 0.0
    for change in changes:
        total += change
        squares += change * change
    mean = total / len(changes)
    return mean, sqrt(abs(squares / len(changes) - mean * mean))
