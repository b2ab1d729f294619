"""Out-of-sample forecasts of realized variances and covariances."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from volsim.analysis.backtest.rolling import RefitWindow, draws_for
from volsim.core.errors import InputError
from volsim.data.history import History, covariance_row, has_covariances
from volsim.models.base.multivariate import MultivariateModel
from volsim.numerics.arrays import Cube, Integers, Matrix, Vector
from volsim.numerics.jit import LANES
from volsim.numerics.matrices import to_correlation
from volsim.numerics.spectral import (
    matrix_power,
)
from volsim.numerics.streams import Draws
from volsim.simulation.engines import Engine

_SINGULAR = 1e-10  # an eigenvalue of a correlation matrix


@dataclass(frozen=True)
class Covariances:
    """Forecasts and outcomes of the mean daily covariance over a horizon, with a matrix for each day."""

    forecast: Cube
    outcome: Cube

    @classmethod
    def joined(cls, parts: Sequence["Covariances"]) -> "Covariances":
        forecasts, outcomes = [part.forecast for part in parts], [part.outcome for part in parts]
        return cls(np.concatenate(forecasts), np.concatenate(outcomes))


def variance_errors(
    window: RefitWindow, horizons: Sequence[int], draws: Draws, stride: int
) -> dict[int, Vector]:
    """Return, by horizon, one factor's forecasts of its realized variance less the outcomes."""
    by_horizon = covariance_forecasts(window, horizons, draws, stride)
    return {
        horizon: (covariances.forecast - covariances.outcome)[:, 0, 0]
        for horizon, covariances in by_horizon.items()
    }


def covariance_forecasts(
    window: RefitWindow, horizons: Sequence[int], draws: Draws, stride: int
) -> dict[int, Covariances]:
    """Forecast the realized covariance or, in a history without it, the products of changes."""
    history = window.history
    realized = has_covariances(history.factors)
    observed = history.realized_covariances() if realized else _products(history)
    days = list(_expected(window, observed if realized else None, draws, horizons[-1], stride))
    by_horizon, shape = {}, (-1, *observed.shape[1:])
    for h in horizons:
        complete = [(row, expected) for row, expected in days if row + h <= len(observed)]
        by_horizon[h] = Covariances(
            np.reshape([expected[:h].mean(axis=0) for _, expected in complete], shape),
            np.reshape([observed[row : row + h].mean(axis=0) for row, _ in complete], shape),
        )
    return by_horizon


def _expected(
    window: RefitWindow, realized: Cube | None, draws: Draws, steps: int, stride: int
) -> Iterator[tuple[int, Cube]]:
    """Yield the row of each forecast day, with the covariance expected at each step from it.

    A model that does not simulate the whole realized matrix forecasts products of changes, scaled
    by their ratio to it so far. The realized variances that it does simulate replace the diagonal.
    """
    model, first, size = window.model, window.rows.start, len(window.history.series)
    process, places, ratio = model.process(window.estimates), _places(model), np.eye(size)
    if realized is None:
        places[...] = -1
    elif (places < 0).any():
        products = _products(window.history)[:first]
        ratio = _congruence(products.mean(axis=0), realized[:first].mean(axis=0))
    measures = len(model.measures) if (places >= 0).any() else 0
    for row, state in window.states(stride):
        day_draws = draws_for(row, draws, steps)
        sums, expected = np.zeros((steps, size + measures)), np.zeros((steps, size, size))
        for block in Engine(process, state, size).changes(day_draws, measures):
            sums += block.sum(axis=(1, 3)).T
            if (places < 0).any():
                changes = block[:size].transpose(2, 0, 1, 3).reshape(steps, size, -1)
                expected += changes @ changes.mT
        if (places >= 0).all():
            expected = sums[:, places]
        else:
            expected = _with_variances(ratio @ expected @ ratio.T, sums, places.diagonal())
        yield row, expected / (day_draws.groups * LANES)


def _places(model: MultivariateModel[Any]) -> NDArray[np.int64]:
    """Return the block in which a model simulates each entry of the realized covariance, or else -1."""
    size = len(model.factors)
    blocks = {measure: size + at for at, measure in enumerate(model.measures)}
    places = np.empty((size, size), int)
    for i in range(size):
        for j, key in enumerate(covariance_row(model.factors, i)):
            places[i, j] = places[j, i] = blocks.get((i, key), -1)
    return places


def _with_variances(matrices: Cube, sums: Matrix, places: Integers) -> Cube:
    """Replace the variances that are simulated directly, and keep the correlations."""
    variances = matrices.diagonal(axis1=1, axis2=2)
    scales = np.sqrt(np.where(places >= 0, sums[:, places] / variances, 1.0))
    return np.asarray(scales[:, :, None] * matrices * scales[:, None])


def _products(history: History) -> Cube:
    """Return the outer product of each day's changes."""
    changes = history.shared_changes()
    return np.asarray(changes[:, :, None] * changes[:, None])


def _congruence(source: Matrix, target: Matrix) -> Matrix:
    """Return an A with A source A' = target.

    Unlike a ratio for each entry, it keeps forecasts positive definite.
    """
    return np.asarray(_root(target) @ np.linalg.inv(_root(source)))


def _root(covariance: Matrix) -> Matrix:
    """Return a root built on the correlation's symmetric one, so that neither order nor units matter."""
    correlation = to_correlation(covariance)
    if np.linalg.eigvalsh(correlation)[0] < _SINGULAR:
        raise InputError(
            "the mean covariance of the changes or of the measures is not positive definite; drop "
            "any factor that combines others, and check data.covariances"
        )
    return np.asarray(np.sqrt(covariance.diagonal())[:, None] * matrix_power(correlation, 0.5))
