"""The part of the report that shows the views, and the risk before and after them."""

from collections.abc import Iterator, Sequence

from volsim.analysis.risk.var_es import RiskFigure
from volsim.analysis.views.results import ViewResult, ViewsEffect
from volsim.render.document import Cell, Row, Section, Table
from volsim.render.formats import level_text, number, percent
from volsim.render.report.focus import Focus, Subject


def sections(focus: Focus) -> Iterator[Section]:
    report, effect = focus.report, focus.report.views_effect
    if effect is None:
        return
    rows = [_view_row(focus, view) for view in report.views]
    yield Section(
        "Views",
        "on a price's simple return, or on a level",
        [Table(["", "Statistic", "Horizon"], ["View", "Prior", "Posterior"], rows, fewest_rows=3)],
        [
            f"The effective number of paths goes from {effect.effective_paths_before:,.0f} to "
            f"{effect.effective_paths_after:,.0f}. The relative entropy is "
            f"{number(effect.relative_entropy, 3)}."
        ],
        "Entropy pooling gives the paths the probabilities that meet the views and otherwise stay "
        "nearest to the model's. Every figure of this report uses them, unless it is marked as before.",
    )
    headings = ["VaR before", "VaR after", "ES before", "ES after"]
    changes = [row for pair in _subjects(focus, effect) for row in _risk_rows(focus, *pair)]
    yield Section(
        "Risk before and after the views",
        f"at {level_text(focus.var_level)}",
        [Table(["", "Horizon"], headings, changes, fewest_rows=len(focus.horizons))],
    )


def _view_row(focus: Focus, view: ViewResult) -> Row:
    is_price = focus.report.factors[view.factor].kind == "price"
    unit = percent if is_price or view.statistic == "probability" else number
    if view.at_least == view.at_most:
        target = unit(view.at_least)
    elif view.at_least is None:
        target = f"<= {unit(view.at_most)}"
    elif view.at_most is None:
        target = f">= {unit(view.at_least)}"
    else:
        target = f"{unit(view.at_least)} to {unit(view.at_most)}"
    posterior = Cell(unit(view.posterior), "bold", "" if view.binding else "not binding")
    return [
        view.factor,
        view.in_words(percent=is_price),
        focus.when(view.horizon),
        target,
        unit(view.prior),
        posterior,
    ]


def _subjects(focus: Focus, effect: ViewsEffect) -> Iterator[tuple[Subject, Sequence[RiskFigure]]]:
    """Yield the portfolio and the factors, each with its figures before the views."""
    if focus.portfolio and effect.portfolio_before:
        yield focus.portfolio, effect.portfolio_before
    for name in focus.names:
        before = effect.factors_before[name]
        for subject in focus.subjects(name):
            yield subject, (before.risk_rise or []) if subject.rises else before.risk


def _risk_rows(focus: Focus, subject: Subject, figures: Sequence[RiskFigure]) -> Iterator[Row]:
    name, unit, level = subject.name, subject.unit, focus.var_level
    for before in figures:
        if before.level == level:
            after = subject.at(before.horizon, level)
            var = unit(before.var), Cell(unit(after.var), "bold")
            es = unit(before.es if subject.has_es else None), Cell(unit(after.es), "bold")
            yield [name, focus.when(before.horizon), *var, *es]
            name = ""
