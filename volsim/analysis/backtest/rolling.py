"""Out-of-sample forecasts, each made from the days before it and from nothing else."""

import contextlib
import itertools
import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from volsim.analysis.backtest.coverage import FEWEST_FORECASTS
from volsim.calibration.selection import resolve_auto
from volsim.config.settings import Config
from volsim.core.errors import InputError, error_context
from volsim.data.history import Dates, History, date_text
from volsim.models.base.multivariate import FittedModel
from volsim.models.base.predictive import Predictive
from volsim.models.distributions.resampled import Resampled
from volsim.numerics.arrays import Cube, Flags, Integers, Matrix, Vector
from volsim.numerics.jit import LANES
from volsim.numerics.streams import Draws
from volsim.simulation.engines import Engine

_SAMPLES_AT_ONCE = 25  # only this many simulated samples of each quantity are held in memory


@dataclass(frozen=True)
class Forecasts:
    """One quantity's forecasts beside its outcomes. The first axis of each array is the day."""

    dates: Dates
    """The date of each forecast's first step."""
    outcome: Vector
    probability: Vector
    """The forecast's CDF at the outcome."""
    log_density: Vector
    var: Matrix
    """The VaR forecasts, with a column for each confidence level."""
    es: Matrix
    tail_draw: Matrix
    """One draw from beyond each VaR, for simulating what a true model would have shown."""
    mean_square: Vector
    """The forecast of the mean squared one-step change over the horizon."""
    realized_mean_square: Vector
    """The mean squared one-step change that was then observed."""

    @classmethod
    def of(
        cls,
        distribution: Predictive,
        dates: Dates,
        outcome: Vector,
        levels: Sequence[float],
        squares: tuple[Vector, Vector],
    ) -> "Forecasts":
        """Read the forecasts off predictive distributions.

        `squares` holds the forecast and the observed mean squares.
        """
        var, es, tail_draw = np.empty((3, len(dates), len(levels)))
        # Successive days spread evenly over the tail, by the golden ratio.
        minutes = dates.view(np.int64) // 60_000_000 % 1_000_003
        spread = (0.5 + minutes * (math.sqrt(5) - 1) / 2) % 1
        for column, level in enumerate(levels):
            values, weights = distribution.tail(1 - level)
            var[:, column], es[:, column] = (
                -distribution.quantile(1 - level),
                -(values * weights).sum(axis=1),
            )
            picks = np.minimum(weights.cumsum().searchsorted(spread), len(weights) - 1)
            tail_draw[:, column] = values[np.arange(len(dates)), picks]
        return cls(
            dates,
            outcome,
            distribution.cdf(outcome),
            distribution.log_density(outcome),
            var,
            es,
            tail_draw,
            *squares,
        )

    @classmethod
    def joined(cls, parts: Sequence["Forecasts"]) -> "Forecasts":
        """Put the forecasts of consecutive periods end to end."""
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def on(self, days: Flags) -> "Forecasts":
        """Return the forecasts of the marked days."""
        return Forecasts(*(getattr(self, f.name)[days] for f in fields(self)))


@dataclass(frozen=True)
class Prediction:
    """One quantity's predictive distributions on a run of days, beside what then happened."""

    distribution: Predictive
    dates: Dates
    outcome: Vector
    squares: tuple[Vector, Vector]
    """The forecast and the observed mean squared one-step changes."""
    simulated: bool = False
    """Whether the distribution is a sample drawn from the model's, and not the model's own."""

    def forecasts(self, levels: Sequence[float]) -> Forecasts:
        """Read off VaR and ES at these confidence levels."""
        return Forecasts.of(self.distribution, self.dates, self.outcome, levels, self.squares)


Quantities: TypeAlias = Callable[[Cube, Sequence[int]], Matrix]
"""A function from summed changes to what is forecast, by quantity and path.

The changes are indexed by factor, path and step, and it is given those steps, which end at the horizon.
"""


class _SimulatedDay(NamedTuple):
    """The simulation from one day. Each list has an entry for each horizon that has an outcome."""

    row: int
    values: list[Matrix]
    """Each quantity on each path, and in the last column its outcome."""
    squares: list[Matrix]
    """The forecast of each factor's mean squared change, above the observed one."""


