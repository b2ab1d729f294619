"""A replay of history as a document."""

from collections.abc import Iterator

import numpy as np

from volsim.analysis.replay.report import Episode, Replay, Window
from volsim.analysis.risk.var_es import RiskFigure
from volsim.render.charts.axes import Axis
from volsim.render.charts.svg import Plot
from volsim.render.document import (
    Cell,
    Chart,
    Charts,
    Document,
    Fold,
    Part,
    Row,
    Section,
    Table,
    Tile,
)
from volsim.render.formats import MISSING, counted, level_text, number, percent, span_text
from volsim.render.headline import Money, headline_level

_MOST_IN_BRIEF, _MOST_IN_LESSER_EPISODES, _FEWEST_ROWS = 5, 12, 2
_FEWEST_IN_TAIL = (
    5  # a VaR with fewer independent windows beyond it is little more than an anecdote
)
_KEY = (("model", "loss"), ("exception", "episode"))
_GAINS = "A negative loss is a gain."
_METHOD = (
    "Each window moves today's prices by their returns, and today's rates by their differences, between "
    "two dates of history. Every position is then revalued in full, with the window's time passed."
)


def replay_document(replay: Replay) -> Document:
    """Describe a replay: a period as a whole, VaR and ES, and the worst episodes with their causes."""
    money = Money.of((window.loss for window in replay.windows), replay.currency)
    span = span_text(replay.first_date, replay.last_date)
    leading = replay.whole or replay.episodes[0]
    brief, sections = [], []
    if replay.whole:
        ends = _ends(replay, money)
        brief.append(Section(_period_title(replay), _note(leading, money), [ends]))
        causes = _causes(replay, leading, money, None)
        parts: list[Part] = [ends, Fold("Causes of the loss at the end", causes)]
        sections.append(Section(brief[0].title, brief[0].note, parts, [_GAINS], _METHOD))
    if replay.risk:
        what = f"{counted(replay.window_count, 'window')} of {replay.horizon_in_words}{span}"
        risk, table = _risk(replay, money), _episodes(replay, money)
        note = f"{money.note}; no two overlap"
        brief += [risk, Section("Worst episodes", note, [table])]
        chart = Charts(lambda: [_losses(replay, money)] if len(replay.windows) > 1 else [], 1, _KEY)
        sections += [
            Section("Worst episodes", note, [chart, table], explanation=_METHOD),
            risk,
            _each_episode(replay, money),
        ]
    else:
        what = f"{replay.horizon_in_words}{span}"
    causes = _causes(replay, leading, money, _MOST_IN_BRIEF)
    title = "Causes of the loss at the end" if replay.whole else "Causes of the worst episode"
    date = f" on {replay.date}" if replay.date else ""
    return Document(
        title="Replay of history",
        summary=[
            Cell(f"Replay of {what}", "bold"),
            f"The positions are worth {money.text(replay.value)}{date}.",
        ],
        verdict=Cell(_verdict(replay, money), "bold"),
        tiles=list(_tiles(replay, money)),
        concerns=list(_concerns(replay, money)),
        warnings=replay.warnings,
        brief=[*brief, Section(title, money.note, causes)],
        sections=sections,
        provenance={"Data SHA-256": replay.data_sha256, "Version": f"volsim {replay.version}"},
    )


def _label(date: str | int | None) -> str:
    return "the start" if date is None else f"step {date:,}" if isinstance(date, int) else date


def _dates(window: Window) -> str:
    return f"{_label(window.start)} to {_label(window.end)}"


def _note(window: Window, money: Money) -> str:
    return f"{_dates(window)}, {money.note}"


def _period_title(replay: Replay) -> str:
    return f"The period {replay.period} as a whole" if replay.period else "The period as a whole"


def _share(replay: Replay, loss: float | None) -> str:
    return percent(loss / replay.value if loss is not None and replay.value > 0 else None, 1)


def _outcome(replay: Replay, loss: float, money: Money) -> str:
    share = f" ({_share(replay, abs(loss))} of their value)" if replay.value > 0 else ""
    return f"{'gain' if loss < 0 else 'lose'} {money.text(abs(loss))}{share}"


def _verdict(replay: Replay, money: Money) -> str:
    if (whole := replay.whole) is None:
        worst = replay.worst[0]
        return (
            f"In the worst window of {replay.horizon_in_words}, from {_dates(worst)}, today's "
            f"positions would {_outcome(replay, worst.loss, money)}."
        )
    period = f"the period {replay.period}" if replay.period else "this period"
    text = f"Over {period}, today's positions would {_outcome(replay, whole.loss, money)}"
    if whole.trough.end != whole.end and whole.trough.loss > 0:
        return f"{text}, after being down {money.text(whole.trough.loss)} at the worst point."
    return f"{text}."


def _headline(replay: Replay) -> RiskFigure:
    by_level = {figure.level: figure for figure in replay.risk}
    return by_level[headline_level(by_level)]


def _tiles(replay: Replay, money: Money) -> Iterator[Tile]:
    if whole := replay.whole:
        for when, window in (("at the end", whole), ("at the worst point", whole.trough)):
            title = f"{'Gain' if window.loss < 0 else 'Loss'} {when}"
            yield Tile(title, money.text(abs(window.loss)), _dates(window))
        yield Tile("Value of the positions", money.text(replay.value), replay.date or "")
    if replay.risk:
        figure, worst, horizon = _headline(replay), replay.worst[0], replay.horizon_in_words
        yield Tile(f"Worst loss over {horizon}", money.text(worst.loss), _dates(worst))
        for name, meaning, value in (
            ("VaR", "value at risk, by historical simulation", figure.var),
            ("ES", "expected shortfall, the mean loss beyond VaR", figure.es),
        ):
            note = "there are too few windows" if value is None else meaning
            yield Tile(f"{level_text(figure.level)} {name} over {horizon}", money.text(value), note)


