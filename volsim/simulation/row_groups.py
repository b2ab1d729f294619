"""The row groups of a Parquet or Arrow file, which any thread can decode."""

import io
import math
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from volsim.core.direct_io import PAGE_BYTES, DirectReader
from volsim.numerics.arrays import Matrix

_DECODED_AT_ONCE = 2**17  # 1 MB is decoded and copied while it is in the processor's cache

_Read = Callable[[int, int], pa.Buffer]
"""Takes an offset and a size, and returns those bytes of a file."""


class RowGroup:
    """Rows that are decoded by the first thread that asks for them."""

    def __init__(self, size: int, decode: Callable[[], Matrix]) -> None:
        self.size, self._lock = size, threading.Lock()
        self._content: Matrix | Callable[[], Matrix] = decode

    def values(self, rows: slice) -> Matrix:
        """Return some of the rows as floats, indexed by column and then by row."""
        with self._lock:
            if callable(self._content):
                self._content = self._content()
        return self._content[:, rows]


class ParquetRows:
    """A Parquet file's schema, metadata and rows."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._direct, self._lock = file, DirectReader.if_faster(file), threading.Lock()
        self._size, parquet = file.seek(0, io.SEEK_END), pq.ParquetFile(file)
        self._footer, self.schema = parquet.metadata, parquet.schema_arrow
        self.rows, self.metadata = self._footer.num_rows, self._footer.metadata

    def groups(self, names: Sequence[str]) -> Iterator[RowGroup]:
        """Yield the named columns of each row group.

        A file that is read directly is read here, so that no worker waits for the disk. Any other is
        read by the workers, a column at a time.
        """
        for index in range(self._footer.num_row_groups):
            if (group := self._footer.row_group(index)).num_rows:
                cursor = _Cursor(self._size, self._prefetched(group) or self._read)
                yield RowGroup(group.num_rows, partial(self._decoded, cursor, index, names))

    def _read(self, offset: int, size: int) -> pa.Buffer:
        """Read into pyarrow's memory pool, since new `bytes` would each take their page faults."""
        buffer = pa.allocate_buffer(size)
        with self._lock:
            self._file.seek(offset)
            return buffer.slice(0, self._file.readinto(buffer))  # type: ignore[attr-defined]

    def _prefetched(self, group: pq.RowGroupMetaData) -> _Read | None:
        """Read the pages that hold a row group by direct I/O, if that is in use."""
        if not self._direct:
            return None
        chunks = [group.column(index) for index in range(group.num_columns)]
        starts = np.array(
            [chunk.dictionary_page_offset or chunk.data_page_offset for chunk in chunks]
        )
        first, stop = np.clip(
            [starts.min(), max(starts + [chunk.total_compressed_size for chunk in chunks])],
            0,
            self._size,
        ).tolist()
        first -= first % PAGE_BYTES
        size = math.ceil(max(stop - first, 0) / PAGE_BYTES) * PAGE_BYTES
        buffer = pa.allocate_buffer(size + PAGE_BYTES)
        skipped = -buffer.address % PAGE_BYTES
        stop = first + self._direct.read_into(memoryview(buffer)[skipped : skipped + size], first)

        def read(offset: int, size: int) -> pa.Buffer:
            if first <= offset <= stop - size:
                return buffer.slice(skipped + offset - first, size)
            return self._read(offset, size)

        return read

    def _decoded(self, cursor: "_Cursor", index: int, names: Sequence[str]) -> Matrix:
        file = pq.ParquetFile(cursor, metadata=self._footer, pre_buffer=False)
        values = np.empty((len(names), self._footer.row_group(index).num_rows))
        at_once = max(1, _DECODED_AT_ONCE // values.shape[1])
        for first in range(0, len(names), at_once):
            some = names[first : first + at_once]
            _copy(file.read_row_group(index, some, use_threads=False), some, values[first:])
        return values


class _Cursor(io.RawIOBase):
    """A position of one's own in a file that other threads read too."""

    def __init__(self, size: int, read: _Read) -> None:
        self._size, self._read, self._position = size, read, 0

    def readable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = (0, self._position, self._size)[whence] + offset
        return self._position

    def read_buffer(self, size: int) -> pa.Buffer:
        """Return the next bytes. pyarrow prefers this method to `read`."""
        self._position += size
        return self._read(self._position - size, size)


class ArrowRows:
    """An Arrow file's schema, metadata and rows."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = pa.ipc.open_file(file)
        self.schema, self.metadata = self._file.schema, self._file.schema.metadata
        self.rows = sum(map(len, self._batches()))

    def _batches(self) -> Iterator[pa.RecordBatch]:
        return map(self._file.get_batch, range(self._file.num_record_batches))

    def groups(self, names: Sequence[str]) -> Iterator[RowGroup]:
        """Read each record batch, and yield its named columns."""
        for batch in filter(len, self._batches()):
            table, values = pa.Table.from_batches([batch]), np.empty((len(names), len(batch)))
            yield RowGroup(len(batch), partial(_copy, table, names, values))


def regrouped(groups: Iterable[RowGroup], size: int) -> Iterator[Callable[[], Matrix]]:
    """Cut row groups anew into runs of `size` rows, and yield a function that decodes each run."""
    parts, count = [], 0
    for group in groups:
        start = 0
        while start < group.size:
            stop = min(group.size, start + size - count)
            parts.append((group, slice(start, stop)))
            start, count = stop, count + stop - start
            if count == size:
                yield partial(_joined, parts)
                parts, count = [], 0
    if parts:
        yield partial(_joined, parts)


def _joined(parts: Sequence[tuple[RowGroup, slice]]) -> Matrix:
    values = [group.values(rows) for group, rows in parts]
    return values[0] if len(values) == 1 else np.hstack(values)


def _copy(table: pa.Table, names: Sequence[str], out: Matrix) -> Matrix:
    """Copy columns through DLPack, since `to_numpy` imports pandas. A null becomes NaN."""
    for name, row in zip(names, out, strict=False):
        chunks = [
            chunk.to_numpy(zero_copy_only=False) if chunk.null_count else np.from_dlpack(chunk)
            for chunk in table[name].chunks
            if len(chunk)
        ]
        np.concatenate(chunks, out=row)
    return out
