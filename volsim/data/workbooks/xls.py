"""Reading a workbook of Excel 2003 or earlier (xls)."""

import io
from collections.abc import Iterator
from typing import Any

import xlrd

from volsim.data.workbooks.sheet import EPOCH_1900, EPOCH_1904, ERROR_VALUES, OTHER_ERROR, Sheet
from volsim.data.workbooks.styles import NumberKind, style_kinds


def sheets(content: bytes, wanted: str | None) -> Iterator[Sheet]:
    """Yield the worksheets. If one is `wanted`, the others are left empty."""
    try:
        workbook = xlrd.open_workbook(
            file_contents=content,
            logfile=io.StringIO(),
            formatting_info=True,
            ragged_rows=True,
            # Some web exports list a sector of the container twice, and Excel opens them.
            ignore_workbook_corruption=True,
        )
    except Exception as error:  # xlrd reports damage by whichever error its parsing runs into
        raise ValueError(str(error)) from error
    # xlrd fills in stand-ins for the built-in formats, with None for those that vary by locale.
    codes = {
        key: entry.format_str for key, entry in workbook.format_map.items() if entry.format_str
    }
    kinds = style_kinds((style.format_key for style in workbook.xf_list), codes)
    epoch = EPOCH_1904 if workbook.datemode else EPOCH_1900
    for stored in workbook.sheets():
        sheet = Sheet(stored.name, bool(stored.visibility), epoch)
        if wanted in (None, sheet.name):
            _fill(sheet, stored, kinds)
        yield sheet


def _fill(sheet: Sheet, stored: Any, kinds: dict[int, NumberKind]) -> None:
    """Add the cells of one of xlrd's sheets to a sheet."""
    for row in range(stored.nrows):
        cells = zip(stored.row_types(row), stored.row_values(row), strict=True)
        for column, (cell_type, value) in enumerate(cells):
            if cell_type in (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_DATE):
                kind = kinds.get(stored.cell_xf_index(row, column), NumberKind.PLAIN)
                sheet.add_number(row, column, value, kind)
            elif cell_type == xlrd.XL_CELL_ERROR:
                sheet.add_text(row, column, ERROR_VALUES.get(value, OTHER_ERROR))
            elif cell_type == xlrd.XL_CELL_BOOLEAN:
                sheet.add_text(row, column, str(bool(value)))
            elif cell_type == xlrd.XL_CELL_TEXT:
                # This format stores a formula that was never calculated as one that gave empty text.
                sheet.uncalculated += not value
                sheet.add_text(row, column, value)
