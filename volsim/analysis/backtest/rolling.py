"""Out-of-sample forecasts, each made from the days before it and from nothing else."""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any, TypeAlias

import numpy as np

from volsim.calibration.selection import resolve_auto
from volsim.config.settings import Config
from volsim.core.errors import InputError, error_context
from volsim.data.history import Dates, History, date_text
from volsim.models.base.multivariate import FittedModel
from volsim.models.base.predictive import Predictive
from volsim.models.distributions.resampled import Resampled
from volsim.numerics.arrays import Cube, Matrix, Vector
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

    def one_step(self, levels: Sequence[float]) -> list[Forecasts]:
        """Return each factor's exact one-step forecasts on its own dates, from the filter."""
        shared = self.history.shared_dates
        stop = shared[self.rows.stop] if self.rows.stop < len(shared) else None
        ahead = self.history.between(shared[self.rows.start], stop)
        distributions = self.predictives(ahead)
        return [
            Forecasts.of(
                distribution,
                series.dates,
                series.changes,
                levels,
                (distribution.mean**2 + distribution.volatility**2, series.changes**2),
            )
            for distribution, series in zip(distributions, ahead.series, strict=True)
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

        The result is keyed by horizon. It lists runs of a few days, and in each run the forecasts
        of every quantity.
        """
        history, process = self.history, self.model.process(self.estimates)
        observed = history.shared_changes().T
        forecasts: dict[int, list[list[Forecasts]]] = {horizon: [] for horizon in horizons}
        states = self.states(stride)
        while days := list(itertools.islice(states, _DAYS_AT_ONCE)):
            runs = [
                _run(Engine(process, state, len(observed)), horizons, quantities, draws, row)
                for row, state in days
            ]
            for index, horizon in enumerate(horizons):
                rows = [row for row, _ in days if row + horizon <= observed.shape[1]]
                if not rows:
                    continue
                windows = np.stack([observed[:, row : row + horizon] for row in rows], axis=1)
                samples, squares = (
                    np.stack([run[k][index] for run in runs[: len(rows)]], axis=1) for k in (0, 1)
                )
                dates, observed_squares = (
                    history.shared_dates[rows],
                    np.square(windows).mean(axis=2),
                )
                by_quantity = zip(
                    samples,
                    quantities(windows.sum(axis=2)),
                    squares,
                    observed_squares,
                    strict=False,
                )
                forecasts[horizon].append(
                    [
                        Forecasts.of(Resampled(x, len(rows)), dates, y, levels, (a, b))
                        for x, y, a, b in by_quantity
                    ]
                )
        return forecasts

    def states(self, stride: int) -> Iterator[tuple[int, object]]:
        """Yield every `stride`-th row of the window, with the state on the day before it."""
        shared, state, reached = self.history.shared_dates, self.state, self.rows.start
        for row in range(self.rows.start + -self.rows.start % stride, self.rows.stop, stride):
            if row > reached:
                state = self.model.filter(
                    self.estimates, self.history.between(shared[reached], shared[row]), state
                ).state
            reached = row
            yield row, state


def _run(
    engine: Engine, horizons: Sequence[int], quantities: Quantities, draws: Draws, row: int
) -> tuple[Cube, Matrix]:
    """Simulate from one day, and return the quantities on each path and each factor's mean square.

    Both results are indexed first by horizon.
    """
    day_draws = draws_for(row, draws, horizons[-1])
    ends, sums, squares = np.array(horizons), [], 0.0
    with np.errstate(over="ignore", invalid="ignore"):
        for block in engine.changes(day_draws):
            pieces = np.add.reduceat(block, np.append(0, ends[:-1]), axis=2)
            sums.append(
                pieces.cumsum(axis=2).transpose(2, 0, 1, 3).reshape(len(ends), len(block), -1)
            )
            squares += np.einsum("fgsl,fgsl->sf", block, block).cumsum(axis=0)[ends - 1]
        samples = np.array([quantities(by_factor) for by_factor in np.concatenate(sums, axis=2)])
    return samples, squares / (ends[:, None] * day_draws.groups * LANES)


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
    past = history.between(
        None if settings.expanding else shared[rows.start - settings.window], shared[rows.start]
    )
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
