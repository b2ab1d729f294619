"""Delimited text: its separator, its extent and its cells."""

import contextlib
import csv
import io
import itertools
import re
import statistics
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, BinaryIO

import numpy as np

from volsim.core import files, limits
from volsim.data.dates import is_date
from volsim.data.encoding import decode, find_encoding
from volsim.data.grid import TEXT, CellGrid, Cells, FileReport, check_extent
from volsim.data.numbers import is_number
from volsim.data.source import SEPARATORS, DataSource

if TYPE_CHECKING:
    from _csv import Reader

_SEPARATOR_CANDIDATES = "\t;|, \0"  # on a tie, the first wins
_NEVER_IN_TEXT = "\t;|"
_SEPARATOR_NAMES = {character: name for name, character in SEPARATORS.items()}
_SAMPLE_LINES = 60
_CHUNK_CELLS = 200_000
_FIRST_CHUNK_ROWS = 100  # few, since the number of columns is not yet known
_BLOCK = 2**20  # the characters that are measured at a time
_OTHER_FORMATS = {
    "JSON": re.compile(r'\s*+(?:\[\s*+)*+\{\s*+"|\s*+\[\s*+(?:\[|"[^"]*"\s*+,|[-\d.]++\s*+,)'),
    "HTML or XML": re.compile(r"\s*+<(?:!doctype|\?xml|html|table)\b", re.IGNORECASE),
}


def text_grid(content: bytes, source: DataSource, file_report: FileReport) -> CellGrid:
    """Decode a delimited text file and split it into cells."""
    text = decode(content, source.encoding, file_report)
    check_extent(file_report, text.count("\n"), 1)
    text, separator = _with_separator(text, source, file_report)
    file_report.inferred["separator"] = _SEPARATOR_NAMES.get(separator, separator)
    blocks = (text[start:stop] for start, stop in _block_spans(text))
    _check_blocks(blocks, separator, file_report)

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


def check_text_extent(file: BinaryIO, source: DataSource, file_report: FileReport) -> None:
    """Raise InputError if a text file passes one of the limits, holding only a block at a time."""
    trial_report = FileReport(file_report.name, file_report.stem)  # its warnings would come twice
    start = file.read(_BLOCK)
    whole_lines = start[: start.rfind(b"\n") + 1] or start
    encoding = source.encoding or find_encoding(whole_lines, trial_report)
    file.seek(0)
    try:
        text = io.TextIOWrapper(file, encoding, errors="replace")
    except LookupError:
        raise file_report.error(f"this is not {encoding} text; set data.encoding") from None

    def blocks() -> Iterator[str]:
        while block := text.read(_BLOCK) + text.readline(_BLOCK):
            files.check_size(f"{file_report.name}, unpacked,", file.tell(), limits.FILE_BYTES)
            yield block

    try:
        remaining = blocks()
        head = next(remaining, "").lstrip("\ufeff")
        separator = _with_separator(head, source, trial_report)[1]
        _check_blocks(itertools.chain([head], remaining), separator, file_report)
    finally:
        text.detach()


def unread_format(name: str) -> str:
    """Return the message that refuses data in a format of this name."""
    return f"volsim does not read data in {name}; fetch or save them as CSV"


def _block_spans(text: str) -> Iterator[tuple[int, int]]:
    """Yield the start and the stop of blocks of whole lines."""
    start = 0
    while start < len(text):
        stop = text.find("\n", start + _BLOCK) + 1 or len(text)
        yield start, stop
        start = stop


def _check_blocks(blocks: Iterable[str], separator: str, file_report: FileReport) -> None:
    """Check the extent of a table before it takes up memory, splitting one line of each block."""
    rows, columns = 0, 1
    for block in blocks:
        rows += block.count("\n")
        widest = max(block.split("\n"), key=lambda line: line.count(separator))
        with contextlib.suppress(csv.Error):  # it is reported with its line once the rows are read
            columns = max(columns, len(next(_split([widest[: 2 * _BLOCK]], separator), [])))
        check_extent(file_report, rows, columns)


def _with_separator(text: str, source: DataSource, file_report: FileReport) -> tuple[str, str]:
    """Return a text without any line that declares its separator, and the separator."""
    for name, opening in _OTHER_FORMATS.items():
        if opening.match(text):
            raise file_report.error(unread_format(name))
    separator = SEPARATORS.get(source.separator or "", source.separator)
    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE):  # Excel's hint
        separator, text = separator or declared[1], text[declared.end() - 1 :]
    return text, separator or _find_separator(text, file_report)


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