@dataclass(frozen=True)
class RefitWindow(FittedModel[Any]):
    """One fit, with the rows of the shared dates that it forecasts before the next refit."""

    history: History
    rows: range

    @property
    def converged(self) -> bool:
        return all(part.converged for part in self.estimates)

    def one_step(self, rises: Sequence[int] = ()) -> list[Prediction]:
        """Return each factor's exact one-step forecasts on its own dates, from the filter.

        They are followed by the forecasts of minus the change of each factor in `rises`.
        """
        shared, instant = self.history.shared_dates, np.timedelta64(1, "us")
        stop = shared[self.rows[-1]] + instant if self.rows.stop < len(shared) else None
        ahead = self.history.between(shared[self.rows.start - 1] + instant, stop)
        pairs = list(zip(self.predictives(ahead), ahead.series, strict=True))
        pairs += [
            (pairs[i][0].mirrored(), replace(pairs[i][1], changes=-pairs[i][1].changes))
            for i in rises
        ]
        return [
            Prediction(
                distribution,
                series.dates,
                series.changes,
                (distribution.mean**2 + distribution.volatility**2, series.changes**2),
            )
            for distribution, series in pairs
        ]

    def simulated(
        self,
        quantities: Quantities,
        horizons: Sequence[int],
        draws: Draws,
        stride: int = 1,
        checkpoints: Collection[int] = (),
    ) -> Iterator[tuple[int, list[Prediction]]]:
        """Forecast every horizon from one simulation on every `stride`-th day.

        Each item is a horizon, with every quantity's predictions of it on a run of a few days.
        `checkpoints` are earlier steps that the quantities also depend on, such as an expiry.
        """
        if not horizons:
            return
        dates = self.history.shared_dates
        days = self._simulated_days(quantities, horizons, draws, stride, checkpoints)
        while batch := list(itertools.islice(days, max(1, _SAMPLES_AT_ONCE // len(horizons)))):
            for index, horizon in enumerate(horizons[: len(batch[0].values)]):
                complete = [day for day in batch if index < len(day.values)]
                values = np.stack([day.values[index] for day in complete], axis=1)
                squares = np.stack([day.squares[index] for day in complete], axis=2)
                made = dates[[day.row for day in complete]]
                # Only the factors' own forecasts are judged by their squares, and those come first.
                pairs = itertools.cycle(zip(*squares, strict=True))
                predictions = [
                    Prediction(Resampled(x[:, :-1], len(x)), made, x[:, -1].copy(), pair, True)
                    for x, pair in zip(values, pairs, strict=False)
                ]
                yield horizon, predictions

    def _simulated_days(
        self,
        quantities: Quantities,
        horizons: Sequence[int],
        draws: Draws,
        stride: int,
        checkpoints: Collection[int],
    ) -> Iterator[_SimulatedDay]:
        """Simulate from every `stride`-th day, up to the last horizon that ends within the history.

        A horizon counts shared dates, and each factor takes as many steps as its model needs to
        reach them.
        """
        process, steps = self.model.process(self.estimates), self.model.steps_taken(self.history)
        observed = self.history.shared_changes().T
        for row, state in self.states(stride):
            if not (complete := [h for h in horizons if row + h <= observed.shape[1]]):
                return
            marks = sorted({*complete, *(step for step in checkpoints if step < complete[-1])})
            span, columns = slice(row, row + marks[-1]), np.array(marks) - 1
            ends = steps[:, span].cumsum(axis=1)[:, columns]
            sums, mean_squares = _run(Engine(process, state, len(observed)), ends, draws, row)
            # What happened is valued as one more path, so that it cannot be valued otherwise.
            seen = observed[:, span].cumsum(axis=1)[:, None, columns]
            totals = np.concatenate([sums.transpose(1, 2, 0), seen], axis=1)
            values, squares = [], []
            for horizon in complete:
                last = marks.index(horizon)
                with np.errstate(over="ignore", invalid="ignore"):
                    values.append(quantities(totals[..., : last + 1], marks[: last + 1]))
                seen_squares = np.square(observed[:, row : row + horizon]).mean(axis=1)
                squares.append(np.array([mean_squares[last], seen_squares]))
            yield _SimulatedDay(row, values, squares)

    def states(self, stride: int) -> Iterator[tuple[int, object]]:
        """Yield every `stride`-th row of the window, with the state on the shared date before it."""
        state, reached = self.state, self.rows.start
        for row in range(self.rows.start + -self.rows.start % stride, self.rows.stop, stride):
            if row > reached:
                passed = self.history.shared_steps(range(reached, row))
                state = self.model.filter(self.estimates, passed, state).state
            reached = row
            yield row, state


def _run(engine: Engine, ends: Integers, draws: Draws, row: int) -> tuple[Cube, Matrix]:
    """Simulate from one day, and return each factor's sum on each path, and its mean square.

    `ends` holds the number of steps of each factor up to each horizon. Both results are indexed
    first by horizon.
    """
    day_draws = draws_for(row, draws, int(ends.max()))
    sums, squares = [], 0.0
    with np.errstate(over="ignore", invalid="ignore"):
        for block in engine.changes(day_draws):
            pieces = [
                np.add.reduceat(changes[:, : stops[-1]], np.append(0, stops[:-1]), axis=1)
                for changes, stops in zip(block, ends, strict=True)
            ]
            totals = np.cumsum(pieces, axis=2).transpose(2, 0, 1, 3)
            sums.append(totals.reshape(*totals.shape[:2], -1))
            running = np.einsum("fgsl,fgsl->fs", block, block).cumsum(axis=1)
            squares += np.take_along_axis(running, ends - 1, axis=1)
    return np.concatenate(sums, axis=2), (squares / (ends * day_draws.groups * LANES)).T


def draws_for(row: int, draws: Draws, steps: int) -> Draws:
    """Return the random numbers of one day's forecast, which all models share."""
    return Draws(draws.seed, row * draws.groups * LANES, draws.groups, 0, steps)


def subject_of(history: History) -> str:
    """Return what a message calls the factors of a history."""
    return history.factors[0].name if len(history.series) == 1 else "the factors together"


def longest_horizon(config: Config, history: History, stride: int) -> int:
    """Return the longest horizon that has an outcome, of forecasts on every `stride`-th day."""
    return len(history.shared_dates) - math.ceil(config.backtest.window / stride) * stride


def require_outcome(config: Config, history: History, horizon: int, stride: int, key: str) -> None:
    """Refuse a horizon, which the config gives under `key`, if no forecast of it has an outcome."""
    if horizon > (longest := longest_horizon(config, history, stride)):
        remedy = f"keep {key} to {longest:,} or less" if longest > 0 else "shorten the stride"
        raise InputError(
            f"{subject_of(history)}: no {horizon:,}-step forecast ends within the "
            f"{len(history.shared_dates):,} observations, after a window of "
            f"{config.backtest.window:,} and with a stride of {stride:,}; {remedy}, or shorten "
            "backtest.window"
        )


def refit_schedule(config: Config, history: History, horizon: int) -> list[range]:
    """Return, for each refit, the rows of the shared dates that it forecasts."""
    settings, days = config.backtest, len(history.shared_dates)
    if days < settings.window + horizon - 1 + FEWEST_FORECASTS:
        raise InputError(
            f"{subject_of(history)}: {days:,} observations are too few for a window of "
            f"{settings.window:,} and {FEWEST_FORECASTS} forecasts of {horizon}; shorten the "
            f"horizon, or pass --set backtest.window={max(30, days // 2)}"
        )
    firsts = range(settings.window, days, settings.refit_every)
    return [range(first, min(first + settings.refit_every, days)) for first in firsts]


def fit_before(config: Config, history: History, rows: range) -> RefitWindow:
    """Fit the config's models to the window that ends just before the given rows."""
    shared, settings = history.shared_dates, config.backtest
    if settings.expanding:
        past = history.between(None, shared[rows.start - 1] + np.timedelta64(1, "us"))
    else:
        past = history.shared_steps(range(rows.start - settings.window, rows.start))
    when = f"the window before {date_text(shared[rows.start])}" if history.series[0].dated else ""
    with error_context(when) if when else contextlib.nullcontext():
        for series in past.series:
            if not np.ptp(series.changes):
                raise InputError(
                    f"{series.factor.name} is constant in it; lengthen backtest.window"
                )
        model = resolve_auto(config, past)[0].multivariate_model(past.factors)
        estimates = model.fit(
            past, config.calibration.model_copy(update={"standard_errors": "none"})
        )
        return RefitWindow(model, estimates, model.filter(estimates, past).state, history, rows)


def backtest_draws(config: Config, paths: int) -> Draws:
    """Return the seed and the number of paths that `draws_for` gives each day."""
    return Draws(config.simulation.seed or 0, 0, math.ceil(paths / LANES), 0, 0)
