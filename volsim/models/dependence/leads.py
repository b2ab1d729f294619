"""Noticing that one market's moves reach another a day later, as when they close at different hours."""

from collections.abc import Sequence

import numpy as np

from volsim.numerics.arrays import Matrix

_SMALLEST_LEAD = 0.2  # of a correlation, which would raise the pair's joint risk by some 5 to 10%
_STANDARD_ERRORS = 6  # so many that the largest of a million pairs does not pass them by chance


def lead_warnings(scores: Matrix, names: Sequence[str]) -> list[str]:
    """Warn of the pair whose normal scores are most correlated a day apart, in one direction alone.

    `scores` has a row for each date, with NaN where a factor is absent.
    """
    present, values = np.isfinite(scores).astype(float), np.nan_to_num(scores)
    days = np.maximum(present[:-1].T @ present[1:], 1)
    lagged = values[:-1].T @ values[1:] / days
    leads = lagged - abs(lagged.T)
    leads[leads < np.maximum(_SMALLEST_LEAD, _STANDARD_ERRORS * np.sqrt(2 / days))] = 0
    if not leads.any():
        return []
    leader, follower = np.unravel_index(leads.argmax(), leads.shape)
    return [
        f"the moves of {names[follower]} have a correlation of {lagged[leader, follower]:.2f} with the "
        f"previous ones of {names[leader]}, as when markets close at different hours; that understates "
        "their joint risk over several days, so set dependence.sampling: 5"
    ]
