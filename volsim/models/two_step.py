"""How the margins' estimation error carries over to the scores that a dependence is fitted to.

A margin's error is a sum of daily influences. Summed instead within a few dozen classes of dates,
they give that many errors, whose outer products add up to the covariance of all margins' parameters
together. So the cost does not grow with the number of parameters.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from volsim.data.history import History, Series, distinct
from volsim.models.interfaces import Margin
from volsim.models.parameters import Estimate
from volsim.numerics.arrays import Integers, Matrix, Vector

_CLASSES = 41
_STEP = 1e-3  # in standard errors
_NEGLIGIBLE = 1e-9


def score_errors(
    margins: Sequence[Margin], estimates: Sequence[Estimate], history: History
) -> Iterator[Matrix]:
    """Shifts of the normal scores on the shared dates. Nothing is computed until one is asked for."""
    calendar = distinct(np.concatenate([series.dates for series in history.series]))
    parts = [
        _slopes_and_errors(margin, estimate, series, calendar.searchsorted(series.dates) % _CLASSES)
        for margin, estimate, series in zip(margins, estimates, history.series, strict=True)
    ]
    if any(errors.size for _, errors in parts):
        for index in range(_CLASSES):
            yield history.on_shared_dates([errors[index] @ slopes for slopes, errors in parts])


def _slopes_and_errors(
    margin: Margin, estimate: Estimate, series: Series, classes: Integers
) -> tuple[Matrix, Matrix]:
    """The scores' slopes along axes of one standard error, and each class's error along them."""
    centre = np.array([*estimate.parameters.values()])

    def at(values: Vector) -> Matrix:
        named = dict(zip(estimate.parameters, values.tolist(), strict=True))
        law = margin.filter(margin.varied(estimate, named), series).predictive
        if estimate.quasi_likelihood:
            terms = (
                -np.log(law.volatility) - ((series.changes - law.mean) / law.volatility) ** 2 / 2
            )
        else:
            terms = law.log_density(series.changes)
        return np.array([law.normal_scores(series.changes), terms])

    axes = _axes(estimate)
    if not len(axes):
        return np.empty((0, len(series))), np.empty((_CLASSES, 0))
    here = at(centre)
    slopes = np.array([(at(centre + _STEP * axis) - here) / _STEP for axis in axes])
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
    sizes, directions = np.linalg.eigh(covariance / np.outer(errors, errors))
    kept = sizes > _NEGLIGIBLE
    return np.asarray(
        (directions[:, kept] * np.sqrt(sizes[kept])).T * np.nan_to_num(errors, posinf=0)
    )
