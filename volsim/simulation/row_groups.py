"""Decoding the row groups of a Parquet or Arrow file into matrices of floats."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from volsim.core.direct_io import PAGE_BYTES, DirectReader
from volsim.numerics.arrays import Matrix

_DECODED_AT_ONCE = 2**17  # 1 MB is read, decoded and copied while it is in the processor's cache


class ParquetRows:
    """A Parquet file's schema, metadata and rows."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = pq.ParquetFile(_PooledReader(file), pre_buffer=False)
        self.schema, self.rows = self._file.schema_arrow, self._file.metadata.num_rows
        self.metadata = self._file.metadata.metadata

    def groups(self, names: Sequence[str]) -> Iterator[Matrix]:
        """Yield each row group as a matrix that has a row for each of the named columns."""
        for group in range(self._file.num_row_groups):
            size = self._file.metadata.row_group(group).num_rows
            values, at_once = np.empty((len(names), size)), max(1, _DECODED_AT_ONCE // max(size, 1))
            for first in range(0, len(names), at_once):
                some = names[first : first + at_once]
                _copy(
                    self._file.read_row_group(group, some, use_threads=False), some, values[first:]
                )
            yield values


class ArrowRows:
    """An Arrow file's schema, metadata and rows."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = pa.ipc.open_file(_PooledReader(file))
        self.schema, self.metadata = self._file.schema, self._file.schema.metadata
        self.rows = sum(map(len, self._batches()))

    def _batches(self) -> Iterator[pa.RecordBatch]:
        return map(self._file.get_batch, range(self._file.num_record_batches))

    def groups(self, names: Sequence[str]) -> Iterator[Matrix]:
        """Yield each record batch as a matrix that has a row for each of the named columns."""
        for batch in self._batches():
            values = np.empty((len(names), len(batch)))
            _copy(pa.Table.from_batches([batch]), names, values)
            yield values


def regrouped(groups: Iterable[Matrix], size: int) -> Iterator[list[Matrix]]:
    """Cut row groups anew into runs of `size` rows, and yield each run as the slices that make it up."""
    parts, count = [], 0
    for group in groups:
        rest = group
        while rest.size:
            head, rest = rest[:, : size - count], rest[:, size - count :]
            parts.append(head)
            if (count := count + head.shape[1]) == size:
                yield parts
                parts, count = [], 0
    if parts:
        yield parts


def _copy(table: pa.Table, names: Sequence[str], out: Matrix) -> None:
    """Copy columns through DLPack, since `to_numpy` imports pandas. A null becomes NaN."""
    for name, row in zip(names, out, strict=False):
        chunks = [
            chunk.to_numpy(zero_copy_only=False) if chunk.null_count else np.from_dlpack(chunk)
            for chunk in table[name].chunks
            if len(chunk)
        ]
        if chunks:
            np.concatenate(chunks, out=row)


class _PooledReader:
    """A file that pyarrow reads into its own memory pool, since new `bytes` would take page faults."""

    def __init__(self, file: BinaryIO) -> None:
        self._file: Any = file
        self._direct = DirectReader.if_faster(file)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)

    def read_buffer(self, size: int) -> pa.Buffer:
        buffer = pa.allocate_buffer(size + 3 * PAGE_BYTES)
        if self._direct:
            offset, skipped = self._file.tell(), -buffer.address % PAGE_BYTES
            before = offset % PAGE_BYTES
            pages = memoryview(buffer)[skipped:][
                : math.ceil((before + size) / PAGE_BYTES) * PAGE_BYTES
            ]
            if self._direct.read_into(pages, offset - before) >= before + size:
                self._file.seek(offset + size)
                return buffer.slice(skipped + before, size)
        return buffer.slice(0, self._file.readinto(memoryview(buffer)[:size]))
