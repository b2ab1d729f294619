"""The part of the report that holds its figures against the limits."""

from collections.abc import Iterator

from volsim.analysis.risk.report import LimitCheck, Report
from volsim.core.errors import listing
from volsim.render.document import Cell, Row, Section, Table
from volsim.render.formats import horizon_text, level_text, number, percent
from volsim.render.report.doubts import marked
from volsim.render.report.focus import Focus


def sections(focus: Focus) -> Iterator[Section]:
    """Yield the table of limits, with those that are most used first."""
    report, doubts = focus.report, focus.doubts
    rows: list[Row] = []
    marks = []
    for limit in sorted(
        report.limits, key=lambda limit: (not limit.breached, -(_used(limit) or 0))
    ):
        verdict = Cell("BREACHED", "red") if limit.breached else Cell("within", "green")
        value, most = _amounts(limit, report)
        rows.append(
            [
                verdict,
                _figure_name(limit, report),
                Cell(value, "bold"),
                most,
                percent(_used(limit), 0),
            ]
        )
        checks = doubts.on_factor[limit.factor] if limit.factor else doubts.on_portfolio
        relevant = (check for check in checks if limit.measure == "es" or not check.of_es_alone)
        marks.append(doubts.mark(relevant, limit.horizon))
    remarks = [
        f"The {limit_text(limit, report)}." for limit in report.limits if _lacks_es(limit, report)
    ]
    if close := [
        _figure_name(limit, report) for limit in report.limits if _is_marginal(limit, report)
    ]:
        remarks.append(
            f"Within Monte Carlo error of its limit, so simulate more paths: {listing(close, most=2)}."
        )
    if rows:
        table = Table(["Verdict", "Figure"], ["Value", "Limit", "Used"], rows, fewest_rows=2)
        note = (
            f"money is in {focus.currency}"
            if any(not limit.factor for limit in report.limits)
            else ""
        )
        yield Section("Limits", note, [marked(table, marks)], remarks)


def limit_text(check: LimitCheck, report: Report) -> str:
    """Describe a limit beside the figure that it caps."""
    verb = "does not exist, and these paths give" if _lacks_es(check, report) else "is"
    value, most = _amounts(check, report)
    if not check.factor and report.portfolio and report.portfolio.currency:
        value = f"{report.portfolio.currency} {value}"
    return f"{_figure_name(check, report)} {verb} {value} against {most}"


def _figure_name(check: LimitCheck, report: Report) -> str:
    measure = f"{level_text(check.level)} {'VaR' if check.measure == 'var' else 'ES'}"
    return f"{check.subject} {measure} over {horizon_text(check.horizon, report.horizon_names)}"


def _amounts(check: LimitCheck, report: Report) -> tuple[str, str]:
    """Write a figure and its limit: in percent for a price, as its risk is everywhere else."""
    unit = percent if check.factor and report.factors[check.factor].kind == "price" else number
    return unit(check.value), unit(check.limit)


def _is_marginal(check: LimitCheck, report: Report) -> bool:
    """Tell whether a limit lies within its figure's interval. A group's figures have none."""
    subject = (
        report.factors[check.factor] if check.factor else None if check.group else report.portfolio
    )
    figures = (
        [f for f in subject.risk if (f.horizon, f.level) == (check.horizon, check.level)]
        if subject
        else []
    )
    intervals = (f.var_interval if check.measure == "var" else f.es_interval for f in figures)
    return any(ends and ends[0] < check.limit < ends[1] for ends in intervals)


def _used(check: LimitCheck) -> float | None:
    return check.value / check.limit if check.limit > 0 else None


def _lacks_es(check: LimitCheck, report: Report) -> bool:
    return not (check.factor or check.group or report.portfolio_has_es) and check.measure == "es"
