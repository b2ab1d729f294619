"""An axis of evenly spaced categories, such as a few horizons."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from volsim.render.charts.axes import Axis


@dataclass(frozen=True)
class CategoryAxis(Axis):
    """An axis on which the categories lie at 0, 1, 2 and so on."""

    labels: Sequence[str] = ()

    @classmethod
    def of(cls, labels: Sequence[str]) -> "CategoryAxis":
        return cls(-0.5, len(labels) - 0.5, labels=labels)

    def ticks(self, most: int) -> dict[float, str]:
        places = range(0, len(self.labels), math.ceil(len(self.labels) / most))
        return {place: self.labels[place] for place in places}
