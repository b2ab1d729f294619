"""Time-varying correlation: the news is the correlation of the latest days."""

from typing import Literal

import numpy as np
from pydantic import Field

from volsim.core.records import Count
from volsim.models.base.state import State, stored_array
from volsim.models.dependence.dynamic import CorrelationRule, DynamicCorrelation
from volsim.models.dependence.elliptical import LongRunMoments
from volsim.models.estimation.likelihood import as_constants
from volsim.numerics.arrays import Cube, Matrix
from volsim.numerics.jit import Numbers, inline, sqrt
from volsim.numerics.matrices import row_start

_SHORTEST_WINDOW, _LONGEST_WINDOW = 20, 50
_TINY = 1e-100  # a factor that stood still for a whole window is correlated with nothing


@inline
def _step(weights: Numbers, intercept: Numbers, state: Numbers, x: Numbers) -> None:
    """Move the state on by one day. After Q, it holds each factor's latest variates, oldest first."""
    a, b, size = weights[0], weights[1], len(x)
    past = state[row_start(size) :]
    window = len(past) // size
    for i in range(size):
        recent_i = past[i * window :]
        row, constant = state[row_start(i) :], intercept[row_start(i) :]
        squares = x[i] * x[i] + _TINY
        for k in range(window - 1):
            recent_i[k] = recent_i[k + 1]
            squares += recent_i[k] * recent_i[k]
        recent_i[window - 1] = x[i]
        x[i] = 1.0 / sqrt(squares)  # the variate is stored, so its slot can hold the scale
        for j in range(i):
            recent_j = past[j * window :]
            products = recent_i[0] * recent_j[0]
            for k in range(1, window):
                products += recent_i[k] * recent_j[k]
            row[j] = constant[j] + a * x[i] * x[j] * products + b * row[j]
        row[i] = constant[i] + a + b * row[i]


class Tvc(DynamicCorrelation):
    """Time-varying correlation (Tse and Tsui, 2002): it follows a moving sample correlation.

        R[t] = (1 - a - b) R + a P[t-1] + b R[t-1]

    P is the correlation matrix of the copula's variates over the last `window` steps, computed
    without subtracting their means. At the start of the history, the window is filled with the
    history's first steps.

    The correlation in a short window is biased towards zero, and on simulated paths that bias feeds
    back into R[t]. Over hundreds of steps the correlation therefore falls below R. On the sample
    stocks it falls by a tenth with a window of 20 steps, and by a third with one of 5. Prefer `dcc`
    for long horizons.
    """

    name: Literal["tvc"] = "tvc"
    window: Count | None = Field(
        None,
        ge=2,
        le=250,
        description="The number of steps in the moving correlation. By default it is the number of "
        "factors, but at least 20 and at most 50.",
    )

    rule = CorrelationRule(_step)
    takes_stated_factors = False  # its state is a window of past variates

    @property
    def _window_length(self) -> int:
        return self.window or min(max(len(self.names), _SHORTEST_WINDOW), _LONGEST_WINDOW)

    def presample_state(self, moments: LongRunMoments, variates: Cube) -> Matrix:
        first = variates.take(range(self._window_length), axis=0, mode="wrap")
        return np.vstack([super().presample_state(moments, variates), *first.swapaxes(0, 1)])

    def pack(self, packed_state: Matrix) -> State:
        size = len(self.names)
        recent = packed_state[row_start(size) :, 0].reshape(size, self._window_length)
        return {**super().pack(packed_state), "recent": recent.tolist()}

    def unpack(self, state: State) -> Matrix:
        recent = stored_array(state, "recent", len(self.names), self._window_length)
        return np.vstack([super().unpack(state), as_constants(recent.ravel())])
