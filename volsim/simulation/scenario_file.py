"""Reading a scenario file, Parquet or Arrow, and checking that it is whole."""

import contextlib
import io
from collections.abc import Callable, Iterator
from functools import partial
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from volsim.calibration.fit import Fit
from volsim.core.errors import InputError
from volsim.numerics.arrays import Vector
from volsim.simulation.metadata import from_metadata
from volsim.simulation.paths import Block
from volsim.simulation.scenarios import WEIGHT_COLUMN
from volsim.simulation.writers import arrow_schema, path_keys

_READ_VALUES = 2**21  # 16 MB are read at a time
_REMEDY = "run `volsim simulate` again"


class _Parquet:
    """A Parquet file's schema, metadata and batches of rows."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = pq.ParquetFile(file, pre_buffer=False)
        self.schema, self.rows = self._file.schema_arrow, self._file.metadata.num_rows
        self.metadata = self._file.metadata.metadata

    def batches(self, rows: int, columns: list[str]) -> Iterator[pa.RecordBatch]:
        for group in range(self._file.num_row_groups):
            yield from self._file.iter_batches(rows, [group], columns)


class _Arrow:
    """An Arrow file's schema, metadata and batches of rows."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = pa.ipc.open_file(file)
        self.schema, self.metadata = self._file.schema, self._file.schema.metadata
        self.rows = sum(map(len, self.batches(0, [])))

    def batches(self, rows: int, columns: list[str]) -> Iterator[pa.RecordBatch]:
        return map(self._file.get_batch, range(self._file.num_record_batches))


class ScenarioFile:
    """An open scenario file, read a few whole paths at a time.

    A part of a dataset may be given the dataset's `fit`, and then does not read its own.
    """

    def __init__(self, name: str, file: BinaryIO, fit: Fit | None = None) -> None:
        self.name = name
        if not file.seek(0, io.SEEK_END):
            raise InputError(f"{name} is empty; did `volsim simulate` fail?")
        with self._readable():
            file.seek(0)
            self._source = _Arrow(file) if file.read(6) == b"ARROW1" else _Parquet(file)
            self.header = from_metadata(name, self._source.metadata or {}, fit)
        self._check_shape()

    def _check_shape(self) -> None:
        """Refuse a file that lacks any of the columns or rows that its header promises."""
        settings, names = self.header.simulation, set(self._source.schema.names)
        for field in arrow_schema(self.header):
            if field.name not in names:
                raise InputError(f"{self.name} has lost its column {field.name}; {_REMEDY}")
        if self.header.tilt and self._source.schema.field(WEIGHT_COLUMN).type != pa.float64():
            raise InputError(f"{self.name}: its column {WEIGHT_COLUMN} is not float64; {_REMEDY}")
        rows, expected = (
            self._source.rows,
            len(self.header.paths) * settings.rows_a_path,
        )
        if rows != expected:
            raise InputError(
                f"{self.name} has {rows:,} rows, but its "
                f"{len(self.header.paths):,} paths make {expected:,}: "
                f"rows are {'missing' if rows < expected else 'in excess'}; {_REMEDY}"
            )

    def blocks(self) -> Iterator[Block]:
        """Read the paths in order, and check each block's key columns."""
        return (checked() for checked in self.unchecked_blocks())

    def unchecked_blocks(self) -> Iterator[Callable[[], Block]]:
        """Read the paths in order, and yield for each block a function that checks and returns it.

        The reading must be done in turn, but those functions can run on other threads.
        """
        settings, first_path = self.header.simulation, self.header.paths.start
        columns = ["path", *path_keys(settings), *self.header.columns.values()]
        if self.header.tilt:
            columns.append(WEIGHT_COLUMN)
        for table in self._whole_paths(settings.rows_a_path, columns):
            yield partial(self._checked, table, first_path)
            first_path += len(table) // settings.rows_a_path

    def _checked(self, table: pa.Table, first_path: int) -> Block:
        """Check that a table holds the expected paths and steps, and return it without its substeps."""
        settings = self.header.simulation
        keys, rows = path_keys(settings), settings.rows_a_path
        path, *key_columns = (
            _to_numpy(column).reshape(-1, rows) for column in table.columns[: 1 + len(keys)]
        )
        expected = np.arange(first_path, first_path + len(path))[:, None]
        wrong = path != expected
        for column, key in zip(key_columns, keys.values(), strict=True):
            wrong |= column != key
        if wrong.any():
            raise InputError(
                f"{self.name}: rows are missing or out of order at path "
                f"{expected[wrong.any(axis=1).argmax(), 0]}; {_REMEDY}"
            )
        values = np.empty((len(self.header.columns), path.size))
        for row, name in zip(values, self.header.columns.values(), strict=True):
            _to_numpy(table[name], row)
        block = Block(first_path, values.reshape(-1, *path.shape), self._weights(table, first_path))
        return self.header.at_observations(block)

    def _weights(self, table: pa.Table, first_path: int) -> Vector | None:
        """Return each path's weight, if it has one. Refuse any that the tilt cannot have given."""
        if not self.header.tilt:
            return None
        by_row = _to_numpy(table[WEIGHT_COLUMN]).reshape(-1, self.header.simulation.rows_a_path)
        weights, largest = by_row[:, 0].copy(), 1 / self.header.tilt.plain_share
        valid = (weights > 0) & (weights <= largest) & (by_row == weights[:, None]).all(axis=1)
        if not valid.all():
            raise InputError(
                f"{self.name}: the {WEIGHT_COLUMN} of path {first_path + valid.argmin()} must be one "
                f"number in all its rows, above 0 and at most {largest:g}; {_REMEDY}"
            )
        return weights

    def _whole_paths(self, steps: int, columns: list[str]) -> Iterator[pa.Table]:
        """Yield tables of the same number of paths, however the file is cut into row groups."""
        rows = steps * max(1, _READ_VALUES // (steps * len(self.header.columns)))
        waiting = pa.Table.from_batches([], self._source.schema).select(columns)
        with self._readable():
            for batch in self._source.batches(rows, columns):
                waiting = pa.concat_tables(
                    [waiting, pa.Table.from_batches([batch]).select(columns)]
                )
                while len(waiting) >= rows:
                    yield waiting.slice(0, rows)
                    waiting = waiting.slice(rows)
        if len(waiting):
            yield waiting

    @contextlib.contextmanager
    def _readable(self) -> Iterator[None]:
        """Turn any failure to decode the file into an error that says it is damaged."""
        try:
            yield
        except (pa.ArrowException, OSError, ValueError) as error:
            raise InputError(
                f"{self.name} is not a whole scenario file: it is cut short, damaged or not "
                f"Parquet or Arrow; {_REMEDY}"
            ) from error


def _to_numpy(column: pa.ChunkedArray, out: np.ndarray | None = None) -> np.ndarray:
    """Convert a column through DLPack, since `to_numpy` imports pandas.

    A null becomes NaN, which the report then refuses.
    """
    chunks = [
        chunk.to_numpy(zero_copy_only=False) if chunk.null_count else np.from_dlpack(chunk)
        for chunk in column.chunks
        if len(chunk)
    ]
    return np.concatenate(chunks, out=out)
