"""An inspection as terminal tables."""

from collections.abc import Iterator, Mapping

from rich.console import Group, RenderableType
from rich.table import Table

from volsim.analysis.inspection.finding import Finding
from volsim.analysis.inspection.inspection import Inspection
from volsim.core.errors import listing
from volsim.render.terminal import add_row, plain, section, table, warning_lines


def inspection_tables(inspection: Inspection) -> RenderableType:
    title = plain(
        "Stylised facts, in bold where they show; --format json has the statistics", "bold"
    )
    return Group(title, *warning_lines(inspection.warnings), *_parts(inspection))


def _parts(inspection: Inspection) -> Iterator[RenderableType]:
    for name, factor in inspection.factors.items():
        span = f", {factor.first_date} to {factor.last_date}" if factor.first_date else ""
        yield section(
            name,
            f"{factor.observations:,} changes of a {factor.kind}{span}",
            _verdicts(factor.findings),
        )
    if inspection.together:
        yield section("Together", "", _verdicts(inspection.together))
    grid = table(["", "shows", "family", "try"], [])
    remarks = []
    for name, factor in inspection.factors.items():
        own = factor.suggestion
        add_row(
            grid,
            name,
            ", ".join(own.facts) or "nothing",
            own.family,
            plain(listing(own.models, most=5), "bold"),
        )
        remarks += [f"{name}: {own.models[0]} leaves out {' and '.join(own.uncaptured)}."] * bool(
            own.uncaptured
        )
    yield section("Suggested models", "`volsim compare` ranks them", grid, remarks=remarks)


def _verdicts(findings: Mapping[str, Finding]) -> Table:
    grid = Table.grid(padding=(0, 2))
    for check, found in findings.items():
        style = "dim" if found.present is None else "bold" * found.present
        add_row(grid, check.replace("_", " "), plain(found.verdict, style))
    return grid
