"""Range estimators of a day's variance, which need only its open, high, low and close."""

import math
from collections.abc import Callable, Mapping
from typing import Literal, NamedTuple

import numpy as np

from volsim.data import vocabulary
from volsim.data.vocabulary import word
from volsim.numerics.arrays import Vector

RangeName = Literal["parkinson", "garman_klass", "rogers_satchell"]
_FLOOR_QUANTILE = 0.01


class Bars(NamedTuple):
    """The open, high, low and close of each day."""

    open: Vector
    high: Vector
    low: Vector
    close: Vector

    def widened(self) -> tuple["Bars", int]:
        """Return the bars with each range widened to hold all four prices, and how many needed it."""
        high, low = np.max(self, axis=0), np.min(self, axis=0)
        count = np.count_nonzero((high != self.high) | (low != self.low))
        return self._replace(high=high, low=low), int(count)


def parkinson(bars: Bars) -> Vector:
    """Return Parkinson's (1980) estimate of each day's variance."""
    return np.square(np.log(bars.high / bars.low)) / (4 * math.log(2))


def garman_klass(bars: Bars) -> Vector:
    """Return Garman and Klass's (1980) estimate of each day's variance."""
    span, change = np.log(bars.high / bars.low), np.log(bars.close / bars.open)
    return np.square(span) / 2 - (2 * math.log(2) - 1) * np.square(change)


def rogers_satchell(bars: Bars) -> Vector:
    """Return Rogers and Satchell's (1991) estimate of each day's variance, which allows for drift."""
    rise, fall = (
        np.log(end / bars.close) * np.log(end / bars.open) for end in (bars.high, bars.low)
    )
    return np.asarray(rise + fall)


ESTIMATORS: Mapping[RangeName, Callable[[Bars], Vector]] = {
    "parkinson": parkinson,
    "garman_klass": garman_klass,
    "rogers_satchell": rogers_satchell,
}


def floor_zeros(variances: Vector) -> tuple[Vector, int]:
    """Raise each zero variance to the first percentile of the rest, and count how many were raised."""
    zero = variances <= 0
    if zero.all() or not zero.any():
        return variances, 0
    return np.where(zero, np.quantile(variances[~zero], _FLOOR_QUANTILE), variances), int(
        zero.sum()
    )


def bar_columns(names: Mapping[int, str]) -> list[int] | None:
    """Return the columns of the open, high, low and unadjusted close, or None if one is absent."""
    words = {word(name): column for column, name in reversed(list(names.items()))}
    closes = vocabulary.CLOSES[1] & words.keys() or vocabulary.CLOSES[2]
    roles = vocabulary.OPENS, vocabulary.HIGHS, vocabulary.LOWS, closes
    columns = [min((words[name] for name in words.keys() & role), default=-1) for role in roles]
    return None if -1 in columns else columns
