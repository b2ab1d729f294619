"""The part of the report that shows the model, and how closely it resembles history."""

import itertools
from collections.abc import Iterator
from functools import partial

import numpy as np

from volsim.analysis.risk.realism import NO_HISTORY
from volsim.analysis.risk.report import Correlations, FactorReport, Report
from volsim.analysis.risk.sample import PathSample
from volsim.calibration.fit import Fit, PartFit
from volsim.core.errors import listing
from volsim.numerics.arrays import Matrix
from volsim.render.charts import scenarios, svg
from volsim.render.document import MOST_CHARTED, Cell, Chart, Charts, Part, Row, Section, Table
from volsim.render.formats import MISSING, decimals, fixed, number, percent
from volsim.render.report.doubts import overview
from volsim.render.report.focus import Focus

_PARAMETERS_A_ROW = 7
_MOST_PAIRS = 15
_MOST_MAPPED = 120  # factors in a heat map, which keeps a page under 3 MB


def sections(focus: Focus) -> Iterator[Section]:
    if focus.sample and focus.report.checks:
        yield overview(focus.report)
    if focus.sample:
        yield _realism(focus, focus.sample)
    yield _moments(focus)
    yield _acf_distances(focus)
    if len(focus.names) > 1:
        yield _correlations(focus)
    if focus.sample:
        yield _parameters(focus.sample.header.fit, focus.names)
        yield _data(focus.sample.header.fit, focus.names)


def _realism(focus: Focus, sample: PathSample) -> Section:
    factors = focus.report.factors

    def charts(name: str) -> list[Chart]:
        if not factors[name].has_history:
            return [Chart("Against history", reason=NO_HISTORY)]
        return [
            *scenarios.fitted(name, sample.header.fit),
            scenarios.quantile_plot(name, sample),
            *scenarios.autocorrelations(name, sample, factors[name].acf_distance),
        ]

    return Section(
        "The model against history",
        parts=[
            Charts(
                partial(charts, name), 3, scenarios.REALISM_KEY, f"{name}: {factors[name].model}"
            )
            for name in focus.names[:MOST_CHARTED]
        ],
        remarks=focus.left_out(),
        explanation="These are the quantiles and autocorrelations (ACF) of one-step changes. History "
        "pools calm and wild years, so short paths from today's state may rightly differ from it. A "
        "single path's ACF is biased down; the model's line pools the paths, and is the one to hold "
        "against history.",
    )


def _moments(focus: Focus) -> Section:
    rows: list[Row] = []
    for name in focus.names:
        factor = focus.report.factors[name]
        for label, source, moments in (
            (name, "simulated", factor.moments.simulated),
            ("", "historical", factor.moments.historical),
        ):
            cells = [MISSING] * 4
            if moments:
                cells = [_change_text(moments.mean, factor), _change_text(moments.std, factor)]
                cells += [fixed(moments.skewness, 2), fixed(moments.excess_kurtosis, 2)]
            rows.append([label, source, *cells])
    table = Table(["", ""], ["Mean", "Std", "Skewness", "Excess kurtosis"], rows)
    return Section("Moments", "of one-step changes", [table], _moment_remarks(focus.report))


def _moment_remarks(report: Report) -> list[str]:
    remarks = []
    cautioned: dict[str, list[str]] = {}
    for name, factor in report.factors.items():
        if factor.moments.simulated is None:
            remarks.append(f"{MISSING} {factor.moments.reason}")
        elif factor.moments.caution:
            cautioned.setdefault(factor.moments.caution, []).append(name)
    remarks += [f"{listing(names)}: {caution}." for caution, names in cautioned.items()]
    return [*remarks, *_no_history_remarks(report)]


def _no_history_remarks(report: Report) -> list[str]:
    stated = [name for name, factor in report.factors.items() if not factor.has_history]
    return (
        [f"{MISSING} There is no history of {listing(stated)} to compare with."] if stated else []
    )


def _change_text(value: float, factor: FactorReport) -> str:
    if factor.kind == "level":
        return number(value, 3)
    moments = factor.moments.historical or factor.moments.simulated
    return percent(value, max(3, decimals(100 * moments.std, 3)) if moments else 3)


