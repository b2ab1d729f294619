"""The part of the report that breaks the portfolio's risk down, and shows its return."""

from collections.abc import Iterator, Mapping, Sequence

from volsim.analysis.risk.portfolio_report import PartReport, PartRisk, PortfolioReport
from volsim.analysis.risk.var_es import RiskFigure
from volsim.render.charts import svg
from volsim.render.document import Cell, Chart, Charts, Row, Section, Table
from volsim.render.formats import MISSING, level_text, loss_unit, number, percent
from volsim.render.report.focus import Focus, Subject

_MOST_BARS = 15


def portfolio_sections(focus: Focus, subject: Subject) -> Iterator[Section]:
    """Yield the risk of each column's groups, the positions' contributions, and the return."""
    portfolio, figures = _headline(focus, subject)
    for column in portfolio.groups:
        yield _groups(focus, portfolio, column, figures)
    if len(portfolio.positions) > 1 and subject.has_es:
        parts = portfolio.by_position
        charts = Charts(
            lambda: [_shares(parts, f, focus.when(f.horizon), len(figures)) for f in figures],
            len(figures),
        )
        yield Section(
            "ES contributions",
            _contributions_note(focus),
            [charts, _contributions(focus, "Position", parts, portfolio.positions, figures)],
            explanation="A contribution is a position's mean loss on the paths beyond the VaR. The "
            "contributions add up to the portfolio's ES, and a negative one is a hedge.",
        )
    if portfolio.returns and subject.has_es:
        yield _returns(focus, portfolio, min(figure.level for figure in portfolio.risk))


def largest_contributors(focus: Focus, subject: Subject) -> Iterator[Section]:
    """Yield the contributions of the first column's groups and of the positions, for a brief."""
    portfolio, figures = _headline(focus, subject)
    tables = [
        _contributions(
            focus, column, groups, {name: g.value for name, g in groups.items()}, figures
        )
        for column, groups in list(portfolio.groups.items())[:1]
        if column != "id"
    ]
    tables.append(
        _contributions(focus, "Position", portfolio.by_position, portfolio.positions, figures)
    )
    if len(portfolio.positions) > 1 and subject.has_es:
        yield Section("Largest contributors", _contributions_note(focus), tables)


def _headline(focus: Focus, subject: Subject) -> tuple[PortfolioReport, list[RiskFigure]]:
    assert focus.report.portfolio is not None
    return focus.report.portfolio, [
        subject.at(horizon, focus.es_level) for horizon in focus.horizons
    ]


def _contributions_note(focus: Focus) -> str:
    return f"to the {level_text(focus.es_level)} ES, in {focus.currency}"


def _at(part: PartReport, figure: RiskFigure) -> PartRisk:
    return next(r for r in part.risk if (r.horizon, r.level) == (figure.horizon, figure.level))


def _by_size(parts: Mapping[str, PartReport], figure: RiskFigure) -> list[str]:
    return sorted(parts, key=lambda name: -abs(_at(parts[name], figure).es_contribution or 0))


def _largest(parts: Mapping[str, PartReport], figure: RiskFigure, most: int) -> list[str]:
    """Return the parts that add most to ES or hedge most of it, in the report's order."""
    kept = set(_by_size(parts, figure)[:most])
    return [name for name in parts if name in kept]


def _contribution(part: PartReport, figure: RiskFigure, figures: Sequence[RiskFigure]) -> Row:
    """Return a part's contribution to ES, in money and as a share."""
    amount = _at(part, figure).es_contribution
    if amount is None or figure.es is None:
        return MISSING, MISSING
    unit = loss_unit([each.var for each in figures], relative=False)
    return unit(amount), Cell(
        percent(amount / figure.es if _has_shares(figure) else None, 1), "dim"
    )


def _has_shares(figure: RiskFigure) -> bool:
    """Tell whether an ES is clearly above zero, since shares of any other would be absurd."""
    return (figure.es_interval[0] if figure.es_interval else figure.es or 0) > 0


