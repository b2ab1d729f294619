"""Choosing the reader of a workbook, and the sheet that holds its table."""

import io
import struct
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

from volsim.core.errors import listing, suggestion
from volsim.data.grid import CellGrid, FileReport
from volsim.data.workbooks import ods, xlsb, xlsx
from volsim.data.workbooks.sheet import EPOCH_1900, Sheet

DAMAGE = (ElementTree.ParseError, LookupError, OverflowError, struct.error)
"""The errors that a damaged workbook causes, beside those of any damaged file."""

_DOMINANCE = 10  # a sheet with this many times the rows of any other is the one with the table
_COVER_ROWS = 30  # a sheet with no more rows than this is too short for a history


def is_workbook(archive: zipfile.ZipFile) -> bool:
    """Tell whether a zip archive is a workbook."""
    return _main_part(archive) is not None


def workbook_grid(content: bytes, wanted: str | None, file_report: FileReport) -> CellGrid:
    """Return the grid of the `wanted` sheet, or else of the one large sheet that is visible."""
    file_report.row_word = "row"
    sheets = {sheet.name: sheet for sheet in _sheets(content, wanted, file_report)}
    if wanted and wanted not in sheets:
        raise file_report.error(f"there is no sheet {wanted}; {suggestion(wanted, sheets)}")
    sheet = _largest_visible(sheets, file_report) if wanted is None else sheets[wanted]
    if not sheet.height():
        raise file_report.error(f"the sheet {sheet.name} is empty; check data.sheet")
    file_report.inferred["sheet"] = sheet.name
    file_report.serial_offset = (sheet.epoch - EPOCH_1900).days
    if sheet.uncalculated:
        file_report.warn(
            f"sheet {sheet.name} has formulas with no stored value, {sheet.uncalculated:,} in all; "
            "if they should give numbers, open the workbook in a spreadsheet program and save it"
        )
    return sheet.grid(file_report)


def visible_sheets(content: bytes, file_report: FileReport) -> list[str]:
    """Return the names of the sheets that are neither hidden nor empty."""
    sheets = _sheets(content, None, file_report)
    return [sheet.name for sheet in sheets if sheet.height() and not sheet.hidden]


def _main_part(archive: zipfile.ZipFile) -> str | None:
    names = {name.replace("\\", "/") for name in archive.namelist()}
    return next(
        (part for part in (xlsx.MAIN_PART, xlsb.MAIN_PART, ods.MAIN_PART) if part in names), None
    )


def _sheets(content: bytes, wanted: str | None, file_report: FileReport) -> Iterator[Sheet]:
    if not content.startswith(b"PK"):
        from volsim.data.workbooks import xls  # its library is slow to load

        return xls.sheets(content, wanted)
    archive = zipfile.ZipFile(io.BytesIO(content))
    match _main_part(archive):
        case xlsx.MAIN_PART:
            return xlsx.sheets(archive, wanted)
        case xlsb.MAIN_PART:
            return xlsb.sheets(archive, wanted)
    return ods.sheets(archive, wanted, file_report)


def _largest_visible(sheets: dict[str, Sheet], file_report: FileReport) -> Sheet:
    """Return the visible sheet that dwarfs the others, and warn of hidden ones that rival it."""
    heights = {name: sheet.height() for name, sheet in sheets.items()}
    tallest = max((heights[name] for name in sheets if not sheets[name].hidden), default=0)
    large = [name for name, height in heights.items() if height > tallest / _DOMINANCE]
    hidden = [name for name in large if sheets[name].hidden and heights[name] > _COVER_ROWS]
    visible = [name for name in large if not sheets[name].hidden]
    if hidden and tallest <= _COVER_ROWS:
        raise file_report.error(
            f"only hidden sheets are long enough for a history; set data.sheet to {listing(hidden)}"
        )
    if len(visible) != 1:
        raise file_report.error(
            f"set data.sheet to one of {listing(visible)}" if visible else "it is empty"
        )
    if hidden:
        file_report.warn(
            f"read the sheet {visible[0]}, and not what is hidden: {listing(hidden)}; set data.sheet "
            "to choose"
        )
    return sheets[visible[0]]
