"""The parts that a page is made of, and the one place where they become HTML."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import jinja2
from markupsafe import Markup

from volsim.render.terminal import MISSING, p_value, visible

MOST_CHARTED = 12
"""Factors with charts of their own: a reader looks at no more."""
MOST_LISTED = 120
"""Factors in tables and maps, which keeps a page under 3 MB."""


@dataclass(frozen=True)
class Cell:
    text: str
    below: str = ""
    """In small print, such as an interval."""
    style: str = ""


@dataclass(frozen=True)
class Table:
    kind: ClassVar[str] = "table"
    labels: Sequence[str]
    """The headings of the columns of text, which come before those of `figures`."""
    figures: Sequence[str | Cell]
    rows: Sequence[Sequence[str | Cell]]
    title: str = ""


@dataclass(frozen=True)
class Chart:
    """A drawing, or the reason why there is none."""

    title: str
    note: str = ""
    svg: Markup | None = None
    reason: str | None = None


@dataclass(frozen=True)
class Charts:
    kind: ClassVar[str] = "charts"
    charts: Sequence[Chart]
    columns: int
    key: Sequence[tuple[str, str]] = ()
    """Each mark's style and meaning."""
    title: str = ""


@dataclass(frozen=True)
class Section:
    title: str
    introduction: str
    parts: Sequence[Table | Charts]
    remarks: Sequence[str] = ()


@dataclass(frozen=True)
class Tile:
    """A headline figure."""

    title: str
    value: str
    note: str = ""
    style: str = ""


@dataclass(frozen=True)
class Page:
    title: str
    summary: Sequence[str]
    tiles: Sequence[Tile]
    warnings: Sequence[str]
    sections: Sequence[Section]
    provenance: dict[str, str]
    alerts: Sequence[str] = ()
    """What changes the meaning of the headline figures: a breach, or a stress."""

    def html(self) -> str:
        return _template().render(page=self)


@functools.cache
def _template() -> jinja2.Template:
    return jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: value if isinstance(value, Markup) else visible(str(value)),
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    ).get_template("page.html")


def p_cell(value: float | None) -> Cell:
    """In bold where a test rejects at 5%, as on the terminal."""
    text = p_value(value)
    return Cell(text.plain, style=str(text.style))


def span_text(first: str | None, last: str | None) -> str:
    return f"{first} to {last}" if first else MISSING


def left_out(count: int, most: int, which: str) -> list[str]:
    """The remark that a list was cut short, if it was."""
    return [f"Of {count:,}, this shows the {most} {which}; the JSON has all."] * (count > most)
