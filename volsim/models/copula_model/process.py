"""Simulating a copula model: joint shocks, which each marginal process turns into changes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from volsim.core.errors import InputError
from volsim.models.base.dependence import Shocks
from volsim.models.base.latent import LatentCorrelation
from volsim.models.base.marginal import Process
from volsim.models.base.multivariate import ForcedChanges, MultivariateProcess, PathStates
from volsim.models.base.state import State
from volsim.numerics.arrays import Cube, Hypercube
from volsim.numerics.streams import Draws
from volsim.numerics.tables import QuantileTable

# The search for a forced shock runs over its inverse hyperbolic sine, so this bound stands for
# four million standard deviations.
_FARTHEST_SHOCK = 16.0
_BISECTIONS = 50


@dataclass(frozen=True)
class CopulaState:
    """The state of each marginal model, and that of the dependence model."""

    marginals: tuple[State, ...]
    dependence: State
    after_first_move: Mapping[int, State] = field(default_factory=dict)
    """By factor, the latent state once the filter has seen a move that the first step forces."""


@dataclass(frozen=True)
class CopulaProcess(MultivariateProcess[CopulaState]):
    """The process of a `CopulaModel`.

    The paths carry an array for each marginal process and one for the dependence. After those
    comes another for each factor, if any has a latent state to take up after a forced first move.
    """

    shocks: Shocks
    marginals: Sequence[Process]
    tables: Sequence[QuantileTable | None]
    """The map from each factor's copula variates to the shocks of its marginal process."""
    latent_correlation: LatentCorrelation
    measure_counts: Sequence[int]
    """How many realized measures each marginal process simulates."""

    def start(self, state: CopulaState, draws: Draws) -> PathStates:
        streams = self._draws_by_factor(draws)
        marginals = [
            marginal.start(state.marginals[i], streams[i])
            for i, marginal in enumerate(self.marginals)
        ]
        posteriors = [np.empty((0, 0, 0))] * (len(marginals) if state.after_first_move else 0)
        for i, posterior in state.after_first_move.items():
            posteriors[i] = self.marginals[i].start(posterior, streams[i])
        return *marginals, self.shocks.start(state.dependence, draws), *posteriors

    def advance(self, paths: PathStates, block: Hypercube, draws: Draws) -> None:
        count = len(self.marginals)
        self.shocks.advance(paths[count], block[:count], draws)
        self._advance_marginals(paths, block, draws, {})

    def force(
        self, paths: PathStates, block: Hypercube, draws: Draws, changes: ForcedChanges
    ) -> None:
        count, streams = len(self.marginals), self._draws_by_factor(draws)
        shocks = {
            i: _shock_for(change, self.marginals[i], paths[i], streams[i])
            for i, change in changes.items()
        }
        scores = {i: self.marginals[i].distribution.normal_scores(z) for i, z in shocks.items()}
        self.shocks.condition(paths[count], block[:count], draws, scores)
        self._advance_marginals(paths, block, draws, shocks)
        for i, change in changes.items():
            block[i] = change
        if draws.first_step == 0:
            for i, posterior in enumerate(paths[count + 1 :]):
                if posterior.size:
                    paths[i][...] = posterior

    def with_drift(self, factor: int, rate: float) -> Self:
        marginals = list(self.marginals)
        marginals[factor] = marginals[factor].with_drift(rate)
        return replace(self, marginals=marginals)

    def _draws_by_factor(self, draws: Draws) -> list[Draws]:
        return self.latent_correlation.handed_out(draws, len(self.marginals))

    def _advance_marginals(
        self, paths: PathStates, block: Hypercube, draws: Draws, forced_shocks: Mapping[int, Cube]
    ) -> None:
        """Turn the copula's variates into shocks, and those into changes and realized measures."""
        streams, unfilled = self._draws_by_factor(draws), block[len(self.marginals) :]
        for i, (marginal, table) in enumerate(zip(self.marginals, self.tables, strict=True)):
            if i in forced_shocks:
                block[i] = forced_shocks[i]
            else:
                if table is not None:
                    table.apply(block[i])
                if marginal.shock_limit < np.inf:
                    block[i].clip(-marginal.shock_limit, marginal.shock_limit, out=block[i])
            if len(unfilled):
                count = self.measure_counts[i]
                marginal.measure(paths[i], block[i], unfilled[:count], streams[i])
                unfilled = unfilled[count:]
            else:
                marginal.advance(paths[i], block[i], streams[i])


def _shock_for(change: float | Cube, marginal: Process, paths: Cube, draws: Draws) -> Cube:
    """Find each path's shock that makes this change. A change rises with its shock, so bisect."""
    arcsinh, step = np.zeros(draws.shape), _FARTHEST_SHOCK / 2
    for _ in range(_BISECTIONS):
        trial = np.sinh(arcsinh)
        marginal.advance(paths.copy() if paths.flags.writeable else paths, trial, draws)
        arcsinh, step = arcsinh + np.where(trial < change, step, -step), step / 2
    if (arcsinh < 4 * step - _FARTHEST_SHOCK).any():
        raise InputError(
            f"stress.moves: a change of {np.min(change):g} in step {draws.first_step + 1} takes a "
            "path below the lowest level that its model allows; make it smaller, or "
            "raise the model's shift"
        )
    return np.sinh(arcsinh)
