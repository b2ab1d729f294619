"""The part of the report that shows each factor's percentiles."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from volsim.analysis.plausibility.check import Check
from volsim.analysis.risk.percentiles import PERCENTILES
from volsim.analysis.risk.report import Report
from volsim.render.document import Cell, Row, Section, Table
from volsim.render.formats import MISSING, decimals, fixed, number
from volsim.render.report.doubts import marked
from volsim.render.report.focus import Focus

_IN_A_BRIEF = (0.5, 5.0, 25.0, 50.0, 75.0, 95.0, 99.5)
_NOTE = "of a value's ratio to today's, or of a level"
_MOST_DECIMALS = 6


def sample_remarks(report: Report) -> list[str]:
    """Return the remark that percentiles come from only some paths, if they do."""
    if (paths := report.quantile_paths or report.paths) == report.paths:
        return []
    return [f"The percentiles come from the first {paths:,} of {report.paths:,} paths."]


def sections(focus: Focus) -> Iterator[Section]:
    if horizons := sorted({q.horizon for q in focus.report.factors[focus.names[0]].quantiles}):
        parts = focus.folded(
            "The percentiles of each factor",
            [_table(_of_factors(focus, focus.names), focus, horizons, PERCENTILES)],
        )
        for portfolio in _of_portfolio(focus):
            known = sorted({horizon for horizon, _ in portfolio.values})
            parts.insert(0, _table([portfolio], focus, known, PERCENTILES))
        yield Section("Percentiles", _NOTE, parts, _remarks(focus))


def brief(focus: Focus) -> Iterator[Section]:
    """Yield some percentiles at the last headline horizon, of the portfolio or else of each factor."""
    subjects = _of_portfolio(focus) or _of_factors(focus, focus.leading)
    if (focus.horizons[-1], 50) in subjects[0].values:
        table = replace(_table(subjects, focus, focus.horizons[-1:], _IN_A_BRIEF), fewest_rows=3)
        yield Section("Percentiles", _NOTE, [table], _remarks(focus))


class _Distribution(NamedTuple):
    """One subject's values by horizon and percentile, and the failed checks that undermine them."""

    name: str
    values: dict[tuple[int, float], float | None]
    doubts: Sequence[Check]


def _of_factors(focus: Focus, names: Sequence[str]) -> list[_Distribution]:
    return [
        _Distribution(
            name,
            {(q.horizon, q.percentile): q.value for q in focus.report.factors[name].quantiles},
            focus.doubts.on_factor[name],
        )
        for name in names
    ]


def _of_portfolio(focus: Focus) -> list[_Distribution]:
    """Return the portfolio's ratio to today's value, or its P&L if it may be worth less than nothing."""
    if not (portfolio := focus.report.portfolio) or not portfolio.quantiles:
        return []
    lowest = min(0.0, *(quantile.value or 0.0 for quantile in portfolio.quantiles))
    worth = portfolio.value if portfolio.value + lowest >= 0 else 0.0
    values = {
        (q.horizon, q.percentile): 1 + q.value / worth
        if worth > 0 and q.value is not None
        else q.value
        for q in portfolio.quantiles
    }
    name = "Portfolio" if worth > 0 else f"P&L {portfolio.currency or ''}".strip()
    return [_Distribution(name, values, focus.doubts.on_portfolio)]


def _remarks(focus: Focus) -> list[str]:
    remarks = sample_remarks(focus.report)
    if any(quantile.value is None for quantile in focus.report.factors[focus.names[0]].quantiles):
        remarks.append(f"{MISSING} the paths are too few to reach this percentile")
    return remarks


def _table(
    subjects: Sequence[_Distribution],
    focus: Focus,
    horizons: Sequence[int],
    percentiles: Sequence[float],
) -> Table:
    rows: list[Row] = []
    marks = []
    for name, values, doubts in subjects:
        checks = [check for check in doubts if not check.of_es_alone]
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
