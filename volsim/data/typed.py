"""Grids from tables whose cells have types: Arrow tables and pandas tables.

Floats and integers reach the reader as numbers. Names, dates and all other cells become text, so
that one set of rules finds the layout and reads the dates of every format.
"""

import contextlib
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from volsim.data.grid import (
    TEXT,
    CellGrid,
    FileReport,
    NumberFormat,
    TypedNumbers,
    check_extent,
)
from volsim.numerics.arrays import Vector

_EXACT_INTEGERS = 2**53  # a float holds every integer below this; nanosecond epochs are larger
_NUMBER_WITH_COMMA = re.compile(r"(?=.*,)[-+]?[\d.,]*[.,]\d+")


class _GridBuilder:
    """A grid that is filled a column at a time, below the rows of its header."""

    def __init__(self, header: Sequence[Sequence[str]], rows: int, columns: int) -> None:
        shape = (len(header) + rows, columns)
        self._cells = np.empty(shape, TEXT)
        self._values = np.full(shape, np.nan)
        self._formats: list[NumberFormat] = [_integer_text] * columns
        self._body = slice(len(header), None)
        for row, names in enumerate(header):
            self._cells[row] = names

    def set_text(self, column: int, cells: Sequence[str]) -> None:
        """Fill a column with text."""
        self._cells[self._body, column] = cells

    def set_floats(self, column: int, values: Vector, number_format: NumberFormat) -> None:
        """Fill a column with floats, leaving the cells of NaNs as they are."""
        infinite = np.isinf(values)
        self._values[self._body, column] = np.where(infinite, np.nan, values)
        self._formats[column] = number_format
        # An infinity stays text, which the reader refuses with its place.
        self._cells[self._body, column][infinite] = [str(value) for value in values[infinite]]

    def set_integers(self, column: int, values: NDArray[Any], present: NDArray[Any]) -> None:
        """Fill the rows of a column that `present` marks with integers."""
        exact = abs(values.astype(float)) < _EXACT_INTEGERS
        self._values[self._body, column] = np.where(present & exact, values, np.nan)
        self._cells[self._body, column][present & ~exact] = values[present & ~exact].astype(TEXT)

    def build(self, first_line: int) -> CellGrid:
        """Return the grid, with its rows numbered from `first_line`."""
        rows, columns = self._cells.shape
        typed = TypedNumbers(self._values, tuple(self._formats))
        lines = np.arange(rows) + first_line
        return CellGrid.of(self._cells, lines, np.full(rows, columns), ".", typed)


def _integer_text(values: Vector) -> list[str]:
    return [str(int(value)) for value in values.tolist()]


def arrow_grid(table: Any, file_report: FileReport) -> CellGrid:
    """Return the grid of an Arrow table or record batch. The column names are row 0."""
    import pyarrow as pa

    check_extent(file_report, table.num_rows, table.num_columns)
    names = [re.sub(r"^__index_level_\d+__$", "", name) for name in table.column_names]
    builder = _GridBuilder([names], table.num_rows, table.num_columns)
    for index, column in enumerate(table.columns):
        has_decimals = pa.types.is_decimal(column.type) and column.type.scale > 0
        if has_decimals or column.type == pa.float32():
            # A float32 stands for the decimal number that it prints as.
            column = column.cast("large_string").cast("float64")
        if column.type == pa.float64() or pa.types.is_integer(column.type):
            values, present = _arrow_numbers(column)
            if pa.types.is_integer(column.type):
                builder.set_integers(index, values, present)
                continue
            # Unlike a null, a NaN keeps its row from being left out as blank.
            if (nan := present & np.isnan(values)).any():
                builder.set_text(index, np.where(nan, "nan", "").tolist())
            builder.set_floats(index, np.where(present, values, np.nan), _arrow_float_text)
        else:
            with contextlib.suppress(pa.ArrowException):  # lists and the like hold no series
                builder.set_text(index, arrow_text(column))
    return builder.build(first_line=0)


