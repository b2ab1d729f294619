"""The search of a likelihood with many optima, which differ in only some of the parameters."""

from collections.abc import Callable, Iterable, Sequence
from typing import TypeAlias

import numpy as np

from volsim.models.base.parameters import Values
from volsim.models.estimation.likelihood import Likelihood, Objective
from volsim.numerics import optimiser

Restarts: TypeAlias = Callable[[Values], Iterable[Values]]
"""From an optimum, other values for some of its parameters."""

_MAX_HOPS = 3
_MIN_GAIN = 0.05  # a rough climb may stop this far below its summit


@np.errstate(all="ignore")
def multistart(likelihood: Likelihood, distant: Restarts, nearby: Restarts) -> Sequence[Values]:
    """A start on the highest hill that rough climbs find.

    From the likelihood's own start they hop to nearby guesses for as long as that gains, and then
    try distant ones. Each keeps the best one's other parameters, and so takes few steps.
    """
    objective = Objective(likelihood)
    starts = [objective.coordinates(start) for start in likelihood.starts]
    if not objective.free or not (ranked := optimiser.ranked_starts(objective, starts)):
        return likelihood.starts
    x = ranked[0][1]
    height, x = optimiser.coarse_search(
        objective, x, optimiser.outer_product(objective.scores(x)), -np.inf
    )
    hessian = optimiser.outer_product(objective.scores(x))

    def gains(guesses: Restarts) -> bool:
        nonlocal height, x
        before = height
        for guess in guesses(objective.values(x)):
            start = optimiser.project_feasible(
                objective, objective.coordinates({**objective.values(x), **guess})
            )
            if start is not None:
                reached, there = optimiser.coarse_search(objective, start, hessian, height)
                if reached > height + _MIN_GAIN:
                    height, x = reached, there
        return height > before

    def hop() -> None:
        for _ in range(_MAX_HOPS):
            if not gains(nearby):
                break

    hop()
    if gains(distant):
        hop()
    return [objective.values(x)]
