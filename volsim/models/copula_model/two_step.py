"""How the marginal models' estimation error carries over to the copula's normal scores.

A marginal model's error is a sum of daily influences. Summed instead within a few dozen classes of
dates, they give that many errors, whose outer products add up to the joint covariance of all the
marginal models' parameters. So the cost does not grow with the number of parameters.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from volsim.data.history import Series, unique_dates
from volsim.data.panel import Panel
from volsim.models.base.marginal import MarginalModel
from volsim.models.base.parameters import Estimate
from volsim.numerics.arrays import Integers, Matrix, Vector
from volsim.numerics.differences import derivative
from volsim.numerics.spectral import principal_axes

_DATE_CLASSES = 41
_DIFFERENCE_STEP = 1e-3  # in standard errors
_NEGLIGIBLE = 1e-9  # an eigenvalue of the estimates' correlation matrix


def score_errors(
    marginals: Sequence[MarginalModel], estimates: Sequence[Estimate], panel: Panel
) -> Iterator[Matrix]:
    """Yield the shift of the normal scores on the panel's dates under each class's error.

    Nothing is computed until the first is asked for.
    """
    history = panel.history
    calendar = unique_dates(np.concatenate([series.dates for series in history.series]))
    sensitivities = [
        _slopes_and_errors(
            marginal, estimate, series, calendar.searchsorted(series.dates) % _DATE_CLASSES
        )
        for marginal, estimate, series in zip(marginals, estimates, history.series, strict=True)
    ]
    if any(errors.size for _, errors in sensitivities):
        for index in range(_DATE_CLASSES):
            yield panel.carried_scores([errors[index] @ slopes for slopes, errors in sensitivities])


def _slopes_and_errors(
    marginal: MarginalModel, estimate: Estimate, series: Series, classes: Integers
) -> tuple[Matrix, Matrix]:
    """Return the normal scores' slopes along an estimate's axes, and each class's error on them.

    Each axis is one standard error long. `classes` holds the class of each date of the series.
    """
    centre = np.array([*estimate.parameters.values()])

    def scores_and_terms(axis: Vector, distance: float) -> Matrix:
        values = centre + distance * axis
        named = dict(zip(estimate.parameters, values.tolist(), strict=True))
        predictive = marginal.filter(marginal.with_parameters(estimate, named), series).predictive
        if estimate.quasi_likelihood:
            std_resid = (series.changes - predictive.mean) / predictive.volatility
            terms = -np.log(predictive.volatility) - std_resid**2 / 2
        else:
            terms = predictive.log_density(series.changes)
        return np.array([predictive.normal_scores(series.changes), terms])

    axes = _error_axes(estimate)
    if not len(axes):
        return np.empty((0, len(series))), np.empty((_DATE_CLASSES, 0))
    at_estimate = scores_and_terms(axes[0], 0.0)
    slopes = np.array(
        [
            derivative(partial(scores_and_terms, axis), _DIFFERENCE_STEP, at_estimate)
            for axis in axes
        ]
    )
    sums = np.column_stack(
        [np.bincount(classes, gradients, _DATE_CLASSES) for gradients in slopes[:, 1]]
    )
    # The nearest errors that have exactly the covariance of the estimate.
    left, _, right = np.linalg.svd(sums, full_matrices=False)
    return slopes[:, 0].copy(), left @ right


def _error_axes(estimate: Estimate) -> Matrix:
    """Return rows whose outer products sum to the estimate's covariance."""
    if estimate.covariance is None:
        return np.empty((0, 0))
    covariance = np.array(estimate.covariance)
    errors = np.array([estimate.standard_errors[name] or np.inf for name in estimate.parameters])
    axes, _ = principal_axes(covariance / np.outer(errors, errors), 0.5, _NEGLIGIBLE)
    return np.asarray(axes.T * np.nan_to_num(errors, posinf=0))
