"""Revaluing today's positions under every window of history."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from volsim.analysis.replay.moves import HistoricalMoves
from volsim.analysis.replay.report import Episode, Replay, WholePeriod, Window
from volsim.analysis.replay.span import Span
from volsim.analysis.risk.var_es import RiskFigure
from volsim.analysis.risk.worst_losses import TailPlan, WorstLosses
from volsim.config.durations import Clock
from volsim.config.settings import Config
from volsim.core.errors import InputError, listing
from volsim.core.version import __version__
from volsim.data.history import History
from volsim.numerics.arrays import Integers, Matrix, Vector
from volsim.portfolio.today import today_of_history
from volsim.portfolio.valuation import Pricing, Valuation

_MOST_GAINS = 2**21  # the gains that are held at once take at most 16 MB


def replay(
    config: Config,
    history: History,
    horizon: int | str | None,
    span: Span,
    top: int,
    pricing: Pricing | None = None,
) -> Replay:
    """Apply each window in a span to the config's portfolio. With no horizon, the span is one window."""
    valuation = _valuation(config, history, 1, pricing)
    moves = HistoricalMoves(history, valuation.today, _held_factors(config, valuation))
    rows = span.rows(moves)
    clock = Clock.of_history(
        History(tuple(s for s in history.series if s.factor.name in moves.held))
    )
    steps = len(rows) - 1 if horizon is None else _steps(horizon, clock)
    starts = _starts(moves, rows, steps)
    as_whole = bool(span.period or horizon is None) and not moves.gaps[rows[:-1]].any()
    if config.simulation.calendar:  # which dates as many steps as the simulation has
        valuation = _valuation(config, history, len(rows) - 1 if as_whole else steps, pricing)
    replayer = _Replayer(valuation, moves)
    losses = replayer.losses(starts, steps)
    windows = [
        replayer.window(start, steps, loss)
        for start, loss in zip(starts.tolist(), losses.tolist(), strict=True)
    ]
    order = np.argsort(-losses, kind="stable")
    episodes = replayer.episodes(_apart(starts[order].tolist(), steps, top), steps)
    whole = replayer.whole(rows) if as_whole else None
    today = valuation.today
    first, last = (moves.label(row) for row in (rows[0], rows[-1]))
    return Replay(
        version=__version__,
        data_sha256=history.digest(),
        date=today.date.isoformat() if today.date else None,
        value=valuation.value,
        currency=today.currency or None,
        factors={name: today.factors[today.index(name)].kind for name in moves.held},
        horizon=steps,
        horizon_in_words=clock.in_words(steps),
        period=span.period,
        first_date=str(first or moves.label(1)) if moves.dated else None,
        last_date=str(last) if moves.dated else None,
        window_count=len(windows),
        late_factors=span.late_factors(moves),
        warnings=[
            *history.warnings,
            *valuation.warnings,
            *span.warnings(moves),
            *moves.gap_warnings(rows),
            *replayer.warnings,
        ],
        risk=[] if horizon is None else _risk(losses, steps, config.risk.levels),
        worst=[windows[place] for place in order[:top]],
        episodes=episodes,
        whole=whole,
        windows=windows,
    )


def _valuation(config: Config, history: History, steps: int, pricing: Pricing | None) -> Valuation:
    simulation = config.simulation.model_copy(update={"horizon": steps})
    config = config.model_copy(update={"simulation": simulation})
    return Valuation(config, today_of_history(history, config), pricing)


def _held_factors(config: Config, valuation: Valuation) -> list[str]:
    if not (held := valuation.held):
        raise InputError("the portfolio depends on no factor, so no move can change its value")
    if stated := [name for name in held if name in config.assumptions.start]:
        raise InputError(
            f"the portfolio depends on {listing(stated)}, for which there is no history to replay; add "
            "data, or name positions without it with --portfolio"
        )
    return held


def _steps(horizon: int | str, clock: Clock) -> int:
    try:
        if (steps := clock.steps(horizon if isinstance(horizon, int) else str(horizon))) < 1:
            raise ValueError(f"should be at least one step, not {horizon}")
    except ValueError as error:
        raise InputError(f"--horizon: {error}") from None
    return steps


