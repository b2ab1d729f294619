"""The part of the report that shows VaR and ES."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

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
    interval_text,
    level_text,
)
from volsim.render.report.doubts import marked
from volsim.render.report.focus import FEW_FACTORS, Focus, Subject

NO_MEAN = "infinite"
_MOST_LEVELS = 3  # in a brief
_FACTOR_NOTE = "losses as a share of a price, or in a level's own unit"
_RISK_HEADINGS = ["Level", "VaR", "95% interval", "ES", "95% interval"]
_GAIN = "A negative loss is a gain."
_WORTH = "Worth is how many equally likely paths would give as small an error (k: thousands, M: millions)."


def measures_text(level: float) -> str:
    """Explain the headline figures to a reader who sees nothing else."""
    return (
        f"A {level_text(level)} VaR is the loss that is exceeded with a probability of "
        f"{level_text(1 - level)}, and expected shortfall (ES) is the mean loss beyond a VaR. {_GAIN} The "
        "intervals measure Monte Carlo error, and not the risk that the model is wrong."
    )


def tiles(focus: Focus) -> Iterator[Tile]:
    """Yield the risk of the portfolio, of each of a few factors, or else of the riskiest of many."""
    falls = [focus.subjects(name)[0] for name in focus.leading]
    subject = focus.portfolio or falls[0]
    if not focus.portfolio and len(falls) > FEW_FACTORS and subject.relative:
        subject = replace(subject, name=f"Riskiest: {subject.name}")
    shown = [(subject, horizon) for horizon in focus.horizons]
    if not focus.portfolio and 1 < len(falls) <= FEW_FACTORS:
        shown = [(fall, focus.horizons[0]) for fall in falls]
    currency = focus.report.portfolio and focus.report.portfolio.currency
    for measure, level in (("VaR", focus.var_level), ("ES", focus.es_level)):
        for subject, horizon in shown:
            figure = subject.at(horizon, level)
            value, ends = _measures(figure)[measure]
            text = (
                f"{currency} {subject.unit(value)}"
                if currency and value is not None
                else subject.unit(value)
            )
            note = figure.reason or f"95% interval {interval_text(ends, subject.unit)}"
            if measure == "ES" and not subject.has_es:
                text, note = NO_MEAN, "the ES does not exist"
            failed = [
                check
                for check in subject.doubts
                if horizon in check.failed_horizons and (measure == "ES" or not check.of_es_alone)
            ]
            if failed:
                note += f"; see note {focus.doubts.mark(failed).text}"
            title = f"{subject.name} {level_text(level)} {measure}, {focus.when(horizon)}"
            yield Tile(title, text, note, "amber" if failed else "")


def portfolio_risk(focus: Focus, portfolio: Subject, brief: bool = False) -> Section:
    shown = _abridged(focus, portfolio) if brief else portfolio
    table = Table(["Horizon"], _risk_headings(focus), list(_risk_rows(focus, shown)))
    return Section(
        "Portfolio risk",
        f"losses in {focus.currency}, with Monte Carlo intervals",
        [*_histograms(focus, [portfolio]), marked(table, _marks(focus, [shown]))],
        _remarks(focus, [portfolio]),
    )


def _abridged(focus: Focus, subject: Subject, most_levels: int = _MOST_LEVELS) -> Subject:
    """Keep the figures at the headline horizons, and at the headline levels and the highest others."""
    levels = list(dict.fromkeys([focus.var_level, focus.es_level, *reversed(focus.levels)]))[
        :most_levels
    ]
    kept = [f for f in subject.figures if f.horizon in focus.horizons and f.level in levels]
    return replace(subject, figures=kept)


def factor_risk(focus: Focus) -> Section:
    subjects = [subject for name in focus.names for subject in focus.subjects(name)]
    parts: list[Part] = []
    explanation = "A loss is a share of a price, or a move in the unit of a rate or spread."
    if len(focus.names) > FEW_FACTORS:
        parts.append(_at_one_level(focus, subjects))
    if not focus.portfolio:
        falls = [focus.subjects(name)[0] for name in focus.names[:MOST_CHARTED]]
        parts += focus.folded(
            "The distributions of losses", list(_histograms(focus, falls, focus.left_out()))
        )
    parts += focus.folded("Every level, with Monte Carlo intervals", [_in_full(focus, subjects)])
    return Section("Factor risk", _FACTOR_NOTE, parts, _remarks(focus, subjects), explanation)


def brief_factor_risk(focus: Focus) -> Section:
    """Show a few factors with their intervals if they are all that there is, and else a row for each."""
    subjects = [subject for name in focus.leading for subject in focus.subjects(name)]
    if focus.portfolio or len(subjects) > FEW_FACTORS:
        table = _at_one_level(focus, subjects)
        return Section("Factor risk", _FACTOR_NOTE, [table], _reasons(subjects))
    most_levels = _MOST_LEVELS if len(subjects) < FEW_FACTORS else 2
    table = _in_full(focus, [_abridged(focus, subject, most_levels) for subject in subjects])
    return Section("Factor risk", _FACTOR_NOTE, [table], _remarks(focus, subjects))


def _in_full(focus: Focus, subjects: Sequence[Subject]) -> Table:
    rows: list[Row] = [
        ["" if index else subject.name, *row]
        for subject in subjects
        for index, row in enumerate(_risk_rows(focus, subject))
    ]
    return marked(Table(["", "Horizon"], _risk_headings(focus), rows), _marks(focus, subjects))


def _at_one_level(focus: Focus, subjects: Sequence[Subject]) -> Table:
    """Give each subject one row, with its VaR and ES at the headline horizons."""
    level, rows = focus.var_level, list[Row]()
    for subject in subjects:
        unit, figures = subject.unit, [subject.at(horizon, level) for horizon in focus.horizons]
        rows.append(
            [subject.name, *(x for f in figures for x in (Cell(unit(f.var), "bold"), unit(f.es)))]
        )
    headings = [
        f"{focus.when(horizon)}\n{level_text(level)} {measure}"
        for horizon in focus.horizons
        for measure in ("VaR", "ES")
    ]
    return marked(
        Table([""], headings, rows, fewest_rows=3), [focus.doubts.mark(s.doubts) for s in subjects]
    )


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
        row: list[str | Cell] = ["" if figure.horizon == horizon else focus.when(figure.horizon)]
        row.append(level_text(figure.level))
        for value, ends in _measures(figure).values():
            row += [Cell(unit(value), "bold"), Cell(interval_text(ends, unit), "dim")]
        if not subject.has_es and figure.var is not None:
            row[-2:] = [Cell(NO_MEAN, "bold"), Cell(MISSING, "dim")]
        if focus.report.weighted:
            row.append(Cell(_worth(figure, subject.has_es), "dim"))
        horizon = figure.horizon
        yield row


def _reasons(subjects: Sequence[Subject]) -> list[str]:
    figures = [figure for subject in subjects for figure in subject.figures]
    reasons = [f"{MISSING} {figure.reason}" for figure in figures if figure.reason]
    return [*reasons, _GAIN] if any((figure.var or 0) < 0 for figure in figures) else reasons


def _remarks(focus: Focus, subjects: Sequence[Subject]) -> list[str]:
    """Say why figures are missing, and what the worth of weighted paths means."""
    return [*_reasons(subjects), _WORTH] if focus.report.weighted else _reasons(subjects)


def _histograms(
    focus: Focus, subjects: Sequence[Subject], remarks: Sequence[str] = ()
) -> Iterator[Charts]:
    """Yield the distributions of losses, at the first horizon only if there are many subjects."""
    if not (sample := focus.sample):
        return
    horizons = focus.horizons if len(subjects) <= 3 else focus.horizons[:1]
    columns = len(horizons) if len(subjects) <= 3 else 3

    def histogram(subject: Subject, horizon: int) -> Chart:
        title, figure = (
            f"{subject.name}, {focus.when(horizon)}",
            subject.at(horizon, focus.var_level),
        )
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
        title=f"The share of paths at each loss, with VaR and ES at {level_text(focus.var_level)}",
        remarks=remarks,
    )
