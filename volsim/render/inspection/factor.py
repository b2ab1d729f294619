"""One factor's findings in words, and the charts of their statistics."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import scipy

from volsim.analysis.inspection.finding import SIGNIFICANT, Finding
from volsim.analysis.inspection.inspection import FactorInspection
from volsim.render.charts.axes import Axis
from volsim.render.charts.svg import Plot
from volsim.render.document import Cell, Chart, Charts, Fold, Part, Row, Style, Table
from volsim.render.formats import level_text, span_text
from volsim.render.inspection.checks import CHECKS
from volsim.render.inspection.opening import var_texts


class _Curve(NamedTuple):
    """A chart of one check's statistic against the lag, or against the horizons in its `steps`."""

    title: str
    check: str
    statistic: str


_CURVES = (
    _Curve("Autocorrelation of changes", "autocorrelation", "acf"),
    _Curve("Autocorrelation of absolute changes", "clustering", "absolute_acf"),
    _Curve("Correlation of a change with later absolute changes", "leverage", "correlations"),
    _Curve("Excess kurtosis of summed changes", "aggregation", "excess_kurtosis"),
)
_KEY = (
    ("history", "history"),
    ("outer", f"where {level_text(1 - SIGNIFICANT)} of estimates fall if the correlation is zero"),
)
_MARKS: dict[bool | None, tuple[str, Style]] = {
    True: ("yes", "bold"),
    False: ("no", "dim"),
    None: ("-", "dim"),
}


def mark(finding: Finding) -> Cell:
    """Say whether a fact shows, with a dash if it was not tested."""
    return Cell(*_MARKS[finding.present])


def verdicts(findings: Mapping[str, Finding], titles: Mapping[str, str]) -> Table:
    """Return a table with each finding in words."""
    rows: list[Row] = [
        [title, mark(findings[check]), findings[check].verdict] for check, title in titles.items()
    ]
    return Table(["Finding", "Shows", "Evidence"], [], rows)


def findings_table(factor: FactorInspection) -> Table:
    return verdicts(factor.findings, {name: check.title for name, check in CHECKS.items()})


def factor_fold(name: str, factor: FactorInspection, charted: bool) -> Fold:
    """Return all that is known of one factor."""
    historical, normal = var_texts(factor)
    advice: list[Row] = [
        [f"99% VaR over 1 {factor.step_name}", f"{historical} in history, and {normal} if normal"],
        ["Models to try", ", ".join(factor.suggestion.models)],
        ["Family of models", factor.suggestion.family],
    ]
    parts: list[Part] = [findings_table(factor), Table(["Summary", ""], [], advice)]
    if charted:
        parts.append(Charts(lambda: [_chart(curve, factor) for curve in _CURVES], 2, _KEY))
    span = span_text(factor.first_date, factor.last_date)
    return Fold(name, parts, f"{factor.observations:,} changes of a {factor.kind}{span}")


def _chart(curve: _Curve, factor: FactorInspection) -> Chart:
    finding = factor.findings[curve.check]
    values = finding.statistics.get(curve.statistic)
    if not isinstance(values, list):
        return Chart(curve.title, reason=finding.verdict)
    if not values or None in values:
        return Chart(curve.title, reason="the statistic is undefined for this series")
    y = np.array(values, float)
    steps = finding.statistics.get("steps")
    x = np.array(steps, float) if steps else np.arange(1.0, len(y) + 1)
    errors = np.array(finding.statistics.get("standard_errors") or 0, float)
    bound = -scipy.special.ndtri(SIGNIFICANT / 2) * np.nan_to_num(errors)
    axis = Axis.over(
        x, scale="whole", title=f"{'horizon' if steps else 'lag'} in {factor.step_name}s"
    )
    plot = Plot(axis, Axis.over(y, 0, bound, -bound), 2)
    if bound.any():
        plot.band(x, -bound, bound, "outer")
    plot.line([axis.low, axis.high], [0, 0], "axis")
    plot.line(x, y, "history")
    plot.dots(x, y, "history")
    return Chart(curve.title, "", plot.svg())
