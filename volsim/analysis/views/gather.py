"""The values that the views are about, gathered from every path."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from volsim.analysis.risk.origin import PathOrigin
from volsim.config.sections import Simulation
from volsim.config.views import View
from volsim.core.errors import InputError
from volsim.core.files import size_text
from volsim.numerics.arrays import Matrix
from volsim.simulation.executor import usable_memory
from volsim.simulation.paths import Block
from volsim.simulation.scenarios import ScenarioHeader

_BYTES_A_VALUE = 6 * 8  # the solver holds up to six copies of each view's values


def require_viewable(views: Sequence[View], settings: Simulation, steps: Sequence[int]) -> None:
    """Raise InputError at a view on a step that the paths lack, or if the views cannot fit in memory.

    `steps` are those at which the paths tell each factor's level.
    """
    for index, view in enumerate(views):
        if view.horizon in steps:
            continue
        if view.horizon > settings.horizon:
            reason = f"the paths end at step {settings.horizon:,}; raise simulation.horizon"
        elif view.horizon not in settings.written_steps:
            reason = "that is not written; add it to simulation.steps"
        else:
            reason = "the changes before it were not all written; simulate again"
        raise InputError(
            f"views[{index}] needs step {view.horizon:,}, but {reason}, or drop the views with "
            "--set 'views=[]'"
        )
    needed = settings.paths * (len(views) + 1) * _BYTES_A_VALUE
    if views and needed > (usable := usable_memory()):
        raise InputError(
            f"the views on {settings.paths:,} paths need about {size_text(needed)} of memory, but "
            f"there is only {size_text(usable)}; use fewer paths or fewer views"
        )


@dataclass(frozen=True)
class ViewedValues:
    """Takes from a block each path's weight, and the simple return or the level of each view."""

    places: Sequence[tuple[PathOrigin, int, int]]
    """For each view, its factor's origin and index, and its position among the written steps."""

    @classmethod
    def of(cls, header: ScenarioHeader, views: Sequence[View]) -> "ViewedValues":
        settings, factors = header.simulation, header.fit.factors
        return cls(
            [
                (
                    PathOrigin.of(factors[view.factor], settings),
                    list(factors).index(view.factor),
                    settings.written_steps.index(view.horizon),
                )
                for view in views
            ]
        )

    def __call__(self, block: Block) -> Matrix:
        """Return a row of weights, and then a row for each view."""
        rows = [np.ones(block.paths) if block.weights is None else block.weights]
        for origin, factor, column in self.places:
            outcomes = origin.outcomes(block.values[factor], np.array([column]))[:, 0]
            rows.append(outcomes - 1 if origin.kind == "price" else outcomes)
        return np.array(rows)
