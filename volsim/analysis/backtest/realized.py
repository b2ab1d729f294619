"""Out-of-sample forecasts of the realized variance."""

from collections.abc import Sequence

import numpy as np

from volsim.analysis.backtest.replay import Stretch, draws_for
from volsim.data.history import RV
from volsim.numerics.arrays import Vector
from volsim.numerics.jit import LANES
from volsim.numerics.streams import Draws
from volsim.simulation.engines import Engine


def variance_errors(
    stretch: Stretch, horizons: Sequence[int], draws: Draws, stride: int
) -> dict[int, Vector]:
    """Of one factor: the forecast less the outcome, for the mean over each horizon.

    A model that simulates none forecasts squared changes, scaled by their ratio so far.
    """
    (series,), book, first = stretch.history.series, stretch.book, stretch.rows.start
    seen, process = series.measures[RV], book.process(stretch.estimate)
    ratio = seen[:first].sum() / np.square(series.changes[:first]).sum()
    errors: dict[int, list[float]] = {horizon: [] for horizon in horizons}
    for row, state in stretch.states(stride):
        own, total = draws_for(row, draws, horizons[-1]), np.zeros(horizons[-1])
        for block in Engine(process, state).changes(own, len(book.measures)):
            values = block[1] if book.measures else ratio * np.square(block[0])
            total += values.sum(axis=(0, 2))
        for h in horizons:
            if row + h <= len(seen):
                errors[h].append(
                    total[:h].mean() / (own.groups * LANES) - seen[row : row + h].mean()
                )
    return {horizon: np.array(own) for horizon, own in errors.items()}
