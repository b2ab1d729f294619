"""What moves each path: the fitted model, or one of many draws from its sampling law."""

import functools
import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from volsim.calibration.fit import Fit
from volsim.config.sections import Simulation, Stress
from volsim.data.history import Series
from volsim.errors import InputError
from volsim.models.book import Book, BookProcess, Parts, blaming
from volsim.models.interfaces import Margin, State
from volsim.models.sampling import drawn_estimate
from volsim.numerics.arrays import Cube, Hypercube, aligned_empty
from volsim.numerics.jit import LANES
from volsim.numerics.streams import PARAMETER_STEP, Draws
from volsim.simulation.stress import Start, stressed

# Each draw needs its own quantile tables, so a fixed number of draws take turns.
PARAMETER_DRAWS = 128
GROUPS_A_DRAW = 4
_MOST_FACTOR_TABLES = 2000
_MOST_STATE_VALUES = 2**21


@dataclass(frozen=True)
class Engine:
    process: BookProcess
    state: Parts[State]
    informed: Mapping[int, State] = field(default_factory=dict)
    """By factor: the hidden state once a forced first move has been seen."""

    @classmethod
    def of(
        cls, book: Book, start: Start, settings: Simulation, first_moves: Mapping[int, float]
    ) -> "Engine":
        if settings.substeps == 1:
            process = book.process(start.estimate)
        else:
            with blaming("simulation.substeps"):
                process = book.subdivided(start.estimate, settings.substeps)
        for index, rate in settings.drifts(book.factors).items():
            with blaming(f"simulation.drift: {book.factors[index].name}"):
                process = process.drifting(index, rate / settings.substeps)
        informed = {
            i: model.filter(
                fitted, Series.of_changes(factor, np.array([first_moves[i]])), own
            ).state
            for i, (factor, model, fitted, own) in enumerate(
                zip(book.factors, book.models, start.estimate, start.state, strict=False)
            )
            if i in first_moves and model.hidden and isinstance(model, Margin)
        }
        return cls(process, start.state, informed)

    def inform(self, paths: Parts[Cube], draws: Draws) -> None:
        """Draw those hidden states anew."""
        margins = tuple(self.informed.get(i, own) for i, own in enumerate(self.state.margins))
        fresh = self.process.start(Parts(margins, self.state.dependence), draws)
        for i in self.informed:
            paths.margins[i][...] = fresh.margins[i]

    def stretches(self, groups: range) -> Iterator[tuple["Engine", range]]:
        """Cut lane groups into runs that one engine moves."""
        yield self, groups

    def most_groups(self, steps: int) -> int:
        """How many lane groups may hold their states at once."""
        state = self.process.start(self.state, Draws(0, 0, 1, 0, steps))
        own = sum(part.size for part in state if part.flags.writeable)
        return max(1, _MOST_STATE_VALUES // max(own, 1))

    def changes(self, draws: Draws, measures: int = 0) -> Iterator[Hypercube]:
        """All the steps of a few lane groups at a time, for short runs that need no file.

        `measures` is none or all of the book's.
        """
        factors = len(self.state.margins) + measures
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
    """Path i takes draw number i // 64 % 128, with the starting state filtered afresh under it."""

    def __init__(
        self, fit: Fit, start: Start, engine_for: Callable[[Start], Engine], seed: int
    ) -> None:
        self._book, self._start, self._seed = fit.book(), start, seed
        self._stress, self._engine_for = fit.config.stress or Stress(), engine_for
        parts = zip([*fit.factors, "the dependence"], self._book.models, fit.parts, strict=True)
        unknown = [
            name
            for name, model, part in parts
            if part.parameters.keys() - model.fixed and part.estimated and not part.covariance
        ]
        if (
            unknown
            or not all(start.recent.series)
            or not any(part.covariance for part in fit.parts)
        ):
            raise InputError(
                f"simulation.parameter_uncertainty needs standard errors, and {[*unknown, 'the fit'][0]} "
                "has none; calibrate again with them, or turn it off"
            )
        self._engine = functools.lru_cache(_MOST_FACTOR_TABLES // len(fit.factors))(self._drawn)

    def _drawn(self, number: int) -> Engine:
        book, start = self._book, self._start
        estimate = drawn_estimate(
            book, start.estimate, Draws(self._seed, number * LANES, 1, PARAMETER_STEP, 0)
        )
        state = book.restated(estimate, start.state, start.recent)
        start = stressed(Start(estimate, state, start.recent), book, self._stress)
        return self._engine_for(start)

    def stretches(self, groups: range) -> Iterator[tuple[Engine, range]]:
        for turn, run in itertools.groupby(groups, lambda group: group // GROUPS_A_DRAW):
            members = list(run)
            yield self._engine(turn % PARAMETER_DRAWS), range(members[0], members[-1] + 1)
