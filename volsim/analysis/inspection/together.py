"""Facts about how factors move together, judged on GARCH residuals over the shared dates."""

import math
from collections.abc import Sequence

import numpy as np
import scipy

from volsim.analysis.inspection.finding import SIGNIFICANT, Finding, finding, undecided
from volsim.core.errors import listing
from volsim.core.records import Record
from volsim.numerics.arrays import Matrix
from volsim.numerics.matrices import to_correlation
from volsim.numerics.spectral import (
    matrix_power,
)

_LAGS = 5
_MOST_FACTORS = 30  # the test of constant correlation takes a product for every pair
_NOTABLE = 0.1  # a lead counts if its correlation exceeds that of the reverse by this much


class Lead(Record):
    """A pair of factors in which one's change predicts the other's next one."""

    leader: str
    follower: str
    correlation: float
    """The correlation of the leader's change with the follower's next one."""
    same_day: float
    """The correlation of their changes on the same date."""


def constant_correlation(residuals: Matrix) -> Finding:
    """Test for constant correlations, as Engle and Sheppard (2001) do.

    Whitened cross products are regressed on their own lags. The slopes' covariance is summed day by
    day, since a day's products share its fat tails.
    """
    among = (
        f" among the first {_MOST_FACTORS} factors" if residuals.shape[1] > _MOST_FACTORS else ""
    )
    residuals = residuals[:, :_MOST_FACTORS]
    correlation = to_correlation(residuals.T @ residuals)
    if np.linalg.eigvalsh(correlation)[0] < 1e-8:
        return undecided("some factors move as one")
    white = residuals / residuals.std(axis=0) @ matrix_power(correlation, -0.5)
    rows, columns = np.triu_indices(len(correlation), 1)
    products = white[:, rows] * white[:, columns]
    terms = np.column_stack(
        [
            (products[_LAGS:] * products[_LAGS - lag : -lag]).sum(axis=1)
            for lag in range(1, _LAGS + 1)
        ]
    )
    total = terms.sum(axis=0)
    statistic = total @ np.linalg.lstsq(terms.T @ terms, total)[0]
    p = scipy.special.chdtrc(_LAGS, statistic)
    changing = f"correlations change over time{among}: use the dependence dcc"
    return finding(
        p < 0.05,
        changing,
        f"no sign that correlations change{among}: ccc may do",
        statistic=statistic,
        p=p,
    )


def leads(residuals: Matrix, names: Sequence[str]) -> list[Lead]:
    """Return the pairs in which one factor clearly leads, the strongest first."""
    z = (residuals - residuals.mean(axis=0)) / residuals.std(axis=0)
    lagged, same_day = z[:-1].T @ z[1:], z.T @ z / len(z)
    p_values = 2 * scipy.special.ndtr(
        -abs(lagged) / np.sqrt(np.square(z[:-1]).T @ np.square(z[1:]))
    )
    lagged /= len(z)
    clear = (p_values < SIGNIFICANT / math.perm(len(names), 2)) & (
        abs(lagged) - abs(lagged.T) > _NOTABLE
    )
    pairs = [
        Lead(leader=names[i], follower=names[j], correlation=lagged[i, j], same_day=same_day[i, j])
        for i, j in np.argwhere(clear)
    ]
    return sorted(pairs, key=lambda lead: -abs(lead.correlation))


def lead_lag(leading_pairs: Sequence[Lead]) -> Finding:
    """Put the pairs that `leads` found into words."""
    pairs = listing(
        (f"{lead.leader} leads {lead.follower} ({lead.correlation:.2f})" for lead in leading_pairs),
        most=3,
    )
    effect = (
        "as when markets close at different hours; one-step correlations understate longer ones"
    )
    return finding(
        leading_pairs, f"{pairs}, {effect}", "no factor leads another", pairs=len(leading_pairs)
    )
