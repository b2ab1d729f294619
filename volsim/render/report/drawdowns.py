"""The part of the report that shows the drawdowns and the worst paths."""

from volsim.analysis.risk.portfolio_report import PortfolioReport
from volsim.analysis.risk.report import FactorReport
from volsim.render.document import Row, Section, Table
from volsim.render.formats import MISSING, level_text, loss_unit
from volsim.render.report.doubts import marked
from volsim.render.report.focus import Focus
from volsim.render.report.risk import NO_MEAN


def section(focus: Focus) -> Section:
    report = focus.report
    subjects: list[tuple[str, FactorReport | PortfolioReport]] = []
    if report.portfolio:
        subjects.append((f"Portfolio, in {report.portfolio.currency or 'money'}", report.portfolio))
    subjects += [(name, report.factors[name]) for name in focus.names]
    first = subjects[0][1]
    levels = [figure.level for figure in first.drawdown.risk if figure.var is not None][-3:]
    last = max((worst.horizon for worst in first.worst_paths), default=report.horizon)
    rows: list[Row] = []
    for name, subject in subjects:
        quantiles = [figure.var for figure in subject.drawdown.risk if figure.level in levels]
        unit = loss_unit(quantiles, isinstance(subject, FactorReport) and subject.kind == "price")
        paths = [str(worst.path) for worst in subject.worst_paths if worst.horizon == last][:3]
        figures = list(map(unit, [subject.drawdown.mean, *quantiles]))
        if subject is report.portfolio and quantiles and not report.portfolio_has_es:
            figures[0] = NO_MEAN  # a loss without a mean makes a drawdown without one
        rows.append([name, *figures, ", ".join(paths) or MISSING])
    headings = ["Mean", *map(level_text, levels), f"Worst paths at {focus.when(last)}"]
    doubts = [focus.doubts.on_factor[name] for name in focus.names]
    if focus.portfolio:
        doubts.insert(0, focus.doubts.on_portfolio)
    marks = [focus.doubts.mark(checks, last) for checks in doubts]
    remarks = []
    if report.portfolio and not report.portfolio.drawdown.reason:
        remarks.append(
            "The portfolio's fall is in money, so from a high peak it may exceed today's value."
        )
    reasons = (subject.drawdown.reason for _, subject in subjects)
    return Section(
        "Drawdowns",
        "the largest fall from a peak, and the paths that lose most",
        focus.folded("The drawdown of each factor", [marked(Table([""], headings, rows), marks)]),
        [*remarks, *(f"{MISSING} {reason}" for reason in reasons if reason)],
        f"These are the mean and the quantiles of each path's largest fall within "
        f"{focus.when(report.horizon)}, followed by the numbers of the worst paths.",
    )
