"""Historical simulation."""

import datetime
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import numpy as np
import scipy
from pydantic import Field, model_validator

from volsim.data.cleaning import FEWEST_CHANGES
from volsim.data.history import Factor, History, Series
from volsim.errors import InputError
from volsim.models.book import Book, BookProcess, FilteredBook, Joint, Parts, blaming
from volsim.models.interfaces import (
    Filtered,
    Margin,
    Model,
    Process,
    Properties,
    State,
    on_every_path,
    stored_array,
)
from volsim.models.laws.law import Law
from volsim.models.laws.normal import Normal
from volsim.models.laws.resampled import Resampled
from volsim.models.parameters import Calibration, Estimate, Parameter
from volsim.numerics.arrays import Cube, Hypercube, Vector
from volsim.numerics.jit import LANES, kernel
from volsim.numerics.statistics import Samples
from volsim.numerics.streams import Draws
from volsim.schema import Count, Record, problem, problem_at

# Each runs from a peak in equity markets to the trough, or for a year from the episode's start.
PERIODS = {
    "black_monday": ("1987-08-25", "1988-08-24"),
    "asia_russia": ("1997-07-02", "1998-10-08"),
    "dotcom": ("2000-03-10", "2002-10-09"),
    "financial_crisis": ("2007-10-09", "2009-03-09"),
    "lehman": ("2008-09-01", "2009-08-31"),
    "euro_crisis": ("2011-05-02", "2012-07-26"),
    "covid": ("2020-02-19", "2021-02-18"),
    "inflation": ("2022-01-03", "2022-12-30"),
}
_SLACK_DAYS = np.timedelta64(31, "D")


class Period(Record):
    start: datetime.date
    end: datetime.date


class Historical(Margin, Joint):
    """Historical simulation: whole dates are drawn again, so factors move together as they did.

        r[t] = the change on a date drawn from the sample

    With `block` above 1 a path follows consecutive dates, and moves to a random one with
    probability 1 / `block` (Politis and Romano, 1994). Only dates that all factors share are drawn.
    Under a `dependence` model, or as one factor's exception, each factor draws from its own dates
    through the copula instead. In a backtest, `window` rolls on day by day.
    """

    name: Literal["historical"] = "historical"
    window: Count | None = Field(None, ge=FEWEST_CHANGES, description="Draw from the last n dates.")
    period: Literal[*PERIODS] | Period | None = Field(  # type: ignore[valid-type]
        None, description="Draw from a stressed period: a name, or {start: DATE, end: DATE}."
    )
    block: float = Field(1, ge=1, le=1e6, description="The mean length of a run of dates.")

    captures = frozenset({"fat tails"})

    @model_validator(mode="after")
    def _one_sample(self) -> Self:
        if self.window and self.period:
            raise problem("give a window or a period, not both", "period")
        return self

    def parameters(self) -> Sequence[Parameter]:
        return ()

    def check_coupling(self) -> None:
        if self.block > 1:
            raise ValueError(
                "runs of dates cannot follow a copula; drop `block`, or the dependence and exceptions"
            )

    def book(self, factors: Sequence[Factor]) -> Book:
        return _WholeDates(factors, self)

    def fit(self, series: Series, calibration: Calibration) -> Estimate:
        sample = Samples.of(self._sample(series)[None])
        return Estimate(
            parameters={}, arrays={"moments": np.nan_to_num(sample.moments()[:, 0]).tolist()}
        )

    def _sample(self, series: Series) -> Vector:
        if self.period is None:
            if len(series) < (self.window or 0):
                raise InputError(
                    f"the window is {self.window}, but there are {len(series)} dates; shorten it"
                )
            return series.changes[-(self.window or 0) :]
        given: Any = (
            PERIODS[self.period] if isinstance(self.period, str) else dict(self.period).values()
        )
        start, end = (np.datetime64(date, "D") for date in given)
        inside = series.changes[(series.dates >= start) & (series.dates < end + 1)]
        covered = series.dates[0] - _SLACK_DAYS < start and series.dates[-1] + _SLACK_DAYS > end
        if not series.dated or not covered or len(inside) < 2:
            raise InputError(
                f"the data do not cover the period from {start} to {end}; choose another"
            )
        return inside

    def filter(self, estimate: Estimate, series: Series, state: State | None = None) -> Filtered:
        """The state is the sample. Without one, each change is judged against the whole series."""
        if state is None:
            sample = self._sample(series)
            return Filtered(
                Resampled(series.changes[None], len(series)), {"changes": sample.tolist()}
            )
        sample = _stored(state)
        if self.window is None:
            return Filtered(Resampled(sample[None], len(series)), state)
        windows = np.lib.stride_tricks.sliding_window_view(
            np.append(sample, series.changes), len(sample)
        )
        return Filtered(Resampled(windows[:-1], len(series)), {"changes": windows[-1].tolist()})

    def check(self, estimate: Estimate, state: State) -> None:
        super().check(estimate, state)
        _stored(state)

    def process(self, estimate: Estimate, factor: Factor) -> Process:
        return _ThroughCopula()

    def properties(self, estimate: Estimate, factor: Factor) -> Properties:
        _, std, _, excess = stored_array(estimate.arrays, "moments", 4).tolist()
        return {"long_run_volatility": std, "kurtosis": excess + 3 if std else None}


