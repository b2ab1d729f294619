"""Streaming scenarios to Parquet, Arrow or CSV, sorted by path and step."""

import contextlib
import io
from collections.abc import Iterable, Iterator
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from volsim.config.sections import Simulation
from volsim.core.direct_io import BulkWriter
from volsim.core.errors import InputError, NumericalError
from volsim.core.files import csv_text
from volsim.data.history import Dates
from volsim.simulation.metadata import to_metadata
from volsim.simulation.paths import Block
from volsim.simulation.scenarios import WEIGHT_COLUMN, ScenarioHeader, Scenarios

_COMPRESSIONS = {
    "parquet": ("none", "zstd", "lz4", "snappy", "gzip"),
    "arrow": ("none", "zstd", "lz4"),
    "csv": ("none",),
}
_SHORTEST_CSV_NUMBER = 8  # bytes, with the separator


def arrow_schema(header: ScenarioHeader) -> pa.Schema:
    """Return the columns of a scenario file: the keys, the values, and then any weight."""
    settings = header.simulation
    types = {"path": pa.int64(), "step": pa.int32()}
    types |= {"substep": pa.int32()} if settings.substeps > 1 else {}
    types |= {"date": pa.date32()} if settings.calendar else {}
    types |= dict.fromkeys(header.value_columns, pa.type_for_alias(settings.precision))
    types |= {WEIGHT_COLUMN: pa.float64()} if header.tilt else {}
    return pa.schema([pa.field(name, kind, nullable=False) for name, kind in types.items()])


def path_keys(settings: Simulation) -> dict[str, np.ndarray]:
    """Return the `step` column of one path and, with substeps, its `substep` column."""
    steps, count = np.array(settings.written_steps, np.int32), settings.substeps
    within = np.tile(np.arange(1, count + 1, dtype=np.int32), len(steps))
    return {"step": steps.repeat(count)} | ({"substep": within} if count > 1 else {})


def record_batch(
    block: Block, header: ScenarioHeader, dates: Dates | None, schema: pa.Schema
) -> pa.RecordBatch:
    """Turn a block of paths into the rows of a scenario file."""
    by_step = list(path_keys(header.simulation).values())
    if dates is not None:
        by_step.append(dates.astype(np.int32).repeat(header.simulation.substeps))
    paths = np.arange(block.first_path, block.first_path + block.paths)
    columns: list[np.ndarray] = [
        paths.repeat(header.simulation.rows_a_path),
        *(np.tile(key, block.paths) for key in by_step),
    ]
    columns += list(block.values if header.simulation.precision == "float64" else _narrowed(block))
    if block.weights is not None:
        columns.append(block.weights.repeat(header.simulation.rows_a_path))
    # Unlike pa.array, this copies nothing and does not import pandas.
    arrays = [
        pa.Array.from_buffers(field.type, column.size, [None, pa.py_buffer(column)])
        for field, column in zip(schema, columns, strict=True)
    ]
    return pa.RecordBatch.from_arrays(arrays, schema=schema)


def batches(scenarios: Scenarios, threads: int) -> Iterator[pa.RecordBatch]:
    """Simulate the paths, and yield them as record batches that carry the file's metadata."""
    header = scenarios.header
    schema = arrow_schema(header).with_metadata(to_metadata(header))
    with contextlib.closing(scenarios.blocks(threads)) as blocks:
        for block in blocks:
            yield record_batch(block, header, scenarios.dates, schema)


def _narrowed(block: Block) -> np.ndarray:
    """Convert a block to float32, and refuse values that would overflow or vanish."""
    with np.errstate(over="ignore"):
        values = block.values.astype(np.float32)
    if np.isinf(values).any() or ((values == 0) & (block.values != 0)).any():
        raise NumericalError("a simulated value is beyond the range of float32; write float64")
    return values


def least_size(header: ScenarioHeader, form: str, paths: int | None = None) -> int:
    """Return a lower bound on the bytes that a file's paths take, or that number of paths.

    The key columns add a few bytes a row, and compression saves at most a third.
    """
    settings = header.simulation
    bytes_per_value = (
        _SHORTEST_CSV_NUMBER if form == "csv" else np.dtype(settings.precision).itemsize
    )
    paths = len(header.paths) if paths is None else paths
    size = bytes_per_value * len(header.value_columns) * paths * settings.rows_a_path
    return size if settings.compression == "none" else 2 * size // 3


def check_compression(form: str, compression: str) -> None:
    """Refuse a compression that a file format does not offer."""
    if compression not in (known := _COMPRESSIONS[form]):
        raise InputError(
            f"{form} cannot be compressed with {compression}; choose from {', '.join(known)}"
        )


def write_scenarios(
    header: ScenarioHeader,
    dates: Dates | None,
    blocks: Iterable[Block],
    form: str,
    file: BinaryIO,
    keep_cached: bool = False,
) -> None:
    """Stream blocks of paths to a file. After a failure, the file has no valid footer.

    Set `keep_cached` for a file that will be read back at once.
    """
    with contextlib.closing(BulkWriter(file, keep_cached)) as output:
        sink, schema = _Sink(output), arrow_schema(header)
        writer = _writer(sink, header, form)
        try:
            for block in blocks:
                writer.write_batch(record_batch(block, header, dates, schema))
        except BaseException:
            sink.cut()
            with contextlib.suppress(Exception):
                writer.close()
            raise
        writer.close()
        output.finish()


def _writer(sink: "_Sink", header: ScenarioHeader, form: str) -> Any:
    """Return a pyarrow writer for the format, with the header in its metadata."""
    schema, compression = arrow_schema(header), header.simulation.compression
    if form == "csv":
        import pyarrow.csv

        names = pa.schema(field.with_name(csv_text(field.name)) for field in schema)
        pyarrow.csv.CSVWriter(sink, names).close()  # which writes the header alone
        options = pyarrow.csv.WriteOptions(include_header=False)
        return pyarrow.csv.CSVWriter(sink, schema, write_options=options)
    if form == "arrow":  # the file format, since its footer shows that nothing is missing
        options = pa.ipc.IpcWriteOptions(compression=None if compression == "none" else compression)
        return pa.ipc.new_file(sink, schema.with_metadata(to_metadata(header)), options=options)
    keys = [field.name for field in schema if not pa.types.is_floating(field.type)]
    writer = pq.ParquetWriter(
        sink,
        schema,
        compression=compression,
        use_dictionary=False,
        column_encoding=dict.fromkeys(keys, "DELTA_BINARY_PACKED"),
        write_statistics=["path"],
        store_schema=False,
    )
    writer.add_key_value_metadata(to_metadata(header))
    return writer


class _Sink(io.RawIOBase):
    """A file whose output can be cut off.

    A pyarrow writer that is closed after a failure still adds a valid footer, which would make a
    broken file look whole.
    """

    def __init__(self, file: BulkWriter) -> None:
        self._file: BulkWriter | None = file

    def cut(self) -> None:
        self._file = None

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        if self._file is not None:
            self._file.write(data)
        return len(data)
