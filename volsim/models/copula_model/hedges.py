"""Keeping closely correlated factors as close on paths as they were in history.

Fitted step by step, two near twins drift apart faster than they ever did, for three reasons:

- Each volatility answers its own factor's noise, so their ratio wanders. That lowers the correlation
  of history's residuals, and then lowers that of the simulated changes a second time.
- In history the correlation is highest when volatility is, and a copula does not link the two.
- Part of a day's gap, such as a stale close, is made good in the following days.

So from the second step on, a linear map narrows the differences between their variates. It is chosen
so that the changes have the correlation of history's monthly sums. The first step is left alone,
since a gap that is made good later is still a loss today.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from volsim.data.history import History
from volsim.models.base.dependence import Shocks
from volsim.models.base.parameters import Arrays
from volsim.models.base.response import VolatilityResponse, correlation_of_changes
from volsim.models.base.state import State, stored_array
from volsim.models.distributions.distribution import Distribution
from volsim.numerics.arrays import Cube, Hypercube, Integers, Matrix, aligned_empty
from volsim.numerics.jit import LANES, as_lanes, kernel
from volsim.numerics.matrices import to_correlation
from volsim.numerics.spectral import floor_eigenvalues, matrix_power
from volsim.numerics.streams import Draws
from volsim.numerics.tables import QuantileTable

_CLOSE = 0.9  # the correlation of shocks from which two factors belong to one group
_SUMS_A_YEAR = 12
_SUMS_A_FACTOR = 20  # with fewer separate sums, noise would make some hedges look riskless
_LEAST_SHARE = 0.2  # of the narrowest gap's variance in history, which the variates always keep
_BISECTIONS = 30
_MEMBERS, _TRANSFORM = "close_factors", "close_transform"


def narrowing_arrays(
    history: History, responses: Sequence[VolatilityResponse | None], correlation: Matrix
) -> Arrays:
    """Return the positions of the factors that have a near twin, and the map of their variates.

    `correlation` is the copula's in the long run. Only factors with a known response take part.
    """
    known = {i: response for i, response in enumerate(responses) if response}
    positions = np.array(list(known), int)
    close = abs(correlation[np.ix_(positions, positions)]) > _CLOSE
    if np.count_nonzero(close) == len(positions):
        return {}
    labels = scipy.sparse.csgraph.connected_components(close)[1]
    groups = [positions[labels == label] for label in np.flatnonzero(np.bincount(labels) > 1)]
    transforms = []
    for group in groups:
        observed = _correlation_of_sums(History(tuple(history.series[i] for i in group)))
        needed = _shock_correlation([known[i] for i in group], observed)
        fitted = correlation[np.ix_(group, group)]
        transforms.append(matrix_power(needed, 0.5) @ matrix_power(fitted, -0.5))
    return {
        _MEMBERS: np.concatenate(groups).astype(float).tolist(),
        _TRANSFORM: scipy.linalg.block_diag(*transforms).tolist(),
    }


def _correlation_of_sums(history: History) -> Matrix:
    """Return the correlation of overlapping monthly sums, or of shorter ones if the history is short."""
    changes = history.shared_changes()
    affordable = len(changes) // (_SUMS_A_FACTOR * changes.shape[1])
    steps = max(1, min(round(history.factors[0].periods_per_year / _SUMS_A_YEAR), affordable))
    levels = np.vstack([0 * changes[0], (changes - changes.mean(axis=0)).cumsum(axis=0)])
    sums = levels[steps:] - levels[:-steps]
    return to_correlation(sums.T @ sums)


def _shock_correlation(responses: Sequence[VolatilityResponse], observed: Matrix) -> Matrix:
    """Return the correlation of shocks under which changes come closest to the observed one."""
    shocks, step = np.eye(len(observed)), (1 - np.eye(len(observed))) / 2
    for _ in range(_BISECTIONS):
        shocks += np.where(correlation_of_changes(responses, shocks) < observed, step, -step)
        step /= 2
    least = max(_LEAST_SHARE * np.linalg.eigvalsh(observed)[0], 1e-8)
    return to_correlation(floor_eigenvalues(shocks, least))


def stored_map(arrays: Arrays, factors: int) -> tuple[Integers, Matrix] | None:
    """Return the members and the map that a fit holds, if any. Raises ValueError if they are unsound."""
    if _MEMBERS not in arrays:
        return None
    members = np.array(arrays[_MEMBERS], float).ravel()
    if len({*members.tolist()} & {*range(factors)}) != len(members):
        raise ValueError(f"{_MEMBERS} must list positions of different factors, counted from 0")
    return members.astype(np.int64), stored_array(arrays, _TRANSFORM, len(members), len(members))


def map_unless_overruled(arrays: Arrays, given: Matrix) -> Arrays:
    """Return the arrays of the map, unless `given` sets a correlation between two of its members."""
    if (stored := stored_map(arrays, len(given))) is None:
        return {}
    overruled = np.triu(np.isfinite(given[np.ix_(stored[0], stored[0])]), 1).any()
    return {} if overruled else {name: arrays[name] for name in (_MEMBERS, _TRANSFORM)}


def narrowed(shocks: Shocks, arrays: Arrays, factors: int) -> Shocks:
    """Return the shocks with the map that a fit's arrays hold, or as they are if there is none."""
    stored = stored_map(arrays, factors)
    return shocks if stored is None else _NarrowedShocks(shocks, *stored)


@dataclass(frozen=True)
class _NarrowedShocks(Shocks):
    """A copula's variates, with those of near twins moved closer together after the first step."""

    shocks: Shocks
    members: Integers
    transform: Matrix

    def start(self, state: State, draws: Draws) -> Cube:
        return self.shocks.start(state, draws)

    def advance(self, paths: Cube, block: Hypercube, draws: Draws) -> None:
        self.shocks.advance(paths, block, draws)
        scratch = aligned_empty(len(self.members), LANES)
        _transform(self.transform, self.members, int(draws.first_step == 0), block, scratch)

    def condition(
        self, paths: Cube, block: Hypercube, draws: Draws, scores: Mapping[int, Cube]
    ) -> None:
        """A forced move is a single step's event, so the others answer it as on the first step."""
        self.shocks.condition(paths, block, draws, scores)

    def table(self, distribution: Distribution, factor: int) -> QuantileTable | None:
        return self.shocks.table(distribution, factor)


@kernel
def _transform(
    matrix: Matrix, members: Integers, first_step: int, block: Hypercube, scratch: Matrix
) -> None:
    """Multiply the members' variates by a matrix that is mostly zeros, from `first_step` on."""
    values, before = as_lanes(block), as_lanes(scratch)
    for group in range(values.shape[1]):
        for t in range(first_step, values.shape[2]):
            for i in range(len(members)):
                before[i] = values[members[i], group, t]
            for i in range(len(members)):
                total = matrix[i, i] * before[i]
                for j in range(len(members)):
                    if j != i and matrix[i, j] != 0.0:
                        total += matrix[i, j] * before[j]
                values[members[i], group, t] = total
