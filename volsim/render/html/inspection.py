"""An inspection as a page."""

from collections.abc import Mapping

import numpy as np

from volsim.analysis.inspection.finding import Finding
from volsim.analysis.inspection.inspection import FactorInspection, Inspection
from volsim.core.errors import listing
from volsim.render.html.axes import Axis
from volsim.render.html.page import (
    MOST_CHARTED,
    MOST_LISTED,
    Cell,
    Chart,
    Charts,
    Page,
    Section,
    Table,
    left_out,
)
from volsim.render.html.svg import Plot

# The title, the check, its statistics along x (or else the lag) and y, and the title of x.
_CURVES = (
    ("ACF of changes", "autocorrelation", None, "acf", "lag"),
    ("Correlation of a change with later sizes", "leverage", None, "correlations", "lag"),
    ("Excess kurtosis of sums", "aggregation", "steps", "excess_kurtosis", "steps in a sum"),
)


def inspection_html(inspection: Inspection) -> str:
    count, listed = len(inspection.factors), list(inspection.factors.items())[:MOST_LISTED]
    rows: list[list[str | Cell]] = [
        [
            name,
            ", ".join(own.suggestion.facts) or "nothing",
            own.suggestion.family,
            Cell(listing(own.suggestion.models, most=5), _uncaptured(own), "bold"),
        ]
        for name, own in listed
    ]
    sections = [
        Section(
            "Suggested models",
            "Those that capture the most of what each series shows. volsim compare ranks them.",
            [Table(["Factor", "Shows", "Family", "Try"], [], rows)],
            left_out(count, MOST_LISTED, "first factors"),
        )
    ]
    if inspection.together:
        sections.append(Section("Together", "", [_verdicts(inspection.together)]))
    sections += [_factor(*own, charted=i < MOST_CHARTED) for i, own in enumerate(listed)]
    charted = [f"The first {MOST_CHARTED} factors have charts."] * (count > MOST_CHARTED)
    return Page(
        title="Stylised facts",
        summary=["A fact is in bold where it shows. The JSON has the statistics.", *charted],
        tiles=[],
        warnings=inspection.warnings,
        sections=sections,
        provenance={
            "Data SHA-256": inspection.data_sha256,
            "Version": f"volsim {inspection.version}",
        },
    ).html()


def _uncaptured(factor: FactorInspection) -> str:
    own = factor.suggestion
    return f"{own.models[0]} leaves out {' and '.join(own.uncaptured)}" * bool(own.uncaptured)


def _factor(name: str, factor: FactorInspection, charted: bool) -> Section:
    parts: list[Table | Charts] = [_verdicts(factor.findings)]
    if charted:
        curves = [_curve(title, factor.findings[check], *rest) for title, check, *rest in _CURVES]
        parts.append(Charts(curves, 3))
    span = f", {factor.first_date} to {factor.last_date}" if factor.first_date else ""
    return Section(name, f"{factor.observations:,} changes of a {factor.kind}{span}", parts)


def _verdicts(findings: Mapping[str, Finding]) -> Table:
    rows: list[list[str | Cell]] = [
        [
            check.replace("_", " ").capitalize(),
            Cell(found.verdict, style="dim" if found.present is None else "bold" * found.present),
        ]
        for check, found in findings.items()
    ]
    return Table(["Check", "Finding"], [], rows)


def _curve(title: str, found: Finding, across: str | None, up: str, x_title: str) -> Chart:
    values = found.statistics.get(up)
    if not isinstance(values, list):
        return Chart(title, reason=found.verdict)
    if not values or None in values:
        return Chart(title, reason="the statistic is undefined for this series")
    y = np.array(values, float)
    x = np.array(found.statistics[across], float) if across else np.arange(1.0, len(y) + 1)
    axis = Axis.over(x, scale="whole", title=x_title)
    plot = Plot(axis, Axis.over(y, 0), 3)
    plot.line([axis.low, axis.high], [0, 0], "axis")
    plot.line(x, y, "history")
    plot.dots(x, y, "history")
    return Chart(title, "", plot.svg())
