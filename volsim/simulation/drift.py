"""Giving a process the expected returns that a config states."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from volsim.config.assumptions import DriftPlan
from volsim.models.base.multivariate import ForcedChanges, MultivariateProcess, PathStates
from volsim.numerics.arrays import Hypercube
from volsim.numerics.streams import BURN_IN_STEP, Draws


def with_drifts(
    process: MultivariateProcess[Any], plans: Mapping[int, DriftPlan], substeps: int
) -> MultivariateProcess[Any]:
    """Give each price its first step's drift, and add whatever varies to the finished changes."""
    for index, plan in plans.items():
        process = process.with_drift(index, float(plan.rates(0, 1)[0]) / substeps)
    varying = {index: plan for index, plan in plans.items() if not plan.is_constant}
    return _VaryingDrifts(process, varying, substeps) if varying else process


@dataclass(frozen=True)
class _VaryingDrifts(MultivariateProcess[Any]):
    """Adds an expected return to changes after their model has made them, so volatility ignores it."""

    process: MultivariateProcess[Any]
    plans: Mapping[int, DriftPlan]
    substeps: int

    def start(self, state: object, draws: Draws) -> PathStates:
        return self.process.start(state, draws)

    def with_drift(self, factor: int, rate: float) -> Self:
        return replace(self, process=self.process.with_drift(factor, rate))

    def advance(self, paths: PathStates, block: Hypercube, draws: Draws) -> None:
        self.process.advance(paths, block, draws)
        self._add(block, draws)

    def force(
        self, paths: PathStates, block: Hypercube, draws: Draws, changes: ForcedChanges
    ) -> None:
        self.process.force(paths, block, draws, changes)
        self._add(block, draws)
        for factor, change in changes.items():
            block[factor] = change

    def _add(self, block: Hypercube, draws: Draws) -> None:
        if draws.first_step >= BURN_IN_STEP:  # a price keeps nothing of what it did in the burn-in
            return
        whole = draws.joined(self.substeps)
        for index, plan in self.plans.items():
            excess = plan.rates(whole.first_step, whole.steps) - plan.rates(0, 1)
            block[index] += np.repeat(excess / self.substeps, self.substeps)[:, None]
        for index, plan in self.plans.items():
            if plan.over is not None:
                block[index] += block[plan.over]
