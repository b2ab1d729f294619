"""The report on a scenario set."""

from collections.abc import Iterable, Iterator
from typing import Literal

from volsim.analysis.risk.accumulator import ReportAccumulator
from volsim.analysis.risk.losses import Drawdown, WorstPath
from volsim.analysis.risk.realism import (
    STEPS_LEFT_OUT,
    AcfDistance,
    CorrelationAccumulator,
    MomentComparison,
)
from volsim.analysis.risk.var_es import RiskFigure
from volsim.config.sections import Portfolio, Risk, Stress
from volsim.core.errors import InputError
from volsim.core.records import Record
from volsim.core.version import __version__
from volsim.data.history import FactorKind
from volsim.simulation.paths import Block
from volsim.simulation.scenarios import ScenarioHeader


class FactorReport(Record):
    model: str
    kind: FactorKind
    last: float
    last_date: str | None
    risk: list[RiskFigure]
    """Of a fall: a fraction of a price, or in a level's own unit."""
    risk_rise: list[RiskFigure] | None
    """Of a rise, for a level."""
    drawdown: Drawdown
    worst_paths: list[WorstPath]
    moments: MomentComparison
    acf_distance: AcfDistance


class PortfolioReport(Record):
    positions: dict[str, float]
    risk: list[RiskFigure]
    drawdown: Drawdown
    worst_paths: list[WorstPath]


class LimitCheck(Record):
    factor: str | None
    measure: Literal["var", "es"]
    level: float
    horizon: int
    value: float
    limit: float
    breached: bool


class Correlations(Record):
    factors: list[str]
    simulated: list[list[float]] | None
    historical: list[list[float]] | None
    reason: str | None


class Report(Record):
    format: Literal["volsim.report/1"] = "volsim.report/1"
    version: str
    paths: int
    horizon: int
    seed: int | None
    start: str
    data_sha256: str
    dependence: str
    warnings: list[str]
    stress: Stress | None
    drift: float | dict[str, float] | None = None
    limits: list[LimitCheck]
    portfolio: PortfolioReport | None
    factors: dict[str, FactorReport]
    correlation: Correlations


def build_report(
    header: ScenarioHeader, blocks: Iterable[Block], risk: Risk, portfolio: Portfolio | None
) -> Report:
    tally = ReportAccumulator(header, risk, portfolio)
    for block in blocks:
        tally.add(block)
    return report_of(header, tally, risk, portfolio)


def report_of(
    header: ScenarioHeader, whole: ReportAccumulator, risk: Risk, portfolio: Portfolio | None
) -> Report:
    fit, settings, losses = header.fit, header.simulation, whole.losses
    factors = {
        name: FactorReport(
            model=factor.label,
            kind=factor.kind,
            last=factor.last,
            last_date=factor.last_date,
            risk=losses.falls[name].figures(),
            risk_rise=losses.rises[name].figures() if name in losses.rises else None,
            drawdown=losses.drawdowns[name].result(),
            worst_paths=losses.falls[name].worst_paths(),
            moments=tally.moments().model_copy(update={"caution": _caution(factor.infinite)}),
            acf_distance=tally.acf_distance(),
        )
        for (name, factor), tally in zip(fit.factors.items(), whole.realism, strict=True)
    }
    held = None
    if portfolio:
        held = PortfolioReport(
            positions=portfolio.positions,
            risk=losses.portfolio.figures(list(portfolio.positions)),
            drawdown=losses.portfolio_drawdown.result(),
            worst_paths=losses.portfolio.worst_paths(),
        )
    return Report(
        version=__version__,
        paths=settings.paths,
        horizon=settings.horizon,
        seed=settings.seed,
        start=settings.start,
        data_sha256=fit.history.sha256,
        dependence=fit.dependence.label,
        warnings=[*fit.warnings, *header.warnings],
        stress=fit.config.stress,
        drift=settings.drift,
        limits=list(_checked_limits(risk, held, factors)),
        portfolio=held,
        factors=factors,
        correlation=_correlations(header, whole.correlation, whole.every_step),
    )


def _checked_limits(
    risk: Risk, portfolio: PortfolioReport | None, factors: dict[str, FactorReport]
) -> Iterator[LimitCheck]:
    """A limit that cannot be checked is an error, so that it never passes unseen."""
    for index, limit in enumerate(risk.limits):
        subject = portfolio if limit.factor is None else factors[limit.factor]
        if subject is None:
            raise InputError(
                f"risk.limits[{index}] has no portfolio to limit; give positions, or name a factor"
            )
        figure = next(
            f for f in subject.risk if (f.horizon, f.level) == (limit.horizon, limit.level)
        )
        if figure.var is None or figure.es is None:
            raise InputError(f"risk.limits[{index}] cannot be checked: {figure.reason}")
        place = limit.model_dump(include={"factor", "level", "horizon"})
        for measure, value, most in (("var", figure.var, limit.var), ("es", figure.es, limit.es)):
            if most is not None:
                yield LimitCheck(
                    **place, measure=measure, value=value, limit=most, breached=value > most
                )


def _caution(infinite: list[str]) -> str | None:
    if "long_run_volatility" in infinite:
        return "the long-run variance is infinite, so simulated std and kurtosis never settle"
    if "kurtosis" in infinite:
        return "the long-run kurtosis is infinite, so the simulated one never settles"
    return None


def _correlations(
    header: ScenarioHeader, tally: CorrelationAccumulator, every_step: bool
) -> Correlations:
    simulated, historical = tally.matrix(), header.fit.history.correlation
    reason = None
    if simulated is None:
        reason = "too few changes were simulated" if every_step else STEPS_LEFT_OUT
    elif historical is None:
        reason = "the factors share too few dates"
    names = list(header.columns)
    return Correlations(factors=names, simulated=simulated, historical=historical, reason=reason)
