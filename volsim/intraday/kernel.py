"""The realized kernel of Barndorff-Nielsen, Hansen, Lunde and Shephard, for one asset or many.

    K = sum over |h| <= H of k(|h| / (H + 1)) Gamma_h,    Gamma_h = sum over j of r_j r_(j-h)'

with Parzen's weight k(x) = 1 - 6x^2 + 6x^3 up to x = 1/2, and 2(1 - x)^3 from there to 1.
"""

import math

import numpy as np

from volsim.intraday.options import MINUTE
from volsim.intraday.sampling import LogPrices
from volsim.numerics.arrays import Matrix

_PARZEN_CONSTANT = 3.5134  # c* in the optimal bandwidth for Parzen's weight
_DENSE = 2 * MINUTE  # the length of the returns that estimate the noise
_SPARSE_MINUTES = 20  # the length of the returns that estimate the day's variance


def noise_ratio(prices: LogPrices) -> float:
    """Return xi^2, the variance of the microstructure noise over the day's variance.

    The noise is estimated from returns about 2 minutes long, and the day's variance from returns 20
    minutes long.
    """
    times, logs = prices.times, prices.logs
    count = len(times) - 1
    q = min(max(round(_DENSE * count / int(times[-1] - times[0])), 1), count // 2)
    dense = logs[q:] - logs[:-q]
    noise = dense @ dense / (2 * max(int(np.count_nonzero(dense != 0)), 1))
    padding = _SPARSE_MINUTES * MINUTE
    by_minute = prices.at(np.arange(times[0] - padding, times[-1] + padding + MINUTE, MINUTE))
    sparse = by_minute[_SPARSE_MINUTES:] - by_minute[:-_SPARSE_MINUTES]
    variance = sparse @ sparse / _SPARSE_MINUTES
    return float(noise / variance) if variance else 1.0  # what never shows by the minute is noise


def bandwidth(noise_ratios: list[float], returns: int) -> int:
    """Return the assets' mean of H = 3.5134 xi^(4/5) n^(3/5), rounded up to an odd number.

    Here n is the number of returns, at which the mean is capped before it is rounded.
    """
    mean = sum(ratio**0.4 for ratio in noise_ratios) / len(noise_ratios)
    return math.ceil(min(_PARZEN_CONSTANT * mean * returns**0.6, returns)) | 1


def realized_kernel(logs: Matrix, bandwidth: int) -> Matrix:
    """Return the realized kernel of log prices at common times, given with a row for each asset.

    The first and the last price are each replaced by the mean of two (jittering).

    Parzen's weight is a cubic B-spline. With H + 1 = 2m, its values are four moving sums of length
    m applied to (1/4, 1, 1/4) / m^3. So if y is the returns after two such sums,

        K = (Gamma_0(y) + (Gamma_1(y) + Gamma_1(y)') / 4) / m^3

    exactly, at a cost that does not grow with H.
    """
    m = (bandwidth + 1) // 2
    first, last = (logs[:, :1] + logs[:, 1:2]) / 2, (logs[:, -2:-1] + logs[:, -1:]) / 2
    padded = np.concatenate([first.repeat(2 * m, 1), logs[:, 2:-2], last.repeat(2 * m, 1)], axis=1)
    running = padded[:, m:] - padded[:, :-m]
    running.cumsum(axis=1, out=running)
    y = np.subtract(running[:, m:], running[:, :-m], out=padded[:, 2 * m :])
    lagged = y[:, 1:] @ y[:, :-1].T
    return np.asarray((y @ y.T + (lagged + lagged.T) / 4) / m**3)
