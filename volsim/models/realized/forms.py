"""The kernels of an autoregression in the realized variance, its square root or its logarithm.

A form is identified by its power: the regression's variable x is RV^(power / 2), or log RV if the
power is zero. The state holds what past days have already contributed to each coming day's forecast
of x, followed by the latest signed moves if the model has leverage.

The kernels' `coefficients` are the intercept, mu, scale, xi, tau1, tau2 and sigma_u. Their
`weights` and `leverage` are those of `regression.LagWeights`.
"""

import math

from volsim.models.realized.lags import MONTH, SPANS
from volsim.models.realized.measurement import news
from volsim.numerics.arrays import Cube, Hypercube, Matrix, Vector
from volsim.numerics.jit import (
    Number,
    Numbers,
    as_lanes,
    exp,
    if_negative,
    inline,
    kernel,
    log,
    sqrt,
)

POWERS = {"log": 0, "volatility": 1, "variance": 2}
_SPANS = tuple(SPANS.values())


@inline
def transformed(power: int, variance: Number) -> Number:
    """Return x for a realized variance."""
    return log(variance) if power == 0 else sqrt(variance) if power == 1 else variance


@inline
def signed_move(power: int, change: Number, variance: Number) -> Number:
    """Return a change in the unit of x, so that leverage cannot make large variances explode."""
    return change / sqrt(variance) if power == 0 else change if power == 1 else change * abs(change)


@inline
def _log_rv_forecast(power: int, forecast: Number, floor: Number) -> Number:
    """Return the log of the RV at which x equals its forecast.

    Except in the log form, the forecast is first raised to `floor`, which keeps it positive.
    """
    if power == 0:
        return forecast
    return log(if_negative(forecast - floor, floor, forecast)) * (2 / power)


@inline
def _update_state(
    power: int,
    weights: Matrix,
    leverage: Matrix,
    state: Numbers,
    change: Number,
    variance: Number,
    jump: Number,
    days_ahead: int,
) -> None:
    """Move the state on by a day, in place, given that day's change, RV and jump variation.

    Only the forecasts of the next `days_ahead` days are updated.
    """
    lags = len(weights)
    continuous = transformed(power, variance - jump)
    jump_part = transformed(power, variance) - continuous
    for lag in range(min(lags, days_ahead)):
        contribution = weights[lag, 0] * continuous + weights[lag, 1] * jump_part
        state[lag] = state[lag + 1] + contribution if lag + 1 < lags else contribution
    if len(leverage):
        moves = state[lags:]
        for day in range(MONTH - 1, 0, -1):
            moves[day] = moves[day - 1]
        moves[0] = signed_move(power, change, variance)
        for k, span in enumerate(_SPANS):
            total = 0.0
            for day in range(span):
                total += moves[day]
            state[0] += total / span * if_negative(total, leverage[0, k], leverage[1, k])


@inline
def _expected_log_rv(coefficients: Vector, log_forecast: Number, z: Number) -> Number:
    """Return the mean of log RV, given its forecast and the day's shock."""
    xi, tau1, tau2 = coefficients[3], coefficients[4], coefficients[5]
    return xi + log_forecast + news(tau1, tau2, z)


@kernel
def fill_log_forecasts(
    power: int,
    coefficients: Vector,
    weights: Matrix,
    leverage: Matrix,
    floor: float,
    state: Vector,
    days: Matrix,
    log_forecasts: Vector,
) -> None:
    """Fill in the log of each day's forecast of RV, and move `state` past the last day.

    A row of `days` holds the change, the RV and the jump variation. An RV that is NaN is replaced
    by the one that the measurement equation gives without an error.
    """
    intercept, mu, scale = coefficients[0], coefficients[1], coefficients[2]
    for t in range(len(days)):
        change, variance, jump = days[t]
        log_forecasts[t] = _log_rv_forecast(power, intercept + state[0], floor)
        if math.isnan(variance):
            z = (change - mu) / sqrt(scale * exp(log_forecasts[t]))
            variance = exp(_expected_log_rv(coefficients, log_forecasts[t], z))
        _update_state(power, weights, leverage, state, change, variance, jump, len(weights))


@kernel
def advance(
    power: int,
    coefficients: Vector,
    weights: Matrix,
    leverage: Matrix,
    convexity: float,
    paths: Cube,
    noise: Cube,
    shares: Cube,
    block: Cube,
    measures: Hypercube,
) -> None:
    """Turn a block of shocks into changes, fill in any `measures`, and move the paths' state on.

    A path's state ends with its number of remaining steps and the floor of the forecast. `shares`
    holds the jumps' share of each RV, and is empty for a model without jumps.
    """
    intercept, mu, scale = coefficients[0], coefficients[1], coefficients[2]
    sigma_u = coefficients[6]
    for group in range(len(block)):
        state, shocks = as_lanes(paths[group]), as_lanes(block[group])
        steps_left = int(paths[group, -2, 0])
        for t in range(len(shocks)):
            z, log_forecast = shocks[t], _log_rv_forecast(power, intercept + state[0], state[-1])
            sigma = sqrt(scale) * exp(0.5 * log_forecast)
            expected = _expected_log_rv(coefficients, log_forecast, z)
            variance = exp(expected + sigma_u * as_lanes(noise)[group, t])
            jump = variance * as_lanes(shares)[group, t] if len(shares) else 0.0 * variance
            shocks[t] = mu + sigma * (z - convexity * sigma)
            for k in range(len(measures)):
                as_lanes(measures)[k, group, t] = jump if k else variance
            _update_state(
                power, weights, leverage, state, shocks[t], variance, jump, steps_left - t
            )
        state[-2] = steps_left - len(shocks)
