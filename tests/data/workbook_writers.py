"""Small workbooks in each format, from one description of their sheets."""

import datetime
import io
import struct
import zipfile
from dataclasses import dataclass, field
from xml.sax.saxutils import escape

import openpyxl
import xlwt
from openpyxl.utils.datetime import CALENDAR_MAC_1904

ERROR_CODES = {"#DIV/0!": 0x07, "#REF!": 0x17, "#N/A": 0x2A}


@dataclass(frozen=True)
class Percent:
    stored: float


@dataclass(frozen=True)
class Formula:
    """A formula that has never been calculated."""

    text: str


@dataclass
class Page:
    """A sheet. A text in ERROR_CODES is written as an error value."""

    name: str
    rows: list
    hidden: bool = False
    extra: dict = field(default_factory=dict)

    def cells(self):
        table = {(r, c): x for r, row in enumerate(self.rows) for c, x in enumerate(row)}
        return sorted((*place, x) for place, x in (table | self.extra).items() if x is not None)


def serial(day, mac):
    return (day - (datetime.date(1904, 1, 1) if mac else datetime.date(1899, 12, 30))).days


def saved(workbook):
    buffer = io.BytesIO()
    workbook.save(buffer)
    return buffer.getvalue()


def archived(parts):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def xlsx(*pages, mac=False):
    workbook = openpyxl.Workbook()
    if mac:
        workbook.epoch = CALENDAR_MAC_1904
    for page in pages:
        sheet = workbook.create_sheet(page.name)
        sheet.sheet_state = "veryHidden" if page.hidden else "visible"
        for row, column, value in page.cells():
            cell = sheet.cell(row + 1, column + 1)
            if isinstance(value, Percent):
                cell.value, cell.number_format = value.stored, "0.000%"
            else:
                cell.value = f"={value.text}" if isinstance(value, Formula) else value
    return saved(workbook)


def xls(*pages, mac=False):
    workbook = xlwt.Workbook()
    workbook.dates_1904 = mac
    percent, date = (xlwt.easyxf(num_format_str=code) for code in ("0.00%", "yyyy-mm-dd"))
    for page in pages:
        sheet = workbook.add_sheet(page.name)
        sheet.visibility = int(page.hidden)
        for row, column, value in page.cells():
            if isinstance(value, Percent):
                sheet.write(row, column, value.stored, percent)
            elif isinstance(value, datetime.date):
                sheet.write(row, column, serial(value, mac), date)
            elif isinstance(value, Formula):
                sheet.write(row, column, xlwt.Formula(value.text))
            elif value in ERROR_CODES:
                sheet.row(row).set_cell_error(column, ERROR_CODES[value])
            else:
                sheet.write(row, column, value)
    return saved(workbook)


def _record(kind, data=b""):
    def variable(n):
        return bytes([n]) if n < 128 else bytes([n & 127 | 128, n >> 7])

    return variable(kind) + variable(len(data)) + data


def _wide(text):
    return struct.pack("<I", len(text)) + text.encode("utf-16-le")


def _binary_cell(column, value, mac):
    if isinstance(value, Percent):
        return _record(5, struct.pack("<IId", column, 1, value.stored))
    if isinstance(value, datetime.date):
        return _record(2, struct.pack("<IIi", column, 2, serial(value, mac) << 2 | 2))
    if value in ERROR_CODES:
        return _record(3, struct.pack("<IIB", column, 0, ERROR_CODES[value]))
    if isinstance(value, str):
        return _record(6, struct.pack("<II", column, 0) + _wide(value))
    if round(value * 100) / 100 == value:
        return _record(2, struct.pack("<IIi", column, 0, round(value * 100) << 2 | 3))
    return _record(5, struct.pack("<IId", column, 0, value))


def xlsb(*pages, mac=False):
    styles = _record(615, struct.pack("<I", 1)) + _record(44, b"\xa4\0" + _wide("0.000%"))
    styles += _record(616) + _record(617, struct.pack("<I", 3))
    styles += b"".join(_record(47, struct.pack("<HH12x", 0, code)) for code in (0, 164, 14))
    parts, links = {"xl/styles.bin": styles + _record(618)}, ""
    workbook = _record(153, struct.pack("<III", mac, 0, 0)) + _record(143)
    for n, page in enumerate(pages):
        workbook += _record(
            156, struct.pack("<II", page.hidden, n) + _wide(f"rId{n}") + _wide(page.name)
        )
        links += f'<Relationship Id="rId{n}" Type="http://schemas.openxmlformats.org/officeDocument/2006/relationships/worksheet" Target="worksheets/sheet{n}.bin"/>'
        content, last_row = _record(148, bytes(16)) + _record(145), None
        for row, column, value in page.cells():
            if row != last_row:
                content += _record(0, struct.pack("<I13x", row))
            content, last_row = content + _binary_cell(column, value, mac), row
        parts[f"xl/worksheets/sheet{n}.bin"] = content + _record(146)
    parts["xl/workbook.bin"] = workbook + _record(144) + _record(157) + _record(132)
    parts["xl/_rels/workbook.bin.rels"] = f"<Relationships>{links}</Relationships>"
    return archived(parts)


def _open_cell(value):
    if isinstance(value, Percent):
        return f'<table:table-cell office:value-type="percentage" office:value="{value.stored}"/>'
    if isinstance(value, datetime.date):
        return f'<table:table-cell office:value-type="date" office:date-value="{value}"/>'
    if isinstance(value, Formula):
        return f'<table:table-cell table:formula="of:={value.text}"/>'
    if value in ERROR_CODES:
        return f'<table:table-cell table:formula="of:=1/0" office:value-type="string" office:string-value="" calcext:value-type="error"><text:p>{value}</text:p></table:table-cell>'
    if isinstance(value, str):
        return f'<table:table-cell office:value-type="string"><text:p>{escape(value)}</text:p></table:table-cell>'
    return f'<table:table-cell office:value-type="float" office:value="{value}"/>'


def ods(*pages, mac=False):
    body = f'<table:calculation-settings><table:null-date table:date-value="{"1904-01-01" if mac else "1899-12-30"}"/></table:calculation-settings>'
    for page in pages:
        body += f'<table:table table:name="{page.name}" table:style-name="{"hidden" if page.hidden else "shown"}"><table:table-row>'
        last_row, last_column = 0, -1
        for row, column, value in page.cells():
            if row > last_row:
                body += "</table:table-row>"
                if row > last_row + 1:
                    body += f'<table:table-row table:number-rows-repeated="{row - last_row - 1}"><table:table-cell/></table:table-row>'
                body, last_column = body + "<table:table-row>", -1
            if column > last_column + 1:
                body += f'<table:table-cell table:number-columns-repeated="{column - last_column - 1}"/>'
            body, last_row, last_column = body + _open_cell(value), row, column
        body += "</table:table-row></table:table>"
    names = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "style", "table", "text")
    )
    content = f"""<office:document-content {names} xmlns:calcext="urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0">
        <office:automatic-styles><style:style style:name="hidden" style:family="table"><style:table-properties table:display="false"/></style:style></office:automatic-styles>
        <office:body><office:spreadsheet>{body}</office:spreadsheet></office:body></office:document-content>"""
    return archived(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest/>",
            "content.xml": content,
        }
    )
