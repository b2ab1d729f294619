"""A backtest as a document."""

from collections.abc import Sequence

import numpy as np

from volsim.analysis.backtest.backtest import BacktestResult
from volsim.analysis.backtest.coverage import LIGHTS
from volsim.analysis.backtest.fans import HorizonTests
from volsim.analysis.backtest.report import SubjectTests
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
    loss_unit,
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
_TERM_LEGEND = (
    "The table of horizons judges the whole distribution, forecast every {stride}. It gives the "
    "shares of outcomes beyond four quantiles, and p tests them together. A lower CRPS or tail "
    "score is better."
)
_TERM_HEADINGS = ["Steps", "Forecasts", "Indep.", "CRPS", "Tail", "<1%", "<5%", ">95%", ">99%", "p"]
_TERM_KEY = (
    ("es", "below the lower quantile"),
    ("model", "above the upper"),
    ("history", "expected"),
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
    legends = [_LEGEND]
    if plan.horizons:
        legends.append(_TERM_LEGEND.format(stride=steps_text(plan.stride)))
    return Document(
        title="Backtest of VaR and ES",
        summary=[
            Cell(f"{method}, refitted every {plan.refit_every:,}", "bold"),
            f"Each subject's worst traffic light: {lights}",
            *(Cell(legend, "dim") for legend in legends),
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
    if tested.term:
        parts.append(_term_table(tested.term))
    if tested.term and days:
        parts.append(
            Charts(lambda: [_coverage(tested.term, tail) for tail in (1, 5)], 2, _TERM_KEY)
        )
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


def _term_table(term: Sequence[HorizonTests]) -> Table:
    """Tabulate the scores and the coverage at each horizon."""
    crps = loss_unit([tests.crps for tests in term], relative=False)
    tail_score = loss_unit([tests.tail_score for tests in term], relative=False)
    rows: list[Row] = [
        [
            *(
                f"{count:,}"
                for count in (tests.horizon, tests.forecasts, tests.independent_forecasts)
            ),
            crps(tests.crps),
            tail_score(tests.tail_score),
            *(
                percent(x, 1)
                for x in (tests.below_1, tests.below_5, tests.above_95, tests.above_99)
            ),
            p_value(tests.coverage_p),
        ]
        for tests in term
    ]
    return Table([], _TERM_HEADINGS, rows)


def _coverage(term: Sequence[HorizonTests], tail: int) -> Chart:
    """Draw the shares of outcomes in the two tails of `tail` percent, against the horizon."""
    horizons, expected = [tests.horizon for tests in term], tail / 100
    below = [getattr(tests, f"below_{tail}") for tests in term]
    above = [getattr(tests, f"above_{100 - tail}") for tests in term]
    x = Axis.over(horizons, 1, scale="log", title="horizon, in steps")
    plot = Plot(x, Axis.over(below, above, [0, 2 * expected], scale="percent"), 2)
    plot.line([x.low, x.high], [expected, expected], "history")
    for shares, style in ((above, "model"), (below, "es")):
        plot.line(horizons, shares, style)
        plot.dots(horizons, shares, style)
    untested = [tests.horizon for tests in term if tests.coverage_p is None]
    note = f"untested from {steps_text(untested[0])}" if untested else ""
    return Chart(f"Outcomes beyond the {tail}% and {100 - tail}% quantiles", note, plot.svg())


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