def _acf_distances(focus: Focus) -> Section:
    distances = {name: focus.report.factors[name].acf_distance for name in focus.names}
    lags = max(distance.lags for distance in distances.values())
    if not lags:
        return Section("ACF distance", remarks=[f"None: {d.reason}." for d in distances.values()])
    rows: list[Row] = []
    for name, distance in distances.items():
        cells = [name]
        for part in (distance.returns, distance.absolute, distance.squared):
            if part:
                cells += [f"{fixed(part.mean, 2)} ({fixed(part.sd, 2)})", fixed(part.pooled, 2)]
        rows.append(cells if distance.lags else [name, *[MISSING] * 6])
    headings = ["Returns", "Pooled", "Absolute", "Pooled", "Squared", "Pooled"]
    note = f"from history at lags 1 to {lags}: mean (sd) over paths, and pooled"
    return Section(
        "ACF distance", note, [Table([""], headings, rows)], _no_history_remarks(focus.report)
    )


def _correlations(focus: Focus) -> Section:
    correlations = focus.report.correlation
    names, simulated, historical = (
        correlations.factors,
        correlations.simulated,
        correlations.historical,
    )
    mapped = set(focus.names[:_MOST_MAPPED])
    columns = 3 if len(mapped) <= 8 else 2
    maps = partial(_heat_maps, correlations, mapped, columns)
    parts: list[Part] = [Charts(maps, columns, remarks=focus.left_out(_MOST_MAPPED))]
    remarks = []
    stated = {i for i, factor in enumerate(focus.report.factors.values()) if not factor.has_history}
    if simulated is None or (historical is None and not stated):
        remarks.append(f"None: {correlations.reason}.")
    else:
        known = historical or [[None] * len(names)] * len(names)
        every_pair = list(itertools.combinations(range(len(names)), 2))
        gaps = {
            (i, j): simulated[i][j] - value
            for i, j in every_pair
            if (value := known[i][j]) is not None
        }
        pairs = list(gaps)
        if len(pairs) > _MOST_PAIRS:
            pairs = sorted(pairs, key=lambda pair: -abs(gaps[pair]))[:_MOST_PAIRS]
            mean = sum(map(abs, gaps.values())) / len(gaps)
            remarks.append(
                f"These are the widest gaps of {len(gaps):,} pairs, whose mean gap is {mean:.3f}."
            )
        if unknown := [pair for pair in every_pair if pair not in gaps]:
            pairs += sorted(unknown, key=lambda pair: -abs(simulated[pair[0]][pair[1]]))[
                :_MOST_PAIRS
            ]
            cut = " Only the strongest such pairs are shown." if len(unknown) > _MOST_PAIRS else ""
            remarks.append(f"{MISSING} No comparison: {correlations.reason}.{cut}")
        rows: list[Row] = []
        for i, j in pairs:
            values = simulated[i][j], known[i][j], gaps.get((i, j))
            rows.append([names[i], names[j], *(fixed(value, 3) for value in values)])
        parts.append(Table(["", ""], ["Simulated", "Historical", "Gap"], rows))
    return Section(
        "Correlation",
        "of one-step changes",
        parts,
        remarks,
        "The colours run from deep red at -1 through white at 0 to deep blue at 1. Where the names "
        "do not all fit, evenly spaced ones are shown.",
        focus.doubts.notes(focus.doubts.on_dependence),
    )


def _heat_maps(correlations: Correlations, shown: set[str], columns: int) -> list[Chart]:
    kept = [index for index, name in enumerate(correlations.factors) if name in shown]

    def chart(title: str, matrix: Matrix | None, with_widest: bool = False) -> Chart:
        """Draw the factors whose entries are known, which a factor without history lacks."""
        known = [] if matrix is None else [i for i in kept if not np.isnan(matrix[i, i])]
        if matrix is None or len(known) < 2:
            return Chart(title, reason=correlations.reason)
        note = f"widest gap {np.nanmax(abs(matrix)):.3f}" if with_widest else ""
        names = [correlations.factors[index] for index in known]
        return Chart(title, note, svg.heat_map(names, matrix[np.ix_(known, known)], columns))

    simulated, historical = (
        None if matrix is None else np.array(matrix, float)
        for matrix in (correlations.simulated, correlations.historical)
    )
    charts = [chart("Historical", historical), chart("Simulated", simulated)]
    if simulated is not None and historical is not None:
        charts.append(chart("Simulated less historical", simulated - historical, with_widest=True))
    return charts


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
