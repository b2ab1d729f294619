"""Correcting for volatilities that move apart, and so leave changes less correlated than shocks.

    Corr(s_i z_i, s_j z_j) = Corr(z_i, z_j) E[s_i s_j] / sqrt(E[s_i^2] E[s_j^2])

The last factor is the pair's *attenuation*: the share of its shocks' correlation that it keeps.
"""

from collections.abc import Sequence

import numpy as np

from volsim.numerics.arrays import Matrix
from volsim.numerics.spectral import nearest_correlation

_CLOSEST = 0.99  # nearer to one, a matrix is all but singular and little more is gained
_NOTABLE = 0.01  # a miss in correlation that is worth a warning


def disattenuated(
    target: Matrix, attenuation: Matrix, names: Sequence[str], remedy: str
) -> tuple[Matrix, list[str]]:
    """Return the shocks' correlation that comes nearest to `target` after each pair's attenuation.

    The second result holds a warning, which ends with `remedy`, if some pair still misses its
    target.
    """
    limit = np.maximum(_CLOSEST, abs(target))
    needed = np.clip(target / attenuation, -limit, limit)
    needed = (needed + needed.T) / 2
    np.fill_diagonal(needed, 1.0)
    correlation, _ = nearest_correlation(needed)
    misses = np.triu(abs(correlation * attenuation - target), 1)
    if misses.max() < _NOTABLE:
        return correlation, []
    i, j = divmod(int(misses.argmax()), len(names))
    others = np.count_nonzero(misses >= _NOTABLE) - 1
    warning = (
        f"the volatilities of {names[i]} and {names[j]} move apart, so their long-run correlation "
        f"is {correlation[i, j] * attenuation[i, j]:.2f} where history has {target[i, j]:.2f}"
    )
    if others:
        warning += f" (other pairs that miss theirs: {others})"
    return correlation, [f"{warning}; {remedy}"]
