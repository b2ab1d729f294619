"""The scenario file: Parquet sorted by path and step, with the header in its metadata."""

import contextlib
import io
import json
from collections.abc import Iterable, Iterator
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from volsim.calibration.fit_file import check_format, validated_fit
from volsim.config.document import Document
from volsim.errors import InputError
from volsim.simulation.paths import Block
from volsim.simulation.scenarios import SCENARIO_FORMAT, Header

_METADATA_KEY = b"volsim"
_READ_VALUES = 2**20
_REMEDY = "run `volsim simulate` again"


def arrow_schema(header: Header) -> pa.Schema:
    types = {"path": pa.int64(), "step": pa.int32()}
    types |= dict.fromkeys(header.columns.values(), pa.float64())
    return pa.schema([pa.field(name, kind, nullable=False) for name, kind in types.items()])


def record_batch(block: Block, header: Header) -> pa.RecordBatch:
    steps = np.array(header.simulation.written_steps, np.int32)
    paths = np.arange(block.first_path, block.first_path + block.paths)
    columns: list[np.ndarray] = [
        paths.repeat(len(steps)),
        np.tile(steps, block.paths),
        *block.values,
    ]
    schema = arrow_schema(header)
    # Unlike pa.array, this copies nothing and does not import pandas.
    arrays = [
        pa.Array.from_buffers(field.type, column.size, [None, pa.py_buffer(column)])
        for field, column in zip(schema, columns, strict=True)
    ]
    return pa.RecordBatch.from_arrays(arrays, schema=schema)


def least_size(header: Header) -> int:
    """In bytes. The key columns add about one more a row."""
    return 8 * len(header.columns) * header.simulation.paths * len(header.simulation.written_steps)


def write_parquet(header: Header, blocks: Iterable[Block], file: BinaryIO) -> None:
    sink = _Sink(file)
    writer = pq.ParquetWriter(
        sink,
        arrow_schema(header),
        compression="none",
        use_dictionary=False,
        column_encoding={"path": "DELTA_BINARY_PACKED", "step": "DELTA_BINARY_PACKED"},
        write_statistics=["path"],
        store_schema=False,
    )
    try:
        for block in blocks:
            batch = record_batch(block, header)
            writer.write_batch(batch, row_group_size=len(batch))
        writer.add_key_value_metadata({_METADATA_KEY: header.model_dump_json()})
    except BaseException:
        sink.cut()
        with contextlib.suppress(Exception):
            writer.close()
        raise
    writer.close()


class _Sink(io.RawIOBase):
    """A writer that is closed after a failure still adds a valid footer. This keeps it back."""

    def __init__(self, file: BinaryIO) -> None:
        self._file: BinaryIO | None = file

    def cut(self) -> None:
        self._file = None

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        if self._file is not None:
            self._file.write(data)
        return len(data)


class ScenarioFile:
    """An open scenario file, read a few whole paths at a time."""

    def __init__(self, name: str, file: BinaryIO) -> None:
        self.name = name
        if not file.seek(0, io.SEEK_END):
            raise InputError(f"{name} is empty; did `volsim simulate` fail?")
        with self._readable():
            self._parquet = pq.ParquetFile(file, pre_buffer=False)
            content = json.loads((self._parquet.metadata.metadata or {}).get(_METADATA_KEY, "null"))
        check_format(
            name, content, SCENARIO_FORMAT, "a scenario file; write one with `volsim simulate`"
        )
        with Document(name, content).blamed():
            fit = validated_fit(f"the fit in {name}", content.get("fit"))
            self.header = Header.model_validate({**content, "fit": fit})
        self._check_shape()

    def _check_shape(self) -> None:
        settings, found = self.header.simulation, self._parquet.schema_arrow
        for field in arrow_schema(self.header):
            if field.name not in found.names:
                raise InputError(f"{self.name} has lost its column {field.name}; {_REMEDY}")
        rows, expected = (
            self._parquet.metadata.num_rows,
            settings.paths * len(settings.written_steps),
        )
        if rows != expected:
            raise InputError(
                f"{self.name} has {rows:,} rows, but its {settings.paths:,} paths make {expected:,}: "
                f"rows are {'missing' if rows < expected else 'in excess'}; {_REMEDY}"
            )

    def blocks(self) -> Iterator[Block]:
        steps = np.array(self.header.simulation.written_steps)
        names = list(self.header.columns.values())
        first_path = 0
        for table in self._whole_paths(len(steps), ["path", "step", *names]):
            path, step, *values = (
                _to_numpy(column).reshape(-1, len(steps)) for column in table.columns
            )
            expected = np.arange(first_path, first_path + len(path))[:, None]
            if (wrong := (path != expected) | (step != steps)).any():
                raise InputError(
                    f"{self.name}: rows are missing or out of order at path "
                    f"{expected[wrong.any(axis=1).argmax(), 0]}; {_REMEDY}"
                )
            yield Block(first_path, np.stack(values, dtype=float))
            first_path += len(path)

    def _whole_paths(self, steps: int, columns: list[str]) -> Iterator[pa.Table]:
        """Tables of the same number of paths, however the file is cut into row groups."""
        rows = steps * max(1, _READ_VALUES // (steps * len(self.header.columns)))
        waiting = pa.Table.from_batches([], self._parquet.schema_arrow).select(columns)
        with self._readable():
            for group in range(self._parquet.num_row_groups):
                for batch in self._parquet.iter_batches(rows, [group], columns):
                    waiting = pa.concat_tables(
                        [waiting, pa.Table.from_batches([batch]).select(columns)]
                    )
                    if len(waiting) >= rows:
                        yield waiting.slice(0, rows)
                        waiting = waiting.slice(rows)
        if len(waiting):
            yield waiting

    @contextlib.contextmanager
    def _readable(self) -> Iterator[None]:
        try:
            yield
        except (pa.ArrowException, OSError, ValueError) as error:
            raise InputError(
                f"{self.name} is not a whole scenario file: it is cut short, damaged or not "
                f"Parquet; {_REMEDY}"
            ) from error


def _to_numpy(column: pa.ChunkedArray) -> np.ndarray:
    """Through DLPack, since `to_numpy` imports pandas. A null becomes NaN, which is then refused."""
    chunks = [
        chunk.to_numpy(zero_copy_only=False) if chunk.null_count else np.from_dlpack(chunk)
        for chunk in column.chunks
        if len(chunk)
    ]
    return chunks[0] if len(chunks) == 1 else np.concatenate(chunks)
