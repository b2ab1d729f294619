"""The moments of the simulated one-step changes, beside those of history."""

from dataclasses import replace

import numpy as np

from volsim.analysis.risk.realism import NO_HISTORY, STEPS_LEFT_OUT, Spread
from volsim.analysis.risk.weights import Weights, weighted
from volsim.calibration.summary import Moments
from volsim.core.records import Record
from volsim.numerics.statistics import MOMENTS, Samples

_MOST_PARTS = 64  # partial moments are pooled once there are more, which bounds memory
_FEWEST_STEPS = 4  # a kurtosis needs this many values


class MomentComparison(Record):
    """The moments of one-step changes in the simulation and in history."""

    simulated: Moments | None = None
    """The moments pooled over all paths and steps."""
    historical: Moments | None
    per_path: dict[str, Spread] | None = None
    """For each moment, how the paths' own values of it are spread."""
    caution: str | None = None
    """Which simulated moments estimate something infinite, and so never settle."""
    reason: str | None = None
    """Why a field is None, if one is."""


class MomentAccumulator:
    """Accumulates the moments of all factors block by block, in bounded memory."""

    def __init__(self, horizon: int) -> None:
        self._horizon = horizon
        self._pooled: list[Samples] = []
        self._per_path: list[Samples] = []
        """The moments, across the paths, of each of `MOMENTS` of each factor."""

    def add(self, samples: Samples, weights: Weights = None) -> None:
        """Take in the moments of consecutive paths, indexed by factor and path."""
        _gather(
            self._pooled, [replace(samples, sizes=weighted(samples.sizes, weights, 1)).pooled()]
        )
        if self._horizon >= _FEWEST_STEPS:
            values = samples.moments()
            defined = np.isfinite(values)  # a constant path has no skewness
            across = Samples.of_weighted(
                np.where(defined, values, 0), weighted(defined, weights, 2)
            )
            _gather(self._per_path, [across])

    def merge(self, later: "MomentAccumulator") -> None:
        """Take in what another accumulator has gathered from later paths."""
        _gather(self._pooled, later._pooled)
        _gather(self._per_path, later._per_path)

    def comparison(self, factor: int, historical: Moments | None) -> MomentComparison:
        """Compare one factor's simulated moments with history's."""
        if not self._pooled:
            return MomentComparison(historical=historical, reason=STEPS_LEFT_OUT)
        simulated = Moments.of(Samples.joined([part[factor] for part in self._pooled]))
        if not self._per_path:
            reason = f"a path's own moments need a horizon of at least {_FEWEST_STEPS}"
            return MomentComparison(simulated=simulated, historical=historical, reason=reason)
        across = Samples.joined([part[:, factor] for part in self._per_path]).pooled()
        return MomentComparison(
            simulated=simulated,
            historical=historical,
            per_path={name: Spread.of(across[row]) for row, name in enumerate(MOMENTS)},
            reason=None if historical else NO_HISTORY,
        )


def _gather(parts: list[Samples], more: list[Samples]) -> None:
    """Append partial moments to a list, and pool the list when it grows long."""
    parts += more
    if len(parts) > _MOST_PARTS:
        parts[:] = [Samples.joined(parts).pooled()]
