"""Results as CSV."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from volsim.analysis.backtest.backtest import BacktestResult
from volsim.analysis.backtest.levels import date_labels
from volsim.analysis.backtest.report import PORTFOLIO, REPORTED
from volsim.analysis.comparison.comparison import Comparison
from volsim.analysis.comparison.ranking import Score
from volsim.analysis.risk.criteria import CriterionResult
from volsim.analysis.risk.curves import CurveReport
from volsim.analysis.risk.portfolio_report import PortfolioReport
from volsim.analysis.risk.realism import NO_HISTORY
from volsim.analysis.risk.report import FactorReport, Report
from volsim.analysis.risk.var_es import RiskFigure
from volsim.data.history import date_text
from volsim.render.csv_table import Row, to_csv
from volsim.render.report.assumptions import listed_assumptions


def report_csv(report: Report) -> str:
    """Write a report as CSV, with one figure in each row."""
    header = "section", "name", "statistic", "horizon", "level", "value", "low", "high", "reason"
    return to_csv(header, _report_rows(report))


def _report_rows(report: Report) -> Iterator[Row]:
    for key in ("paths", "horizon", "seed", "data_sha256"):
        yield "run", None, key, None, None, getattr(report, key)
    if report.weighted:
        yield "run", None, "effective_paths", None, None, report.effective_paths
    yield from (("run", None, "warning", None, None, text) for text in report.warnings)
    for check in report.limits:
        verdict = "breached" if check.breached else "within"
        yield (
            "limit",
            check.subject,
            check.measure,
            check.horizon,
            check.level,
            check.value,
            None,
            check.limit,
            verdict,
        )
    yield from _assumption_rows(report)
    yield from _view_rows(report)
    yield from map(_criterion_row, report.criteria)
    for each in report.checks:
        # The limit is a floor if the value passes by lying above it, or fails by lying below it.
        is_floor = each.value > each.reference if each.passed else each.value < each.reference
        limits = (each.reference, None) if is_floor else (None, each.reference)
        outcome = "passed" if each.passed else f"failed: {each.message}"
        yield "check", each.subject, each.name, each.horizon, None, each.value, *limits, outcome
    if report.portfolio:
        es_reason = None if report.portfolio_has_es else "the ES does not exist"
        yield from _loss_rows(PORTFOLIO, report.portfolio, es_reason)
        yield from _portfolio_rows(report.portfolio, es_reason)
    for name, factor in report.factors.items():
        yield from _loss_rows(name, factor)
        if not factor.has_history:
            yield "moments_historical", name, *[None] * 6, NO_HISTORY
        yield from _risk_rows("risk_rise", name, factor.risk_rise or [])
        for source in ("simulated", "historical"):
            for statistic, value in dict(getattr(factor.moments, source) or {}).items():
                yield f"moments_{source}", name, statistic, None, None, value
        for series in ("returns", "absolute", "squared"):
            for statistic, value in dict(getattr(factor.acf_distance, series) or {}).items():
                yield f"acf_distance_{series}", name, statistic, None, None, value
    yield from _percentile_rows(report)
    for name, curve in report.curves.items():
        yield from _curve_rows(name, curve)
    names = report.correlation.factors
    for source in ("simulated", "historical"):
        for i, row in enumerate(getattr(report.correlation, source) or []):
            yield from (
                (f"correlation_{source}", names[j], names[i], None, None, row[j])
                for j in range(i)
                if row[j] is not None
            )


def _portfolio_rows(portfolio: PortfolioReport, es_reason: str | None) -> Iterator[Row]:
    yield "value", PORTFOLIO, portfolio.currency, None, None, portfolio.value
    for each in portfolio.returns:
        for statistic, value in each.model_dump(exclude={"horizon"}, exclude_none=True).items():
            yield "return", PORTFOLIO, statistic, each.horizon, None, value
    sections = {f"group_{column}": groups for column, groups in portfolio.groups.items()}
    for section, parts in {**sections, "position": portfolio.by_position}.items():
        for name, part in parts.items():
            yield section, name, "value", None, None, part.value
            for figure, key in itertools.product(part.risk, ("var", "es", "es_contribution")):
                place = section, name, key, figure.horizon, figure.level
                reason = figure.reason if key == "var" else es_reason or figure.reason
                value = getattr(figure, key)
                yield *place, value, None, None, reason if es_reason or value is None else None
    for column, benefits in portfolio.diversification.items():
        for benefit, key in itertools.product(benefits, ("var", "es")):
            yield (
                "diversification",
                column,
                key,
                benefit.horizon,
                benefit.level,
                getattr(benefit, key),
            )


def _assumption_rows(report: Report) -> Iterator[Row]:
    for name, quantity, value in listed_assumptions(report):
        yield "assumption", name, quantity, None, None, value


def _view_rows(report: Report) -> Iterator[Row]:
    """Yield each view's statistic before and after, and the VaR and ES before the views."""
    for view in report.views:
        place = view.factor, view.subject, view.horizon, None
        yield "view_prior", *place, view.prior
        yield "view_posterior", *place, view.posterior, view.at_least, view.at_most
    if not (effect := report.views_effect):
        return
    subjects = [(PORTFOLIO, "", effect.portfolio_before)]
    for name, factor in effect.factors_before.items():
        subjects += [(name, "", factor.risk), (name, "_rise", factor.risk_rise)]
    for name, suffix, figures in subjects:
        for figure in figures or ():
            for measure, value in (("var", figure.var), ("es", figure.es)):
                yield "before_views", name, measure + suffix, figure.horizon, figure.level, value


