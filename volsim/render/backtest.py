"""A backtest as a document."""

import numpy as np

from volsim.analysis.backtest.backtest import BacktestResult, SubjectTests
from volsim.analysis.backtest.coverage import LIGHTS
from volsim.analysis.backtest.rolling import Forecasts
from volsim.render.charts.axes import Axis
from volsim.render.charts.svg import Plot
from volsim.render.document import (
    MOST_CHARTED,
    Cell,
    Chart,
    Charts,
    Document,
    Part,
    Row,
    Section,
    Table,
    Tile,
)
from volsim.render.formats import (
    counted,
    fixed,
    level_text,
    p_value,
    percent,
    span_text,
    steps_text,
)

_LEGEND = (
    "Each forecast uses only earlier data, and an exception is a loss beyond its VaR. The p-values "
    "test the exceptions' rate (Kupiec), their rate and independence (Christoffersen), and ES (Z2, "
    "Du-Escanciano); a small one rejects the model. A lower FZ0 is better."
)
_HEADINGS = ["Level", "Exceptions", "Rate", "Light", "Kupiec", "Christ.", "Z2", "Du-Esc.", "FZ0"]
_KEY = (("outcome", "outcome"), ("model", "minus VaR"), ("exception", "exception"))
_OUTCOMES = (
    "A portfolio's outcome is money, a price's is its log return, and a level's is its difference."
)


def backtest_document(result: BacktestResult) -> Document:
    """Describe a backtest. Among many factors, those with the worst lights come first."""
    report, plan = result.report, result.report.settings
    subjects = [
        (name, tested, days)
        for (name, tested), days in zip(report.subjects(), result.daily, strict=True)
    ]
    if len(subjects) > MOST_CHARTED:
        subjects.sort(key=lambda row: (row[1] is not report.portfolio, -_worst_light(row[1])))
    window = f"{'an expanding window from' if plan.expanding else 'a window of'} {plan.window:,}"
    method = f"Forecasts of {steps_text(plan.horizon)} from {window}"
    worst = [LIGHTS[_worst_light(tested)] for _, tested, _ in subjects]
    lights = ", ".join(f"{worst.count(light)} {light}" for light in LIGHTS)
    return Document(
        title="Backtest of VaR and ES",
        summary=[
            Cell(f"{method}, refitted every {plan.refit_every:,}", "bold"),
            f"Each subject's worst traffic light: {lights}",
            Cell(_LEGEND, "dim"),
        ],
        tiles=[
            Tile(
                f"{name} at {level_text(tests.level)}: {tests.traffic_light}",
                counted(tests.exceptions, "exception"),
                f"{tests.observations * (1 - tests.level):,.1f} expected in "
                f"{tests.observations:,} forecasts",
                tests.traffic_light,
            )
            for name, tested, _ in subjects[:3]
            for tests in tested.levels
        ],
        warnings=report.warnings,
        sections=[
            _subject(name, tested, days if place < MOST_CHARTED else None)
            for place, (name, tested, days) in enumerate(subjects)
        ],
        provenance={
            "Data SHA-256": report.data_sha256,
            "Seed": str(report.seed),
            "Version": f"volsim {report.version}",
        },
    )


def _worst_light(tested: SubjectTests) -> int:
    return max(LIGHTS.index(tests.traffic_light) for tests in tested.levels)


def _subject(name: str, tested: SubjectTests, days: Forecasts | None) -> Section:
    """Tabulate one subject's tests, under a chart of its daily outcomes if they are given."""
    rows: list[Row] = [
        [
            level_text(tests.level),
            f"{tests.exceptions:,}",
            percent(tests.exception_rate),
            Cell(tests.traffic_light, tests.traffic_light),
            *map(p_value, (tests.kupiec_p, tests.christoffersen_p, tests.z2_p)),
            p_value(tests.du_escanciano_p),
            fixed(tests.fz0, 4),
        ]
        for tests in tested.levels
    ]
    parts: list[Part] = [Table([], _HEADINGS, rows)]
    if days:
        parts.insert(0, Charts(lambda: [_outcomes(tested, days)], 1, _KEY, remarks=[_OUTCOMES]))
    recent = (
        f"{tests.recent_exceptions:,} at {level_text(tests.level)}" for tests in tested.levels
    )
    score = "" if tested.log_score is None else f"; log score {tested.log_score:.4f}"
    span = span_text(tested.first_date, tested.last_date)
    return Section(
        name,
        f"{tested.model}, {tested.levels[0].observations:,} forecasts{span}",
        parts,
        [
            f"Exceptions in the last 250 forecasts: {', '.join(recent)}",
            f"Uniformity of the whole distribution: p {p_value(tested.uniformity_p).text}{score}",
        ],
    )


def _outcomes(tested: SubjectTests, days: Forecasts) -> Chart:
    """Draw each day's outcome against the VaR at the highest level."""
    column = int(np.argmax([tests.level for tests in tested.levels]))
    tests, floor = tested.levels[column], -days.var[:, column]
    times, hits = days.dates.astype("datetime64[s]").astype(float) / 86_400, days.outcome < floor
    if tested.first_date:
        x = Axis(times[0], times[-1], "date")
    else:
        x = Axis(times[0], times[-1], "whole", "observation (the data have no dates)")
    plot = Plot(x, Axis.over(days.outcome, floor), 1)
    plot.line(times, days.outcome, "outcome")
    plot.line(times, floor, "model")
    plot.dots(times[hits], days.outcome[hits], "exception")
    note = f"exceeded by {tests.exceptions:,} of {tests.observations:,} outcomes"
    return Chart(f"{level_text(tests.level)} VaR", note, plot.svg())
