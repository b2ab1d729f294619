"""Whether differences in mean score between models are more than noise."""

import math
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
import scipy

from volsim.analysis.backtest.coverage import FEWEST_FORECASTS, independent_forecasts
from volsim.core.records import Record
from volsim.numerics.arrays import Matrix, Vector
from volsim.numerics.statistics import lagged_products

_MCS_REPLICATIONS = 1000
_MCS_SIZE = 0.1


class Score(Record):
    """A model's mean loss, and whether it differs from the best model's by more than noise."""

    value: float | None = None
    dm_p: float | None = None
    """The Diebold-Mariano p-value against the model with the best value."""
    mcs_p: float | None = None
    """The p-value of the model confidence set. The 90% set holds the models with at least 0.1."""

    @property
    def order(self) -> float:
        """The key that sorts the best score first, and a missing one last."""
        return math.inf if self.value is None else self.value

    @property
    def in_confidence_set(self) -> bool:
        """Whether the model is in the 90% model confidence set."""
        return (self.mcs_p or 0) >= _MCS_SIZE


class _AtHorizon(Protocol):
    @property
    def horizon(self) -> int: ...


def score_at(by_horizon: Sequence[_AtHorizon], horizon: int, name: str) -> Score:
    """Return the score with this name, from among a model's scores at each horizon."""
    score: Score = next(getattr(scores, name) for scores in by_horizon if scores.horizon == horizon)
    return score


def scored(
    daily: list[Vector], overlap: int, seed: int, shown: Callable[[float], float] = float
) -> list[Score]:
    """Score each model from its daily losses.

    `overlap` is the number of forecasts that share a day, and `shown` turns a mean loss into the
    value. A model with an infinite loss gets an empty score. There are no p-values if few forecasts
    are independent, since the variance of their mean cannot then be estimated.
    """
    usable = [index for index, losses in enumerate(daily) if (abs(losses) < 1e100).all()]
    results = [Score()] * len(daily)
    if independent_forecasts(len(daily[0]), overlap) < FEWEST_FORECASTS:
        for index in usable:
            results[index] = Score(value=shown(daily[index].mean()))
    elif usable:
        best = min((daily[index] for index in usable), key=np.mean)
        p_values = confidence_set(
            np.column_stack([daily[index] for index in usable]), overlap, seed
        )
        for index, p_value in zip(usable, p_values.tolist(), strict=True):
            against_best = diebold_mariano(daily[index] - best, overlap)
            results[index] = Score(
                value=shown(daily[index].mean()), dm_p=against_best, mcs_p=p_value
            )
    return results


def diebold_mariano(differences: Vector, overlap: int) -> float | None:
    """Return the two-sided p-value of equal mean scores (Diebold and Mariano, 1995).

    The variance is that of Newey and West (1987).
    """
    days = len(differences)
    lags = min(_dependent_lags(days, overlap), days - 1)
    products = lagged_products(differences - differences.mean(), lags)
    variance = (products[0] + 2 * products[1:] @ (1 - np.arange(1, lags + 1) / (lags + 1))) / days
    if variance <= 0:
        return None
    return float(
        2 * scipy.special.stdtr(days - 1, -abs(differences.mean()) * math.sqrt(days / variance))
    )


def confidence_set(scores: Matrix, overlap: int, seed: int) -> Vector:
    """Return each column's p-value of being among the best (Hansen, Lunde and Nason, 2011)."""
    from arch.bootstrap import MCS

    distinct, index = np.unique(scores, axis=1, return_inverse=True)
    if distinct.shape[1] == 1:
        return np.ones(scores.shape[1])
    block = _dependent_lags(len(scores), overlap)
    test = MCS(distinct, _MCS_SIZE, _MCS_REPLICATIONS, block, bootstrap="circular", seed=seed)
    test.compute()
    return np.asarray(test.pvalues.sort_index().to_numpy()[index, 0])


def _dependent_lags(days: int, overlap: int) -> int:
    """Return how many lags to allow for: twice the overlap, and more as the sample grows."""
    return 2 * (overlap - 1) + math.ceil(math.cbrt(days))