def _criterion_row(result: CriterionResult) -> Row:
    place = (
        result.factor,
        result.standard or "percentile",
        result.horizon,
        _share(result.percentile),
    )
    verdict = "passed" if result.passed else "failed"
    return "criterion", *place, result.value, result.at_least, result.at_most, verdict


def _share(percentile: float) -> float:
    """Return a percentile as a probability, as the column `level` holds them."""
    return round(percentile / 100, 15)


def _percentile_rows(report: Report) -> Iterator[Row]:
    yield "quantiles", None, "paths", None, None, report.quantile_paths
    for name, factor in report.factors.items():
        statistic = "wealth_ratio" if factor.kind == "price" else "level"
        for each in factor.quantiles:
            place = name, statistic, each.horizon, _share(each.percentile)
            reason = "too few paths" if each.value is None else None
            yield "quantiles", *place, each.value, None, None, reason


def _curve_rows(name: str, curve: CurveReport) -> Iterator[Row]:
    """Yield a curve's shape. Its fan is among the quantiles of its tenors."""
    for shape in curve.simulated:
        for statistic, value in shape.model_dump(exclude={"horizon"}).items():
            yield "curve_simulated", name, statistic, shape.horizon, None, value
    for statistic, value in dict(curve.historical or {}).items():
        yield "curve_historical", name, statistic, None, None, value


def _loss_rows(
    name: str, subject: FactorReport | PortfolioReport, es_reason: str | None = None
) -> Iterator[Row]:
    yield from _risk_rows("risk", name, subject.risk, es_reason)
    yield (
        "drawdown",
        name,
        "mean",
        None,
        None,
        subject.drawdown.mean,
        None,
        None,
        subject.drawdown.reason,
    )
    yield from _risk_rows("drawdown", name, subject.drawdown.risk, es_reason)
    yield from (
        ("worst_paths", name, f"path {worst.path}", worst.horizon, None, worst.loss)
        for worst in subject.worst_paths
    )


def _risk_rows(
    section: str, name: str, figures: Iterable[RiskFigure], es_reason: str | None = None
) -> Iterator[Row]:
    for figure in figures:
        for measure in ("var", "es"):
            ends = getattr(figure, f"{measure}_interval") or (None, None)
            yield (
                section,
                name,
                measure,
                figure.horizon,
                figure.level,
                getattr(figure, measure),
                *ends,
                es_reason if es_reason and measure == "es" else figure.reason,
            )
        for key in ("var_plain_paths", "es_plain_paths"):
            if (paths := getattr(figure, key)) is not None:
                yield section, name, key, figure.horizon, figure.level, paths
        for position, share in (figure.es_contributions or {}).items():
            yield "es_contributions", position, "es", figure.horizon, figure.level, share


def comparison_csv(comparison: Comparison) -> str:
    """Write one out-of-sample score in each row. A multivariate score leaves the factor empty."""
    header = "factor", "rank", "model", "score", "horizon", "value", "dm_p", "mcs_p", "error"
    return to_csv(header, _comparison_rows(comparison))


def _comparison_rows(comparison: Comparison) -> Iterator[Row]:
    for name, ranking in (*comparison.factors.items(), (None, comparison.books)):
        for candidate in ranking.models if ranking else ():
            subject = name, candidate.rank, candidate.model
            if candidate.error:
                yield *subject, None, None, None, None, None, candidate.error
            for scores in candidate.out_of_sample:
                for key, score in scores:
                    if isinstance(score, Score):
                        yield *subject, key, scores.horizon, score.value, score.dm_p, score.mcs_p


def daily_csv(result: BacktestResult) -> str:
    header = (
        "name",
        "date",
        "level",
        "outcome",
        "var",
        "es",
        "exception",
        "probability",
        "log_density",
    )
    return to_csv(header, _daily_rows(result))


def _daily_rows(result: BacktestResult) -> Iterator[Row]:
    for (name, tested), days in zip(result.report.subjects(), result.daily, strict=True):
        dates = date_labels(days.dates, tested.first_date is not None)
        daily = np.column_stack([days.outcome, days.probability, days.log_density]).tolist()
        for date, (outcome, *rest), var, es in zip(
            dates, daily, days.var.tolist(), days.es.tolist(), strict=True
        ):
            for column, tests in enumerate(tested.levels):
                yield (
                    name,
                    date,
                    tests.level,
                    outcome,
                    var[column],
                    es[column],
                    int(outcome < -var[column]),
                    *rest,
                )
    for series in result.reported:
        figures = series.outcome.tolist(), series.var.tolist(), series.hits.tolist()
        for day, outcome, reported, hit in zip(series.dates, *figures, strict=True):
            yield REPORTED, date_text(day), series.level, outcome, reported, None, int(hit)
