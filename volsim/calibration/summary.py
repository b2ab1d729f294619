"""What a fit keeps of the history, so that a report needs no other file."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from volsim.core.records import Record, added_field, problem, problem_at
from volsim.data.history import History, Series, date_text
from volsim.data.panel import Panel
from volsim.models.base.state import RECENT_STEPS
from volsim.models.curves.history import yield_table
from volsim.models.curves.shape import CurveShape
from volsim.models.curves.specification import CurveSpecification
from volsim.numerics.arrays import Floats, Matrix
from volsim.numerics.incomplete import pair_counts, pairwise_correlation
from volsim.numerics.rounding import to_significant_digits
from volsim.numerics.statistics import MOMENTS, MOST_LAGS, TRANSFORMS, Samples, autocorrelation

_CHART_POINTS = 400  # about one for every two pixels of a chart
_DIGITS = 6  # the significant digits of stored series, which keep the fit file small
# The log odds of the stored quantiles, which are dense in the tails and reach 1 in 3,000.
_LOG_ODDS = np.linspace(-8, 8, 41)


class Moments(Record):
    """The first four moments of one-step changes. Those of a constant series are None."""

    mean: float
    std: float
    skewness: float | None
    excess_kurtosis: float | None

    @classmethod
    def of(cls, samples: Samples) -> "Moments":
        """Pool the samples, and return their moments."""
        values = samples.pooled().moments()[:, 0].tolist()
        finite = [value if np.isfinite(value) else None for value in values]
        return cls.model_validate(dict(zip(MOMENTS, finite, strict=True)))


class ThinnedHistory(Record):
    """A factor's levels and conditional volatilities, thinned to a few hundred dates."""

    dates: list[str] | None
    levels: list[float]
    volatility: list[float]

    @model_validator(mode="after")
    def _check_points(self) -> Self:
        with problem_at("dates"):
            np.array(self.dates or [], "datetime64[s]")
        lengths = {
            len(column) for column in (self.dates or self.levels, self.levels, self.volatility)
        }
        if len(lengths) > 1 or len(self.levels) < 2:
            raise problem("these series must have the same length, of two or more; calibrate again")
        return self


class Quantiles(Record):
    """Quantiles of the changes, as far into each tail as the number of observations allows."""

    probabilities: list[Annotated[float, Field(gt=0, lt=1)]] = Field(min_length=1)
    values: list[float]

    @model_validator(mode="after")
    def _check_lengths(self) -> Self:
        if len(self.values) != len(self.probabilities):
            raise problem("there must be one for each probability; calibrate again", "values")
        return self

    @classmethod
    def of(cls, changes: Floats) -> "Quantiles":
        odds = np.exp(_LOG_ODDS[abs(_LOG_ODDS) <= np.log(len(changes))])
        probabilities = _shortened(odds / (1 + odds))
        values = _shortened(np.quantile(changes, probabilities))
        return cls(probabilities=probabilities, values=values)


class FactorSummary(Record):
    """What a fit keeps of one factor's history."""

    moments: Moments
    acf: dict[str, list[float]]
    """The autocorrelations from lag 1 of the changes, their absolute values and their squares."""
    chart: ThinnedHistory
    quantiles: Quantiles | None = None
    recent: list[float] = []
    """The latest changes, from which today's state follows under other parameters."""
    recent_measures: dict[str, list[float]] = {}


class HistorySummary(Record):
    """What a fit keeps of the whole history."""

    sha256: str | None
    """A hash of the names, dates and numbers, which does not depend on the file's format.

    It is None if there are no data.
    """
    shared_observations: int
    correlation: list[list[float]] | None
    """The correlation of each two factors' changes, over the dates on which both are present."""
    factors: dict[str, FactorSummary]
    """The factors that have a history, in the order of `correlation`."""
    curves: dict[str, CurveShape] = added_field({})
    """The slope and the lowest yield of each curve over its dates."""


def summarise(
    history: History, volatilities: list[Floats], curves: Mapping[str, CurveSpecification]
) -> HistorySummary:
    """Summarise a history, given each factor's conditional volatilities."""
    correlation = _correlation(Panel.of(history).changes())
    return HistorySummary(
        sha256=history.digest(),
        shared_observations=len(history.shared_dates),
        correlation=None if correlation is None else correlation.round(12).tolist(),
        factors={
            series.factor.name: _summarise_factor(series, volatility)
            for series, volatility in zip(history.series, volatilities, strict=True)
        },
        curves=dict(_curve_shapes(history, curves)),
    )


def _curve_shapes(
    history: History, curves: Mapping[str, CurveSpecification]
) -> Iterator[tuple[str, CurveShape]]:
    by_name = {series.factor.name: series for series in history.series}
    for name, curve in curves.items():
        _, yields = yield_table([by_name[tenor] for tenor in curve.maturities])
        if shape := CurveShape.of_history(yields, curve):
            yield name, shape


def _correlation(changes: Matrix) -> Matrix | None:
    """Return the pairs' correlations, or None if some pair has too few dates or does not vary."""
    correlation = pairwise_correlation(changes, centred=True)
    return (
        correlation if pair_counts(changes).min() > 2 and np.isfinite(correlation).all() else None
    )


def _summarise_factor(series: Series, volatility: Floats) -> FactorSummary:
    lags = min(MOST_LAGS, len(series) - 1)
    acf = {
        name: autocorrelation(transform(series.changes), lags).round(12).tolist()
        for name, transform in TRANSFORMS.items()
    }
    shown = np.unique(np.linspace(0, len(series) - 1, _CHART_POINTS).round().astype(int))
    chart = ThinnedHistory(
        dates=[date_text(date) for date in series.dates[shown]] if series.dated else None,
        levels=_shortened(series.levels[1:][shown]),
        volatility=_shortened(volatility[shown]),
    )
    return FactorSummary(
        moments=Moments.of(Samples.of(series.changes[None])),
        acf=acf,
        chart=chart,
        quantiles=Quantiles.of(series.changes),
        recent=recent_changes(series),
        recent_measures=recent_measures(series),
    )


def recent_changes(series: Series) -> list[float]:
    """Return the latest changes, as many as it takes to rebuild a model's state."""
    return _shortened(series.changes[-RECENT_STEPS:])


def recent_measures(series: Series) -> dict[str, list[float]]:
    """Return the realized measures of the days of `recent_changes`."""
    return {key: _shortened(values[-RECENT_STEPS:]) for key, values in series.measures.items()}


def _shortened(values: Floats) -> list[float]:
    """Round values to the stored digits. Infinite ones are clipped, since JSON cannot hold them."""
    largest = np.finfo(float).max / 2
    rounded: list[float] = to_significant_digits(values.clip(-largest, largest), _DIGITS).tolist()
    return rounded
