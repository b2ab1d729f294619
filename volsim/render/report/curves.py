"""The part of the report that shows each yield curve as a whole."""

from collections.abc import Iterator, Sequence

import numpy as np

from volsim.analysis.risk.curves import CurveReport
from volsim.analysis.risk.sample import headline_horizons
from volsim.models.curves.shape import CurveShape
from volsim.numerics.arrays import Matrix, Vector
from volsim.render.charts.axes import Axis
from volsim.render.charts.scenarios import FAN_KEY, FAN_PERCENTILES, draw_fan
from volsim.render.charts.svg import Plot
from volsim.render.document import Chart, Charts, Row, Section, Table
from volsim.render.formats import MISSING, fixed, percent
from volsim.render.report.focus import Focus
from volsim.render.report.percentiles import sample_remarks

_TABLED = 50, 5, 95
_KEY = (("history", "today"), *FAN_KEY[1:])


def sections(focus: Focus) -> Iterator[Section]:
    for name, curve in focus.report.curves.items():
        if curve.simulated:
            yield _section(name, curve, focus)


def brief(focus: Focus) -> Iterator[Section]:
    """Yield each curve's two ends, and how often it is inverted, at the headline horizons."""
    for name, curve in focus.report.curves.items():
        places = [list(curve.tenors).index(tenor) for tenor in curve.slope_tenors]
        today = _in_percent(
            curve, [focus.report.factors[tenor].last for tenor in curve.slope_tenors]
        )
        rows: list[Row] = [["Today", *map(_text, today), ""]]
        for shape in curve.simulated:
            if shape.horizon in focus.horizons:
                yields = map(_spread_text, _fan(curve, shape.horizon, _TABLED).T[places])
                rows.append([focus.when(shape.horizon), *yields, percent(shape.inverted_share, 1)])
        if len(rows) > 1:
            table = Table(["Horizon"], [*curve.slope_tenors, "Inverted"], rows)
            yield Section(f"Curve {name}", "the median yield in percent (5% to 95%)", [table])


def _spread_text(percentiles: Vector) -> str:
    return "{} ({} to {})".format(*map(_text, percentiles))


def _section(name: str, curve: CurveReport, focus: Focus) -> Section:
    today = _in_percent(curve, [focus.report.factors[tenor].last for tenor in curve.tenors])
    horizons = [shape.horizon for shape in curve.simulated]
    headline = [h for h in focus.horizons if h in horizons] or headline_horizons(horizons)
    short, long = curve.slope_tenors
    return Section(
        f"Curve {name}",
        "in percent: the median yield (5% to 95%), and the curve's shape",
        [
            Charts(lambda: _fans(focus, curve, today, headline), len(headline), _KEY),
            _yields(focus, curve, today, headline),
            _shapes(focus, curve),
        ],
        [
            f"The slope is {long} less {short}, and a curve with a negative one is inverted.",
            *sample_remarks(focus.report),
        ],
        "A fan joins the percentiles of each tenor, so no single path need follow one of its lines. "
        "Short horizons still resemble today, and only long ones should resemble history. The lowest "
        "values are those of all paths, which far outnumber history's independent curves.",
    )


def _in_percent(curve: CurveReport, yields: Sequence[float | None]) -> Vector:
    """Convert yields to percent, with NaN for one that is missing."""
    return np.asarray(np.array(yields, float) * (1 if curve.unit == "percent" else 100))


def _fan(curve: CurveReport, horizon: int, percentiles: Sequence[float]) -> Matrix:
    """Return yields in percent, by percentile and tenor."""
    rows = {each.percentile: each.yields for each in curve.fan if each.horizon == horizon}
    return np.array([_in_percent(curve, rows[percentile]) for percentile in percentiles])


def _text(value: float) -> str:
    return MISSING if np.isnan(value) else fixed(value, 2)


def _yields(focus: Focus, curve: CurveReport, today: Vector, horizons: Sequence[int]) -> Table:
    columns = [
        [_spread_text(tenor) for tenor in _fan(curve, horizon, _TABLED).T] for horizon in horizons
    ]
    rows: list[Row] = [*zip(curve.tenors, map(_text, today), *columns, strict=True)]
    return Table([""], ["Today", *map(focus.when, horizons)], rows)


def _shapes(focus: Focus, curve: CurveReport) -> Table:
    def row(label: str, shape: CurveShape) -> Row:
        yields = shape.slope_mean, shape.slope_std, shape.lowest_slope, shape.lowest_yield
        *slope, lowest = map(_text, _in_percent(curve, yields))
        return [label, *slope, percent(shape.inverted_share, 1), lowest]

    rows = [row(focus.when(s.horizon), s) for s in curve.simulated]
    if curve.historical:
        rows.append(row("History", curve.historical))
    return Table(
        [""], ["Mean slope", "Its deviation", "Lowest slope", "Inverted", "Lowest yield"], rows
    )


def _fans(focus: Focus, curve: CurveReport, today: Vector, horizons: Sequence[int]) -> list[Chart]:
    """Draw the fan over maturity at each horizon, all on one scale."""
    fans = {focus.when(horizon): _fan(curve, horizon, FAN_PERCENTILES) for horizon in horizons}
    if np.isnan([*fans.values()]).any():
        return [Chart(title, reason="the paths are too few for a fan") for title in fans]
    maturities = list(curve.tenors.values())
    x = Axis(0, maturities[-1], title="maturity in years")
    y, charts = Axis.over(today, *fans.values(), title="percent"), []
    for title, fan in fans.items():
        plot = Plot(x, y, len(fans))
        draw_fan(plot, maturities, fan)
        plot.line(maturities, today, "history")
        charts.append(Chart(f"After {title}", svg=plot.svg()))
    return charts
