"""What each check of a history returns."""

import math
from typing import Any

import numpy as np

from volsim.core.records import Record

SIGNIFICANT = 0.01
"""Stricter than the usual 5%, since some twenty tests run on each series."""


class Finding(Record):
    present: bool | None
    """Whether the fact shows, or None if there is too little data to say."""
    verdict: str
    statistics: dict[str, float | list[float | None] | None] = {}


def finding(present: object, yes: str, no: str, **statistics: Any) -> Finding:
    return Finding(
        present=bool(present),
        verdict=yes if present else no,
        statistics={name: _plain(value) for name, value in statistics.items()},
    )


def undecided(reason: str) -> Finding:
    return Finding(present=None, verdict=f"not tested: {reason}")


def _plain(value: Any) -> Any:
    if np.ndim(value):
        return list(map(_plain, value))
    return None if value is None or not math.isfinite(value) else float(value)
