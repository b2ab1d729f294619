"""The tables of a backtest. Those of several subjects name each in their first column."""

from collections.abc import Callable, Mapping, Sequence

from volsim.analysis.backtest.fans import HorizonTests
from volsim.analysis.backtest.report import LevelTests, VarTests
from volsim.render.backtest.subjects import Subject, zones_of
from volsim.render.document import Cell, Row, Table
from volsim.render.formats import (
    MISSING,
    fixed,
    horizon_text,
    level_text,
    loss_unit,
    number,
    p_value,
    percent,
)

_FEWEST_ROWS = 3
_LIGHT_HEADINGS = ["Latest VaR", "Exceptions", "Expected", "Light", "Recent", "Recent light"]
_COVERAGE_HEADINGS = ["Below 1%", "Below 5%", "Above 95%", "Above 99%", "p-value"]


def _light_cells(subject: Subject, tests: VarTests) -> Row:
    return [
        subject.var_text(tests),
        f"{tests.exceptions:,}",
        fixed(tests.observations * (1 - tests.level), 1),
        Cell(tests.traffic_light, tests.traffic_light),
        f"{tests.recent_exceptions:,}",
        Cell(tests.recent_traffic_light or MISSING, tests.recent_traffic_light or ""),
    ]


def _by_level(
    subjects: Sequence[Subject],
    cells: Callable[[Subject, VarTests], Row],
    headings: Sequence[str],
    label: str | None,
) -> Table:
    """Tabulate every level. A `label` heads the levels of one subject, which is then not named."""
    if label:
        (subject,) = subjects
        rows = [[level_text(tests.level), *cells(subject, tests)] for tests in subject.levels]
        return Table([label], headings, rows)
    rows = [
        ["" if place else subject.title, level_text(tests.level), *cells(subject, tests)]
        for subject in subjects
        for place, tests in enumerate(subject.levels)
    ]
    return Table([""], ["Level", *headings], rows)


def lights_table(subjects: Sequence[Subject], label: str | None = None) -> Table:
    """Tabulate the exceptions and the lights at every level."""
    return _by_level(subjects, _light_cells, _LIGHT_HEADINGS, label)


def overview_table(subjects: Sequence[Subject]) -> Table:
    """Tabulate each subject at the headline level, beside its worst light at any other."""
    rows = []
    for subject in subjects:
        row = [subject.name, *_light_cells(subject, subject.headline)]
        others = [z for t in subject.levels if t is not subject.headline for z in zones_of(t)]
        if others:
            light = max(others, key=lambda zone: zone.severity).light
            row.append(Cell(light, light))
        rows.append(row)
    headings = [*_LIGHT_HEADINGS, "Other levels"][: len(rows[0]) - 1]
    return Table([""], headings, rows, _FEWEST_ROWS)


def p_values_table(subjects: Sequence[Subject], label: str | None = None) -> Table:
    """Tabulate the p-values at every level. A reported VaR has no ES to test."""

    def cells(_: Subject, tests: VarTests) -> Row:
        of_es = [tests.z2_p, tests.du_escanciano_p] if isinstance(tests, LevelTests) else [None] * 2
        joint = [tests.christoffersen_p] if label else []
        return [p_value(p) for p in (tests.kupiec_p, tests.independence_p, *joint, *of_es)]

    of_var = ["Kupiec", "Independence", *(["Christoffersen"] if label else [])]
    return _by_level(subjects, cells, [*of_var, "Acerbi-Szekely", "Du-Escanciano"], label)


def scores_table(subject: Subject) -> Table:
    """Tabulate the rate of exceptions and the scores at every level."""

    def cells(_: Subject, tests: VarTests) -> Row:
        fz0 = tests.fz0 if isinstance(tests, LevelTests) else None
        mean_var, rate = subject.var_text(tests, mean=True), percent(tests.exception_rate)
        return [mean_var, rate, number(tests.quantile_score), fixed(fz0, 4)]

    headings = ["Mean VaR", "Exception rate", "Quantile score", "FZ0 score"]
    return _by_level([subject], cells, headings, "Scores")


def exceptions_table(subject: Subject, tests: VarTests, most: int | None = None) -> Table:
    """List the exceptions at one level, from the latest back."""
    days = tests.exception_days[::-1][:most]
    losses, var = subject.shown([[day.loss for day in days], [day.var for day in days]]).tolist()
    unit = subject.unit(var)
    rows: list[Row] = [
        [str(day.date), unit(loss), unit(limit), fixed(loss / limit if limit > 0 else None, 2)]
        for day, loss, limit in zip(days, losses, var, strict=True)
    ]
    label = "Date" if subject.dated else "Observation"
    return Table([label], ["Loss", "VaR", "Loss / VaR"], rows)


def _coverage_cells(tests: HorizonTests) -> Row:
    shares = tests.below_1, tests.below_5, tests.above_95, tests.above_99
    return [*(percent(share, 1) for share in shares), p_value(tests.coverage_p)]


def coverage_table(subjects: Sequence[Subject], names: Mapping[int, str]) -> Table:
    """Tabulate the shares of outcomes in the tails at each horizon."""
    rows = [
        [
            subject.title if tests is subject.term[0] else "",
            horizon_text(tests.horizon, names),
            *_coverage_cells(tests),
        ]
        for subject in subjects
        for tests in subject.term
    ]
    return Table(
        ["", "Horizon"], _COVERAGE_HEADINGS, rows, max(_FEWEST_ROWS, len(subjects[0].term))
    )


def term_scores_table(term: Sequence[HorizonTests], names: Mapping[int, str]) -> Table:
    """Tabulate the number of forecasts and their scores at each horizon."""
    crps = loss_unit([tests.crps for tests in term], relative=False)
    tail_score = loss_unit([tests.tail_score for tests in term], relative=False)
    rows = [
        [
            horizon_text(tests.horizon, names),
            f"{tests.forecasts:,}",
            f"{tests.independent_forecasts:,}",
            crps(tests.crps),
            tail_score(tests.tail_score),
        ]
        for tests in term
    ]
    return Table(["Horizon"], ["Forecasts", "Independent", "CRPS", "Tail score"], rows)
