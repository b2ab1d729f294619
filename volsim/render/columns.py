"""Laying text out in columns of a fixed-width font, so that no figure is ever broken."""

import unicodedata
from collections.abc import Sequence

from volsim.render.document import Cell, Table, as_cell
from volsim.render.formats import visible

Line = list[Cell]
"""The pieces of one line of text, each with its style."""

_GAP = 2
_NARROWEST_PROSE = 24  # a column of text is wrapped no further than this


def width_of(text: str) -> int:
    """Return how many columns a text takes: two for an East Asian sign, and none for an accent."""
    if text.isascii():
        return len(text)
    return sum(
        0 if unicodedata.combining(sign) else 1 + (unicodedata.east_asian_width(sign) in "WF")
        for sign in text
    )


def wrapped(text: str, width: int) -> list[str]:
    """Break a text at its spaces. A longer word, such as a number or a path, stays whole."""
    lines = []
    for paragraph in text.split("\n"):
        line, *words = paragraph.split(" ")
        for word in words:
            if line.strip() and word and width_of(f"{line} {word}") > width:
                lines.append(line)
                line = word
            else:
                line += f" {word}"
        lines.append(line)
    return lines


def table_lines(table: Table, width: int, rule: str) -> list[Line]:
    """Lay a table out, wrapping its headings and its prose to fit. Figures may run past `width`."""
    headings = [Cell(visible(text), "bold") for text in (*table.labels, *table.figures)]
    rows = [[_lines_of(as_cell(content)) for content in row] for row in table.rows]
    widths = _widths([cell.text for cell in headings], rows, len(table.labels), width)

    def laid_out(cells: Sequence[Sequence[Cell]], at_bottom: bool = False) -> list[Line]:
        columns = [
            [Cell(text, line.style) for line in lines for text in wrapped(line.text, size)]
            for lines, size in zip(cells, widths, strict=True)
        ]
        result: list[Line] = [[] for _ in range(max(map(len, columns)))]
        for index, (lines, size) in enumerate(zip(columns, widths, strict=True)):
            blanks = [Cell("")] * (len(result) - len(lines))
            for line, cell in zip(
                result, blanks + lines if at_bottom else lines + blanks, strict=True
            ):
                room = " " * (size - width_of(cell.text))
                before, after = ("", room) if index < len(table.labels) else (room, "")
                line += [Cell(before), cell, Cell(after + " " * _GAP)]
        return result

    top = laid_out([[cell] for cell in headings], at_bottom=True)
    divider = [Cell(rule * (sum(widths) + _GAP * (len(widths) - 1)), "dim")]
    return [*top, divider, *(line for row in rows for line in laid_out(row))]


def _lines_of(cell: Cell) -> list[Cell]:
    lines = [Cell(text, cell.style) for text in visible(cell.text).split("\n")]
    return lines + [Cell(text, "dim") for text in visible(cell.below).splitlines()]


def _widths(
    headings: Sequence[str], rows: Sequence[Sequence[Sequence[Cell]]], labels: int, room: int
) -> list[int]:
    """Return each column's width. The one that can spare most is narrowed until the table fits."""
    widths, least = [], []
    for index, heading in enumerate(headings):
        texts = [line.text for row in rows for line in row[index]]
        content = max(map(width_of, texts), default=0)
        words = " ".join([heading, *(texts if index < labels else ())]).split()
        floor = min(content, _NARROWEST_PROSE) if index < labels else content
        widths.append(max(content, *map(width_of, heading.split("\n"))))
        least.append(max(floor, *map(width_of, ["", *words])))
    for _ in range(sum(widths) + _GAP * (len(widths) - 1) - room):
        spare, index = max(
            (now - at_least, i) for i, (now, at_least) in enumerate(zip(widths, least, strict=True))
        )
        widths[index] -= spare > 0
    return widths
