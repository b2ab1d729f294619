"""Delimited text: its encoding, its separator and its cells."""

import codecs
import csv
import io
import itertools
import re
import statistics
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from volsim.data.dates import is_date
from volsim.data.grid import TEXT, CellGrid, Cells, FileReport, check_extent
from volsim.data.numbers import is_number
from volsim.data.source import SEPARATORS, DataSource

if TYPE_CHECKING:
    from _csv import Reader

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp932", "gbk", "cp949", "big5"]
_SEPARATOR_CANDIDATES = "\t;|, \0"  # on a tie, the first wins
_NEVER_IN_TEXT = "\t;|"
_SEPARATOR_NAMES = {character: name for name, character in SEPARATORS.items()}
_SAMPLE_LINES = 60
_CHUNK_CELLS = 200_000
_FIRST_CHUNK_ROWS = 100  # few, since the number of columns is not yet known


def decode(content: bytes, encoding: str | None, file_report: FileReport) -> str:
    """Return a file's text with Unix line endings. The encoding is detected if none is given."""
    encoding = encoding or find_encoding(content, file_report)
    file_report.inferred["encoding"] = encoding
    try:
        text = content.decode(encoding)
    except (UnicodeError, LookupError) as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise file_report.error(f"this is not {encoding} text; set data.encoding", line) from None
    text = text.lstrip("\ufeff").rstrip("\x1a")  # DOS's end-of-file mark
    if "\0" in text:
        raise file_report.error(
            "this is not text, Parquet, Arrow or a workbook; is it the right file?"
        )
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text


def find_encoding(content: bytes, file_report: FileReport) -> str:
    """Return the encoding that a byte order mark declares, or else the likeliest one."""
    return _marked_encoding(content) or _unmarked_encoding(content, file_report)


def _marked_encoding(content: bytes) -> str | None:
    return next(
        (name for mark, name in _BYTE_ORDER_MARKS.items() if content.startswith(mark)), None
    )


def _unmarked_encoding(content: bytes, file_report: FileReport) -> str:
    """Detect UTF-16 and UTF-8, or else fall back on a code page, with a warning."""
    head = content[:4096]
    for name, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        # In UTF-16, every other byte of ASCII text is zero.
        if high_bytes.count(0) > 0.4 * len(head):
            return name
    try:
        content.decode()
    except UnicodeError:
        if b"\0" in head:
            return "latin-1"  # binary, which is refused once decoded
        code_page = _code_page(content)
        file_report.warn(
            f"not UTF-8, so read as {code_page}; set data.encoding if a name looks wrong"
        )
        return code_page
    return "utf-8"


def _code_page(content: bytes) -> str:
    """Return the likeliest code page of text that is not UTF-8.

    Western text has its accented letters one or two at a time. Other scripts go to a detector.
    """
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", content[:1_000_000]):
        return _CODE_PAGES[0]
    from charset_normalizer import from_bytes

    words = re.findall(rb"[^,;\t\r\n]*[\x80-\xff][^,;\t\r\n]*", content[:100_000])
    best = from_bytes(b" ".join(words), cp_isolation=_CODE_PAGES, threshold=1).best()
    return best.encoding if best else _CODE_PAGES[0]


def text_grid(content: bytes, source: DataSource, file_report: FileReport) -> CellGrid:
    """Decode a delimited text file and split it into cells."""
    text = decode(content, source.encoding, file_report)
    check_extent(file_report, text.count("\n"), 1)
    separator = SEPARATORS.get(source.separator or "", source.separator)
    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE):  # Excel's hint
        separator, text = separator or declared[1], text[declared.end() - 1 :]
    separator = separator or _find_separator(text, file_report)
    file_report.inferred["separator"] = _SEPARATOR_NAMES.get(separator, separator)

    chunks: list[Cells] = []
    lines, widths, columns = [], [], 1
    rows = _numbered_rows(text, separator, file_report)
    chunk_rows = _FIRST_CHUNK_ROWS
    while chunk := list(itertools.islice(rows, chunk_rows)):
        lines.append(np.array([line for line, _ in chunk]))
        widths.append(np.array([len(row) for _, row in chunk]))
        columns = max(columns, int(widths[-1].max()))
        check_extent(file_report, chunk[-1][0], columns)
        chunk_rows = 1 + _CHUNK_CELLS // columns
        padded = [
            row if len(row) == columns else row + [""] * (columns - len(row)) for _, row in chunk
        ]
        chunks.append(np.array(padded, TEXT))
    if not chunks:
        raise file_report.error("the file is empty; check data.path")
    cells, first = np.empty((sum(map(len, chunks)), columns), TEXT), 0
    for block in chunks:
        cells[first : first + len(block), : block.shape[1]] = block
        first += len(block)
    # Between bare commas, a decimal comma is impossible.
    decimal = "." if separator == "," and not re.search(r'"[-+]?[\d.,]*[.,]\d+"', text) else None
    return CellGrid.of(cells, np.concatenate(lines), np.concatenate(widths), decimal)


def _split(lines: Iterable[str], separator: str) -> "Reader":
    """Return a CSV reader of lines. Where a space is the separator, so is a tab."""
    if separator == " ":
        lines = (line.strip().replace("\t", " ").replace("# ", "#") for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _numbered_rows(
    text: str, separator: str, file_report: FileReport
) -> Iterator[tuple[int, list[str]]]:
    """Yield each row that is not empty, with the number of the line on which it starts."""
    reader, line = _split(io.StringIO(text), separator), 1
    try:
        for row in reader:
            if reader.line_num > line:
                _check_quotation(row, line, separator, file_report)
            if row:
                yield line, row
            line = reader.line_num + 1
    except csv.Error:
        raise file_report.error(
            "a quotation mark is never closed, or the line is far too long", line
        ) from None


def _check_quotation(row: list[str], line: int, separator: str, file_report: FileReport) -> None:
    """Raise InputError if a quoted cell that runs over several lines holds rows of data."""
    for cell in row:
        for swallowed in cell.split("\n")[1:]:
            first, *rest = swallowed.split(separator)
            if rest and (is_date(first) or is_number(first)):
                raise file_report.error("a quotation mark swallows the rows below; remove it", line)


def _find_separator(text: str, file_report: FileReport) -> str:
    """Return the separator under which most of the text of sample lines is dates and numbers."""
    lines = [line for line in text[:2_000_000].split("\n", 2000)[:2000] if line.strip()]
    sample = [line[:2000] for line in lines[len(lines) // 4 :][-_SAMPLE_LINES:]]

    def recognised(separator: str, line: str) -> int:
        cells = map(str.strip, next(_split([line], separator), []))
        # Spaces and commas inside a cell must not count for leaving them there.
        return sum(
            sum(map(str.isalnum, cell)) for cell in cells if is_number(cell) or is_date(cell)
        )

    present = [
        candidate
        for candidate in _SEPARATOR_CANDIDATES
        if candidate == "\0" or sum(candidate in line for line in sample) > len(sample) / 4
    ]
    if present[0] in _NEVER_IN_TEXT:  # then a space is part of a name, as in S&P 500
        present = [candidate for candidate in present if candidate != " "]
    separator = max(
        present,
        key=lambda candidate: statistics.median(
            [recognised(candidate, line) for line in sample] or [0]
        ),
    )
    if separator == "," and all(is_number(line.strip()) for line in sample):
        if is_number(lines[0].strip()):
            advice = "set data.separator to ',' or to none"
            raise file_report.error(f"{lines[0].strip()} may be one number or two; {advice}")
        return "," if "," in lines[0] else "\0"
    return separator
