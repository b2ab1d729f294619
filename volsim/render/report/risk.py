"""The part of the report that shows VaR, ES, limits and drawdowns."""

from collections.abc import Iterator, Sequence

from volsim.analysis.risk.portfolio_report import PortfolioReport
from volsim.analysis.risk.report import FactorReport, LimitCheck, Report
from volsim.analysis.risk.sample import PathSample
from volsim.analysis.risk.var_es import RiskFigure
from volsim.render.charts import scenarios
from volsim.render.document import (
    MOST_CHARTED,
    Cell,
    Chart,
    Charts,
    Part,
    Row,
    Section,
    Table,
    Tile,
)
from volsim.render.formats import (
    MISSING,
    counted,
    interval_text,
    level_text,
    loss_unit,
    number,
    steps_text,
)
from volsim.render.report.doubts import by_kind, marked
from volsim.render.report.focus import Focus, Subject
from volsim.render.report.portfolio import portfolio_sections

_NO_MEAN = "infinite"
_RISK_HEADINGS = ["Steps", "Level", "VaR", "95% interval", "ES", "95% interval"]
_MEASURES = (
    "VaR is the loss that is exceeded as rarely as its level says, and ES is the mean loss beyond "
    "it. The intervals measure Monte Carlo error, not model risk."
)
_WORTH = (
    "Worth is the number of equally likely paths that would give VaR and ES errors as small as "
    "these, in thousands (k) or millions (M). It is the lower of the two numbers."
)


def tiles(focus: Focus) -> Iterator[Tile]:
    """Yield the risk of the portfolio or the only factor, or else of the first three factors."""
    if focus.portfolio or len(focus.names) == 1:
        subject = focus.portfolio or focus.subjects(focus.names[0])[0]
        shown = [(subject, horizon) for horizon in focus.horizons]
    else:
        shown = [(focus.subjects(name)[0], focus.horizons[0]) for name in focus.names[:3]]
    for measure in ("VaR", "ES"):
        for subject, horizon in shown:
            figure = subject.at(horizon, focus.level)
            value, ends = _measures(figure)[measure]
            text = subject.unit(value)
            note = figure.reason or f"95% interval {interval_text(ends, subject.unit)}"
            if measure == "ES" and not subject.has_es:
                text, note = _NO_MEAN, "the ES does not exist"
            failed = [
                check
                for check in subject.doubts
                if horizon in check.failed_horizons and (measure == "ES" or not check.of_es_alone)
            ]
            if failed:
                note += f"; fails {', '.join(by_kind(failed))}"
            title = f"{subject.name} {level_text(focus.level)} {measure}, {steps_text(horizon)}"
            yield Tile(title, text, note, "amber" if failed else "")


def sections(focus: Focus) -> Iterator[Section]:
    if focus.report.limits:
        yield _limits(focus)
    if focus.sample:
        yield _fans(focus, focus.sample)
    if focus.portfolio:
        yield _portfolio_risk(focus, focus.portfolio)
        yield from portfolio_sections(focus, focus.portfolio)
    yield _factor_risk(focus)
    yield _extremes(focus)


def limit_text(check: LimitCheck, report: Report) -> str:
    """Describe a limit beside the figure that it caps."""
    measure = f"{level_text(check.level)} {'VaR' if check.measure == 'var' else 'ES'}"
    figure = f"{check.subject} {measure} over {steps_text(check.horizon)}"
    verb = "is"
    if not (check.factor or check.group) and check.measure == "es" and not report.portfolio_has_es:
        verb = "does not exist, and these paths give"
    return f"{figure} {verb} {number(check.value)} against {number(check.limit)}"


def _limits(focus: Focus) -> Section:
    rows: list[Row] = []
    marks, doubts = [], focus.doubts
    for limit in focus.report.limits:
        verdict = Cell("BREACHED", "red") if limit.breached else Cell("within", "green")
        rows.append([verdict, limit_text(limit, focus.report)])
        checks = doubts.on_factor[limit.factor] if limit.factor else doubts.on_portfolio
        relevant = (check for check in checks if limit.measure == "es" or not check.of_es_alone)
        marks.append(doubts.mark(relevant, limit.horizon))
    return Section("Limits", parts=[marked(Table(["Verdict", "Limit"], [], rows), marks)])


def _fans(focus: Focus, sample: PathSample) -> Section:
    names = focus.names[:MOST_CHARTED]
    columns = 2 if len(names) == 4 else min(len(names), 3)
    fans = Charts(
        lambda: [scenarios.fan(name, sample, columns) for name in names],
        columns,
        scenarios.FAN_KEY,
        remarks=focus.left_out(),
    )
    return Section(
        "History and scenarios",
        parts=[fans],
        explanation="Each factor's latest history is continued by the quantiles of its simulated level.",
    )


def _portfolio_risk(focus: Focus, portfolio: Subject) -> Section:
    table = Table([], _risk_headings(focus), list(_risk_rows(focus, portfolio)))
    currency = focus.report.portfolio and focus.report.portfolio.currency
    return Section(
        "Portfolio risk",
        f"losses in {currency or 'money'}, with Monte Carlo intervals",
        [*_histograms(focus, [portfolio]), marked(table, _marks(focus, [portfolio]))],
        _remarks(focus, [portfolio]),
        _MEASURES,
        focus.doubts.notes(portfolio.doubts),
    )


