"""The part of the report that shows the model, and how closely it resembles history."""

from collections.abc import Iterator

import numpy as np

from volsim.analysis.risk.report import Correlations, Report
from volsim.analysis.risk.sample import PathSample
from volsim.calibration.fit import Fit, PartFit
from volsim.render.html import scenario_charts
from volsim.render.html.page import (
    MOST_CHARTED,
    MOST_LISTED,
    Cell,
    Chart,
    Charts,
    Section,
    Table,
    left_out,
    span_text,
)
from volsim.render.html.svg import heat_map
from volsim.render.report import change_text, moment_remarks
from volsim.render.terminal import MISSING, fixed, number

_PARAMETERS_A_ROW = 7


def sections(report: Report, sample: PathSample, names: list[str], order: str) -> Iterator[Section]:
    """`names` are the factors, with those that `order` describes first."""
    fit, listed = sample.header.fit, names[:MOST_LISTED]
    cut = left_out(len(names), MOST_LISTED, order)
    yield Section(
        "The model against history",
        "Quantiles and autocorrelations (ACF) of one-step changes. History pools calm and wild "
        "years, so short paths from today's state may rightly differ from it. A single path's ACF "
        "is biased down; the model's line pools the paths, and is the one to hold against history.",
        [_realism(name, report, sample) for name in names[:MOST_CHARTED]],
        left_out(len(names), MOST_CHARTED, order),
    )
    yield Section(
        "Moments",
        "Of simulated one-step changes, with history's below. The ACF distance is that of absolute "
        "changes, pooled over paths, from history's.",
        [_moments(report, listed)],
        [*moment_remarks(report), *cut],
    )
    if len(names) > 1:
        yield _correlations(report.correlation, set(listed), cut)
    parts = [(name, fit.factors[name]) for name in listed]
    reused = (
        fit.reused and f"The parameters are reused from a fit to data {fit.reused.sha256[:12]}."
    )
    yield Section(
        "Parameters",
        "Estimates, with their confidence intervals or standard errors (s.e.) below. One that is "
        "fixed or on a bound has neither.",
        list(_parameters([*parts, ("All factors", fit.dependence)])),
        [*([reused] if reused else []), *cut],
    )
    yield Section("Data", "", [_data(fit, listed)], cut)


def _realism(name: str, report: Report, sample: PathSample) -> Charts:
    factor = report.factors[name]
    charts = [
        *scenario_charts.fitted(name, sample.header.fit),
        scenario_charts.quantile_plot(name, sample),
        *scenario_charts.autocorrelations(name, sample, factor.acf_distance),
    ]
    return Charts(charts, 3, scenario_charts.REALISM_KEY, f"{name}: {factor.model}")


def _moments(report: Report, names: list[str]) -> Table:
    rows = []
    for name in names:
        factor = report.factors[name]
        simulated, historical = (
            [
                change_text(own.mean, factor),
                change_text(own.std, factor),
                fixed(own.skewness, 2),
                fixed(own.excess_kurtosis, 2),
            ]
            if own
            else [MISSING] * 4
            for own in (factor.moments.simulated, factor.moments.historical)
        )
        distance = factor.acf_distance.absolute
        row: list[str | Cell] = [name, *map(Cell, simulated, historical)]
        rows.append([*row, fixed(distance.pooled if distance else None, 2)])
    headings = ["Mean", "Standard deviation", "Skewness", "Excess kurtosis", "ACF distance"]
    return Table(["Factor"], headings, rows)


def _correlations(found: Correlations, shown: set[str], remarks: list[str]) -> Section:
    kept = [index for index, name in enumerate(found.factors) if name in shown]
    names, columns = [found.factors[index] for index in kept], 3 if len(kept) <= 8 else 2

    def chart(title: str, matrix: list[list[float]] | None, note: str = "") -> Chart:
        if matrix is None:
            return Chart(title, reason=found.reason)
        return Chart(title, note, heat_map(names, np.array(matrix)[np.ix_(kept, kept)], columns))

    charts = [chart("Historical", found.historical), chart("Simulated", found.simulated)]
    if found.simulated and found.historical:
        gaps = np.subtract(found.simulated, found.historical)
        note = f"widest gap {abs(gaps).max():.3f}"
        charts.append(chart("Simulated less historical", gaps.tolist(), note))
    return Section(
        "Correlation",
        "Of one-step changes, from deep red at -1 through white at 0 to deep blue at 1. Where names "
        "do not all fit, evenly spaced ones are shown.",
        [Charts(charts, columns)],
        remarks,
    )


def _parameters(parts: list[tuple[str, PartFit]]) -> Iterator[Table]:
    """A table for each model, continued in further ones if it is too wide."""
    alike: dict[tuple[str, ...], list[tuple[str, PartFit]]] = {}
    for name, part in parts:
        alike.setdefault((part.label, *part.parameters), []).append((name, part))
    for (label, *keys), members in alike.items():
        for start in range(0, len(keys), _PARAMETERS_A_ROW):
            shown = keys[start : start + _PARAMETERS_A_ROW]
            rows: list[list[str | Cell]] = [
                [name, *(_estimate(part, key) for key in shown)] for name, part in members
            ]
            yield Table([label + ", continued" * bool(start)], shown, rows)


def _estimate(part: PartFit, key: str) -> Cell:
    below = "on a bound" * (key in part.on_bound)
    if ends := part.confidence_intervals.get(key):
        below = f"{number(ends[0], 3)} to {number(ends[1], 3)}"
    elif error := part.standard_errors.get(key):
        below = f"s.e. {number(error, 2)}"
    return Cell(number(part.parameters[key]), below)


def _data(fit: Fit, names: list[str]) -> Table:
    rows = [
        [
            name,
            own.kind,
            span_text(own.first_date, own.last_date),
            f"{own.observations:,}",
            f"{own.periods_per_year:g}",
            number(own.last, 6),
        ]
        for name in names
        for own in [fit.factors[name]]
    ]
    return Table(["Factor", "Kind", "Dates"], ["Changes", "Steps a year", "Last value"], rows)
