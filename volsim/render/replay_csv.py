"""A replay of history as CSV."""

from collections.abc import Iterator

from volsim.analysis.replay.report import Episode, Replay, Window
from volsim.render import csv_table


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
