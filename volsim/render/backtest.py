"""A backtest as terminal tables."""

from rich.console import Group, RenderableType

from volsim.analysis.backtest.backtest import BacktestReport, SubjectTests
from volsim.render.terminal import (
    add_row,
    fixed,
    level_text,
    p_value,
    percent,
    plain,
    section,
    steps_text,
    table,
    warning_lines,
)

_COLOURS = {"green": "green", "amber": "bold yellow", "red": "bold red"}
LEGEND = (
    "The p-values test the exceptions' rate (Kupiec), their rate and independence (Christoffersen), "
    "and ES (Z2, Du-Escanciano); a small one rejects the model. A lower FZ0 is better."
)


def backtest_title(report: BacktestReport) -> str:
    plan = report.settings
    window = f"{'an expanding window from' if plan.expanding else 'a window of'} {plan.window:,}"
    return f"Forecasts of {steps_text(plan.horizon)} from {window}, refitted every {plan.refit_every:,}"


def backtest_tables(report: BacktestReport) -> RenderableType:
    title = backtest_title(report)
    sections = (_subject(name, tested) for name, tested in report.subjects())
    return Group(
        plain(title, "bold"), plain(LEGEND, "dim"), *warning_lines(report.warnings), *sections
    )


def _subject(name: str, tested: SubjectTests) -> RenderableType:
    grid = table(
        [], ["level", "exceptions", "rate", "light", "Kupiec", "Christ.", "Z2", "Du-Esc.", "FZ0"]
    )
    for tests in tested.levels:
        chances = tests.kupiec_p, tests.christoffersen_p, tests.z2_p, tests.du_escanciano_p
        add_row(
            grid,
            level_text(tests.level),
            f"{tests.exceptions:,}",
            percent(tests.exception_rate),
            plain(tests.traffic_light, _COLOURS[tests.traffic_light]),
            *map(p_value, chances),
            fixed(tests.fz0, 4),
        )
    span = f", {tested.first_date} to {tested.last_date}" if tested.first_date else ""
    score = "" if tested.log_score is None else f"; log score {tested.log_score:.4f}"
    remark = f"Uniformity of the whole distribution: p {p_value(tested.uniformity_p).plain}{score}"
    return section(
        name,
        f"{tested.model}, {tested.levels[0].observations:,} forecasts{span}",
        grid,
        remarks=[remark],
    )
