"""A backtest as a document."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from volsim.analysis.backtest.backtest import BacktestResult
from volsim.analysis.backtest.coverage import LIGHTS, Light
from volsim.analysis.backtest.fans import HorizonTests
from volsim.analysis.backtest.levels import BASEL_DAYS, VarSeries
from volsim.analysis.backtest.report import REPORTED, SubjectTests, VarTests
from volsim.analysis.backtest.rolling import Forecasts
from volsim.render.backtest_tables import (
    exceptions_table,
    lights_table,
    matching_remarks,
    reported_remarks,
    tests_table,
    tile,
    worse_light,
)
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
)
from volsim.render.formats import (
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
_LEADING = 3  # the subjects that get tiles, and a table of exceptions on a terminal
_LATEST = 5  # the exceptions in that table
_REVALUED = "The outcome is the P&L of today's positions under each day's changes."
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
    subjects = _subjects(result)
    window = f"{'an expanding window from' if plan.expanding else 'a window of'} {plan.window:,}"
    method = f"Forecasts of {steps_text(plan.horizon)} from {window}"
    whole = [[tests.traffic_light for tests in subject.levels] for subject in subjects]
    recent = [[tests.recent_traffic_light for tests in subject.levels] for subject in subjects]
    legends = [_LEGEND]
    if plan.horizons:
        legends.append(_TERM_LEGEND.format(stride=steps_text(plan.stride)))
    return Document(
        title="Backtest of VaR and ES",
        summary=[
            Cell(f"{method}, refitted every {plan.refit_every:,}", "bold"),
            f"Each subject's worst traffic light: {_tally(whole)}",
            f"In the last {BASEL_DAYS} forecasts: {_tally(recent)}",
            *(Cell(legend, "dim") for legend in legends),
        ],
        tiles=[
            tile(subject.name, tests) for subject in subjects[:_LEADING] for tests in subject.levels
        ],
        warnings=report.warnings,
        sections=[_section(subject, place) for place, subject in enumerate(subjects)],
        provenance={
            "Data SHA-256": report.data_sha256,
            "Seed": str(report.seed),
            "Version": f"volsim {report.version}",
        },
    )


@dataclass(frozen=True)
class _Subject:
    """What one section shows."""

    name: str
    note: str
    levels: Sequence[VarTests]
    highest: VarSeries
    """The days of the highest level, which is the last of `levels`."""
    dated: bool
    term: Sequence[HorizonTests]
    remarks: Sequence[str]


def _subjects(result: BacktestResult) -> list[_Subject]:
    """Return the portfolio, the actual P&L and the reported VaR, followed by the factors."""
    report, pnl = result.report, result.report.pnl
    leading, factors = [], []
    for (name, tested), days in zip(report.subjects(), result.daily, strict=True):
        subject = _modelled(name, tested, days)
        if pnl and tested is pnl.model:
            leading.append(replace(subject, remarks=[*subject.remarks, *matching_remarks(pnl)]))
        elif tested is report.portfolio:
            leading.append(replace(subject, remarks=[*subject.remarks, _REVALUED]))
        else:
            factors.append(subject)
    if pnl and pnl.reported:
        tests = pnl.reported[-1]
        note = f"{tests.observations:,} rows{span_text(tests.first_date, tests.last_date)}"
        remarks = reported_remarks(pnl)
        leading.append(
            _Subject(REPORTED, note, pnl.reported, result.reported[-1], True, [], remarks)
        )
    if len(leading) + len(factors) > MOST_CHARTED:
        factors.sort(key=lambda subject: -max(LIGHTS.index(worse_light(t)) for t in subject.levels))
    return [*leading, *factors]


def _modelled(name: str, tested: SubjectTests, days: Forecasts) -> _Subject:
    score = "" if tested.log_score is None else f"; log score {tested.log_score:.4f}"
    span = span_text(tested.first_date, tested.last_date)
    return _Subject(
        name,
        f"{tested.model}, {tested.levels[0].observations:,} forecasts{span}",
        tested.levels,
        VarSeries.of(days, -1, tested.levels[-1].level),
        tested.first_date is not None,
        tested.term,
        [f"Uniformity of the whole distribution: p {p_value(tested.uniformity_p).text}{score}"],
    )


def _tally(lights: Sequence[Sequence[Light | None]]) -> str:
    """Count the subjects by the worst of their lights."""
    worst = [max(filter(None, each), key=LIGHTS.index, default=None) for each in lights]
    counts = ", ".join(f"{worst.count(light)} {light}" for light in LIGHTS)
    return f"{counts}, {worst.count(None)} with too few to judge" if None in worst else counts


def _section(subject: _Subject, place: int) -> Section:
    """Tabulate a subject's tests and exceptions. Those that come first are shown in more detail."""
    charted, term, highest = place < MOST_CHARTED, subject.term, subject.levels[-1]
    parts: list[Part] = [lights_table(subject.levels), tests_table(subject.levels)]
    if charted:
        chart = Charts(
            lambda: [_outcomes(subject.highest, subject.dated)], 1, _KEY, remarks=[_OUTCOMES]
        )
        parts.insert(0, chart)
    if term:
        parts.append(_term_table(term))
    if term and charted:
        parts.append(Charts(lambda: [_coverage(term, tail) for tail in (1, 5)], 2, _TERM_KEY))
    remarks = list(subject.remarks)
    for tests in reversed(subject.levels) if charted else [highest]:
        if tests.exceptions:
            shown = _LATEST if tests is highest and place < _LEADING else 0
            parts.append(exceptions_table(tests, shown))
    if highest.exceptions and place >= _LEADING:
        dates = ", ".join(str(day.date) for day in highest.exception_days[:-4:-1])
        remarks.append(f"Latest exceptions at {level_text(highest.level)}: {dates}")
    return Section(subject.name, subject.note, parts, remarks)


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


def _outcomes(days: VarSeries, dated: bool) -> Chart:
    """Draw each day's outcome against its VaR."""
    floor, hits = -days.var, days.hits
    times = days.dates.astype("datetime64[s]").astype(float) / 86_400
    if dated:
        x = Axis(times[0], times[-1], "date")
    else:
        x = Axis(times[0], times[-1], "whole", "observation (the data have no dates)")
    plot = Plot(x, Axis.over(days.outcome, floor), 1)
    plot.line(times, days.outcome, "outcome")
    plot.line(times, floor, "model")
    plot.dots(times[hits], days.outcome[hits], "exception")
    note = f"exceeded by {hits.sum():,} of {len(hits):,} outcomes"
    return Chart(f"{level_text(days.level)} VaR", note, plot.svg())
