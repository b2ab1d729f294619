"""An explanation of two runs as a document, and as CSV."""

import itertools
import json
import math
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import replace

from volsim.analysis.explain.report import Attribution, Cause, Explanation, FactorChange, RunSummary
from volsim.core.errors import listing
from volsim.render.charts.svg import bars
from volsim.render.csv_table import to_csv
from volsim.render.document import Cell, Chart, Charts, Document, Fold, Row, Section, Table, Tile
from volsim.render.formats import horizon_text, level_text, number, percent
from volsim.render.headline import Money, headline_level

_LEVELS_A_TABLE = 2  # four columns of money fit into a terminal
_MOST_IN_BRIEF, _FEWEST_ROWS, _LONGEST_IN_BRIEF = 8, 3, 60
_MATERIAL = 0.05  # causes that offset each other matter from this share of the figure
_MEASURES = {"var": "VaR", "es": "ES"}
_USUAL: tuple[Cause, ...] = "positions", "market", "model"
_METHOD = (
    "The old run is turned into the new one cause by cause, in the order of the rows and on the same "
    "random numbers. Each part is the change that its cause makes after those above it. VaR is value "
    "at risk, and ES is expected shortfall, the mean loss beyond it."
)
_IN_A_VERDICT = {
    "Unexplained": "unexplained",
    "Model state": "due to new volatilities and correlations",
}
_REFITTED = (
    "The model was refitted on new data, so its part mixes the state with the parameters. To tell "
    "them apart, make the new run with --reuse as well, and explain the two steps."
)
_RESEEDED = (
    "The runs have different seeds, so the part of the simulation settings holds Monte Carlo error. "
    "Set simulation.seed to avoid it."
)


def explanation_document(result: Explanation) -> Document:
    """Describe the parts of each change, and then what differs between the runs."""
    money = Money.of((x for each in result.changes for x in (each.old, each.new)), result.currency)
    first, *later = [list(x) for _, x in itertools.groupby(result.changes, lambda x: x.horizon)]
    var, es = _headlines(first)
    title, tables = f"Over {_horizon(result, var)}", _part_tables(result, first, money)
    charts = Charts(lambda: [_chart(result, change, money) for change in (var, es)], 2)
    brief = [Section(title, money.note, tables[:1])]
    sections = [Section(title, money.note, [charts, *tables], explanation=_METHOD)]
    if later:
        brief.append(_by_horizon(result, [_headlines(each)[0] for each in (first, *later)], money))
        folds = [
            Fold(f"Over {_horizon(result, each[0])}", _part_tables(result, each, money))
            for each in later
        ]
        sections.append(replace(brief[-1], parts=[*brief[-1].parts, *folds]))
    return Document(
        title="Change in value at risk and expected shortfall",
        summary=[_run_text("old", result.old, money), _run_text("new", result.new, money)],
        verdict=_verdict(result, var, money),
        tiles=list(_tiles(result, var, es, money)),
        concerns=list(_concerns(result, var, money)),
        warnings=result.warnings,
        brief=[*brief, *_differences(result, in_brief=True)],
        sections=[*sections, *_differences(result, in_brief=False)],
        provenance={
            "Old paths": f"{result.old.paths:,}, with seed {result.old.seed}",
            "New paths": f"{result.new.paths:,}, with seed {result.new.seed}",
            "Old data SHA-256": result.old.data_sha256 or "none",
            "New data SHA-256": result.new.data_sha256 or "none",
            "Version": f"volsim {result.version}",
        },
    )


def _run_text(which: str, run: RunSummary, money: Money) -> str:
    date = f" on {run.date}" if run.date else ""
    return f"The {which} run, {run.folder}, holds {money.text(run.value)}{date}."


def _headlines(changes: Sequence[Attribution]) -> list[Attribution]:
    """Return VaR and ES at the headline level, from the changes of one horizon."""
    level = headline_level({change.level for change in changes})
    return [change for change in changes if change.level == level]


def _heading(change: Attribution) -> str:
    return f"{level_text(change.level)} {_MEASURES[change.measure]}"


def _horizon(result: Explanation, change: Attribution) -> str:
    return horizon_text(change.horizon, result.horizon_names)


def _titles(result: Explanation) -> dict[Cause, str]:
    """Name the three usual causes, and the others where they have an effect."""
    titles: dict[Cause, str] = {
        "positions": "Positions",
        "market": "Market and time",
        "model": f"Model {result.model_change}",
        "assumptions": "Stress and assumptions",
        "simulation": "Simulation settings",
        "unexplained": "Unexplained",
    }
    return {
        cause: title
        for cause, title in titles.items()
        if cause in _USUAL or any(change.parts[cause] for change in result.changes)
    }


def _ranked(result: Explanation, change: Attribution) -> list[tuple[str, float]]:
    """Return the title and the part of each cause, the largest in size first."""
    parts = [(title, change.parts[cause]) for cause, title in _titles(result).items()]
    return sorted(parts, key=lambda part: -abs(part[1]))


def _verdict(result: Explanation, var: Attribution, money: Money) -> Cell:
    text = f"The {_heading(var)} over {_horizon(result, var)}"
    if money.bare(var.change) == money.bare(0):
        text += f" is unchanged at {money.text(var.new)}"
    else:
        share = f" ({percent(abs(var.change) / var.old, 1)})" if var.old > 0 else ""
        text += f" {'rose' if var.change > 0 else 'fell'} by {money.text(abs(var.change))}{share}"
        text += f" to {money.text(var.new)}"
    title, part = _ranked(result, var)[0]
    if money.bare(part) != money.bare(0):
        cause = _IN_A_VERDICT.get(title, f"due to {title.lower()}")
        text += f", and the largest part, {money.signed(part, True)}, is {cause}"
    return Cell(f"{text}.", "amber" if var.parts["unexplained"] else "bold")


