"""Long autoregressions: their weights, and fitting them by least squares."""

import numpy as np
import scipy

from volsim.numerics.arrays import Floats, Matrix, Vector

SPANS = {"daily": 1, "weekly": 5, "monthly": 22}
MONTH = SPANS["monthly"]


def har_weights(daily: float, weekly: float, monthly: float) -> Vector:
    """Of lags 1 to 22."""
    pairs = zip((daily, weekly, monthly), SPANS.values(), strict=True)
    return np.asarray(sum(own / span * (np.arange(MONTH) < span) for own, span in pairs))


def fractional_weights(d: float, ar: float, ma: float, count: int) -> Vector:
    """Of lags 1 to `count`, where (1 - ar L) (1 - L)^d x = (1 + ma L) e."""
    lags = np.arange(count)
    differences = np.append(1.0, np.cumprod((lags - d) / (lags + 1)))
    return -np.asarray(scipy.signal.lfilter([1, -ar], [1, ma], differences))[1:]


def trailing_means(values: Floats) -> Floats:
    """A further last axis of the day's, week's and month's mean, from the first whole month on.

    Days run along the first axis, and each mean includes its own day.
    """
    windows = np.lib.stride_tricks.sliding_window_view(values, MONTH, axis=0)
    return np.stack([windows[..., -span:].mean(axis=-1) for span in SPANS.values()], axis=-1)


def least_squares(design: Matrix, target: Vector) -> tuple[Vector, Matrix]:
    """The coefficients, and White's (1980) covariance. Raises LinAlgError if they are not identified."""
    sizes = np.linalg.norm(design, axis=0)
    if not sizes.all() or np.linalg.matrix_rank(design / sizes) < len(sizes):
        raise np.linalg.LinAlgError
    influences = np.linalg.pinv(design / sizes) / sizes[:, None]
    coefficients = influences @ target
    errors = influences * (target - design @ coefficients)
    return coefficients, errors @ errors.T
