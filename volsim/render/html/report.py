"""The report as a page: the risk figures first, then the evidence for the model."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from volsim.analysis.risk.report import FactorReport, PortfolioReport, Report
from volsim.analysis.risk.sample import PathSample
from volsim.analysis.risk.var_es import RiskFigure
from volsim.render.html import evidence, scenario_charts
from volsim.render.html.page import (
    MOST_CHARTED,
    MOST_LISTED,
    Cell,
    Chart,
    Charts,
    Page,
    Section,
    Table,
    Tile,
    left_out,
)
from volsim.render.html.svg import bars
from volsim.render.report import (
    REGULATORY_LEVEL,
    Unit,
    departures,
    description,
    interval_text,
    limit_text,
    loss_unit,
)
from volsim.render.terminal import MISSING, level_text, number, percent, steps_text

_MOST_BARS = 15


@dataclass(frozen=True)
class _Subject:
    """Something that can lose: the portfolio, or a factor that falls or rises."""

    name: str
    figures: Sequence[RiskFigure]
    positions: dict[str, float]
    relative: bool = False

    @property
    def unit(self) -> Unit:
        return loss_unit(self.figures, self.relative)

    def at(self, horizon: int, level: float) -> RiskFigure:
        return next(f for f in self.figures if (f.horizon, f.level) == (horizon, level))


def report_html(report: Report, sample: PathSample) -> str:
    view, fit = _View(report, sample), sample.header.fit
    breaches = [f"Limit breached: {limit_text(c)}." for c in report.limits if c.breached]
    unconverged = ["The fit did not converge, so these figures may mislead."] * (not fit.converged)
    stressed = ["These are stressed scenarios, and not the model's own forecast."] * bool(
        report.stress
    )
    return Page(
        title="Risk report",
        summary=[*description(report), *departures(report)],
        alerts=[*breaches, *unconverged, *stressed],
        tiles=list(view.tiles()),
        warnings=_gathered(report),
        sections=[
            *view.limits(),
            view.fans(),
            view.losses(),
            *view.contributions(),
            view.factor_risk(),
            view.drawdowns(),
            *evidence.sections(report, sample, view.names, view.order),
        ],
        provenance={
            "Data SHA-256": report.data_sha256,
            "Seed": str(report.seed),
            "Version": f"volsim {report.version}; fitted by {fit.version}, "
            f"simulated by {sample.header.version}",
        },
    ).html()


def _gathered(report: Report) -> list[str]:
    """The warnings, with one line for all the factors that have the same one."""
    concerned: dict[str, list[str]] = {}
    for warning in report.warnings:
        name, _, text = warning.partition(": ")
        if name in report.factors:
            concerned.setdefault(f": {text}", []).append(name)
        else:
            concerned[warning] = []
    return [", ".join(names) + text for text, names in concerned.items()]


class _View:
    """The level, the horizons and the factors that the page puts forward."""

    def __init__(self, report: Report, sample: PathSample) -> None:
        self.report, self.sample = report, sample
        figures = next(iter(report.factors.values())).risk
        known = [figure for figure in figures if figure.var is not None] or figures
        self.levels = sorted({figure.level for figure in figures})
        self.level = min((f.level for f in known), key=lambda own: abs(own - REGULATORY_LEVEL))
        self.horizons = sample.horizons or [figures[0].horizon]
        self.names, self.order = list(report.factors), "first factors"
        self.portfolio = None
        if held := report.portfolio:
            self.portfolio = _Subject("Portfolio", held.risk, held.positions)
            shares = self.portfolio.at(self.horizons[0], self.level).es_contributions
            if shares and len(self.names) > MOST_CHARTED:
                self.names.sort(key=lambda name: -abs(shares.get(name, 0)))
                self.order = "factors with the largest ES contributions"

    def _factor(self, name: str) -> list[_Subject]:
        own = self.report.factors[name]
        if own.risk_rise is None:
            return [_Subject(name, own.risk, {name: 1}, relative=True)]
        return [
            _Subject(f"{name} fall", own.risk, {name: 1}),
            _Subject(f"{name} rise", own.risk_rise, {name: -1}),
        ]

    def tiles(self) -> Iterator[Tile]:
        """Of the portfolio or the only factor; or else of the first factors, at one horizon."""
        if self.portfolio or len(self.names) == 1:
            subject = self.portfolio or self._factor(self.names[0])[0]
            shown = [(subject, horizon) for horizon in self.horizons]
        else:
            shown = [(self._factor(name)[0], self.horizons[0]) for name in self.names[:3]]
        measures = [(own, h, measure) for measure in ("VaR", "ES") for own, h in shown]
        for subject, horizon, measure in measures:
            figure = subject.at(horizon, self.level)
            value, ends = _measure(figure, measure)
            yield Tile(
                f"{subject.name} {level_text(self.level)} {measure}, {steps_text(horizon)}",
                subject.unit(value),
                figure.reason or f"95% interval {interval_text(ends, subject.unit)}",
            )

    def limits(self) -> Iterator[Section]:
        rows: list[list[str | Cell]] = [
            [
                limit_text(c),
                Cell("breached", style="red") if c.breached else Cell("within", style="green"),
            ]
            for c in self.report.limits
        ]
        if rows:
            yield Section("Limits", "", [Table(["Limit"], ["Verdict"], rows)])

    def fans(self) -> Section:
        names = self.names[:MOST_CHARTED]
        columns = 2 if len(names) == 4 else min(len(names), 3)
        charts = [scenario_charts.fan(name, self.sample, columns) for name in names]
        return Section(
            "History and scenarios",
            "Each factor's latest history, continued by the quantiles of its simulated level.",
            [Charts(charts, columns, scenario_charts.FAN_KEY)],
            left_out(len(self.names), MOST_CHARTED, self.order),
        )

    def losses(self) -> Section:
        names = self.names[:MOST_CHARTED]
        subjects = [self.portfolio] if self.portfolio else [self._factor(n)[0] for n in names]
        horizons = self.horizons if len(subjects) <= 3 else self.horizons[:1]
        columns = len(horizons) if len(subjects) <= 3 else 3
        charts = [self._histogram(own, h, columns) for own in subjects for h in horizons]
        parts: list[Table | Charts] = [Charts(charts, columns)]
        if self.portfolio:
            parts.append(_portfolio_table(self.portfolio))
            remarks = _reasons(subjects)
        else:
            remarks = ["There is no portfolio, so these are each factor's losses on today's value."]
            remarks += left_out(len(self.names), MOST_CHARTED, self.order)
        return Section(
            "Portfolio losses" if self.portfolio else "Losses",
            f"The share of paths at each loss, with VaR and ES at {level_text(self.level)} from all "
            "paths. VaR is the loss that is exceeded that rarely, and ES the mean loss beyond it. "
            "Intervals measure Monte Carlo error, not model risk.",
            parts,
            remarks,
        )

    def _histogram(self, subject: _Subject, horizon: int, columns: int) -> Chart:
        title, figure = f"{subject.name}, {steps_text(horizon)}", subject.at(horizon, self.level)
        if horizon not in self.sample.horizons:
            return Chart(title, reason=figure.reason)
        return scenario_charts.loss_distribution(
            title,
            scenario_charts.paths_text(self.sample.paths, self.sample),
            self.sample.losses(subject.positions, horizon),
            figure,
            subject.unit,
            "percent" if subject.relative else "linear",
            columns,
        )

    def contributions(self) -> Iterator[Section]:
        if not (held := self.portfolio) or len(held.positions) < 2:
            return
        names = [name for name in self.names if name in held.positions]
        figures = [held.at(horizon, self.level) for horizon in self.horizons]
        charts = [_contribution_bars(own, names, len(figures)) for own in figures]
        rows = [
            [
                name,
                number(held.positions[name]),
                *(held.unit((own.es_contributions or {}).get(name)) for own in figures),
            ]
            for name in names[:MOST_LISTED]
        ]
        total = [
            Cell(text, style="bold") for text in ("ES", "", *(held.unit(f.es) for f in figures))
        ]
        headings = ["Position", *map(steps_text, self.horizons)]
        yield Section(
            "ES contributions",
            f"Each position's mean loss on the paths beyond the {level_text(self.level)} VaR. They "
            "add up to the portfolio's ES, and a negative one is a hedge.",
            [Charts(charts, len(figures)), Table(["Factor"], headings, [*rows, total])],
            left_out(len(names), MOST_LISTED, self.order),
        )

    def factor_risk(self) -> Section:
        subjects = [own for name in self.names[:MOST_LISTED] for own in self._factor(name)]
        levels = self.levels if len(self.names) <= MOST_CHARTED else [self.level]
        columns = [(horizon, measure) for horizon in self.horizons for measure in ("VaR", "ES")]
        rows: list[list[str | Cell]] = [
            [
                own.name * (level == levels[0]),
                level_text(level),
                *(_with_interval(own.at(h, level), measure, own.unit) for h, measure in columns),
            ]
            for own in subjects
            for level in levels
        ]
        headings: list[str | Cell] = [
            "Level",
            *(Cell(measure, steps_text(h)) for h, measure in columns),
        ]
        return Section(
            "Factor risk",
            "Losses on today's value, with 95% Monte Carlo intervals: a share of a price, or a move "
            "in the unit of a rate or spread.",
            [Table(["Factor"], headings, rows)],
            [*_reasons(subjects), *left_out(len(self.names), MOST_LISTED, self.order)],
        )

    def drawdowns(self) -> Section:
        report = self.report
        subjects: list[tuple[str, FactorReport | PortfolioReport]] = [
            *([("Portfolio", report.portfolio)] if report.portfolio else []),
            *((name, report.factors[name]) for name in self.names[:MOST_CHARTED]),
        ]
        if reason := subjects[0][1].drawdown.reason:
            return Section("Drawdowns", f"None: {reason}.", [])
        rows = []
        for name, own in subjects:
            unit = loss_unit(
                own.drawdown.risk, isinstance(own, FactorReport) and own.kind == "price"
            )
            rows.append([name, unit(own.drawdown.mean), *(unit(f.var) for f in own.drawdown.risk)])
        return Section(
            "Drawdowns",
            f"Each path's largest fall from a peak within {steps_text(report.horizon)}.",
            [Table([""], ["Mean", *(f"{level_text(p)} quantile" for p in self.levels)], rows)],
            left_out(len(self.names), MOST_CHARTED, self.order),
        )


def _measure(figure: RiskFigure, name: str) -> tuple[float | None, tuple[float, float] | None]:
    return (figure.var, figure.var_interval) if name == "VaR" else (figure.es, figure.es_interval)


def _with_interval(figure: RiskFigure, measure: str, unit: Unit) -> Cell:
    value, ends = _measure(figure, measure)
    return Cell(unit(value), interval_text(ends, unit))


def _reasons(subjects: Sequence[_Subject]) -> list[str]:
    return [f"{MISSING} {f.reason}" for own in subjects for f in own.figures if f.reason]


def _portfolio_table(held: _Subject) -> Table:
    unit, rows = held.unit, []
    for figure in held.figures:
        row: list[str | Cell] = [
            steps_text(figure.horizon) * (figure.level == held.figures[0].level),
            level_text(figure.level),
        ]
        for value, ends in (_measure(figure, measure) for measure in ("VaR", "ES")):
            row += [Cell(unit(value), style="bold"), Cell(interval_text(ends, unit), style="dim")]
        rows.append(row)
    return Table(["Horizon"], ["Level", "VaR", "95% interval", "ES", "95% interval"], rows)


def _contribution_bars(figure: RiskFigure, names: list[str], columns: int) -> Chart:
    title = steps_text(figure.horizon)
    if not figure.es_contributions or not figure.es:
        return Chart(title, reason=figure.reason or "the ES is zero")
    values = [figure.es_contributions[name] for name in names]
    if len(names) > _MOST_BARS + 1:
        names = [*names[:_MOST_BARS], f"{len(names) - _MOST_BARS} others"]
        values = [*values[:_MOST_BARS], sum(values[_MOST_BARS:])]
    labels = [percent(value / figure.es, 1) for value in values]
    return Chart(title, "share of ES", bars(names, values, labels, columns))
