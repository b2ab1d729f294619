"""Numbers that stand for no value: -99.99 in academic files, and a price of zero on a closed day."""

import numpy as np

from volsim.numerics.arrays import Flags, Vector

_SENTINELS = (-99999.0, -9999.0, -999.99, -999.0, -99.99)
_FAR_OUT = 5  # times the median size of the other values
_IMPLAUSIBLE_FALL = 10  # times the median absolute change


def sentinels(values: Vector) -> list[float]:
    """Return the usual codes of a missing value that lie among some values and cannot be values.

    Such a code is below every other value, and is either repeated or far out.
    """
    coded = np.isin(values, _SENTINELS)
    if not coded.any():
        return []
    others = values[~coded & ~np.isnan(values)]
    codes, counts = np.unique(values[coded], return_counts=True)
    if len(others):
        far_out = (others.min() > 0) | (abs(codes) > _FAR_OUT * np.median(abs(others)))
        codes = codes[(codes < others.min()) & ((counts > 1) | far_out)]
    return list(codes.tolist())


def zero_prices(values: Vector) -> Flags:
    """Return a mask of the zeros in a series of prices, if they stand for days without a price.

    They do if the series jumps to them from afar. A rate that sinks to zero gets no mask.
    """
    zero = values == 0
    prices = values[~zero]
    if not zero.any() or len(prices) <= zero.sum() or prices.min() < 0:
        return np.zeros(len(values), bool)
    beside_zero = ~zero & (np.append(zero[1:], False) | np.append(False, zero[:-1]))
    usual_step = np.median(abs(np.diff(prices)))
    tick = np.diff(np.unique(prices)).min(initial=prices.max())
    usual_return = np.median(abs(np.diff(np.log(prices))))
    lowest = values[beside_zero].min()
    smallest_fall = max(tick, min(usual_step, usual_return * lowest))
    return np.asarray(zero & (lowest > _IMPLAUSIBLE_FALL * smallest_fall))
