"""Out-of-sample forecasts, each made from the days before it and from nothing else."""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, TypeAlias

import numpy as np

from volsim.calibration.selection import resolve_auto
from volsim.config.settings import Config
from volsim.core.errors import InputError, error_context
from volsim.data.history import Dates, History, date_text
from volsim.models.base.multivariate import FittedModel
from volsim.models.base.predictive import Predictive
from volsim.models.distributions.resampled import Resampled
from volsim.numerics.arrays import Cube, Integers, Matrix, Vector
from volsim.numerics.jit import LANES
from volsim.numerics.streams import Draws
from volsim.simulation.engines import Engine

FEWEST_FORECASTS = 20  # a backtest needs this many forecasts that do not overlap
_DAYS_AT_ONCE = 25  # the simulated outcomes of only this many days are held in memory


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


Quantities: TypeAlias = Callable[[Cube], Matrix]
"""A function from changes summed over a horizon, indexed first by factor, to what is forecast."""


@dataclass(frozen=True)
class RefitWindow(FittedModel[Any]):
    """One fit, with the rows of the shared dates that it forecasts before the next refit."""

    history: History
    rows: range

    @property
    def converged(self) -> bool:
        return all(part.converged for part in self.estimates)

    def one_step(self, levels: Sequence[float], rises: Sequence[int] = ()) -> list[Forecasts]:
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
            Forecasts.of(
                distribution,
                series.dates,
                series.changes,
                levels,
                (distribution.mean**2 + distribution.volatility**2, series.changes**2),
            )
            for distribution, series in pairs
        ]

    def simulated(
        self,
        quantities: Quantities,
        horizons: Sequence[int],
        levels: Sequence[float],
        draws: Draws,
        stride: int = 1,
    ) -> dict[int, list[list[Forecasts]]]:
        """Forecast by simulating paths from the state of every `stride`-th day.

        A horizon counts shared dates, and each factor takes as many steps as its model needs to
        reach them. The result is keyed by horizon. It lists runs of a few days, and in each run the
        forecasts of every quantity.
        """
        history, process = self.history, self.model.process(self.estimates)
        observed = history.shared_changes().T
        count, days = observed.shape
        # Past the end of the history, which no scored forecast reaches, a date is one step.
        steps = np.hstack([self.model.steps_taken(history), np.ones((count, horizons[-1]), int)])
        forecasts: dict[int, list[list[Forecasts]]] = {horizon: [] for horizon in horizons}
        states = self.states(stride)
        while batch := list(itertools.islice(states, _DAYS_AT_ONCE)):
            runs = []
            for row, state in batch:
                ends = steps[:, row : row + horizons[-1]].cumsum(axis=1)[:, np.array(horizons) - 1]
                runs.append(_run(Engine(process, state, count), ends, quantities, draws, row))
            for index, horizon in enumerate(horizons):
                if not (rows := [row for row, _ in batch if row + horizon <= days]):
                    continue
                windows = np.stack([observed[:, row : row + horizon] for row in rows], axis=1)
                samples, squares = (
                    np.stack([run[k][index] for run in runs[: len(rows)]], axis=1) for k in (0, 1)
                )
                # Only the factors' own forecasts are judged by their squares, and those come first.
                mean_squares = zip(squares, np.square(windows).mean(axis=2), strict=True)
                outcomes, dates = quantities(windows.sum(axis=2)), history.shared_dates[rows]
                by_quantity = zip(samples, outcomes, itertools.cycle(mean_squares), strict=False)
                forecasts[horizon].append(
                    [
                        Forecasts.of(Resampled(sample, len(rows)), dates, outcome, levels, pair)
                        for sample, outcome, pair in by_quantity
                    ]
                )
        return forecasts

    def states(self, stride: int) -> Iterator[tuple[int, object]]:
        """Yield every `stride`-th row of the window, with the state on the shared date before it."""
        state, reached = self.state, self.rows.start
        for row in range(self.rows.start + -self.rows.start % stride, self.rows.stop, stride):
            if row > reached:
                passed = self.history.shared_steps(range(reached, row))
                state = self.model.filter(self.estimates, passed, state).state
            reached = row
            yield row, state


def _run(
    engine: Engine, ends: Integers, quantities: Quantities, draws: Draws, row: int
) -> tuple[Cube, Matrix]:
    """Simulate from one day, and return the quantities on each path and each factor's mean square.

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
        samples = np.array([quantities(by_factor) for by_factor in np.concatenate(sums, axis=2)])
    return samples, (squares / (ends * day_draws.groups * LANES)).T


def draws_for(row: int, draws: Draws, steps: int) -> Draws:
    """Return the random numbers of one day's forecast, which all models share."""
    return Draws(draws.seed, row * draws.groups * LANES, draws.groups, 0, steps)


def refit_schedule(config: Config, history: History, horizon: int) -> list[range]:
    """Return, for each refit, the rows of the shared dates that it forecasts."""
    settings, days = config.backtest, len(history.shared_dates)
    if days < settings.window + FEWEST_FORECASTS * horizon:
        subject = history.factors[0].name if len(history.series) == 1 else "the factors together"
        raise InputError(
            f"{subject}: {days:,} observations are too few for a window of {settings.window:,} and "
            f"{FEWEST_FORECASTS} separate forecasts of {horizon}; shorten the horizon, or "
            f"pass --set backtest.window={max(30, days // 2)}"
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
