"""The parts that a result is described with, whatever it is then drawn on.

A page shows every section. A terminal shows the brief or, with `--details`, the sections, and leaves out
tiles, charts, explanations and the provenance.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Literal, TypeAlias

from markupsafe import Markup

MOST_CHARTED = 12
"""The number of factors that get charts of their own, since a reader looks at no more."""

Style: TypeAlias = Literal["", "bold", "dim", "green", "amber", "red"]


@dataclass(frozen=True)
class Cell:
    """A piece of text with a style. A plain string may stand wherever a cell does."""

    text: str
    style: Style = ""
    below: str = ""
    """A second line in small print, such as an interval."""


Row: TypeAlias = Sequence[str | Cell]


@dataclass(frozen=True)
class Table:
    """Columns of text, followed by columns of figures."""

    kind: ClassVar[str] = "table"
    labels: Sequence[str]
    """The headings of the columns of text, which are aligned to the left."""
    figures: Sequence[str]
    """The headings of the columns of figures, which are aligned to the right."""
    rows: Sequence[Row]
    fewest_rows: int | None = None
    """Set this if the rows come in order of importance, so that a brief may cut them down to so many."""
    omitted: int = 0
    """The number of further rows that are left out, which a terminal mentions below the table."""


@dataclass(frozen=True)
class Verbatim:
    """Text whose line breaks and spaces matter, such as equations."""

    kind: ClassVar[str] = "verbatim"
    text: str


@dataclass(frozen=True)
class Chart:
    """A drawing, or the reason why there is none."""

    title: str
    note: str = ""
    svg: Markup | None = None
    reason: str | None = None


@dataclass(frozen=True)
class Charts:
    """A grid of charts."""

    kind: ClassVar[str] = "charts"
    draw: Callable[[], Sequence[Chart]]
    """Draws the charts. Only a back end that shows them calls it."""
    columns: int
    key: Sequence[tuple[str, str]] = ()
    """Each mark's class in the style sheet, and its meaning."""
    title: str = ""
    remarks: Sequence[str] = ()


@dataclass(frozen=True)
class Fold:
    """Detail, such as that of one factor, which a page hides under its title until the reader asks."""

    kind: ClassVar[str] = "fold"
    title: str
    parts: Sequence["Part"]
    note: str = ""


Part: TypeAlias = Table | Verbatim | Charts | Fold


@dataclass(frozen=True)
class Section:
    """Tables and charts under one heading."""

    title: str
    note: str = ""
    """A phrase that follows the title, such as the unit of the figures."""
    parts: Sequence[Part] = ()
    remarks: Sequence[str] = ()
    explanation: str = ""
    """A paragraph for the reader of a page, who may not have the manual at hand."""
    cautions: Sequence[str] = ()
    """Reasons to doubt the figures, which follow them prominently."""


@dataclass(frozen=True)
class Tile:
    """A headline figure."""

    title: str
    value: str
    note: str = ""
    style: Style = ""


@dataclass(frozen=True)
class Document:
    """A whole result."""

    title: str
    summary: Sequence[str | Cell]
    """The opening lines, which say what was computed and from what."""
    sections: Sequence[Section]
    brief: Sequence[Section] | None = None
    """What decides something, with the most important first. If None, a terminal shows every section."""
    verdict: Cell | None = None
    """One sentence that answers the reader's question, in green, amber or red."""
    alerts: Sequence[str] = ()
    """Whatever changes the meaning of the headline figures, such as a breach or a stress."""
    concerns: Sequence[str] = ()
    """Findings to worry about, such as failed checks, with the worst first."""
    warnings: Sequence[str] = ()
    """The result's own warnings. Each back end merges those that differ only in the factor."""
    tiles: Sequence[Tile] = ()
    caption: str = ""
    """What the tiles mean, for a reader who sees nothing else."""
    provenance: Mapping[str, str] = field(default_factory=dict)


def as_cell(content: str | Cell) -> Cell:
    return Cell(content) if isinstance(content, str) else content


def left_out(count: int, most: int, which: str) -> list[str]:
    """Return the remark that a list was cut short, or no remark if it was not."""
    if count <= most:
        return []
    return [f"This shows the {most:,} {which}, out of {count:,}. The JSON has all of them."]
