"""An explanation of two runs as a document, and as CSV."""

import itertools
import json
from collections.abc import Iterator, Sequence

from volsim.analysis.explain.report import Attribution, Cause, Explanation, RunSummary
from volsim.core.errors import listing
from volsim.render.charts.svg import bars
from volsim.render.csv_table import to_csv
from volsim.render.document import (
    Cell,
    Chart,
    Charts,
    Document,
    Row,
    Section,
    Table,
    Tile,
    left_out,
)
from volsim.render.formats import Unit, level_text, loss_unit, number, percent, steps_text

_MOST_FACTORS = 15
_LEVELS_A_TABLE = 2  # four columns of money fit into a terminal
_MEASURES = {"var": "VaR", "es": "ES"}
_METHOD = (
    "The old run is turned into the new one cause by cause, in the order of the rows and on the same "
    "random numbers. Each part is the change that its cause makes after those above it."
)
_BOTH = (
    "The model was refitted on new data. To tell its state from its parameters, make the new run with "
    "--reuse as well, and explain the two steps."
)


def explanation_document(result: Explanation) -> Document:
    """Describe the parts of each change, and then what differs between the runs."""
    largest = max(abs(x) for change in result.changes for x in (change.old, change.new))
    money = loss_unit([largest / 10], relative=False)
    by_horizon = [
        list(group) for _, group in itertools.groupby(result.changes, lambda x: x.horizon)
    ]
    summary: list[str | Cell] = [
        Cell(f"Change in VaR and ES{f', in {result.currency}' if result.currency else ''}", "bold"),
        f"Old: {_run_text(result.old, money)}",
        f"New: {_run_text(result.new, money)}",
    ]
    if result.model_change == "state and parameters":
        summary.append(Cell(_BOTH, "dim"))
    return Document(
        title="Change in VaR and ES",
        summary=summary,
        tiles=[
            Tile(
                f"{_heading(change)}, {steps_text(change.horizon)}",
                money(change.new),
                f"{_signed(change.change, money)} from {money(change.old)}",
            )
            for change in by_horizon[0][-2:]
        ],
        warnings=result.warnings,
        sections=[
            *(_parts(result, changes, money) for changes in by_horizon),
            *_differences(result),
        ],
        provenance={
            "Old data SHA-256": result.old.data_sha256 or "none",
            "New data SHA-256": result.new.data_sha256 or "none",
            "Version": f"volsim {result.version}",
        },
    )


def _run_text(run: RunSummary, money: Unit) -> str:
    date = f" on {run.date}" if run.date else ""
    return f"{run.folder}, worth {money(run.value)}{date}; {run.paths:,} paths, seed {run.seed}"


def _heading(change: Attribution) -> str:
    return f"{_MEASURES[change.measure]} {level_text(change.level)}"


def _signed(value: float, money: Unit) -> str:
    return f"+{money(value)}" if value > 0 and money(value) != money(0) else money(value)


def _titles(result: Explanation) -> dict[Cause, str]:
    """Name the three usual causes, and the others where they have an effect."""
    titles: dict[Cause, str] = {
        "positions": "Positions",
        "market": "Market and time",
        "model": f"Model {result.model_change}",
    }
    rare: dict[Cause, str] = {
        "assumptions": "Stress and assumptions",
        "simulation": "Simulation settings",
        "unexplained": "Unexplained",
    }
    return titles | {c: x for c, x in rare.items() if any(each.parts[c] for each in result.changes)}


def _parts(result: Explanation, changes: Sequence[Attribution], money: Unit) -> Section:
    titles = _titles(result)

    def table(some: Sequence[Attribution]) -> Table:
        rows: list[Row] = [
            [Cell("Old", "bold"), *(Cell(money(x.old), "bold") for x in some)],
            *([title, *(_signed(x.parts[c], money) for x in some)] for c, title in titles.items()),
            [Cell("New", "bold"), *(Cell(money(x.new), "bold") for x in some)],
            ["Change", *(_signed(x.change, money) for x in some)],
        ]
        return Table([""], list(map(_heading, some)), rows)

    def chart(change: Attribution) -> Chart:
        values = [change.parts[cause] for cause in titles]
        if not any(values):
            return Chart(_heading(change), reason="nothing changed")
        labels = [_signed(value, money) for value in values]
        return Chart(
            _heading(change), "parts of the change", bars([*titles.values()], values, labels, 2)
        )

    width = 2 * _LEVELS_A_TABLE
    tables = [table(changes[max(0, end - width) : end]) for end in range(len(changes), 0, -width)]
    charts = Charts(lambda: list(map(chart, changes[-2:])), 2)
    return Section(
        f"Over {steps_text(changes[0].horizon)}", "", [*tables, charts], explanation=_METHOD
    )


def _differences(result: Explanation) -> Iterator[Section]:
    if rows := [[key.capitalize(), listing(names)] for key, names in result.positions if names]:
        yield Section("Positions", "that differ", [Table(["", "Names"], [], rows)])
    rows = []
    for name, factor in result.factors.items():
        volatilities = [
            percent(x) if factor.kind == "price" else number(x, 3)
            for x in (factor.old_volatility, factor.new_volatility)
        ]
        rows.append([name, number(factor.old_level, 5), number(factor.new_level, 5), *volatilities])
    if rows:
        headings = ["Old level", "New level", "Old volatility", "New volatility"]
        yield Section(
            "Held factors",
            "with the volatility of the next step, before any stress",
            [Table([""], headings, rows[:_MOST_FACTORS])],
            left_out(len(rows), _MOST_FACTORS, "first factors"),
        )
    if rows := [[key, *map(json.dumps, values)] for key, values in result.settings.items()]:
        remarks = []
        if result.old.seed != result.new.seed:
            remarks.append(
                "A new seed adds only Monte Carlo error. Set simulation.seed to avoid it."
            )
        yield Section("Settings", "that differ", [Table(["", "Old", "New"], [], rows)], remarks)


def explanation_csv(result: Explanation) -> str:
    """Write an explanation as CSV, with a row for each figure and a column for each part."""
    header = "measure", "horizon", "level", "old", "new", "change"
    rows = ([*(getattr(x, key) for key in header), *x.parts.values()] for x in result.changes)
    return to_csv([*header, *result.changes[0].parts], rows)
