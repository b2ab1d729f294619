"""Cleaning one asset's ticks of a day into prices that can be sampled."""

import math

import numpy as np

from volsim.intraday.events import Event, EventCounts
from volsim.intraday.sampling import LogPrices
from volsim.intraday.ticks import Ticks
from volsim.numerics.arrays import Integers, Vector

_NEIGHBOURS = np.arange(-2, 3)  # the median of five outvotes two bad prices in a row
_NEARBY = np.arange(-10, 10)  # the moves that give the local scale
_ENOUGH_MOVES = 1000  # a sample of this many gives the day's median move
_ABSURD = math.log(2)  # a price that is off by a factor of two is always an outlier


def cleaned_prices(
    ticks: Ticks, bar_length: int, bounce: float, events: EventCounts, place: str
) -> LogPrices | None:
    """Return the cleaned prices, or None if none is left.

    Prices that are not positive are dropped, equal timestamps are merged, bars are moved to their
    ends, and bouncebacks are dropped unless `bounce` is 0. Each fault is counted at `place`.
    """
    if ticks.prices.min() <= 0:
        events.add(Event.NOT_POSITIVE, np.count_nonzero(ticks.prices <= 0), place)
        if not len(ticks := ticks[ticks.prices > 0]):
            return None
    times, prices = ticks.times, ticks.prices
    if not (times[1:] > times[:-1]).all():
        if steps_back := np.count_nonzero(times[1:] < times[:-1]):
            events.add(Event.UNSORTED, steps_back, place)
            order = times.argsort(kind="stable")
            times, prices = times[order], prices[order]
        times, prices = _medians_by_time(times, prices)
        events.add(Event.EQUAL, len(ticks) - len(times), place)
    if bar_length:
        times = times + bar_length
        if ticks.opens is not None and (opening := ticks.opens[ticks.times.argmin()]) > 0:
            times, prices = np.append(times[0] - bar_length, times), np.append(opening, prices)
    logs = np.log(prices)
    if bounce and len(outliers := _bounced(logs, bounce)):
        events.add(Event.BOUNCED, len(outliers), place)
        times, prices, logs = (
            np.delete(times, outliers),
            np.delete(prices, outliers),
            np.delete(logs, outliers),
        )
    return LogPrices(times, logs, float(prices[-1]))


def _medians_by_time(times: Integers, prices: Vector) -> tuple[Integers, Vector]:
    """Return the distinct times and the median price at each, given times in order."""
    first = np.append(True, times[1:] != times[:-1])
    shared = (~(first & np.append(first[1:], True))).nonzero()[0]
    # Complex numbers sort by one part and then the other, and quickly when nearly in order.
    ordered = np.sort((times[shared] - times[0]) + 1j * prices[shared], kind="stable").imag
    starts = first[shared].nonzero()[0]
    stops = np.append(starts, len(shared))[1:]
    medians = prices.copy()
    medians[shared[starts]] = (
        ordered[(starts + stops - 1) // 2] + ordered[(starts + stops) // 2]
    ) / 2
    return times[first], medians[first]


def _bounced(logs: Vector, bounce: float) -> Integers:
    """Return the indexes of bouncebacks: prices that leap away from their neighbours and return.

    Such a price leaps by more than `bounce` usual moves, and is that far from its neighbours'
    median. A jump that lasts carries the median with it.

    The usual move is the day's median, or the nearby one if that is larger, as it is in a crash.
    The first and last price have neighbours on one side only, so they go only if off by a factor of
    two.
    """
    abs_returns = logs[1:] - logs[:-1]
    np.abs(abs_returns, out=abs_returns)
    sample = abs_returns[:: 1 + len(abs_returns) // _ENOUGH_MOVES]
    moves = np.sort(sample[sample > 0] if sample.any() else abs_returns[abs_returns > 0])
    if len(logs) < len(_NEIGHBOURS) or not len(moves):
        return np.empty(0, np.int64)
    usual = moves[len(moves) // 2]
    leaps = (abs_returns > min(bounce * usual, _ABSURD)).nonzero()[0]
    if not len(leaps):
        return leaps

    suspects = np.union1d(leaps, leaps + 1)[:, None]
    centres = np.median(logs.take(suspects + _NEIGHBOURS, mode="clip"), axis=1)
    nearby = np.median(abs_returns[_reflected(suspects + _NEARBY, len(abs_returns))], axis=1)
    thresholds = np.minimum(bounce * np.maximum(usual, nearby), _ABSURD)
    inner = suspects[abs(logs[suspects[:, 0]] - centres) > thresholds]
    ends = np.array([0, len(logs) - 1])
    absurd = abs(logs[ends] - np.median([logs[1:4], logs[-4:-1]], axis=1)) > _ABSURD
    return np.union1d(inner, ends[absurd])


def _reflected(indexes: Integers, count: int) -> Integers:
    """Return indexes into `count` elements, with those past either end mirrored back."""
    return np.minimum(abs(indexes), abs(2 * (count - 1) - indexes)).clip(max=count - 1)
