"""The report's opening lines, and the order of its sections."""

import json
import textwrap
from collections.abc import Iterator

from volsim.analysis.risk.report import Report
from volsim.analysis.risk.sample import PathSample
from volsim.core.errors import listing
from volsim.render.document import Cell, Document, Section
from volsim.render.formats import counted, number
from volsim.render.report import (
    correlation,
    criteria,
    curves,
    drawdowns,
    fans,
    fit,
    limits,
    percentiles,
    portfolio,
    realism,
    risk,
    views,
)
from volsim.render.report.assumptions import assumption_sections, listed_assumptions
from volsim.render.report.doubts import overview
from volsim.render.report.focus import Focus

_LONGEST_SETTING = 300  # characters
_MOST_NAMED = 4  # models, and factors of each, in the opening lines
_STARTS = {"last": "today's state", "stationary": "the long-run distribution"}


def report_document(report: Report, sample: PathSample | None = None) -> Document:
    """Describe a report. A sample of its paths adds the charts, and the tables of the fit."""
    focus, version = Focus(report, sample), f"volsim {report.version}"
    if sample:
        version += f"; fitted by {sample.header.fit.version}, simulated by {sample.header.version}"
    failures = {check.warning for check in report.failed_checks}
    return Document(
        title="Risk report",
        summary=[*_description(focus), *(Cell(line, "amber") for line in _departures(report))],
        verdict=_verdict(report),
        alerts=list(_alerts(report, sample)),
        tiles=list(risk.tiles(focus)),
        caption=risk.measures_text(focus.var_level),
        concerns=focus.doubts.notes(),
        warnings=[warning for warning in report.warnings if warning not in failures],
        brief=list(_brief(focus)),
        sections=list(_sections(focus)),
        provenance={
            "Data SHA-256": report.data_sha256 or "no data",
            "Seed": str(report.seed),
            "Version": version,
        },
    )


def _brief(focus: Focus) -> Iterator[Section]:
    """Yield what decides something. The last sections are the first to go if there is no room."""
    if focus.portfolio:
        yield risk.portfolio_risk(focus, focus.portfolio, brief=True)
    yield from limits.sections(focus)
    yield from criteria.brief(focus)
    yield from views.sections(focus)
    if focus.portfolio:
        yield from portfolio.largest_contributors(focus, focus.portfolio)
        yield from realism.brief(focus)
        yield from percentiles.brief(focus)
        yield risk.brief_factor_risk(focus)
        yield from curves.brief(focus)
    else:
        yield risk.brief_factor_risk(focus)
        yield from curves.brief(focus)
        yield from realism.brief(focus)
        yield from percentiles.brief(focus)


def _sections(focus: Focus) -> Iterator[Section]:
    yield from limits.sections(focus)
    yield from criteria.sections(focus)
    if focus.portfolio:
        yield risk.portfolio_risk(focus, focus.portfolio)
        yield from portfolio.portfolio_sections(focus, focus.portfolio)
    yield from views.sections(focus)
    yield from assumption_sections(focus.report)
    yield from fans.sections(focus)
    yield risk.factor_risk(focus)
    yield from curves.sections(focus)
    yield from percentiles.sections(focus)
    yield drawdowns.section(focus)
    if focus.report.checks:
        yield overview(focus.report, focus.doubts)
    yield realism.section(focus)
    if len(focus.names) > 1:
        yield correlation.section(focus)
    yield from fit.sections(focus)


def _description(focus: Focus) -> Iterator[str | Cell]:
    """Yield a line each on the paths, the models and the data."""
    report = focus.report
    size = f"{counted(report.paths, 'path')} of {focus.when(report.horizon)}"
    yield Cell(f"{size} from {_STARTS[report.start]}, seed {report.seed}", "bold")
    if held := report.portfolio:
        worth = f"{held.currency or ''} {number(held.value)}".strip()
        size = f"A portfolio of {counted(len(held.positions), 'position')}"
        yield f"{size}, worth {worth}" if held.value else size
    if report.weighted:
        yield f"The paths are weighted, and their effective number is {report.effective_paths:,.0f}"
    by_model: dict[str, list[str]] = {}
    for name, factor in report.factors.items():
        by_model.setdefault(factor.model, []).append(name)
    models = [f"{model} for {_factors_text(names)}" for model, names in by_model.items()]
    if len(models) > _MOST_NAMED:
        models[_MOST_NAMED - 1 :] = [f"{len(models) - _MOST_NAMED + 1} other models"]
    if len(report.factors) > 1 and report.dependence not in by_model:
        models.append(f"dependence {report.dependence}")
    yield "; ".join(models)
    last_date = max(factor.last_date or "" for factor in report.factors.values())
    data = f"Data to {last_date}" if last_date else "Undated data"
    if report.data_sha256:
        yield Cell(f"{data}, hash {report.data_sha256[:12]}", "dim")
    if stated := [name for name, factor in report.factors.items() if not factor.has_history]:
        yield f"From stated parameters, with no history: {listing(stated)}"


