"""Unchanged values, which are read as steps on which the factor was not observed.

Under a continuous distribution, a halt or a thinly traded price would otherwise look like a
volatility of zero, which the likelihood rewards without limit.
"""

from dataclasses import dataclass

import numpy as np

from volsim.data.history import Series
from volsim.numerics.arrays import Integers


@dataclass(frozen=True)
class Moves:
    """The steps of a series on which it moved."""

    series: Series
    """Each move, divided by the root of the number of steps since the move before it."""
    earlier: Integers
    """For each step of the whole series, how many moves came before it."""
    pending: int
    """How many unchanged steps follow the last move."""

    @classmethod
    def of(cls, series: Series, pending: int = 0) -> "Moves":
        """Find the moves of a series that follows `pending` unchanged steps."""
        moved = (series.changes != 0) | series.hypothetical
        if not pending and moved.all():
            return cls(series, np.arange(len(series)), 0)
        edges = np.append(-1 - pending, np.flatnonzero(moved))
        changes = series.changes[moved] / np.sqrt(np.diff(edges))
        moves = Series.of_changes(series.factor, changes, series.dates[moved])
        return cls(moves, moved.cumsum() - moved, len(series) - 1 - int(edges[-1]))
