"""Reading an Excel binary workbook (xlsb), whose records Microsoft's MS-XLSB specifies."""

import enum
import struct
import zipfile
from collections.abc import Iterator

from volsim.data.workbooks.package import Package
from volsim.data.workbooks.sheet import EPOCH_1900, EPOCH_1904, ERROR_VALUES, OTHER_ERROR, Sheet
from volsim.data.workbooks.styles import NumberKind, style_kinds

MAIN_PART = "xl/workbook.bin"


class _Record(enum.IntEnum):
    """The types of the records that are read."""

    ROW = 0
    BLANK = 1
    PACKED_NUMBER = 2
    ERROR = 3
    BOOLEAN = 4
    NUMBER = 5
    TEXT = 6
    SHARED_TEXT = 7
    FORMULA_TEXT = 8
    FORMULA_NUMBER = 9
    FORMULA_BOOLEAN = 10
    FORMULA_ERROR = 11
    SHARED_STRING = 19
    NUMBER_FORMAT = 44
    STYLE = 47
    RICH_TEXT = 62
    WORKBOOK_PROPERTIES = 153
    SHEET = 156
    BEGIN_CELL_STYLES = 617


# Each of the types from BLANK to SHARED_TEXT has a short form, for the cell next to the last one.
_SHORT_CELLS = range(12, 19)
_NO_TEXT = 0xFFFFFFFF


def sheets(archive: zipfile.ZipFile, wanted: str | None) -> Iterator[Sheet]:
    """Yield the worksheets. If one is `wanted`, the others are left empty."""
    package = Package(archive, MAIN_PART)
    strings = [
        _text(data, 1)[0]
        for record, data in _records(package, package.part("sharedStrings", "xl/sharedStrings.bin"))
        if record == _Record.SHARED_STRING
    ]
    kinds, epoch = _style_kinds(package), EPOCH_1900
    for record, data in _records(package, MAIN_PART):
        if record == _Record.WORKBOOK_PROPERTIES and data[0] & 1:
            epoch = EPOCH_1904
        elif record == _Record.SHEET:
            relationship, end = _text(data, 8)
            if part := package.worksheet(relationship):
                sheet = Sheet(_text(data, end)[0], _integer(data) != 0, epoch)
                if wanted in (None, sheet.name):
                    _fill(sheet, _records(package, part), strings, kinds)
                yield sheet


def _records(package: Package, part: str | None) -> Iterator[tuple[int, bytes]]:
    """Yield the type and the data of each record of a part, if there is such a part."""
    if part is None:
        return
    with package.open(part) as file:
        content = file.read()
    position = 0
    while position < len(content):
        record, position = _variable_integer(content, position)
        size, position = _variable_integer(content, position)
        yield record, content[position : position + size]
        position += size


def _variable_integer(content: bytes, start: int) -> tuple[int, int]:
    """Return a number of up to four bytes with seven bits in each, and the position after it."""
    number = 0
    for index in range(4):
        number |= (content[start + index] & 0x7F) << 7 * index
        if content[start + index] < 0x80:
            break
    return number, start + index + 1


def _integer(data: bytes, start: int = 0, code: str = "<I") -> int:
    return int(struct.unpack_from(code, data, start)[0])


def _text(data: bytes, start: int) -> tuple[str, int]:
    """Return a string that begins with its length, and the position after it."""
    length = _integer(data, start)
    end = start + 4 + (0 if length == _NO_TEXT else 2 * length)
    return data[start + 4 : end].decode("utf-16-le", "replace"), end


def _style_kinds(package: Package) -> dict[int, NumberKind]:
    codes: dict[int, str] = {}
    format_ids: list[int] = []
    for record, data in _records(package, package.part("styles", "xl/styles.bin")):
        if record == _Record.NUMBER_FORMAT:
            codes[_integer(data, 0, "<H")] = _text(data, 2)[0]
        elif record == _Record.BEGIN_CELL_STYLES:
            format_ids.clear()  # those before are the named styles, to which no cell refers
        elif record == _Record.STYLE:
            format_ids.append(_integer(data, 2, "<H"))
    return style_kinds(format_ids, codes)


def _fill(
    sheet: Sheet,
    records: Iterator[tuple[int, bytes]],
    strings: list[str],
    kinds: dict[int, NumberKind],
) -> None:
    """Add the cells among a worksheet's records to a sheet."""
    row, column = 0, -1
    for record, data in records:
        if record == _Record.ROW:
            row, column = _integer(data), -1
            continue
        if record in _SHORT_CELLS:
            record, column = record - _SHORT_CELLS.start + _Record.BLANK, column + 1
        elif record <= _Record.FORMULA_ERROR or record == _Record.RICH_TEXT:
            column, data = _integer(data), data[4:]
        else:
            continue
        value = _cell_value(record, data[4:], strings)
        if isinstance(value, str):
            sheet.add_text(row, column, value)
        else:
            style = _integer(data) & 0xFFFFFF
            sheet.add_number(row, column, value, kinds.get(style, NumberKind.PLAIN))


def _cell_value(record: int, data: bytes, strings: list[str]) -> float | str:
    """Return the value of a cell, given the data that follow its column and its style."""
    match record:
        case _Record.NUMBER | _Record.FORMULA_NUMBER:
            return float(struct.unpack_from("<d", data)[0])
        case _Record.PACKED_NUMBER:
            return _unpacked_number(_integer(data, 0, "<i"))
        case _Record.SHARED_TEXT:
            return strings[_integer(data)]
        case _Record.TEXT | _Record.FORMULA_TEXT:
            return _text(data, 0)[0]
        case _Record.RICH_TEXT:
            return _text(data, 1)[0]
        case _Record.ERROR | _Record.FORMULA_ERROR:
            return ERROR_VALUES.get(data[0], OTHER_ERROR)
        case _Record.BOOLEAN | _Record.FORMULA_BOOLEAN:
            return str(bool(data[0]))
    return ""


def _unpacked_number(bits: int) -> float:
    """Decode an RK number: 30 bits of an integer or of a float's top, perhaps in hundredths."""
    is_integer, in_hundredths = bits & 2, bits & 1
    number = bits >> 2 if is_integer else struct.unpack("<d", struct.pack("<ii", 0, bits & ~3))[0]
    return float(number / 100 if in_hundredths else number)