def _tiles(result: Explanation, var: Attribution, es: Attribution, money: Money) -> Iterator[Tile]:
    for change in (var, es):
        note = f"{money.signed(change.change)} from {money.text(change.old)}"
        yield Tile(f"{_heading(change)} over {_horizon(result, var)}", money.text(change.new), note)
    old, new = result.old.value, result.new.value
    yield Tile("Value", money.text(new), f"{money.signed(new - old)} from {money.text(old)}")
    for title, part in _ranked(result, var)[: len(_USUAL)]:
        yield Tile(title, money.signed(part, True), f"part of the change in the {_heading(var)}")


def _concerns(result: Explanation, var: Attribution, money: Money) -> Iterator[str]:
    parts = sorted(_ranked(result, var), key=lambda part: part[1])
    (lowering, fall), (raising, rise) = parts[0], parts[-1]
    if min(rise, -fall) > max(abs(var.change), _MATERIAL * abs(var.old)):
        yield (
            f"Large causes offset each other in the {_heading(var)}: {money.signed(rise, True)} "
            f"({raising.lower()}) against {money.text(fall)} ({lowering.lower()})."
        )
    if result.old.seed != result.new.seed:
        yield _RESEEDED
    if result.model_change == "state and parameters":
        yield _REFITTED


def _part_tables(result: Explanation, changes: Sequence[Attribution], money: Money) -> list[Table]:
    """Tabulate one horizon: the headline level and its neighbours, and then the others."""
    headlines, width = _headlines(changes), 2 * _LEVELS_A_TABLE
    ordered = sorted(changes, key=lambda change: (change not in headlines, -change.level))

    def table(some: Sequence[Attribution]) -> Table:
        rows: list[Row] = [
            [Cell("Old", "bold"), *(Cell(money.bare(x.old), "bold") for x in some)],
            *(
                [title, *(money.signed(x.parts[cause]) for x in some)]
                for cause, title in _titles(result).items()
            ),
            [Cell("New", "bold"), *(Cell(money.bare(x.new), "bold") for x in some)],
            ["Change", *(money.signed(x.change) for x in some)],
        ]
        return Table([""], list(map(_heading, some)), rows)

    return [table(ordered[first : first + width]) for first in range(0, len(ordered), width)]


def _chart(result: Explanation, change: Attribution, money: Money) -> Chart:
    titles = _titles(result)
    values = [change.parts[cause] for cause in titles]
    if not any(values):
        return Chart(_heading(change), reason="nothing changed")
    names = [cause.capitalize() for cause in titles]
    drawing = bars(names, values, [money.signed(value) for value in values], 2)
    return Chart(_heading(change), f"parts of the change, {money.note}", drawing)


def _by_horizon(result: Explanation, changes: Sequence[Attribution], money: Money) -> Section:
    rows = [
        [
            _horizon(result, change),
            _heading(change),
            _ranked(result, change)[0][0] if any(change.parts.values()) else "",
            money.bare(change.new),
            money.signed(change.change),
        ]
        for change in changes
    ]
    table = Table(["Horizon", "Figure", "Largest cause"], ["New", "Change"], rows, _FEWEST_ROWS)
    return Section("Every horizon", money.note, [table])


def _volatility_change(factor: FactorChange) -> float:
    old, new = factor.old_volatility, factor.new_volatility
    return abs(math.log(new / old)) if old and new else 0.0


def _differences(result: Explanation, in_brief: bool) -> Iterator[Section]:
    """List the positions, the factors and the settings that differ. A brief cuts the lists short."""

    def table(labels: Sequence[str], figures: Sequence[str], rows: Sequence[Row]) -> Table:
        shown = rows[:_MOST_IN_BRIEF] if in_brief else rows
        return Table(labels, figures, shown, _FEWEST_ROWS, len(rows) - len(shown))

    def setting_text(value: object) -> str:
        text = json.dumps(value)
        return textwrap.shorten(text, _LONGEST_IN_BRIEF, placeholder=" ...") if in_brief else text

    if rows := [
        [key.capitalize(), listing(names, _MOST_IN_BRIEF if in_brief else len(names))]
        for key, names in result.positions
        if names
    ]:
        yield Section("Positions that differ", "", [Table(["", "Names"], [], rows)])
    if rows := [[key, *map(setting_text, values)] for key, values in result.settings.items()]:
        yield Section("Settings that differ", "", [table(["", "Old", "New"], [], rows)])
    rows = []
    for name, factor in sorted(result.factors.items(), key=lambda x: -_volatility_change(x[1])):
        volatilities = [
            percent(x) if factor.kind == "price" else number(x, 3)
            for x in (factor.old_volatility, factor.new_volatility)
        ]
        rows.append([name, number(factor.old_level, 5), number(factor.new_level, 5), *volatilities])
    if rows:
        headings = ["Old level", "New level", "Old volatility", "New volatility"]
        step = horizon_text(1, result.horizon_names)
        yield Section(
            "Held factors",
            f"by the change in their unstressed volatility over {step}",
            [table([""], headings, rows)],
        )


def explanation_csv(result: Explanation) -> str:
    """Write an explanation as CSV, with a row for each figure and a column for each part."""
    header = "measure", "horizon", "level", "old", "new", "change"
    rows = ([*(getattr(x, key) for key in header), *x.parts.values()] for x in result.changes)
    return to_csv([*header, *result.changes[0].parts], rows)
