"""The sections of a backtest, on a page and in brief."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from volsim.analysis.backtest.backtest import BacktestResult
from volsim.analysis.backtest.levels import BASEL_DAYS
from volsim.analysis.backtest.report import ACTUAL, PORTFOLIO, BacktestReport, PnlTests
from volsim.render.backtest import charts, findings, tables
from volsim.render.backtest.subjects import Subject, subjects_of
from volsim.render.document import MOST_CHARTED, Cell, Document, Fold, Part, Row, Section, Table
from volsim.render.formats import counted, fixed, horizon_text, level_text, p_value, span_text

_MOST_IN_FULL = 2  # so many factors are shown at every level, if there is no portfolio
_WORST = 10  # the factors that are listed in the brief
_LATEST = 5  # the exceptions in the brief
_LIGHTS_NOTE = f"an exception is a loss beyond VaR; recent is the last {BASEL_DAYS} forecasts"
_TESTS_NOTE = "p-values; a small one rejects the forecasts"
_LIGHTS = (
    "Each forecast uses only earlier data. The lights are the Basel zones: amber begins at the 95th "
    "percentile of a correct model's number of exceptions, and red at the 99.99th."
)
_CHANCE = "Even for a correct model, roughly 5% to 10% of the lights are amber by chance."
_TESTS = (
    "Kupiec tests the rate of exceptions, and the independence test whether one follows another. "
    "Acerbi-Szekely and Du-Escanciano test expected shortfall (ES)."
)
_SCORES = (
    "Christoffersen tests the rate and the independence together, and Kolmogorov-Smirnov the whole "
    "forecast distribution. A p-value below 0.05 is bold, and one below 0.01 is listed as a concern.",
    "Scores compare models on the same data, and lower is better. The quantile score judges VaR, the "
    "Fissler-Ziegel score (FZ0) judges VaR and ES together, and the log score judges the density. A "
    "price is scored on its log return.",
)
_TERM = (
    "A forecast for each horizon is made every {stride}. The coverage test asks whether 1% and 5% of "
    "the outcomes fall into each tail. The continuous ranked probability score (CRPS) judges the whole "
    "distribution, and the tail score those four quantiles."
)


def backtest_document(result: BacktestResult) -> Document:
    """Describe a backtest: the portfolio and any actual P&L, and then the factors from the worst."""
    report, names = result.report, result.report.horizon_names
    money, factors = subjects_of(result)
    in_full = money or (factors if len(factors) <= _MOST_IN_FULL else [])
    lights, tests = _lights(in_full), _tests(in_full or factors[:1])
    overview = [] if in_full is factors else [_overview(factors)]
    verdict = findings.verdict(money or factors, names)
    return Document(
        title="Backtest of value at risk and expected shortfall",
        summary=_summary(report),
        verdict=verdict,
        tiles=findings.tiles(money, factors, horizon_text(report.settings.horizon, names)),
        concerns=findings.concerns([*money, *factors], names, verdict),
        warnings=report.warnings,
        brief=[
            *lights,
            *overview,
            *_coverage(money, factors, names),
            tests,
            *_latest_exceptions((money or factors)[0]),
        ],
        sections=[
            *(_money_section(subject, report) for subject in money),
            *_factor_sections(factors, names, charted=not money),
            _reading(report),
        ],
        provenance={
            "Data SHA-256": report.data_sha256,
            "Seed": str(report.seed),
            "Version": f"volsim {report.version}",
        },
    )


def _summary(report: BacktestReport) -> list[str | Cell]:
    plan = report.settings
    horizon, window, refit = (
        horizon_text(steps, report.horizon_names)
        for steps in (plan.horizon, plan.window, plan.refit_every)
    )
    tested = list(report.factors.values())
    what = counted(len(tested), "factor") if len(tested) > 1 else next(iter(report.factors))
    what = f"the portfolio and {what}" if report.portfolio else what
    models = {each.model for each in tested}
    model = f"The model {models.pop()} is" if len(models) == 1 else "The models are"
    first = min((each.first_date for each in tested if each.first_date), default=None)
    last = max((each.last_date for each in tested if each.last_date), default=None)
    sample = f"all earlier data (at least {window})" if plan.expanding else f"the last {window}"
    return [
        Cell(f"Backtest of {what} over {horizon}{span_text(first, last)}", "bold"),
        f"{model} refitted every {refit.removeprefix('1 ')} to {sample}.",
    ]


def _lights(subjects: Sequence[Subject]) -> list[Section]:
    return [Section("Lights", _LIGHTS_NOTE, [tables.lights_table(subjects)])] if subjects else []


def _tests(subjects: Sequence[Subject]) -> Section:
    return Section("Tests", _TESTS_NOTE, [tables.p_values_table(subjects)], [_TESTS])


def _overview(factors: Sequence[Subject]) -> Section:
    """List the worst factors at the headline level."""
    title = f"Factors at {level_text(factors[0].headline.level)}"
    note = f"by their worst light at any level: {findings.tally(factors)}"
    remarks = [_CHANCE] if len(factors) > _MOST_IN_FULL else []
    if any(subject.kind == "level" for subject in factors):
        remarks.append(
            "A rate is in its own unit. Its name stands for falls, and NAME rise for rises."
        )
    table = replace(tables.overview_table(factors[:_WORST]), omitted=len(factors[_WORST:]))
    return Section(title, note, [table], remarks)


def _coverage(
    money: Sequence[Subject], factors: Sequence[Subject], names: Mapping[int, str]
) -> list[Section]:
    """Show the portfolio's coverage at each horizon, and then that of the factors from the worst."""

    def smallest_p(subject: Subject) -> float:
        return min((t.coverage_p for t in subject.term if t.coverage_p is not None), default=1.0)

    subjects = [each for each in (*money, *sorted(factors, key=smallest_p)) if each.term]
    if not subjects:
        return []
    note = "the share of outcomes beyond each forecast quantile"
    return [Section("Coverage by horizon", note, [tables.coverage_table(subjects, names)])]


