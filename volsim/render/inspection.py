"""An inspection as a document."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from volsim.analysis.inspection.finding import Finding
from volsim.analysis.inspection.inspection import FactorInspection, Inspection
from volsim.core.errors import listing
from volsim.render.charts.axes import Axis
from volsim.render.charts.svg import Plot
from volsim.render.document import (
    MOST_CHARTED,
    Cell,
    Chart,
    Charts,
    Document,
    Part,
    Row,
    Section,
    Style,
    Table,
)
from volsim.render.formats import span_text


class _Curve(NamedTuple):
    """A chart of one check's statistics."""

    title: str
    check: str
    y: str
    x: str | None = None
    """The statistic along the x axis. The default is the lag, from one."""
    x_title: str = "lag"


_CURVES = (
    _Curve("ACF of changes", "autocorrelation", "acf"),
    _Curve("Correlation of a change with later absolute changes", "leverage", "correlations"),
    _Curve("Excess kurtosis of sums", "aggregation", "excess_kurtosis", "steps", "steps in a sum"),
)
_STYLE_IF_PRESENT: dict[bool | None, Style] = {True: "bold", False: "", None: "dim"}


def inspection_document(inspection: Inspection) -> Document:
    """Describe an inspection: the suggested models, and then the findings behind them."""
    sections = [_suggestions(inspection.factors)]
    if inspection.together:
        sections.append(Section("Together", parts=[_verdicts(inspection.together)]))
    for place, (name, factor) in enumerate(inspection.factors.items()):
        sections.append(_factor(name, factor, charted=place < MOST_CHARTED))
    return Document(
        title="Stylised facts",
        summary=["A stylised fact is in bold where it shows. The JSON has the statistics."],
        warnings=inspection.warnings,
        sections=sections,
        provenance={
            "Data SHA-256": inspection.data_sha256,
            "Version": f"volsim {inspection.version}",
        },
    )


def _suggestions(factors: Mapping[str, FactorInspection]) -> Section:
    rows: list[Row] = []
    remarks = []
    for name, factor in factors.items():
        suggestion = factor.suggestion
        models = Cell(listing(suggestion.models, most=5), "bold")
        rows.append([name, ", ".join(suggestion.facts) or "nothing", suggestion.family, models])
        if missed := " and ".join(suggestion.uncaptured):
            remarks.append(f"{name}: {suggestion.models[0]} leaves out {missed}.")
    return Section(
        "Suggested models",
        "`volsim compare` ranks them",
        [Table(["", "Shows", "Family", "Try"], [], rows)],
        remarks,
        "These models capture the most of what each series shows.",
    )


def _factor(name: str, factor: FactorInspection, charted: bool) -> Section:
    parts: list[Part] = [_verdicts(factor.findings)]
    if charted:
        parts.append(Charts(lambda: [_chart(c, factor.findings[c.check]) for c in _CURVES], 3))
    span = span_text(factor.first_date, factor.last_date)
    return Section(name, f"{factor.observations:,} changes of a {factor.kind}{span}", parts)


def _verdicts(findings: Mapping[str, Finding]) -> Table:
    rows: list[Row] = [
        [check.replace("_", " "), Cell(finding.verdict, _STYLE_IF_PRESENT[finding.present])]
        for check, finding in findings.items()
    ]
    return Table(["Check", "Finding"], [], rows)


def _chart(curve: _Curve, finding: Finding) -> Chart:
    values = finding.statistics.get(curve.y)
    if not isinstance(values, list):
        return Chart(curve.title, reason=finding.verdict)
    if not values or None in values:
        return Chart(curve.title, reason="the statistic is undefined for this series")
    y = np.array(values, float)
    x = np.array(finding.statistics[curve.x], float) if curve.x else np.arange(1.0, len(y) + 1)
    axis = Axis.over(x, scale="whole", title=curve.x_title)
    plot = Plot(axis, Axis.over(y, 0), 3)
    plot.line([axis.low, axis.high], [0, 0], "axis")
    plot.line(x, y, "history")
    plot.dots(x, y, "history")
    return Chart(curve.title, "", plot.svg())
