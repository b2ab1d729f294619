"""The report on a scenario set."""

import math
from collections.abc import Iterator, Mapping
from typing import Literal

from volsim.analysis.plausibility.check import Check
from volsim.analysis.plausibility.checks import check_plausibility
from volsim.analysis.risk.accumulator import ReportAccumulator
from volsim.analysis.risk.criteria import CriterionResult
from volsim.analysis.risk.curves import CurveReport
from volsim.analysis.risk.losses import Drawdown, WorstPath
from volsim.analysis.risk.moments import MomentComparison
from volsim.analysis.risk.percentiles import Quantile
from volsim.analysis.risk.portfolio_report import PartReport, PortfolioReport
from volsim.analysis.risk.realism import (
    STEPS_LEFT_OUT,
    AcfDistance,
    CorrelationAccumulator,
)
from volsim.analysis.risk.var_es import RiskFigure
from volsim.analysis.views.results import ViewResult, ViewsEffect
from volsim.calibration.fit import Fit
from volsim.config.assumptions import Assumptions
from volsim.config.sections import Risk, Stress
from volsim.core.errors import InputError, listing
from volsim.core.records import Record
from volsim.core.version import __version__
from volsim.data.history import FactorKind
from volsim.simulation.scenarios import ScenarioHeader


class FactorReport(Record):
    """One factor's risk, and how closely its paths resemble its history."""

    model: str
    kind: FactorKind
    last: float
    """The level that the paths start from."""
    last_date: str | None
    has_history: bool = True
    """If false, the parameters were stated, and every comparison with history is None."""
    risk: list[RiskFigure]
    """The risk of a fall, as a fraction of a price or in a level's own unit."""
    risk_rise: list[RiskFigure] | None
    """The risk of a rise, which is given for levels only."""
    drawdown: Drawdown
    worst_paths: list[WorstPath]
    moments: MomentComparison
    acf_distance: AcfDistance
    quantiles: list[Quantile] = []
    """Percentiles at the report's horizons and the criteria's: wealth ratios, or levels."""


class LimitCheck(Record):
    """One of `risk.limits` beside the figure that it caps. A factor of None means the portfolio."""

    factor: str | None
    measure: Literal["var", "es"]
    level: float
    horizon: int
    value: float
    limit: float
    breached: bool
    group: dict[str, str] | None = None
    """The column and the name of the part of the portfolio that is limited, if it is not the whole."""

    @property
    def subject(self) -> str:
        """The name of what is limited."""
        return self.factor or next(map(" ".join, (self.group or {}).items()), "portfolio")


class Correlations(Record):
    """The correlation matrices of one-step changes in the simulation and in history."""

    factors: list[str]
    simulated: list[list[float]] | None
    historical: list[list[float | None]] | None
    """An entry is None if either factor has no history."""
    reason: str | None


class Report(Record):
    """The risk of a scenario set, and how closely its paths resemble history."""

    format: Literal["volsim.report/1"] = "volsim.report/1"
    version: str
    paths: int
    weighted: bool = False
    """Whether the paths have weights, from importance sampling or from views."""
    effective_paths: float | None = None
    """Kish's effective sample size, which equals `paths` if all are equally likely."""
    horizon: int
    horizon_names: dict[int, str] = {}
    """Each number of steps that the report names, in words such as "10 days" or "1 year"."""
    seed: int | None
    start: str
    """Where the paths started, as in `simulation.start`."""
    data_sha256: str | None
    """A hash of the history that the models were fitted to, or None if there are no data."""
    dependence: str
    """The label of the dependence model."""
    warnings: list[str]
    stress: Stress | None
    drift: float | dict[str, float] | None = None
    """The expected return that `simulation.drift` set, if any."""
    assumptions: Assumptions | None = None
    """The user's long-run views, if any. They are the base case, and no stress."""
    views: list[ViewResult] = []
    """The views by which the paths were reweighted. The report's figures are those after them."""
    views_effect: ViewsEffect | None = None
    limits: list[LimitCheck]
    criteria: list[CriterionResult] = []
    """Each criterion, with a standard spelt out as its points."""
    portfolio: PortfolioReport | None
    factors: dict[str, FactorReport]
    quantile_paths: int | None = None
    """The number of paths behind `quantiles` and the curves' fans: all, or the lowest-numbered."""
    curves: dict[str, CurveReport] = {}
    correlation: Correlations
    checks: list[Check] = []
    """The plausibility checks. Each one that failed is also a line in `warnings`."""

    @property
    def failed_checks(self) -> list[Check]:
        """The plausibility checks that failed."""
        return [check for check in self.checks if not check.passed]

    @property
    def failed_criteria(self) -> list[CriterionResult]:
        """The criteria that the paths do not meet."""
        return [criterion for criterion in self.criteria if not criterion.passed]

    @property
    def portfolio_has_es(self) -> bool:
        """Whether the portfolio's ES exists. If not, its `es` is only the mean of these paths' tail."""
        return all(check.name != "es_exists" for check in self.failed_checks)


