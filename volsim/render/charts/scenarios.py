"""The charts of a scenario set. Each gives a drawing, or the reason why it cannot."""

import numpy as np
from numpy.typing import ArrayLike

from volsim.analysis.risk.realism import STEPS_LEFT_OUT, AcfDistance
from volsim.analysis.risk.sample import AcfBand, PathSample
from volsim.analysis.risk.var_es import RiskFigure
from volsim.analysis.risk.weights import Weights, sample_quantiles, total, weighted
from volsim.calibration.fit import Fit
from volsim.data.history import FactorKind
from volsim.numerics.arrays import Floats, Matrix, Vector
from volsim.render.charts.axes import Axis, Scale
from volsim.render.charts.svg import Plot
from volsim.render.document import Chart
from volsim.render.formats import Unit

FAN_KEY = (
    ("history", "history"),
    ("model", "median"),
    ("inner", "25% to 75%"),
    ("middle", "5% to 95%"),
    ("outer", "1% to 99%"),
)
REALISM_KEY = (("history", "history"), ("model", "model"), ("outer", "5% to 95% of single paths"))

FAN_PERCENTILES = (1, 5, 25, 50, 75, 95, 99)
_FAN = [percentile / 100 for percentile in FAN_PERCENTILES]
_PAST_PER_FUTURE = 2
_SHORTEST_PAST = 20
_FEWEST_YEARS = 2
_WIDEST_LINEAR_RANGE, _WIDEST_LOG_RANGE = 5, 1e15  # the highest price over the lowest
FEWEST_LAGS = 5
"""Fewer lags than this make no chart of an ACF."""
_LONGEST_GAINS = 4  # times the distance from the median loss to the VaR
_BINS = 60
_SHOWN_LOSSES = (0.005, 0.5, 0.999)  # quantiles, so that a few far paths do not flatten the rest
_SMALLEST_ACF = 0.001  # on a log axis


def paths_text(shown: int, sample: PathSample) -> str:
    paths = sample.header.simulation.paths
    text = f"all {paths:,} paths" if shown == paths else f"first {shown:,} of {paths:,} paths"
    return text if sample.weights(shown) is None else f"{text}, weighted"


def fan(name: str, sample: PathSample, columns: int) -> Chart:
    """Draw a factor's latest history, continued by the quantiles of its simulated level."""
    if not sample.steps:
        return Chart(name, reason="the file holds changes, and not those from the first step on")
    fit = sample.header.fit
    factor, ahead = fit.factors[name], [0, *sample.steps]
    back, past = _past(name, fit, max(_PAST_PER_FUTURE * ahead[-1], _SHORTEST_PAST))
    quantiles = np.insert(sample.fan(name, _FAN), 0, factor.last, axis=1)
    today = "the last observation" if factor.has_history else "the stated start"
    unit, length = _time_unit(fit, ahead[-1])
    x = Axis(
        back[0] / length, ahead[-1] / length, "whole", f"{unit} from {factor.last_date or today}"
    )
    plot = Plot(x, _level_axis(factor.kind, past, quantiles), columns)
    draw_fan(plot, np.array(ahead) / length, quantiles)
    plot.rule(0, "axis")
    plot.line(back / length, past, "history")
    thinned = "; history thinned" if np.diff(back).max(initial=0) > 1 else ""
    thinned = thinned if factor.has_history else "; no history"
    return Chart(name, paths_text(sample.paths, sample) + thinned, plot.svg())


def _time_unit(fit: Fit, horizon: int) -> tuple[str, float]:
    """Return the unit in which to count up to a horizon, and its length in steps."""
    a_year = max(fit.clock.periods_per_year)
    if fit.clock.last_date and horizon >= _FEWEST_YEARS * a_year:
        return "years", a_year
    count, unit = fit.clock.in_words(1).split()
    return f"{unit}s" if count == "1" else "steps", 1.0


def _level_axis(kind: FactorKind, *levels: Floats) -> Axis:
    """Return an axis for some levels, which is logarithmic if they are prices over a wide range."""
    linear = Axis.over(*levels)
    values = np.concatenate([x.ravel() for x in levels])
    lowest = max(values.min(), values.max() / _WIDEST_LOG_RANGE)  # a price can round to zero
    if kind != "price" or values.max() < _WIDEST_LINEAR_RANGE * lowest:
        return linear
    return Axis.over([lowest, values.max()], scale="log", title="log scale")


