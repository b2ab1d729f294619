"""The conditional mean that every GARCH model may have.

m[t] = mu + sum_i ar_i r[t-i] + premium sigma[t]^k,    k = 2 (variance) or 1 (volatility)
"""

from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field

from volsim.data.history import Series
from volsim.models.base.marginal import MarginalModel
from volsim.models.base.parameters import Constraint, Parameter, Values, lag_names, lagged
from volsim.models.base.state import State, stored_array
from volsim.numerics.arrays import Vector
from volsim.numerics.jit import Number, Numbers, inline, sqrt

_PREMIUM_POWERS = {None: 0, "volatility": 1, "variance": 2}
_AR_ROOT_MARGIN = 1e-6  # how far a fit keeps the AR roots from the unit circle
MOST_LAGS = 30


class ConditionalMean(MarginalModel):
    """The options, parameters and state of a GARCH model's conditional mean."""

    mean: Literal["constant", "zero"] = Field(
        "constant",
        description="Whether the mean has an estimated constant `mu`, or that constant is zero.",
    )
    ar: int = Field(
        0,
        ge=0,
        le=MOST_LAGS,
        description="The number of lagged changes in the mean, whose coefficients are `ar`, `ar_2` "
        "and so on.",
    )
    in_mean: Literal["variance", "volatility"] | None = Field(
        None,
        description="Whether the conditional variance or the volatility enters the mean, with the "
        "coefficient `premium`. By default neither does.",
    )

    @property
    def premium_power(self) -> int:
        """The power k of the volatility on which a premium is paid, or zero if none is."""
        return _PREMIUM_POWERS[self.in_mean]

    @property
    def mean_names(self) -> list[str]:
        """The names of the mean's coefficients, in the order in which `conditional_mean` reads them."""
        return ["mu", "premium", *lag_names("ar", self.ar)]

    def mean_coefficients(self, values: Values) -> "MeanCoefficients":
        """Return the mean's coefficients. One that the options leave out is zero."""
        coefficients = np.array([values.get(name, 0.0) for name in self.mean_names])
        return MeanCoefficients(coefficients, self.premium_power)

    def mean_parameters(self) -> list[Parameter]:
        """Return the parameters of the mean."""
        parameters = []
        if self.mean == "constant":
            parameters.append(Parameter("mu", search=(-10, 10), power=1))
        parameters += lagged(Parameter("ar", search=(-self.ar, self.ar)), self.ar)
        if self.in_mean:
            parameters.append(Parameter("premium", search=(-10, 10), power=1 - self.premium_power))
        return parameters

    def mean_constraints(self) -> list[Constraint]:
        """Return the condition that the autoregression is stationary, if there is one."""
        stationary = Constraint(
            "the AR roots are stationary", lambda v: 1 - self.ar_decay_rate(v), _AR_ROOT_MARGIN
        )
        return [stationary] if self.ar else []

    def ar_decay_rate(self, values: Values) -> float:
        """Return the largest modulus among the autoregression's characteristic roots."""
        roots = np.roots([1, *(-values[name] for name in lag_names("ar", self.ar))])
        return float(abs(roots).max(initial=0))

    def least_squares_mean(self, series: Series) -> tuple[Values, float]:
        """Return the mean's parameters by least squares, with no premium, and the residual variance."""
        y, has_constant = series.changes, self.mean == "constant"
        if not self.ar:
            mu = float(y.mean()) if has_constant else 0.0
            return {"mu": mu, "premium": 0.0}, float(np.square(y - mu).mean())
        padded = np.concatenate([np.full(self.ar, y.mean()), y[:-1]])
        past = np.lib.stride_tricks.sliding_window_view(padded, self.ar)[:, ::-1]
        unit = float(y.std())  # so that the columns are of like size
        design = np.column_stack([np.full(len(y), unit if has_constant else 0.0), past])
        mu, *slopes = solution = np.linalg.lstsq(design, y)[0].tolist()
        values = dict(zip(self.mean_names, [mu * unit, 0.0, *slopes], strict=True))
        return values, float(np.square(y - design @ solution).mean())

    def read_past_changes(self, state: State) -> Vector:
        """Return the changes that the autoregression needs from a state, the latest first."""
        return stored_array(state, "changes", self.ar) if self.ar else np.empty(0)

    def write_past_changes(self, past: Vector) -> State:
        """Return the changes that the autoregression needs as entries of the fit file."""
        return {"changes": past.tolist()} if self.ar else {}


class MeanCoefficients(NamedTuple):
    """The coefficients mu, premium, ar, ar_2, ..., and the power k of the premium's volatility."""

    coefficients: Vector
    power: int

    def with_drift(self, rate: float) -> "MeanCoefficients":
        """Return the mean rate - sigma^2 / 2, which gives that drift exactly for normal innovations."""
        return MeanCoefficients(np.append([rate, -0.5], 0 * self.coefficients[2:]), 2)


ZERO_MEAN = MeanCoefficients(np.zeros(2), 0)


@inline
def conditional_mean(coefficients: Numbers, power: int, past: Numbers, sigma: Number) -> Number:
    """Return the day's mean, given the `past` changes with the latest first, and its volatility."""
    mean = coefficients[0]
    for i in range(len(past)):
        mean += coefficients[2 + i] * past[i]
    if power:
        mean += coefficients[1] * (sigma if power == 1 else sigma * sigma)
    return mean


@inline
def split_state(coefficients: Numbers, carried: Numbers) -> tuple[Numbers, Numbers]:
    """Return views of the volatility's state, and of the past changes that follow it."""
    size = len(carried) - (len(coefficients) - 2)
    return carried[:size], carried[size:]


@inline
def push_change(past: Numbers, change: Number) -> None:
    """Put a change at the front of `past`, and drop the oldest."""
    for i in range(len(past) - 1, -1, -1):
        past[i] = past[i - 1] if i else change


@inline
def fill_residuals(
    coefficients: Numbers, power: int, changes: Vector, past: Numbers, residuals: Numbers
) -> Number:
    """Fill in the residuals, set `past` to its pre-sample values, and return the root mean square.

    Changes before the sample are its mean. The volatility is not known yet, so a premium is paid on
    the sample's standard deviation.
    """
    average, deviation = _mean_and_deviation(changes) if len(past) or power else (0.0, 0.0)
    past[:] = average
    total = 0.0
    for t in range(len(changes)):
        residuals[t] = e = changes[t] - conditional_mean(coefficients, power, past, deviation)
        total += e * e
        push_change(past, changes[t])
    past[:] = average
    return sqrt(total / len(changes))


@inline
def _mean_and_deviation(changes: Vector) -> tuple[float, float]:
    """Return the mean and the standard deviation of the changes."""
    total = squares = 0.0
    for change in changes:
        total += change
        squares += change * change
    mean = total / len(changes)
    return mean, sqrt(abs(squares / len(changes) - mean * mean))
