"""The part of the report that shows each factor's percentiles."""

from collections.abc import Iterator, Sequence

from volsim.analysis.risk.percentiles import PERCENTILES
from volsim.analysis.risk.report import FactorReport, Report
from volsim.analysis.risk.sample import headline_horizons
from volsim.render.document import MOST_CHARTED, Cell, Row, Section, Table
from volsim.render.formats import MISSING, decimals, fixed, number
from volsim.render.report.doubts import marked
from volsim.render.report.focus import Focus

_ON_A_TERMINAL = (0.5, 5.0, 25.0, 50.0, 75.0, 95.0, 99.5)
_MOST_HORIZONS = 6
_MOST_DECIMALS = 6


def shown_horizons(horizons: Sequence[int], focus: Focus) -> list[int]:
    """Return all horizons for a page, and for a terminal only the headline ones of many."""
    few = focus.sample or len(horizons) <= _MOST_HORIZONS
    return list(horizons) if few else headline_horizons(list(horizons))


def sample_remarks(report: Report) -> list[str]:
    """Return the remark that percentiles come from only some paths, if they do."""
    if (paths := report.quantile_paths or report.paths) == report.paths:
        return []
    return [f"The percentiles come from the first {paths:,} of {report.paths:,} paths."]


def sections(focus: Focus) -> Iterator[Section]:
    factors, names = focus.report.factors, focus.names[:MOST_CHARTED]
    horizons = shown_horizons(sorted({q.horizon for q in factors[names[0]].quantiles}), focus)
    if not horizons:
        return
    percentiles = PERCENTILES if focus.sample else _ON_A_TERMINAL
    rows = [row for name in names for row in _rows(name, factors[name], horizons, percentiles)]
    doubts = focus.doubts
    marks = [
        doubts.mark((check for check in doubts.on_factor[name] if not check.of_es_alone), horizon)
        for name in names
        for horizon in horizons
    ]
    remarks = [*sample_remarks(focus.report), *focus.left_out()]
    if any(quantile.value is None for quantile in factors[names[0]].quantiles):
        remarks.append(f"{MISSING} the paths are too few to reach this percentile")
    table = Table([""], ["Steps", *(f"{percentile:g}%" for percentile in percentiles)], rows)
    note = "of a price's ratio to today's, or of a level"
    yield Section("Percentiles", note, [marked(table, marks)], remarks)


def _rows(
    name: str, factor: FactorReport, horizons: Sequence[int], percentiles: Sequence[float]
) -> Iterator[Row]:
    values = {(each.horizon, each.percentile): each.value for each in factor.quantiles}
    for horizon in horizons:
        texts = _row_texts([values[horizon, percentile] for percentile in percentiles])
        cells = (
            Cell(x, "bold" if p == 50 else "") for x, p in zip(texts, percentiles, strict=True)
        )
        yield [name if horizon == horizons[0] else "", f"{horizon:,}", *cells]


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
