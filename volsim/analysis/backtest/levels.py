"""The tests of one series of forecasts at one confidence level."""

from dataclasses import dataclass

import numpy as np

from volsim.analysis.backtest import coverage, scores
from volsim.analysis.backtest.report import ExceptionDay, LevelTests, VarTests
from volsim.analysis.backtest.rolling import Forecasts
from volsim.data.history import Dates, date_text
from volsim.numerics.arrays import Flags, Vector

BASEL_DAYS = 250


@dataclass(frozen=True)
class VarSeries:
    """Each day's VaR at one confidence level, beside the outcome that it was for."""

    level: float
    dates: Dates
    outcome: Vector
    var: Vector

    @classmethod
    def of(cls, forecasts: Forecasts, column: int, level: float) -> "VarSeries":
        """Take the level that is in the given column of some forecasts."""
        return cls(level, forecasts.dates, forecasts.outcome, forecasts.var[:, column])

    @property
    def hits(self) -> Flags:
        """Whether each day is an exception."""
        return self.outcome < -self.var


def date_labels(dates: Dates, dated: bool) -> list[str] | list[int]:
    """Return dates in ISO 8601, or the observations' numbers if the data have no dates."""
    if dated:
        return [date_text(date) for date in dates]
    return [int(number) for number in dates.astype("datetime64[D]").astype(int)]


def var_tests(series: VarSeries, horizon: int, dated: bool = True) -> VarTests:
    """Run the tests that need nothing but VaR, on forecasts of which `horizon` overlap."""
    p, hits = 1 - series.level, series.hits
    recent = hits[-BASEL_DAYS:]
    has_power = coverage.independent_forecasts(len(recent), horizon) >= coverage.FEWEST_FORECASTS
    exceptions = zip(
        date_labels(series.dates[hits], dated), -series.outcome[hits], series.var[hits], strict=True
    )
    pinball = scores.pinball(-series.var[:, None], series.outcome, np.array([p]))
    return VarTests(
        level=series.level,
        observations=len(hits),
        exceptions=int(hits.sum()),
        exception_rate=float(hits.mean()),
        kupiec_p=coverage.p_value(coverage.kupiec, hits, p, horizon),
        christoffersen_p=coverage.p_value(coverage.conditional_coverage, hits, p, horizon),
        independence_p=coverage.p_value(coverage.independence, hits, p, horizon),
        traffic_light=coverage.traffic_light(hits, p, horizon),
        recent_observations=len(recent),
        recent_exceptions=int(recent.sum()),
        recent_traffic_light=coverage.traffic_light(recent, p, horizon) if has_power else None,
        quantile_score=float(pinball.mean()),
        exception_days=[
            ExceptionDay(date=date, loss=float(loss), var=float(var))
            for date, loss, var in exceptions
        ],
    )


def level_tests(
    forecasts: Forecasts, column: int, level: float, horizon: int, dated: bool = True
) -> LevelTests:
    """Test VaR and ES at one confidence level, which is in the given column of the forecasts."""
    series, p, es = VarSeries.of(forecasts, column, level), 1 - level, forecasts.es[:, column]
    z2 = z2_p = None
    if es.min() > 0:
        z2, z2_p = coverage.acerbi_szekely(
            series.hits * forecasts.outcome / es, forecasts.tail_draw[:, column] / es, p, horizon
        )
    return LevelTests(
        **dict(var_tests(series, horizon, dated)),
        z2=z2,
        z2_p=z2_p,
        du_escanciano_p=coverage.p_value(coverage.du_escanciano, forecasts.probability, p, horizon),
        fz0=scores.finite_mean(scores.fz0(forecasts, column, level)),
    )