def _groups(
    focus: Focus, portfolio: PortfolioReport, column: str, figures: Sequence[RiskFigure]
) -> Section:
    groups, unit = portfolio.groups[column], loss_unit([f.var for f in figures], relative=False)
    benefits = {(b.horizon, b.level): b for b in portfolio.diversification.get(column, ())}
    rows: list[Row] = []
    for figure in figures:
        has_es = figure.es is not None
        for place, name in enumerate(groups):
            alone, steps = _at(groups[name], figure), "" if place else focus.when(figure.horizon)
            risk = unit(alone.var), unit(alone.es if has_es else None)
            share = _contribution(groups[name], figure, figures)
            rows.append([steps, name, number(groups[name].value), *risk, *share])
        if benefit := benefits.get((figure.horizon, figure.level)):
            amounts = unit(-benefit.var), unit(-benefit.es if has_es else None)
            rows.append(
                [Cell(text, "dim") for text in ("", "Diversification", "", *amounts, "", "")]
            )
    return Section(
        f"Risk by {column}",
        f"at {level_text(figures[0].level)}, in {focus.currency}",
        [Table(["Horizon", ""], ["Value", "VaR", "ES", "Contribution", "Share"], rows)],
        explanation="VaR and ES are those of each group alone, and add up to the portfolio's with the "
        "diversification. The contributions add up to the portfolio's ES.",
    )


def _contributions(
    focus: Focus,
    heading: str,
    parts: Mapping[str, PartReport],
    values: Mapping[str, float],
    figures: Sequence[RiskFigure],
) -> Table:
    """List the parts with those first that add most to ES, or hedge most of it."""
    rows: list[Row] = [
        [
            name,
            number(values[name]),
            *(x for f in figures for x in _contribution(parts[name], f, figures)),
        ]
        for name in _by_size(parts, figures[0])
    ]
    headings = [text for figure in figures for text in (focus.when(figure.horizon), "Share")]
    return Table([heading], ["Value", *headings], rows, fewest_rows=3)


def _shares(parts: Mapping[str, PartReport], figure: RiskFigure, title: str, columns: int) -> Chart:
    if not (figure.es_contributions and figure.es and _has_shares(figure)):
        return Chart(
            title, reason=figure.reason or "the ES is not clearly a loss, so it has no shares"
        )
    names = _largest(parts, figure, _MOST_BARS + (len(parts) == _MOST_BARS + 1))
    values = [figure.es_contributions[name] for name in names]
    if others := len(parts) - len(names):
        names, values = [*names, f"{others:,} others"], [*values, figure.es - sum(values)]
    labels = [percent(value / figure.es, 1) for value in values]
    return Chart(title, "share of ES", svg.bars(names, values, labels, columns))


def _returns(focus: Focus, portfolio: PortfolioReport, level: float) -> Section:
    """Show returns, or money if the portfolio has no positive value for them to be shares of."""
    in_money = portfolio.value <= 0
    keys = (
        ("mean_pnl", "pnl_volatility", "upside_pnl")
        if in_money
        else ("mean", "volatility", "upside")
    )
    columns = dict(
        zip(("Expected", "Volatility", f"Upside, {level_text(level)}"), keys, strict=True)
    )
    money = loss_unit([each.pnl_volatility for each in portfolio.returns], relative=False)
    unit = money if in_money else lambda share: percent(share, 2)
    if portfolio.returns[0].tracking_error is not None:
        columns |= {"Over the benchmark": "active_return", "Tracking error": "tracking_error"}
    rows: list[Row] = [
        [focus.when(each.horizon), *(unit(getattr(each, key)) for key in columns.values())]
        for each in portfolio.returns
    ]
    return Section(
        "Portfolio gain" if in_money else "Portfolio return",
        f"up to each horizon, on a value of {number(portfolio.value)} in {focus.currency}",
        [Table(["Horizon"], list(columns), rows)],
        explanation="The upside is the gain that is passed as rarely as the VaR at that level. No "
        "figure is annualised.",
    )
