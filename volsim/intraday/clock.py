"""Time zones. Instants are microseconds of UTC, so a day may last 23 or 25 hours."""

import datetime
import functools
import zoneinfo

import numpy as np

from volsim.intraday.options import MINUTE
from volsim.numerics.arrays import Flags, Integers

_EPOCH = datetime.datetime(1970, 1, 1)
_MICROSECOND = datetime.timedelta(microseconds=1)
_QUARTER = 15 * MINUTE  # a zone's offset changes only on a quarter of an hour


@functools.lru_cache(maxsize=2**16)
def _offsets(wall: int, zone: str) -> tuple[int, int]:
    """Return a wall-clock time's offset from UTC before and after a change of the clocks.

    The two differ only if the change skips or repeats that time.
    """
    moment, rules = _EPOCH + wall * _MICROSECOND, zoneinfo.ZoneInfo(zone)
    before, after = (rules.utcoffset(moment.replace(fold=fold)) for fold in (0, 1))
    assert before is not None
    assert after is not None
    return before // _MICROSECOND, after // _MICROSECOND


def instant(wall: int, zone: str | None) -> int:
    """Return the instant of a wall-clock time in a zone, or in UTC if the zone is None."""
    return wall - _offsets(wall, zone)[0] if zone else wall


def instants(walls: Integers, zone: str) -> tuple[Integers, Flags]:
    """Return the instants of wall-clock times, and a mask of those that the clocks skip or repeat."""
    quarters = walls // _QUARTER
    starts = np.append(0, (quarters[1:] != quarters[:-1]).nonzero()[0] + 1)
    lengths = np.diff(starts, append=len(walls))
    distinct, inverse = np.unique(quarters[starts], return_inverse=True)
    before, after = np.array([_offsets(quarter * _QUARTER, zone) for quarter in distinct.tolist()])[
        inverse
    ].T
    return walls - before.repeat(lengths), (before != after).repeat(lengths)
