"""From one asset's ticks of a day, as they were recorded, to prices that can be sampled."""

import math

import numpy as np

from volsim.intraday.events import Event, EventCounts
from volsim.intraday.sampling import Prices
from volsim.intraday.ticks import Ticks
from volsim.numerics.arrays import Integers, Vector

_NEIGHBOURS = np.arange(-2, 3)  # the median of five outvotes two bad prices in a row
_NEARBY = np.arange(-10, 10)
_ENOUGH_MOVES = 1000
_ABSURD = math.log(2)


def scrubbed(
    ticks: Ticks, bar_length: int, bounce: float, tally: EventCounts, place: str
) -> Prices | None:
    """None if no price is left."""
    if ticks.prices.min() <= 0:
        tally.add(Event.NOT_POSITIVE, np.count_nonzero(ticks.prices <= 0), place)
        if not len(ticks := ticks[ticks.prices > 0]):
            return None
    times, prices = ticks.times, ticks.prices
    if not (times[1:] > times[:-1]).all():
        if back := np.count_nonzero(times[1:] < times[:-1]):
            tally.add(Event.UNSORTED, back, place)
            order = times.argsort(kind="stable")
            times, prices = times[order], prices[order]
        times, prices = _medians_by_time(times, prices)
        tally.add(Event.EQUAL, len(ticks) - len(times), place)
    if bar_length:
        times = times + bar_length
        if ticks.opens is not None and (opening := ticks.opens[ticks.times.argmin()]) > 0:
            times, prices = np.append(times[0] - bar_length, times), np.append(opening, prices)
    logs = np.log(prices)
    if bounce and len(bad := _bounced(logs, bounce)):
        tally.add(Event.BOUNCED, len(bad), place)
        times, prices, logs = np.delete(times, bad), np.delete(prices, bad), np.delete(logs, bad)
    return Prices(times, logs, float(prices[-1]))


def _medians_by_time(times: Integers, prices: Vector) -> tuple[Integers, Vector]:
    """Of times in order."""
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
    """The prices that leap by more than `bounce` usual moves, and are that far from their
    neighbours' median. A jump that lasts carries the median with it.

    The usual move is the day's median, or the nearby one if that is larger, as it is in a crash.
    The first and last price have neighbours on one side only, so they go only if absurd.
    """
    sizes = logs[1:] - logs[:-1]
    np.abs(sizes, out=sizes)
    spread = sizes[:: 1 + len(sizes) // _ENOUGH_MOVES]
    moves = np.sort(spread[spread > 0] if spread.any() else sizes[sizes > 0])
    if len(logs) < len(_NEIGHBOURS) or not len(moves):
        return np.empty(0, np.int64)
    usual = moves[len(moves) // 2]
    leaps = (sizes > min(bounce * usual, _ABSURD)).nonzero()[0]
    if not len(leaps):
        return leaps

    suspects = np.union1d(leaps, leaps + 1)[:, None]
    centres = np.median(logs.take(suspects + _NEIGHBOURS, mode="clip"), axis=1)
    nearby = np.median(sizes[_reflected(suspects + _NEARBY, len(sizes))], axis=1)
    limits = np.minimum(bounce * np.maximum(usual, nearby), _ABSURD)
    inner = suspects[abs(logs[suspects[:, 0]] - centres) > limits]
    ends = np.array([0, len(logs) - 1])
    absurd = abs(logs[ends] - np.median([logs[1:4], logs[-4:-1]], axis=1)) > _ABSURD
    return np.union1d(inner, ends[absurd])


def _reflected(indexes: Integers, count: int) -> Integers:
    return np.minimum(abs(indexes), abs(2 * (count - 1) - indexes)).clip(max=count - 1)
