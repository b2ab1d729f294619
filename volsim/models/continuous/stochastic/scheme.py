"""The discretisation scheme that simulates a price and its variance.

The next variance is drawn from a distribution with its exact conditional mean and variance. As in
Andersen (2008), the change is rho times the surprise in that draw plus an independent normal.
"""

from collections.abc import Callable
from typing import TypeAlias

from volsim.numerics.arrays import Cube, Vector
from volsim.numerics.jit import Number, as_lanes, exp, if_negative, inline, kernel, log, sqrt

ConditionalMoments: TypeAlias = Callable[[Vector, Number], tuple[Number, Number]]
"""A function of a model's constants and a variance that returns the next one's mean and variance."""
VarianceDraw: TypeAlias = Callable[[Vector, Number, Number, Number], tuple[Number, Number]]
"""A function of the constants, those two moments and a normal that draws the next variance.

It returns that variance and its surprise in standard deviations.
"""

# The variance's shock is clipped to these. No random draw lies beyond them, but a forced move may,
# and the change must still rise with it.
_MIN_SHOCK, _MAX_SHOCK = -8.5, 30.0


class Scheme:
    """A simulation kernel, compiled from one model's conditional moments and variance draw."""

    def __init__(self, moments: ConditionalMoments, draw: VarianceDraw) -> None:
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
            """Turn the shocks in `block` into changes, and update the variances in `paths`.

            `constants` go to `moments` and `draw`, `drift` is per step, and `convexity` is Ito's
            coefficient. `latent` holds the normals that drive the part of the variance that is
            independent of the shock.
            """
            values, normals = as_lanes(block), as_lanes(latent)
            rho_complement = sqrt(1.0 - rho * rho)
            for group in range(len(values)):
                v = as_lanes(paths)[group, 0]
                for t in range(values.shape[1]):
                    z, w = values[group, t], normals[group, t]
                    shock = rho * z + rho_complement * w
                    shock = if_negative(shock - _MIN_SHOCK, _MIN_SHOCK, shock)
                    shock = if_negative(_MAX_SHOCK - shock, _MAX_SHOCK, shock)
                    mean, variance = moments(constants, v)
                    v_next, surprise = draw(constants, mean, variance, shock)
                    integral = 0.5 * (v + v_next)
                    correlated = rho * sqrt(0.5 * (v + mean)) * surprise
                    independent = rho_complement * sqrt(integral) * (rho_complement * z - rho * w)
                    values[group, t] = drift - convexity * integral + correlated + independent
                    v = v_next
                as_lanes(paths)[group, 0] = v

        self.moments, self.advance = moments, advance


@inline
def lognormal(
    constants: Vector, mean: Number, variance: Number, z: Number
) -> tuple[Number, Number]:
    """Draw the next variance from the log-normal with this mean and variance, at the normal `z`.

    The surprise that it returns is the volatility's, since that is what moves with the price.
    """
    ratio = 1.0 + variance / (mean * mean)
    log_variance, fourth_root = log(ratio), sqrt(sqrt(ratio))
    growth = exp(0.5 * sqrt(log_variance) * z - 0.125 * log_variance)
    return mean * growth * growth / fourth_root, (growth - 1.0) / sqrt(fourth_root - 1.0)
