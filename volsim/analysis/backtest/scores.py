"""Each day's score of a forecast. Lower is better, and the true distribution scores lowest on average."""

import numpy as np

from volsim.analysis.backtest.rolling import Forecasts
from volsim.models.base.predictive import Predictive
from volsim.numerics.arrays import Matrix, Vector

# The midpoint rule over probabilities (1 - cos(angle)) / 2, whose nodes crowd into both tails.
_ANGLES = np.pi * (np.arange(100) + 0.5) / 100
_NODES, _WEIGHTS = (1 - np.cos(_ANGLES)) / 2, np.sin(_ANGLES) / np.sin(_ANGLES).sum()


@np.errstate(all="ignore")
def fz0(forecasts: Forecasts, column: int, level: float) -> Vector:
    """Return the joint score of VaR and ES (Patton, Ziegel and Chen, 2019), or NaN if ES is no loss.

    `column` is the position of the confidence level among those that were forecast.
    """
    var, es = forecasts.var[:, column], forecasts.es[:, column]
    beyond = np.maximum(-var - forecasts.outcome, 0)
    return np.asarray(beyond / ((1 - level) * es) + var / es + np.log(es) - 1)


def quantile_score(forecasts: Forecasts, column: int, level: float) -> Vector:
    """Return the pinball loss of VaR."""
    return pinball(-forecasts.var[:, [column]], forecasts.outcome, np.array([1 - level]))[:, 0]


@np.errstate(all="ignore")
def pinball(quantiles: Matrix, outcome: Vector, probabilities: Vector) -> Matrix:
    """Return the loss of each day's quantiles, which have a column for each probability."""
    above = outcome[:, None] - quantiles
    return np.asarray(above * (probabilities - (above < 0)))


def sample_crps(ordered: Matrix, outcome: Vector) -> Vector:
    """Return the CRPS of the distribution that each day's sorted sample was drawn from.

    This is the unbiased estimate of E|X - y| - E|X - X'| / 2, which averages over distinct pairs.
    As a sum of pinball losses it has no negative term, so a wild path cancels no digits.
    """
    return np.asarray(
        2 * pinball(ordered, outcome, np.linspace(0, 1, ordered.shape[1])).mean(axis=1)
    )


def exact_crps(distribution: Predictive, outcome: Vector) -> Vector:
    """Return the CRPS as twice the integral of the pinball loss over all probabilities."""
    return np.asarray(2 * pinball(distribution.quantiles(_NODES), outcome, _NODES) @ _WEIGHTS)


@np.errstate(all="ignore")
def qlike(forecasts: Forecasts) -> Vector:
    """Return the QLIKE loss of the variance, whose ranking survives a noisy proxy (Patton, 2011)."""
    return np.log(forecasts.mean_square) + forecasts.realized_mean_square / forecasts.mean_square


def finite_mean(scores: Vector) -> float | None:
    """Return the mean score, or None if any day's score is not finite."""
    return float(scores.mean()) if np.isfinite(scores).all() else None
