"""The charts of one subject of a backtest."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from volsim.analysis.backtest.fans import HorizonTests
from volsim.render.backtest.subjects import Subject
from volsim.render.charts.axes import Axis
from volsim.render.charts.categories import CategoryAxis
from volsim.render.charts.svg import Plot
from volsim.render.document import Chart, Charts
from volsim.render.formats import horizon_text, level_text

_KEY = (("outcome", "outcome"), ("model", "minus VaR"), ("exception", "exception"))
_TERM_KEY = (
    ("es", "below the lower quantile"),
    ("model", "above the upper quantile"),
    ("history", "expected"),
)


def outcomes_chart(subject: Subject) -> Charts:
    """Draw each outcome against its VaR at the headline level."""
    return Charts(lambda: [_outcomes(subject)], 1, _KEY)


def coverage_charts(term: Sequence[HorizonTests], names: Mapping[int, str]) -> Charts:
    """Draw the shares of outcomes in the tails of 1% and 5%, against the horizon."""
    return Charts(lambda: [_coverage(term, tail, names) for tail in (1, 5)], 2, _TERM_KEY)


def _outcomes(subject: Subject) -> Chart:
    days = subject.series(subject.headline)
    outcome, floor, hits = -subject.shown(-days.outcome), -subject.shown(days.var), days.hits
    times = days.dates.astype("datetime64[s]").astype(float) / 86_400
    if subject.dated:
        x = Axis(times[0], times[-1], "date")
    else:
        x = Axis(times[0], times[-1], "whole", "observation (the data have no dates)")
    y = Axis.over(outcome, floor, scale="percent" if subject.kind == "price" else "linear")
    if subject.kind == "price":
        y = replace(y, low=max(y.low, -1.0))
    plot = Plot(x, y, 1)
    plot.line(times, outcome, "outcome")
    plot.line(times, floor, "model")
    plot.dots(times[hits], outcome[hits], "exception")
    note = f"exceeded by {hits.sum():,} of {len(hits):,} outcomes, in {subject.unit_name}"
    return Chart(f"{subject.title}: {level_text(days.level)} VaR", note, plot.svg())


def _coverage(term: Sequence[HorizonTests], tail: int, names: Mapping[int, str]) -> Chart:
    places, expected = range(len(term)), tail / 100
    below = [getattr(tests, f"below_{tail}") for tests in term]
    above = [getattr(tests, f"above_{100 - tail}") for tests in term]
    x = CategoryAxis.of([horizon_text(tests.horizon, names) for tests in term])
    highest = min(1.0, 1.04 * max(*below, *above, 2 * expected))
    plot = Plot(x, Axis(0, highest, "percent"), 2)
    plot.line([x.low, x.high], [expected, expected], "history")
    for shares, style in ((above, "model"), (below, "es")):
        plot.line(places, shares, style)
        plot.dots(places, shares, style)
    untested = [tests.horizon for tests in term if tests.coverage_p is None]
    note = f"untested from {horizon_text(untested[0], names)}" if untested else ""
    return Chart(f"Outcomes beyond the {tail}% and {100 - tail}% quantiles", note, plot.svg())