def _latest_exceptions(subject: Subject) -> list[Section]:
    tests = subject.headline
    if not tests.exceptions:
        return []
    note = f"of {subject.phrase} at {level_text(tests.level)}, in {subject.unit_name}"
    return [Section("Latest exceptions", note, [tables.exceptions_table(subject, tests, _LATEST)])]


def _description(subject: Subject) -> str:
    forecasts = counted(subject.headline.observations, "forecast")
    if model := subject.model:
        return f"{model.model}, {forecasts}{span_text(model.first_date, model.last_date)}"
    first, last = subject.series(subject.headline).dates[[0, -1]].astype("datetime64[D]")
    return f"{forecasts}{span_text(str(first), str(last))}"


def _detail(subject: Subject, names: Mapping[int, str], in_full: bool = True) -> Iterator[Part]:
    """Yield a subject's tables. In full, it has its coverage drawn and every level's exceptions."""
    yield from (tables.lights_table([subject], "Lights"), tables.p_values_table([subject], "Tests"))
    yield tables.scores_table(subject)
    if model := subject.model:
        row: Row = ["Whole distribution", p_value(model.uniformity_p), fixed(model.log_score, 4)]
        yield Table([""], ["Kolmogorov-Smirnov", "Log score"], [row])
    if subject.term:
        yield tables.coverage_table([subject], names)
        yield tables.term_scores_table(subject.term, names)
        if in_full:
            yield charts.coverage_charts(subject.term, names)
    for tests in reversed(subject.levels) if in_full else [subject.headline]:
        if tests.exceptions:
            title = f"{counted(tests.exceptions, 'exception')} at {level_text(tests.level)}"
            note = f"latest first, in {subject.unit_name}"
            yield Fold(title, [tables.exceptions_table(subject, tests)], note)


def _money_section(subject: Subject, report: BacktestReport) -> Section:
    if subject.name == PORTFOLIO or report.pnl is None:
        remarks = ["The outcome is the P&L of today's positions under each past change."]
    else:
        remarks = _pnl_remarks(report.pnl, against_model=subject.name == ACTUAL)
    parts = [charts.outcomes_chart(subject), *_detail(subject, report.horizon_names)]
    return Section(subject.title, _description(subject), parts, remarks)


def _pnl_remarks(pnl: PnlTests, against_model: bool) -> list[str]:
    """Say where the actual P&L came from, and what each of its rows was compared with."""
    source = (
        f"The P&L is the column {pnl.column} of {pnl.file}, where a {pnl.positive} is positive."
    )
    if not against_model:
        columns = ", ".join(tests.column for tests in pnl.reported)
        row = "the next row" if pnl.var_lag else "the same row"
        return [source, f"Each figure of {columns} is taken to be for the P&L in {row}."]
    counts = (
        f"Its {counted(pnl.rows, 'row')} comprise {pnl.matched_rows:,} matched, "
        f"{len(pnl.unmatched_dates):,} unmatched and {len(pnl.blank_dates):,} blank. It has no P&L "
        f"for {counted(pnl.forecasts_without_pnl, 'forecast')}."
    )
    if pnl.carried_dates:
        counts += (
            f" The P&L of {counted(len(pnl.carried_dates), 'row')} without a forecast is added to "
            "the next date that has one."
        )
    return [
        source,
        counts,
        "The forecasts are for today's positions, whatever was held on the day.",
    ]


def _factor_sections(
    factors: Sequence[Subject], names: Mapping[int, str], charted: bool
) -> list[Section]:
    """Return the overview and the folded detail. If `charted`, the worst factor is drawn in view."""
    overview, folds = _overview(factors), []
    for place, subject in enumerate(factors):
        parts = list(_detail(subject, names, in_full=place < MOST_CHARTED))
        if place < MOST_CHARTED and (place or not charted):
            parts.insert(0, charts.outcomes_chart(subject))
        folds.append(Fold(subject.name, parts, f"{subject.worst.light}; {_description(subject)}"))
    in_view: list[Part] = [charts.outcomes_chart(factors[0])] if charted else []
    return [
        replace(overview, parts=[*in_view, tables.overview_table(factors)]),
        *_coverage([], factors, names),
        Section("Each factor", "worst first", folds),
    ]


def _reading(report: BacktestReport) -> Section:
    remarks = [
        "An exception is a loss beyond its value at risk (VaR), and the recent ones are those in the "
        f"last {BASEL_DAYS} forecasts. {_LIGHTS}",
        f"The columns that are named after tests hold p-values, and a small one rejects. {_TESTS}",
        *_SCORES,
    ]
    if report.settings.horizons:
        stride = horizon_text(report.settings.stride, report.horizon_names)
        remarks.append(_TERM.format(stride=stride.removeprefix("1 ")))
    return Section("How to read the tests", remarks=remarks)
