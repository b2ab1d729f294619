"""The report as terminal tables."""

import itertools
import json
from collections.abc import Callable, Iterator, Sequence

from rich.console import Group, RenderableType

from volsim.analysis.risk.report import (
    Correlations,
    FactorReport,
    LimitCheck,
    PortfolioReport,
    Report,
)
from volsim.analysis.risk.var_es import RiskFigure
from volsim.core.errors import listing
from volsim.render.terminal import (
    MISSING,
    add_row,
    decimals,
    fixed,
    level_text,
    number,
    percent,
    plain,
    section,
    steps_text,
    table,
    warning_lines,
)

REGULATORY_LEVEL = 0.975
_MOST_PAIRS = 15
_STARTS = {"last": "today's state", "stationary": "the long-run distribution"}


def report_tables(report: Report) -> RenderableType:
    return Group(*_parts(report))


def _parts(report: Report) -> Iterator[RenderableType]:
    yield from _heading(report)
    if report.limits:
        checks = (
            plain(
                f"{'BREACHED' if c.breached else 'within':9}{limit_text(c)}",
                "bold red" * c.breached,
            )
            for c in report.limits
        )
        yield section("Limits", "", *checks)
    if report.portfolio:
        figures = report.portfolio.risk
        yield _risk("Portfolio risk", "losses in money", [("", figures, loss_unit(figures, False))])
        if len(report.portfolio.positions) > 1:
            yield from _contributions(report.portfolio)
    rows = []
    for name, factor in report.factors.items():
        unit = loss_unit(factor.risk, factor.kind == "price")
        if factor.risk_rise is None:
            rows.append((name, factor.risk, unit))
        else:
            rows += [(f"{name} fall", factor.risk, unit), (f"{name} rise", factor.risk_rise, unit)]
    yield _risk("Factor risk", "losses on today's value", rows)
    yield _extremes(report)
    yield _moments(report)
    yield _acf(report)
    if len(report.factors) > 1:
        yield _correlation(report.correlation)


def _heading(report: Report) -> Iterator[RenderableType]:
    yield from map(plain, description(report), ("bold", "", "dim"))
    yield from (plain(line, "magenta") for line in departures(report))
    yield from warning_lines(report.warnings)


def description(report: Report) -> tuple[str, str, str]:
    """A line each on the paths, the models and the data."""
    size = f"{report.paths:,} paths of {steps_text(report.horizon)}"
    by_model: dict[str, list[str]] = {}
    for name, factor in report.factors.items():
        by_model.setdefault(factor.model, []).append(name)
    models = [f"{model} for {listing(names)}" for model, names in by_model.items()]
    if len(report.factors) > 1 and report.dependence not in by_model:
        models.append(f"dependence {report.dependence}")
    ends = max(factor.last_date or "" for factor in report.factors.values())
    return (
        f"{size} from {_STARTS[report.start]}, seed {report.seed}",
        "; ".join(models),
        f"{f'Data to {ends}' if ends else 'Undated data'}, hash {report.data_sha256[:12]}",
    )


def departures(report: Report) -> Iterator[str]:
    """How the paths were made to differ from the fit."""
    if report.drift is not None:
        yield f"Expected return a year, in place of the fit's: {_as_typed(report.drift)}"
    if report.stress:
        yield f"Stressed: {_as_typed(report.stress.model_dump(mode='json', exclude_defaults=True))}"


def _as_typed(setting: object) -> str:
    text = json.dumps(setting, ensure_ascii=False).replace('"', "")
    return text[1:-1] if isinstance(setting, dict) else text


Unit = Callable[[float | None], str]


def loss_unit(figures: Sequence[RiskFigure], relative: bool) -> Unit:
    """One number of decimals for a whole column, enough for its smallest figure."""
    smallest = min((abs(figure.var) for figure in figures if figure.var), default=1.0)
    if relative:
        return lambda value: percent(value, min(6, max(2, decimals(100 * smallest, 2))))
    return lambda value: fixed(value, min(10, decimals(smallest, 3)))


def _risk(
    title: str, note: str, rows: Sequence[tuple[str, Sequence[RiskFigure], Unit]]
) -> RenderableType:
    named = bool(rows[0][0])
    grid = table([""] * named, ["steps", "level", "VaR", "95% interval", "ES", "95% interval"])
    for name, figures, unit in rows:
        for previous, figure in zip([None, *figures], figures, strict=False):
            add_row(
                grid,
                *[name if previous is None else ""] * named,
                "" if previous and previous.horizon == figure.horizon else f"{figure.horizon:,}",
                level_text(figure.level),
                plain(unit(figure.var), "bold"),
                plain(interval_text(figure.var_interval, unit), "dim"),
                plain(unit(figure.es), "bold"),
                plain(interval_text(figure.es_interval, unit), "dim"),
            )
    reasons = (f"{MISSING} {f.reason}" for _, figures, _ in rows for f in figures if f.reason)
    return section(title, f"{note}, with Monte Carlo intervals", grid, remarks=reasons)


def limit_text(check: LimitCheck) -> str:
    measure = (
        f"{level_text(check.level)} {'VaR' if check.measure == 'var' else 'ES'} "
        f"over {steps_text(check.horizon)}"
    )
    return f"{check.factor or 'portfolio'} {measure} is {number(check.value)} against {number(check.limit)}"


