"""What moves each path: the fitted model, or one of many draws from its sampling distribution."""

import functools
import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from volsim.calibration.fit import Fit
from volsim.config.settings import Config
from volsim.core.errors import InputError
from volsim.models.base.multivariate import MultivariateProcess
from volsim.models.estimation.sampling import drawn_estimates
from volsim.numerics.arrays import Hypercube, aligned_empty
from volsim.numerics.jit import LANES
from volsim.numerics.streams import PARAMETER_STEP, Draws
from volsim.simulation.drift import with_drifts
from volsim.simulation.stress import Start, assumed, stressed

# Each draw needs its own quantile tables, so a fixed number of draws take turns.
PARAMETER_DRAWS = 128
GROUPS_A_DRAW = 4  # consecutive lane groups that share a draw
_MOST_FACTOR_TABLES = 2000  # the quantile tables that are kept, over all draws and factors
_MOST_STATE_VALUES = 2**21  # the paths' states take at most 16 MB at once


@dataclass(frozen=True)
class Engine:
    """A process, and the state that it starts every path from."""

    process: MultivariateProcess[Any]
    state: object
    factors: int

    @classmethod
    def of(cls, start: Start, config: Config, first_moves: Mapping[int, float]) -> "Engine":
        """Build the engine of a simulation whose first step forces `first_moves`, if any."""
        model = start.model
        substeps, plans = config.simulation.substeps, config.drift_plans(model.factors)
        process = with_drifts(model.process(start.estimates, substeps), plans, substeps)
        state = model.with_first_moves(start.estimates, start.state, first_moves)
        return cls(process, state, len(model.factors))

    def runs(self, groups: range) -> Iterator[tuple["Engine", range]]:
        """Cut lane groups into runs, each with the engine that moves it."""
        yield self, groups

    def most_groups(self, steps: int) -> int:
        """Return how many lane groups may hold their states at once."""
        state = self.process.start(self.state, Draws(0, 0, 1, 0, steps))
        values_per_group = sum(part.size for part in state if part.flags.writeable)
        return max(1, _MOST_STATE_VALUES // max(values_per_group, 1))

    def changes(self, draws: Draws, measures: int = 0) -> Iterator[Hypercube]:
        """Yield every step of a few lane groups at a time, for short simulations that need no file.

        `measures` is zero, or the number of realized measures that the model simulates.
        """
        factors = self.factors + measures
        size = min(
            self.most_groups(draws.steps),
            max(1, _MOST_STATE_VALUES // (factors * draws.steps * LANES)),
        )
        for first in range(0, draws.groups, size):
            part = replace(
                draws,
                first_path=draws.first_path + first * LANES,
                groups=min(size, draws.groups - first),
            )
            block = aligned_empty(factors, *part.shape)
            self.process.advance(self.process.start(self.state, part), block, part)
            yield block


class UncertainEngines:
    """An engine for each draw of the parameters.

    Path i takes draw number i // 64 % 128, and its starting state is filtered afresh under that draw.
    """

    def __init__(
        self, fit: Fit, start: Start, engine_for: Callable[[Start], Engine], seed: int
    ) -> None:
        self._start, self._seed = start, seed
        self._config, self._engine_for = fit.config, engine_for
        if not fit.history.factors:
            raise InputError(
                "simulation.parameter_uncertainty needs estimates, and without data there are none; "
                "turn it off"
            )
        without_errors = [
            component.subject
            for component, estimate in zip(start.model.components, start.estimates, strict=True)
            if estimate.parameters.keys() - component.model.fixed
            and estimate.estimated
            and not estimate.covariance
        ]
        any_errors = any(estimate.covariance for estimate in start.estimates)
        if without_errors or not any_errors or not all(start.recent.series):
            subject = without_errors[0] if without_errors else "the fit"
            raise InputError(
                f"simulation.parameter_uncertainty needs standard errors, and {subject} has none; "
                "calibrate again with them, or turn it off"
            )
        self._engine = functools.lru_cache(_MOST_FACTOR_TABLES // len(fit.factors))(self._drawn)

    def _drawn(self, number: int) -> Engine:
        start, draws = self._start, Draws(self._seed, number * LANES, 1, PARAMETER_STEP, 0)
        estimates = drawn_estimates(start.model, start.estimates, draws)
        stated = np.array([series.hypothetical for series in start.recent.series])
        state = start.model.refilter(
            estimates, start.state, start.recent, stated if stated.any() else None
        )
        drawn = assumed(replace(start, estimates=estimates, state=state), self._config.assumptions)
        return self._engine_for(stressed(drawn, self._config))

    def runs(self, groups: range) -> Iterator[tuple[Engine, range]]:
        """Cut lane groups into runs, each with the engine of its draw."""
        for turn, run in itertools.groupby(groups, lambda group: group // GROUPS_A_DRAW):
            members = list(run)
            yield self._engine(turn % PARAMETER_DRAWS), range(members[0], members[-1] + 1)
