"""History's changes over many steps, measured on the few hundred levels that a fit keeps."""

from dataclasses import dataclass

import numpy as np

from volsim.calibration.fit import Fit
from volsim.numerics.arrays import Vector

_FEWEST_PERIODS = 4  # a history must hold so many horizons to measure one
_FEWEST_POINTS = 30
# Removing the variance of interpolation is itself uncertain, so this share of it is left in.
_NOISE_LEFT = 0.25


@dataclass(frozen=True)
class Track:
    """Log prices or levels, a constant number of steps apart."""

    values: Vector
    spacing: float
    times: Vector
    """The time of each value, on an axis that all factors share."""
    noise: float = 0.0
    """The variance of the error in each value, which interpolating leaves."""

    @classmethod
    def of(cls, fit: Fit, name: str) -> "Track":
        factor, chart = fit.factors[name], fit.history.factors[name].chart
        values = np.log(chart.levels) if factor.kind == "price" else np.array(chart.levels)
        times = np.linspace(1 - factor.observations, 0, len(values)).round()
        if chart.dates:
            times = np.array(chart.dates, "datetime64[s]").astype(float)
        return cls(values, max(1, (factor.observations - 1) / (len(values) - 1)), times)

    @property
    def steps(self) -> float:
        """The number of steps from the first value to the last."""
        return self.spacing * (len(self.values) - 1)

    @property
    def longest_horizon(self) -> float:
        """The longest horizon that is measured, and not extrapolated as a random walk."""
        return self.steps / _FEWEST_PERIODS

    def changes(self, horizon: int) -> tuple[Vector, float]:
        """Return overlapping changes about their mean, and their length in steps.

        The length is as near to the horizon as the spacing and the history's length allow.
        """
        lag = max(1, round(min(horizon, self.longest_horizon) / self.spacing))
        changes = self.values[lag:] - self.values[:-lag]
        return changes - changes.mean(), lag * self.spacing

    def deviation(self, horizon: int, one_step: float) -> float:
        """Return the standard deviation of the change over a horizon, given that over one step."""
        changes, length = self.changes(horizon)
        noise = 2 * self.noise
        variance = max(float(np.mean(changes**2)) - noise, 0) + _NOISE_LEFT * noise
        # Overlapping changes vary too little about their own mean (Lo and MacKinlay, 1988).
        variance /= 1 - length / (self.steps + self.spacing)
        if horizon < self.spacing:
            return float(np.interp(horizon, [1, length], [one_step**2, variance]) ** 0.5)
        return float((variance * horizon / length) ** 0.5)

    def largest_move(self, horizon: int) -> float:
        """Return the largest change over about a horizon, in either direction."""
        changes, length = self.changes(horizon)
        return float(abs(changes).max() * (horizon / length) ** 0.5)


def aligned(sparse: Track, dense: Track, one_step: float) -> tuple[Track, Track] | None:
    """Return two tracks at the first one's times within their common span, or None if that is short.

    The second is interpolated. Its error is that of a Brownian bridge, whose steps have the
    standard deviation `one_step`.
    """
    inside = (sparse.times >= dense.times[0]) & (sparse.times <= dense.times[-1])
    if np.count_nonzero(inside) < _FEWEST_POINTS:
        return None
    times = sparse.times[inside]
    share = np.interp(times, dense.times, np.arange(len(dense.times))) % 1
    noise = one_step**2 * dense.spacing * float(np.mean(share * (1 - share)))
    return (
        Track(sparse.values[inside], sparse.spacing, times),
        Track(np.interp(times, dense.times, dense.values), sparse.spacing, times, noise),
    )
