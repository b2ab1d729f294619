"""A backtest as a page."""

import numpy as np

from volsim.analysis.backtest.backtest import BacktestResult, SubjectTests
from volsim.analysis.backtest.coverage import LIGHTS
from volsim.analysis.backtest.rolling import Forecasts
from volsim.render.backtest import LEGEND, backtest_title
from volsim.render.html.axes import Axis
from volsim.render.html.page import (
    MOST_CHARTED,
    MOST_LISTED,
    Cell,
    Chart,
    Charts,
    Page,
    Section,
    Table,
    Tile,
    left_out,
    p_cell,
)
from volsim.render.html.svg import Plot
from volsim.render.terminal import fixed, level_text, percent

_KEY = (("outcome", "outcome"), ("model", "minus VaR"), ("exception", "exception"))
_ORDER = "with the worst lights, after any portfolio"


def backtest_html(replayed: BacktestResult) -> str:
    report = replayed.report
    subjects = [(*own, days) for own, days in zip(report.subjects(), replayed.daily, strict=True)]
    if len(subjects) > MOST_CHARTED:
        subjects.sort(key=lambda own: (own[1] is not report.portfolio, -_worst_light(own[1])))
    tiles = [
        Tile(
            f"{name} at {level_text(tests.level)}: {tests.traffic_light}",
            f"{tests.exceptions:,} exception{'s' * (tests.exceptions != 1)}",
            f"{tests.observations * (1 - tests.level):,.1f} expected in {tests.observations:,} forecasts",
            tests.traffic_light,
        )
        for name, tested, _ in subjects[:3]
        for tests in tested.levels
    ]
    outcomes = Section(
        "Outcomes against VaR",
        "Each forecast uses only earlier data. An exception is an outcome below minus VaR. A "
        "portfolio's outcome is money, a price's is its log return, and a level's its difference.",
        [Charts([_outcomes(*own) for own in subjects[:MOST_CHARTED]], 1, _KEY)],
        left_out(len(subjects), MOST_CHARTED, _ORDER),
    )
    tests = Section(
        "Tests",
        f"{LEGEND} Uniformity tests the whole distribution. Bold marks a p-value under 5%.",
        [_tests([(name, tested) for name, tested, _ in subjects[:MOST_LISTED]])],
        left_out(len(subjects), MOST_LISTED, _ORDER),
    )
    worst = [LIGHTS[_worst_light(tested)] for _, tested, _ in subjects]
    lights = ", ".join(f"{worst.count(light)} {light}" for light in LIGHTS)
    return Page(
        title="Backtest of VaR and ES",
        summary=[backtest_title(report), f"Each subject's worst traffic light: {lights}"],
        tiles=tiles,
        warnings=report.warnings,
        sections=[outcomes, tests],
        provenance={
            "Data SHA-256": report.data_sha256,
            "Seed": str(report.seed),
            "Version": f"volsim {report.version}",
        },
    ).html()


def _worst_light(tested: SubjectTests) -> int:
    return max(LIGHTS.index(tests.traffic_light) for tests in tested.levels)


def _outcomes(name: str, tested: SubjectTests, days: Forecasts) -> Chart:
    """At the highest level."""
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
    note = (
        f"{tested.model}; {level_text(tests.level)} VaR, exceeded by "
        f"{tests.exceptions:,} of {tests.observations:,} outcomes"
    )
    return Chart(name, note, plot.svg())


def _tests(subjects: list[tuple[str, SubjectTests]]) -> Table:
    rows: list[list[str | Cell]] = [
        [
            "" if index else name,
            level_text(own.level),
            f"{own.exceptions:,}",
            percent(own.exception_rate),
            f"{own.recent_exceptions:,}",
            Cell(own.traffic_light, style=own.traffic_light),
            *map(p_cell, (own.kupiec_p, own.christoffersen_p, own.z2_p, own.du_escanciano_p)),
            "" if index else p_cell(tested.uniformity_p),
            fixed(own.fz0, 4),
        ]
        for name, tested in subjects
        for index, own in enumerate(tested.levels)
    ]
    counts = ["Level", "Exceptions", "Rate", "In last 250", "Light"]
    chances = ["Kupiec", "Christoffersen", "Z2", "Du-Escanciano", "Uniformity"]
    return Table([""], [*counts, *chances, "FZ0"], rows)
