"""A multistart search for a likelihood whose many optima differ in only some of the parameters."""

from collections.abc import Callable, Iterable, Sequence
from typing import TypeAlias

import numpy as np

from volsim.models.base.parameters import Values
from volsim.models.estimation.likelihood import Likelihood, Objective
from volsim.numerics import optimiser

Restarts: TypeAlias = Callable[[Values], Iterable[Values]]
"""A function that takes a local optimum, and proposes other values for some of its parameters."""

_MAX_HOPS = 3
_MIN_GAIN = 0.05  # a coarse search may stop this far below its optimum, in log-likelihood


@np.errstate(all="ignore")
def multistart(likelihood: Likelihood, distant: Restarts, nearby: Restarts) -> Sequence[Values]:
    """Return a starting point near the best optimum that coarse local searches find.

    From the likelihood's own start, the search hops to `nearby` restarts for as long as that
    improves the likelihood, and then tries the `distant` ones. Each restart keeps the other
    parameters of the best point so far, and so needs few steps.
    """
    objective = Objective(likelihood)
    starts = [objective.coordinates(start) for start in likelihood.starts]
    if not objective.free or not (ranked := optimiser.ranked_starts(objective, starts)):
        return likelihood.starts
    x = ranked[0][1]
    best, x = optimiser.coarse_search(
        objective, x, optimiser.outer_product(objective.scores(x)), -np.inf
    )
    hessian = optimiser.outer_product(objective.scores(x))

    def improves(restarts: Restarts) -> bool:
        """Search from each restart, keep the best point, and tell whether it is a new one."""
        nonlocal best, x
        before = best
        for restart in restarts(objective.values(x)):
            start = optimiser.project_feasible(
                objective, objective.coordinates({**objective.values(x), **restart})
            )
            if start is not None:
                reached, point = optimiser.coarse_search(objective, start, hessian, best)
                if reached > best + _MIN_GAIN:
                    best, x = reached, point
        return best > before

    def hop() -> None:
        """Try nearby restarts until they no longer improve the likelihood."""
        for _ in range(_MAX_HOPS):
            if not improves(nearby):
                break

    hop()
    if improves(distant):
        hop()
    return [objective.values(x)]
