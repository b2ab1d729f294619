"""Reading an Office Open XML workbook (xlsx or xlsm)."""

import functools
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from volsim.data.workbooks.package import Package
from volsim.data.workbooks.sheet import EPOCH_1900, EPOCH_1904, OTHER_ERROR, Sheet
from volsim.data.workbooks.styles import NumberKind, style_kinds

MAIN_PART = "xl/workbook.xml"
_ESCAPE = re.compile(r"_x(00[0-9A-Fa-f]{2})_")  # a control character, such as _x000D_


def sheets(archive: zipfile.ZipFile, wanted: str | None) -> Iterator[Sheet]:
    """Yield the worksheets. If one is `wanted`, the others are left empty."""
    package = Package(archive, MAIN_PART)
    with package.open(MAIN_PART) as file:
        workbook = ElementTree.parse(file).getroot()
    epoch = EPOCH_1904 if _is_set(workbook, "workbookPr", "date1904") else EPOCH_1900
    reader = _CellReader(
        namespace=workbook.tag.removesuffix("workbook"),
        strings=_shared_strings(package),
        kinds={str(style): kind for style, kind in _style_kinds(package).items()},
        never_calculated=_is_set(workbook, "calcPr", "fullCalcOnLoad"),
    )
    for entry in workbook.iterfind("{*}sheets/{*}sheet"):
        relationship = next((value for key, value in entry.items() if key.endswith("}id")), "")
        if part := package.worksheet(relationship):
            sheet = Sheet(entry.attrib["name"], entry.get("state", "visible") != "visible", epoch)
            if wanted in (None, sheet.name):
                with package.open(part) as file:
                    reader.fill(sheet, file)
            yield sheet


def _is_set(workbook: Element, tag: str, attribute: str) -> bool:
    return any(entry.get(attribute) in ("1", "true") for entry in workbook.iterfind("{*}" + tag))


def _elements(file: IO[bytes], name: str) -> Iterator[Element]:
    """Yield the elements of a name as they are parsed, and free each one afterwards."""
    suffix = "}" + name
    for _, element in ElementTree.iterparse(file):
        if element.tag.endswith(suffix):
            yield element
            element.clear()


def _shared_strings(package: Package) -> list[str]:
    if not (part := package.part("sharedStrings", "xl/sharedStrings.xml")):
        return []
    with package.open(part) as file:
        return [_rich_text(item) for item in _elements(file, "si")]


def _rich_text(item: Element) -> str:
    """Return the text of a string's runs, without the phonetic guides of Japanese text."""
    runs = (*item.iterfind("{*}t"), *item.iterfind("{*}r/{*}t"))
    text = "".join(run.text or "" for run in runs)
    return _ESCAPE.sub(lambda escape: chr(int(escape[1], 16)), text)


def _style_kinds(package: Package) -> dict[int, NumberKind]:
    if not (part := package.part("styles", "xl/styles.xml")):
        return {}
    with package.open(part) as file:
        styles = ElementTree.parse(file).getroot()
    codes = {
        int(entry.attrib["numFmtId"]): entry.get("formatCode", "")
        for entry in styles.iterfind("{*}numFmts/{*}numFmt")
    }
    format_ids = (int(style.get("numFmtId", 0)) for style in styles.iterfind("{*}cellXfs/{*}xf"))
    return style_kinds(format_ids, codes)


@functools.lru_cache(maxsize=2**14)
def _column_index(letters: str) -> int:
    """Return 0 for column A, 26 for AA and so on."""
    if not re.fullmatch("[A-Za-z]{1,3}", letters):
        raise ValueError(f"{letters[:20]!r} is not a column")
    return functools.reduce(lambda n, letter: 26 * n + int(letter, 36) - 9, letters, 0) - 1


@dataclass(frozen=True)
class _CellReader:
    """The parts of a workbook that its cells refer to."""

    namespace: str
    strings: list[str]
    kinds: dict[str, NumberKind]
    """The kind of each style, by its index as a cell writes it."""
    never_calculated: bool
    """Whether a program without a formula engine wrote the file. Some store 0 for each formula."""

    def fill(self, sheet: Sheet, file: IO[bytes]) -> None:
        """Add the cells of a worksheet's part to a sheet. A row or a cell may omit its address."""
        cell_tag, value_tag = self.namespace + "c", self.namespace + "v"
        row = -1
        for cells in _elements(file, "row"):
            row, column = int(cells.get("r", row + 2)) - 1, -1
            for cell in cells.findall(cell_tag):
                if address := cell.get("r"):
                    letters = address.rstrip("0123456789")
                    row, column = int(address[len(letters) :]) - 1, _column_index(letters)
                else:
                    column += 1
                if len(cell):
                    self._add(sheet, row, column, cell, cell.findtext(value_tag))

    def _add(self, sheet: Sheet, row: int, column: int, cell: Element, value: str | None) -> None:
        cell_type = cell.get("t", "n")
        if not value or (value == "0" and self.never_calculated):
            formula = cell.findtext(self.namespace + "f")
            gives_empty_text = cell_type == "str" and value == ""
            if formula is not None and not gives_empty_text:
                sheet.add_uncalculated(row, column, formula)
                return
        if (inline := cell.find(self.namespace + "is")) is not None:
            sheet.add_text(row, column, _rich_text(inline))
        elif cell_type == "e":
            sheet.add_text(row, column, value or OTHER_ERROR)
        elif not value:
            return
        elif cell_type == "n":
            try:
                number = float(value)
            except ValueError:  # some programs write text without declaring it
                sheet.add_text(row, column, value)
            else:
                kind = self.kinds.get(cell.get("s", "0"), NumberKind.PLAIN)
                sheet.add_number(row, column, number, kind)
        elif cell_type == "s":
            sheet.add_text(row, column, self.strings[int(value)])
        elif cell_type == "b":
            sheet.add_text(row, column, str(value in ("1", "true")))
        else:  # a formula's text, or a date in ISO format
            sheet.add_text(row, column, value)
