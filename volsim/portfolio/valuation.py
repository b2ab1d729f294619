"""A portfolio's profit and loss (P&L), given how far each factor has moved from today.

The report, its charts and the backtest all value positions here. A factor's *gain* is a price's
simple return, or the difference in a level, so a position's P&L is its size times that gain.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from volsim.data.history import FactorKind
from volsim.numerics.arrays import Floats


def gains_of(summed_changes: Floats, kind: FactorKind) -> Floats:
    """Convert a factor's changes, summed since today, into its gains."""
    return np.expm1(summed_changes) if kind == "price" else summed_changes


class Valuation:
    """Values positions under gains that are indexed by factor, and then by anything else."""

    def __init__(self, positions: Mapping[str, float], factors: Sequence[str]) -> None:
        rows = {name: row for row, name in enumerate(factors)}
        self._holdings = [(rows[name], size) for name, size in positions.items()]

    def pnl(self, gains: Sequence[Floats] | Floats) -> Floats:
        """Return the P&L of the whole portfolio, in the shape of one factor's gains."""
        total = np.zeros_like(gains[0])
        # Adding in the factors' order makes the last bits independent of the positions' order.
        for row, size in sorted(self._holdings):
            total += size * gains[row]
        return total

    def pnl_by_position(self, gains: Sequence[Floats] | Floats) -> Floats:
        """Return each position's P&L along the first axis, in the order of the positions."""
        return np.array([size * gains[row] for row, size in self._holdings])
