"""The part of the report that passes or fails the criteria."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from volsim.analysis.risk.criteria import CriterionResult
from volsim.analysis.risk.report import Report
from volsim.core.errors import listing
from volsim.render.document import Cell, Row, Section, Table
from volsim.render.formats import horizon_text, interval_text, number
from volsim.render.report.focus import Focus

_MARGINAL = "?"
_MOST_FAILURES = 12  # that a brief shows before anything of less weight
_NOTE = "on percentiles of a price's ratio to today's, or of a level"


def sections(focus: Focus) -> Iterator[Section]:
    results = focus.report.criteria
    standards: dict[str, list[CriterionResult]] = {}
    for result in results:
        if result.standard:
            standards.setdefault(f"{result.factor}, {result.standard}", []).append(result)
    tables = [_grid(focus, title, points) for title, points in standards.items()]
    if stated := [result for result in results if not result.standard]:
        tables.insert(0, _table(focus, stated, with_intervals=True))
    if tables:
        yield Section(
            "Criteria",
            _NOTE,
            tables,
            _remarks(results),
            "Each value comes from all paths. Below it stands its 95% Monte Carlo interval or, in the "
            "table of a standard, its bound.",
        )


def brief(focus: Focus) -> Iterator[Section]:
    """Yield the criteria that fail, then those that may, and then any that are no part of a standard."""
    shown = [c for c in focus.report.criteria if not (c.standard and c.passed) or c.is_marginal]
    shown.sort(key=lambda result: (result.passed, not result.is_marginal))
    if shown:
        table = replace(
            _table(focus, shown),
            fewest_rows=min(max(3, len(focus.report.failed_criteria)), _MOST_FAILURES),
            omitted=len(focus.report.criteria) - len(shown),
        )
        yield Section("Criteria", _NOTE, [table], _remarks(shown))


def _remarks(results: Sequence[CriterionResult]) -> list[str]:
    if not any(result.is_marginal for result in results):
        return []
    return [
        f"{_MARGINAL} The bound is within Monte Carlo error of the value, so another seed may "
        "reverse the verdict. More paths would settle it."
    ]


def failed_criteria_text(report: Report) -> str:
    """Describe the first failed criterion beside its bound, and count the others."""
    failures = (
        f"percentile {c.percentile:g} of {c.factor} after {horizon_text(c.horizon, report.horizon_names)} "
        f"is {_value_text(c)} and should be {_bound_text(c)}"
        for c in report.failed_criteria
    )
    return listing(failures, most=1)


def _table(focus: Focus, results: Sequence[CriterionResult], with_intervals: bool = False) -> Table:
    rows: list[Row] = []
    for result in results:
        verdict = Cell("passed", "green") if result.passed else Cell("FAILED", "red")
        interval = (
            interval_text(result.interval, number) if with_intervals and result.interval else ""
        )
        place = result.factor, focus.when(result.horizon), f"{result.percentile:g}"
        rows.append(
            [*place, Cell(_marked_value(result), "bold", interval), _bound_text(result), verdict]
        )
    return Table(["", "Horizon"], ["Percentile", "Value", "Bound", "Verdict"], rows)


def _grid(focus: Focus, title: str, points: Sequence[CriterionResult]) -> Table:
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
        [focus.when(horizon), *(row.get(percentile, "") for percentile in percentiles)]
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