def _contributions(portfolio: PortfolioReport) -> Iterator[RenderableType]:
    known = [figure for figure in portfolio.risk if figure.es_contributions]
    if not known:
        return
    level = min({figure.level for figure in known}, key=lambda own: abs(own - REGULATORY_LEVEL))
    figures = [figure for figure in known if figure.level == level][-3:]
    unit, grid = (
        loss_unit(figures, False),
        table([""], ["position", *(steps_text(f.horizon) for f in figures)]),
    )
    for name, position in portfolio.positions.items():
        shares = [(figure.es_contributions or {})[name] for figure in figures]
        cells = (
            f"{unit(x)} {percent(x / f.es if f.es else None, 0):>4}"
            for x, f in zip(shares, figures, strict=True)
        )
        add_row(grid, name, number(position), *cells)
    yield section(
        "ES contributions", f"at {level_text(level)}: they add up to the portfolio's ES", grid
    )


def _extremes(report: Report) -> RenderableType:
    subjects: list[tuple[str, FactorReport | PortfolioReport, bool]] = [
        *([("portfolio", report.portfolio, False)] if report.portfolio else []),
        *((name, factor, factor.kind == "price") for name, factor in report.factors.items()),
    ]
    deepest = [figure for figure in subjects[0][1].drawdown.risk if figure.var is not None][-1:]
    last = max((own.horizon for own in subjects[0][1].worst_paths), default=report.horizon)
    quantile = [f"{level_text(figure.level)} drawdown" for figure in deepest]
    grid = table([""], ["mean drawdown", *quantile, f"worst paths at step {last:,}"])
    for name, subject, relative in subjects:
        unit = loss_unit(subject.drawdown.risk, relative)
        figures = [
            unit(f.var) for f in subject.drawdown.risk if deepest and f.level == deepest[0].level
        ]
        worst = [str(own.path) for own in subject.worst_paths if own.horizon == last][:3]
        add_row(grid, name, unit(subject.drawdown.mean), *figures, ", ".join(worst) or MISSING)
    remarks = [
        f"{MISSING} {reason}" for _, subject, _ in subjects if (reason := subject.drawdown.reason)
    ]
    return section(
        "Extremes",
        "the largest fall from a peak, and the paths that lose most",
        grid,
        remarks=remarks,
    )


def interval_text(ends: tuple[float, float] | None, unit: Unit) -> str:
    return MISSING if ends is None else f"{unit(ends[0]).rstrip('%')} to {unit(ends[1])}"


def _moments(report: Report) -> RenderableType:
    grid = table(["", ""], ["mean", "std", "skewness", "excess kurtosis"])
    for name, factor in report.factors.items():
        samples = {"simulated": factor.moments.simulated, "historical": factor.moments.historical}
        for label, (source, moments) in zip((name, ""), samples.items(), strict=True):
            cells = [MISSING] * 4
            if moments:
                cells = [change_text(moments.mean, factor), change_text(moments.std, factor)]
                cells += [fixed(moments.skewness, 2), fixed(moments.excess_kurtosis, 2)]
            add_row(grid, label, source, *cells)
    return section("Moments", "of one-step changes", grid, remarks=moment_remarks(report))


def moment_remarks(report: Report) -> list[str]:
    missing = (f.moments for f in report.factors.values() if f.moments.simulated is None)
    remarks = [f"{MISSING} {moments.reason}" for moments in missing]
    cautioned: dict[str, list[str]] = {}
    for name, factor in report.factors.items():
        if factor.moments.caution and factor.moments.simulated:
            cautioned.setdefault(factor.moments.caution, []).append(name)
    remarks += [f"{listing(names)}: {caution}." for caution, names in cautioned.items()]
    return remarks


def change_text(value: float, factor: FactorReport) -> str:
    if factor.kind == "level":
        return number(value, 3)
    return percent(value, max(3, decimals(100 * factor.moments.historical.std, 3)))


def _acf(report: Report) -> RenderableType:
    distances = {name: factor.acf_distance for name, factor in report.factors.items()}
    lags = max(distance.lags for distance in distances.values())
    if not lags:
        return section(
            "ACF distance", "", remarks=(f"None: {d.reason}." for d in distances.values())
        )
    grid = table([""], [x for name in ("returns", "absolute", "squared") for x in (name, "pooled")])
    for name, distance in distances.items():
        cells = []
        for part in (distance.returns, distance.absolute, distance.squared):
            if part:
                cells += [f"{fixed(part.mean, 2)} ({fixed(part.sd, 2)})", fixed(part.pooled, 2)]
        add_row(grid, name, *cells)
    note = f"from history at lags 1 to {lags}: mean (sd) over paths, and pooled"
    return section("ACF distance", note, grid)


def _correlation(correlation: Correlations) -> RenderableType:
    names, simulated, historical = (
        correlation.factors,
        correlation.simulated,
        correlation.historical,
    )
    if simulated is None or historical is None:
        return section("Correlation", "", remarks=[f"None: {correlation.reason}."])
    gaps = {
        (i, j): simulated[i][j] - historical[i][j]
        for i, j in itertools.combinations(range(len(names)), 2)
    }
    shown, remarks = list(gaps), []
    if len(gaps) > _MOST_PAIRS:
        shown = sorted(gaps, key=lambda pair: -abs(gaps[pair]))[:_MOST_PAIRS]
        mean = sum(map(abs, gaps.values())) / len(gaps)
        remarks = [f"The widest gaps of {len(gaps):,} pairs, whose mean gap is {mean:.3f}."]
    grid = table(["", ""], ["simulated", "historical", "gap"])
    for i, j in shown:
        values = simulated[i][j], historical[i][j], gaps[i, j]
        add_row(grid, names[i], names[j], *(fixed(value, 3) for value in values))
    return section("Correlation", "of one-step changes", grid, remarks=remarks)
