"""Each day's score of a forecast. Lower is better, and the true distribution scores lowest on average."""

import numpy as np

from volsim.analysis.backtest.rolling import Forecasts
from volsim.numerics.arrays import Vector


@np.errstate(all="ignore")
def fz0(forecasts: Forecasts, column: int, level: float) -> Vector:
    """For VaR and ES together (Patton, Ziegel and Chen, 2019). NaN unless ES is a loss."""
    var, es = forecasts.var[:, column], forecasts.es[:, column]
    beyond = np.maximum(-var - forecasts.outcome, 0)
    return np.asarray(beyond / ((1 - level) * es) + var / es + np.log(es) - 1)


def quantile_score(forecasts: Forecasts, column: int, level: float) -> Vector:
    above = forecasts.outcome + forecasts.var[:, column]
    return np.asarray(above * (1 - level - (above < 0)))


@np.errstate(all="ignore")
def qlike(forecasts: Forecasts) -> Vector:
    """For a variance; its ranking is not upset by noise in the squares (Patton, 2011)."""
    return np.log(forecasts.mean_square) + forecasts.seen_mean_square / forecasts.mean_square


def finite_mean(scores: Vector) -> float | None:
    return float(scores.mean()) if np.isfinite(scores).all() else None