def draw_fan(plot: Plot, x: ArrayLike, quantiles: Matrix) -> None:
    """Draw the bands and the median of quantiles that have a row for each of `FAN_PERCENTILES`."""
    for index, style in enumerate(("outer", "middle", "inner")):
        plot.band(x, quantiles[index], quantiles[-1 - index], style)
    plot.line(x, quantiles[len(_FAN) // 2], "model")


def _past(name: str, fit: Fit, steps: int) -> tuple[Vector, Vector]:
    """Return the steps before today and their levels, thinned if the fit does not keep them all."""
    factor, summary = fit.factors[name], fit.history.factors.get(name)
    if summary is None:
        return np.zeros(1), np.array([factor.last])
    if len(summary.recent) >= min(steps, factor.observations):
        since = np.append(np.cumsum(summary.recent[::-1][:steps])[::-1], 0)
        levels = factor.last * np.exp(-since) if factor.kind == "price" else factor.last - since
        return np.arange(1.0 - len(levels), 1), levels
    back = _thinned_steps(name, fit) - factor.observations
    shown = max(2, int((back >= -steps).sum()))
    return back[-shown:], np.array(summary.chart.levels[-shown:])


def _thinned_steps(name: str, fit: Fit) -> Vector:
    count = len(fit.history.factors[name].chart.levels)
    return np.linspace(1.0, fit.factors[name].observations, count).round()


def loss_distribution(
    title: str,
    note: str,
    losses: Vector,
    weights: Weights,
    figure: RiskFigure,
    unit: Unit,
    scale: Scale,
    columns: int,
) -> Chart:
    if figure.var is None:
        return Chart(title, reason=figure.reason)
    low, median, high = sample_quantiles(losses, _SHOWN_LOSSES, weights)
    ends = max(low, median - _LONGEST_GAINS * (figure.var - median)), high
    if ends[0] > low:  # the gains of decades would squeeze all losses into one bin
        beyond = weighted(losses < ends[0], weights).sum() / total(weights, len(losses))
        note += f"; the best {beyond:.0%} are cut off"
    furthest = figure.var if figure.es is None else figure.es
    x = Axis.over(ends, furthest, scale=scale, title="loss (a gain is negative)")
    counts, edges = np.histogram(losses, _BINS, (x.low, x.high), weights=weights)
    shares = counts / total(weights, len(losses))
    plot = Plot(x, Axis(0, 1.3 * shares.max(), "percent"), columns)
    plot.histogram(edges, shares, "inner")
    plot.rule(figure.var, "var", f"VaR {unit(figure.var)}", row=1)
    if figure.es is not None:
        plot.rule(figure.es, "es", f"ES {unit(figure.es)}")
    return Chart(title, note, plot.svg())


def quantile_plot(name: str, sample: PathSample) -> Chart:
    title, fit = "QQ plot of changes", sample.header.fit
    history = fit.history.factors[name].quantiles
    if not sample.change_paths:
        one_step = sample.header.simulation.horizon == 1
        reason = "the only step is the move to a long-run level" if one_step else STEPS_LEFT_OUT
        return Chart(title, reason=reason)
    if history is None:
        return Chart(title, reason="this fit keeps no quantiles of history; calibrate again")
    simulated = sample.change_quantiles(name, history.probabilities)
    scale: Scale = "percent" if fit.factors[name].kind == "price" else "linear"
    x, y = (
        Axis.over(history.values, simulated, scale=scale, title=side)
        for side in ("historical", "simulated")
    )
    plot = Plot(x, y, 3)
    plot.line([x.low, x.high], [x.low, x.high], "axis")
    plot.dots(history.values, simulated, "model")
    return Chart(title, paths_text(sample.change_paths, sample), plot.svg())


def autocorrelations(name: str, sample: PathSample, distance: AcfDistance) -> list[Chart]:
    titles = "ACF of changes", "ACF of absolute changes", "The same, log-log"
    if distance.lags < FEWEST_LAGS:
        return []
    history = sample.header.fit.history.factors[name].acf
    signed, absolute = (
        (np.array(history[key][: distance.lags]), sample.acf(name, key, distance.lags))
        for key in ("returns", "absolute")
    )
    note = paths_text(signed[1].paths, sample)
    return [
        _acf(titles[0], note, *signed),
        _acf(titles[1], note, *absolute),
        _log_acf(titles[2], *absolute),
    ]


def _acf(title: str, note: str, history: Vector, band: AcfBand) -> Chart:
    lags = np.arange(1, len(history) + 1)
    y = Axis.over(history, band.low, band.high, band.pooled, 0)
    plot = Plot(Axis(1, len(lags), "whole", "lag"), y, 3)
    plot.band(lags, band.low, band.high, "outer")
    plot.line([1, len(lags)], [0, 0], "axis")
    plot.line(lags, band.pooled, "model")
    plot.line(lags, history, "history")
    return Chart(title, note, plot.svg())


def _log_acf(title: str, history: Vector, band: AcfBand) -> Chart:
    lags, values = np.arange(1, len(history) + 1), np.concatenate([history, band.high, band.pooled])
    if not (positive := values[values >= _SMALLEST_ACF]).size:
        return Chart(title, reason="no autocorrelation is positive")
    y = Axis.over(positive, positive.max() / 10, scale="log")
    plot = Plot(Axis(1, len(lags), "log", "lag"), y, 3)
    plot.band(lags, band.low, band.high, "outer")
    for acf, style in ((band.pooled, "model"), (history, "history")):
        plot.dots(lags[acf >= y.low], acf[acf >= y.low], style)
    return Chart(title, f"values from {_SMALLEST_ACF:g} up", plot.svg())


def fitted(name: str, fit: Fit) -> list[Chart]:
    """Draw the whole history of a factor's level, and the volatility that the model fitted to it."""
    factor, chart = fit.factors[name], fit.history.factors[name].chart
    times = _thinned_steps(name, fit)
    x = Axis.over(times, scale="whole", title="observation (the data have no dates)")
    if chart.dates:
        times = np.array(chart.dates, "datetime64[s]").astype(float) / 86_400
        x = Axis.over(times, scale="date", title="date")
    note = (
        f"{len(times)} of {factor.observations:,} points"
        if len(times) < factor.observations
        else ""
    )
    level = Plot(x, _level_axis(factor.kind, np.array(chart.levels)), 3)
    level.line(times, chart.levels, "history")
    yearly = np.array(chart.volatility).clip(max=1e300) * factor.periods_per_year**0.5
    scale: Scale = "percent" if factor.kind == "price" else "linear"
    volatility = Plot(x, Axis.over(yearly, 0, scale=scale), 3)
    volatility.line(times, yearly, "model")
    return [
        Chart("Level", note, level.svg()),
        Chart("Fitted volatility a year", note, volatility.svg()),
    ]