def _factor_risk(focus: Focus) -> Section:
    subjects = [subject for name in focus.names for subject in focus.subjects(name)]
    rows: list[Row] = [
        ["" if index else subject.name, *row]
        for subject in subjects
        for index, row in enumerate(_risk_rows(focus, subject))
    ]
    parts: list[Part] = [marked(Table([""], _risk_headings(focus), rows), _marks(focus, subjects))]
    explanation = "A loss is a share of a price, or a move in the unit of a rate or spread."
    if not focus.portfolio:
        falls = [focus.subjects(name)[0] for name in focus.names[:MOST_CHARTED]]
        parts[:0] = _histograms(focus, falls, focus.left_out())
        explanation += f" {_MEASURES}"
    note = "losses on today's value, with Monte Carlo intervals"
    cautions = focus.doubts.notes(focus.doubts.on_factors)
    remarks = _remarks(focus, subjects)
    if focus.unlisted:
        remarks.append(
            f"The tables of factors leave out {counted(len(focus.unlisted), 'tenor')}. The JSON, the "
            "CSV and the page have all of them."
        )
    return Section("Factor risk", note, parts, remarks, explanation, cautions)


def _marks(focus: Focus, subjects: Sequence[Subject]) -> list[Cell]:
    """Return the mark of each figure of each subject."""
    return [focus.doubts.mark(s.doubts, figure.horizon) for s in subjects for figure in s.figures]


def _measures(figure: RiskFigure) -> dict[str, tuple[float | None, tuple[float, float] | None]]:
    """Return VaR and ES by name, each with its interval."""
    return {"VaR": (figure.var, figure.var_interval), "ES": (figure.es, figure.es_interval)}


def _risk_headings(focus: Focus) -> list[str]:
    return [*_RISK_HEADINGS, "Worth"] if focus.report.weighted else _RISK_HEADINGS


def _worth(figure: RiskFigure, has_es: bool) -> str:
    counts = figure.var_plain_paths, figure.es_plain_paths if has_es else None
    known = [count for count in counts if count is not None]
    if not known:
        return MISSING
    paths = float(f"{min(known):.2g}")
    for size, suffix in ((1e6, "M"), (1e3, "k")):  # to fit a narrow terminal
        if paths >= size:
            return f"{paths / size:g}{suffix}"
    return f"{paths:g}"


def _risk_rows(focus: Focus, subject: Subject) -> Iterator[Row]:
    unit, horizon = subject.unit, None
    for figure in subject.figures:
        row: list[str | Cell] = ["" if figure.horizon == horizon else f"{figure.horizon:,}"]
        row.append(level_text(figure.level))
        for value, ends in _measures(figure).values():
            row += [Cell(unit(value), "bold"), Cell(interval_text(ends, unit), "dim")]
        if not subject.has_es and figure.var is not None:
            row[-2:] = [Cell(_NO_MEAN, "bold"), Cell(MISSING, "dim")]
        if focus.report.weighted:
            row.append(Cell(_worth(figure, subject.has_es), "dim"))
        horizon = figure.horizon
        yield row


def _remarks(focus: Focus, subjects: Sequence[Subject]) -> list[str]:
    """Say why figures are missing, and what the worth of weighted paths means."""
    figures = (figure for subject in subjects for figure in subject.figures)
    reasons = [f"{MISSING} {figure.reason}" for figure in figures if figure.reason]
    return [*reasons, _WORTH] if focus.report.weighted else reasons


def _histograms(
    focus: Focus, subjects: Sequence[Subject], remarks: Sequence[str] = ()
) -> Iterator[Charts]:
    """Yield the distributions of losses, at the first horizon only if there are many subjects."""
    if not (sample := focus.sample):
        return
    horizons = focus.horizons if len(subjects) <= 3 else focus.horizons[:1]
    columns = len(horizons) if len(subjects) <= 3 else 3

    def histogram(subject: Subject, horizon: int) -> Chart:
        title, figure = f"{subject.name}, {steps_text(horizon)}", subject.at(horizon, focus.level)
        if horizon not in sample.horizons:
            return Chart(title, reason=figure.reason)
        return scenarios.loss_distribution(
            title,
            scenarios.paths_text(sample.paths, sample),
            sample.gains(subject.factor, horizon) * (1 if subject.rises else -1),
            sample.weights(sample.paths),
            figure,
            subject.unit,
            "percent" if subject.relative else "linear",
            columns,
        )

    yield Charts(
        lambda: [histogram(subject, horizon) for subject in subjects for horizon in horizons],
        columns,
        title=f"The share of paths at each loss, with VaR and ES at {level_text(focus.level)}",
        remarks=remarks,
    )


def _extremes(focus: Focus) -> Section:
    report = focus.report
    subjects: list[tuple[str, FactorReport | PortfolioReport]] = []
    if report.portfolio:
        subjects.append(("Portfolio", report.portfolio))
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
            figures[0] = _NO_MEAN  # a loss without a mean makes a drawdown without one
        rows.append([name, *figures, ", ".join(paths) or MISSING])
    headings = ["Mean", *map(level_text, levels), f"Worst at step {last:,}"]
    doubts = [focus.doubts.on_factor[name] for name in focus.names]
    if focus.portfolio:
        doubts.insert(0, focus.doubts.on_portfolio)
    marks = [focus.doubts.mark(checks, last) for checks in doubts]
    reasons = (subject.drawdown.reason for _, subject in subjects)
    return Section(
        "Drawdowns",
        "the largest fall from a peak, and the paths that lose most",
        [marked(Table([""], headings, rows), marks)],
        [f"{MISSING} {reason}" for reason in reasons if reason],
        f"These are the mean and the quantiles of each path's largest fall within "
        f"{steps_text(report.horizon)}, followed by the numbers of the worst paths.",
    )
