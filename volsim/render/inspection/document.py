"""The sections of an inspection, and those of them that a terminal shows by default."""

import math
from collections.abc import Mapping
from dataclasses import replace

from volsim.analysis.inspection.inspection import FactorInspection, Inspection
from volsim.render.charts.grids import FINDING_KEY, finding_grid
from volsim.render.document import Cell, Chart, Charts, Document, Row, Section, Table, left_out
from volsim.render.inspection import opening
from volsim.render.inspection.checks import CHECKS, DECIDING, JOINT_TITLES, showing
from volsim.render.inspection.factor import factor_fold, findings_table, mark, verdicts

_MOST_CHARTED = 50  # the charts are folded away, and so cost nothing but the page's size
_MOST_IN_GRID = 1200
_MOST_ON_A_SHEET = 70  # a printer cannot break a chart, so a longer grid is drawn in pieces
_MOST_UNGROUPED = 20  # a brief has room for about so many rows


def inspection_document(inspection: Inspection) -> Document:
    """Describe an inspection: which factor shows what, the models to try, and the evidence."""
    factors = inspection.factors
    together = []
    if inspection.together:
        together = [
            Section("Factors together", parts=[verdicts(inspection.together, JOINT_TITLES)])
        ]
    evidence = _prevalence(inspection)
    if len(factors) == 1:
        evidence = findings_table(*factors.values())
    return Document(
        title="Stylised facts",
        summary=[opening.summary(inspection)],
        verdict=opening.verdict(inspection),
        tiles=opening.tiles(inspection),
        concerns=list(opening.concerns(inspection)),
        warnings=inspection.warnings,
        brief=[_brief_suggestions(factors), Section("All findings", parts=[evidence])],
        sections=[_overview(inspection), _suggestions(factors), *together, _each_factor(factors)],
        provenance={
            "Data SHA-256": inspection.data_sha256,
            "Version": f"volsim {inspection.version}",
        },
    )


def _overview(inspection: Inspection) -> Section:
    def draw() -> list[Chart]:
        rows = [
            (name, [factor.findings[check].present for check in CHECKS])
            for name, factor in list(inspection.factors.items())[:_MOST_IN_GRID]
        ]
        size = math.ceil(len(rows) / math.ceil(len(rows) / _MOST_ON_A_SHEET))
        titles = [check.title for check in CHECKS.values()]
        return [
            Chart(
                "Factors against findings",
                "(continued)" if start else "A blank cell was not tested.",
                finding_grid(titles, dict(rows[start : start + size])),
            )
            for start in range(0, len(rows), size)
        ]

    remarks = left_out(len(inspection.factors), _MOST_IN_GRID, "first factors")
    return Section(
        "Overview",
        parts=[Charts(draw, 1, FINDING_KEY, remarks=remarks), _prevalence(inspection)],
        explanation="A stylised fact is a statistical feature that many financial series share. A "
        "model that lacks a feature of the history misstates the risk. Among many factors, expect "
        "a few findings by chance alone.",
    )


def _prevalence(inspection: Inspection) -> Table:
    """Return how many factors show each fact."""
    rows: list[Row] = []
    for name, check in CHECKS.items():
        shown = len(showing(inspection, name))
        tested = shown + len(showing(inspection, name, False))
        count = Cell(f"{shown:,} of {tested:,}" if tested else "-", "bold" if shown else "dim")
        rows.append([check.title, check.meaning, count])
    return Table(["Finding", "What it means where it shows"], ["Factors"], rows)


def _suggestions(factors: Mapping[str, FactorInspection]) -> Section:
    remarks = ["Run 'volsim compare' to rank models by their forecasts."]
    if any(f.findings[check].present is None for f in factors.values() for check in DECIDING):
        remarks.insert(0, "A dash means that the test could not be made.")
    return Section(
        "Suggested models",
        "and the findings that decide them",
        [_suggestion_table(factors)],
        remarks,
        "The model to try first is the one that 'volsim init' writes, if it suits the findings, and "
        "otherwise the one that captures most of them.",
    )


def _brief_suggestions(factors: Mapping[str, FactorInspection]) -> Section:
    """Return the suggestions with one row for all factors that are alike, if there are many."""
    shown, note = factors, "and the findings that decide them"
    if len(factors) > _MOST_UNGROUPED:
        groups: dict[tuple[object, ...], list[str]] = {}
        for name, factor in factors.items():
            findings = (factor.findings[check].present for check in DECIDING)
            groups.setdefault((factor.suggestion.models[0], *findings), []).append(name)
        by_size = sorted(groups.values(), key=len, reverse=True)
        shown = {
            f"{names[0]} +{len(names) - 1}".removesuffix(" +0"): factors[names[0]]
            for names in by_size
        }
        note = "+N counts the further factors with the same findings"
    table = replace(_suggestion_table(shown), fewest_rows=5)
    return replace(_suggestions(factors), note=note, parts=[table])


def _suggestion_table(factors: Mapping[str, FactorInspection]) -> Table:
    rows: list[Row] = [
        [name, factor.suggestion.models[0], *(mark(factor.findings[check]) for check in DECIDING)]
        for name, factor in factors.items()
    ]
    return Table(["Factor", "Try first"], [CHECKS[check].title for check in DECIDING], rows)


def _each_factor(factors: Mapping[str, FactorInspection]) -> Section:
    folds = [
        factor_fold(name, factor, charted=place < _MOST_CHARTED)
        for place, (name, factor) in enumerate(factors.items())
    ]
    explanation = "Open a factor to see the evidence for each finding, and its autocorrelations."
    if len(folds) > _MOST_CHARTED:
        explanation += f" Only the first {_MOST_CHARTED} factors have charts."
    return Section("Each factor", parts=folds, explanation=explanation)
