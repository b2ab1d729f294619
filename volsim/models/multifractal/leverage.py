"""The leverage factor of Maoude, Augustyniak and Dufays (2020), which multiplies a variance.

L[t] = product over i = 1..70 of (1 + l theta^(i-1) loss[t-i])
loss[t] = max(mu - r[t], 0) / sqrt(L[t])
"""

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from volsim.models.base.parameters import Parameter, Values
from volsim.models.estimation.likelihood import DUAL
from volsim.models.multifractal.chains import Chains
from volsim.numerics.arrays import Matrix, Vector
from volsim.numerics.jit import Number, Numbers, as_duals, if_negative, inline, kernel, log, sqrt

LeverageStart: TypeAlias = Literal["one", "backcast"]
"""How L starts: as one until the history fills every lag, or from the first days in reverse."""

LAGS = 70
PARAMETERS = (
    Parameter("l", search=(0, 50), power=-1, at_least=0),
    Parameter("theta", search=(0, 1), at_least=0, at_most=1),
)
_DIRECTIONS = "mu", "l", "theta"


def lag_weights(values: Values) -> Vector:
    """Return l theta^(i-1) for each lag, the oldest first, or nothing if there is no leverage."""
    if "l" not in values:
        return np.empty(0)
    return values["l"] * np.cumprod([1.0, *[values["theta"]] * (LAGS - 1)])[::-1]


@inline
def factor(weights: Numbers, losses: Numbers) -> Number:
    """Return L, given the lag weights and the past losses, both with the oldest first."""
    product = 1.0
    for i in range(len(weights)):
        product *= 1.0 + weights[i] * losses[i]
    return product


@dataclass(frozen=True)
class LeverageFactor:
    """The leverage factor L on each day of a history."""

    logs: Vector
    """Each day's log L."""
    derivatives: dict[str, Vector]
    """The derivatives of `logs` with respect to each parameter."""
    losses: Vector
    """The last `LAGS` losses, from which the recursion continues."""

    @classmethod
    def along(
        cls, changes: Vector, values: Values, start: LeverageStart | Vector
    ) -> "LeverageFactor":
        """Compute L along a history. `start` holds the earlier losses, or names a rule for them."""
        if "l" not in values:
            return cls(np.zeros(len(changes)), {}, np.empty(0))
        days, first_levered, earlier = len(changes), 0, np.zeros(LAGS)
        if not isinstance(start, str):
            earlier = start
        elif start == "one":
            first_levered = LAGS
        else:
            changes = np.append(changes[:LAGS][::-1], changes)
        parameters = np.column_stack([[values[name] for name in _DIRECTIONS], np.eye(3, DUAL - 1)])
        losses, duals = np.zeros((LAGS + len(changes), DUAL)), np.empty((len(changes), DUAL))
        losses[:LAGS, 0] = earlier
        _recursion(parameters, changes, first_levered, np.empty((LAGS, DUAL)), losses, duals)
        logs, *derivatives = duals[len(duals) - days :].T
        return cls(logs, dict(zip(_DIRECTIONS, derivatives, strict=False)), losses[-LAGS:, 0])


@kernel
def _recursion(
    parameters: Matrix, changes: Vector, first: int, weights: Matrix, losses: Matrix, logs: Matrix
) -> None:
    """Fill in each day's loss and log L as duals. L is one before the day `first`."""
    mu, weight, theta = as_duals(parameters)[0], as_duals(parameters)[1], as_duals(parameters)[2]
    for lag in range(LAGS):
        as_duals(weights)[LAGS - 1 - lag] = weight
        weight *= theta
    for t in range(len(changes)):
        today = factor(as_duals(weights), as_duals(losses)[t:]) if t >= first else 1.0
        residual = changes[t] - mu
        as_duals(losses)[LAGS + t] = if_negative(residual, -residual / sqrt(today), 0.0)
        as_duals(logs)[t] = log(today)


def long_run_moments(chains: Chains, variances: Vector, weights: Vector) -> tuple[float, float]:
    """Return E[M L] and E[(M L)^2] in the long run, where M has these variances by level.

    A loss is sqrt(M) max(-e, 0), so given the chains' path the factors of L are independent.
    """
    by_state, first, second = variances[chains.levels], chains.long_run, chains.long_run
    mean_loss, mean_square = np.sqrt(by_state / (2 * math.pi)), by_state / 2
    for weight in weights.tolist():
        first = chains.propagate(first * (1 + weight * mean_loss))
        second = chains.propagate(second * (1 + 2 * weight * mean_loss + weight**2 * mean_square))
    return float(first @ by_state), float(second @ by_state**2)
