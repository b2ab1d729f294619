"""Correcting for volatilities that move apart, and so leave changes less correlated than shocks.

    Corr(s_i z_i, s_j z_j) = Corr(z_i, z_j) E[s_i s_j] / sqrt(E[s_i^2] E[s_j^2])

The last factor is the share of the correlation that a pair *keeps*.
"""

from collections.abc import Sequence

import numpy as np

from volsim.numerics.arrays import Matrix
from volsim.numerics.spectral import nearest_correlation

_CLOSEST = 0.99  # nearer to one, a matrix is all but singular and little more is gained
_NOTABLE = 0.01


def disattenuated(
    wanted: Matrix, kept: Matrix, names: Sequence[str], remedy: str
) -> tuple[Matrix, list[str]]:
    """The shocks' correlation that comes nearest to giving the wanted one, and a warning if short."""
    most = np.maximum(_CLOSEST, abs(wanted))
    needed = np.clip(wanted / kept, -most, most)
    needed = (needed + needed.T) / 2
    np.fill_diagonal(needed, 1.0)
    correlation, _ = nearest_correlation(needed)
    misses = np.triu(abs(correlation * kept - wanted), 1)
    if misses.max() < _NOTABLE:
        return correlation, []
    i, j = divmod(int(misses.argmax()), len(names))
    others = np.count_nonzero(misses >= _NOTABLE) - 1
    return correlation, [
        f"the volatilities of {names[i]} and {names[j]} move apart, so their long-run correlation "
        f"is {correlation[i, j] * kept[i, j]:.2f} where history has {wanted[i, j]:.2f}"
        + f" (other pairs that miss theirs: {others})" * bool(others)
        + f"; {remedy}"
    ]