def _starts(moves: HistoricalMoves, rows: range, steps: int) -> Integers:
    """Return the first date's place for each window that lies within the rows and crosses no gap."""
    if steps >= len(rows):
        raise InputError(
            f"the held factors share only {len(rows) - 1:,} steps in the dates asked for, which is "
            f"fewer than the horizon of {steps:,}; shorten --horizon, or widen the dates"
        )
    starts, gaps = np.arange(rows.start, rows.stop - steps), np.append(0, moves.gaps.cumsum())
    if not len(starts := starts[gaps[starts + steps] == gaps[starts]]):
        raise InputError(
            f"{next(moves.gap_warnings(rows))}, and no other remains; give a shorter --horizon, or "
            "other dates"
        )
    return np.asarray(starts)


def _apart(starts: Iterable[int], steps: int, most: int) -> Integers:
    """Go through some windows in turn, and keep each that shares no step with one that was kept."""
    kept: list[int] = []
    for start in starts:
        if len(kept) < most and all(abs(start - other) >= steps for other in kept):
            kept.append(start)
    return np.array(kept)


def _risk(losses: Vector, steps: int, levels: Sequence[float]) -> list[RiskFigure]:
    """Return VaR and ES as a report defines them. Its intervals would need independent windows."""
    tail = WorstLosses(TailPlan(len(losses), tuple(levels)))
    tail.add(0, losses)
    return [
        RiskFigure(
            **figure.model_dump(include={"horizon", "level", "var", "es"}),
            reason=f"a level of {figure.level:g} needs more windows"
            if figure.var is None
            else None,
        )
        for figure in tail.figures(steps)
    ]


class _Replayer:
    """Values one portfolio under windows of history, each given by the place of its first date."""

    def __init__(self, valuation: Valuation, moves: HistoricalMoves) -> None:
        self._valuation, self._moves = valuation, moves
        self._below_zero: dict[str, None] = {}

    @property
    def warnings(self) -> list[str]:
        if not self._below_zero:
            return []
        return [
            f"some windows take {listing(self._below_zero, most=4)} below zero, unlike any date in the "
            "data; a level moves by its historical difference, with no floor"
        ]

    def _gains(self, starts: Integers, steps: Sequence[int]) -> dict[int, Matrix]:
        gains = self._moves.gains(starts, steps)
        self._below_zero |= dict.fromkeys(self._moves.below_zero(gains))
        unmoved = np.zeros((len(starts), len(steps)))  # for positions of size zero
        return dict.fromkeys(self._valuation.factors, unmoved) | gains

    def window(self, start: int, steps: int, loss: float) -> Window:
        label = self._moves.label
        return Window(start=label(start), end=label(start + steps), loss=loss)

    def losses(self, starts: Integers, horizon: int) -> Vector:
        valuation = self._valuation
        steps = list(valuation.steps_needed([horizon]))
        # A fund on a curve is followed through every step, even if only the last is needed.
        width = horizon if valuation.today.curves else len(steps)
        size = max(1, _MOST_GAINS // (width * len(valuation.today.factors)))
        pieces = (starts[first : first + size] for first in range(0, len(starts), size))
        pnl = [valuation.pnl(self._gains(piece, steps), steps, [horizon]) for piece in pieces]
        return 0.0 - np.concatenate(pnl)[:, 0]

    def episodes(self, starts: Integers, horizon: int) -> list[Episode]:
        valuation, today = self._valuation, self._valuation.today
        steps = list(valuation.steps_needed([horizon]))
        gains = self._gains(starts, steps)
        each = valuation.of_parts([[row] for row in range(len(valuation.holdings))])
        by_holding = 0.0 - each.pnl(gains, steps, [horizon])[..., 0].T
        totals = self.losses(starts, horizon).tolist()
        return [
            Episode(
                **dict(self.window(start, horizon, totals[row])),
                positions=_largest_first(valuation.positions, by_holding[row]),
                groups={
                    column: _largest_first(members, by_holding[row])
                    for column, members in valuation.groups.items()
                },
                moves={name: gains[today.index(name)][row, -1] for name in self._moves.held},
            )
            for row, start in enumerate(starts.tolist())
        ]

    def whole(self, rows: range) -> WholePeriod:
        starts, steps = np.array(rows[:1]), range(1, len(rows))
        losses = 0.0 - self._valuation.pnl(self._gains(starts, steps), steps, steps)[0]
        trough = self.window(rows.start, steps[losses.argmax()], losses.max())
        (episode,) = self.episodes(starts, len(steps))
        return WholePeriod(**dict(episode), steps=len(steps), trough=trough)


def _largest_first(members: Mapping[str, list[int]], losses: Vector) -> dict[str, float]:
    sums = {name: float(losses[rows].sum()) for name, rows in members.items()}
    return dict(sorted(sums.items(), key=lambda item: -item[1]))
