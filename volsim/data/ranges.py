"""A day's variance from its open, high, low and close alone."""

import math
from collections.abc import Callable, Mapping
from typing import Literal, NamedTuple

import numpy as np

from volsim.data import vocabulary
from volsim.data.vocabulary import word
from volsim.numerics.arrays import Vector

RangeName = Literal["parkinson", "garman_klass", "rogers_satchell"]
_LOW_SHARE = 0.01


class Bars(NamedTuple):
    open: Vector
    high: Vector
    low: Vector
    close: Vector

    def widened(self) -> tuple["Bars", int]:
        """With ranges that hold the open and the close, and how many did not."""
        high, low = np.max(self, axis=0), np.min(self, axis=0)
        count = np.count_nonzero((high != self.high) | (low != self.low))
        return self._replace(high=high, low=low), int(count)


def parkinson(bars: Bars) -> Vector:
    return np.square(np.log(bars.high / bars.low)) / (4 * math.log(2))


def garman_klass(bars: Bars) -> Vector:
    span, change = np.log(bars.high / bars.low), np.log(bars.close / bars.open)
    return np.square(span) / 2 - (2 * math.log(2) - 1) * np.square(change)


def rogers_satchell(bars: Bars) -> Vector:
    rise, fall = (
        np.log(end / bars.close) * np.log(end / bars.open) for end in (bars.high, bars.low)
    )
    return np.asarray(rise + fall)


ESTIMATORS: Mapping[RangeName, Callable[[Bars], Vector]] = {
    "parkinson": parkinson,
    "garman_klass": garman_klass,
    "rogers_satchell": rogers_satchell,
}


def positive(variances: Vector) -> tuple[Vector, int]:
    """With each zero raised to the first percentile of the rest, and how many there were."""
    zero = variances <= 0
    if zero.all() or not zero.any():
        return variances, 0
    return np.where(zero, np.quantile(variances[~zero], _LOW_SHARE), variances), int(zero.sum())


def bar_columns(names: Mapping[int, str]) -> list[int] | None:
    """The columns of the open, high, low and unadjusted close, if all four are among these."""
    words = {word(name): column for column, name in reversed(list(names.items()))}
    closes = vocabulary.CLOSES[1] & words.keys() or vocabulary.CLOSES[2]
    roles = vocabulary.OPENS, vocabulary.HIGHS, vocabulary.LOWS, closes
    found = [min((words[own] for own in words.keys() & role), default=-1) for role in roles]
    return None if -1 in found else found
