"""Reading a file of any size: its head as a grid, to infer the layout, and its rows in batches."""

import contextlib
import io
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, BinaryIO, Protocol

import numpy as np
import pyarrow as pa

from volsim.data import formats
from volsim.data.dates import is_date
from volsim.data.encoding import find_encoding
from volsim.data.formats import FileFormat
from volsim.data.grid import CellGrid, FileReport
from volsim.data.layout import TableLayout
from volsim.data.numbers import is_number
from volsim.data.source import SEPARATORS, DataSource
from volsim.data.text import text_grid
from volsim.data.typed import arrow_grid
from volsim.numerics.arrays import Integers

HEAD_ROWS = 1000  # the rows from which the layout is inferred
BATCH_CELLS = 2**18
BATCH_CHARACTERS = 2**22
_SNIFFED_BYTES = 2**20


@dataclass(frozen=True)
class Batch:
    """Some consecutive rows of the wanted columns, with their line numbers."""

    columns: dict[int, Any]
    """The columns as Arrow arrays, by their index in the table."""
    lines: Integers


class BatchedTable(Protocol):
    """A table that is read in batches, whatever its format."""

    file_report: FileReport
    head: CellGrid
    """The first rows, from which the layout is inferred."""

    def batches(
        self, layout: TableLayout, wanted: Sequence[int], ticker: int | None
    ) -> Iterator[Batch]:
        """Yield the wanted columns from the first row of the body on. It may be called again.

        `ticker` is the column of tickers, if there is one.
        """


def tables(name: str, file: BinaryIO, source: DataSource) -> Iterator[BatchedTable]:
    """Yield the tables in a seekable file, each of which must be read before the next is taken."""
    for unpacked in formats.unpack(name, file, source, in_memory=False):
        file_report = unpacked.file_report
        with formats.unpacking(file_report, pa.ArrowException):
            if unpacked.format is FileFormat.TEXT:
                yield _Text(unpacked.file, source, file_report)
            elif unpacked.format is FileFormat.WORKBOOK:
                yield _Sheet(formats.read_grid(unpacked, source), file_report)
            else:
                yield _Columnar(unpacked.file, unpacked.format, file_report)


def _from_grid(grid: CellGrid, wanted: Sequence[int]) -> Batch:
    """Return the wanted columns of a grid as a batch of text."""

    def cells(column: int) -> list[str]:
        inside = column < grid.column_count
        return grid.column_text(column).tolist() if inside else [""] * len(grid.lines)

    return Batch({index: pa.array(cells(index), pa.string()) for index in wanted}, grid.lines)


@dataclass
class _Sheet:
    """A workbook's sheet. It holds a million rows at most, so its head is all of it."""

    head: CellGrid
    file_report: FileReport

    def batches(
        self, layout: TableLayout, wanted: Sequence[int], ticker: int | None
    ) -> Iterator[Batch]:
        yield _from_grid(layout.body, wanted)


