"""One step of a price and its variance, on every path.

The next variance is drawn from a distribution with its exact conditional mean and variance. The change then
takes its share of that surprise, and a normal for the rest, as in Andersen (2008).
"""

from collections.abc import Callable
from typing import TypeAlias

from volsim.numerics.arrays import Cube, Vector
from volsim.numerics.jit import Number, as_lanes, exp, if_negative, inline, kernel, log, sqrt

Moments: TypeAlias = Callable[[Vector, Number], tuple[Number, Number]]
"""From a model's constants and a variance, the mean and the variance of the next one."""
Draw: TypeAlias = Callable[[Vector, Number, Number, Number], tuple[Number, Number]]
"""From the constants, those two and a normal, the next variance and its surprise in standard deviations."""

# No draw lies beyond these. A forced move may, and must still make a change that rises with it.
_LOWEST_SHOCK, _HIGHEST_SHOCK = -8.5, 30.0


class Scheme:
    def __init__(self, moments: Moments, draw: Draw) -> None:
        @kernel
        def advance(
            constants: Vector,
            drift: float,
            convexity: float,
            rho: float,
            paths: Cube,
            block: Cube,
            latent: Cube,
        ) -> None:
            values, own, apart = as_lanes(block), as_lanes(latent), sqrt(1.0 - rho * rho)
            for group in range(len(values)):
                now = as_lanes(paths)[group, 0]
                for t in range(values.shape[1]):
                    z, w = values[group, t], own[group, t]
                    shock = rho * z + apart * w
                    shock = if_negative(shock - _LOWEST_SHOCK, _LOWEST_SHOCK, shock)
                    shock = if_negative(_HIGHEST_SHOCK - shock, _HIGHEST_SHOCK, shock)
                    mean, variance = moments(constants, now)
                    then, surprise = draw(constants, mean, variance, shock)
                    integral = 0.5 * (now + then)
                    shared = rho * sqrt(0.5 * (now + mean)) * surprise
                    rest = apart * sqrt(integral) * (apart * z - rho * w)
                    values[group, t], now = drift - convexity * integral + shared + rest, then
                as_lanes(paths)[group, 0] = now

        self.moments, self.advance = moments, advance


@inline
def lognormal(
    constants: Vector, mean: Number, variance: Number, z: Number
) -> tuple[Number, Number]:
    """The surprise is that of the volatility, which is what moves with the price."""
    ratio = 1.0 + variance / (mean * mean)
    square, fourth_root = log(ratio), sqrt(sqrt(ratio))
    growth = exp(0.5 * sqrt(square) * z - 0.125 * square)
    return mean * growth * growth / fourth_root, (growth - 1.0) / sqrt(fourth_root - 1.0)
