"""The part of the report that passes or fails the criteria."""

from collections.abc import Iterator, Sequence

from volsim.analysis.risk.criteria import CriterionResult
from volsim.analysis.risk.report import Report
from volsim.core.errors import listing
from volsim.render.document import Cell, Row, Section, Table
from volsim.render.formats import interval_text, number, steps_text

_MARGINAL = "?"


def sections(report: Report) -> Iterator[Section]:
    if not report.criteria:
        return
    standards: dict[str, list[CriterionResult]] = {}
    for result in report.criteria:
        if result.standard:
            standards.setdefault(f"{result.factor}, {result.standard}", []).append(result)
    tables = [_grid(title, points) for title, points in standards.items()]
    if rows := [_row(result) for result in report.criteria if not result.standard]:
        headings = ["Steps", "Percentile", "Value", "Bound", "Verdict"]
        tables.insert(0, Table([""], headings, rows))
    remarks = []
    if any(result.is_marginal for result in report.criteria):
        remarks.append(
            f"{_MARGINAL} The bound is within Monte Carlo error of the value, so another seed may "
            "reverse the verdict. More paths would settle it."
        )
    yield Section(
        "Criteria",
        "on percentiles of a price's ratio to today's, or of a level",
        tables,
        remarks,
        "Each value comes from all paths. Below it stands its 95% Monte Carlo interval or, in the "
        "table of a standard, its bound.",
    )


def failed_criteria_text(report: Report) -> str:
    """Describe the first few failed criteria, each beside its bound."""
    failures = (
        f"percentile {c.percentile:g} of {c.factor} after {steps_text(c.horizon)} is "
        f"{_value_text(c)} and should be {_bound_text(c)}"
        for c in report.failed_criteria
    )
    return listing(failures, most=3)


def _row(result: CriterionResult) -> Row:
    verdict = Cell("passed", "green") if result.passed else Cell("FAILED", "red")
    interval = interval_text(result.interval, number) if result.interval else ""
    value = Cell(_marked_value(result), "bold", interval)
    place = result.factor, f"{result.horizon:,}", f"{result.percentile:g}"
    return [*place, value, _bound_text(result), verdict]


def _grid(title: str, points: Sequence[CriterionResult]) -> Table:
    """Lay a standard out as it was published, by horizon and percentile."""
    percentiles = sorted({point.percentile for point in points})
    cells: dict[int, dict[float, Cell]] = {}
    for point in points:
        value, bound = _marked_value(point), _bound_text(point)
        cell = (
            Cell(value, "green", bound) if point.passed else Cell(value, "red", f"{bound}\nFAILED")
        )
        cells.setdefault(point.horizon, {})[point.percentile] = cell
    rows: list[Row] = [
        [steps_text(horizon), *(row.get(percentile, "") for percentile in percentiles)]
        for horizon, row in cells.items()
    ]
    return Table([title], [f"{percentile:g}%" for percentile in percentiles], rows)


def _marked_value(result: CriterionResult) -> str:
    return _value_text(result) + (_MARGINAL if result.is_marginal else "")


def _value_text(result: CriterionResult) -> str:
    """Write the value, with more digits if a failure would otherwise look like a pass."""
    bounds = {number(bound) for bound in (result.at_least, result.at_most)}
    return number(result.value, 8 if number(result.value) in bounds and not result.passed else 4)


def _bound_text(result: CriterionResult) -> str:
    if result.at_least is None:
        return f"<= {result.at_most:.10g}"
    if result.at_most is None:
        return f">= {result.at_least:.10g}"
    return f"{result.at_least:.10g} to {result.at_most:.10g}"
