"""A replay of history as a document, and as CSV."""

from collections.abc import Iterator, Mapping

import numpy as np

from volsim.analysis.replay.report import Episode, Replay, Window
from volsim.render import csv_table
from volsim.render.charts.axes import Axis
from volsim.render.charts.svg import Plot
from volsim.render.document import Cell, Chart, Charts, Document, Row, Section, Table, Tile
from volsim.render.formats import (
    MISSING,
    Unit,
    counted,
    fixed,
    level_text,
    loss_unit,
    number,
    percent,
    span_text,
)

_MOST_CAUSES, _MOST_MOVES, _MOST_IN_WHOLE = 3, 3, 12
_KEY = (("outcome", "loss"), ("exception", "episode"))
_METHOD = (
    "Each window moves today's prices by their returns, and today's rates by their differences, between "
    "two dates of history. Every position is then revalued in full, with the window's time passed."
)


def replay_document(replay: Replay) -> Document:
    """Describe a replay: a period as a whole, then the worst episodes, their causes, and VaR and ES."""
    money = loss_unit([max(abs(window.loss) for window in replay.windows)], relative=False)
    span = span_text(replay.first_date, replay.last_date)
    sections = [] if replay.whole is None else [_whole(replay, money)]
    if replay.risk:
        what = f"{counted(replay.window_count, 'window')} of {replay.horizon_in_words}{span}"
        sections += [_episodes(replay, money), _causes(replay, money), _risk(replay, money)]
    else:
        what = f"the {replay.horizon_in_words}{span.replace(',', ' from')}"
    worth = f"{money(replay.value)} {replay.currency or ''}".strip()
    worst = replay.worst[0]
    return Document(
        title="Replay of history",
        summary=[
            Cell(f"Replay of {what}", "bold"),
            f"The positions are worth {worth}{f' on {replay.date}' if replay.date else ''}.",
        ],
        tiles=[
            Tile("Worst loss" if replay.risk else "Loss", money(worst.loss), _dates(worst)),
            *(
                Tile(
                    f"VaR at {level_text(figure.level)}",
                    money(figure.var),
                    f"ES {money(figure.es)}",
                )
                for figure in replay.risk
            ),
        ],
        warnings=replay.warnings,
        sections=sections,
        provenance={"Data SHA-256": replay.data_sha256, "Version": f"volsim {replay.version}"},
    )


def _label(date: str | int | None) -> str:
    return MISSING if date is None else f"step {date:,}" if isinstance(date, int) else date


def _dates(window: Window) -> str:
    return f"{_label(window.start)} to {_label(window.end)}"


def _share(replay: Replay, loss: float | None) -> str:
    return percent(loss / replay.value if loss is not None and replay.value > 0 else None, 1)


def _moves(replay: Replay, episode: Episode, most: int) -> list[tuple[str, str]]:
    """Write the largest moves of prices, and then those of levels, which are in other units."""
    by_size = sorted(episode.moves.items(), key=lambda item: -abs(item[1]))
    prices = [(name, percent(x, 1)) for name, x in by_size if replay.factors[name] == "price"]
    levels = [
        (name, number(round(x, 10), 3)) for name, x in by_size if replay.factors[name] == "level"
    ]
    return [(name, x if x[0] == "-" else f"+{x}") for name, x in (*prices[:most], *levels[:most])]


def _whole(replay: Replay, money: Unit) -> Section:
    assert replay.whole is not None
    whole, trough = replay.whole, replay.whole.trough
    ends: list[Row] = [
        [title, _label(window.end), money(window.loss), _share(replay, window.loss)]
        for title, window in (("At the end", whole), ("At the worst", trough))
    ]
    tables = [Table(["", "Date"], ["Loss", "Of value"], ends)]
    for column, losses in (*whole.groups.items(), ("Position", whole.positions)):
        rows = [[name, money(loss)] for name, loss in losses.items()]
        tables.append(Table([column], ["Loss at the end"], rows[:_MOST_IN_WHOLE]))
    moves = _moves(replay, whole, _MOST_IN_WHOLE)
    tables.append(Table(["Factor"], ["Move"], moves))
    remarks = ["A negative loss is a gain."]
    lists = whole.positions, *whole.groups.values()
    if len(moves) < len(whole.moves) or max(map(len, lists)) > _MOST_IN_WHOLE:
        remarks.append("Long lists show the largest losses and moves. The JSON has all of them.")
    title = f"The period {replay.period} as a whole" if replay.period else "The period as a whole"
    return Section(title, _dates(whole), tables, remarks, _METHOD)