class _Columnar:
    """A Parquet or Arrow file, whose columns keep their types."""

    def __init__(self, file: BinaryIO, file_format: FileFormat, file_report: FileReport) -> None:
        self._file = file
        self._format = file_format
        self.file_report = file_report
        file_report.row_word = "row"
        first = next(self._records(None, None, HEAD_ROWS), None)
        if first is None:
            raise file_report.error("the file is empty; check data.path")
        self.head = arrow_grid(first, file_report)

    def batches(
        self, layout: TableLayout, wanted: Sequence[int], ticker: int | None
    ) -> Iterator[Batch]:
        row = 1
        for records in self._records(wanted, ticker, max(1, BATCH_CELLS // len(wanted))):
            columns = dict(zip(wanted, records.columns, strict=True))
            yield Batch(columns, np.arange(row, row + records.num_rows))
            row += records.num_rows

    def _records(
        self, wanted: Sequence[int] | None, ticker: int | None, rows: int
    ) -> Iterator[Any]:
        """Yield record batches of at most `rows` rows, with the wanted columns or else all."""
        self._file.seek(0)
        with formats.unpacking(self.file_report, pa.ArrowException):
            if self._format is FileFormat.PARQUET:
                stored = self._parquet_batches(wanted, ticker, rows)
            else:
                stored = self._arrow_batches(wanted)
            for records in stored:
                yield from (
                    records.slice(first, rows) for first in range(0, records.num_rows, rows)
                )

    def _parquet_batches(
        self, wanted: Sequence[int] | None, ticker: int | None, rows: int
    ) -> Iterator[Any]:
        """Yield the record batches of a Parquet file, with the tickers dictionary-encoded."""
        import pyarrow.parquet as pq

        names = pq.ParquetFile(self._file).schema_arrow.names
        if len(set(names)) < len(names):
            raise self.file_report.error("two columns have the same name; rename one")
        # Given a name, Arrow reads without the GIL, which the measuring thread mostly holds.
        name = getattr(self._file, "name", None)
        named = isinstance(name, str) and name != "<stdin>"
        on_disk = named and isinstance(self._file, io.BufferedReader)
        file = pq.ParquetFile(
            pa.OSFile(name) if on_disk else self._file,
            read_dictionary=None if ticker is None else [names[ticker]],
            buffer_size=_SNIFFED_BYTES,
            pre_buffer=False,
        )
        columns = wanted and [names[index] for index in wanted]
        size, done = self._file.seek(0, io.SEEK_END), 0
        for batch in file.iter_batches(rows, columns=columns, use_threads=False):
            done += len(batch)
            # Progress is reported from the position in the file, which Arrow may not be moving.
            self._file.seek(size * done // file.metadata.num_rows)
            yield batch

    def _arrow_batches(self, wanted: Sequence[int] | None) -> Iterator[Any]:
        """Yield the record batches of an Arrow file or stream, as they were written."""
        if self._format is FileFormat.ARROW_FILE:
            file = pa.ipc.open_file(self._file)
            stored = map(file.get_batch, range(file.num_record_batches))
        else:
            stored = pa.ipc.open_stream(self._file)
        yield from (records.select(wanted) if wanted else records for records in stored)


class _Text:
    """A delimited text file."""

    def __init__(self, file: BinaryIO, source: DataSource, file_report: FileReport) -> None:
        self._file, self.file_report = file, file_report
        start = file.read(_SNIFFED_BYTES)
        whole_lines = start[: start.rfind(b"\n") + 1] or start
        self._encoding = source.encoding or find_encoding(whole_lines, file_report)
        with self._opened() as text:
            head = "".join(itertools.islice(text, HEAD_ROWS + (source.header_line or 0)))
        self._source = source.model_copy(update={"encoding": "utf-8"})
        self.head = text_grid(head.encode(), self._source, file_report)
        separator = file_report.inferred["separator"]
        self._source = self._source.model_copy(update={"separator": separator})
        self._separator = SEPARATORS.get(separator, separator)

    @contextlib.contextmanager
    def _opened(self) -> Iterator[io.TextIOWrapper]:
        """Open the file as text from its start, and leave the underlying file open afterwards."""
        self._file.seek(0)
        text = io.TextIOWrapper(self._file, self._encoding)
        with formats.unpacking(self.file_report):
            try:
                yield text
            except UnicodeError:
                message = f"this is not {self._encoding} text; set data.encoding"
                raise self.file_report.error(message) from None
            finally:
                if not self._file.closed:
                    text.detach()

    def batches(
        self, layout: TableLayout, wanted: Sequence[int], ticker: int | None
    ) -> Iterator[Batch]:
        line, last = int(layout.body.lines[0]), self._source.last_line
        width = int(np.bincount(layout.body.widths).argmax())
        with self._opened() as text:
            for _ in range(line - 1):
                text.readline()
            while block := text.read(BATCH_CHARACTERS) + text.readline():
                if last is not None:
                    block = "\n".join(block.split("\n")[: max(0, last + 1 - line)])
                block = block.removeprefix("\ufeff").removesuffix("\n")
                lines = np.arange(line, line + block.count("\n") + 1)
                line += len(lines)
                if block.strip(" \t\n\x1a"):
                    content = block.encode()
                    batch = self._in_bulk(content, lines, width, wanted)
                    yield batch or _from_grid(
                        self._line_by_line(content, lines, width, layout), wanted
                    )

    def _in_bulk(
        self, content: bytes, lines: Integers, width: int, wanted: Sequence[int]
    ) -> Batch | None:
        """Split lines with Arrow's fast reader. Return None unless every line has `width` cells."""
        from pyarrow import csv

        if self._separator in " \0" or not self._separator.isascii() or max(wanted) >= width:
            return None
        names = [str(index) for index in wanted]
        try:
            table = csv.read_csv(
                pa.BufferReader(content),
                csv.ReadOptions(
                    column_names=[str(index) for index in range(width)],
                    block_size=len(content) + 1,
                    use_threads=False,
                ),
                csv.ParseOptions(delimiter=self._separator),
                csv.ConvertOptions(
                    include_columns=names,
                    column_types=dict.fromkeys(names, pa.string()),
                    null_values=[""],
                    strings_can_be_null=True,
                ),
            )
        except pa.ArrowInvalid:
            return None
        if table.num_rows != len(lines):
            return None
        return Batch({index: table[str(index)].combine_chunks() for index in wanted}, lines)

    def _line_by_line(
        self, content: bytes, lines: Integers, width: int, layout: TableLayout
    ) -> CellGrid:
        """Split lines with the general reader, and refuse a row of data that has the wrong width.

        A cell too many or too few moves the cells after it into the wrong columns.
        """
        before = int(lines[0]) - 1
        grid = text_grid(content, self._source, replace(self.file_report, lines_before=before))
        grid = replace(grid, lines=grid.lines + before)
        header_width = layout.header.width or width
        wrong = grid.filled_from(header_width) | (grid.widths < min(width, header_width))
        for row in wrong.nonzero()[0].tolist():
            cells = grid.row_text(row)
            if not cells[0].startswith("#") and any(
                is_date(cell) or is_number(cell) for cell in cells
            ):
                message = f"the row has {grid.widths[row]} cells where the others have {width}"
                raise self.file_report.error(
                    f"{message}; correct it, or set data.last_line", grid.lines[row]
                )
        return grid
