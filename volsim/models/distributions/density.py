"""From a distribution's log density to the likelihood of changes with given means and volatilities."""

from collections.abc import Callable

import numpy as np

from volsim.numerics.arrays import Cube, Matrix, Vector
from volsim.numerics.jit import (
    LANE_TANGENTS,
    LANES,
    Number,
    Numbers,
    as_dual_lanes,
    as_duals,
    as_lanes,
    chain,
    kernel,
    log,
)

Constants = tuple[Number, ...]
"""The terms of a log density that depend only on its shape parameters."""

# Days go through in batches: short loops let the processor overlap many iterations.
_GROUPS = 8
_BATCH = _GROUPS * LANES


class Density:
    """A log density as `@inline` code: `constants(shape)` once, then `at(constants, z)` for each z."""

    def __init__(
        self, constants: Callable[[Numbers], Constants], at: Callable[[Constants, Number], Number]
    ) -> None:
        @kernel
        def terms(
            shape: Matrix,
            changes: Vector,
            means: Matrix,
            volatilities: Matrix,
            out: Matrix,
            seeds: Matrix,
            inputs: Cube,
            results: Matrix,
        ) -> None:
            """Fill `out` with each day's log-likelihood, as `Density.terms` describes.

            The density's few derivatives run in lanes, and the chain rule then gives the rest.
            `seeds` holds dual lanes: a zero with a unit derivative along z, then the shape
            parameters. `inputs` is scratch space for a batch's residuals and volatilities, and
            `results` for its log densities as dual lanes.
            """
            shape_constants = constants(as_dual_lanes(seeds)[1:])
            z_seed = as_dual_lanes(seeds)[0]
            mean, volatility, term = as_duals(means), as_duals(volatilities), as_duals(out)
            residuals, sigmas = as_lanes(inputs[0]), as_lanes(inputs[1])
            for first in range(0, len(changes), _BATCH):
                days = min(_BATCH, len(changes) - first)
                for day in range(days):
                    t, group, lane = first + day, day // LANES, day % LANES
                    inputs[0, group, lane] = changes[t] - means[t, 0]
                    inputs[1, group, lane] = volatilities[t, 0]
                for group in range(_GROUPS):
                    sigmas[group] = precision = 1.0 / sigmas[group]
                    residuals[group] = z = residuals[group] * precision
                    as_dual_lanes(results)[group] = at(shape_constants, z + z_seed) + log(precision)
                for day in range(days):
                    t, group, lane = first + day, day // LANES, day % LANES
                    day_z, day_precision = inputs[0, group, lane], inputs[1, group, lane]
                    value, slope = results[group, lane], results[group, LANES + lane]
                    total = chain(mean[t], value, -slope * day_precision)
                    total += chain(volatility[t], 0.0, -(slope * day_z + 1.0) * day_precision)
                    for k in range(len(shape)):
                        shape_slope = results[group, (2 + k) * LANES + lane]
                        total += chain(as_duals(shape)[k], 0.0, shape_slope)
                    term[t] = total

        self.constants, self.at, self._terms = constants, at, terms

    def terms(
        self, shape: Matrix, changes: Vector, means: Matrix, volatilities: Matrix, out: Matrix
    ) -> None:
        """Fill `out` with each day's log-likelihood. Every array but `changes` holds duals."""
        seeds = np.eye(1 + len(shape), 1 + LANE_TANGENTS, 1)
        seeds[1:, 0] = shape[:, 0]
        seeds = seeds.repeat(LANES, axis=1)
        inputs, results = np.ones((2, _GROUPS, LANES)), np.empty((_GROUPS, seeds.shape[1]))
        self._terms(shape, changes, means, volatilities, out, seeds, inputs, results)
