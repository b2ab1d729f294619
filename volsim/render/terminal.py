"""The look that all terminal output shares."""

import io
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console, Group, RenderableType
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

WIDTH = 80
MISSING = "-"
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_RULE = box.Box("    \n    \n ── \n    \n    \n    \n    \n    \n")


def visible(text: str) -> str:
    """With control characters spelt out, and those that would reverse the figures beside them."""
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], text)


def plain(text: str, style: str = "") -> Text:
    """Users' text as it is: neither markup nor an escape sequence for the terminal."""
    return Text(visible(text), style)


def table(labels: Sequence[str], figures: Sequence[str]) -> Table:
    """Columns of text on the left, then columns of numbers."""
    grid = Table(box=_RULE, show_edge=False, pad_edge=False, collapse_padding=True)
    for label in labels:
        grid.add_column(plain(label), overflow="fold")
    for figure in figures:
        grid.add_column(plain(figure), justify="right", overflow="fold")
    return grid


def add_row(grid: Table, *cells: str | Text) -> None:
    grid.add_row(*(plain(cell) if isinstance(cell, str) else cell for cell in cells))


def section(title: str, note: str, *body: RenderableType, remarks: Iterable[str] = ()) -> Group:
    heading = plain(title, "bold cyan").append_text(
        plain(f"  {note}" if note else "", "not bold dim default")
    )
    below = (plain(remark, "dim") for remark in dict.fromkeys(remarks))
    return Group(
        "", *[heading] * bool(title), Padding(Group(*body, *below), (0, 0, 0, 2), expand=False)
    )


def to_text(content: RenderableType, colour: bool, encoding: str = "utf-8") -> str:
    """Lay content out for 80 columns, in characters that the encoding has."""
    options: dict[str, Any] = {"width": WIDTH, "highlight": False, "markup": False, "emoji": False}
    buffer = io.StringIO()
    Console(file=buffer, force_terminal=colour, **options).print(content)
    text = "".join(f"{line.rstrip()}\n" for line in buffer.getvalue().splitlines())
    return text if encoding.lower().startswith("utf") else text.replace("─", "-")


def number(value: float | None, digits: int = 4) -> str:
    """With that many significant digits, in plain notation where that is short."""
    if value is None:
        return MISSING
    if value == 0 or not 1e-4 <= abs(value) < 1e12:
        return f"{value:.{digits}g}"
    return f"{value:,.{decimals(value, digits)}f}"


def decimals(value: float, digits: int) -> int:
    """How many decimals show that many significant digits."""
    return max(0, digits - 1 - math.floor(math.log10(abs(value)))) if value else 0


def fixed(value: float | None, places: int) -> str:
    return MISSING if value is None else f"{value:z,.{places}f}"


def percent(value: float | None, places: int = 2) -> str:
    return MISSING if value is None else f"{100 * value:z,.{places}f}%"


def p_value(value: float | None) -> Text:
    """In bold where a test rejects at 5%."""
    if value is None:
        return plain(MISSING)
    return plain("<.001" if value < 0.001 else f"{value:.3f}", "bold" if value < 0.05 else "")


def level_text(level: float) -> str:
    return f"{100 * level:g}%"


def steps_text(steps: int) -> str:
    return f"{steps:,} step{'s' * (steps > 1)}"


def warning_lines(warnings: Iterable[str]) -> list[Text]:
    return [plain(f"Warning: {warning}", "yellow") for warning in warnings]
