"""Reading a scenario file, Parquet or Arrow, and checking that it is whole."""

import contextlib
import io
from collections.abc import Callable, Iterator
from functools import partial
from typing import BinaryIO

import numpy as np
import pyarrow as pa

from volsim.calibration.fit import Fit
from volsim.core.errors import InputError
from volsim.numerics.arrays import Matrix, Vector
from volsim.numerics.jit import LANES
from volsim.simulation.metadata import from_metadata
from volsim.simulation.paths import Block
from volsim.simulation.row_groups import ArrowRows, ParquetRows, regrouped
from volsim.simulation.scenarios import WEIGHT_COLUMN
from volsim.simulation.writers import arrow_schema, path_keys

_READ_VALUES = 2**21  # 16 MB, which makes a block one of the row groups that `simulate` writes
_REMEDY = "run `volsim simulate` again"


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
            self._source = ArrowRows(file) if file.read(6) == b"ARROW1" else ParquetRows(file)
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
        """Read the paths in order, and yield for each block a function that decodes and checks it.

        The reading must be done in turn, but those functions can run on other threads.
        """
        settings, first_path = self.header.simulation, self.header.paths.start
        columns = ["path", *path_keys(settings), *self.header.columns.values()]
        if self.header.tilt:
            columns.append(WEIGHT_COLUMN)
        # The paths in a block do not depend on how the file is cut, and so neither does any sum.
        paths = LANES * max(
            1, _READ_VALUES // (LANES * settings.rows_a_path * len(self.header.columns))
        )
        with self._readable():
            for decode in regrouped(self._source.groups(columns), paths * settings.rows_a_path):
                yield partial(self._checked, decode, first_path)
                first_path += paths

    def _checked(self, decode: Callable[[], Matrix], first_path: int) -> Block:
        """Decode some rows, check their paths and steps, and return them without substeps."""
        settings = self.header.simulation
        with self._readable():
            keys, table = path_keys(settings), decode()
        by_path = table.reshape(len(table), -1, settings.rows_a_path)
        path, *key_columns = by_path[: 1 + len(keys)]
        expected = np.arange(first_path, first_path + len(path))[:, None]
        wrong = path != expected
        for column, key in zip(key_columns, keys.values(), strict=True):
            wrong |= column != key
        if wrong.any():
            raise InputError(
                f"{self.name}: rows are missing or out of order at path "
                f"{expected[wrong.any(axis=1).argmax(), 0]}; {_REMEDY}"
            )
        values = by_path[1 + len(keys) :][: len(self.header.columns)]
        weights = self._weights(by_path[-1], first_path) if self.header.tilt else None
        return self.header.at_observations(Block(first_path, values, weights))

    def _weights(self, by_row: Matrix, first_path: int) -> Vector:
        """Return each path's weight, and refuse any that the tilt cannot have given."""
        weights, largest = by_row[:, 0].copy(), self.header.largest_weight
        valid = (weights > 0) & (weights <= largest) & (by_row == weights[:, None]).all(axis=1)
        if not valid.all():
            raise InputError(
                f"{self.name}: the {WEIGHT_COLUMN} of path {first_path + valid.argmin()} must be one "
                f"number in all its rows, above 0 and at most {largest:g}; {_REMEDY}"
            )
        return weights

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
