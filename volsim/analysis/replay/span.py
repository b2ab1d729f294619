"""Which of history's dates a replay covers."""

import datetime
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from volsim.analysis.replay.moves import HistoricalMoves
from volsim.analysis.replay.report import LateFactor
from volsim.core.errors import InputError, listing, suggestion
from volsim.data.history import Dates, date_text
from volsim.models.historical.sample import PERIODS, SLACK_DAYS

DateLike: TypeAlias = str | datetime.date
_DAY = np.timedelta64(1, "D")
_HOLIDAYS = np.timedelta64(
    7, "D"
)  # histories that begin or end this close differ by holidays alone


@dataclass(frozen=True)
class Span:
    """The dates that were asked for, both included. None sets no bound."""

    first: np.datetime64 | None
    last: np.datetime64 | None
    period: str | None = None

    @classmethod
    def of(cls, start: DateLike | None, end: DateLike | None, period: str | None) -> "Span":
        if period is not None:
            if start or end:
                raise InputError("--period has dates of its own; drop it, or drop --from and --to")
            if period not in PERIODS:
                raise InputError(f"there is no period {period}; {suggestion(period, PERIODS)}")
            start, end = PERIODS[period]
        first, last = _day(start, "--from"), _day(end, "--to")
        if first is not None and last is not None and last <= first:
            raise InputError(f"--to {last} is not after --from {first}; exchange or correct them")
        return cls(first, last, period)

    @property
    def is_bounded(self) -> bool:
        return self.first is not None or self.last is not None

    def _rows(self, dates: Dates) -> range:
        return range(
            0 if self.first is None else int(dates.searchsorted(self.first)),
            len(dates) if self.last is None else int(dates.searchsorted(self.last + _DAY)),
        )

    def rows(self, moves: HistoricalMoves) -> range:
        """Return the places of the shared dates in the span. Raises InputError if there is no move."""
        if self.is_bounded and not moves.dated:
            raise InputError("the data have no dates; drop --from, --to and --period")
        rows = self._rows(moves.dates)
        if len(rows) < 2 or (self.period and not self._is_covered(moves.dates)):
            asked = f"from {self.first or 'their start'} to {self.last or 'their end'}"
            asked = f"the period {self.period}, {asked}" if self.period else f"a step {asked}"
            reasons = "".join(f"; {reason}" for reason in self._limits(moves))
            raise InputError(
                f"{_extent(moves)}, which does not cover {asked}{reasons}; choose other dates with "
                "--from and --to"
            )
        # A period opens at the close that stood on its first day, or monthly data would miss a month.
        if self.period and rows.start and not moves.gaps[rows.start - 1]:
            assert self.first is not None
            if moves.dates[rows.start] >= self.first + _DAY:
                return range(rows.start - 1, rows.stop)
        return rows

    def _is_covered(self, dates: Dates) -> bool:
        return bool(
            (self.first is None or dates[0] - SLACK_DAYS < self.first)
            and (self.last is None or dates[-1] + SLACK_DAYS > self.last)
        )

    def _reach(self, moves: HistoricalMoves) -> Dates:
        """Return the first and the last date in the span that any held factor has, if there is one."""
        dates = np.unique(np.concatenate([*moves.calendars.values()]))
        rows = self._rows(dates)
        return dates[[rows[0], rows[-1]] if rows and moves.dated else []]

    def late_factors(self, moves: HistoricalMoves) -> list[LateFactor]:
        """Return the held factors that begin after another has dates in the span, the latest first."""
        reach = self._reach(moves)
        late = [
            LateFactor(name=name, first_date=_day_text(dates[0]))
            for name, dates in moves.calendars.items()
            if len(reach) and dates[0] > reach[0] + _HOLIDAYS
        ]
        return sorted(late, key=lambda factor: factor.first_date, reverse=True)

    def _limits(self, moves: HistoricalMoves) -> Iterator[str]:
        """Say which held factors keep the others' dates in the span from being used."""
        if not len(reach := self._reach(moves)):
            return
        if late := self.late_factors(moves):
            starts = listing((f"{x.name} starts on {x.first_date}" for x in late), most=4)
            yield (
                f"the dates from {_day_text(reach[0])} until {_day_text(moves.dates[0])} cannot be "
                f"used, because {starts}"
            )
        if ends := [
            f"{name} ends on {_day_text(dates[-1])}"
            for name, dates in moves.calendars.items()
            if dates[-1] < reach[-1] - _HOLIDAYS
        ]:
            yield (
                f"the dates after {_day_text(moves.dates[-1])} cannot be used, because "
                f"{listing(ends, most=4)}"
            )

    def warnings(self, moves: HistoricalMoves) -> list[str]:
        """Say which of the dates that were asked for cannot be used, and why."""
        warnings = list(self._limits(moves))
        if not self._is_covered(moves.dates):
            warnings.append(f"{_extent(moves)}, so only a part of the dates asked for is replayed")
        return warnings


def _extent(moves: HistoricalMoves) -> str:
    first, last = map(_day_text, moves.dates[[0, -1]])
    return f"the held factors share a history from {first} to {last}"


def _day_text(date: np.datetime64) -> str:
    """Write a date's day. A series of returns opens an instant before its first one."""
    return date_text(date + np.timedelta64(1, "us"))[:10]


def _day(date: DateLike | None, flag: str) -> np.datetime64 | None:
    if date is None:
        return None
    try:
        text = date if isinstance(date, str) else date.isoformat()[:10]
        return np.datetime64(datetime.date.fromisoformat(text))
    except (ValueError, AttributeError):
        raise InputError(f"{flag} should be a date such as 2008-09-15, not {date!r}") from None
