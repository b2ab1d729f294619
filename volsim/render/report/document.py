"""The report's opening lines, and the order of its sections."""

import json
from collections.abc import Iterator

from volsim.analysis.risk.report import Report
from volsim.analysis.risk.sample import PathSample
from volsim.core.errors import listing
from volsim.render.document import Cell, Document
from volsim.render.formats import counted, steps_text
from volsim.render.report import criteria, curves, evidence, percentiles, risk, views
from volsim.render.report.assumptions import assumption_sections
from volsim.render.report.doubts import failures_text
from volsim.render.report.focus import Focus

_STARTS = {"last": "today's state", "stationary": "the long-run distribution"}


def report_document(report: Report, sample: PathSample | None = None) -> Document:
    """Describe a report. A sample of its paths adds the charts, and the tables of the fit."""
    focus, version = Focus(report, sample), f"volsim {report.version}"
    if sample:
        version += f"; fitted by {sample.header.fit.version}, simulated by {sample.header.version}"
    return Document(
        title="Risk report",
        summary=[*_description(report), *(Cell(line, "amber") for line in _departures(report))],
        alerts=list(_alerts(report, sample)),
        tiles=list(risk.tiles(focus)),
        warnings=_merged_warnings(report),
        sections=[
            *assumption_sections(report),
            *views.sections(focus),
            *criteria.sections(report),
            *risk.sections(focus),
            *curves.sections(focus),
            *percentiles.sections(focus),
            *evidence.sections(focus),
        ],
        provenance={
            "Data SHA-256": report.data_sha256 or "no data",
            "Seed": str(report.seed),
            "Version": version,
        },
    )


def _description(report: Report) -> Iterator[str | Cell]:
    """Yield a line each on the paths, the models and the data."""
    size = f"{report.paths:,} paths of {steps_text(report.horizon)}"
    yield Cell(f"{size} from {_STARTS[report.start]}, seed {report.seed}", "bold")
    if report.weighted:
        yield f"The paths are weighted, and their effective number is {report.effective_paths:,.0f}"
    by_model: dict[str, list[str]] = {}
    for name, factor in report.factors.items():
        by_model.setdefault(factor.model, []).append(name)
    models = [f"{model} for {listing(names)}" for model, names in by_model.items()]
    if len(report.factors) > 1 and report.dependence not in by_model:
        models.append(f"dependence {report.dependence}")
    yield "; ".join(models)
    last_date = max(factor.last_date or "" for factor in report.factors.values())
    data = f"Data to {last_date}" if last_date else "Undated data"
    if report.data_sha256:
        yield Cell(f"{data}, hash {report.data_sha256[:12]}", "dim")
    if stated := [name for name, factor in report.factors.items() if not factor.has_history]:
        yield f"From stated parameters, with no history: {listing(stated)}"
    if report.criteria and not report.failed_criteria:
        yield Cell(f"Criteria met: {len(report.criteria):,} of {len(report.criteria):,}", "green")
    if report.checks and not report.failed_checks:
        yield Cell(f"All {len(report.checks):,} plausibility checks passed", "dim")


def _departures(report: Report) -> Iterator[str]:
    """Say how the paths were made to differ from the fit."""
    if report.drift is not None:
        yield f"Expected return a year, in place of the fit's: {_as_typed(report.drift)}"
    if report.views:
        yield f"Reweighted by {counted(len(report.views), 'view')}"
    if report.stress:
        yield f"Stressed: {_as_typed(report.stress.model_dump(mode='json', exclude_defaults=True))}"


def _as_typed(setting: object) -> str:
    """Write a setting as a user would type it in YAML."""
    text = json.dumps(setting, ensure_ascii=False).replace('"', "")
    return text[1:-1] if isinstance(setting, dict) else text


def _alerts(report: Report, sample: PathSample | None) -> Iterator[str]:
    for check in report.limits:
        if check.breached:
            yield f"Limit breached: {risk.limit_text(check, report)}."
    if report.failed_criteria:
        yield f"Criteria not met: {criteria.failed_criteria_text(report)}."
    if report.failed_checks:
        yield f"Implausible: {failures_text(report)}. The numbered notes say why."
    if sample and not sample.header.fit.converged:
        yield "The fit did not converge, so these figures may mislead."
    if report.stress:
        yield "These are stressed scenarios, and not the model's own forecast."


def _merged_warnings(report: Report) -> list[str]:
    """Return the warnings, with one line for all the factors that have the same one.

    Failed checks are left out, since they stand beside their figures.
    """
    failures = {check.warning for check in report.failed_checks}
    concerned: dict[str, list[str]] = {}
    for warning in report.warnings:
        if warning in failures:
            continue
        name, _, text = warning.partition(": ")
        if name in report.factors:
            concerned.setdefault(f": {text}", []).append(name)
        else:
            concerned[warning] = []
    return [", ".join(names) + text for text, names in concerned.items()]
