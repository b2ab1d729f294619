"""Carrying a correlation's state from one set of present factors to the next.

Each entry of Q follows from its own two factors, so the recursion can run on any subset of them. A
factor that joins takes its long-run regression on those that stay, which keeps Q positive definite.
"""

from functools import partial

import numpy as np

from volsim.models.dependence.presence import on_duals
from volsim.numerics.arrays import Floats, Integers, Matrix, Vector
from volsim.numerics.matrices import packed, row_start, unpacked


def restricted(triangle: Floats, factors: Integers) -> Floats:
    """Return some factors' rows and columns of a packed matrix, packed. They must be ascending."""
    rows, columns = factors[np.array(np.tril_indices(len(factors)))]
    return np.asarray(triangle[rows * (rows + 1) // 2 + columns])


def handed_over(state: Matrix, long_run: Matrix, before: Integers, after: Integers) -> Matrix:
    """Return the packed state of the factors `after`, given that of the factors `before`.

    A state is Q, and then any window of each factor's latest variates. `long_run` is the packed
    correlation of all factors. Both hold duals, and the positions are ascending.
    """
    if not len(state) or np.array_equal(before, after):
        return state
    return on_duals(partial(_handed_over, before, after), state, restricted(long_run, after))


def _handed_over(before: Integers, after: Integers, state: Vector, long_run: Vector) -> Vector:
    size, stays = row_start(len(before)), np.isin(after, before)
    kept = before.searchsorted(after[stays])
    q = unpacked(state[:size])[np.ix_(kept, kept)]
    windows = state[size:].reshape(len(before), -1)[kept]

    r, joining = unpacked(long_run), np.ix_(~stays, ~stays)
    loadings, across = np.eye(len(r))[:, stays], r[np.ix_(stays, ~stays)]
    loadings[~stays] = np.linalg.solve(r[np.ix_(stays, stays)], across).T
    residual = r[joining] - loadings[~stays] @ across
    q, windows = loadings @ q @ loadings.T, loadings @ windows
    q[joining] += residual
    if windows.size:
        windows[~stays] += np.linalg.cholesky(residual) @ _waves(len(residual), windows.shape[1])
    return np.append(packed(q), windows)


def _waves(count: int, length: int) -> Matrix:
    """Return rows of unit mean square that stand in for residuals, and are orthogonal if they can be."""
    frequencies = 1 + np.arange(count) % (length - 1)
    return np.asarray(
        2**0.5 * np.cos(np.outer(frequencies, np.arange(length) + 0.5) * np.pi / length)
    )