def _episodes(replay: Replay, money: Unit) -> Section:
    rows: list[Row] = [
        [
            str(rank),
            _label(each.start),
            _label(each.end),
            money(each.loss),
            _share(replay, each.loss),
        ]
        for rank, each in enumerate(replay.episodes, start=1)
    ]
    table = Table(["", "From", "To"], ["Loss", "Of value"], rows)
    chart = Charts(lambda: [_losses(replay)] if len(replay.windows) > 1 else [], 1, _KEY)
    return Section("Worst episodes", "no two share a step", [chart, table], explanation=_METHOD)


def _causes(replay: Replay, money: Unit) -> Section:
    def losers(losses: Mapping[str, float], prefix: str = "") -> list[tuple[str, str]]:
        return [(prefix + name, money(x)) for name, x in losses.items() if x > 0][:_MOST_CAUSES]

    rows: list[Row] = []
    for rank, episode in enumerate(replay.episodes, start=1):
        losses = [x for key, group in episode.groups.items() for x in losers(group, f"{key}: ")]
        losses += losers(episode.positions)
        moves = [" ".join(move) for move in _moves(replay, episode, _MOST_MOVES)]
        for line in range(max(len(losses), len(moves))):
            name, loss = losses[line] if line < len(losses) else ("", "")
            first = (
                ["", ""] if line else [Cell(str(rank), "bold"), Cell(_label(episode.end), "bold")]
            )
            rows.append([*first, name, loss, moves[line] if line < len(moves) else ""])
    table = Table(["", "To", "Lost most"], ["Loss", "Moved most"], rows)
    return Section("Causes", "of each episode; a level moves in its own unit", [table])


def _risk(replay: Replay, money: Unit) -> Section:
    rows: list[Row] = [[level_text(f.level), money(f.var), money(f.es)] for f in replay.risk]
    remarks = [
        f"There are too few windows for {level_text(f.level)}." for f in replay.risk if f.reason
    ]
    if replay.horizon > 1:
        apart = (replay.window_count + replay.horizon - 1) // replay.horizon
        remarks.append(
            f"The windows overlap: only about {fixed(apart, 0)} are independent, so the tail rests on "
            "few episodes."
        )
    note = f"over {replay.horizon_in_words}, with every window weighted alike"
    return Section(
        "Historical simulation", note, [Table([], ["Level", "VaR", "ES"], rows)], remarks
    )


def _losses(replay: Replay) -> Chart:
    ends, losses = [w.end for w in replay.windows], np.array([w.loss for w in replay.windows])
    if replay.last_date:
        times = np.array(ends, "datetime64[s]").astype(float) / 86_400
        x = Axis(times[0], times[-1], "date")
    else:
        times = np.array(ends, float)
        x = Axis(times[0], times[-1], "whole", "step (the data have no dates)")
    plot, marked = Plot(x, Axis.over(losses), 1), [ends.index(each.end) for each in replay.episodes]
    plot.line(times, losses, "outcome")
    plot.dots(times[marked], losses[marked], "exception")
    return Chart(f"Loss over {replay.horizon_in_words}", "by the end of the window", plot.svg())


def replay_csv(replay: Replay) -> str:
    """Write a replay as CSV, with one figure in each row and the loss of every window."""
    header = "section", "start", "end", "statistic", "name", "level", "value"
    return csv_table.to_csv(header, _rows(replay))


def _rows(replay: Replay) -> Iterator[csv_table.Row]:
    span = replay.first_date, replay.last_date
    for key in ("date", "value", "currency", "horizon", "period", "data_sha256"):
        yield "run", None, None, key, None, None, getattr(replay, key)
    yield from (("run", None, None, "warning", None, None, text) for text in replay.warnings)
    for figure in replay.risk:
        yield "risk", *span, "var", None, figure.level, figure.var
        yield "risk", *span, "es", None, figure.level, figure.es
    if replay.whole:
        yield from _episode_rows("whole", replay.whole)
        yield _loss_row("trough", replay.whole.trough)
    yield from (_loss_row("worst", window) for window in replay.worst)
    for episode in replay.episodes:
        yield from _episode_rows("episode", episode)
    yield from (_loss_row("window", window) for window in replay.windows)


def _loss_row(section: str, window: Window) -> csv_table.Row:
    return section, window.start, window.end, "loss", None, None, window.loss


def _episode_rows(section: str, episode: Episode) -> Iterator[csv_table.Row]:
    yield _loss_row(section, episode)
    groups = {f"{key}: {name}": x for key, by in episode.groups.items() for name, x in by.items()}
    causes = {"group_loss": groups, "position_loss": episode.positions, "move": episode.moves}
    for statistic, values in causes.items():
        for name, value in values.items():
            yield section, episode.start, episode.end, statistic, name, None, value