def _concerns(replay: Replay, money: Money) -> Iterator[str]:
    worst = max(
        [replay.worst[0], *([replay.whole.trough] if replay.whole else [])],
        key=lambda window: window.loss,
    )
    if worst.loss > replay.value > 0:
        yield f"The loss from {_dates(worst)} is larger than the value of the positions."
    if replay.risk:
        figure = _headline(replay)
        level, windows = level_text(figure.level), replay.window_count
        independent = (windows + replay.horizon - 1) // replay.horizon
        if figure.var is None:
            yield f"There is no {level} VaR, because the dates hold only {counted(windows, 'window')}."
        elif independent * (1 - figure.level) < _FEWEST_IN_TAIL:
            yield (
                f"The {level} VaR and ES rest on very few episodes, because the dates hold only "
                f"{counted(independent, 'window')} without overlap."
            )
    leading = replay.whole or replay.episodes[0]
    name, loss = next(iter(leading.positions.items()))
    if len(leading.positions) > 2 and loss > leading.loss / 2 > 0:
        yield (
            f"One position, {name}, loses {money.text(loss)} from {_dates(leading)}, when the whole "
            f"portfolio loses {money.text(leading.loss)}."
        )


def _ends(replay: Replay, money: Money) -> Table:
    assert replay.whole is not None
    rows = [
        [title, _label(window.end), money.bare(window.loss), _share(replay, window.loss)]
        for title, window in (("At the end", replay.whole), ("At the worst", replay.whole.trough))
    ]
    return Table(["", "Date"], ["Loss", "Of value"], rows)


def _causes(replay: Replay, episode: Episode, money: Money, most: int | None) -> list[Table]:
    """Tabulate the largest losses of groups and positions, and the largest moves of the factors."""
    lists: list[tuple[str, str, list[Row]]] = [
        (column, "Loss", [[name, money.bare(loss)] for name, loss in losses.items()])
        for column, losses in (*episode.groups.items(), ("Position", episode.positions))
    ]
    prices: list[Row] = []
    levels: list[Row] = []
    for name, move in sorted(episode.moves.items(), key=lambda item: -abs(item[1])):
        is_price = replay.factors[name] == "price"
        text = percent(move, 1) if is_price else number(round(move, 10), 3)
        (prices if is_price else levels).append([name, text if text[0] == "-" else f"+{text}"])
    lists += [("Price", "Return", prices), ("Rate or level", "Change in its own unit", levels)]
    return [
        Table([label], [figure], rows[:most], _FEWEST_ROWS, len(rows) - len(rows[:most]))
        for label, figure, rows in lists
        if rows
    ]


def _episodes(replay: Replay, money: Money) -> Table:
    rows = [
        [
            _label(each.start),
            _label(each.end),
            next((name for name, loss in each.positions.items() if loss > 0), MISSING),
            money.bare(each.loss),
            _share(replay, each.loss),
        ]
        for each in replay.episodes
    ]
    return Table(
        ["From", "To", "Position that lost most"], ["Total loss", "Of value"], rows, _MOST_IN_BRIEF
    )


def _each_episode(replay: Replay, money: Money) -> Section:
    folds, remarks = [], [_GAINS]
    for place, episode in enumerate(replay.episodes):
        tables = _causes(replay, episode, money, _MOST_IN_LESSER_EPISODES if place else None)
        folds.append(Fold(_dates(episode), tables, f"loss of {money.text(episode.loss)}"))
        if any(table.omitted for table in tables):
            remarks.append(
                f"After the worst episode, each list shows its {_MOST_IN_LESSER_EPISODES} largest "
                "entries. The JSON has all of them."
            )
    return Section("Causes of each episode", money.note, folds, remarks)


def _risk(replay: Replay, money: Money) -> Section:
    rows = [[level_text(f.level), money.bare(f.var), money.bare(f.es)] for f in replay.risk]
    remarks = []
    if lacking := [level_text(figure.level) for figure in replay.risk if figure.reason]:
        remarks.append(f"There are too few windows for {' and '.join(lacking)}.")
    return Section(
        "Historical simulation",
        f"over {replay.horizon_in_words}, {money.note}",
        [Table(["Level"], ["VaR", "ES"], rows)],
        remarks,
        "Value at risk (VaR) is the loss that this share of the windows stays within, and expected "
        "shortfall (ES) is the mean loss of the others. Every window has the same weight.",
    )


def _losses(replay: Replay, money: Money) -> Chart:
    ends, losses = [w.end for w in replay.windows], np.array([w.loss for w in replay.windows])
    if replay.last_date:
        times = np.array(ends, "datetime64[s]").astype(float) / 86_400
        x = Axis(times[0], times[-1], "date")
    else:
        times = np.array(ends, float)
        x = Axis(times[0], times[-1], "whole", "step (the data have no dates)")
    plot, marked = Plot(x, Axis.over(losses), 1), [ends.index(each.end) for each in replay.episodes]
    plot.line(times, losses, "model")
    plot.dots(times[marked], losses[marked], "exception")
    note = f"{money.note}, by the end of the window"
    return Chart(f"Loss over {replay.horizon_in_words}", note, plot.svg())
