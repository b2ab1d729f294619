"""What a replay of history says."""

from typing import Literal

from pydantic import Field

from volsim.analysis.risk.var_es import RiskFigure
from volsim.core.records import Record
from volsim.data.history import FactorKind


class Window(Record):
    """The loss of today's positions, had the market moved as it did from one close to another."""

    start: str | int | None
    """A date or, in undated data, a count of steps. The first return of a series has no start date."""
    end: str | int | None
    loss: float


class Episode(Window):
    """A window with the causes of its loss."""

    positions: dict[str, float]
    """Each position's loss, the largest first. These add up to `loss`."""
    groups: dict[str, dict[str, float]]
    """By column, each group's loss in the same order."""
    moves: dict[str, float]
    """Each held factor's move: a price's simple return, or the difference in a level."""


class WholePeriod(Episode):
    """A period that is applied from its first date to its last."""

    steps: int
    trough: Window
    """The part of the period, from its start, after which the loss was largest."""


class LateFactor(Record):
    """A held factor, or a curve, whose history begins after that of another."""

    name: str
    first_date: str


class Replay(Record):
    """The losses of today's positions under the actual moves of history."""

    format: Literal["volsim.replay/1"] = "volsim.replay/1"
    version: str
    data_sha256: str
    date: str | None
    """The date of the market that the moves are applied to."""
    value: float
    currency: str | None
    factors: dict[str, FactorKind]
    """The factors that the portfolio's value depends on."""
    horizon: int
    horizon_in_words: str
    period: str | None
    first_date: str | None
    last_date: str | None
    window_count: int
    late_factors: list[LateFactor]
    """The factors that kept some of the dates asked for from being used."""
    warnings: list[str]
    risk: list[RiskFigure]
    """The VaR and ES of historical simulation, over all the windows."""
    worst: list[Window]
    """The windows with the largest losses, the worst first. They may overlap."""
    episodes: list[Episode]
    """The worst window, then the worst that shares no step with it, and so on."""
    whole: WholePeriod | None
    """The period as one move, if it was named or if no horizon was given."""
    windows: list[Window] = Field([], exclude=True, repr=False)
    """Every window in the order of time. The CSV has them, and the JSON does not."""
