"""Whether differences in mean score between models are more than noise."""

import math
from collections.abc import Callable

import numpy as np
import scipy

from volsim.core.records import Record
from volsim.numerics.arrays import Matrix, Vector
from volsim.numerics.statistics import lagged_products

_MCS_REPLICATIONS = 1000


class Score(Record):
    value: float | None = None
    dm_p: float | None = None
    """Against the model with the best value."""
    mcs_p: float | None = None
    """At least 0.1 in the 90% model confidence set."""


def scored(
    daily: list[Vector], overlap: int, seed: int, shown: Callable[[float], float] = float
) -> list[Score]:
    """From each model's daily losses. `shown` turns their mean into the value."""
    usable = [index for index, own in enumerate(daily) if (abs(own) < 1e100).all()]
    found = [Score()] * len(daily)
    if usable:
        best = min((daily[index] for index in usable), key=np.mean)
        p_values = confidence_set(
            np.column_stack([daily[index] for index in usable]), overlap, seed
        )
        for index, p_value in zip(usable, p_values.tolist(), strict=True):
            against_best = diebold_mariano(daily[index] - best, overlap)
            found[index] = Score(value=shown(daily[index].mean()), dm_p=against_best, mcs_p=p_value)
    return found


def diebold_mariano(differences: Vector, overlap: int) -> float | None:
    """The two-sided p-value of equal mean scores (Diebold and Mariano, 1995).

    The variance is Newey and West's, over twice as many lags as forecasts overlap, and more.
    """
    days = len(differences)
    lags = min(_memory(days, overlap), days - 1)
    products = lagged_products(differences - differences.mean(), lags)
    variance = (products[0] + 2 * products[1:] @ (1 - np.arange(1, lags + 1) / (lags + 1))) / days
    if variance <= 0:
        return None
    return float(
        2 * scipy.special.stdtr(days - 1, -abs(differences.mean()) * math.sqrt(days / variance))
    )


def confidence_set(scores: Matrix, overlap: int, seed: int) -> Vector:
    """Each column's p-value of being among the best (Hansen, Lunde and Nason, 2011)."""
    from arch.bootstrap import MCS

    distinct, index = np.unique(scores, axis=1, return_inverse=True)
    if distinct.shape[1] == 1:
        return np.ones(scores.shape[1])
    block = _memory(len(scores), overlap)
    test = MCS(distinct, 0.1, _MCS_REPLICATIONS, block, bootstrap="circular", seed=seed)
    test.compute()
    return np.asarray(test.pvalues.sort_index().to_numpy()[index, 0])


def _memory(days: int, overlap: int) -> int:
    return 2 * (overlap - 1) + math.ceil(math.cbrt(days))