def _factors_text(names: list[str]) -> str:
    return ", ".join(names) if len(names) <= _MOST_NAMED else counted(len(names), "factor")


def _verdict(report: Report) -> Cell:
    """Say in one sentence how the limits, the criteria and the plausibility checks came out."""
    breaches = sum(limit.breached for limit in report.limits)
    tests = [
        (len(report.limits), breaches, "limit", "kept", "breached"),
        (len(report.criteria), len(report.failed_criteria), "criterion", "met", "missed"),
        (len(report.checks), len(report.failed_checks), "plausibility check", "passed", "failed"),
    ]
    clauses = [_outcome(*test) for test in sorted(tests, key=lambda test: not test[1]) if test[0]]
    if not report.checks:
        clauses.append("plausibility was not checked")
    outcomes = {bool(failures) for count, failures, *_ in tests if count}
    last = ", and " if len(outcomes) == 1 else ", while "
    text = ", ".join(clauses[:-1]) + (last if len(clauses) > 1 else "") + clauses[-1]
    if breaches or report.failed_criteria:
        return Cell(f"Action is needed: {text}.", "red")
    if report.failed_checks:
        return Cell(f"Use these figures with care: {text}.", "amber")
    return Cell(f"{text[0].upper()}{text[1:]}.", "green" if report.checks else "")


def _outcome(count: int, failures: int, noun: str, passed: str, failed: str) -> str:
    """Write a clause such as "all 3 limits are kept" or "1 of 3 limits is breached"."""
    plural = "criteria" if noun == "criterion" else f"{noun}s"
    subject = (
        f"{failures:,} of {count:,} {plural}"
        if failures
        else f"{'both' if count == 2 else f'all {count:,}'} {plural}"
    )
    verb = "" if passed == "passed" else "is " if 1 in (count, failures) else "are "
    return f"{f'the {noun}' if count == 1 else subject} {verb}{failed if failures else passed}"


def _departures(report: Report) -> Iterator[str]:
    """Say how the paths were made to differ from the fit."""
    if report.drift is not None:
        yield f"Expected return a year, in place of the fit's: {_drift_text(report.drift)}"
    if assumed := list(listed_assumptions(report)):
        subjects = listing(
            dict.fromkeys(
                "every price" if each.subject == "prices" else each.subject for each in assumed
            ),
            most=_MOST_NAMED,
        )
        yield f"Under {counted(len(assumed), 'assumption')} of your own, on {subjects}"
    if report.views:
        yield f"Reweighted by {counted(len(report.views), 'view')}"
    if report.stress:
        yield f"Stressed: {_as_typed(report.stress.model_dump(mode='json', exclude_defaults=True))}"


def _drift_text(drift: float | dict[str, float]) -> str:
    if isinstance(drift, dict):
        return listing(f"{name} {_drift_text(rate)}" for name, rate in drift.items())
    return f"{100 * drift:g}%"


def _as_typed(setting: object) -> str:
    """Write a setting as a user would type it in YAML."""
    text = json.dumps(setting, ensure_ascii=False).replace('"', "")
    text = text[1:-1] if isinstance(setting, dict) else text
    return textwrap.shorten(text, _LONGEST_SETTING, placeholder=" ... (the JSON has the rest)")


def _alerts(report: Report, sample: PathSample | None) -> Iterator[str]:
    if breaches := [limits.limit_text(check, report) for check in report.limits if check.breached]:
        yield f"Limit breached: {listing(breaches, most=1)}."
    if report.failed_criteria:
        yield f"Criteria not met: {criteria.failed_criteria_text(report)}."
    if sample and not sample.header.fit.converged:
        yield "The fit did not converge, so these figures may mislead."
    if report.stress:
        yield "These are stressed scenarios, and not the model's own forecast."
