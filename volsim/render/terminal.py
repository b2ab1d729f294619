"""The back end that draws a document as text."""

import io
from collections.abc import Iterator

import rich.box
import rich.table
from rich.console import Console, Group, RenderableType
from rich.padding import Padding
from rich.text import Text

from volsim.render.document import Cell, Charts, Document, Section, Table, Verbatim, as_cell
from volsim.render.formats import visible

WIDTH = 80
_RULE = rich.box.Box("    \n    \n ── \n    \n    \n    \n    \n    \n")
_STYLES = {"amber": "bold yellow", "red": "bold red"}  # rich knows the others by their names


def to_text(document: Document, colour: bool = False, encoding: str = "utf-8") -> str:
    """Lay a document out for 80 columns, in characters that the encoding has."""
    buffer = io.StringIO()
    console = Console(
        file=buffer, force_terminal=colour, width=WIDTH, highlight=False, markup=False, emoji=False
    )
    console.print(Group(*_blocks(document)))
    text = "".join(f"{line.rstrip()}\n" for line in buffer.getvalue().splitlines())
    return text if encoding.lower().startswith("utf") else text.replace("─", "-")


def _blocks(document: Document) -> Iterator[RenderableType]:
    yield from map(_text, document.summary)
    yield from (_text(Cell(alert, "red")) for alert in document.alerts)
    yield from (Text(visible(f"Warning: {warning}"), "yellow") for warning in document.warnings)
    for section in document.sections:
        yield from _section(section)


def _section(section: Section) -> Iterator[RenderableType]:
    """Draw a section, unless it holds nothing but charts."""
    body: list[RenderableType] = []
    for part in section.parts:
        if isinstance(part, Table) and part.terminal_rows == 0:
            continue
        if not isinstance(part, Charts):
            body += ["", _part(part)] if body else [_part(part)]
    body += [Text(visible(caution), "yellow") for caution in section.cautions]
    body += [_text(Cell(remark, "dim")) for remark in dict.fromkeys(section.remarks)]
    if body:
        heading = Text(visible(section.title), "bold cyan")
        heading.append(visible(f"  {section.note}"), "not bold dim default")
        yield from ("", heading, Padding(Group(*body), (0, 0, 0, 2), expand=False))


def _part(part: Table | Verbatim) -> RenderableType:
    if isinstance(part, Verbatim):
        return _text(part.text)
    grid = rich.table.Table(box=_RULE, show_edge=False, pad_edge=False, collapse_padding=True)
    for label in part.labels:
        grid.add_column(_text(label), overflow="fold")
    for figure in part.figures:
        grid.add_column(_text(figure), justify="right", overflow="fold")
    for row in part.rows[: part.terminal_rows]:
        grid.add_row(*map(_text, row))
    return grid


def _text(content: str | Cell) -> Text:
    """Keep users' text as it is, so that it is neither markup nor an escape sequence."""
    cell = as_cell(content)
    text = Text(visible(cell.text), _STYLES.get(cell.style, cell.style))
    if cell.below:
        text.append(visible(f"\n{cell.below}"), "not bold dim")
    return text
