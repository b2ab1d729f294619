"""Prices at chosen times: on a clock by previous tick, or whenever every asset has traded again."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from volsim.numerics.arrays import Integers, Matrix, Vector
from volsim.numerics.jit import kernel


@dataclass(frozen=True)
class Prices:
    """One asset's day, in order of time and with no time twice."""

    times: Integers
    logs: Vector
    close: float

    def at(self, times: Integers) -> Vector:
        """The last log price at or before each time. Before the first trade, the first."""
        return self.logs[np.maximum(self.times.searchsorted(times, "right") - 1, 0)]


def on_clock(assets: Sequence[Prices], origin: int, interval: int) -> Matrix:
    """At the shortest run of times `origin + i * interval` that spans every trade."""
    first = (min(own.times[0] for own in assets) - origin) // interval
    last = -((origin - max(own.times[-1] for own in assets)) // interval)
    times = origin + interval * np.arange(first, last + 1)
    return np.array([own.at(times) for own in assets])


def at_refresh_times(assets: Sequence[Prices]) -> Matrix:
    ticks = refresh_ticks([own.times for own in assets])
    return np.array([own.logs[chosen] for own, chosen in zip(assets, ticks, strict=True)])


def refresh_ticks(times: Sequence[Integers]) -> Sequence[Integers]:
    """For each asset, the index of its last trade at each refresh time."""
    counts = np.array([len(own) for own in times])
    ends = counts.cumsum()
    starts = ends - counts
    chosen = np.empty(counts.min() * len(times), np.int64)
    filled = _refresh(np.concatenate(times), starts.copy(), ends, chosen)
    return list((chosen[:filled].reshape(-1, len(times)) - starts).T)


@kernel
def _refresh(times: Integers, unused: Integers, ends: Integers, chosen: Integers) -> int:
    """The next refresh time is the latest of the assets' first unused trades."""
    filled = 0
    while True:
        refresh = -(2**62)
        for asset in range(len(ends)):
            if unused[asset] == ends[asset]:
                return filled
            refresh = max(refresh, times[unused[asset]])
        for asset in range(len(ends)):
            trade = unused[asset]
            while trade < ends[asset] and times[trade] <= refresh:
                trade += 1
            unused[asset], chosen[filled] = trade, trade - 1
            filled += 1
