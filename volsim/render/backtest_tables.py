"""The tables and the remarks that describe the tests of one subject of a backtest."""

from collections.abc import Sequence

from volsim.analysis.backtest.coverage import LIGHTS, Light
from volsim.analysis.backtest.report import LevelTests, PnlTests, VarTests
from volsim.render.document import Cell, Row, Table, Tile
from volsim.render.formats import MISSING, counted, fixed, level_text, loss_unit, p_value, percent


def worse_light(tests: VarTests) -> Light:
    """Return the worse of the whole sample's light and the recent one."""
    return max(tests.traffic_light, tests.recent_traffic_light or "green", key=LIGHTS.index)


def tile(name: str, tests: VarTests) -> Tile:
    """Headline one level's exceptions, in the colour of its worse light."""
    lights = str(tests.traffic_light)
    if tests.recent_traffic_light not in (None, tests.traffic_light):
        lights += f", lately {tests.recent_traffic_light}"
    return Tile(
        f"{name} at {level_text(tests.level)}: {lights}",
        counted(tests.exceptions, "exception"),
        f"{tests.observations * (1 - tests.level):,.1f} expected in {tests.observations:,} "
        f"forecasts; {tests.recent_exceptions} in the last {tests.recent_observations}",
        worse_light(tests),
    )


def lights_table(levels: Sequence[VarTests]) -> Table:
    """Tabulate the exceptions and the light of the whole sample, beside the recent ones."""
    rows: list[Row] = [
        [
            level_text(tests.level),
            f"{tests.exceptions:,}",
            fixed(tests.observations * (1 - tests.level), 1),
            percent(tests.exception_rate),
            Cell(tests.traffic_light, tests.traffic_light),
            f"{tests.recent_exceptions} of {tests.recent_observations}",
            Cell(tests.recent_traffic_light or MISSING, tests.recent_traffic_light or ""),
        ]
        for tests in levels
    ]
    headings = ["Level", "Exceptions", "Expected", "Rate", "Light", "Recent", "Recent light"]
    return Table([], headings, rows)


def tests_table(levels: Sequence[VarTests]) -> Table:
    """Tabulate the p-values. A reported VaR has no ES, and so has fewer."""
    rows = []
    for tests in levels:
        row: list[str | Cell] = [level_text(tests.level)]
        row += map(p_value, (tests.kupiec_p, tests.christoffersen_p))
        if isinstance(tests, LevelTests):
            row += [p_value(tests.z2_p), p_value(tests.du_escanciano_p), fixed(tests.fz0, 4)]
        rows.append(row)
    headings = ["Level", "Kupiec", "Christoffersen", "Z2", "Du-Escanciano", "FZ0"]
    return Table([], headings[: len(rows[0])], rows)


def exceptions_table(tests: VarTests, terminal_rows: int) -> Table:
    """List the exceptions at one level, from the latest back."""
    days = tests.exception_days[::-1]
    unit = loss_unit([day.var for day in days], relative=False)
    rows: list[Row] = [
        [
            str(day.date),
            unit(day.loss),
            unit(day.var),
            fixed(day.loss / day.var if day.var > 0 else None, 2),
        ]
        for day in days
    ]
    heading = f"Latest exceptions at {level_text(tests.level)}"
    return Table([heading], ["Loss", "VaR", "Loss / VaR"], rows[: terminal_rows or None])


def _source(pnl: PnlTests) -> str:
    return f"The P&L is the column {pnl.column} of {pnl.file}, where a {pnl.positive} is positive."


def matching_remarks(pnl: PnlTests) -> list[str]:
    """Say where the actual P&L came from, and what became of each of its rows."""
    counts = (
        f"Of {counted(pnl.rows, 'row')}: {pnl.matched_rows:,} matched, "
        f"{len(pnl.unmatched_dates):,} unmatched, {len(pnl.blank_dates):,} blank. "
        f"Forecasts without a P&L: {pnl.forecasts_without_pnl:,}."
    )
    remarks = [_source(pnl), counts]
    if pnl.carried_dates:
        remarks.append(
            f"Rows added to the next date that has a forecast: {len(pnl.carried_dates):,}."
        )
    return [*remarks, "The forecasts are for today's positions, whatever was held on the day."]


def reported_remarks(pnl: PnlTests) -> list[str]:
    """Say which P&L each reported VaR is compared with."""
    columns = ", ".join(tests.column for tests in pnl.reported)
    row = "the next row" if pnl.var_lag else "the same row"
    return [_source(pnl), f"Each figure of {columns} is taken to be for the P&L in {row}."]
