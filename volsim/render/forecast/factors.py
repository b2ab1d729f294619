"""The tables and the charts of each factor in a forecast."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from volsim.analysis.forecast import FactorForecast, Forecast, Term
from volsim.render.charts.axes import Axis, Scale
from volsim.render.charts.categories import CategoryAxis
from volsim.render.charts.svg import Plot
from volsim.render.document import (
    MOST_CHARTED,
    Chart,
    Charts,
    Fold,
    Part,
    Section,
    Table,
)
from volsim.render.formats import horizon_text, number, percent

_NEWS_STRIDE = 2  # the curve has two points for each standard deviation


@dataclass(frozen=True)
class FactorView:
    """A factor's forecast, with its place in the lists of each term."""

    name: str
    index: int
    forecast: FactorForecast

    @property
    def is_price(self) -> bool:
        return self.forecast.kind == "price"

    def text(self, value: float | None, places: int = 1) -> str:
        return percent(value, places) if self.is_price else number(value, places + 2)

    def annual_volatility(self, horizon: int) -> float:
        return self.forecast.volatility[horizon - 1] * math.sqrt(self.forecast.periods_per_year)

    def var(self, term: Term) -> float | None:
        return term.var_99[self.index] if term.var_99 else None


def term_name(forecast: Forecast, term: Term) -> str:
    return horizon_text(term.horizon, forecast.horizon_names)


def term_table(forecast: Forecast, factor: FactorView) -> Table:
    """Tabulate the last period of each horizon, beside the whole change up to it."""
    rows, steps = [], factor.forecast
    for term in forecast.terms:
        last = term.horizon - 1
        values = [steps.mean[last], steps.volatility[last], steps.volatility_error[last]]
        totals = [term.mean[factor.index], term.volatility[factor.index], factor.var(term)]
        cells = [*(factor.text(x, 3) for x in values), *(factor.text(x, 2) for x in totals)]
        rows.append([term_name(forecast, term), *cells])
    period = term_name(forecast, forecast.terms[0]).removeprefix("1 ")
    headings = [f"Mean of\nlast {period}", f"Volatility of\nlast {period}", "Standard\nerror"]
    return Table(["Horizon"], [*headings, "Total\nmean", "Total\nvolatility", "99%\nVaR"], rows)


def each_factor(forecast: Forecast, factors: Sequence[FactorView]) -> Section:
    def charts(factor: FactorView) -> Charts:
        return Charts(lambda: list(_charts(forecast, factor)), 2)

    folds = []
    for place, factor in enumerate(factors):
        after = factor.forecast.news_impact.volatility[4:-4:_NEWS_STRIDE]
        sizes = [f"{size:+d}" if size else "0" for size in range(-3, 4)]
        news = Table(["News impact"], sizes, [["Volatility", *(factor.text(x, 3) for x in after)]])
        drawn = [charts(factor)] if place < MOST_CHARTED else []
        parts: list[Part] = [*drawn, term_table(forecast, factor), news]
        folds.append(Fold(factor.name, parts, factor.forecast.model))
    remarks = [
        "A price's means and volatilities are those of its log return, and the totals run from today. "
        "The error is the Monte Carlo standard error, which is zero where the volatility is exact.",
        "News impact is the volatility that follows a move of so many standard deviations.",
    ]
    return Section("Each factor", "largest VaR first", folds, remarks)


def _charts(forecast: Forecast, factor: FactorView) -> Iterator[Chart]:
    scale: Scale = "percent" if factor.is_price else "linear"
    if len(forecast.terms) > 1:
        annual = [factor.annual_volatility(term.horizon) for term in forecast.terms]
        x = CategoryAxis.of([term_name(forecast, term) for term in forecast.terms])
        plot = Plot(x, Axis(0, 1.05 * max(annual), scale), 2)
        plot.line(range(len(annual)), annual, "model")
        plot.dots(range(len(annual)), annual, "model")
        yield Chart("Annual volatility", "by horizon", plot.svg())
    news = factor.forecast.news_impact
    plot = Plot(Axis.over(news.change, scale=scale), Axis(0, 1.05 * max(news.volatility), scale), 2)
    plot.line(news.change, news.volatility, "model")
    yield Chart("News impact", "the next volatility, against the first move", plot.svg())
