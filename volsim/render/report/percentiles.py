"""The part of the report that shows each factor's percentiles."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from volsim.analysis.risk.percentiles import PERCENTILES
from volsim.analysis.risk.report import Report
from volsim.render.document import Cell, Row, Section, Table
from volsim.render.formats import MISSING, decimals, fixed, number
from volsim.render.report.doubts import marked
from volsim.render.report.focus import Focus

_IN_A_BRIEF = (0.5, 5.0, 25.0, 50.0, 75.0, 95.0, 99.5)
_NOTE = "of a price's ratio to today's, or of a level"
_MOST_DECIMALS = 6


def sample_remarks(report: Report) -> list[str]:
    """Return the remark that percentiles come from only some paths, if they do."""
    if (paths := report.quantile_paths or report.paths) == report.paths:
        return []
    return [f"The percentiles come from the first {paths:,} of {report.paths:,} paths."]


def sections(focus: Focus) -> Iterator[Section]:
    if horizons := sorted({q.horizon for q in focus.report.factors[focus.names[0]].quantiles}):
        table = _table(focus, focus.names, horizons, PERCENTILES)
        parts = focus.folded("The percentiles of each factor", [table])
        yield Section("Percentiles", _NOTE, parts, _remarks(focus))


def brief(focus: Focus) -> Iterator[Section]:
    """Yield some percentiles at the last headline horizon, with a row for each factor."""
    last = focus.horizons[-1]
    if any(quantile.horizon == last for quantile in focus.report.factors[focus.names[0]].quantiles):
        table = replace(_table(focus, focus.leading, [last], _IN_A_BRIEF), fewest_rows=3)
        yield Section("Percentiles", _NOTE, [table], _remarks(focus))


def _remarks(focus: Focus) -> list[str]:
    remarks = sample_remarks(focus.report)
    if any(quantile.value is None for quantile in focus.report.factors[focus.names[0]].quantiles):
        remarks.append(f"{MISSING} the paths are too few to reach this percentile")
    return remarks


def _table(
    focus: Focus, names: Sequence[str], horizons: Sequence[int], percentiles: Sequence[float]
) -> Table:
    rows: list[Row] = []
    marks = []
    for name in names:
        values = {(q.horizon, q.percentile): q.value for q in focus.report.factors[name].quantiles}
        checks = [check for check in focus.doubts.on_factor[name] if not check.of_es_alone]
        for horizon in horizons:
            texts = _row_texts([values[horizon, percentile] for percentile in percentiles])
            cells = (
                Cell(x, "bold" if p == 50 else "") for x, p in zip(texts, percentiles, strict=True)
            )
            rows.append([name if horizon == horizons[0] else "", focus.when(horizon), *cells])
            marks.append(focus.doubts.mark(checks, horizon))
    return marked(Table(["", "Horizon"], [f"{p:g}%" for p in percentiles], rows), marks)


def _row_texts(values: Sequence[float | None]) -> list[str]:
    """Write a row with the decimals that show its width, and a far smaller value with its own."""
    known = [value for value in values if value is not None] or [0.0]
    width = max(known) - min(known)
    places = max(decimals(width, 2), decimals(max(map(abs, known)), 3))
    if places > _MOST_DECIMALS or width > 1e6:
        return [number(value, 3 if width > 1e6 else _MOST_DECIMALS) for value in values]
    if width > 10:
        return [fixed(x, min(2, decimals(x or 1, 3))) for x in values]
    return [fixed(value, places) for value in values]
