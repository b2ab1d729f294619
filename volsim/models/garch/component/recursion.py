"""The recursion of the two components, and the process that simulates it within bounds."""

from dataclasses import dataclass, replace

import numpy as np

from volsim.models.base.latent import latent_normals
from volsim.models.base.marginal import Process
from volsim.models.base.state import State, on_every_path
from volsim.models.garch.base import GarchProcess, VolatilityRecursion
from volsim.numerics.arrays import Cube
from volsim.numerics.jit import Number, Numbers, if_negative, inline
from volsim.numerics.streams import Draws

COEFFICIENTS = ("L", "phi_s", "phi_f", "a_s", "a_f", "g_s", "g_f")
"""The parameters in the order in which the recursion reads them. 1 / E|z| follows them."""
FLOOR = 0.15
"""The lowest volatility, as a share of L."""

# What a path carries besides the two components: how far their sum may rise, the pull towards the
# path's own long-run volatility, and the path's own departure from the fitted mean.
_SLOW, _FAST, _ROOM, _PULL, _DRIFT = range(5)
_HEADROOM = 1.25  # a path that starts near the cap may still rise to this multiple of its start


@inline
def volatility(coefficients: Numbers, state: Numbers) -> Number:
    total, floor = coefficients[0] + state[_SLOW] + state[_FAST], FLOOR * coefficients[0]
    return if_negative(total - floor, floor, total)


@inline
def step(coefficients: Numbers, state: Numbers, e: Number, sigma: Number) -> None:
    news = abs(e) * coefficients[7] - sigma
    state[_SLOW] = coefficients[1] * state[_SLOW] - coefficients[5] * e + coefficients[3] * news
    state[_FAST] = coefficients[2] * state[_FAST] - coefficients[6] * e + coefficients[4] * news


@inline
def _smaller(a: Number, b: Number) -> Number:
    return if_negative(a - b, a, b)


@inline
def _capped_step(coefficients: Numbers, state: Numbers, e: Number, sigma: Number) -> None:
    step(coefficients, state, e, sigma)
    state[_SLOW] = _smaller(state[_SLOW] + state[_PULL], state[_ROOM])
    state[_FAST] = _smaller(state[_FAST], state[_ROOM] - state[_SLOW])


@inline
def _presample(coefficients: Numbers, state: Numbers, residuals: Numbers, rms: Number) -> None:
    """Leave both components at zero, so that the sample begins at the long-run volatility."""


RECURSION = VolatilityRecursion(volatility, step, _presample, path_step=_capped_step)


@dataclass(frozen=True)
class ComponentProcess(GarchProcess):
    """Paths whose volatility is capped, and which may each have their own drift and long-run level."""

    shock_limit: float = np.inf
    cap: float = np.inf
    drift_error: float = 0.0
    """The standard deviation over paths of the mean of a step."""
    level_error: float = 0.0
    """The standard deviation over paths of log L."""
    latent: bool = False

    def start(self, state: State, draws: Draws) -> Cube:
        level, phi_slow = self.coefficients[:2]
        components = self.model.read_state(self.coefficients, state)
        room = max(self.cap, _HEADROOM * (level + components.sum())) - level
        paths = on_every_path(
            [*components, room, 0, 0, *self.model.read_past_changes(state)], draws
        )
        if self.latent:
            once = replace(draws, steps=1)
            # The errors of two means are correlated as the changes are, which keeps a hedge.
            paths[:, _DRIFT] = self.drift_error * latent_normals(once, 0, signed=True)[:, 0]
            errors = self.level_error * latent_normals(once, 1)[:, 0]
            paths[:, _PULL] = (1 - phi_slow) * level * np.expm1(errors - self.level_error**2 / 2)
        return paths

    def advance(self, paths: Cube, block: Cube, draws: Draws) -> None:
        super().advance(paths, block, draws)
        if self.drift_error:
            block += paths[:, _DRIFT, None]

    def with_drift(self, rate: float) -> Process:
        """A drift that the user states is not an estimate, so it has no error."""
        return replace(self, mean=self.mean.with_drift(rate), drift_error=0.0)
