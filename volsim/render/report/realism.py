"""The part of the report that compares each factor's moments and autocorrelations with history's."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from volsim.analysis.risk.realism import NO_HISTORY
from volsim.analysis.risk.report import FactorReport, Report
from volsim.analysis.risk.sample import PathSample
from volsim.calibration.summary import Moments
from volsim.core.errors import listing
from volsim.render.charts import scenarios
from volsim.render.document import MOST_CHARTED, Chart, Charts, Fold, Part, Row, Section, Table
from volsim.render.formats import MISSING, counted, decimals, fixed, number, percent
from volsim.render.report.focus import Focus

_OVERVIEW_NOTE = "simulated (historical), the least alike first"
_TITLE = "Moments and ACF distances"


def brief(focus: Focus) -> Iterator[Section]:
    """Give each factor one row of moments and ACF distances, if the paths have every step."""
    derived = {name for curve in focus.report.curves.values() for name in curve.written}
    names = [name for name in focus.leading if name not in derived]
    if any(focus.report.factors[name].moments.simulated for name in names):
        yield Section(
            _TITLE, _OVERVIEW_NOTE, [_overview(focus, names)], _no_history_remarks(focus.report)
        )


def section(focus: Focus) -> Section:
    report, sample = focus.report, focus.sample
    lags = max(factor.acf_distance.lags for factor in report.factors.values())
    parts: list[Part] = []
    if any(factor.moments.simulated for factor in report.factors.values()):
        parts += [
            _overview(focus, focus.names),
            Fold("All moments", [_moments(focus)], "of one-step changes"),
        ]
    remarks = _moment_remarks(report)
    if lags:
        note = f"from history at lags 1 to {lags}: the mean (deviation) over paths, and pooled"
        parts.append(Fold("All ACF distances", [_acf_distances(focus)], note))
    else:
        remarks += [
            f"There is no ACF distance: {f.acf_distance.reason}." for f in report.factors.values()
        ]
    if sample:
        charted = focus.names[:MOST_CHARTED]
        parts += [_charts(name, report.factors[name], sample) for name in charted]
        remarks += [
            remark.replace("This shows", "There are charts of") for remark in focus.left_out()
        ]
        if 0 < lags < scenarios.FEWEST_LAGS:
            remarks.append(
                f"The horizon gives {counted(lags, 'lag')}, which is too few for a chart of an ACF."
            )
    return Section(
        _TITLE,
        _OVERVIEW_NOTE,
        parts,
        remarks,
        "An ACF distance measures how far the autocorrelations of the changes, or of their absolute "
        "values, lie from history's. History pools calm and wild years, so short paths from today's state "
        "may rightly differ from it. A single path's ACF is biased down, so the one to hold against "
        "history pools the paths.",
    )


def _charts(name: str, factor: FactorReport, sample: PathSample) -> Fold:
    def draw() -> list[Chart]:
        if not factor.has_history:
            return [Chart("Against history", reason=NO_HISTORY)]
        return [
            *scenarios.fitted(name, sample.header.fit),
            scenarios.quantile_plot(name, sample),
            *scenarios.autocorrelations(name, sample, factor.acf_distance),
        ]

    return Fold(name, [Charts(draw, 3, scenarios.REALISM_KEY)], f"charts of {factor.model}")


def _overview(focus: Focus, names: Sequence[str]) -> Table:
    factors = focus.report.factors
    has_acf = any(factors[name].acf_distance.lags for name in names)
    rows: list[Row] = []
    for name in _least_alike_first(names, factors):
        factor, acf = factors[name], factors[name].acf_distance
        simulated, historical = (
            _moment_texts(m, factor)[1:]
            for m in (factor.moments.simulated, factor.moments.historical)
        )
        cells = [f"{ours} ({theirs})" for ours, theirs in zip(simulated, historical, strict=True)]
        if has_acf:
            cells += [
                fixed(part.pooled if part else None, 2) for part in (acf.returns, acf.absolute)
            ]
        rows.append([name, *cells])
    headings = ["Standard\ndeviation", "Skewness", "Excess\nkurtosis"]
    if has_acf:
        headings += ["ACF distance,\nchanges", "absolute\nchanges"]
    return Table([""], headings, rows, fewest_rows=3)


def _least_alike_first(names: Sequence[str], factors: Mapping[str, FactorReport]) -> list[str]:
    """Order factors by their widest gap from history, as a multiple of that gap's mean over all of them."""
    gaps = np.array([_gaps(factors[name]) for name in names])
    widest = (gaps / np.maximum(gaps.mean(axis=0), np.finfo(float).tiny)).max(axis=1)
    return [names[index] for index in np.argsort(-widest, kind="stable")]


def _gaps(factor: FactorReport) -> list[float]:
    """Return how far the deviation, the kurtosis and two ACFs are from history's, or zero if unknown."""
    acf, ours, theirs = factor.acf_distance, factor.moments.simulated, factor.moments.historical
    ratios = [1.0, 1.0]
    if ours and theirs and ours.std and theirs.std:
        ratios = [
            ours.std / theirs.std,
            (3 + (ours.excess_kurtosis or 0)) / (3 + (theirs.excess_kurtosis or 0)),
        ]
    distances = (part.pooled if part else 0.0 for part in (acf.returns, acf.absolute))
    return [*(abs(math.log(ratio)) for ratio in ratios), *distances]


def _moment_texts(moments: Moments | None, factor: FactorReport) -> list[str]:
    if moments is None:
        return [MISSING] * 4
    sizes = (_change_text(value, factor) for value in (moments.mean, moments.std))
    return [*sizes, fixed(moments.skewness, 2), fixed(moments.excess_kurtosis, 2)]


def _moments(focus: Focus) -> Table:
    rows: list[Row] = []
    for name in focus.names:
        factor = focus.report.factors[name]
        rows.append([name, "simulated", *_moment_texts(factor.moments.simulated, factor)])
        rows.append(["", "historical", *_moment_texts(factor.moments.historical, factor)])
    return Table(["", ""], ["Mean", "Standard deviation", "Skewness", "Excess kurtosis"], rows)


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
    return percent(value, max(2, decimals(100 * moments.std, 3)) if moments else 3)


def _acf_distances(focus: Focus) -> Table:
    rows: list[Row] = []
    for name in focus.names:
        cells, distance = [name], focus.report.factors[name].acf_distance
        for part in (distance.returns, distance.absolute, distance.squared):
            if part:
                cells += [f"{fixed(part.mean, 2)} ({fixed(part.sd, 2)})", fixed(part.pooled, 2)]
        rows.append(cells if distance.lags else [name, *[MISSING] * 6])
    return Table([""], ["Changes", "Pooled", "Absolute", "Pooled", "Squared", "Pooled"], rows)