def report_of(totals: ReportAccumulator) -> Report:
    """Build the report from an accumulator that has seen every path."""
    header, risk, plan = totals.plan.header, totals.plan.risk, totals.plan.portfolio
    fit, settings, losses = header.fit, header.simulation, totals.losses
    distributions, assumptions = totals.distributions, fit.config.assumptions
    histories = {name: summary.moments for name, summary in fit.history.factors.items()}
    falls = _largest_falls(fit)
    factors = {
        name: FactorReport(
            model=factor.label,
            kind=factor.kind,
            last=factor.last,
            last_date=factor.last_date,
            has_history=factor.has_history,
            risk=losses.falls[name].figures(most=falls[index]),
            risk_rise=losses.rises[name].figures(least=-falls[index])
            if name in losses.rises
            else None,
            drawdown=losses.drawdowns[name].result(1 if factor.kind == "price" else math.inf),
            worst_paths=losses.falls[name].worst_paths(),
            moments=totals.moments.comparison(index, histories.get(name)).model_copy(
                update={"caution": _caution(factor.infinite)}
            ),
            acf_distance=totals.autocorrelations[index].distance(),
            quantiles=distributions.percentiles.table[name],
        )
        for index, (name, factor) in enumerate(fit.factors.items())
    }
    portfolio = totals.portfolio.result() if totals.portfolio else None
    valuation_warnings = plan.valuation.warnings if plan else []
    checks = []
    if totals.plan.expected.horizons:
        checks = check_plausibility(header, totals.plan.expected, totals.outcomes())
    failures = [check.warning for check in checks if not check.passed]
    named_steps = {
        settings.horizon,
        *totals.plan.reasons,
        *(bound.horizon for bound in totals.plan.bounds),
    }
    return Report(
        version=__version__,
        paths=settings.paths,
        weighted=totals.is_weighted,
        effective_paths=totals.effective_paths.count,
        horizon=settings.horizon,
        horizon_names={steps: header.in_words(steps) for steps in sorted(named_steps)},
        seed=settings.seed,
        start=settings.start,
        data_sha256=fit.history.sha256,
        dependence=fit.dependence.label,
        warnings=[
            *fit.warnings,
            *header.warnings,
            *valuation_warnings,
            *totals.warnings,
            *failures,
        ],
        stress=fit.config.stress,
        drift=settings.drift,
        assumptions=None if assumptions == Assumptions() else assumptions,
        criteria=distributions.criteria.results(),
        limits=list(
            _checked_limits(risk, portfolio, factors, plan.valuation.limited if plan else {})
        ),
        portfolio=portfolio,
        factors=factors,
        quantile_paths=distributions.percentiles.paths,
        curves=distributions.curves(),
        correlation=_correlations(header, totals.correlation, totals.plan.every_step),
        checks=checks,
    )


def _largest_falls(fit: Fit) -> list[float]:
    """Return how far each factor can fall: by all of a price, or to the floor of a level's model."""
    fitted = fit.restore()
    floors = fitted.model.lowest_levels(fitted.estimates)
    return [
        1.0 if factor.kind == "price" else factor.last - floor
        for factor, floor in zip(fit.factors.values(), floors, strict=True)
    ]


def _checked_limits(
    risk: Risk,
    portfolio: PortfolioReport | None,
    factors: dict[str, FactorReport],
    groups: Mapping[int, tuple[str, str]],
) -> Iterator[LimitCheck]:
    """Check each limit. One that cannot be checked is an error, so that it never passes unseen."""
    for index, limit in enumerate(risk.limits):
        subject: PortfolioReport | FactorReport | PartReport | None = portfolio
        group = None
        if limit.factor is not None:
            subject = factors[limit.factor]
        elif portfolio and index in groups:
            column, name = groups[index]
            subject, group = portfolio.groups[column][name], {column: name}
        if subject is None:
            raise InputError(
                f"risk.limits[{index}] has no portfolio to limit; give positions, or name a factor"
            )
        figure = next(
            f for f in subject.risk if (f.horizon, f.level) == (limit.horizon, limit.level)
        )
        if figure.var is None or figure.es is None:
            raise InputError(f"risk.limits[{index}] cannot be checked: {figure.reason}")
        place = limit.model_dump(include={"factor", "level", "horizon"}) | {"group": group}
        for measure, value, most in (("var", figure.var, limit.var), ("es", figure.es, limit.es)):
            if most is not None:
                yield LimitCheck(
                    **place, measure=measure, value=value, limit=most, breached=value > most
                )


def _caution(infinite: list[str]) -> str | None:
    """Say which simulated moments cannot settle, given the names of a fit's infinite properties."""
    if "long_run_volatility" in infinite:
        return "the long-run variance is infinite, so simulated std and kurtosis never settle"
    if "kurtosis" in infinite:
        return "the long-run kurtosis is infinite, so the simulated one never settles"
    return None


def _historical_correlations(fit: Fit) -> list[list[float | None]] | None:
    """Return history's correlations, laid out for all the factors."""
    names, matrix = fit.history.factors, fit.history.correlation
    if matrix is None:
        return None
    rows = {
        name: dict(zip(names, row, strict=True)) for name, row in zip(names, matrix, strict=True)
    }
    return [[rows.get(name, {}).get(other) for other in fit.factors] for name in fit.factors]


def _correlations(
    header: ScenarioHeader, accumulator: CorrelationAccumulator, every_step: bool
) -> Correlations:
    simulated, historical = accumulator.matrix(), _historical_correlations(header.fit)
    stated = header.fit.config.assumptions.start
    reason = None
    if simulated is None:
        reason = "too few changes were simulated" if every_step else STEPS_LEFT_OUT
    elif historical is None and header.fit.history.factors:
        reason = "the factors share too few dates"
    elif stated:
        reason = f"there is no history of {listing(stated)}"
    names = list(header.columns)
    return Correlations(factors=names, simulated=simulated, historical=historical, reason=reason)
