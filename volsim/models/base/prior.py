"""Independent normal priors on transformed parameters."""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias

from pydantic import Field

from volsim.core.records import Record

TransformName: TypeAlias = Literal["identity", "log", "logit", "atanh"]


class _Transform(NamedTuple):
    """A map from a parameter's domain onto the whole line, with its slope and its inverse."""

    forward: Callable[[float], float]
    slope: Callable[[float], float]
    inverse: Callable[[float], float]


TRANSFORMS: dict[TransformName, _Transform] = {
    "identity": _Transform(float, lambda x: 1.0, float),
    "log": _Transform(math.log, lambda x: 1 / x, math.exp),
    "logit": _Transform(
        lambda x: math.log(x / (1 - x)),
        lambda x: 1 / (x * (1 - x)),
        lambda u: 1 / (1 + math.exp(-u)),
    ),
    "atanh": _Transform(math.atanh, lambda x: 1 / (1 - x * x), math.tanh),
}


class NormalPrior(Record):
    """The belief that transform((parameter - offset) / unit) is normal."""

    transform: TransformName
    centre: float
    sd: float = Field(gt=0)
    offset: float = 0.0
    unit: float = Field(1.0, gt=0)

    def transformed(self, value: float) -> float:
        """Return a parameter's value on the scale on which the prior is normal."""
        return TRANSFORMS[self.transform].forward((value - self.offset) / self.unit)

    def score(self, value: float) -> tuple[float, float]:
        """Return how many standard deviations a value lies from the centre, and that number's slope."""
        (forward, slope, _), unit, sd = TRANSFORMS[self.transform], self.unit, self.sd
        scaled = (value - self.offset) / unit
        return (forward(scaled) - self.centre) / sd, slope(scaled) / (unit * sd)

    @property
    def median(self) -> float:
        """The parameter's value at the centre."""
        return self.offset + self.unit * TRANSFORMS[self.transform].inverse(self.centre)