def _arrow_numbers(column: Any) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return the values of a numeric Arrow column, and a mask of those that are not null."""
    import pyarrow as pa

    array = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    dtype = np.dtype("float64" if array.type == pa.float64() else str(array.type))
    present = np.ones(len(array), bool)
    if not len(array):
        return np.empty(0, dtype), present
    if array.null_count:
        bitmap = np.frombuffer(array.buffers()[0], np.uint8)
        present = np.unpackbits(bitmap, bitorder="little")[array.offset :][: len(array)] == 1
    return arrow_view(array, dtype), present


def arrow_view(array: Any, dtype: type | np.dtype[Any]) -> NDArray[Any]:
    """Return a numpy view of an Arrow array of numbers, with arbitrary values at its nulls.

    Arrow's own conversion would import pandas, which is slow to load.
    """
    stop = array.offset + len(array)
    return np.frombuffer(array.buffers()[1], dtype, stop)[array.offset :]


def arrow_text(column: Any) -> list[str]:
    """Return an Arrow column as text, with nulls blank."""
    return [cell or "" for cell in column.cast("large_string").to_pylist()]


def _arrow_float_text(values: Vector) -> list[str]:
    import pyarrow as pa

    buffer = pa.py_buffer(np.ascontiguousarray(values))
    return arrow_text(pa.Array.from_buffers(pa.float64(), len(values), [None, buffer]))


def pandas_grid(frame: Any, file_report: FileReport) -> CellGrid:
    """Return the grid of a DataFrame, laid out and numbered as the lines of its CSV file would be.

    The index comes first, and each level of the column names has a row of its own.
    """
    columns = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    columns += [column for _, column in frame.items()]
    header = _pandas_header(frame)
    check_extent(file_report, len(header) + len(frame), len(columns))
    builder = _GridBuilder(header, len(frame), len(columns))
    has_commas = False
    for index, column in enumerate(columns):
        dtype = getattr(column.dtype, "numpy_dtype", column.dtype)  # unwraps a nullable type
        if dtype in (np.float64, np.float32):
            values = column.to_numpy(dtype, na_value=np.nan)
            if dtype == np.float32:  # it stands for the decimal number that it prints as
                values = values.astype(str).astype(float)
            builder.set_floats(index, values, _pandas_float_text)
        elif dtype.kind in "iu":
            builder.set_integers(
                index, column.to_numpy(dtype, na_value=0), np.asarray(column.notna())
            )
        else:
            cells = _pandas_text(column)
            if dtype == np.object_:  # it may hold floats among its text
                values = np.array([x if isinstance(x, float) else np.nan for x in column.tolist()])
                pairs = zip(cells, np.isnan(values).tolist(), strict=True)
                builder.set_text(index, [cell if is_text else "" for cell, is_text in pairs])
                builder.set_floats(index, values, _pandas_float_text)
            else:
                builder.set_text(index, cells)
            has_commas = has_commas or any(map(_NUMBER_WITH_COMMA.fullmatch, cells))
    grid = builder.build(first_line=1)
    # Text such as 1,234 may have a decimal comma, so the table then implies no decimal mark.
    return replace(grid, decimal=None) if has_commas else grid


def _pandas_header(frame: Any) -> list[list[str]]:
    """Return the rows that name a DataFrame's index and columns."""
    index_names = [_label_text(name) for name in frame.index.names]
    if not hasattr(frame.columns, "levels"):
        return [index_names + _pandas_text(frame.columns)]
    padding = [""] * (len(index_names) - 1)
    header = [
        [_label_text(name), *padding, *_pandas_text(frame.columns.get_level_values(level))]
        for level, name in enumerate(frame.columns.names)
    ]
    if any(index_names):
        header.append(index_names + [""] * len(frame.columns))
    return header


def _label_text(name: object) -> str:
    return "" if name is None else str(name)


def _pandas_text(column: Any) -> list[str]:
    """Return a pandas series or index as text, with missing values blank."""
    pairs = zip(column.astype(str).tolist(), column.isna().tolist(), strict=True)
    return ["" if missing else cell for cell, missing in pairs]


def _pandas_float_text(values: Vector) -> list[str]:
    return [repr(value) for value in values.tolist()]
