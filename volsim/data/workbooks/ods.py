"""Reading an OpenDocument spreadsheet (ods)."""

import datetime
import itertools
import re
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from volsim.data.grid import FileReport, check_extent
from volsim.data.workbooks.sheet import EPOCH_1900, OTHER_ERROR, Sheet
from volsim.data.workbooks.styles import NumberKind

MAIN_PART = "content.xml"

_OFFICE, _STYLE, _TABLE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}"
    for name in ("office", "style", "table", "text")
)
_LIBREOFFICE_TYPE = (
    "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"
)
_NUMBER_KINDS = {
    "float": NumberKind.PLAIN,
    "currency": NumberKind.PLAIN,
    "percentage": NumberKind.PERCENT,
}
_SPACES = {_TEXT + name for name in ("s", "tab", "line-break")}
_TIME = re.compile(r"PT(\d+)H(\d\d)M(\d\d(?:\.\d+)?)S")


def sheets(
    archive: zipfile.ZipFile, wanted: str | None, file_report: FileReport
) -> Iterator[Sheet]:
    """Yield the sheets. If one is `wanted`, the others are left empty."""
    epoch, hidden_styles = EPOCH_1900, set()
    sheet, row, filled_rows = Sheet("", False, epoch), 0, 0
    with archive.open(MAIN_PART) as file:
        for event, element in ElementTree.iterparse(file, ("start", "end")):
            tag = element.tag
            if event == "start":
                if tag == _TABLE + "table":
                    hidden = element.get(_TABLE + "style-name", "") in hidden_styles
                    sheet = Sheet(element.get(_TABLE + "name", ""), hidden, epoch)
                    row, filled_rows = 0, 0
            elif tag == _TABLE + "table-row":
                rows = range(row, row + int(element.get(_TABLE + "number-rows-repeated", 1)))
                if wanted in (None, sheet.name) and (cells := list(_filled_cells(element))):
                    filled_rows += len(rows)
                    check_extent(file_report, filled_rows, sum(len(span) for span, _ in cells))
                    for columns, cell in cells:
                        for place in itertools.product(rows, columns):
                            _add(sheet, *place, cell)
                row = rows.stop
                element.clear()
            elif tag == _TABLE + "table":
                yield sheet
            elif tag == _TABLE + "null-date":
                day = element.get(_TABLE + "date-value", str(EPOCH_1900))
                epoch = datetime.date.fromisoformat(day[:10])
            elif tag == _STYLE + "style" and any(
                properties.get(_TABLE + "display") == "false" for properties in element
            ):
                hidden_styles.add(element.get(_STYLE + "name"))


def _filled_cells(row: Element) -> Iterator[tuple[range, Element]]:
    """Yield each cell of a row that holds anything, with the columns over which it is repeated."""
    column = 0
    for cell in row:
        columns = range(column, column + int(cell.get(_TABLE + "number-columns-repeated", 1)))
        if cell.get(_OFFICE + "value-type") or cell.get(_TABLE + "formula") or _shown_text(cell):
            yield columns, cell
        column = columns.stop


def _add(sheet: Sheet, row: int, column: int, cell: Element) -> None:
    value_type, formula = cell.get(_OFFICE + "value-type"), cell.get(_TABLE + "formula")
    if cell.get(_LIBREOFFICE_TYPE) == "error":
        sheet.add_text(row, column, _shown_text(cell) or OTHER_ERROR)
    elif value_type in _NUMBER_KINDS and (value := cell.get(_OFFICE + "value")):
        shown = _shown_text(cell) if formula else ""
        if shown.startswith(("#", "Err:")) and shown.strip("#"):  # an error that is stored as 0
            sheet.add_text(row, column, shown)
        else:
            sheet.add_number(row, column, float(value), _NUMBER_KINDS[value_type])
    elif value_type == "date":
        sheet.add_text(row, column, cell.attrib[_OFFICE + "date-value"].removesuffix("T00:00:00"))
    elif value_type == "time" and (time := _TIME.fullmatch(cell.get(_OFFICE + "time-value", ""))):
        sheet.add_text(row, column, ":".join(time.groups()))
    elif value_type == "boolean":
        sheet.add_text(row, column, cell.attrib[_OFFICE + "boolean-value"].title())
    elif formula and value_type != "string" and cell.find(_TEXT + "p") is None:
        sheet.add_uncalculated(row, column, formula.partition("=")[2])
    else:
        sheet.add_text(row, column, cell.get(_OFFICE + "string-value") or _shown_text(cell))


def _shown_text(cell: Element) -> str:
    """Return the paragraphs of a cell, without any comment on it."""
    paragraphs = cell.findall(_TEXT + "p")
    for paragraph in paragraphs:
        for element in paragraph.iter():
            if element.tag in _SPACES:
                element.text = " "
    return "\n".join("".join(paragraph.itertext()) for paragraph in paragraphs)
