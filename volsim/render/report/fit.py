"""The part of the report that lists the fitted parameters and the data."""

from collections.abc import Iterator
from dataclasses import replace

from volsim.calibration.fit import Fit, PartFit
from volsim.render.document import Cell, Row, Section, Table
from volsim.render.formats import MISSING, number
from volsim.render.report.focus import Focus

_PARAMETERS_A_ROW = 7


def sections(focus: Focus) -> Iterator[Section]:
    """Yield the tables of the fit, which only the sample of a page carries."""
    if focus.sample:
        for section in (
            table(focus.sample.header.fit, focus.names) for table in (_parameters, _data)
        ):
            title = f"The {section.title.lower()} of each factor"
            yield replace(section, parts=focus.folded(title, section.parts))


def _parameters(fit: Fit, names: list[str]) -> Section:
    """Give each model a table, which is continued in further ones if it is too wide."""
    alike: dict[tuple[str, ...], list[tuple[str, PartFit]]] = {}
    for name, part in [
        *((name, fit.factors[name]) for name in names),
        ("All factors", fit.dependence),
    ]:
        alike.setdefault((part.label, *part.parameters), []).append((name, part))
    tables, remarks = [], []
    for (label, *keys), members in alike.items():
        for start in range(0, len(keys), _PARAMETERS_A_ROW):
            shown = keys[start : start + _PARAMETERS_A_ROW]
            rows: list[Row] = [
                [name, *(_estimate(part, key) for key in shown)] for name, part in members
            ]
            tables.append(Table([f"{label}, continued" if start else label], shown, rows))
    if fit.reused:
        remarks.append(f"The parameters are reused from a fit to data {fit.reused.sha256[:12]}.")
    return Section(
        "Parameters",
        parts=tables,
        remarks=remarks,
        explanation="Each estimate has its confidence interval or standard error (s.e.) below it, "
        "unless it is fixed or on a bound. A stated parameter has its source there.",
    )


def _estimate(part: PartFit, key: str) -> Cell:
    below = "on a bound" if key in part.on_bound else getattr(part, "sources", {}).get(key, "")
    if ends := part.confidence_intervals.get(key):
        below = f"{number(ends[0], 3)} to {number(ends[1], 3)}"
    elif error := part.standard_errors.get(key):
        below = f"s.e. {number(error, 2)}"
    return Cell(number(part.parameters[key]), below=below)


def _data(fit: Fit, names: list[str]) -> Section:
    rows: list[Row] = []
    for name in names:
        factor = fit.factors[name]
        dates = f"{factor.first_date} to {factor.last_date}" if factor.first_date else MISSING
        dates = dates if factor.has_history else "no history"
        figures = f"{factor.observations:,}", f"{factor.periods_per_year:g}", number(factor.last, 6)
        rows.append([name, factor.kind, dates, *figures])
    table = Table(["Factor", "Kind", "Dates"], ["Changes", "Steps a year", "Last value"], rows)
    return Section("Data", parts=[table])
