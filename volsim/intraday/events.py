"""Counts of what was dropped or repaired, which become one warning of each kind."""

import enum
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import SupportsInt


class Event(enum.Enum):
    """The kinds of fault in intraday data, each with the text of its warning."""

    NO_ROW = "rows skipped because they hold neither a stamp nor a price"
    NO_PRICE = "rows skipped because the price is missing"
    CLOCK_CHANGE = (
        "rows dropped because the clocks skip or repeat their time, and they give no offset"
    )
    OUTSIDE = "prices dropped outside --hours"
    NOT_POSITIVE = "zero or negative prices dropped"
    UNSORTED = "steps back in time, mended by sorting (if the clocks changed, give --timezone)"
    EQUAL = "prices merged into the median of those with the same stamp"
    BOUNCED = "bounced prices dropped (see --bounce)"
    THIN = "days of an asset left empty, with fewer than --min-returns returns or no variance"
    STALE = "days of an asset with mostly zero returns, which pass for jumps (widen --sampling)"
    APART = "days on which assets trade too little together, so that their covariance is set to 0"


@dataclass
class EventCounts:
    """How often each kind of fault occurred, and where it did first."""

    counts: Counter[Event] = field(default_factory=Counter)
    first_places: dict[Event, str] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    """Further warnings, which have no count."""

    def add(self, event: Event, count: SupportsInt, place: str) -> None:
        """Count `count` more occurrences of an event, at a place such as "A on 2024-03-08"."""
        if int(count):
            self.counts[event] += int(count)
            self.first_places.setdefault(event, place)

    def warnings(self) -> Iterator[str]:
        """Yield the distinct remarks, and then a warning for each kind of event that occurred."""
        yield from dict.fromkeys(self.remarks)
        for event in Event:
            if count := self.counts[event]:
                yield f"{event.value}: {count:,} (first: {self.first_places[event]})"
