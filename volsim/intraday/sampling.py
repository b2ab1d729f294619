"""Sampling prices: on a regular grid by the previous tick, or at refresh times."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from volsim.numerics.arrays import Integers, Matrix, Vector
from volsim.numerics.jit import kernel


@dataclass(frozen=True)
class LogPrices:
    """One asset's log prices of a day, in order of time and with no time twice."""

    times: Integers
    logs: Vector
    close: float
    """The last price itself, not its logarithm."""

    def at(self, times: Integers) -> Vector:
        """Return the last log price at or before each time, or the first price before the first trade."""
        return self.logs[np.maximum(self.times.searchsorted(times, "right") - 1, 0)]


def on_clock(assets: Sequence[LogPrices], origin: int, interval: int) -> Matrix:
    """Return the log prices on a regular grid, with a row for each asset.

    The grid is the shortest run of times `origin + i * interval` that spans every trade.
    """
    first = (min(prices.times[0] for prices in assets) - origin) // interval
    last = -((origin - max(prices.times[-1] for prices in assets)) // interval)
    times = origin + interval * np.arange(first, last + 1)
    return np.array([prices.at(times) for prices in assets])


def at_refresh_times(assets: Sequence[LogPrices]) -> Matrix:
    """Return the log prices at each time when every asset has traded again, a row for each asset."""
    ticks = refresh_ticks([prices.times for prices in assets])
    return np.array([prices.logs[indexes] for prices, indexes in zip(assets, ticks, strict=True)])


def refresh_ticks(times: Sequence[Integers]) -> Sequence[Integers]:
    """Return, for each asset, the index of its last trade at each refresh time."""
    counts = np.array([len(asset_times) for asset_times in times])
    ends = counts.cumsum()
    starts = ends - counts
    sampled = np.empty(counts.min() * len(times), np.int64)
    filled = _refresh(np.concatenate(times), starts.copy(), ends, sampled)
    return list((sampled[:filled].reshape(-1, len(times)) - starts).T)


@kernel
def _refresh(times: Integers, next_trades: Integers, ends: Integers, sampled: Integers) -> int:
    """Fill `sampled` with each asset's last trade at each refresh time, and return the count filled.

    `times` holds the trade times of one asset after another, and the other arrays hold indexes into
    it. `next_trades` has each asset's first unused trade, and is advanced in place. `ends` has the
    index after each asset's last trade. `sampled` gets one index for each asset at the first
    refresh time, then at the second, and so on. The next refresh time is the latest of the assets'
    first unused trades.
    """
    filled = 0
    while True:
        refresh = -(2**62)
        for asset in range(len(ends)):
            if next_trades[asset] == ends[asset]:
                return filled
            refresh = max(refresh, times[next_trades[asset]])
        for asset in range(len(ends)):
            trade = next_trades[asset]
            while trade < ends[asset] and times[trade] <= refresh:
                trade += 1
            next_trades[asset], sampled[filled] = trade, trade - 1
            filled += 1
