"""How numbers and names are written, on a terminal and on a page alike."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

from volsim.render.document import Cell

MISSING = "-"
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")

Unit: TypeAlias = Callable[[float | None], str]
"""Writes the figures of one column, all with the same unit and number of decimals."""


def visible(text: str) -> str:
    """Spell out control characters, including those that would reverse the figures beside them."""
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], text)


def number(value: float | None, digits: int = 4) -> str:
    """Write a number with that many significant digits, in plain notation where that is short."""
    if value is None:
        return MISSING
    if value == 0 or not 1e-4 <= abs(value) < 1e15:
        return f"{value:.{digits}g}"
    return f"{value:,.{decimals(value, digits)}f}"


def decimals(value: float, digits: int) -> int:
    """Return how many decimals show that many significant digits."""
    return max(0, digits - 1 - math.floor(math.log10(abs(value)))) if value else 0


def fixed(value: float | None, places: int) -> str:
    return MISSING if value is None else f"{value:z,.{places}f}"


def percent(value: float | None, places: int = 2) -> str:
    return MISSING if value is None else f"{100 * value:z,.{places}f}%"


def loss_unit(losses: Sequence[float | None], relative: bool) -> Unit:
    """Choose one number of decimals for a whole column, enough for its smallest loss."""
    smallest = min((abs(loss) for loss in losses if loss), default=1.0)
    if relative:
        return lambda value: percent(value, min(6, max(2, decimals(100 * smallest, 2))))
    return lambda value: fixed(value, min(10, decimals(smallest, 3)))


def interval_text(ends: tuple[float, float] | None, unit: Unit) -> str:
    return MISSING if ends is None else f"{unit(ends[0]).rstrip('%')} to {unit(ends[1])}"


def p_value(value: float | None) -> Cell:
    """Write a p-value, in bold if the test rejects at 5%."""
    if value is None:
        return Cell(MISSING)
    return Cell("<.001" if value < 0.001 else f"{value:.3f}", "bold" if value < 0.05 else "")


def level_text(level: float) -> str:
    return f"{100 * level:g}%"


def counted(count: int, noun: str) -> str:
    """Write a count with its noun, as in "1 step" and "1,000 steps"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def share_of(count: int, total: int, noun: str) -> str:
    """Write a part of a whole, as in "3 of 20 factors" and "all 20 factors"."""
    if count == total > 1:
        return f"both {noun}s" if total == 2 else f"all {counted(total, noun)}"
    return f"{count:,} of {counted(total, noun)}"


def horizon_text(steps: int, names: Mapping[int, str]) -> str:
    """Write a horizon as a result's `horizon_names` has it, such as "10 days", or else in steps."""
    return names.get(steps) or counted(steps, "step")


def span_text(first: str | None, last: str | None) -> str:
    """Write a span of dates to follow a count, or nothing if the data have no dates."""
    return f", {first} to {last}" if first else ""
