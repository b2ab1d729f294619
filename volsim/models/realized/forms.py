"""One step of an autoregression in the realized variance, in its root or in its logarithm.

A form is named by its power: x is RV^(power / 2), or log RV at zero. The state is what past days have
already added to each coming day's forecast of x, then the latest signed moves.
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
    return log(variance) if power == 0 else sqrt(variance) if power == 1 else variance


@inline
def signed_move(power: int, change: Number, variance: Number) -> Number:
    """A change in the unit of x, so that leverage cannot make large variances run away."""
    return change / sqrt(variance) if power == 0 else change if power == 1 else change * abs(change)


@inline
def _log_level(power: int, forecast: Number, floor: Number) -> Number:
    if power == 0:
        return forecast
    return log(if_negative(forecast - floor, floor, forecast)) * (2 / power)


@inline
def _absorb(
    power: int,
    weights: Matrix,
    leverage: Matrix,
    state: Numbers,
    change: Number,
    variance: Number,
    jump: Number,
    wanted: int,
) -> None:
    """`weights` holds a row a lag, for the continuous part and for the jumps' part.

    Only the forecasts of the next `wanted` days are kept up.
    """
    lags = len(weights)
    smooth = transformed(power, variance - jump)
    jumped = transformed(power, variance) - smooth
    for lag in range(min(lags, wanted)):
        own = weights[lag, 0] * smooth + weights[lag, 1] * jumped
        state[lag] = state[lag + 1] + own if lag + 1 < lags else own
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
def _log_measure(values: Vector, level: Number, z: Number) -> Number:
    xi, tau1, tau2 = values[3], values[4], values[5]
    return xi + level + news(tau1, tau2, z)


@kernel
def fill_levels(
    power: int,
    values: Vector,
    weights: Matrix,
    leverage: Matrix,
    floor: float,
    state: Vector,
    days: Matrix,
    levels: Vector,
) -> None:
    """The log of each day's forecast of RV. A day is its change, RV and jump; NaN is as expected."""
    intercept, mu, scale = values[0], values[1], values[2]
    for t in range(len(days)):
        change, variance, jump = days[t]
        levels[t] = _log_level(power, intercept + state[0], floor)
        if math.isnan(variance):
            z = (change - mu) / sqrt(scale * exp(levels[t]))
            variance = exp(_log_measure(values, levels[t], z))
        _absorb(power, weights, leverage, state, change, variance, jump, len(weights))


@kernel
def advance(
    power: int,
    values: Vector,
    weights: Matrix,
    leverage: Matrix,
    convexity: float,
    paths: Cube,
    noise: Cube,
    shares: Cube,
    block: Cube,
    measures: Hypercube,
) -> None:
    """A path's state ends with its steps to go and the floor. Only jumps have `shares`."""
    intercept, mu, scale, sigma_u = values[0], values[1], values[2], values[6]
    for group in range(len(block)):
        state, shocks = as_lanes(paths[group]), as_lanes(block[group])
        to_go = int(paths[group, -2, 0])
        for t in range(len(shocks)):
            z, level = shocks[t], _log_level(power, intercept + state[0], state[-1])
            sigma = sqrt(scale) * exp(0.5 * level)
            variance = exp(_log_measure(values, level, z) + sigma_u * as_lanes(noise)[group, t])
            jump = variance * as_lanes(shares)[group, t] if len(shares) else 0.0 * variance
            shocks[t] = mu + sigma * (z - convexity * sigma)
            for k in range(len(measures)):
                as_lanes(measures)[k, group, t] = jump if k else variance
            _absorb(power, weights, leverage, state, shocks[t], variance, jump, to_go - t)
        state[-2] = to_go - len(shocks)
