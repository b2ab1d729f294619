"""Where values fall along an axis, and which of them get a label."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from volsim.numerics.arrays import Vector

Scale = Literal["linear", "percent", "whole", "log", "date"]
"""A date is a number of days since 1970."""

_MARGIN = 0.04
_MONTHS = (1, 2, 3, 6, 12, 24, 60, 120, 240, 600, 1200, 6000, 12_000, 60_000)
_SUFFIXES = ((1e9, "bn"), (1e6, "m"), (1e3, "k"))


@dataclass(frozen=True)
class Axis:
    """The range and the scale of one side of a chart."""

    low: float
    high: float
    scale: Scale = "linear"
    title: str = ""

    @classmethod
    def over(cls, *values: ArrayLike, scale: Scale = "linear", title: str = "") -> "Axis":
        """Return an axis that is wide enough for all the values, with a margin."""
        joined = np.concatenate([np.ravel(group) for group in values]).astype(float)
        low, high = float(joined.min()), float(joined.max())
        if scale == "log":
            return cls(low / 1.1, high * 1.1, scale, title)
        constant = high - low <= 1e-9 * abs(high)
        margin = _MARGIN * ((abs(high) or 1) if constant else high - low)
        return cls(low - margin, high + margin, scale, title)

    def share(self, values: ArrayLike) -> Vector:
        """Place values from 0 at the low end to 1 at the high end, clipping those beyond."""
        warp = np.log if self.scale == "log" else np.positive
        inside = np.atleast_1d(np.asarray(values, float)).clip(self.low, self.high)
        return np.asarray((warp(inside) - warp(self.low)) / (warp(self.high) - warp(self.low)))

    def ticks(self, most: int) -> dict[float, str]:
        """Return about `most` round values at most, each with its label."""
        if self.scale == "log":
            return self._powers(most)
        if self.scale == "date":
            return self._months(most)
        rough = max((self.high - self.low) / most, float(self.scale == "whole"))
        power = 10.0 ** math.floor(math.log10(rough))
        step = next(m * power for m in (1, 2, 5, 10, 20) if m * power >= rough)
        counts = range(math.ceil(self.low / step), math.floor(self.high / step) + 1)
        return {count * step: self._label(count * step, step) for count in counts}

    def _label(self, value: float, step: float) -> str:
        largest, unit, suffix = max(-self.low, self.high), 1.0, ""
        if not value:
            return "0"
        if self.scale == "percent":
            unit, suffix = 0.01, "%"
        elif 2e4 <= largest < 1e12:
            unit, suffix = next((size, name) for size, name in _SUFFIXES if largest >= size)
        if not 1e-5 < largest < 1e12:
            return f"{value / unit:.3g}{suffix}"
        places = max(0, -math.floor(math.log10(step / unit) + 1e-9))
        return f"{value / unit:,.{places}f}{suffix}"

    def _powers(self, most: int) -> dict[float, str]:
        decades = range(math.floor(math.log10(self.low)), math.ceil(math.log10(self.high)) + 1)
        marks = [(m, m * 10.0**d) for d in decades for m in (1, 2, 5)]
        marks = [(m, value) for m, value in marks if self.low <= value <= self.high]
        if len(marks) > most + 2:
            powers = [mark for mark in marks if mark[0] == 1]
            marks = powers[:: math.ceil(len(powers) / most)]
        return {value: _short(value) for _, value in marks}

    def _months(self, most: int) -> dict[float, str]:
        ends = np.array([self.low, self.high]).astype(int).astype("datetime64[D]")
        first, last = ends.astype("datetime64[M]")
        months = np.arange(first + 1, last + 1)
        if len(months) < 2:
            days = Axis(self.low, self.high, "whole").ticks(most // 2)
            return {day: str(np.datetime64(round(day), "D")) for day in days}
        step = next(stride for stride in _MONTHS if len(months) <= most * stride)
        return {
            float(month.astype("datetime64[D]").astype(int)): str(month)[: 4 if step >= 12 else 7]
            for month in months[(months.astype(int) + 1970 * 12) % step == 0]
        }


def _short(value: float) -> str:
    """Write a round number in few characters, as in 0.5, 2,000 or 50m."""
    if 1e4 <= value < 1e12:
        size, suffix = next((size, name) for size, name in _SUFFIXES if value >= size)
        return f"{value / size:g}{suffix}"
    return f"{value:,g}"
