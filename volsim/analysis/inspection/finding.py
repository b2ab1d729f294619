"""What each check of a history returns."""

import math
from typing import Any

import numpy as np

from volsim.core.records import Record

SIGNIFICANT = 0.01
"""The significance level. It is stricter than 5%, since some twenty tests run on each series."""


class Finding(Record):
    """Whether a history shows one stylised fact, in words and with the statistics behind them."""

    present: bool | None
    """Whether the fact shows, or None if there is too little data to say."""
    verdict: str
    statistics: dict[str, float | list[float | None] | None] = {}


def finding(present: object, yes: str, no: str, **statistics: Any) -> Finding:
    """Return a finding whose verdict is `yes` if the fact is present, and `no` otherwise."""
    return Finding(
        present=bool(present),
        verdict=yes if present else no,
        statistics={name: _plain(value) for name, value in statistics.items()},
    )


def undecided(reason: str) -> Finding:
    """Return the finding of a check that could not be made."""
    return Finding(present=None, verdict=f"not tested: {reason}")


def _plain(value: Any) -> Any:
    """Convert a number or an array into what JSON can hold, with None for anything not finite."""
    if np.ndim(value):
        return list(map(_plain, value))
    return None if value is None or not math.isfinite(value) else float(value)