def _stored(entries: State) -> Vector:
    sample = np.array(entries.get("changes", 0.0), float)
    if sample.ndim != 1 or len(sample) < 2:
        raise ValueError("changes must list the sample")
    return sample


def _shared_by_all(sample: Vector, rate: float | None, draws: Draws) -> Cube:
    if rate is not None:
        sample = sample + rate - math.log1p(np.expm1(sample).mean())
    return np.broadcast_to(sample[:, None], (draws.groups, len(sample), LANES))


@dataclass(frozen=True)
class _ThroughCopula(Process):
    rate: float | None = None
    law: Law = Normal()  # noqa: RUF009

    def drifting(self, rate: float) -> Process:
        return _ThroughCopula(rate)

    def start(self, state: State, draws: Draws) -> Cube:
        return _shared_by_all(np.sort(_stored(state)), self.rate, draws)

    def advance(self, paths: Cube, block: Cube, draws: Draws) -> None:
        sample = paths[0, :, 0]
        sample.take((scipy.special.ndtr(block) * len(sample)).astype(int), out=block, mode="clip")


@dataclass(frozen=True)
class _WholeDates(Book, BookProcess):
    factors: Sequence[Factor]
    model: Historical
    rates: Mapping[int, float] = field(default_factory=dict)

    @property
    def models(self) -> Parts[Model]:
        return Parts((self.model,) * len(self.factors), self.model)

    def fit(self, history: History, calibration: Calibration) -> Parts[Estimate]:
        with blaming("historical"):
            if len(history.shared_dates) < FEWEST_CHANGES:
                raise InputError(
                    f"the factors share only {len(history.shared_dates)} dates; drop some"
                )
            margins = tuple(self.model.fit(own, calibration) for own in history.shared().series)
        return Parts(margins, Estimate(parameters={}))

    def filter(
        self, estimate: Parts[Estimate], history: History, state: Parts[State] | None = None
    ) -> FilteredBook:
        """The sample moves on with the shared dates, and judges each factor's own."""
        starts = state.margins if state else [None] * len(self.factors)
        parts = zip(estimate.margins, history.series, history.shared().series, starts, strict=True)
        predictives, states = [], []
        for fitted, own, shared, start in parts:
            filtered = self.model.filter(fitted, shared, start)
            states.append(filtered.state)
            assert isinstance(filtered.predictive, Resampled)
            samples = filtered.predictive.samples
            if start is not None and self.model.window:
                samples = np.vstack([samples, _stored(filtered.state)])[
                    shared.dates.searchsorted(own.dates)
                ]
            predictives.append(Resampled(samples, len(own)))
        return FilteredBook(tuple(predictives), Parts(tuple(states), {}))

    def properties(self, estimate: Parts[Estimate]) -> Sequence[Properties]:
        return list(map(self.model.properties, estimate.margins, self.factors))

    def check(self, estimate: Parts[Estimate], state: Parts[State]) -> None:
        for factor, fitted, own in zip(self.factors, estimate.margins, state.margins, strict=True):
            with problem_at("factors", factor.name):
                self.model.check(fitted, own)
                if len(_stored(own)) != len(_stored(state.margins[0])):
                    raise ValueError("changes must hold the same dates for every factor")

    def process(self, estimate: Parts[Estimate]) -> BookProcess:
        return self

    def drifting(self, factor: int, rate: float) -> BookProcess:
        return replace(self, rates={**self.rates, factor: rate})

    def start(self, state: Parts[State], draws: Draws) -> Parts[Cube]:
        samples = tuple(
            _shared_by_all(_stored(own), self.rates.get(i), draws)
            for i, own in enumerate(state.margins)
        )
        return Parts(samples, on_every_path([-1.0], draws))

    def advance(self, paths: Parts[Cube], block: Hypercube, draws: Draws) -> None:
        dates, coins = draws.tails(0), draws.tails(1)
        _walk(paths.margins[0].shape[1], 1 / self.model.block, paths.dependence, coins, dates)
        rows = dates.astype(np.intp)
        for sample, changes in zip(paths.margins, block, strict=True):
            sample[0, :, 0].take(rows, out=changes, mode="clip")


@kernel
def _walk(size: int, restart: float, latest: Cube, coins: Cube, dates: Cube) -> None:
    """Turn draws into row numbers. A run goes round from the last date to the first."""
    groups, steps, lanes = dates.shape
    for group in range(groups):
        for t in range(steps):
            for lane in range(lanes):
                row = latest[group, 0, lane] + 1
                if row == 0 or 2 * abs(coins[group, t, lane]) < restart:
                    row = math.floor(2 * abs(dates[group, t, lane]) * size)
                latest[group, 0, lane] = dates[group, t, lane] = row if row < size else 0
