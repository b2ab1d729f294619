"""The log-likelihood's gradient by reverse-mode differentiation, for a constant mean.

The model has more parameters than a dual has derivatives, so duals need two passes through the
days. Here one pass runs the recursion on plain numbers, and another carries back the slopes of the
log-likelihood in the two components.
"""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from volsim.models.distributions.density import Density
from volsim.models.garch.component.recursion import FLOOR, step, volatility
from volsim.numerics.arrays import Cube, Matrix, Vector
from volsim.numerics.jit import LANE_TANGENTS, LANES, as_dual_lanes, as_lanes, inline, kernel, log

# What the forward pass keeps of each day, and the slope of the day's log density in z.
_RESIDUAL, _SIGMA, _SLOW, _FAST, _SLOPE = range(5)
_SHAPE = 9  # the position of the first shape parameter, after mu and the recursion's coefficients


class ReverseGradient:
    """The log-likelihood of some changes under an innovation density, with its gradient."""

    def __init__(self, density: Density, changes: Vector) -> None:
        self._run, self._changes = _gradient_kernel(density), changes
        self._daily = np.ones((5, -(-len(changes) // LANES), LANES))
        self._seeds = np.eye(LANE_TANGENTS, 1 + LANE_TANGENTS, 1).repeat(LANES, axis=1)
        self._state, self._terms = np.empty(2), np.empty((1, self._seeds.shape[1]))

    def __call__(self, arguments: Sequence[float]) -> tuple[float, list[float]]:
        """Return the log-likelihood, and its slope in each argument.

        The arguments are mu, the recursion's coefficients with 1 / E|z| last, and the shape.
        """
        slopes = np.zeros(len(arguments))
        value = self._run(
            np.array(arguments, dtype=float),
            self._changes,
            self._daily,
            self._seeds,
            self._state,
            self._terms,
            slopes,
        )
        return value, slopes.tolist()


@inline
def _forward(arguments: Vector, changes: Vector, daily: Cube, state: Vector) -> None:
    """Run the recursion from the long-run volatility, and keep each day's values in `daily`."""
    coefficients = arguments[1:]
    state[:] = 0.0
    for t in range(len(changes)):
        day = daily[:, t // LANES, t % LANES]
        day[_RESIDUAL] = e = changes[t] - arguments[0]
        day[_SIGMA] = sigma = volatility(coefficients, state)
        day[_SLOW], day[_FAST] = state[0], state[1]
        step(coefficients, state, e, sigma)


@inline
def _backward(arguments: Vector, days: int, daily: Cube, slopes: Vector) -> None:
    """Fill in the slopes in mu and the coefficients.

    Each `by_` variable is the slope of the log-likelihood in the quantity that it names.
    """
    level, phi_s, phi_f, a_s, a_f, g_s, g_f, inverse_mean_abs = arguments[1:_SHAPE]
    by_slow = by_fast = 0.0
    for t in range(days - 1, -1, -1):
        day = daily[:, t // LANES, t % LANES]
        e, sigma, slow, fast = day[_RESIDUAL], day[_SIGMA], day[_SLOW], day[_FAST]
        news, precision = abs(e) * inverse_mean_abs - sigma, 1.0 / sigma
        by_news = a_s * by_slow + a_f * by_fast
        by_sigma = -(day[_SLOPE] * e * precision + 1.0) * precision - by_news
        by_size = by_news * inverse_mean_abs
        by_e = day[_SLOPE] * precision + (-by_size if e < 0 else by_size)
        slopes[0] -= by_e - g_s * by_slow - g_f * by_fast
        slopes[2] += by_slow * slow
        slopes[3] += by_fast * fast
        slopes[4] += by_slow * news
        slopes[5] += by_fast * news
        slopes[6] -= by_slow * e
        slopes[7] -= by_fast * e
        slopes[8] += by_news * abs(e)
        by_slow, by_fast = phi_s * by_slow, phi_f * by_fast
        if level + slow + fast < FLOOR * level:
            slopes[1] += FLOOR * by_sigma
        else:
            slopes[1] += by_sigma
            by_slow, by_fast = by_slow + by_sigma, by_fast + by_sigma


@functools.cache
def _gradient_kernel(
    density: Density,
) -> Callable[[Vector, Vector, Cube, Matrix, Vector, Matrix, Vector], float]:
    """Return the kernel for one family of innovations."""
    constants, at = density.constants, density.at

    @kernel
    def reverse_gradient(
        arguments: Vector,
        changes: Vector,
        daily: Cube,
        seeds: Matrix,
        state: Vector,
        terms: Matrix,
        slopes: Vector,
    ) -> float:
        """Return the log-likelihood, and add its gradient to `slopes`.

        `seeds` holds dual lanes with unit derivatives, for z and then each shape parameter. `daily`,
        `state` and `terms` are scratch space.
        """
        _forward(arguments, changes, daily, state)
        shape = arguments[_SHAPE:]
        for k in range(len(shape)):
            seeds[1 + k, :LANES] = shape[k]
        z_seed, shape_constants = as_dual_lanes(seeds)[0], constants(as_dual_lanes(seeds)[1:])
        residuals, sigmas = as_lanes(daily[_RESIDUAL]), as_lanes(daily[_SIGMA])
        total, last = 0.0, len(sigmas) - 1
        for group in range(len(sigmas)):
            precision = 1.0 / sigmas[group]
            term = at(shape_constants, residuals[group] * precision + z_seed) + log(precision)
            as_dual_lanes(terms)[0] = term
            for lane in range(LANES):
                daily[_SLOPE, group, lane] = terms[0, LANES + lane]
            if group < last:
                total += term
        # `terms` now holds the last group, of which only some lanes may be days.
        for lane in range(len(changes) - last * LANES, LANES):
            terms[0, lane::LANES] = 0.0
        as_dual_lanes(terms)[0] += total
        value = 0.0
        for lane in range(LANES):
            value += terms[0, lane]
            for k in range(len(shape)):
                slopes[_SHAPE + k] += terms[0, (2 + k) * LANES + lane]
        _backward(arguments, len(changes), daily, slopes)
        return value

    return reverse_gradient
