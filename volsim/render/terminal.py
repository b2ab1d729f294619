"""The back end that draws a document as text."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from volsim.core.messages import merged
from volsim.render.columns import Line, table_lines, width_of, wrapped
from volsim.render.document import Cell, Document, Fold, Part, Section, Table, Verbatim, as_cell
from volsim.render.formats import counted, visible

WIDTH = 80
MOST_LINES = 60
"""Without `--details`, a command prints no more lines than this, with its warnings."""

_FEWEST_LINES = 40  # however many warnings went before
_ERROR_LINES = 1  # a breach ends the command with one
_TALLEST_ROW = 4  # lines, for nearly any row
_INDENT = "  "
_CODES = {"bold": "1", "dim": "2", "green": "32", "amber": "33", "red": "1;31"}


def to_text(
    document: Document,
    colour: bool = False,
    encoding: str = "utf-8",
    details: bool = False,
    lines_before: int = 0,
) -> str:
    """Lay a document out for 80 columns, in characters that the encoding has.

    Without `details` it is the document's brief, cut to what `lines_before` leave of `MOST_LINES`.
    """
    layout = _Layout("─" if encoding.lower().startswith("utf") else "-")
    if details or document.brief is None:
        concerns = [*document.concerns, *merged(document.warnings, details=True)]
        lines = layout.document(document, document.sections, concerns)
    else:
        lines = _fitted(
            layout, document, max(MOST_LINES - _ERROR_LINES - lines_before, _FEWEST_LINES)
        )
    return "".join(f"{_text(line, colour)}\n" for line in lines)


def _text(line: Line, colour: bool) -> str:
    return "".join(
        f"\x1b[{_CODES[cell.style]}m{cell.text}\x1b[0m"
        if colour and cell.style and cell.text
        else cell.text
        for cell in line
    ).rstrip()


def _fitted(layout: "_Layout", document: Document, most: int) -> list[Line]:
    """Shorten the longest tables, then drop the last sections, and last of all cut the concerns."""
    sections = [
        replace(section, parts=[_cut(part, most) for part in section.parts])
        for section in document.brief or ()
    ]
    concerns = [*document.concerns, *merged(document.warnings)]
    count, kept_sections = len(concerns), (len(sections) + 1) // 2
    while True:
        rest = "every table"
        if len(concerns) < count:
            rest += f" and {counted(count - len(concerns), 'more warning')}"
        footer = _paragraph(
            Cell(f"Add --details to see {rest}.", "dim" if len(concerns) == count else "amber")
        )
        lines = [*layout.document(document, sections, concerns), [], *footer]
        if len(lines) <= most:
            return lines
        if shorter := _with_a_row_less(sections):
            for _ in range(
                (len(lines) - most) // _TALLEST_ROW
            ):  # laying out after each would be slow
                shorter = _with_a_row_less(shorter) or shorter
            sections = shorter
        elif len(sections) > kept_sections or (len(sections) > 1 and len(concerns) <= 1):
            sections.pop()
        elif len(concerns) > 1:
            concerns.pop()
        else:
            return lines


def _cut(part: Part, rows: int) -> Part:
    """Keep so many of the first rows of a table that may be cut."""
    if not isinstance(part, Table) or part.fewest_rows is None or len(part.rows) <= rows:
        return part
    return replace(part, rows=part.rows[:rows], omitted=part.omitted + len(part.rows) - rows)


def _with_a_row_less(sections: Sequence[Section]) -> list[Section] | None:
    """Shorten the table that has most rows to spare, or return None if none has any."""
    spare = [
        (len(part.rows) - part.fewest_rows, index, place, len(part.rows))
        for index, section in enumerate(sections)
        for place, part in enumerate(section.parts)
        # A first cut adds the line that tells of it, so it must take two rows.
        if isinstance(part, Table) and part.fewest_rows is not None
        if len(part.rows) > part.fewest_rows + (not part.omitted)
    ]
    if not spare:
        return None
    _, index, place, rows = max(spare)
    shorter, parts = list(sections), list(sections[index].parts)
    table = parts[place]
    parts[place] = _cut(table, rows - (1 if isinstance(table, Table) and table.omitted else 2))
    shorter[index] = replace(sections[index], parts=parts)
    return shorter


class _Layout:
    """Turns the parts of a document into lines."""

    def __init__(self, rule: str) -> None:
        self._rule = rule

    def document(
        self, document: Document, sections: Iterable[Section], concerns: Sequence[str]
    ) -> list[Line]:
        lines = [line for content in document.summary for line in _paragraph(content)]
        if document.verdict:
            lines += _paragraph(document.verdict)
        for alert in document.alerts:
            lines += _paragraph(Cell(alert, "red"), hanging=_INDENT)
        for concern in concerns:
            label = "" if concern in document.concerns else "Warning: "
            lines += _paragraph(Cell(label + concern, "amber"), hanging=_INDENT)
        said = set(document.concerns)
        for section in sections:
            cautions = [caution for caution in section.cautions if caution not in said]
            said.update(cautions)
            lines += self._section(replace(section, cautions=cautions))
        return lines

    def _section(self, section: Section) -> list[Line]:
        """Draw a section, unless it holds nothing but charts."""
        body = self._parts(section.parts)
        notes = [Cell(caution, "amber") for caution in section.cautions]
        notes += [Cell(remark, "dim") for remark in dict.fromkeys(section.remarks)]
        body += [line for note in notes for line in _paragraph(note, WIDTH - len(_INDENT))]
        if not body:
            return []
        return [
            [],
            *_heading(section.title, section.note),
            *([Cell(_INDENT), *line] for line in body),
        ]

    def _parts(self, parts: Iterable[Part]) -> list[Line]:
        drawn = [lines for part in parts if (lines := list(self._part(part)))]
        return [line for lines in drawn for line in ([], *lines)][1:]

    def _part(self, part: Part) -> Iterator[Line]:
        if isinstance(part, Verbatim):
            yield from ([Cell(line)] for line in visible(part.text).splitlines())
        elif isinstance(part, Fold) and (body := self._parts(part.parts)):
            yield from (*_heading(part.title, part.note), *body)
        elif isinstance(part, Table):
            yield from table_lines(part, WIDTH - len(_INDENT), self._rule)
            if part.omitted:
                yield [Cell(f"and {part.omitted:,} more", "dim")]


def _heading(title: str, note: str) -> list[Line]:
    """Return a title with its note beside it or, if there is no room, below it."""
    title, note = visible(title), visible(note)
    if width_of(f"{title}  {note}") <= WIDTH:
        return [[Cell(title, "bold"), Cell(f"  {note}" if note else "", "dim")]]
    return [*_paragraph(Cell(title, "bold")), *_paragraph(Cell(note, "dim"))]


def _paragraph(content: str | Cell, width: int = WIDTH, hanging: str = "") -> list[Line]:
    """Wrap a text. Users' text stays as it is, and so is never an escape sequence."""
    cell = as_cell(content)
    first, *rest = wrapped(visible(cell.text), width - len(hanging))
    return [[Cell(text, cell.style)] for text in (first, *(hanging + line for line in rest))]
