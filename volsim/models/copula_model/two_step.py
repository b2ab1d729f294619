"""How the margins' estimation error carries over to the scores that a dependence is fitted to.

A margin's error is a sum of daily influences. Summed instead within a few dozen classes of dates,
they give that many errors, whose outer products add up to the covariance of all margins' parameters
together. So the cost does not grow with the number of parameters.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from volsim.data.history import History, Series, unique_dates
from volsim.models.base.marginal import MarginalModel
from volsim.models.base.parameters import Estimate
from volsim.numerics.arrays import Integers, Matrix, Vector
from volsim.numerics.differences import derivative
from volsim.numerics.spectral import (
    principal_axes,
)

_CLASSES = 41
_STEP = 1e-3  # in standard errors
_NEGLIGIBLE = 1e-9


def score_errors(
    marginals: Sequence[MarginalModel], estimates: Sequence[Estimate], history: History
) -> Iterator[Matrix]:
    """Shifts of the normal scores on the shared dates. Nothing is computed until one is asked for."""
    calendar = unique_dates(np.concatenate([series.dates for series in history.series]))
    parts = [
        _slopes_and_errors(
            marginal, estimate, series, calendar.searchsorted(series.dates) % _CLASSES
        )
        for marginal, estimate, series in zip(marginals, estimates, history.series, strict=True)
    ]
    if any(errors.size for _, errors in parts):
        for index in range(_CLASSES):
            yield history.on_shared_dates([errors[index] @ slopes for slopes, errors in parts])


def _slopes_and_errors(
    marginal: MarginalModel, estimate: Estimate, series: Series, classes: Integers
) -> tuple[Matrix, Matrix]:
    """The scores' slopes along axes of one standard error, and each class's error along them."""
    centre = np.array([*estimate.parameters.values()])

    def at(axis: Vector, distance: float) -> Matrix:
        values = centre + distance * axis
        named = dict(zip(estimate.parameters, values.tolist(), strict=True))
        distribution = marginal.filter(marginal.with_parameters(estimate, named), series).predictive
        if estimate.quasi_likelihood:
            terms = (
                -np.log(distribution.volatility)
                - ((series.changes - distribution.mean) / distribution.volatility) ** 2 / 2
            )
        else:
            terms = distribution.log_density(series.changes)
        return np.array([distribution.normal_scores(series.changes), terms])

    axes = _axes(estimate)
    if not len(axes):
        return np.empty((0, len(series))), np.empty((_CLASSES, 0))
    here = at(axes[0], 0.0)
    slopes = np.array([derivative(partial(at, axis), _STEP, here) for axis in axes])
    sums = np.column_stack([np.bincount(classes, own, _CLASSES) for own in slopes[:, 1]])
    # The nearest errors that have exactly the margin's own covariance.
    left, _, right = np.linalg.svd(sums, full_matrices=False)
    return slopes[:, 0].copy(), left @ right


def _axes(estimate: Estimate) -> Matrix:
    """Rows whose outer products sum to the estimate's covariance."""
    if estimate.covariance is None:
        return np.empty((0, 0))
    covariance = np.array(estimate.covariance)
    errors = np.array([estimate.standard_errors[name] or np.inf for name in estimate.parameters])
    axes, _ = principal_axes(covariance / np.outer(errors, errors), 0.5, _NEGLIGIBLE)
    return np.asarray(axes.T * np.nan_to_num(errors, posinf=0))
