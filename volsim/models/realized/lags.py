"""The lag weights of long autoregressions, and their estimation by least squares."""

import numpy as np
import scipy

from volsim.numerics.arrays import Floats, Matrix, Vector

SPANS = {"daily": 1, "weekly": 5, "monthly": 22}
"""The number of trading days in each of HAR's three means."""
MONTH = SPANS["monthly"]


def har_weights(daily: float, weekly: float, monthly: float) -> Vector:
    """Return the weights of lags 1 to 22 that HAR's three coefficients imply."""
    pairs = zip((daily, weekly, monthly), SPANS.values(), strict=True)
    return np.asarray(sum(slope / span * (np.arange(MONTH) < span) for slope, span in pairs))


def fractional_weights(d: float, ar: float, ma: float, count: int) -> Vector:
    """Return the weights of lags 1 to `count` in the autoregressive form of an ARFIMA(1, d, 1).

    The process is (1 - ar L) (1 - L)^d x = (1 + ma L) e.
    """
    lags = np.arange(count)
    differences = np.append(1.0, np.cumprod((lags - d) / (lags + 1)))
    return -np.asarray(scipy.signal.lfilter([1, -ar], [1, ma], differences))[1:]


def trailing_means(values: Floats) -> Floats:
    """Return the daily, weekly and monthly means along a new last axis.

    Days run along the first axis, and each mean includes its own day. The result starts on the last
    day of the first whole month.
    """
    windows = np.lib.stride_tricks.sliding_window_view(values, MONTH, axis=0)
    return np.stack([windows[..., -span:].mean(axis=-1) for span in SPANS.values()], axis=-1)


def least_squares(design: Matrix, target: Vector) -> tuple[Vector, Matrix]:
    """Return the OLS coefficients and their White (1980) covariance.

    Raises LinAlgError if the coefficients are not identified.
    """
    norms = np.linalg.norm(design, axis=0)
    if not norms.all() or np.linalg.matrix_rank(design / norms) < len(norms):
        raise np.linalg.LinAlgError
    influences = np.linalg.pinv(design / norms) / norms[:, None]
    coefficients = influences @ target
    errors = influences * (target - design @ coefficients)
    return coefficients, errors @ errors.T
