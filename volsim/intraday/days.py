"""Grouping ticks, which come in the order of the file, into whole trading days in calendar order."""

import datetime
import itertools
import operator
import tempfile
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from volsim.core import files
from volsim.data.source import DataSource
from volsim.intraday.clock import instant
from volsim.intraday.events import Event, EventCounts
from volsim.intraday.options import DAY, RealizedOptions
from volsim.intraday.ticks import Ticks

_EPOCH = datetime.date(1970, 1, 1)
_DAYS_AHEAD = 2


@dataclass(frozen=True, order=True)
class Session:
    """One trading day."""

    day: int
    """The date of the close, in days from 1970."""
    opening: int
    """The instant of the open, in microseconds of UTC."""

    @property
    def date(self) -> np.datetime64:
        """The date of the close."""
        return np.datetime64(self.day, "D")


Piece = tuple[Session, Ticks]
"""Some or all of a trading day's ticks."""


class OutOfOrderError(Exception):
    """Ticks came for a day that had been finished."""


def pieces(
    stream: Iterable[Ticks], options: RealizedOptions, source: DataSource, events: EventCounts
) -> Iterator[Piece]:
    """Cut ticks at the opens, and drop those outside the hours or the chosen dates."""
    start, end = options.session
    # A trade at the closing bell counts. A bar that starts then does not.
    closing_allowance = 0 if options.bar_length else 1
    for ticks in stream:
        days = range(int(ticks.times.min()) // DAY - 2, int(ticks.times.max()) // DAY + 3)
        openings = np.array([instant(day * DAY + start, source.timezone) for day in days])
        if (ticks.times[1:] >= ticks.times[:-1]).all():
            cuts = ticks.times.searchsorted(openings)
        else:
            index = openings.searchsorted(ticks.times, "right")
            ticks = ticks[index.argsort(kind="stable")]
            cuts = np.bincount(index, minlength=len(days)).cumsum()
        for i in np.diff(cuts).nonzero()[0].tolist():
            session = Session(days[i], int(openings[i]))
            session_ticks = ticks[cuts[i] : cuts[i + 1]]
            date = _EPOCH + datetime.timedelta(session.day)
            if not (source.start or date) <= date <= (source.end or date):
                continue
            closing = instant(session.day * DAY + end, source.timezone) + closing_allowance
            if session_ticks.times.max() >= closing:
                events.add(
                    Event.OUTSIDE,
                    np.count_nonzero(session_ticks.times >= closing),
                    f"the night after {date}",
                )
                session_ticks = session_ticks[session_ticks.times < closing]
            if len(session_ticks):
                yield session, session_ticks


def join_in_order(stream: Iterable[Piece]) -> Iterator[Piece]:
    """Join consecutive pieces into whole days. Raises OutOfOrderError if the days go backwards."""
    previous = None
    for session, group in itertools.groupby(stream, operator.itemgetter(0)):
        if previous and session < previous:
            raise OutOfOrderError
        previous = session
        yield session, Ticks.joined([ticks for _, ticks in group])


def join_through_disk(stream: Iterable[Piece]) -> Iterator[Piece]:
    """Join pieces in any order into whole days, keeping them in a temporary file until all are read."""
    # Each piece's position in the file, its number of ticks, and whether it has opens.
    places: dict[Session, list[tuple[int, int, bool]]] = {}
    with (
        files.writes_to("the temporary file of ticks (see TMPDIR)"),
        tempfile.TemporaryFile() as file,
    ):
        for session, ticks in stream:
            places.setdefault(session, []).append(
                (file.tell(), len(ticks), ticks.opens is not None)
            )
            for array in (ticks.assets, ticks.times, ticks.prices, ticks.opens):
                if array is not None:
                    file.write(array.tobytes())

        def load(position: int, count: int, has_opens: bool) -> Ticks:
            file.seek(position)
            return Ticks(
                np.frombuffer(file.read(2 * count), np.int16),
                np.frombuffer(file.read(8 * count), np.int64),
                np.frombuffer(file.read(8 * count)),
                np.frombuffer(file.read(8 * count)) if has_opens else None,
            )

        for session in sorted(places):
            yield session, Ticks.joined([load(*place) for place in places[session]])


def read_ahead(stream: Iterator[Piece]) -> Generator[Piece, None, None]:
    """Yield the days of a stream, while a thread reads the next ones."""
    with ThreadPoolExecutor(1) as reader:
        coming = deque(reader.submit(next, stream, None) for _ in range(_DAYS_AHEAD))
        while day := coming.popleft().result():
            coming.append(reader.submit(next, stream, None))
            yield day
