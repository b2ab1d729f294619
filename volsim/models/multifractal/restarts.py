"""The search of a likelihood with many optima, which differ in only some of the parameters."""

from collections.abc import Callable, Iterable, Sequence
from typing import TypeAlias

import numpy as np

from volsim.models.likelihood import Likelihood, Surface
from volsim.models.parameters import Values
from volsim.numerics import optimiser

Guesses: TypeAlias = Callable[[Values], Iterable[Values]]
"""From an optimum, other values for some of its parameters."""

_MOST_HOPS = 3
_DISTINCT = 0.05  # a rough climb may stop this far below its summit


@np.errstate(all="ignore")
def scouted_starts(likelihood: Likelihood, distant: Guesses, nearby: Guesses) -> Sequence[Values]:
    """A start on the highest hill that rough climbs find.

    From the likelihood's own start they hop to nearby guesses for as long as that gains, and then
    try distant ones. Each keeps the best one's other parameters, and so takes few steps.
    """
    surface = Surface(likelihood)
    starts = [surface.coordinates(start) for start in likelihood.starts]
    if not surface.free or not (ranked := optimiser.ranked_starts(surface, starts)):
        return likelihood.starts
    x = ranked[0][1]
    height, x = optimiser.scout(surface, x, optimiser.outer_product(surface.scores(x)), -np.inf)
    curvature = optimiser.outer_product(surface.scores(x))

    def gains(guesses: Guesses) -> bool:
        nonlocal height, x
        before = height
        for guess in guesses(surface.values(x)):
            start = optimiser.restore(surface, surface.coordinates({**surface.values(x), **guess}))
            if start is not None:
                reached, there = optimiser.scout(surface, start, curvature, height)
                if reached > height + _DISTINCT:
                    height, x = reached, there
        return height > before

    def hop() -> None:
        for _ in range(_MOST_HOPS):
            if not gains(nearby):
                break

    hop()
    if gains(distant):
        hop()
    return [surface.values(x)]
