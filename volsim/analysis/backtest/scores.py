"""Each day's score of a forecast. Lower is better, and the true distribution scores lowest on average."""

import numpy as np

from volsim.analysis.backtest.rolling import Forecasts
from volsim.numerics.arrays import Vector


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
    above = forecasts.outcome + forecasts.var[:, column]
    return np.asarray(above * (1 - level - (above < 0)))


@np.errstate(all="ignore")
def qlike(forecasts: Forecasts) -> Vector:
    """Return the QLIKE loss of the variance, whose ranking survives a noisy proxy (Patton, 2011)."""
    return np.log(forecasts.mean_square) + forecasts.realized_mean_square / forecasts.mean_square


def finite_mean(scores: Vector) -> float | None:
    """Return the mean score, or None if any day's score is not finite."""
    return float(scores.mean()) if np.isfinite(scores).all() else None
