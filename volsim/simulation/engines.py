"""What moves each path: the fitted model, or one of many draws from its sampling law."""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from volsim.calibration.fit import Fit
from volsim.data.history import History, Series
from volsim.errors import InputError
from volsim.models.book import BookProcess, Parts
from volsim.models.interfaces import State
from volsim.models.sampling import drawn_estimate
from volsim.numerics.jit import LANES
from volsim.numerics.streams import PARAMETER_STEP, Draws

# Each draw needs its own quantile tables, so a fixed number of draws take turns.
PARAMETER_DRAWS = 128
GROUPS_A_DRAW = 4
_MOST_FACTOR_TABLES = 2000


@dataclass(frozen=True)
class Engine:
    process: BookProcess
    state: Parts[State]

    def stretches(self, groups: range) -> Iterator[tuple["Engine", range]]:
        """Cut lane groups into runs that one engine moves."""
        yield self, groups


class UncertainEngines:
    """Path i takes draw number i // 64 % 128, with today's state filtered afresh under it."""

    def __init__(self, fit: Fit, seed: int) -> None:
        self._fit, self._book, self._seed = fit, fit.book(), seed
        parts = zip([*fit.factors, "the dependence"], self._book.models, fit.parts, strict=True)
        unknown = [
            name
            for name, model, part in parts
            if part.parameters.keys() - model.fixed and part.estimated and not part.covariance
        ]
        recent = [summary.recent for summary in fit.history.factors.values()]
        if unknown or not all(recent) or not any(part.covariance for part in fit.parts):
            raise InputError(
                f"simulation.parameter_uncertainty needs standard errors, and {[*unknown, 'the fit'][0]} "
                "has none; calibrate again with them, or turn it off"
            )
        self._recent = History(
            tuple(map(Series.of_changes, self._book.factors, map(np.array, recent)))
        )
        self._engine = functools.lru_cache(_MOST_FACTOR_TABLES // len(fit.factors))(self._drawn)

    def _drawn(self, number: int) -> Engine:
        draws = Draws(self._seed, number * LANES, 1, PARAMETER_STEP, 0)
        estimate = drawn_estimate(self._book, self._fit.parts, draws)
        state = self._book.restated(estimate, self._fit.state, self._recent)
        return Engine(self._book.process(estimate), state)

    def stretches(self, groups: range) -> Iterator[tuple[Engine, range]]:
        for turn, run in itertools.groupby(groups, lambda group: group // GROUPS_A_DRAW):
            members = list(run)
            yield self._engine(turn % PARAMETER_DRAWS), range(members[0], members[-1] + 1)
