"""The sample of past changes that historical simulation draws from, and the options that choose it."""

import datetime
import math
from collections.abc import Sequence
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from volsim.core.errors import InputError
from volsim.core.records import Count, Record, problem
from volsim.data.history import FEWEST_CHANGES, Series
from volsim.models.base.features import Feature
from volsim.models.base.model import Model, Properties
from volsim.models.base.parameters import Estimate, Parameter
from volsim.models.base.state import State, stored_array
from volsim.models.distributions.resampled import Resampled
from volsim.numerics.arrays import Cube, Vector
from volsim.numerics.jit import LANES
from volsim.numerics.statistics import Samples
from volsim.numerics.streams import Draws

# A period runs from a peak in equity markets to the trough, or for a year from the episode's start.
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
# The data may begin or end this far inside a period and still count as covering it.
SLACK_DAYS = np.timedelta64(31, "D")


class Period(Record):
    """The first and the last date of a stressed period."""

    start: datetime.date
    end: datetime.date


class HistoricalOptions(Model):
    """The options of historical simulation, and how they choose and update one factor's sample."""

    name: Literal["historical"] = "historical"
    window: Count | None = Field(
        None,
        ge=FEWEST_CHANGES,
        description="The number of most recent dates to draw from. By default all dates are used.",
    )
    period: Literal[*PERIODS] | Period | None = Field(  # type: ignore[valid-type]
        None,
        description="A stressed period to draw from, in place of `window`: a name such as lehman, "
        "or {start: DATE, end: DATE}.",
    )
    block: float = Field(
        1, ge=1, le=1e6, description="The mean number of consecutive dates that a path follows."
    )

    @model_validator(mode="after")
    def _one_sample(self) -> Self:
        if self.window and self.period:
            raise problem("give a window or a period, not both", "period")
        return self

    def parameters(self) -> Sequence[Parameter]:
        return ()

    @property
    def uses_whole_history(self) -> bool:
        return not (self.window or self.period)

    def supports(self, feature: Feature) -> bool:
        """Only a window makes the sample of a past date differ in kind from today's."""
        return bool(self.window) if feature is Feature.STRESS_DATE else super().supports(feature)

    def sample(self, series: Series) -> Vector:
        """Return the changes that the window or the period selects."""
        if self.period is None:
            if len(series) < (self.window or 0):
                raise InputError(
                    f"the window is {self.window}, but there are {len(series)} dates; shorten it"
                )
            return series.changes[-(self.window or 0) :]
        ends: Any = (
            PERIODS[self.period] if isinstance(self.period, str) else dict(self.period).values()
        )
        start, end = (np.datetime64(date, "D") for date in ends)
        inside = series.changes[(series.dates >= start) & (series.dates < end + 1)]
        covered = series.dates[0] - SLACK_DAYS < start and series.dates[-1] + SLACK_DAYS > end
        if not series.dated or not covered or len(inside) < 2:
            raise InputError(
                f"the data do not cover the period from {start} to {end}; choose another"
            )
        return inside

    def sample_moments(self, series: Series) -> Estimate:
        """Return the sample's first four moments, which are all there is to estimate."""
        moments = Samples.of(self.sample(series)[None]).moments()[:, 0]
        return Estimate(parameters={}, arrays={"moments": np.nan_to_num(moments).tolist()})

    def roll(self, series: Series, sample: Vector | None) -> tuple[Resampled, Vector]:
        """Return the sample that predicts each day of a series, and the sample after the last.

        Only a window moves on, and only over real changes, since paths draw from a fixed sample.
        With no sample to start from, each change is judged against the
        whole series.
        """
        if sample is None:
            return Resampled(series.changes[None], len(series)), self.sample(series)
        if self.window is None or series.hypothetical:
            return Resampled(sample[None], len(series)), sample
        changes = np.append(sample, series.changes)
        windows = np.lib.stride_tricks.sliding_window_view(changes, len(sample))
        return Resampled(windows[:-1], len(series)), windows[-1]


def sample_properties(estimate: Estimate) -> Properties:
    """Return the volatility and the kurtosis of a sample from its stored moments."""
    _, std, _, excess = stored_array(estimate.arrays, "moments", 4).tolist()
    return {"long_run_volatility": std, "kurtosis": excess + 3 if std else None}


def stored_sample(state: State) -> Vector:
    """Return the sample that a factor's state holds. Raises ValueError if it holds none."""
    sample = np.array(state.get("changes", 0.0), float)
    if sample.ndim != 1 or len(sample) < 2:
        raise ValueError("changes must list the sample")
    return sample


def shared_by_paths(sample: Vector, rate: float | None, draws: Draws) -> Cube:
    """Return a read-only view of the sample for every path.

    With a `rate`, the sample is first shifted so that a price grows by exp(rate) on average.
    """
    if rate is not None:
        sample = sample + rate - math.log1p(np.expm1(sample).mean())
    return np.broadcast_to(sample[:, None], (draws.groups, len(sample), LANES))
