"""The part of the report that compares the simulated correlations with history's."""

import itertools
import math
from functools import partial

import numpy as np

from volsim.analysis.risk.report import Correlations
from volsim.numerics.arrays import Matrix
from volsim.render.charts import svg
from volsim.render.document import Chart, Charts, Fold, Part, Row, Section, Table
from volsim.render.formats import MISSING, fixed
from volsim.render.report.focus import Focus

_MOST_PAIRS = 15
_MOST_MAPPED = 120  # factors in a heat map, which keeps a page under 3 MB
_SMALL_MAP, _LARGEST_NUMBERED_MAP = (
    8,
    28,
)  # factors whose numbers fit into a third of a page, and a page


def section(focus: Focus) -> Section:
    correlations = focus.report.correlation
    names, simulated, historical = (
        correlations.factors,
        correlations.simulated,
        correlations.historical,
    )
    mapped = set(focus.names[:_MOST_MAPPED])
    columns = 3 if len(mapped) <= _SMALL_MAP else 1 if len(mapped) <= _LARGEST_NUMBERED_MAP else 2
    maps = partial(_heat_maps, correlations, mapped, columns)
    parts: list[Part] = [Charts(maps, columns, remarks=focus.left_out(_MOST_MAPPED))]
    if len(mapped) > _SMALL_MAP:
        parts = [Fold("Heat maps", parts)]
    remarks = []
    stated = {i for i, factor in enumerate(focus.report.factors.values()) if not factor.has_history}
    if simulated is None or (historical is None and not stated):
        remarks.append(f"There is no comparison: {correlations.reason}.")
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
        "The correlations are pooled over all paths and steps. A map shows its numbers and all its "
        "names as far as they fit.",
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
        shown = matrix[np.ix_(known, known)]
        limit = max(0.1, math.ceil(10 * abs(shown).max()) / 10) if with_widest else 1.0
        return Chart(title, note, svg.heat_map(names, shown, columns, limit))

    simulated, historical = (
        None if matrix is None else np.array(matrix, float)
        for matrix in (correlations.simulated, correlations.historical)
    )
    charts = [chart("Historical", historical), chart("Simulated", simulated)]
    if simulated is not None and historical is not None:
        charts.append(chart("Simulated less historical", simulated - historical, with_widest=True))
    return charts
